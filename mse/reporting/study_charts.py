"""The charts of a study. Each function gives the panels of one figure."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from mse.comparison.performance import Performance
from mse.files.user_code import UserSpec
from mse.measures.definitions import IWC, POOLED, iwc_name
from mse.measures.trajectories import is_lost, relative_estimates
from mse.reporting import sweeps
from mse.reporting.charts import (
    GREY,
    INK,
    PALETTE,
    Band,
    Chart,
    Dots,
    Line,
    Mark,
    fan,
    kobe_quadrants,
    span,
    with_unit,
)
from mse.results.store import Cell, Store
from mse.results.variables import VARIABLES
from mse.rules.fish_down import FishDown
from mse.rules.situation import Estimate, Situation
from operating_models.common.arrays import Floats, ratio
from operating_models.observation.data import Observations


def shown(store: Store) -> int:
    """How many of the first replicates trajectories are drawn from. Statistics use them all.

    A view holds those of every procedure at once, so with many procedures it takes fewer of each.
    """
    wanted = min(max(10_000 // len(store.study.procedures), 100), 500)
    return store.rows(store.first_batches(wanted)[-1]).stop


class View:
    """One stock in one scenario, or pooled over them."""

    def __init__(self, store: Store, performance: Performance, scenario: str, stock: str) -> None:
        self.store, self.study, self.performance = store, store.study, performance
        self.scenario, self.stock, table = scenario, stock, performance.table
        self.rows = table[(table.scenario == scenario) & (table.stock == stock)]
        self.years, self.unit = self.study.timeline.years[:-1], self.study.spec.catch_unit
        self._loaded: dict[tuple[str, str], Floats] = {}

    @cached_property
    def stored(self) -> dict[str, list[Cell]]:
        """The cells to draw, for each procedure that has any."""
        if self.scenario == POOLED:
            return {}
        first = self.store.first_batches(shown(self.store))
        cells = {p: [Cell(self.scenario, p, b) for b in first] for p in self.study.procedures}
        if not self.performance.complete:
            cells = {
                p: [c for c in own if self.store.read(c, ["done"])["done"].all()]
                for p, own in cells.items()
            }
        return {procedure: own for procedure, own in cells.items() if own}

    def load(self, procedure: str, name: str) -> Floats:
        if not VARIABLES[name].by_procedure and self.performance.complete:
            procedure = next(iter(self.stored))  # they all share it
        if (procedure, name) not in self._loaded:
            array = np.concatenate(
                [self.store.read(cell, [name])[name] for cell in self.stored[procedure]]
            )
            if name not in ("estimate", "unit_biomass"):
                array = array[:, self.store.labels["stock"].index(self.stock)]
            self._loaded[procedure, name] = array
        return self._loaded[procedure, name]

    def colour(self, procedure: str) -> str:
        return PALETTE[list(self.study.procedures).index(procedure) % len(PALETTE)]

    def title(self, statistic: str) -> str:
        spec = self.study.statistics[statistic]
        unit = {"catch": self.unit, "years": "years"}.get(spec.unit, "")
        return with_unit(spec.title or statistic, unit)

    def dot(self, procedure: str, x: float, y: float) -> Dots:
        """With many procedures, a dot carries its procedure's number in place of its name."""
        procedures = self.study.procedures
        number = list(procedures).index(procedure) + 1
        label = procedure[:32] if len(procedures) <= 8 else str(number)
        return Dots([x], [y], self.colour(procedure), 5, label, procedures[procedure].is_reference)


def trade_off(view: View) -> list[Chart]:
    """The first two trade-off statistics, with their 95% Monte Carlo intervals."""
    up, across = view.study.spec.trade_off[:2]
    results = {
        (row.procedure, row.statistic): (row.value, 1.96 * row.error)
        for row in view.rows.itertuples()
    }
    marks: list[Mark] = []
    for name in view.study.procedures:
        if (name, across) in results and (name, up) in results:
            (x, dx), (y, dy), colour = results[name, across], results[name, up], view.colour(name)
            marks += [
                Line([x - dx, x + dx], [y, y], colour, 1.2),
                Line([x, x], [y - dy, y + dy], colour, 1.2),
                view.dot(name, x, y),
            ]
    return [Chart("Trade-off", view.title(across), view.title(up), marks, large=True)]


def _fans(
    view: View, label: str, series: Callable[[str], Floats], level: float | None
) -> list[Chart]:
    years, start, marks = view.years, view.study.timeline.first_managed, {}
    for name in view.stored:
        draws = series(name)
        worms = [Line(years, row, INK, 0.45) for row in draws[:3]]
        *bands, median = fan(years, draws, view.colour(name))
        marks[name] = [*bands, *worms, median]
    tops = [mark.high for own in marks.values() for mark in own if isinstance(mark, Band)]
    x_range = float(years[0]), float(years[-1])
    y_range = span([*tops, level or 0], from_zero=True)
    guides: list[Mark] = [Line([start, start], y_range, GREY, 1, True)]
    guides += [Line(x_range, [level, level], "#D55E00", 1, True)] if level else []
    return [
        Chart(name, "Year", label, own + guides, x_range, y_range) for name, own in marks.items()
    ]


def depletion(view: View) -> list[Chart]:
    """Depletion over time: the median, the middle 50% and 90%, and three single replicates."""
    return _fans(
        view,
        "Biomass / initial unfished",
        lambda p: view.load(p, "depletion"),
        view.study.spec.limit,
    )


def catch(view: View) -> list[Chart]:
    """Catch over time, in the same way."""
    return _fans(view, with_unit("Catch", view.unit), lambda p: view.load(p, "catch"), None)


def kobe(view: View) -> list[Chart]:
    """Each procedure's median path, ending at a dot with the middle 50% of its last year.

    A lost stock, or one fished though it can sustain no catch, is drawn at the top.
    """
    managed, marks = slice(view.study.timeline.history_length, None), list[Mark]()

    def quartiles(status: Floats) -> Floats:
        return np.quantile(status[:, managed], [0.25, 0.5, 0.75], axis=0)

    for name in view.stored:
        biomass, bmsy, rate, fmsy, capacity = (
            view.load(name, each)
            for each in ("biomass", "bmsy", "harvest_rate", "fmsy", "capacity")
        )
        beyond = is_lost(biomass, capacity) | ((fmsy == 0) & (rate > 0))
        x = quartiles(np.where(is_lost(bmsy, capacity), 0.0, ratio(biomass, bmsy)))
        y = quartiles(np.where(beyond, 3.9, ratio(rate, fmsy)))
        colour = view.colour(name)
        marks += [
            Line(x[1], y[1], colour, 0.7),
            Line(x[::2, -1], y[[1, 1], -1], colour, 1.4),
            Line(x[[1, 1], -1], y[::2, -1], colour, 1.4),
            view.dot(name, x[1, -1], min(y[1, -1], 3.9)),
        ]
    if not marks:
        return []
    right = span([2, *(mark.x for mark in marks)])[1]
    top = min(span([2, *(mark.y for mark in marks if not isinstance(mark, Band))])[1], 4)
    marks = kobe_quadrants(right, top) + marks
    return [Chart("Kobe plot", "B / BMSY", "F / FMSY", marks, (0, right), (0, top), large=True)]


def estimates(view: View) -> list[Chart]:
    """Estimated over true biomass in each unit that holds the stock, over time."""
    charts, operating_model = (
        [],
        view.stored and view.study.scenarios[view.scenario].operating_model(),
    )
    for name in view.stored:
        procedure = view.study.procedures[name]
        units = (
            procedure.lay_out(operating_model) if procedure.assessment and operating_model else {}
        )
        for label in (label for label, unit in units.items() if view.stock in dict(unit.cells)):
            u = view.store.labels["unit"].index(label)
            estimate = view.load(name, "estimate")[:, u, :, 1]
            truth = view.load(name, "unit_biomass")[:, u]
            relative = relative_estimates(estimate, truth)
            if (made := ~np.isnan(relative).all(axis=0)).any():
                years, title = view.years[made], name if len(units) == 1 else f"{name}: {label}"
                marks = [
                    *fan(years, relative[:, made], view.colour(name)),
                    Line(years[[0, -1]], [1, 1], INK, 1, True),
                ]
                top = min(span([2, *(m.high for m in marks if isinstance(m, Band))])[1], 6)
                charts.append(
                    Chart(title, "Year", "Estimated / true biomass", marks, None, (0, top))
                )
    return charts


def rules(view: View) -> list[Chart]:
    """The quota that each rule would set at each depletion, were the stock known exactly.

    Rules that follow an index or a projection, and users' own, have no such shape.
    """
    if not view.stored:
        return []
    any_one, timeline = next(iter(view.stored)), view.study.timeline
    known: dict[str, Any] = {
        n: np.median(view.load(any_one, n)[:, timeline.history_length])
        for n in ("bmsy", "fmsy", "msy")
    }
    known |= {"unfished": np.median(view.load(any_one, "capacity")), "weights": 1.0}
    status = np.linspace(0.001, 1, 200)
    biomass = status[:, None] * known["unfished"]
    stock = Estimate(lambda name: np.full_like(biomass, known[name]) if name in known else biomass)
    data, year = Observations(timeline.first, np.zeros((status.size, 1))), timeline.first_managed
    situation, lines = Situation(year, year, np.arange(status.size), data, 0 * status, stock), {}
    for name, procedure in view.study.procedures.items():
        rule = procedure.rule
        if procedure.control == "effort":
            continue
        if not isinstance(rule, UserSpec | FishDown) and rule.requirements() <= {"estimate"}:
            quota = rule.quota(situation).clip(procedure.min_quota, procedure.max_quota)
            lines[name] = Line(status, quota, view.colour(name), 2.2)
    y_range = span([line.y for line in lines.values()], from_zero=True)
    label = with_unit("Quota", view.unit)
    return [
        Chart(name, "Estimated depletion", label, [line], (0, 1), y_range)
        for name, line in lines.items()
    ]


def intervals(view: View) -> list[Chart]:
    """The IWC's statistics: the median and the 5% to 95% interval, or for Plow its lower tail."""
    values = {(row.procedure, row.statistic): row.value for row in view.rows.itertuples()}
    if "Pf" not in view.study.statistics:
        return []
    names, charts = list(view.study.procedures), []
    for statistic, (_, levels) in IWC.items():
        marks: list[Mark] = []
        for i, name in enumerate(names):
            points = [values.get((name, iwc_name(statistic, level)), np.nan) for level in levels]
            marks += [
                Line(sorted(points), [i] * len(points), view.colour(name), 2.5),
                Dots(points[:1], [i], view.colour(name), 4),
            ]
        label = "Percent of K" if statistic == "Cf" else "Relative to K"
        charts.append(Chart(statistic, label, "", marks, rows=names))
    return charts


def sweep(view: View) -> list[Chart]:
    """For each sweep of two parameters, the first trade-off statistic and each standard.

    What passes is decided by the whole study, whichever scenario and stock the numbers are for.
    """
    study, verdicts, charts = view.study, view.performance.verdicts, []
    aim, *others = study.spec.trade_off
    values: dict[str, dict[str, float]] = {name: {} for name in (aim, *(study.standards or others))}
    for row in view.rows[view.rows.statistic.isin(values)].itertuples():
        values[row.statistic][row.procedure] = row.value
    for grid in sweeps.sweeps(study.procedures):
        best = sweeps.best_passing(grid, study.statistics[aim], values[aim], verdicts)
        for name, own in values.items():
            title = f"{grid.name}: {view.title(name)}"
            if len(study.scenarios) > 1:
                title += f", {view.scenario}"
            charts.append(sweeps.heat_map(grid, title, study.statistics[name], own, verdicts, best))
    return charts


FIGURES = {
    each.__name__: each
    for each in (trade_off, depletion, catch, kobe, estimates, rules, intervals, sweep)
}


def views(store: Store, performance: Performance) -> Iterator[View]:
    """The pooled views come first."""
    pairs = performance.table[["scenario", "stock"]].drop_duplicates().itertuples(index=False)
    for scenario, stock in sorted(pairs, key=lambda pair: pair[0] != POOLED):
        yield View(store, performance, scenario, stock)
