"""The samplers that use gradients, on targets whose answers are known."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from assessment.inference.diagnostics import failures
from assessment.samplers import WITH_GRADIENT
from assessment.samplers.derivatives import differences
from assessment.samplers.hamiltonian import matrices
from assessment.samplers.hamiltonian.modes import sharp_mode
from assessment.samplers.weights import SamplingError

SAMPLERS = [WITH_GRADIENT["sir"], WITH_GRADIENT["mcmc"]]


class Walk:
    """A random walk, seen each year with noise. Each year adds an unknown."""

    multimodal, parameters = None, 2

    def __init__(self, years, noise=0.3):
        rng = np.random.default_rng(0)
        seen = np.cumsum(rng.normal(size=100)) + noise * rng.normal(size=100)
        self.a, self.y, self.dimension = np.tri(years) / noise, seen[:years] / noise, years

    @property
    def exact(self):
        """The posterior's means and SDs, and the log marginal likelihood."""
        identity = np.eye(self.dimension)
        covariance = np.linalg.inv(identity + self.a.T @ self.a)
        evidence = stats.multivariate_normal(cov=identity + self.a @ self.a.T).logpdf(self.y)
        return covariance @ self.a.T @ self.y, np.sqrt(np.diag(covariance)), evidence

    def gradient(self, z):
        residuals = self.y[:, None] - self.a @ z
        return -(residuals**2 + np.log(2 * np.pi)).sum(axis=0) / 2, self.a.T @ residuals

    def guess(self):
        return None

    def evaluate(self, z):
        return self.gradient(z)[0], z[:1].copy()

    def extend(self, earlier, z, state):
        return self.evaluate(z)


class Counts(Walk):
    """Poisson counts with a mean of exp(2 z - 1) each. They are too skewed for a Gaussian."""

    def __init__(self, years):
        self.y, self.dimension = np.random.default_rng(0).poisson(1, 100)[:years, None], years

    def _terms(self, z):
        return (
            self.y * (2 * z - 1) - np.exp(np.minimum(2 * z - 1, 50)) - special.gammaln(self.y + 1)
        )

    @property
    def exact(self):
        grid = np.linspace(-8, 8, 1601)
        mass = np.exp(self._terms(grid)) * stats.norm.pdf(grid) / 100
        mean, square = (mass @ grid**power / mass.sum(axis=1) for power in (1, 2))
        return mean, np.sqrt(square - mean**2), np.log(mass.sum(axis=1)).sum()

    def gradient(self, z):
        return self._terms(z).sum(axis=0), 2 * (self.y - np.exp(np.minimum(2 * z - 1, 50)))


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("target", [Walk(40), Walk(20, noise=3), Counts(50)])
def test_a_single_fit_has_the_exact_posterior_and_evidence(sampler, target):
    sample = sampler.sample(target, 2048, np.random.default_rng(1))
    mean, sd, log_evidence = target.exact
    assert failures(sample) == []
    assert np.abs((sample.z.mean(axis=1) - mean) / sd).max() < 4 / np.sqrt(sample.ess)
    np.testing.assert_allclose(sample.z.std(axis=1), sd, rtol=4 / np.sqrt(sample.ess))
    assert sample.log_evidence == pytest.approx(
        log_evidence, abs=0.02 + 5 * sample.log_evidence_error
    )


@pytest.mark.parametrize("kind", SAMPLERS)
@pytest.mark.parametrize(("make", "is_gaussian"), [(Walk, True), (Counts, False)])
def test_yearly_updates_choose_their_method_and_are_as_good_as_they_claim(kind, make, is_gaussian):
    sampler, errors = kind.start(1024, np.random.default_rng(1)), []
    for years in range(50, 60):
        sampler.update(target := make(years))
        mean, sd, log_evidence = target.exact
        assert sampler.ess >= 256
        assert (sampler.moves.proposal is not None) == is_gaussian
        np.testing.assert_array_equal(sampler.particles.state[0], sampler.particles.z[0])
        error = (sampler.particles.z @ sampler.weights.shares - mean) / sd
        errors.append(np.mean(error**2) * sampler.ess)
    assert np.mean(errors) < 1.5  # it is 1 if the effective sample size is exact
    allowed = 0.012 if is_gaussian else 0.5  # about four times its RMS error over 10 seeds
    assert sampler.weights.log_mean == pytest.approx(log_evidence, abs=allowed)


class Shelved(Counts):
    """The first unknown has a sharp peak, and above it a shelf that holds half the mass."""

    def _first(self, z):
        peak, rise = np.exp(-((z / 0.1) ** 2) / 2), special.expit(z / 0.03)
        height = peak + 0.2 * rise + 1e-300
        return np.log(height), (0.2 * rise * (1 - rise) / 0.03 - peak * z / 0.01) / height

    def guess(self):
        return np.zeros(self.dimension)

    def _terms(self, z):
        terms = super()._terms(z)
        terms[0] = self._first(np.atleast_2d(z)[0])[0]
        return terms

    def gradient(self, z):
        log_likelihood, gradient = super().gradient(z)
        gradient[0] = self._first(z[0])[1]
        return log_likelihood, gradient


def test_a_tail_that_the_gaussian_lacks_is_filled_or_reported():
    target, rng = Shelved(50), np.random.default_rng(1)
    mean, sd = (each[0] for each in target.exact[:2])
    sample = WITH_GRADIENT["sir"].sample(target, 2048, rng)
    assert sample.z[0].mean() == pytest.approx(mean, abs=0.2 * sd)
    sampler = WITH_GRADIENT["hamiltonian"].start(512, rng)
    for _ in range(5):  # draws that say that they are unsettled go on settling in later years
        sampler.update(target)
        if sampler.is_settled:
            break
    assert sampler.is_settled
    # A fifth of an SD is three standard errors of the mean of 256 effective draws.
    assert sampler.particles.z[0] @ sampler.weights.shares == pytest.approx(mean, abs=0.2 * sd)


class Mirrored(Walk):
    """The sign of the first unknown cannot be told, so there are two modes of equal mass."""

    def gradient(self, z):
        signs = np.ones_like(z)
        signs[0] = np.sign(z[0])
        log_likelihood, gradient = super().gradient(z * signs)
        misfit = (np.abs(z[0]) - 1) / 0.05
        gradient[0] -= misfit / 0.05
        return log_likelihood - misfit**2 / 2, gradient * signs


@pytest.mark.parametrize("noise", [3, 0.1])
def test_a_second_mode_is_given_its_weight_or_the_fit_is_refused(noise):
    """With little noise, each run may climb to one mode and find that its Gaussian fits well."""
    target, rng = Mirrored(12, noise), np.random.default_rng(1)
    assert sharp_mode(target, rng) is None
    with suppress(SamplingError):
        sample = WITH_GRADIENT["sir"].sample(target, 1024, rng)
        assert failures(sample) or (sample.z[0] > 0).mean() == pytest.approx(0.5, abs=0.15)


@given(st.integers(1, 40), st.integers(1, 40), st.integers(0, 1000))
def test_the_linear_algebra_matches_numpy(rows, columns, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(rows, rows)), rng.normal(size=(rows, columns))
    for each in (a, np.tril(a), np.triu(a, 1)):
        np.testing.assert_allclose(matrices.product(each, b), each @ b, atol=1e-12)
    root = matrices.triangular_root(square := a @ a.T + np.eye(rows))
    np.testing.assert_allclose(np.tril(root).T @ root, square, atol=1e-10)
    np.testing.assert_allclose(matrices.inverse(root), np.linalg.inv(root), atol=1e-10)
    assert np.isnan(matrices.triangular_root(-square)).any()


@pytest.mark.parametrize("is_known", [True, False])
def test_differences_give_the_rows_asked_for(is_known):
    target, z = Counts(6), np.random.default_rng(0).normal(size=(6, 5)) / 2
    found, exact = target.gradient(z)
    slopes = differences(lambda z: target.evaluate(z)[0], z, [4, 1], found if is_known else None)
    np.testing.assert_allclose(slopes, exact[[4, 1]], atol=1e-4)
