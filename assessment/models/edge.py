"""Coordinates in which the posterior of a depleted stock is not thin.

Without process error, a stock that stays low for many years is balanced on an edge: with a K
smaller by one part in a million it cannot supply the catches, and with one as much larger it grows
back. Its posterior is a sheet just above that edge, which draws from the prior never find.

So the score z of K is replaced by an unknown w for its distance above the edge h, which is solved
for given the other unknowns:

    z = h + log(1 + exp(u))        u = CENTRE + SPREAD w

Small distances are then spread out by their logarithm. The likelihood is multiplied by the prior
density of z and by dz/dw, and divided by the normal density of w, so the posterior and the marginal
likelihood are those of the priors as stated.
"""

import numpy as np

from assessment.models.base import STRENGTHS, Deterministic
from assessment.models.posterior_target import PosteriorTarget, without_observations
from assessment.samplers.base import Target
from operating_models.common.arrays import Bools, Floats, Ints, boundary
from operating_models.common.compiled import at_least, exp, kernel, log

#: Three standard deviations of w reach from the precision of a float to beyond any prior.
CENTRE = -6.0
SPREAD = 9.0
_LARGEST_SCORE = 8.0
#: The first few other parameters are measured in units of this many prior SDs, since a stock that
#: stays low often needs them far from their priors' centres.
_WIDENING = 1.5
_WIDENED = 3


@kernel
def distance(w: Floats) -> Floats:
    """How far above the edge a draw is, in standard deviations of the prior."""
    result = np.empty(w.size)
    for i in range(w.size):
        u = CENTRE + SPREAD * w[i]
        x = exp(-abs(u))
        result[i] = at_least(u, 0.0) + (log(1 + x) if x > 1e-5 else x * (1 - x / 2))
    return result


@kernel
def _log_jacobian(z: Floats, w: Floats, row: int, widened: Ints) -> Floats:
    result = distance(w)
    constant = np.log(SPREAD) + widened.size * np.log(_WIDENING)
    for i in range(w.size):
        log_slope = CENTRE + SPREAD * w[i] - result[i]
        result[i] = constant + log_slope + (w[i] ** 2 - z[row, i] ** 2) / 2
    for k in widened:
        for i in range(w.size):
            result[i] -= (1 - _WIDENING**-2) / 2 * z[k, i] ** 2
    return result


class EdgeProblem:
    """A problem's unknowns with one taken out, and w put after the other parameters."""

    def __init__(self, problem: PosteriorTarget) -> None:
        name = problem.edge_parameter
        assert name
        assert isinstance(problem.model, Deterministic)
        self.problem = problem
        self.model = problem.model
        self.name = name
        self.dimension = problem.dimension
        self.parameters = problem.parameters
        self.row = list(self.model.parameters.free).index(name)
        self.multimodal = self.parameters - 1
        others = [k for k in range(self.parameters) if k != self.row]
        self.widened = np.array(others[:_WIDENED], dtype=np.int64)
        self.catches = without_observations(problem.series)
        self.resolution = 2.0 ** (8 - self.model.halvings)

    def _edge(self, z: Floats) -> Floats:
        """The score below which each draw cannot supply the catches. Its own score is not read."""
        model = self.model
        if self.name in STRENGTHS:

            def supplies(score: Floats) -> Bools:
                trial = z.copy()
                trial[self.row] = score
                return model.run(model.start(trial), trial, self.catches, 0) > -np.inf

            limit = np.full(z.shape[1], _LARGEST_SCORE)
            return boundary(supplies, -limit, limit, model.halvings)
        least = model.least_capacity(z, self.catches)
        value = self.problem.depletion(z, least) if model.backwards else least
        return model.parameters.to_normal(self.name, value)

    def feet(self, others: Floats) -> Floats:
        """The problem's own unknowns at the edge, given all of these but w."""
        z = np.empty((self.dimension, others.shape[1]))
        z[: self.row] = others[: self.row]
        z[self.row] = 0.0
        z[self.row + 1 :] = others[self.row :]
        z[self.widened] *= _WIDENING
        z[self.row] = self._edge(z)
        return z

    def scores(self, unknowns: Floats) -> Floats:
        """The problem's own unknowns. Neighbours that differ only in w share one solution."""
        others = np.delete(unknowns, self.multimodal, axis=0)
        is_new = np.append(True, (others[:, 1:] != others[:, :-1]).any(axis=0))
        z = self.feet(others.compress(is_new, axis=1)).take(is_new.cumsum() - 1, axis=1)
        z[self.row] += distance(unknowns[self.multimodal])
        return z

    def log_jacobian(self, z: Floats, w: Floats) -> Floats:
        """The log of the prior density of z, measured in these unknowns, over their normal one."""
        return _log_jacobian(z, w, self.row, self.widened)

    def evaluate(self, z: Floats) -> tuple[Floats, Floats]:
        """The state is the problem's own unknowns, which spares solving for them again."""
        scores = self.scores(z)
        log_likelihood, _ = self.problem.evaluate(scores)
        return log_likelihood + self.log_jacobian(scores, z[self.multimodal]), scores

    def extend(self, earlier: Target, z: Floats, state: Floats) -> tuple[Floats, Floats]:
        return self.evaluate(z)

    def unresolved(self, z: Floats) -> Bools:
        """Which draws are so near the edge that the arithmetic can hardly tell them from it."""
        return distance(z[self.multimodal]) < self.resolution
