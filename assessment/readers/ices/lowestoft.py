"""The Lowestoft format of the VPA suite, which SAM also reads."""

from collections.abc import Iterator

import numpy as np

from assessment.data.files import Files
from assessment.readers.ices.tables import AtAge, SurveyTable
from operating_models.common import limits
from operating_models.common.arrays import Floats, Ints
from operating_models.common.errors import InputError

_MATRIX = 1
_ONE_ROW = 2
_ONE_NUMBER = 3
_BY_YEAR = 5


class _Lines:
    """The lines of a file after its title, taken in turn."""

    def __init__(self, files: Files, name: str) -> None:
        self.label = files.label(name)
        numbered = list(enumerate(files.text(name).split("\n"), 1))[1:]
        self.left = [
            (number, line.strip())
            for number, line in reversed(numbered)
            if line.strip() and not line.lstrip().startswith("#")
        ]
        self.place = self.label

    def text(self, what: str) -> str:
        if not self.left:
            raise InputError(f"{self.label}: is truncated: it ends before {what}")
        number, line = self.left.pop()
        self.place = f"{self.label}, line {number}"
        return line

    def numbers(self, count: int, what: str, *, fewest: int | None = None) -> Floats:
        """The first numbers of the next line. Whatever follows them is a note."""
        words = self.text(what).replace(",", " ").split()[:count]
        if len(words) < (count if fewest is None else fewest):
            raise InputError(f"{self.place}: has {len(words)} of the {count} numbers of {what}")
        numbers = np.full(count, np.nan)
        for i, word in enumerate(words):
            if word == "NA":
                continue
            try:
                numbers[i] = float(word)
            except ValueError:
                raise InputError(f"{self.place}: '{word}' is not a number, in {what}") from None
            if np.isinf(numbers[i]):
                raise InputError(f"{self.place}: '{word}' is not finite, in {what}")
        return numbers

    def span(self, what: str, most: int) -> Ints:
        first, last = self.numbers(2, f"the first and last {what}")
        if not (0 <= last - first < most and first.is_integer() and last.is_integer()):
            raise InputError(f"{self.place}: should give the first and last {what}, in order")
        return np.arange(int(first), int(last) + 1)


def read_at_age(files: Files, name: str) -> AtAge:
    """A file of one quantity. Negative means missing."""
    lines = _Lines(files, name)
    lines.text("the two identifiers")
    years = lines.span("year", limits.YEARS)
    ages = lines.span("age", limits.AGES)
    shape = lines.numbers(1, "the code of its shape")[0]
    if shape == _MATRIX:
        rows = [lines.numbers(ages.size, f"the row for {year}") for year in years]
    elif shape == _ONE_ROW:
        rows = [lines.numbers(ages.size, "the row for all years")]
    elif shape == _ONE_NUMBER:
        rows = [lines.numbers(1, "the value for all years and ages")]
    elif shape == _BY_YEAR:
        rows = [lines.numbers(1, f"the value for {year}") for year in years]
    else:
        raise InputError(f"{lines.place}: the code of its shape should be 1, 2, 3 or 5")
    values = np.broadcast_to(rows, (years.size, ages.size))
    return AtAge(lines.label, years, ages, np.where(values < 0, np.nan, values))


def identifier(files: Files, name: str) -> int:
    """The number by which a file says which quantity it holds."""
    return int(np.nan_to_num(_Lines(files, name).numbers(2, "the two identifiers")[1]))


def read_surveys(files: Files, name: str) -> Iterator[SurveyTable]:
    """Each fleet of a tuning file, per unit of effort. Their declared number is often wrong."""
    lines = _Lines(files, name)
    lines.text("the number of fleets")
    while lines.left:
        fleet = lines.text("the name of a fleet")
        years = lines.span(f"year of {fleet}", limits.YEARS)
        start, end = lines.numbers(4, f"the timing of {fleet}")[2:]
        if not 0 <= start <= end <= 1:
            raise InputError(f"{lines.place}: the start and end should be fractions of a year")
        first, last = lines.numbers(2, f"the first and last age of {fleet}", fewest=1)
        if first < 0:
            last = first
        if not 0 <= last - first < limits.AGES:
            raise InputError(f"{lines.place}: should give the first and last age, in order")
        ages = np.arange(int(first), int(last) + 1)
        rows = np.array(
            [lines.numbers(1 + ages.size, f"{fleet} in {year}", fewest=2) for year in years]
        )
        effort = np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
        values = np.where(rows[:, 1:] < 0, np.nan, rows[:, 1:]) / effort
        yield SurveyTable(fleet, float(start + end) / 2, AtAge(lines.label, years, ages, values))
