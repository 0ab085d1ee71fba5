"""Reading the numbers at each length, from a long table or from columns beside the catches."""

import re
from collections import defaultdict

import numpy as np

from assessment.data.tables import Table, without_units
from operating_models.common.errors import InputError
from operating_models.observation.data import Lengths

_LENGTH_NAMES = ("length", "len", "length_class", "lngtclass", "size")
_NUMBER_NAMES = ("numbers", "number", "count", "n", "frequency", "canum")
#: Columns that divide one catch into parts, whose numbers are added up.
_PART_NAMES = ("catch_category", "catchcategory", "category", "fleet", "gear", "sex", "quarter")
_CLASS = re.compile(r"length_?(\d+(?:\.\d+)?)", re.IGNORECASE)
_MOST_CLASSES = 2000

#: Numbers by year and length.
Tally = dict[tuple[int, float], float]


def class_columns(table: Table) -> dict[float, int]:
    """The column of each length class, from headers such as `length_32.5`."""
    found: dict[float, int] = {}
    for column in table.matching(lambda name: re.match(r"length_?\d", name)):
        header = table.headers[column]
        if not (match := _CLASS.fullmatch(without_units(header))):
            raise InputError(f"{table.label}: name '{header}' by one length, as in 'length_32.5'")
        if found.setdefault(float(match[1]), column) != column:
            raise InputError(f"{table.label}: two columns hold length {match[1]}. Keep one")
    return found


def wide_tally(table: Table, columns: dict[float, int]) -> Tally:
    """From a row for each year. An empty cell is no fish."""
    return {
        (year, length): float(np.nan_to_num(table.number(row, column)))
        for year, row in table.by_year().items()
        for length, column in columns.items()
    }


def _only(table: Table, names: tuple[str, ...]) -> int:
    found = table.matching(names.__contains__)
    if len(found) != 1:
        raise InputError(
            f"{table.label}: needs one column of {names[0]}, called {' or '.join(names[:3])}, but "
            f"has {len(found)}"
        )
    return found[0]


def long_tally(table: Table) -> tuple[Tally, list[str]]:
    """From rows of year, length and numbers; and notices of the choices made."""
    length = _only(table, _LENGTH_NAMES)
    number = _only(table, _NUMBER_NAMES)
    parts = table.matching(_PART_NAMES.__contains__)
    tally: Tally = defaultdict(float)
    seen: dict[tuple[object, ...], int] = {}
    for row in table.rows:
        for column in (length, number):
            if np.isnan(table.number(row, column)):
                raise InputError(f"{table.place(row, column)}: is empty. Fill it in")
        place = table.year_of(row), table.number(row, length)
        first = seen.setdefault((*place, *(row.cells[i] for i in parts)), row.number)
        if first != row.number:
            raise InputError(
                f"{table.place(row, length)}: this year and length are also in row {first}. Keep "
                "one, or tell the parts of the catch apart in a column 'category'"
            )
        tally[place] += table.number(row, number)
    notices = list(table.notices)
    for column in parts:
        names = dict.fromkeys(str(row.cells[column]) for row in table.rows)
        notices.append(f"Lengths are added up over {table.headers[column]}: {', '.join(names)}.")
    if unused := [i for i in table.matching(bool) if i not in (length, number, *parts)]:
        headers = ", ".join(table.headers[i] for i in unused)
        notices.append(f"Columns of the table of lengths not used: {headers}.")
    return tally, notices


def as_lengths(tally: Tally, years: range, label: str) -> tuple[Lengths, list[str]]:
    """The samples of these years, as one replicate; and a notice of any others."""
    classes = sorted({length for _, length in tally})
    if len(classes) > _MOST_CLASSES:
        raise InputError(f"{label}: has over {_MOST_CLASSES} lengths. Group them into classes")
    positions = {length: i for i, length in enumerate(classes)}
    counts = np.zeros((1, len(years), len(classes)))
    for (year, length), number in tally.items():
        if year in years:
            counts[0, year - years[0], positions[length]] = number
    notices = []
    if outside := sorted({year for (year, _), n in tally.items() if n and year not in years}):
        notices.append(f"Lengths left out for having no catch: {', '.join(map(str, outside))}.")
    return Lengths(np.array(classes), counts), notices
