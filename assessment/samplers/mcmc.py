"""Markov chain Monte Carlo with many chains, run side by side so that the model vectorises.

The chains start from weighted draws that are already near the posterior: an earlier year's, or
those that tempering finds. The proposal is tuned between runs, never while draws are being kept.
"""

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from assessment.samplers import smc, transport
from assessment.samplers.base import Particles, Sample, Target, TemperedTarget
from assessment.samplers.importance import FEW, Mixture
from assessment.samplers.metropolis import Metropolis
from assessment.samplers.random_walk import RandomWalk
from assessment.samplers.transport import Transport
from assessment.samplers.weights import Weights
from operating_models.common.arrays import Floats

#: The most chains in a single fit, and the draws that each gives in the loop.
CHAINS = 128
_LENGTH = 4
#: In the loop, chains are thinned towards the first share of effective draws, and run again at once
#: if they fall short of the second.
_AIM = 0.8
_ENOUGH = 0.6
_MAX_RUNS = 3
_MAX_THINNING = 512


class Proposals(NamedTuple):
    """The metric of the steps and, if the posterior may have several modes, a mixture of leaps."""

    metric: Transport
    mixture: Mixture | None

    @classmethod
    def fitted(cls, z: Floats, weights: Weights, target: Target) -> "Proposals":
        metric = transport.fit(z, weights, target.parameters)
        if target.multimodal is None or target.dimension > FEW:
            return cls(metric, None)
        return cls(metric, Mixture.to(z, weights, target.parameters, target.multimodal))


def _run(
    metropolis: Metropolis,
    chains: Particles,
    bridge: TemperedTarget,
    proposals: Proposals,
    size: int,
    thin: int,
) -> list[Particles]:
    """Advance the chains in place, keeping every `thin`th draw until there are `size` in all."""
    walk = metropolis.walk(chains, bridge, proposals.metric)
    kept = []
    accepted = 0.0
    for _ in range(-(-size // chains.after.size)):
        if proposals.mixture is not None:
            for _ in range(thin):
                metropolis.leap(chains, bridge, proposals.mixture)
            walk = metropolis.walk(chains, bridge, proposals.metric)
        accepted += sum(islice(walk, thin))
        kept.append(Particles(*(array.copy() for array in chains)))
    metropolis.tune(accepted / (thin * len(kept)))
    return kept


def mixing(draws: Floats) -> tuple[float, float]:
    """The worst effective sample size and R-hat of (draw, unknown, chain), for short chains.

    With many chains the spread of their means measures the error directly.
    """
    length, _, chains = draws.shape
    between = draws.mean(axis=0).var(axis=1, ddof=1) + 1e-300
    within = draws.var(axis=0, ddof=1).mean(axis=1) + 1e-300
    pooled = between + within * (length - 1) / length
    ess = min(chains * (pooled / between).min(), chains * length)
    return ess, float(np.sqrt((pooled / within).max()))


def _memory(starts: Floats, draws: Floats) -> float:
    """The highest slope of a chain's mean on its start, over the unknowns."""
    starts = starts - starts.mean(axis=1, keepdims=True)
    slopes = (starts * draws.mean(axis=0)).sum(axis=1) / ((starts**2).sum(axis=1) + 1e-300)
    return float(np.clip(slopes.max(), 0, 1))


class Mcmc(smc.Smc):
    """New data reweight the chains' draws, and the chains run again when under half are effective.

    Until then `rhat` is that of their last run.
    """

    moves: RandomWalk

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        super().__init__(size, rng, RandomWalk)
        self.thin = 3.0

    def update(self, target: Target) -> None:
        held = None if self.target is None else self.particles.z[0].copy()
        bridge = self.moves.absorb(self, target)
        self.ess = self.weights.ess / self.duplication
        is_from_chains = held is not None and np.array_equal(held, self.particles.z[0])
        if is_from_chains and self.ess >= self.moves.least_share * self.size:
            return
        for _ in range(_MAX_RUNS):
            thin = round(self.thin)
            self._run_chains(bridge, thin)
            wanted = self.thin * np.clip(_AIM * self.size / self.ess, 0.8, 4)
            self.thin = min(max(wanted, 1), self.moves.most)
            if self.ess >= self.size * (_ENOUGH if thin < self.moves.most else 0.25):
                break

    def _run_chains(self, bridge: TemperedTarget, thin: int) -> None:
        """Chains that remember their starts share the error of the draws that they started from."""
        proposals = Proposals.fitted(self.particles.z, self.weights, bridge.later)
        chains = self.particles.take(self.weights.resample(self.size // _LENGTH, self.rng))
        starts = chains.z.copy()
        kept = _run(self.moves.metropolis, chains, bridge, proposals, self.size, thin)
        draws = np.stack([each.z for each in kept])
        own, self.rhat = mixing(draws)
        self.ess = min(1 / (1 / own + _memory(starts, draws) ** 2 / self.ess), self.size)
        self.particles = Particles.join(kept).take(np.arange(self.size))
        self.duplication = self.size / self.ess
        self.level(bridge)


def sample(target: Target, size: int, rng: np.random.Generator) -> Sample:
    """Start from independent tempered runs, and lengthen the chains until they agree."""
    sample = smc.sample(target, size // 2, rng, RandomWalk)
    bridge = TemperedTarget(None, target)
    metropolis = Metropolis(rng)
    z = sample.z
    thin = 2
    count = min(CHAINS, size // 64)
    chains = bridge.evaluate(z[:, :count].copy())
    while True:
        proposals = Proposals.fitted(z, Weights(np.zeros(z.shape[1])), target)
        for accepted in islice(metropolis.walk(chains, bridge, proposals.metric), 20):
            metropolis.tune(accepted)
        kept = _run(metropolis, chains, bridge, proposals, size, thin)
        draws = np.stack([each.z for each in kept])
        z = np.concatenate(draws, axis=1)
        (ess, _) = mixing(draws)
        if ess >= size / 2 or thin >= _MAX_THINNING:
            break
        thin = min(int(thin * np.clip(0.7 * size / ess, 1.5, 8)), _MAX_THINNING)
    sizes, rhats = diagnose(draws.transpose(1, 2, 0))
    ess = float(sizes.min())
    rhat = float(rhats.max())
    return replace(sample, z=z, chains=count, max_weight=1 / z.shape[1], ess=ess, rhat=rhat)


def diagnose(draws: Floats) -> tuple[Floats, Floats]:
    """Bulk effective sample size and rank-normalised split R-hat, of (quantity, chain, draw)."""
    from arviz_stats.base.array import array_stats

    with np.errstate(invalid="ignore", divide="ignore"):
        return array_stats.ess(draws), array_stats.rhat(draws)
