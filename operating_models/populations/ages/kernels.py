"""A year of seasons and fleets, compiled.

Rows run through the ages of each group, and columns are replicates. In a season, with natural
mortality m and fishing p = sum over fleets of effort times `dead_f`:

    Baranov      survival exp(-m - p)       exposure (1 - exp(-m - p)) / (m + p)
    Pope (1972)  survival (1 - p) exp(-m)   exposure exp(-m / 2)
    pulse        survival (1 - p) exp(-m)   exposure 1

A fleet's catch is its effort times the sum of numbers, exposure and `yield_weight`. Where a catch
that is taken all at once has p above 1, the fleets share the fish that there are.
"""

from typing import NamedTuple

import numpy as np

from operating_models.common.arrays import Floats
from operating_models.common.compiled import at_least, clip, exp, kernel, log

BARANOV, POPE, PULSE = range(3)
_TOLERANCE = 1e-12


class Rates(NamedTuple):
    """One year's rates."""

    mortality: Floats  # M times the season's length, as (season, row, column)
    dead_f: Floats  # F for a unit of effort, as (fleet, season, row, column)
    yield_weight: Floats  # the same, times the weight of a fish that is killed
    equation: int


@kernel
def fishing_at_age(effort: Floats, dead_f: Floats) -> Floats:
    """p, as (season, row, column)."""
    fishing = np.zeros(dead_f.shape[1:])
    for fleet in range(len(dead_f)):
        for season in range(dead_f.shape[1]):
            for row in range(dead_f.shape[2]):
                for i in range(dead_f.shape[3]):
                    fishing[season, row, i] += effort[fleet, i] * dead_f[fleet, season, row, i]
    return fishing


@kernel
def survival_and_exposure(
    fishing: Floats, mortality: Floats, equation: int
) -> tuple[Floats, Floats]:
    """Of a fish at the start of the year: its survival to each season's end, and its exposure."""
    survival = np.empty_like(fishing)
    exposure = np.empty_like(fishing)
    before_catch = 0.5 if equation == POPE else 0.0
    for season in range(len(fishing)):
        for row in range(fishing.shape[1]):
            p = fishing[season, row]
            m = mortality[season, row]
            alive = survival[season, row]
            exposed = exposure[season, row]
            if equation == BARANOV:
                for i in range(p.size):
                    deaths = m[i] + p[i]
                    alive[i] = exp(-deaths)
                    exposed[i] = (1 - alive[i]) / deaths if deaths > 1e-6 else 1 - deaths / 2
            else:
                for i in range(p.size):
                    alive[i] = at_least(1 - p[i], 0.0) * exp(-m[i])
                    exposed[i] = exp(-before_catch * m[i]) / at_least(p[i], 1.0)
            if season:
                earlier = survival[season - 1, row]
                for i in range(p.size):
                    alive[i] *= earlier[i]
                    exposed[i] *= earlier[i]
    return survival, exposure


@kernel
def catch_per_effort(numbers: Floats, exposure: Floats, yield_weight: Floats) -> Floats:
    """As (fleet, column)."""
    catch = np.zeros((len(yield_weight), numbers.shape[1]))
    for fleet in range(len(yield_weight)):
        for season in range(len(exposure)):
            for row in range(len(numbers)):
                exposed = exposure[season, row]
                weight = yield_weight[fleet, season, row]
                for i in range(numbers.shape[1]):
                    catch[fleet, i] += numbers[row, i] * exposed[i] * weight[i]
    return catch


@kernel
def efforts(numbers: Floats, catch: Floats, most: Floats, rates: Rates) -> Floats:
    """The efforts at which the fleets take their catches together, each within its `most`.

    Each in turn is its catch over its catch per effort under the last. More effort by any fleet
    lowers that for all, so from zero they rise steadily to the least solution. Each column stops
    for itself.
    """
    effort = np.zeros_like(catch)
    moving = np.ones(catch.shape[1])
    for _ in range(5000):
        fishing = fishing_at_age(effort, rates.dead_f)
        _, exposure = survival_and_exposure(fishing, rates.mortality, rates.equation)
        per_effort = catch_per_effort(numbers, exposure, rates.yield_weight)
        moved = np.zeros_like(moving)
        for fleet in range(len(catch)):
            for i in range(moving.size):
                better = clip(catch[fleet, i] / per_effort[fleet, i], 0.0, most[fleet, i])
                better = better if moving[i] else effort[fleet, i]
                moved[i] += 1.0 if abs(better - effort[fleet, i]) > _TOLERANCE * better else 0.0
                effort[fleet, i] = better
        moving = moved
        if not moving.any():
            break
    return effort


@kernel
def per_recruit(survival: Floats, shares: Floats, extra_survival: Floats) -> Floats:
    """Equilibrium numbers, where a share `extra_survival` also survives the end of each year."""
    numbers = np.empty_like(survival)
    ages = len(survival) // len(shares)
    for row in range(len(numbers)):
        group, age = divmod(row, ages)
        if age == 0:
            for i in range(extra_survival.size):
                numbers[row, i] = shares[group, i]
        else:
            for i in range(extra_survival.size):
                numbers[row, i] = numbers[row - 1, i] * survival[row - 1, i] * extra_survival[i]
        if age == ages - 1:
            for i in range(extra_survival.size):
                numbers[row, i] /= 1 - survival[row, i] * extra_survival[i]
    return numbers


@kernel
def sharing_efforts(
    apical_f: Floats,
    quotas: Floats,
    peaks: Floats,
    shares: Floats,
    extra_survival: Floats,
    rates: Rates,
) -> Floats:
    """The efforts whose equilibrium catches are in proportion to `quotas`.

    The fleets' highest Fs, which are `peaks` for a unit of effort, add up to `apical_f`. Each
    moves part of the way to the F that would give its quota, and less far after an overshoot.
    """
    mix = quotas.copy()
    n = apical_f.size
    effort = np.zeros_like(mix)
    better = np.zeros_like(mix)
    stride = np.ones(n)
    last_error = np.full(n, np.inf)
    for _ in range(500):
        whole = np.zeros(n)
        for fleet in range(len(mix)):
            for i in range(n):
                whole[i] += mix[fleet, i]
        for fleet in range(len(mix)):
            for i in range(n):
                f = apical_f[i] * mix[fleet, i] / whole[i]
                effort[fleet, i] = f / peaks[fleet, i] if f > 0 and peaks[fleet, i] > 0 else 0.0
        fishing = fishing_at_age(effort, rates.dead_f)
        survival, exposure = survival_and_exposure(fishing, rates.mortality, rates.equation)
        numbers = per_recruit(survival[-1], shares, extra_survival)
        per_effort = catch_per_effort(numbers, exposure, rates.yield_weight)

        wanted = np.zeros(n)
        error = np.zeros(n)
        for fleet in range(len(mix)):
            for i in range(n):
                f = quotas[fleet, i] * peaks[fleet, i] / at_least(per_effort[fleet, i], 1e-200)
                better[fleet, i] = f
                wanted[i] += f
        for fleet in range(len(mix)):
            for i in range(n):
                gap = log(better[fleet, i] / wanted[i] * whole[i] / mix[fleet, i])
                better[fleet, i] = gap if abs(gap) < np.inf else 0.0
                error[i] = at_least(abs(better[fleet, i]), error[i])
        for i in range(n):
            stride[i] *= 0.7 if error[i] > 0.9 * last_error[i] and stride[i] > 0.1 else 1.0
            stride[i] = stride[i] if error[i] > 1e-10 else 0.0
        last_error = error
        if not stride.any():
            break
        for fleet in range(len(mix)):
            for i in range(n):
                mix[fleet, i] *= exp(stride[i] * better[fleet, i]) if stride[i] else 1.0
    return effort
