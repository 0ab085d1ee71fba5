"""Telling of keys that do nothing, and of scenarios and sweeps that change nothing."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from mse.files.documents import dotted
from mse.procedures.procedure import Procedure
from mse.study.checks.masks import Mask, leaves, overwriting, value_at
from mse.study.grids import Expanded
from mse.study.scenario import OperatingModelTables, Scenario
from operating_models.common.errors import listed
from operating_models.common.spec import Place


def _layer_of(expanded: Expanded, key: Place) -> int:
    """The last layer that sets a key."""
    tables = [table for _, table in expanded.layers]
    return max((i for i, table in enumerate(tables) if value_at(table, key) is not None), default=0)


def _written(expanded: Expanded, key: Place) -> str:
    """A key as the file has it."""
    return dotted((*expanded.layers[_layer_of(expanded, key)][0], *key))


def hidden(tables: Mapping[str, Expanded], masks: Mapping[str, Iterable[Mask]]) -> Iterator[str]:
    """Sentences on the keys that others hide from a scenario or procedure.

    A default that some stocks override is as it should be, and so is a change that hides what it
    changes. A change that is itself hidden is not, nor is a key that applies nowhere.
    """
    unused: dict[str, dict[str, str]] = defaultdict(dict)
    keys: dict[str, Place] = {}
    for name, expanded in tables.items():
        for mask in masks[name]:
            key = _written(expanded, mask.key)
            layer = _layer_of(expanded, mask.key)
            everything = ", ".join(_written(expanded, each) for each in mask.by)
            earlier = [each for each in mask.by if _layer_of(expanded, each) < layer]
            later = [each for each in mask.by if _layer_of(expanded, each) > layer]
            if mask.wholly and (earlier or (layer and not mask.expected)):
                yield f"{key}: has no effect, because it is overridden by {everything}."
            elif earlier:
                by = ", ".join(_written(expanded, each) for each in earlier)
                yield f"{key}: has only part of its effect, because it is overridden by {by}."
            elif mask.wholly and not (later or mask.expected):
                unused[key][name] = everything
                keys[key] = mask.key
    for key, where in unused.items():
        users = [name for name, each in tables.items() if _written(each, keys[key]) == key]
        if all(name in where for name in users):
            yield f"{key}: has no effect, because it is overridden by {where[users[0]]}."


def overwritten(simulations: Mapping[str, Expanded]) -> Iterator[str]:
    """Sentences on the keys of a scenario or level that a level crossed with it sets again."""
    for expanded in simulations.values():
        changes = expanded.layers[1:]
        for position, (place, table) in enumerate(changes):
            for leaf in leaves(
                {k: v for k, v in table.items() if k not in ("weight", "description")}
            ):
                for other, later in changes[position + 1 :]:
                    key = overwriting(later, leaf)
                    if key and value_at(expanded.table, leaf) != value_at(table, leaf):
                        yield (
                            f"{dotted((*place, *key))}: has no effect where it is crossed with "
                            f"{dotted(other)}, which sets the same key."
                        )


def truth_of(scenario: Scenario) -> str:
    """Text that is the same for scenarios with the same settings, however they were written."""
    stocks: list[Any] = []
    for name, plan in scenario.stocks.items():
        stocks += [name, plan.populations, plan.spec]
        if plan.imported:
            stocks += [plan.source, sorted(plan.table)]
        if plan.fit:  # a key that is set replaces the drawn value, even at its default
            stocks += [plan.fit.document.label, sorted(plan.table)]
    seen = scenario.observation.model_copy(update={"every_index": {}})
    drawn = {name: (sorted(link.drawn), link.changes) for name, link in scenario.continued.items()}
    return repr(
        [stocks, scenario.correlation, scenario.environment, scenario.implementation, seen, drawn]
    )


def settings_of(procedure: Procedure) -> str:
    """Text that two procedures share if they have the same settings."""
    return repr(procedure.model_copy(update={"description": ""}))


def alike(labels: Mapping[str, Any]) -> list[list[str]]:
    """The groups of two or more names that have the same label."""
    groups = defaultdict(list)
    for name, label in labels.items():
        groups[label].append(name)
    return [names for names in groups.values() if len(names) > 1]


def repeated_scenarios(
    simulations: Mapping[str, Expanded], scenarios: Mapping[str, Scenario]
) -> Iterator[str]:
    labels = {name: (truth_of(each), each.spec.relative_to) for name, each in scenarios.items()}
    for names in alike(labels):
        changes = [table for name in names for _, table in simulations[name].layers[1:]]
        if any(table.get(part) for table in changes for part in OperatingModelTables.model_fields):
            yield f"These scenarios are the same, so only one tests anything: {listed(names)}."


def repeated_procedures(
    plans: Mapping[str, Expanded], procedures: Mapping[str, Procedure]
) -> Iterator[str]:
    labels = {name: (plans[name].layers[0][0], settings_of(p)) for name, p in procedures.items()}
    for names in alike(labels):
        yield f"These procedures are the same, so their sweep changes nothing: {listed(names)}."
