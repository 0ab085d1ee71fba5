"""Each quantity on the years and ages of the estimated numbers, from a key or from the folder."""

from typing import NoReturn

import numpy as np

from assessment.data.files import Files
from mse.conditioning.ices.keys import IcesKeys
from mse.conditioning.ices.sources import NAMES, Sources, read_at_age
from mse.conditioning.ices.tables import AtAge
from operating_models.common.arrays import Floats
from operating_models.common.errors import InputError

_SHARES = ("maturity", "f_before_spawning", "m_before_spawning")
#: Catches may end so many years before the estimates of F, which surveys carry further.
_MOST_CARRIED = 2


class Quantities:
    """Arrays of (year, age).

    Attributes:
        years: Those of the history, which are those that have both numbers and F.
        notices: What has been assumed or replaced.
    """

    def __init__(self, sources: Sources, keys: IcesKeys, files: Files) -> None:
        self.sources, self.keys, self.files = sources, keys, files
        self.notices: list[str] = []
        self._found: dict[str, list[AtAge]] = {}
        results = [self.tables("numbers"), self.tables("F")]
        if not all(results):
            self.refuse(
                "needs the assessment's estimates of numbers and F at age, as natage.csv and "
                'fatage.csv or an FLR stock. Or name them: numbers = "...", F = "..."'
            )
        if sources.undecided:
            self.refuse(
                f"has the index files {' and '.join(sources.undecided)}. Choose one with "
                'index_file = "..."'
            )
        numbers, f = results[0][0], results[1][0]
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

    def tables(self, quantity: str) -> list[AtAge]:
        """One for each iteration, or none if the quantity is not given."""
        if quantity not in self._found:
            given = getattr(self.keys, quantity, None)
            if given is None:
                self._found[quantity] = self.sources.iterations(quantity)
            else:
                self._found[quantity] = [self._from_key(quantity, given)]
        return self._found[quantity]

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
        values, older = table.on(self.years, self.ages), table.ages[table.ages >= self.ages[-1]]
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
                f"condition_on as {quantity} = a number, a list by age, or a file"
            )
        values, label = self.optional(quantity), self.tables(quantity)[0].label
        for year, age in np.argwhere(np.isnan(values))[:1]:
            raise InputError(
                f"{label}: has no {quantity} for {self.years[year]} at age {self.ages[age]}. "
                f"Complete it, or give {quantity} inside condition_on"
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
        """As (iteration, year, age), with the year after the history if that is given."""
        self.required("numbers")
        years = np.append(self.years, self.years[-1] + 1)
        numbers = np.array([table.on(years, self.ages) for table in self.tables("numbers")])
        if np.isnan(numbers[:, :-1]).any():
            self.refuse("some iterations of the numbers lack years or ages")
        if np.isfinite(numbers[:, -1]).all():
            return numbers
        if np.isfinite(numbers[:, -1]).any():
            self.notices.append(
                f"The numbers for {years[-1]} are incomplete, so it starts with the survivors of "
                f"{years[-2]}, and recruits from the curve."
            )
        return numbers[:, :-1]
