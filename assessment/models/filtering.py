"""The extended Kalman filter of a state-space biomass model, compiled.

The hidden state is x = B/K under normal errors and log(B/K) under lognormal ones, so each index
is linear in x with normal error. A delay-difference model also has L, its survivors over K.

An index taken during the year sees (1 - timing) B + timing B', where B' is next year's biomass
with its process error. It is treated as an observation of next year's (x, L), since L tells what B
was. For that purpose a production model's L is last year's B/K.

The filter carries a normal distribution for (x, L) through the linearised population equations,
and so approximates the likelihood. `smoothing` builds the exact one from the same steps.
"""

from typing import NamedTuple

import numpy as np

from assessment.models.indices import CATCH, KNOWN_VARIANCE, VALUE, WEIGHT, of_index
from operating_models.common.arrays import Floats
from operating_models.common.compiled import at_least, exp, inline, kernel, log
from operating_models.populations import delay_difference as delay
from operating_models.populations.production import growth, schaefer_growth

# Rows of the state.
LOG_LIKELIHOOD, X, L, VAR_X, COVARIANCE, VAR_L, PROCESS, CATCH_SD, PER_CAPACITY = range(9)
# Then a production model's two rows, or the delay-difference model's coefficients and state.
RATE, SHAPE = 9, 10
COEFFICIENTS, STOCK = 9, 9 + delay.COEFFICIENTS
# Then for each index: what it would be at B = K (its log, if lognormal), and so on.
LEVEL, VARIANCE, POWER = range(3)
ROWS = 3

# Entries of the plan, and the kinds of model.
KIND, OWN, LOGARITHMIC, FIRST_NOISY, UNCERTAIN_CATCH, TIMED = range(6)
SCHAEFER, PELLA_TOMLINSON, CONSTANT_RECRUITS, DERISO_SCHNUTE = range(4)
Plan = tuple[int, int, int, int, int, int]

# Rows of a year's linearisation: x' = X_BY_X x + X_BY_L L + X_REST and L' = L_BY_X x + L_REST.
# The last is L' where it was made.
LINE_ROWS = 6
X_BY_X, X_BY_L, L_BY_X, X_REST, L_REST, L_NEXT = range(LINE_ROWS)
# Rows of the working space: B/K this year and next, the catch over K, and an index's terms.
WORK_ROWS = 7
NOW, NEXT, TAKEN, SLOPE, RESPONSE, NOISE, L_SLOPE = range(WORK_ROWS)


class Course(NamedTuple):
    """What is the same for every draw.

    Attributes:
        relative: For each index, whether its level is relative to its first value.
        timing: For each index, the share of the year gone when it is taken.
        interim: Whether the state is to be left at the start of the table's last year.
    """

    table: Floats
    relative: Floats
    timing: Floats
    plan: Plan
    interim: bool


@inline
def link_of(state: Floats, own: int, j: int) -> Floats:
    """The rows that link index j to the biomass, which follow the model's own rows."""
    return state[own + ROWS * j : own + ROWS * (j + 1)]


@kernel
def first_value(table: Floats, j: int) -> float:
    for value in of_index(table, j)[VALUE]:
        if not np.isnan(value):
            return value
    return np.nan


@kernel
def index_terms(state: Floats, course: Course, j: int, t: int, work: Floats) -> bool:
    """Write index j in year t, if seen, as RESPONSE = SLOPE x + an error of variance NOISE.

    Here x is that of the moment at which the index is taken.
    """
    table, relative, plan = course.table, course.relative, course.plan
    index, rows = of_index(table, j), link_of(state, plan[OWN], j)
    y = index[VALUE, t]
    if np.isnan(y):
        return False
    known, weight = index[KNOWN_VARIANCE, t], index[WEIGHT, t]
    slope, response, noise, level = work[SLOPE], work[RESPONSE], work[NOISE], rows[LEVEL]
    if plan[LOGARITHMIC]:
        y -= first_value(table, j) if relative[j] else 0.0
        for i in range(noise.size):
            slope[i], response[i] = rows[POWER, i], y - level[i]
    else:
        unit = first_value(table, j) if relative[j] else 1.0
        for i in range(noise.size):
            slope[i], response[i] = unit * level[i], y
    for i in range(noise.size):
        noise[i] = known + weight * rows[VARIANCE, i]
    return True


@kernel
def depletion_of(x: Floats, plan: Plan, least: float, depletion: Floats) -> None:
    """Write B/K, kept to at least `least`."""
    if plan[LOGARITHMIC]:
        for i in range(x.size):
            depletion[i] = at_least(exp(x[i]), least)
    else:
        for i in range(x.size):
            depletion[i] = at_least(x[i], least)


@kernel
def timed_terms(state: Floats, course: Course, j: int, line: Floats, work: Floats) -> None:
    """Restate an index's terms as RESPONSE = SLOPE x' + L_SLOPE L' + error, about NOW and NEXT."""
    timing, p, after, by_l = course.timing[j], work[NOW], work[NEXT], work[L_SLOPE]
    slope, response = work[SLOPE], work[RESPONSE]
    for i in range(p.size):
        by_l[i] = (1 - timing) * slope[i]
    if course.plan[KIND] >= CONSTANT_RECRUITS:
        for i in range(p.size):
            by_l[i] /= state[COEFFICIENTS + delay.SURVIVAL, i]
    if course.plan[LOGARITHMIC]:
        for i in range(p.size):
            seen = p[i] + timing * (after[i] - p[i])
            by_x = timing * after[i] / seen
            response[i] -= slope[i] * (log(seen) - by_x * log(after[i]))
            slope[i], by_l[i] = slope[i] * by_x, by_l[i] / seen
    else:
        for i in range(p.size):
            response[i] -= slope[i] * (1 - timing) * p[i]
            slope[i] *= timing
    for i in range(p.size):
        response[i] += by_l[i] * line[L_NEXT, i]


@kernel
def _update(state: Floats, work: Floats) -> None:
    """The Kalman update for one index. Its predictive density joins the likelihood."""
    x, variance, total = state[X], state[VAR_X], state[LOG_LIKELIHOOD]
    shift, gain, noise = work[RESPONSE], work[SLOPE], work[NOISE]
    precision = np.empty(x.size)
    for i in range(x.size):
        precision[i] = 1 / (gain[i] * gain[i] * variance[i] + noise[i])
    for i in range(x.size):
        error = shift[i] - gain[i] * x[i]
        total[i] += (log(precision[i] * (0.5 / np.pi)) - error * error * precision[i]) / 2
        shift[i] = gain[i] * error * precision[i]
    for i in range(x.size):
        gain[i] *= gain[i] * precision[i]
        noise[i] *= precision[i]
    survivors, covariance, var_l = state[L], state[COVARIANCE], state[VAR_L]
    for i in range(x.size):
        survivors[i] += covariance[i] * shift[i]
        var_l[i] -= covariance[i] * covariance[i] * gain[i]
        covariance[i] *= noise[i]
    for i in range(x.size):
        x[i] += variance[i] * shift[i]
        variance[i] *= noise[i]


@kernel
def _update_timed(state: Floats, work: Floats) -> None:
    """The Kalman update for an index that depends on both x and L."""
    x, survivors, total = state[X], state[L], state[LOG_LIKELIHOOD]
    var_x, covariance, var_l = state[VAR_X], state[COVARIANCE], state[VAR_L]
    by_x, by_l, error, precision = work[SLOPE], work[L_SLOPE], work[RESPONSE], work[NOISE]
    for i in range(x.size):
        error[i] -= by_x[i] * x[i] + by_l[i] * survivors[i]
    for i in range(x.size):  # the slopes give way to the index's covariances with x and L
        a, b = by_x[i], by_l[i]
        by_x[i], by_l[i] = a * var_x[i] + b * covariance[i], a * covariance[i] + b * var_l[i]
        precision[i] = 1 / (a * by_x[i] + b * by_l[i] + precision[i])
    for i in range(x.size):
        joint = total[i] + (log(precision[i] * (0.5 / np.pi)) - error[i] ** 2 * precision[i]) / 2
        total[i] = at_least(joint, -np.inf)
    for i in range(x.size):
        x[i] += by_x[i] * precision[i] * error[i]
        survivors[i] += by_l[i] * precision[i] * error[i]
    for i in range(x.size):
        var_x[i] -= by_x[i] * by_x[i] * precision[i]
        covariance[i] -= by_x[i] * by_l[i] * precision[i]
        var_l[i] -= by_l[i] * by_l[i] * precision[i]


@kernel
def observe(state: Floats, course: Course, t: int, work: Floats) -> None:
    """Update the state for each index seen at the start of year t."""
    for j in range(course.timing.size):
        if course.timing[j] == 0 and index_terms(state, course, j, t, work):
            _update(state, work)


@kernel
def observe_timed(state: Floats, course: Course, t: int, line: Floats, work: Floats) -> None:
    """Update the state, just moved on from year t, for each index seen during that year."""
    if not course.plan[TIMED]:
        return
    depletion_of(state[X], course.plan, 0.0, work[NEXT])
    for j in range(course.timing.size):
        if course.timing[j] > 0 and index_terms(state, course, j, t, work):
            timed_terms(state, course, j, line, work)
            _update_timed(state, work)


@kernel
def _produce(state: Floats, kind: int, work: Floats, slopes: Floats) -> None:
    r, shape, p, after, taken = state[RATE], state[SHAPE], work[NOW], work[NEXT], work[TAKEN]
    slope = slopes[X_BY_X]
    if kind == SCHAEFER:
        for i in range(p.size):
            after[i] = p[i] + r[i] * p[i] * schaefer_growth(p[i]) - taken[i]
            slope[i] = 1 + r[i] * (1 - 2 * p[i])
    else:
        for i in range(p.size):
            rate = growth(p[i], shape[i])
            after[i] = p[i] + r[i] * p[i] * rate - taken[i]
            slope[i] = 1 + r[i] * (shape[i] * rate - 1)
    slopes[X_BY_L] = 0.0
    slopes[L_BY_X] = 1.0


@kernel
def _delay(state: Floats, kind: int, t: int, work: Floats, slopes: Floats) -> None:
    """The year before the first had the same biomass as the first, and no catch.

    Recruits that depend on the stock are taken as known in the linearisation.
    """
    c, stock, p, taken = state[COEFFICIENTS:STOCK], state[STOCK:], work[NOW], work[TAKEN]
    if t == 0:
        for i in range(p.size):
            state[L, i] = c[delay.SURVIVAL, i] * p[i]
    for i in range(p.size):
        stock[delay.BIOMASS, i], stock[delay.SURVIVORS, i] = p[i], state[L, i]
    moved = delay.advance(stock, taken, c, kind == CONSTANT_RECRUITS, 0.0)
    for i in range(p.size):
        per_p = 1 / p[i]
        survival, rate, rho = c[delay.SURVIVAL, i], taken[i] * per_p, c[delay.RHO, i]
        weight = delay.grown(p[i], state[L, i], stock[delay.ARRIVED, i], rho, c[delay.OMEGA, i])
        slopes[X_BY_X, i] = survival * (rate * weight * per_p + (1 - rate) * (1 + rho))
        slopes[X_BY_L, i], slopes[L_BY_X, i] = -survival * (1 - rate) * rho, survival
    if t == 0:
        for i in range(p.size):
            slopes[X_BY_X, i] += slopes[X_BY_L, i] * c[delay.SURVIVAL, i]
            slopes[X_BY_L, i] = 0.0
    for i in range(p.size):
        work[NEXT, i] = moved[delay.BIOMASS, i] if p[i] > taken[i] else 0.0
    for row in range(len(stock)):
        for i in range(p.size):
            stock[row, i] = moved[row, i]


@kernel
def predict(state: Floats, plan: Plan, t: int, work: Floats, line: Floats, least: float) -> None:
    """Move the mean on a year, leaving the slopes of the equations in `line`.

    B/K is kept to at least `least`. A stock that reaches zero has no weight.
    """
    own, logs = state[: plan[OWN]], plan[LOGARITHMIC] > 0
    x, total, p, after = own[X], own[LOG_LIKELIHOOD], work[NOW], work[NEXT]
    depletion_of(x, plan, least, p)
    if plan[KIND] < CONSTANT_RECRUITS:
        _produce(own, plan[KIND], work, line)
    else:
        _delay(own, plan[KIND], t, work, line)
    for i in range(x.size):
        after[i] = at_least(after[i], least)
        possible = (p[i] > 0) & (0 < after[i] < 1e100) & (total[i] > -np.inf)
        total[i] = total[i] if possible else -np.inf
    if logs:
        drift = 0.5 if t + 1 >= plan[FIRST_NOISY] else 0.0
        for i in range(x.size):
            per_next = 1 / after[i]
            line[X_BY_X, i] *= p[i] * per_next
            line[X_BY_L, i] *= per_next
            line[L_BY_X, i] *= p[i]
            work[TAKEN, i] *= per_next
        for i in range(x.size):
            after[i] = log(after[i]) - drift * own[PROCESS, i]
    for i in range(x.size):
        line[X_REST, i] = after[i] - line[X_BY_X, i] * x[i] - line[X_BY_L, i] * own[L, i]
    survivors = own[STOCK + delay.SURVIVORS] if plan[KIND] >= CONSTANT_RECRUITS else p
    for i in range(x.size):
        line[L_REST, i], line[L_NEXT, i] = survivors[i] - line[L_BY_X, i] * x[i], survivors[i]
    for i in range(x.size):
        x[i], own[L, i] = after[i], survivors[i]


@kernel
def spread(state: Floats, line: Floats, noisy: bool) -> None:
    """Move the variances on a year."""
    var_x, covariance, var_l = state[VAR_X], state[COVARIANCE], state[VAR_L]
    for i in range(var_x.size):
        a, b, d = line[X_BY_X, i], line[X_BY_L, i], line[L_BY_X, i]
        xx, xl = var_x[i], covariance[i]
        cross = a * xx + b * xl
        var_x[i] = a * cross + b * (a * xl + b * var_l[i]) + (state[PROCESS, i] if noisy else 0.0)
        covariance[i], var_l[i] = d * cross, d * d * xx


@kernel
def take(state: Floats, catch: float, catch_errors: Floats, t: int, taken: Floats) -> None:
    """Write the catch of year t over K, with its error if there are any."""
    for i in range(taken.size):
        taken[i] = catch * state[PER_CAPACITY, i]
    if len(catch_errors):
        for i in range(taken.size):
            taken[i] *= exp(state[CATCH_SD, i] * catch_errors[t, i])


@kernel
def kalman(state: Floats, course: Course, first: int) -> Floats:
    """Carry the state from year `first` to the end, and return the log likelihood."""
    n, table, plan = state.shape[1], course.table, course.plan
    work, line = np.empty((WORK_ROWS, n)), np.empty((LINE_ROWS, n))
    for t in range(first, table.shape[1]):
        observe(state, course, t, work)
        if course.interim and t == table.shape[1] - 1:
            break
        take(state, table[CATCH, t], work[:0], t, work[TAKEN])
        predict(state, plan, t, work, line, 0.0)
        spread(state, line, t + 1 >= plan[FIRST_NOISY])
        if plan[UNCERTAIN_CATCH]:
            for i in range(n):
                state[VAR_X, i] += (work[TAKEN, i] * state[CATCH_SD, i]) ** 2
        observe_timed(state, course, t, line, work)
    return state[LOG_LIKELIHOOD].copy()
