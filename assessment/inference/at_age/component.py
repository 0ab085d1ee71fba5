"""A single, thorough fit of the catch-at-age model under one hypothesis."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from assessment.inference import diagnostics
from assessment.inference.at_age.misfit import misfits
from assessment.inference.at_age.stock import StockAtAge
from assessment.models.catch_at_age.keys import CatchAtAge
from assessment.models.catch_at_age.tables import Tables
from assessment.models.catch_at_age.target import CatchAtAgeTarget
from assessment.models.catch_at_age.unknowns import Unknowns
from assessment.samplers.base import Sample
from assessment.samplers.steered.sir import SteeredSir
from assessment.samplers.weights import SamplingError
from operating_models.common.errors import RunError
from operating_models.observation.data import Observations

PARTICLES = 4096


@dataclass(frozen=True)
class ComponentAtAge:
    """The posterior under one hypothesis."""

    sampler: ClassVar[str] = "hamiltonian"

    spec: CatchAtAge
    model: Unknowns
    sample: Sample
    stock: StockAtAge
    probability: float = 1.0

    @property
    def bound_mass(self) -> float:
        z = self.sample.z
        return diagnostics.bound_mass(self.model, z, np.full(z.shape[1], 1 / z.shape[1]))

    def misfits(self) -> list[str]:
        return misfits(self.spec, self.stock)


def _sample(target: CatchAtAgeTarget, size: int, rng: np.random.Generator) -> Sample:
    """Sample, and if that falls short, sample again with more draws."""
    try:
        sample = SteeredSir.sample(target, size, rng)
        return SteeredSir.sample(target, 4 * size, rng) if diagnostics.failures(sample) else sample
    except SamplingError as error:
        raise RunError(f"the fit failed: {error}. Try narrower priors") from None


def fit_at_age(spec: CatchAtAge, data: Observations, rng: np.random.Generator) -> ComponentAtAge:
    target = CatchAtAgeTarget(spec, Tables.of(data, 0, spec.M_scale))
    sample = _sample(target, spec.particles or PARTICLES, rng)
    return ComponentAtAge(spec, target.unknowns, sample, StockAtAge(target, sample.z, rng))
