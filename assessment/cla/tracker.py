"""The CLA's posterior on a fixed grid of mu and K, advanced a year at a time for trials."""

import numpy as np

from assessment.cla import model
from assessment.inference.diagnostics import ESS, STATUS, Diagnostics, FitStatus
from assessment.models.posterior_target import begins_with
from assessment.samplers.weights import normalise
from operating_models.common.arrays import Floats, Ints
from operating_models.common.compiled import at_least, dot, kernel, log

NODES = 12
_MU, _MU_WEIGHTS = model.productivities(NODES)
_STAGGER = 0.618 * np.arange(NODES)[:, None] % 1  # so that the rows' limits do not bunch
#: Points are closest within this distance, in log K, of where the posterior is expected.
_CORE = 0.3
#: On average over the posterior, cells may span this much depletion, divided by the points.
_COARSE = 4.2
#: A posterior on fewer effective cells than this is doubtful.
_ENOUGH = 20
# Rows of the grid.
_ROWS = 5
PER_CAPACITY, DEFICIT, S1, S2, UNSEEN = range(_ROWS)
# A table has the catch, then these rows for each series of estimates.
ESTIMATE = 1
CV = 2
PER_SIGHTING = 3


def _new_grid(table: Floats, points: int, *, refined: bool) -> Floats:
    """K runs from the least that supplies the catches to far above all, closest near the surveys.

    In a stock that may have recovered from near extinction, most of the prior lies just above that
    least K. A `refined` grid, which takes longer to lay, spaces half its points evenly in
    depletion.
    """
    catches = table[0]
    even = points // 2 * refined
    estimate = np.nanmax(table[ESTIMATE::3])
    least = np.log(model.capacity_for(np.ones(NODES), _MU, catches, 40))[:, None]
    most = np.log(300 * max(estimate, catches.sum()))
    centre = np.maximum(least, np.log(estimate))
    first, last = np.arcsinh((least - centre) / _CORE), np.arcsinh((most - centre) / _CORE)
    steps = (np.arange(points - even) + _STAGGER) / (points - even)
    capacity = np.exp(centre + _CORE * np.sinh(first + (last - first) * steps))
    if refined:
        deficits = ((np.arange(even) + 0.01 + 0.98 * _STAGGER) / even).ravel()
        added = model.capacity_for(deficits, np.repeat(_MU, even), catches, 40)
        capacity = np.sort(np.hstack([capacity, added.reshape(NODES, even)]), axis=1)
    grid = np.zeros((_ROWS, NODES * points))
    grid[PER_CAPACITY] = 1 / capacity.ravel()
    return grid


@kernel
def _advance(grid: Floats, productivity: Floats, table: Floats, first: int) -> Floats:
    """Carry the grid from year `first` to the end, and return its log likelihood."""
    per_capacity = grid[PER_CAPACITY]
    deficit = grid[DEFICIT]
    s1 = grid[S1]
    s2 = grid[S2]
    s0 = 0.0
    any_zero = False
    for t in range(table.shape[1]):
        for row in range(0, len(table) - 1, 3):
            estimate = table[row + ESTIMATE, t]
            precision = 1 / table[row + CV, t] ** 2
            s0 += precision if estimate > 0 else 0.0
            any_zero |= estimate == 0
            if t >= first and estimate > 0:
                for i in range(deficit.size):
                    g = -log(at_least(1 - deficit[i], 1e-100) / (per_capacity[i] * estimate))
                    s1[i] += precision * g
                    s2[i] += precision * g * g
            elif t >= first and estimate == 0:
                per_sighting = table[row + PER_SIGHTING, t]
                for i in range(deficit.size):
                    grid[UNSEEN, i] += (1 - deficit[i]) / (per_capacity[i] * per_sighting)
        if t >= first:
            model.run(deficit, per_capacity, productivity, table[0, t : t + 1])
    return model.log_likelihood(s0, s1, s2, grid[UNSEEN] if any_zero else grid[UNSEEN, :0])


@kernel
def _add_prior(deficit: Floats, log_weights: Floats) -> Floats:
    """The prior is flat in depletion, so a cell weighs as much as depletion changes across it.

    Returns:
        That change.
    """
    points = deficit.size // NODES
    width = np.empty(deficit.size)
    lower = deficit[:-2]
    higher = deficit[2:]
    middle = width[1:]
    for i in range(lower.size):
        middle[i] = (lower[i] - higher[i]) / 2
    for k in range(NODES):
        lowest = k * points
        own = deficit[lowest:]
        widths = width[lowest:]
        logs = log_weights[lowest:]
        widths[0] = 1 - (own[0] + own[1]) / 2
        widths[points - 1] = 0.0
        weight = _MU_WEIGHTS[k]
        for i in range(points):
            possible = (own[i] < 1) & (widths[i] > 0)
            logs[i] = logs[i] + log(weight * widths[i]) if possible else -np.inf
    return width


@kernel
def _update(
    grids: Floats, shares: Floats, productivity: Floats, rows: Ints, tables: Floats, firsts: Ints
) -> Floats:
    """Advance and weigh some rows.

    Returns:
        Each one's effective cells, its largest share, and the posterior mean of its cells' widths.
    """
    found = np.empty((3, rows.size))
    for k, row in enumerate(rows):
        log_weights = _advance(grids[row], productivity, tables[k], firsts[k])
        width = _add_prior(grids[row, DEFICIT], log_weights)
        own, found[0, k], found[1, k], _ = normalise(log_weights)
        found[2, k] = dot(own, width)
        for i in range(own.size):
            shares[row, i] = own[i]
    return found


@kernel
def _biomass(grids: Floats, rows: Ints) -> Floats:
    biomass = np.empty((rows.size, grids.shape[2]))
    for k, row in enumerate(rows):
        deficit = grids[row, DEFICIT]
        per_capacity = grids[row, PER_CAPACITY]
        own = biomass[k]
        for i in range(own.size):
            own[i] = (1 - deficit[i]) / per_capacity[i]
    return biomass


class ClaTrackers:
    """The posterior in each row of a batch. With no positive estimate, the stock is gone."""

    def __init__(self, replicates: int, points: int) -> None:
        self.points = points
        self.productivity = np.repeat(_MU, points)
        self.grids = np.zeros((replicates, _ROWS, NODES * points))
        self.shares = np.zeros((replicates, NODES * points))
        self.tables: dict[int, Floats] = {}  # what each grid has been carried through

    def update(self, rows: Ints, tables: Floats) -> Floats:
        """Refit some rows to their tables. Returns a row of `Diagnostics` for each."""
        diagnostics = np.tile(np.array(Diagnostics(FitStatus.GOOD)), (rows.size, 1))
        is_seen = (tables[:, ESTIMATE::3] > 0).any(axis=(1, 2))
        for row in rows[~is_seen].tolist():
            self.grids[row] = 1.0
            self.shares[row] = 1 / self.productivity.size
            self.tables.pop(row, None)
        ess, largest = self._fit(rows[is_seen], tables[is_seen])
        status = np.where(ess >= _ENOUGH, FitStatus.GOOD, FitStatus.DOUBTFUL)
        diagnostics[is_seen, STATUS] = np.where(ess > 0, status, FitStatus.FAILED)
        diagnostics[is_seen, ESS] = ess
        diagnostics[is_seen, ESS + 1] = largest
        return diagnostics

    def _fit(self, rows: Ints, tables: Floats) -> Floats:
        """The effective cells and the largest share of each row, or NaN if it has no posterior."""
        tables[~tables[:, 0].any(axis=1), 0, -1] = 1.0  # a catch, so that depletion can vary
        firsts = np.zeros(rows.size, np.int64)
        for k, row in enumerate(rows.tolist()):
            if row in self.tables and begins_with(tables[k], self.tables[row]):
                firsts[k] = self.tables[row].shape[1]
            else:
                self.grids[row] = _new_grid(tables[k], self.points, refined=False)
            self.tables[row] = tables[k]
        stacks = self.grids, self.shares, self.productivity
        found = _update(*stacks, rows, tables, firsts)
        if (coarse := np.flatnonzero(found[2] > _COARSE / self.points)).size:
            for k in coarse.tolist():
                self.grids[rows[k]] = _new_grid(tables[k], self.points, refined=True)
            found[:, coarse] = _update(*stacks, rows[coarse], tables[coarse], 0 * coarse)
        for row in rows[~(found[0] > 0)].tolist():
            del self.tables[row]
        return found[:2]

    def quantity(self, rows: Ints, name: str) -> Floats:
        """One of the quantities of an `Estimate`, as (row, cell)."""
        if name == "weights":
            return self.shares[rows]
        if name == "fmsy":
            return np.tile(model.FMSY_PER_MU * self.productivity, (rows.size, 1))
        if name in ("biomass", "exploitable"):
            return _biomass(self.grids, rows)
        if name == "msy":
            return self.quantity(rows, "fmsy") * self.quantity(rows, "bmsy")
        values = self.grids[rows, PER_CAPACITY]
        return np.divide(1.0 if name == "unfished" else 3**-0.5, values, out=values)
