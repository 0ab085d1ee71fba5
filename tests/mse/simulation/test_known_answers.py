"""Smaller runs of the checks in `make validation`, without the slowest."""

import pytest

from tests.helpers import assert_agree
from validation import brute_force, studies, whaling

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("sampler", "replicates"), [("sir", 400), ("mcmc", 60)])
def test_the_reference_study(sampler, replicates):
    assert_agree(studies.reference_study(sampler, replicates))


@pytest.mark.parametrize("sampler", ["sir", "mcmc"])
def test_the_posterior_in_the_loop_matches_a_fresh_grid(sampler):
    assert_agree(brute_force.in_loop_errors(sampler, 8, (2021, 2045, 2070)))


@pytest.mark.parametrize("family", [name for name in studies.CALIBRATED if "samples" not in name])
def test_intervals_cover_the_truth_as_often_as_they_claim(family):
    assert_agree([studies.calibration(family, 200)])


def test_the_iwc_base_trials():
    assert_agree(whaling.base_trials())


def test_the_iwc_tunings_and_variants():
    assert_agree(whaling.tunings() + whaling.variants())


def test_potential_biological_removal():
    assert_agree(whaling.potential_biological_removal())
