"""Which years an imported stock's future resembles, and curves that are refitted around a key."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import norm

import mse
from mse.conditioning.stock_recruit import change_of_level
from mse.study.study import Study
from operating_models.common.errors import InputError
from operating_models.populations.removals import Removals
from tests.helpers import run
from tests.mse import sources
from tests.mse.sources import CLOSED, conditioned, outcome, outcomes, warnings
from validation.look_alikes import ices
from validation.look_alikes.report import write_run
from validation.look_alikes.synthesis import Model

OVERFISHED = ices.simulate(years=35)
#: Whatever the spawners. Each cell's cohort is counted from the first year's recruits.
RECRUITS = 60_000 * np.random.default_rng(1).lognormal(0, 0.3, 35)
COHORTS = np.maximum(np.arange(35)[:, None] - np.arange(8), 0)
STOCK = sources.rescaled(OVERFISHED, (RECRUITS / OVERFISHED.tables["n"][:, 0])[COHORTS])
RECENT = [2009, 2024]


def written(stock, folder):
    ices.write_flr(stock, folder)
    return {"ices": str(folder), "fbar": ices.FBAR}


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    return written(STOCK, tmp_path_factory.mktemp("steady"))


@pytest.fixture(scope="module")
def shifted(tmp_path_factory):
    """Every cohort that recruited up to 2007 was four times as large."""
    is_early = STOCK.years[COHORTS] <= 2007
    stock = sources.rescaled(STOCK, np.where(is_early, 4.0, 1.0))
    return written(stock, tmp_path_factory.mktemp("shifted"))


def test_a_scenario_chooses_the_years_that_the_future_resembles(shifted):
    scenarios = {"all": {}, "recent": {"operating_model": {"recruitment_years": RECENT}}}
    found = outcomes(conditioned(shifted, procedure=CLOSED, years=30), scenarios, 200)
    future = {name: each["recruitment"][:, -10:].mean() for name, each in found.items()}
    recent = RECRUITS[STOCK.years >= RECENT[0]]
    # The curve is fitted to a sample of those years, whose mean has this standard error.
    assert future["recent"] == pytest.approx(recent.mean(), abs=recent.std() / recent.size**0.5)
    assert future["all"] > 2 * future["recent"]


def test_the_residuals_that_are_resampled_are_those_of_the_chosen_years(shifted):
    keys = {"recruitment_years": RECENT, "residuals": "resampled"}
    recruits = outcome(conditioned(shifted, keys, CLOSED, years=80), 1)["recruitment"][0, -50:]
    assert 8 < np.unique(recruits.round(3)).size <= RECENT[1] - RECENT[0] + 1


def test_a_change_of_level_is_told_with_the_key_that_follows_it(steady, shifted):
    assert "changed level" not in warnings(conditioned(steady))
    assert "set recruitment_years = [2008, 2024]" in warnings(conditioned(shifted))
    assert "changed level" not in warnings(conditioned(shifted, {"recruitment_years": RECENT}))


def test_white_noise_is_seldom_taken_for_a_change_of_level():
    series = np.random.default_rng(1).normal(0, 0.6, (400, 40))
    assert np.mean([change_of_level(each)[0] > 0 for each in series]) < 0.05
    series[:, 25:] -= 1.5
    assert np.mean([abs(change_of_level(each)[0] - 25) <= 2 for each in series]) > 0.9


def test_a_future_far_beyond_the_history_is_told(steady, tmp_path):
    assert "is an extrapolation" in warnings(conditioned(steady))
    for name, scale in {"usual": 1, "rich": 4}.items():
        rule = {"type": "ices_advice", "f": 0.5, "ages": ices.FBAR, "trigger": 0}
        procedure = {"rule": rule, "assessment": {"model": "perfect"}}
        table = conditioned(
            steady, {"recruitment_scale": scale}, procedure, years=16, replicates=10
        )
        told = [text for text in run(table, tmp_path / name).warnings if "far behind" in text]
        assert ["recruitment_years" in text for text in told] == [True] * (name == "rich")


@pytest.mark.parametrize(
    ("years", "message"),
    [
        ([2020, 2024], "needs 8 or more years"),
        ([2024, 2000], "two years in order, from 1990 to 2024"),
        ([2000, 2030], "two years in order, from 1990 to 2024"),
    ],
)
def test_years_that_cannot_be_fitted_are_refused(steady, years, message):
    with pytest.raises(InputError, match=f"recruitment_years: .*{message}"):
        Study.open(conditioned(steady, {"recruitment_years": years}))


@pytest.mark.parametrize("steepness", [0.9, 0.97])
def test_a_curve_with_a_given_steepness_has_the_likeliest_b0(steady, steepness):
    keys = {"recruitment": "beverton_holt", "steepness": steepness}
    recruitment = (
        Study.open(conditioned(steady, keys)).scenarios["base"].stocks["stock"].recruitment
    )
    b0, per_recruit = recruitment.best.curve.b0, recruitment.imported.per_recruit(None)[0]
    n, f, m, weight, mature = (STOCK.tables[name] for name in ("n", "f", "nm", "sw", "mo"))
    ssb = (n * weight * mature * np.exp(-0.2 * (f + m))).sum(axis=1)[:-1]

    def misfit(logs):
        capacity, sd = np.exp(logs)
        depletion = ssb / capacity
        curve = 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)
        residuals = np.log(RECRUITS[1:] / (capacity / per_recruit * curve))
        return -norm.logpdf(residuals, -(sd**2) / 2, sd).sum()

    best = minimize(misfit, [np.log(ssb.max()), 0], method="Nelder-Mead", tol=1e-8)
    assert b0 == pytest.approx(np.exp(best.x[0]), rel=1e-3)


def test_a_steepness_too_low_for_the_pairs_is_told(steady):
    keys = {"recruitment": "beverton_holt", "steepness": 0.5}
    assert "the curve does not pass through the recruits" in warnings(conditioned(steady, keys))


def test_the_sources_own_curve_keeps_its_mean_residual_under_another_steepness(tmp_path):
    write_run(Model(), tmp_path)
    fits = [
        Study.open(conditioned({"stock_synthesis": str(tmp_path)}, keys))
        .scenarios["base"]
        .stocks["stock"]
        .recruitment.best
        for keys in ({}, {"steepness": 0.5})
    ]
    assert fits[1].curve.b0 > 1.05 * fits[0].curve.b0
    assert fits[1].residuals.mean() == pytest.approx(fits[0].residuals.mean(), abs=1e-5)


def test_the_sources_own_curve_moves_to_the_level_of_the_chosen_years(tmp_path):
    write_run(Model(years=25), tmp_path)
    keys = {"recruitment_years": [2010, 2018], "process_sd": 0}
    found = outcome(conditioned({"stock_synthesis": str(tmp_path)}, keys), 1)
    depletion = found["biomass"][0] / found["capacity"]
    r0 = found["recruitment"][0] * (0.3 + 2.5 * depletion) / (2.8 * depletion)  # if it had no error
    assert r0[-1] == pytest.approx(r0[10:19].mean(), rel=1e-4)


def test_survival_error_is_each_ages_own(steady):
    def states(sd):
        simulation = sources.history(conditioned(steady, {"survival_sd": sd}), 600)
        before = simulation.years["stock"].state.copy()
        simulation.advance({"stock": Removals.of(np.zeros(600))})
        return simulation.years["stock"].state[2:-1] / before[1:-2]

    errors = np.log(states(0.12) / states(0))
    assert_allclose(errors.mean(axis=1), 0, atol=3.5 * 0.12 / 600**0.5)
    assert_allclose(errors.std(axis=1), 0.12, rtol=3.5 / 1200**0.5)
    assert_allclose(np.corrcoef(errors), np.eye(len(errors)), atol=3.5 / 600**0.5)


def test_sams_own_survival_error_carries_on(tmp_path):
    ices.write_sam(STOCK, tmp_path)
    table = conditioned({"ices": str(tmp_path), "fbar": ices.FBAR})
    rows = ['"","par","sd(par)"', '"logSdLogN_0",-0.3,0.1', '"logSdLogN_1",-2.12,0.2']
    (tmp_path / "partab.csv").write_text("\n".join(rows))
    values = sources.history(table).realisation.stocks["stock"].values
    assert_allclose(values["survival_sd"], np.exp(-2.12))


def test_a_driver_that_would_raise_survival_is_pointed_to_survival_sd(steady):
    driver = {"type": "ar1", "affects": ["survival"], "sd": 0.12}
    with pytest.raises(InputError, match="give survival_sd"):
        mse.check(conditioned(steady, environment={"process": driver}))
