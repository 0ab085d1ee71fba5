"""Results as a notebook shows them: their warnings, and then tables."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from html import escape
from typing import Any

import pandas as pd

_MOST_ROWS = 100


def _table(part: Any) -> str:
    """Of a DataFrame, or of rows or values in a dictionary or a list."""
    if isinstance(part, pd.DataFrame):
        frame = part
    elif not isinstance(part, Mapping):
        frame = pd.DataFrame(part)
    elif all(isinstance(row, Mapping) for row in part.values()):
        frame = pd.DataFrame.from_dict(dict(part), orient="index")
    elif all(isinstance(each, pd.DataFrame | list) for each in part.values()):
        return "".join(_titled(name, each) for name, each in part.items())
    else:
        frame = pd.DataFrame([part])
    with pd.option_context("display.max_colwidth", None):
        return frame.to_html(
            index=not isinstance(frame.index, pd.RangeIndex),
            header=not isinstance(frame.columns, pd.RangeIndex),
            max_rows=_MOST_ROWS,
            show_dimensions="truncate",
            float_format=lambda value: f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}",
            na_rep="\u2013",
            border=0,
        )


def _titled(title: str, part: Any) -> str:
    if not len(part):
        return ""
    return (f"<p><b>{escape(title)}</b></p>" if title else "") + _table(part)


def html(tables: Mapping[str, Any], warnings: Iterable[str] = ()) -> str:
    """Tables by title. All text is escaped, and MathJax is told to leave dollar signs alone."""
    notes = "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in warnings)
    body = "".join(_titled(title, part) for title, part in tables.items())
    return f'<div class="tex2jax_ignore mathjax_ignore">{notes}{body}</div>'


class Tabulated:
    """A notebook shows such a dataclass as a row of its single values, and then its tables."""

    def _repr_html_(self: Any) -> str:
        parts = {each.name: getattr(self, each.name) for each in fields(self)}
        for name, member in vars(type(self)).items():
            if isinstance(member, property):
                parts[name] = getattr(self, name)
        warnings = parts.pop("warnings", ())
        shown = {
            name.replace("_", " "): part
            for name, part in parts.items()
            if part is not None and not name.startswith("_")
        }
        tables = {n: p for n, p in shown.items() if isinstance(p, pd.DataFrame | Mapping | list)}
        single = {name: part for name, part in shown.items() if name not in tables}
        return html({"": single} | tables, warnings)
