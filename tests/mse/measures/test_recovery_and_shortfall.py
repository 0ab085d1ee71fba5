"""A recovery that ends in collapse is none, and a cap that is not reached is no shortfall."""

import numpy as np

from mse.measures.measures import MEASURES, Criteria
from mse.measures.trajectories import Trajectories
from tests.helpers import run, study


def test_a_collapse_undoes_a_recovery_and_a_dip_does_not():
    expected = {
        (60, 30, 5, 0, 0): 5,
        (20, 60, 60, 60, 9): 5,
        (60, 5, 30, 55, 60): 3,
        (60, 45, 55, 45, 40): 0,
        (5, 30, 50, 45, 50): 2,
    }
    biomass = np.array(list(expected), dtype=float)
    arrays = {
        "biomass": biomass[:, :-1],
        "final_biomass": biomass[:, -1],
        "bmsy": np.full((5, 4), 50.0),
        "capacity": np.full(5, 100.0),
    }
    stock = Trajectories(arrays.__getitem__, np.arange(2000, 2004), 2000, 2003)
    for limit in (None, 0.5):
        years = MEASURES["recovery_time"].function(stock, Criteria("initial", limit, 0.2))
        assert years.tolist() == list(expected.values())


def test_a_cap_is_not_a_quota(tmp_path):
    """Nearly all the fish are in the north, so of two quotas one cannot be taken."""
    units = {"units": "areas", "rule": {"type": "constant_catch", "catch": 30}}
    stocks = {"large": {"areas": {"north": 1}}, "tiny": {"K": 1, "areas": {"south": 1}}}
    table = study(
        {"plain": units, "capped": units | {"caps": {"both": {}}}},
        years=3,
        operating_model={"stocks": stocks},
        statistics={"short": {"measure": "shortfall"}},
    )
    found = run(table, tmp_path).table.query("statistic == 'short'")
    assert set(found["procedure"]) == {"plain", "capped"}
    np.testing.assert_allclose(found["value"], 0.5)
