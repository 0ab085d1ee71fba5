"""Markov chains for many unknowns, side by side, which start from the draws of steered SIR."""

from dataclasses import replace

import numpy as np

from assessment.samplers.base import Bridge, Particles, Sample, Target
from assessment.samplers.mcmc import CHAINS, diagnose, mixing
from assessment.samplers.steered.gaussian import Gaussian
from assessment.samplers.steered.hamiltonian import Hamiltonian, Walkers
from assessment.samplers.steered.sir import SteeredSir
from operating_models.common.arrays import Floats

#: In the loop, the draws that each chain gives, and the independent proposals for each draw.
_LENGTH, _LEAPS = 4, 2
#: Chains are thinned until this share of their draws is effective.
_ENOUGH = 0.4
#: In a single fit: the moves that tune the step, and the most gradients for each draw kept.
_WARM_UP, _MAX_GRADIENTS = 8, 256


def _run(
    hamiltonian: Hamiltonian,
    chains: Walkers,
    bridge: Bridge,
    frames: list[Gaussian],
    length: int,
    thin: int,
) -> Floats:
    """Advance the chains in place, and return every `thin`th draw as (draw, unknown, chain)."""
    draws, accepted = np.empty((length, *chains.z.shape)), 0.0
    for draw in draws:
        accepted += sum(hamiltonian.move(chains, bridge, frames) for _ in range(thin))
        draw[:] = chains.z
    hamiltonian.tune(accepted / (length * thin))
    return draws


class SteeredMcmc(SteeredSir):
    """New data reweight the chains' draws, and the chains run again when too few are effective.

    Their proposals are independent draws from the Gaussian where that is good enough, and otherwise
    Hamiltonian. Between runs, `rhat` is that of the last.
    """

    def update(self, target: Target) -> None:
        held = None if self.target is None else self.particles.z[0]
        bridge = self._absorb(target)
        self.ess = self.weights.ess / self.crowding
        is_from_chains = held is not None and np.array_equal(held, self.particles.z[0])
        if is_from_chains and self.ess >= self.least_share * self.size:
            return
        count = -(-self.size // _LENGTH)
        particles = None if self.proposal is None else self._leap(self.proposal, count, bridge)
        if particles is None or self.ess < _ENOUGH * self.size:
            particles = self._glide(count, bridge)
        self.particles, self.crowding = particles.take(np.arange(self.size)), self.size / self.ess
        self._level(bridge)

    def _leap(self, proposal: Gaussian, count: int, bridge: Bridge) -> Particles:
        """Run chains of independent proposals, which can all be evaluated beforehand."""
        steps = _LENGTH * _LEAPS
        z = proposal.points(self.rng.standard_normal((proposal.dimension, steps * count)))
        starts = self.particles.take(self.weights.resample(count, self.rng))
        pool = Particles.join([starts, bridge.evaluate(z)])
        log_weights, visited = proposal.offset(pool.z) + pool.after, [np.arange(count)]
        for step in range(1, steps + 1):
            now, new = visited[-1], np.arange(count) + step * count
            is_accepted = np.log(self.rng.random(count)) < log_weights[new] - log_weights[now]
            visited.append(np.where(is_accepted, new, now))
        kept = pool.take(np.concatenate(visited[_LEAPS::_LEAPS]))
        self.ess, self.rhat = mixing(kept.z.reshape(-1, _LENGTH, count).swapaxes(0, 1))
        return kept

    def _glide(self, count: int, bridge: Bridge) -> Particles:
        """Run Hamiltonian chains. They first forget their starts, some of which are copies."""
        chains, thin, hamiltonian = self._walkers(count, bridge), 1, self.hamiltonian
        while True:
            self._refit_frames(chains)
            _run(hamiltonian, chains, bridge, self.frames, 1, thin)
            draws = _run(hamiltonian, chains, bridge, self.frames, _LENGTH, thin)
            self.ess, self.rhat = mixing(draws)
            if self.ess >= _ENOUGH * self.size or thin * hamiltonian.steps > self.max_moves / 2:
                return bridge.evaluate(np.concatenate(draws, axis=1))
            thin *= 2

    @classmethod
    def sample(cls, target: Target, size: int, rng: np.random.Generator) -> Sample:
        """Start from independent runs of SIR, and lengthen the chains until they agree."""
        sample, bridge = SteeredSir.sample(target, size // 2, rng), Bridge(None, target)
        count, hamiltonian, thin = min(CHAINS, size // 64), Hamiltonian(rng), 1
        walkers = Walkers.at(sample.z, bridge)
        chains, others = map(walkers.take, np.split(np.arange(walkers.after.size), [count]))
        frame = Gaussian.fitted(others.z, others.gradient)
        for _ in range(_WARM_UP):
            _run(hamiltonian, chains, bridge, [frame], 1, 1)
        while True:
            draws = _run(hamiltonian, chains, bridge, [frame], -(-size // count), thin)
            if mixing(draws)[0] >= _ENOUGH * size or thin * hamiltonian.steps > _MAX_GRADIENTS / 3:
                break
            thin *= 3
        sizes, rhats = diagnose(draws.transpose(1, 2, 0))
        z, ess, rhat = np.concatenate(draws, axis=1), float(sizes.min()), float(rhats.max())
        return replace(sample, z=z, chains=count, max_weight=1 / z.shape[1], ess=ess, rhat=rhat)
