"""A peel is the same assessment with fewer data: its priors and timing keep their meaning."""

import numpy as np
import pandas as pd
import pytest

import mse
from tests.helpers import SCHAEFER
from validation.families import lognormal


def declining(noise):
    """A Schaefer stock with K = 1000 and r = 0.35, and an index a year beyond its catches."""
    biomass, catch = [1000.0], np.linspace(40, 130, 20)
    for taken in catch:
        biomass.append(biomass[-1] * (1 + 0.35 * (1 - biomass[-1] / 1000)) - taken)
    index = 0.01 * np.array(biomass) * np.exp(noise * np.random.default_rng(0).normal(size=21))
    columns = {"year": range(2000, 2021), "catch": [*catch, np.nan], "cpue": index}
    return pd.DataFrame(columns), np.array(biomass)


def test_a_prior_on_depletion_stays_with_its_own_year():
    table, truth = declining(0.02)
    priors = {"r": lognormal(0.35, 0.05), "depletion": lognormal(truth[-1] / 1000, 0.02)}
    assessment = {"model": "schaefer", "priors": priors, "particles": 1024}
    fit = mse.assess({"assessment": assessment, "retrospective": 4}, data=table[:-1])
    assert truth[-5] > 1.3 * truth[-1]
    np.testing.assert_allclose([peel[-1] for peel in fit._peels], truth[-2:-6:-1], rtol=0.05)
    assert abs(fit.retrospective["mohns_rho"]) < 0.02
    assert fit.retrospective["mase"]["cpue"] < 0.5
    assert any("prior on depletion is for 2020" in warning for warning in fit.warnings)


def test_a_survey_ahead_of_the_catches_stays_ahead_in_a_peel():
    table, _ = declining(0.1)
    fit = mse.assess({"assessment": SCHAEFER, "retrospective": 1}, data=table)
    a_year_ago = table[:-1].copy()
    a_year_ago.loc[19, "catch"] = np.nan
    then = mse.assess({"assessment": SCHAEFER}, data=a_year_ago)
    assert fit._peels[0][-1] == pytest.approx(then.summary["biomass"]["median"])

    now, capacity, r, q = (then.draws[name] for name in ("biomass", "K", "r", "cpue.q"))
    taken = np.minimum(table["catch"][19], 0.9 * now)
    predicted = np.median(q * (now + r * now * (1 - now / capacity) - taken))
    model, naive = np.abs(np.log(np.array([predicted, table["cpue"][19]]) / table["cpue"][20]))
    assert fit.retrospective["mase"]["cpue"] == pytest.approx(model / naive)
