import pytest

import mse
from tests.helpers import assert_agree
from validation import multi_pass, papers
from validation.simulated import frame, histories, multi_pass_truth

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("sampler", ["sir", "mcmc", "grid"])
def test_albacore(sampler):
    assert_agree(papers.albacore(sampler))


@pytest.mark.parametrize(("model", "sampler"), [("delay_difference", "mcmc"), ("schaefer", "sir")])
def test_yellowfin(model, sampler):
    assert_agree(papers.yellowfin(model, sampler))


@pytest.mark.parametrize("ground", ["rix", "hotspot"])  # `make validation` has all four
def test_orange_roughy(ground):
    assert_agree(papers.orange_roughy(ground))


def test_more_passes_escape_a_wrong_prior():
    errors = [each.obtained for each in multi_pass.experiment(6, (0.5,)) if "error" in each.name]
    _, _, wrong_prior_once, wrong_prior_25_times = errors
    assert wrong_prior_25_times < wrong_prior_once / 2


def test_a_state_space_fit_near_collapse_matches_brute_force():
    assert_agree(multi_pass.near_collapse(3, (0.3, 1.0)))


def test_priors_far_from_the_index_are_not_blamed_on_the_catches():
    data = frame(histories(multi_pass_truth(0.2, 1), 1, seed=1)[1])
    assessment = {
        "model": "schaefer",
        "particles": 1024,
        "indices": {"cpue": {"q": 0.004, "sd": 0.2}},
        "priors": {"K": papers.lognormal(60_000, 0.05), "r": 0.4, "process_sd": 0.05},
    }
    with pytest.raises(mse.RunError, match="too far from what the indices say"):
        mse.assess({"assessment": assessment}, data=data)
