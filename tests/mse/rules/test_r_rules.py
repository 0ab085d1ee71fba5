"""Rules in R, against the same rules in Python."""

import os
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
import orchestration
from assessment.data.files import Files
from mse.files.r.process import R, find_rscript
from mse.files.r.script import Instance, sourced_by
from tests.helpers import (
    CONSTANT,
    EXAMPLES,
    RAMP,
    ROOT,
    SCHAEFER,
    START,
    assert_same_results,
    dataset,
    records,
    run,
    study,
    wait_for,
    write,
)
from tests.mse import aged_studies
from tests.r import needs_r

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(autouse=True, scope="module")
def _no_r_afterwards():
    yield
    R.stop()


def rule(code, file="rule.R", **settings):
    """A procedure whose rule is the function `f` of this code."""
    Path(file).write_text(code, "utf-8")
    return {"rule": {"type": f"{file}:f", **settings}}


def quotas(procedure, replicates=2, **changes):
    (found,) = records(procedure, replicates, **changes)["quota"].values()
    return found[:, START:]


def r_processes():
    children = psutil.Process().children(recursive=True)
    alive = [child for child in children if child.status() != psutil.STATUS_ZOMBIE]
    return [child for child in alive if "serve.R" in " ".join(child.cmdline())]


@needs_r
def test_the_example_decides_as_its_twin_in_python_does():
    def decided(file):
        table = {"type": f"{EXAMPLES / file}:cautious", "risk": 0.1}
        return quotas({"rule": table, "assessment": SCHAEFER}, 4)

    in_r = decided("r_rule/rules.R")
    np.testing.assert_array_equal(in_r, decided("custom_rule/my_rules.py"))
    assert np.unique(in_r).size == in_r.size


@needs_r
@given(st.lists(st.floats(), min_size=6, max_size=6), st.integers(0, 1), st.integers(0, 2))
def test_numbers_go_there_and_back_bit_for_bit(numbers, row, column):
    matrix = np.reshape(numbers, (2, 3))
    code = "f <- function(s, i, j) s$matrix[i, j]"
    pick = Instance("f.R", code, (), "f", {"i": row + 1, "j": column + 1}, 0)
    found, sent = pick({"matrix": matrix}), matrix[row, column]
    assert np.isnan(found) if np.isnan(sent) else found.hex() == sent.hex()


@needs_r
def test_keys_arrive_as_r_would_write_them(monkeypatch):
    R.stop()
    monkeypatch.setenv("LC_ALL", "C")
    code = """f <- function(x, ...) {
      keys <- list(n = 3, v = c(1, 2.5), on = TRUE, s = c("é", "'\\n"), t = list(a = list(1, "x")))
      stopifnot(identical(list(...), keys), x$data$indices$`räkna`$values[1] > 0)
      7
    }"""
    keys = {"n": 3, "v": [1, 2.5], "on": True, "s": ["é", "'\n"], "t": {"a": [1, "x"]}}
    procedure = rule(code, **keys)
    assert (quotas(procedure, observation={"indices": {"räkna": {"q": 1, "sd": 0.1}}}) == 7).all()
    R.stop()


@needs_r
def test_it_is_given_all_that_python_is():
    def public(kind):
        names = {*vars(kind), *getattr(kind, "__annotations__", ())}
        return sorted(name for name in names if not name.startswith("_"))

    code = """f <- function(s, situation_has, estimate_has, data_has) {
      stopifnot(situation_has %in% c(names(s), "replicates"))
      stopifnot(setequal(estimate_has, names(s$estimate)), data_has %in% names(s$data))
      s$year - s$first_year + 100 * s$replicate
    }"""
    has = {
        "situation_has": public(mse.Situation),
        "estimate_has": public(mse.Estimate),
        "data_has": [each.name for each in fields(mse.Observations)],
    }
    np.testing.assert_array_equal(quotas(rule(code, **has)), [range(10), range(100, 110)])


@needs_r
@pytest.mark.parametrize(
    ("in_r", "in_python"),
    [
        ("e$catch_at(0.3, c(2, 4))", "e.catch_at(0.3, [2, 4])[:, 0]"),
        ("e$catch_at_spr(0.4, 0.8)", "e.catch_at_spr(0.4, 0.8)[:, 0]"),
        ("e$numbers[1, e$ages == 3]", "e.numbers[:, 0, 2]"),
        (
            "s$data$catch[s$data$years == 2010] + s$last_quota / 9",
            "s.data.catch[:, 9] + s.last_quota / 9",
        ),
        ("tail(s$data$indices$cpue$values, 1)", "s.data.indices['cpue'].values[:, -1]"),
    ],
)
def test_a_stock_with_ages_looks_the_same_from_both(in_r, in_python):
    procedures = (
        rule(f"f <- function(s) {{ e <- s$estimate; {in_r} }}"),
        rule(f"def f(s):\n    e = s.estimate\n    return {in_python}", "rule.py"),
    )
    one, other = (
        aged_studies.outcome(each | {"assessment": aged_studies.PERFECT}, {"process_sd": 0.3})
        for each in procedures
    )
    assert (one["quota"][:, START:] > 0).all()
    np.testing.assert_array_equal(one["quota"], other["quota"])


RESTLESS = """
set.seed(1)
Box <- setRefClass("Box", fields = list(sum = "numeric"))
box <- Box$new(sum = 0)
count <- local({ n <- 0; function() n <<- n + 1 })
c <- sum <- function(...) stop("these must not reach the program that serves this one")
f <- function(situation) {
  undeclared <<- if (exists("undeclared")) undeclared + 1 else 1
  box$sum <- box$sum + 1
  stopifnot(count() == undeclared, box$sum == undeclared)
  cat("printed\\n"); message("said"); warning("careful")
  on.exit(RNGkind("Wichmann-Hill"))
  10 * undeclared + runif(1)
}
"""


@needs_r
def test_memory_and_random_numbers_are_each_replicates_own(capsys):
    R.stop()
    procedures = {"a": rule(RESTLESS), "b": rule(RESTLESS)}
    for size in (1, 3):
        run(study(procedures, replicates=3, batch_size=size), f"by{size}")
    np.testing.assert_array_equal(dataset("by1").quota, dataset("by3").quota)
    a, b = dataset("by1").quota.squeeze().values[..., START:]
    np.testing.assert_array_equal(a, b)
    assert (np.floor(a) == 10 * np.arange(1, 11)).all()
    assert np.unique((a % 1).round(9)).size == a.size
    R.stop()
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.count("printed\nsaid\n") == 120
    assert 1 <= printed.err.count("rule.R:f, line 11, warns: careful") <= 2


@needs_r
def test_na_asks_for_the_fallback():
    procedure = rule(
        "f <- function(s) if (s$year == 2016) NA else if (s$year == 2017) NA_real_ else 5L"
    )
    assert quotas(procedure | {"fallback": 9.0}, 1)[0, :3].tolist() == [9, 9, 5]


@needs_r
@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("stop('nö')", ", line 4, raised an error: nö"),
        ("1 + 'a'", ", line 4, raised an error: non-numeric argument"),
        ("helped(1)", ", line 4, in helper.R, line 2, raised an error: no help"),
        ("max(s$data$catches, 1)", ", line 4, raised an error: there is no 'catches'. Choose"),
        ("s$estimate$msy", ", line 4, raised an error: this procedure has no assessment"),
        ("kept$msy", ", line 4, raised an error: this estimate is an earlier year's"),
        ("source(paste0('other', '.R'))", ', line 4, raised an error: cannot source "other.R"'),
        ("f(s)", ".* raised an error: (evaluation nested too deeply|C stack usage)"),
        ("c(1, 2)", " must return one number, not numeric of length 2"),
        ("'5'", " must return one number, not character of length 1"),
        ("-1", " returned a quota of -1"),
        ("{ message('bye'); quit(status = 3) }", ": R ended, with exit code 3. It last .* bye"),
    ],
)
def test_an_error_is_reported_with_its_place(folder, statement, message):
    (folder / "helper.R").write_text("helped <- function(x) {\n  stop('no help')\n}", "utf-8")
    code = f"""source("helper.R")
    f <- function(s) {{
      if (s$year == 2018 && s$replicate == 1) {{
        return({statement})
      }}
      kept <<- s$estimate
      10
    }}"""
    place = "scenario 'base', procedure 'p', year 2018, replicate 1: rule.R:f"
    with pytest.raises(mse.RunError, match=place + message):
        quotas(rule(code))


@needs_r
@pytest.mark.parametrize(
    ("code", "keys", "message"),
    [
        ("f <- function(s) {\n  1 +* 2\n}", {}, r"rule\.R:2:6: unexpected '\*'"),
        ("\nlibrary(noSuchPackage)", {}, "line 2, raised an error: there is no package"),
        ("g <- function(s) 1", {}, "rule.R:f is not defined. The file's functions are: g"),
        ("f <- function() 1", {}, "must take the situation as its first argument"),
        ("f <- function(s, rate) 1", {}, "needs a value for its argument 'rate'"),
        ("f <- function(s, rate = 1) 1", {"rat": 1}, "has no argument 'rat'"),
        ("f <- function(situation, ...) 1", {"s": 1}, "has no argument 's'"),
    ],
)
def test_what_cannot_be_called_is_refused_before_any_work(folder, code, keys, message):
    with pytest.raises(mse.InputError, match=message):
        run(study({"p": rule(code, **keys)}), "out")
    assert not (folder / "out").exists()


def test_what_a_python_rule_prints_is_kept_from_the_results_too(capsys):
    mse.check(study({"p": rule("def f(s):\n    print('said')\n    return 1", "rule.py")}))
    printed = capsys.readouterr()
    assert (printed.out, "said" in printed.err) == ("", True)


def test_a_file_without_a_function_is_refused():
    with pytest.raises(mse.InputError, match=r"name the function too, as in 'rule\.R:name'"):
        mse.check(study({"p": {"rule": {"type": "rule.R"}}}))


def test_a_missing_r_is_reported_before_any_work(folder, monkeypatch):
    R.stop()
    monkeypatch.setenv("R_HOME", str(folder))
    with pytest.raises(
        mse.InputError, match=r"rule\.R:f: needs R, but R_HOME is .* no bin/Rscript"
    ):
        run(study({"p": rule("f <- function(s) 1")}), "out")
    assert not (folder / "out").exists()


def test_the_newest_r_is_found_where_windows_installs_it(folder, monkeypatch):
    for version in ("4.9.1", "4.10.0"):
        program = folder / f"R/R-{version}/bin/Rscript{'.exe' if os.name == 'nt' else ''}"
        program.parent.mkdir(parents=True)
        program.touch(0o755)
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setenv("PROGRAMFILES", str(folder))
    assert "R-4.10.0" in find_rscript()


def test_only_real_calls_of_source_are_followed():
    texts = {
        "a/rule.R": "# source('no.R')\n'source(\"no.R\")'\nmy.source('no.R')\nsource('b/one.R')",
        "a/b/one.R": 'x <- "#"; source(\n  file = "two.R", local = TRUE)',
        "a/two.R": "source('b/one.R'); source('absent.R')",
        "a/no.R": "",
    }
    files = Files(None, {name: text.encode() for name, text in texts.items()})
    assert [each.file for each in sourced_by("a/rule.R", files)] == ["a/b/one.R", "a/two.R"]


@needs_r
def test_the_store_holds_the_code_for_replay_and_advice_and_notices_a_change(folder):
    shutil.copy(EXAMPLES / "r_rule/rules.R", folder)
    code = "source('rules.R')\nf <- function(s) follow_survey(s, 50) + runif(1)"
    survey = {"indices": {"survey": {"q": 1, "sd": 0.2}}}
    table = study({"p": rule(code)}, observation=survey)
    assert mse.check(table).cpu_seconds > 0
    run(table, "out")
    with (folder / "rules.R").open("a", encoding="utf-8") as file:
        file.write("years <- 1\n")
    with pytest.raises(mse.InputError, match=r"rules\.R has changed"):
        run(table, "out")
    for file in folder.glob("*.R"):
        file.unlink()
    replayed = mse.replay("out", replicate=0)
    assert replayed.matches
    (data,) = replayed.data.values()
    advice = mse.advise("out", data[data.year < 2020])
    assert advice.quota == pytest.approx(dataset("out").quota.sel(year=2020).squeeze()[0].item())
    assert r_processes() == []


@needs_r
def test_it_can_be_tuned():
    table = study({"p": rule("f <- function(s, catch) catch", catch=10)}, replicates=2)
    found = orchestration.tune(
        table, parameter="catch", between=(5, 40), statistic="mean_catch", target=25, engine="local"
    )
    assert found.value == pytest.approx(25, rel=0.01)


@needs_r
@pytest.mark.skipif(os.name == "nt", reason="Windows does not say who ended a process")
def test_a_killed_r_is_replaced_and_changes_no_result(folder):
    code = """n <- 0
    f <- function(s) {
      if (s$year == 2020 && suppressWarnings(file.remove("doomed"))) tools::pskill(Sys.getpid(), 9)
      n <<- n + runif(1)
    }"""
    table = study({"p": rule(code), "q": CONSTANT})
    (folder / "doomed").touch()
    run(table, "killed")
    assert not (folder / "doomed").exists()
    run(table, "spared")
    assert_same_results(dataset("killed"), dataset("spared"))


@needs_r
def test_the_time_limit_stops_a_stuck_r_and_the_next_procedure_gets_another():
    code = "f <- function(s, stuck) { while (stuck && s$year == 2018) {}; 10 }"
    procedures = {"p": rule(code, stuck=True), "q": rule(code, stuck=False)}
    with pytest.raises(mse.RunError, match=r"procedure 'p', year 2018.* did not return"):
        run(study(procedures, replicates=1), "out", time_limit=5)
    assert mse.status("out").done["base"] == {"p": 0, "q": 1}
    assert r_processes() == []


@needs_r
def test_a_stuck_r_ends_with_the_process_that_started_it(folder):
    stuck = "writeLines(as.character(Sys.getpid()), 'p'); file.rename('p', 'pid'); repeat {}"
    code = f"from mse.files.r.script import Instance; Instance('f.R', {stuck!r}, (), 'f', {{}}, 0)"
    with subprocess.Popen(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": str(ROOT)}
    ) as parent:
        try:
            wait_for((folder / "pid").exists, "R to start")
            r = psutil.Process(int((folder / "pid").read_text("utf-8")))
        finally:
            parent.kill()

    def has_ended():
        try:
            return r.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(has_ended, "R to end", 30)


@needs_r
def test_each_ray_worker_has_one_r_and_agrees_with_the_local_engine(folder):
    code = f"""f <- function(s) {{
      file.create(file.path({(folder / "pids").as_posix()!r}, Sys.getpid()))
      s$estimate$mean(s$estimate$msy) * runif(1)
    }}"""
    (folder / "pids").mkdir()
    file = write(folder / "s.json", study({"p": RAMP | rule(code)}, batch_size=2))
    orchestration.run(file, "ray", workers=1)
    (pid,) = (int(path.name) for path in (folder / "pids").iterdir())
    run(file, "local")
    assert_same_results(dataset("ray"), dataset("local"))
    wait_for(
        lambda: not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE,
        "the worker's R to end",
        30,
    )
