"""The CLA's posterior on a fixed grid of mu and K, advanced a year at a time for trials."""

import numpy as np

from assessment.cla import model
from assessment.inference.diagnostics import Diagnostics, Status
from assessment.models.problem import begins_with
from assessment.samplers.weights import SamplingError, Weights
from operating_models.common.arrays import Floats
from operating_models.common.compiled import at_least, dot, kernel, log

NODES = 12
_MU, _MU_WEIGHTS = model.productivities(NODES)
_STAGGER = 0.618 * np.arange(NODES)[:, None] % 1  # so that the rows' limits do not bunch
#: The widest that cells may be, in depletion, on average over the posterior.
_COARSE = 0.025
#: A posterior on fewer effective cells than this is doubtful.
_ENOUGH = 20
# Rows of the grid.
PER_CAPACITY, PRODUCTIVITY, DEFICIT, S1, S2, UNSEEN, WIDTH = range(7)
# A table has the catch, then these rows for each series of estimates.
ESTIMATE, CV, PER_SIGHTING = 1, 2, 3


def _new_grid(table: Floats, points: int, *, refined: bool) -> Floats:
    """K runs evenly in its logarithm, from the least that supplies the catches to far above all.

    In a stock that may have recovered from near extinction, most of the prior lies just above that
    least K. A `refined` grid, which takes longer to lay, spaces half its points evenly in
    depletion.
    """
    catches, even = table[0], points // 2 * refined
    least = np.log(model.capacity_for(np.ones(NODES), _MU, catches, 40))[:, None]
    most = np.log(300 * max(np.nanmax(table[ESTIMATE::3]), catches.sum()))
    steps = np.arange(points - even) + _STAGGER
    capacity = np.exp(least + (most - least) * steps / (points - even))
    if refined:
        deficits = ((np.arange(even) + 0.01 + 0.98 * _STAGGER) / even).ravel()
        added = model.capacity_for(deficits, np.repeat(_MU, even), catches, 40)
        capacity = np.sort(np.hstack([capacity, added.reshape(NODES, even)]), axis=1)
    grid = np.zeros((7, NODES * points))
    grid[PER_CAPACITY], grid[PRODUCTIVITY] = 1 / capacity.ravel(), np.repeat(_MU, points)
    return grid


@kernel
def _advance(grid: Floats, table: Floats, first: int, node_weights: Floats) -> Floats:
    """Carry the grid from year `first` to the end, and return its log weights."""
    per_capacity, deficit, s1, s2 = grid[PER_CAPACITY], grid[DEFICIT], grid[S1], grid[S2]
    s0, any_zero = 0.0, False
    for t in range(table.shape[1]):
        for row in range(0, len(table) - 1, 3):
            estimate, precision = table[row + ESTIMATE, t], table[row + CV, t] ** -2
            s0 += precision if estimate > 0 else 0.0
            any_zero |= estimate == 0
            if t >= first and estimate > 0:
                for i in range(deficit.size):
                    g = -log(at_least(1 - deficit[i], 1e-100) / (per_capacity[i] * estimate))
                    s1[i] += precision * g
                    s2[i] += precision * g * g
            elif t >= first and estimate == 0:
                grid[UNSEEN] += (1 - deficit) / (per_capacity * table[row + PER_SIGHTING, t])
        if t >= first:
            model.run(deficit, per_capacity, grid[PRODUCTIVITY], table[0, t : t + 1])

    result = model.log_likelihood(s0, s1, s2, grid[UNSEEN] if any_zero else grid[UNSEEN, :0])
    # The prior is flat in depletion, so a cell weighs as much as depletion changes across it.
    points, width = deficit.size // node_weights.size, grid[WIDTH]
    lower, higher, middle = deficit[:-2], deficit[2:], width[1:]
    for i in range(lower.size):
        middle[i] = (lower[i] - higher[i]) / 2
    for k in range(node_weights.size):
        lowest = k * points
        own, widths, logs = deficit[lowest:], width[lowest:], result[lowest:]
        widths[0], widths[points - 1] = 1 - (own[0] + own[1]) / 2, 0.0
        weight = node_weights[k]
        for i in range(points):
            possible = (own[i] < 1) & (widths[i] > 0)
            logs[i] = logs[i] + log(weight * widths[i]) if possible else -np.inf
    return result


class ClaTracker:
    """One replicate's posterior. With no positive estimate, it is that the stock is gone."""

    def __init__(self, points: int) -> None:
        self.points = points
        self.table: Floats = np.empty((0, 0))
        self.grid: Floats = np.empty((0, 0))

    def update(self, table: Floats) -> Diagnostics:
        if not (table[ESTIMATE::3] > 0).any():
            self.grid, self.table = np.ones((7, NODES * self.points)), np.empty((0, 0))
            self.shares = np.full(NODES * self.points, 1 / (NODES * self.points))
            return Diagnostics(Status.GOOD)
        if not table[0].any():
            table = table.copy()
            table[0, -1] = 1.0
        try:
            first = self.table.shape[1] if begins_with(table, self.table) else 0
            if not first:
                self.grid = _new_grid(table, self.points, refined=False)
            weights = Weights(_advance(self.grid, table, first, _MU_WEIGHTS))
            if dot(weights.shares, self.grid[WIDTH]) > _COARSE * 300 / self.points:
                self.grid = _new_grid(table, self.points, refined=True)
                weights = Weights(_advance(self.grid, table, 0, _MU_WEIGHTS))
        except SamplingError:
            self.table = np.empty((0, 0))
            return Diagnostics(Status.FAILED)
        self.table, self.shares = table, weights.shares
        status = Status.GOOD if weights.ess >= _ENOUGH else Status.DOUBTFUL
        return Diagnostics(status, weights.ess, weights.largest)

    def quantity(self, name: str) -> Floats:
        """One of the quantities of an `Estimate`, for each cell."""
        if name == "weights":
            return self.shares
        if name == "fmsy":
            return model.FMSY_PER_MU * self.grid[PRODUCTIVITY]
        if name in ("biomass", "exploitable"):
            return (1 - self.grid[DEFICIT]) / self.grid[PER_CAPACITY]
        if name == "msy":
            return self.quantity("fmsy") * self.quantity("bmsy")
        return (1.0 if name == "unfished" else 3**-0.5) / self.grid[PER_CAPACITY]
