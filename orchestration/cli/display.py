"""Printing results to standard output, and warnings to standard error."""

import math
import re
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from mse.reporting.formats import amount, number, to_json

if TYPE_CHECKING:
    from mse.comparison.performance import Performance
    from mse.reporting.study.views import View

_FIGURE = re.compile(r"[-<~\u2013]?\d|\u2013$")
_FLAGS = {"fail": " !", "close fail": " !?", "close pass": " ?"}
_SHORT_LINE = 13
_WRAPPED_LINE = 11


def _safe(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def say(text: str = "") -> None:
    print(_safe(text))


def warn(messages: Iterable[str], kind: str = "Warning") -> None:
    for message in messages:
        print(f"{kind}: {_safe(message)}", file=sys.stderr)


def json(value: Any) -> None:
    print(to_json(value))


class _Column(NamedTuple):
    heading: str
    cells: Sequence[str]
    is_text: bool = False

    @property
    def width(self) -> int:
        """Headings wrap, but nothing is ever cut short."""
        lines = [cell_len(line) for line in self.heading.split("\n")]
        lines = [length if length <= _SHORT_LINE else _WRAPPED_LINE for length in lines]
        return max(*lines, *map(cell_len, [*self.cells, *self.heading.split()]))


def _print(columns: Sequence[_Column]) -> None:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in columns:
        justify: JustifyMethod = "left" if column.is_text else "right"
        grid.add_column(Text(_safe(column.heading)), justify=justify, width=column.width)
    for row in zip(*(column.cells for column in columns), strict=True):
        grid.add_row(*(Text(_safe(cell)) for cell in row))
    Console(width=10_000, highlight=False).print(grid)
    say()


def _print_to_fit(names: _Column, columns: Iterable[_Column]) -> None:
    """Columns that would pass the terminal's edge go on below, beside the same names."""
    room = shutil.get_terminal_size(fallback=(120, 24)).columns
    part = [names]
    for column in columns:
        if len(part) > 1 and sum(each.width + 2 for each in part) + column.width > room:
            _print(part)
            part = [names]
        part.append(column)
    _print(part)


def spaced(rows: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """With their keys written as words, for headings."""
    return [{str(key).replace("_", " "): value for key, value in row.items()} for row in rows]


def table(rows: Iterable[Mapping[str, Any]], title: str = "", digits: int = 3) -> None:
    def shown(value: Any) -> str:
        if not isinstance(value, float):
            return _safe(str(value))
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e4 else number(value, digits)

    if not (rows := list(rows)):
        return
    if title:
        say(title)
    columns = []
    for position, (name, value) in enumerate(rows[0].items()):
        is_text = isinstance(value, str) and not (position and _FIGURE.match(value))
        columns.append(_Column(name, [shown(row.get(name, "")) for row in rows], is_text))
    _print(columns)


def _results(view: "View", names: Sequence[str], against: str | None, *, everything: bool) -> None:
    """A row for each procedure or, when showing everything, for each statistic."""
    from mse.reporting.study.headings import figure

    study = view.study
    procedures = list(dict.fromkeys(procedure for procedure, _ in view.results))
    labels = {p: f"{p} *" if study.procedures[p].is_reference else p for p in procedures}

    def cell(procedure: str, name: str) -> str:
        if not (row := view.results.get((procedure, name))):
            return ""
        statistic = study.statistics[name]
        if against and procedure != against:
            gap = amount(abs(row.difference), statistic.unit)
            if math.isnan(row.difference):
                return gap
            return ("" if row.distinct else "~") + ("+" if row.difference >= 0 else "-") + gap
        flag = _FLAGS.get(row.verdict, "") if view.judges(name) else ""
        return figure(statistic, row.value) + flag

    def heading(name: str) -> list[str]:
        title, detail, bound = view.heading(name)
        parts = name if everything else title, detail and f"({detail})", bound
        return [part for part in parts if part]

    if everything:
        first = _Column("statistic", [" ".join(heading(name)) for name in names], is_text=True)
        rest = [_Column(labels[p], [cell(p, name) for name in names]) for p in procedures]
    else:
        first = _Column("procedure", list(labels.values()), is_text=True)
        rest = [_Column("\n".join(heading(n)), [cell(p, n) for p in procedures]) for n in names]
    _print_to_fit(first, rest)


def _verdicts(results: "Performance") -> None:
    """Each procedure's, with the standards that stand in the way of a clear pass."""
    from mse.comparison.table import PASS
    from mse.reporting.study import decision
    from mse.reporting.study.headings import heading

    for procedure, standards in decision.judgements(results).items():
        if procedure not in results.verdicts:
            continue
        say(f"{procedure} {decision.VERDICT_WORDS[results.verdicts[procedure]]}.")
        for name, (verdict, value, text, place) in standards.items():
            if verdict not in (PASS, ""):
                title, _, bound = heading(results._study, name)
                where = f" (worst: {place})" if place else ""
                result = "no result" if math.isnan(value) else text + _FLAGS.get(verdict, "")
                say(f"  {title}, {bound}: {result}{where}")


def performance(
    results: "Performance", *, everything: bool = False, against: str | None = None
) -> None:
    """The pooled results and the verdicts come last, so that they stay on the screen."""
    from mse.measures.definitions import POOLED
    from mse.reporting.study import decision
    from mse.reporting.study.headings import columns
    from mse.reporting.study.views import views

    study = results._study
    several = results.table.stock.nunique() > 1
    names = list(study.statistics) if everything else columns(results)
    for view in sorted(views(results).values(), key=lambda view: view.scenario == POOLED):
        title = f"{view.scenario}: {view.stock}" if several else view.scenario
        say(f"{title} (replicates: {min(row.replicates for row in view.results.values()):,})")
        _results(view, names, against, everything=everything)
    if any(each.is_reference for each in study.procedures.values()):
        say("* is told the truth, as a reference.")
    if against:
        say(f"Differences from {against}. ~ cannot be told from none.")
    elif study.standards:
        say("! fails the standard. ? is too close to call.")
    if not_outdone := decision.not_outdone(results):
        say(not_outdone)
    if results.verdicts:
        say()
        _verdicts(results)


def matrix(results: "Performance") -> None:
    """Each procedure's worst verdict in each trial."""
    from mse.reporting.study.tables import verdict_matrix

    study = results._study
    say()
    if study.standards:
        cells = verdict_matrix(results).cells
        optional = study.scenarios.keys() - study.required
        names = [f"{name} (not required)" if name in optional else name for name in cells]
        columns = (
            _Column(procedure, [row[procedure].text for row in cells.values()], is_text=True)
            for procedure in study.procedures
        )
        say("The worst verdict on any standard. Close means too close to call.")
        _print_to_fit(_Column("trial", names, is_text=True), columns)
