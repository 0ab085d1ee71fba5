"""FLR's long table of a stock, as `write.csv(as.data.frame(stock))` gives it."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from assessment.data.files import Files
from assessment.readers.ices.sources import NAMES, Sources
from assessment.readers.ices.tables import AtAge, median
from operating_models.common import limits
from operating_models.common.errors import InputError

_COLUMNS = ("slot", "age", "year", "data")
#: The slots that are summed over ages, and their names in a summary.
_TOTALS = {"stock": "biomass", "catch": "catch"}
_Cells = dict[tuple[int, int], float]


def sources_of(label: str, slots: Mapping[str, list[AtAge]]) -> Sources:
    """From a table for each iteration of each slot. The summary is the totals' median."""
    sources = Sources(
        label, {name: slots[usual[0]] for name, usual in NAMES.items() if usual[0] in slots}
    )
    for slot, name in _TOTALS.items():
        if tables := slots.get(slot):
            by_year = zip(
                tables[0].years.tolist(), median(tables).values[:, 0].tolist(), strict=True
            )
            sources.summary[name] = {year: value for year, value in by_year if value >= 0}
            if len(tables) > 1:
                sources.totals[name] = tables
    return sources


def is_stock(text: str) -> bool:
    """Whether a file begins with the header of a long table."""
    header = text[:1000].partition("\n")[0].lower()
    return set(_COLUMNS) <= set(re.findall(r"[a-z]+", header))


def read_stock(files: Files, name: str) -> Sources:
    label = files.label(name)
    reader = csv.DictReader(io.StringIO(files.text(name)))
    reader.fieldnames = [header.strip().lower() for header in reader.fieldnames or ()]
    cells: dict[str, dict[str, _Cells]] = defaultdict(lambda: defaultdict(dict))
    levels: dict[str, str] = {}
    for row in reader:
        place = f"{label}, row {reader.line_num}"
        if None in row or None in row.values():
            raise InputError(f"{place}: should have {len(reader.fieldnames)} columns")
        for dimension in ("unit", "season", "area"):
            if levels.setdefault(dimension, row.get(dimension, "")) != row.get(dimension, ""):
                raise InputError(
                    f"{place}: is of a second {dimension}, '{row[dimension]}'. Only one can be "
                    "read: combine them in FLR first"
                )
        if row["slot"] == "harvest" and row.get("units", "f") not in ("f", "NA"):
            raise InputError(f"{place}: harvest is in units of '{row['units']}', and should be f")
        own = cells[row["slot"]][row.get("iter", "1")]
        year, age, value = _numbers(row, place)
        if (year, age) in own:
            raise InputError(f"{place}: repeats {row['slot']} for {year} at age {row['age']}")
        own[year, age] = value
    iterated = [slot for slot, iterations in cells.items() if len(iterations) > 1]
    for slot in iterated:
        if cells[slot].keys() != cells[iterated[0]].keys():
            raise InputError(f"{label}: {slot} and {iterated[0]} should have the same iterations")
    tables = {slot: _tables(iterations, f"{label}: {slot}") for slot, iterations in cells.items()}
    return sources_of(label, tables)


def _numbers(row: dict[str, str], place: str) -> tuple[int, int, float]:
    try:
        age = -1 if row["age"] in ("all", "NA", "") else int(row["age"])
        value = np.nan if row["data"] in ("NA", "") else float(row["data"])
        year = int(row["year"])
    except ValueError:
        raise InputError(f"{place}: its age, year and data should be numbers") from None
    if value < 0 or np.isinf(value):
        raise InputError(f"{place}: {row['slot']} should not be {value:g}")
    return year, age, value


def _tables(iterations: dict[str, _Cells], label: str) -> list[AtAge]:
    """In order of their names, and all with the same years and ages."""
    in_order = [iterations[name] for name in sorted(iterations, key=lambda name: (len(name), name))]
    places = [np.array(list(cells)) for cells in in_order]
    first, last = np.vstack(places).min(axis=0), np.vstack(places).max(axis=0)
    if np.any(last - first >= (limits.YEARS, limits.AGES)):
        raise InputError(f"{label}: spans more than {limits.YEARS:,} years or {limits.AGES} ages")
    if len(places) * np.prod(last - first + 1) > 10 * limits.TABLE_CELLS:
        raise InputError(f"{label}: has more than {10 * limits.TABLE_CELLS:,} cells")
    years = np.arange(first[0], last[0] + 1)
    ages = np.arange(first[1], last[1] + 1)
    values = np.full((len(places), years.size, ages.size), np.nan)
    for table, own, cells in zip(values, places, in_order, strict=True):
        table[tuple((own - first).T)] = list(cells.values())
    return [AtAge(label, years, ages, table) for table in values]
