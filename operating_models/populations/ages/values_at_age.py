"""Values at age, which may differ by sex and by year."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from operating_models.common.arrays import Floats, total

#: In place of a year: the mean biology of the future.
FUTURE = np.inf
#: The years in that mean, unless a study says otherwise.
RECENT_YEARS = 3

Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class ValuesAtAge:
    """Values from the first age to the plus group.

    Attributes:
        by_sex: The rows of both sexes together, or those of females and then of males.
        first_year: The year of the first row, if there is a row for each year.
        first_age: The age of the first column, if a file has said.
    """

    by_sex: tuple[Rows, ...]
    first_year: int | None = None
    first_age: int | None = None

    @cached_property
    def values(self) -> Floats:
        """As (sex, age, year)."""
        return np.array(self.by_sex).transpose(0, 2, 1)

    @property
    def years(self) -> range:
        if self.first_year is None:
            return range(0)
        return range(self.first_year, self.first_year + len(self.by_sex[0]))

    def at(self, years: Floats, recent: int, first_age: int) -> Floats:
        """The values of these years, as (sex, age from 0, column). Younger fish have zeros."""
        values = self.values
        if self.first_year is not None:
            mean = total(np.moveaxis(values[..., -recent:], -1, 0)) / recent
            rows = np.minimum(years - self.first_year, len(self.years)).astype(int)
            values = np.dstack([values, mean])[..., rows]
        return np.pad(values, ((0, 0), (first_age, 0), (0, 0)))

    def fault(self, first_age: int, max_age: int, sexes: int) -> str | None:
        """Why it does not fit a stock, if it does not."""
        given = self.values.shape[1]
        if given != max_age - first_age + 1:
            return (
                f"needs {max_age - first_age + 1} values, for ages {first_age} to {max_age}, but "
                f"has {given}"
            )
        if self.first_age not in (None, first_age):
            return f"its file starts at age {self.first_age}, but first_age is {first_age}"
        if len(self.by_sex) > sexes:
            return "has values for each sex, which needs sexes = 2"
        return None


def _row(value: Any) -> tuple[float, ...]:
    if not isinstance(value, list) or not value:
        raise ValueError(f"should be a list with a number for each age, not {value!r}")
    for number in value:
        if isinstance(number, bool) or not isinstance(number, int | float):
            raise ValueError(f"should hold only numbers, not {number!r}")
        if not 0 <= number < np.inf:
            raise ValueError(f"must be finite and at least 0, not {number:g}")
    return tuple(map(float, value))


def _by_year(table: Mapping[Any, Any]) -> ValuesAtAge:
    if not table or not all(re.fullmatch(r"-?\d{1,6}", str(year)) for year in table):
        raise ValueError("should be a list, lists by year, a `file`, or `female` and `male`")
    rows = {int(year): _row(row) for year, row in table.items()}
    years = range(min(rows), max(rows) + 1)
    if gaps := [year for year in years if year not in rows]:
        raise ValueError(f"has no values for {gaps[0]}. Fill them in")
    if len({len(row) for row in rows.values()}) > 1:
        raise ValueError("must have as many ages in every year")
    return ValuesAtAge((tuple(rows[year] for year in years),), years[0])


def _by_sex(female: ValuesAtAge, male: ValuesAtAge) -> ValuesAtAge:
    is_alike = female.values.shape == male.values.shape and female.years == male.years
    if not is_alike or len(female.by_sex) > 1 or female.first_age != male.first_age:
        raise ValueError("female and male must have the same ages and years")
    return ValuesAtAge(female.by_sex + male.by_sex, female.first_year, female.first_age)


def parse(value: Any) -> ValuesAtAge:
    """A list, a table of lists by year, or a table of either for `female` and `male`."""
    if isinstance(value, ValuesAtAge):
        return value
    if not isinstance(value, Mapping):
        return ValuesAtAge(((_row(value),),))
    if set(value) == {"female", "male"}:
        return _by_sex(parse(value["female"]), parse(value["male"]))
    return _by_year(value)


def _parse_shares(value: Any) -> ValuesAtAge:
    table = parse(value)
    if table.values.max() > 1:
        raise ValueError(f"must be at most 1, not {table.values.max():g}")
    return table


_WRITTEN = list[float] | dict[str, Any]
AtAge = Annotated[ValuesAtAge, PlainValidator(parse, json_schema_input_type=_WRITTEN)]
SharesAtAge = Annotated[ValuesAtAge, PlainValidator(_parse_shares, json_schema_input_type=_WRITTEN)]
