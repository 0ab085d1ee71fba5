"""The filter as an importance function for the exact state-space model, in the loop."""

import numpy as np
import pytest
from scipy import special

from assessment.inference.yearly.correction import Corrector
from assessment.inference.yearly.tracker import Tracker
from assessment.models import MODELS
from assessment.models.base import Deterministic
from assessment.models.indices import Layout
from assessment.models.posterior_target import PosteriorTarget, SeriesAssessor
from assessment.models.state_space import filtering
from assessment.models.state_space.smoothing import saved_at
from operating_models.observation.data import Index, Observations
from validation.families import lognormal

YEARS, SMALL = 16, 1e-4
_DELAY = {"M": 0.3, "rho": 0.8, "omega": 0.3}
_CURVED = {"model": "delay_difference", "recruitment": "deriso_schnute"}
STRUCTURES = {
    "schaefer": ({"model": "schaefer"}, {"r": 0.4}),
    "fox": ({"model": "fox"}, {"r": 0.3}),
    "constant recruits": ({"model": "delay_difference"}, _DELAY),
    **{
        f"recruits at {age}": (_CURVED | {"recruitment_age": age}, _DELAY | {"compensation": 4})
        for age in (1, 2, 4)
    },
}


def build(table, catch, **indices):
    data = Observations(2000, catch[None], {name: Index(y[None]) for name, y in indices.items()})
    model = MODELS.parse(table).build(Layout.of(data))
    return SeriesAssessor(model).targets(data)[0]


def nearly_linear(structure, errors="lognormal", timing=0.0, years=YEARS, ahead=0, **keys):
    """A stock whose errors are so small that its linearised equations are all but exact."""
    shape, known = STRUCTURES[structure]
    priors = known | {"K": lognormal(1, 1e-12), "process_sd": SMALL} | keys.pop("priors", {})
    table = shape | keys | {"errors": errors, "priors": priors}
    table["every_index"] = {"q": 1, "sd": 2 * SMALL, "timing": timing}
    population, rng = MODELS.parse(table).population, np.random.default_rng(0)
    values = {name: np.ones(1) * x for name, x in (population.quantities() | {"K": 1}).items()}
    dynamics = population.dynamics(values, values)
    stocks, catch = [dynamics.start(1.0)], []
    for rate in np.linspace(0.1, 0.3, YEARS + 1):
        catch.append(rate * stocks[-1][0])
        stocks.append(dynamics.step(stocks[-1], catch[-1], SMALL * rng.normal(size=1)))
    biomass = np.array(stocks)[:, 0, 0]
    seen = biomass[:-1] + timing * np.diff(biomass)
    seen *= rng.lognormal(0, 2 * SMALL, seen.size)
    return build(table, np.ravel(catch)[:years], cpue=seen[: years + ahead])


def by(method, problem):
    return PosteriorTarget(problem.model.by(method), problem.series)


@pytest.mark.parametrize("timing", [0.0, 0.6])
@pytest.mark.parametrize("errors", ["normal", "lognormal"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_with_small_errors_every_path_has_the_filters_likelihood(structure, errors, timing):
    """A wrong slope anywhere in the linearisation would set them apart."""
    problem = nearly_linear(structure, errors, timing)
    z = np.random.default_rng(1).normal(size=(problem.dimension, 50))
    exact, filtered = by("unsettled", problem).evaluate(z)[0], by("kalman", problem).evaluate(z)[0]
    np.testing.assert_allclose(exact, filtered, atol=0.01, equal_nan=False)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"ahead": 1},
        {"timing": 0.5},
        {"process_from": 2003},
        {"process_from": 2009, "timing": 0.5, "priors": {"catch_sd": SMALL}},
    ],
)
@pytest.mark.parametrize("structure", ["schaefer", "recruits at 2"])
def test_paths_revised_year_by_year_give_the_posterior_of_fresh_ones(structure, keys):
    problems = [nearly_linear(structure, years=years, **keys) for years in range(3, YEARS)]
    last, rng = problems[-1], np.random.default_rng(1)
    z = rng.normal(size=(last.dimension, 4000))
    model, first = last.model.by("unsettled"), 0
    state = model.start(z)
    for problem in problems:
        revised = model.run_to_present(state, z[: problem.dimension], problem.series, first)
        first = saved_at(problem.series.years)

    def summary(log_weights, state):
        shares, biomass = special.softmax(log_weights), model.present(state, rng)[0]
        sd = np.sqrt(np.cov(biomass, aweights=shares))
        return special.logsumexp(log_weights), shares @ biomass, sd, np.sqrt(shares @ shares)

    found, (evidence, mean, sd, noise) = summary(revised, state), summary(*last.evaluate(z))
    allowed = 4 * np.hypot(noise, found[3])
    assert allowed < 0.15
    assert found[0] == pytest.approx(evidence, abs=allowed)
    assert found[1:3] == pytest.approx((mean, sd), abs=allowed * sd)


def test_a_draws_likelihood_does_not_depend_on_the_others():
    catch, index = history(0.45)
    problem = build(FISHED, catch, cpue=index)
    z = np.random.default_rng(0).normal(size=(problem.dimension, 600))
    with np.errstate(all="ignore"):
        together, apart = problem.evaluate(z)[0], problem.evaluate(z[:, 499:530].copy())[0]
    assert np.isfinite(apart).any()
    np.testing.assert_array_equal(together[499:530], apart)


def test_a_survey_of_the_present_year_does_not_rerun_the_filter(monkeypatch):
    earlier, later = (by("kalman", nearly_linear("schaefer", years=n, ahead=1)) for n in (9, 10))
    z, firsts, kalman = np.zeros((1, 1)), [], filtering.kalman
    fresh, state = later.evaluate(z)[0], earlier.evaluate(z)[1]
    monkeypatch.setattr(
        filtering, "kalman", lambda *given: (firsts.append(given[-1].first), kalman(*given))
    )
    assert later.extend(earlier, z, state)[0] == pytest.approx(fresh, rel=1e-12)
    assert firsts == [9]


def test_a_dead_stock_is_impossible_to_a_survey_of_the_present_year():
    problem = build(FISHED | {"filter": "kalman"}, np.array([1e6]), cpue=np.ones(2))
    assert problem.evaluate(np.zeros((1, 1)))[0] == -np.inf


FISHED = {
    "model": "schaefer",
    "priors": {"K": lognormal(1200, 0.3), "r": 0.4, "process_sd": 0.1},
    "every_index": {"q": 0.01, "sd": 0.3},
}


def history(harvest_rate, years=30):
    """Catches, and an index."""
    rng, biomass = np.random.default_rng(0), [1000.0]
    for _ in range(years - 1):
        growth = 1 + 0.4 * (1 - biomass[-1] / 1000) - harvest_rate
        biomass.append(biomass[-1] * growth * rng.lognormal(0, 0.1))
    return harvest_rate * np.array(biomass), 0.01 * np.array(biomass) * rng.lognormal(0, 0.3, years)


def by_quadrature(catch, index):
    """After each year: the log evidence, and the mean and SD of next year's log biomass."""
    x, step = np.linspace(3.5, 8.5, 125, retstep=True)
    scores, width = np.linspace(-4, 4, 41, retstep=True)
    capacity, biomass = 1200 * np.exp(0.3 * scores)[:, None], np.exp(x)

    def normal(error, sd):
        return np.exp(-((error / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))

    mass = width * normal(scores, 1)[:, None] * step * normal(x - np.log(capacity) + 0.005, 0.1)
    for taken, seen in zip(catch, index, strict=True):
        if seen > 0:
            mass *= normal(np.log(seen / 0.01) - x, 0.3)
        left = np.maximum(biomass + 0.4 * biomass * (1 - biomass / capacity) - taken, 1e-9)
        moves = step * normal(x - np.log(left)[..., None] + 0.005, 0.1)
        mass = np.einsum("ka,kab->kb", mass, moves)
        yield np.log(mass.sum()), *moments(x, mass.sum(axis=0))


def moments(values, weights):
    return np.average(values, weights=weights), np.sqrt(np.cov(values, aweights=weights, ddof=0))


def tracked(tracker, catch, index):
    with np.errstate(all="ignore"):
        tracker.update(build(FISHED, catch, cpue=index))
    biomass = np.maximum(tracker.quantity("biomass"), 1e-9)
    return tracker.log_evidence, *moments(np.log(biomass), tracker.shares)


@pytest.mark.parametrize("sampler", ["sir", "mcmc"])
def test_yearly_updates_match_quadrature(sampler):
    catch, index = history(0.15)
    model = build(FISHED | {"sampler": sampler, "particles": 4096}, catch, cpue=index).model
    tracker = Tracker(model.spec, np.random.default_rng(0), Corrector)
    for years, (evidence, mean, sd) in enumerate(by_quadrature(catch, index), 1):
        found = tracked(tracker, catch[:years], index[:years])
        assert found[0] == pytest.approx(evidence, abs=0.1)
        assert found[1:] == pytest.approx((mean, sd), abs=0.1 * sd)
    assert tracker.follower.filtered is not None


def test_an_old_value_that_arrives_late_is_used():
    catch, index = history(0.15, 12)
    tracker = Tracker(
        build(FISHED, catch, cpue=index).model.spec, np.random.default_rng(0), Corrector
    )
    tracked(tracker, catch[:11], np.where(np.arange(11) == 2, np.nan, index[:11]))
    *_, (evidence, _, _) = by_quadrature(catch, index)
    assert tracked(tracker, catch, index)[0] == pytest.approx(evidence, abs=0.1)


def test_a_filter_that_needs_much_correcting_is_given_up():
    catch, index = history(0.45)
    follower = Corrector("sir", 1024, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        follower.update(build(FISHED, catch, cpue=index))
    assert follower.filtered is None
    assert follower.sampler.ess > 256


@pytest.mark.parametrize("structure", ["constant recruits", "recruits at 2"])
def test_the_compiled_edge_of_a_delay_difference_model_is_that_of_its_equations(structure):
    shape, known = STRUCTURES[structure]
    priors = known | {"K": lognormal(1000, 1), "M": lognormal(0.3, 0.3)}
    catch, index = history(0.2)
    problem = build(shape | {"priors": priors}, catch, cpue=index)
    given = np.random.default_rng(0).normal(size=(2, 20)), problem.series
    with np.errstate(all="ignore"):
        expected = Deterministic.least_capacity(problem.model, *given)
    np.testing.assert_allclose(problem.model.least_capacity(*given), expected, rtol=1e-13)
