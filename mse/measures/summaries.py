"""Summing up replicates, with the Monte Carlo error of the result.

Each summary comes with every replicate's influence on it: the term that the replicate adds when
the summary is linearised. Errors follow from the spread of those terms. Replicates share their
random numbers across procedures and scenarios, so subtracting influences gives the error of a
paired difference, and adding them across scenarios that of a pooled result.

A difference of quantiles is the exception. Between similar procedures it rests on a few replicates
beside the quantile, which a linearisation cannot see, so its error comes from a paired bootstrap.
"""

from functools import lru_cache
from math import isnan, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from operating_models.common.arrays import Floats, Ints
from operating_models.common.streams import stream

_RESAMPLES = 400
#: Beyond this many, replicates are resampled in groups, which bounds the time and memory.
_GROUPS = 1000
#: Ranked values are taken so many at a time, so that the memory does not grow with them.
_BLOCK = 56


class Summary(NamedTuple):
    """A quantile also holds its value in each of the bootstrap's resamples.

    A pool's quantile can fall in a gap between scenarios, where no replicate has any influence on
    it and any value would do. Its `least_error` is half of that gap.
    """

    value: float
    influence: Floats
    resampled: Floats | None = None
    least_error: float = 0.0

    @property
    def error(self) -> float:
        n = self.influence.size
        if n < 2 or isnan(self.value):
            return np.nan
        squares = ((self.influence - self.influence.sum() / n) ** 2).sum()
        return max(sqrt(squares * n / (n - 1)), self.least_error)

    def __sub__(self, other: "Summary") -> "Difference":
        value = self.value - other.value
        if self.resampled is None or other.resampled is None:
            return Difference(value, Summary(value, self.influence - other.influence).error)
        return Difference(value, float(np.std(self.resampled - other.resampled, ddof=1)))


class Difference(NamedTuple):
    """Between two summaries of the same replicates."""

    value: float
    error: float


def _ratio(numerator: Floats, denominator: Floats, weights: Floats) -> Summary:
    defined = ~np.isnan(numerator) & ~np.isnan(denominator)
    top, bottom = (weights @ np.where(defined, part, 0.0) for part in (numerator, denominator))
    if not (whole := bottom.sum()) > 0:
        return Summary(np.nan, np.zeros(top.size))
    value = top.sum() / whole
    return Summary(float(value), (top - value * bottom) / whole)


@lru_cache(maxsize=1)
def _bootstrap_weights(groups: int) -> Floats:
    """Rubin's Bayesian bootstrap, as (group, resample). Every summary gets the same weights."""
    return stream(0, 0, "bootstrap").standard_exponential((groups, _RESAMPLES))


def _resampled_quantile(ranked: Floats, shares: Floats, replicates: Ints, level: float) -> Floats:
    """The quantile in each resample, given values in order and the share and replicate of each.

    Where a pool's quantile falls between two scenarios, rounding decides it. So no sum uses BLAS.
    """
    groups = replicates % _GROUPS
    weights = _bootstrap_weights(int(groups.max()) + 1)

    def weight_of(part: slice) -> Floats:
        by_group = np.bincount(groups[part], shares[part], minlength=len(weights))
        return np.einsum("g,gr->r", by_group, weights)

    # No resample moves the quantile by more than this share, so only values within it are ranked.
    count = np.count_nonzero(np.bincount(replicates))
    width = 6 * np.sqrt(level * (1 - level) / count) + 6 / count
    first, last = np.searchsorted(np.cumsum(shares) / shares.sum(), [level - width, level + width])
    last = min(last, ranked.size - 1)
    if ranked[first] == ranked[last]:
        return np.full(_RESAMPLES, ranked[first])
    below = weight_of(slice(first))
    wanted = level * weight_of(slice(None))
    passed = np.zeros(_RESAMPLES, dtype=int)
    so_far = np.zeros(_RESAMPLES)
    for start in range(first, last + 1, _BLOCK):
        near = slice(start, min(start + _BLOCK, last + 1))
        reach = shares[near, None] * weights[groups[near]]
        for step in reach:  # several times quicker than cumsum along this axis
            so_far = np.add(so_far, step, step)
        short = below + reach < wanted
        passed += short.sum(axis=0, dtype=np.uint8)
        if not short[-1].any():
            break
    return ranked[np.minimum(first + passed, last)]


def _quantile(values: Floats, weights: Floats, level: float) -> Summary:
    """Of 400 values, 0.05 is the 20th and 0.95 the 381st, as the IWC counts them."""
    shares = weights[:, None] * ~np.isnan(values)
    counted = shares > 0
    whole = shares.sum()
    if not whole:
        return Summary(np.nan, np.zeros(values.shape[1]))
    order = np.argsort(values[counted])
    ranked = values[counted][order]
    ranked_shares = shares[counted][order]
    reach = np.cumsum(ranked_shares) / whole

    def at(p: float, nudge: float = 0.0) -> float:
        return ranked[min(int(reach.searchsorted(p + nudge)), ranked.size - 1)]

    low, high = at(level, -1e-12), at(level, 1e-12)
    value = low if level < 0.5 else high if level > 0.5 else (low + high) / 2
    # The slope of the quantile function, from order statistics two binomial errors either side.
    count = np.count_nonzero(shares.any(axis=0))
    width = 2 * np.sqrt(level * (1 - level) / count)
    if width < level < 1 - width:
        slope = (at(level + width) - at(level - width)) / (2 * width)
        under = np.where(values == value, 0.5, values < value)
    else:  # the replicates run out on one side, where the tail is taken to be exponential
        edge = 1 / (2 * count + 1)
        span = max(width, 6 / count)
        below = max(level - span, edge)
        above = min(level + span, 1 - edge)
        slope = (at(above) - at(below)) / (logit(above) - logit(below)) / (level * (1 - level))
        under = 1.0 * (values <= value if level < 0.5 else values < value)
    centred = (shares * under).sum() / whole - under
    influence = slope * (shares * centred).sum(axis=0) / whole
    if count < 2:
        return Summary(float(value), influence)
    replicates = np.nonzero(shares)[1][order]
    resampled = _resampled_quantile(ranked, ranked_shares, replicates, level)
    gap = float(high - low) if len(values) > 1 else 0.0
    return Summary(float(value), influence, resampled, gap / 2)


def _worst_year(values: Floats, weights: Floats, *, lowest: bool) -> Floats:
    """The values of the year whose mean is the highest, or the lowest."""
    sums = weights @ np.nansum(values, axis=1, dtype=float)
    counts = weights @ np.count_nonzero(~np.isnan(values), axis=1)
    means = np.full(sums.shape, -np.inf)
    np.divide(-sums if lowest else sums, counts, out=means, where=counts > 0)
    return values[..., means.argmax()].astype(float)


def summarise(
    values: Floats,
    weights: Floats,
    method: str,
    level: float | None = None,
    *,
    worst_is_lowest: bool = False,
) -> Summary:
    """Sum up values of (scenario, replicate), with a third axis for a ratio or a worst year."""
    if method == "quantile":
        return _quantile(values, weights, level or 0.5)
    if method == "ratio":
        return _ratio(values[..., 0], values[..., 1], weights)
    if method == "worst_year":
        values = _worst_year(values, weights, lowest=worst_is_lowest)
    return _ratio(values, np.ones_like(values), weights)
