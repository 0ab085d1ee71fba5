"""A study's imported stocks: a scenario for each run of a grid, and the check of each import."""

import posixpath
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, partial
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from assessment.data.files import Files
from assessment.readers.imported import Imported
from assessment.readers.stock_synthesis.grid import DESIGN, read_grid
from mse.conditioning.agreement import Comparison, compare
from mse.study.grids import BASE, Expanded, Table
from mse.study.scenario import Scenario
from operating_models.common import limits
from operating_models.common.spec import merge, refuse


def with_runs(
    scenarios: Mapping[str, Expanded], files: Files, notices: list[str]
) -> dict[str, Expanded]:
    """Each scenario that names a folder of runs becomes one for each, and they share its weight."""
    read = cache(partial(read_grid, files))
    expanded = dict[str, Expanded]()
    for name, scenario in scenarios.items():
        grids = {}
        for place, tag, folder in _folders(scenario.table, files):
            runs, left_out = read(folder)
            notices += left_out
            if runs:
                grids[place, tag, folder] = runs
        if not grids:
            expanded[name] = scenario
            continue
        if len(expanded) + prod(map(len, grids.values())) > limits.SCENARIOS:
            refuse([((), f"its runs make more than {limits.SCENARIOS:,} scenarios")])
        for members in product(*grids.values()):
            table = scenario.table
            names = [] if list(scenarios) == [BASE] else [name]
            for (place, tag, folder), member in zip(grids, members, strict=True):
                change: Any = {tag: posixpath.join(folder, member.folder)}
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


def _folders(table: Table, files: Files) -> Iterator[tuple[tuple[str, ...], str, str]]:
    """The table, key and folder of whatever may be a grid. Under `assessment`, it must say so."""
    model = table.get("operating_model")
    if not isinstance(model, dict):
        return
    owners: dict[tuple[str, ...], Any] = {("operating_model",): model}
    if isinstance(stocks := model.get("stocks"), dict):
        owners |= {("operating_model", "stocks", name): own for name, own in stocks.items()}
    for place, owner in owners.items():
        condition = owner.get("condition_on") if isinstance(owner, dict) else None
        for tag, folder in condition.items() if isinstance(condition, dict) else ():
            if isinstance(folder, str) and (
                tag == "stock_synthesis"
                or (tag == "assessment" and Path(files.label(folder), DESIGN).is_file())
            ):
                yield place, tag, folder


class ImportCheck(NamedTuple):
    """An import's figures beside its source's, and the first scenario that rests on it."""

    label: str
    scenario: str
    comparisons: list[Comparison]


def check_imports(scenarios: Mapping[str, Scenario]) -> list[ImportCheck]:
    found: dict[Imported, ImportCheck] = {}
    for name, scenario in scenarios.items():
        for plan in scenario.stocks.values():
            if plan.recruitment and (imported := plan.recruitment.imported) not in found:
                label = imported.assessed.label
                found[imported] = ImportCheck(label, name, compare(plan.recruitment))
    return list(found.values())


def rows(checks: Iterable[ImportCheck]) -> list[dict[str, Any]]:
    """Those of a table."""
    return [
        {
            "import": label,
            "scenario": scenario,
            "quantity": each.quantity,
            "year": "" if each.year is None else str(each.year),
            "source": each.source,
            "ours": each.ours,
            "difference (%)": round(100 * each.difference, 3) + 0.0,
        }
        for label, scenario, comparisons in checks
        for each in comparisons
    ]
