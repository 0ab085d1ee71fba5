"""Stocks low for decades, whose posteriors are thin sheets, against direct integration."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mse
from assessment.inference import boundary_fit as search
from assessment.inference.boundary_search import BoundarySearch
from assessment.inference.yearly.batched import BatchedSmc
from assessment.inference.yearly.posteriors import OneByOne
from assessment.inference.yearly.tracker import Tracker
from assessment.models import MODELS
from assessment.models.base import Deterministic
from assessment.models.edge import EdgeProblem
from assessment.models.indices import Layout
from assessment.models.posterior_target import SeriesAssessor, without_observations
from assessment.samplers import SAMPLERS, SIR
from operating_models.common.spec import merge
from operating_models.observation.data import Index, Observations
from tests.helpers import EXAMPLES, ROOT, assert_agree
from validation import depleted
from validation.comparison import Figure, simulate
from validation.edge_integral import integrate
from validation.families import lognormal
from validation.simulated import HOKI, frame, histories

pytestmark = pytest.mark.slow

TABLES = {
    name: pd.read_csv(ROOT / f"tests/fixtures/{name}_stock.csv")
    for name in ("collapsed", "long_depleted")
}
COLLAPSED = TABLES["collapsed"]
SCHAEFER = {
    "model": "schaefer",
    "priors": {
        "K": lognormal(12_000, 1.0),
        "r": lognormal(0.5, 0.5),
        "initial_depletion": lognormal(0.5, 0.4),
    },
}


def integral(table, assessment=SCHAEFER, **sizes):
    return integrate(table["catch"].to_numpy(), table[["cpue"]].to_numpy(), assessment, **sizes)


@cache
def exact(name):
    return integral(TABLES[name])


def problem(assessment, table=COLLAPSED):
    index = Index(table["cpue"].to_numpy()[None])
    data = Observations(table["year"][0], table["catch"].to_numpy(float)[None], {"cpue": index})
    model = MODELS.parse(assessment).build(Layout.of(data))
    return SeriesAssessor(model).targets(data)[0]


def assert_matches(fit, known):
    of_quantiles, of_evidence = depleted.fit_errors(fit, known)
    assert of_quantiles < 0.1
    assert abs(of_evidence) < 0.02 + 4 * fit.diagnostics[0]["log_evidence_error"]


@pytest.mark.parametrize("sampler", ["sir", "mcmc", "grid"])
@pytest.mark.parametrize("name", TABLES)
def test_a_depleted_stock_gets_its_posterior_and_its_evidence(name, sampler):
    fit = mse.assess({"assessment": SCHAEFER}, data=TABLES[name], sampler=sampler)
    assert_matches(fit, exact(name))
    assert fit.summary["depletion"]["q95"] < 0.3


@pytest.mark.parametrize("family", ["delay_difference", "age_structured"])
def test_so_it_does_in_the_other_families(family):
    study = depleted.depleted_study(family, "collapse", "sir", 1)
    assessment = study["procedures"]["ramp"]["assessment"]
    table = frame(histories(study, 1)[1])
    assert_matches(mse.assess({"assessment": assessment}, data=table), integral(table, assessment))


@pytest.mark.parametrize("sampler", ["sir", "mcmc", "grid"])
def test_two_modes_get_their_weights(sampler):
    """With the last years of the index missing, the stock may be low or all but unfished."""
    table = COLLAPSED.assign(cpue=COLLAPSED["cpue"].where(COLLAPSED["year"] < 2001))
    known = integral(table)
    low = known.weights[known.values["depletion"] < 0.7].sum()
    assert 0.1 < low < 0.9
    fit = mse.assess({"assessment": SCHAEFER}, data=table, sampler=sampler)
    assert (fit.draws["depletion"] < 0.7).mean() == pytest.approx(low, abs=0.025)


@settings(max_examples=15)
@given(
    st.sampled_from(["schaefer", "fox"]),
    st.sampled_from([lognormal(12_000, 1.0), {"dist": "uniform", "lower": 5000, "upper": 50_000}]),
    st.integers(0, 1000),
)
def test_the_edge_coordinates_keep_the_priors_as_stated(model, prior, seed):
    """Their correction is the ratio of the two prior densities, with a numerical Jacobian."""
    plain = problem(
        merge(SCHAEFER, {"model": model}) | {"priors": SCHAEFER["priors"] | {"K": prior}}
    )
    edge, centre = EdgeProblem(plain), np.random.default_rng(seed).uniform(-0.3, 1, (3, 1))
    unknowns = centre + 1e-6 * np.eye(3, 4)
    z = edge.scores(unknowns)
    jacobian = np.linalg.slogdet((z[:, :-1] - z[:, -1:]) / 1e-6)[1]
    expected = jacobian + (stats.norm.logpdf(z[:, -1]) - stats.norm.logpdf(centre[:, 0])).sum()
    found = edge.evaluate(unknowns)[0] - plain.evaluate(z)[0]
    assert found[-1] == pytest.approx(expected, abs=0.01)


def test_with_k_fixed_the_edge_is_found_in_r():
    fixed = merge(SCHAEFER, {"priors": {"K": 9500}})
    nearly = merge(SCHAEFER, {"priors": {"K": lognormal(9500, 0.01)}})
    ours, known = (mse.assess({"assessment": each}, data=COLLAPSED) for each in (fixed, nearly))
    median, sd = (known.summary["depletion"][key] for key in ("median", "sd"))
    assert ours.summary["depletion"]["median"] == pytest.approx(median, abs=0.1 * sd)
    assert median < 0.3


def test_a_prior_on_depletion_loses_no_draw_on_the_thinnest_sheet():
    """With r near 1, one part in 1e11 of K moves the last depletion by several percent."""
    priors = {"depletion": 0.15, "r": lognormal(0.7, 0.05), "initial_depletion": 0.5}
    backwards = problem({"model": "schaefer", "priors": priors})
    assert np.isfinite(backwards.evaluate(np.linspace(-2, 2, 50)[None])[0]).all()


@pytest.mark.parametrize("model", ["schaefer", "fox", "pella_tomlinson"])
def test_the_compiled_edge_is_where_the_model_itself_fails(model):
    shape = {"shape": lognormal(1.5, 0.4)} if model == "pella_tomlinson" else {}
    target = problem(merge(SCHAEFER, {"model": model, "priors": shape}), COLLAPSED[:-1])
    z = np.random.default_rng(0).standard_normal((target.dimension, 50)).clip(-1.5, 1.5)
    catches = without_observations(target.series)
    expected = Deterministic.least_capacity(target.model, z, catches)
    np.testing.assert_allclose(target.model.least_capacity(z, catches), expected, rtol=1e-9)


def test_short_ladders_keep_all_of_the_prior():
    """With no index, the marginal likelihood is the prior chance of supplying the catches."""
    blind = problem(SCHAEFER, COLLAPSED.assign(cpue=np.nan))
    rng = np.random.default_rng(0)
    streams = np.isfinite(blind.evaluate(rng.standard_normal((3, 200_000)))[0]).mean()
    scouts = BoundarySearch(blind, 8192, 32, rng)
    assert scouts.ladder.size < 16 * 8192
    assert scouts.over(np.log(streams)).sum() == pytest.approx(1, abs=0.03)
    near, nearer = (scouts.share_within(limit) for limit in (4e-4, 2e-4))
    assert near / nearer == pytest.approx(2, abs=0.15)


def test_scouts_estimate_the_marginal_likelihood():
    with np.errstate(all="ignore"):
        scouts = BoundarySearch(problem(SCHAEFER), 8192, 64, np.random.default_rng(0))
    ladders = scouts.over(exact("collapsed").log_evidence)
    assert ladders.sum() == pytest.approx(1, abs=4 * ladders.std() * np.sqrt(ladders.size))


def test_runs_that_agree_on_the_wrong_mode_are_not_converged(monkeypatch):
    def blinkered(target, size, rng):
        """Sees only stocks that are far from the edge."""

        class Far:
            dimension, parameters, multimodal = 3, 3, None

            def evaluate(self, z):
                log_likelihood, state = target.evaluate(z)
                return np.where(z[2] > 0.2, log_likelihood, -np.inf), state

        return SIR.sample(Far(), size, rng)

    monkeypatch.setitem(SAMPLERS, "blinkered", SIR._replace(sample=blinkered))
    with np.errstate(all="ignore"):
        sample = search.sample_whole("blinkered", problem(SCHAEFER), 8192, np.random.default_rng(0))
    assert sample.rhat < 1.01
    assert "a search of another kind" in " ".join(sample.flaws)


def test_a_sheet_too_thin_for_a_float_is_refused():
    biomass, catch = 0.2, 0.16  # in equilibrium for r = 1, and errors grow 1.6-fold a year
    years = np.arange(1950, 2020)
    noise = np.random.default_rng(0).normal(0, 0.01, years.size)
    table = pd.DataFrame({"year": years, "catch": catch, "cpue": biomass * np.exp(noise)})
    assessment = {
        "model": "schaefer",
        "particles": 1024,
        "every_index": {"q": 1, "sd": 0.02},
        "priors": {"K": lognormal(1, 0.5), "r": lognormal(1, 0.01), "initial_depletion": 0.2},
    }
    with pytest.raises(mse.ConvergenceError, match=r"than arithmetic can resolve.*process_sd"):
        mse.assess({"assessment": assessment}, data=table)


@pytest.mark.parametrize(
    ("family", "story", "sampler"),
    [
        ("schaefer", "long history", "sir"),
        ("schaefer", "collapse", "mcmc"),
        ("schaefer", "collapse and recovery", "sir"),
        ("delay_difference", "collapse", "sir"),
        ("age_structured", "long history", "sir"),
    ],
)
def test_the_loop_is_right_at_first_and_twenty_years_on(family, story, sampler):
    assert_agree(depleted.in_loop(family, story, sampler, 2))


def test_the_loop_follows_a_posterior_that_changes_mode():
    """Productivity fails, so the model prefers now a low stock, and now an unfished one."""
    study = depleted.depleted_study("schaefer", "collapse", "sir", 21)
    study = merge(study, {"operating_model": {"r": {2022: 0.38, 2023: 0.05}}})
    record, assessment = simulate(study, 2)["ramp"], study["procedures"]["ramp"]["assessment"]
    index = Index(record["abundance_index"]["cpue"][1:])
    data = Observations(1971, record["catch"]["stock"][1:], {"cpue": index})
    model = MODELS.parse(assessment).build(Layout.of(data))
    alone = OneByOne(SeriesAssessor(model), [Tracker(model.spec, np.random.default_rng(0))])
    kinds = {alone: [], BatchedSmc(model, [np.random.default_rng(0)]): []}
    known, row = [], np.array([0])
    for year in range(2032, 2042):
        for trackers, ours in kinds.items():
            with np.errstate(all="ignore"):
                trackers.update(row, data.before(year))
            depletion = trackers.quantity(row, "biomass") / trackers.quantity(row, "unfished")
            ours.append(trackers.quantity(row, "weights")[depletion < 0.7].sum())
        found = integral(frame(data.before(year)), assessment, points=512, rungs=120)
        known.append(found.weights[found.values["depletion"] < 0.7].sum())
    assert np.ptp(known) > 0.9
    for ours in kinds.values():
        np.testing.assert_allclose(ours, known, atol=0.08)


def test_a_model_that_ignores_its_index_says_so():
    years = np.arange(1980, 2020)
    cycle = 10 ** (np.sin(years / 3) / 2)
    table = pd.DataFrame({"year": years, "catch": 100.0, "cpue": cycle})
    (warning,) = mse.assess({"assessment": SCHAEFER}, data=table).warnings
    assert "cannot describe index 'cpue'" in warning
    assert "changes 9.2-fold" in warning
    assert "Add a prior on process_sd" in warning
    noisy = table.assign(cpue=np.random.default_rng(0).permutation(cycle))
    assert mse.assess({"assessment": SCHAEFER}, data=noisy).warnings == []
    assert mse.assess({"assessment": SCHAEFER}, data=COLLAPSED).warnings == []


_AGES = {
    "model": "age_structured",
    "max_age": 12,
    "priors": {"B0": lognormal(1000, 1), "M": 0.3, "steepness": 0.8, "maturity_age": 4},
}
_NO_AGES = {"model": "schaefer", "priors": {"K": lognormal(1000, 1), "r": 0.3}}


@pytest.mark.parametrize("other", [_NO_AGES, _AGES | {"max_age": 8}, _AGES | {"age_weight": 0.5}])
def test_hypotheses_are_weighed_only_on_the_same_data(other):
    with pytest.raises(mse.InputError, match="age samples are used differently"):
        mse.assess(
            {"assessment": {"hypotheses": {"ages": _AGES, "other": other}}},
            data=EXAMPLES / "hoki/simulated.csv",
        )


def test_so_are_those_of_a_procedure():
    assessment = {"hypotheses": {"ages": _AGES, "other": _NO_AGES}}
    table = HOKI | {
        "years": 2,
        "procedures": {"p": {"rule": depleted.RAMP, "assessment": assessment}},
    }
    with pytest.raises(mse.InputError, match=r"procedure 'p'.*age samples are used differently"):
        mse.check(table)


def test_they_can_be_weighed_on_the_indices_alone():
    hypotheses = {"ages": _AGES | {"age_weight": 0}, "other": _NO_AGES}
    table = pd.read_csv(EXAMPLES / "hoki/simulated.csv")
    with_ages, without = (
        mse.assess({"assessment": {"hypotheses": hypotheses}}, data=data).model_probabilities
        for data in (table, table.filter(regex="^(?!age_)"))
    )
    assert with_ages == pytest.approx(without, abs=1e-9)


@pytest.mark.parametrize(
    "figure",
    [
        Figure("x", np.nan),
        Figure("x", np.nan, 1.0, 0.1),
        Figure("x", np.nan, 1.0, np.nan),
        Figure("x", 1.0, 1.0, np.nan),
        Figure("x", 1.0, np.nan, 0.1),
    ],
)
def test_a_validation_figure_that_is_not_a_number_is_a_miss(figure):
    assert not figure.agrees
