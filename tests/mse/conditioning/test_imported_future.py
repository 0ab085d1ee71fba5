"""How an imported stock's future joins its past, and what a study says of it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from assessment.readers.assessed import AssessedIndex
from assessment.readers.stock_synthesis import StockSynthesis
from mse.analysis.trials.suites import with_suite
from mse.simulation.job import Job
from mse.simulation.preparation import prepared
from mse.study.study import Study
from operating_models.common.errors import InputError
from operating_models.populations.removals import Removals
from tests.helpers import CONSTANT, EXAMPLES
from tests.mse.conditioning.test_imported import CPUE, ERRORS, LUCK, STOCK, YEARS, history, records
from tests.mse.sources import conditioned
from validation import imports
from validation.look_alikes import ices

pytestmark = pytest.mark.slow


@pytest.fixture
def study(monkeypatch):
    def make(stock=STOCK, keys=None, **changes):
        monkeypatch.setattr(StockSynthesis, "estimates", lambda *_: stock)
        model = {"condition_on": {"stock_synthesis": "run"}} | (keys or {})
        return {"years": 5, "operating_model": model, "procedures": {"p": CONSTANT}} | changes

    return make


def warnings(table):
    return " ".join(prepared(Study.open(table | {"replicates": 2})).warnings)


@pytest.mark.parametrize("plus_group_too", [False, True])
def test_a_cohort_analysis_keeps_its_catch_and_the_future_joins_it(tmp_path, plus_group_too):
    stock = ices.simulate()
    tables = {name: table.copy() for name, table in stock.tables.items()}
    for name in tables.keys() - {"n", "survey"}:
        tables[name][-3:] = tables[name][-1]
    n, f, m = (tables[name] for name in ("n", "f", "nm"))

    def caught(numbers, f, m):
        pope = numbers * np.exp(-m / 2) * (1 - np.exp(-f))
        if not plus_group_too:
            pope[..., -1] = (numbers * f / (f + m) * (1 - np.exp(-f - m)))[..., -1]
        return pope

    tables["cn"] = caught(n, f, m)
    tables["ln"] = tables["cn"] * tables["lf"]
    catch = (tables["cn"] * tables["cw"]).sum(axis=1)
    summary = stock.summary | {"Catch": catch}
    ices.write_taf(stock._replace(tables=tables, summary=summary), tmp_path)
    condition = {"ices": str(tmp_path), "fbar": ices.FBAR}
    imported, series = imports.run(condition, 1)
    assert_allclose(series["catch"][:-1], catch, rtol=1e-4)
    assert "Pope's cohort analysis" in " ".join(imported.assessed.notices)

    table = {"years": 1, "operating_model": {"condition_on": condition}}
    job = Job.prepare(Study.open(table | {"procedures": {"p": CONSTANT}}))
    simulation = next(job.histories("base", np.arange(1)))
    at_the_same_f = caught(simulation.years["stock"].state[1:, 0], f[-1], m[-1]) @ tables["cw"][-1]
    simulation.advance({"stock": Removals.of(np.array([at_the_same_f]))})
    assert_allclose(
        simulation.records["mean_f"]["stock"][0, len(n)], summary["Fbar"][-1], rtol=1e-4
    )


@pytest.mark.parametrize("missed", [0, 2])
def test_an_index_carries_on_from_its_last_residual(study, missed):
    indices, seen = {}, YEARS - missed
    for name, index in STOCK.indices.items():
        values = index.values.copy()
        values[seen:] = np.nan
        indices[name] = AssessedIndex(values, index.timing, index.selectivity)
    observation = {"every_index": {"autocorrelation": 0.9}}
    job = Job.prepare(Study.open(study(replace(STOCK, indices=indices), observation=observation)))
    simulation = next(job.histories("base", np.arange(400)))
    cpue = simulation.surveys["cpue"].noise[YEARS, 0]
    at_age = np.log(simulation.surveys["survey"].errors_at_age[YEARS, 1:4])

    kept = 0.9 ** (missed + 1)
    left = np.sqrt(1 - kept**2)
    residuals = np.column_stack([ERRORS, LUCK[2, :, :3] * [0.5, 0.2, 0.2]])[:seen]
    sd = residuals.std(axis=0, ddof=1)
    errors = np.vstack([cpue, at_age / sd[1:, None]])
    last = (residuals[-1] - residuals.mean(axis=0)) / sd
    assert_allclose(errors.mean(axis=1), kept * last, atol=3.5 * left / 20)
    assert_allclose(errors.std(axis=1), left, rtol=3.5 / np.sqrt(800))


@pytest.mark.parametrize(("breakpoint", "is_at_edge"), [(0.5, True), (0.02, False)])
def test_a_study_says_when_fmsy_is_the_edge_of_collapse(breakpoint, is_at_edge):
    model = {"model": "age_structured", "max_age": 15, "B0": 1000, "M": 0.2, "maturity_age": 3}
    model |= {"linf": 1, "growth_rate": 0.2, "history": {"catch": {"2000": 1, "2005": 1}}}
    model |= {"recruitment": "hockey_stick", "breakpoint": breakpoint}
    table = {"years": 2, "operating_model": model, "procedures": {"p": CONSTANT}}
    assert np.isclose(records(table)["bmsy"][0, -1], 1000 * breakpoint, rtol=1e-3) == is_at_edge
    assert ("edge of collapse in 2 of the first 2" in warnings(table)) == is_at_edge


@pytest.mark.parametrize(("sigma", "warns"), [(0.4, False), (0.9, True)])
def test_a_study_says_when_resampled_residuals_vary_less_than_sigma(study, sigma, warns):
    stock = replace(STOCK, recruitment=replace(STOCK.recruitment, sigma=sigma))
    assert ("varies that much less" in warnings(study(stock, {"residuals": "resampled"}))) == warns


def test_the_sd_of_resampled_residuals_cannot_be_driven(study):
    driver = {"type": "step", "affects": ["process_sd"], "value": 2}
    with pytest.raises(InputError, match="process_sd"):
        Study.open(study(keys={"residuals": "resampled"}, environment={"noisier": driver}))


def test_a_driver_of_recruitment_shows_after_a_year_and_the_first_age(study):
    driver = {"type": "step", "affects": ["productivity"], "value": 0.5}
    usual, driven = (records(study(environment=each)) for each in ({}, {"poor": driver}))
    assert_allclose((driven["recruitment"] / usual["recruitment"])[0, YEARS:][:3], [1, 1, 0.5])


def test_indices_whose_residuals_are_correlated_are_simulated_so(study):
    """Two indices share half of their error's variance, and a third has its own."""
    truth = CPUE / np.exp(ERRORS)
    errors = 0.2 * np.array(
        [LUCK[3, :, 0] + LUCK[3, :, 1], LUCK[3, :, 0] + LUCK[3, :, 2], LUCK[3, :, 3]]
    )
    selectivity = STOCK.indices["cpue"].selectivity
    indices = {
        f"i{k}": AssessedIndex(truth * np.exp(e), 0.5, selectivity) for k, e in enumerate(errors)
    }

    def simulated(**observation):
        table = study(replace(STOCK, indices=indices), observation=observation, years=10)
        surveys = history(table, 600).surveys
        return np.corrcoef([surveys[name].noise[-1, 0] for name in indices])

    assert_allclose(simulated(), np.corrcoef(errors), atol=3.5 / 600**0.5)
    assert_allclose(simulated(index_correlation=0), np.eye(3), atol=3.5 / 600**0.5)


def test_autocorrelation_is_not_taken_from_two_pairs(study):
    values = np.full(YEARS, np.nan)
    seen = [3, 4, 11, 12, 17, 22, 29]
    values[seen] = (CPUE / np.exp(ERRORS))[seen] * np.exp([0.4, 0.4, -0.4, -0.4, 0, 0, 0])
    table = study(replace(STOCK, indices={"cpue": replace(STOCK.indices["cpue"], values=values)}))
    assert not history(table).surveys["cpue"].values["autocorrelation"].any()
    assert "too few successive values of cpue" in warnings(table)


def test_a_suite_multiplies_the_error_that_each_draw_has(study):
    suite = {"scenarios": {"noisy": {"observation": {"every_index": {"sd": {"times": 2}}}}}}
    suite["scenarios"]["kind"] = {"observation": {"every_index": {"sd": 0.01}}}
    suite["standards"] = {"safe": {"measure": "risk1", "at_most": 0.2}}
    trials = with_suite(study(), suite)
    surveys = next(Job.prepare(trials).histories("noisy", np.arange(2))).surveys
    assert_allclose(surveys["cpue"].values["sd"][-1], 2 * ERRORS.std(ddof=1))
    milder = {notice.split("'")[1] for notice in trials.notices if "milder" in notice}
    assert milder == {"kind"}


def test_a_fitted_parameter_is_changed_with_a_warning_or_refitted():
    fit = str(EXAMPLES / "albacore/fit.toml")
    usual, changed = conditioned(fit), conditioned(fit, {"r": 0.2})
    refitted = conditioned({"fit": fit, "priors": {"r": 0.2}})
    assert "condition_on.priors" in warnings(changed)
    assert "condition_on.priors" in warnings(conditioned(fit, {"r": {"1990": 0.2, "1992": 0.1}}))
    assert "condition_on.priors" not in warnings(refitted)
    usual, changed, refitted = (records(table, 40) for table in (usual, changed, refitted))
    assert_allclose(changed["biomass"][:, :-4], usual["biomass"][:, :-4])
    assert_allclose(refitted["fmsy"], 0.1)
    assert np.median(refitted["capacity"]) > 1.1 * np.median(usual["capacity"])


TWICE, FITTED = {"sd": {"times": 2}}, ERRORS.std(ddof=1)


@pytest.mark.parametrize("as_suite", [False, True])
@pytest.mark.parametrize(
    ("own", "trial", "sd"),
    [
        ({"every_index": {"sd": 0.5}}, {"indices": {"cpue": TWICE}}, 1.0),
        ({"indices": {"cpue": {"sd": 0.8}}}, {"every_index": TWICE}, 1.6),
        ({"indices": {"cpue": {"sd": 0.5}}}, {"indices": {"cpue": TWICE}}, 1.0),
        ({"every_index": {"sd": 0.5}}, {"every_index": TWICE}, 1.0),
        ({"every_index": TWICE}, {"indices": {"cpue": TWICE}}, 4 * FITTED),
        ({"indices": {"cpue": TWICE}}, {"every_index": TWICE}, 4 * FITTED),
    ],
)
def test_a_change_acts_on_the_value_wherever_that_is_written(study, own, trial, sd, as_suite):
    scenarios = {"scenarios": {"base": {}, "trial": {"observation": trial}}}
    table = study(observation=own)
    job = Job.prepare(with_suite(table, scenarios) if as_suite else Study.open(table | scenarios))
    usual, tried = (next(job.histories(name, np.arange(1))).surveys for name in ("base", "trial"))
    assert_allclose(tried["cpue"].values["sd"][-1], sd)
    factor = 2 if "every_index" in trial else 1
    assert_allclose(tried["survey"].values["sd"], factor * usual["survey"].values["sd"])


@pytest.mark.parametrize("age_correlation", [0, 0.5])
def test_an_index_at_age_is_correlated_with_others_through_its_mean(study, age_correlation):
    keys = {"age_correlation": age_correlation}
    observation = {"index_correlation": 0.9, "indices": {"survey": keys}}
    simulation = history(study(observation=observation, years=12), 600)
    at_age = np.log(simulation.surveys["survey"].errors_at_age[-1, 1:4])
    at_age /= (LUCK[2, :, :3] * [0.5, 0.2, 0.2]).std(axis=0, ddof=1)[:, None]
    expected = np.where(np.eye(3), 1, age_correlation)
    assert_allclose(np.cov(at_age), expected, atol=3.5 * (2 / 600) ** 0.5)
    between = np.corrcoef(at_age.mean(axis=0), simulation.surveys["cpue"].noise[-1, 0])[0, 1]
    rho = [simulation.surveys[n].values["autocorrelation"][-1, 0] for n in ("cpue", "survey")]
    most = np.sqrt(np.prod(1 - np.square(rho))) / (1 - np.prod(rho))  # that two such series allow
    assert between == pytest.approx(min(0.9, most), abs=3.5 * (1 - 0.8**2) / 600**0.5)


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"residuals": "resampled", "process_sd": 0}, "still varies"),
        ({"survival_sd": 0.3}, "raises its mean unfished biomass"),
    ],
)
def test_noise_that_does_more_than_its_key_suggests_is_told(study, keys, told):
    assert told in warnings(study(keys=keys))
    assert told not in warnings(study(keys={"survival_sd": 0.1, "residuals": "resampled"}))
