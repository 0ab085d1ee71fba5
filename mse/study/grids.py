"""Expanding factors into scenarios, and sweeps into procedures."""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import Any, NamedTuple

from mse.files.documents import nested
from operating_models.common import limits
from operating_models.common.quantities import Change
from operating_models.common.spec import Place, merge, refuse

Table = dict[str, Any]
#: The one scenario of a study that names none.
BASE = "base"


class Expanded(NamedTuple):
    """A full table, and the parts of the file that were laid over each other to make it."""

    table: Table
    layers: list[tuple[Place, Table]]

    def locate(self, place: Place) -> Place:
        """Where in the file a key of the full table came from: the layer that goes deepest."""

        def depth(table: Any) -> int:
            for reached, name in enumerate(place):
                if not isinstance(table, Mapping) or name not in table:
                    return reached
                table = table[name]
            return len(place)

        deepest = max(depth(table) for _, table in self.layers)
        tied = [prefix for prefix, table in self.layers if depth(table) == deepest]
        return (*tied[-1 if place and deepest == len(place) else 0], *place)


def _add(expanded: dict[str, Expanded], name: str, new: Expanded) -> None:
    if name in expanded and expanded[name].table != new.table:
        refuse([(new.layers[-1][0], f"makes a second '{name}'. Give one of them another name")])
    expanded[name] = new


def _without_spent(own: Any, common: Any) -> Any:
    """A stock's table, without any `replace` that has no common table to replace."""
    if not isinstance(own, Mapping):
        return own
    if not isinstance(common, Mapping):
        return merge({}, {"": own})[""]
    return {name: _without_spent(value, common.get(name)) for name, value in own.items()}


def _tidied(table: Table) -> Table:
    """So that how a scenario is written out depends only on what it means."""
    model = table.get("operating_model")
    if not isinstance(model, dict) or not isinstance(model.get("stocks"), dict):
        return table
    stocks = {name: _without_spent(own, model) for name, own in model["stocks"].items()}
    return table | {"operating_model": model | {"stocks": stocks}}


def _changes_made(layer: Any, under: Any, place: Place = ()) -> Any:
    """A layer, in which each change to a number of the observation below it has been made."""
    if not isinstance(layer, Mapping) or place[:1] not in ((), ("observation",)):
        return layer
    if isinstance(under, Mapping):
        return {k: _changes_made(v, under.get(k), (*place, k)) for k, v in layer.items()}
    if Change.is_meant_by(layer) and all(type(v) in (int, float) for v in (under, *layer.values())):
        return Change.model_validate(layer).of(under)
    return layer


def scenarios(
    base: Table, named: Mapping[str, Table], factors: Mapping[str, Mapping[str, Table]]
) -> dict[str, Expanded]:
    """Cross every scenario with every level of every factor. Their weights multiply."""
    count = max(len(named), 1) * prod(map(len, factors.values()))
    if not 0 < count <= limits.SCENARIOS:
        refuse(
            [(("factors",), f"make {count:,} scenarios; there must be 1 to {limits.SCENARIOS:,}")]
        )
    first: list[tuple[str, Place, Table]] = [
        (name, ("scenarios", name), table) for name, table in named.items()
    ]
    axes = [first or [("" if factors else BASE, (), {})]] + [
        [
            (f"{factor}={level}", ("factors", factor, level), table)
            for level, table in levels.items()
        ]
        for factor, levels in factors.items()
    ]
    expanded: dict[str, Expanded] = {}
    for choice in product(*axes):
        table = merge({}, base)
        layers = [((), base), *((place, own) for _, place, own in choice)]
        for _, _, own in choice:
            table = merge(table, _changes_made(own, table))
        table = _tidied(table)
        weights = [own["weight"] for _, _, own in choice if "weight" in own]
        if weights and all(isinstance(weight, int | float) and weight >= 0 for weight in weights):
            table["weight"] = prod(weights)
        _add(expanded, ", ".join(name for name, _, _ in choice if name), Expanded(table, layers))
    return expanded


def _swept(table: Any, place: Place, path: str = "") -> Iterator[tuple[str, list[Any]]]:
    if isinstance(table, Mapping):
        for name, value in table.items():
            yield from _swept(value, (*place, name), f"{path}.{name}".lstrip("."))
    elif path and isinstance(table, list) and table:
        yield path, table
    else:
        refuse([(place, "should be a list of values to try, as in sweep.rule.rate = [0.1, 0.2]")])


def procedures(named: Mapping[str, Table]) -> dict[str, Expanded]:
    """One procedure for each combination of the values that each sweeps."""
    expanded: dict[str, Expanded] = {}
    for name, table in named.items():
        place = ("procedures", name)
        sweep = dict(_swept(table.get("sweep", {}), (*place, "sweep")))
        if len(expanded) + prod(map(len, sweep.values())) > limits.PROCEDURES:
            refuse([(place, f"there would be more than {limits.PROCEDURES} procedures")])
        for values in product(*sweep.values()):
            full = {k: v for k, v in table.items() if k != "sweep"}
            labels = [name]
            chosen: Table = {}
            for path, value in zip(sweep, values, strict=True):
                chosen = merge(chosen, nested(path, value))
                full = merge(full, nested(path, value))
                labels.append(f"{path.rpartition('.')[2]}={value}")
            layers: list[tuple[Place, Table]] = [(place, table), ((*place, "sweep"), chosen)]
            _add(expanded, ", ".join(labels), Expanded(full, layers))
    return expanded
