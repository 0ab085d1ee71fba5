"""Finding the table in a file, among its titles, notes and totals, and reading its columns."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from assessment.data import numerals
from assessment.data.cells import SPACES, Cell, Grid, Row, grids
from assessment.data.files import Files
from operating_models.common.errors import InputError, suggest
from operating_models.common.spec import Spec, key

YEAR_NAMES = (
    *("year", "years", "yr", "yrs", "season", "fishing_year", "fyear", "time"),
    *("ano", "año", "année", "jahr", "år"),
)
_STOCK_NAMES = ("stock", "stock_name", "stock_id", "stockid", "species", "ground", "population")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|avg|median|min|max|all|sd)\b", re.I)
_SENTINELS = (-1, -9, -99, -999, -9999, -99999, -99.9, -999.9)


class TableOptions(Spec):
    """How to read a table."""

    file: str = key(..., "A CSV, TSV, text or xlsx file, relative to the file that names it.")
    year: str | None = key(None, "The column of years, if it has an unusual name.")
    stock: str | None = key(None, "The stock to take from a table that has several.")
    sheet: str | None = key(None, "The sheet of a workbook that has several tables.")
    missing: list[float | str] = key([], "Further marks of a missing value, such as -999.")
    decimal: numerals.Mark | None = key(None, "The decimal mark, if the numbers leave it in doubt.")
    encoding: str | None = key(None, "The text encoding, if names come out garbled.")


def without_units(header: str) -> str:
    return re.sub(r"\s*[(\[].*", "", header, flags=re.DOTALL).strip("#'\" ") or header


def plain(header: str) -> str:
    """A header without its units, case or punctuation."""
    return re.sub(r"[\W_]+", "_", without_units(header).casefold()).strip("_")


@dataclass(frozen=True)
class Table:
    """The data rows of a file. Columns are known by position."""

    label: str
    headers: list[str]
    rows: list[Row]
    options: TableOptions
    delimiter: str
    year_column: int | None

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
                    f"{earlier.number}. Keep one row for each year"
                )
        return dict(sorted(rows.items()))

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
        cell, place = row.cells[column], self.place(row, column)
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


def _is_number(cell: Cell) -> bool:
    return bool(numerals.readings(cell))


def _is_comment(row: Row) -> bool:
    return str(next((cell for cell in row.cells if cell != ""), "#")).startswith(("#", "//", "%"))


def _find_header(grid: Grid, year_names: Sequence[str] | None) -> tuple[int, int | None] | None:
    """The position of the header row, and of its column of years."""
    rows = grid.rows
    for position, row in enumerate(rows[:1000]):
        cells = row.cells[1:] if grid.delimiter == SPACES and row.cells[:1] == ["#"] else row.cells
        names = [plain(str(cell)) for cell in cells]
        below = [r for r in rows[position + 1 : position + 20] if not _is_comment(r)][:3]
        if year_names is None:
            over_numbers = below and not _is_comment(row) and any(map(_is_number, below[0].cells))
            if over_numbers and sum(map(bool, names)) >= len(below[0].cells) - 1:
                return position, None
        elif sum(map(bool, names)) > 1:
            column = next((names.index(name) for name in year_names if name in names), None)
            later = [plain(str(cell)) for r in below for cell in r.cells]
            if column is not None and names[column] not in later[: 20 * len(names)]:
                years = (cell for r in below for cell in r.cells[column : column + 2])
                if any(numerals.year(cell) is not None for cell in years):
                    row.cells[:] = cells
                    return position, column
    return None


def _without_row_names(rows: list[Row], width: int, column: int) -> list[Row]:
    """R writes row names with no header above them."""

    def plausible(cell: Cell) -> bool:
        return 1000 <= (numerals.year(cell) or 0) < 3000

    data = [row.cells for row in rows if any(map(plausible, row.cells[column : column + 2]))]
    shifted = data and all(
        len(cells) == width + 1
        and plausible(cells[column + 1])
        and (cells[0] == cells[column + 1] or not plausible(cells[column]))
        for cells in data
    )
    return [Row(row.number, row.cells[1:]) for row in rows] if shifted else rows


def _count_words(cells: Iterable[Cell]) -> int:
    return sum(not _is_number(cell) and not numerals.is_missing(cell) for cell in cells)


def _looks_like_data(table: Table, cells: list[Cell], above: list[Cell]) -> bool:
    """Whether a row with no year has numbers, and no more words than the data `above` it."""
    column = table.year_column or 0
    others = cells[:column] + cells[column + 1 :]
    is_summary = any(_SUMMARY.match(str(cell)) for cell in cells)
    is_note = table.delimiter == SPACES and not re.match(r"\d", str(cells[column]))
    numeric = any(map(_is_number, others)) and _count_words(others) <= _count_words(above)
    return numeric and not (is_summary or is_note)


def _data_rows(table: Table, rows: list[Row]) -> list[Row]:
    """The rows that have a year. One that has numbers and no year must say that it is a total."""
    column, width, kept = table.year_column or 0, len(table.headers), list[Row]()
    after_text = False
    for row in rows:
        cells = [*row.cells, *[""] * (width - len(row.cells))]
        if (year := numerals.year(cells[column])) is not None:
            is_numbered_note = after_text and kept and abs(year - table.year_of(kept[-1])) > 300
            if not is_numbered_note:
                kept.append(row)
                after_text = False
            continue
        after_text = True
        if _looks_like_data(table, cells, kept[-1].cells if kept else []):
            raise InputError(
                f"{table.place(row, column)}: '{cells[column]}' is not a year. Correct it, or put "
                "# at the start of the row to leave it out"
            )
    return kept


def _squared(table: Table, rows: list[Row]) -> list[Row]:
    """Rows with one cell for each header."""
    width, spaced = len(table.headers), table.delimiter == SPACES
    for row in rows:
        extra = [cell for cell in row.cells[width:] if cell != ""]
        spilt = extra and not str(extra[0]).startswith("#") and (spaced or _is_number(extra[0]))
        if spilt or (spaced and len(row.cells) < width):
            raise InputError(
                f"{table.label}, row {row.number}: has {len(row.cells)} values for {width} "
                "columns. Write NA for a missing value, and quote a number that holds a separator"
            )
    return [Row(row.number, [*row.cells, *[""] * width][:width]) for row in rows]


def _one_stock(table: Table) -> Table:
    wanted, columns = table.options.stock, table.matching(_STOCK_NAMES.__contains__)
    if not columns:
        return table

    def name(row: Row) -> str:
        cell = row.cells[columns[0]]
        return f"{cell:g}" if isinstance(cell, float) else cell

    for row in table.rows:
        if not name(row) and (wanted or any(map(name, table.rows))):
            raise InputError(
                f"{table.place(row, columns[0])}: is empty. Name the stock in every row"
            )
    names = list(dict.fromkeys(map(name, table.rows)))
    rows = [row for row in table.rows if name(row).casefold() == (wanted or names[0]).casefold()]
    if not rows:
        raise InputError(f"{table.label}: there is no stock '{wanted}'. {suggest(wanted, names)}")
    if wanted is None and len(rows) < len(table.rows):
        raise InputError(
            f'{table.label}: holds {", ".join(names[:20])}. Choose one with stock = "..."'
        )
    headers = ["" if i == columns[0] else header for i, header in enumerate(table.headers)]
    options = table.options.model_copy(update={"stock": None})
    return replace(table, rows=rows, headers=headers, options=options)


def read_table(files: Files, name: str, options: TableOptions, *, yearly: bool = True) -> Table:
    """Read the table in a file. With a column of stocks, only the chosen one's rows are kept."""
    label = files.label(name)
    year_names = ([plain(options.year)] if options.year else YEAR_NAMES) if yearly else None
    found = []
    for grid in grids(files, name, options.sheet, options.encoding):
        if header := _find_header(grid, year_names):
            found.append((grid, *header))
            if not grid.sheet:
                break
    if not found:
        raise InputError(
            f"{label}: no table was found. It needs a row of column names"
            + (", one of them 'year' (or name it with year = \"...\")," if yearly else "")
            + " above rows of numbers"
        )
    if len(found) > 1:
        sheets = ", ".join(grid.sheet for grid, *_ in found)
        raise InputError(
            f'{label}: sheets {sheets} each hold a table. Choose one with sheet = "..."'
        )

    grid, position, column = found[0]
    headers = [f"{c:g}" if isinstance(c, float) else c for c in grid.rows[position].cells]
    table = Table(label, headers, [], options, grid.delimiter, column)
    rows = [row for row in grid.rows[position + 1 :] if not _is_comment(row)]
    if column is not None:
        rows = _data_rows(table, _without_row_names(rows, len(headers), column))
    elif all(len(row.cells) == len(headers) + 1 for row in rows):
        rows = [Row(row.number, row.cells[1:]) for row in rows]
    if not rows:
        raise InputError(f"{label}: the table has no rows of data")
    return _one_stock(replace(table, rows=_squared(table, rows)))
