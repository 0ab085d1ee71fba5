"""Sampling-importance-resampling, with each posterior as the importance function of the next.

New data only reweight the draws in hand (Chopin 2002). When that leaves too few effective draws,
they are renewed: with few unknowns by a fresh sample from an importance function fitted to them,
and otherwise by resampling and Metropolis moves. Data too surprising for one step, including the
first ones, are brought in gradually by tempering.
"""

from itertools import islice
from typing import Self

import numpy as np

from assessment.samplers import importance, transport
from assessment.samplers.base import Bridge, Outlined, Particles, Sample, Sampler, Target
from assessment.samplers.importance import FEW
from assessment.samplers.metropolis import Metropolis
from assessment.samplers.weights import SamplingError, Weights
from operating_models.common.arrays import Floats
from operating_models.common.compiled import dot, kernel

#: Independent runs in a single fit, whose spread gives the error of the marginal likelihood.
RUNS = 4
#: With few unknowns, the share of draws that a tempered step keeps, and by how much it backs off.
_STRIDE, _SHORT_STRIDE = (0.15, 3.0), (0.6, 1.5)
_MAX_STAGES = 200


@kernel
def persistence(start: Floats, now: Floats) -> float:
    """The highest correlation between where any unknown was and where it is."""
    highest = 0.0
    for k in range(len(start)):
        a, b = start[k] - start[k].mean(), now[k] - now[k].mean()
        highest = max(highest, (dot(a, b) + 1e-300) / (np.sqrt(dot(a, a) * dot(b, b)) + 1e-300))
    return highest


class Sir(Sampler):
    """The log weight of a draw is its `offset` plus its log likelihood.

    `crowding` is the factor by which copies left by resampling overstate Kish's sample size.
    """

    max_moves, tolerated_crowding = 40, 1.25
    #: The draws are renewed when fewer than this share are effective.
    least_share = 0.5
    _stride = _STRIDE

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        super().__init__(size, rng)
        self.metropolis, self.crowding = Metropolis(rng), 1.0
        self.offset: Floats = np.zeros(size)

    def update(self, target: Target) -> None:
        bridge = self._absorb(target)
        if self.weights.ess < self.least_share * self.crowding * self.size:
            self._renew(bridge)
        self.ess = self.weights.ess / self.crowding

    def carry(self, target: Target) -> bool:
        self._extend(target)
        self.weights = Weights(self.offset + self.particles.after)
        self.ess = self.weights.ess / self.crowding
        return self.ess >= self.size / 2

    def rename(self, target: Target, z: Floats) -> None:
        log_weights = self.offset + self.particles.after
        super().rename(target, z)
        possible = log_weights > -np.inf
        self.offset = np.where(possible, log_weights - self.particles.after, -np.inf)

    def _extend(self, target: Target) -> None:
        """Find each draw's likelihood under the target."""
        earlier, self.target = self.target, target
        if earlier is None:
            z: Floats = self.rng.standard_normal((target.dimension, self.size))
            self.particles = Bridge(None, target).evaluate(z)
        else:
            z, state, _, before = self.particles
            if new := target.dimension - len(z):
                z = np.concatenate([z, self.rng.standard_normal((new, self.size))])
            after, state = target.extend(earlier, z, state)
            self.particles = Particles(z, state, before, after)

    def _absorb(self, target: Target) -> Bridge:
        """Reweight the draws to the target, by way of as many tempered stages as it takes."""
        if self.target is None and isinstance(target, Outlined) and (outline := target.outline()):
            return self._absorb_by_way_of(outline, target)
        return self._temper(target)

    def _temper(self, target: Target) -> Bridge:
        earlier = self.target
        if earlier is None and target.multimodal is not None and target.dimension <= FEW:
            bridge = Bridge(None, target)
            if self._redraw(bridge, *importance.explore(target, self.size, self.rng)):
                self.target = target
                return bridge
        self._extend(target)
        return self._reach(earlier, target)

    def _reach(self, earlier: Target | None, target: Target) -> Bridge:
        """Temper from one target to another, given each draw's likelihood under both."""
        temperature = 0.0
        for _ in range(_MAX_STAGES):
            bridge = self._heat(earlier, target, temperature)
            if (temperature := bridge.temperature) == 1:
                return bridge
            self._renew(bridge)
        raise SamplingError(f"the data could not be reached in {_MAX_STAGES} tempered steps")

    def _absorb_by_way_of(self, outline: Target, target: Target) -> Bridge:
        """Find the parameters first, in short steps, since long ones can pass by a narrow funnel.

        Weights cannot show what the outline left out. So unless it proves to be all but exact, the
        draws are then moved as if they were crowded, until they have forgotten it. If most of its
        mass proves false, that may have crowded out a true mode, and the prior is the better start.
        """
        self._stride = _SHORT_STRIDE
        self._renew(self._absorb(outline))
        self._stride = _STRIDE
        promised = self.weights.log_mean
        bridge = self._temper(target)
        if self.weights.log_mean < promised - 1:
            self.target, self.offset, self.crowding = None, np.zeros(self.size), 1.0
            return self._temper(target)
        held = self.particles.take(self.weights.resample(self.size, self.rng))
        if np.std(held.after - held.before) < 0.1:
            return bridge
        for _ in range(2):
            self.crowding = max(self.crowding, 4.0)
            self._resample_and_move(bridge)
        return bridge

    def _heat(self, earlier: Target | None, target: Target, temperature: float) -> Bridge:
        """Go as far towards the target as leaves enough draws to learn its shape from."""
        self.weights = Weights(self.offset + self.particles.after)
        share, back_off = self._stride if target.dimension <= FEW else (0.4, 1.3)
        if self.weights.ess >= share * self.size:
            return Bridge(earlier, target)

        def weigh(bridge: Bridge) -> Weights:
            return Weights(self.offset + bridge.log_likelihood(self.particles))

        enough = share * weigh(Bridge(earlier, target, temperature + 1e-13)).ess
        bridge, step = Bridge(earlier, target), 1 - temperature
        while self.weights.ess < enough and step > 1e-12:
            step /= back_off
            bridge = Bridge(earlier, target, temperature + step)
            self.weights = weigh(bridge)
        return bridge

    def _renew(self, bridge: Bridge) -> None:
        is_small = bridge.later.dimension <= FEW
        if not (is_small and self._redraw(bridge, self.particles.z, self.weights)):
            self._resample_and_move(bridge)

    def _redraw(self, bridge: Bridge, z: Floats, weights: Weights) -> bool:
        """Try fresh draws from an importance function fitted to these."""
        if (fresh := importance.redraw(bridge, z, weights, self.size, self.rng)) is None:
            return False
        self.particles, self.offset, self.weights = fresh.particles, fresh.offset, fresh.weights
        self.crowding = 1.0
        return True

    def _resample_and_move(self, bridge: Bridge) -> None:
        """Move until the copies that resampling made have little in common.

        A frame fitted to the very draws that it moves flatters them, and with many unknowns that
        biases the result. So each half of the draws moves in a frame fitted to the other half.
        """
        z, parameters = self.particles.z, bridge.later.parameters
        chosen = self.weights.resample(self.size, self.rng)
        groups = np.array_split(chosen, 1 if len(z) <= FEW else 2)
        frames = []
        for group in reversed(groups):
            parents, copies = np.unique(group, return_counts=True)
            weights = Weights(np.log(copies / 1.0))
            weights.ess /= self.crowding
            frames.append(transport.fit(z.take(parents, axis=1), weights, parameters))

        excess = self.crowding * self.size / self.weights.ess - 1
        parts, start = [self.particles.take(group) for group in groups], z.take(chosen, axis=1)
        walks = map(self.metropolis.walk, parts, [bridge] * len(parts), frames)
        for accepted in islice(zip(*walks, strict=True), self.max_moves):
            self.metropolis.tune(sum(accepted) / len(accepted))
            now = np.concatenate([part.z for part in parts], axis=1)
            self.crowding = 1 + excess * persistence(start, now) ** 2
            if self.crowding < self.tolerated_crowding:
                break
        self.particles = Particles.join(parts)
        self._level(bridge)

    def _level(self, bridge: Bridge) -> None:
        """Give the draws equal weights, keeping the marginal likelihood."""
        self.offset = self.weights.log_mean - bridge.log_likelihood(self.particles)
        self.weights = Weights(np.full(self.size, self.weights.log_mean))

    def reduced(self, size: int) -> Self:
        super().reduced(size)
        self.offset, self.crowding = self.weights.log_mean - self.particles.after, size / self.ess
        return self

    def _fit_thoroughly(self, target: Target) -> None:
        self.max_moves, self.tolerated_crowding = 200, 1.05
        self.update(target)

    @classmethod
    def sample(cls, target: Target, size: int, rng: np.random.Generator) -> Sample:
        runs = [cls(size // RUNS, rng) for _ in range(RUNS)]
        for run in runs:
            run._fit_thoroughly(target)
        by_run = np.stack([run.particles.z[:, run.weights.resample(run.size, rng)] for run in runs])
        within, between = by_run.var(axis=2).mean(axis=0), by_run.mean(axis=2).var(axis=0, ddof=1)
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
