"""The samplers, on targets that have nothing to do with fish and whose answers are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from assessment.inference.diagnostics import failures
from assessment.samplers import SAMPLERS, transport
from assessment.samplers.weights import NoSupportError, SamplingError, Weights, quantiles

pytestmark = pytest.mark.slow


class Regression:
    """y = A z + noise, under the standard normal prior."""

    multimodal = None

    def __init__(self, dimension, rows, parameters=2):
        rng = np.random.default_rng(0)
        design = np.cumsum(rng.normal(size=(200, dimension)), axis=0) / 4
        self.a, self.y = (
            design[:rows],
            (design @ rng.normal(size=dimension) + rng.normal(size=200))[:rows],
        )
        self.dimension, self.parameters = dimension, parameters
        self.covariance = np.linalg.inv(np.eye(dimension) + self.a.T @ self.a)
        self.mean, self.sd = self.covariance @ self.a.T @ self.y, np.sqrt(np.diag(self.covariance))
        self.log_evidence = stats.multivariate_normal(cov=np.eye(rows) + self.a @ self.a.T).logpdf(
            self.y
        )

    def evaluate(self, z):
        squares = ((self.a @ z - self.y[:, None]) ** 2).sum(axis=0)
        return -(squares + self.y.size * np.log(2 * np.pi)) / 2, np.zeros((1, z.shape[1]))

    def extend(self, earlier, z, state):
        return self.evaluate(z)


@pytest.mark.parametrize(
    ("sampler", "dimension", "rows"),
    [
        ("grid", 2, 30),
        ("sir", 2, 30),
        ("mcmc", 2, 30),
        ("sir", 40, 30),
        ("mcmc", 40, 30),
        ("mcmc", 150, 8),
    ],
)
def test_the_posterior_and_evidence_of_a_correlated_regression(sampler, dimension, rows):
    target = Regression(dimension, rows)
    sample = SAMPLERS[sampler].sample(target, 8192, np.random.default_rng(1))
    assert failures(sample) == []
    assert np.abs((sample.z.mean(axis=1) - target.mean) / target.sd).max() < 0.1
    np.testing.assert_allclose(sample.z.std(axis=1), target.sd, rtol=0.06)
    assert sample.log_evidence == pytest.approx(
        target.log_evidence, abs=0.02 + 5 * sample.log_evidence_error
    )


@pytest.mark.parametrize("sampler", ["sir", "mcmc"])
def test_yearly_updates_follow_the_posterior(sampler):
    follower, errors = SAMPLERS[sampler].start(1024, np.random.default_rng(1)), []
    for rows in range(1, 60):
        follower.update(target := Regression(3, rows, 3))
        errors.append((follower.particles.z @ follower.weights.shares - target.mean) / target.sd)
    assert np.sqrt(np.mean(np.square(errors))) < 0.07
    # Four times its RMS error over 20 seeds. SIR's is so small because it redraws from a near fit.
    allowed = {"sir": 0.005, "mcmc": 0.52}[sampler]
    assert follower.weights.log_mean == pytest.approx(target.log_evidence, abs=allowed)


def test_a_surprise_is_tempered():
    follower, surprise = SAMPLERS["sir"].start(1024, np.random.default_rng(1)), Regression(2, 40)
    follower.update(Regression(2, 39))
    surprise.y[-1] += 40
    follower.update(surprise)
    mean = surprise.covariance @ surprise.a.T @ surprise.y
    assert np.abs((mean - Regression(2, 39).mean) / surprise.sd).max() > 6
    assert np.abs((follower.particles.z @ follower.weights.shares - mean) / surprise.sd).max() < 0.1


def test_chains_stuck_in_separate_modes_are_reported():
    class Needles:
        dimension = parameters = 12
        multimodal = None

        def evaluate(self, z):
            return -((np.abs(z) - 1) ** 2).sum(axis=0) * 1e4, np.zeros((1, z.shape[1]))

    assert any(
        "not" not in why and "R-hat" in why
        for why in failures(SAMPLERS["mcmc"].sample(Needles(), 512, np.random.default_rng(1)))
    )


@given(st.integers(1, 9), st.integers(0, 1000))
def test_the_transport_map_inverts_and_its_jacobian_is_right(dimension, seed):
    rng = np.random.default_rng(seed)
    z = np.cumsum(rng.normal(size=(dimension, 500)), axis=0)
    z[-1] += z[0] ** 2 / 4
    frame = transport.fit(z, Weights(rng.normal(size=500) / 3), min(dimension, 3))
    noise = rng.normal(size=(dimension, 1)) + 1e-6 * np.eye(dimension, dimension + 1)
    mapped, log_density = transport.apply(frame, noise, True)
    np.testing.assert_allclose(transport.apply(frame, mapped, False)[0], noise, atol=1e-8)
    jacobian = np.linalg.slogdet((mapped[:, :-1] - mapped[:, -1:]) / 1e-6)[1]
    assert log_density[-1] == pytest.approx(
        jacobian + stats.norm.logpdf(mapped[:, -1]).sum(), abs=1e-3
    )


@given(
    st.lists(
        st.tuples(st.sampled_from([0.0, 1.0, 2.5, 1e9]) | st.floats(-50, 50), st.integers(0, 9)),
        min_size=1,
        max_size=300,
    ),
    st.integers(1, 998),
)
def test_weighted_quantiles_match_numpy(pairs, thousandths):
    values, weights = np.array([*pairs, (3.0, 1)]).T.copy()
    level = thousandths / 1000 + 1e-7
    expected = np.quantile(values, level, weights=weights, method="inverted_cdf")
    assert quantiles(values[None], weights[None], np.array([level]))[0, 0] == expected


def test_weights():
    weights = Weights(np.array([np.log(1), np.log(3), -np.inf]) - 900)
    assert (*weights.shares, weights.ess, weights.largest) == pytest.approx(
        (0.25, 0.75, 0, 1.6, 0.75)
    )
    assert weights.log_mean == pytest.approx(np.log(4 / 3) - 900)
    assert weights.resample(4, np.random.default_rng(0)).tolist() == [0, 1, 1, 1]
    with pytest.raises(NoSupportError):
        Weights(np.full(3, -np.inf))
    with pytest.raises(SamplingError, match="not a finite number"):
        Weights(np.array([0.0, np.nan]))


def test_thinning_is_unbiased():
    rng = np.random.default_rng(0)
    weights, total = Weights(rng.normal(size=40)), np.zeros(40)
    for _ in range(20_000):
        kept, inclusion = weights.thin(15, rng)
        np.add.at(total, kept, weights.shares[kept] / inclusion)
    error = np.sqrt(weights.shares / 15 / 20_000)  # at most, for inclusion of at least 15 shares
    assert np.abs((total / 20_000 - weights.shares) / error).max() < 4
