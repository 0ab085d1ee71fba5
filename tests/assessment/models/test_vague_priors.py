"""Inverse gamma priors on variances, as BUGS and JABBA users write them."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mse
from assessment.models.vague import StandIn
from operating_models.common.distributions import InverseGamma
from validation.families import lognormal

VAGUE = {"dist": "inverse_gamma", "shape": 0.001, "scale": 0.001}


@pytest.mark.parametrize(("shape", "scale"), [(0.001, 0.001), (0.1, 1e-5), (0.01, 30.0)])
def test_weighted_draws_of_a_stand_in_have_the_priors_distribution(shape, scale):
    stand_in = StandIn(InverseGamma(shape=shape, scale=scale))
    values = stand_in.from_normal(special.ndtri((np.arange(400_000) + 0.5) / 400_000))
    weights = np.exp(stand_in.log_weight(values))
    for limit in scale * np.array([1, 100, 1e8, 1e60]):
        expected = stats.invgamma.cdf(limit, shape, scale=scale)
        assert np.mean(weights * (values < limit)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("vague", ["process_variance", "index.variance"])
def test_a_vague_prior_gives_the_posterior_that_quadrature_does(vague):
    """With no catch and no growth, the log index is a drifting random walk seen with error."""
    rng, years = np.random.default_rng(0), np.arange(20)
    y = rng.normal(0, 0.1, 20).cumsum() + rng.normal(0, 0.1, 20)
    variances, log_posterior = np.geomspace(2e-5, 5, 1000), []
    for variance in variances:
        process, error = (variance, 0.01) if vague == "process_variance" else (0.01, variance)
        covariance = 0.09 + process * (np.minimum.outer(years, years) + 1) + error * np.eye(20)
        likelihood = stats.multivariate_normal.logpdf(y, -process / 2 * (years + 1), covariance)
        prior = stats.invgamma.logpdf(variance, 0.001, scale=0.001)
        log_posterior.append(likelihood + prior + np.log(variance))
    logs, shares = np.log(variances), special.softmax(log_posterior)
    evidence = special.logsumexp(log_posterior) + np.log(logs[1] - logs[0])
    levels, sd = [0.05, 0.5, 0.95], np.sqrt(np.cov(logs, aweights=shares, ddof=0))

    priors = {"process_variance": 0.01, "index.variance": 0.01, vague: VAGUE}
    assessment = {
        "model": "schaefer",
        "priors": {
            "K": lognormal(1, 0.3),
            "r": 1e-9,
            "process_variance": priors["process_variance"],
        },
        "every_index": {"q": 1, "variance": priors["index.variance"]},
    }
    data = pd.DataFrame({"year": 2000 + years, "catch": 0.0, "index": np.exp(y)})
    fit = mse.assess({"assessment": assessment}, data=data)
    expected = np.quantile(logs, levels, weights=shares, method="inverted_cdf")
    assert np.log(np.quantile(fit.draws[vague], levels)) == pytest.approx(expected, abs=0.1 * sd)
    assert fit.diagnostics[0]["log_evidence"] == pytest.approx(evidence, abs=0.05)


def test_vague_priors_on_both_variances_of_a_fished_stock_converge():
    rng, biomass, rows = np.random.default_rng(0), 1000.0, []
    for year in range(2000, 2020):
        rows.append((year, 0.2 * biomass, 0.01 * biomass * rng.lognormal(0, 0.15)))
        biomass *= 0.8 + 0.4 * (1 - biomass / 1000)
    assessment = {
        "model": "schaefer",
        "priors": {"K": lognormal(1200, 0.7), "r": lognormal(0.4, 0.5), "process_variance": VAGUE},
        "every_index": {"variance": VAGUE},
    }
    data = pd.DataFrame(rows, columns=["year", "catch", "cpue"])
    depletion = mse.assess({"assessment": assessment}, data=data).summary["depletion"]
    assert depletion["q05"] < biomass / 1000 < depletion["q95"]
