"""The posteriors of a deterministic production model, stacked and updated together.

A year of such a model takes a few microseconds, far less than the Python around it. Each replicate
still has its own random numbers, and does not depend on the others.
"""

from collections.abc import Sequence

import numpy as np

from assessment.inference import boundary_search
from assessment.inference.boundary_search import BoundarySearch, SearchSchedule, missed_share
from assessment.inference.diagnostics import (
    MAX_PILE,
    STATUS,
    Diagnostics,
    FitStatus,
    bound_mass,
    doubting_zeros,
)
from assessment.inference.yearly.tracker import Tracker
from assessment.models.base import Series
from assessment.models.indices import VALUE, of_index
from assessment.models.posterior_target import PosteriorTarget, SeriesAssessor, begins_with
from assessment.models.production import BIOMASS, ProductionModel
from assessment.samplers import SIR, importance
from assessment.samplers.base import TemperedTarget
from assessment.samplers.importance import Fitted, Redrawn
from assessment.samplers.weights import SamplingError, Weights, normalise_each
from operating_models.common.arrays import Bools, Floats, Ints
from operating_models.common.compiled import dot, kernel
from operating_models.observation.data import Observations
from operating_models.projection import Projection

#: The quantities that depend on the parameters alone.
_CONSTANTS = ("unfished", "bmsy", "fmsy", "msy")
#: With a smaller share of the draws effective, their successors are fitted to search points
#: instead.
_TOO_FEW = 0.15
#: The years of indices from which a usual year's log probability can be told.
_ENOUGH_YEARS = 10


class _Points:
    """Draws or search points, in arrays of (replicate, ..., point).

    The log weight of a point is its `offset` plus its `log_likelihood`.
    """

    def __init__(self, model: ProductionModel, replicates: int, size: int) -> None:
        self.model = model
        dimension = model.dimension(model.layout.years)
        self.z = np.zeros((replicates, dimension, size))
        self.state = np.zeros((replicates, len(model.start(self.z[0])), size))
        self.offset, self.log_likelihood = np.zeros((2, replicates, size))

    def put(self, row: int, z: Floats, state: Floats, offset: Floats, likelihood: Floats) -> None:
        self.z[row] = z
        self.state[row] = state
        self.offset[row] = offset
        self.log_likelihood[row] = likelihood

    def add_years(self, rows: Ints, tables: Floats, firsts: Ints) -> None:
        self.log_likelihood[rows] = self.model.run_each(self.state, rows, tables, firsts)

    def extend(self, row: int, earlier: PosteriorTarget, problem: PosteriorTarget) -> None:
        """Move one replicate on to data that are more than new years after the old."""
        found = problem.extend(earlier, self.z[row], self.state[row])
        self.log_likelihood[row], self.state[row] = found


@kernel
def _missed_shares(
    rows: Ints, log_mass: Floats, log_likelihood: Floats, reach: Floats, log_evidence: Floats
) -> Floats:
    shares = np.empty(rows.size)
    for k, row in enumerate(rows):
        own = log_likelihood[row]
        shares[k] = missed_share(log_mass[row] + own, own, reach[row], log_evidence[row])
    return shares


class BatchedSmc:
    """Iterated SIR with search points, as in a `Tracker`, for as long as nothing is amiss.

    A replicate is set apart with a tracker of its own while its search points find what its draws
    miss, and for good if no importance function can follow its posterior.
    """

    def __init__(self, model: ProductionModel, rngs: Sequence[np.random.Generator]) -> None:
        self.model = model
        self.rngs = rngs
        count = len(rngs)
        self.size = model.spec.particles or model.spec.sampling.yearly_draws
        self.draws = _Points(model, count, self.size)
        self.search = _Points(model, count, boundary_search.CARRIED)
        #: Each search point's offset under the importance function that the draws came from.
        self.reach = np.zeros((count, boundary_search.CARRIED))
        self.shares = np.zeros((count, self.size))
        self.ess, self.largest, self.evidence = np.zeros((3, count))
        self.constants = {name: np.zeros((count, self.size)) for name in _CONSTANTS}
        # These three have the rows that are being followed here, and no others.
        self.series: dict[int, Series] = {}
        self.schedules: dict[int, SearchSchedule] = {}
        self.functions: dict[int, Fitted | importance.Mixture] = {}
        self.apart: dict[int, Tracker] = {}
        self.may_return: set[int] = set()

    def update(self, rows: Ints, observations: Observations) -> Floats:
        targets = dict(
            zip(rows.tolist(), SeriesAssessor(self.model).targets(observations), strict=True)
        )
        data = {row: target.series for row, target in targets.items()}
        for row in self.may_return.intersection(data):
            if not (self.apart[row].follower.is_thin or self.apart[row].follower.is_flawed):
                self.may_return.remove(row)
                del self.apart[row]
        followed = {row: own for row, own in data.items() if row in self.series}
        new = [row for row in data if row not in followed and row not in self.apart]
        if followed:
            self._move_on(followed)
        for row in new:
            self._begin(row, data[row])
        self._check(np.array([row for row in data if row in self.series], dtype=np.int64))

        found = np.zeros((rows.size, len(Diagnostics._fields)))
        found[:, 1:4] = np.transpose([self.ess[rows], self.largest[rows], rows * np.nan])
        for k, row in enumerate(data):
            if row in self.apart:
                found[k] = self.apart[row].update(targets[row])
            elif self.model.parameters.bounds:
                found[k, -1] = piled = bound_mass(
                    self.model.parameters, self.draws.z[row], self.shares[row]
                )
                found[k, STATUS] = FitStatus.DOUBTFUL if piled > MAX_PILE else FitStatus.GOOD
        return doubting_zeros(found, targets.values())

    def _move_on(self, data: dict[int, Series]) -> None:
        """Reweight to the new data, and renew the draws and search points that need it."""
        rows = np.array(list(data))
        self._extend(data)
        before = self.evidence[rows]
        log_weights = self.draws.offset[rows] + self.draws.log_likelihood[rows]
        self.ess[rows], self.largest[rows], self.evidence[rows] = normalise_each(
            log_weights, self.shares, rows
        )
        sizes = self.ess[rows].tolist()
        predictions = (self.evidence[rows] - before).tolist()
        for k, (row, series) in enumerate(data.items()):
            self.series[row] = series
            profiles = self.schedules[row].profiles_needed(series.years, predictions[k])
            if not sizes[k] >= _TOO_FEW * self.size:
                self._start_from_search(row, PosteriorTarget(self.model, series))
            elif profiles or sizes[k] < self.size / 2:
                self._renew(
                    row, PosteriorTarget(self.model, series), profiles, Weights(log_weights[k])
                )

    def _extend(self, data: dict[int, Series]) -> None:
        """Find the likelihood of every draw and search point."""
        rows = []
        tables = []
        firsts = []
        for row, new in data.items():
            old = self.series[row]
            if new.interim or old.interim or not begins_with(new.table, old.table):
                for points in (self.draws, self.search):
                    points.extend(
                        row, PosteriorTarget(self.model, old), PosteriorTarget(self.model, new)
                    )
            else:
                rows.append(row)
                tables.append(new.table)
                firsts.append(old.years)
        if rows:
            stacked = np.array(rows), np.array(tables), np.array(firsts)
            self.draws.add_years(*stacked)
            self.search.add_years(*stacked)

    def _begin(self, row: int, series: Series) -> None:
        problem = PosteriorTarget(self.model, series)
        self.series[row] = series
        if problem.edge_parameter is None:
            self._set_apart(row)
        elif self._start_from_search(row, problem):
            self.schedules[row] = SearchSchedule(series.years, self._usual_prediction(row))

    def _usual_prediction(self, row: int) -> float | None:
        """The posterior mean of the log likelihood, for each year that has an index."""
        table = self.series[row].table
        shares = self.shares[row]
        values = [of_index(table, j)[VALUE] for j in range(len(self.model.options))]
        years = np.isfinite(values).any(axis=0).sum()
        if years < _ENOUGH_YEARS:
            return None
        return dot(shares, np.where(shares > 0, self.draws.log_likelihood[row], 0.0)) / years

    def _start_from_search(self, row: int, problem: PosteriorTarget) -> bool:
        """Draw from where a new search finds the posterior, or else from where tempering does."""
        found = self._search_boundary(row, problem, boundary_search.MANY_PROFILES)
        rng = self.rngs[row]
        possible = found.log_weights > -np.inf
        try:
            z = found.z.compress(possible, axis=1)
            is_drawn = possible.any() and self._redraw(
                row, problem, z, importance.flattened(found.log_weights[possible])
            )
            if not is_drawn:
                (sir := SIR.start(self.size, rng)).update(problem)
                is_drawn = self._redraw(row, problem, sir.particles.z, sir.weights)
        except SamplingError:
            is_drawn = False
        if is_drawn:
            self.reach[row] = self.functions[row].offset(self.search.z[row])
        else:
            self._set_apart(row)
        return bool(is_drawn)

    def _renew(self, row: int, problem: PosteriorTarget, profiles: int, weights: Weights) -> None:
        try:
            is_kept = weights.ess >= self.size / 2
            is_drawn = is_kept or self._redraw(row, problem, self.draws.z[row], weights)
        except SamplingError:
            is_drawn = False
        if not is_drawn:
            self._start_from_search(row, problem)
            return
        if profiles:
            self._search_boundary(row, problem, profiles)
        self.reach[row] = self.functions[row].offset(self.search.z[row])

    def _search_boundary(self, row: int, problem: PosteriorTarget, profiles: int) -> BoundarySearch:
        found = BoundarySearch(problem, profiles, boundary_search.GRID_POINTS, self.rngs[row])
        found.keep_best(boundary_search.CARRIED)
        self.search.put(row, found.z, found.state, found.log_mass, found.log_likelihood)
        return found

    def _redraw(self, row: int, problem: PosteriorTarget, z: Floats, weights: Weights) -> bool:
        fresh = importance.redraw(
            TemperedTarget(None, problem), z, weights, self.size, self.rngs[row]
        )
        if fresh is None or fresh.weights.ess < self.size / 2:
            return False
        self._keep(row, fresh)
        return True

    def _keep(self, row: int, fresh: Redrawn) -> None:
        (z, state, _, log_likelihood) = fresh.particles
        weights = fresh.weights
        self.draws.put(row, z, state, fresh.offset, log_likelihood)
        self.functions[row] = fresh.function
        self.shares[row] = weights.shares
        self.ess[row] = weights.ess
        self.largest[row] = weights.largest
        self.evidence[row] = weights.log_mean
        dynamics = Projection(self.model.population, self.model.values(state), state).dynamics
        self.constants["unfished"][row] = dynamics.capacity
        for name, values in dynamics.reference_points._asdict().items():
            self.constants[name][row] = values

    def _check(self, rows: Ints) -> None:
        """Set apart the replicates whose search points have found what their draws miss."""
        points = self.search
        missed = _missed_shares(
            rows, points.offset, points.log_likelihood, self.reach, self.evidence
        )
        is_whole: Bools = missed < boundary_search.MISSED_YEARLY
        for row in rows[~is_whole].tolist():
            self._set_apart(row, from_edge=True)
            self.may_return.add(row)

    def _set_apart(self, row: int, *, from_edge: bool = False) -> None:
        for followed in (self.series, self.schedules, self.functions):
            followed.pop(row, None)
        self.apart[row] = Tracker(self.model.spec, self.rngs[row], from_edge=from_edge)

    def quantity(self, rows: Ints, name: str) -> Floats:
        if name in ("biomass", "exploitable"):
            values = self.draws.state[rows, BIOMASS]
        else:
            values = (self.shares if name == "weights" else self.constants[name])[rows]
        if self.apart:
            for k, row in enumerate(rows.tolist()):
                if row in self.apart:
                    values[k] = self.apart[row].quantity(name)
        return values

    def log_evidence(self, row: int) -> float:
        return self.apart[row].log_evidence if row in self.apart else self.evidence[row]

    def projection(self, row: int) -> Projection:
        if row in self.apart:
            return self.apart[row].projection()
        model = self.model
        state = self.draws.state[row].copy()
        present = model.present(state, self.rngs[row])
        return Projection(model.population, model.values(state), present)
