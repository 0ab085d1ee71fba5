"""Every kernel of Walters & Ludwig (1994), against numerical integration."""

import numpy as np
import pytest
from scipy import special, stats

from assessment.models import MODELS
from assessment.models.indices import Layout
from assessment.models.posterior_target import SeriesAssessor
from operating_models.observation.data import Index, Observations
from validation.families import lognormal

CATCH = np.array([50.0, 90, 120, 110, 60, 0, 70, 80])
INDEX = np.array([9.6, 10.4, np.nan, 7.1, 7.4, 5.9, 7.7, 7.0])
SE = np.linspace(0.1, 0.2, 8)
SEEN = ~np.isnan(INDEX)
Z = np.array([[-0.6, 0.0, 1.5]])
CAPACITIES = 1000 * np.exp(0.5 * Z[0])
LOG_Q, Q = np.linspace(-12, 3, 3001)[:, None, None], np.linspace(1e-5, 0.06, 6000)[:, None, None]
VARIANCES = np.exp(np.linspace(-9, 7, 400))[None, :, None]


def biomass(capacity):
    series = [capacity]
    for catch in CATCH[:-1]:
        series.append(series[-1] * (1.3 - 0.3 * series[-1] / capacity) - catch)
    return np.array(series)


def problem(option, indices=None, catch=CATCH):
    data = Observations(2000, catch[None], indices or {"i": Index(INDEX[None])})
    table = {
        "model": "schaefer",
        "every_index": option,
        "priors": {"K": lognormal(1000, 0.5), "r": 0.3},
    }
    model = MODELS.parse(table).build(Layout.of(data))
    return SeriesAssessor(model).targets(data)[0]


def log_likelihood(option, indices=None, z=Z, catch=CATCH):
    return problem(option, indices, catch).evaluate(z)[0]


def integrate(log_terms, *steps):
    return special.logsumexp(log_terms.sum(axis=-1)) + np.log(steps).sum()


def lognormal_terms(b, sd, power=1.0):
    return stats.norm.logpdf(np.log(INDEX[SEEN]), LOG_Q + power * np.log(b[SEEN]), sd)


def normal_terms(b, sd):
    return stats.norm.logpdf(INDEX[SEEN], Q * b[SEEN], sd)


def spread(log_factor):
    """A factor of the whole integrand, shared out among the observations."""
    return log_factor / SEEN.sum()


D_LOG_Q, D_Q, D_LOG_V = 15 / 3000, (0.06 - 1e-5) / 5999, 16 / 399
KERNELS = {
    "equation 17": ({"sd": 0.2}, lambda b: integrate(lognormal_terms(b, 0.2), D_LOG_Q)),
    "equation 18": ({}, lambda b: integrate(lognormal_terms(b, VARIANCES**0.5), D_LOG_Q, D_LOG_V)),
    "lognormal, flat q": (
        {"sd": 0.2, "q": "flat"},
        lambda b: integrate(lognormal_terms(b, 0.2) + spread(LOG_Q), D_LOG_Q),
    ),
    "lognormal prior on q": (
        {"sd": 0.2, "q": lognormal(0.02, 0.4)},
        lambda b: integrate(
            lognormal_terms(b, 0.2) + spread(stats.norm.logpdf(LOG_Q, np.log(0.02), 0.4)), D_LOG_Q
        ),
    ),
    "absolute": (
        {"sd": 0.2, "q": 0.01},
        lambda b: stats.norm.logpdf(np.log(INDEX / (0.01 * b))[SEEN], 0, 0.2).sum(),
    ),
    "fixed power": (
        {"sd": 0.2, "power": 0.6},
        lambda b: integrate(lognormal_terms(b, 0.2, 0.6), D_LOG_Q),
    ),
    "equation 10": (
        {"errors": "normal", "q": "flat", "sd": 0.9},
        lambda b: integrate(normal_terms(b, 0.9), D_Q),
    ),
    "equation 12": (
        {"errors": "normal", "q": "flat"},
        lambda b: integrate(normal_terms(b, VARIANCES**0.5), D_Q, D_LOG_V),
    ),
}


@pytest.mark.parametrize(("option", "integral"), KERNELS.values(), ids=KERNELS)
def test_a_kernel_equals_its_integral(option, integral):
    np.testing.assert_allclose(
        log_likelihood(option), [integral(biomass(k)) for k in CAPACITIES], atol=2e-4
    )


def test_normal_errors_with_q_flat_in_its_log_are_a_close_approximation():
    expected = [
        integrate(normal_terms(biomass(k), 0.9) - spread(np.log(Q)), D_Q) for k in CAPACITIES
    ]
    np.testing.assert_allclose(
        log_likelihood({"errors": "normal", "sd": 0.9}), expected, atol=0.005
    )


def test_the_plug_in_kernel_is_the_likelihood_at_the_best_q():
    best = np.array([normal_terms(biomass(k), 0.9).sum(axis=-1).max() for k in CAPACITIES])
    found = log_likelihood({"errors": "normal", "q": "plug_in", "sd": 0.9})
    np.testing.assert_allclose(found - found[0], best - best[0], atol=1e-3)


def test_equation_20_integrates_out_the_power():
    def integral(b):
        x, y = np.log(b[SEEN]) - np.log(b[SEEN]).mean(), np.log(INDEX[SEEN])
        level, power = (
            np.linspace(-3, 7, 1001)[:, None, None],
            np.linspace(-40, 40, 2001)[None, :, None],
        )
        squares = ((y - level - power * x) ** 2).sum(axis=-1)
        return np.log((special.gamma(3.5) * (np.pi * squares) ** -3.5).sum() * 0.01 * 0.04)

    np.testing.assert_allclose(
        log_likelihood({"power": "flat"}), [integral(biomass(k)) for k in CAPACITIES], atol=2e-3
    )


def test_known_errors_add_to_an_estimated_one():
    z = np.array([Z[0], [0.0, 1.0, -1.0]])
    found = log_likelihood(
        {"sd": lognormal(0.1, 0.5), "min_sd": 0.05}, {"i": Index(INDEX[None], SE[None])}, z
    )
    sds = [np.sqrt(SE[SEEN] ** 2 + 0.05**2 + (0.1 * np.exp(0.5 * score)) ** 2) for score in z[1]]
    expected = [
        integrate(lognormal_terms(biomass(k), sd), D_LOG_Q)
        for k, sd in zip(CAPACITIES, sds, strict=True)
    ]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_several_indices_multiply():
    one, other = Index(INDEX[None]), Index(INDEX[None, ::-1] * 50)
    separately = log_likelihood({}, {"a": one}) + log_likelihood({}, {"b": other})
    np.testing.assert_allclose(log_likelihood({}, {"a": one, "b": other}), separately)


def test_a_draw_that_cannot_supply_the_catch_has_no_weight():
    assert np.isinf(log_likelihood({}, z=np.array([[-3.0, 0.0]]))).tolist() == [True, False]


def test_with_few_data_only_a_flat_prior_on_q_favours_small_stocks():
    """Their Figure 1."""
    few = {"i": Index(np.array([[10.2, 9.7, np.nan]]))}
    slopes = {
        q: np.diff(
            log_likelihood(
                {"errors": "normal", "sd": 1, "q": q}, few, Z[:, 1:].copy(), np.full(3, 5.0)
            )
        )[0]
        for q in ("flat", "log_flat", "plug_in")
    }
    assert slopes == pytest.approx({"flat": -0.75, "log_flat": 0, "plug_in": 0}, abs=0.02)


POSTERIORS = {
    "flat in log q": ({"sd": 0.5}, lambda log_q, power: 0.0),
    "flat in q": ({"sd": 0.5, "q": "flat"}, lambda log_q, power: log_q),
    "a prior on q": (
        {"sd": 0.5, "q": lognormal(0.02, 0.2)},
        lambda log_q, power: stats.norm.logpdf(log_q, np.log(0.02), 0.2),
    ),
    "a free power": ({"sd": 0.05, "power": "flat"}, lambda log_q, power: 0.0),
}


@pytest.mark.parametrize(("option", "log_prior"), POSTERIORS.values(), ids=POSTERIORS)
def test_what_was_integrated_out_is_drawn_from_its_posterior(option, log_prior):
    n, target = 40_000, problem(option)
    _, state = target.evaluate(np.zeros((1, n)))
    drawn = target.model.index_draws(0, state, target.series, np.random.default_rng(0))

    powers = np.linspace(0, 2, 401) if "power" in option else np.ones(1)
    log_q, power = np.meshgrid(np.linspace(-12, 3, 3001), powers)
    expected = log_q[..., None] + power[..., None] * np.log(biomass(1000.0)[SEEN])
    fit = stats.norm.logpdf(np.log(INDEX[SEEN]), expected, option["sd"]).sum(axis=-1)
    weights = special.softmax(fit + log_prior(log_q, power))
    for draws, grid in ((np.log(drawn.q), log_q), (drawn.power, power)):
        mean = (weights * grid).sum()
        sd = np.sqrt((weights * (grid - mean) ** 2).sum())
        assert (draws.mean(), draws.std()) == pytest.approx((mean, sd), abs=4 * sd / n**0.5 + 1e-9)
