"""Markov chains for many unknowns, side by side, which start from sequential Monte Carlo."""

from dataclasses import replace

import numpy as np

from assessment.samplers import smc
from assessment.samplers.base import Particles, Sample, Target, TemperedTarget
from assessment.samplers.hamiltonian.gaussian import Gaussian
from assessment.samplers.hamiltonian.leapfrog import Leapfrog, Walkers
from assessment.samplers.hamiltonian.moves import Hamiltonian
from assessment.samplers.mcmc import CHAINS, diagnose, mixing
from operating_models.common.arrays import Floats

#: In the loop, the draws that each chain gives, and the independent proposals for each draw.
_LENGTH = 4
_LEAPS = 2
#: Chains are thinned until this share of their draws is effective.
_ENOUGH = 0.4
#: In a single fit: the moves that tune the step, and the most gradients for each draw kept.
_WARM_UP = 8
_MAX_GRADIENTS = 256


def _run(
    leapfrog: Leapfrog,
    chains: Walkers,
    bridge: TemperedTarget,
    metrics: list[Gaussian],
    length: int,
    thin: int,
) -> Floats:
    """Advance the chains in place, and return every `thin`th draw as (draw, unknown, chain)."""
    draws = np.empty((length, *chains.z.shape))
    accepted = 0.0
    for draw in draws:
        accepted += sum(leapfrog.move(chains, bridge, metrics) for _ in range(thin))
        draw[:] = chains.z
    leapfrog.tune(accepted / (length * thin))
    return draws


class HamiltonianMcmc(smc.Smc):
    """New data reweight the chains' draws, and the chains run again when too few are effective.

    Their proposals are independent draws from the Gaussian where that is good enough, and otherwise
    Hamiltonian. Between runs, `rhat` is that of the last.
    """

    moves: Hamiltonian

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        super().__init__(size, rng, Hamiltonian)

    def update(self, target: Target) -> None:
        held = None if self.target is None else self.particles.z[0]
        bridge = self.moves.absorb(self, target)
        self.ess = self.weights.ess / self.duplication
        is_from_chains = held is not None and np.array_equal(held, self.particles.z[0])
        if is_from_chains and self.ess >= self.moves.least_share * self.size:
            return
        count = -(-self.size // _LENGTH)
        particles = (
            None if self.moves.proposal is None else self._leap(self.moves.proposal, count, bridge)
        )
        if particles is None or self.ess < _ENOUGH * self.size:
            particles = self._glide(count, bridge)
        self.particles = particles.take(np.arange(self.size))
        self.duplication = self.size / self.ess
        self.level(bridge)

    def _leap(self, proposal: Gaussian, count: int, bridge: TemperedTarget) -> Particles:
        """Run chains of independent proposals, which can all be evaluated beforehand."""
        steps = _LENGTH * _LEAPS
        z = proposal.points(self.rng.standard_normal((proposal.dimension, steps * count)))
        starts = self.particles.take(self.weights.resample(count, self.rng))
        pool = Particles.join([starts, bridge.evaluate(z)])
        log_weights = proposal.offset(pool.z) + pool.after
        visited = [np.arange(count)]
        for step in range(1, steps + 1):
            now = visited[-1]
            new = np.arange(count) + step * count
            is_accepted = np.log(self.rng.random(count)) < log_weights[new] - log_weights[now]
            visited.append(np.where(is_accepted, new, now))
        kept = pool.take(np.concatenate(visited[_LEAPS::_LEAPS]))
        self.ess, self.rhat = mixing(kept.z.reshape(-1, _LENGTH, count).swapaxes(0, 1))
        return kept

    def _glide(self, count: int, bridge: TemperedTarget) -> Particles:
        """Run Hamiltonian chains. They first forget their starts, some of which are copies."""
        chains = self.moves.walkers(self, count, bridge)
        thin = 1
        leapfrog = self.moves.leapfrog
        while True:
            self.moves.refit_metrics(self, chains)
            _run(leapfrog, chains, bridge, self.moves.metrics, 1, thin)
            draws = _run(leapfrog, chains, bridge, self.moves.metrics, _LENGTH, thin)
            self.ess, self.rhat = mixing(draws)
            if self.ess >= _ENOUGH * self.size or thin * leapfrog.steps > self.moves.most / 2:
                return bridge.evaluate(np.concatenate(draws, axis=1))
            thin *= 2


def sample(target: Target, size: int, rng: np.random.Generator) -> Sample:
    """Start from independent runs of SIR, and lengthen the chains until they agree."""
    sample = smc.sample(target, size // 2, rng, Hamiltonian)
    bridge = TemperedTarget(None, target)
    count = min(CHAINS, size // 64)
    leapfrog = Leapfrog(rng)
    thin = 1
    walkers = Walkers.at(sample.z, bridge)
    chains, others = map(walkers.take, np.split(np.arange(walkers.after.size), [count]))
    metric = Gaussian.fitted(others.z, others.gradient)
    for _ in range(_WARM_UP):
        _run(leapfrog, chains, bridge, [metric], 1, 1)
    while True:
        draws = _run(leapfrog, chains, bridge, [metric], -(-size // count), thin)
        if mixing(draws)[0] >= _ENOUGH * size or thin * leapfrog.steps > _MAX_GRADIENTS / 3:
            break
        thin *= 3
    sizes, rhats = diagnose(draws.transpose(1, 2, 0))
    z = np.concatenate(draws, axis=1)
    ess = float(sizes.min())
    rhat = float(rhats.max())
    return replace(sample, z=z, chains=count, max_weight=1 / z.shape[1], ess=ess, rhat=rhat)
