"""Tuning several parameters finds the best that meets the standards, and claims no more."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import mse
import orchestration
from mse.analysis.tuning import surrogate
from orchestration.cli import studying
from tests.helpers import PERFECT, run, study, write

RAMP = PERFECT | {"rule": {"type": "ramp", "limit": 0.2, "trigger": 0.4}}
SAFE = {"safe": {"measure": "final_depletion", "summary": "mean", "at_least": 0.6}}


@settings(max_examples=8)
@given(st.integers(2, 3), st.floats(0.3, 0.9), st.floats(0.2, 5))
def test_the_search_finds_the_known_best_on_a_curved_boundary(dimensions, radius, tilt):
    """Within a sphere, w.x is at most the radius times the length of w."""
    weights = np.array([tilt, 1.0, 0.7])[:dimensions]

    def attempt(points):
        steps = np.floor(500 * (radius - np.linalg.norm(points, axis=1)))  # as a share moves
        return points @ weights, steps[:, None]

    tried = surrogate.explore(attempt, dimensions)
    assert 0.99 < tried.merit[tried.best] / (radius * np.linalg.norm(weights)) <= 1


def test_the_search_finds_a_small_patch_that_passes_and_avoids_what_is_undefined():
    def attempt(points):
        margin = 0.05 - np.linalg.norm(points - [0.7, 0.25], axis=1)
        return np.where(points[:, 1] > points[:, 0], np.nan, points[:, 0]), margin[:, None]

    tried = surrogate.explore(attempt, 2)
    assert tried.merit[tried.best] == pytest.approx(0.75, abs=0.005)


def test_the_tuned_rule_has_the_equilibrium_yield_at_the_bound(tmp_path, monkeypatch):
    """At 0.6 K the yield is r K 0.6 (1 - 0.6) = 96, however the ramp gets there."""
    monkeypatch.setattr(surrogate, "_ROUNDS_PER_PARAMETER", 2)  # for speed
    late = {"late": {"measure": "mean_catch", "years": [2051, 2055]}}
    table = study({"p": RAMP}, years=40, replicates=1, standards=SAFE, statistics=late)
    table["operating_model"]["process_sd"] = 0
    ranges = {"fraction": (0.5, 1.5), "trigger": (0.2, 0.9)}
    found = orchestration.tune(table, vary=ranges, best="late", engine="local")
    assert found.reached
    assert found.table.value[0] == pytest.approx(96, rel=0.002)
    table["procedures"]["p"]["rule"] = RAMP["rule"] | found.values
    again = run(table, tmp_path).table.set_index("statistic").value
    assert list(again[["late", "safe"]]) == list(found.table.value)


def test_the_command_confirms_on_other_replicates_and_says_when_nothing_passes(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(surrogate, "_ROUNDS_PER_PARAMETER", 0)
    file = write(tmp_path / "s.json", study({"p": RAMP}, standards=SAFE))
    words = f"tune {file} --vary fraction=1.5:2 --best mean_catch --engine local --json"
    result = CliRunner().invoke(studying.app, words.split())
    assert isinstance(result.exception, mse.RunError)
    found = json.loads(result.stdout)
    assert (found["reached"], found["values"]) == (False, {"fraction": 1.5})
    assert found["confirmed_verdict"] == "fail"
    assert all(row["value"] != row["confirmed"] for row in found["table"])
    assert "at an end of its range" in result.stderr


def test_values_that_cannot_go_together_are_passed_over_and_counted(monkeypatch):
    monkeypatch.setattr(surrogate, "_ROUNDS_PER_PARAMETER", 0)
    ranges = {"limit": (0.1, 0.9), "trigger": (0.1, 0.9)}
    table = study({"p": RAMP}, years=2, replicates=1)
    found = orchestration.tune(table, vary=ranges, best="mean_catch", engine="local")
    assert (found.tried.limit <= found.tried.trigger).all()
    assert any(text.startswith(f"{20 - len(found.tried)} of 20 points") for text in found.warnings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"fraction": (0, 1)}}, "also needs --best"),
        ({"vary": {"fraction": (0, 1)}, "best": "mean_catch", "target": 1}, "give either"),
        ({"vary": {"fraction": (1, 1)}, "best": "mean_catch"}, "--vary fraction needs two"),
        ({"vary": {"fraction": (-1, 1)}, "best": "mean_catch"}, "greater than or equal to 0"),
        ({"vary": {"fractoin": (0, 1)}, "best": "mean_catch"}, "Did you mean 'fraction'"),
        ({"vary": {"interval": (1, 3)}, "best": "mean_catch"}, "only whole numbers"),
        ({"vary": {"fraction": (0, 1)}, "best": "coverage"}, "no better direction"),
    ],
)
def test_a_search_that_cannot_work_is_refused(arguments, message):
    with pytest.raises(mse.InputError, match=message):
        orchestration.tune(study({"p": RAMP}, standards=SAFE), engine="local", **arguments)
