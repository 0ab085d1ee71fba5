"""A quota keeps its floor and cap, rests on current data, and is its own replicate's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from assessment.inference.diagnostics import FitStatus
from mse.procedures.caps import cut_to
from mse.simulation.job import Job
from mse.simulation.preparation import prepared
from mse.study.study import Study
from operating_models.common.spec import merge
from tests.helpers import CONSTANT, RAMP, SCHAEFER, START, records, study
from tests.mse.managed_studies import CODE, YEARS, studies
from validation.comparison import simulate

pytestmark = pytest.mark.slow

SLOPE, TARGET = ({"rule": {"type": name}} for name in ("index_slope", "index_target"))
CLOSED = {"history": {"harvest_rate": {2001: 0.2, 2014: 0.3, 2015: 0.0}}}
TWO_AREAS = {"areas": {"north": 2, "south": 1}}
BY_AREA = {"indices": {"replace": True}}
BY_AREA["indices"] |= {a: {"areas": [a], "sd": 0.1, "reported_se": 0.1} for a in TWO_AREAS["areas"]}


def warnings(procedure, **changes):
    return prepared(Study.open(study({"p": procedure}, **changes))).warnings


@settings(max_examples=30)
@given(studies())
def test_every_quota_that_was_not_agreed_is_within_the_floor_and_cap(table):
    table = merge(table, {"implementation": {"sd": 0, "overrun": 1}})
    procedure, found = table["procedures"]["p"], simulate(table, 2)["p"]
    years = Study.open(table).timeline.years[:-1][-YEARS:]
    decided = [str(year) not in table["implementation"].get("agreed", {}) for year in years]
    quotas = {name: quota[:, -YEARS:][:, decided] for name, quota in found["quota"].items()}
    floor = procedure.get("min_quota", 0)
    for name, quota in quotas.items():
        assert (quota >= floor).all()
        assert (quota <= procedure.get("max_quota", np.inf)).all()
        caught = found["unit_catch"][name][:, -YEARS:][:, decided]
        plenty = found["unit_biomass"][name][:, -YEARS:][:, decided] > 20 * quota
        if name not in procedure.get("caps", {}):  # what is recorded is what was fished
            np.testing.assert_allclose(caught[plenty], quota[plenty], rtol=1e-6)
    if "both" in quotas:
        most = np.maximum(quotas["both"], 2 * floor)
        assert (quotas["north"] + quotas["south"] <= most * (1 + 1e-12)).all()


@pytest.mark.parametrize(("fallback", "expected"), [(0, 10), (500, 30), ("last_quota", 30)])
def test_the_fallback_keeps_the_floor_and_cap(fallback, expected):
    procedure = SLOPE | {"fallback": fallback, "min_quota": 10, "max_quota": 30}
    unseen = {"every_index": {"first_year": 2050}}
    assert (records(procedure, observation=unseen)["quota"]["all"][:, START:] == expected).all()
    said = any("its floor or cap makes" in text for text in warnings(procedure))
    assert said == (fallback != "last_quota")


@pytest.mark.parametrize("units", [{"all": {}}, {"all": {"cascade": True}}])
def test_phase_out_stops_at_the_floor(units):
    found = records(
        {"rule": {"type": "cla"}, "min_quota": 2, "units": units},
        years=14,
        operating_model=TWO_AREAS,
        observation=BY_AREA | {"every_index": {"last_year": 2014}},
    )
    np.testing.assert_allclose(found["catch"]["stock"][:, -3:], 2)


def test_a_schedule_is_followed_by_its_rules_phase_out():
    rule = {"type": "fish_down", "catches": [5], "then": {"type": "cla"}}
    quota = records(
        {"rule": rule, "assessment": {"model": "cla"}},
        1,
        operating_model={"history": {"harvest_rate": {2001: 0.01, 2010: 0.01, 2015: 0.01}}},
        observation={"every_index": {"q": 1, "reported_se": 0.1, "last_year": 2005}},
    )["quota"]["all"][0, START:]
    assert quota[0] == 5
    assert quota[1] > 0
    assert not quota[2:].any()


@given(st.lists(st.floats(1, 100), min_size=1, max_size=5), st.floats(0, 1), st.floats(0.01, 400))
def test_a_cap_cuts_by_one_factor_and_spares_the_floor(asked, share, ceiling):
    floor = share * min(asked)

    def at(factor):
        return np.maximum(factor * np.array(asked), floor)

    factor = 1 if sum(asked) <= ceiling else 0
    if at(0).sum() < ceiling < at(1).sum():
        factor = brentq(lambda factor: at(factor).sum() - ceiling, 0, 1)
    quotas = dict(enumerate(np.array(asked)[:, None]))
    found = cut_to(np.array([ceiling]), quotas, dict.fromkeys(quotas, np.array([floor])))
    np.testing.assert_allclose(np.concatenate(list(found.values())), at(factor), atol=1e-8)


@settings(max_examples=10)
@given(studies(kinds=("slope", "target", "schedule")), st.integers(2003, 2008))
def test_an_index_that_stopped_long_ago_changes_no_quota(table, last_year):
    if "condition_on" in table["operating_model"]:
        last_year = 1970
    old = {"sd": 0.1, "reported_se": 0.1, "last_year": last_year}
    table["observation"]["indices"] = {
        name: {key: value for key, value in index.items() if key != "last_year"}
        for name, index in table["observation"]["indices"].items()
    }
    with_old = merge(table, {"observation": {"indices": {"old": old}}})
    np.testing.assert_equal(*(simulate(each, 2)["p"]["quota"] for each in (table, with_old)))


@pytest.mark.parametrize(
    "schedule", [{"interval": 5}, {"lag": 6}, {"interval": 1, "max_interval": 6}]
)
def test_a_rare_or_late_index_is_current_and_its_trend_is_followed(schedule):
    found = records(SLOPE | {"lag": 1}, 1, observation={"every_index": schedule})
    index, quota = found["abundance_index"]["cpue"][0], found["quota"]["all"][0]
    for t in range(START + 1, START + 10):
        seen = np.flatnonzero(~np.isnan(index[: t - schedule.get("lag", 1)]))[-5:]
        trend = np.polyfit(seen, np.log(index[seen]), 1)[0]
        assert np.log(quota[t] / quota[t - 1]) == pytest.approx(trend)


@pytest.mark.parametrize("procedure", [SLOPE, TARGET, {"rule": {"type": "pbr"}}])
def test_a_rule_fails_once_its_only_index_has_missed_two_samples(procedure):
    stops = {"every_index": {"last_year": 2017, "reported_se": 0.1}}
    found = records(procedure | {"fallback": 7}, observation=stops)
    assert (found["fit_status"]["all"][:, START : START + 4] == FitStatus.GOOD).all()
    assert (found["fit_status"]["all"][:, START + 4 :] == FitStatus.FAILED).all()
    assert (found["quota"]["all"][:, START + 4 :] == 7).all()
    (warning,) = warnings(procedure, observation=stops)
    assert "leaves out index 'cpue', which stops in 2017" in warning


@pytest.mark.parametrize(
    ("procedure", "changes"),
    [
        (SLOPE, {"operating_model": CLOSED}),
        ({"rule": {"type": "index_target", "reference": 1}}, {"operating_model": CLOSED}),
        (SLOPE, {"implementation": {"agreed": {2016: 0}}}),
        ({"rule": {"type": "fish_down", "catches": [50, 0], "then": SLOPE["rule"]}}, {}),
    ],
)
def test_a_rule_that_cannot_leave_zero_fails_unless_it_is_given_an_opening(procedure, changes):
    assert (records(procedure, **changes)["fit_status"]["all"][:, -1] == FitStatus.FAILED).all()
    (warning,) = warnings(procedure, **changes)
    assert "never fishes" in warning
    for opening in ({"min_quota": 5}, {"fallback": 5}):
        assert (records(procedure | opening, **changes)["quota"]["all"][:, -1] > 0).all()
        assert "never fishes" not in str(warnings(procedure | opening, **changes))


def test_a_users_class_remembers_each_replicate_through_failed_fits():
    procedure = {"rule": {"type": f"{CODE}:Smooth"}, "assessment": {"model": f"{CODE}:last_survey"}}
    found = records(procedure, 12)
    failed = found["fit_status"]["all"][:, START:] == FitStatus.FAILED
    assert (failed.any(axis=0) & ~failed.all(axis=0)).any()
    for index, quotas in zip(found["abundance_index"]["cpue"], found["quota"]["all"], strict=True):
        mean = None
        for survey, quota in zip(index[START - 1 : -1], quotas[START:], strict=True):
            if survey >= 3.5:
                mean = survey if mean is None else (mean + survey) / 2
                assert quota == pytest.approx(10 * mean)


def test_a_users_class_is_called_once_a_decision_however_large_the_batch():
    procedure = {"rule": {"type": f"{CODE}:Steps"}, "assessment": SCHAEFER | {"particles": 256}}
    assert (records(procedure, 51, years=2)["quota"]["all"][:, START:] == [40, 45]).all()


@settings(max_examples=6)
@given(studies(kinds=("memory",)))
def test_a_users_classes_give_a_replicate_the_same_quotas_in_any_batch(table):
    job = Job.prepare(Study.open(table))
    batch, alone = (
        dict(job.simulate("base", rows, ["p"])) for rows in (np.arange(5), np.array([4]))
    )
    for unit, quota in alone["p"]["quota"].items():
        np.testing.assert_array_equal(batch["p"]["quota"][unit][4], quota[0])


def test_a_first_fit_to_summed_surveys_is_not_shared_with_one_to_the_parts():
    def estimates(procedures):
        table = study(procedures, years=1, operating_model=TWO_AREAS, observation=BY_AREA)
        return simulate(table, 1)["ramp"]["estimate"]["all"]

    summed = RAMP | {"rule": {"type": "pbr"}}
    np.testing.assert_array_equal(estimates({"a": summed, "ramp": RAMP}), estimates({"ramp": RAMP}))


def test_an_agreed_quota_past_the_cap_and_an_index_with_no_reference_are_pointed_out():
    (warning,) = warnings(CONSTANT | {"max_quota": 50}, implementation={"agreed": {2016: 70}})
    assert "overruled in 2016" in warning
    (warning,) = warnings(TARGET, observation={"indices": {"new": {"sd": 0.1, "first_year": 2018}}})
    assert "cannot use index 'new'" in warning
