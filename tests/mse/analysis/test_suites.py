"""A trial is the study made harsher, and is judged as the study is."""

import numpy as np
import pytest
from hypothesis import given, settings

import mse
import orchestration
from mse.analysis.trials.suites import with_suite
from mse.files.documents import nested
from mse.study.study import Study
from operating_models.common.streams import RandomStreams
from operating_models.simulation import Simulation
from tests.helpers import dataset, study
from tests.mse.generated_settings import studies


@settings(max_examples=15)
@given(studies())
def test_no_fish_trial_is_milder_than_its_study(table):
    own, suite = Study.open(table), with_suite(table, "fish")
    streams, managed = RandomStreams(1, np.arange(2), own.timeline), own.timeline.history_length
    assert not any("milder" in notice for notice in suite.notices)

    def simulation(name):
        return Simulation(suite.scenarios[name].operating_model(), streams)

    def seen(name):
        return suite.scenarios[name].observation

    usual = own.scenarios["base"].observation
    assert seen("base") == usual
    assert seen("longer_lag").catch.lag == usual.catch.lag + 1
    for name, index in usual.indices.items():
        assert seen("longer_lag").indices[name].lag == index.lag + 2
        sparse = seen("sparse_surveys").indices[name]
        assert sparse.interval == 3 * index.interval
        assert (sparse.max_interval or 0) == 3 * (index.max_interval or 0)
    if own.fits:
        return

    base, creeping, biased = map(simulation, ("base", "creeping_index", "biased_index"))
    for name, survey in base.surveys.items():
        more = creeping.surveys[name].bias / survey.bias
        np.testing.assert_allclose(more[managed:-1, 0], np.exp(0.02 * np.arange(1, 7)))
        np.testing.assert_allclose(more[:managed], 1)
        np.testing.assert_allclose((biased.surveys[name].bias / survey.bias)[managed:], 1.3)
    overrun = (
        simulation("under_reporting").realisation.fleets.values["overrun"]
        / base.realisation.fleets.values["overrun"]
    )
    np.testing.assert_allclose(overrun[managed:], 1.25)
    for name, stock in simulation("regime_shift").realisation.stocks.items():
        key = stock.population.roles["productivity"]
        np.testing.assert_allclose(
            stock.values[key][-1] / base.realisation.stocks[name].values[key][-1], 0.7
        )


def trials(table, out, suite, **options):
    return orchestration.trials(table, out, suite=suite, engine="local", **options).performance


def test_trials_keep_the_studys_baseline_and_the_suites_standard_keeps_its_own(tmp_path):
    table = study(scenarios={"own": {"relative_to": "bmsy"}})
    values = trials(table, tmp_path, "fish").table.set_index(["scenario", "statistic"]).value
    stored = dataset(tmp_path).sel(scenario="regime_shift").squeeze()
    final = stored.final_biomass.values
    assert values["regime_shift", "final_depletion"] == pytest.approx(np.median(final) / 500)
    lowest = min(final.min(), stored.biomass.sel(year=slice(2016, None)).values.min())
    assert values["regime_shift", "avoids_collapse"] == pytest.approx(lowest / 1000)


def test_a_suite_with_its_own_model_keeps_the_studys_limit(tmp_path):
    own = study(limit=0.54, years=30, seed=7, implementation={"overrun": 1.1})
    suite = {key: value for key, value in study().items() if key != "procedures"}
    found = trials(own, tmp_path, suite)
    depletion = dataset(tmp_path).depletion.sel(year=slice(2016, None))
    risk = found.table.set_index("statistic").value["risk1"]
    assert 0 < risk == pytest.approx(float((depletion < 0.54).mean()))
    assert [text.split()[1] for text in found.warnings] == ["years", "implementation"]
    assert with_suite(own, "iwc").spec.limit == 0.54


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("observation.every_index.interval", 3, "interval of index 'cpue' is 3, against 5"),
        ("operating_model.r", 0.5, "r of stock 'stock' is 0.5, against 0.4"),
        ("observation.every_index.interval", 5, "are the same"),
    ],
)
def test_a_users_trial_that_is_no_harsher_is_named(key, value, message):
    table = study(observation={"indices": {"cpue": {"interval": 5}}})
    (notice,) = with_suite(table, {"scenarios": {"base": {}, "t": nested(key, value)}}).notices
    assert message in notice


def test_a_suites_own_keys_are_used_or_named_or_refused():
    suite = {"limit": 0.3, "years": 50, "statistics": {"s": {"measure": "ends_above"}}}
    laid = with_suite(study(), suite)
    assert (laid.spec.limit, laid.spec.years, "s" in laid.statistics) == (0.3, 10, True)
    assert laid.notices == ["<dictionary>: years has no effect, because the study has its own."]
    with pytest.raises(mse.InputError, match="Did you mean 'scenarios'"):
        with_suite(study(), {"scenario": {}})
    with pytest.raises(mse.InputError, match="Did you mean 'limit'"):
        with_suite(study(limt=0.5), "iwc")
    with pytest.raises(mse.InputError, match=r"every_index\.lagg: the study has no plain number"):
        with_suite(study(), nested("scenarios.t.observation.every_index.lagg.plus", 1))
