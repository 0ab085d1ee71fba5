"""Reading years and numbers as people write them."""

import re
from typing import Literal, TypeAlias

from assessment.data.cells import Cell

Mark: TypeAlias = Literal[".", ","]

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "-", "--", "\u2013", "\u2014", "."}
_GAPS = "[ '\u2019\u00a0\u2009\u202f]"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+|[1-9]\d{{0,2}}(?:{_GAPS}\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS: dict[Mark, re.Pattern[str]] = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
#: Such as 1998, 1998.0 or 1,998. Three zeros after a mark could be thousands, so are not decimals.
_YEAR = re.compile(
    rf"(\d{{1,4}})(?:[.,]0{{1,2}}|[.,]0{{4,}})?|([12](?:[.,]|{_GAPS})\d{{3}})", re.ASCII
)


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def readings(cell: Cell) -> dict[Mark, float]:
    """What the cell says under each decimal mark that makes it a number."""
    if isinstance(cell, float):
        return dict.fromkeys(_PATTERNS, cell)
    text = cell.replace("\u2212", "-")
    return {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(mark, "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def year(cell: Cell) -> int | None:
    """The year, or the first year of a season such as 1998/99."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and 0 <= cell < 10_000 else None
    if season := re.fullmatch(r"(\d{4}) ?[/\-\u2013] ?(\d\d|\d{4})", cell, re.ASCII):
        first = int(season[1])
        return first if str(first + 1).endswith(season[2]) else None
    if plain := _YEAR.fullmatch(cell):
        return int(re.sub(r"\D", "", plain[1] or plain[2]))
    exact = readings(cell).get(".") if re.match(r"\d{4}\.|\d\.\d+[eE]", cell) else None
    return None if exact is None else year(exact)
