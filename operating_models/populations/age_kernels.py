"""Stock-recruit curves, and the equations of a simple stock (Punt & Hilborn 1997, Appendix B).

A simple stock has one fleet, one season and one M for each sex. Assessments run these equations
for every draw, so they are written for that case alone; `ages.kernels` has the general one.

Numbers have a row for each age of each sex, females first, and a column for each replicate or
draw. The last age of each sex is a plus group.
"""

from typing import NamedTuple

import numpy as np

from operating_models.common.arrays import Floats
from operating_models.common.compiled import at_least, clip, exp, inline, kernel, log

BEVERTON_HOLT, RICKER, PELLA_TOMLINSON, HOCKEY_STICK, FLAT_TOP = range(5)
#: The fishing mortality of a catch that the stock cannot supply.
MAX_F = 20.0


class Curve(NamedTuple):
    """A stock-recruit curve."""

    kind: int
    recruits: Floats  # recruits from a spawning biomass equal to the capacity
    capacity: Floats
    first_shape: Floats  # steepness, breakpoint, or resilience A
    second_shape: Floats  # degree of compensation z
    depensation: Floats


class Biology(NamedTuple):
    """One year's schedules, shaped like the numbers, and its stock-recruit curve."""

    selectivity: Floats
    exploitable: Floats  # selectivity times weight at the start of the year
    landed: Floats  # selectivity times weight when caught
    spawning: Floats  # maturity times weight; zero for males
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
def adults(numbers: Floats, sexes: int) -> Floats:
    """The number of animals aged one and over."""
    result = np.zeros(numbers.shape[1])
    for row in range(len(numbers)):
        if row % (len(numbers) // sexes):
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


@kernel
def recruits(spawning: Floats, deviation: Floats, curve: Curve) -> Floats:
    """The recruits from a spawning biomass."""
    kind, unfished, capacity, first, second, depensation = curve
    result = np.empty(spawning.size)
    for i in range(spawning.size):
        depletion = spawning[i] / capacity[i]
        per_spawner = _recruits_per_spawner(kind, depletion, first[i], second[i])
        share = depletion * per_spawner * _breeding_success(depletion, depensation[i])
        result[i] = unfished[i] * share * exp(deviation[i]) if depletion > 1e-300 else 0.0
    return result


@kernel
def _first_guess(numbers: Floats, catch: Floats, biology: Biology) -> Floats:
    """F as if all ages had one selectivity, chosen to match the catch equation's curvature at 0."""
    sexes, mortality = len(biology.mortality), biology.mortality
    ages, selectivity, landed = len(numbers) // sexes, biology.selectivity, biology.landed
    available, selected, alive = np.zeros(catch.size), np.zeros(catch.size), np.empty(catch.size)
    for sex in range(sexes):
        for i in range(catch.size):
            alive[i] = (1 - exp(-mortality[sex, i])) / mortality[sex, i]
        for row in range(sex * ages, (sex + 1) * ages):
            for i in range(catch.size):
                stock = alive[i] * numbers[row, i] * landed[row, i]
                available[i] += stock
                selected[i] += stock * selectivity[row, i] * (2 + alive[i]) / 3
    rate = np.empty(catch.size)
    for i in range(catch.size):
        mean = selected[i] / available[i]
        rate[i] = clip(-log(at_least(1 - mean * catch[i] / available[i], 0.05)) / mean, 0.0, MAX_F)
    return rate


@kernel
def fishing_mortality(numbers: Floats, catch: Floats, biology: Biology) -> Floats:
    """Solve the Baranov catch equation (B.6) by Newton's method. Each column stops for itself."""
    ages = len(numbers) // len(biology.mortality)
    selectivity, landed, mortality = biology.selectivity, biology.landed, biology.mortality
    rate, moving = _first_guess(numbers, catch, biology), np.ones(catch.size)
    taken, slope = np.empty(catch.size), np.empty(catch.size)
    for _ in range(30):
        taken[:], slope[:] = 0.0, 0.0
        for row in range(len(numbers)):
            sex = row // ages
            for i in range(catch.size):
                fishing = selectivity[row, i] * rate[i]
                per_death = 1 / (mortality[sex, i] + fishing)
                surviving = exp(-mortality[sex, i] - fishing)
                mean_alive = (1 - surviving) * per_death
                stock = numbers[row, i] * landed[row, i]
                taken[i] += stock * mean_alive
                slope[i] += stock * (mean_alive + fishing * (surviving - mean_alive) * per_death)
        for i in range(catch.size):
            step = (catch[i] - rate[i] * taken[i]) / slope[i]
            better = clip(rate[i] + step, 0.0, MAX_F) if slope[i] * moving[i] > 0 else rate[i]
            is_far = abs(better - rate[i]) > 3e-5 * better  # the error left is its square
            moving[i] = 1.0 if is_far else 0.0
            rate[i] = better
        if not moving.any():
            break
    return rate


@kernel
def _survivors(numbers: Floats, pressure: Floats, biology: Biology) -> None:
    """A year's deaths, in place: N exp(-M - S F), or N (1 - S u) exp(-M) for a pulse.

    The pressure is F, or the harvest rate u.
    """
    ages = len(numbers) // len(biology.mortality)
    selectivity, mortality = biology.selectivity, biology.mortality
    natural = np.empty(pressure.size)
    for sex in range(len(mortality)):
        for i in range(pressure.size):
            natural[i] = exp(-mortality[sex, i])
        for row in range(sex * ages, (sex + 1) * ages):
            if biology.baranov:
                for i in range(pressure.size):
                    numbers[row, i] *= natural[i] * exp(-selectivity[row, i] * pressure[i])
            else:
                for i in range(pressure.size):
                    numbers[row, i] *= natural[i] * (1 - selectivity[row, i] * pressure[i])


@kernel
def advance(numbers: Floats, catch: Floats, deviation: Floats, biology: Biology) -> Floats:
    """Take the catch, age the survivors and add the recruits, in place. Returns the pressure."""
    if biology.baranov:
        pressure = fishing_mortality(numbers, catch, biology)
    else:
        pressure = weighted_total(numbers, biology.exploitable)
        for i in range(catch.size):
            whole_stock = 1.0 if catch[i] > 0 else 0.0
            pressure[i] = catch[i] / pressure[i] if catch[i] < pressure[i] else whole_stock
    _survivors(numbers, pressure, biology)

    sexes = len(biology.mortality)
    ages = len(numbers) // sexes
    for youngest in range(0, len(numbers), ages):
        plus, younger = numbers[youngest + ages - 1], numbers[youngest + ages - 2]
        for i in range(catch.size):
            plus[i] += younger[i]
        for row in range(youngest + ages - 2, youngest, -1):
            older, younger = numbers[row], numbers[row - 1]
            for i in range(catch.size):
                older[i] = younger[i]

    born = recruits(weighted_total(numbers, biology.spawning), deviation, biology.curve)
    for youngest in range(0, len(numbers), ages):
        for i in range(catch.size):
            numbers[youngest, i] = born[i] * (1 / sexes)
    return pressure


@kernel
def per_recruit(effort: Floats, biology: Biology) -> tuple[Floats, Floats]:
    """Equilibrium numbers and catch for each recruit."""
    sexes, mortality = len(biology.mortality), biology.mortality
    selectivity, landed = biology.selectivity, biology.landed
    ages = len(selectivity) // sexes
    pressure = -np.log1p(-effort) if biology.baranov else effort
    survival = np.ones_like(selectivity)
    _survivors(survival, pressure, biology)
    numbers, catch = np.empty_like(survival), np.zeros(effort.size)
    for row in range(len(numbers)):
        sex, age = divmod(row, ages)
        for i in range(effort.size):
            arriving = numbers[row - 1, i] * survival[row - 1, i] if age else 1 / sexes
            numbers[row, i] = arriving / (1 - survival[row, i]) if age == ages - 1 else arriving
        for i in range(effort.size):
            deaths = mortality[sex, i] + selectivity[row, i] * pressure[i]
            mean_alive = (1 - survival[row, i]) / deaths if biology.baranov else 1.0
            catch[i] += pressure[i] * numbers[row, i] * landed[row, i] * mean_alive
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
