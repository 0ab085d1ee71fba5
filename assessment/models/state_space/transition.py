"""A year in the life of a state-space biomass model, and its linearisation, compiled.

The hidden biomass is x = B/K under normal errors and log(B/K) under lognormal ones. Only x has
process error, but the stock may remember more, all of it over K. A delay-difference model has L,
its survivors, and then its recruits in order of arrival. A production model with an index taken
during the year has L too, which is last year's B/K.
"""

from typing import NamedTuple

import numpy as np

from assessment.models.indices import CATCH
from operating_models.common.arrays import Floats
from operating_models.common.compiled import at_least, exp, inline, kernel, log
from operating_models.populations import delay_difference as delay
from operating_models.populations.production import growth, schaefer_growth

# Rows of a belief: the log likelihood so far, the mean of the stock, and last its covariances.
LOG_LIKELIHOOD, X, L = range(3)
# Rows of a draw's constants. A production model's two, or the delay-difference model's
# coefficients, follow the first three. Those of the indices come last.
PROCESS, CATCH_SD, PER_CAPACITY = range(3)
RATE = 3
SHAPE = 4
COEFFICIENTS = 3
# Rows of the working space: B/K this year and next, the catch over K, and an index's terms.
WORK_ROWS = 7
NOW, NEXT, TAKEN, SLOPE, RESPONSE, NOISE, L_SLOPE = range(WORK_ROWS)

SCHAEFER, PELLA_TOMLINSON, CONSTANT_RECRUITS, DERISO_SCHNUTE = range(4)


class Plan(NamedTuple):
    """The shape of a model.

    Attributes:
        size: The rows of the stock.
        order: How many of them, from the first, are linearised. The rest are taken as known.
        links: The first row of the constants that belongs to an index.
        first_noisy: The first year with process error.
        timed: Whether any index is taken during the year.
    """

    kind: int
    size: int
    order: int
    links: int
    first_noisy: int
    logarithmic: bool
    uncertain_catch: bool
    timed: bool


class Course(NamedTuple):
    """What is the same for every draw.

    Attributes:
        relative: For each index, whether its level is relative to its first value.
        timing: For each index, the share of the year gone when it is taken.
        first: The year at whose start the belief stands, before any index is seen.
        interim: Whether the present is the start of the table's last year.
    """

    table: Floats
    relative: Floats
    timing: Floats
    plan: Plan
    first: int
    interim: bool


@inline
def source_of(row: int, order: int) -> int:
    """The one row of this year's stock on which a row of next year's, other than x, depends."""
    return 0 if row == 1 or row == order - 1 else row + 1


@kernel
def multiply(line: Floats, given: Floats, result: Floats, transposed: bool) -> None:
    """Multiply a matrix by a year's Jacobian or its transpose, and write the product transposed.

    A line holds the slopes of next year's x on each row, then that of each other row on its source.
    """
    order = len(given)
    result.reshape(-1)[:] = 0.0
    for entry in range(2 * order - 1):
        row = max(entry - order + 1, 0)
        column = source_of(row, order) if row else entry
        if transposed:
            row, column = column, row
        for k in range(given.shape[1]):
            for i in range(given.shape[2]):
                result[k, row, i] += line[entry, i] * given[column, k, i]


@kernel
def copy_rows(source: Floats, destination: Floats) -> None:
    for row in range(len(destination)):
        for i in range(destination.shape[1]):
            destination[row, i] = source[row, i]


@kernel
def depletion_of(x: Floats, logarithmic: bool, depletion: Floats) -> None:
    """Write B/K."""
    if logarithmic:
        for i in range(x.size):
            depletion[i] = at_least(exp(x[i]), 0.0)
    else:
        for i in range(x.size):
            depletion[i] = at_least(x[i], 0.0)


@kernel
def take(constants: Floats, table: Floats, catch_errors: Floats, t: int, taken: Floats) -> None:
    """Write the catch of year t over K, with its error if there are any."""
    catch = table[CATCH, t]
    for i in range(taken.size):
        taken[i] = catch * constants[PER_CAPACITY, i]
    if len(catch_errors):
        for i in range(taken.size):
            taken[i] *= exp(constants[CATCH_SD, i] * catch_errors[t, i])


@inline
def _produce(belief: Floats, constants: Floats, plan: Plan, work: Floats, line: Floats) -> None:
    n = work.shape[1]
    if plan.kind == SCHAEFER:
        for i in range(n):
            p = work[NOW, i]
            r = constants[RATE, i]
            work[NEXT, i] = p + r * p * schaefer_growth(p) - work[TAKEN, i]
            line[0, i] = 1 + r * (1 - 2 * p)
    else:
        for i in range(n):
            line[0, i] = growth(work[NOW, i], constants[SHAPE, i])
        for i in range(n):
            p = work[NOW, i]
            r = constants[RATE, i]
            rate = line[0, i]
            work[NEXT, i] = p + r * p * rate - work[TAKEN, i]
            line[0, i] = 1 + r * (constants[SHAPE, i] * rate - 1)
    if plan.timed:
        for i in range(n):
            belief[L, i] = work[NOW, i]
            line[1, i] = 0.0
            line[2, i] = 1.0


@kernel
def _recruit_slopes(c: Floats, recruits: Floats, order: int, work: Floats, line: Floats) -> None:
    """Add to a line how recruits weigh on next year's biomass, and follow from this year's."""
    n = recruits.size
    last = 2 * order - 2
    line[3:order].reshape(-1)[:] = 0.0
    line[order + 1 : last].reshape(-1)[:] = 1.0
    for i in range(n):
        escapement = work[NOW, i] - work[TAKEN, i]
        steepness = c[delay.STEEPNESS, i]
        bend = (steepness - 1) / (c[delay.GAMMA, i] * (steepness - (steepness - 1) * escapement))
        line[last, i] = recruits[i] * (1 / escapement - bend) if recruits[i] > 0 else 0.0
    for i in range(n):
        line[2, i] = line[1, i] * c[delay.OMEGA, i]
    if order > 3:
        line[3][:] = 1.0
    else:  # they arrive the year after they are spawned
        for i in range(n):
            line[0, i] += line[last, i]


@kernel
def _delay(stock: Floats, c: Floats, plan: Plan, t: int, work: Floats, line: Floats) -> None:
    """The year before the first had the same biomass as the first, and no catch."""
    n = work.shape[1]
    p = work[NOW]
    taken = work[TAKEN]
    if t == 0:
        for i in range(n):
            stock[delay.SURVIVORS, i] = c[delay.SURVIVAL, i] * p[i]
    for i in range(n):
        stock[delay.BIOMASS, i] = p[i]
    moved = delay.advance(stock, taken, c, plan.kind == CONSTANT_RECRUITS, 0.0)
    for i in range(n):
        per_p = 1 / p[i]
        survival = c[delay.SURVIVAL, i]
        rate = taken[i] * per_p
        rho = c[delay.RHO, i]
        older = stock[delay.SURVIVORS, i]
        arrived = stock[delay.ARRIVED, i]
        weight = delay.grown(p[i], older, arrived, rho, c[delay.OMEGA, i])
        line[0, i] = survival * (rate * weight * per_p + (1 - rate) * (1 + rho))
        line[1, i] = -survival * (1 - rate) * rho
    for i in range(n):
        line[plan.order, i] = c[delay.SURVIVAL, i]
    if plan.order > 2:
        _recruit_slopes(c, moved[-1], plan.order, work, line)
    if t == 0:
        for i in range(n):
            line[0, i] += line[1, i] * c[delay.SURVIVAL, i]
            line[1, i] = 0.0
    for i in range(n):
        work[NEXT, i] = moved[delay.BIOMASS, i] if p[i] > taken[i] else 0.0
    copy_rows(moved, stock)


@kernel
def predict(
    belief: Floats, constants: Floats, plan: Plan, t: int, work: Floats, line: Floats, least: float
) -> None:
    """Move the mean on a year from NOW and TAKEN, leaving the slopes of the equations in `line`.

    Next year's B/K is kept to at least `least`. A stock that reaches zero has no weight.
    """
    n = work.shape[1]
    order = plan.order
    if plan.kind < CONSTANT_RECRUITS:
        _produce(belief, constants, plan, work, line)
    else:
        _delay(belief[X : X + plan.size], constants[COEFFICIENTS:], plan, t, work, line)
    for i in range(n):
        after = at_least(work[NEXT, i], least)
        total = belief[LOG_LIKELIHOOD, i]
        possible = (work[NOW, i] > 0) & (0 < after < 1e100) & (total > -np.inf)
        belief[LOG_LIKELIHOOD, i] = total if possible else -np.inf
        work[NEXT, i] = belief[X, i] = after
    if not plan.logarithmic:
        return
    drift = 0.5 if t + 1 >= plan.first_noisy else 0.0
    for i in range(n):
        belief[X, i] = log(work[NEXT, i]) - drift * constants[PROCESS, i]
        line[0, i] *= work[NOW, i] / work[NEXT, i]
    for row in range(1, order):
        for i in range(n):
            line[row, i] /= work[NEXT, i]
        if source_of(row, order) == 0:
            for i in range(n):
                line[order + row - 1, i] *= work[NOW, i]
