"""The shortcut's errors, its place among the candidates, and taking it from a full assessment."""

import numpy as np
import pytest

import mse
from mse.simulation.job import Job
from mse.simulation.preparation import prepared
from mse.study.study import Study
from tests.helpers import CONSTANT, PERFECT, RAMP, START, run, study
from tests.mse import aged_studies as aged
from tests.mse.aged_studies import advice, aged_study, outcome
from validation.families import lognormal

RATE = {"type": "harvest_rate", "rate": 0.15}
ERRORS = {"model": "shortcut", "sd": 0.3, "autocorrelation": 0.6, "bias": 1.2}
STEP = {"type": "step", "value": 0.5, "after": 2}
RULES = """
def numbers(situation, age):
    stock = situation.estimate
    return 1e-6 * stock.numbers[:, 0, list(stock.ages).index(age)]

def at_f(situation):
    return situation.estimate.catch_at(0.3, [2, 4])[:, 0]

class AtF:
    def __call__(self, situation):
        return at_f(situation)
"""


@pytest.fixture
def rules(tmp_path):
    (path := tmp_path / "rules.py").write_text(RULES)
    return path


def test_only_a_procedure_without_error_is_a_reference(tmp_path):
    procedures = {
        "perfect": PERFECT,
        "exact": {"rule": RATE, "assessment": {"model": "shortcut", "sd": 0}},
        "noisy": {"rule": RATE, "assessment": ERRORS},
    }
    assert run(study(procedures), tmp_path).undominated == ["noisy"]


@pytest.mark.parametrize(
    ("trial", "is_untested"),
    [
        ({"observation": {"indices": {"cpue": {"creep": 0.02}}}}, True),
        ({"environment": {"e": STEP | {"affects": ["catchability"]}}}, True),
        ({"environment": {"e": STEP | {"affects": ["r"]}}}, False),
    ],
)
def test_a_trial_of_the_indices_does_not_test_a_shortcut(trial, is_untested):
    table = study({"p": {"rule": RATE, "assessment": ERRORS}}, scenarios={"a": {}, "b": trial})
    warnings = prepared(Study.open(table)).warnings
    assert any("reads no index" in each for each in warnings) == is_untested


def test_errors_at_age_have_their_sds_and_correlations(rules):
    shortcut = {"model": "shortcut", "sd": 0, "autocorrelation": 0.5}
    shortcut |= {"age_sd": [0.4, 0.2], "age_correlation": 0.7}
    unfished = {"history": {"harvest_rate": {2001: 0.0, 2015: 0.0}}}

    def errors(age):
        rule = {"type": f"{rules}:numbers", "age": age}
        seen = outcome({"rule": rule, "assessment": shortcut}, unfished, 300)["quota"][:, START:]
        return np.log(1e6 * seen / (aged.R0 * aged.per_recruit(0)[age - 1]))

    first, second, last = errors(1), errors(2), errors(6)
    assert [first.std(), second.std(), last.std()] == pytest.approx([0.4, 0.2, 0.2], rel=0.06)
    assert last.mean() == pytest.approx(0, abs=0.02)
    pairs = [(first, second), (second, last), (first[:, 1:], first[:, :-1])]
    correlations = [np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in pairs]
    assert correlations == pytest.approx([0.7, 0.7**4, 0.5], abs=0.07)


def test_an_error_in_f_is_realised_as_such():
    shortcut = {"model": "shortcut", "sd": 0, "f_sd": 0.25, "f_autocorrelation": 0.4}
    found = outcome({"rule": advice(0.2), "assessment": shortcut}, {"process_sd": 0.5}, 300)
    errors = np.log(found["mean_f"][:, START:] / 0.2)
    assert [errors.mean(), errors.std()] == pytest.approx([0, 0.25], abs=0.02)
    successive = np.corrcoef(errors[:, 1:].ravel(), errors[:, :-1].ravel())[0, 1]
    assert successive == pytest.approx(0.4, abs=0.06)


def test_a_replicate_depends_on_neither_its_batch_nor_the_form_of_its_rule(rules):
    shortcut = ERRORS | {"age_sd": [0.3], "f_sd": 0.2, "forecast": True}
    kinds = {
        "built in": advice(),
        "function": {"type": f"{rules}:at_f"},
        "class": {"type": f"{rules}:AtF"},
        "blim": advice(0.5, 500, limit=350),
    }
    procedures = {n: {"rule": rule, "assessment": shortcut, "lag": 1} for n, rule in kinds.items()}
    stock = {"process_sd": 0.5, "spawning_time": 0.3, "sexes": 2, "survival": 0.98}
    job = Job.prepare(Study.open(aged_study(procedures, stock, years=3)))

    def quotas(replicates):
        found = dict(job.simulate("base", np.array(replicates), list(kinds)))
        return {name: found[name]["quota"]["all"][-1, START:].tolist() for name in kinds}

    together = quotas([0, 1, 2])
    assert together == quotas([2])
    assert together["built in"] == together["function"] == together["class"]


@pytest.mark.parametrize("interval", [1, 2])
def test_a_shortcuts_own_keys_are_recovered(tmp_path, interval):
    procedure = {"rule": RATE, "assessment": ERRORS, "interval": interval}
    run(study({"p": procedure, "other": CONSTANT}, replicates=100, years=30), tmp_path)
    found = mse.shortcut(tmp_path)
    (row,) = found.to_dict("records")
    for name in ("bias", "sd", "autocorrelation"):
        assert 0 < row[f"{name}_error"] < 0.03
        assert row[name] == pytest.approx(ERRORS[name], abs=3 * row[f"{name}_error"])
    assert found.attrs["warnings"] == []


@pytest.mark.parametrize("rule", [advice(0.3), {"type": "fmsy", "fraction": 0.5}])
def test_a_shortcuts_errors_in_f_are_recovered_whatever_is_then_caught(tmp_path, rule):
    keys = {"f_bias": 1.25, "f_sd": 0.2, "f_autocorrelation": 0.4}
    shortcut = {"model": "shortcut", "sd": 0.1, "bias": 0.85} | keys
    procedures = {"p": {"rule": rule, "assessment": shortcut, "max_increase": 0.3}}
    table = aged_study(procedures, {"process_sd": 0.4}, replicates=100, years=20)
    run(table | {"implementation": {"overrun": 1.1, "sd": 0.1}}, tmp_path)
    found = mse.shortcut(tmp_path)
    for name, value in keys.items():
        assert found[name][0] == pytest.approx(value, abs=3 * found[f"{name}_error"][0])
    assert "Give the shortcut f_bias" in " ".join(found.attrs["warnings"])


def test_an_error_in_f_is_refused_where_no_stock_has_ages():
    shortcut = {"model": "shortcut", "sd": 0, "f_bias": 1.2}
    with pytest.raises(mse.InputError, match="need a stock with ages"):
        Study.open(study({"p": PERFECT | {"assessment": shortcut}}))


@pytest.mark.parametrize(("k", "is_biased"), [(1000, False), (2000, True)])
def test_a_run_says_when_an_assessment_is_biased(tmp_path, k, is_biased):
    priors = {"K": k, "r": lognormal(0.4, 0.1)}
    procedure = RAMP | {"assessment": {"model": "schaefer", "priors": priors, "particles": 256}}
    table = study({"p": procedure}, operating_model={"process_sd": 0}, replicates=20)
    warnings = run(table, tmp_path).warnings
    assert any("its assessment is biased in base" in each for each in warnings) == is_biased


def test_an_assessment_that_misses_a_decline_is_not_like_a_shortcut(tmp_path):
    falling = {"r": {2016: 0.4, 2020: 0.15}}
    procedure = RAMP | {"assessment": RAMP["assessment"] | {"particles": 256}}
    run(study({"p": procedure}, operating_model=falling, replicates=30, years=12), tmp_path)
    found = mse.shortcut(tmp_path)
    assert found.bias[0] > 1.1
    for doubt in ("estimated reference points", "trails the stock"):
        assert any(doubt in warning for warning in found.attrs["warnings"])
