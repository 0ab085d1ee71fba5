"""Kernels that carry an age-structured stock through its catches, and weigh it by the data."""

from typing import NamedTuple

import numpy as np

from assessment.models.indices import CATCH
from assessment.models.likelihood import (
    BIOMASS,
    MEASURE,
    NUMBERS,
    TIMING,
    conclude,
    observe,
    sums_of,
)
from operating_models.common import lanes
from operating_models.common.arrays import Bools, Floats
from operating_models.common.compiled import inline, kernel
from operating_models.common.lanes import (
    WIDTH,
    Lanes,
    any_positive,
    borrowing,
    filled,
    lanewise,
    span,
)
from operating_models.populations.age_kernels import Biology, advance_at, total_at

# Rows of a stock's record. Its recent harvest rates follow.
ALIVE, AGE_LIKELIHOOD, DISTURBANCE, RECENT = range(4)
#: Added to each expected share, so that one misread age cannot rule a draw out.
FLOOR = 1e-6


class Stock(NamedTuple):
    """Each draw's stock, and what will befall it in each of the years to be run.

    Attributes:
        record, numbers: Rows of the state, which are carried on in place.
        survival, availability: Factors on the numbers and on q. They may have no rows.
    """

    record: Floats
    numbers: Floats
    biology: Biology
    deviation: Floats
    survival: Floats
    availability: Floats


class Evidence(NamedTuple):
    """The data, and the settings of the indices.

    Attributes:
        is_observed: As (index, year).
        counts: The age samples, as (year, age).
    """

    table: Floats
    settings: Floats
    is_observed: Bools
    counts: Floats
    is_sampled: Bools


class Fit(NamedTuple):
    """Each draw's log likelihood, what each index saw in each year, and each year's F or u."""

    log_likelihood: Floats
    seen: Floats
    pressure: Floats


@inline
def _still_alive(alive: float, least: float, amount: float) -> float:
    return alive if least < amount < 1e200 else 0.0


_alive_if_above = lanewise(_still_alive)


@borrowing
@inline
def weight_in(measure: float, biology: Biology, row: int, at: slice) -> Lanes:
    """What one fish of a row adds to a measure of abundance."""
    if measure == NUMBERS:
        return filled(1.0 if row % (len(biology.spawning) // len(biology.mortality)) else 0.0)
    return biology.spawning[row, at] if measure == BIOMASS else biology.exploitable[row, at]


@borrowing
@inline
def abundance(measure: float, numbers: Floats, biology: Biology, at: slice) -> Lanes:
    result = filled(0.0)
    for row in range(len(numbers)):
        result += numbers[row, at] * weight_in(measure, biology, row, at)
    return result


@borrowing
@inline
def selected(numbers: Floats, selectivity: Floats, age: int, ages: int, at: slice) -> Lanes:
    """The fish of one age, of either sex, that the gear selects."""
    result = numbers[age, at] * selectivity[age, at]
    if len(numbers) > ages:
        result += numbers[ages + age, at] * selectivity[ages + age, at]
    return result


@borrowing
@inline
def _of_ages(numbers: Floats, selectivity: Floats, counts: Floats, t: int, at: slice) -> Lanes:
    """The log likelihood of one year's multinomial sample."""
    result, ages = filled(0.0), counts.shape[1]
    per_fish = 1 / total_at(numbers, selectivity, at)
    for age in range(ages):
        if counts[t, age] > 0:
            share = FLOOR + selected(numbers, selectivity, age, ages, at) * per_fish
            result += counts[t, age] * lanes.log(share)
    return result


@borrowing
@inline
def _catchability(record: Floats, at: slice) -> Lanes:
    """Relative to the undisturbed q, it is 1 - a mean(recent harvest rates)."""
    factor, lag = filled(1.0), len(record) - RECENT
    for row in range(RECENT, len(record)):
        factor -= record[DISTURBANCE, at] * record[row, at] / lag
    return factor


@borrowing
@inline
def suffer(numbers: Floats, survival: Floats, step: int, at: slice) -> None:
    """Apply the year's extra deaths, if there are events."""
    if len(survival):
        for row in range(len(numbers)):
            numbers[row, at] *= survival[step, at]


@borrowing
@kernel
def _project(
    stock: Stock, evidence: Evidence, first: int, seen: Floats, pressure: Floats, room: Floats
) -> None:
    """Run the years from `first` on. A draw that cannot supply a catch is fished no more."""
    record, numbers, biology, deviation, survival, availability = stock
    table, settings, is_observed, counts, is_sampled = evidence
    lag = len(record) - RECENT
    for start in range(0, numbers.shape[1], WIDTH):
        at = span(start)
        alive = record[ALIVE, at]
        for step in range(len(deviation)):
            t = first + step
            if is_sampled[t]:
                record[AGE_LIKELIHOOD, at] += _of_ages(numbers, biology.selectivity, counts, t, at)
            catch, exploitable = table[CATCH, t], total_at(numbers, biology.exploitable, at)
            for j in range(len(settings)):
                seen[j, step, at] = exploitable
                if settings[j, MEASURE] in (BIOMASS, NUMBERS):
                    seen[j, step, at] = abundance(settings[j, MEASURE], numbers, biology, at)

            alive = _alive_if_above(alive, catch, exploitable)
            luck = deviation[step, at]
            pressure[step, at] = advance_at(numbers, alive * catch, luck, biology, room, at)
            suffer(numbers, survival, step, at)

            factor = _catchability(record, at)
            if len(availability):
                factor *= availability[step, at]
            for j in range(len(settings)):
                own = seen[j, step, at]
                timing = settings[j, TIMING]
                if timing:
                    own += timing * (abundance(settings[j, MEASURE], numbers, biology, at) - own)
                seen[j, step, at] = own = factor * own
                if is_observed[j, t]:
                    alive = _alive_if_above(alive, 0.0, own)
            if lag:
                record[RECENT + t % lag, at] = catch / exploitable
        record[ALIVE, at] = alive


@kernel
def fit(stock: Stock, sums: Floats, evidence: Evidence, first: int) -> Fit:
    """Carry the stock and the indices' sums on in place, from year `first` to the end."""
    table, settings = evidence.table, evidence.settings
    years, n = stock.deviation.shape
    seen, pressure = np.empty((len(settings), years, n)), np.empty((years, n))
    _project(stock, evidence, first, seen, pressure, np.empty((len(stock.numbers), WIDTH)))
    for j in range(len(settings)):
        for step in range(years):
            observe(sums_of(sums, j), settings[j], table, j, first + step, seen[j, step])
    alive = stock.record[ALIVE]
    result = conclude(sums, settings, table, alive)
    for i in range(n):
        result[i] += stock.record[AGE_LIKELIHOOD, i] if alive[i] else 0.0
    return Fit(result, seen, pressure)


@borrowing
@inline
def _supplies(stock: Stock, catches: Floats, share: Lanes, room: Floats, at: slice) -> Lanes:
    """1 where the stock can supply this share of every catch, and otherwise 0."""
    _, numbers, biology, deviation, survival, _ = stock
    alive = filled(1.0)
    for t in range(catches.size):
        catch = catches[t] * share
        alive = _alive_if_above(alive, catch, total_at(numbers, biology.exploitable, at))
        if not any_positive(alive):
            break
        advance_at(numbers, alive * catch, deviation[t, at], biology, room, at)
        suffer(numbers, survival, t, at)
    return alive


@kernel
def least_capacity(
    stock: Stock, catches: Floats, lowest: float, highest: float, halvings: int
) -> Floats:
    """By bisection of its logarithm, a B0 just below the least that can supply the catches.

    The stock is given with a B0 of 1. One that is k times as large fares as it does under a kth of
    the catches.
    """
    numbers, first_numbers = stock.numbers, stock.numbers.copy()
    logs, room = np.empty(numbers.shape[1]), np.empty((len(numbers), WIDTH))
    for start in range(0, logs.size, WIDTH):
        at, lower, width = span(start), filled(lowest), highest - lowest
        for _ in range(halvings):
            for row in range(len(numbers)):
                numbers[row, at] = first_numbers[row, at]
            width /= 2
            lower += width * (1 - _supplies(stock, catches, lanes.exp(-lower - width), room, at))
        logs[at] = lower
    return np.exp(logs)
