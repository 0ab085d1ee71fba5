"""Statistics compare like with like, and disaster never scores well."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
from mse.measures.measures import MEASURES, Criteria
from mse.measures.trajectories import Trajectories
from tests import simulations
from tests.helpers import HISTORY, SCHAEFER, START, records, run, study
from validation.families import lognormal

AGED = {
    "model": "age_structured",
    "max_age": 8,
    "priors": {
        name: simulations.AGES[name] for name in simulations.AGES.keys() - {"model", "max_age"}
    }
    | {"B0": lognormal(1000, 0.5)},
}


def measure(found, name, first=2016, relative_to="initial"):
    def load(array):
        if "stock" in found[array]:
            return found[array]["stock"]
        return np.stack(list(found[array].values()), axis=1)

    years = 2001 + np.arange(load("biomass").shape[1])
    run = Trajectories(load, years, first, years[-1])
    return MEASURES[name].function(run, Criteria(relative_to, None, 0.2))


@settings(max_examples=10)
@given(
    population=simulations.populations.filter(lambda each: each is not simulations.DELAY),
    areas=simulations.areas,
    driver=simulations.noise | simulations.changes,
    procedure=simulations.procedures,
    survival=st.sampled_from([0, 0.01]),
    baseline=st.sampled_from(["initial", "unfished", "no_catch", "bmsy"]),
)
def test_a_lost_stock_has_the_worst_score(population, areas, driver, procedure, survival, baseline):
    model = population | {"replace": True, "history": HISTORY, "areas": areas}
    model["survival"] = {2015: 1, 2016: survival}
    found = records(procedure, years=7, operating_model=model, environment={"d": driver})
    worst = {"kobe_red": 1, "kobe_green": 0, "closures": 1, "risk1": 1, "ends_above": 0}
    for name, value in (worst | {"recovery_time": 4}).items():
        assert (measure(found, name, 2020, baseline) == value).all(), name
    assert (measure(found, "catch_variability", 2020) >= 1).all()


def test_wiping_a_stock_out_is_red_for_ever():
    procedure = {"rule": {"type": "constant_catch", "catch": 2000}}
    found = records(procedure, years=30, operating_model={"errors": "normal"})
    assert (found["biomass"]["stock"][:, -1] == 0).all()
    assert (measure(found, "kobe_red", 2017) == 1).all()


def test_an_estimate_of_a_stock_that_is_gone_counts_as_an_error():
    arrays = {
        "unit_biomass": np.array([[[1000, 0.0]], [[1000, 0.0]]]),
        "estimate": np.array([[[1000, 50.0]], [[1000, 0.0]]])[..., None] * np.ones(3),
    }
    run = Trajectories(arrays.__getitem__, np.arange(2), 1, 1)
    assert MEASURES["assessment_bias"].function(run, None).tolist() == [49, 0]


@settings(max_examples=8)
@given(
    assessment=st.sampled_from([SCHAEFER, AGED, AGED | {"sexes": 2}]),
    selectivity=st.sampled_from([2, 3]),
    areas=simulations.areas,
    driver=simulations.noise | simulations.changes,
    schedule=simulations.schedules,
)
def test_the_same_fish_in_two_sexes_give_the_same_bias(
    assessment, selectivity, areas, driver, schedule
):
    model = simulations.AGES | {"replace": True, "history": HISTORY, "selectivity_age": selectivity}
    one, two = (
        records(
            {"rule": {"type": "constant_catch", "catch": 40}, "assessment": assessment},
            replicates=2,
            years=2,
            operating_model=model | {"sexes": sexes, "B0": 1000 / sexes, "areas": areas},
            environment={"d": driver},
            observation={"every_index": schedule},
        )
        for sexes in (1, 2)
    )
    assert np.isfinite(measure(one, "assessment_bias")).all()
    for name in ("assessment_bias", "coverage"):
        np.testing.assert_allclose(measure(two, name), measure(one, name), atol=1e-6)


def test_a_production_model_is_held_to_the_exploitable_biomass():
    model = simulations.AGES | {"replace": True, "history": HISTORY, "selectivity_age": 1}
    found = records(
        {"rule": {"type": "fmsy"}, "assessment": SCHAEFER}, years=2, operating_model=model
    )
    exploitable = found["catch"]["stock"] / found["harvest_rate"]["stock"]
    np.testing.assert_allclose(found["unit_biomass"]["all"], exploitable)


def test_the_cla_is_held_to_what_its_survey_counts():
    whale = {"replace": True, "model": "whale", "K": 1000, "msyr": 0.01, "history": HISTORY}
    survey = {"q": 1, "sd": 0, "reported_se": 0.2, "measure": "numbers"}
    found = records(
        {"rule": {"type": "cla"}},
        replicates=1,
        years=1,
        operating_model=whale,
        observation={"indices": {"cpue": survey}},
    )
    np.testing.assert_allclose(found["unit_biomass"]["all"], found["abundance_index"]["cpue"])


@settings(max_examples=3)
@given(
    reported=st.sampled_from([0.5, 0.8, 1.3]),
    overrun=st.sampled_from([1, 1.25]),
    areas=simulations.areas,
    lag=st.integers(1, 3),
)
def test_a_real_catch_is_compared_with_the_reported_ones(
    tmp_path_factory, reported, overrun, areas, lag
):
    table = study(
        years=2,
        operating_model={"areas": areas, "stocks": {"a": {}, "b": {}}},
        observation={"catch": {"reported": reported, "lag": lag}},
        implementation={"overrun": overrun},
    )
    run(table, out := tmp_path_factory.mktemp("out"))
    data = mse.replay(out).data["all"].copy()

    def flags():
        return [s for s in mse.advise(out, data, last_quota=60).exceptional if "catch" in s]

    assert data.catch[START] == pytest.approx(60 * overrun * reported)
    assert flags() == []
    data.loc[START:, "catch"] = 60 * overrun
    assert len(flags()) == 2
