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
    found = {
        figure.name.split(", ", 1)[1]: figure.obtained for figure in papers.multi_pass(3, (0.5,))
    }
    assert found["tight prior, J = 25: error, %"] < found["tight prior, J = 1: error, %"] / 2
