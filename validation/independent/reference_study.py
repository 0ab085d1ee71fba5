"""The closed loop of the `reference` example, by brute force.

    C  = min(quota, 0.9 B)
    B' = (B + r B (1 - B/K) - C) exp(e - sd^2/2)
    I  = q B exp(v)

B is the biomass at the start of a year. The stock is at K in 1991, is fished at set harvest rates
until 2020, and is managed from 2021 to 2070. A quota uses the catches and indices of earlier years.

The Bayesian procedure fits a Schaefer model with no process error. Its posterior is one fixed set
of points from the prior, weighted afresh each year and never resampled or moved. With a flat prior
on log q and the prior 1/V on the variance of v, a point's weight is S^(-(n-1)/2), where S is the
sum of squares of the n values of log(I/B) about their mean (Walters & Ludwig 1994).
"""

from typing import Protocol

import numpy as np
from scipy import stats

YEARS = np.arange(1991, 2071)
FIRST_MANAGED = 2021
TRUE_K = 2000.0
TRUE_R = {
    "base": np.full(YEARS.size, 0.4),
    "falling_productivity": np.interp(YEARS, [2025, 2035], [0.4, 0.25]),
}
PAST_HARVEST_RATE = np.interp(YEARS, [1991, 2005, 2020], [0.02, 0.30, 0.20])
MAX_HARVEST_RATE = 0.9
PROCESS_SD = 0.05
CATCHABILITY = 0.004
INDEX_SD = 0.2

CONSTANT_CATCH = 150.0
SHORTCUT_RATE = 0.15
SHORTCUT_SD = 0.3

K_PRIOR = stats.lognorm(0.7, scale=2500)
R_PRIOR = stats.lognorm(0.5, scale=0.3)
LIMIT = 0.1
TRIGGER = 0.4
QUANTILE = 0.35
#: A point with less than this share of the best one's weight is not sorted for that year's quota.
NEGLIGIBLE = 1e-9

#: The procedures with no assessment cost little, so they have this many times the replicates.
CHEAP_MULTIPLE = 100


def closed_loop(
    replicates: int = 1000, points: int = 2**16, seed: int = 1
) -> dict[str, dict[str, dict[str, tuple[float, float]]]]:
    """Means over replicates as (value, standard error), by scenario, procedure and statistic.

    The statistics are "mean catch" (of 2021-70), "biomass in 2070" and "catch in 2021". The
    Bayesian procedure has `replicates` replicates and `points` prior points, which should be a
    power of two. The others have 100 times the replicates. Both scenarios meet the same errors.

    The errors leave out the effect of having few points. Under falling productivity, 2^15 points
    give a mean catch about 0.25 lower than 2^18 do.
    """
    return {scenario: _scenario(r, replicates, points, seed) for scenario, r in TRUE_R.items()}


class _Procedure(Protocol):
    def quota(self, true_biomass: np.ndarray) -> np.ndarray | float: ...

    def observe(self, catch: np.ndarray, index: np.ndarray) -> None: ...


class _Constant:
    def quota(self, true_biomass: np.ndarray) -> float:
        return CONSTANT_CATCH

    def observe(self, catch: np.ndarray, index: np.ndarray) -> None:
        pass


class _Shortcut:
    """A fixed share of the true biomass, seen with a lognormal error of median 1."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def quota(self, true_biomass: np.ndarray) -> np.ndarray:
        return SHORTCUT_RATE * true_biomass * self.rng.lognormal(0, SHORTCUT_SD, true_biomass.size)

    def observe(self, catch: np.ndarray, index: np.ndarray) -> None:
        pass


class _BayesRamp:
    """A posterior quantile of the catch at FMSY, ramped down with depletion, for one replicate."""

    def __init__(self, K: np.ndarray, r: np.ndarray) -> None:
        self.K = K
        self.r = r
        self.biomass = K.copy()
        self.observations = 0
        self.sum_log_q = np.zeros(K.size)
        self.sum_squared_log_q = np.zeros(K.size)

    def quota(self, true_biomass: np.ndarray) -> float:
        sum_of_squares = self.sum_squared_log_q - self.sum_log_q**2 / self.observations
        power = -(self.observations - 1) / 2
        least = sum_of_squares.min()
        counted = np.flatnonzero(sum_of_squares < least * NEGLIGIBLE ** (1 / power))
        weights = (sum_of_squares[counted] / least) ** power

        biomass = self.biomass[counted]
        depletion = biomass / self.K[counted]
        ramp = np.clip((depletion - LIMIT) / (TRIGGER - LIMIT), 0, 1)
        quotas = self.r[counted] / 2 * biomass * ramp
        return np.quantile(quotas, QUANTILE, weights=weights, method="inverted_cdf")

    def observe(self, catch: np.ndarray, index: np.ndarray) -> None:
        log_q = np.log(index / self.biomass)
        self.observations += 1
        self.sum_log_q += log_q
        self.sum_squared_log_q += log_q**2
        self.biomass += self.r * self.biomass * (1 - self.biomass / self.K) - catch
        if self.biomass.min() <= 0:
            self._drop_extinct()

    def _drop_extinct(self) -> None:
        extant = self.biomass > 0
        self.K = self.K[extant]
        self.r = self.r[extant]
        self.biomass = self.biomass[extant]
        self.sum_log_q = self.sum_log_q[extant]
        self.sum_squared_log_q = self.sum_squared_log_q[extant]


def _scenario(
    true_r: np.ndarray, replicates: int, points: int, seed: int
) -> dict[str, dict[str, tuple[float, float]]]:
    rng = np.random.default_rng(seed)
    uniform = stats.qmc.Sobol(2, rng=rng).random(points)
    K = K_PRIOR.ppf(uniform[:, 0])
    r = R_PRIOR.ppf(uniform[:, 1])
    many = CHEAP_MULTIPLE * replicates
    runs = {
        "constant": [_simulate(true_r, _Constant(), many, rng)],
        "shortcut": [_simulate(true_r, _Shortcut(rng), many, rng)],
        "bayes_ramp": [_simulate(true_r, _BayesRamp(K, r), 1, rng) for _ in range(replicates)],
    }
    return {procedure: _means_and_errors(results) for procedure, results in runs.items()}


def _simulate(
    true_r: np.ndarray, procedure: _Procedure, replicates: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    biomass = np.full(replicates, TRUE_K)
    biomasses = {}
    catches = {}
    for year, r, past_rate in zip(YEARS, true_r, PAST_HARVEST_RATE, strict=True):
        quota = past_rate * biomass if year < FIRST_MANAGED else procedure.quota(biomass)
        catch = np.minimum(quota, MAX_HARVEST_RATE * biomass)
        index = CATCHABILITY * biomass * rng.lognormal(0, INDEX_SD, replicates)
        procedure.observe(catch, index)
        biomasses[year] = biomass
        catches[year] = catch

        production = r * biomass * (1 - biomass / TRUE_K)
        process_error = rng.lognormal(-(PROCESS_SD**2) / 2, PROCESS_SD, replicates)
        biomass = (biomass + production - catch) * process_error
    return {
        "mean catch": np.mean([catches[year] for year in YEARS if year >= FIRST_MANAGED], axis=0),
        "biomass in 2070": biomasses[2070],
        "catch in 2021": catches[2021],
    }


def _means_and_errors(results: list[dict[str, np.ndarray]]) -> dict[str, tuple[float, float]]:
    figures = {}
    for statistic in results[0]:
        values = np.concatenate([result[statistic] for result in results])
        figures[statistic] = float(values.mean()), float(values.std(ddof=1) / np.sqrt(values.size))
    return figures


if __name__ == "__main__":
    for scenario, procedures in closed_loop().items():
        for procedure, figures in procedures.items():
            for statistic, (value, error) in figures.items():
                print(f"{scenario}, {procedure}: {statistic}: {value:.2f} ({error:.2f})")
