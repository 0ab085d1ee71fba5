"""Importance weights, and quantiles under them."""

import numpy as np
from numpy.typing import NDArray

from operating_models.common.arrays import Floats, Ints
from operating_models.common.compiled import clip, dot, exp, inline, kernel, reduction


class SamplingError(ArithmeticError):
    """No usable draws could be found."""


class NoSupportError(SamplingError):
    """Every draw was impossible."""


@kernel
def _largest(values: Floats) -> float:
    """The maximum, taken over integers that sort as the floats do, because that vectorises."""
    bits = values.view(np.int64)
    flip = np.int64(0x7FFFFFFFFFFFFFFF)
    best = np.full(1, np.iinfo(np.int64).min)
    top = best[0]
    for i in range(bits.size):
        ordered = bits[i] ^ ((bits[i] >> 63) & flip)
        top = ordered if ordered > top else top
    best[0] = top ^ ((top >> 63) & flip)
    return best.view(np.float64)[0]


@reduction
def _sum(values: Floats) -> float:
    result = 0.0
    for i in range(values.size):
        result += values[i]
    return result


@kernel
def normalise(log_weights: Floats) -> tuple[Floats, float, float, float]:
    """The attributes of `Weights`, unchecked: shares, ess, largest and log_mean."""
    top = _largest(log_weights)
    shares = np.empty_like(log_weights)
    for i in range(shares.size):
        shares[i] = exp(log_weights[i] - top)
    largest = 1 / _sum(shares)
    for i in range(shares.size):
        shares[i] *= largest
    return shares, 1 / dot(shares, shares), largest, top - np.log(largest * shares.size)


@kernel
def normalise_each(log_weights: Floats, shares: Floats, rows: Ints) -> Floats:
    """Fill some rows of the shares. Returns the rest of each one's `Weights`, as three rows."""
    summaries = np.empty((3, rows.size))
    for k in range(rows.size):
        found, summaries[0, k], summaries[1, k], summaries[2, k] = normalise(log_weights[k])
        for i in range(found.size):
            shares[rows[k], i] = found[i]
    return summaries


@kernel
def _systematic(shares: Floats, size: int, offset: float) -> Ints:
    chosen = np.empty(size, np.int64)
    source = 0
    reached = shares[0]
    last = np.flatnonzero(shares)[-1]
    for i in range(size):
        while reached * size <= i + offset and source < last:
            source += 1
            reached += shares[source]
        chosen[i] = source
    return chosen


@kernel
def _inclusion(shares: Floats, size: int) -> Floats:
    """Probabilities proportional to the shares, but none above 1, that add up to `size`."""
    scale = float(size)
    inclusion = np.empty_like(shares)
    light = np.empty_like(shares)
    for _ in range(4):
        for i in range(shares.size):
            inclusion[i] = clip(scale * shares[i], 0.0, 1.0)
            light[i] = shares[i] if inclusion[i] < 1 else 0.0
        scale += (size - _sum(inclusion)) / (_sum(light) + 1e-9)
    return inclusion * (size / _sum(inclusion))


class Weights:
    """Normalised importance weights.

    Attributes:
        shares: The weights, which add up to 1.
        ess: Kish's effective sample size.
        largest: The largest share.
        log_mean: The log of the mean weight before normalising: the log marginal likelihood.
    """

    __slots__ = ("ess", "largest", "log_mean", "shares")

    def __init__(self, log_weights: Floats) -> None:
        self.shares, self.ess, self.largest, self.log_mean = normalise(log_weights)
        if not self.ess > 0:
            if (log_weights == -np.inf).all():
                raise NoSupportError("every draw is impossible")
            raise SamplingError("the likelihood of some draws is not a finite number")

    def resample(self, size: int, rng: np.random.Generator) -> Ints:
        """Systematic resampling: the columns chosen, in rising order."""
        return _systematic(self.shares, size, rng.random())

    def thin(self, size: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Keep so many distinct draws, losing as little as can be (Fearnhead & Clifford 2003).

        Returns:
            The columns kept, and the probability that each had of being kept.
        """
        inclusion = _inclusion(self.shares, size)
        kept = _systematic(inclusion / size, size, rng.random())
        return kept, inclusion[kept]


_BINS = 256
_ONES = np.uint64(0x0101010101010101)


@reduction
def _moments(values: Floats, shares: Floats) -> tuple[float, float, float]:
    whole = mean = square = 0.0
    for i in range(values.size):
        value = values[i] if shares[i] > 0 else 0.0
        whole += shares[i]
        mean += shares[i] * value
        square += shares[i] * value * value
    return whole, mean / whole, np.sqrt(max(square / whole - (mean / whole) ** 2, 0.0))


@kernel
def _select(values: Floats, shares: Floats, count: int, needed: float) -> float:
    """The least of the first `count` values with this much weight at or below it (quickselect)."""
    while True:
        pivot = values[count // 2]
        below = 0.0
        equal = 0.0
        for i in range(count):
            below += shares[i] if values[i] < pivot else 0.0
            equal += shares[i] if values[i] == pivot else 0.0
        lower = below >= needed and below > 0
        if not lower and below + equal >= needed:
            return pivot
        needed -= 0.0 if lower else below + equal
        kept = 0
        for i in range(count):
            values[kept] = values[i]
            shares[kept] = shares[i]
            kept += values[i] < pivot if lower else values[i] > pivot
        if kept == 0:
            return pivot
        count = kept


@inline
def _has_byte(word: np.uint64, byte: int) -> bool:
    """Whether any of a word's eight bytes is this one: only then does taking away 1 borrow."""
    differences = word ^ (_ONES * np.uint64(byte))
    return (differences - _ONES) & ~differences & (_ONES << np.uint64(7)) != 0


@kernel
def _histogram(bins: NDArray[np.uint8], shares: Floats) -> Floats:
    """The weight in each bin. It is summed in four parts, so that neighbours need not queue."""
    mass = np.zeros((4, _BINS))
    whole = shares.size // 4 * 4
    for i in range(0, whole, 4):
        for part in range(4):
            mass[part, bins[i + part]] += shares[i + part]
    for i in range(whole, shares.size):
        mass[0, bins[i]] += shares[i]
    return mass[0] + mass[1] + mass[2] + mass[3]


@kernel
def quantiles(values: Floats, shares: Floats, levels: Floats) -> Floats:
    """Exact weighted quantiles of each row, as (row, level), without sorting.

    Each is the least value with that share of the weight at or below it. A histogram finds the
    bin that holds it, and only that bin is searched. A row with a weighted NaN gives NaN.
    """
    n = values.shape[1]
    result = np.full((len(values), levels.size), np.nan)
    bins = np.zeros(n + -n % 8, np.uint8)
    words = bins.view(np.uint64)
    candidates = np.empty(n)
    candidate_shares = np.empty(n)
    for row in range(len(values)):
        x = values[row]
        w = shares[row]
        whole, mean, sd = _moments(x, w)
        if not np.isfinite(mean):
            continue
        scale = _BINS / (6 * sd + 1e-9 * abs(mean) + 1e-300)
        for i in range(n):
            position = (x[i] - mean) * scale + _BINS / 2
            bins[i] = np.int32(clip(position, 0.0, _BINS - 1.0))
        mass = _histogram(bins, w)
        for k in range(levels.size):
            needed = levels[k] * whole * (1 - 1e-12)
            found = 0
            while found < _BINS - 1 and (mass[found] < needed or mass[found] == 0):
                needed -= mass[found]
                found += 1
            count = 0
            for word in range(words.size):
                if _has_byte(words[word], found):
                    for i in range(8 * word, min(8 * word + 8, n)):
                        candidates[count] = x[i]
                        candidate_shares[count] = w[i]
                        count += (bins[i] == found) & (w[i] > 0)
            result[row, k] = _select(candidates, candidate_shares, count, needed)
    return result
