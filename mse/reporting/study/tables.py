"""The tables of the page, cell by cell."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from mse.comparison import table as tabling
from mse.comparison.performance import Performance
from mse.measures.definitions import POOLED
from mse.reporting.formats import amount
from mse.reporting.study.decision import worst_result
from mse.reporting.study.headings import figure, is_standard, title_of
from mse.reporting.study.views import Result, View
from mse.study.study import Study

#: More columns than this would run off a printed page.
_MOST_COLUMNS = 11
_MOST_BESIDE = 6
_SHADES = 4
#: Where one factor's level ends in the name of a scenario, and the next factor begins.
_BETWEEN_FACTORS = re.compile(r", (?=[^,=]+=)")


class TableCell(NamedTuple):
    """Its `style` is a verdict or a shade. The `note` is in small type, or shown by hovering."""

    text: str = "\u2013"
    value: float = math.nan
    error: float = math.nan
    style: str = ""
    note: str = ""


class Matrix(NamedTuple):
    """A cell for each scenario and procedure: of one statistic, or with none, the verdicts."""

    statistic: str | None
    cells: dict[str, dict[str, TableCell]]


def in_parts(names: Sequence[str]) -> list[Sequence[str]]:
    """Columns, shared evenly between as few tables as will print."""
    parts = math.ceil(len(names) / _MOST_COLUMNS)
    return [names[len(names) * i // parts : len(names) * (i + 1) // parts] for i in range(parts)]


def _column(view: View, name: str) -> dict[str, TableCell]:
    """Each procedure's result on a statistic, shaded from the worst to the best."""
    statistic = view.study.statistics[name]
    results = view.of(name)
    unit = statistic.unit
    cells = dict.fromkeys(view.study.procedures, TableCell())
    merits = {p: tabling.merit(statistic, result.value) for p, result in results.items()}
    finite = [merit for merit in merits.values() if math.isfinite(merit)] or [0.0]
    least = min(finite)
    spread = max(finite) - min(finite)
    is_judged = view.judges(name)
    is_ranked = statistic.direction and spread > 1e-9
    for procedure, result in results.items():
        text = figure(statistic, result.value)
        style = result.verdict if is_judged else ""
        if is_ranked and not is_judged and math.isfinite(result.value):
            style = f"s{round(_SHADES * (merits[procedure] - least) / spread)}"
            if result.difference and not result.distinct:
                text = f"\u2248 {text}"
        note = f"\u00b1 {amount(result.error, unit)}" if result.error > 1e-12 else ""
        cells[procedure] = TableCell(text, result.value, result.error, style, note)
    return cells


def columns(view: View, names: Iterable[str]) -> list[dict[str, TableCell]]:
    return [_column(view, name) for name in names]


def beside_verdicts(overall: Sequence[View]) -> list[tuple[View, str, dict[str, TableCell]]]:
    """The first two trade-off statistics for each stock, if there is room after the standards."""
    study = overall[0].study
    names = [name for name in study.spec.trade_off[:2] if not is_standard(study, name)]
    if study.standards and len(study.standards) + len(overall) * len(names) > _MOST_BESIDE:
        return []
    return [(view, name, _column(view, name)) for view in overall for name in names]


def _matrix(study: Study, views: Sequence[View], name: str) -> Matrix:
    """For the stock that fares worst."""
    statistic = study.statistics[name]
    found: dict[str, dict[str, list[Result]]] = defaultdict(lambda: defaultdict(list))
    judged = {view.scenario for view in views if view.judges(name)}
    for view in views:
        for procedure, result in view.of(name).items():
            found[view.scenario][procedure].append(result)

    def cell(results: list[Result]) -> TableCell:
        if (worst := worst_result(statistic, results)) is None:
            return TableCell()
        style = worst.verdict if worst.scenario in judged else ""
        note = worst.stock if len(results) > 1 else ""
        return TableCell(figure(statistic, worst.value), worst.value, style=style, note=note)

    scenarios = [*study.scenarios, POOLED] if POOLED in found else list(study.scenarios)
    return Matrix(name, {s: {p: cell(found[s][p]) for p in study.procedures} for s in scenarios})


def verdict_matrix(performance: Performance) -> Matrix:
    """The worst verdict on any standard for any stock, with the standards that were missed."""
    study = performance._study
    found: dict[tuple[str, str], list[Result]] = defaultdict(list)
    for row in performance._verdict_rows.itertuples(index=False):
        found[row.scenario, row.procedure].append(row)

    def cell(results: list[Result]) -> TableCell:
        if not results and performance.complete:
            return TableCell()
        verdict = tabling.worst(result.verdict for result in results)
        missed = {
            title_of(study, r.statistic): None for r in results if r.verdict not in tabling.MET
        }
        return TableCell(verdict, style=verdict, note="; ".join(missed))

    is_pooled = any(scenario == POOLED for scenario, _ in found)
    scenarios = [*study.scenarios, POOLED] if is_pooled else list(study.scenarios)
    return Matrix(None, {s: {p: cell(found[s, p]) for p in study.procedures} for s in scenarios})


def matrices(performance: Performance, views: Sequence[View]) -> Iterator[Matrix]:
    """The verdicts, if several standards give them in each scenario; and then each standard."""
    study = performance._study
    if sum(standard.over == "each" for standard in study.standards.values()) > 1:
        yield verdict_matrix(performance)
    for name in study.standards or study.spec.trade_off[1:2]:
        yield _matrix(study, views, name)


def worst_cases(performance: Performance) -> list[Result]:
    robustness = performance.robustness
    trade_off = performance._study.spec.trade_off
    return list(robustness[robustness.statistic.isin(trade_off)].itertuples())


def drivers(performance: Performance) -> dict[tuple[str, str], dict[tuple[str, str], list[str]]]:
    """By view, and then procedure and statistic, the three inputs that clearly matter most."""
    table = performance.drivers
    clear = table[table.correlation.abs() > 3 * table.error]
    keys = ["scenario", "stock", "procedure", "statistic"]
    strongest = clear.sort_values("correlation", key=abs, ascending=False).groupby(keys).head(3)
    found: dict[tuple[str, str], dict[tuple[str, str], list[str]]] = defaultdict(dict)
    for row in strongest.itertuples(index=False):
        inputs = found[row.scenario, row.stock].setdefault((row.procedure, row.statistic), [])
        inputs.append(f"{row.parameter} ({row.correlation:+.2f})")
    return found


def factors(scenarios: Iterable[str]) -> Mapping[str, Mapping[str, list[int]]]:
    """For each factor of a grid and each of its levels, the positions of the scenarios with it.

    They are read from the scenarios' names, since a store keeps a grid written out in full.
    """
    found: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for position, name in enumerate(scenarios):
        for part in _BETWEEN_FACTORS.split(name):
            factor, equals, level = part.partition("=")
            if equals or part != name:
                found[factor if equals else "Case"][level if equals else part].append(position)
    return {factor: levels for factor, levels in found.items() if len(levels) > 1}
