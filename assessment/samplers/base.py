"""What a sampler sees of a model, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from assessment.samplers.weights import Weights
from operating_models.common.arrays import Floats, Ints


class Target(Protocol):
    """A posterior whose unknowns are independent standard normals under the prior.

    Draws are columns. With each likelihood comes a state, which the sampler carries unread.
    """

    @property
    def dimension(self) -> int:
        """The number of unknowns."""

    @property
    def parameters(self) -> int:
        """How many of them, listed first, are parameters rather than yearly deviations."""

    @property
    def multimodal(self) -> int | None:
        """The unknown, if any, along which the posterior may have several modes."""

    def evaluate(self, z: Floats) -> tuple[Floats, Floats]:
        """The log likelihood and the state of each draw. An impossible draw has minus infinity."""

    def extend(self, earlier: "Target", z: Floats, state: Floats) -> tuple[Floats, Floats]:
        """Evaluate from the state under an earlier target, which it may overwrite."""


@runtime_checkable
class HasLaplaceMarginal(Protocol):
    """A target with many unknowns, which may be reached by way of its parameters alone."""

    def laplace_marginal(self) -> Target | None:
        """A target over the parameters whose posterior is near this one's, if there is one."""


class Particles(NamedTuple):
    """Draws, with their log likelihood under the last target and under the present one."""

    z: Floats
    state: Floats
    before: Floats
    after: Floats

    def take(self, columns: Ints) -> "Particles":
        return Particles(*(array.take(columns, axis=-1) for array in self))

    @staticmethod
    def join(parts: "list[Particles]") -> "Particles":
        return Particles(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


class TemperedTarget(NamedTuple):
    """A posterior part of the way from an earlier target, or else the prior, to a later one."""

    earlier: Target | None
    later: Target
    temperature: float = 1.0

    def evaluate(self, z: Floats) -> Particles:
        if self.earlier is None or self.temperature == 1:
            after, state = self.later.evaluate(z)
            return Particles(z, state, np.zeros(after.size), after)
        before, state = self.earlier.evaluate(z[: self.earlier.dimension])
        after, state = self.later.extend(self.earlier, z, state)
        return Particles(z, state, before, after)

    def log_likelihood(self, particles: Particles) -> Floats:
        if self.temperature == 1:
            return particles.after
        return (1 - self.temperature) * particles.before + self.temperature * particles.after


@dataclass(frozen=True)
class Sample:
    """Equally weighted draws from one posterior, and how far they can be trusted.

    Attributes:
        z: The draws. Those of MCMC are in order of iteration, then chain.
        chains: The number of chains, or 1 if the draws are not from MCMC.
        ess: The effective sample size of the worst parameter.
        max_weight: The largest share of the weight that one draw held.
        rhat: The worst disagreement between chains or independent runs; NaN for a grid.
        log_evidence: The log marginal likelihood, and `log_evidence_error` its standard error.
        flaws: What checks beyond the sampler's own found wrong with it.
    """

    z: Floats
    chains: int
    ess: float
    max_weight: float
    rhat: float
    log_evidence: float
    log_evidence_error: float
    flaws: tuple[str, ...] = ()


class Sampler(ABC):
    """Keeps a set of weighted draws abreast of a posterior as its data grow."""

    particles: Particles
    weights: Weights
    ess: float
    rhat: float = np.nan

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        self.size = size
        self.rng = rng
        self.target: Target | None = None

    @abstractmethod
    def update(self, target: Target) -> None:
        """Move on to a target that has all the data of the last one, and more."""

    @property
    def is_settled(self) -> bool:
        """False while its draws are still drifting, and so may lack a tail."""
        return True

    def carry(self, target: Target) -> bool:
        """Try to move on by reweighting alone. If that is not enough, the sampler is spent."""
        return False

    def rename(self, target: Target, z: Floats) -> None:
        """Move to the same posterior in other coordinates, in which the draws are these."""
        self.target = target
        self.particles = TemperedTarget(None, target).evaluate(z)

    def reduced(self, size: int) -> Self:
        """Resample to fewer draws, and keep to that number from now on."""
        self.particles = self.particles.take(self.weights.resample(size, self.rng))
        self.weights = Weights(np.full(size, self.weights.log_mean))
        self.size = size
        self.ess = min(self.ess, size)
        return self
