"""Keys of a study that must not hide, or be mistaken for, one another."""

import pytest

from mse.analysis.tuning.search import Stressor, Tuner
from mse.simulation.preparation import prepared
from mse.study.study import Study
from tests.helpers import study
from tests.mse.aged_studies import aged_study

RULE = "def rule(situation, **keys):\n    return 50.0\n"
SAMPLES = {
    "lengths": {"sample_size": 100, "width": 5, "max_length": 150},
    "environment": {"sst": {"driver": "climate", "mean": 16, "slope": 1.5, "sd": 0.2}},
}


@pytest.fixture
def with_users_rule(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(RULE)
    return lambda **keys: Study.open(study({"p": {"rule": {"type": "own.py:rule", **keys}}}))


@pytest.mark.parametrize("name", ["control", "size_limit", "borrowing", "lapse_below_trigger"])
def test_a_users_key_is_tuned_though_a_procedure_has_one_of_its_name(with_users_rule, name):
    tuner = Tuner(with_users_rule(**{name: 2.0}), "p", name, (1, 5), "mean_catch", 50, None, None)
    assert tuner.variant(3.0).procedures["p"].rule.model_extra == {name: 3.0}


def test_a_users_reference_points_are_left_to_their_code(with_users_rule):
    own = with_users_rule(relative_to="absolute", limit={"cod": 200}, trigger=[300, 400])
    assert prepared(own).warnings == []


@pytest.mark.parametrize(
    ("keys", "relative_to", "count"),
    [({"units": "stocks"}, "absolute", 1), ({"units": "stocks"}, "bmsy", 0), ({}, "absolute", 0)],
)
def test_one_amount_for_several_units_gets_a_warning(keys, relative_to, count):
    rule = {"type": "ramp", "limit": 0, "trigger": 2, "relative_to": relative_to}
    procedure = {"rule": rule, "assessment": {"model": "perfect"}} | keys
    table = study({"p": procedure}, operating_model={"stocks": {"a": {}, "b": {"K": 400}}})
    warnings = prepared(Study.open(table)).warnings
    assert sum("same amount of biomass to each of its 2 units" in w for w in warnings) == count


def test_scenarios_may_differ_only_in_their_lengths_or_environmental_indices():
    scenarios = {
        "base": {},
        "few": {"observation": {"lengths": {"sample_size": 20}}},
        "noisy": {"observation": {"environment": {"sst": {"sd": 1.0}}}},
    }
    table = aged_study(
        {"p": {"rule": {"type": "rfb", "linf": 100, "growth_rate": 0.2}}},
        {"linf": 100, "growth_rate": 0.2},
        observation=SAMPLES,
        environment={"climate": {"type": "ar1", "affects": ["productivity"], "sd": 0.3}},
        scenarios=scenarios,
        standards={"safe": {"measure": "risk1", "at_most": 0.1}},
    )
    opened = Study.open(table)
    assert opened.notices == []
    stressor = Stressor(opened, "observation.environment.sst.sd", (0.1, 3), "base")
    assert stressor.variant(3, "p").scenarios["base"].observation.environment["sst"].sd == 3
