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
    from mse.statistics.performance import Performance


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
        if isinstance(value, float):
            return (
                f"{value:.0f}"
                if math.isfinite(value) and value.is_integer() and abs(value) < 1e4
                else number(value, digits)
            )
        return _safe(str(value))

    if not (rows := list(rows)):
        return
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, (name, value) in enumerate(rows[0].items()):
        cells = [shown(row.get(name, "")) for row in rows]
        is_text = isinstance(value, str) and not (
            position and re.search(r"^[-<~\u2013]?\d|^\u2013$", value)
        )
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
        return procedure + " *" * study.procedures[procedure].uses_truth

    def cell(row: Any) -> str:
        unit = study.statistics[row.statistic].unit
        if against and row.procedure != against:
            sign = "" if math.isnan(row.difference) else "+" if row.difference >= 0 else "-"
            return "~" * (not row.distinct) + sign + amount(abs(row.difference), unit)
        return amount(row.value, unit) + {
            "fail": " !",
            "close fail": " !?",
            "close pass": " ?",
        }.get(row.verdict, "")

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
        table(lines, f"{scenario}{f': {stock}' * several} (replicates: {rows.replicates.min():,})")
    keys = {
        "* is told the truth, as a reference.": any(
            each.uses_truth for each in study.procedures.values()
        ),
        f"Differences from {against}. ~ cannot be told from none.": against,
        "! fails the standard. ? is too close to call.": study.standards and not against,
        (
            f"Not outdone on {' and '.join(study.spec.trade_off)}: "
            f"{'; '.join(results.undominated)}."
        ): results.undominated,
    }
    for text in (text for text, applies in keys.items() if applies):
        say(text)
    for procedure, verdict in results.verdicts.items():
        say(f"{procedure} {VERDICT_WORDS[verdict]}.")


def matrix(results: "Performance") -> None:
    """Each procedure's worst verdict in each trial."""
    from mse.statistics.table import UNKNOWN, VERDICTS

    study, judged = results._study, results.table[results.table.verdict != ""]
    worst = judged.groupby(["scenario", "procedure"]).verdict.agg(
        lambda v: min(v, key=VERDICTS.index)
    )
    rows = [
        {"trial": name + " (not required)" * (not scenario.spec.required)}
        | {procedure: worst.get((name, procedure), UNKNOWN) for procedure in study.procedures}
        for name, scenario in study.scenarios.items()
    ]
    say()
    table(
        rows if study.standards else [],
        "The worst verdict on any standard. Close means too close to call.",
    )
