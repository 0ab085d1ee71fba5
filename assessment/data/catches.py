"""Finding the columns that add up to the catch, when the user has not named them."""

from collections.abc import Collection

import numpy as np

from assessment.data import columns, headers
from assessment.data.screening import Screen, UnclearColumns
from assessment.data.tables import Table


def catch_columns(
    table: Table, *, alone: bool, screened: bool, taken: Collection[int] = ()
) -> tuple[list[int], list[str]]:
    """The columns that add up to the catch, and notices of the choices made.

    Args:
        alone: Whether the table holds only catches, and so may name them anyhow.
        screened: As in `Files`.
        taken: The columns that have been given another use.
    """
    whole = columns.whole_catches(table)
    parts = columns.parts_of_catch(table)
    if not screened:
        if alone and not whole and not parts:
            whole = table.matching("total".__eq__)
            parts = table.matching(lambda name: name != "total")
        return _settled(table, whole, parts), []

    screen = Screen(table, "catch")
    lone = screen.lone(whole + parts)
    if not lone:
        whole = screen.passed(whole)
    if any(map(screen.has_amounts, whole)):
        whole = list(filter(screen.has_amounts, whole))
        parts = list(filter(screen.has_amounts, parts))
    parts = [i for i in parts if i not in taken]
    if not lone:
        parts = screen.passed(parts)
    rest = [i for i in table.matching(bool) if i not in (*columns.catch_like(table), *taken)]
    if alone and not whole:
        fleets = screen.passed(rest)
        if parts and (unclear := [i for i in fleets if screen.has_amounts(i)]):
            screen.question(
                f"{screen.names(unclear)} is left out, but may be catch like {screen.names(parts)}"
            )
        parts = parts or fleets
        rest = []
    whole += [i for i in parts if screen.is_total(i)]
    parts = [i for i in parts if i not in whole]
    unlanded = _unlanded(screen, rest)

    found = whole + parts
    if whole and len(found) > 1:
        total = max(whole, key=lambda column: np.nansum(screen.values(column)))
        others = [column for column in found + unlanded if column != total]
        if screen.adds_up(total, others):
            notice = f"The catch is {table.headers[total]}, the sum of {screen.names(others)}."
            return [total], [*screen.notices, notice]
    found = _settled(table, whole, parts)
    screen.refuse_repeats(found)
    screen.question_each(found)
    units = {headers.unit(table.headers[column]) for column in found} - {None}
    if len(units) > 1:
        raise screen.doubt(f"the catches are in different units ({screen.names(found)})")
    if parts or units == {"numbers"}:  # such as catch_n beside catch_s
        about = [i for i in columns.about_catch(table) if i in rest and screen.has_amounts(i)]
        if unclear := [i for i in about if screen.suspicion(i) is None]:
            screen.question(
                f"{screen.names(unclear)} is left out, but may be catch like {screen.names(found)}"
            )
    return found, screen.notices + not_added(table, found, taken)


def not_added(table: Table, catch: list[int], taken: Collection[int] = ()) -> list[str]:
    """A notice of any discards and the like that lie beside the columns read as the catch."""
    screen = Screen(table, "catch")
    unlanded = _unlanded(screen, [i for i in table.matching(bool) if i not in (*catch, *taken)])
    if not unlanded:
        return []
    return [f"The catch is {screen.names(catch)}, with nothing added for {screen.names(unlanded)}."]


def _unlanded(screen: Screen, candidates: list[int]) -> list[int]:
    named = (column for column in candidates if screen.says(column, headers.UNLANDED))
    return [i for i in named if screen.has_amounts(i) and screen.suspicion(i) is None]


def _settled(table: Table, whole: list[int], parts: list[int]) -> list[int]:
    found = whole + parts
    if len(found) == 1 or (parts and not whole):
        return found
    names = ", ".join(table.headers[i] for i in found or table.matching(bool))
    cause = "more than one column could be the catch" if found else "no column looks like the catch"
    raise UnclearColumns(table.label, f"{cause} ({names})", "catch")
