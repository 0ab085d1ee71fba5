"""One replicate's posterior, kept up to date year after year."""

from functools import cached_property
from typing import cast

import numpy as np

from assessment.inference.diagnostics import MAX_PILE, POOR, Diagnostics, Status, bound_mass
from assessment.inference.multi_pass import next_pass
from assessment.inference.search import Follower
from assessment.models.base import Model, Series
from assessment.models.problem import Problem, without_observations
from assessment.samplers import SAMPLERS
from assessment.samplers.weights import SamplingError
from operating_models.common.arrays import Floats
from operating_models.populations.base import Measure
from operating_models.projection import Projection

PARTICLES = 1024
#: A poor or failed fit is redone from the prior with this many times the draws.
HARDER = 4


class Draws:
    """The parameters of a set of draws. They outlast the years in which only weights change."""

    def __init__(self, model: Model, state: Floats) -> None:
        self.model, self.state = model, state

    @cached_property
    def projection(self) -> Projection:
        """Their equations, which any year's stocks can be put in."""
        return Projection(self.model.population, self.model.values(self.state), np.empty(0))


class Tracker:
    """After a successful update, `shares` weigh the `draws`, whose stocks are now `present`."""

    draws: Draws
    shares: Floats
    present: Floats
    log_evidence: float

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.model, self.rng = model, rng
        self.size = model.spec.particles or PARTICLES
        self.follower = self._new_follower(self.size)

    def _new_follower(self, size: int) -> Follower:
        return Follower(SAMPLERS[self.model.spec.sampler], size, self.rng)

    def _is_good(self, follower: Follower) -> bool:
        return follower.sampler.ess >= POOR * self.size and not follower.is_flawed

    def _fit(self, follower: Follower, problem: Problem) -> tuple[Follower, Status]:
        try:
            follower.update(problem)
            if self._is_good(follower):
                return follower, Status.GOOD
        except SamplingError:
            pass
        follower = self._new_follower(HARDER * self.size)
        follower.update(problem)
        good = self._is_good(follower)
        follower.reduce(self.size)
        return follower, Status.RETRIED if good else Status.DOUBTFUL

    def update(self, series: Series) -> Diagnostics:
        """Refit to this year's data. Passes after the first start from their matched priors."""
        model, passes = self.model, self.model.spec.passes
        series = series if passes else without_observations(series)
        try:
            self.follower, status = self._fit(self.follower, Problem(model, series))
            sampler = self.follower.sampler
            piled = bound_mass(model, sampler.particles.z, sampler.weights.shares)
            for _ in range(1, passes):
                model = next_pass(model, sampler.particles.z, sampler.weights.shares)
                follower, later = self._fit(self._new_follower(self.size), Problem(model, series))
                sampler, status = follower.sampler, max(status, later)
        except SamplingError:
            self.follower = self._new_follower(self.size)
            return Diagnostics(Status.FAILED)

        state, weights = sampler.particles.state, sampler.weights
        if not hasattr(self, "draws") or self.draws.state is not state:
            self.draws = Draws(model, state)
        self.shares, self.log_evidence = weights.shares, weights.log_mean
        self.present = model.present(state, self.rng)
        status = Status.DOUBTFUL if piled > MAX_PILE else status
        return Diagnostics(status, sampler.ess, weights.largest, sampler.rhat, piled)

    def quantity(self, name: str) -> Floats:
        """One of the quantities of an `Estimate`, for each draw."""
        if name == "weights":
            return self.shares
        dynamics = self.draws.projection.dynamics
        if name in ("biomass", "exploitable"):
            return dynamics.measure(self.present, cast(Measure, name))
        return dynamics.capacity if name == "unfished" else getattr(dynamics.reference_points, name)

    def projection(self) -> Projection:
        return self.draws.projection.at(self.present)
