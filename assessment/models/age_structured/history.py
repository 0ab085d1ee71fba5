"""Kernels that carry an age-structured stock through its catches, and weigh it by the data."""

from typing import NamedTuple

import numpy as np

from assessment.models.indices import CATCH
from assessment.models.likelihood import (
    BIOMASS,
    EXPLOITABLE,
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
    borrowing,
    filled,
    lanewise,
    span,
)
from operating_models.populations.age_kernels import Curve, SimpleBiology, advance_at, total_at

# Rows of a stock's record. Its recent harvest rates follow.
ALIVE, AGE_LIKELIHOOD, DISTURBANCE, RECENT = range(4)
#: Added to each expected share, so that one misread age cannot rule a draw out.
FLOOR = 1e-6


class DrawnStock(NamedTuple):
    """Each draw's stock, and what will befall it in each of the years to be run.

    Attributes:
        record, numbers: Rows of the state, which are carried on in place.
        survival, availability: Factors on the numbers and on q. They may have no rows.
    """

    record: Floats
    numbers: Floats
    biology: SimpleBiology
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


class ForwardRun(NamedTuple):
    """Each draw's log likelihood, what each index saw in each year, and each year's F or u."""

    log_likelihood: Floats
    seen: Floats
    apical_f: Floats


@inline
def _still_alive(alive: float, least: float, amount: float) -> float:
    return alive if least < amount < 1e200 else 0.0


alive_if_above = lanewise(_still_alive)


@borrowing
@inline
def weight_in(measure: float, biology: SimpleBiology, row: int, at: slice) -> Lanes:
    """What one fish of a row adds to a measure of abundance."""
    if measure == NUMBERS:
        return filled(1.0 if row % (len(biology.ssb_per_fish) // len(biology.mortality)) else 0.0)
    return biology.ssb_per_fish[row, at] if measure == BIOMASS else biology.exploitable[row, at]


@borrowing
@inline
def _abundance(measure: float, numbers: Floats, biology: SimpleBiology, at: slice) -> Lanes:
    result = filled(0.0)
    for row in range(len(numbers)):
        result += numbers[row, at] * weight_in(measure, biology, row, at)
    return result


@borrowing
@inline
def alive_at(
    timing: float, apical_f: Lanes, biology: SimpleBiology, row: int, at: slice
) -> tuple[Lanes, Lanes]:
    """The share of a row's fish left after a share of the year, and its fall with F or u."""
    sex = row * len(biology.mortality) // len(biology.ssb_per_fish)
    selectivity = biology.selectivity[row, at]
    natural = lanes.exp(-timing * biology.mortality[sex, at])
    if biology.baranov:
        alive = natural * lanes.exp(-timing * selectivity * apical_f)
        return alive, timing * selectivity * alive
    return natural * (1 - selectivity * apical_f), natural * selectivity


@borrowing
@inline
def _abundance_during(
    measure: float, timing: float, start: Floats, apical_f: Lanes, biology: SimpleBiology, at: slice
) -> Lanes:
    result = filled(0.0)
    for row in range(len(start)):
        alive, _ = alive_at(timing, apical_f, biology, row, at)
        result += start[row, at] * alive * weight_in(measure, biology, row, at)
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
    result = filled(0.0)
    ages = counts.shape[1]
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
    factor = filled(1.0)
    lag = len(record) - RECENT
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
def copy_span(source: Floats, at: slice, destination: Floats, to: slice) -> None:
    for row in range(len(source)):
        destination[row, to] = source[row, at]


@kernel
def _part(array: Floats, start: int) -> Floats:
    part = np.empty((len(array), WIDTH))
    copy_span(array, span(start), part, span(0))
    return part


@kernel
def part_of(stock: DrawnStock, start: int) -> DrawnStock:
    """A copy of one span's columns. Rows of the whole lie far apart, and crowd the cache."""
    record, numbers, biology, deviation, survival, availability = stock
    kind, unfished, capacity, first, second, depensation = biology.curve
    rows = np.empty((5, WIDTH))
    at = span(start)
    own = span(0)
    rows[0, own] = unfished[at]
    rows[1, own] = capacity[at]
    rows[2, own] = first[at]
    rows[3, own] = second[at]
    rows[4, own] = depensation[at]
    part = SimpleBiology(
        _part(biology.selectivity, start),
        _part(biology.exploitable, start),
        _part(biology.landed, start),
        _part(biology.ssb_per_fish, start),
        _part(biology.mortality, start),
        Curve(kind, rows[0], rows[1], rows[2], rows[3], rows[4]),
        biology.baranov,
    )
    yearly = _part(deviation, start), _part(survival, start), _part(availability, start)
    return DrawnStock(_part(record, start), _part(numbers, start), part, *yearly)


@borrowing
@kernel
def _project(
    part: DrawnStock,
    evidence: Evidence,
    first: int,
    seen: Floats,
    apical_f: Floats,
    scratch: Floats,
    start: Floats,
    at: slice,
) -> None:
    """Run one span from year `first` on. A draw that cannot supply a catch is fished no more.

    Args:
        start: Room for the numbers that start a year, with no rows unless some index has a timing.
    """
    record, numbers, biology, deviation, survival, availability = part
    table, settings, is_observed, counts, is_sampled = evidence
    lag = len(record) - RECENT
    own = span(0)
    alive = record[ALIVE, own]
    for step in range(len(deviation)):
        t = first + step
        if is_sampled[t]:
            record[AGE_LIKELIHOOD, own] += _of_ages(numbers, biology.selectivity, counts, t, own)
        catch = table[CATCH, t]
        exploitable = total_at(numbers, biology.exploitable, own)
        for j in range(len(settings)):
            seen[j, step, at] = exploitable
            if settings[j, MEASURE] != EXPLOITABLE:
                seen[j, step, at] = _abundance(settings[j, MEASURE], numbers, biology, own)

        alive = alive_if_above(alive, catch, exploitable)
        for row in range(len(start)):
            start[row, own] = numbers[row, own]
        deviate = deviation[step, own]
        apical_f[step, at] = advance_at(numbers, alive * catch, deviate, biology, scratch, own)
        suffer(numbers, survival, step, own)

        factor = _catchability(record, own)
        if len(availability):
            factor *= availability[step, own]
        for j in range(len(settings)):
            amount = seen[j, step, at]
            timing = settings[j, TIMING]
            if timing:
                amount = _abundance_during(
                    settings[j, MEASURE], timing, start, apical_f[step, at], biology, own
                )
            seen[j, step, at] = amount = factor * amount
            if is_observed[j, t]:
                alive = alive_if_above(alive, 0.0, amount)
        if lag:
            record[RECENT + t % lag, own] = catch / exploitable
    record[ALIVE, own] = alive


@kernel
def fit(stock: DrawnStock, sums: Floats, evidence: Evidence, first: int) -> ForwardRun:
    """Carry the stock and the indices' sums on in place, from year `first` to the end."""
    table = evidence.table
    settings = evidence.settings
    years, n = stock.deviation.shape
    seen = np.empty((len(settings), years, n))
    apical_f = np.empty((years, n))
    scratch = np.empty((len(stock.numbers), WIDTH))
    kept = np.empty((len(stock.numbers) if settings[:, TIMING].any() else 0, WIDTH))
    for start in range(0, n, WIDTH):
        part = part_of(stock, start)
        _project(part, evidence, first, seen, apical_f, scratch, kept, span(start))
        copy_span(part.record, span(0), stock.record, span(start))
        copy_span(part.numbers, span(0), stock.numbers, span(start))
    for j in range(len(settings)):
        for step in range(years):
            observe(sums_of(sums, j), settings[j], table, j, first + step, seen[j, step])
    alive = stock.record[ALIVE]
    result = conclude(sums, settings, table, alive)
    for i in range(n):
        result[i] += stock.record[AGE_LIKELIHOOD, i] if alive[i] else 0.0
    return ForwardRun(result, seen, apical_f)
