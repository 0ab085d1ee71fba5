import numpy as np
import pytest

import mse
from operating_models.common.streams import RandomStreams, Timeline
from operating_models.environment import DRIVERS
from tests.helpers import START, records, study


def force(replicates=1, years=20, **table):
    streams = RandomStreams(1, np.arange(replicates), Timeline(1998, 2000, 1999 + years))
    multiplier, regime = DRIVERS.parse({"affects": ["r"]} | table).force(streams, "driver")
    assert (multiplier[:2] == 1).all()
    return multiplier[2:], regime[2:]


def test_regime_durations_match_the_transition_matrix():
    multiplier, regime = force(
        200, 1500, type="markov", values=[1, 0.5], transition=[[0.9, 0.1], [0.25, 0.75]]
    )
    np.testing.assert_array_equal(multiplier, 1 - 0.5 * regime)
    for state, years in ((0, 10), (1, 4)):
        within = regime[:-1] == state
        assert within.sum() / (within & (regime[1:] != state)).sum() == pytest.approx(
            years, rel=0.03
        )


def test_steps_trends_cycles_and_series():
    np.testing.assert_array_equal(
        force(type="step", value=3, after=2, duration=2)[0][:5, 0], [1, 1, 3, 3, 1]
    )
    np.testing.assert_allclose(
        force(type="trend", value=2, duration=4)[0][:6, 0], [1, 1.25, 1.5, 1.75, 2, 2]
    )
    np.testing.assert_allclose(
        force(type="cycle", period=4, amplitude=0.5)[0][:5, 0], [1, 1.5, 1, 0.5, 1]
    )
    np.testing.assert_allclose(
        force(type="series", values={2000: 2, 2002: 4})[0][:4, 0], [2, 3, 4, 4]
    )


def test_a_step_at_a_random_year():
    start = {"dist": "uniform", "lower": 2001.5, "upper": 2005.5}
    first = force(2000, type="step", value=0, start=start)[1].argmax(axis=0)
    np.testing.assert_allclose(
        np.bincount(first) / 2000, [0, 0, 0.25, 0.25, 0.25, 0.25], atol=0.035
    )


def test_noise_and_events_have_their_stated_moments():
    noise, _ = force(200, 500, type="ar1", sd=0.3, autocorrelation=0.7)
    assert (noise.mean(), np.log(noise).std()) == pytest.approx((1, 0.3), abs=0.01)
    assert np.corrcoef(np.log(noise[1:]).ravel(), np.log(noise[:-1]).ravel())[
        0, 1
    ] == pytest.approx(0.7, abs=0.01)
    events, _ = force(200, 500, type="events", probability=0.02, value=0.5)
    assert (events == 0.5).mean() == pytest.approx(0.02, abs=0.002)


def test_a_driver_moves_the_stock_its_reference_points_and_its_twin():
    shift = {"type": "step", "affects": ["capacity"], "value": 0.5}
    found = records(years=80, environment={"shift": shift}, operating_model={"process_sd": 0})
    np.testing.assert_allclose(found["bmsy"]["stock"][0, START - 1 : START + 1], [500, 250])
    np.testing.assert_allclose(found["unfished_biomass"]["stock"][0, [START, -1]], [1000, 500])
    np.testing.assert_array_equal(found["regime"]["shift"][0, START - 1 : START + 1], [0, 1])


def test_a_series_is_read_from_a_file(tmp_path):
    (tmp_path / "pdo.csv").write_text("year,pdo\n2016,0.5\n2017,0.25\n")
    driver = {"type": "series", "affects": ["r"], "values": {"file": str(tmp_path / "pdo.csv")}}
    np.testing.assert_allclose(
        records(environment={"pdo": driver})["fmsy"]["stock"][0, START - 1 :][:3], [0.2, 0.1, 0.05]
    )


@pytest.mark.parametrize(
    ("driver", "message"),
    [
        ({"affects": ["mortality"], "value": 2}, "no parameter to drive called 'mortality'"),
        ({"affects": ["r"], "only": ["stok"], "value": 2}, "Did you mean 'stock'"),
        (
            {"affects": ["survival"], "value": 2},
            "survival of stock 'stock' must stay at least 0 and at most 1",
        ),
    ],
)
def test_a_driver_that_cannot_work_is_refused(driver, message):
    with pytest.raises(mse.InputError, match=message):
        mse.check(study(environment={"d": {"type": "step"} | driver}))
