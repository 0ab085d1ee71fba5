"""Grid search: brute force for a few unknowns, on a box that closes in on the posterior."""

import numpy as np

from assessment.samplers.base import Sample, Sampler, Target, TemperedTarget
from assessment.samplers.random_walk import RandomWalk
from assessment.samplers.smc import Smc
from assessment.samplers.weights import SamplingError, Weights
from operating_models.common.arrays import Floats

#: Points along each side, for each number of unknowns that a grid can manage.
SIDES = {1: 4096, 2: 400, 3: 96, 4: 40}
_NEGLIGIBLE = 16.0
_BLOCK = 2048


def _log_posterior(target: Target, z: Floats) -> Floats:
    blocks = (z[:, start : start + _BLOCK].copy() for start in range(0, z.shape[1], _BLOCK))
    log_likelihood = np.concatenate([target.evaluate(block)[0] for block in blocks])
    return log_likelihood - (z**2).sum(axis=0) / 2 - len(z) * np.log(2 * np.pi) / 2


def _extent(target: Target, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """A box that holds what SIR finds of the posterior, or an empty one."""
    try:
        (sir := Smc(1024, rng, RandomWalk)).update(target)
    except SamplingError:
        return np.full(target.dimension, np.inf), np.full(target.dimension, -np.inf)
    z = sir.particles.z.take(sir.weights.resample(1024, rng), axis=1)
    return z.min(axis=1), z.max(axis=1)


class Grid(Sampler):
    """Starts afresh for every target. Its `ess` is the number of cells that share the weight.

    The box never closes in further than the draws of SIR reach. On a ridge too thin for its cells
    it would otherwise close on one lucky point, and seem to have converged.

    The error of its marginal likelihood is taken as the change from a grid half as fine.
    """

    def _within_cells(self, dimension: int, points: int) -> Floats:
        """A random place in each cell, so that a ridge cannot slip between the cells' centres.

        Each line of cells along the last unknown shares its places in the others.
        """
        lines = self.rng.random((dimension - 1, points ** (dimension - 1))).repeat(points, axis=1)
        return np.vstack([lines, self.rng.random(points**dimension)])

    def update(self, target: Target) -> None:
        side = SIDES[target.dimension]
        lower, upper = np.full(target.dimension, -6.0), np.full(target.dimension, 6.0)
        log_evidence = []
        (least, most) = _extent(target, self.rng)
        for points in (side // 2, side // 2, side // 2, side):
            cell = (upper - lower) / points
            steps = np.indices([points] * target.dimension).reshape(target.dimension, -1)
            z = lower[:, None] + cell[:, None] * (steps + self._within_cells(len(steps), points))
            log_posterior = _log_posterior(target, z)
            weights = Weights(log_posterior + np.log(upper - lower).sum())
            log_evidence.append(weights.log_mean)
            held = steps[:, log_posterior > log_posterior.max() - _NEGLIGIBLE]
            first, last = held.min(axis=1), held.max(axis=1)
            first = np.where(first == 0, -points / 2, first - 2)
            last = np.where(last == points - 1, 1.5 * points, last + 3)
            lower, upper = lower + cell * first, lower + cell * last
            lower, upper = np.minimum(lower, least), np.maximum(upper, most)
        chosen = weights.resample(self.size, self.rng)
        self.particles = TemperedTarget(None, target).evaluate(z.take(chosen, axis=1))
        self.weights = Weights(np.full(self.size, weights.log_mean))
        self.ess = min(weights.ess, self.size)
        self.largest = weights.largest
        self.error = abs(log_evidence[-1] - log_evidence[-2])


def sample(target: Target, size: int, rng: np.random.Generator) -> Sample:
    grid = Grid(size, rng)
    grid.update(target)
    z = grid.particles.z.take(rng.permutation(size), axis=1)
    return Sample(z, 1, grid.ess, grid.largest, np.nan, grid.weights.log_mean, grid.error)
