"""Keeping out of the catch and the indices those columns that only resemble them.

A column that is plainly something else is left out, and one in doubt is taken, each with a notice.
It is an error if its name is one that no fleet or index would have, or if the values show that
something would be counted twice.
"""

from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from assessment.data import headers
from assessment.data.layout import STOCK_LABELS
from assessment.data.tables import Table, plain
from operating_models.common.arrays import Floats
from operating_models.common.errors import InputError

#: How far a total may be from the sum of its parts, for their having been rounded.
_ROUNDING = 0.02
#: Two catches that are usually within this factor of each other may be one and the same.
_ALIKE = 2.0
_COMPASS = frozenset({"ne", "nw", "sw", "s"})


def _those(key: str) -> str:
    """The columns that a user names to settle a doubt, and how."""
    action = "add up" if key == "catch" else "use"
    return f'those to {action} with {key} = ["..."]'


class UnclearColumns(InputError):
    """The user must say which columns the key `catch` or `indices` lists."""

    def __init__(self, label: str, cause: str, key: str) -> None:
        super().__init__(label, cause, key)
        self.label = label
        self.cause = cause
        self.key = key

    def __str__(self) -> str:
        return f"{self.label}: {self.cause}. Name {_those(self.key)}"


class Suspicion(NamedTuple):
    """What a column seems to hold, and whether that is beyond doubt."""

    holds: str
    certain: bool


class Screen:
    """Judges the columns of one table, as candidates for what the key `catch` or `indices` lists.

    Attributes:
        notices: Why each column was left out.
    """

    def __init__(self, table: Table, key: Literal["catch", "indices"]) -> None:
        self.table = table
        self.key = key
        self.words = {i: headers.words(table.headers[i]) for i in table.matching(bool)}
        self.notices: list[str] = []
        self._values: dict[int, Floats] = {}

    def values(self, column: int) -> Floats:
        """The numbers of a column. A faulty cell is NaN here, and an error if it is ever used."""
        if column not in self._values:
            values = self._values[column] = np.full(len(self.table.rows), np.nan)
            for i, row in enumerate(self.table.rows):
                with suppress(InputError):
                    values[i] = self.table.number(row, column)
        return self._values[column]

    def has_amounts(self, column: int) -> bool:
        return bool((self.values(column) > 0).any())

    def says(self, column: int, words: frozenset[str]) -> bool:
        return not words.isdisjoint(self.words[column])

    def names(self, columns: Collection[int]) -> str:
        return ", ".join(self.table.headers[i] for i in columns)

    def doubt(self, cause: str) -> UnclearColumns:
        return UnclearColumns(self.table.label, cause, self.key)

    def question(self, cause: str) -> None:
        """Give notice of a reading that may be wrong, and of how to settle it."""
        self.notices.append(f"{cause}. To be sure, name {_those(self.key)}.")

    @property
    def _role(self) -> str:
        return "catch" if self.key == "catch" else "an index"

    def passed(self, columns: list[int]) -> list[int]:
        """The columns that are not plainly something else."""
        kept = []
        for column in columns:
            header = self.table.headers[column]
            suspicion = self.suspicion(column)
            if suspicion and suspicion.certain:
                self.notices.append(
                    f"'{header}' is not taken as {self._role}: it looks like {suspicion.holds}."
                )
            else:
                kept.append(column)
        return kept

    def lone(self, columns: list[int]) -> list[int]:
        """The one candidate, if its other words may be only its unit, as in `catch_yr`."""
        if len(columns) != 1 or self._by_values(columns[0]) or self._by_role(columns[0]):
            return []
        is_named = self.says(columns[0], headers.CATCH | headers.RATE | headers.INDEX)
        is_per = set(self._marks(columns[0]).values()) <= headers.PER
        return columns if is_named and is_per and self.has_amounts(columns[0]) else []

    def _names_something_else(self, column: int) -> bool:
        """Whether no fleet or index would have such a name, as with 'EU quota' or 'Days at sea'."""
        words = self.words[column]
        if self.says(column, headers.TELLING["the environment"]):
            return True
        if self.says(column, headers.CATCH | headers.RATE | headers.INDEX):
            is_unit = set(self._marks(column).values()) <= headers.PER
            return not is_unit and any(words[-1] in kind for kind in headers.TELLING.values())
        if self.says(column, headers.HINTING["effort"]):
            return self.says(column, headers.COUNTING) and headers.GENERIC.issuperset(
                set(words) - headers.HINTING["effort"]
            )
        is_last = any(words[-1:] and words[-1] in kind for kind in headers.TELLING.values())
        return (is_last and "non" not in words) or (
            self.key == "catch" and words == ["recruitment"]
        )

    def question_each(self, columns: list[int]) -> None:
        """Give notice of those in doubt among the columns that are taken."""
        for column in columns:
            if suspicion := self.suspicion(column):
                header = self.table.headers[column]
                if self._names_something_else(column):
                    raise self.doubt(
                        f"column '{header}' could be {self._role}, or {suspicion.holds}"
                    )
                self.question(
                    f"'{header}' is taken as {self._role}, but could be {suspicion.holds}"
                )

    def suspicion(self, column: int) -> Suspicion | None:
        if plain(self.table.headers[column]) in STOCK_LABELS:
            return Suspicion("a label", True)
        found = [self._by_values(column), self._by_name(column), self._by_role(column)]
        return max(filter(None, found), key=lambda each: each.certain, default=None)

    def _by_values(self, column: int) -> Suspicion | None:
        values = self.values(column)
        years = np.array([self.table.year_of(row) for row in self.table.rows])
        gaps = (values - years)[values > 0]
        if gaps.size > 3 and (np.abs(gaps) < 2).all() and np.ptp(values[values > 0]) > 2:
            return Suspicion("a time", True)
        amounts = values[values > 0]
        is_fixed_share = amounts.size > 4 and np.ptp(amounts) == 0 and amounts[0] < 1
        if (
            self.key == "indices"
            and is_fixed_share
            and not self.says(column, headers.RATE | headers.INDEX)
        ):
            return Suspicion("a timing or an error, since it never changes", True)
        if values.size > 4 and values[0] <= 1 and (np.diff(values) == 1).all():
            is_plain = plain(self.table.headers[column]) in ("index", "x", "no", "nr", "row")
            return Suspicion("the number of the row", True) if is_plain else None
        return None

    def _marks(self, column: int) -> dict[str, str]:
        """Each word of a header that points to something else, and to what."""
        words = self.words[column]
        kinds = [*headers.TELLING.items(), *headers.HINTING.items()]
        marks = {word: holds for holds, kind in kinds for word in words if word in kind}
        for holds, kind in headers.ENDING.items():
            if words and words[-1] in kind:
                marks[words[-1]] = holds
        if self.key == "catch":
            marks.pop("lb", None)
        if self.says(column, headers.RATE) and self.says(column, headers.UNIT | {"100", "1000"}):
            per = headers.HINTING["effort"] | {"day", "n"}  # as in cpue_kg_day
            marks = {word: holds for word, holds in marks.items() if word not in per}
        if "ll" in words and any("ul" in other for other in self.words.values()):  # not longline
            marks["ll"] = "an error or a bound"
        if any(self.says(other, _COMPASS) for other in self.words):
            marks = {word: holds for word, holds in marks.items() if word not in ("se", "n")}
        return marks

    def _qualifies_another(self, column: int, marks: Collection[str]) -> bool:
        """Whether a header is that of another column, with only such words added."""
        ours = Counter(self.words[column])
        shorter = (theirs for theirs in map(Counter, self.words.values()) if theirs < ours)
        return any(theirs and set(ours - theirs) <= set(marks) for theirs in shorter)

    def _by_name(self, column: int) -> Suspicion | None:
        if not (marks := self._marks(column)):
            return None
        holds = next(iter(marks.values()))
        is_telling = any(self.says(column, kind) for kind in headers.TELLING.values())
        rest = [word for word in self.words[column] if word not in marks]
        own = {word for word in rest if word not in headers.GENERIC and not word.isdigit()}
        others = [self.words[i] for i in self.words if not self._marks(i)]
        if self._qualifies_another(column, marks):
            return Suspicion(holds, True)
        if is_telling and not own and holds != headers.MODELLED:
            return Suspicion(holds, True)
        if not own:  # Among catches, a bare 'SE' or 'Upper' may be a country or part of a river.
            is_bare = all(word.isdigit() for word in rest)
            return Suspicion(holds, self.key == "indices" and is_bare and bool(others))
        if is_telling or any(own <= set(other) for other in others):
            return Suspicion(holds, False)
        return None

    def _by_role(self, column: int) -> Suspicion | None:
        """An index among the catches, a catch among the indices, or a part of the stock."""
        words = self.words[column]
        is_rate = self.says(column, headers.RATE)
        is_removal = self.says(column, headers.CATCH | headers.UNLANDED - {"recreational"})
        if self.says(column, headers.YOUNG):
            return Suspicion("a measure of some ages only", False)
        if self.key == "catch":
            if is_rate or self.says(column, headers.INDEX):
                return Suspicion("a measure of abundance", is_rate)
            if "value" in words and len(self.words) > 1:
                return Suspicion("money", False)
            if "ratio" in words or (words[:1] in (["mean"], ["average"]) and len(self.words) > 1):
                return Suspicion("a mean or a ratio", False)
        elif words == ["std"] and len(self.words) > 1:
            return Suspicion("an error or a bound", False)
        elif is_removal and not is_rate:
            return Suspicion("a catch", not self.says(column, headers.INDEX))
        return None

    def is_total(self, column: int) -> bool:
        """Whether a header says 'total' or the like, and of nothing in particular."""
        return self.says(column, headers.TOTAL) and headers.GENERIC.issuperset(self.words[column])

    def adds_up(self, total: int, parts: Collection[int]) -> bool:
        """Whether one column is the sum of some others in every year."""
        added = np.nansum([self.values(part) for part in parts], axis=0)
        return bool(np.allclose(added, np.nan_to_num(self.values(total)), _ROUNDING, 0))

    def refuse_repeats(self, columns: list[int]) -> None:
        """Refuse a total beside its parts, or two estimates of one catch."""
        filled = [column for column in columns if self.has_amounts(column)]
        for at, column in enumerate(filled):
            others = filled[:at] + filled[at + 1 :]
            runs = [filled[start:at] for start in range(at)]
            runs += [filled[at + 1 : stop + 1] for stop in range(at + 1, len(filled))]
            varies = np.unique(np.nan_to_num(self.values(column))).size > 2
            for parts in [others, *runs]:
                if len(parts) > 1 and varies and self.adds_up(column, parts):
                    raise self.doubt(
                        f"column '{self.names([column])}' is the sum of {self.names(parts)}"
                    )
            is_summary = headers.TOTAL.union(("mean", "average")).issuperset(self.words[column])
            if is_summary and len(others) > 1:
                if self.key == "catch":
                    raise self.doubt(f"column '{self.names([column])}' may sum up the others")
                self.question(f"'{self.names([column])}' is taken, but may sum up the others")
        for pair in combinations(filled, 2):
            first, second = ([w for w in self.words[i] if w not in headers.VERSION] for i in pair)
            differ = self.words[pair[0]] != self.words[pair[1]]
            both = self.values(pair[0]) * self.values(pair[1]) > 0
            if first == second and differ and both.sum() > 1:
                gap = np.median(
                    np.abs(np.log(self.values(pair[0])[both] / self.values(pair[1])[both]))
                )
                if self.key == "catch" and gap < np.log(_ALIKE):
                    raise self.doubt(
                        f"columns {self.names(pair)} may be two estimates of one series"
                    )
                self.question(
                    f"{self.names(pair)} are both taken, but may be two estimates of one series"
                )
