"""Setting the one key that a search varies, so that it takes effect or is refused."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from mse.files.documents import dotted
from mse.study.checks.masks import Mask, value_at
from mse.study.scenario import Scenario
from operating_models.common.errors import InputError, require_known
from operating_models.common.spec import Place, is_path

Table = dict[str, Any]


class Varied(NamedTuple):
    """A table with the key set, and what the user should know about that."""

    table: Table
    notices: list[str]


def with_key(table: Mapping[str, Any], place: Place, value: float) -> Table:
    """A copy with one value set. A year of a path changes alone, and the others stay."""
    name = str(place[0])
    rest = place[1:]
    if not rest:
        return {**table, name: value}
    inner = table.get(name, {})
    if not isinstance(inner, Mapping):
        raise InputError(f"'{name}' is {inner!r}, which has no key '{rest[0]}'")
    is_new_year = str(rest[0]).isdigit() and len(rest) == 1 and rest[0] not in inner
    if is_new_year and name != "agreed" and not is_path(inner):
        raise InputError(f"'{name}' is not a path over years here, so it has no year {rest[0]}")
    return {**table, name: with_key(inner, rest, value)}


def in_force(
    table: Table, place: Place, value: float, masks: Callable[[Table], Iterable[Mask]]
) -> Varied:
    """Set a key, and set it too for each stock, hypothesis or index that has its own."""
    table = with_key(table, place, value)
    notices = []
    for mask in dict.fromkeys(masks(table)):
        if place[: len(mask.key)] != mask.key:
            continue
        by = ", ".join(map(dotted, mask.by))
        if mask.narrower:
            notices.append(f"{dotted(place)} was also set in place of {by}.")
            for own in mask.by:
                # What hides a key may be a table around it, as `r` is around `r.median`.
                shared = max(i for i, name in enumerate(mask.key, 1) if name == own[-1])
                table, more = in_force(table, (*own, *place[shared:]), value, masks)
                notices += more
        elif mask.wholly:
            raise InputError(f"can have no effect, because it is overridden by {by}")
        else:
            notices.append(f"{dotted(place)} has only part of its effect, because of {by}.")
    return Varied(table, notices)


def require_in_scenario(place: Place, scenario: Scenario) -> None:
    """Refuse a misspelt name, which would add a stock, area, index or fleet and vary that."""
    operating_model = scenario.operating_model()
    named: list[tuple[Place, Iterable[str], str]] = [
        (("operating_model", "stocks"), scenario.stocks, "stock"),
        (("operating_model", "areas"), operating_model.areas, "area"),
        (("observation", "indices"), scenario.observation.indices, "index"),
        (("implementation", "fleets"), scenario.implementation.fleets, "fleet"),
        (("environment",), scenario.environment, "driver"),
    ]
    for stock in scenario.stocks:
        named.append((("operating_model", "stocks", stock, "areas"), operating_model.areas, "area"))
    for start, names, what in named:
        if place[: len(start)] == start and len(place) > len(start):
            require_known(str(place[len(start)]), names, what)


def require_in_procedure(place: Place, table: Table) -> None:
    """Refuse a key that a hypothesis of the procedure sets again."""
    start = ("assessment", "hypotheses")
    if place[:2] == start and len(place) > 2:
        require_known(str(place[2]), value_at(table, start) or {}, "hypothesis")
