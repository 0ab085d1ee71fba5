"""A search for posterior mass that a sampler has missed.

Samplers adapt to what they have found, so several runs can agree and all be wrong. Search points do
not adapt. They take the other unknowns from a widened prior, and for each such draw try a profile
of distances from the edge of extinction, from the precision of a float to the far end of the prior.
A profile is cut short where the likelihood has stopped changing, and one grid point stands for the
rest.
"""

from statistics import median

import numpy as np
from scipy.special import ndtri

from assessment.models.edge import CENTRE, SPREAD, EdgeProblem, distance
from assessment.models.posterior_target import PosteriorTarget
from assessment.samplers.importance import Fitted
from assessment.samplers.weights import Weights
from operating_models.common.arrays import Floats, Ints
from operating_models.common.compiled import clip, exp, kernel, reduction

#: The ends of the profile, as values of u, the logarithm of a small distance from the edge.
_LOWEST = -32.0
_HIGHEST = 8.0
#: Draws miss a point if an importance function fitted to them would give it this many times the
#: mean weight.
_OUT_OF_REACH = 50.0
#: The distance from the edge over which a profile's likelihood is tested for change.
_PROBE = 1e-6
#: By extrapolation, the log likelihood changes by no more than this below a profile's last grid
#: point.
_FLAT = 2.0
#: However flat it is, a profile reaches down to this value of u.
_SHORTEST = -7.0
_BLOCK = 4096

#: The share of the posterior that may be missed in the loop.
MISSED_YEARLY = 0.02
#: The search points in the loop: their profiles, the grid points of a whole one, and how many are
#: carried on.
PROFILES = 64
MANY_PROFILES = 192
GRID_POINTS = 32
CARRIED = 256
#: Search points are sent out afresh after this many years.
_INTERVAL = 8
#: Another mode can overtake quickly only if the draws predict badly. So more search points are sent
#: out when the log probability of a year's data is this far below its median over the earlier
#: years.
_SURPRISE = 2.5


def _spread_normal(rows: int, n: int, rng: np.random.Generator) -> Floats:
    """Standard normal draws on a Latin hypercube."""
    cells = rng.permuted(np.tile(np.arange(n), (rows, 1)), axis=1)
    return ndtri((cells + rng.random((rows, n))) / n)


def _evaluate(problem: PosteriorTarget, z: Floats) -> tuple[Floats, Floats]:
    """Log likelihoods and states, of few enough points at a time to stay in the cache."""
    if z.shape[1] <= _BLOCK:
        return problem.evaluate(z)
    blocks = (z[:, start : start + _BLOCK].copy() for start in range(0, z.shape[1], _BLOCK))
    log_likelihoods, states = zip(*map(problem.evaluate, blocks), strict=True)
    return np.concatenate(log_likelihoods), np.concatenate(states, axis=1)


def _floors(edge: EdgeProblem, feet: Floats) -> Floats:
    """For each profile, the value of u below which nearness to the edge makes little difference."""
    probes = feet.repeat(2, axis=1)
    probes[edge.row, ::2] += edge.resolution
    probes[edge.row, 1::2] += edge.resolution + _PROBE
    found = edge.problem.evaluate(probes)[0]
    with np.errstate(invalid="ignore"):  # an impossible probe shows nothing
        change = np.abs(found[1::2] - found[::2])
    floors = np.minimum(np.log(_PROBE * _FLAT / (change + 1e-300)), _SHORTEST)
    return np.where(change < _FLAT / 10, floors, _LOWEST)


@kernel
def _rungs(floors: Floats, step: float, shifts: Floats) -> tuple[Floats, Floats, Ints]:
    """The value of w at each grid point, the log of the width that it stands for, and its profile.

    The last is uniform in the distance below the others, not in its logarithm.
    """
    counts = np.ceil((_HIGHEST - floors) / step - 1e-9).astype(np.int64) + 1
    w = np.empty(counts.sum())
    ladder = np.empty(counts.sum(), np.int64)
    log_width = np.full(w.size, np.log(step / SPREAD))
    point = 0
    for k in range(floors.size):
        for rung in range(counts[k] - 1):
            w[point + rung] = (_HIGHEST - step * (rung + shifts[k]) - CENTRE) / SPREAD
        ladder[point : point + counts[k]] = k
        point += counts[k]
        below = np.log1p(-shifts[k])
        w[point - 1] = (_HIGHEST - step * (counts[k] - 1) + below - CENTRE) / SPREAD
        log_width[point - 1] = -below - np.log(SPREAD)
    return w, log_width, ladder


@reduction
def _highest(values: Floats, count: int) -> Ints:
    """The places of so many of the highest values, found by bisecting a threshold."""
    # The threshold is top + 1 - 1 / middle.
    top = np.max(values)
    lower = 0.0
    upper = 1.0
    for _ in range(24):
        middle = (lower + upper) / 2
        above = 0
        threshold = top + 1 - 1 / middle
        for i in range(values.size):
            above += values[i] > threshold
        lower, upper = (middle, upper) if above > count else (lower, middle)
    is_high = values > top + 1 - 1 / upper
    return np.concatenate((np.flatnonzero(is_high), np.flatnonzero(~is_high)))[:count]


@reduction
def missed_share(
    log_weights: Floats, log_likelihood: Floats, offset: Floats, log_evidence: float
) -> float:
    """The weight of the points that some draws miss, over the weight that those draws found.

    Args:
        log_weights: Of the points. They add up to an estimate of the marginal likelihood.
        offset: Of the points, under an importance function fitted to the draws.
        log_evidence: The log marginal likelihood according to the draws.
    """
    share = 0.0
    limit = log_evidence + np.log(_OUT_OF_REACH)
    for i in range(offset.size):
        weight = exp(clip(log_weights[i] - log_evidence, -1000.0, 100.0))
        share += weight if log_likelihood[i] + offset[i] > limit else 0.0
    return share


class BoundarySearch:
    """Points whose weights add up to an unbiased, if rough, estimate of the marginal likelihood.

    Attributes:
        z: The problem's own unknowns at each point.
        state: And its model's state.
        log_mass: The log of the prior probability that each point stands for.
        distance: Its distance above the edge.
        profile: The number of the profile that it is on.
    """

    def __init__(
        self, problem: PosteriorTarget, profiles: int, grid_points: int, rng: np.random.Generator
    ) -> None:
        edge = EdgeProblem(problem)
        step = (_HIGHEST - _LOWEST) / grid_points
        feet = edge.feet(_spread_normal(problem.dimension - 1, profiles, rng))
        w, log_width, self.ladder = _rungs(_floors(edge, feet), step, rng.random(profiles))
        self.problem = problem
        self.z = feet.take(self.ladder, axis=1)
        self.distance = distance(w)
        self.z[edge.row] += self.distance
        self.log_mass = log_width - w**2 / 2 + edge.log_jacobian(self.z, w)
        self.log_mass -= np.log(profiles * np.sqrt(2 * np.pi))
        self.log_likelihood, self.state = _evaluate(problem, self.z)
        self._reach: tuple[Floats, Floats] | None = None

    @property
    def log_weights(self) -> Floats:
        return self.log_mass + self.log_likelihood

    def keep_best(self, count: int) -> None:
        """Drop all but the weightiest, so that carrying them through the years costs little."""
        kept: Ints = _highest(self.log_weights, count)
        self.z = self.z.take(kept, axis=1)
        self.log_mass = self.log_mass[kept]
        self.log_likelihood = self.log_likelihood[kept]
        self.state = self.state.take(kept, axis=1)
        self.distance = self.distance[kept]
        self.ladder = self.ladder[kept]
        self._reach = None

    def update(self, problem: PosteriorTarget, rng: np.random.Generator) -> None:
        """Move those that were kept on to a problem with more years of data."""
        if new := problem.dimension - len(self.z):
            self.z = np.concatenate([self.z, rng.standard_normal((new, self.z.shape[1]))])
        self.log_likelihood, self.state = problem.extend(self.problem, self.z, self.state)
        self.problem = problem

    def over(self, log_evidence: float) -> Floats:
        """Each profile's weight over a marginal likelihood. If that is right they add up to 1."""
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


class SearchSchedule:
    """Decides when one replicate's search points are sent out afresh.

    Args:
        years: Of data, when they were first sent.
        usual: The log probability of a usual year's data. Without it, the next is a surprise.
    """

    def __init__(self, years: int, usual: float | None = None) -> None:
        self.searched_after = years
        self._log_predictions = [] if usual is None else [usual]

    def profiles_needed(self, years: int, log_prediction: float) -> int:
        """How many to send now, if any, given how well the draws predicted the newest data."""
        earlier = self._log_predictions
        is_surprise = not earlier or log_prediction < median(earlier) - _SURPRISE
        earlier.append(log_prediction)
        if not is_surprise and years - self.searched_after < _INTERVAL:
            return 0
        self.searched_after = years
        return MANY_PROFILES if is_surprise else PROFILES
