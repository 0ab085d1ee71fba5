"""Things in a valid study that are probably mistakes."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from mse.files.documents import dotted
from mse.study.checks.histories import history_warnings
from mse.study.checks.procedures import pitfalls
from mse.study.scenario import Scenario
from mse.study.study import Study
from operating_models.common.spec import Place, is_path
from operating_models.common.streams import Timeline
from operating_models.simulation import Simulation
from operating_models.space import select


def _stray_paths(table: Any, place: Place, timeline: Timeline) -> Iterator[str]:
    if not isinstance(table, Mapping):
        return
    if not is_path(table):
        for name, value in table.items():
            yield from _stray_paths(value, (*place, name), timeline)
    elif max(map(int, table)) < timeline.first or min(map(int, table)) > timeline.last:
        yield (
            f"{dotted(place)}: its years all lie outside {timeline.first}-{timeline.last}, so it "
            "never changes."
        )


def _stray_drivers(scenario: Scenario, timeline: Timeline) -> Iterator[str]:
    fitted = all(plan.real for plan in scenario.stocks.values())
    for name, driver in scenario.environment.items():
        if fitted and isinstance(driver.start, float) and driver.start < timeline.first_managed:
            yield (
                f"environment.{name}: starts in the year {driver.start:g}, but a fitted history "
                f"and its real data stay as they are, so it acts on them from "
                f"{timeline.first_managed}. To count from the first managed year, use `after`."
            )
        elif isinstance(driver.start, float) and driver.start < timeline.first:
            yield (
                f"environment.{name}: starts in the year {driver.start:g}, so it acts on the whole "
                "history. To count from the first managed year, use `after`."
            )
        start = driver.start
        if isinstance(driver.after, float):
            start = timeline.first_managed + driver.after
        if isinstance(start, float) and start > timeline.last:
            yield f"environment.{name}: starts in {start:g}, after the study ends, so does nothing."


def _unfished_cells(scenario: Scenario) -> Iterator[str]:
    cells = scenario.operating_model().cells
    fleets = scenario.implementation.fleets.values()
    reached = {
        cell
        for fleet in fleets
        for cell in select(cells, list(fleet.catchability or scenario.stocks), fleet.areas)
    }
    for stock, area in cells:
        if fleets and (stock, area) not in reached:
            yield f"No fleet catches '{stock}' in '{area}', so no quota can be taken there."


def _near_misses(scenario: Scenario) -> Iterator[str]:
    real = {re.sub(r"\W+", "_", name).lower(): name for name in scenario.continued}
    for name in scenario.observation.indices:
        if (other := real.get(re.sub(r"\W+", "_", name).lower(), name)) != name:
            yield f"Index '{name}' is new, and is simulated beside the fit's own '{other}'."


def _untested_shortcuts(study: Study, scenario: Scenario) -> Iterator[str]:
    """A shortcut is ranked with procedures that suffer from flawed indices, but reads none."""
    first = next(iter(study.scenarios.values()))
    has_shortcut = any(p.uses_truth and not p.is_reference for p in study.procedures.values())
    if has_shortcut and _indices_as_seen(scenario) != _indices_as_seen(first):
        yield (
            "A shortcut reads no index, so scenarios that change the indices do not test it. Give "
            "it a bias or a larger sd instead."
        )


def _indices_as_seen(scenario: Scenario) -> str:
    """Text that changes with the indices' keys, and with any driver that may act on them."""
    indices = scenario.observation.indices
    targets = {name for index in indices.values() for name in (*index.quantities(), *index.roles)}
    drivers = [each for each in scenario.environment.values() if targets & set(each.affects)]
    return repr([indices, drivers])


def _long_fish(history: Simulation) -> Iterator[str]:
    if not (samples := history.operating_model.observation.lengths):
        return
    for stock in history.observed_data["lengths"]:
        by_class = samples.expected(history.years[stock]).sum(axis=1)
        if by_class[-1] > 0.01 * by_class.sum():
            yield (
                f"observation.lengths: {by_class[-1] / by_class.sum():.0%} of the last catch of "
                f"'{stock}' falls in the last class, so mean lengths are too low. Raise max_length."
            )


def scenario_warnings(study: Study, name: str, histories: list[Simulation]) -> Iterator[str]:
    """Sentences about one scenario, given a few of its replicates as management begins."""
    scenario = study.scenarios[name]
    yield from _stray_paths(study.document.table["scenarios"][name], (), study.timeline)
    yield from _stray_drivers(scenario, study.timeline)
    yield from _unfished_cells(scenario)
    yield from _near_misses(scenario)
    yield from _untested_shortcuts(study, scenario)
    yield from history_warnings(scenario, histories)
    yield from _long_fish(histories[0])
    limits_effort = any(each.control == "effort" for each in study.procedures.values())
    if scenario.implementation.effort_creep != 0 and not limits_effort:
        yield "implementation.effort_creep: no procedure limits effort, so it has no effect."
    for label, procedure in study.procedures.items():
        yield from pitfalls(label, procedure, histories[0])
