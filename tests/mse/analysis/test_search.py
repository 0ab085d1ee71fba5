"""A search varies the key that it was given, and claims no more than it found."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
import orchestration
from mse.analysis.tuning.search import Stressor, Tuner, Tuning
from mse.study.study import Study
from tests.helpers import RAMP, SCHAEFER, run, study
from tests.mse.generated_settings import studies
from validation.families import lognormal

pytestmark = pytest.mark.slow

SAFE = {"safe": {"measure": "final_depletion", "at_least": 0.1}}
STEADY = {"process_sd": 0, "history": {"replace": True, "catch": {2001: 0, 2015: 0}}}


def stressed(table, factor, value=0.123):
    stressor = Stressor(Study.open(table | {"standards": SAFE}), factor, (0.01, 0.5), None)
    return stressor.variant(value, None).scenarios["base"]


@settings(max_examples=15)
@given(studies())
def test_a_stressed_key_is_in_force_everywhere_or_is_refused(table):
    stocks = stressed(table, "operating_model.process_sd").stocks.values()
    assert {p.process_sd for each in stocks for p in each.populations.values()} == {0.123}
    indices = stressed(table, "observation.every_index.creep").observation.indices
    assert {index.creep for index in indices.values()} == {0.123}
    one = "observation.indices.acoustic.creep"
    if "creep" in table["observation"]["every_index"]:
        with pytest.raises(mse.InputError, match=r"overridden by observation\.every_index\.creep"):
            stressed(table, one)
    else:
        assert stressed(table, one).observation.indices["acoustic"].creep == 0.123


def test_stress_reaches_a_stock_with_its_own_value():
    """A catch of 60 can be kept up only if r K / 4 is at least that."""
    model = STEADY | {"stocks": {"cod": {"r": 0.4}}}
    table = study(years=300, replicates=1, operating_model=model, standards=SAFE)
    found = orchestration.stress(
        table, factor="operating_model.r", between=(0.4, 0.1), engine="local"
    )
    assert found.fails_at[0] == pytest.approx(0.24, abs=0.003)
    assert "was also set in place of operating_model.stocks.cod.r" in found.attrs["warnings"][-1]


def test_stress_changes_one_part_of_a_distribution_or_a_path():
    table = study(operating_model={"stocks": {"cod": {"r": lognormal(0.4, 0.2)}}})
    del table["operating_model"]["r"]
    r = stressed(table, "operating_model.r.median").stocks["cod"].populations[""].r
    assert (r.median, r.sd) == (0.123, 0.2)
    scenario = stressed(table, "operating_model.history.harvest_rate.2010")
    assert scenario.stocks["cod"].spec.history.harvest_rate.values == (0.05, 0.123, 0.15)


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        ("observation.indices.cpeu.sd", "Did you mean 'cpue'"),
        ("operating_model.stocks.cod.r", "there is no stock 'cod'"),
        ("implementation.fleets.trawl.share", "there is no fleet 'trawl'"),
        ("operating_model.r.median", "has no key 'median'"),
        ("operating_model.survival.2020", "not a path over years"),
        ("operating_model.stocks", "should be a table"),
        ("weight", "there is no table of a scenario called 'weight'"),
    ],
)
def test_a_factor_that_would_not_do_what_it_says_is_refused(factor, message):
    with pytest.raises(mse.InputError, match=message):
        stressed(study(), factor)


def test_a_search_that_moves_nothing_says_so():
    table = study(years=3, replicates=2, standards=SAFE)
    options = {"between": (100, 200), "engine": "local"}
    found = orchestration.stress(table, factor="observation.every_index.q", **options)
    assert found.attrs["warnings"][-1].endswith("had no effect at any value tried on: p.")
    tuned = orchestration.tune(
        table, parameter="max_quota", statistic="mean_catch", target=50, **options
    )
    assert tuned.warnings == ["max_quota had no effect on mean_catch at any value tried."]


def test_tuning_reaches_every_hypothesis():
    hypotheses = {"hypotheses": {"a": {"priors": {"r": lognormal(0.2, 0.1)}}, "b": {}}}
    loaded = Study.open(study({"p": RAMP | {"assessment": SCHAEFER | hypotheses}}))
    tuner = Tuner(loaded, "p", "assessment.priors.r.median", (0.1, 0.5), "risk1", 0.1, None, None)
    specs = tuner.variant(0.123).procedures["p"].assessment.assessment.hypotheses
    assert [(s.priors["r"].median, s.priors["r"].sd) for s in specs.values()] == [
        (0.123, 0.1),
        (0.123, 0.4),
    ]


def test_a_statistic_that_jumps_past_its_target_does_not_meet_it():
    """The stock collapses under any catch much above MSY = r K / 4."""
    found = orchestration.tune(
        study(years=100, replicates=2, operating_model=STEADY),
        parameter="catch",
        between=(50, 150),
        statistic="risk2",
        target=0.05,
        engine="local",
    )
    assert (found.reached, found.holds, found.achieved) == (False, False, 0)
    assert 100 < found.value < 102
    assert "jumps from 0 to 1" in found.warnings[-1]


@given(st.floats(0, 1), st.floats(0, 1), st.floats(0, 0.05))
def test_a_miss_never_widens_its_own_allowance(achieved, confirmed, error):
    found = Tuning("x", 1, 0.5, True, achieved, error, confirmed, error, [(0, 0), (2, 1)])
    assert found.holds == (abs(confirmed - 0.5) <= 3 * np.hypot(error, error) + 5e-4)


@pytest.mark.parametrize(
    ("statistic", "error", "enough"),
    [("risk2", 0.01, 196), ("mean_catch", 1.0, 118), ("tail", 100.0, 200)],
)
def test_an_error_of_zero_from_few_replicates_is_not_precision(tmp_path, statistic, error, enough):
    """No replicate falls below the limit, and each takes its whole quota of 60."""
    tail = {"tail": {"measure": "mean_catch", "quantile": 0.05}}
    table = study(years=2, replicates=10, statistics=tail)
    few = run(table, tmp_path, precision={statistic: error}, max_replicates=enough - 1)
    assert few.table.set_index("statistic").error[statistic] == pytest.approx(0, abs=1e-12)
    assert few.warnings == [
        f"The precision asked for was not reached with {enough - 1} replicates."
    ]
    assert run(table, tmp_path, precision={statistic: error}).warnings == []
