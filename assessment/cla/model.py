"""The CLA's population model and its down-weighted likelihood, with survey bias integrated out.

    P' = P - C + 1.4184 mu P (1 - (P/K)^2)

The priors are flat: productivity mu on [0, 0.05], present depletion on [0, 1] and survey bias on
[0, 5/3]. The likelihood is raised to the power 1/16.
"""

import numpy as np
from scipy.special import log_ndtr

from operating_models.common.arrays import Floats
from operating_models.common.compiled import clip, exp, inline, kernel

GROWTH = 1.4184
FMSY_PER_MU = GROWTH * 2 / 3
MAX_PRODUCTIVITY = 0.05
PROTECTION_LEVEL = 0.54
SLOPE = 3.0
#: The quantile of the catch limit that gives each tuning level.
TUNINGS = {0.72: 0.4020, 0.66: 0.4629, 0.60: 0.5222}

_LOG_MAX_BIAS = float(np.log(1.6667))
_DISCOUNT = 16.0

# log Phi(x) + min(x, 0)^2 / 2, which bends little, at steps of 1/64 from -56 to 8.
_X = np.arange(-56 * 64, 8 * 64 + 1) / 64
_TAMED_LOG_CDF = log_ndtr(_X) + np.minimum(_X, 0) ** 2 / 2
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(40)


def productivities(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights for mu."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return MAX_PRODUCTIVITY * (nodes + 1) / 2, weights / 2


def phase_out(years_since_survey: Floats) -> Floats:
    """The share of the nominal limit that is allowed: it falls by a fifth a year after eight."""
    return np.clip(1 - 0.2 * (years_since_survey - 8), 0, 1)


@inline
def next_deficit(deficit: float, catch_share: float, productivity: float) -> float:
    """The model in terms of 1 - P/K, which keeps its precision near K. At 1 the stock is gone."""
    regrowth = GROWTH * productivity * (1 - deficit) * deficit * (2 - deficit)
    after = deficit + catch_share - regrowth
    return after if after < 1 else 1.0


@kernel
def run(deficit: Floats, per_capacity: Floats, productivity: Floats, catches: Floats) -> None:
    """Take these catches in turn, in place."""
    for catch in catches:
        for i in range(deficit.size):
            deficit[i] = next_deficit(deficit[i], catch * per_capacity[i], productivity[i])


@kernel
def capacity_for(deficit: Floats, productivity: Floats, catches: Floats, halvings: int) -> Floats:
    """The K that the catches bring to each deficit, by bisection of its logarithm."""
    lower = np.full(deficit.size, np.log(catches.max() / 1.1))
    width = np.log(catches.sum() * 1.001 / deficit) - lower
    reached = np.empty(deficit.size)
    per_capacity = np.empty(deficit.size)
    for _ in range(halvings):
        for i in range(deficit.size):
            width[i] /= 2
            reached[i] = 0.0
            per_capacity[i] = exp(-lower[i] - width[i])
        run(reached, per_capacity, productivity, catches)
        for i in range(deficit.size):
            lower[i] += width[i] if reached[i] >= deficit[i] else 0.0
    for i in range(deficit.size):
        per_capacity[i] = exp(-lower[i] - width[i])
    return 1 / per_capacity


@kernel
def log_likelihood(s0: float, s1: Floats, s2: Floats, unseen: Floats) -> Floats:
    """Up to a constant.

    With g the log of each positive estimate over the population and H their inverse covariance,
    s0 = 1'H1, s1 = 1'Hg and s2 = g'Hg. `unseen` is the sum, over surveys that saw nothing, of the
    population over the abundance that one sighting represents; it is empty if there are none.
    """
    variance = _DISCOUNT / s0
    per_s0 = 1 / s0
    result = np.empty(s1.size)
    per_sd = 1 / np.sqrt(variance)
    table = _TAMED_LOG_CDF
    for i in range(s1.size):
        result[i] = -(s2[i] - s1[i] * s1[i] * per_s0) * (0.5 / _DISCOUNT)
    if unseen.size:
        for i in range(s1.size):
            result[i] += _integrate_bias(s1[i] * per_s0, variance, unseen[i] / _DISCOUNT)
        return result
    for i in range(s1.size):
        mean = s1[i] * per_s0
        x = (_LOG_MAX_BIAS - mean - variance) * per_sd
        place = clip(64 * (x + 56), 0.0, table.size - 1.001)
        cell = np.uint32(place)
        tamed = table[cell] + (place - cell) * (table[cell + 1] - table[cell])
        result[i] += mean + tamed - (x * x / 2 if x < 0 else 0.0)
    return result


@kernel
def _integrate_bias(mean: float, variance: float, rate: float) -> float:
    """log of the integral of exp(u - (u - mean)^2 / 2v - rate e^u) over u = log(bias)."""
    mode = min(mean + variance, _LOG_MAX_BIAS)
    for _ in range(12):
        pull = rate * exp(mode)
        slope = 1 - (mode - mean) / variance - pull
        mode = min(mode + slope / (1 / variance + pull), _LOG_MAX_BIAS)
    reach = 7 * np.sqrt(variance)
    lower = mode - (min(reach, 25 / slope) if slope > 1e-9 else reach)
    half = (min(mode + reach, _LOG_MAX_BIAS) - lower) / 2
    top = mode - (mode - mean) ** 2 / (2 * variance) - rate * exp(mode)
    area = 0.0
    for k in range(_NODES.size):
        u = lower + half * (_NODES[k] + 1)
        area += _NODE_WEIGHTS[k] * exp(u - (u - mean) ** 2 / (2 * variance) - rate * exp(u) - top)
    return top + np.log(area * half)
