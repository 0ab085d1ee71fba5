"""A firm verdict and a distinct difference are wrong no more often than they claim."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mse.comparison.table import _verdict
from mse.measures.definitions import Standard
from mse.measures.summaries import summarise
from operating_models.common.spec import merge
from tests.helpers import CONSTANT, run, study
from tests.mse.managed_studies import studies
from validation.comparison import simulate

ONE = np.ones(1)


def verdict(values, **keys):
    standard, values = Standard(**keys), np.array([values], float)
    summary = summarise(values, ONE, standard.method, standard.quantile)
    return _verdict(standard, values, ONE, summary, values.size)


def test_a_standard_of_never_or_always_is_not_firmly_met(tmp_path):
    (tmp_path / "s.py").write_text("def lost(run):\n    return run['biomass'].min(axis=1) < 1\n")
    standards = {
        "never": {"measure": "risk2", "at_most": 0},
        "no_year": {"measure": "risk3", "at_most": 0},
        "no_failure": {"measure": "failed_fits", "at_most": 0},
        "always": {"measure": "ends_above", "at_least": 1},
        "steady": {"measure": "catch_variability", "at_most": 0},
        "all_of_it": {"measure": "mean_catch", "at_least": 0.99},
        "own": {"measure": f"{tmp_path}/s.py:lost", "at_most": 0.05},
        "anything": {"measure": "risk2", "at_most": 1},
    }
    table = study({"p": CONSTANT | {"max_quota": 1}}, standards=standards)
    found = run(table, tmp_path / "out", replicates=10).table.set_index("statistic").verdict
    expected = dict.fromkeys(standards, "close pass") | {"anything": "pass"}
    assert found[list(standards)].to_dict() == expected


@given(st.integers(2, 60), st.sampled_from([0, 0.001, 0.01, 0.05, 0.2, 0.5]), st.booleans())
def test_a_risk_just_past_its_bound_seldom_passes_firmly(count, bound, mirrored):
    def is_firm(events):
        values = np.arange(count) < events
        if mirrored:
            return verdict(~values, measure="ends_above", at_least=1 - bound) == "pass"
        return verdict(values, measure="risk2", at_most=bound) == "pass"

    firm = [events for events in range(count + 1) if is_firm(events)]
    assert stats.binom.pmf(firm, count, bound + 1e-9).sum() <= 0.05


@settings(max_examples=25)
@given(st.integers(2, 40), st.sampled_from([0.05, 0.25, 0.5, 0.95]))
def test_a_quantile_at_its_bound_is_seldom_judged_firmly(count, level):
    keys = {"measure": "final_depletion", "quantile": level, "at_least": 0.5}
    verdicts = np.array([verdict(np.arange(count) >= k, **keys) for k in range(count + 1)])
    chances = stats.binom.pmf(np.arange(count + 1), count, level)
    assert chances[verdicts == "pass"].sum() <= 0.025
    assert chances[verdicts == "fail"].sum() <= 0.025


@pytest.mark.parametrize("level", [0.05, 0.5])
@pytest.mark.parametrize("noise", [1e-4, 0.03, 0.5])
def test_like_procedures_are_seldom_distinct_and_unlike_ones_are(level, noise):
    rng, false, true, trials = np.random.default_rng(0), 0, 0, 200
    for _ in range(trials):
        one, other = rng.normal(size=200) + noise * rng.normal(size=(2, 1, 200))
        first = summarise(one, ONE, "quantile", level)
        same, shifted = (
            summarise(other + shift, ONE, "quantile", level) - first for shift in (0, 5 * noise)
        )
        false += abs(same.value) > 1.96 * same.error
        true += shifted.value > 1.96 * shifted.error
    assert false <= stats.binom.ppf(0.999, trials, 0.05)
    assert true > 0.9 * trials


@settings(max_examples=6)
@given(studies(kinds=("constant", "slope", "target")), st.sampled_from([0.1, 0.5]))
def test_swapping_two_procedures_at_random_seldom_makes_their_quantiles_distinct(table, level):
    procedure = table["procedures"]["p"]
    nearly = procedure | {"min_quota": 21, "max_quota": 21.01}
    pair = {"p": nearly, "q": nearly | {"min_quota": 21.02, "max_quota": 21.03}}
    found = simulate(merge(table, {"procedures": pair}), 60)
    values = np.array([sum(found[name]["final_biomass"].values()) for name in pair])
    rng, false, trials = np.random.default_rng(0), 0, 100
    for _ in range(trials):
        one, other = rng.permuted(values, axis=0)[:, None]
        gap = summarise(one, ONE, "quantile", level) - summarise(other, ONE, "quantile", level)
        false += abs(gap.value) > 1.96 * gap.error
    assert false <= stats.binom.ppf(0.999, trials, 0.05)


def test_many_replicates_give_the_textbook_error_of_a_difference_of_medians():
    one, other = np.random.default_rng(0).normal(size=(2, 1, 50_000))
    gap = summarise(one, ONE, "quantile", 0.5) - summarise(other, ONE, "quantile", 0.5)
    assert gap.error == pytest.approx(np.sqrt(np.pi / 50_000), rel=0.15)


@pytest.mark.parametrize("count", [20, 50])
@pytest.mark.parametrize("level", [0.05, 0.95])
def test_the_error_of_a_quantile_at_the_edge_of_the_replicates_is_its_spread(count, level):
    samples = np.random.default_rng(0).normal(size=(400, 1, count))
    found = [summarise(sample, ONE, "quantile", level) for sample in samples]
    spread = np.std([each.value for each in found])
    assert np.mean([each.error for each in found]) == pytest.approx(spread, rel=0.25)
