"""The least unfished biomass with which an age-structured stock can supply its catches."""

import numpy as np

from assessment.models.age_structured.history import (
    DrawnStock,
    alive_if_above,
    copy_span,
    part_of,
    suffer,
)
from operating_models.common import lanes
from operating_models.common.arrays import Floats
from operating_models.common.compiled import clip, inline, kernel
from operating_models.common.lanes import (
    WIDTH,
    Lanes,
    any_positive,
    borrowing,
    filled,
    lanewise,
    span,
)
from operating_models.populations.age_kernels import advance_at, total_at


@inline
def _choose(condition: float, if_positive: float, otherwise: float) -> float:
    return if_positive if condition > 0 else otherwise


@inline
def _step(width: float, below: float, above: float, years_apart: float, least: float) -> float:
    """To the next trial from a bracket's lower end, given the margins at both ends."""
    is_on_one_curve = (years_apart == 0) & (below <= 0) & (above > 0)
    step = clip(width * below / (below - above), least, width - least)
    return step if is_on_one_curve else width / 2


_where = lanewise(_choose)
_steps = lanewise(_step)


@borrowing
@inline
def _closest_call(
    stock: DrawnStock, catches: Floats, share: Lanes, scratch: Floats, at: slice
) -> tuple[Lanes, Lanes, Lanes]:
    """Take this share of each catch.

    Returns:
        1 if the stock supplies them all, or else 0; the year in which it fails, or else comes
        closest to it; and its margin then, which is positive if it does not fail.
    """
    _, numbers, biology, deviation, survival, _ = stock
    alive = filled(1.0)
    year = filled(-1.0)
    margin = filled(2.0)
    for t in range(catches.size):
        catch = catches[t] * share
        exploitable = total_at(numbers, biology.exploitable, at)
        now = (exploitable - catch) / (exploitable + catch)
        closer = alive * (margin - now)
        year = _where(closer, float(t), year)
        margin = _where(closer, now, margin)
        alive = alive_if_above(alive, catch, exploitable)
        if not any_positive(alive):
            break
        advance_at(numbers, alive * catch, deviation[t, at], biology, scratch, at)
        suffer(numbers, survival, t, at)
    return alive, year, margin


@kernel
def least_log_capacity(
    stock: DrawnStock, catches: Floats, lowest: float, highest: float, halvings: int
) -> Floats:
    """A log B0 below the least that can supply the catches, as near as so many halvings would be.

    The stock is given with a B0 of 1. One that is k times as large fares as it does under a kth of
    the catches. The bracket is halved until the same year is critical at both of its ends. That
    year's margin is then smooth, and its root is found by the Illinois method.
    """
    logs = np.empty(stock.numbers.shape[1])
    scratch = np.empty((len(stock.numbers), WIDTH))
    tolerance = (highest - lowest) / 2.0**halvings
    for start in range(0, logs.size, WIDTH):
        part = part_of(stock, start)
        lower = filled(lowest)
        upper = filled(highest)
        below = above = was_alive = filled(0.0)
        # The critical year at each end.
        failing = filled(-1.0)
        closest = filled(-2.0)
        for done in range(2 * halvings):
            excess = upper - lower - tolerance
            if not any_positive(excess):
                break
            years_apart = failing - closest if done < halvings else filled(1.0)
            trial = lower + _steps(upper - lower, below, above, years_apart, tolerance / 2)
            copy_span(stock.numbers, span(start), part.numbers, span(0))
            alive, year, margin = _closest_call(part, catches, lanes.exp(-trial), scratch, span(0))

            falls = excess * alive
            rises = excess * (1 - alive)
            is_repeat = 1 - (alive - was_alive) * (alive - was_alive) - years_apart * years_apart
            kept = _where(is_repeat, 0.5, filled(1.0))
            lower, upper = _where(rises, trial, lower), _where(falls, trial, upper)
            below = _where(rises, margin, kept * below)
            above = _where(falls, margin, kept * above)
            failing = _where(rises, year, failing)
            closest = _where(falls, year, closest)
            was_alive = alive
        logs[span(start)] = lower
    return logs
