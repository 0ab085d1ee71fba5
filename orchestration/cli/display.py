"""Printing results to standard output, and warnings to standard error."""

import math
import re
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mse.reporting.formats import amount, number, to_json

if TYPE_CHECKING:
    from mse.comparison.performance import Performance

_FIGURE = re.compile(r"[-<~\u2013]?\d|\u2013$")
_FLAGS = {"fail": " !", "close fail": " !?", "close pass": " ?"}


def _safe(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def say(text: str = "") -> None:
    print(_safe(text))


def warn(messages: Iterable[str], kind: str = "Warning") -> None:
    for message in messages:
        print(f"{kind}: {_safe(message)}", file=sys.stderr)


def json(value: Any) -> None:
    print(to_json(value))


def table(rows: Iterable[Mapping[str, Any]], title: str = "", digits: int = 3) -> None:
    """Headings wrap, but nothing is ever cut short: a wide table runs past the edge instead."""

    def shown(value: Any) -> str:
        if not isinstance(value, float):
            return _safe(str(value))
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e4 else number(value, digits)

    if not (rows := list(rows)):
        return
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, (name, value) in enumerate(rows[0].items()):
        cells = [shown(row.get(name, "")) for row in rows]
        is_text = isinstance(value, str) and not (position and _FIGURE.match(value))
        width = max(map(cell_len, [*cells, *name.split()]))
        grid.add_column(
            Text(_safe(name)),
            justify="left" if is_text else "right",
            width=max(width, min(len(name), 10)),
        )
    for row in rows:
        grid.add_row(*(Text(shown(row.get(name, ""))) for name in rows[0]))
    if title:
        say(title)
    Console(width=10_000, highlight=False).print(grid)
    say()


def performance(
    results: "Performance", *, everything: bool = False, against: str | None = None
) -> None:
    from mse.reporting.study_report import VERDICT_WORDS, leading_statistics

    study, frame = results._study, results.table
    names = list(study.statistics) if everything else leading_statistics(study)
    several = frame.stock.nunique() > 1

    def label(procedure: str) -> str:
        return f"{procedure} *" if study.procedures[procedure].is_reference else procedure

    def cell(row: Any) -> str:
        unit = study.statistics[row.statistic].unit
        if against and row.procedure != against:
            sign = "" if math.isnan(row.difference) else "+" if row.difference >= 0 else "-"
            return ("" if row.distinct else "~") + sign + amount(abs(row.difference), unit)
        return amount(row.value, unit) + _FLAGS.get(row.verdict, "")

    for (scenario, stock), rows in frame.groupby(["scenario", "stock"], sort=False):
        cells = {(row.procedure, row.statistic): cell(row) for row in rows.itertuples()}
        procedures = list(rows.procedure.unique())
        titles = {name: study.statistics[name].title or name for name in names}
        if everything:
            lines = [
                {"statistic": n} | {label(p): cells.get((p, n), "") for p in procedures}
                for n in names
            ]
        else:
            lines = [
                {"procedure": label(p)} | {titles[n]: cells.get((p, n), "") for n in names}
                for p in procedures
            ]
        heading = f"{scenario}: {stock}" if several else scenario
        table(lines, f"{heading} (replicates: {rows.replicates.min():,})")
    if any(each.is_reference for each in study.procedures.values()):
        say("* is told the truth, as a reference.")
    if against:
        say(f"Differences from {against}. ~ cannot be told from none.")
    elif study.standards:
        say("! fails the standard. ? is too close to call.")
    if undominated := "; ".join(results.undominated):
        say(f"Not outdone on {' and '.join(study.spec.trade_off)}: {undominated}.")
    for procedure, verdict in results.verdicts.items():
        say(f"{procedure} {VERDICT_WORDS[verdict]}.")


def matrix(results: "Performance") -> None:
    """Each procedure's worst verdict in each trial."""
    from mse.comparison.table import UNKNOWN, worst
    from mse.measures.definitions import POOLED

    study, judged = results._study, results._verdict_rows
    verdicts = judged.groupby(["scenario", "procedure"]).verdict.agg(worst)
    labels = {
        name: name if scenario.spec.required else f"{name} (not required)"
        for name, scenario in study.scenarios.items()
    }
    if (judged.scenario == POOLED).any():
        labels[POOLED] = POOLED
    absent = "\u2013" if results.complete else UNKNOWN
    rows = [
        {"trial": label}
        | {procedure: verdicts.get((name, procedure), absent) for procedure in study.procedures}
        for name, label in labels.items()
    ]
    say()
    if study.standards:
        table(rows, "The worst verdict on any standard. Close means too close to call.")
