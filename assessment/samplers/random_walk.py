"""Moves that need no gradient.

With few unknowns, draws are renewed by a fresh sample from an importance function fitted to them.
Otherwise, or if that fails, they are resampled and given Metropolis moves.
"""

from itertools import islice

import numpy as np

from assessment.samplers import importance, transport
from assessment.samplers.base import HasLaplaceMarginal, Particles, Target, TemperedTarget
from assessment.samplers.importance import FEW
from assessment.samplers.metropolis import Metropolis
from assessment.samplers.smc import STRIDE, Moves, Smc, persistence
from assessment.samplers.weights import Weights
from operating_models.common.arrays import Floats

_SHORT_STRIDE = (0.6, 1.5)


class RandomWalk(Moves):
    least_share = 0.5
    most = 40
    tolerated_duplication = 1.25

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self.metropolis = Metropolis(rng)

    def absorb(self, smc: Smc, target: Target) -> TemperedTarget:
        if (
            smc.target is None
            and isinstance(target, HasLaplaceMarginal)
            and (laplace_marginal := target.laplace_marginal())
        ):
            return self._absorb_by_way_of(smc, laplace_marginal, target)
        return self._temper(smc, target)

    def fit_thoroughly(self, smc: Smc, target: Target) -> None:
        self.most = 200
        self.tolerated_duplication = 1.05
        smc.update(target)

    def _temper(
        self, smc: Smc, target: Target, stride: tuple[float, float] = STRIDE
    ) -> TemperedTarget:
        earlier = smc.target
        if earlier is None and target.multimodal is not None and target.dimension <= FEW:
            bridge = TemperedTarget(None, target)
            if self._redraw(smc, bridge, *importance.explore(target, smc.size, self.rng)):
                smc.target = target
                return bridge
        smc.extend(target)
        return smc.temper(earlier, target, stride)

    def _absorb_by_way_of(
        self, smc: Smc, laplace_marginal: Target, target: Target
    ) -> TemperedTarget:
        """Find the parameters first, in short steps, since long ones can pass by a narrow funnel.

        Weights cannot show what the Laplace marginal left out. So unless it proves to be all but
        exact, the draws are then moved as if they were duplicates, until they have forgotten it. If
        most of its mass proves false, that may have crowded out a true mode, and the prior is the
        better start.
        """
        self.renew(smc, self._temper(smc, laplace_marginal, _SHORT_STRIDE))
        promised = smc.weights.log_mean
        bridge = self._temper(smc, target)
        if smc.weights.log_mean < promised - 1:
            smc.target = None
            smc.offset = np.zeros(smc.size)
            smc.duplication = 1.0
            return self._temper(smc, target)
        held = smc.particles.take(smc.weights.resample(smc.size, self.rng))
        if np.std(held.after - held.before) < 0.1:
            return bridge
        for _ in range(2):
            smc.duplication = max(smc.duplication, 4.0)
            self._resample_and_move(smc, bridge)
        return bridge

    def renew(self, smc: Smc, bridge: TemperedTarget) -> None:
        is_small = bridge.later.dimension <= FEW
        if not (is_small and self._redraw(smc, bridge, smc.particles.z, smc.weights)):
            self._resample_and_move(smc, bridge)

    def _redraw(self, smc: Smc, bridge: TemperedTarget, z: Floats, weights: Weights) -> bool:
        """Try fresh draws from an importance function fitted to these."""
        if (fresh := importance.redraw(bridge, z, weights, smc.size, self.rng)) is None:
            return False
        smc.particles = fresh.particles
        smc.offset = fresh.offset
        smc.weights = fresh.weights
        smc.duplication = 1.0
        return True

    def _resample_and_move(self, smc: Smc, bridge: TemperedTarget) -> None:
        """Move until the copies that resampling made have little in common.

        A metric fitted to the very draws that it moves flatters them, and with many unknowns that
        biases the result. So each half of the draws moves in a metric fitted to the other half.
        """
        z = smc.particles.z
        parameters = bridge.later.parameters
        chosen = smc.weights.resample(smc.size, self.rng)
        groups = np.array_split(chosen, 1 if len(z) <= FEW else 2)
        metrics = []
        for group in reversed(groups):
            parents, copies = np.unique(group, return_counts=True)
            weights = Weights(np.log(copies / 1.0))
            weights.ess /= smc.duplication
            metrics.append(transport.fit(z.take(parents, axis=1), weights, parameters))

        excess = smc.duplication * smc.size / smc.weights.ess - 1
        parts = [smc.particles.take(group) for group in groups]
        start = z.take(chosen, axis=1)
        walks = map(self.metropolis.walk, parts, [bridge] * len(parts), metrics)
        for accepted in islice(zip(*walks, strict=True), self.most):
            self.metropolis.tune(sum(accepted) / len(accepted))
            now = np.concatenate([part.z for part in parts], axis=1)
            smc.duplication = 1 + excess * persistence(start, now) ** 2
            if smc.duplication < self.tolerated_duplication:
                break
        smc.particles = Particles.join(parts)
        smc.level(bridge)
