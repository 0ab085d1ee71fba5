"""Rules with no assessment, against figures worked by hand and a plain restatement."""

from statistics import mean

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from mse.rules import RULES
from mse.rules.situation import Estimate, Situation
from operating_models.observation.data import Index, Lengths, Observations
from validation.index_rules import SWORDFISH_STEPS

CLASSES = np.array([10.0, 20, 30, 40])
#: Lc is 20, and the mean from there up is 28.
SAMPLE = [1, 4, 4, 2]
RFB = {"type": "rfb", "linf": 80, "growth_rate": 0.1}  # the reference length is 35
STEPS = {"type": "index_steps", "catch": 100, "reference_years": [2000, 2001], "recent": 1}


def situation(index, last=100.0, samples=None, catch=50.0, first_year=None):
    years = len(index)
    samples = [SAMPLE] * years if samples is None else samples
    data = Observations(
        2000,
        np.broadcast_to(np.array(catch, float), (1, years)),
        {"i": Index(np.array([index], float))},
        lengths=Lengths(CLASSES, np.array([samples], float)),
    )
    year = 2000 + years
    return Situation(year, first_year or year, np.arange(1), data, np.array([last]))


def advice(rule, *arguments, **options):
    with np.errstate(all="ignore"):
        return RULES.parse(rule).quota(situation(*arguments, **options))[0]


@pytest.mark.parametrize(
    ("rule", "index", "expected"),
    [
        (RFB, [1, 4, 4, 4, 5, 5], 100 * 1.25 * 0.8 * 0.95),
        (RFB | {"growth_rate": 0.2}, [1, 4, 4, 4, 5, 5], 100 * 1.25 * 0.8 * 0.9),
        (RFB | {"lc": 30.0}, [1, 4, 4, 4, 5, 5], 100 * 1.25 * (200 / 6) / 42.5 * 0.95),
        (RFB, [1, 4, 4, 4, 9, 9], 120),
        (RFB, [1, 4, 4, 4, 2, 2], 70),
        (RFB, [4, 4, 4, 4, 2, 2], 100 * 0.5 * 0.8 * 0.95 / 1.4),  # b < 1 lifts the clause
        ({"type": "rb"}, [1, 2, 2, 2, 4, 4], 100),
        ({"type": "rb", "trigger": 5}, [1, 1, 1, 1, 4, 4], 160),
        ({"type": "rb"}, [0, 4, 4, 4, 2, 2], 100 * 0.5 * 0.5 / 1.4),
        ({"type": "rb"}, [4, 4, 4, 4, 0, 0], 0),
        ({"type": "two_over_three"}, [9, 4, 4, 4, 4, 5], 112.5),
        ({"type": "two_over_three"}, [9, 4, np.nan, 4, np.nan, 4.4], 110),
        ({"type": "two_over_three"}, [9, 4, 4, 4, 1, 1], 80),
        ({"type": "two_over_three", "earlier": 4}, [8, 4, 4, 4, 4, 5], 90),
        ({"type": "two_over_three", "buffer_interval": 3}, [9, 4, 4, 4, 9, 9], 96),
        ({"type": "chr", "rate": 45}, [1, 4], 90),
        ({"type": "chr", "reference_years": [2000, 2001]}, [1, 2, 9, 5], 37.5 * 5 / 2),
    ],
)
def test_advice_worked_by_hand(rule, index, expected):
    assert advice(rule, index) == pytest.approx(expected)


@given(
    st.lists(st.floats(0.1, 10), min_size=5, max_size=9),
    st.lists(st.integers(1, 50), min_size=4, max_size=4),
    st.floats(1, 1e4),
)
def test_rfb_agrees_with_a_plain_restatement(index, sample, last):
    fish = [length for length, count in zip(CLASSES, sample, strict=True) for _ in range(count)]
    lc = min(length for length in fish if 2 * fish.count(length) >= max(sample))
    f = mean(length for length in fish if length >= lc) / (0.75 * lc + 20)
    b = min(1, index[-1] / (1.4 * min(index)))
    change = mean(index[-2:]) / mean(index[-5:-2]) * f * b * 0.95
    if b == 1:
        change = min(max(change, 0.7), 1.2)
    assert advice(RFB, index, last, [sample] * len(index)) == pytest.approx(last * change)


def test_chr_takes_its_target_from_the_years_with_large_fish():
    large = [0, 2, 1, 4]  # a mean of 32.9
    rule = {"type": "chr", "reference_length": 30, "stability": [0, 9]}
    found = advice(rule, [1, 2, 4, 5], samples=[SAMPLE, large, large, SAMPLE], catch=[9, 80, 40, 9])
    assert found == pytest.approx(5 * mean([40, 10]) * 0.5)


def test_the_trigger_and_lc_are_fixed_at_the_first_decision():
    rule, history = RULES.parse(RFB).start(), [2, 4, 4, 4, 4, 4]
    rule(situation(history))
    samples = [SAMPLE] * 6 + [[90, 4, 4, 2]] * 2
    rule(later := situation([*history, 1, 2], samples=samples, first_year=2006))
    assert [later._workings[name][0] for name in ("trigger", "lc", "mean_length")] == [2.8, 20, 28]


def test_the_buffer_comes_round_again():
    rule = RULES.parse({"type": "two_over_three", "buffer_interval": 3}).start()
    found = [rule(situation([1] * years, first_year=2005))[0] for years in (5, 7, 9, 11)]
    assert found == [80, 100, 80, 100]


def test_a_sample_with_no_large_fish_cuts_the_advice():
    samples = [SAMPLE] * 5 + [[7, 0, 0, 0]]
    assert advice(RFB | {"lc": 20.0}, [1, 4, 4, 4, 5, 5], samples=samples) == pytest.approx(70)


@pytest.mark.parametrize(
    ("rule", "index", "options"),
    [
        ({"type": "rb"}, [1, 2, 3, 4, 5, np.nan, np.nan], {}),
        ({"type": "rb"}, [0, 0, 0, 1, 1], {}),
        ({"type": "rb"}, [1, 1], {}),
        ({"type": "rb"}, [1, 2, 3, 4, 5], {"last": 0.0}),
        (RFB, [1, 2, 3, 4, 5], {"samples": [SAMPLE] * 3 + [[0] * 4] * 2}),
        (RFB | {"linf": 15}, [1, 2, 3, 4, 5], {}),
        ({"type": "chr", "linf": 80}, [1, 2, 3], {}),
        (STEPS | {"steps": [[0, 1]]}, [0, 0, 3], {}),
    ],
)
def test_a_rule_fails_without_the_data_that_it_needs(rule, index, options):
    assert np.isnan(advice(rule, index, **options))


@pytest.mark.parametrize(
    ("ratio", "step"),
    [(0, 0.5), (0.49, 0.5), (0.5, 0.75), (1.149, 1), (1.15, 1.15), (1.64, 1.55), (7, 1.85)],
)
def test_the_steps_of_the_swordfish_rule(ratio, step):
    found = advice(STEPS | {"steps": SWORDFISH_STEPS}, [0.1, 0.5, 9, 0.3 * ratio])
    assert found == pytest.approx(100 * step)


@pytest.mark.parametrize(
    ("warmth", "biomass", "expected"),
    [(-2, 900, 0.05 * 750), (0.5, 900, 0.1625 * 750), (3, 900, 0.2 * 750), (3, 100, 0)],
)
def test_a_harvest_rate_that_follows_the_temperature(warmth, biomass, expected):
    keys = {"follows": "sst", "rates": [[-1, 0.05], [1, 0.2]], "cutoff": 150, "fraction": 0.87}
    values = np.array([[99, warmth - 1, warmth, warmth + 1]], float)
    data = Observations(2000, np.ones((1, 4)), environment={"sst": values})
    estimate = Estimate(lambda name: np.full((1, 1), 1.0 if name == "weights" else biomass))
    rule = RULES.parse({"type": "environmental_rate"} | keys)
    found = rule.quota(Situation(2004, 2004, np.arange(1), data, np.ones(1), estimate))
    assert found[0] == pytest.approx(0.87 * expected)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({"type": "rfb", "growth_rate": 0.1}, "give linf or reference_length"),
        (RFB | {"growth_rate": 0.32}, "Use chr"),
        (RFB | {"multiplier": 0.9}, "give only one"),
        (RFB | {"lc": 90}, "must be below"),
        ({"type": "chr", "rate": 1, "lc": 20}, "has no use"),
        ({"type": "chr", "reference_years": [2010, 2005]}, "first year and then the last"),
        ({"type": "rb", "stability": [0.3, 0.2]}, "1 or more"),
        (STEPS | {"steps": [[0.5, 1]]}, "must start at a ratio of 0"),
        (STEPS | {"steps": [[0, 1], [0, 2]]}, "must rise"),
        ({"type": "environmental_rate", "follows": "sst", "rates": [[16, 20]]}, "from 0 to 1"),
    ],
)
def test_keys_that_make_no_sense_are_refused(rule, cause):
    with pytest.raises(ValidationError, match=cause):
        RULES.parse(rule)
