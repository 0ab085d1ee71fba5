"""Reference points follow lasting change, and not one year's noise."""

import numpy as np
import pytest
from hypothesis import given, settings

from operating_models.populations.removals import Removals
from tests import simulations
from tests.helpers import HISTORY, PERFECT, START, records, study
from validation.simulated import histories

POINTS = ("bmsy", "fmsy", "msy")


def test_survival_in_a_schaefer_stock_by_hand():
    found = records(PERFECT, years=200, operating_model={"survival": 0.9, "process_sd": 0})
    spare = 0.4 - (1 / 0.9 - 1)
    expected = [1000 * spare / 0.8, spare / 2, 1000 * spare**2 / 1.6]
    assert [found[name]["stock"][0, -1] for name in POINTS] == pytest.approx(expected, rel=1e-5)
    assert found["biomass"]["stock"][0, -1] == pytest.approx(expected[0], rel=1e-5)


@pytest.mark.parametrize("population", simulations.POPULATIONS)
def test_under_survival_msy_is_the_best_yield_that_the_stock_settles_to(population):
    model = population | {"survival": 0.96, "history": HISTORY}
    stock = histories({"operating_model": model}, 3)[0].realisation.stocks["stock"]
    bmsy, fmsy, msy = stock.reference_dynamics[0].reference_points
    state, rates = stock.start(), fmsy * [1, 0.95, 1.05]
    for _ in range(3000):
        catch = rates * stock.dynamics[0].measure(state, "exploitable")
        year = stock.advance(1, state, Removals.of(catch))
        state = year.end
    biomass = year.biomass
    assert (biomass[0], catch[0]) == pytest.approx((bmsy[0], msy[0]), 1e-6)
    assert catch[0] > catch[1:].max()


@pytest.mark.parametrize("population", simulations.POPULATIONS)
def test_survival_in_one_replicate_leaves_the_others_alone(population):
    model = population | {"replace": True, "history": HISTORY}
    alone = records(replicates=1, years=1, operating_model=model)
    survival = {"survival": {"by_replicate": [1, 0.9, 0]}}
    mixed = records(replicates=3, years=1, operating_model=model | survival)
    for name in POINTS:
        np.testing.assert_array_equal(mixed[name]["stock"][:1], alone[name]["stock"])
    assert mixed["msy"]["stock"][2, 0] == 0


@settings(max_examples=14)
@given(
    simulations.populations,
    simulations.areas,
    simulations.changes,
    simulations.noise,
    simulations.procedures,
)
def test_noise_moves_the_stock_but_not_its_reference_points(
    population, areas, change, noise, procedure
):
    model = population | {"replace": True, "history": HISTORY, "areas": areas}
    calm = records(procedure, years=5, operating_model=model, environment={"c": change})
    noisy = records(
        procedure,
        years=5,
        operating_model=model | {"survival": {2017: 1, 2018: 0.5, 2019: 1}},
        environment={"c": change, "n": noise},
    )
    for name in POINTS:
        np.testing.assert_array_equal(noisy[name]["stock"], calm[name]["stock"])
    assert (noisy["biomass"]["stock"] != calm["biomass"]["stock"]).any()


def test_perfect_information_is_of_lasting_values():
    noise = {"n": {"type": "ar1", "affects": ["productivity"], "sd": 0.6}}
    found = records(PERFECT, environment=noise)
    np.testing.assert_allclose(found["harvest_rate"]["stock"][:, START:], 0.2)


def test_a_perfect_projection_knows_of_survival():
    procedure = PERFECT | {"rule": {"type": "replacement_yield"}}
    found = records(procedure, operating_model={"survival": 0.9, "process_sd": 0})
    biomass = found["biomass"]["stock"][0, START:]
    np.testing.assert_allclose(biomass, biomass[0])


def test_events_in_most_years_are_lasting():
    events = {"type": "events", "affects": ["r"], "probability": 0.9, "value": 0.5}
    simulation, _ = histories(study(environment={"e": events}), 2)
    before, after = simulation.realisation.stocks["stock"].reference_dynamics[START - 1 : START + 1]
    assert (before.reference_points.fmsy[0], after.reference_points.fmsy[0]) == (0.2, 0.1)
