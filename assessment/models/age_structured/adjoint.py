"""How the age-structured model's log likelihood changes with every cohort's strength.

One sweep back through the years carries the `adjoint` of a fish in each row: the change in the log
likelihood if there were one more. It costs about as much as a run forward, whatever the number of
cohorts. Each step here is the derivative of one in `history` or `age_kernels`.
"""

from typing import NamedTuple

import numpy as np

from assessment.models.age_structured.history import (
    ALIVE,
    DISTURBANCE,
    FLOOR,
    RECENT,
    DrawnStock,
    Evidence,
    ForwardRun,
    alive_at,
    part_of,
    selected,
    suffer,
    weight_in,
)
from assessment.models.indices import CATCH
from assessment.models.likelihood import EXPLOITABLE, MEASURE, TIMING, conclude, observe, sums_of
from operating_models.common.arrays import Floats
from operating_models.common.compiled import inline, kernel
from operating_models.common.lanes import WIDTH, Lanes, borrowing, filled, span
from operating_models.populations.age_kernels import (
    SimpleBiology,
    grow_older,
    recruits_at,
    set_survival,
    total_at,
)

_NUDGE = 1e-6


class Gradient(NamedTuple):
    """Of the log likelihood, each with all else that the stock is given held still.

    Attributes:
        numbers: Along the log of the first year's numbers in each row.
        recruits: Along the log of each year's recruits.
        capacity: Along the log of the biomass against which the stock-recruit curve is scaled.
        mortality: Along M.
    """

    numbers: Floats
    recruits: Floats
    capacity: Floats
    mortality: Floats


class _Tape(NamedTuple):
    """One span's years, each `WIDTH` columns wide.

    Attributes:
        numbers: At the start of each year, and at the end of the last.
        disturbed: The factor on q from recent harvest rates.
    """

    numbers: Floats
    survival: Floats
    disturbed: Floats


@kernel
def _index_slopes(sums: Floats, evidence: Evidence, seen: Floats, alive: Floats) -> Floats:
    """The change in the log likelihood with the log of what each index saw in each year.

    Each observation is taken out of the sums and put back a little larger, which serves for every
    form of likelihood.
    """
    table = evidence.table
    settings = evidence.settings
    n = alive.size
    slopes = np.zeros((len(settings), table.shape[1], n))
    trial = sums.copy()
    found = conclude(sums, settings, table, alive)
    larger = np.empty(n)
    for j in range(len(settings)):
        whole = sums_of(sums, j).ravel()
        own = sums_of(trial, j).ravel()
        for t in range(table.shape[1]):
            if evidence.is_observed[j, t]:
                observe(sums_of(trial, j), settings[j], table, j, t, seen[j, t])
                for i in range(own.size):
                    own[i] = whole[i] - (own[i] - whole[i])
                for i in range(n):
                    larger[i] = seen[j, t, i] * (1 + _NUDGE)
                observe(sums_of(trial, j), settings[j], table, j, t, larger)
                changed = conclude(trial, settings, table, alive)
                for i in range(n):
                    slopes[j, t, i] = (changed[i] - found[i]) * (1 / _NUDGE)
                for i in range(own.size):
                    own[i] = whole[i]
    return slopes


@borrowing
@inline
def _credit(
    adjoint: Floats, measure: float, slope: Lanes, biology: SimpleBiology, at: slice
) -> None:
    """Add the adjoint that comes from a measure of abundance, given the slope along that."""
    for row in range(len(adjoint)):
        adjoint[row, at] += slope * weight_in(measure, biology, row, at)


@borrowing
@inline
def _credit_ages(
    adjoint: Floats, numbers: Floats, selectivity: Floats, counts: Floats, t: int, at: slice
) -> None:
    ages = counts.shape[1]
    common = filled(0.0)
    per_fish = 1 / total_at(numbers, selectivity, at)
    for age in range(ages):
        if counts[t, age] > 0:
            share = selected(numbers, selectivity, age, ages, at) * per_fish
            slope = counts[t, age] * per_fish / (FLOOR + share)
            common += slope * share
            for row in range(age, len(numbers), ages):
                adjoint[row, at] += slope * selectivity[row, at]
    for row in range(len(numbers)):
        adjoint[row, at] -= common * selectivity[row, at]


@borrowing
@inline
def _grow_younger(
    adjoint: Floats, later: Floats, extra_survival: Lanes, biology: SimpleBiology, at: slice
) -> tuple[Lanes, Lanes]:
    """From the adjoint of next year's fish to that of this year's survivors, in place.

    Returns:
        The slopes along the logs of the recruits and of the biomass that spawned them.
    """
    sexes = len(biology.mortality)
    of_recruits = filled(0.0)
    ages = len(adjoint) // sexes
    zero = filled(0.0)
    for sex in range(sexes):
        of_recruits += adjoint[sex * ages, at] * later[sex * ages, at]
    ssb = total_at(later, biology.ssb_per_fish, at) / extra_survival
    born = recruits_at(ssb, zero, biology.curve, at)
    more = recruits_at(ssb * (1 + _NUDGE), zero, biology.curve, at)
    of_spawners = of_recruits * (more - born) / (_NUDGE * ssb * born + 1e-300)
    for sex in range(sexes):
        oldest = (sex + 1) * ages - 1
        for row in range(sex * ages + 1, oldest + 1):
            adjoint[row - 1, at] = (
                extra_survival * adjoint[row, at] + of_spawners * biology.ssb_per_fish[row, at]
            )
        adjoint[oldest, at] = adjoint[oldest - 1, at]
    return of_recruits, of_spawners * ssb


@borrowing
@inline
def _unfish(
    adjoint: Floats,
    numbers: Floats,
    survival: Floats,
    apical_f: Lanes,
    cost: Lanes,
    biology: SimpleBiology,
    at: slice,
) -> Lanes:
    """From the survivors' adjoint to that at the year's start. One fish more spares the others.

    The survival is overwritten. Returns the slope along the year's M.

    Args:
        cost: The loss of adjoint for a unit of pressure, beyond that in the survivors.
    """
    ages = len(adjoint) // len(biology.mortality)
    slope = filled(0.0)  # the gain in catch for a unit of pressure
    loss_by_m = gain_by_m = filled(0.0)  # the loss of adjoint, and that gain, for a unit of M
    for sex in range(len(biology.mortality)):
        for row in range(sex * ages, (sex + 1) * ages):
            selectivity = biology.selectivity[row, at]
            surviving = survival[row, at]
            adjoint[row, at] *= surviving
            fishing = selectivity * apical_f
            loss = adjoint[row, at] * selectivity
            if biology.baranov:
                per_death = 1 / (biology.mortality[sex, at] + fishing)
                mean_alive = (1 - surviving) * per_death
                yield_weight: Lanes = biology.landed[row, at] * mean_alive
                change = biology.landed[row, at] * (surviving - mean_alive) * per_death
                gain: Lanes = yield_weight + fishing * change
                gain_by_m += numbers[row, at] * change
            else:
                gain = yield_weight = biology.exploitable[row, at]
                loss /= 1 - fishing
            loss_by_m += numbers[row, at] * adjoint[row, at]
            cost += numbers[row, at] * loss
            slope += numbers[row, at] * gain
            survival[row, at] = yield_weight
    relief = cost * apical_f / slope
    for row in range(len(adjoint)):
        adjoint[row, at] += relief * survival[row, at]
    return relief * gain_by_m - loss_by_m


@borrowing
@kernel
def _replay(stock: DrawnStock, table: Floats, fit: ForwardRun, tape: _Tape, at: slice) -> None:
    """Take one span's part of the stock forward again, with no F to solve for."""
    own = span(0)
    biology = stock.biology
    lag = len(stock.record) - RECENT
    for t in range(len(stock.deviation)):
        now = tape.numbers[t]
        later = tape.numbers[t + 1]
        for row in range(len(now)):
            later[row, own] = now[row, own]
        set_survival(fit.apical_f[t, at], biology, tape.survival[t], own)
        grow_older(later, tape.survival[t], stock.deviation[t, own], biology, own)
        suffer(later, stock.survival, t, own)
        for after in range(t + 1, t + 1 + lag):
            rate = table[CATCH, t] / total_at(now, biology.exploitable, own)
            tape.disturbed[after, own] -= stock.record[DISTURBANCE, own] * rate / lag


@borrowing
@kernel
def _sweep_back(
    stock: DrawnStock,
    evidence: Evidence,
    fit: ForwardRun,
    of_seen: Floats,
    tape: _Tape,
    adjoint: Floats,
    found: Gradient,
    at: slice,
) -> None:
    """Take the adjoint from nothing after the last year to its value in the first."""
    settings = evidence.settings
    own = span(0)
    lag = len(stock.record) - RECENT
    biology = stock.biology
    has_events = len(stock.survival) > 0
    years = len(stock.deviation)
    for t in range(years - 1, -1, -1):
        now = tape.numbers[t]
        factor = tape.disturbed[t, own] * (
            stock.availability[t, own] if has_events else filled(1.0)
        )
        apical_f = fit.apical_f[t, at]
        cost = filled(0.0)
        for j in range(len(settings)):  # fishing lowers what an index sees later in the year
            if evidence.is_observed[j, t] and settings[j, TIMING]:
                slope = of_seen[j, t, at] * factor / fit.seen[j, t, at]
                found.mortality[at] -= settings[j, TIMING] * of_seen[j, t, at]
                for row in range(len(now)):
                    _, fall = alive_at(settings[j, TIMING], apical_f, biology, row, own)
                    weight = weight_in(settings[j, MEASURE], biology, row, own)
                    cost += slope * now[row, own] * weight * fall

        extra_survival = stock.survival[t, own] if has_events else filled(1.0)
        of_recruits, of_spawners = _grow_younger(
            adjoint, tape.numbers[t + 1], extra_survival, biology, own
        )
        found.recruits[t, at] = of_recruits
        found.capacity[at] -= of_spawners
        found.mortality[at] += _unfish(adjoint, now, tape.survival[t], apical_f, cost, biology, own)

        for j in range(len(settings)):
            if evidence.is_observed[j, t]:
                slope = of_seen[j, t, at] * factor / fit.seen[j, t, at]
                for row in range(len(adjoint)):
                    weight = weight_in(settings[j, MEASURE], biology, row, own)
                    if settings[j, TIMING]:
                        weight = (
                            weight * alive_at(settings[j, TIMING], apical_f, biology, row, own)[0]
                        )
                    adjoint[row, own] += slope * weight
        if lag:
            of_rate = filled(0.0)
            exploitable = total_at(now, biology.exploitable, own)
            for after in range(t + 1, min(t + 1 + lag, years)):
                for j in range(len(settings)):
                    of_rate += of_seen[j, after, at] / tape.disturbed[after, own]
            of_rate *= stock.record[DISTURBANCE, own] * evidence.table[CATCH, t] / lag
            _credit(adjoint, EXPLOITABLE, of_rate / (exploitable * exploitable), biology, own)
        if evidence.is_sampled[t]:
            _credit_ages(adjoint, now, biology.selectivity, evidence.counts, t, own)
    for row in range(len(adjoint)):
        found.numbers[row, at] = adjoint[row, own] * tape.numbers[0, row, own]


@kernel
def slopes(
    stock: DrawnStock, first_numbers: Floats, sums: Floats, evidence: Evidence, fit: ForwardRun
) -> Gradient:
    """The stock and the indices' sums are those that the fit left."""
    (rows, n) = first_numbers.shape
    years = len(stock.deviation)
    lag = len(stock.record) - RECENT
    of_seen = _index_slopes(sums, evidence, fit.seen, stock.record[ALIVE])
    found = Gradient(np.empty((rows, n)), np.empty((years, n)), np.zeros(n), np.zeros(n))
    numbers = np.empty((years + 1, rows, WIDTH))
    survival = np.empty((years, rows, WIDTH))
    for start in range(0, n, WIDTH):
        at = span(start)
        part = part_of(stock, start)
        for row in range(rows):
            numbers[0, row, span(0)] = first_numbers[row, at]
        tape = _Tape(numbers, survival, np.ones((years + lag, WIDTH)))
        _replay(part, evidence.table, fit, tape, at)
        _sweep_back(part, evidence, fit, of_seen, tape, np.zeros((rows, WIDTH)), found, at)
    return found
