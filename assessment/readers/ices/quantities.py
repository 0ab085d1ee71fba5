"""Each quantity on the years and ages of the stock, from a key or from the folder."""

from copy import copy
from typing import NoReturn, Self

import numpy as np

from assessment.data.files import Files
from assessment.readers.ices.keys import IcesKeys
from assessment.readers.ices.sources import NAMES, Sources, read_at_age
from assessment.readers.ices.tables import AtAge, median
from operating_models.common.arrays import Floats, Ints
from operating_models.common.errors import InputError

_SHARES = ("maturity", "f_before_spawning", "m_before_spawning")
#: Catches may end so many years before the estimates of F, which surveys carry further.
_MOST_CARRIED = 2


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
        quantities = cls(sources, keys, files, "[data]")
        quantities._span_catches(oldest)
        return quantities

    def _require_one_index_file(self) -> None:
        if self.sources.undecided:
            self.refuse(
                f"has the index files {' and '.join(self.sources.undecided)}. Choose one with "
                'index_file = "..."'
            )

    def _span_catches(self, oldest: int | None) -> None:
        self._require_one_index_file()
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
                "needs the assessment's estimates of numbers and F at age, as natage.csv and "
                'fatage.csv or an FLR stock. Or name them: numbers = "...", F = "..."'
            )
        self._require_one_index_file()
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
        self.years = np.arange(both[0], both[-1] + 1)

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.sources.folder.label}: {cause}")

    def mean_f_ages(self) -> tuple[int, int]:
        assert self.keys.fbar
        (youngest, oldest) = self.keys.fbar
        ages = self.ages
        if not ages[0] <= youngest <= oldest <= ages[-1]:
            self.refuse(f"fbar should be two ages in order, from {ages[0]} to {ages[-1]}")
        return youngest, oldest

    def tables(self, quantity: str) -> list[AtAge]:
        """Its table, or none if the quantity is not given."""
        if quantity not in self.read:
            given = getattr(self.keys, quantity, None)
            if given is None:
                found = self.sources.iterations(quantity)
                if len(found) > 1:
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

    def required(self, quantity: str) -> Floats:
        """Complete, or else an error that asks for it."""
        if not self.tables(quantity):
            usual = NAMES[quantity]
            self.refuse(
                f"has no {quantity}, such as {usual[1]}.csv or {usual[2]}.dat. Give it inside "
                f"{self.place} as {quantity} = a number, a list by age, or a file"
            )
        values = self.optional(quantity)
        label = self.tables(quantity)[0].label
        for year, age in np.argwhere(np.isnan(values))[:1]:
            raise InputError(
                f"{label}: has no {quantity} for {self.years[year]} at age {self.ages[age]}. "
                f"Complete it, or give {quantity} inside {self.place}"
            )
        if quantity in _SHARES and values.max() > 1:
            raise InputError(f"{label}: {quantity} is a share, and should not be {values.max():g}")
        return values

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
