"""The log likelihoods of the catches, their ages and the indices. Each adds to the slopes.

Terms that hold only the data are left to `constant`.
"""

import numpy as np
from scipy.special import gammaln

from assessment.models.catch_at_age.arrays import (
    CATCH_SD,
    ROOM,
    SPAWNERS,
    WEIGHTED,
    Adjoints,
    Catches,
    Cohorts,
    IndexArrays,
    KnownBiologyArrays,
)
from operating_models.common.arrays import Floats
from operating_models.common.compiled import kernel
from operating_models.common.lanes import Lanes, borrowing, exp, filled, log

#: A fixed part of every SD of an index or of the catch at age. Without it the model could fit some
#: ages exactly, and would then believe nothing else.
LEAST_SD = 0.05
#: Steps towards the scale of a sample: those of a fixed point, and then those of Newton's method.
_ROUGH_STEPS = 3
_FINE_STEPS = 2
#: Rows of the room that a kernel is given, for each age or column.
_CAUGHT, _SHAPE, _AT_ZERO, _RISE_AT_ZERO = range(ROOM)
_PRECISION, _COUNTED = range(2)


def constant(caught: Catches, surveyed: IndexArrays) -> float:
    """With it, they are densities of the log catches and indices, and probabilities of samples."""
    sizes = np.nansum(caught.counts, axis=2)
    sizes = sizes[sizes > 0]
    normals = (caught.catch > 0).sum() + np.isfinite(surveyed.logs).sum() - sizes.size
    factorials = np.nansum(gammaln(caught.counts + 1))
    return float(np.log(sizes).sum() - factorials - normals * np.log(2 * np.pi) / 2)


@borrowing
@kernel
def log_gamma(x: Lanes) -> tuple[Lanes, Lanes]:
    """Its value less log(2 pi) / 2, and its slope, to 1e-7 by Stirling's series at x + 4."""
    low = x * (x + 1)
    high = (x + 2) * (x + 3)
    w = x + 4
    log_w = log(w)
    r = 1 / w
    r2 = r * r
    value = (w - 0.5) * log_w - w + r * (1 / 12 - r2 * (1 / 360 - r2 * (1 / 1260)))
    slope = log_w - 0.5 * r - r2 * (1 / 12 - r2 * (1 / 120 - r2 * (1 / 252)))
    shift = ((2 * x + 1) * high + (2 * x + 5) * low) / (low * high)
    return value - log(low * high), slope - shift


@borrowing
@kernel
def catches(cohorts: Cohorts, data: Catches, values: Floats, slopes: Adjoints, at: slice) -> Lanes:
    """Each fleet's catch in weight is lognormal."""
    fishing = cohorts.fishing
    exposed = cohorts.exposed
    sd = values[CATCH_SD, at]
    fleets, years, ages, _ = fishing.shape
    squares = filled(0.0)
    count = 0
    for f in range(fleets):
        for y in range(years):
            if not data.catch[f, y] > 0:
                continue
            expected = filled(0.0)
            for a in range(ages):
                expected += data.weight[f, y, a] * fishing[f, y, a, at] * exposed[y, a, at]
            score = log(data.catch[f, y] / expected) / sd
            squares = squares + score * score
            count = count + 1
            d_catch = score / (sd * expected)
            for a in range(ages):
                part = data.weight[f, y, a] * fishing[f, y, a, at] * exposed[y, a, at]
                slopes.caught[f, y, a, at] += d_catch * part
    slopes.values[CATCH_SD, at] = squares - count
    return -squares / 2 - count * log(sd)


@borrowing
@kernel
def _sample_scale(counts: Floats, scratch: Floats, at: slice) -> Lanes:
    """The most likely multiple of one year's catch for its sample to expect.

    The first rough step is exact if all its error is from sampling, and the second if none is.
    """
    scale = filled(0.0)
    for _ in range(_ROUGH_STEPS):
        seen = due = filled(0.0)
        for a in range(counts.size):
            if counts[a] >= 0:
                k = scratch[_SHAPE, a, at]
                caught = scratch[_CAUGHT, a, at]
                weight = k / (k + scale * caught)
                seen = seen + weight * counts[a]
                due = due + weight * caught
        scale = seen / due
    for _ in range(_FINE_STEPS):
        slope = curvature = filled(0.0)
        for a in range(counts.size):
            if counts[a] >= 0:
                k = scratch[_SHAPE, a, at]
                mu = scale * scratch[_CAUGHT, a, at]
                spread = 1 / (k + mu)
                slope += k * (counts[a] - mu) * spread
                curvature += k * mu * (k + counts[a]) * spread * spread
        scale *= exp(slope / curvature)
    return scale


@borrowing
@kernel
def compositions(
    cohorts: Cohorts,
    data: Catches,
    values: Floats,
    slopes: Adjoints,
    scales: Floats,
    scratch: Floats,
    at: slice,
) -> Lanes:
    """A fleet's samples are multinomial, after a gamma error in the share of each age.

    That is the same as negative binomial counts c, with shape k = 1 / CV^2 and means
    mu = scale x catch, whose scale is flat in its logarithm. The scale is integrated out by
    Laplace's method, with the curvature that it has where mu = c: the sum of k c / (k + c).
    The oldest age that has a count holds all older fish.
    """
    fleets, years, ages, _ = cohorts.fishing.shape
    total = filled(0.0)
    for f in range(fleets):
        for a in range(ages):
            sd = values[data.sd[f, a], at]
            k: Lanes = 1 / (sd * sd + LEAST_SD**2)
            (value, rise) = log_gamma(k)
            log_k = log(k)
            scratch[_SHAPE, a, at] = k
            scratch[_AT_ZERO, a, at] = k * log_k - value
            scratch[_RISE_AT_ZERO, a, at] = log_k + 1 - rise
        for y in range(years):
            curvature = filled(0.0)
            is_sampled = False
            for a in range(ages):
                scratch[_CAUGHT, a, at] = cohorts.fishing[f, y, a, at] * cohorts.exposed[y, a, at]
                c = data.counts[f, y, a]
                if c > 0:
                    curvature += scratch[_SHAPE, a, at] * c / (scratch[_SHAPE, a, at] + c)
                    is_sampled = True
            if not is_sampled:
                continue
            oldest = ages - 1
            while np.isnan(data.counts[f, y, oldest]):
                scratch[_CAUGHT, oldest - 1, at] += scratch[_CAUGHT, oldest, at]
                oldest -= 1
            scales[f, y, at] = scale = _sample_scale(data.counts[f, y], scratch, at)
            total -= log(curvature) / 2
            for a in range(ages):
                c = data.counts[f, y, a]
                if np.isnan(c):
                    continue
                k = scratch[_SHAPE, a, at]
                mu = scale * scratch[_CAUGHT, a, at]
                (value, rise) = log_gamma(k + c)
                log_sum = log(k + mu)
                share = (k + c) / (k + mu)
                total += scratch[_AT_ZERO, a, at] + value + c * log(mu) - (k + c) * log_sum
                if a < oldest or a == ages - 1:
                    slopes.caught[f, y, a, at] += c - mu * share
                else:
                    per_fish = (c - mu * share) / scratch[_CAUGHT, a, at]
                    for b in range(a, ages):
                        caught = cohorts.fishing[f, y, b, at] * cohorts.exposed[y, b, at]
                        slopes.caught[f, y, b, at] += per_fish * caught
                flattening = c * c / (2 * (k + c) * (k + c) * curvature)
                in_k = scratch[_RISE_AT_ZERO, a, at] + rise - log_sum - share - flattening
                slopes.values[data.sd[f, a], at] -= 2 * k * (1 - k * LEAST_SD**2) * in_k
    return total


@borrowing
@kernel
def indices(
    cohorts: Cohorts,
    life: KnownBiologyArrays,
    data: IndexArrays,
    values: Floats,
    slopes: Adjoints,
    log_q: Floats,
    d_log_q: Floats,
    expected: Floats,
    scratch: Floats,
    at: slice,
) -> Lanes:
    """An index's log residuals are normal, with an error for each age and one that they share."""
    years, ages, _ = cohorts.numbers.shape
    total = filled(0.0)
    for j in range(data.shared_sd.size):
        columns = range(data.bounds[j], data.bounds[j + 1])
        row = data.shared_sd[j]
        shared = values[row, at] * values[row, at]
        for y in range(years):
            timing = data.timing[j, y]
            relative = data.relative_variance[j, y]
            is_seen = False
            weights = weighted = summed = filled(0.0)
            for c in columns:
                if np.isnan(data.logs[y, c]):
                    continue
                is_seen = True
                age = data.age[c]
                gone = filled(0.0)
                if age == SPAWNERS:
                    summed = cohorts.ssb[y, at]
                elif age == WEIGHTED:
                    for a in range(ages):
                        alive = exp(-timing * (life.mortality[y, a] + cohorts.total[y, a, at]))
                        scratch[_COUNTED, a, at] = (
                            data.weight[j, y, a] * cohorts.numbers[y, a, at] * alive
                        )
                        summed += scratch[_COUNTED, a, at]
                else:
                    summed = cohorts.numbers[y, age, at]
                    gone = timing * (life.mortality[y, age] + cohorts.total[y, age, at])
                expected[y, c, at] = log_q[c, at] + log(summed) - gone
                sd = values[data.sd[c], at]
                w = 1 / (data.known_variance[y, c] + relative * (sd * sd + LEAST_SD**2))
                scratch[_PRECISION, c - columns.start, at] = w
                weights = weights + w
                weighted = weighted + w * (data.logs[y, c] - expected[y, c, at])
            if not is_seen:
                continue
            shrinkage = 1 / (1 + shared * weights)
            left = shared * shrinkage  # the variance of the shared error, given the data
            total += log(shrinkage) / 2
            slopes.values[row, at] += left * (shrinkage * weighted * weighted - weights)
            for c in columns:
                if np.isnan(data.logs[y, c]):
                    continue
                w = scratch[_PRECISION, c - columns.start, at]
                r = data.logs[y, c] - expected[y, c, at]
                score = w * (r - left * weighted)
                sd = values[data.sd[c], at]
                age = data.age[c]
                total += (log(w) - r * score) / 2
                d_log_q[c, at] += score
                slopes.values[data.sd[c], at] += (
                    relative * sd * sd * (score * score - w + w * w * left)
                )
                if age == SPAWNERS:
                    slopes.ssb[y, at] += score
                    continue
                for a in range(ages) if age == WEIGHTED else range(age, age + 1):
                    part = score * scratch[_COUNTED, a, at] / summed if age == WEIGHTED else score
                    slopes.numbers[y, a, at] += part
                    slopes.total[y, a, at] -= timing * part
    return total
