"""The catch of each fleet that shares a quota."""

import numpy as np

from tests.helpers import START, study
from validation.simulated import histories

STOCKS = {"a": {"areas": {"x": 1}}, "b": {"K": 3000, "areas": {"x": 1, "y": 1}}}
STILL = {"r": 0, "process_sd": 0, "history": {"replace": True, "catch": {2001: 0, 2015: 0}}}
FLEETS = {"near": {"areas": ["x"], "share": 1}, "far": {"areas": ["y"], "share": 3}}


def caught(quota):
    table = study(operating_model=STILL | {"stocks": STOCKS}, implementation={"fleets": FLEETS})
    simulation, _ = histories(table, 1)
    everywhere = tuple(simulation.operating_model.cells)
    simulation.advance(simulation.implement({everywhere: np.array([quota])}))
    by_fleet = simulation.records["fleet_catch"]
    assert all(np.isnan(catch[:, :START]).all() for catch in by_fleet.values())
    return {
        name: catch[0, START] for name, catch in (by_fleet | simulation.records["catch"]).items()
    }


def test_each_fleet_takes_its_share_from_the_stocks_within_its_reach():
    """The near fleet takes 100 from 1,000 of one stock and 1,500 of the other."""
    found = caught(400.0)
    labels = "a_near", "a_far", "b_near", "b_far"
    np.testing.assert_allclose([found[label] for label in labels], [40, 0, 60, 300])


def test_a_catch_that_the_stock_cannot_supply_is_cut_for_all_fleets_alike():
    found = caught(40_000.0)
    assert found["b"] <= 3000
    np.testing.assert_allclose([found["b_near"], found["b_far"]], found["b"] * np.array([1, 5]) / 6)
