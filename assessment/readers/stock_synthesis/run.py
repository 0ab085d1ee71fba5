"""A run's dimensions, and its tables as arrays along them."""

from functools import cached_property
from typing import NoReturn

import numpy as np

from assessment.readers.stock_synthesis.report import Report, ReportTable, number
from operating_models.common import limits
from operating_models.common.arrays import Floats, Ints
from operating_models.common.errors import InputError

#: Parts of a schedule, whose years run from three before the first to one after the last.
BENCHMARK = slice(0, 1)
HISTORY = slice(3, -1)
FORECAST = slice(-1, None)
#: The columns of the fleets in early releases of 3.30, which give them no header.
_UNHEADED = ["type", "timing", "area", "catch_units", "catch_mult", "survey_units", "survey_error"]


class Run:
    """A report, with what is needed to lay its tables out.

    Attributes:
        years: Those of the history.
        seasons: Their lengths in years.
        numbers: At the start of each season, as (year, season, area, morph, age). The year after
            the history is included, and is NaN if there was no forecast.
        notices: What has been simplified in reading it.
    """

    def __init__(self, report: Report) -> None:
        self.report = report
        self.notices = list[str]()
        self.parameters = report.values("PARAMETERS")
        self.derived = report.values("DERIVED_QUANTITIES")
        self.series = report.table("TIME_SERIES", "Yr", "Era").where("Era", "TIME")
        self.years = np.unique(self.series.integers("Yr"))
        self.seasons = np.array([number(word) for word in report.setting("Season_Durations")])
        if not self.seasons.size or not np.all(self.seasons > 0):
            self.refuse("DEFINITIONS: should give the Season_Durations")
        if self.years.size > limits.YEARS or np.any(np.diff(self.years) != 1):
            self.series.refuse(f"should have at most {limits.YEARS:,} years, and skip none")
        self.is_pope = any(column.startswith("hrate:") for column in self.series.header)

        table = report.table("NUMBERS_AT_AGE", "Morph", "Yr").where("Era", "TIME", "FORE")
        self.areas = np.unique(self.series.integers("Area"))
        self.morphs, first_rows = np.unique(table.integers("Morph"), return_index=True)
        self.sexes = table.integers("Sex")[first_rows]
        values = table.at_age()
        self.ages = np.arange(values.shape[1])
        if self.ages.size > limits.AGES:
            table.refuse(f"has more than the limit of {limits.AGES} ages")
        self.numbers = self.laid_out(table, values, "Yr", "Seas", "Area", "Morph")
        for year, *_ in np.argwhere(np.isnan(self.numbers[:-1]))[:1]:
            table.refuse(f"lacks rows for {self.years[year]}")

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.report.label}: {cause}")

    def laid_out(self, table: ReportTable, values: Floats, *columns: str) -> Floats:
        """A value for each row, placed along an axis for each column. Gaps are NaN."""
        axes = {
            "Yr": np.append(self.years, self.years[-1] + 1),
            "Seas": np.arange(1, self.seasons.size + 1),
            "Area": self.areas,
            "Morph": self.morphs,
            "int_Age": self.ages,
        }
        return _placed(table, values, {column: axes[column] for column in columns})

    def schedule(self, table: ReportTable, what: str, *, required: bool = True) -> Floats:
        """A table at age as (year, season, morph, age). A year without a row repeats the last."""
        axes = {
            "Yr": np.arange(self.years[0] - 3, self.years[-1] + 2),
            "Seas": np.arange(1, self.seasons.size + 1),
            "Morph": self.morphs,
        }
        values = _placed(table, table.at_age(), axes)
        for year in range(1, len(values)):
            values[year] = np.where(np.isnan(values[year]), values[year - 1], values[year])
        if required and np.isnan(values[HISTORY]).any():
            table.refuse(f"lacks rows of {what} for {self.years[0]}")
        return values

    @cached_property
    def _selex(self) -> dict[tuple[str, str], ReportTable]:
        table = self.report.table("AGE_SELEX", "Factor", "Fleet")
        parts: dict[tuple[str, str], ReportTable] = {}
        keys = zip(table.words("Factor"), table.words("Fleet"), strict=True)
        for key, row in zip(keys, table.rows, strict=True):
            parts.setdefault(key, ReportTable(table.label, table.header, [])).rows.append(row)
        return parts

    def selex(self, factor: str, fleet: int | str, *, required: bool = True) -> Floats:
        """The schedule in some rows of AGE_SELEX."""
        table = self._selex.get((factor, str(fleet)))
        if table is None:
            table = self.report.table("AGE_SELEX", "Factor", "Fleet").where("Factor")
        return self.schedule(table, f"{factor} of fleet {fleet}", required=required)

    def time_series(self, column: str) -> Floats:
        """A column of TIME_SERIES as (year, season, area), with zero for what does not apply."""
        values = np.nan_to_num(self.series.numbers(column, complete=False))
        values = self.laid_out(self.series, values, "Yr", "Seas", "Area")[:-1]
        for year, *_ in np.argwhere(np.isnan(values))[:1]:
            self.series.refuse(f"lacks a season or an area of {self.years[year]}")
        return values

    def final_biology(self, column: str) -> Floats:
        """A column of the last year's biology, as (season, morph, age)."""
        table = self.report.table("Biology_at_age_in_endyr", "Morph", "M")
        values = self.laid_out(table, table.numbers(column), "Seas", "Morph", "int_Age")
        if np.isnan(values).any():
            table.refuse("lacks rows for some seasons, morphs or ages")
        return values

    def of_fleets(self, column: str, setting: str) -> list[str]:
        """What DEFINITIONS says of each fleet: in a column or, in version 3.24, a line."""
        table = self.report.find_table("DEFINITIONS", "Fleet", column)
        if table:
            return table.words(column)
        rows = [line.split() for line in self.report.lines("DEFINITIONS") if "# Fleet:_" in line]
        if rows and column in _UNHEADED:
            return ReportTable(f"{self.report.label}: DEFINITIONS", _UNHEADED, rows).words(column)
        return self.report.setting(setting)

    def fleet_name(self, fleet: int) -> str:
        names = self.of_fleets("Fleet_name", "fleet_names")
        if fleet > len(names) or names.count(names[fleet - 1]) > 1:
            return f"fleet_{fleet}"
        return names[fleet - 1]


def _placed(table: ReportTable, values: Floats, axes: dict[str, Ints]) -> Floats:
    shape = (*(axis.size for axis in axes.values()), *values.shape[1:])
    if 8 * np.prod(shape, dtype=float) > limits.WORKING_BYTES / 20:
        table.refuse(f"is too large to import, with dimensions {shape}")
    placed = np.full(shape, np.nan)
    labels = [table.integers(column) for column in axes]
    pairs = list(zip(labels, axes.values(), strict=True))
    inside = np.all([np.isin(own, axis) for own, axis in pairs], axis=0)
    placed[tuple(np.searchsorted(axis, own[inside]) for own, axis in pairs)] = values[inside]
    return placed


def ratio(above: Floats, below: Floats, otherwise: Floats | float) -> Floats:
    """A quotient, or something else where there is nothing to divide by."""
    return np.where(below > 0, above / np.where(below > 0, below, 1.0), otherwise)
