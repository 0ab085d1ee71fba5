"""The layout of Report.sso: sections under keywords, each with notes and a table."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from operating_models.common.arrays import Floats, Ints
from operating_models.common.errors import InputError

#: The sections that are read. Some versions add to a keyword, or change its case.
KEYWORDS = {
    "DEFINITIONS": r"DEFINITIONS",
    "PARAMETERS": r"PARAMETERS",
    "DERIVED_QUANTITIES": r"DERIVED_QUANTITIES",
    "RECRUITMENT_DIST_Bmark": r"RECRUITMENT_DIST_Bmark",
    "TIME_SERIES": r"TIME_SERIES",
    "SPAWN_RECRUIT": r"SPAWN_RECRUIT",
    "INDEX_2": r"INDEX_2",
    "LEN_SELEX": r"LEN_SELEX",
    "AGE_SELEX": r"AGE_SELEX",
    "NUMBERS_AT_AGE": r"NUMBERS_AT_AGE",
    "CATCH_AT_AGE": r"CATCH_AT_AGE",
    "Natural_Mortality": r"Natural_Mortality",
    "Natural_Mortality_Bmark": r"Natural_Mortality_Bmark",
    "Biology_at_age_in_endyr": r"Biology_at_age\S*",
    "MEAN_BODY_WT(Begin)": r"MEAN_BODY_WT\([Bb]egin\)\S*",
}
_KEYWORD = re.compile(r"\n *(?:" + "|".join(f"({each})" for each in KEYWORDS.values()) + r")(?=\s)")
_BLANK_LINE = re.compile(r"\n[ \t]*\n")
#: The columns that have had another name, all in lower case.
_RENAMED = {
    "gender": "sex",
    "year": "yr",
    "age": "int_age",
    "yr.s": "time",
    "yr.frac": "time",
    "with_env": "with_regime",
    "adjusted": "bias_adjusted",
}
_MISSING = ("_", "-", "NA")
_MOST_IN_A_SECTION = 50_000_000


@dataclass(frozen=True)
class ReportTable:
    """Rows of words under a header. Columns are named in any case, and as in version 3.30."""

    label: str
    header: list[str]
    rows: list[list[str]]

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.label}: {cause}")

    def has(self, column: str) -> bool:
        return column.lower() in self.header

    def position(self, column: str) -> int:
        if not self.has(column):
            self.refuse(f"has no column {column}")
        return self.header.index(column.lower())

    def words(self, column: str) -> list[str]:
        position = self.position(column)
        for row in self.rows:
            if len(row) <= position:
                self.refuse(f"the row '{_start(row)}' ends before the column {column}")
        return [row[position] for row in self.rows]

    def where(self, column: str, *words: str) -> "ReportTable":
        """The rows that have one of these words in a column."""
        pairs = zip(self.rows, self.words(column), strict=True)
        return ReportTable(self.label, self.header, [row for row, word in pairs if word in words])

    def numbers(self, column: str, *, complete: bool = True) -> Floats:
        """A column. Unless it must be complete, what is missing is NaN."""
        numbers = np.empty(len(self.rows))
        for i, word in enumerate(self.words(column)):
            numbers[i] = number(word)
            if np.isnan(numbers[i]) and (complete or word not in _MISSING):
                self.refuse(f"the row '{_start(self.rows[i])}' has '{word}' for {column}")
        return numbers

    def integers(self, column: str) -> Ints:
        numbers = self.numbers(column)
        for i in np.flatnonzero((numbers % 1 != 0) | (np.abs(numbers) > 1e9))[:1]:
            self.refuse(f"the row '{_start(self.rows[i])}' should have a whole number for {column}")
        return numbers.astype(np.int64)

    def at_age(self) -> Floats:
        """The columns from age 0 to the last, as (row, age). None may be negative."""
        first = self.position("0")
        for row in self.rows:
            if len(row) != len(self.header):
                self.refuse(f"the row '{_start(row)}' should have {len(self.header)} columns")
        values = np.array([[number(word) for word in row[first:]] for row in self.rows])
        values = values.reshape(len(self.rows), len(self.header) - first)
        for row, age in np.argwhere(~(values >= 0))[:1]:
            word = self.rows[row][first + age]
            self.refuse(f"the row '{_start(self.rows[row])}' has '{word}' at age {age}")
        return values


class Report:
    """The sections of a report, each as the lines from its keyword to the next blank line."""

    def __init__(self, text: str, label: str) -> None:
        self.label = label
        self.version = version(text, label)
        self.sections: dict[str, list[str]] = {}
        for match in _KEYWORD.finditer(text):
            assert match.lastindex
            name = list(KEYWORDS)[match.lastindex - 1]
            if name in self.sections:
                continue
            end = _BLANK_LINE.search(text, match.end())
            if end is None:
                raise InputError(f"{label}: is truncated: it ends within the section {name}")
            if end.start() - match.start() > _MOST_IN_A_SECTION:
                raise InputError(
                    f"{label}: {name}: is larger than the limit of {_MOST_IN_A_SECTION // 10**6} MB"
                )
            self.sections[name] = text[match.start() + 1 : end.start()].split("\n")

    def lines(self, section: str) -> list[str]:
        if section not in self.sections:
            raise InputError(
                f"{self.label}: has no section {section}. Either it is truncated, or the run "
                "needs detailed output, which is 1 for that setting in starter.ss"
            )
        return self.sections[section]

    def find_table(self, section: str, *columns: str) -> ReportTable | None:
        """The section's first table with these columns. A comment ends it."""
        lines = self.sections.get(section, [])
        for i, line in enumerate(lines):
            header = [_RENAMED.get(word, word) for word in line.lower().split()]
            if all(column.lower() in header for column in columns):
                return ReportTable(f"{self.label}: {section}", header, _rows(lines[i + 1 :]))
        return None

    def table(self, section: str, *columns: str) -> ReportTable:
        self.lines(section)
        table = self.find_table(section, *columns)
        if table is None:
            raise InputError(
                f"{self.label}: {section}: has no table with the columns {', '.join(columns)}"
            )
        return table

    def setting(self, name: str) -> list[str]:
        """The words after a name in DEFINITIONS, or none if it is not there."""
        for line in self.lines("DEFINITIONS"):
            first, *rest = line.split() or [""]
            if re.split(r"[:(]", first)[0].lower() == name.lower():
                return rest
        return []

    def values(self, section: str) -> dict[str, float]:
        """The values in PARAMETERS or DERIVED_QUANTITIES, by their `plain` labels."""
        table = self.table(section, "Label", "Value")
        label = table.position("Label")
        value = table.position("Value")
        return {plain(row[label]): number(row[value]) for row in table.rows if len(row) > value}


def version(text: str, label: str) -> str:
    """The version of Stock Synthesis that wrote a report, which must be one that is understood."""
    found = re.search(r"(?:#|SS-)V(\d\.\d\d)[\w.]*", text[:500])
    if not found:
        raise InputError(f"{label}: does not begin with a version of Stock Synthesis, as #V3.30")
    if found[1] not in ("3.24", "3.30"):
        raise InputError(f"{label}: is from Stock Synthesis {found[1]}. Use 3.24 or 3.30")
    return found[0].partition("V")[2]


def plain(label: str) -> str:
    """The label of a parameter or derived quantity, in lower case and as version 3.30 has it."""
    return label.lower().replace("spb_", "ssb_").replace("totyield_", "dead_catch_")


def number(word: str) -> float:
    """The finite number that a word spells, or else NaN."""
    try:
        value = float(word)
    except ValueError:
        return np.nan
    return value if abs(value) < np.inf else np.nan


def _rows(lines: Iterable[str]) -> list[list[str]]:
    rows = []
    for line in lines:
        if line.lstrip().startswith("#"):
            break
        rows.append(line.split())
    return rows


def _start(row: Sequence[str]) -> str:
    return " ".join(row[:9])
