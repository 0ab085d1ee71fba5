"""The extended Kalman filter of a state-space biomass model, compiled.

The filter carries a normal distribution for the stock through the linearised equations of
`transition`, and so approximates the likelihood. `smoothing` builds the exact one from the same
steps.

An index taken at the start of the year is linear in x, with normal error. One taken during the year
sees (1 - timing) B + timing B', where B' is next year's biomass with its process error. It is
treated as an observation of next year's (x, L), since L tells what B was.
"""

import numpy as np

from assessment.models.indices import KNOWN_VARIANCE, VALUE, WEIGHT, of_index
from assessment.models.state_space.transition import (
    CATCH_SD,
    COEFFICIENTS,
    CONSTANT_RECRUITS,
    L_SLOPE,
    LOG_LIKELIHOOD,
    NEXT,
    NOISE,
    NOW,
    PROCESS,
    RESPONSE,
    SLOPE,
    TAKEN,
    WORK_ROWS,
    Course,
    Plan,
    X,
    copy_rows,
    depletion_of,
    multiply,
    predict,
    take,
)
from operating_models.common.arrays import Floats
from operating_models.common.compiled import at_least, inline, kernel, log
from operating_models.populations import delay_difference as delay

# An index's rows of the constants: what it would be at B = K (its log, if lognormal), and so on.
LEVEL, VARIANCE, POWER = range(3)
ROWS = 3


@kernel
def first_value(table: Floats, j: int) -> float:
    for value in of_index(table, j)[VALUE]:
        if not np.isnan(value):
            return value
    return np.nan


@inline
def log_density(error: float, precision: float) -> float:
    """That of a normal error."""
    return (log(precision * (0.5 / np.pi)) - error * error * precision) / 2


@kernel
def index_terms(constants: Floats, course: Course, j: int, t: int, work: Floats) -> bool:
    """Write index j in year t, if seen, as RESPONSE = SLOPE x + an error of variance NOISE.

    Here x is that of the moment at which the index is taken.
    """
    index = of_index(course.table, j)
    n = work.shape[1]
    if not 0 <= t < index.shape[1] or np.isnan(index[VALUE, t]):
        return False
    y = index[VALUE, t]
    known = index[KNOWN_VARIANCE, t]
    weight = index[WEIGHT, t]
    link = constants[course.plan.links + ROWS * j :]
    if course.plan.logarithmic:
        y -= first_value(course.table, j) if course.relative[j] else 0.0
        for i in range(n):
            work[SLOPE, i] = link[POWER, i]
            work[RESPONSE, i] = y - link[LEVEL, i]
    else:
        unit = first_value(course.table, j) if course.relative[j] else 1.0
        for i in range(n):
            work[SLOPE, i] = unit * link[LEVEL, i]
            work[RESPONSE, i] = y
    for i in range(n):
        work[NOISE, i] = known + weight * link[VARIANCE, i]
    return True


@kernel
def timed_terms(
    stock: Floats, constants: Floats, course: Course, j: int, t: int, work: Floats
) -> bool:
    """The terms of an index taken during the year before t, whose catch is TAKEN.

    RESPONSE is then its residual from this stock, and SLOPE and L_SLOPE are those on x and L.
    """
    timing = course.timing[j]
    plan = course.plan
    n = work.shape[1]
    if timing == 0 or not index_terms(constants, course, j, t - 1, work):
        return False
    seen = work[NEXT]
    p = work[NOW]
    slope = work[SLOPE]
    by_l = work[L_SLOPE]
    depletion_of(stock[0], plan.logarithmic, p)
    by_l[:] = 1 - timing
    seen[:] = 0.0
    if plan.kind >= CONSTANT_RECRUITS:
        for i in range(n):
            by_l[i] /= constants[COEFFICIENTS + delay.SURVIVAL, i]
            seen[i] = (1 - timing) * work[TAKEN, i]
    for i in range(n):
        seen[i] += by_l[i] * at_least(stock[1, i], 0.0) + timing * p[i]
    if plan.logarithmic:
        for i in range(n):
            work[RESPONSE, i] -= slope[i] * log(seen[i])
        for i in range(n):
            scale = slope[i] / seen[i]
            slope[i] = scale * timing * p[i]
            by_l[i] = scale * by_l[i]
    else:
        for i in range(n):
            work[RESPONSE, i] -= slope[i] * seen[i]
            slope[i], by_l[i] = slope[i] * timing, slope[i] * by_l[i]
    return True


@inline
def _update_biomass(belief: Floats, size: int, work: Floats) -> None:
    """The Kalman update where only x is uncertain. The predictive density joins the likelihood."""
    x = belief[X]
    variance = belief[X + size]
    total = belief[LOG_LIKELIHOOD]
    slope = work[SLOPE]
    error = work[RESPONSE]
    precision = work[NOISE]
    for i in range(x.size):
        gain = slope[i] * variance[i]
        noise = precision[i]
        miss = error[i] - slope[i] * x[i]
        weight = 1 / (slope[i] * gain + noise)
        x[i] += gain * weight * miss
        variance[i] *= noise * weight
        error[i] = miss
        precision[i] = weight
    for i in range(x.size):
        total[i] += log_density(error[i], precision[i])


@kernel
def _update(belief: Floats, plan: Plan, work: Floats) -> None:
    """The Kalman update of the whole stock, by a residual and its slopes on x and L."""
    order = plan.order
    n = work.shape[1]
    covariance = belief[X + plan.size :]
    cross = np.empty((order, n))
    by_x = work[SLOPE]
    by_l = work[L_SLOPE]
    error = work[RESPONSE]
    precision = work[NOISE]
    for a in range(order):
        for i in range(n):
            cross[a, i] = by_x[i] * covariance[a, i] + by_l[i] * covariance[order + a, i]
    for i in range(n):
        precision[i] = 1 / (by_x[i] * cross[0, i] + by_l[i] * cross[1, i] + precision[i])
    for i in range(n):
        total = belief[LOG_LIKELIHOOD, i] + log_density(error[i], precision[i])
        belief[LOG_LIKELIHOOD, i] = at_least(total, -np.inf)
    for a in range(order):
        for i in range(n):
            belief[X + a, i] += cross[a, i] * precision[i] * error[i]
        for b in range(order):
            for i in range(n):
                covariance[order * a + b, i] -= cross[a, i] * cross[b, i] * precision[i]


@kernel
def observe(
    belief: Floats, constants: Floats, course: Course, t: int, work: Floats, only_x: bool
) -> None:
    """Update the belief for each index seen at the start of year t.

    Args:
        only_x: Whether the rest of the stock is known.
    """
    for j in range(course.timing.size):
        if course.timing[j] > 0 or not index_terms(constants, course, j, t, work):
            continue
        if only_x or course.plan.order == 1:
            _update_biomass(belief, course.plan.size, work)
        else:
            for i in range(work.shape[1]):
                work[RESPONSE, i] -= work[SLOPE, i] * belief[X, i]
                work[L_SLOPE, i] = 0.0
            _update(belief, course.plan, work)


@kernel
def observe_timed(
    belief: Floats, constants: Floats, catch_errors: Floats, course: Course, t: int, work: Floats
) -> None:
    """Update the belief for each index seen during the year before t."""
    take(constants, course.table, catch_errors, t - 1, work[TAKEN])
    for j in range(course.timing.size):
        if timed_terms(belief[X:], constants, course, j, t, work):
            _update(belief, course.plan, work)


@kernel
def spread(belief: Floats, constants: Floats, plan: Plan, t: int, line: Floats) -> None:
    """Move the covariances on from year t."""
    order = plan.order
    variance = belief[X + plan.size]
    n = belief.shape[1]
    noisy = t + 1 >= plan.first_noisy
    if order == 1:
        for i in range(n):
            carried = line[0, i] * line[0, i] * variance[i]
            variance[i] = carried + constants[PROCESS, i] if noisy else carried
        return
    covariance = belief[X + plan.size :].reshape(order, order, n)
    half = np.empty((order, order, n))
    multiply(line, covariance, half, False)
    multiply(line, half, covariance, False)
    if noisy:
        for i in range(n):
            variance[i] += constants[PROCESS, i]


@kernel
def kalman(belief: Floats, saved: Floats, constants: Floats, course: Course) -> None:
    """Carry the `saved` belief to the present, and save it before the indices seen there."""
    n = belief.shape[1]
    plan = course.plan
    work = np.empty((WORK_ROWS, n))
    line = np.empty((2 * plan.order - 1, n))
    present = course.table.shape[1] - course.interim
    no_errors = work[:0]
    copy_rows(saved, belief)
    for t in range(course.first, present + 1):
        if t == present:
            copy_rows(belief, saved)
        if plan.timed and t > 0:
            observe_timed(belief, constants, no_errors, course, t, work)
        observe(belief, constants, course, t, work, plan.order == 1)
        if t == present:
            break
        take(constants, course.table, no_errors, t, work[TAKEN])
        depletion_of(belief[X], plan.logarithmic, work[NOW])
        predict(belief, constants, plan, t, work, line, 0.0)
        spread(belief, constants, plan, t, line)
        if plan.uncertain_catch:
            for i in range(n):
                effect = work[TAKEN, i] / work[NEXT, i] if plan.logarithmic else work[TAKEN, i]
                belief[X + plan.size, i] += (effect * constants[CATCH_SD, i]) ** 2
    for i in range(n):  # a stock that died has no x for the present's indices to see
        belief[LOG_LIKELIHOOD, i] = at_least(belief[LOG_LIKELIHOOD, i], -np.inf)
