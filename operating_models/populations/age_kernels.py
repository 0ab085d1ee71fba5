"""Stock-recruit curves, and the equations of a simple stock (Punt & Hilborn 1997, Appendix B).

A simple stock has one fleet, one season and one M for each sex. Assessments run these equations
for every draw, so they are written for that case alone; `ages.kernels` has the general one.

Numbers have a row for each age of each sex, females first, and a column for each replicate or
draw. The last age of each sex is a plus group. Functions that take `at` work on one span of those
columns, so that a caller can carry the span through many years while it is in the cache.
"""

from typing import NamedTuple

import numpy as np

from operating_models.common import lanes
from operating_models.common.arrays import Floats
from operating_models.common.compiled import at_least, clip, exp, inline, kernel, log
from operating_models.common.lanes import (
    WIDTH,
    Lanes,
    any_positive,
    borrowing,
    filled,
    lanewise,
    span,
)

BEVERTON_HOLT, RICKER, PELLA_TOMLINSON, HOCKEY_STICK, FLAT_TOP = range(5)
#: The fishing mortality of a catch that the stock cannot supply.
MAX_F = 20.0


class Curve(NamedTuple):
    """A stock-recruit curve."""

    kind: int
    r0: Floats  # recruits from a spawning biomass equal to the capacity
    capacity: Floats
    shape: Floats  # steepness, breakpoint, or resilience A
    compensation: Floats  # degree of compensation z
    depensation: Floats


class SimpleBiology(NamedTuple):
    """One year's schedules, shaped like the numbers, and its stock-recruit curve."""

    selectivity: Floats
    exploitable: Floats  # selectivity times weight at the start of the year
    landed: Floats  # selectivity times weight when caught
    ssb_per_fish: Floats  # maturity times weight; zero for males
    mortality: Floats  # a row for each sex
    curve: Curve
    baranov: bool


@kernel
def weighted_total(numbers: Floats, weights: Floats) -> Floats:
    """The sum over ages and sexes of numbers times weights."""
    result = np.zeros(numbers.shape[1])
    for age in range(numbers.shape[0]):
        for i in range(result.size):
            result[i] += numbers[age, i] * weights[age, i]
    return result


@kernel
def adults(numbers: Floats, classes: int) -> Floats:
    """The number of animals aged one and over, in so many sexes or other classes together."""
    result = np.zeros(numbers.shape[1])
    for row in range(len(numbers)):
        if row % (len(numbers) // classes):
            for i in range(result.size):
                result[i] += numbers[row, i]
    return result


@inline
def _recruits_per_spawner(curve: int, depletion: float, first: float, second: float) -> float:
    """The curve over D, relative to an unfished stock."""
    if curve == BEVERTON_HOLT:
        return 4 * first / (1 - first + (5 * first - 1) * depletion)
    if curve == FLAT_TOP:
        return 4 * first / at_least(1 - first + (5 * first - 1) * depletion, 4 * first * depletion)
    if curve == HOCKEY_STICK:
        return 1 / at_least(depletion, first)
    if curve == RICKER:
        return exp(1.25 * log(5 * first) * (1 - depletion))
    return at_least(1 + first * (1 - exp(second * log(depletion))), 0.0)


@inline
def _depletion_at(curve: int, per_spawner: float, first: float, second: float) -> float:
    """The inverse of `_recruits_per_spawner`, or zero if no stock breeds so well."""
    if curve == HOCKEY_STICK:
        depletion = 1 / per_spawner if per_spawner * first <= 1 else 0.0
    elif curve == FLAT_TOP and per_spawner < 1:
        depletion = 1 / per_spawner
    elif curve in (BEVERTON_HOLT, FLAT_TOP):
        depletion = (4 * first / per_spawner - 1 + first) / (5 * first - 1)
    elif curve == RICKER:
        depletion = 1 - log(per_spawner) / (1.25 * log(5 * first))
    else:
        depletion = exp(log(1 - (per_spawner - 1) / first) / second)
    return depletion if depletion > 0 else 0.0


@inline
def _breeding_success(depletion: float, depensation: float) -> float:
    return (1 + depensation) * depletion / (depletion + depensation)


@inline
def _share_born(
    curve: int, depletion: float, first: float, second: float, depensation: float, deviation: float
) -> float:
    """Recruits over their unfished number."""
    per_spawner = _recruits_per_spawner(curve, depletion, first, second)
    share = depletion * per_spawner * _breeding_success(depletion, depensation)
    return share * exp(deviation) if depletion > 1e-300 else 0.0


@inline
def _rate_for_one_age(harvest_rate: float, selectivity: float) -> float:
    return clip(-log(at_least(1 - selectivity * harvest_rate, 0.05)) / selectivity, 0.0, MAX_F)


@inline
def _halley(rate: float, shortfall: float, slope: float, bend: float) -> float:
    """A better F, from the catch still to be taken and two derivatives of the catch equation."""
    step = shortfall / at_least(slope + shortfall * bend / (2 * slope), slope / 2)
    return clip(rate + step, 0.0, MAX_F) if slope > 0 else rate


@inline
def _next_trial(rate: float, better: float) -> float:
    """The F just tried, if the error of the better one, a tenth of the step's cube, is slight."""
    step = abs(better - rate)
    return better if step * step * step > 2e-9 * better else rate


@inline
def _harvest_rate(catch: float, exploitable: float) -> float:
    whole_stock = 1.0 if catch > 0 else 0.0
    return catch / exploitable if catch < exploitable else whole_stock


_shares_born = lanewise(_share_born)
_rates_for_one_age = lanewise(_rate_for_one_age)
_halley_steps = lanewise(_halley)
_next_trials = lanewise(_next_trial)
_harvest_rates = lanewise(_harvest_rate)


@borrowing
@inline
def total_at(numbers: Floats, weights: Floats, at: slice) -> Lanes:
    """The sum over ages and sexes of numbers times weights."""
    result = filled(0.0)
    for row in range(len(numbers)):
        result += numbers[row, at] * weights[row, at]
    return result


@borrowing
@inline
def recruits_at(ssb: Lanes, deviation: Lanes, curve: Curve, at: slice) -> Lanes:
    kind, unfished, capacity, first, second, depensation = curve
    depletion = ssb / capacity[at]
    shares = _shares_born(kind, depletion, first[at], second[at], depensation[at], deviation)
    return unfished[at] * shares


@kernel
def recruits(ssb: Floats, deviation: Floats, curve: Curve) -> Floats:
    """The recruits from a spawning biomass."""
    result = np.empty(ssb.size)
    for start in range(0, result.size, WIDTH):
        at = span(start)
        result[at] = recruits_at(ssb[at], deviation[at], curve, at)
    return result


@borrowing
@inline
def _first_guess(numbers: Floats, catch: Lanes, biology: SimpleBiology, at: slice) -> Lanes:
    """F as if all ages had one selectivity, chosen to match the catch equation's curvature at 0."""
    ages = len(numbers) // len(biology.mortality)
    available = selected = filled(0.0)
    for sex in range(len(biology.mortality)):
        stock = weighted = filled(0.0)
        for row in range(sex * ages, (sex + 1) * ages):
            landed = numbers[row, at] * biology.landed[row, at]
            stock += landed
            weighted += landed * biology.selectivity[row, at]
        natural = biology.mortality[sex, at]
        alive = (1 - lanes.exp(-natural)) / natural
        available += alive * stock
        selected += alive * weighted * (2 + alive) * (1 / 3)
    return _rates_for_one_age(catch / available, selected / available)


@borrowing
@inline
def fishing_mortality(
    numbers: Floats, catch: Lanes, biology: SimpleBiology, survival: Floats, at: slice
) -> Lanes:
    """Solve the Baranov catch equation (B.6) by Halley's method, and set each row's survival.

    One step is usually enough. A column that has converged repeats its last step until the others
    have too, so its result does not depend on them.
    """
    ages = len(numbers) // len(biology.mortality)
    own = span(0)
    rate = better = _first_guess(numbers, catch, biology, at)
    for _ in range(30):
        taken = first = second = filled(0.0)  # the catch for a unit of F, and its derivatives
        for sex in range(len(biology.mortality)):
            for row in range(sex * ages, (sex + 1) * ages):
                selectivity = biology.selectivity[row, at]
                deaths = biology.mortality[sex, at] + selectivity * rate
                survival[row, own] = surviving = lanes.exp(-deaths)
                per_death = 1 / deaths
                mean_alive = (1 - surviving) * per_death
                change = (surviving - mean_alive) * per_death
                stock = numbers[row, at] * biology.landed[row, at]
                taken += stock * mean_alive
                stock *= selectivity
                first += stock * change
                second -= stock * selectivity * (surviving + 2 * change) * per_death
        slope = taken + rate * first
        bend = 2 * first + rate * second
        better = _halley_steps(rate, catch - rate * taken, slope, bend)
        tried = rate
        rate = _next_trials(rate, better)
        if not any_positive((rate - tried) * (rate - tried)):
            break
    for row in range(len(numbers)):
        spared = biology.selectivity[row, at] * (rate - better)
        survival[row, own] *= 1 + spared * (1 + spared * (1 / 2 + spared * (1 / 6)))
    return better


@borrowing
@inline
def set_survival(apical_f: Lanes, biology: SimpleBiology, survival: Floats, at: slice) -> None:
    """Each row's is exp(-M - S F), or (1 - S u) exp(-M) for a pulse. The pressure is F or u."""
    ages = len(survival) // len(biology.mortality)
    own = span(0)
    for sex in range(len(biology.mortality)):
        natural = lanes.exp(-biology.mortality[sex, at])
        for row in range(sex * ages, (sex + 1) * ages):
            fishing = biology.selectivity[row, at] * apical_f
            escaping = lanes.exp(-fishing) if biology.baranov else 1 - fishing
            survival[row, own] = natural * escaping


@borrowing
@inline
def grow_older(
    numbers: Floats, survival: Floats, deviation: Lanes, biology: SimpleBiology, at: slice
) -> None:
    """Age the survivors and add the recruits, in place."""
    sexes = len(biology.mortality)
    own = span(0)
    ssb = filled(0.0)
    ages = len(numbers) // sexes
    for sex in range(sexes):
        oldest = (sex + 1) * ages - 1
        staying: Lanes = numbers[oldest, at] * survival[oldest, own]
        for row in range(oldest, sex * ages, -1):
            numbers[row, at] = older = staying + numbers[row - 1, at] * survival[row - 1, own]
            ssb += older * biology.ssb_per_fish[row, at]
            staying = filled(0.0)
    born = recruits_at(ssb, deviation, biology.curve, at) * (1 / sexes)
    for sex in range(sexes):
        numbers[sex * ages, at] = born


@borrowing
@kernel
def advance_at(
    numbers: Floats,
    catch: Lanes,
    deviation: Lanes,
    biology: SimpleBiology,
    survival: Floats,
    at: slice,
) -> Lanes:
    """Take the catch, age the survivors and add the recruits, in place. Returns the pressure.

    Args:
        survival: Room for each row's survival, `WIDTH` columns wide.
    """
    if biology.baranov:
        apical_f = fishing_mortality(numbers, catch, biology, survival, at)
    else:
        apical_f = _harvest_rates(catch, total_at(numbers, biology.exploitable, at))
        set_survival(apical_f, biology, survival, at)
    grow_older(numbers, survival, deviation, biology, at)
    return apical_f


@kernel
def advance(numbers: Floats, catch: Floats, deviation: Floats, biology: SimpleBiology) -> Floats:
    """Take every column through a year, in place. Returns its apical F or harvest rate."""
    apical_f = np.empty(catch.size)
    survival = np.empty((len(numbers), WIDTH))
    for start in range(0, catch.size, WIDTH):
        at = span(start)
        apical_f[at] = advance_at(numbers, catch[at], deviation[at], biology, survival, at)
    return apical_f


@kernel
def per_recruit(effort: Floats, biology: SimpleBiology) -> tuple[Floats, Floats]:
    """Equilibrium numbers and catch for each recruit."""
    rows = len(biology.selectivity)
    sexes = len(biology.mortality)
    own = span(0)
    ages = rows // sexes
    apical_fs = -np.log1p(-effort) if biology.baranov else effort
    numbers = np.empty((rows, effort.size))
    catch = np.empty(effort.size)
    survival: Floats = np.empty((rows, WIDTH))
    for start in range(0, effort.size, WIDTH):
        at = span(start)
        apical_f = apical_fs[at]
        taken = filled(0.0)
        set_survival(apical_f, biology, survival, at)
        for sex in range(sexes):
            alive = filled(1 / sexes)
            oldest = (sex + 1) * ages - 1
            for row in range(sex * ages, oldest + 1):
                dying = 1 - survival[row, own]
                present = alive / dying if row == oldest else alive
                numbers[row, at] = present
                if biology.baranov:
                    deaths = biology.mortality[sex, at] + biology.selectivity[row, at] * apical_f
                    present *= dying / deaths
                taken += present * biology.landed[row, at]
                alive *= survival[row, own]
        catch[at] = apical_f * taken
    return numbers, catch


@kernel
def equilibrium_recruits(spawning_per_recruit: Floats, curve: Curve) -> Floats:
    """The recruitment that replaces itself. With depensation, the higher and stable one."""
    result = np.zeros_like(spawning_per_recruit)
    kind, unfished, capacity, first, second, depensation = curve
    for i in range(result.size):
        needed = capacity[i] / (unfished[i] * spawning_per_recruit[i])
        depletion = _depletion_at(kind, needed, first[i], second[i]) if needed < 1e300 else 0.0
        if depensation[i] > 0:
            for _ in range(200):
                if depletion <= 0:
                    break
                success = _breeding_success(depletion, depensation[i])
                depletion = _depletion_at(kind, needed / success, first[i], second[i])
        if depletion > 0:
            result[i] = depletion * capacity[i] / spawning_per_recruit[i]
    return result
