"""Long waits are explained, and `check` makes none of its own."""

import sys

import numba
import pytest

import mse
from mse import waiting
from mse.analysis import cost
from mse.rules.fixed import ConstantCatch
from operating_models.common import activity
from tests.helpers import CONSTANT, study, wait_for


@pytest.mark.parametrize("is_terminal", [False, True])
def test_what_takes_long_is_shown_as_text(monkeypatch, capsys, is_terminal):
    monkeypatch.setattr(waiting, "PATIENCE", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    with waiting.shown(), activity.doing("Fitting"), activity.doing("model '\x1b[2J'"):
        shown = wait_for(lambda: capsys.readouterr().err, "a line of progress")
    assert "Fitting: model '\ufffd[2J' (" in shown
    after = capsys.readouterr()
    assert after.out == ""
    assert after.err.endswith(" \r") == is_terminal  # a terminal's line is erased
    assert activity.watchers == []


def test_what_is_quick_is_not_shown(monkeypatch, capsys):
    monkeypatch.setattr(waiting, "PATIENCE", 1e9)
    with waiting.shown(), activity.doing("Fitting"):
        pass
    assert capsys.readouterr().err == ""


def test_compiling_is_named(monkeypatch):
    seen = []
    monkeypatch.setattr(activity, "watchers", [seen.append])
    with waiting.working("Fitting"):
        numba.njit(lambda: 1)()
    assert [len(each) for each in seen] == [1, 2, 1, 0]
    assert "compiling" in seen[1][1]


def test_check_extrapolates_a_slow_procedure_from_its_first_years(monkeypatch):
    """The clock here counts the rule's decisions, as if each took ten seconds."""
    decisions = []

    def slow(situation):
        decisions.extend(situation.replicates)
        return situation.last_quota

    monkeypatch.setattr(cost._Clock, "read", lambda _: 10.0 * len(decisions))
    monkeypatch.setattr(ConstantCatch, "quota", lambda _, given: slow(given))
    table = study({"slow": CONSTANT | {"interval": 2}}, years=41, replicates=30)
    assert mse.check(table).cpu_seconds == pytest.approx(10 * 21 * 30)
    assert len(decisions) == 2
