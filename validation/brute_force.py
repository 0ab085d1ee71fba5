"""The reference study's posterior on a fine grid, sharing no code with the product."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from validation.comparison import Figure, simulate
from validation.families import REFERENCE

Floats = NDArray[np.float64]


@numba.njit
def _run(k: float, r: float, catch: Floats, log_index: Floats) -> tuple[float, float]:
    """The final biomass, and the log likelihood with q and the variance integrated out."""
    b, total, squares = k, 0.0, 0.0
    for t in range(catch.size):
        residual = log_index[t] - math.log(b)
        total, squares = total + residual, squares + residual**2
        b += r * b * (1 - b / k) - catch[t]
        if b <= 0:
            return 0.0, -np.inf
    return b, -(catch.size - 1) / 2 * math.log(squares - total**2 / catch.size)


@numba.njit
def _grid(catch: Floats, log_index: Floats) -> Floats:
    """The log posterior, the biomass and the ramp's catch at each point.

    The posterior can be a ridge a millionth wide, just above the least r that supplies the
    catches. So for each K the points are spaced evenly in the log of their distance from that r.
    """
    out = np.empty((3, 300, 1000))
    for i, k in enumerate(2500 * np.exp(np.linspace(-2.5, 3.5, 300))):
        least, enough = 0.0, 2.0
        for _ in range(60):
            middle = (least + enough) / 2
            if _run(k, middle, catch, log_index)[0]:
                enough = middle
            else:
                least = middle
        for j in range(1000):
            above = 2 * math.exp(-22 * (j + 0.618 * i % 1) / 1000)
            r = least + above
            b, log_likelihood = _run(k, r, catch, log_index)
            prior = -((math.log(k / 2500) / 0.7) ** 2 + (math.log(r / 0.3) / 0.5) ** 2) / 2
            out[0, i, j], out[1, i, j] = log_likelihood + prior + math.log(above / r), b
            out[2, i, j] = r / 2 * b * min(max((b / k - 0.1) / 0.3, 0.0), 1.0)
    return out


def posterior(catch: Floats, index: Floats) -> tuple[Floats, Floats, Floats]:
    """Weights, and the biomass and catch of each point."""
    log_posterior, biomass, advice = _grid(catch, np.log(index)).reshape(3, -1)
    kept = log_posterior > log_posterior.max() - 20
    weights = np.exp(log_posterior[kept] - log_posterior.max())
    return weights / weights.sum(), biomass[kept], advice[kept]


def _error(obtained: float, values: Floats, weights: Floats, level: float) -> float:
    exact = np.quantile(values, level, weights=weights, method="inverted_cdf")
    return (obtained - exact) / np.sqrt(np.cov(values, aweights=weights, ddof=0))


def in_loop_errors(sampler: str, replicates: int, years: tuple[int, ...]) -> list[Figure]:
    """Root mean square errors, in posterior SDs. In the second scenario the model is wrong."""
    procedure = REFERENCE["procedures"]["bayes_ramp"]
    procedure = procedure | {"assessment": procedure["assessment"] | {"sampler": sampler}}
    figures = []
    for scenario in REFERENCE["scenarios"]:
        record = simulate(REFERENCE | {"procedures": {"ramp": procedure}}, replicates, scenario)[
            "ramp"
        ]
        errors = []
        for row in range(replicates):
            for t in np.array(years) - 1991:
                data = record["catch"]["stock"][row, :t], record["abundance_index"]["cpue"][row, :t]
                weights, biomass, advice = posterior(*map(np.ascontiguousarray, data))
                quota = _error(record["quota"]["all"][row, t], advice, weights, 0.35)
                errors.append(
                    [quota, _error(record["estimate"]["all"][row, t, 1], biomass, weights, 0.5)]
                )
        label = f"{sampler}, {scenario}, {replicates} replicates"
        for name, error in zip(
            ("quota", "median biomass"), np.sqrt(np.mean(np.square(errors), 0)), strict=True
        ):
            figures.append(Figure(f"{label}: {name}", error, 0.0, 0.1))
    return figures
