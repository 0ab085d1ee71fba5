"""The cohorts through the years, and the backward sweep that gives the likelihood's gradient.

The equations are those of an operating model with one season under Baranov's equation, against
which they are tested. They are written out here because the sweep needs every intermediate value.
"""

from assessment.models.catch_at_age.arrays import (
    ABSENT,
    KNOT_YEARS,
    Adjoints,
    Cohorts,
    KnownBiologyArrays,
    Scores,
)
from operating_models.common.arrays import Floats
from operating_models.common.compiled import kernel
from operating_models.common.lanes import borrowing, exp, filled


@borrowing
@kernel
def fish(
    z: Floats, changes: Scores, rises: Scores, first_f: float, knots: Floats, f: Floats, at: slice
) -> None:
    """Fill in each fleet's F, whose logarithm is a level plus a selectivity.

    Args:
        changes: In the level from one year fished to the next, as (fleet, year).
        rises: In selectivity from each age to the next, as (fleet, knot, age): at the first knot,
            and then how each differs from that at the knot before.
        first_f: The logarithm that the levels start from.
        knots: Room for one fleet's log selectivity, as (knot, age, draw).
    """
    fleets, years, ages, _ = f.shape
    for fleet in range(fleets):
        for k in range(len(knots)):
            below = filled(0.0)
            for a in range(ages - 1, -1, -1):
                row = rises.rows[fleet, k, a]
                if row != ABSENT:
                    below += rises.scale[fleet, k, a] * z[row, at]
                knots[k, a, at] = (knots[k - 1, a, at] if k else filled(0.0)) - below
        level = filled(first_f)
        for y in range(years):
            row = changes.rows[fleet, y]
            k = y // KNOT_YEARS
            later = y % KNOT_YEARS / KNOT_YEARS
            if row != ABSENT:
                level += changes.scale[fleet, y] * z[row, at]
            for a in range(ages):
                selected = (1 - later) * knots[k, a, at] + later * knots[k + 1, a, at]
                f[fleet, y, a, at] = filled(0.0) if row == ABSENT else exp(level + selected)


@borrowing
@kernel
def follow(cohorts: Cohorts, life: KnownBiologyArrays, at: slice) -> None:
    """Fill in the rest, given the fleets' F, the first year's numbers and each year's recruits."""
    fishing, total, survival, numbers, exposed, spawners, ssb = cohorts
    fleets, years, ages, _ = fishing.shape
    for y in range(years + 1):
        biomass = surviving = filled(0.0)
        for a in range(ages):
            f = filled(0.0)
            n = numbers[y, a, at]
            before = life.f_before[y, a]
            for fleet in range(fleets):
                f += fishing[fleet, min(y, years - 1), a, at]
            z = life.mortality[y, a] + f
            s = exp(-z)
            spawned = n * life.ssb_per_fish[y, a]
            if before:
                spawned *= exp(-before * f)
            total[y, a, at] = f
            survival[y, a, at] = s
            exposed[y, a, at] = n * (1 - s) / z
            spawners[y, a, at] = spawned
            biomass += spawned
            surviving = n * s + surviving if a == ages - 1 else n * s
            if y < years:
                numbers[y + 1, min(a + 1, ages - 1), at] = surviving
        ssb[y, at] = biomass


@borrowing
@kernel
def follow_back(cohorts: Cohorts, life: KnownBiologyArrays, slopes: Adjoints, at: slice) -> None:
    """Add to the slopes in numbers and total F their effects on all that follows from them."""
    fleets, years, ages, _ = cohorts.fishing.shape
    for y in range(years, -1, -1):
        per_spawner = slopes.ssb[y, at] / cohorts.ssb[y, at]
        for a in range(ages):
            spawned = per_spawner * cohorts.spawners[y, a, at]
            in_n = spawned
            in_f = -life.f_before[y, a] * spawned
            if y == years:
                slopes.total[y - 1, a, at] += slopes.total[y, a, at] + in_f
            else:
                caught = filled(0.0)
                s = cohorts.survival[y, a, at]
                older = min(a + 1, ages - 1)
                for fleet in range(fleets):
                    caught += slopes.caught[fleet, y, a, at]
                carried = slopes.numbers[y + 1, older, at]
                if older == ages - 1:
                    carried *= cohorts.numbers[y, a, at] * s / cohorts.numbers[y + 1, older, at]
                z = life.mortality[y, a] + cohorts.total[y, a, at]
                in_n += caught + carried
                slopes.total[y, a, at] += in_f + caught * (s * z + s - 1) / ((1 - s) * z) - carried
            slopes.numbers[y, a, at] += in_n


@borrowing
@kernel
def fish_back(
    gradient: Floats,
    changes: Scores,
    rises: Scores,
    slopes: Adjoints,
    knots: Floats,
    f: Floats,
    at: slice,
) -> None:
    """Fill in the gradient in the scores that `fish` reads, once the cohorts are followed back."""
    fleets, years, ages, _ = f.shape
    for fleet in range(fleets):
        for k in range(len(knots)):
            for a in range(ages):
                knots[k, a, at] = 0.0
        in_level = filled(0.0)
        for y in range(years - 1, -1, -1):
            row = changes.rows[fleet, y]
            k = y // KNOT_YEARS
            later = y % KNOT_YEARS / KNOT_YEARS
            if row == ABSENT:
                continue
            for a in range(ages):
                slope = slopes.caught[fleet, y, a, at] + slopes.total[y, a, at] * f[fleet, y, a, at]
                in_level += slope
                knots[k, a, at] += (1 - later) * slope
                knots[k + 1, a, at] += later * slope
            gradient[row, at] = changes.scale[fleet, y] * in_level
        for k in range(len(knots) - 1, -1, -1):
            younger = filled(0.0)
            for a in range(ages):
                younger += knots[k, a, at]
                if k:
                    knots[k - 1, a, at] += knots[k, a, at]
                row = rises.rows[fleet, k, a]
                if row != ABSENT:
                    gradient[row, at] = -rises.scale[fleet, k, a] * younger
