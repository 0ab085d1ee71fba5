"""A table of data, the options for reading one, and the numbers in its cells."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from assessment.data import numerals
from assessment.data.cells import Row
from operating_models.common.errors import InputError, suggest
from operating_models.common.spec import Spec, key

_SENTINELS = (-1, -9, -99, -999, -9999, -99999, -99.9, -999.9)


class TableOptions(Spec):
    """How to read a table."""

    file: str = key(..., "A CSV, TSV, text or xlsx file, relative to the file that names it.")
    year: str | None = key(None, "The column of years, if it has an unusual name.")
    stock: str | None = key(None, "The stock to take from a table that has several.")
    stock_column: str | None = key(None, "The column of stocks, if it has an unusual name.")
    first_year: int | None = key(None, "Leave out every row before this year.")
    last_year: int | None = key(None, "Leave out every row after this year.")
    sheet: str | None = key(None, "The sheet of a workbook that has several tables.")
    missing: list[float | str] = key([], "Further marks of a missing value, such as -999.")
    decimal: numerals.Mark | None = key(None, "The decimal mark, if the numbers leave it in doubt.")
    encoding: str | None = key(None, "The text encoding, if names come out garbled.")

    @model_validator(mode="after")
    def _years_in_order(self) -> Self:
        first, last = self.first_year, self.last_year
        if first is not None and last is not None and first > last:
            raise ValueError(f"first_year ({first}) is after last_year ({last})")
        return self


def without_units(header: str) -> str:
    return re.sub(r"\s*[(\[].*", "", header, flags=re.DOTALL).strip("#'\" ") or header


def plain(header: str) -> str:
    """A header without its units, case or punctuation."""
    return re.sub(r"[\W_]+", "_", without_units(header).casefold()).strip("_")


@dataclass(frozen=True)
class Table:
    """The data rows of a file. Columns are known by position.

    Attributes:
        stock_column: The header of the column of stocks, if it had one.
        notices: What was left out in making it.
    """

    label: str
    headers: list[str]
    rows: list[Row]
    options: TableOptions
    delimiter: str
    year_column: int | None
    stock_column: str | None = None
    notices: tuple[str, ...] = ()

    def place(self, row: Row, column: int) -> str:
        return f"{self.label}, row {row.number}, column '{self.headers[column]}'"

    def matching(self, test: Callable[[str], object]) -> list[int]:
        """The columns, other than the year, whose plain names pass a test."""
        named = (i for i, header in enumerate(self.headers) if header and i != self.year_column)
        return [i for i in named if test(plain(self.headers[i]))]

    def find(self, name: str) -> int:
        found = [i for i, header in enumerate(self.headers) if header.casefold() == name.casefold()]
        found = found or self.matching(lambda header: header == plain(name))
        if len(found) > 1:
            raise InputError(f"{self.label}: {len(found)} columns are called '{name}'. Rename one")
        if not found:
            hint = suggest(name, filter(None, self.headers))
            raise InputError(f"{self.label}: there is no column '{name}'. {hint}")
        return found[0]

    def year_of(self, row: Row) -> int:
        assert self.year_column is not None
        year = numerals.year(row.cells[self.year_column])
        assert year is not None
        return year

    def by_year(self) -> dict[int, Row]:
        rows: dict[int, Row] = {}
        for row in self.rows:
            if (earlier := rows.setdefault(self.year_of(row), row)) is not row:
                raise InputError(
                    f"{self.place(row, self.year_column or 0)}: {self.year_of(row)} is also in row "
                    f"{earlier.number}. Keep one row for each year{self.stock_hint}"
                )
        return dict(sorted(rows.items()))

    @property
    def stock_hint(self) -> str:
        """What to add to a complaint about repeated rows."""
        if self.stock_column is not None:
            return ""
        if wanted := self.options.stock:
            return (
                f". No column of stocks was found to choose '{wanted}' from: name it with "
                'stock_column = "..."'
            )
        return ', or choose among stocks with stock_column = "..." and stock = "..."'

    def _marks(self, columns: Iterable[int]) -> set[numerals.Mark]:
        """The decimal marks that some cell of these columns cannot be read without."""
        ways = (numerals.readings(row.cells[i]) for i in columns for row in self.rows)
        return {mark for way in ways if len(way) == 1 for mark in way}

    @cached_property
    def _decimal(self) -> list[set[numerals.Mark]]:
        own = [self._marks([i]) for i in range(len(self.headers))]
        return [marks or set().union(*own) for marks in own]

    def number(self, row: Row, column: int, *, signed: bool = False) -> float:
        """The value of a cell, or NaN if it is missing."""
        cell = row.cells[column]
        place = self.place(row, column)
        if numerals.is_missing(cell) or cell in self.options.missing:
            return np.nan
        ways = numerals.readings(cell)
        if any(way in self.options.missing for way in ways.values()):
            return np.nan
        marks = {self.options.decimal} if self.options.decimal else self._decimal[column]
        if not marks and self.delimiter != ";" and "," not in str(cell):
            marks = {"."}
        values = {value for mark, value in ways.items() if mark in marks or not marks}
        if len(values) > 1:
            raise InputError(
                f"{place}: '{cell}' could be {' or '.join(f'{v:g}' for v in sorted(values))}. "
                'Say which with decimal = "." or decimal = ","'
            )
        if not values or not np.isfinite(value := values.pop()):
            raise InputError(
                f"{place}: '{cell}' is not a number. If it means missing, declare it with "
                f'missing = ["{cell}"]'
            )
        if value in _SENTINELS[1 if signed else 0 :] and (value < -9 or not signed):
            raise InputError(
                f"{place}: {value:g} looks like a code for missing. If it is, declare it with "
                f"missing = [{value:g}]"
            )
        if value < 0 and not signed:
            raise InputError(f"{place}: {value:g} is negative. Correct it, or leave the cell empty")
        return value
