"""A search for posterior mass that a sampler has missed.

Samplers adapt to what they have found, so several runs can agree and all be wrong. Scouts do not
adapt. They take the other unknowns from a widened prior, and for each such draw try a ladder of
distances from the edge of extinction, from the precision of a float to the far end of the prior.
"""

import numpy as np
from scipy.special import ndtri

from assessment.models.edge import CENTRE, SPREAD, EdgeProblem, distance
from assessment.models.problem import Problem
from assessment.samplers.importance import Fitted
from assessment.samplers.weights import Weights
from operating_models.common.arrays import Floats, Ints

#: The ends of the ladder, as values of u, the logarithm of a small distance from the edge.
_LOWEST, _HIGHEST = -32.0, 8.0
#: Draws miss a point if an importance function fitted to them would give it this many times the
#: mean weight.
_OUT_OF_REACH = 50.0
_BLOCK = 2048


def _spread_normal(rows: int, n: int, rng: np.random.Generator) -> Floats:
    """Standard normal draws on a Latin hypercube."""
    cells = rng.permuted(np.tile(np.arange(n), (rows, 1)), axis=1)
    return ndtri((cells + rng.random((rows, n))) / n)


def missed_share(
    log_weights: Floats, log_likelihood: Floats, offset: Floats, log_evidence: float
) -> float:
    """The weight of the points that some draws miss, over the weight that those draws found.

    Args:
        log_weights: Of the points. They add up to an estimate of the marginal likelihood.
        offset: Of the points, under an importance function fitted to the draws.
        log_evidence: The log marginal likelihood according to the draws.
    """
    missed = log_likelihood + offset > log_evidence + np.log(_OUT_OF_REACH)
    return float(np.exp(np.minimum(log_weights[missed] - log_evidence, 100.0)).sum())


class Scouts:
    """Points whose weights add up to an unbiased, if rough, estimate of the marginal likelihood.

    Attributes:
        z: The problem's own unknowns at each point.
        log_mass: The log of the prior probability that each point stands for.
        distance: Its distance above the edge.
        ladder: The number of the ladder that it is on.
    """

    def __init__(
        self, problem: Problem, ladders: int, rungs: int, rng: np.random.Generator
    ) -> None:
        edge, step = EdgeProblem(problem), (_HIGHEST - _LOWEST) / rungs
        u = _LOWEST + step * (np.arange(rungs) + rng.random((ladders, 1))).ravel()
        w = (u - CENTRE) / SPREAD
        feet = edge.feet(_spread_normal(problem.dimension - 1, ladders, rng))
        self.problem, self.z, self.distance = problem, feet.repeat(rungs, axis=1), distance(w)
        self.z[edge.row] += self.distance
        self.ladder = np.arange(ladders).repeat(rungs)
        width = step / SPREAD / ladders / np.sqrt(2 * np.pi)
        self.log_mass = np.log(width) - w**2 / 2 + edge.log_jacobian(self.z, w)
        starts = range(0, w.size, _BLOCK)
        blocks = (self.z[:, start : start + _BLOCK].copy() for start in starts)
        self.log_likelihood = np.concatenate([problem.evaluate(block)[0] for block in blocks])
        self._reach: tuple[Floats, Floats] | None = None

    @property
    def log_weights(self) -> Floats:
        return self.log_mass + self.log_likelihood

    def keep_best(self, count: int) -> None:
        """Drop all but the weightiest, so that carrying them through the years costs little."""
        kept: Ints = np.argpartition(-self.log_weights, count)[:count]
        self.z, self.log_mass = self.z.take(kept, axis=1), self.log_mass[kept]
        self.log_likelihood, self._state = self.problem.evaluate(self.z)
        self.distance, self.ladder, self._reach = self.distance[kept], self.ladder[kept], None

    def update(self, problem: Problem, rng: np.random.Generator) -> None:
        """Move those that were kept on to a problem with more years of data."""
        if new := problem.dimension - len(self.z):
            self.z = np.concatenate([self.z, rng.standard_normal((new, self.z.shape[1]))])
        self.log_likelihood, self._state = problem.extend(self.problem, self.z, self._state)
        self.problem = problem

    def over(self, log_evidence: float) -> Floats:
        """Each ladder's weight over a marginal likelihood. If that is right they add up to 1."""
        weights = np.exp(np.minimum(self.log_weights - log_evidence, 100.0))
        return np.bincount(self.ladder, weights).astype(float)

    def share_within(self, limit: float) -> float:
        """The share of the weight that is nearer to the edge than this."""
        if np.isneginf(self.log_weights).all():
            return 0.0
        return float(Weights(self.log_weights).shares[self.distance < limit].sum())

    def missed_by(self, z: Floats, weights: Weights, log_evidence: float) -> float:
        """The weight that these draws miss, over the weight that they found."""
        if self._reach is None or self._reach[0] is not z:
            self._reach = z, Fitted.to(z, weights, self.problem.parameters).offset(self.z)
        return missed_share(self.log_weights, self.log_likelihood, self._reach[1], log_evidence)
