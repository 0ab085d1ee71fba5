"""The CLA's posterior on a fixed grid of mu and K, advanced a year at a time for trials."""

import numpy as np

from assessment.cla import model
from assessment.inference.diagnostics import Diagnostics, Status
from assessment.models.problem import begins_with
from assessment.samplers.weights import SamplingError, Weights
from operating_models.common.arrays import Floats
from operating_models.common.compiled import at_least, exp, kernel, log

NODES = 12
_MU, _MU_WEIGHTS = model.productivities(NODES)
# Rows of the grid.
PER_CAPACITY, PRODUCTIVITY, DEFICIT, S1, S2, UNSEEN = range(6)
# A table has the catch, then these rows for each series of estimates.
ESTIMATE, CV, PER_SIGHTING = 1, 2, 3


@kernel
def _new_grid(table: Floats, points: int, nodes: Floats) -> Floats:
    """K runs from the least that supplies the catches to far above the estimates."""
    catches, highest = table[0], 0.0
    for row in range(ESTIMATE, len(table), 3):
        for estimate in table[row]:
            highest = estimate if estimate > highest else highest
    least = np.log(model.capacity_for(np.ones(nodes.size), nodes, catches, 24))
    most = np.log(300 * max(highest, catches.sum()))
    grid = np.zeros((6, nodes.size * points))
    for k in range(nodes.size):
        step = (most - least[k]) / points
        start = least[k] + step * (0.618 * k % 1)  # staggered, so that limits do not bunch
        for i in range(points):
            grid[PER_CAPACITY, k * points + i] = exp(-start - step * i)
            grid[PRODUCTIVITY, k * points + i] = nodes[k]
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
    points = deficit.size // node_weights.size
    for k in range(node_weights.size):
        own, row, weight = deficit[k * points :], result[k * points :], node_weights[k]
        # The prior is flat in depletion, so a cell weighs as much as depletion changes across it.
        lowest, lower, higher, middle = (
            2 - own[0] - own[1],
            own[: points - 2],
            own[2:points],
            row[1:],
        )
        for i in range(points - 2):
            middle[i] += log(at_least(weight * (lower[i] - higher[i]), 1e-300))
        row[0] += log(at_least(weight * lowest, 1e-300))
        row[points - 1] = -np.inf
    for i in range(deficit.size):
        result[i] = result[i] if deficit[i] < 1 else -np.inf
    return result


class ClaTracker:
    """One replicate's posterior. With no positive estimate, it is that the stock is gone."""

    def __init__(self, points: int) -> None:
        self.points, self.table = points, np.empty((0, 0))

    def update(self, table: Floats) -> Diagnostics:
        if not (table[ESTIMATE::3] > 0).any():
            self.grid, self.table = np.ones((6, NODES * self.points)), np.empty((0, 0))
            self.shares = np.full(NODES * self.points, 1 / (NODES * self.points))
            return Diagnostics(Status.GOOD)
        if not table[0].any():
            table = table.copy()
            table[0, -1] = 1.0
        first = self.table.shape[1] if begins_with(table, self.table) else 0
        if not first:
            self.grid = _new_grid(table, self.points, _MU)
        self.table = table
        try:
            weights = Weights(_advance(self.grid, table, first, _MU_WEIGHTS))
        except SamplingError:
            self.table = np.empty((0, 0))
            return Diagnostics(Status.FAILED)
        self.shares = weights.shares
        return Diagnostics(
            Status.GOOD if weights.ess >= 20 else Status.DOUBTFUL, weights.ess, weights.largest
        )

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
