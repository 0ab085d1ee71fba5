import numpy as np
import pytest

from mse.files.documents import Document
from mse.rules import RULES
from mse.rules.situation import Estimate, Situation
from operating_models.observation.data import Index, Observations
from tests.helpers import EXAMPLES, PERFECT, START, records
from validation.comparison import simulate

NO_DATA = Observations(2000, np.full((1, 6), 50.0))


def quota(rule, biomass=(500,), data=NO_DATA, year=2006):
    """K is 1000 and FMSY 0.2 in every draw."""
    biomass = np.array([biomass], float)
    known = {"weights": 1 / biomass.size, "unfished": 1000, "bmsy": 500, "fmsy": 0.2}
    estimate = Estimate(
        lambda name: np.full_like(biomass, known[name]) if name in known else biomass
    )
    with np.errstate(all="ignore"):
        return RULES.parse(rule).quota(
            Situation(year, 2006, np.arange(1), data, np.array([40.0]), estimate)
        )[0]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({"type": "no_fishing"}, [0, 0, 0]),
        ({"type": "constant_catch", "catch": 9}, [9, 9, 9]),
        ({"type": "harvest_rate", "rate": 0.1}, [5, 20, 60]),
        ({"type": "fmsy", "fraction": 0.5}, [5, 20, 60]),
        ({"type": "ramp", "limit": 0.1, "trigger": 0.5}, [0, 10, 120]),
        ({"type": "ramp", "limit": 0.3, "trigger": 0.3, "rate": 0.1}, [0, 0, 60]),
        ({"type": "ices"}, [0, 20, 120]),
        ({"type": "forty_ten"}, [0, 80 / 3, 120]),
        ({"type": "escapement", "level": 0.25, "fraction": 0.5}, [0, 0, 175]),
        ({"type": "cla"}, [0, 0, 3 * 0.2 / 0.9456 * 0.06 * 600]),
    ],
)
def test_a_rule_at_three_stock_sizes(rule, expected):
    assert [quota(rule, [biomass]) for biomass in (50, 200, 600)] == pytest.approx(expected)


def test_the_quota_is_a_quantile_of_each_draws_catch():
    assert quota({"type": "ices"}, np.arange(1000, 0, -10)) == pytest.approx(0.2 * 350)


def test_fish_down_follows_its_schedule_until_the_stock_is_low():
    rule = {"type": "fish_down", "catches": [300, 200], "until": 0.4, "then": {"type": "fmsy"}}
    assert [quota(rule, year=year) for year in (2006, 2007, 2008)] == [300, 200, 100]
    assert quota(rule, [350]) == 70


def test_index_rules():
    def data(*values):
        return Observations(
            2000, np.full((1, len(values)), 50.0), {"i": Index(np.array([values], float))}
        )

    series = data(9, 9, 9, 9, 4, 4, 1, np.nan, 3)
    assert quota(
        {"type": "index_target", "recent": 2, "reference": 2, "target": 2, "gain": 0.5}, data=series
    ) == pytest.approx(25)
    trend = data(99, *np.exp([0.0, 0.1, np.nan, 0.3]))
    assert quota({"type": "index_slope", "recent": 3, "gain": 2}, data=trend) == pytest.approx(
        40 * np.exp(0.2)
    )
    assert np.isnan(quota({"type": "index_slope"}, data=data(np.nan, 1)))


def test_pbr_uses_the_latest_estimate():
    index = Index(np.array([[500, 1000, np.nan]]), np.array([[0.1, 0.3, np.nan]]))
    found = quota({"type": "pbr"}, data=Observations(2000, np.zeros((1, 3)), {"i": index}))
    assert found == pytest.approx(
        1000 * np.exp(-0.842 * np.sqrt(np.log(1.09))) * 0.02 * 0.5, rel=1e-3
    )


def test_replacement_yield_holds_the_stock_steady():
    biomass = records(
        PERFECT | {"rule": {"type": "replacement_yield"}}, operating_model={"process_sd": 0}
    )["biomass"]["stock"]
    np.testing.assert_allclose(biomass[:, START:], biomass[0, START])


def test_the_risk_rule_gives_the_risk_that_it_states():
    rule = {"type": "risk_limit", "limit": 0.3, "risk": 0.25, "years": 1}
    found = records(
        PERFECT | {"rule": rule},
        1000,
        years=1,
        operating_model={"process_sd": 0.1, "history": {"harvest_rate": {2001: 0.05, 2015: 0.05}}},
    )
    assert (found["final_biomass"]["stock"] < 300).mean() == pytest.approx(0.25, abs=0.04)


def test_the_cla_is_phased_out_when_surveys_stop():
    whales = {
        "replace": True,
        "model": "whale",
        "K": 10_000,
        "msyr": 0.01,
        "history": {"catch": {2001: 20, 2015: 20}},
    }
    survey = {"replace": True, "s": {"type": "sightings", "first_year": 2014, "last_year": 2014}}
    quotas = records(
        {"rule": {"type": "cla"}, "interval": 50},
        years=14,
        operating_model=whales,
        observation={"indices": survey},
    )["quota"]["all"]
    np.testing.assert_allclose(
        quotas[0, START:] / quotas[0, START], [1] * 7 + [0.8, 0.6, 0.4, 0.2, 0, 0, 0], atol=1e-12
    )


def test_a_cap_scales_down_the_units_inside_it_and_no_others():
    procedure = {
        "rule": {"type": "constant_catch", "catch": 30},
        "units": "areas",
        "caps": {"west": {"areas": ["a", "b"]}},
    }
    quota = records(procedure, operating_model={"areas": {"a": 1, "b": 1, "c": 1}})["quota"]
    assert {area: quota[area][0, START] for area in "abc"} == {"a": 15, "b": 15, "c": 30}


def test_cascading_and_capping():
    found = simulate(
        Document.open(EXAMPLES / "coastal_whaling/study.toml").table | {"years": 1},
        200,
        "little_mixing",
    )
    small, capped, cascaded, whole = (
        found[name] for name in ("small_areas", "capping", "cascading", "one_area")
    )
    asked, cap = (
        small["quota"]["coast"][:, 30] + small["quota"]["ocean"][:, 30],
        whole["quota"]["all"][:, 30],
    )
    assert (asked <= cap).all()  # each small area's survey is the less precise, so it gets less
    np.testing.assert_allclose(capped["quota"]["coast"][:, 30], small["quota"]["coast"][:, 30])
    np.testing.assert_allclose(cascaded["quota"]["combination"][:, 30], cap)

    coast, ocean = (cascaded["abundance_index"][name][:, 29] for name in ("coast", "ocean"))
    b = {name: array[:, 30] for name, array in cascaded["biomass"].items()}
    share_near, share_far = (
        b["coastal"] * x / (b["coastal"] * x + b["oceanic"] * (1 - x)) for x in (0.9, 0.1)
    )
    expected = cap * (coast * share_near + ocean * share_far) / (coast + ocean)
    np.testing.assert_allclose(cascaded["catch"]["coastal"][:, 30], expected, rtol=0.02)
