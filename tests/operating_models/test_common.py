import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from operating_models.common import compiled, kernel_cache
from operating_models.common.arrays import peak, root
from operating_models.common.distributions import DISTRIBUTIONS
from operating_models.common.spec import merge
from operating_models.common.streams import RandomStreams, Timeline, stream

Z = np.linspace(-4, 4, 17)


@given(st.floats(1e-300, 1e300))
def test_log_matches_the_library(x):
    assert compiled.log(x) == pytest.approx(np.log(x), abs=1e-11)


@given(st.floats(-700, 700))
def test_exp_matches_the_library(x):
    assert compiled.exp(x) == pytest.approx(np.exp(x), rel=1e-12, abs=0)


def test_log_and_exp_keep_the_meaning_of_special_values():
    assert np.isnan(
        [compiled.log(0.0), compiled.log(-1.0), compiled.log(np.nan), compiled.exp(np.nan)]
    ).all()
    assert (compiled.exp(-np.inf), compiled.exp(np.inf), compiled.log(1.0)) == (0, np.inf, 0)


@pytest.mark.parametrize(
    ("table", "reference"),
    [
        ({"dist": "normal", "mean": 2, "sd": 3}, stats.norm(2, 3)),
        ({"dist": "normal", "mean": 0, "sd": 2, "lower": 0}, stats.halfnorm(0, 2)),
        ({"dist": "normal", "mean": 0, "sd": 1, "lower": 9, "upper": 10}, stats.truncnorm(9, 10)),
        ({"dist": "lognormal", "median": 5, "sd": 0.4}, stats.lognorm(0.4, scale=5)),
        ({"dist": "uniform", "lower": -1, "upper": 3}, stats.uniform(-1, 4)),
        ({"dist": "loguniform", "lower": 2, "upper": 900}, stats.loguniform(2, 900)),
        ({"dist": "gamma", "shape": 3, "rate": 2}, stats.gamma(3, scale=0.5)),
        ({"dist": "inverse_gamma", "shape": 3, "scale": 7}, stats.invgamma(3, scale=7)),
        ({"dist": "beta", "alpha": 2, "beta": 5, "lower": 0.2}, stats.beta(2, 5, 0.2, 0.8)),
    ],
)
def test_distributions_match_scipy(table, reference):
    np.testing.assert_allclose(
        DISTRIBUTIONS.parse(table).from_normal(Z),
        reference.ppf(special.ndtr(Z)),
        rtol=1e-7,
        atol=1e-12,
    )


@pytest.mark.parametrize(
    "family", ["normal", "lognormal", "uniform", "loguniform", "gamma", "inverse_gamma", "beta"]
)
@given(low=st.floats(0.05, 0.4), gap=st.floats(0.05, 0.5))
def test_two_quantiles_fix_a_distribution(family, low, gap):
    distribution = DISTRIBUTIONS.parse(
        {"dist": family, "quantiles": [[0.1, low], [0.8, low + gap]]}
    )
    np.testing.assert_allclose(
        distribution.from_normal(special.ndtri([0.1, 0.8])), [low, low + gap], rtol=1e-5
    )


def test_a_product_of_lognormal_factors_is_lognormal():
    factors = [
        {"dist": "lognormal", "median": 2, "sd": 0.3},
        {"dist": "lognormal", "median": 0.25, "sd": 0.4},
    ]
    product = DISTRIBUTIONS.parse({"dist": "product", "factors": factors})
    np.testing.assert_allclose(product.from_normal(Z), 0.5 * np.exp(0.5 * Z), rtol=1e-3)


def test_meta_analysis_matches_importance_sampling_of_the_hierarchy():
    estimates, sds = np.array([0.2, 0.35, 0.5, 0.3]), np.array([0.2, 0.1, 0.3, 0.15])
    rng = np.random.default_rng(0)
    mean, tau = rng.uniform(-6, 4, 2_000_000), np.abs(rng.normal(0, 1, 2_000_000))
    weights = stats.norm.pdf(np.log(estimates)[:, None], mean, np.hypot(sds[:, None], tau)).prod(
        axis=0
    )
    levels = [0.05, 0.5, 0.95]
    expected = np.quantile(
        np.exp(rng.normal(mean, tau)), levels, weights=weights, method="inverted_cdf"
    )
    prior = DISTRIBUTIONS.parse(
        {"dist": "meta_analysis", "estimates": estimates.tolist(), "sds": sds.tolist()}
    )
    np.testing.assert_allclose(prior.from_normal(special.ndtri(levels)), expected, rtol=0.02)


def test_no_two_seeds_replicates_or_purposes_share_a_stream():
    firsts = {
        stream(seed, r, purpose).random() for seed in range(8) for r in range(8) for purpose in "ab"
    }
    assert len(firsts) == 128


def test_lengthening_the_timeline_changes_no_draw():
    short = RandomStreams(1, np.arange(3), Timeline(2000, 2005, 2008)).yearly_normal("x")
    long = RandomStreams(1, np.arange(3), Timeline(1990, 2005, 2030)).yearly_normal("x")
    np.testing.assert_array_equal(long[10:20], short)


def test_roots_and_peaks():
    a = np.array([0.5, 2.0, 200.0])
    np.testing.assert_allclose(
        root(lambda x: x**2 - a, 0 * a, 0 * a + 10), [0.5**0.5, 2**0.5, np.nan]
    )
    np.testing.assert_allclose(
        peak(lambda x: np.maximum(x * (a - x), 0), np.full(3, 300.0)), a / 2, atol=1e-3
    )


def test_merging_replaces_paths_and_distributions_whole():
    base = {
        "r": {"2000": 1, "2010": 2},
        "K": {"dist": "uniform", "lower": 1, "upper": 2},
        "t": {"a": 1, "b": 2},
    }
    changes = {"r": {"2005": 3}, "K": {"dist": "normal", "mean": 0, "sd": 1}, "t": {"b": 3}}
    assert merge(base, changes) == changes | {"t": {"a": 1, "b": 3}}
    assert merge(base, {"t": {"replace": True, "c": 1}})["t"] == {"c": 1}


def test_a_kernel_is_compiled_again_only_if_what_it_could_call_has_changed(tmp_path):
    top = Path(kernel_cache.__file__).parents[2]
    for package in ("operating_models", "assessment"):
        shutil.copytree(top / package, tmp_path / package, ignore=shutil.ignore_patterns("*.pyc"))

    def folders(processor="one"):
        copy = runpy.run_path(str(tmp_path / "operating_models/common/kernel_cache.py"))
        modules = ("assessment.models.production", "assessment.samplers.weights")
        return [copy["cache_folder"](module, processor) for module in modules]

    before = folders()
    assert set(before).isdisjoint(folders("another"))
    with (tmp_path / "operating_models/populations/production.py").open("a") as file:
        file.write("# edited\n")
    caller, unrelated = folders()
    assert caller != before[0]
    assert unrelated == before[1]
