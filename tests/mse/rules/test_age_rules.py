"""Rules whose targets are a mean F or an SPR, and the forecast that they are given."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import mse
from mse.simulation.preparation import prepared
from mse.study.study import Study
from tests.helpers import SCHAEFER, START, records, run, study
from tests.mse import aged_studies as aged
from tests.mse.aged_studies import PERFECT, advice, aged_study, outcome
from tests.mse.rules.test_rules import quota
from validation.families import lognormal

LINE = {"selectivity_age": 4, "selectivity_spread": 1}
STOCKS = {
    "plain": {},
    "two sexes": {"sexes": 2},
    "pope": {"fishing": "pope"},
    "seasons": {"seasons": 2, "spawning_time": 0.6},
    "recruits caught": {"first_age": 0, "max_age": 5, "spawning_time": 0.5},
    "fleets in proportion": {"fleets": {"line": LINE}},
    "fleets with shares": {"fleets": {"trawl": {"share": 1}, "line": LINE | {"share": 2}}},
    "discards": {"fleets": {"trawl": {"retention_age": 2.5, "discard_mortality": 0.5}}},
}
NOISY = {"process_sd": 0.5}


@pytest.mark.parametrize("stock", STOCKS.values(), ids=STOCKS)
def test_perfect_advice_gives_the_f_of_the_rule_at_the_spawning_biomass(stock):
    found = outcome(
        {"rule": advice(0.4, 380), "assessment": PERFECT}, stock | NOISY | {"steepness": 0.8}, 3
    )
    biomass = found["biomass"][:, START:]
    assert biomass.min() < 380
    expected = 0.4 * np.minimum(biomass / 380, 1)
    assert found["mean_f"][:, START:] == pytest.approx(expected, rel=1e-5)


@settings(max_examples=10, deadline=None)
@given(f=st.floats(0, 1), bias=st.floats(0.5, 1.5), trigger=st.floats(1, 900))
def test_the_forecast_is_that_of_the_equations_written_out(f, bias, trigger):
    shortcut = {"model": "shortcut", "sd": 0, "bias": bias, "forecast": True}
    procedure = {"rule": advice(f, trigger), "assessment": shortcut, "lag": 1}
    found = outcome(procedure, NOISY, 1, years=2)
    numbers, agreed = bias * aged.true_numbers(found, 0, START), found["quota"][0, START]
    intermediate = brentq(lambda f: aged.baranov(numbers, f) - agreed, -1e-9, 5, xtol=1e-13)
    numbers = aged.next_year(numbers, intermediate, aged.R0)
    assert found["estimate"][0, -1, 1] == pytest.approx(aged.spawners(numbers))
    expected = aged.baranov(numbers, f * min(1, aged.spawners(numbers) / trigger))
    assert found["quota"][0, -1] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("lag", [1, 3])
def test_a_forecast_makes_up_for_the_lag_of_a_stock_without_noise(lag):
    def quotas(**keys):
        told = PERFECT | {"forecast": keys.pop("forecast", False)}
        procedure = {"rule": {"type": "fmsy"}, "assessment": told, **keys}
        return records(procedure, 1, operating_model={"process_sd": 0})["quota"]["all"][0, START:]

    assert quotas(lag=lag, forecast=True) == pytest.approx(quotas())
    assert quotas(lag=lag) != pytest.approx(quotas(), rel=0.001)


def test_fishing_before_spawning_does_not_bias_a_forecast():
    procedure = {"rule": advice(0.5), "assessment": PERFECT | {"forecast": True}, "lag": 1}
    found = outcome(procedure, {"spawning_time": 0.6, "survival": 0.95}, 1, years=4)
    assert found["estimate"][0, START + 1 :, 1] == pytest.approx(found["biomass"][0, START + 1 :])


def test_a_shortcut_cannot_see_fish_that_have_yet_to_recruit():
    shortcut = {"model": "shortcut", "sd": 0, "forecast": True}
    stock = NOISY | {"first_age": 2, "max_age": 7, "maturity_at_age": [1.0] * 6}

    def error(assessment):
        found = outcome({"rule": advice(), "assessment": assessment, "lag": 1}, stock)
        missed = (found["biomass"] - found["estimate"][..., 1])[:, START + 1 :]
        return missed / aged.WEIGHT[0], found["recruitment"][:, START + 1 :]

    missed, recruits = error(shortcut)
    assumed = recruits - missed
    assert recruits.std() > 0.2 * recruits.mean()
    assert assumed == pytest.approx(assumed[0, 0])
    assert error(PERFECT | {"forecast": True})[0] == pytest.approx(0, abs=1e-6)


def test_below_blim_the_catch_regains_it_or_is_zero():
    def first_years(limit):
        procedure = {"rule": advice(1.0, limit, limit=limit), "assessment": PERFECT}
        found = outcome(procedure, replicates=1, years=2)
        return found["quota"][0, START], found["biomass"][0, START:]

    now = first_years(1)[1][0]
    catch, biomass = first_years(1.1 * now)
    assert catch > 0
    assert biomass[1] == pytest.approx(1.1 * now, rel=1e-5)
    assert first_years(2 * now)[0] == 0


@pytest.mark.parametrize("stock", STOCKS.values(), ids=STOCKS)
def test_with_constant_recruitment_the_stock_settles_at_its_spr(stock):
    rule = {"type": "ramp", "spr": 0.35, "limit": 0, "trigger": 0}
    found = outcome({"rule": rule, "assessment": PERFECT}, stock, 1, years=35)
    assert found["depletion"][0, -1] == pytest.approx(0.35, rel=1e-4)


@pytest.mark.parametrize(("limit", "trigger"), [(0, 0), (0.1, 0.6), (0.7, 0.8)])
def test_the_us_rule_cuts_the_overfishing_limit_twice(limit, trigger):
    rule = {"type": "p_star", "spr": 0.45, "p_star": 0.45, "sigma": 0.5}
    procedure = {"rule": rule | {"limit": limit, "trigger": trigger}, "assessment": PERFECT}
    found = outcome(procedure, NOISY, 1, years=1)
    numbers = aged.true_numbers(found, 0, START)
    f = brentq(lambda f: aged.R0 * aged.spawners(aged.per_recruit(f)) - 450, 0, 3)
    expected, status = 0.93910 * aged.baranov(numbers, f), aged.spawners(numbers) / 1000
    assert 0.1 < status < 0.6
    if trigger:
        expected *= max(status - limit, 0) / status * trigger / (trigger - limit)
    assert found["quota"][0, START] == pytest.approx(expected, rel=1e-4)


def test_a_ramp_in_f_is_the_advice_rule():
    ramp = advice(0.6, 400) | {"type": "ramp", "limit": 0, "fraction": 0.5}
    one, other = (
        outcome({"rule": rule, "assessment": PERFECT}, NOISY)["quota"][:, START:]
        for rule in (ramp | {"relative_to": "absolute"}, advice(0.3, 400))
    )
    assert one == pytest.approx(other)


@pytest.mark.parametrize(
    ("biomass", "share"), [(100, 0.1), (200, 0.1), (350, 0.45), (500, 0.8), (900, 0.8)]
)
def test_a_ramp_with_a_least_f(biomass, share):
    rule = {"type": "ramp", "relative_to": "bmsy", "limit": 0.4, "trigger": 1}
    rule |= {"fraction": 0.8, "min_fraction": 0.1}
    assert quota(rule, [biomass]) == pytest.approx(share * 0.2 * biomass)


@pytest.mark.parametrize(
    ("rule", "points"),
    [
        ({"type": "ramp"}, {"limit": 0.2, "trigger": 0.7}),
        ({"type": "escapement", "fraction": 0.5}, {"level": 0.3}),
        ({"type": "risk_limit"}, {"limit": 0.3}),
        ({"type": "fish_down", "catches": [150] * 9, "then": {"type": "fmsy"}}, {"until": 0.4}),
    ],
)
def test_reference_points_mean_the_same_on_every_scale(rule, points):
    def quotas(baseline, scale):
        own = {name: scale * point for name, point in points.items()} | {"relative_to": baseline}
        found = records({"rule": rule | own, "assessment": PERFECT}, 2, years=4)
        return found["quota"]["all"][:, START:]

    assert quotas("absolute", 1000) == pytest.approx(quotas("unfished", 1))
    assert quotas("bmsy", 2) == pytest.approx(quotas("unfished", 1), rel=1e-3)


def test_advice_from_a_fitted_age_model_is_the_replicates_own(tmp_path):
    biology = {"linf": 2, "growth_rate": 0.4, "maturity_age": 2, "M": 0.3, "steepness": 0.8}
    model = {"model": "age_structured", "max_age": 6}
    hypotheses = {"a": {}, "b": {"priors": {"steepness": 0.7}}}
    fit = model | {"priors": biology | {"B0": lognormal(1000, 0.1)}, "hypotheses": hypotheses}
    procedure = {"rule": advice(0.2, 300), "assessment": fit | {"particles": 256}, "lag": 1}
    procedure |= {"max_decrease": 0.05, "lapse_below_trigger": True, "borrowing": [-0.1, 0.1]}
    stock = model | biology | {"replace": True, "B0": 1000, "history": aged.STOCK["history"]}
    stock["mean_f_ages"] = [2, 4]
    run(study({"p": procedure}, operating_model=stock, years=4, replicates=2), tmp_path)
    replay = mse.replay(tmp_path)
    assert replay.matches
    assert mse.advise(tmp_path, replay.data["all"].iloc[:-1]).quota == replay.table.quota.iloc[-1]

    exact = fit | {"priors": biology | {"B0": lognormal(1000, 1e-4)}, "particles": 256}
    exact["hypotheses"] = {"a": {}, "b": {}}
    found = records({"rule": advice(0.2), "assessment": exact}, 2, operating_model=stock, years=2)
    assert found["mean_f"]["stock"][:, START:] == pytest.approx(0.2, rel=0.01)


SHORTCUT = {"model": "shortcut", "sd": 0.1}
RAMP = {"type": "ramp", "limit": 0, "trigger": 0.4}


@pytest.mark.parametrize(
    ("procedure", "cause"),
    [
        ({"assessment": SCHAEFER}, "the rule needs numbers at age"),
        ({"rule": advice() | {"ages": [0, 4]}}, "must be among those of 'stock', 1 to 6"),
        ({"rule": advice() | {"ages": [4, 2]}}, "the first age and the last"),
        ({"rule": advice(trigger=100, limit=200)}, "must not be below the limit"),
        ({"rule": RAMP | {"f": 0.2}}, "give both f and the ages"),
        ({"rule": RAMP | {"rate": 0.2, "spr": 0.4}}, "set the same thing"),
        ({"rule": RAMP | {"min_fraction": 2}}, "must not be above the fraction"),
        ({"rule": {"type": "ices", "relative_to": "absolute"}}, "trigger: this key is required"),
        ({"rule": RAMP | {"rate": 0.2}, "assessment": SHORTCUT | {"f_sd": 0.2}}, "f_sd: has no"),
        ({"assessment": SHORTCUT | {"age_sd": [0.1] * 7}}, "more values than"),
        ({"assessment": SHORTCUT | {"age_correlation": 0.5}}, "no effect without age_sd"),
        ({"lapse_below_trigger": True}, "needs max_increase"),
        ({"rule": {"type": "fmsy"}, "lapse_below_trigger": True}, "the rule has no trigger"),
        ({"borrowing": [0.1], "caps": {"cap": {}}}, "cannot be used with caps"),
    ],
)
def test_what_cannot_take_effect_is_refused(procedure, cause):
    with pytest.raises(mse.InputError, match=cause):
        Study.open(aged_study({"p": {"rule": advice(), "assessment": SHORTCUT} | procedure}))


def test_the_truth_at_age_must_be_that_of_one_stock_with_ages():
    procedures = {"p": {"rule": advice(), "assessment": SHORTCUT}}
    with pytest.raises(mse.InputError, match="stock 'stock' is not age_structured"):
        Study.open(study(procedures))
    two = {"stocks": {"a": {}, "b": {"B0": 300}}}
    with pytest.raises(mse.InputError, match="exactly one stock"):
        Study.open(aged_study(procedures, two))
    found = records(
        procedures["p"] | {"units": "stocks", "assessment": PERFECT},
        operating_model=aged.STOCK | two,
    )
    for name in "ab":
        assert found["mean_f"][name][:, START:] == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        ({"rule": advice(trigger=0.4)}, "takes its trigger of 0.4 as a biomass"),
        ({"rule": advice(trigger=400_000)}, "takes its trigger of 400000 as a biomass"),
        ({"lag": 1}, "give its assessment forecast = true"),
        ({"assessment": SHORTCUT | {"forecast": True}}, "no intermediate year"),
        ({}, None),
    ],
)
def test_what_is_probably_a_mistake_gets_a_warning(keys, doubt):
    procedure = {"rule": advice(trigger=400), "assessment": SHORTCUT} | keys
    warnings = prepared(Study.open(aged_study({"p": procedure}))).warnings
    assert [doubt in each for each in warnings] == ([True] if doubt else [])


def test_a_size_limit_is_not_known_to_the_rule():
    limit = {"min_length": 35, "release_mortality": 0.2}
    procedure = {"rule": advice(), "assessment": PERFECT, "size_limit": limit}
    table = aged_study({"p": procedure}, {"linf": 100, "growth_rate": 0.2})
    assert any("before its size limit" in each for each in prepared(Study.open(table)).warnings)
