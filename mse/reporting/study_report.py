"""The report on a study: one page that works offline, for the people who choose a rule."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from mse.comparison import table as tabling
from mse.comparison.performance import Performance
from mse.files.spreadsheets import to_csv
from mse.measures.definitions import HEADLINE, IWC, IWC_HEADLINE, POOLED
from mse.reporting import study_charts
from mse.reporting.charts import PALETTE
from mse.reporting.formats import amount, render, to_json
from mse.reporting.study_charts import FIGURES, View
from mse.results.store import OUTPUTS, Store
from mse.study import imports
from mse.study.study import Study

VERDICT_WORDS = {
    tabling.PASS: "meets the standards",
    tabling.CLOSE_PASS: "meets them, but too close to call",
    tabling.CLOSE_FAIL: "misses one, but too close to call",
    tabling.UNKNOWN: "cannot be judged yet",
    tabling.FAIL: "is rejected",
}


def leading_statistics(study: Study) -> list[str]:
    """Those that a first look should show: the usual few or the IWC's, and the study's own."""
    usual = IWC_HEADLINE if "Pf" in study.statistics else HEADLINE
    own = [*study.spec.statistics, *study.spec.standards]
    return list(dict.fromkeys([*usual, *own]))


def _cells(view: View, names: Sequence[str]) -> dict[str, list[dict[str, Any] | None]]:
    """For each procedure, its result on each statistic, shaded from worst (0) to best (1)."""
    results = {(row["procedure"], row["statistic"]): row for row in view.rows.to_dict("records")}
    cells: dict[str, list[dict[str, Any] | None]] = {name: [] for name in view.study.procedures}
    for name in names:
        statistic = view.study.statistics[name]
        column = {p: results.get((p, name)) for p in cells}
        merits = {p: tabling.merit(statistic, row["value"]) for p, row in column.items() if row}
        finite = [merit for merit in merits.values() if np.isfinite(merit)] or [0.0]
        spread = max(finite) - min(finite)
        for procedure, row in column.items():
            if row:
                shaded = statistic.direction and spread > 1e-9 and np.isfinite(merits[procedure])
                row["shade"] = (merits[procedure] - min(finite)) / spread if shaded else 0
                row["tied"] = shaded and row["against"] != procedure and not row["distinct"]
                row["unit"] = statistic.unit
            cells[procedure].append(row)
    return cells


def _quoted(name: str) -> str:
    return f"\u201c{name}\u201d"


def _trade_off_in_words(view: View, candidates: list[str]) -> str:
    study, (first, second) = view.study, view.study.spec.trade_off[:2]
    results = {
        (row.procedure, row.statistic): row for row in view.rows.dropna(subset="value").itertuples()
    }
    candidates = [p for p in candidates if (p, first) in results and (p, second) in results]
    if len(candidates) < 2:
        return ""

    def best(name: str) -> str:
        statistic = study.statistics[name]
        return max(candidates, key=lambda p: tabling.merit(statistic, results[p, name].value))

    def word(name: str) -> str:
        return (study.statistics[name].title or name).lower()

    def figure(procedure: str, name: str) -> str:
        unit = study.statistics[name].unit
        text = amount(results[procedure, name].value, unit)
        return f"{text} {view.unit}" if unit == "catch" and view.unit else text

    a, b = best(first), best(second)
    if a == b:
        return (
            f"{_quoted(a)} does best on both {word(first)} ({figure(a, first)}) and {word(second)} "
            f"({figure(a, second)})."
        )
    return (
        f"{_quoted(a)} does best on {word(first)}, with {figure(a, first)} against "
        f"{figure(b, first)} for {_quoted(b)}. The price is its {word(second)}: "
        f"{figure(a, second)}, where {_quoted(b)} has the best, {figure(b, second)}."
    )


def _opening(views: list[View], performance: Performance) -> Iterator[str]:
    study, verdicts = views[0].study, performance.verdicts
    real = [
        name
        for name, each in study.procedures.items()
        if not each.is_reference and each.rule.type != "no_fishing"
    ]
    accepted = [name for name in real if verdicts.get(name) in tabling.MET]
    candidates, among = real, ""
    if len(accepted) > 1:
        candidates, among = accepted, "Among those that meet the standards, "
    elif verdicts and real and performance.complete:
        which = f"only {_quoted(accepted[0])}" if accepted else "none"
        yield f"Of the procedures that a fishery could use, {which} meets the standards."
        among = "Leaving the standards aside, "
    overall = [view for view in views if view.scenario == views[0].scenario]
    for view in overall:
        if words := _trade_off_in_words(view, candidates):
            yield f"For {view.stock}: {among}{words}" if len(overall) > 1 else among + words


def _matrix(study: Study, performance: Performance) -> list[dict[str, Any]]:
    """For each scenario, each procedure's worst verdict or, with no standards, its worst stock."""
    name = study.spec.trade_off[1]
    table, statistic = performance.table, study.statistics[name]
    table = performance._verdict_rows if study.standards else table[table.statistic == name]
    groups: dict[tuple[str, str], list[Any]] = {}
    for row in table.itertuples():
        groups.setdefault((row.scenario, row.procedure), []).append(row)

    def cell(rows: list[Any]) -> dict[str, str]:
        if not study.standards:
            values = (row.value for row in rows)
            worst = min(values, key=lambda value: tabling.merit(statistic, value), default=np.nan)
            return {"verdict": "", "text": amount(worst, statistic.unit), "detail": ""}
        if not rows and performance.complete:
            return {"verdict": "", "text": "\u2013", "detail": ""}
        verdict = tabling.worst(row.verdict for row in rows)
        detail = "; ".join(
            f"{row.stock}, {row.statistic}: {row.value:.3g} ({row.verdict})" for row in rows
        )
        return {"verdict": verdict.replace(" ", "-"), "text": verdict, "detail": detail}

    headings = {s: (each.spec.required, each.spec.weight) for s, each in study.scenarios.items()}
    if study.standards and (table.scenario == POOLED).any():
        headings[POOLED] = True, sum(weight for _, weight in headings.values())
    return [
        {
            "name": scenario,
            "required": required,
            "weight": weight,
            "cells": [cell(groups.get((scenario, p), [])) for p in study.procedures],
        }
        for scenario, (required, weight) in headings.items()
    ]


def _page(view: View, leading: list[str], others: list[str]) -> dict[str, Any]:
    drivers = view.performance.drivers
    drivers = drivers[(drivers.scenario == view.scenario) & (drivers.stock == view.stock)]
    clear = drivers[drivers.correlation.abs() > 3 * drivers.error]
    ranked = clear.sort_values("correlation", key=abs, ascending=False)
    strongest = ranked.groupby(["procedure", "statistic"]).head(3)
    return {
        "scenario": view.scenario,
        "stock": view.stock,
        "tables": [(names, _cells(view, names)) for names in (leading, others)],
        "figures": {name: draw(view) for name, draw in FIGURES.items()},
        "drivers": {
            key: [(row.parameter, row.correlation) for row in rows.itertuples()]
            for key, rows in strongest.groupby(["procedure", "statistic"])
        },
    }


def write_outputs(store: Store, performance: Performance, notes: Sequence[str] = ()) -> None:
    """Write `performance.csv` and `report.html` beside the store."""
    study, views = store.study, list(study_charts.views(store, performance))
    leading, robustness = leading_statistics(study), performance.robustness
    others = [name for name in study.statistics if name not in leading]
    opening, title = list(_opening(views, performance)), views[0].title
    scenarios = list(dict.fromkeys(view.scenario for view in views))

    def pages() -> Iterator[dict[str, Any]]:
        while views:  # each holds its trajectories, so it is let go once drawn
            yield _page(views.pop(0), leading, others)

    page = render(
        "study.html",
        study=study,
        performance=performance,
        notes=notes,
        opening=opening,
        verdict_words=VERDICT_WORDS,
        colours={name: PALETTE[i % len(PALETTE)] for i, name in enumerate(study.procedures)},
        titles={name: title(name) for name in study.statistics},
        scenarios=scenarios,
        stocks=store.labels["stock"],
        pages=pages(),
        shown=study_charts.shown(store),
        matrix=_matrix(study, performance),
        robustness=robustness[robustness.statistic.isin(study.spec.trade_off)].to_dict("records"),
        imports=imports.checks(study.scenarios),
        iwc=bool(IWC.keys() & study.statistics.keys()),
        versions=store.attributes["versions"],
        files=list(store.attributes["files"]),
        source=to_json(store.attributes["study"]),
        written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
    )
    rows = performance.table.assign(complete=performance.complete).to_dict("records")
    store.location.write(OUTPUTS[0], to_csv(rows))
    store.location.write(OUTPUTS[1], page)
