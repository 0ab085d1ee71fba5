"""One replicate's posterior, kept up to date year after year."""

from functools import partial
from typing import cast

import numpy as np

from assessment.inference.boundary_fit import SequentialFit
from assessment.inference.diagnostics import MAX_PILE, POOR, Diagnostics, FitStatus, bound_mass
from assessment.inference.multi_pass import next_pass
from assessment.models.contract import AssessmentModel, Present, StockTarget
from assessment.models.posterior_target import PosteriorTarget
from assessment.samplers.weights import SamplingError
from operating_models.common.arrays import Floats
from operating_models.populations.base import Measure
from operating_models.projection import Projection

#: A poor or failed fit is redone from the prior with this many times the draws.
HARDER = 4


class Tracker:
    """After a successful update, `shares` weigh the draws of the `present` stock.

    Args:
        follower: The way of following the posterior. A fit that is redone takes the plain way.
        from_edge: Whether its first fit is known to need the edge's coordinates.
    """

    shares: Floats
    log_evidence: float

    def __init__(
        self,
        spec: AssessmentModel,
        rng: np.random.Generator,
        follower: type[SequentialFit] = SequentialFit,
        *,
        from_edge: bool = False,
    ) -> None:
        self.sampling = spec.sampling
        self.rng = rng
        self.size = spec.particles or spec.sampling.yearly_draws
        self.target: StockTarget | None = None
        self.present: Present | None = None
        self.follow_by(follower, from_edge=from_edge)

    def follow_by(self, follower: type[SequentialFit], *, from_edge: bool = False) -> None:
        """Start afresh, and follow the posterior in this way from now on."""
        self._new_follower = partial(follower, self.sampling.sampler, self.size, self.rng)
        self.follower = self._new_follower(from_edge=from_edge)

    def _is_good(self, follower: SequentialFit) -> bool:
        return follower.sampler.ess >= POOR * self.size and not follower.is_flawed

    def _fit(
        self, follower: SequentialFit, problem: StockTarget
    ) -> tuple[SequentialFit, FitStatus]:
        try:
            follower.update(problem)
            if self._is_good(follower):
                return follower, FitStatus.GOOD
        except SamplingError:
            pass
        follower = SequentialFit(self.sampling.sampler, HARDER * self.size, self.rng)
        follower.update(problem)
        good = self._is_good(follower)
        follower.reduce(self.size)
        return follower, FitStatus.RETRIED if good else FitStatus.DOUBTFUL

    def update(self, target: StockTarget) -> Diagnostics:
        """Refit to this year's data. Passes after the first start from their matched priors."""
        if self.target and not target.continues(self.target):
            self.follower = self._new_follower()
        self.target = target
        if self.sampling.passes == 0:
            target = cast(PosteriorTarget, target).without_observations()
        try:
            self.follower, status = self._fit(self.follower, target)
            sampler = self.follower.sampler
            piled = bound_mass(target.priors, sampler.particles.z, sampler.weights.shares)
            for _ in range(1, self.sampling.passes):
                last_pass = cast(PosteriorTarget, target)
                target = next_pass(last_pass, sampler.particles.z, sampler.weights.shares)
                follower, later = self._fit(self._new_follower(), target)
                sampler = follower.sampler
                status = max(status, later)
        except SamplingError:
            self.follower = self._new_follower()
            self.target = None
            return Diagnostics(FitStatus.FAILED)

        z, state, _, _ = sampler.particles
        self.shares = sampler.weights.shares
        self.log_evidence = sampler.weights.log_mean
        self.present = target.present(z, state, self.shares, self.rng, self.present)
        may_lack_tail = self.present.is_vague or not sampler.is_settled
        if piled > MAX_PILE or may_lack_tail:
            status = FitStatus.DOUBTFUL
        ess = np.nan if may_lack_tail else sampler.ess
        return Diagnostics(status, ess, sampler.weights.largest, sampler.rhat, piled)

    def quantity(self, name: str) -> Floats:
        """One of the quantities of an `Estimate`, for each draw."""
        if name == "weights":
            return self.shares
        if name == "biomass" and self.present and self.present.ssb is not None:
            return self.present.ssb
        dynamics = self.projection().dynamics
        if name in ("biomass", "exploitable"):
            return dynamics.measure(self.projection().state, cast(Measure, name))
        return dynamics.capacity if name == "unfished" else getattr(dynamics.reference_points, name)

    def projection(self) -> Projection:
        assert self.present
        return self.present.projection
