"""The posterior of a Schaefer model of South Atlantic albacore, by weighting points of the prior.

    B' = B + r B (1 - B/K) - C        I = q B exp(v)

The stock starts at K. K is log-uniform on [100, 1000], and r is lognormal with median 0.3 and log
SD 0.5. With a flat prior on log q and the prior 1/V on the variance of v, both integrate out. That
leaves the likelihood S^(-(n-1)/2), where S is the sum of squares of the n values of log(I/B) about
their mean (Walters & Ludwig 1994). A point whose biomass reaches zero has no weight.
"""

from pathlib import Path

import numpy as np
from scipy import stats

DATA = Path(__file__).parents[2] / "mse/examples/albacore/albacore.csv"
K_PRIOR = stats.loguniform(100, 1000)
R_PRIOR = stats.lognorm(0.5, scale=0.3)
BATCHES = 32


def posterior_summary(
    points: int = 2**20, seed: int = 1
) -> dict[str, dict[str, tuple[float, float]]]:
    """The "median" and "sd" of K, r, MSY and depletion in 1990, as (value, standard error).

    Each is the mean of 32 independent batches, whose spread gives the error. A batch is a scrambled
    Sobol sequence of `points` points, which should be a power of two.
    """
    rng = np.random.default_rng(seed)
    data = np.genfromtxt(DATA, delimiter=",", names=True)
    batches = [_summarise_batch(data, points, rng) for _ in range(BATCHES)]
    return {
        name: {key: _mean_and_error([batch[name][key] for batch in batches]) for key in summary}
        for name, summary in batches[0].items()
    }


def _summarise_batch(
    data: np.ndarray, points: int, rng: np.random.Generator
) -> dict[str, dict[str, float]]:
    uniform = stats.qmc.Sobol(2, rng=rng).random(points)
    K = K_PRIOR.ppf(uniform[:, 0])
    r = R_PRIOR.ppf(uniform[:, 1])

    biomass = np.empty((data.size + 1, points))
    biomass[0] = K
    for year, catch in enumerate(data["catch"]):
        production = r * biomass[year] * (1 - biomass[year] / K)
        biomass[year + 1] = np.maximum(biomass[year] + production - catch, 0)

    extant = biomass[-1] > 0
    log_q = np.log(data["cpue"][:, None] / biomass[:-1, extant])
    sum_of_squares = data.size * log_q.var(axis=0)
    weights = sum_of_squares ** (-(data.size - 1) / 2)

    quantities = {"K": K, "r": r, "msy": r * K / 4, "depletion": biomass[-1] / K}
    return {name: _median_and_sd(values[extant], weights) for name, values in quantities.items()}


def _median_and_sd(values: np.ndarray, weights: np.ndarray) -> dict[str, float]:
    mean = np.average(values, weights=weights)
    return {
        "median": np.quantile(values, 0.5, weights=weights, method="inverted_cdf"),
        "sd": np.sqrt(np.average((values - mean) ** 2, weights=weights)),
    }


def _mean_and_error(values: list[float]) -> tuple[float, float]:
    return float(np.mean(values)), float(stats.sem(values))


if __name__ == "__main__":
    for name, summary in posterior_summary().items():
        for key, (value, error) in summary.items():
            print(f"{key} of {name}: {value:.5g} ({error:.1g})")
