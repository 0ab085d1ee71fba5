"""Finding the table in a file, among its titles, notes and totals, and the rows to use."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import PurePath

from assessment.data import numerals
from assessment.data.cells import SPACES, Cell, CellGrid, Row, grids
from assessment.data.files import Files
from assessment.data.tables import Table, TableOptions, plain
from operating_models.common.errors import InputError, suggest

YEAR_NAMES = (
    *("year", "years", "yr", "yrs", "season", "fishing_year", "fyear", "time"),
    *("ano", "año", "année", "jahr", "år"),
)
_STOCK_NAMES = ("stock", "stock_name", "stock_id", "stockid", "species", "ground", "population")
#: Often mere labels, so they pick rows only if a stock is asked for or the years repeat.
STOCK_LABELS = (
    *("fishstock", "fish_stock", "stockkeylabel", "stock_key_label"),
    *("stockname", "stockcode", "stock_code", "stock_label"),
)
#: A header this near to the rows below it is taken even if it is written as a comment.
_NEAR = 20
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|avg|median|min|max|all|sd)\b", re.I)


def _is_number(cell: Cell) -> bool:
    return bool(numerals.readings(cell))


def _is_comment(row: Row) -> bool:
    return str(next((cell for cell in row.cells if cell != ""), "#")).startswith(("#", "//", "%"))


def _heads_numbers(row: Row, below: list[Row]) -> bool:
    if not below or _is_comment(row) or not any(map(_is_number, below[0].cells)):
        return False
    return sum(bool(plain(str(cell))) for cell in row.cells) >= len(below[0].cells) - 1


def _heads_years(column: int, rivals: Sequence[str], below: list[Row], width: int) -> bool:
    """Whether years lie under this column, with no other header in between."""
    later = [plain(str(cell)) for row in below for cell in row.cells][: 20 * width]
    years = (cell for row in below for cell in row.cells[column : column + 2])
    return set(rivals).isdisjoint(later) and any(numerals.year(cell) is not None for cell in years)


def _find_header(grid: CellGrid, year_names: Sequence[str] | None) -> tuple[int, int | None] | None:
    """The position of the header row, and of its column of years."""
    rows = grid.rows
    found = None
    filled = [position for position, row in enumerate(rows) if not _is_comment(row)]
    for position, row in enumerate(rows[: filled[:1000][-1] if filled else 0]):
        start = bisect_right(filled, position)
        below = [rows[i] for i in filled[start : start + 3]]
        near = [rows[i] for i in filled[start : start + 3] if i < position + _NEAR]
        if year_names is None:
            if _heads_numbers(row, below):
                return position, None
            continue
        cells = row.cells[1:] if grid.delimiter == SPACES and row.cells[:1] == ["#"] else row.cells
        names = [plain(str(cell)) for cell in cells]
        column = next((names.index(name) for name in year_names if name in names), None)
        if column is None or sum(map(bool, names)) < 2:
            continue
        is_near = _heads_years(column, [names[column]], near, len(names))
        if is_near or _heads_years(column, year_names, below, len(names)):
            found = position, column, cells
            if is_near or not _is_comment(row):
                break
    if found is None:
        return None
    position, column, cells = found
    rows[position].cells[:] = cells
    return position, column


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
    column = table.year_column or 0
    width = len(table.headers)
    kept = list[Row]()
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
    width = len(table.headers)
    spaced = table.delimiter == SPACES
    for row in rows:
        extra = [cell for cell in row.cells[width:] if cell != ""]
        spilt = extra and not str(extra[0]).startswith("#") and (spaced or _is_number(extra[0]))
        if spilt or (spaced and len(row.cells) < width):
            raise InputError(
                f"{table.label}, row {row.number}: has {len(row.cells)} values for {width} "
                "columns. Write NA for a missing value, and quote a number that holds a separator"
            )
    return [Row(row.number, [*row.cells, *[""] * width][:width]) for row in rows]


def _text(cell: Cell) -> str:
    return f"{cell:g}" if isinstance(cell, float) else cell


def _stock_column(table: Table, *, labels: bool) -> int | None:
    """The column of stocks. Of several, it is the first that holds the stock asked for."""
    named = table.options.stock_column
    wanted = table.options.stock
    columns = table.matching(plain(named).__eq__) if named else []
    if not columns:
        columns = table.matching(_STOCK_NAMES.__contains__)
        if labels and (wanted or len(set(map(table.year_of, table.rows))) < len(table.rows)):
            columns += table.matching(STOCK_LABELS.__contains__)
    for column in columns:
        names = {_text(row.cells[column]).casefold() for row in table.rows}
        if wanted and wanted.casefold() in names:
            return column
    return columns[0] if columns else None


def _one_stock(table: Table, column: int) -> Table:
    wanted = table.options.stock

    def name(row: Row) -> str:
        return _text(row.cells[column])

    for row in table.rows:
        if not name(row) and (wanted or any(map(name, table.rows))):
            raise InputError(f"{table.place(row, column)}: is empty. Name the stock in every row")
    names = list(dict.fromkeys(map(name, table.rows)))
    rows = [row for row in table.rows if name(row).casefold() == (wanted or names[0]).casefold()]
    if not rows:
        raise InputError(f"{table.label}: there is no stock '{wanted}'. {suggest(wanted, names)}")
    if wanted is None and len(rows) < len(table.rows):
        raise InputError(
            f'{table.label}: holds {", ".join(names[:20])}. Choose one with stock = "..."'
        )
    headers = ["" if i == column else header for i, header in enumerate(table.headers)]
    return replace(table, rows=rows, headers=headers, stock_column=table.headers[column])


def _within_years(table: Table) -> Table:
    first, last = table.options.first_year, table.options.last_year
    years = sorted(set(map(table.year_of, table.rows)))
    outside = {
        "first_year": [year for year in years if first is not None and year < first],
        "last_year": [year for year in years if last is not None and year > last],
    }
    dropped = {year for each in outside.values() for year in each}
    if len(dropped) == len(years):
        raise InputError(
            f"{table.label}: first_year and last_year leave none of its years, {_span(years)}"
        )
    notices = tuple(
        f"{name} leaves out {_span(each)} of {PurePath(table.label).name}."
        for name, each in outside.items()
        if each
    )
    rows = [row for row in table.rows if table.year_of(row) not in dropped]
    return replace(table, rows=rows, notices=notices)


def _span(years: list[int]) -> str:
    return f"{years[0]} to {years[-1]}" if len(years) > 1 else str(years[0])


def require_stock_column(tables: Sequence[Table]) -> None:
    """Refuse `stock` or `stock_column` if none of the tables that they govern can use it."""
    table = tables[0]
    options = tables[0].options
    found = [plain(each.stock_column) for each in tables if each.stock_column is not None]
    if options.stock_column and plain(options.stock_column) not in found:
        hint = suggest(options.stock_column, filter(None, [*table.headers, table.stock_column]))
        raise InputError(
            f"{table.label}: stock_column: there is no column '{options.stock_column}'. {hint}"
        )
    if options.stock and not found:
        raise InputError(
            f"{table.label}: has no column 'stock' to choose '{options.stock}' from. Name the "
            'column of stocks with stock_column = "..."'
        )


def read_table(
    files: Files, name: str, options: TableOptions, *, yearly: bool = True, has_numbers: bool = True
) -> Table:
    """Read the table in a file. Only the rows of the chosen stock and years are kept.

    Args:
        has_numbers: Whether it must. If it has none, its header is its first row.
    """
    label = files.label(name)
    year_names = ([plain(options.year)] if options.year else YEAR_NAMES) if yearly else None
    found = []
    for grid in grids(files, name, options.sheet, options.encoding):
        header = _find_header(grid, year_names)
        if not (header or has_numbers):
            header = next(
                ((i, None) for i, row in enumerate(grid.rows) if not _is_comment(row)), None
            )
        if header:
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
    headers = [_text(cell) for cell in grid.rows[position].cells]
    table = Table(label, headers, [], options, grid.delimiter, column)
    rows = [row for row in grid.rows[position + 1 :] if not _is_comment(row)]
    if column is not None:
        rows = _data_rows(table, _without_row_names(rows, len(headers), column))
    elif all(len(row.cells) == len(headers) + 1 for row in rows):
        rows = [Row(row.number, row.cells[1:]) for row in rows]
    if not rows:
        raise InputError(f"{label}: the table has no rows of data")
    table = replace(table, rows=_squared(table, rows))
    if (stocks := _stock_column(table, labels=yearly and files.screened)) is not None:
        table = _one_stock(table, stocks)
    return _within_years(table) if yearly else table
