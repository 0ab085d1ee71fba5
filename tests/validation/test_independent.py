"""The independent programs, at small sizes, against the figures typed into the validation tables.

Every tolerance is 3.5 standard errors plus half of the typed-in figure's last digit. Chance alone
exceeds 3.5 errors once in 2,000, or once in 700 where the error comes from 32 batches.
"""

import numpy as np
import pytest

from validation.independent import albacore, orange_roughy, pbr, reference_study

pytestmark = pytest.mark.slow

ERRORS = 3.5


def near(expected, error, last_digit):
    return pytest.approx(expected, rel=0, abs=ERRORS * error + last_digit / 2)


def test_reference_study():
    statistics = ("mean catch", "biomass in 2070", "catch in 2021")
    typed_in = {
        ("base", "constant"): [(150.0, 0.0), (1484.8, 0.89), (150.0, 0.0)],
        ("base", "shortcut"): [(183.1, 0.05), (1202.4, 0.91), (133.6, 0.30)],
        ("base", "bayes_ramp"): [(190.7, 0.25), (1031.3, 5.77), (142.7, 1.27)],
        ("falling_productivity", "constant"): [(117.2, 0.15), (61.7, 1.29), (150.0, 0.0)],
        ("falling_productivity", "shortcut"): [(135.0, 0.05), (731.8, 0.86), (133.6, 0.30)],
        ("falling_productivity", "bayes_ramp"): [(123.1, 0.25), (714.2, 5.21), (142.7, 1.27)],
    }
    figures = reference_study.closed_loop(replicates=64, points=2**15)
    for (scenario, procedure), answers in typed_in.items():
        for statistic, (expected, its_error) in zip(statistics, answers, strict=True):
            value, error = figures[scenario][procedure][statistic]
            # Both means have a stated standard error, so this is the error of their difference.
            combined = np.hypot(error, its_error)
            assert value == near(expected, combined, 0.1), (scenario, procedure, statistic)


def test_albacore():
    # As (figure, its last digit). They are from a grid, so only this program has sampling error.
    typed_in = {
        "K": {"median": (269.3, 0.1), "sd": (58.9, 0.1)},
        "r": {"median": (0.282, 0.001), "sd": (0.0755, 0.0001)},
        "msy": {"median": (18.97, 0.01), "sd": (1.48, 0.01)},
        "depletion": {"median": (0.290, 0.001), "sd": (0.0440, 0.0001)},
    }
    figures = albacore.posterior_summary(points=2**16)
    for name, answers in typed_in.items():
        for key, (expected, last_digit) in answers.items():
            value, error = figures[name][key]
            assert value == near(expected, error, last_digit), (name, key)


@pytest.fixture(scope="module")
def roughy():
    """The typed-in figures' sampling errors are not known, so only this program's are allowed."""
    return orange_roughy.structural_uncertainty(draws=500)


@pytest.mark.parametrize(
    ("ground", "percents"),
    [
        ("rix", [24, 46, 12, 17]),
        ("frankies", [0, 34, 28, 38]),
        ("johnies", [0, 0, 2, 98]),
        ("hotspot", [0, 1, 11, 88]),
    ],
)
def test_roughy_probabilities(roughy, ground, percents):
    for hypothesis, expected in zip(orange_roughy.HYPOTHESES, percents, strict=True):
        value, error = roughy[ground][f"{hypothesis}, %"]
        assert value == near(expected, error, 1), hypothesis


def test_roughy_log_evidences(roughy):
    typed_in = [-12.72, -12.06, -13.38, -13.07]
    for hypothesis, expected in zip(orange_roughy.HYPOTHESES, typed_in, strict=True):
        value, error = roughy["rix"][f"log evidence of {hypothesis}"]
        assert value == near(expected, error, 0.01), hypothesis


def test_roughy_median_b0(roughy):
    typed_in = {"rix": 19_600, "frankies": 20_800, "johnies": 21_900, "hotspot": 6_700}
    for ground, expected in typed_in.items():
        value, error = roughy[ground]["median B0 under catch_removal"]
        assert value == near(expected, error, 100), ground


@pytest.mark.parametrize(
    ("quota", "depletions"), [(500, [0.19, 0.47, 0.32, 0.11]), (1000, [0.02, 0.34, 0.10, 0.01])]
)
def test_roughy_depletion_in_2010(roughy, quota, depletions):
    for hypothesis, expected in zip(orange_roughy.HYPOTHESES, depletions, strict=True):
        value, error = roughy["rix"][f"{quota} t: 10% depletion in 2010, {hypothesis}"]
        assert value == near(expected, error, 0.01), hypothesis


@pytest.mark.parametrize(("quota", "expected"), [(500, 0.22), (1000, 0.05)])
def test_roughy_pooled_depletion_in_2010(roughy, quota, expected):
    value, error = roughy["rix"][f"{quota} t: 10% depletion in 2010, all"]
    assert value == near(expected, error, 0.01)


def test_potential_biological_removal():
    typed_in = {
        (0.2, 1, 1): (0.493, 0.566),
        (0.5, 1, 1): (0.419, 0.299),
        (0.2, 1, 2): (0.164, 0.244),
        (0.2, 0.5, 2): (0.492, 0.567),
    }
    figures = pbr.fifth_percentiles(replicates=20_000)
    for case, answers in typed_in.items():
        for cv, expected in zip((0.2, 0.8), answers, strict=True):
            value, error = figures[*case, cv]
            # The typed-in figures also had 20,000 replicates, and so the same standard error.
            assert value == near(expected, np.sqrt(2) * error, 0.001), (case, cv)
