"""Tables by year and age, and reading those of ICES's Transparent Assessment Framework (TAF)."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from assessment.data.files import Files
from assessment.data.layout import read_table
from assessment.data.numerals import Mark
from assessment.data.tables import Table, TableOptions
from operating_models.common.arrays import Floats, Ints
from operating_models.common.errors import InputError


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
    """An index at age, or of biomass if its one age is negative, at a fraction of the year."""

    name: str
    timing: float
    table: AtAge


def read_at_age(files: Files, name: str) -> AtAge:
    """A table with a row for each year and a column for each age. Negative means missing."""
    table = _yearly(files, name)
    ages = {}
    for column, header in enumerate(table.headers):
        if column == table.year_column or not header:
            continue
        age = re.fullmatch(r"(?:x|a|age)?[ _.]?(\d{1,3})(?:\.0|\.|\+)?", header.lower())
        if not age:
            raise InputError(f"{table.label}: the column '{header}' should be named by an age")
        ages[column] = int(age[1])
    if not ages or np.any(np.diff(list(ages.values())) != 1):
        raise InputError(f"{table.label}: should have a column for each age, in order")
    rows = table.by_year()
    values = np.array([[table.number(row, column) for column in ages] for row in rows.values()])
    return AtAge(table.label, np.array(list(rows)), np.array(list(ages.values())), values)


def read_summary(files: Files, name: str) -> dict[str, dict[int, float]]:
    """An assessment's own spawning biomass, total biomass, catch and mean F, where it has them."""
    table = _yearly(files, name)
    summary = {}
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
    return summary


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
    decimal: Mark | None = None if ";" in files.text(name) else "."
    return read_table(files, name, TableOptions(file=name, missing=[-1], decimal=decimal))
