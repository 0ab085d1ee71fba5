"""One replicate's posterior, kept up to date year after year."""

from functools import cached_property
from typing import cast

import numpy as np

from assessment.inference.diagnostics import MAX_PILE, Diagnostics, Status, bound_mass
from assessment.inference.multi_pass import next_pass
from assessment.models.base import Model, Series
from assessment.models.problem import Problem, without_observations
from assessment.samplers import SAMPLERS
from assessment.samplers.base import Sampler
from assessment.samplers.weights import SamplingError
from operating_models.common.arrays import Floats
from operating_models.outlook import Outlook
from operating_models.populations.base import Dynamics, Measure, Values

PARTICLES = 1024
#: A fit is poor if fewer than this share of its draws are effective.
POOR = 0.125
#: A poor or failed fit is redone from the prior with this many times the draws.
HARDER = 4


class Draws:
    """The parameters of a set of draws. They outlast the years in which only weights change."""

    def __init__(self, model: Model, state: Floats) -> None:
        self.model, self.state = model, state

    @cached_property
    def values(self) -> Values:
        return self.model.values(self.state)

    @cached_property
    def dynamics(self) -> Dynamics:
        return self.model.population.dynamics(self.values, self.values)


class Tracker:
    """After a successful update, `shares` weigh the `draws`, whose stocks are now `present`."""

    draws: Draws
    shares: Floats
    present: Floats
    log_evidence: float

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.model, self.rng = model, rng
        self.size = model.spec.particles or PARTICLES
        self.sampler = self._new_sampler(self.size)

    def _new_sampler(self, size: int) -> Sampler:
        return SAMPLERS[self.model.spec.sampler](size, self.rng)

    def _fit(self, sampler: Sampler, problem: Problem) -> tuple[Sampler, Status]:
        try:
            sampler.update(problem)
            if sampler.ess >= POOR * self.size:
                return sampler, Status.GOOD
        except SamplingError:
            pass
        sampler = self._new_sampler(HARDER * self.size)
        sampler.update(problem)
        good = sampler.ess >= POOR * self.size
        return sampler.reduced(self.size), Status.RETRIED if good else Status.DOUBTFUL

    def update(self, series: Series) -> Diagnostics:
        """Refit to this year's data. Passes after the first start from their matched priors."""
        model, passes = self.model, self.model.spec.passes
        series = series if passes else without_observations(series)
        try:
            sampler, status = self._fit(self.sampler, Problem(model, series))
            self.sampler = sampler
            piled = bound_mass(model, sampler.particles.z, sampler.weights.shares)
            for _ in range(1, passes):
                model = next_pass(model, sampler.particles.z, sampler.weights.shares)
                sampler, later = self._fit(self._new_sampler(self.size), Problem(model, series))
                status = max(status, later)
        except SamplingError:
            self.sampler = self._new_sampler(self.size)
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
        dynamics = self.draws.dynamics
        if name in ("biomass", "exploitable"):
            return dynamics.measure(self.present, cast(Measure, name))
        return dynamics.capacity if name == "unfished" else getattr(dynamics.reference_points, name)

    def outlook(self) -> Outlook:
        return Outlook(self.model.population, self.draws.values, self.present)
