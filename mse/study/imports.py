"""A study's imported stocks: a scenario for each run of a grid, and the check of each import."""

import posixpath
from collections.abc import Iterator, Mapping
from functools import cache, partial
from itertools import product
from math import prod
from typing import Any

from assessment.data.files import Files
from mse.conditioning.agreement import compare
from mse.conditioning.imported import Imported
from mse.conditioning.stock_synthesis.grid import read_grid
from mse.study.grids import BASE, Expanded, Table
from mse.study.scenario import Scenario
from operating_models.common import limits
from operating_models.common.spec import merge, refuse


def with_runs(
    scenarios: Mapping[str, Expanded], files: Files, notices: list[str]
) -> dict[str, Expanded]:
    """Each scenario that names a folder of runs becomes one for each, and they share its weight."""
    read, expanded = cache(partial(read_grid, files)), dict[str, Expanded]()
    for name, scenario in scenarios.items():
        grids = {}
        for place, folder in _folders(scenario.table):
            runs, left_out = read(folder)
            notices += left_out
            if runs:
                grids[place, folder] = runs
        if not grids:
            expanded[name] = scenario
            continue
        if len(expanded) + prod(map(len, grids.values())) > limits.SCENARIOS:
            refuse([((), f"its runs make more than {limits.SCENARIOS:,} scenarios")])
        for members in product(*grids.values()):
            table, names = scenario.table, [] if list(scenarios) == [BASE] else [name]
            for (place, folder), member in zip(grids, members, strict=True):
                change: Any = {"stock_synthesis": posixpath.join(folder, member.folder)}
                for part in reversed((*place, "condition_on")):
                    change = {part: change}
                table = merge(table, change)
                names.append(member.name)
            if isinstance(weight := table.get("weight", 1.0), int | float):
                table["weight"] = weight * prod(member.weight for member in members)
            if (label := ", ".join(names)) in expanded.keys() | scenarios.keys() - {name}:
                refuse([((), f"a run makes a second scenario '{label}'. Rename one of them")])
            expanded[label] = Expanded(table, scenario.layers)
    return expanded


def _folders(table: Table) -> Iterator[tuple[tuple[str, ...], str]]:
    """Each folder of Stock Synthesis that a scenario names, and the table that names it."""
    model = table.get("operating_model")
    if not isinstance(model, dict):
        return
    owners: dict[tuple[str, ...], Any] = {("operating_model",): model}
    if isinstance(stocks := model.get("stocks"), dict):
        owners |= {("operating_model", "stocks", name): own for name, own in stocks.items()}
    for place, owner in owners.items():
        condition = owner.get("condition_on") if isinstance(owner, dict) else None
        if isinstance(condition, dict) and isinstance(condition.get("stock_synthesis"), str):
            yield place, condition["stock_synthesis"]


def imported_stocks(scenarios: Mapping[str, Scenario]) -> dict[Imported, str]:
    """Each import, and the first scenario that rests on it."""
    found: dict[Imported, str] = {}
    for name, scenario in scenarios.items():
        for plan in scenario.stocks.values():
            if plan.imported:
                found.setdefault(plan.imported, name)
    return found


def checks(scenarios: Mapping[str, Scenario]) -> list[dict[str, Any]]:
    """The rows of a table that sets each import's figures beside its source's."""
    return [
        {
            "import": imported.assessed.label,
            "scenario": scenario,
            "quantity": each.quantity,
            "year": "" if each.year is None else str(each.year),
            "source": each.source,
            "ours": each.ours,
            "difference (%)": round(100 * each.difference, 3) + 0.0,
        }
        for imported, scenario in imported_stocks(scenarios).items()
        for each in compare(imported)
    ]
