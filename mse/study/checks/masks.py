"""Keys that other keys hide, as a stock's own `r` hides the `r` of the operating model."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mse.study.scenario import Scenario
from mse.study.stocks import Shared
from operating_models.common.quantities import Change
from operating_models.common.spec import Place, is_path, replaces

Table = Mapping[str, Any]


class Mask(NamedTuple):
    """A key, and those that hide it.

    Attributes:
        wholly: Whether it is left with no effect at all.
        narrower: Whether they are the same key, set for one stock, hypothesis or index.
        expected: Whether it is normal to write the two together.
    """

    key: Place
    by: tuple[Place, ...]
    wholly: bool
    narrower: bool = False
    expected: bool = False


def value_at(table: Any, place: Place) -> Any:
    """The value of a key, or None if it is not set."""
    for name in place:
        if not isinstance(table, Mapping):
            return None
        table = table.get(name)
    return table


def leaves(table: Table) -> Iterator[Place]:
    """The place of every value. A path over years is one value."""
    for name, value in table.items():
        if isinstance(value, Mapping) and not is_path(value):
            yield from ((name, *place) for place in leaves(value))
        elif name != "replace":
            yield (name,)


def overwriting(changes: Any, place: Place) -> Place | None:
    """The key of these changes that takes the place of a value when they are laid over it."""
    for depth, name in enumerate(place, 1):
        if not isinstance(changes, Mapping) or name not in changes:
            return None
        changes = changes[name]
        if not isinstance(changes, Mapping) or replaces(changes):
            return place[:depth]
    return place


def _table_at(table: Table, place: Place) -> Table:
    found = value_at(table, place)
    return found if isinstance(found, Mapping) else {}


def _parts(table: Table, place: Place) -> dict[Place, Table]:
    """The tables under a place, such as those of the stocks."""
    return {(*place, name): _table_at(table, (*place, name)) for name in _table_at(table, place)}


def _by_parts(
    place: Place, common: Table, parts: Mapping[Place, Table], *, are_all: bool = True
) -> Iterator[Mask]:
    for leaf in leaves(common):
        found = {part: key for part, own in parts.items() if (key := overwriting(own, leaf))}
        if found:
            by = tuple((*part, *key) for part, key in found.items())
            wholly = are_all and len(found) == len(parts)
            yield Mask((*place, *max(found.values(), key=len)), by, wholly, narrower=True)


def _within_stock(table: Table, name: str, scenario: Scenario) -> Iterator[Mask]:
    def where(*key: str) -> Place:
        own = ("operating_model", "stocks", name, *key)
        return ("operating_model", *key) if value_at(table, own) is None else own

    plan = scenario.stocks[name]
    capacity = next(iter(plan.populations.values())).roles["capacity"]
    size = plan.table.get(capacity)
    changes_over_time = isinstance(size, Mapping) and is_path(size)
    for target in ("final_depletion", "final_biomass"):
        if value_at(plan.table, ("history", target)) is not None and not changes_over_time:
            key = where(capacity)
            wholly = len(scenario.stocks) == 1 or "stocks" in key
            yield Mask(key, (where("history", target),), wholly, expected=True)
    for own in plan.table:
        if own.startswith("male_") and (plain := own.removeprefix("male_")) in plan.table:
            yield Mask(where(plain), (where(own),), wholly=False)
    hypothesis = where("condition_on", "hypothesis")
    if plan.columns and value_at(table, hypothesis) is not None:
        yield Mask(hypothesis, (where("condition_on", "draws"),), wholly=True)
    for column in plan.columns:
        if value_at(table, where(column)) is not None:
            yield Mask(where("condition_on", "draws"), (where(column),), wholly=False)


def in_scenario(table: Table, scenario: Scenario) -> Iterator[Mask]:
    """The hidden keys of a scenario's full table."""
    model = _table_at(table, ("operating_model",))
    common = {name: value for name, value in model.items() if name not in Shared.model_fields}
    yield from _by_parts(("operating_model",), common, _parts(table, ("operating_model", "stocks")))
    for name in scenario.stocks:
        yield from _within_stock(table, name, scenario)
    every = ("observation", "every_index")
    for index, own in _parts(table, ("observation", "indices")).items():
        for name, value in _table_at(table, every).items():
            if name in own and not (Change.is_meant_by(value) or Change.is_meant_by(own[name])):
                yield Mask((*index, name), ((*every, name),), wholly=True)


def in_procedure(table: Table) -> Iterator[Mask]:
    """The hidden keys of a procedure's full table."""
    assessment = _table_at(table, ("assessment",))
    if ".py:" not in str(assessment.get("model")):
        hypotheses = _parts(table, ("assessment", "hypotheses"))
        common = {name: value for name, value in assessment.items() if name != "hypotheses"}
        yield from _by_parts(("assessment",), common, hypotheses)
        for model in (("assessment",), *hypotheses):
            indices = _parts(table, (*model, "indices")) | _parts(table, ("assessment", "indices"))
            if model == ("assessment",):
                for hypothesis in hypotheses:
                    indices |= _parts(table, (*hypothesis, "indices"))
            every = (*model, "every_index")
            yield from _by_parts(every, _table_at(table, every), indices, are_all=False)
    if "indices" in table and isinstance(table.get("units"), Mapping):
        units = _parts(table, ("units",)) | _parts(table, ("caps",))
        yield from _by_parts((), {"indices": table["indices"]}, units)
    place: Place = ("rule",)
    while value_at(table, (*place, "type")) == "fish_down":
        place = (*place, "then")
    rule = _table_at(table, place)
    if rule.get("type") == "cla" and "tuning" in rule and "quantile" in rule:
        yield Mask((*place, "tuning"), ((*place, "quantile"),), wholly=True)
