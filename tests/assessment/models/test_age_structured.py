"""The age-structured assessment: its gradient, its edge of extinction, and its yearly refits."""

from functools import cache

import numpy as np
import pytest

from assessment.inference import boundary_fit as search
from assessment.inference.boundary_search import BoundarySearch
from assessment.inference.yearly.tracker import Tracker
from assessment.models import MODELS
from assessment.models.base import Deterministic
from assessment.models.indices import Layout
from assessment.models.posterior_target import SeriesAssessor, without_observations
from assessment.samplers import WITH_GRADIENT
from mse.simulation.job import Job
from mse.simulation.loop import set_up
from mse.study.study import Study
from operating_models.common.spec import merge
from tests.helpers import assert_agree
from validation import deviations
from validation.comparison import simulate
from validation.families import FAMILIES, family_study, lognormal
from validation.simulated import histories

pytestmark = pytest.mark.slow

FAMILY = "age-structured, deviations and age samples"
_EVENTS = {
    "cold": {"changes": "mortality", "years": [1999, 2004], "value": lognormal(0.5, 0.2)},
    "shy": {"changes": "catchability", "years": [2010], "value": 0.5},
}
OPTIONS = {
    "pulse": {},
    "baranov": {"fishing": "baranov"},
    "index only": {"age_weight": 0},
    "two sexes": {
        "fishing": "baranov",
        "sexes": 2,
        "initial_deviations": True,
        "priors": {"male_selectivity_age": 3, "process_sd": lognormal(0.4, 0.2)},
    },
    "males that die young": {"fishing": "baranov", "sexes": 2, "priors": {"male_M": 0.4}},
    "events": {"fishing": "baranov", "events": _EVENTS, "every_index": {"timing": 0.6}},
    "disturbance": {"priors": {"disturbance": 2.0}, "every_index": {"timing": 0.3}},
    "ricker": {
        "recruitment": "ricker",
        "priors": {"depensation": 0.1, "initial_depletion": lognormal(0.9, 0.1)},
        "every_index": {"measure": "biomass", "errors": "normal"},
    },
    "numbers": {"every_index": {"measure": "numbers", "power": "flat", "timing": 1.0}},
    "sampled q": {"every_index": {"q": lognormal(0.004, 0.5), "sd": lognormal(0.2, 0.3)}},
}


@cache
def _data():
    return histories(family_study(FAMILY, "sir"), 1)[1]


def problem(options):
    table = merge(FAMILIES[FAMILY][1], OPTIONS[options])
    model = MODELS.parse(table).build(Layout.of(_data()))
    return SeriesAssessor(model).targets(_data())[0]


def draws(target, n):
    z = np.random.default_rng(0).normal(size=(target.dimension, n)) / 2
    z[list(target.model.parameters.free).index("B0")] += 1
    return z


@pytest.mark.parametrize("options", OPTIONS)
def test_the_gradient_matches_central_differences(options):
    target = problem(options)
    z, step = draws(target, 19), 1e-5
    found, gradient = target.gradient(z)
    np.testing.assert_array_equal(found, target.evaluate(z)[0])
    for row, slopes in zip(np.eye(len(z))[:, :, None], gradient, strict=True):
        above, below = (target.evaluate(z + side * step * row)[0] for side in (1, -1))
        np.testing.assert_allclose(slopes, (above - below) / (2 * step), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("options", ["pulse", "two sexes", "events", "ricker"])
def test_the_compiled_search_finds_the_edge_that_whole_runs_do(options):
    target = problem(options)
    z, catches = draws(target, 19), without_observations(target.series)
    by_whole_runs = Deterministic.least_capacity(target.model, z, catches)
    np.testing.assert_allclose(target.model.least_capacity(z, catches), by_whole_runs, rtol=1e-9)


@pytest.mark.parametrize("options", ["pulse", "baranov"])
def test_a_draw_does_not_depend_on_its_neighbours(options):
    """Some are impossible, and some so hard fished that F takes many steps to find."""
    target = problem(options)
    z = draws(target, 37)
    z[0] = np.linspace(-2, 1, 37)
    with np.errstate(all="ignore"):
        found, gradient = target.gradient(z)
        alone = [target.gradient(z[:, [i]].copy()) for i in range(37)]
    possible = np.isfinite(found)
    assert 5 < possible.sum() < 32
    np.testing.assert_array_equal(found, [each[0][0] for each in alone])
    np.testing.assert_array_equal(
        gradient[:, possible], np.hstack([g for _, g in alone])[:, possible]
    )


def test_the_loop_agrees_with_a_separate_fit():
    assert_agree(deviations.in_loop(30, "sir", 2))


def test_a_first_fit_reaches_a_depleted_stock_that_has_only_an_index():
    """Draws that are tempered from the prior, and not settled, put it 0.14 SD too high."""
    study = Study.open(deviations.study(0, "sir", "depleted"))
    (history,) = Job.prepare(study).histories("base", np.array([1]))
    _, manager = set_up(study.procedures["ramp"], history, {})
    data = manager.units["all"].observe(history.observed_data, history.year)
    exact, errors = deviations.reference(data, np.random.default_rng(0), "depleted"), []
    problem = deviations.problem_of(data)
    for seed in range(6):
        tracker = Tracker(problem.model.spec, np.random.default_rng(seed))
        with np.errstate(all="ignore"):
            tracker.update(problem)
        biomass = tracker.quantity("biomass")
        median = np.quantile(biomass, 0.5, weights=tracker.shares, method="inverted_cdf")
        errors.append(exact.error(median, exact.biomass, 0.5))
    assert np.sqrt(np.mean(np.square(errors))) < 0.1


@pytest.mark.parametrize(("aged", "sampler"), [(100, "mcmc"), (0, "sir")])
def test_a_replicate_does_not_depend_on_its_batch(aged, sampler):
    table = deviations.study(aged, sampler, years=3)
    table = merge(table, {"procedures": {"ramp": {"assessment": {"particles": 256}}}})
    alone, together = (simulate(table, n)["ramp"]["quota"]["all"][0] for n in (1, 2))
    np.testing.assert_array_equal(alone, together)


def test_scouts_among_the_draws_are_put_down_to_luck_and_those_beyond_them_are_not():
    target, rng = problem("index only"), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        (sampler := WITH_GRADIENT["sir"].start(1024, rng)).update(target)
        z = sampler.particles.z[:, sampler.weights.resample(1024, rng)]
        scouts, log_evidence = BoundarySearch(target, 64, 32, rng), sampler.weights.log_mean
    scouts.log_mass += np.log(4 / scouts.over(log_evidence).sum())
    assert search._is_luck(scouts, z, log_evidence)
    z[0] += 3  # draws that have found only a far larger stock
    scouts.log_mass += np.log(4 / scouts.over(log_evidence - 20).sum()) + 1
    assert not search._is_luck(scouts, z, log_evidence - 20)
