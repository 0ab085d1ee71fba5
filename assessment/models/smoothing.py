"""The exact likelihood of a state-space biomass model, in coordinates that are easy to sample.

A guide is a normal approximation to what the later data say about each year's x. `exact` goes
forward through the true equations, setting x to its guided mean plus its SD times one of the
sampler's unknowns, and corrects the density for having done so. Any guide gives the right
posterior. A good one makes the unknowns close to independent standard normals, whichever kind of
error dominates, so that a sampler has little more to do than it would with the parameters alone.

The guide comes from equations linearised about a path, at first that of the Kalman filter. Near
collapse that path can be far from the likely ones, which no sampler would then find. So the guide
is followed, and made again about the new path until it settles: an iterated smoother (Bell 1994).

An index taken during the last year sees some of the biomass after it, so a model with such an index
has an unknown for that year's x too.
"""

import numpy as np

from assessment.models.base import CAUGHT, END, NO_TRACE, PATH
from assessment.models.filtering import (
    FIRST_NOISY,
    L_BY_X,
    L_REST,
    L_SLOPE,
    LINE_ROWS,
    LOG_LIKELIHOOD,
    LOGARITHMIC,
    NEXT,
    NOISE,
    NOW,
    PROCESS,
    RESPONSE,
    SLOPE,
    TAKEN,
    TIMED,
    VAR_X,
    WORK_ROWS,
    X_BY_L,
    X_BY_X,
    X_REST,
    Course,
    L,
    X,
    depletion_of,
    index_terms,
    observe,
    observe_timed,
    predict,
    spread,
    take,
    timed_terms,
)
from assessment.models.indices import CATCH
from operating_models.common.arrays import Floats
from operating_models.common.compiled import at_least, kernel, log

# Rows of a year's guide. The log density of the later data is
# -(CURVATURE x^2) / 2 - COUPLING x L + PULL x, plus terms without x.
CURVATURE, COUPLING, PULL = range(3)
# Rows of what later data say of (x, L): three curvatures, and the pull on each.
_XX, _XL, _LL, _ON_X, _ON_L = range(5)
#: A path that is only for linearising keeps B/K above the first, and harvest rate below the second.
_LEAST, _HARDEST = 0.01, 0.8
#: A guide has settled when following it changes no year's biomass by more than this share.
_SETTLED, _MAX_ITERATIONS = 0.2, 8
#: An outline whose central path dies is given the likelihood of a lucky one, less a penalty.
_LUCKY_SCORE, _LUCK_PENALTY = 1.0, 2.0


@kernel
def _settle(state: Floats, guide: Floats, z: Floats) -> None:
    """Fix x by an unknown, and correct the density for the steer that later data gave it."""
    x, variance, total = state[X], state[VAR_X], state[LOG_LIKELIHOOD]
    for i in range(x.size):
        pull = guide[PULL, i] - guide[COUPLING, i] * state[L, i] - guide[CURVATURE, i] * x[i]
        kept = 1 / (1 + variance[i] * guide[CURVATURE, i])
        sd = np.sqrt(variance[i])
        usable = (pull * pull < 1e200) & (kept > 1e-100) & (kept <= 1)
        kept = kept if usable else 1.0
        score = (kept * sd * pull if usable else 0.0) + np.sqrt(kept) * z[i]
        total[i] += (log(kept) + z[i] * z[i] - score * score) / 2
        x[i] += sd * score
    for i in range(x.size):
        variance[i] = state[PROCESS, i]


@kernel
def _linearise(
    state: Floats, guide: Floats, catch_errors: Floats, course: Course
) -> tuple[Floats, Floats]:
    """Each year's B/K and linearised equations, by the guide or, if it is empty, by the filter."""
    table, plan = course.table, course.plan
    n, years = state.shape[1], table.shape[1]
    path, lines = np.empty((years + plan[TIMED], n)), np.empty((years, LINE_ROWS, n))
    work = np.empty((WORK_ROWS, n))
    x, taken, zeros = state[X], work[TAKEN], np.zeros(n)
    for t in range(years):
        observe(state, course, t, work)
        if guide.size and t >= plan[FIRST_NOISY]:
            _settle(state, guide[t], zeros)
        take(state, table[CATCH, t], catch_errors, t, taken)
        for i in range(n):
            floor = at_least(taken[i] * (1 / _HARDEST), _LEAST)
            x[i] = at_least(x[i], log(floor) if plan[LOGARITHMIC] else floor)
        predict(state, plan, t, work, lines[t], _LEAST)
        if not guide.size or t < plan[FIRST_NOISY]:
            spread(state, lines[t], t + 1 >= plan[FIRST_NOISY])
        if not guide.size:
            observe_timed(state, course, t, lines[t], work)
        for i in range(n):
            path[t, i] = work[NOW, i]
    if plan[TIMED]:
        if guide.size and years >= plan[FIRST_NOISY]:
            _settle(state, guide[years], zeros)
        depletion_of(x, plan, _LEAST, path[years])
    return path, lines


@kernel
def _step_back(later: Floats, process: Floats, line: Floats) -> None:
    """Turn what is known of next year's (x, L) into what that says of this year's."""
    for i in range(process.size):
        xx, xl, ll, on_x, on_l = (
            later[_XX, i],
            later[_XL, i],
            later[_LL, i],
            later[_ON_X, i],
            later[_ON_L, i],
        )
        blur = process[i] / (1 + process[i] * xx)
        kept = 1 - blur * xx
        ll, on_l = ll - blur * xl * xl, on_l - blur * xl * on_x
        xx, xl, on_x = kept * xx, kept * xl, kept * on_x
        on_x -= xx * line[X_REST, i] + xl * line[L_REST, i]
        on_l -= xl * line[X_REST, i] + ll * line[L_REST, i]
        a, b, d = line[X_BY_X, i], line[X_BY_L, i], line[L_BY_X, i]
        later[_XX, i], later[_XL, i] = a * a * xx + d * (2 * a * xl + d * ll), b * (a * xx + d * xl)
        later[_LL, i], later[_ON_X, i], later[_ON_L, i] = b * b * xx, a * on_x + d * on_l, b * on_x


@kernel
def _learn(later: Floats, work: Floats, timed: bool) -> None:
    """Add what one index says."""
    n = later.shape[1]
    for i in range(n):
        information = work[SLOPE, i] / work[NOISE, i]
        later[_XX, i] += information * work[SLOPE, i]
        later[_ON_X, i] += information * work[RESPONSE, i]
    if timed:
        for i in range(n):
            information = work[L_SLOPE, i] / work[NOISE, i]
            later[_XL, i] += information * work[SLOPE, i]
            later[_LL, i] += information * work[L_SLOPE, i]
            later[_ON_L, i] += information * work[RESPONSE, i]


@kernel
def _look_ahead(state: Floats, path: Floats, lines: Floats, course: Course) -> Floats:
    """The guide that linearised equations give, by a backward information filter."""
    n, years, timing = state.shape[1], len(lines), course.timing
    work, guide = np.empty((WORK_ROWS, n)), np.empty((len(path), 3, n))
    later = np.zeros((5, n))
    for t in range(len(path) - 1, course.plan[FIRST_NOISY] - 1, -1):
        if t < years:
            _step_back(later, state[PROCESS], lines[t])
        for j in range(timing.size):
            if t > 0 and timing[j] > 0 and index_terms(state, course, j, t - 1, work):
                for i in range(n):
                    work[NOW, i], work[NEXT, i] = path[t - 1, i], path[t, i]
                timed_terms(state, course, j, lines[t - 1], work)
                _learn(later, work, True)
        for row, source in ((CURVATURE, _XX), (COUPLING, _XL), (PULL, _ON_X)):
            for i in range(n):
                guide[t, row, i] = later[source, i]
        for j in range(timing.size):
            if t < years and timing[j] == 0 and index_terms(state, course, j, t, work):
                _learn(later, work, False)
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


def _guide(state: Floats, catch_errors: Floats, course: Course) -> Floats:
    """Each draw stops iterating for itself, so that its guide does not depend on the others."""
    path, lines = _linearise(state.copy(), np.empty((0, 0, 0)), catch_errors, course)
    guide = latest = _look_ahead(state, path, lines, course)
    columns = np.arange(state.shape[1])
    for _ in range(_MAX_ITERATIONS):
        old, (path, lines) = path, _linearise(state.copy(), latest, catch_errors, course)
        if not (moved := np.flatnonzero(_change(old, path) > _SETTLED)).size:
            break
        columns = columns[moved]
        state, catch_errors, path, lines = (
            array.take(moved, axis=-1) for array in (state, catch_errors, path, lines)
        )
        guide[..., columns] = latest = _look_ahead(state, path, lines, course)
    return guide


@kernel
def _weigh_timed(state: Floats, course: Course, t: int, work: Floats) -> None:
    """Add the density of each index seen during year t, now that both ends of it are fixed."""
    total, before, after, seen = state[LOG_LIKELIHOOD], work[NOW], work[NEXT], work[L_SLOPE]
    depletion_of(state[X], course.plan, 0.0, after)
    for j, timing in enumerate(course.timing):
        if timing > 0 and index_terms(state, course, j, t, work):
            for i in range(seen.size):
                seen[i] = before[i] + timing * (after[i] - before[i])
            if course.plan[LOGARITHMIC]:
                for i in range(seen.size):
                    seen[i] = log(seen[i])
            for i in range(seen.size):
                error, noise = work[RESPONSE, i] - work[SLOPE, i] * seen[i], work[NOISE, i]
                joint = total[i] - (log(2 * np.pi * noise) + error * error / noise) / 2
                total[i] = at_least(joint, -np.inf)


@kernel
def _follow(
    state: Floats, guide: Floats, z: Floats, catch_errors: Floats, course: Course, trace: Floats
) -> None:
    table, plan = course.table, course.plan
    n, years = state.shape[1], table.shape[1]
    work, line = np.empty((WORK_ROWS, n)), np.empty((LINE_ROWS, n))
    present = state
    for t in range(years):
        observe(state, course, t, work)
        if t >= plan[FIRST_NOISY]:
            _settle(state, guide[t], z[t - plan[FIRST_NOISY]])
        if plan[TIMED] and t > 0:
            _weigh_timed(state, course, t - 1, work)
        if course.interim and t == years - 1:
            present = state.copy()
        take(state, table[CATCH, t], catch_errors, t, work[TAKEN])
        for i in range(trace.shape[2]):
            trace[CAUGHT, t, i] = work[TAKEN, i]
        predict(state, plan, t, work, line, 0.0)
        for i in range(trace.shape[2]):
            trace[PATH, t, i] = work[NOW, i]
        if t < plan[FIRST_NOISY]:
            spread(state, line, t + 1 == plan[FIRST_NOISY])
    if plan[TIMED]:
        if years >= plan[FIRST_NOISY]:
            _settle(state, guide[years], z[years - plan[FIRST_NOISY]])
        _weigh_timed(state, course, years - 1, work)
        if trace.size:
            depletion_of(state[X], plan, 0.0, trace[END, 0])
    if plan[TIMED] or course.interim:
        for i in range(n):  # no error is left to draw, and an impossible draw stays so
            present[VAR_X, i] = 0.0
            present[LOG_LIKELIHOOD, i] = at_least(state[LOG_LIKELIHOOD, i], -np.inf)
    if course.interim:
        for row in range(len(state)):
            for i in range(n):
                state[row, i] = present[row, i]


def exact(state: Floats, z: Floats, catch_errors: Floats, course: Course, trace: Floats) -> Floats:
    """Carry a new state to the end, and return the log of the joint density over that of z.

    Args:
        z: An unknown for each year that has process error.
        catch_errors: One for each year, if catches are uncertain.
        trace: If not empty, its extra layers are filled, in units of K.
    """
    _follow(state, _guide(state, catch_errors, course), z, catch_errors, course, trace)
    return state[LOG_LIKELIHOOD].copy()


def outline(state: Floats, course: Course) -> Floats:
    """Roughly the log likelihood of the parameters: that of `exact` with every unknown at zero.

    It is Laplace's approximation. Where that path cannot supply the catches, others may still do
    so, and a path of good years stands in for them.
    """
    n, no_errors = state.shape[1], state[:0]
    guide, lucky = _guide(state, no_errors, course), state.copy()
    _follow(state, guide, np.zeros((len(guide), n)), no_errors, course, NO_TRACE)
    result = state[LOG_LIKELIHOOD].copy()
    if (dead := np.flatnonzero(result == -np.inf)).size:
        lucky, guide = lucky.take(dead, axis=1), guide.take(dead, axis=2)
        z = np.full((len(guide), dead.size), _LUCKY_SCORE)
        _follow(lucky, guide, z, lucky[:0], course, NO_TRACE)
        result[dead] = lucky[LOG_LIKELIHOOD] - _LUCK_PENALTY
    return result
