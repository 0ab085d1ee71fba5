"""The exact likelihood of a state-space biomass model, in coordinates that are easy to sample.

A guide is a normal approximation to what the later data say about each year's x. `exact` goes
forward through the true equations, setting x to its guided mean plus its SD times one of the
sampler's unknowns, and corrects the density for having done so. Any guide gives the right
posterior. A good one makes the unknowns close to independent standard normals, whichever kind of
error dominates, so that a sampler has little more to do than it would with the parameters alone.

The guide comes from equations linearised about a path, at first that of the Kalman filter. Near
collapse that path can be far from the likely ones, which no sampler would then find. So the guide
is followed, and made again about the new path until it settles: an iterated smoother (Bell 1994).

New data say little of years long past. So a path can be kept up to a few years before its end, and
only the rest guided again (Doucet, Briers & Sénécal 2006). That is one more choice of guide.

An index taken during the last year sees some of the biomass after it, so a model with such an index
has an unknown for that year's x too.
"""

import numpy as np

from assessment.models.base import CAUGHT, END, NO_TRACE, PATH
from assessment.models.state_space.filtering import (
    index_terms,
    log_density,
    observe,
    observe_timed,
    spread,
    timed_terms,
)
from assessment.models.state_space.transition import (
    L_SLOPE,
    LOG_LIKELIHOOD,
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
    source_of,
    take,
)
from operating_models.common.arrays import Floats
from operating_models.common.compiled import at_least, inline, kernel, log

# A year's guide has a row for each linearised row s of the stock, and a last for the pull. The log
# density of the later data is pull x - (guide[0] x / 2 + the sum of guide[s] s) x, plus terms
# without x.
_PULL = -1
#: A path is saved so many years before its end.
_REVISED = 5
#: A path that is only for linearising keeps B/K above the first, and harvest rate below the second.
_LEAST = 0.01
_HARDEST = 0.8
#: A guide has settled when following it changes no year's biomass by more than this share.
_SETTLED = 0.2
MAX_ITERATIONS = 8
#: A Laplace marginal whose central path dies is given the likelihood of a lucky one, less a
#: penalty.
_LUCKY_SCORE = 1.0
_LUCK_PENALTY = 2.0


@inline
def saved_at(years: int) -> int:
    """The year from which a path through so many can be carried on."""
    return max(years - _REVISED, 0)


@kernel
def _settle(belief: Floats, plan: Plan, guide: Floats, z: Floats, work: Floats) -> None:
    """Fix x by an unknown, and correct the density for the steer that later data gave it."""
    x = belief[X]
    variance = belief[X + plan.size]
    total = belief[LOG_LIKELIHOOD]
    pull = work[RESPONSE]
    kept = work[NOISE]
    curvature = guide[0]
    given = guide[_PULL]
    for i in range(x.size):
        pull[i] = given[i] - curvature[i] * x[i]
        kept[i] = 1 / (1 + variance[i] * curvature[i])
    for row in range(1, plan.order):
        for i in range(x.size):
            pull[i] -= guide[row, i] * belief[X + row, i]
    for i in range(x.size):
        usable = (pull[i] * pull[i] < 1e200) & (kept[i] > 1e-100) & (kept[i] <= 1)
        share = kept[i] if usable else 1.0
        sd = np.sqrt(variance[i])
        score = (share * sd * pull[i] if usable else 0.0) + np.sqrt(share) * z[i]
        total[i] += (log(share) + z[i] * z[i] - score * score) / 2
        x[i] += sd * score


@inline
def _restart_variance(belief: Floats, constants: Floats, plan: Plan, t: int) -> None:
    """With year t fixed, all that is uncertain in the next is its process error."""
    for i in range(belief.shape[1]):
        belief[X + plan.size, i] = constants[PROCESS, i] if t + 1 >= plan.first_noisy else 0.0


@kernel
def _keep_afloat(x: Floats, logarithmic: bool, work: Floats) -> None:
    """Write NOW, raising any biomass that is too low to linearise about."""
    p = work[NOW]
    floor = work[SLOPE]
    sunk = 0
    depletion_of(x, logarithmic, p)
    for i in range(x.size):
        floor[i] = at_least(work[TAKEN, i] * (1 / _HARDEST), _LEAST)
        sunk += p[i] < floor[i]
    if sunk:
        for i in range(x.size):
            raised = log(floor[i]) if logarithmic else floor[i]
            x[i] = raised if p[i] < floor[i] else x[i]
            p[i] = at_least(p[i], floor[i])


@kernel
def _linearise(
    start: Floats, constants: Floats, guide: Floats, catch_errors: Floats, course: Course
) -> tuple[Floats, Floats, Floats]:
    """Follow the guide or, if it is empty, the filter.

    Returns:
        For each year from the course's first: B/K, the stock, and the slopes of the equations
        followed by their intercepts.
    """
    plan = course.plan
    n = start.shape[1]
    years = course.table.shape[1]
    order = plan.order
    steps = years + plan.timed - course.first
    path = np.empty((steps, n))
    stocks = np.empty((steps, order, n))
    lines = np.empty((steps, 3 * order - 1, n))
    work = np.empty((WORK_ROWS, n))
    belief = start.copy()
    zeros = np.zeros(n)
    is_guided = guide.size > 0
    for step in range(steps):
        t = course.first + step
        stock = stocks[step]
        line = lines[step]
        if plan.timed and t > 0 and not is_guided:
            observe_timed(belief, constants, catch_errors, course, t, work)
        observe(belief, constants, course, t, work, is_guided)
        if is_guided and t >= plan.first_noisy:
            _settle(belief, plan, guide[step], zeros, work)
        if t < years:
            take(constants, course.table, catch_errors, t, work[TAKEN])
        else:
            work[TAKEN] = 0.0
        _keep_afloat(belief[X], plan.logarithmic, work)
        copy_rows(belief[X:], stock)
        for i in range(n):
            path[step, i] = work[NOW, i]
        if t == years:
            break
        predict(belief, constants, plan, t, work, line, _LEAST)
        if is_guided:
            _restart_variance(belief, constants, plan, t)
        else:
            spread(belief, constants, plan, t, line)
        _intercepts(stock, belief[X:], line)
    return path, stocks, lines


@inline
def _intercepts(before: Floats, after: Floats, line: Floats) -> None:
    order, n = before.shape
    rests = line[2 * order - 1 :]
    for i in range(n):
        rests[0, i] = after[0, i] - line[0, i] * before[0, i]
    for row in range(1, order):
        slope = line[order + row - 1]
        source = before[source_of(row, order)]
        for i in range(n):
            rests[0, i] -= line[row, i] * before[row, i]
        for i in range(n):
            rests[row, i] = after[row, i] - slope[i] * source[i]


@kernel
def _step_back(curvature: Floats, pull: Floats, process: Floats, line: Floats) -> None:
    """Turn what is known of next year's stock into what that says of this year's."""
    order, n = pull.shape
    rests = line[2 * order - 1 :]
    if order == 1:
        for i in range(n):
            known = curvature[0, 0, i]
            slope = line[0, i]
            kept = slope / (1 + process[i] * known)
            pull[0, i] = kept * (pull[0, i] - known * rests[0, i])
            curvature[0, 0, i] = kept * slope * known
        return
    kept = np.empty(n)
    half = np.empty_like(curvature)
    for i in range(n):
        kept[i] = 1 / (1 + process[i] * curvature[0, 0, i])
    for a in range(order - 1, -1, -1):  # the first row is needed to the last
        blur = half[0, 0]
        shifted = half[1, a]
        for i in range(n):
            blur[i] = process[i] * kept[i] * curvature[0, a, i]
        for i in range(n):
            shifted[i] = pull[a, i] - blur[i] * pull[0, i] if a else kept[i] * pull[0, i]
        for b in range(order):
            for i in range(n):
                known = curvature[0, b, i]
                curvature[a, b, i] = curvature[a, b, i] - blur[i] * known if a else kept[i] * known
            for i in range(n):
                shifted[i] -= curvature[a, b, i] * rests[b, i]
    multiply(line, half[1].reshape(order, 1, n), pull.reshape(1, order, n), True)
    multiply(line, curvature, half, True)
    multiply(line, half, curvature, True)


@kernel
def _learn(curvature: Floats, pull: Floats, work: Floats, rows: int) -> None:
    """Add what one index says of x, or of x and L."""
    weighted = work[NOW]
    for a in range(rows):
        own = work[L_SLOPE if a else SLOPE]
        for i in range(own.size):
            weighted[i] = own[i] / work[NOISE, i]
            pull[a, i] += weighted[i] * work[RESPONSE, i]
        for b in range(rows):
            other = work[L_SLOPE if b else SLOPE]
            for i in range(own.size):
                curvature[a, b, i] += weighted[i] * other[i]


@kernel
def _look_ahead(
    constants: Floats, stocks: Floats, lines: Floats, catch_errors: Floats, course: Course
) -> Floats:
    """The guide that linearised equations give, by a backward information filter."""
    (steps, order, n) = stocks.shape
    plan = course.plan
    timing = course.timing
    work = np.empty((WORK_ROWS, n))
    guide = np.empty((steps, order + 1, n))
    curvature = np.zeros((order, order, n))
    pull = np.zeros((order, n))
    for step in range(steps - 1, max(plan.first_noisy - course.first, 0) - 1, -1):
        t = course.first + step
        stock = stocks[step]
        if step < steps - 1:
            _step_back(curvature, pull, constants[PROCESS], lines[step])
        if plan.timed and t > 0:
            take(constants, course.table, catch_errors, t - 1, work[TAKEN])
            for j in range(timing.size):
                if timed_terms(stock, constants, course, j, t, work):
                    for i in range(n):
                        along = work[SLOPE, i] * stock[0, i] + work[L_SLOPE, i] * stock[1, i]
                        work[RESPONSE, i] += along
                    _learn(curvature, pull, work, 2)
        copy_rows(curvature[0], guide[step, :order])
        copy_rows(pull, guide[step, order:])
        for j in range(timing.size):
            if timing[j] == 0 and index_terms(constants, course, j, t, work):
                _learn(curvature, pull, work, 1)
    return guide


@kernel
def _change(old: Floats, new: Floats) -> Floats:
    """The largest difference between two paths, as a share of their mean."""
    largest = np.zeros(old.shape[1])
    for t in range(len(old)):
        for i in range(largest.size):
            share = 2 * abs(new[t, i] - old[t, i]) / (new[t, i] + old[t, i])
            largest[i] = at_least(share, largest[i])
    return largest


def make_guide(
    start: Floats, constants: Floats, catch_errors: Floats, course: Course, iterations: int
) -> Floats:
    """Each draw stops iterating for itself, so that its guide does not depend on the others."""
    path, stocks, lines = _linearise(start, constants, np.empty((0, 0, 0)), catch_errors, course)
    guide = latest = _look_ahead(constants, stocks, lines, catch_errors, course)
    columns = np.arange(start.shape[1])
    for _ in range(iterations):
        after, stocks, lines = _linearise(start, constants, latest, catch_errors, course)
        if not (moved := np.flatnonzero(_change(path, after) > _SETTLED)).size:
            break
        latest = _look_ahead(constants, stocks, lines, catch_errors, course)
        start, constants, catch_errors, path, latest = (
            array.take(moved, axis=-1) for array in (start, constants, catch_errors, after, latest)
        )
        columns = columns[moved]
        guide[..., columns] = latest
    return guide


@kernel
def follow(
    belief: Floats,
    saved: Floats,
    constants: Floats,
    guide: Floats,
    z: Floats,
    catch_errors: Floats,
    course: Course,
    trace: Floats,
) -> None:
    """Carry the `saved` belief to the present, and save it anew on the way.

    Its log likelihood becomes the log of the joint density over that of z.

    Args:
        z: An unknown for each year that has process error, from the course's first.
        catch_errors: One for each year, if catches are uncertain.
        trace: If not empty, its extra layers are filled, in units of K.
    """
    plan = course.plan
    n = belief.shape[1]
    years = course.table.shape[1]
    work = np.empty((WORK_ROWS, n))
    line = np.empty((2 * plan.order - 1, n))
    first_noisy = max(plan.first_noisy, course.first)
    now = saved.copy()
    for t in range(course.first, years + plan.timed):
        if t == saved_at(years):
            copy_rows(now, saved)
        observe(now, constants, course, t, work, True)
        if t >= first_noisy:
            _settle(now, plan, guide[t - course.first], z[t - first_noisy], work)
        if plan.timed and t > 0:
            _weigh_timed(now, constants, catch_errors, course, t, work)
        if t == years - course.interim:
            copy_rows(now, belief)
            belief[X + plan.size] = 0.0
        depletion_of(now[X], plan.logarithmic, work[NOW])
        if t == years:
            for i in range(trace.shape[2]):
                trace[END, 0, i] = work[NOW, i]
            break
        take(constants, course.table, catch_errors, t, work[TAKEN])
        for i in range(trace.shape[2]):
            trace[PATH, t, i] = work[NOW, i]
            trace[CAUGHT, t, i] = work[TAKEN, i]
        predict(now, constants, plan, t, work, line, 0.0)
        _restart_variance(now, constants, plan, t)
    if not (plan.timed or course.interim):  # the last year's process error is still to be drawn
        copy_rows(now, belief)
    for i in range(n):
        belief[LOG_LIKELIHOOD, i] = at_least(now[LOG_LIKELIHOOD, i], -np.inf)


@kernel
def _weigh_timed(
    belief: Floats, constants: Floats, catch_errors: Floats, course: Course, t: int, work: Floats
) -> None:
    """Add the density of each index seen during the year before t, now that both ends are fixed."""
    take(constants, course.table, catch_errors, t - 1, work[TAKEN])
    for j in range(course.timing.size):
        if timed_terms(belief[X:], constants, course, j, t, work):
            for i in range(work.shape[1]):
                belief[LOG_LIKELIHOOD, i] += log_density(work[RESPONSE, i], 1 / work[NOISE, i])


def laplace_marginal(belief: Floats, start: Floats, constants: Floats, course: Course) -> Floats:
    """Roughly the log likelihood of the parameters: the exact one with every unknown at zero.

    It is Laplace's approximation. Where that path cannot supply the catches, others may still do
    so, and a path of good years stands in for them.
    """
    n = start.shape[1]
    no_errors = start[:0]
    guide = make_guide(start, constants, no_errors, course, MAX_ITERATIONS)
    central = np.zeros((len(guide), n))
    follow(belief, start.copy(), constants, guide, central, no_errors, course, NO_TRACE)
    result = belief[LOG_LIKELIHOOD].copy()
    if (dead := np.flatnonzero(result == -np.inf)).size:
        lucky, constants, guide = (array.take(dead, axis=-1) for array in (start, constants, guide))
        z = np.full((len(guide), dead.size), _LUCKY_SCORE)
        follow(lucky, lucky.copy(), constants, guide, z, lucky[:0], course, NO_TRACE)
        result[dead] = lucky[LOG_LIKELIHOOD] - _LUCK_PENALTY
    return result
