"""Writing CSV that Excel, R and pandas all read rightly. Every table that we write comes here.

A file is UTF-8. Excel takes it for that only if it starts with a byte order mark, which some other
programs take for part of the first header. So there is a mark only if a name is not ASCII.
"""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

_BYTE_ORDER_MARK = "\ufeff"
_FORMULA_SIGNS = r"=+\-@\uff1d\uff0b\uff0d\uff20"  # and their full-width forms
#: Where a formula would start. An Excel that splits at semicolons starts a cell after each, and
#: after each line end, whatever the quotes.
_FORMULA = re.compile(rf'^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[{_FORMULA_SIGNS}])')


@lru_cache(maxsize=4096)
def _as_text(name: str) -> str:
    """With an apostrophe before whatever a spreadsheet would take for a formula."""
    return _FORMULA.sub("'", name)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return _as_text(value)
    return "" if isinstance(value, float) and math.isnan(value) else value


def lines(rows: Iterable[Iterable[Any]]) -> str:
    """Numbers have every digit that they need to be read back exactly, and NaN is left blank."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def heading(columns: Sequence[str], names: Iterable[str]) -> str:
    """The start of a file, given all the text that is to come below it."""
    is_ascii = all(text.isascii() for text in (*columns, *names))
    return ("" if is_ascii else _BYTE_ORDER_MARK) + lines([columns])


def to_csv(rows: Iterable[Mapping[str, Any]]) -> str:
    """A whole file, whose columns are the keys of the first row."""
    rows = list(rows)
    columns = list(rows[0]) if rows else []
    body = lines([row[name] for name in columns] for row in rows)
    return heading(columns, [body]) + body
