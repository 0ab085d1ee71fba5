"""The posterior of a deterministic model by direct integration, with no product code.

The unknowns are the unfished biomass K, one rate, and the initial depletion, with lognormal priors.
Each index is lognormal, with its q and its variance integrated out under the priors 1/q and 1/V.
For each (rate, initial depletion) of a Sobol sequence, the least K that supplies the catches is
found by bisection, and K is integrated by the rectangle rule in the logarithm of its relative
distance above that. If few points carry the weight, half of them are then gathered around those.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.stats import multivariate_normal, norm, qmc

Floats = NDArray[np.float64]
Path = Callable[[float, float, float, Floats, Floats], bool]
_NEAREST, _FARTHEST = -33.0, 7.0
_WIDENING = 1.8


@numba.njit
def _schaefer(k: float, r: float, start: float, catch: Floats, path: Floats) -> bool:
    """Fill in the biomass of each year, and say whether the stock supplied the catches."""
    path[0] = b = start * k
    for t in range(catch.size):
        b += r * b * (1 - b / k) - catch[t]
        if b <= 0:
            return False
        path[t + 1] = b
    return True


#: What `_delay_difference` and `_age_structured` take as known: the model's keys, and its priors.
DELAY = (
    {"model": "delay_difference", "recruitment": "deriso_schnute"},
    {"rho": 0.8, "compensation": 4},
)
AGE = (
    {"model": "age_structured", "max_age": 8, "fishing": "pulse"},
    {"linf": 1, "growth_rate": 0.4, "maturity_age": 2, "steepness": 0.5},
)


@numba.njit
def _delay_difference(k: float, m: float, start: float, catch: Floats, path: Floats) -> bool:
    s, rho = math.exp(-m), 0.8
    path[0] = b = start * k
    survivors = s * b
    for t in range(catch.size):
        if b <= catch[t]:
            return False
        left = b - catch[t]
        recruits = (1 - s) * (1 - rho * s) * 4 * left / (1 + 3 * left / k)
        b, survivors = s * left / b * ((1 + rho) * b - rho * survivors) + recruits, s * left
        path[t + 1] = b
    return True


_ADULT_WEIGHT = (1 - np.exp(-0.4 * np.arange(9))) ** 3 * (np.arange(9) >= 2)


@numba.njit
def _age_structured(k: float, m: float, start: float, catch: Floats, path: Floats) -> bool:
    s, numbers = math.exp(-m), np.exp(-m * np.arange(9))
    numbers[8] /= 1 - s
    unfished_recruits = k / (numbers * _ADULT_WEIGHT).sum()
    numbers *= unfished_recruits * start
    path[0] = b = start * k
    for t in range(catch.size):
        if b <= catch[t]:
            return False
        fished, b = s * (1 - catch[t] / b), 0.0
        for age in range(8, 0, -1):
            staying = numbers[8] * fished if age == 8 else 0.0
            numbers[age] = numbers[age - 1] * (fished if age > 2 else s) + staying
            b += numbers[age] * _ADULT_WEIGHT[age]
        numbers[0] = unfished_recruits * 2 * b / k / (0.5 + 1.5 * b / k)
        path[t + 1] = b
    return True


#: Each model's equations, and its names for K and for the rate.
MODELS: dict[str, tuple[Path, str, str]] = {
    "schaefer": (_schaefer, "K", "r"),
    "delay_difference": (_delay_difference, "K", "M"),
    "age_structured": (_age_structured, "B0", "M"),
}


@numba.njit
def _log_likelihood(path: Floats, log_indices: Floats, sums: Floats) -> float:
    sums[:] = 0.0
    for t in range(len(log_indices)):
        log_biomass = math.log(path[t])
        for j in range(log_indices.shape[1]):
            residual = log_indices[t, j] - log_biomass
            if not math.isnan(residual):
                sums[j, 0] += 1
                sums[j, 1] += residual
                sums[j, 2] += residual**2
    result = 0.0
    for j in range(len(sums)):
        n, total, squares = sums[j, 0], sums[j, 1], sums[j, 2]
        half = (n - 1) / 2
        result -= half * math.log(math.pi * (squares - total**2 / n))
        result += math.lgamma(half) - math.log(n) / 2
    return result


@numba.njit
def _ladders(run: Path, points: Floats, catch: Floats, log_indices: Floats, rungs: int) -> Floats:
    """For each point and rung: the log of likelihood times d(log K), K, and the last biomass."""
    out, step = np.full((3, len(points), rungs), -np.inf), (_FARTHEST - _NEAREST) / rungs
    path, sums = np.empty(catch.size + 1), np.empty((log_indices.shape[1], 3))
    for i in range(len(points)):
        rate, start, shift = points[i, 0], points[i, 1], points[i, 2]
        too_small, enough = catch.max() / 50, catch.max() * 1e5
        for _ in range(56):
            middle = math.sqrt(too_small * enough)
            if run(middle, rate, start, catch, path):
                enough = middle
            else:
                too_small = middle
        for j in range(rungs):
            above = math.exp(_NEAREST + step * (j + shift))
            out[1, i, j] = k = enough * (1 + above)
            if run(k, rate, start, catch, path):
                width = step * above / (1 + above)
                out[0, i, j] = _log_likelihood(path, log_indices, sums) + math.log(width)
                out[2, i, j] = path[-1]
    return out


class Integral(NamedTuple):
    weights: Floats
    values: dict[str, Floats]
    log_evidence: float
    effective_points: float

    def quantiles(self, values: Floats, levels: list[float]) -> Floats:
        return np.quantile(values, levels, weights=self.weights, method="inverted_cdf")

    def error(self, values: Floats, level: float, obtained: float) -> float:
        """How far a figure is from being this quantile of the values, in their SDs.

        Between two modes a quantile can be anywhere. So the figure is measured from the interval
        between the quantiles 0.002 on either side.
        """
        low, high = self.quantiles(values, [level - 0.002, level + 0.002])
        sd = np.sqrt(np.cov(values, aweights=self.weights, ddof=0))
        return float((obtained - np.clip(obtained, low, high)) / (sd + 1e-300))


def _value(prior: Any, scores: Floats) -> Floats:
    if isinstance(prior, dict):
        assert prior.keys() == {"dist", "median", "sd"}
        assert prior["dist"] == "lognormal"
        return prior["median"] * np.exp(prior["sd"] * scores)
    return np.full(scores.size, prior)


def integrate(
    catch: Floats,
    indices: Floats,
    assessment: dict[str, Any],
    points: int = 2048,
    rungs: int = 240,
) -> Integral:
    """The posterior, given indices as (year, index) and the assessment as a fit file states it."""
    (run, size, rate), priors = MODELS[assessment["model"]], assessment["priors"]
    uniform = qmc.Sobol(3, rng=0).random(points)
    normal, half = norm.ppf(uniform[:, :2]), points // 2
    wide = near = multivariate_normal(np.zeros(2), _WIDENING**2)
    for _ in range(4):
        gathered = near.mean + normal[half:] @ np.linalg.cholesky(near.cov).T
        scores = np.concatenate([_WIDENING * normal[:half], gathered])
        density = (wide.pdf(scores) + near.pdf(scores)) / 2
        rates = _value(priors[rate], scores[:, 0])
        starts = _value(priors.get("initial_depletion", 1.0), scores[:, 1])
        table = np.column_stack([rates, starts, uniform[:, 2]])
        log_mass, k, biomass = _ladders(run, table, np.array(catch, float), np.log(indices), rungs)
        log_mass += (norm.logpdf(scores).sum(axis=1) - np.log(points * density))[:, None]
        log_mass += norm.logpdf(np.log(k), np.log(priors[size]["median"]), priors[size]["sd"])
        mass = np.exp(log_mass - log_mass.max())
        by_point = mass.sum(axis=1) / mass.sum()
        if (effective := 1 / (by_point**2).sum()) > points / 6:
            break
        spread = np.cov(scores.T, aweights=by_point, ddof=0)
        near = multivariate_normal(by_point @ scores, 2 * spread + near.cov / (4 + effective) / 4)
    kept = mass > 1e-7
    rates, k, biomass = np.broadcast_to(rates[:, None], k.shape)[kept], k[kept], biomass[kept]
    return Integral(
        mass[kept] / mass[kept].sum(),
        {size: k, rate: rates, "biomass": biomass, "depletion": biomass / k},
        float(log_mass.max() + np.log(mass.sum())),
        float(effective),
    )
