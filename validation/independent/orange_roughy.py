"""Four hypotheses for the decline of Namibian orange roughy, by importance sampling.

The model, data and priors are those of McAllister & Kirchner (2001). Fish mature and enter the
fishery at one age. Each year's catch is taken before natural mortality, at the harvest rate
u = C / B, where B is the mature biomass at the start of the year. In 1995 the stock is unfished,
and each cohort below the plus group has a lognormal deviation of mean 1. No fish spawned after 1995
matures by 2010, so the stock-recruit curve has no part in any figure and is left out.

An index is q B times a lognormal error, whose log SD is the stated CV. The prior on each q is
lognormal, so q integrates out and the log indices are jointly normal. Evidences are densities of
the log indices. A draw that cannot supply the catch, or has negative catchability, has no weight.

    catch_removal              nothing more
    fishing_disturbance        q is multiplied by 1 - a (the mean of u in the last three years)
    intermittent_aggregation   q is multiplied by an unknown in each of some periods
    mass_emigration            one year has its own M, at every age

The deviations are drawn from their prior. The logarithms of the other unknowns are drawn from a
multivariate t, which is fitted to pilot runs that are then discarded.
"""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

DATA = Path(__file__).parents[2] / "mse/examples/orange_roughy/orange_roughy.csv"
YEARS = np.arange(1995, 2000)
AGES = np.arange(71)
RECRUITMENT_SD = 1.1
DISTURBANCE_YEARS = 3
HYPOTHESES = ("catch_removal", "fishing_disturbance", "intermittent_aggregation", "mass_emigration")

#: Rix is projected under each quota, which is taken in 2000-09 up to a greatest harvest rate.
QUOTAS = (500, 1000)
PROJECTED_YEARS = 10
MAX_HARVEST_RATE = 0.9

BATCHES = 32
PILOT_RUNS = 3
PILOT_DRAWS = 10_000


@dataclass(frozen=True)
class _Ground:
    name: str
    #: The median and log SD of each index's q.
    q_priors: dict[str, tuple[float, float]]
    median_M: float = 0.055
    growth_rate: float = 0.069
    t0: float = -2.0
    weight_power: float = 2.565
    maturity_age: int = 23
    aggregation_periods: tuple[tuple[int, ...], ...] = ((1998,), (1999,))
    emigration_year: int = 1997
    quotas: tuple[int, ...] = ()

    @property
    def mature_weight(self) -> np.ndarray:
        """Relative weight at age, and zero for the immature. B0 sets the scale."""
        length = 1 - np.exp(-self.growth_rate * (AGES - self.t0))
        return np.where(self.maturity_age <= AGES, length**self.weight_power, 0)


_Q_PRIORS = {"acoustic": (0.26, 0.63), "research_trawl": (0.62, 0.55), "commercial": (0.54, 0.60)}
GROUNDS = (
    _Ground("rix", _Q_PRIORS, quotas=QUOTAS),
    _Ground("frankies", _Q_PRIORS),
    _Ground("johnies", _Q_PRIORS | {"acoustic": (0.2, 0.64)}),
    _Ground(
        "hotspot",
        {"commercial": _Q_PRIORS["commercial"]},
        median_M=0.045,
        growth_rate=0.065,
        t0=-0.5,
        weight_power=2.71,
        maturity_age=29,
        aggregation_periods=((1996, 1997, 1998, 1999),),
        emigration_year=1995,
    ),
)


@dataclass(frozen=True)
class _Sample:
    """The draws that have weight. The weights add up to an estimate of the evidence."""

    weights: np.ndarray
    #: A row for each draw: B0, M, and then the hypothesis's own unknowns.
    unknowns: np.ndarray
    #: Depletion in 2010 under each quota.
    depletion: dict[int, np.ndarray]


def structural_uncertainty(
    draws: int = 25_000, seed: int = 1
) -> dict[str, dict[str, tuple[float, float]]]:
    """Each ground's figures by name, as (value, standard error).

    They are each hypothesis's probability in percent and its log evidence, the median B0 under
    catch removal, and for Rix the 10th percentile of depletion in 2010 under each quota. That of
    "all" is of the hypotheses' pooled draws. Each hypothesis has 32 batches of `draws` draws. A
    value is from all the batches together, and its error is from the spread of their own values.
    """
    rng = np.random.default_rng(seed)
    return {ground.name: _assess(ground, draws, rng) for ground in GROUNDS}


class _Model:
    """One hypothesis on one ground."""

    def __init__(self, ground: _Ground, hypothesis: str) -> None:
        self.ground = ground
        self.hypothesis = hypothesis
        with DATA.open(encoding="utf-8", newline="") as file:
            self.rows = [row for row in csv.DictReader(file) if row["stock"].lower() == ground.name]
        self.catches = np.array([float(row["catch"]) for row in self.rows])
        own_priors = {
            "catch_removal": [],
            "fishing_disturbance": [stats.halfnorm(scale=20)],
            "intermittent_aggregation": [stats.uniform(0, 3)] * len(ground.aggregation_periods),
            "mass_emigration": [stats.uniform(0.001, 3 - 0.001)],
        }
        self.priors = [
            stats.uniform(1000, 2_000_000 - 1000),
            stats.lognorm(0.3, scale=ground.median_M),
            *own_priors[hypothesis],
        ]

    def importance_function(self, rng: np.random.Generator) -> Any:
        """A t for the log unknowns, which starts wide and is matched to each pilot run in turn."""
        own = len(self.priors) - 2
        centre = np.log([30_000, self.ground.median_M] + [1] * own)
        shape = np.diag([1, 0.3] + [1.5] * own) ** 2
        for _ in range(PILOT_RUNS):
            pilot = self.sample(stats.multivariate_t(centre, shape, df=4), PILOT_DRAWS, rng)
            centre = np.average(np.log(pilot.unknowns), axis=0, weights=pilot.weights)
            shape = np.cov(np.log(pilot.unknowns).T, aweights=pilot.weights)
        return stats.multivariate_t(centre, shape, df=4)

    def sample(self, importance_function: Any, draws: int, rng: np.random.Generator) -> _Sample:
        log_unknowns = importance_function.rvs(draws, random_state=rng)
        # The t's tails would overflow. Cut them, and M above 1, where the priors are negligible.
        plausible = (np.abs(log_unknowns) < 30).all(axis=1) & (log_unknowns[:, 1] < 0)
        log_unknowns = log_unknowns[plausible]
        unknowns = np.exp(log_unknowns)
        log_prior = sum(prior.logpdf(x) for prior, x in zip(self.priors, unknowns.T, strict=True))
        log_jacobian = log_unknowns.sum(axis=1)
        ratio = np.exp(log_prior + log_jacobian - importance_function.logpdf(log_unknowns))
        unknowns = unknowns[ratio > 0]
        ratio = ratio[ratio > 0]

        biomass, numbers = self._history(unknowns, rng)
        weights = ratio * self._likelihood(unknowns, biomass) / draws
        kept = weights > 0
        depletion = {
            quota: self._project(unknowns[kept], numbers[kept], quota)
            for quota in self.ground.quotas
        }
        return _Sample(weights[kept], unknowns[kept], depletion)

    def _history(
        self, unknowns: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mature biomass in 1995-99, and numbers at age in 2000, with a row for each draw."""
        B0, M = unknowns[:, :2].T
        per_recruit = np.exp(-M[:, None] * AGES)
        per_recruit[:, -1] /= -np.expm1(-M)
        R0 = B0 / (per_recruit @ self.ground.mature_weight)
        numbers = R0[:, None] * per_recruit
        cohorts = numbers[:, :-1]
        cohorts *= rng.lognormal(-(RECRUITMENT_SD**2) / 2, RECRUITMENT_SD, cohorts.shape)

        biomass = np.empty((B0.size, YEARS.size))
        for column, (year, catch) in enumerate(zip(YEARS, self.catches, strict=True)):
            biomass[:, column] = numbers @ self.ground.mature_weight
            exodus = self.hypothesis == "mass_emigration" and year == self.ground.emigration_year
            mortality = unknowns[:, 2] if exodus else M
            # The cap stops numbers going negative in a draw that cannot supply the catch.
            harvest_rate = np.minimum(catch / biomass[:, column], 1)
            numbers = self._next_year(numbers, harvest_rate, mortality)
        return biomass, numbers

    def _next_year(
        self, numbers: np.ndarray, harvest_rate: np.ndarray, M: np.ndarray
    ) -> np.ndarray:
        survivors = numbers * np.exp(-M)[:, None]
        survivors[:, self.ground.maturity_age :] *= 1 - harvest_rate[:, None]
        older = np.zeros_like(numbers)
        older[:, 1:] = survivors[:, :-1]
        older[:, -1] += survivors[:, -1]
        return older

    def _catchability(self, unknowns: np.ndarray, harvest_rate: np.ndarray) -> np.ndarray:
        """The multiplier on every index's q, by draw and year."""
        multiplier = np.ones_like(harvest_rate)
        if self.hypothesis == "fishing_disturbance":
            for column in range(YEARS.size):
                recent = harvest_rate[:, max(column - DISTURBANCE_YEARS, 0) : column]
                multiplier[:, column] -= unknowns[:, 2] * recent.sum(axis=1) / DISTURBANCE_YEARS
        if self.hypothesis == "intermittent_aggregation":
            for column, period in enumerate(self.ground.aggregation_periods, start=2):
                multiplier[:, np.isin(YEARS, period)] = unknowns[:, [column]]
        return multiplier

    def _likelihood(self, unknowns: np.ndarray, biomass: np.ndarray) -> np.ndarray:
        harvest_rate = self.catches / biomass
        catchability = self._catchability(unknowns, harvest_rate)
        possible = ((harvest_rate < 1) & (catchability > 0)).all(axis=1)
        log_available = np.log(catchability[possible] * biomass[possible])

        likelihood = possible.astype(float)
        for index, (median_q, log_sd_q) in self.ground.q_priors.items():
            seen = [column for column, row in enumerate(self.rows) if row[index]]
            observed = np.array([float(self.rows[column][index]) for column in seen])
            cv = np.array([float(self.rows[column][f"{index}_cv"]) for column in seen])
            residuals = np.log(observed / median_q) - log_available[:, seen]
            covariance = np.diag(cv**2) + log_sd_q**2
            likelihood[possible] *= stats.multivariate_normal(cov=covariance).pdf(residuals)
        return likelihood

    def _project(self, unknowns: np.ndarray, numbers: np.ndarray, quota: float) -> np.ndarray:
        B0, M = unknowns[:, :2].T
        for _ in range(PROJECTED_YEARS):
            biomass = numbers @ self.ground.mature_weight
            numbers = self._next_year(numbers, np.minimum(quota / biomass, MAX_HARVEST_RATE), M)
        return numbers @ self.ground.mature_weight / B0


def _assess(
    ground: _Ground, draws: int, rng: np.random.Generator
) -> dict[str, tuple[float, float]]:
    samples = {}
    for hypothesis in HYPOTHESES:
        model = _Model(ground, hypothesis)
        importance_function = model.importance_function(rng)
        samples[hypothesis] = [
            model.sample(importance_function, draws, rng) for _ in range(BATCHES)
        ]
    by_batch = [
        _figures(ground, {hypothesis: [samples[hypothesis][batch]] for hypothesis in HYPOTHESES})
        for batch in range(BATCHES)
    ]
    return {
        name: (float(value), float(stats.sem([figures[name] for figures in by_batch])))
        for name, value in _figures(ground, samples).items()
    }


def _figures(ground: _Ground, samples: dict[str, list[_Sample]]) -> dict[str, float]:
    """The hypotheses are equally likely beforehand, so their weights can be pooled as they are."""
    evidence = {
        hypothesis: np.mean([sample.weights.sum() for sample in batches])
        for hypothesis, batches in samples.items()
    }
    figures = {}
    for hypothesis in HYPOTHESES:
        figures[f"{hypothesis}, %"] = 100 * evidence[hypothesis] / sum(evidence.values())
        figures[f"log evidence of {hypothesis}"] = np.log(evidence[hypothesis])

    removal = samples["catch_removal"]
    B0 = [sample.unknowns[:, 0] for sample in removal]
    figures["median B0 under catch_removal"] = _quantile(B0, removal, 0.5)

    pooled = [sample for batches in samples.values() for sample in batches]
    for quota in ground.quotas:
        for state, batches in (samples | {"all": pooled}).items():
            depletion = [sample.depletion[quota] for sample in batches]
            name = f"{quota} t: 10% depletion in 2010, {state}"
            figures[name] = _quantile(depletion, batches, 0.1)
    return figures


def _quantile(values: list[np.ndarray], batches: list[_Sample], level: float) -> float:
    weights = np.concatenate([sample.weights for sample in batches])
    return np.quantile(np.concatenate(values), level, weights=weights, method="inverted_cdf")


if __name__ == "__main__":
    for ground, figures in structural_uncertainty().items():
        for name, (value, error) in figures.items():
            print(f"{ground}: {name}: {value:.5g} ({error:.2g})")
