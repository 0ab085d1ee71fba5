"""Rules that never return, end the process or print, on the local engine."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import mse
from orchestration import watchdog
from tests.helpers import CONSTANT, assert_same_results, dataset, run, study

pytestmark = pytest.mark.slow

RULES = """import os, threading, time
def sleeps(s):
    return time.sleep(500) if s.year == 2019 else 5
def spins(s):
    while s.year == 2019: pass
    return 5
def plods(s):
    time.sleep(0.15)
    print("on", threading.current_thread().name)
    return 5
def exits(s):
    os._exit(0)
"""


@pytest.fixture
def with_rule(tmp_path):
    (tmp_path / "r.py").write_text(RULES)

    def table(name, **changes):
        own = {"rule": {"type": f"{tmp_path}/r.py:{name}"}}
        return study({"first": CONSTANT, "own": own, "last": CONSTANT}, **changes)

    return table


def on_a_thread(*arguments, **options):
    with ThreadPoolExecutor() as pool:
        return pool.submit(run, *arguments, **options).result()


@pytest.mark.parametrize(
    ("rule", "line", "runner"), [("sleeps", 3, run), ("spins", 5, on_a_thread)]
)
def test_a_rule_that_never_returns_is_reported_once_with_its_place(
    tmp_path, with_rule, rule, line, runner
):
    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(mse.RunError) as raised:
        runner(with_rule(rule, batch_size=3), tmp_path / "out", time_limit=1)
    _, first, second = str(raised.value).splitlines()
    assert first.startswith("  scenario 'base', procedure 'own', year 2019: ")
    assert first.endswith(f"r.py, line {line}, did not return within the --time-limit of 1s")
    assert "batch 1 was not tried" in second
    assert mse.status(tmp_path / "out", verify=True).done == {
        "base": {"first": 6, "own": 0, "last": 6}
    }
    assert signal.getsignal(signal.SIGINT) == handler
    stored = dataset(tmp_path / "out").drop_vars("checksum")
    assert_same_results(stored.sel(procedure="first"), stored.sel(procedure="last"))


def test_a_long_wait_is_named_before_the_limit(tmp_path, with_rule, monkeypatch, capsys):
    monkeypatch.setattr(watchdog, "WARN_AFTER", 0.5)
    with pytest.raises(mse.RunError):
        run(with_rule("sleeps"), tmp_path / "out", time_limit=1)
    warning = "r.py, line 3, has not returned after 0.5s. It will be stopped after 1s"
    assert capsys.readouterr().err.count(warning) == 1


def test_a_slow_rule_outlasts_the_limit_and_prints_from_the_callers_thread(
    tmp_path, with_rule, capsys
):
    """Twenty years of it take longer than the limit, which is on each."""
    assert run(with_rule("plods", years=20), tmp_path / "out", time_limit="2s").complete
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("on MainThread")) == ("", 20)


def test_a_rule_cannot_end_the_run_as_if_it_had_succeeded(tmp_path, with_rule):
    usual = os._exit
    with pytest.raises(mse.RunError, match="line 12, raised SystemExit: 0"):
        run(with_rule("exits"), tmp_path / "out")
    assert os._exit is usual


@pytest.mark.parametrize("limit", [0, -1, "soon", "1y", float("nan")])
def test_a_limit_must_be_a_time(tmp_path, limit):
    with pytest.raises(mse.InputError, match=r"--time-limit .*: give seconds"):
        run(study(), tmp_path / "out", time_limit=limit)
