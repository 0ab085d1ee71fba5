"""The future joins the past without a step."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
from assessment.models.indices import KNOWN_VARIANCE, IndexOptions, of_index, pack
from mse.simulation.job import Job
from mse.simulation.preparation import prepared
from mse.study.checks.histories import history_warnings
from mse.study.study import Study
from operating_models.observation.data import Index
from operating_models.populations.removals import Removals
from tests import simulations
from tests.helpers import CONSTANT, EXAMPLES, START, records, run, study, write
from validation.families import lognormal

pytestmark = pytest.mark.slow

ALBACORE = pd.read_csv(EXAMPLES / "albacore/albacore.csv")
#: The position of the first managed year, 1990.
NOW = len(ALBACORE)
SCHAEFER = {"model": "schaefer", "priors": {"K": lognormal(270, 0.4), "r": lognormal(0.3, 0.4)}}
NORMAL = {"every_index": {"errors": "normal"}}
BIOLOGY = {"M": 0.25, "steepness": 0.8, "linf": 100, "growth_rate": 0.3, "maturity_age": 3}
AGED = {
    "model": "age_structured",
    "max_age": 8,
    "sexes": 2,
    "fishing": "pulse",
    "priors": BIOLOGY | {"B0": lognormal(100, 0.5), "selectivity_age": 2, "disturbance": 0.5},
}
SAMPLES = {f"age_{age}": 1.0 * (age >= 2) for age in range(11)}
#: The columns added to the data, and the assessment.
FITS = {
    "plain": ({}, SCHAEFER),
    "bent": ({}, SCHAEFER | {"every_index": {"power": 0.8}}),
    "log_se": ({"cpue_se": 0.15}, SCHAEFER),
    "normal_cv": ({"cpue_cv": 0.15}, SCHAEFER | NORMAL),
    "normal_se": ({"cpue_se": 0.15 * ALBACORE.cpue}, SCHAEFER | NORMAL),
    "aged": (SAMPLES, AGED | {"age_weight": 0.01}),
    "mixed": (
        {},
        AGED | {"hypotheses": {"a": {}, "b": {"every_index": {"measure": "biomass"}}}},
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    for name, (columns, assessment) in FITS.items():
        ALBACORE.assign(**columns).to_csv(folder / f"{name}.csv", index=False)
        fit = {"data": {"file": f"{name}.csv"}, "assessment": assessment | {"particles": 2048}}
        write(folder / f"{name}.json", fit)
    return folder


def conditioned(folder, fit, procedure=CONSTANT, beside=None, **tables):
    model = {"condition_on": str(folder / f"{fit}.json")} | (beside or {})
    return {"years": 4, "operating_model": model, "procedures": {"p": procedure}} | tables


@cache
def posterior(folder, fit):
    return Job.prepare(Study.open(conditioned(folder, fit))).fits


def job(folder, fit, *arguments, **tables):
    return Job(Study.open(conditioned(folder, fit, *arguments, **tables)), posterior(folder, fit))


def simulated(*arguments, **tables):
    return dict(job(*arguments, **tables).simulate("base", np.arange(4), ["p"]))["p"]


def history(*arguments, **tables):
    (simulation,) = job(*arguments, **tables).histories("base", np.arange(4))
    return simulation


@settings(max_examples=14)
@given(
    fit=st.sampled_from(list(FITS)),
    rates=st.tuples(st.floats(0, 0.3), st.floats(0.01, 0.3)),
    areas=simulations.areas,
    driver=simulations.noise | simulations.changes,
    beside=st.sampled_from([{}, {"survival": 0.8}, {"process_sd": 0.3}, {"max_harvest_rate": 0.1}]),
    schedule=simulations.schedules,
    procedure=simulations.procedures,
)
def test_a_fitted_history_stays_whatever_is_set_beside_it(
    folder, fit, rates, areas, driver, beside, schedule, procedure
):
    alone = simulated(folder, fit, CONSTANT, {"stocks": {"a": {}, "b": {}}})
    stocks = {"a": {"dispersal": {"b": rates[0]}}, "b": {"dispersal": {"a": rates[1]}}}
    found = simulated(
        *(folder, fit, procedure, beside | {"stocks": stocks, "areas": areas}),
        environment={"d": driver | {"start": 1970}},
        observation={"every_index": schedule | {"bias": 2}, "catch": {"reported": 0.7}},
    )
    for name in "ab":
        np.testing.assert_allclose(
            found["biomass"][name][:, : NOW + 1], alone["biomass"][name][:, : NOW + 1], rtol=1e-9
        )
        assert (found["abundance_index"][f"{name}_cpue"][:, :NOW] == ALBACORE.cpue.values).all()
    np.testing.assert_allclose(found["reported_catch"]["all"][0, :NOW], 2 * ALBACORE.catch)


@settings(max_examples=12)
@given(
    population=simulations.populations,
    rate=st.floats(0.01, 0.2),
    areas=simulations.areas,
    driver=simulations.noise | simulations.changes,
    target=st.floats(0.3, 0.8),
)
def test_a_history_ends_on_its_target_and_then_fish_disperse(
    population, rate, areas, driver, target
):
    years = {"first_year": 2001, "last_year": 2015}
    stocks = {
        "a": {"history": years | {"catch": 100, "final_depletion": target}},
        "b": {"history": years | {"catch": 10}, "dispersal": {"a": rate}},
    }
    model = population | {"replace": True, "stocks": stocks, "areas": areas, "process_sd": 0.05}
    tables = {"years": 2, "environment": {"d": driver | {"start": 1995}}}
    found = records(operating_model=model, replicates=2, **tables)
    np.testing.assert_allclose(found["depletion"]["a"][:, START], target, rtol=1e-6)
    del stocks["b"]["dispersal"]
    closed = records(operating_model=model, replicates=2, **tables)["biomass"]["b"][:, START + 1]
    np.testing.assert_allclose(found["biomass"]["b"][:, START + 1], (1 - rate) * closed)


@settings(max_examples=18)
@given(
    fit=st.sampled_from(list(FITS)),
    index=st.fixed_dictionaries(
        {},
        optional={
            "power": st.floats(0.3, 1.5),
            "disturbance": st.floats(0, 1),
            "measure": st.sampled_from(["numbers", "biomass"]),
            "areas": st.just(["north"]),
        },
    ),
    schedule=simulations.schedules,
    procedure=simulations.procedures,
)
def test_a_real_index_carries_on_from_its_fitted_level(folder, fit, index, schedule, procedure):
    def first_value(**keys):
        found = simulated(
            *(folder, fit, procedure, {"areas": {"north": 1, "south": 3}}),
            observation={"indices": {"cpue": keys}},
        )
        return found["abundance_index"]["cpue"][:, NOW]

    np.testing.assert_allclose(first_value(**index, **schedule, bias=1.3), 1.3 * first_value())


def test_a_hyperstable_index_follows_the_root_of_later_changes(folder):
    found = simulated(folder, "plain", observation={"indices": {"cpue": {"power": 0.5, "sd": 0}}})
    past = history(folder, "plain").realisation.stocks["stock"].past
    biomass = found["biomass"]["stock"][:, NOW:]
    expected = past.indices["cpue"].values["q"][:, None] * np.sqrt(biomass[:, :1] * biomass)
    np.testing.assert_allclose(found["abundance_index"]["cpue"][:, NOW:], expected)


def test_a_power_that_changes_later_makes_no_step():
    driver = {"type": "step", "affects": ["power"], "value": 0.5, "after": 3}
    found = records(environment={"d": driver}, observation={"indices": {"cpue": {"sd": 0}}})
    biomass, index = found["biomass"]["stock"], found["abundance_index"]["cpue"]
    t = START + 3
    np.testing.assert_allclose(index[:, :t], 0.01 * biomass[:, :t])
    np.testing.assert_allclose(index[:, t:], 0.01 * np.sqrt(biomass[:, [t]] * biomass[:, t:]))


def test_each_hypothesis_keeps_what_its_index_follows(folder):
    groups = job(folder, "mixed").histories("base", np.arange(60))
    followed = {simulation.surveys["cpue"].survey.measure for simulation in groups}
    assert followed == {"exploitable", "biomass"}


@pytest.mark.parametrize(
    ("fit", "errors"),
    list(product(["log_se", "normal_cv", "normal_se", "plain"], ["lognormal", "normal"])),
)
def test_each_likelihood_is_told_errors_in_its_own_form(folder, fit, errors):
    keys = {"reported_se": 0.15} if fit == "plain" else {}
    simulation = history(folder, fit, observation={"indices": {"cpue": keys}})
    for _ in range(2):
        simulation.advance({"stock": Removals.of(np.full(4, 10.0))})
    operating_model = simulation.operating_model
    data = simulation.observed_data.report(
        operating_model.cells, operating_model.coverage, 1992, 0, np.zeros((4, 99))
    )
    tables, _ = pack(data, {"cpue": IndexOptions(errors=errors)})
    scale = data.indices["cpue"].values if errors == "normal" else np.ones((4, NOW + 2))
    np.testing.assert_allclose(
        np.sqrt([of_index(table, 0)[KNOWN_VARIANCE] for table in tables]), 0.15 * scale
    )


def test_a_zero_takes_the_error_of_the_last_positive_value():
    index = Index(np.array([[10, 20, np.nan, 0]]), np.full((1, 4), 0.1))
    np.testing.assert_allclose(index.se_in_units(), [[1, 2, np.nan, 2]])


@pytest.mark.parametrize("options", [{}, NORMAL])
def test_one_cv_gives_one_quota_however_the_fit_took_it(folder, tmp_path, options):
    procedure = {"rule": {"type": "fmsy"}, "assessment": SCHAEFER | options}
    quotas = []
    for fit in ("log_se", "normal_cv", "normal_se"):
        run(conditioned(folder, fit, procedure, years=1, replicates=1), out := tmp_path / fit)
        replayed = mse.replay(out)
        quotas += [
            replayed.table.quota[0],
            mse.advise(out, folder / f"{fit}.csv").quota,
            mse.advise(out, replayed.data["all"][:NOW]).quota,
        ]
    np.testing.assert_allclose(quotas, quotas[0], rtol=1e-6)


def test_real_age_samples_are_grouped_as_in_the_fit_and_never_replaced(folder):
    ages = {"ages": {"sample_size": 50, "first_year": 1970}}
    samples = history(folder, "aged", observation=ages).observed_data["ages"]["stock"][:, :NOW]
    assert (samples == [0, 0, 1, 1, 1, 1, 1, 1, 3]).all()


@pytest.mark.parametrize(
    ("fit", "tables", "message"),
    [
        ("plain", {"observation": {"every_index": {"q": 1}}}, "Index 'cpue' steps to"),
        ("aged", {"beside": {"linf": 80}}, "management starts at 0.512 times"),
        ("aged", {}, "procedures see none unless"),
    ],
)
def test_a_step_that_was_asked_for_is_pointed_out(folder, fit, tables, message):
    made = job(folder, fit, **tables)
    groups = list(made.histories("base", np.arange(4)))
    assert message in next(history_warnings(made.study.scenarios["base"], groups))


def test_a_target_that_cuts_the_catches_is_named_with_the_share_dropped():
    catch = {2001: 200, 2005: 200, 2006: 0, 2015: 0}
    stock = {"process_sd": 0, "history": {"replace": True, "catch": catch, "final_biomass": 300}}
    taken = records(operating_model=stock)["catch"]["stock"][0, :START].sum()
    (warning,) = prepared(Study.open(study(operating_model=stock))).warnings
    assert f"drops {100 - taken / 10:.3g}% of their total" in warning
    assert "The cause is history.final_biomass" in warning


def test_a_historical_harvest_rate_that_is_cut_is_pointed_out():
    (warning,) = prepared(Study.open(study(operating_model={"max_harvest_rate": 0.2}))).warnings
    assert "reaches 0.3, and is cut" in warning
