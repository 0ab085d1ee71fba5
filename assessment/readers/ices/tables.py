"""Tables by year and age, and reading those of ICES's Transparent Assessment Framework (TAF)."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from assessment.data.files import Files
from assessment.data.layout import read_table
from assessment.data.numerals import Mark
from assessment.data.tables import Table, TableOptions
from operating_models.common.arrays import Floats, Ints
from operating_models.common.errors import InputError

_STEPS = ("step", "season", "quarter")
_MOST_STEPS = 12
_OTHER_DIMENSIONS = ("area", "region", "fleet", "sex", "age")


class AtAge(NamedTuple):
    """Values as (year, age), which are NaN where they are missing."""

    label: str
    years: Ints
    ages: Ints
    values: Floats

    def on(self, years: Ints, ages: Ints) -> Floats:
        """The values for other years and ages, which are NaN where it has none."""
        values = np.full((years.size, ages.size), np.nan)
        _, to_year, from_year = np.intersect1d(years, self.years, return_indices=True)
        _, to_age, from_age = np.intersect1d(ages, self.ages, return_indices=True)
        values[np.ix_(to_year, to_age)] = self.values[np.ix_(from_year, from_age)]
        return values


def median(iterations: Sequence[AtAge]) -> AtAge:
    """Cell by cell, of tables that have the same years and ages."""
    return iterations[0]._replace(values=np.median([each.values for each in iterations], axis=0))


class SurveyTable(NamedTuple):
    """An index at age, or one with no ages if its one age is negative, at a fraction of the year.

    Attributes:
        selectivity: Of one with no ages. Without it, that follows the spawning biomass.
        counts: Whether one with a selectivity is of numbers, and not of biomass.
        is_known: Whether the source says that it follows the spawners.
        sd: Of its logarithm at each of its ages, if the source estimates that.
    """

    name: str
    timing: float
    table: AtAge
    selectivity: AtAge | None = None
    counts: bool = False
    is_known: bool = False
    sd: Floats | None = None


def read_at_age(files: Files, name: str) -> AtAge:
    """A table with a row for each year and a column for each age. Negative means missing."""
    if name.lower().endswith(".csv") and has_steps(files.text(name)):
        raise InputError(
            f"{files.label(name)}: has steps within the year. Only an assessment's own tables of "
            "numbers, F and biology may have them"
        )
    return _at_age(_yearly(files, name))


def has_steps(text: str) -> bool:
    """Whether a table has a column for the step within the year."""
    return any(
        word in _STEPS for word in re.findall(r"\w+", text[:1000].partition("\n")[0].lower())
    )


def read_steps(files: Files, name: str) -> list[AtAge]:
    """A table for each step, in order."""
    table = _yearly(files, name)
    columns = table.matching(_STEPS.__contains__)
    if len(columns) != 1:
        raise InputError(f"{table.label}: should have one column for the step within the year")
    rows = defaultdict(list)
    for row in table.rows:
        rows[table.number(row, columns[0])].append(row)
    if not np.isfinite(list(rows)).all() or len(rows) > _MOST_STEPS:
        raise InputError(f"{table.label}: every row needs a step, and there may be {_MOST_STEPS}")
    return [_at_age(replace(table, rows=rows[step]), columns[0]) for step in sorted(rows)]


def _at_age(table: Table, step_column: int | None = None) -> AtAge:
    ages = {}
    for column, header in enumerate(table.headers):
        if column in (table.year_column, step_column) or not header:
            continue
        if header.lower() in _OTHER_DIMENSIONS:
            raise InputError(
                f"{table.label}: is by {header}, which cannot be imported. It needs one row for "
                "each year or step, and a column for each age"
            )
        age = re.fullmatch(r"(?:x|a|age)?[ _.]?(\d{1,3})(?:\.0|\.|\+)?", header.lower())
        if not age:
            raise InputError(f"{table.label}: the column '{header}' should be named by an age")
        ages[column] = int(age[1])
    if not ages or np.any(np.diff(list(ages.values())) != 1):
        raise InputError(f"{table.label}: should have a column for each age, in order")
    rows = table.by_year()
    values = np.array([[table.number(row, column) for column in ages] for row in rows.values()])
    return AtAge(table.label, np.array(list(rows)), np.array(list(ages.values())), values)


def read_summary(
    files: Files, name: str
) -> tuple[dict[str, dict[int, float]], tuple[int, int] | None]:
    """An assessment's own spawning biomass, total biomass, catch and mean F, where it has them.

    Returns:
        Also the ages of that mean, if its header gives them.
    """
    table = _yearly(files, name)
    summary = {}
    stated = None
    patterns = {
        "ssb": "ssb|spawning_biomass",
        "biomass": "tsb|biomass|total_biomass",
        "catch": "catch|catches|removals",
        "fbar": r"fbar(_?\d+_\d+)?|mean_f|f",
    }
    for quantity, pattern in patterns.items():
        columns = table.matching(re.compile(pattern).fullmatch)
        if columns:
            by_year = {year: table.number(row, columns[0]) for year, row in table.by_year().items()}
            summary[quantity] = {year: value for year, value in by_year.items() if value >= 0}
            ages = re.search(r"(\d{1,3})\D{1,4}(\d{1,3})", table.headers[columns[0]])
            if ages and quantity == "fbar":
                stated = int(ages[1]), int(ages[2])
    return summary, stated


def read_survival_sd(files: Files, name: str) -> float | None:
    """From SAM's table of parameters, if it names its rows and the older ages share one SD."""
    rows = re.findall(r'^"?logSdLogN_\d+"?,([-+.\deE]+),', files.text(name), re.MULTILINE)
    try:
        return math.exp(float(rows[1])) if len(rows) == 2 else None
    except (ValueError, OverflowError):
        raise InputError(f"{files.label(name)}: logSdLogN_1 is no log of an SD") from None


def read_survey_times(files: Files, name: str) -> dict[str, float]:
    """The middle of each survey, from a column of its start and end."""
    table = read_table(files, name, TableOptions(file=name, decimal="."), yearly=False)
    return {
        header: float(np.mean([table.number(row, column) for row in table.rows]))
        for column, header in enumerate(table.headers)
        if header
    }


def _yearly(files: Files, name: str) -> Table:
    """R writes the years of a matrix as the names of its rows, under an empty header."""
    text = files.text(name) if name.lower().endswith(".csv") else ""
    if "year" not in text.partition("\n")[0].lower() and (
        unnamed := re.match(r'(""|)(?=[,;])', text)
    ):
        label = files.label(name).replace("\\", "/")
        files = Files(None)
        files.contents[files.key(label)] = f"year{text[unnamed.end() :]}".encode()
        name = label
    decimal: Mark | None = None if ";" in files.text(name) else "."
    return read_table(files, name, TableOptions(file=name, missing=[-1], decimal=decimal))
