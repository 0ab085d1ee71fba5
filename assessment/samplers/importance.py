"""Importance functions: fitted to weighted draws, and then drawn from afresh."""

from typing import NamedTuple

import numpy as np

from assessment.samplers import transport
from assessment.samplers.base import Particles, Target, TemperedTarget
from assessment.samplers.transport import Transport
from assessment.samplers.weights import NoSupportError, Weights
from operating_models.common.arrays import Floats
from operating_models.common.compiled import clip, exp, kernel, log

#: Up to this many unknowns, a fitted importance function can follow a posterior.
FEW = 8
#: The lattice's stride in each dimension after the first.
_IRRATIONALS = np.array([np.sqrt(1.25) + 0.5, *np.sqrt([2, 3, 7, 11, 13, 17])])
#: The scale of the logistic noise. Its tails, heavier than the prior's, keep the weights bounded.
_WIDTH = 0.58

_BANDS = 8
_MAX_ROUNDS = 10
_MAX_BATCHES = 5
#: Each band is drawn from as if it had this much more of the weight, and so is the prior.
_LEAST_SHARE = 0.02
_NEGLIGIBLE = 1e-15
#: A band is fitted if it has this many draws, and their weights are flattened until as many count.
_FEWEST = 24


@kernel
def lattice(shift: Floats, n: int) -> tuple[Floats, Floats]:
    """Logistic noise on a randomly shifted lattice, and its log density.

    The lattice covers the space more evenly than random points do.
    """
    noise = np.empty((shift.size, n))
    log_density = np.full(n, -shift.size * np.log(_WIDTH))
    for k in range(shift.size):
        stride = _IRRATIONALS[k - 1] if k else 1 / n
        start = shift[k]
        row = noise[k]
        for i in range(n):
            u = start + stride * np.int32(i)
            u = clip(u - np.floor(u), 1e-15, 1 - 1e-15)
            below = log(u)
            above = log(1 - u)
            row[i] = _WIDTH * (below - above)
            log_density[i] += below + above
    return noise, log_density


@kernel
def _logistic_log_density(noise: Floats) -> Floats:
    log_density = np.full(noise.shape[1], -len(noise) * np.log(_WIDTH))
    for row in noise:
        for i in range(row.size):
            distance = abs(row[i]) * (1 / _WIDTH)
            log_density[i] -= distance + 2 * log(1 + exp(-distance))
    return log_density


class Fitted(NamedTuple):
    """Logistic noise put through one transport map.

    The `offset` of a draw is the log of its prior density over its density here, so that its log
    weight is its offset plus its log likelihood.
    """

    metric: Transport

    @classmethod
    def to(cls, z: Floats, weights: Weights, parameters: int) -> "Fitted":
        return cls(transport.fit(z, weights, parameters))

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draws, and their offsets."""
        noise, log_density = lattice(rng.random(self.metric.centre.size), n)
        z, log_prior = transport.apply(self.metric, noise, True)
        return z, log_prior - log_density

    def offset(self, z: Floats) -> Floats:
        noise, log_prior = transport.apply(self.metric, z, False)
        return log_prior - _logistic_log_density(noise)


def flattened(log_weights: Floats) -> Weights:
    """The weights, raised to as small a power as leaves enough of them to fit a map to."""
    enough = min(_FEWEST, log_weights.size / 2)
    while (weights := Weights(log_weights)).ess < enough:
        log_weights = log_weights / 1.5
    return weights


class Mixture(NamedTuple):
    """A map for each band of one unknown, along which there may be several modes, and the prior.

    A band keeps a share of the draws however little weight it has, so that a mode that gains on
    the others is not lost. `shares` has one entry for each part, and a last for the prior.
    It `is_settled` if every band that has any weight to speak of was fitted to enough draws.
    """

    parts: list[Fitted]
    shares: Floats
    dimension: int
    is_settled: bool

    @classmethod
    def to(cls, z: Floats, weights: Weights, parameters: int, row: int) -> "Mixture":
        held = np.flatnonzero(weights.shares > _NEGLIGIBLE)
        limits = np.linspace(z[row, held].min(), z[row, held].max(), _BANDS + 1)
        band = np.searchsorted(limits[1:-1], z[row, held])
        parts = []
        masses = []
        is_settled = True
        for members in (held[band == each] for each in range(_BANDS)):
            shares = weights.shares[members]
            if shares.sum() > 1e-5 and shares.sum() ** 2 < _FEWEST / 2 * (shares**2).sum():
                is_settled = False
            if members.size >= _FEWEST:
                parts.append(
                    Fitted.to(z.take(members, axis=1), flattened(np.log(shares)), parameters)
                )
                masses.append(shares.sum())
        shares = np.array([*masses, 0.0]) + _LEAST_SHARE
        return cls(parts, shares / shares.sum(), len(z), is_settled)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draws, in the order of their parts, and their offsets."""
        chosen = Weights(np.log(self.shares)).resample(n, rng)
        *counts, from_prior = np.bincount(chosen, minlength=self.shares.size).tolist()
        pairs = zip(self.parts, counts, strict=True)
        draws = [part.draw(count, rng)[0] for part, count in pairs if count]
        z = np.concatenate([*draws, rng.standard_normal((self.dimension, from_prior))], axis=1)
        return z, self.offset(z)

    def offset(self, z: Floats) -> Floats:
        over_prior = np.stack([*(-part.offset(z) for part in self.parts), np.zeros(z.shape[1])])
        over_prior += np.log(self.shares)[:, None]
        highest = over_prior.max(axis=0)
        return -highest - np.log(np.exp(over_prior - highest).sum(axis=0))


def explore(target: Target, size: int, rng: np.random.Generator) -> tuple[Floats, Weights]:
    """Weighted draws that have climbed to the best of each band, however poor it is at first.

    Tempering all the draws together would not do. A mode that is narrow, or far out in the prior,
    has next to no weight until the last steps, and by then has no draws either.
    """
    assert target.multimodal is not None
    bridge = TemperedTarget(None, target)
    z = rng.standard_normal((target.dimension, 2 * size))
    log_weights = bridge.evaluate(z).after
    for done in range(_MAX_ROUNDS):
        mixture = Mixture.to(z, Weights(log_weights), target.parameters, target.multimodal)
        if done and mixture.is_settled:
            break
        even = np.full(mixture.shares.size, 1 / mixture.shares.size)
        new, offset = mixture._replace(shares=even).draw(size, rng)
        z = np.concatenate([z[:, -size:], new], axis=1)
        log_weights = np.concatenate([log_weights[-size:], offset + bridge.evaluate(new).after])
    return z, Weights(log_weights)


def fit(z: Floats, weights: Weights, target: Target) -> Fitted | Mixture:
    """The importance function that suits the target."""
    if target.multimodal is None:
        return Fitted.to(z, weights, target.parameters)
    return Mixture.to(z, weights, target.parameters, target.multimodal)


class Redrawn(NamedTuple):
    """Fresh draws with their offsets and weights, and the function that the last came from."""

    particles: Particles
    offset: Floats
    weights: Weights
    function: Fitted | Mixture


def redraw(
    bridge: TemperedTarget, z: Floats, weights: Weights, size: int, rng: np.random.Generator
) -> Redrawn | None:
    """Fresh draws from an importance function fitted to these, or None if none can follow them.

    While too few are effective, it is refitted to the last batch and another is drawn. The
    batches are pooled in proportion to their effective sizes, and thinned to the usual number.
    """
    batches: list[tuple[Particles, Floats, float]] = []
    wanted = size * (0.7 if bridge.temperature == 1 else 0.3)
    while (ess := sum(batch[2] for batch in batches)) < wanted:
        if len(batches) == _MAX_BATCHES or (batches and weights.ess < 0.05 * size):
            return None
        function = fit(z, weights, bridge.later)
        z, offset = function.draw(size, rng)
        particles = bridge.evaluate(z)
        try:
            weights = Weights(offset + bridge.log_likelihood(particles))
        except NoSupportError:
            return None
        batches.append((particles, offset, weights.ess))
    if len(batches) > 1:
        particles = Particles.join([batch[0] for batch in batches])
        offset = np.concatenate([own + np.log(share / ess) for _, own, share in batches])
        pooled = Weights(offset + bridge.log_likelihood(particles))
        kept, inclusion = pooled.thin(size, rng)
        particles = particles.take(kept)
        offset = offset[kept] - np.log(inclusion)
        weights = Weights(offset + bridge.log_likelihood(particles))
    return Redrawn(particles, offset, weights, function)
