"""Length samples, effort limits and size limits, against a plain model of one cohort at a time."""

import numpy as np
import pytest
from scipy.stats import norm

import mse
from operating_models.common.spec import merge
from tests.helpers import CONSTANT, EXAMPLES, START, records, run, study
from validation.comparison import simulate
from validation.simulated import histories

AGES = np.arange(13)
LENGTH = 60 * -np.expm1(-0.25 * (AGES + 0.5))
SELECTED = AGES >= 2
#: Its recruitment is constant, so that it settles at its per-recruit equilibrium.
STOCK = {
    "replace": True,
    "model": "age_structured",
    "max_age": 12,
    "B0": 1000,
    "M": 0.3,
    "steepness": 1.0,
    "linf": 60,
    "growth_rate": 0.25,
    "maturity_age": 3,
    "history": {"harvest_rate": {1956: 0.2, 2015: 0.2}},
}
GEARS = {
    "simple": {"selectivity_age": 2},
    "fleet": {"fleets": {"trawl": {"selectivity_age": 2}}},
    "shares": {"fleets": {n: {"selectivity_age": 2, "share": s} for n, s in (("a", 1), ("b", 3))}},
}
UNLIKE = {"a": {"selectivity_age": 1, "share": 1}, "b": {"selectivity_age": 5, "share": 1}}


def effort(amount, **keys):
    return {"rule": {"type": "constant_effort", "effort": amount}, **keys}


def only(found, name):
    (values,) = found[name].values()
    return values[0]


def last_f(found):
    """Of the history. The mean F is over 13 ages, of which 11 are selected."""
    return only(found, "mean_f")[59] * 13 / 11


def caught_per_recruit(dead_f):
    deaths = 0.3 + dead_f
    numbers = np.exp(-np.concatenate([[0], np.cumsum(deaths[:-1])]))
    numbers[-1] /= -np.expm1(-deaths[-1])
    return numbers * dead_f / deaths * -np.expm1(-deaths)


@pytest.mark.parametrize("gear", GEARS)
@pytest.mark.parametrize("release_mortality", [0.0, 0.4])
def test_effort_and_size_limits_settle_at_their_yield_per_recruit(gear, release_mortality):
    limit = {"min_length": 35, "max_length": 60, "release_mortality": release_mortality}
    found = records(effort(1.5, size_limit=limit), 1, operating_model=STOCK | GEARS[gear], years=60)
    f, catch = last_f(found), only(found, "catch")
    legal = norm.cdf(60, LENGTH, 0.1 * LENGTH) - norm.cdf(35, LENGTH, 0.1 * LENGTH)
    dying = legal + (1 - legal) * release_mortality
    before = caught_per_recruit(f * SELECTED) * LENGTH**3
    after = caught_per_recruit(1.5 * f * SELECTED * dying) * LENGTH**3
    assert catch[-1] / catch[59] == pytest.approx(after.sum() / before.sum(), rel=1e-5)
    if gear != "simple":
        landed = sum(each[0, -1] for each in found["landings"].values())
        kept = legal / np.maximum(dying, 1e-300)
        assert landed / catch[-1] == pytest.approx((after * kept).sum() / after.sum())


def test_each_fleet_can_have_its_own_sample_of_lengths():
    lengths = {"sample_size": 10**8, "max_length": 100, "fleets": ["a", "b"], "by_fleet": True}
    table = study(operating_model=STOCK | {"fleets": UNLIKE}, observation={"lengths": lengths})
    table["operating_model"]["history"] = {"harvest_rate": {2014: 1e-9, 2015: 1e-9}}
    found = histories(table, 1)[1].lengths
    for fleet, youngest in (("a", 1), ("b", 5)):
        expected = np.average(LENGTH, weights=caught_per_recruit(1e-9 * (youngest <= AGES)))
        mean = np.average(found.classes, weights=found.by_fleet[fleet][0, -1])
        assert mean == pytest.approx(expected, rel=1e-3)


def test_a_size_limit_that_spares_no_fish_changes_nothing():
    stock = STOCK | GEARS["fleet"] | {"process_sd": 0.5}
    limit = {"size_limit": {"min_length": 35, "release_mortality": 1}}
    spared = {"size_limit": {"min_length": 35, "release_mortality": 0}}
    procedures = {"spared": CONSTANT | spared, "dying": CONSTANT | limit, "plain": CONSTANT}
    found = simulate(study(procedures, operating_model=stock), 2)
    biomass = {name: only(found[name], "biomass") for name in procedures}
    assert biomass["dying"] == pytest.approx(biomass["plain"])
    assert biomass["spared"][-1] > 1.005 * biomass["plain"][-1]
    assert only(found["spared"], "catch")[60:] == pytest.approx(60)


def test_a_quota_that_no_legal_fish_can_fill_is_not_counted_as_caught():
    limit = {"size_limit": {"min_length": 200, "release_mortality": 0}}
    found = records(CONSTANT | limit, 1, operating_model=STOCK | GEARS["simple"])
    assert only(found, "catch")[60:].max() < 1e-6


def test_each_fleet_keeps_its_effort_whatever_its_share_of_a_quota():
    stock = STOCK | {"fleets": UNLIKE, "process_sd": 0.8}
    found = records(effort(0.5), 1, operating_model=stock, implementation={"effort_creep": 0.02})
    mean_f = only(found, "mean_f")
    assert mean_f[60:] / mean_f[59] == pytest.approx(0.5 * np.exp(0.02 * np.arange(1, 11)))


def test_an_assessed_stock_takes_both_limits_and_a_growth_curve():
    condition = {"ices": str(EXAMPLES / "ices/taf"), "fbar": [3, 5]}
    limit = {"min_length": 45, "release_mortality": 0}
    table = {
        "years": 2,
        "operating_model": {"condition_on": condition, "linf": 60, "growth_rate": 0.25},
        "procedures": {"same": effort(1), "half": effort(0.5), "kept": effort(1, size_limit=limit)},
    }
    found = simulate(table, 1)
    same, half, kept = (only(found[name], "mean_f")[-3:] for name in ("same", "half", "kept"))
    assert same[1:] == pytest.approx(same[0], rel=0.05)  # its selectivity is now a recent mean
    assert half[1:] == pytest.approx(same[1:] / 2)
    assert (kept[1:] < 0.5 * same[1:]).all()


def test_effort_scales_the_harvest_rate_of_a_stock_without_ages():
    implementation = {"agreed": {"2016": 30}, "overrun": 1.2, "max_effort": {2024: 1, 2025: 0.05}}
    found = records(effort(0.5), 1, implementation=implementation)
    assert only(found, "catch")[START] == pytest.approx(36)
    assert only(found, "harvest_rate")[START + 1 :] == pytest.approx([0.15 * 0.6] * 8 + [0.05])
    np.testing.assert_array_equal(only(found, "quota")[START:], [30] + [np.nan] * 9)
    np.testing.assert_array_equal(only(found, "effort")[START:], [np.nan] + [0.5] * 9)


def test_effort_is_spent_only_in_the_areas_that_are_open():
    areas = {"areas": {"north": 3, "south": 1}}
    found = records(effort(2, units={"north": {"areas": ["north"]}}), 1, operating_model=areas)
    assert only(found, "harvest_rate")[START:] == pytest.approx(0.15 * 2 * 0.75)


def test_an_effort_limit_does_not_reveal_catches_that_are_yet_to_be_reported(tmp_path):
    run(study({"p": effort(0.5)}, observation={"catch": {"lag": 3}}), tmp_path, replicates=1)
    table = mse.replay(tmp_path).table
    assert table.last_catch[3:].tolist() == table.catch[:-3].tolist()


@pytest.mark.parametrize(("fleets", "youngest"), [(None, 2), (["b"], 5)])
def test_lengths_are_those_of_the_catch(tmp_path, fleets, youngest):
    gears = {"a": {"selectivity_age": 2}, "b": {"selectivity_age": 5, "relative_f": 1e-9}}
    lengths = {"sample_size": 10**7, "width": 5, "max_length": 100, "first_year": 2015}
    table = study(
        {"p": effort(1)},
        operating_model=STOCK | {"fleets": gears, "length_cv": 0.15},
        observation={"lengths": lengths | ({"fleets": fleets} if fleets else {})},
        years=2,
    )
    run(table, tmp_path, replicates=1)
    counts = mse.replay(tmp_path).data["all"].set_index("year").filter(like="length_")
    caught = caught_per_recruit(last_f(simulate(table, 1)["p"]) * SELECTED) * (youngest <= AGES)
    below = norm.cdf(np.arange(5, 100, 5)[:, None], LENGTH, 0.15 * LENGTH) @ caught / caught.sum()
    assert list(counts)[:2] == ["length_2.5", "length_7.5"]
    assert not counts.loc[2014].any()
    assert counts.loc[2015].cumsum()[:-1].to_numpy() / 1e7 == pytest.approx(below, abs=6e-4)


LIMIT = {"size_limit": {"min_length": 35, "release_mortality": 0}}
AGED = {"operating_model": STOCK | GEARS["simple"]}
SAMPLED = AGED | {"observation": {"lengths": {"sample_size": 200, "max_length": 90}}}
RFB = {"rule": {"type": "rfb", "linf": 60, "multiplier": 0.9}}
STEPS = {"type": "index_steps", "catch": 9, "steps": [[0, 1]], "reference_years": [2013, 2015]}


@pytest.mark.parametrize(
    ("procedure", "changes", "cause"),
    [
        (CONSTANT | LIMIT, {}, "to be age_structured"),
        (CONSTANT | {"control": "effort"}, {}, "cannot set an effort"),
        (effort(1, control="catch"), {}, 'must be "effort"'),
        (effort(1, caps={"top": {}}), {}, "cannot be capped"),
        (effort(1), {"implementation": {"fleets": {"boats": {}}}}, "their own max_effort"),
        (RFB, AGED, "observation.lengths"),
        (CONSTANT, {"observation": SAMPLED["observation"]}, "with linf and growth_rate"),
        ({"rule": {"type": "rb"}}, {"observation": {"indices": {"b": {"sd": 1}}}}, "one index"),
        ({"rule": STEPS, "lag": 1}, {}, "must lie in 2001-2014"),
        (CONSTANT, {"observation": {"environment": {"sst": {"driver": "x"}}}}, "no driver 'x'"),
    ],
)
def test_what_cannot_work_is_refused(procedure, changes, cause):
    with pytest.raises(mse.InputError, match=cause):
        mse.check(study({"p": procedure}, **changes))


@pytest.mark.parametrize(
    ("procedure", "changes", "doubt"),
    [
        (merge(RFB, {"rule": {"linf": 600}}), SAMPLED, "in the same units"),
        (merge(RFB, {"rule": {"linf": 6}}), SAMPLED, "can fail at its first decision"),
        (merge(CONSTANT | LIMIT, {"size_limit": {"min_length": 350}}), AGED, "0% of the last"),
        (
            RFB,
            SAMPLED | {"observation": {"lengths": {"sample_size": 9, "max_length": 50}}},
            "Raise",
        ),
        (CONSTANT, {"implementation": {"effort_creep": 0.1}}, "no procedure limits effort"),
        (
            effort(1),
            {"operating_model": {"history": {"harvest_rate": {2001: 0, 2015: 0}}}},
            "never",
        ),
    ],
)
def test_what_is_probably_a_mistake_gets_a_warning(procedure, changes, doubt):
    assert doubt in " ".join(mse.check(study({"p": procedure}, **changes)).notices)


@pytest.mark.parametrize(
    "keys", [{}, {"first_age": 1}, {"spawning_time": 0.3}, {"seasons": 2}, GEARS["fleet"]]
)
def test_f_is_in_proportion_to_effort_until_the_harvest_rate_is_at_its_limit(keys):
    stock = STOCK | {"max_harvest_rate": 0.5} | keys
    procedures = {str(amount): effort(amount) for amount in (0.25, 1, 2, 60)}
    stock.pop("replace")
    found = simulate({"years": 1, "operating_model": stock, "procedures": procedures}, 1)
    for amount in (0.25, 1, 2):
        mean_f = only(found[str(amount)], "mean_f")
        assert mean_f[60] / mean_f[59] == pytest.approx(amount, rel=1e-9)
    if "fleets" not in keys:  # whose limit is their max_f
        assert only(found["60"], "harvest_rate")[60] == pytest.approx(0.5, rel=1e-9)
