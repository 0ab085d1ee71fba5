"""The catch-at-age likelihood, against plain equations and against the operating model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from assessment.inference.diagnostics import STATUS, FitStatus
from assessment.inference.yearly.posteriors import posteriors_for
from assessment.inference.yearly.tracker import Tracker
from assessment.models.catch_at_age.data import Tables
from assessment.models.catch_at_age.model import CatchAtAge, CatchAtAgeTarget
from assessment.models.catch_at_age.present import projection
from assessment.models.indices import Layout
from assessment.samplers.hamiltonian.gaussian import Gaussian
from assessment.samplers.hamiltonian.modes import find_mode
from mse.simulation.job import Job
from mse.study.study import Study
from operating_models.common.spec import merge
from validation.catch_at_age import plain
from validation.catch_at_age.simulated import OBSERVATION, STOCK
from validation.families import lognormal

FREE = {"process_sd": lognormal(0.5, 0.3), "catch_sd": lognormal(0.1, 0.3)}


def observed(**changes):
    """The data on one simulated stock as management starts, and its truth."""
    procedures = {"p": {"rule": {"type": "no_fishing"}}}
    table = {"years": 1, "operating_model": STOCK, "observation": OBSERVATION}
    study = Study.open(merge(table | {"procedures": procedures}, changes))
    (truth,) = Job.prepare(study).histories("base", np.arange(1))
    model, no_quotas = truth.operating_model, np.full((1, 100), np.nan)
    return truth.observed_data.report(model.cells, model.coverage, truth.year, 0, no_quotas), truth


@cache
def awkward():
    """With every kind of index, one of the present year, gaps, a closure and pooled ages."""
    indices = {
        "eggs": {"measure": "biomass", "sd": 0.2, "reported_se": 0.15, "interval": 2},
        "young": {"type": "at_age", "selectivity_at_age": [1, 0, 0, 0, 0, 0], "sd": 0.3, "lag": 0},
    }
    sampling = {"sample_size": 40, "first_year": 1999}
    data, _ = observed(observation={"indices": indices, "catch_at_age": sampling})
    data.catch[0, 7], data.catch[0, 9] = 0.0, np.nan
    pooled = data.catch_at_age["line"][0, 12]
    pooled[-3], data.catch_at_age["line"][0, 13, 3] = pooled[-3:].sum(), np.nan
    pooled[-2:] = data.indices["survey"].at_age[0, 4, 2] = np.nan
    assert (data.catch_at_age["trawl"][0, 10:, 1:] == 0).any()
    return data


def target_of(data, **keys):
    return CatchAtAgeTarget(CatchAtAge.model_validate(keys), Tables.of(data, 0))


def near_guess(target, draws, seed=1):
    noise = np.random.default_rng(seed).standard_normal((target.dimension, draws))
    return target.guess()[:, None] + 0.15 * noise


each_form = pytest.mark.parametrize(
    "keys",
    [
        {"priors": FREE},
        {"recruitment": "ricker", "flat_from": 6, "selectivity_sd": 0.0, "priors": FREE},
    ],
)


@each_form
def test_likelihood_is_that_of_the_plain_equations(keys):
    target = target_of(awkward(), **keys)
    z = near_guess(target, 2)
    expected = [plain.log_likelihood(target, draw) for draw in z.T]
    assert target.evaluate(z)[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("size", "cv"), [(40, 0.3), (200, 0.1), (100_000, 0.3)])
def test_laplaces_method_integrates_out_a_samples_scale(size, cv):
    rng, shape = np.random.default_rng(1), np.full(6, cv**-2)
    shares = np.array([0.3, 0.35, 0.2, 0.1, 0.04, 0.01])
    counts = rng.multinomial(size, rng.dirichlet(300 * shares))
    for caught in shares * rng.lognormal(0, 0.15, (2, 6)):
        exact = plain.by_quadrature(counts, caught, shape)
        assert plain.by_laplace(counts, caught, shape) == pytest.approx(exact, abs=0.05)


@each_form
def test_gradient_is_that_of_differences(keys):
    target = target_of(awkward(), **keys)
    z, steps = near_guess(target, 1), 1e-4 * np.eye(target.dimension)
    differences = (target.evaluate(z + steps)[0] - target.evaluate(z - steps)[0]) / 2e-4
    assert target.gradient(z)[1][:, 0] == pytest.approx(differences, rel=1e-3, abs=2e-3)


@settings(max_examples=10)
@given(st.integers(1, 40), st.integers(0, 39), st.sampled_from([1.0, 30.0, 1e4]))
def test_a_draw_is_the_same_among_any_others_and_never_nan(count, place, wildness):
    target = target_of(awkward())
    z = near_guess(target, count)
    z[:, ::2] *= wildness
    (together, slopes), own = target.gradient(z), [place % count]
    alone, slope = target.gradient(z[:, own])
    assert together[own] == alone
    assert (slopes[:, own] == slope).all()
    assert (together < np.inf).all()
    assert np.isfinite(slopes).all()


@pytest.mark.parametrize("stock", [{}, {"seasons": 2, "spawning_time": 0.6}])
def test_exact_data_give_back_the_operating_models_stock(stock):
    """So the schedules that are noted, pooled over sexes and seasons, are the right ones."""
    exact = {"every_index": {"sd": 0.0}, "catch_at_age": {"sample_size": 2000, "sd": 0.0}}
    data, truth = observed(observation=exact, operating_model=stock)
    target = target_of(data, selectivity_sd=0.0, priors={"catch_sd": 0.02, "index_sd": 0.0})
    mode = find_mode(target, Gaussian.standard(target.guess())).gaussian.centre
    cohorts = target.workings(mode[:, None]).cohorts
    assert cohorts.ssb[:-1, 0] == pytest.approx(truth.records["biomass"]["stock"][0, :20], rel=0.05)
    mean_f = cohorts.total[:-1, 1:4, 0].mean(axis=1)
    assert mean_f == pytest.approx(truth.records["mean_f"]["stock"][0, :20], rel=0.05)


def test_a_stock_that_was_fished_less_before_its_first_year_is_not_taken_for_a_larger_one():
    """It starts unfished, at a harvest rate that would long ago have removed its old fish."""
    exact = {"every_index": {"sd": 0.0}, "catch_at_age": {"sample_size": 2000, "sd": 0.0}}
    history = {"harvest_rate": {"replace": True, 2011: 0.3, 2015: 0.3}}
    stock = {"history": history, "process_sd": 0.05}
    data, truth = observed(observation=exact, operating_model=stock)
    errors = []
    for earlier in ({}, {"earlier_f": 1.0}):
        target = target_of(data, selectivity_sd=0.0, priors={"process_sd": 0.05} | earlier)
        mode = find_mode(target, Gaussian.standard(target.guess())).gaussian.centre
        found = target.workings(mode[:, None]).cohorts.ssb[-2, 0]
        errors.append(np.log(found / truth.records["biomass"]["stock"][0, 4]))
    assert abs(errors[0]) < 0.1 < errors[1]


@pytest.mark.parametrize("curve", ["beverton_holt", "ricker"])
def test_rules_project_the_stock_that_was_fitted(curve):
    target = target_of(awkward(), recruitment=curve, selectivity_sd=0.0)
    z = near_guess(target, 3)
    work, tables = target.workings(z), target.tables
    present = projection(target, z, work.cohorts, np.random.default_rng(1))
    numbers = work.cohorts.numbers[-1]
    assert present.dynamics.measure(present.state) == pytest.approx(
        tables.ssb_per_fish[-1] @ numbers
    )
    mean = present.dynamics.recruits(work.cohorts.ssb[-2])
    assert np.log(numbers[0] / mean) + 0.6**2 / 2 == pytest.approx(work.expected.recruitment[-1])

    by_fleet = work.cohorts.fishing[:, -3:].mean(axis=1)
    total = by_fleet.sum(axis=0) + tables.mortality[-1, :, None]
    weights = np.array([fleet.weight[-1] for fleet in tables.fleets.values()])[..., None]
    catch = (weights * by_fleet * numbers * -np.expm1(-total) / total).sum(axis=(0, 1))
    later = present.dynamics.step(present.state, catch, np.zeros(3))
    assert later[2:-1] == pytest.approx((numbers * np.exp(-total))[:-2], rel=1e-6)


def test_draws_that_are_carried_through_years_agree_with_a_fresh_fit():
    data, _ = observed()
    spec = CatchAtAge(selectivity_sd=0.0)
    carried, fresh = (Tracker(spec, np.random.default_rng(seed)) for seed in (1, 2))
    for year in range(2012, 2016):
        carried.update(spec.target(data.before(year), 0, carried.target))
    logs = []
    for tracker in (carried, fresh):
        found = tracker.update(spec.target(data, 0, tracker.target))
        assert found.fit_status == FitStatus.GOOD
        assert found.ess >= 256
        own = np.log(tracker.quantity("biomass"))
        mean = tracker.shares @ own
        logs.append((mean, np.sqrt(tracker.shares @ (own - mean) ** 2)))
    # Each has 256 effective draws, so these are three standard errors of a difference.
    assert logs[0][0] == pytest.approx(logs[1][0], abs=0.27 * logs[1][1])
    assert logs[0][1] == pytest.approx(logs[1][1], rel=0.19)
    # The vague priors are centred on the data that came first, which matters little.
    assert carried.log_evidence == pytest.approx(fresh.log_evidence, abs=1.0)


def test_an_index_that_starts_late_or_has_a_zero_is_taken_in():
    data, _ = observed()
    assessor = CatchAtAge(selectivity_sd=0.0, particles=256).assessor(Layout.of(data))
    posteriors = posteriors_for(assessor, [np.random.default_rng(1)])
    data.indices["cpue"].values[0, :-2] = [np.nan] * 17 + [0.0]
    in_turn = (replace(data, indices={}), data.before(2013), data)
    statuses = [posteriors.update(np.array([0]), each)[0, STATUS] for each in in_turn]
    assert statuses == [FitStatus.FAILED, FitStatus.GOOD, FitStatus.DOUBTFUL]
