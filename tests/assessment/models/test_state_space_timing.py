"""State-space models with indices taken during the year, against plain simulation."""

import numpy as np
import pytest
from scipy import special, stats

from assessment.models import MODELS
from assessment.models.indices import Layout
from assessment.models.posterior_target import SeriesAssessor
from operating_models.observation.data import Index, Observations
from validation.families import lognormal

CATCH = np.array([100.0, 300, 150, 200])
TIMINGS = {"spring": 0.0, "summer": 0.5, "autumn": 0.85}
SEEN = {
    "spring": np.array([10.5, np.nan, np.nan, 6.0]),
    "summer": np.array([np.nan, 8.0, np.nan, 6.2]),
    "autumn": np.array([9.0, 6.1, 7.0, 6.0]),
}
DATA = Observations(2000, CATCH[None], {name: Index(y[None]) for name, y in SEEN.items()})
INDEX_SD = {"lognormal": 0.1, "normal": 0.8}


def simulate(model, errors, catch_sd, quiet_years, n=300_000):
    """The summary of stocks drawn from the process, and weighed by the indices."""
    rng = np.random.default_rng(0)

    def disturbed(b, year):
        if year < quiet_years:
            return b + np.zeros(n)
        noise = 0.07 * rng.normal(size=n)
        return b * np.exp(noise - 0.07**2 / 2) if errors == "lognormal" else b + 1000 * noise

    b, total, s = disturbed(1000.0, 0), np.zeros(n), np.exp(-0.4)
    survivors, scale = s * b, np.log if errors == "lognormal" else np.asarray
    for t, reported in enumerate(CATCH):
        taken = reported * np.exp(catch_sd * rng.normal(size=n))
        if model == "schaefer":
            after = b + 0.3 * b * (1 - b / 1000) - taken
        else:
            after = s * (1 - taken / b) * (1.7 * b - 0.7 * survivors) + 200
            survivors = s * (b - taken)
        after = np.maximum(disturbed(after, t + 1), 1e-9)
        for name, timing in TIMINGS.items():
            if SEEN[name][t] > 0:
                expected = 0.01 * ((1 - timing) * b + timing * after)
                total += stats.norm.logpdf(scale(SEEN[name][t]), scale(expected), INDEX_SD[errors])
        b = after
    return summary(total, b)


def summary(log_weights, biomass):
    """The log likelihood, the mean and SD of the last biomass, and the variance of the first."""
    shares = special.softmax(log_weights)
    mean = np.sum(shares * biomass)
    sd = np.sqrt(np.sum(shares * (biomass - mean) ** 2))
    return special.logsumexp(log_weights) - np.log(shares.size), mean, sd, np.sum(shares**2)


def fitted(target):
    rng = np.random.default_rng(1)
    log_weights, state = target.evaluate(rng.normal(size=(target.dimension, 30_000)))
    return summary(log_weights, target.model.present(state, rng)[0])


def problem(model, errors, catch_sd=0.0, quiet_years=0, years=4, **keys):
    own = {"r": 0.3} if model == "schaefer" else {"M": 0.4, "rho": 0.7, "r": 0.2}
    table = {
        "model": model,
        "errors": errors,
        "process_from": 2000 + quiet_years,
        "priors": own | {"K": lognormal(1000, 1e-9), "process_sd": 0.07, "catch_sd": catch_sd},
        "every_index": {"q": 0.01, "sd": INDEX_SD[errors]},
        "indices": {name: {"timing": timing} for name, timing in TIMINGS.items()},
    }
    built = MODELS.parse(table | keys).build(Layout.of(DATA))
    return SeriesAssessor(built).targets(DATA.before(2000 + years))[0]


@pytest.mark.parametrize(("catch_sd", "quiet_years"), [(0.0, 0), (0.1, 2), (0.1, 4), (0.1, 9)])
@pytest.mark.parametrize("errors", ["normal", "lognormal"])
@pytest.mark.parametrize("model", ["schaefer", "delay_difference"])
def test_the_exact_model_matches_simulation(model, errors, catch_sd, quiet_years):
    evidence, mean, sd, noise = simulate(model, errors, catch_sd, quiet_years)
    found = fitted(problem(model, errors, catch_sd, quiet_years))
    allowed = 4 * np.sqrt(noise + found[3])
    assert allowed < 0.15
    assert found[0] == pytest.approx(evidence, abs=allowed)
    assert found[1:3] == pytest.approx((mean, sd), abs=allowed * sd)


@pytest.mark.parametrize("quiet_years", [0, 2])
@pytest.mark.parametrize("errors", ["normal", "lognormal"])
@pytest.mark.parametrize("model", ["schaefer", "delay_difference"])
def test_the_filter_is_close_to_simulation(model, errors, quiet_years):
    evidence, mean, sd, _ = simulate(model, errors, 0.0, quiet_years)
    found = fitted(problem(model, errors, 0.0, quiet_years, filter="kalman"))
    assert found[0] == pytest.approx(evidence, abs=0.1)
    assert found[1:3] == pytest.approx((mean, sd), abs=0.1 * sd)


@pytest.mark.parametrize("errors", ["normal", "lognormal"])
@pytest.mark.parametrize("model", ["schaefer", "delay_difference"])
def test_the_guide_allows_for_the_timing(model, errors):
    """With exact indices, paths that are steered to the wrong moment would differ in weight."""
    target = problem(model, errors, every_index={"q": 0.01, "sd": INDEX_SD[errors] / 3})
    log_weights, _ = target.evaluate(np.random.default_rng(0).normal(size=(target.dimension, 500)))
    assert log_weights.std() < 0.2


def test_the_filter_carries_on_from_an_earlier_year():
    earlier, later = (problem("schaefer", "lognormal", years=n, filter="kalman") for n in (2, 4))
    z = np.zeros((1, 1))
    carried, _ = later.extend(earlier, z, earlier.evaluate(z)[1])
    assert carried == pytest.approx(later.evaluate(z)[0], rel=1e-12)


def test_a_fitted_index_lies_between_the_biomasses_around_it():
    target, rng = problem("schaefer", "lognormal"), np.random.default_rng(0)
    z = rng.normal(size=(target.dimension, 5))
    stock = target.reconstruct(z, DATA, rng)
    for name, timing in TIMINGS.items():
        seen = (1 - timing) * stock.biomass[:-1] + timing * stock.biomass[1:]
        np.testing.assert_allclose(np.exp(stock.indices[name].expected), 0.01 * seen, rtol=1e-9)
