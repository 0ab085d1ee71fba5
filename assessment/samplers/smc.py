"""Sequential Monte Carlo: each posterior is the importance function of the next (Chopin 2002).

New data only reweight the draws in hand. When that leaves too few effective draws, they are renewed
by the sampler's `Moves`. Data too surprising for one step, including the first ones, are brought in
gradually by tempering. Studies know it as `sir`, for sampling-importance-resampling.
"""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from assessment.samplers.base import Particles, Sample, Sampler, Target, TemperedTarget
from assessment.samplers.importance import FEW
from assessment.samplers.weights import SamplingError, Weights
from operating_models.common.arrays import Floats
from operating_models.common.compiled import dot, kernel

#: Independent runs in a single fit, whose spread gives the error of the marginal likelihood.
RUNS = 4
#: With few unknowns, the share of draws that a tempered step keeps, and by how much it backs off.
STRIDE = (0.15, 3.0)
_MAX_STAGES = 200


@kernel
def persistence(start: Floats, now: Floats) -> float:
    """The highest correlation between where any unknown was and where it is."""
    highest = 0.0
    for k in range(len(start)):
        a, b = start[k] - start[k].mean(), now[k] - now[k].mean()
        highest = max(highest, (dot(a, b) + 1e-300) / (np.sqrt(dot(a, a) * dot(b, b)) + 1e-300))
    return highest


class Moves(ABC):
    """How a sampler's draws reach a new target, and are renewed there.

    Attributes:
        least_share: The draws are renewed when fewer than this share are effective.
        most: The moves that one renewal may make.
        tolerated_duplication: A renewal ends when that of the draws is below this.
        is_settled: False while the draws are still drifting.
    """

    least_share: float
    most: int
    tolerated_duplication: float
    is_settled = True

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    @abstractmethod
    def absorb(self, smc: "Smc", target: Target) -> TemperedTarget:
        """Reweight the draws to the target, by way of as many tempered stages as it takes."""

    @abstractmethod
    def renew(self, smc: "Smc", bridge: TemperedTarget) -> None:
        """Make the draws effective again, under one posterior."""

    @abstractmethod
    def fit_thoroughly(self, smc: "Smc", target: Target) -> None:
        """Reach a first target with more care than the loop can afford."""


class Smc(Sampler):
    """The log weight of a draw is its `offset` plus its log likelihood.

    `duplication` is the factor by which copies left by resampling overstate Kish's sample size.
    """

    def __init__(self, size: int, rng: np.random.Generator, moves: type[Moves]) -> None:
        super().__init__(size, rng)
        self.moves = moves(rng)
        self.duplication = 1.0
        self.offset: Floats = np.zeros(size)

    @property
    def is_settled(self) -> bool:
        return self.moves.is_settled

    @property
    def is_worn(self) -> bool:
        """Whether too few of the draws are effective."""
        return self.weights.ess < self.moves.least_share * self.duplication * self.size

    def update(self, target: Target) -> None:
        bridge = self.moves.absorb(self, target)
        if self.is_worn:
            self.moves.renew(self, bridge)
        self.ess = self.weights.ess / self.duplication

    def carry(self, target: Target) -> bool:
        self.extend(target)
        self.weights = Weights(self.offset + self.particles.after)
        self.ess = self.weights.ess / self.duplication
        return self.ess >= self.size / 2

    def rename(self, target: Target, z: Floats) -> None:
        log_weights = self.offset + self.particles.after
        super().rename(target, z)
        possible = log_weights > -np.inf
        self.offset = np.where(possible, log_weights - self.particles.after, -np.inf)

    def extend(self, target: Target) -> None:
        """Find each draw's likelihood under the target."""
        earlier = self.target
        self.target = target
        if earlier is None:
            z: Floats = self.rng.standard_normal((target.dimension, self.size))
            self.particles = TemperedTarget(None, target).evaluate(z)
        else:
            z, state, _, before = self.particles
            if new := target.dimension - len(z):
                z = np.concatenate([z, self.rng.standard_normal((new, self.size))])
            after, state = target.extend(earlier, z, state)
            self.particles = Particles(z, state, before, after)

    def temper(
        self, earlier: Target | None, target: Target, stride: tuple[float, float] = STRIDE
    ) -> TemperedTarget:
        """Temper from one target to another, given each draw's likelihood under both."""
        temperature = 0.0
        for _ in range(_MAX_STAGES):
            bridge = self._heat(earlier, target, temperature, stride)
            if (temperature := bridge.temperature) == 1:
                return bridge
            self.moves.renew(self, bridge)
        raise SamplingError(f"the data could not be reached in {_MAX_STAGES} tempered steps")

    def _heat(
        self,
        earlier: Target | None,
        target: Target,
        temperature: float,
        stride: tuple[float, float],
    ) -> TemperedTarget:
        """Go as far towards the target as leaves enough draws to learn its shape from."""
        self.weights = Weights(self.offset + self.particles.after)
        share, back_off = stride if target.dimension <= FEW else (0.4, 1.3)
        if self.weights.ess >= share * self.size:
            return TemperedTarget(earlier, target)

        def weigh(bridge: TemperedTarget) -> Weights:
            return Weights(self.offset + bridge.log_likelihood(self.particles))

        enough = share * weigh(TemperedTarget(earlier, target, temperature + 1e-13)).ess
        bridge = TemperedTarget(earlier, target)
        step = 1 - temperature
        while self.weights.ess < enough and step > 1e-12:
            step /= back_off
            bridge = TemperedTarget(earlier, target, temperature + step)
            self.weights = weigh(bridge)
        return bridge

    def level(self, bridge: TemperedTarget) -> None:
        """Give the draws equal weights, keeping the marginal likelihood."""
        self.offset = self.weights.log_mean - bridge.log_likelihood(self.particles)
        self.weights = Weights(np.full(self.size, self.weights.log_mean))

    def reduced(self, size: int) -> Self:
        super().reduced(size)
        self.offset = self.weights.log_mean - self.particles.after
        self.duplication = size / self.ess
        return self


def sample(target: Target, size: int, rng: np.random.Generator, moves: type[Moves]) -> Sample:
    """Pool independent runs, whose spread shows how far they can be trusted."""
    runs = [Smc(size // RUNS, rng, moves) for _ in range(RUNS)]
    for run in runs:
        run.moves.fit_thoroughly(run, target)
    by_run = np.stack([run.particles.z[:, run.weights.resample(run.size, rng)] for run in runs])
    within = by_run.var(axis=2).mean(axis=0)
    between = by_run.mean(axis=2).var(axis=0, ddof=1)
    evidence = Weights(np.array([run.weights.log_mean for run in runs]))
    return Sample(
        z=np.concatenate(by_run, axis=1).take(rng.permutation(by_run[:, 0].size), axis=1),
        chains=1,
        ess=sum(run.ess for run in runs),
        max_weight=max(run.weights.largest for run in runs) / RUNS,
        rhat=float(np.sqrt(1 + between / (within + 1e-300)).max()),
        log_evidence=evidence.log_mean,
        log_evidence_error=float(evidence.shares.std(ddof=1) * np.sqrt(RUNS)),
    )
