"""Limits on change that lapse, and banking and borrowing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mse.procedures.borrowing import Account
from tests.helpers import START, records
from tests.mse.aged_studies import PERFECT, advice, outcome


@given(
    shares=st.lists(st.floats(-1, 1), min_size=1, max_size=4),
    years=st.lists(st.tuples(st.floats(0, 1000), st.booleans()), min_size=1, max_size=12),
)
def test_borrowing_makes_no_fish_and_loses_none(shares, years):
    account = Account(shares, 1)
    allowed = [
        account.allowance(np.array([quota]), elapsed, np.array([is_suspended]))[0]
        for elapsed, (quota, is_suspended) in enumerate(years)
    ]
    assert min(allowed) >= 0
    assert sum(allowed) - account.debt[0] == pytest.approx(sum(q for q, _ in years), abs=1e-6)


def test_the_catch_moves_between_years_but_the_quota_keeps_its_cap():
    procedure = {"rule": {"type": "constant_catch", "catch": 60}, "max_quota": 50}
    found = records(procedure | {"borrowing": [-0.1, 0.1]}, 1, years=4)
    assert found["quota"]["all"][0, START:].tolist() == [50] * 4
    assert found["catch"]["stock"][0, START:] == pytest.approx([45, 60, 40, 60])


def test_limits_and_borrowing_lapse_only_below_the_trigger():
    procedure = {"rule": advice(0.3, 380), "assessment": PERFECT, "lapse_below_trigger": True}
    stock, limits = {"process_sd": 0.6}, {"max_increase": 0.02, "max_decrease": 0.02}
    found = outcome(procedure | limits, stock, 8)
    biomass, quota = found["biomass"][:, START + 1 :], found["quota"][:, START:]
    is_low, change = biomass < 380, np.abs(quota[:, 1:] / quota[:, :-1] - 1)
    assert change[~is_low].max() == pytest.approx(0.02)
    assert change[is_low].max() > 0.1
    assert found["mean_f"][:, START + 1 :][is_low] == pytest.approx(0.3 * biomass[is_low] / 380)

    found = outcome(procedure | {"borrowing": [0.1]}, stock, 8)
    quota, is_low = found["quota"][:, START:], found["biomass"][:, START:] < 380
    assert 0.1 < is_low.mean() < 0.9
    debt = np.cumsum(found["catch"][:, START:] - quota, axis=1)
    assert debt == pytest.approx(np.where(is_low, 0, 0.1 * quota), abs=1e-6)
