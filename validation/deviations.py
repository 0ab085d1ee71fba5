"""The age-structured assessment with recruitment deviations, in the loop, against a separate fit.

That fit has its own equations, in plain NumPy, and its own sampler: textbook Hamiltonian chains.
To be quick they run on the product's likelihood and gradient, and are then weighed by the ratio of
the two likelihoods, so it is these equations that decide the answer.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from assessment.models import MODELS
from assessment.models.indices import Layout
from assessment.models.posterior_target import PosteriorTarget, SeriesAssessor
from mse.simulation.job import Job
from mse.simulation.loop import run_procedures
from mse.study.study import Study
from operating_models.observation.data import Observations
from validation.comparison import Figure
from validation.families import AGE, AGE_BIOLOGY, AGE_STOCK, lognormal

Floats = NDArray[np.float64]

#: Histories of the harvest rate. The second leaves the stock near a fifth of B0.
STORIES = {
    "fished down": {1971: 0.02, 2000: 0.2, 2020: 0.2},
    "depleted": {1971: 0.05, 1990: 0.35, 2020: 0.35},
}
_QUANTILE, _CHAINS = 0.35, 256
#: Of the log posterior, whose SD is about 6 among settled draws.
_FAR_BELOW = 50.0
#: A depleted stock's mode is in a narrow part of its posterior, which chains are slow to leave.
_WARM_UP = {"fished down": 16, "depleted": 96}
_PRIORS = {"B0": lognormal(2500, 0.7), "M": lognormal(0.25, 0.2)}
_ASSESSMENT = AGE | {"priors": _PRIORS | AGE_BIOLOGY | {"steepness": 0.8, "process_sd": 0.4}}

_AGES = np.arange(16.0)[:, None]
_SELECTED = 1 / (1 + 19 ** ((4 - _AGES) / 2))
_WEIGHT, _CAUGHT_WEIGHT = ((1 - np.exp(-0.2 * (_AGES + time))) ** 3 for time in (0, 0.5))
_MATURE_WEIGHT = _SELECTED * _WEIGHT


def study(aged: int, sampler: str, story: str = "fished down", years: int = 20) -> dict[str, Any]:
    """Sixteen ages and fifty years of history, with so many fish aged each year."""
    rule = {"type": "ramp", "limit": 0.1, "trigger": 0.4, "quantile": _QUANTILE}
    ages = {"ages": {"sample_size": aged}} if aged else {}
    return {
        "years": years,
        "operating_model": AGE_STOCK | {"history": {"harvest_rate": STORIES[story]}},
        "observation": {"indices": {"cpue": {"q": 0.004, "sd": 0.2}}} | ages,
        "procedures": {"ramp": {"rule": rule, "assessment": _ASSESSMENT | {"sampler": sampler}}},
    }


def _per_recruit(deaths: Floats) -> Floats:
    numbers = np.exp(deaths - np.cumsum(deaths, axis=0))
    numbers[-1] /= 1 - np.exp(-deaths[-1])
    return numbers


def _yield(numbers: Floats, m: Floats, f: Floats) -> Floats:
    deaths = m + _SELECTED * f
    return f * (numbers * _CAUGHT_WEIGHT * _SELECTED * -np.expm1(-deaths) / deaths).sum(axis=0)


def _solve_f(numbers: Floats, m: Floats, catch: float) -> Floats:
    """By the secant method, from below."""
    last, short = np.zeros_like(m), np.full_like(m, catch)
    f = catch / (numbers * _CAUGHT_WEIGHT * _SELECTED).sum(axis=0)
    while (is_far := (abs(left := catch - _yield(numbers, m, f)) > 1e-8 * catch) & (f < 20)).any():
        step = np.divide(left * (f - last), short - left, out=np.zeros_like(f), where=is_far)
        last, short, f = f, left, np.minimum(f + step, 20)
    return f


def _fmsy(m: Floats) -> Floats:
    """The catch over the exploitable biomass at MSY, interpolated between grid searches."""
    f, grid, rates = np.geomspace(0.02, 3, 2000), np.linspace(m.min(), m.max(), 20), []
    for each in grid:
        numbers = _per_recruit(each + _SELECTED * f)
        ssb = (numbers * _MATURE_WEIGHT).sum(axis=0)
        share = ssb / (_per_recruit(each + 0 * _AGES) * _MATURE_WEIGHT).sum()
        catch = _yield(numbers, each, f)
        best = np.argmax(catch * (3.2 * share - 0.2) / share)
        rates.append(catch[best] / ssb[best])
    return np.interp(m, grid, rates)


def _project(z: Floats, data: Observations) -> tuple[Floats, Floats, Floats]:
    """Each draw's log likelihood, but for a constant, its last biomass and the ramp's catch.

    Selectivity is maturity, so the exploitable biomass is the spawning biomass.
    """
    b0, m = 2500 * np.exp(0.7 * z[0]), 0.25 * np.exp(0.2 * z[1])
    numbers = _per_recruit(m + 0 * _AGES)
    r0 = b0 / (numbers * _MATURE_WEIGHT).sum(axis=0)
    numbers, biomass, of_ages, residuals = numbers * r0, b0, np.zeros_like(m), []
    for t, catch in enumerate(data.catch[0]):
        residuals.append(np.log(data.indices["cpue"].values[0, t] / biomass))
        if data.ages is not None:
            shares = numbers * _SELECTED / (numbers * _SELECTED).sum(axis=0)
            of_ages += data.ages[0, t] @ np.log(shares + 1e-6)
        left = numbers * np.exp(-m - _SELECTED * _solve_f(numbers, m, catch))
        numbers = np.vstack([0 * m, left[:-2], left[-2] + left[-1]])
        biomass = (numbers * _MATURE_WEIGHT).sum(axis=0)
        numbers[0] = r0 * 3.2 * biomass / (0.2 * b0 + 3 * biomass) * np.exp(0.4 * z[2 + t] - 0.08)
    of_index = -(len(residuals) - 1) / 2 * np.log(np.var(residuals, axis=0))
    advice = _fmsy(m) * biomass * np.clip((biomass / b0 - 0.1) / 0.3, 0, 1)
    return of_index + of_ages, biomass, advice


def _chains(problem: PosteriorTarget, rng: np.random.Generator, warm_up: int) -> Floats:
    """Draws, as (move, unknown, chain), after so many moves that learn their covariance."""

    def density(z: Floats) -> tuple[Floats, Floats]:
        log_likelihood, gradient = problem.gradient(np.ascontiguousarray(z))
        slopes = np.where(np.isfinite(log_likelihood), gradient, 0) - z
        return np.nan_to_num(log_likelihood - (z**2).sum(axis=0) / 2, neginf=-1e9), slopes

    def loss(z: Floats) -> tuple[float, Floats]:
        height, slopes = density(z[:, None])
        return -height[0], -slopes[:, 0]

    def move(z: Floats, root: Floats, step: float) -> tuple[Floats, float]:
        """Some chains take very short steps, as they must where the stock all but dies out."""
        scale = np.where(rng.random(_CHAINS) < 0.2, 0.1, 1.0)
        speed, time = rng.normal(size=z.shape), step * scale * rng.uniform(0.3, 1.7, _CHAINS)
        (height, slopes), trial = density(z), z
        energy = (speed**2).sum(axis=0) / 2 - height
        for _ in range(min(round(1.8 / step), 40)):
            speed = speed + time / 2 * (root.T @ slopes)
            trial = trial + time * (root @ speed)
            height, slopes = density(trial)
            speed = speed + time / 2 * (root.T @ slopes)
        accepted = np.log(rng.random(_CHAINS)) < energy + height - (speed**2).sum(axis=0) / 2
        return np.where(accepted, trial, z), accepted.mean()

    def rescued(z: Floats) -> Floats:
        """A chain that starts where the stock dies out would stay there, so it joins another."""
        height = density(z)[0]
        is_stuck = height < np.quantile(height, 0.9) - _FAR_BELOW
        others = rng.choice(np.flatnonzero(~is_stuck), _CHAINS)
        return np.where(is_stuck, z[:, others], z)

    size = problem.dimension
    mode = minimize(loss, 2 * np.eye(size)[0], jac=True, method="L-BFGS-B").x[:, None]
    slopes = density(mode + 1e-5 * np.eye(size, size + 1))[1]
    hessian = (slopes[:, -1:] - slopes[:, :-1]) / 1e-5
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    root, step, draws = axes / np.sqrt(np.maximum(curvatures, 0.5)), 0.25, []
    z = mode + root @ rng.normal(size=(size, _CHAINS)) / 3
    for done in range(1, warm_up + 1):
        z, accepted = move(rescued(z), root, step)
        step *= np.exp(accepted - 0.8)
        draws.append(z)
        if done % 4 == 0:
            root = np.linalg.cholesky(np.cov(np.hstack(draws[-4:])))
    kept = []
    for _ in range(16):
        for _ in range(round(max(0.04 / step, 1))):
            z = move(z, root, step)[0]
        kept.append(z)
    return np.array(kept)


class Reference(NamedTuple):
    """Weighted draws, and signs of their quality.

    Attributes:
        unsettled: The mean gradient of the log posterior, as a shift in SDs of each unknown.
        disagreement: The SD of the difference between the two log likelihoods.
    """

    weights: Floats
    biomass: Floats
    advice: Floats
    ess: float
    unsettled: float
    disagreement: float

    def error(self, obtained: float, values: Floats, level: float) -> float:
        """In posterior SDs. It is zero if the stock is so low that no draw advises a catch."""
        exact = np.quantile(values, level, weights=self.weights, method="inverted_cdf")
        return (obtained - exact) / np.sqrt(np.cov(values, aweights=self.weights) + 1e-12)


def problem_of(data: Observations) -> PosteriorTarget:
    model = MODELS.parse(_ASSESSMENT).build(Layout.of(data))
    return SeriesAssessor(model).targets(data)[0]


def reference(data: Observations, rng: np.random.Generator, story: str) -> Reference:
    """The separate fit, to one replicate's data."""
    problem = problem_of(data)
    with np.errstate(all="ignore"):
        z = np.hstack(_chains(problem, rng, _WARM_UP[story]))
    log_likelihood, biomass, advice = _project(z, data)
    ratio = log_likelihood - problem.evaluate(z)[0]
    ess = _CHAINS * biomass.var() / biomass.reshape(-1, _CHAINS).mean(axis=0).var()
    drift = (problem.gradient(z)[1] - z).mean(axis=1)  # zero, once the chains have settled
    unsettled = np.sqrt(drift @ np.cov(z) @ drift / drift.size)
    return Reference(np.exp(ratio - ratio.max()), biomass, advice, ess, unsettled, ratio.std())


def in_loop(
    aged: int, sampler: str, replicates: int, story: str = "fished down"
) -> Iterator[Figure]:
    """Root mean square errors in posterior SDs, at the first fit and the twentieth."""
    opened, rng = Study.open(study(aged, sampler, story)), np.random.default_rng(0)
    (history,) = Job.prepare(opened).histories("base", np.arange(replicates))
    ((_, simulation, manager),) = run_procedures(opened, history, ["ramp"])
    unit, first, last = manager.units["all"], opened.timeline.first_managed, opened.timeline.last
    data = unit.observe(simulation.observed_data, last)
    name = f"{sampler}, {story}, {f'{aged} aged' if aged else 'index only'}"
    errors, fits = [], []
    for row in range(replicates):
        for year in (first, last):
            fits.append(fit := reference(data.take(np.array([row])).before(year), rng, story))
            t = year - data.first_year
            of_biomass = map(
                fit.error, unit.estimates[row, t], [fit.biomass] * 3, (0.05, 0.5, 0.95)
            )
            errors.append([*of_biomass, fit.error(unit.quota[row, t], fit.advice, _QUANTILE)])
    low, median, high, quota = np.sqrt(np.mean(np.square(errors), axis=0)).round(3)
    status, ess = unit.diagnostics[:, first - data.first_year : t + 1, :2].reshape(-1, 2).T
    yield Figure(f"{name}: error of the median biomass, SD", median, 0, 0.1)
    yield Figure(f"{name}: of the quota", quota, 0, 0.1)
    yield Figure(f"{name}: of the 5% point of biomass", low)
    yield Figure(f"{name}: of the 95% point", high)
    yield Figure(f"{name}: share of fits under 256 effective draws", np.mean(~(ess >= 256)), 0, 0)
    yield Figure(f"{name}: fewest effective draws", ess.min().round())
    yield Figure(f"{name}: share of fits not good at once", np.mean(status > 0))
    yield Figure(f"{name}: fewest in a separate fit", round(min(fit.ess for fit in fits)))
    yield Figure(f"{name}: its greatest drift, SD", max(fit.unsettled for fit in fits), 0, 0.1)
    yield Figure(f"{name}: log likelihoods differ by", max(f.disagreement for f in fits), 0, 1e-4)


def every_case(replicates: int) -> Iterator[Figure]:
    for sampler in ("sir", "mcmc"):
        for aged in (100, 30, 0):
            yield from in_loop(aged, sampler, replicates)
    for aged in (30, 0):
        yield from in_loop(aged, "sir", replicates, "depleted")
