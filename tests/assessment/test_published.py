import pytest

from tests.helpers import assert_agree
from validation import papers


@pytest.mark.parametrize("sampler", ["sir", "mcmc", "grid"])
def test_albacore(sampler):
    assert_agree(papers.albacore(sampler))


@pytest.mark.parametrize(("model", "sampler"), [("delay_difference", "mcmc"), ("schaefer", "sir")])
def test_yellowfin(model, sampler):
    assert_agree(papers.yellowfin(model, sampler))


@pytest.mark.parametrize("ground", papers.ROUGHY)
def test_orange_roughy(ground):
    assert_agree(papers.orange_roughy(ground))


def test_more_passes_escape_a_wrong_prior():
    errors = [each.obtained for each in papers.multi_pass(10, (0.1,)) if "error" in each.name]
    _, _, wrong_prior_once, wrong_prior_25_times = errors
    assert wrong_prior_25_times < wrong_prior_once / 2
