"""Each quantity on the years and ages of the stock, from a key or from the folder."""

from collections.abc import Iterable
from copy import copy
from itertools import combinations_with_replacement
from typing import NoReturn, Self

import numpy as np

from assessment.data.files import Files
from assessment.readers.ices.folder import read_at_age
from assessment.readers.ices.keys import IcesKeys
from assessment.readers.ices.sources import NAMES, Sources
from assessment.readers.ices.tables import AtAge, median
from operating_models.common.arrays import Floats, Ints
from operating_models.common.errors import InputError, listed

#: What an import and a fit both need, besides any estimates or catches.
BIOLOGY = ("M", "maturity", "stock_weight", "f_before_spawning", "m_before_spawning")
_SHARES = ("maturity", "f_before_spawning", "m_before_spawning")
#: Catches may end so many years before the estimates of F, which surveys carry further.
_MOST_CARRIED = 2
_IN_DATA = "[data]"
#: How far a summary's mean F may be from that of the table, for their having been rounded.
_ROUNDED_F = 0.006


class Quantities:
    """Arrays of (year, age). Where a quantity has several iterations, they are their median.

    Attributes:
        years: Those of the history.
        notices: What has been assumed or replaced.
        place: The table that holds the keys.
        read: The tables that have been asked for.
        iterations: The tables of those that have several.
    """

    years: Ints
    ages: Ints

    def __init__(self, sources: Sources, keys: IcesKeys, files: Files, place: str) -> None:
        self.sources = sources
        self.keys = keys
        self.files = files
        self.place = place
        self.notices: list[str] = []
        self.iterations: dict[str, list[AtAge]] = {}
        self.read: dict[str, list[AtAge]] = {}
        self._mean_f_ages: tuple[int, int] | None = None

    def of_iteration(self, iteration: int) -> Self:
        """One iteration's own values of the quantities that have been asked for."""
        one = copy(self)
        one.read = {
            name: [self.iterations[name][iteration]] if name in self.iterations else tables
            for name, tables in self.read.items()
        }
        one.notices = []
        return one

    @classmethod
    def of_estimates(cls, sources: Sources, keys: IcesKeys, files: Files) -> Self:
        """On the years that have both numbers and F, and the ages of the numbers."""
        quantities = cls(sources, keys, files, "condition_on")
        quantities._span_estimates()
        return quantities

    @classmethod
    def of_catches(cls, sources: Sources, keys: IcesKeys, files: Files, oldest: int | None) -> Self:
        """On the years of the catch at age, and its ages up to a plus group.

        By default that is the plus group of any estimates of numbers, or else of the catch.
        """
        quantities = cls(sources, keys, files, _IN_DATA)
        quantities._span_catches(oldest)
        return quantities

    def _span_catches(self, oldest: int | None) -> None:
        tables = self.tables("catch_numbers") or self.tables("landings_numbers")
        if not tables:
            self.refuse("has no catch at age, such as catage.csv or cn.dat")
        caught = tables[0]
        first, last = int(caught.ages[0]), int(caught.ages[-1])
        if oldest is None:
            estimated = [int(table.ages[-1]) for table in self.tables("numbers")[:1]]
            oldest = min([last, *estimated])
        if first < 0 or not first + 2 <= oldest <= last:
            raise InputError(
                f"{caught.label}: has ages {first} to {last}. The plus group must be among them "
                f"and leave at least three, which age {oldest} does not"
            )
        known = caught.years[np.isfinite(caught.values).any(axis=1)]
        self.years = np.arange(known[0], known[-1] + 1)
        self.ages = np.arange(first, oldest + 1)

    def _span_estimates(self) -> None:
        results = [self.tables("numbers"), self.tables("F")]
        if not all(results):
            self.refuse(
                "has no estimates of numbers and F at age, as natage.csv and fatage.csv, a SAM fit "
                'or a fitted FLStock have. Name their files, as numbers = "...", F = "...". Or fit '
                'its inputs with model = "catch_at_age", and condition on that fit'
            )
        numbers = results[0][0]
        f = results[1][0]
        self.ages = numbers.ages
        if self.ages.size < 2 or self.ages[0] < 0:
            raise InputError(f"{numbers.label}: needs at least two ages")
        known = [each.years[np.isfinite(each.values).any(axis=1)] for each in (numbers, f)]
        both = np.intersect1d(known[0], known[1])
        if not both.size:
            raise InputError(f"{numbers.label}: has no year in common with {f.label}")
        if known[0][-1] < known[1][-1]:
            raise InputError(f"{numbers.label}: ends in {known[0][-1]}, before {f.label} does")
        if known[1][-1] < known[0][-1] - 1:
            raise InputError(
                f"{f.label}: ends in {known[1][-1]}, more than a year before {numbers.label} does"
            )
        if known[0][0] != known[1][0]:
            self.notices.append(f"The history starts in {both[0]}, the first year with N and F.")
        last_year = self.keys.last_year or both[-1]
        if not both[0] <= last_year <= both[-1]:
            self.refuse(f"last_year should be among its years, {both[0]} to {both[-1]}")
        self.years = np.arange(both[0], last_year + 1)

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.sources.label}: {cause}")

    def mean_f_ages(self) -> tuple[int, int]:
        """Those of the key; or else those that the source states, or that give its mean F."""
        if self._mean_f_ages is None:
            self._mean_f_ages = self._given_ages() or self._matching_ages()
        if self._mean_f_ages is None:
            self._mean_f_ages = int(self.ages[0]), int(self.ages[-1])
            self.notices.append(
                "Its files do not say which ages the mean F is over, so here it is over all. "
                "Before you use an F from elsewhere, such as FMSY, give its ages as fbar = [3, 6]."
            )
        return self._mean_f_ages

    def _given_ages(self) -> tuple[int, int] | None:
        first, last = int(self.ages[0]), int(self.ages[-1])
        stated = self.sources.mean_f_ages
        if self.keys.fbar:
            youngest, oldest = self.keys.fbar
            if not first <= youngest <= oldest <= last:
                self.refuse(f"fbar should be two ages in order, from {first} to {last}")
            if stated not in (None, (youngest, oldest)):
                self.notices.append(f"The key fbar takes the place of the source's ages, {stated}.")
            return youngest, oldest
        return stated if stated and first <= stated[0] <= stated[1] <= last else None

    def _matching_ages(self) -> tuple[int, int] | None:
        reported = self.summary().get("fbar", np.full(self.years.size, np.nan))
        f = self.optional("F")
        known = np.isfinite(reported) & np.isfinite(f).any(axis=1)
        f = np.nan_to_num(f)
        if known.sum() < 3:
            return None

        def gap(ages: tuple[int, int]) -> float:
            mean = f[known, ages[0] : ages[1] + 1].mean(axis=1)
            return float(np.abs(mean - reported[known]).max())

        best = min(combinations_with_replacement(range(self.ages.size), 2), key=gap)
        if gap(best) > _ROUNDED_F:
            return None
        youngest, oldest = self.ages[list(best)].tolist()
        self.notices.append(f"Mean F is over ages {youngest} to {oldest}, as the summary shows.")
        return youngest, oldest

    def summary(self, years: Ints | None = None) -> dict[str, Floats]:
        """The source's own totals in each year, or NaN."""
        wanted = (self.years if years is None else years).tolist()
        return {
            quantity: np.array([by_year.get(year, np.nan) for year in wanted])
            for quantity, by_year in self.sources.summary.items()
        }

    def tables(self, quantity: str) -> list[AtAge]:
        """Its table, or none if the quantity is not given."""
        if quantity not in self.read:
            given = getattr(self.keys, quantity, None)
            if given is None:
                found = self.sources.iterations(quantity)
                if len(found) > 1 and not self.keys.best_fit:
                    self.iterations[quantity] = found
                self.read[quantity] = [median(found)] if found else []
            else:
                self.read[quantity] = [self._from_key(quantity, given)]
        return self.read[quantity]

    def _from_key(self, quantity: str, given: float | list[float] | str) -> AtAge:
        if self.sources.has(quantity):
            self.notices.append(f"The key {quantity} takes the place of the folder's table.")
        if isinstance(given, str):
            return read_at_age(self.files, given)
        if isinstance(given, list) and len(given) != self.ages.size:
            self.refuse(
                f"{quantity} has {len(given)} values, and needs one for each age from "
                f"{self.ages[0]} to {self.ages[-1]}"
            )
        values = np.full((self.years.size, self.ages.size), given, dtype=float)
        return AtAge(quantity, self.years, self.ages, values)

    def optional(self, quantity: str) -> Floats:
        """NaN wherever it is not given. Any older ages are taken into the plus group."""
        if not self.tables(quantity):
            return np.full((self.years.size, self.ages.size), np.nan)
        table = self.tables(quantity)[0]
        values = table.on(self.years, self.ages)
        older = table.ages[table.ages >= self.ages[-1]]
        if older.size < 2:
            return values
        plus = table.on(self.years, older)
        if quantity.endswith("_numbers"):
            values[:, -1] = np.where(np.isnan(plus[:, 0]), np.nan, np.nansum(plus, axis=1))
            return values
        caught = self.tables("catch_numbers") or self.tables("landings_numbers")
        if quantity.endswith("_weight") and caught:
            counts = np.nan_to_num(caught[0].on(self.years, older)) * np.isfinite(plus)
            some = counts.any(axis=1)
            values[some, -1] = np.nansum(counts * plus, axis=1)[some] / counts.sum(axis=1)[some]
            self.notices.append(f"The plus group's {quantity} is the mean over its ages' catches.")
        elif not np.allclose(plus, plus[:, :1], equal_nan=True):
            self.notices.append(f"The plus group has the {quantity} of its first age.")
        return values

    def insist_on(self, quantities: Iterable[str], hint: str = "") -> None:
        """Ask at once for all of these that are missing, and for the ages of mean F if they are."""
        missing = [quantity for quantity in quantities if not self.tables(quantity)]
        if not missing:
            return
        lines = [
            f"{name}, such as {NAMES[name][1]}.csv or {NAMES[name][2]}.dat" for name in missing
        ]
        if not (self._given_ages() or self._matching_ages()):
            lines.append("fbar, the ages of the mean F, as [3, 6]")
        self.refuse(
            f"has no {listed(missing)}. Give each inside {self.place}, as {missing[0]} = "
            f"a number, a list by age, or a file.{hint} It lacks:\n  " + "\n  ".join(lines)
        )

    def required(self, quantity: str) -> Floats:
        """Complete, or else an error that says where it is not."""
        self.insist_on([quantity])
        values = self._mended(quantity, self.optional(quantity))
        label = self.tables(quantity)[0].label
        if (gaps := np.argwhere(np.isnan(values))).size:
            year, age = gaps[0]
            more = f", nor in {len(gaps) - 1} other places" if len(gaps) > 1 else ""
            is_late = (
                self.place != _IN_DATA and year > 0 and np.isnan(values[year:]).any(axis=1).all()
            )
            ending = ". Or end the history sooner, with last_year" if is_late else ""
            raise InputError(
                f"{label}: has no {quantity} for {self.years[year]} at age {self.ages[age]}{more}. "
                f"Complete it, or give {quantity} inside {self.place}{ending}"
            )
        if quantity in _SHARES and values.max() > 1:
            raise InputError(f"{label}: {quantity} is a share, and should not be {values.max():g}")
        return values

    def _mended(self, quantity: str, values: Floats) -> Floats:
        """With the gaps filled that cannot change the spawning biomass."""
        if not np.isnan(values).any() or quantity not in (*BIOLOGY, "F"):
            return values
        if quantity == "F":
            return self._unfished(values)
        values = values.copy()
        first_age = self.tables(quantity)[0].ages[0]
        if quantity == "maturity" and first_age > self.ages[0]:
            values[:, self.ages < first_age] = 0.0
            self.notices.append(
                f"Its maturity starts at age {first_age}, so younger fish have none."
            )
        caught = np.isfinite(self.optional("catch_numbers")) | np.isfinite(
            self.optional("landings_numbers")
        )
        is_pooled = caught.any(axis=1, keepdims=True) & (
            np.cumsum(caught[:, ::-1], axis=1)[:, ::-1] == 0
        )
        if self.place == _IN_DATA and (gaps := np.isnan(values) & is_pooled).any():
            for year, age in np.argwhere(gaps):
                values[year, age] = values[year, age - 1]
            self.notices.append(
                f"Where the catch's oldest ages are missing, they have the {quantity} of the last."
            )
        if (
            quantity not in ("M", "maturity")
            and (gaps := np.isnan(values) & (self.required("maturity") == 0)).any()
        ):
            for age in np.flatnonzero(gaps.any(axis=0)):
                known = np.isfinite(values[:, age])
                between = (
                    np.interp(self.years, self.years[known], values[known, age])
                    if known.any()
                    else 0.0
                )
                values[:, age] = np.where(gaps[:, age], between, values[:, age])
            self.notices.append(
                f"The {gaps.sum()} gaps in the {quantity} of immature fish are filled from the "
                "years around, or else with 0. They cannot change the spawning biomass."
            )
        return values

    def _unfished(self, f: Floats) -> Floats:
        """A cohort analysis gives no F where there was no catch."""
        caught = np.fmax(self.optional("catch_numbers"), self.optional("landings_numbers")) > 0
        is_known = caught.any(axis=1, keepdims=True) | (caught.any() & ~caught.any(axis=0))
        gaps = np.isnan(f) & ~caught & is_known
        if gaps.any():
            self.notices.append(
                f"F is missing in {gaps.sum()} places with no catch, and is 0 there."
            )
        return np.where(gaps, 0.0, f)

    def carried(self, values: Floats) -> Floats:
        """With the last year of the catches repeated in any years that have only an F."""
        given = np.flatnonzero(np.isfinite(values).any(axis=1))
        if given.size and 0 < len(values) - 1 - given[-1] <= _MOST_CARRIED:
            values = values.copy()
            values[given[-1] :] = values[given[-1]]
            self.notices.append(
                f"The catches end in {self.years[given[-1]]} and the estimates of F in "
                f"{self.years[-1]}. The catch between is what that F takes, with the last weights."
            )
        return values

    def numbers(self) -> Floats:
        """With the year after the history, if that is given."""
        self.required("numbers")
        years = np.append(self.years, self.years[-1] + 1)
        numbers = self.tables("numbers")[0].on(years, self.ages)
        if np.isfinite(numbers[-1]).all():
            return numbers
        if np.isfinite(numbers[-1]).any():
            self.notices.append(
                f"The numbers for {years[-1]} are incomplete, so it starts with the survivors of "
                f"{years[-2]}, and recruits from the curve."
            )
        return numbers[:-1]
