"""One replicate's catch-at-age posterior, kept up to date year after year."""

from collections.abc import Sequence

import numpy as np

from assessment.inference.at_age.misfit import VAGUE_SIZE, size_factor
from assessment.inference.diagnostics import MAX_PILE, POOR, Diagnostics, Status, bound_mass
from assessment.inference.yearly.tracker import HARDER
from assessment.models.catch_at_age.keys import CatchAtAge
from assessment.models.catch_at_age.present import projection
from assessment.models.catch_at_age.tables import Tables
from assessment.models.catch_at_age.target import CatchAtAgeTarget
from assessment.samplers.steered.carried import CarriedSir
from assessment.samplers.weights import SamplingError
from operating_models.common.arrays import Floats, Ints
from operating_models.observation.data import Observations
from operating_models.projection import Projection

PARTICLES = 512


class TrackerAtAge:
    """After a successful update, `shares` weigh the draws of the present stock."""

    shares: Floats
    log_evidence: float

    def __init__(self, spec: CatchAtAge, rng: np.random.Generator) -> None:
        self.spec, self.rng, self.size = spec, rng, spec.particles or PARTICLES
        self._last: tuple[CatchAtAgeTarget, CarriedSir] | None = None

    def _carry_on(self, tables: Tables) -> tuple[CatchAtAgeTarget, CarriedSir]:
        """Last year's sampler, unless the data have brought new parameters, as a new index does."""
        if self._last and self._last[0].unknowns.rough.suits(tables):
            earlier, sampler = self._last
            target = CatchAtAgeTarget(self.spec, tables, earlier.unknowns.rough)
            if target.unknowns.labels[: earlier.dimension] == earlier.unknowns.labels:
                return target, sampler
        return CatchAtAgeTarget(self.spec, tables), CarriedSir(self.size, self.rng)

    def _fit(self, target: CatchAtAgeTarget, sampler: CarriedSir) -> tuple[CarriedSir, Status]:
        try:
            sampler.update(target)
            if sampler.ess >= POOR * self.size:
                return sampler, Status.GOOD
        except SamplingError:
            pass
        sampler = CarriedSir(HARDER * self.size, self.rng)
        sampler.update(target)
        status = Status.RETRIED if sampler.ess >= POOR * self.size else Status.DOUBTFUL
        return sampler.reduced(self.size), status

    def update(self, tables: Tables) -> Diagnostics:
        """Refit to this year's data. With no catch or no index, nothing gives the stock's size."""
        if not (tables.fleets and tables.indices):
            return Diagnostics(Status.FAILED)
        target, sampler = self._carry_on(tables)
        try:
            sampler, status = self._fit(target, sampler)
        except SamplingError:
            self._last = None
            return Diagnostics(Status.FAILED)
        self._last, z, weights = (target, sampler), sampler.particles.z, sampler.weights
        cohorts = target.workings(z).cohorts
        self.shares, self.log_evidence = weights.shares, weights.log_mean
        self._biomass = cohorts.spawning[-1].copy()
        self._projection = projection(target, z, cohorts, self.rng)
        piled = bound_mass(target.unknowns, z, weights.shares)
        is_vague = size_factor(self._biomass, weights.shares) > VAGUE_SIZE
        may_lack_tail = is_vague or not sampler.is_settled
        if piled > MAX_PILE or tables.has_zero or may_lack_tail:
            status = Status.DOUBTFUL
        ess = np.nan if may_lack_tail else sampler.ess
        return Diagnostics(status, ess, weights.largest, sampler.rhat, piled)

    def quantity(self, name: str) -> Floats:
        """One of the quantities of an `Estimate`, for each draw."""
        if name in ("weights", "biomass"):
            return self.shares if name == "weights" else self._biomass
        dynamics = self._projection.dynamics
        if name == "exploitable":
            return dynamics.measure(self._projection.state, "exploitable")
        return dynamics.capacity if name == "unfished" else getattr(dynamics.reference_points, name)

    def projection(self) -> Projection:
        return self._projection


class TrackersAtAge:
    """One for each replicate of a batch, which it knows by row."""

    def __init__(self, spec: CatchAtAge, generators: Sequence[np.random.Generator]) -> None:
        self.spec, self.trackers = spec, [TrackerAtAge(spec, rng) for rng in generators]
        self.size = self.trackers[0].size

    def update(self, rows: Ints, data: Observations) -> Floats:
        """Refit the rows whose data these are. Returns a row of `Diagnostics` for each."""
        tables = (Tables.of(data, i, self.spec.M_scale) for i in range(rows.size))
        return np.array([self.trackers[row].update(t) for row, t in zip(rows, tables, strict=True)])

    def quantity(self, rows: Ints, name: str) -> Floats:
        return np.array([self.trackers[row].quantity(name) for row in rows]).reshape(-1, self.size)

    def log_evidence(self, row: int) -> float:
        return self.trackers[row].log_evidence

    def projection(self, row: int) -> Projection:
        return self.trackers[row].projection()
