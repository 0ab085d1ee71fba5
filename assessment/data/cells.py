"""Splitting a text file or workbook into rows of cells."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from assessment.data.files import Files
from operating_models.common import limits
from operating_models.common.errors import InputError, suggest

Cell: TypeAlias = str | float
SPACES = " "

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: +[(\[][^)\]]*[)\]])?)')


class Row(NamedTuple):
    number: int
    cells: list[Cell]


class CellGrid(NamedTuple):
    """One way of splitting a file: by a delimiter, or one sheet of a workbook."""

    rows: list[Row]
    delimiter: str = ""
    sheet: str = ""


def grids(files: Files, name: str, sheet: str | None, encoding: str | None) -> Iterator[CellGrid]:
    """Each way in which the file might hold a table."""
    label = files.label(name)
    if files.read(name).startswith(_WORKBOOK_MARKS):
        yield from _sheets(files.read(name), label, sheet)
        return
    text = files.text(name, encoding)
    if sum(map(text.count, ",;\t\n")) > limits.TABLE_CELLS:
        raise _too_large(label)
    for delimiter in ";\t|,":
        if delimiter in text:
            yield CellGrid(_delimited(text, delimiter, label), delimiter)
    lines = list(enumerate(text.split("\n"), 1))
    yield CellGrid([Row(n, [a or b for a, b in _WORD.findall(line)]) for n, line in lines], SPACES)


def _too_large(label: str) -> InputError:
    return InputError(f"{label}: has more than the limit of {limits.TABLE_CELLS:,} cells")


def _delimited(text: str, delimiter: str, label: str) -> list[Row]:
    def tidy(cells: list[str]) -> list[Cell]:
        return [cell.strip().strip("\u200b") for cell in cells]

    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        rows = [Row(reader.line_num, tidy(cells)) for cells in reader]
        if all(str(cell).count("\n") < 3 for row in rows for cell in row.cells):
            return rows
    except csv.Error:
        pass
    try:  # A stray quotation mark must not swallow the lines after it.
        return [
            Row(number, tidy(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))))
            for number, line in enumerate(text.split("\n"), 1)
        ]
    except csv.Error as error:
        raise InputError(f"{label}: is not a table: {error}") from None


def _sheets(content: bytes, label: str, wanted: str | None) -> Iterator[CellGrid]:
    from python_calamine import CalamineError, CalamineWorkbook

    def cell(value: object) -> Cell:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return float(value) if is_number else str(value).strip()  # type: ignore[arg-type]

    try:
        if content.startswith(b"PK"):
            _check_size(zipfile.ZipFile(io.BytesIO(content)), label)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(
                f"{label}: has no sheet '{wanted}'. {suggest(wanted, book.sheet_names)}"
            )
        names = book.sheet_names if wanted is None else [wanted]
        for name in names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            yield CellGrid(
                [Row(n, list(map(cell, row))) for n, row in enumerate(rows, 1)], sheet=name
            )
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{label}: is not a workbook that can be read: {error}") from None


def _check_size(archive: zipfile.ZipFile, label: str) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell can cost gigabytes."""
    if sum(member.file_size for member in archive.infolist()) > 5 * limits.FILE_BYTES:
        raise _too_large(label)
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            filled = re.findall(
                rb'<c r="([A-Z]+)(\d+)"[^>]*[^/>]>|<c r="([A-Z]+)(\d+)">', archive.read(name)
            )
            columns = {a or c for a, _, c, _ in filled}
            width = max(
                (sum((x - 64) * 26**i for i, x in enumerate(c[::-1])) for c in columns), default=0
            )
            if width * max((int(b or d) for _, b, _, d in filled), default=0) > limits.TABLE_CELLS:
                raise _too_large(label)
