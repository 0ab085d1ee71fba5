"""An invertible map that turns independent noise into something like the posterior.

Each unknown is regressed on those before it:

    x_k = mean_k(x_1 .. x_(k-1)) + scale_k(x_1 .. x_(k-1)) e_k

The mean is linear, and quadratic in the first few unknowns; the log of the scale is linear in
those few. That follows the thin, curved ridges of stock assessments, such as r against K, where a
multivariate normal or t would waste most of its draws. It serves as an importance function and
as the metric in which Metropolis moves are made.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from assessment.samplers.weights import Weights
from operating_models.common.arrays import Floats, Ints
from operating_models.common.compiled import clip, dot, exp, kernel, log, multiply_add


class Transport(NamedTuple):
    """Terms are the regressors: a constant, then each standardised unknown and its products."""

    factors: Ints  # (term, 2): the two earlier terms whose product it is, or -1
    position: Ints  # the term that is each unknown
    centre: Floats
    spread: Floats
    slopes: Floats  # (unknown, term)
    scale_slopes: Floats  # (unknown, curved unknown)
    log_scale: Floats


@cache
def _terms(dimension: int, curved: int) -> tuple[Ints, Ints]:
    factors = [(-1, -1)]
    position = []
    for k in range(dimension):
        position.append(len(factors))
        factors.append((-1, -1))
        if k < curved:
            factors += [(earlier, position[k]) for earlier in position]
            factors += [(1, 2), (2, 2)] if k == 0 else []
    return np.array(factors), np.array(position)


@kernel
def _multiply_out(terms: Floats, factors: Ints, after: int) -> None:
    """Fill in the products that follow one unknown's term."""
    for term in range(after + 1, len(factors)):
        if factors[term, 0] < 0:
            break
        product = terms[term]
        a = terms[factors[term, 0]]
        b = terms[factors[term, 1]]
        for i in range(product.size):
            product[i] = a[i] * b[i]


@kernel
def _combine(terms: Floats, slopes: Floats, count: int, out: Floats) -> None:
    """A linear combination of the first terms, four at a time to spare loads and stores."""
    out[:] = 0.0
    for j in range(0, count - 3, 4):
        a = slopes[j]
        b = slopes[j + 1]
        c = slopes[j + 2]
        d = slopes[j + 3]
        if a or b or c or d:
            for i in range(out.size):
                pair = multiply_add(a, terms[j, i], multiply_add(b, terms[j + 1, i], out[i]))
                out[i] = multiply_add(c, terms[j + 2, i], multiply_add(d, terms[j + 3, i], pair))
    for j in range(count - count % 4, count):
        a = slopes[j]
        for i in range(out.size):
            out[i] = multiply_add(a, terms[j, i], out[i])


@kernel
def _log_scales(terms: Floats, position: Ints, slopes: Floats, base: float, out: Floats) -> None:
    out[:] = 0.0
    for j in range(slopes.size):
        slope = slopes[j]
        x = terms[position[j]]
        if slope != 0:
            for i in range(out.size):
                out[i] += slope * x[i]
    for i in range(out.size):
        out[i] = base + clip(out[i], -3.0, 2.5)


@kernel
def _cholesky(gram: Floats) -> Floats:
    lower = np.zeros_like(gram)
    for a in range(len(gram)):
        for b in range(a + 1):
            rest = gram[a, b] - dot(lower[a, :b], lower[b, :b])
            lower[a, b] = rest / lower[b, b] if b < a else np.sqrt(max(rest, 0.0) + 1e-11)
    return lower


@kernel
def _regression(lower: Floats, term: int, ess: float, slopes: Floats) -> float:
    """Regress a term on those before it, and return the variance left over.

    The slopes are shrunk by the share of their fit that chance would give (James and Stein), so
    that unknowns which the data leave independent are not tied together by noise.
    """
    left = lower[term, term] ** 2
    explained = dot(lower[term, 1:term], lower[term, 1:term])
    left *= ess / max(ess - term, 0.5 * ess)
    kept = max(1 - (term + np.sqrt(2 * term)) / ess * left / explained, 0.0) if explained else 0.0
    for a in range(term - 1, -1, -1):
        rest = lower[term, a] * (kept if a else 1.0)
        for b in range(a + 1, term):
            rest -= lower[b, a] * slopes[b]
        slopes[a] = rest / lower[a, a]
    return left + (1 - kept) * max(explained - term / ess * left, 0.0)


@kernel
def _gram(terms: Floats, shares: Floats) -> Floats:
    gram = np.empty((len(terms), len(terms)))
    weighted = np.empty(shares.size)
    for a in range(len(terms)):
        for i in range(shares.size):
            weighted[i] = terms[a, i] * shares[i]
        for b in range(a + 1):
            gram[a, b] = dot(weighted, terms[b])
    return gram


@kernel
def _standardise(z: Floats, shares: Floats, transport: Transport) -> Floats:
    """Set the centre and spread, and return the terms."""
    factors, position, centre, spread = transport[:4]
    terms = np.empty((len(factors), shares.size))
    terms[0] = 1.0
    for k in range(len(z)):
        x = terms[position[k]]
        row = z[k]
        centre[k] = mean = dot(row, shares)
        for i in range(x.size):
            x[i] = (row[i] - mean) ** 2
        spread[k] = np.sqrt(dot(x, shares)) + 1e-9
        per_spread = 1 / spread[k]
        for i in range(x.size):
            x[i] = (row[i] - mean) * per_spread
        _multiply_out(terms, factors, position[k])
    return terms


@kernel
def _fit(z: Floats, shares: Floats, ess: float, refits: int, transport: Transport) -> None:
    """Each refit weighs the draws by their precision, so the mean holds on a thin ridge."""
    _, position, _, _, slopes, scale_slopes, log_scale = transport
    terms = _standardise(z, shares, transport)
    gram = _gram(terms, shares)
    lower = _cholesky(gram)
    squares = np.empty(shares.size)
    precision = np.empty(shares.size)
    for k in range(len(z)):
        x = terms[position[k]]
        curved = min(k, scale_slopes.shape[1])
        log_scale[k] = np.log(_regression(lower, position[k], ess, slopes[k])) / 2
        if curved:
            for refit in range(1 + refits):
                if refit:
                    precision *= 1 / dot(precision, terms[0])
                    _regression(
                        _cholesky(_gram(terms[: position[k] + 1], precision)),
                        position[k],
                        ess,
                        slopes[k],
                    )
                _combine(terms, slopes[k], position[k], squares)
                _log_scales(terms, position, scale_slopes[k], log_scale[k], precision)
                for i in range(x.size):
                    squares[i] = ((x[i] - squares[i]) * exp(-precision[i])) ** 2
                previous = precision.copy()
                _fit_scale(terms, gram, position, squares, shares, ess, scale_slopes[k, :curved])
                _log_scales(terms, position, scale_slopes[k], log_scale[k], precision)
                for i in range(x.size):
                    precision[i] = shares[i] * exp(-2 * precision[i])
                    squares[i] *= exp(2 * previous[i])
                inflation = ess / max(ess - position[k], 0.5 * ess)
                log_scale[k] += np.log(dot(squares, precision) * inflation + 1e-6) / 2


@kernel
def _fit_scale(
    terms: Floats,
    gram: Floats,
    position: Ints,
    squares: Floats,
    shares: Floats,
    ess: float,
    slopes: Floats,
) -> None:
    """Add to the slopes a regression of the log size of the residuals (Harvey 1976)."""
    size = np.empty_like(squares)
    weighted = np.empty_like(squares)
    for i in range(size.size):
        size[i] = 0.6 * log(squares[i] + 0.03)  # 0.6, not a half, undoes the damping by 0.03
        weighted[i] = size[i] * shares[i]
    used = np.zeros(slopes.size + 1, np.int64)
    for j in range(slopes.size):
        used[j + 1] = position[j]
    small = np.empty((used.size + 1, used.size + 1))
    for a in range(used.size):
        small[-1, a] = dot(weighted, terms[used[a]])
        for b in range(a + 1):
            small[a, b] = gram[used[a], used[b]]
    small[-1, -1] = dot(weighted, size)
    found = np.zeros(used.size)
    _regression(_cholesky(small), used.size, ess, found)
    for j in range(slopes.size):
        slopes[j] += found[j + 1]


def _keep_to_the_prior(transport: Transport, ess: float, parameters: int) -> None:
    """Give back its prior to each deviation that cannot be told from it."""
    _, _, centre, spread, slopes, scale_slopes, log_scale = transport
    noise = 3 / np.sqrt(ess)
    untouched = (np.abs(centre) < noise) & (np.abs(spread - 1) < noise) & (log_scale > -0.03)
    untouched[:parameters] = False
    slopes[untouched] = 0.0
    scale_slopes[untouched] = 0.0
    slopes[untouched, 0] = -centre[untouched] / spread[untouched]
    log_scale[untouched] = -np.log(spread[untouched])


def fit(z: Floats, weights: Weights, parameters: int) -> Transport:
    """Fit the map to weighted draws, with as many curved terms as their number can support."""
    dimension = len(z)
    curved = min(parameters, dimension - 1, 6, int(np.sqrt(weights.ess / 6)))
    factors, position = _terms(dimension, curved)
    centre, spread, log_scale = np.empty((3, dimension))
    slopes = np.zeros((dimension, len(factors)))
    scale_slopes = np.zeros((dimension, curved))
    transport = Transport(factors, position, centre, spread, slopes, scale_slopes, log_scale)
    _fit(z, weights.shares, weights.ess, int(dimension == parameters), transport)
    if dimension > parameters:
        _keep_to_the_prior(transport, weights.ess, parameters)
    return transport


@kernel
def apply(transport: Transport, given: Floats, forward: bool) -> tuple[Floats, Floats]:
    """Map noise to draws, or draws back to noise.

    Returns:
        The result, and the log of the prior density of each draw, measured in the noise's space.
    """
    factors, position, centre, spread, slopes, scale_slopes, log_scale = transport
    n = given.shape[1]
    terms = np.empty((len(factors), n))
    result = np.empty_like(given)
    mean = np.empty(n)
    scales = np.empty(n)
    log_density = np.zeros(n)
    terms[0] = 1.0
    for k in range(len(given)):
        _combine(terms, slopes[k], position[k], mean)
        _log_scales(terms, position, scale_slopes[k], log_scale[k], scales)
        x = terms[position[k]]
        known = given[k]
        found = result[k]
        middle = centre[k]
        width = spread[k]
        if forward:
            for i in range(n):
                x[i] = clip(mean[i] + exp(scales[i]) * known[i], -1e9, 1e9)
                found[i] = middle + width * x[i]
        else:
            for i in range(n):
                x[i] = (known[i] - middle) / width
                found[i] = (x[i] - mean[i]) * exp(-scales[i])
        z = found if forward else known
        constant = np.log(width / np.sqrt(2 * np.pi))
        for i in range(n):
            log_density[i] += constant + scales[i] - z[i] * z[i] / 2
        _multiply_out(terms, factors, position[k])
    return result, log_density
