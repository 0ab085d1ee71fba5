"""An assessed stock as the operating model, from a description that the test simulates."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mse
from assessment.readers.assessed import (
    Assessed,
    AssessedBiology,
    AssessedIndex,
    Draws,
    Fishing,
    Pairs,
    StockRecruit,
)
from assessment.readers.imported import Imported
from assessment.readers.stock_synthesis import StockSynthesis
from mse.conditioning.stock_recruit import Given, Recruits, fit
from mse.simulation.job import Job
from mse.study.study import Study
from operating_models.common.errors import InputError
from operating_models.populations.removals import Removals
from tests import helpers
from tests.helpers import CONSTANT, PERFECT
from validation.comparison import simulate
from validation.families import lognormal

pytestmark = pytest.mark.slow

YEARS = 30
M, WEIGHT = np.array([0.6, 0.4, 0.3, 0.2, 0.2]), np.array([0.2, 0.7, 1.5, 2.4, 3.5])
FECUNDITY = WEIGHT * [0, 0.4, 0.8, 1, 1]
SELECTIVITY = {"trawl": np.array([0.4, 1, 0.8, 0.6, 0.5]), "line": np.array([0, 0.1, 0.5, 1, 1])}
F = {"trawl": np.linspace(0.05, 0.3, YEARS), "line": np.full(YEARS, 0.1)}
FISHING = sum(F[name][:, None] * SELECTIVITY[name] for name in F)
UNFISHED = np.exp(-np.cumsum([0, *M[:-1]])) / [1, 1, 1, 1, 1 - np.exp(-0.2)]
B0 = 500 * UNFISHED @ (FECUNDITY * np.exp(-0.3 * M))
LUCK = np.random.default_rng(1).standard_normal((4, YEARS, 5))


def project(fishing):
    """Ages 1 to 5, with error in recruitment and in survival."""
    numbers, ssb = [500 * UNFISHED], []
    for f, luck in zip(fishing, LUCK[0], strict=True):
        ssb.append(numbers[-1] @ (FECUNDITY * np.exp(-0.3 * M - 0.2 * f)))
        alive, d = numbers[-1] * np.exp(-M - f), ssb[-1] / B0
        expected = [500 * 3 * d / (0.25 + 2.75 * d), *alive[:-2], alive[-2:].sum()]
        numbers.append(expected * np.exp(luck * [0.4, 0.1, 0.1, 0.1, 0.1]))
    return np.array(numbers), np.array(ssb)


NUMBERS, SPAWNING = project(FISHING)
Z = M + FISHING
CATCH = (NUMBERS[:-1] * FISHING / Z * (1 - np.exp(-Z))) @ WEIGHT
MIDYEAR = NUMBERS[:-1] * np.exp(-Z / 2)
ERRORS = 0.2 * (LUCK[1, :, 0] + np.roll(LUCK[1, :, 0], 1))
CPUE = 0.01 * MIDYEAR @ (SELECTIVITY["line"] * WEIGHT) * np.exp(ERRORS)
SURVEY = MIDYEAR * [0.3, 0.2, 0.1, np.nan, np.nan] * np.exp(LUCK[2] * [0.5, 0.2, 0.2, 0, 0])

STOCK = Assessed(
    label="run",
    first_year=1991,
    last_year=2020,
    first_age=1,
    numbers=NUMBERS[:, None],
    biology=AssessedBiology(
        M[None, None, None], WEIGHT[None, None], FECUNDITY[None, None], 0.3, 0.2
    ),
    fleets={
        name: Fishing(
            F[name][:, None], SELECTIVITY[name][None, None, None], WEIGHT[None, None, None]
        )
        for name in F
    },
    recruitment=StockRecruit("beverton_holt", r0=500, steepness=0.75, sigma=0.4),
    mean_f_ages=(2, 4),
    indices={
        "cpue": AssessedIndex(CPUE, 0.5, SELECTIVITY["line"][None, None]),
        "survey": AssessedIndex(SURVEY, 0.5),
    },
)


@pytest.fixture
def study(monkeypatch):
    """Makes a study whose reader returns a description."""

    def make(stock=STOCK, procedure=CONSTANT, keys=None, **changes):
        monkeypatch.setattr(StockSynthesis, "estimates", lambda *_: stock)
        model = {"condition_on": {"stock_synthesis": "run"}} | (keys or {})
        return {"years": 5, "operating_model": model, "procedures": {"p": procedure}} | changes

    return make


def records(table, replicates=2):
    found = simulate(table, replicates)
    return {
        name: arrays.get("stock", arrays) for name, arrays in (found[None] | found["p"]).items()
    }


def history(table, replicates=2):
    return next(Job.prepare(Study.open(table)).histories("base", np.arange(replicates)))


def test_the_history_is_the_sources_whatever_the_future_holds(study):
    keys = {"M_scale": 1.5, "fleets": {"line": {"selectivity_age": 2}}}
    found = records(study(keys=keys))
    assert_allclose(found["biomass"][0, :YEARS], SPAWNING)
    assert_allclose(found["catch"][0], [*CATCH, *[60] * 5])
    assert_allclose(found["recruitment"][0, : YEARS + 1], NUMBERS[:, 0])
    assert_allclose(found["mean_f"][0, :YEARS], FISHING[:, 1:4].mean(axis=1))
    assert_allclose(found["abundance_index"]["cpue"][0, :YEARS], CPUE)
    assert_allclose(found["capacity"], B0)
    assert (found["msy"][:, -1] < 0.7 * found["msy"][:, 0]).all()


def test_a_stock_never_fished_meets_the_same_luck(study):
    assert_allclose(records(study())["unfished_biomass"][0, :YEARS], project(0 * FISHING)[1])


@pytest.mark.parametrize("fleets", [{}, {"trawl": {"share": 1}, "line": {"share": 2}}])
def test_fishing_at_fmsy_settles_at_msy(study, fleets):
    found = records(study(STOCK, PERFECT, {"process_sd": 0, "fleets": fleets}, years=90), 1)
    for actual, point in (("catch", "msy"), ("biomass", "bmsy"), ("mean_f", "mean_f_msy")):
        assert_allclose(found[actual][:, -1], found[point][:, -1], rtol=1e-4)


def test_without_numbers_for_the_next_year_it_starts_from_the_survivors(study):
    state = (
        history(study(replace(STOCK, numbers=STOCK.numbers[:-1]), keys={"process_sd": 0}))
        .years["stock"]
        .state
    )
    alive, d = NUMBERS[-2] * np.exp(-Z[-1]), SPAWNING[-1] / B0
    expected = [500 * 3 * d / (0.25 + 2.75 * d), *alive[:-2], alive[-2:].sum()]
    assert_allclose(state[1:, 0], expected)


def test_real_indices_carry_on_with_the_error_of_their_residuals(study):
    simulation = history(study())
    values, centred = simulation.surveys["cpue"].values, ERRORS - ERRORS.mean()
    correlation = (centred[1:] * centred[:-1]).mean() / (centred**2).mean()
    assert_allclose(
        [values[name][-1, 0] for name in ("q", "sd", "autocorrelation")],
        [0.01 * np.exp(ERRORS.mean()), ERRORS.std(ddof=1), correlation],
    )
    errors = np.log(history(study(), 200).surveys["survey"].errors_at_age[YEARS:])
    expected = (LUCK[2, :, :3] * [0.5, 0.2, 0.2]).std(axis=0, ddof=1)
    assert_allclose(errors[:, 1:4].std(axis=(0, 2)), expected, rtol=0.07)  # three standard errors
    assert np.isnan(errors[:, [0, 4, 5]]).all()


def test_future_indices_see_the_stock_as_the_real_ones_did(study):
    simulation = history(study(observation={"every_index": {"sd": 0}}))
    simulation.advance({"stock": Removals.of(np.zeros(2))})
    alive, indices = NUMBERS[-1] * np.exp(-M / 2), simulation.observed_data["indices"]
    cpue = 0.01 * np.exp(ERRORS.mean()) * alive @ (SELECTIVITY["line"] * WEIGHT)
    at_age = (alive * np.exp(np.log(SURVEY / MIDYEAR).mean(axis=0)))[:3]
    assert_allclose(indices["cpue"].values[:, YEARS], cpue)
    assert_allclose(indices["survey"].at_age[0, YEARS, 1:4], at_age)
    assert_allclose(
        indices["survey"].values[0, YEARS - 1 : YEARS + 1],
        np.array([SURVEY[-1, :3], at_age]) @ WEIGHT[:3],
    )


def test_recruitment_carries_on_from_the_last_deviation(study):
    table = study(keys={"process_autocorrelation": 0.8})
    first = history(table, 400).realisation.stocks["stock"].deviation[YEARS - 1]
    last = 0.4 * LUCK[0, -1, 0]
    assert first.mean() + 0.08 == pytest.approx(0.8 * (last + 0.08), abs=3 * 0.24 / 20)
    assert first.std() == pytest.approx(0.24, rel=0.11)


def test_the_start_is_the_best_fit_unless_it_is_given_an_error(study):
    assert "starts from the best fit" in " ".join(Study.open(study()).notices)
    table = study(keys={"start_sd": 0.3})
    assert "starts from the best fit" not in " ".join(Study.open(table).notices)
    factors = history(table, 400).years["stock"].state[1:] / NUMBERS[-1, :, None]
    assert_allclose(factors, np.tile(factors[0], (5, 1)))
    assert factors.mean() == pytest.approx(1, abs=0.046)  # three standard errors
    assert np.log(factors).std() == pytest.approx(0.3, rel=0.11)


def test_a_replicate_takes_one_joint_draw(study):
    sizes = np.array([[0.8], [1.0], [1.5]])
    start = NUMBERS[-1] @ (FECUNDITY * np.exp(-0.3 * M - 0.2 * FISHING[-1]))
    draws = Draws(
        recruits=sizes * NUMBERS[:, 0],
        spawning_biomass=sizes * np.append(SPAWNING, start),
        r0=500 * sizes[:, 0],
    )
    simulation = history(study(replace(STOCK, draws=draws)), 12)
    size = simulation.realisation.stocks["stock"].capacity / B0
    assert_allclose(np.unique(size.round(9)), sizes[:, 0])
    assert_allclose(simulation.years["stock"].state[1:], NUMBERS[-1, :, None] * size)
    assert_allclose(simulation.records["catch"]["stock"][:, :YEARS], np.tile(CATCH, (12, 1)))


@pytest.mark.parametrize(
    ("curve", "recruits", "capacity", "shape"),
    [
        ("hockey_stick", lambda s: 2 * np.minimum(s, 300), 1200, 0.25),
        ("beverton_holt", lambda s: 2 * s / (1 + s / 300), 900, 0.5),
        ("ricker", lambda s: 2 * s * np.exp(-s / 300), 300 * np.log(4), 4**0.8 / 5),
    ],
)
def test_a_fitted_curve_recovers_the_one_that_made_the_pairs(curve, recruits, capacity, shape):
    ssb = np.repeat(np.linspace(40, 900, 20), 2)
    errors = np.exp(np.tile([0.1, -0.1], 20) - 0.005)
    curves = ["ricker", "hockey_stick", "beverton_holt"]
    pairs = Recruits(np.arange(40), ssb, recruits(ssb) * errors, 2.0)
    for given in (Given(), Given(b0=capacity), Given(shape=shape)):
        found = fit(curves if given == Given() else [curve], pairs, np.full(40, 1 / 40), given)
        assert found.curve.kind == curve
        best = [found.curve.b0, found.curve.shape, found.sd]
        assert_allclose(best, [capacity, shape, 0.1], rtol=0.013)  # half a step of the grid


def test_fitted_curves_and_resampled_years_do_not_depend_on_the_batch(study):
    keys = {"recruitment": ["ricker", "hockey_stick"], "biology": "resampled"}
    keys |= {"residuals": "resampled", "start_sd_at_age": 0.2, "areas": {"north": 1, "south": 1}}
    table = study(replace(STOCK, recruitment=Pairs()), PERFECT, keys, implementation={"sd": 0.1})
    job = Job.prepare(Study.open(table))
    assert len(list(job.histories("base", np.arange(12)))) == 2
    together, alone = (dict(job.simulate("base", r, ["p"])) for r in (np.arange(12), np.array([7])))
    for name, arrays in (together[None] | together["p"]).items():
        for label, array in arrays.items():
            assert_array_equal(array[7:8], (alone[None] | alone["p"])[name][label], err_msg=name)


def test_a_stored_study_replays_and_advises(study, tmp_path):
    priors = {"K": lognormal(3000, 0.5), "r": lognormal(0.4, 0.4)}
    procedures = {
        "index": {"rule": {"type": "index_target", "target": 1.0}},
        "bayesian": {
            "rule": {"type": "fmsy"},
            "assessment": {"model": "schaefer", "priors": priors},
        },
    }
    helpers.run(study(replicates=2, years=3, procedures=procedures), tmp_path)
    stored = helpers.dataset(tmp_path)
    assert list(stored.fleet.values) == ["trawl", "line"]
    assert_allclose((stored.landings + stored.discards).sum("fleet"), stored.catch.sum("stock"))
    for name in procedures:
        replayed = mse.replay(tmp_path, procedure=name)
        assert replayed.matches
        (data,) = replayed.data.values()
        advice = mse.advise(tmp_path, data[data.year < 2023], procedure=name)
        assert advice.quota == pytest.approx(replayed.table.quota.iloc[-1])


@pytest.mark.parametrize(
    ("stock", "keys", "message"),
    [
        (STOCK, {"M": 0.3}, "M: is set by the assessment"),
        (STOCK, {"fleets": {"lines": {}}}, "Did you mean 'line'"),
        (STOCK, {"fleets": {"line": {"share": 1}}}, "trawl.share: this key is required"),
        (STOCK, {"biology_years": 31}, "must be at most 30"),
        (STOCK, {"breakpoint": 0.2}, "takes steepness instead"),
        (replace(STOCK, numbers=STOCK.numbers[5:]), {}, "run: needs numbers at age for every year"),
        (replace(STOCK, recruitment=Pairs(years=(2015, 2020))), {}, "needs 8 or more years"),
        (
            replace(STOCK, biology=replace(STOCK.biology, mortality=np.nan)),
            {},
            "run: M is nan in 1991 at age 1",
        ),
    ],
)
def test_what_cannot_take_effect_is_refused(study, stock, keys, message):
    with pytest.raises(InputError, match=message):
        Study.open(study(stock, keys=keys))


def test_stepping_from_recruits_and_catches_shows_error_in_survival():
    numbers = NUMBERS.copy()
    for t in range(YEARS):
        alive = numbers[t] * np.exp(-Z[t])
        numbers[t + 1, 1:] = [*alive[:-2], alive[-2:].sum()]
    exact, noisy = Imported(replace(STOCK, numbers=numbers[:, None])), Imported(STOCK)
    assert_allclose(exact.stepped(), exact.spawning_biomass[-10:])
    assert not np.allclose(noisy.stepped(), SPAWNING[-10:], rtol=0.01)
