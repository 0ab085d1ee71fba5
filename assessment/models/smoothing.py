"""The exact likelihood of a state-space biomass model, in coordinates that are easy to sample.

A guide is a normal approximation to what the later data say about each year's x. `exact` goes
forward through the true equations, setting x to its guided mean plus its SD times one of the
sampler's unknowns, and corrects the density for having done so. Any guide gives the right
posterior. A good one makes the unknowns close to independent standard normals, whichever kind of
error dominates, so that a sampler has little more to do than it would with the parameters alone.

The guide comes from equations linearised about a path, at first that of the Kalman filter. Near
collapse that path can be far from the likely ones, which no sampler would then find. So the guide
is followed, and made again about the new path until it settles: an iterated smoother (Bell 1994).
"""

from typing import NamedTuple

import numpy as np

from assessment.models.filtering import (
    FIRST_NOISY,
    L_BY_X,
    L_REST,
    LOG_LIKELIHOOD,
    LOGARITHMIC,
    NOISE,
    NOW,
    PROCESS,
    RESPONSE,
    SLOPE,
    TAKEN,
    VAR_X,
    X_BY_L,
    X_BY_X,
    X_REST,
    L,
    Plan,
    X,
    index_terms,
    observe,
    predict,
    spread,
    take,
)
from assessment.models.indices import CATCH
from operating_models.common.arrays import Floats
from operating_models.common.compiled import at_least, kernel, log

# Rows of a year's guide. The log density of the later data is
# -(CURVATURE x^2) / 2 - COUPLING x L + PULL x, plus terms without x.
CURVATURE, COUPLING, PULL = range(3)
#: A path that is only for linearising keeps B/K above the first, and harvest rate below the second.
_LEAST, _HARDEST = 0.01, 0.8
#: A guide has settled when following it changes no year's biomass by more than this share.
_SETTLED, _MAX_ITERATIONS = 0.2, 8


class Course(NamedTuple):
    """What is the same for every draw: the data, and the arguments of `filtering.kalman`."""

    table: Floats
    relative: Floats
    plan: Plan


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
    table, relative, plan = course
    n, years = state.shape[1], table.shape[1]
    work, path, lines = np.empty((6, n)), np.empty((years, n)), np.empty((years, 5, n))
    x, taken, zeros = state[X], work[TAKEN], np.zeros(n)
    for t in range(years):
        observe(state, table, relative, plan, t, work)
        if guide.size and t >= plan[FIRST_NOISY]:
            _settle(state, guide[t], zeros)
        take(state, table[CATCH, t], catch_errors, t, taken)
        for i in range(n):
            floor = at_least(taken[i] * (1 / _HARDEST), _LEAST)
            x[i] = at_least(x[i], log(floor) if plan[LOGARITHMIC] else floor)
        predict(state, plan, t, work, lines[t], _LEAST)
        if not guide.size or t < plan[FIRST_NOISY]:
            spread(state, lines[t], t + 1 >= plan[FIRST_NOISY])
        for i in range(n):
            path[t, i] = work[NOW, i]
    return path, lines


@kernel
def _look_ahead(state: Floats, lines: Floats, course: Course) -> Floats:
    """The guide that linearised equations give, by a backward information filter."""
    table, relative, plan = course
    n, years = state.shape[1], table.shape[1]
    work, guide = np.empty((6, n)), np.empty((years, 3, n))
    later = np.zeros((5, n))  # the curvatures xx, xl and ll, then the pulls on x and on L
    for t in range(years - 1, plan[FIRST_NOISY] - 1, -1):
        line = lines[t]
        for i in range(n):
            xx, xl, ll, on_x, on_l = later[0, i], later[1, i], later[2, i], later[3, i], later[4, i]
            blur = state[PROCESS, i] / (1 + state[PROCESS, i] * xx)
            kept = 1 - blur * xx
            ll, on_l = ll - blur * xl * xl, on_l - blur * xl * on_x
            xx, xl, on_x = kept * xx, kept * xl, kept * on_x
            on_x -= xx * line[X_REST, i] + xl * line[L_REST, i]
            on_l -= xl * line[X_REST, i] + ll * line[L_REST, i]
            a, b, d = line[X_BY_X, i], line[X_BY_L, i], line[L_BY_X, i]
            later[0, i], later[1, i] = a * a * xx + d * (2 * a * xl + d * ll), b * (a * xx + d * xl)
            later[2, i], later[3, i], later[4, i] = b * b * xx, a * on_x + d * on_l, b * on_x
        for row, source in ((CURVATURE, 0), (COUPLING, 1), (PULL, 3)):
            for i in range(n):
                guide[t, row, i] = later[source, i]
        for j in range(relative.size):
            if index_terms(state, table, relative, plan, j, t, work):
                for i in range(n):
                    information = work[SLOPE, i] / work[NOISE, i]
                    later[0, i] += information * work[SLOPE, i]
                    later[3, i] += information * work[RESPONSE, i]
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
    guide = latest = _look_ahead(state, lines, course)
    columns = np.arange(state.shape[1])
    for _ in range(_MAX_ITERATIONS):
        old, (path, lines) = path, _linearise(state.copy(), latest, catch_errors, course)
        if not (moved := np.flatnonzero(_change(old, path) > _SETTLED)).size:
            break
        columns = columns[moved]
        state, catch_errors, path, lines = (
            array.take(moved, axis=-1) for array in (state, catch_errors, path, lines)
        )
        guide[..., columns] = latest = _look_ahead(state, lines, course)
    return guide


@kernel
def _follow(
    state: Floats, guide: Floats, z: Floats, catch_errors: Floats, course: Course, trace: Floats
) -> None:
    table, relative, plan = course
    n = state.shape[1]
    work, line = np.empty((6, n)), np.empty((5, n))
    for t in range(table.shape[1]):
        observe(state, table, relative, plan, t, work)
        if t >= plan[FIRST_NOISY]:
            _settle(state, guide[t], z[t - plan[FIRST_NOISY]])
        take(state, table[CATCH, t], catch_errors, t, work[TAKEN])
        for i in range(trace.shape[2]):
            trace[-1, t, i] = work[TAKEN, i]
        predict(state, plan, t, work, line, 0.0)
        for i in range(trace.shape[2]):
            trace[-2, t, i] = work[NOW, i]
        if t < plan[FIRST_NOISY]:
            spread(state, line, t + 1 == plan[FIRST_NOISY])


def exact(state: Floats, z: Floats, catch_errors: Floats, course: Course, trace: Floats) -> Floats:
    """Carry a new state to the end, and return the log of the joint density over that of z.

    Args:
        z: An unknown for each year that has process error.
        catch_errors: One for each year, if catches are uncertain.
        trace: If not empty, its last two layers get each year's B/K and catch/K.
    """
    _follow(state, _guide(state, catch_errors, course), z, catch_errors, course, trace)
    return state[LOG_LIKELIHOOD].copy()
