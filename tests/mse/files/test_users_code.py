"""All of a user's code is part of the study: helper modules, and what a notebook defines."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import mse
from mse.files.notebooks import written_out
from tests.helpers import dataset, notebook, run, study, write

RULE = "import helper\ndef rule(s):\n    return helper.CATCH\n"


def project(folder, files, **changes):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_text(text)
    return write(
        folder / "s.json", study({"p": {"rule": {"type": "code/rule.py:rule"}}}, **changes)
    )


def quota(out):
    return np.unique(dataset(out).quota.isel(year=-1)).item()


def test_an_edited_helper_cannot_extend_a_store_and_takes_effect_in_a_new_one(tmp_path):
    file = project(tmp_path, {"code/rule.py": RULE, "code/helper.py": "CATCH = 20.0"})
    run(file, tmp_path / "a")
    (tmp_path / "code/helper.py").write_text("CATCH = 10.0")
    with pytest.raises(mse.InputError, match=r"code/helper\.py has changed, from line 1"):
        run(file, tmp_path / "a", replicates=12)
    run(file, tmp_path / "b")
    assert (quota(tmp_path / "a"), quota(tmp_path / "b")) == (20, 10)
    (tmp_path / "code/helper.py").unlink()
    assert mse.replay(tmp_path / "a").matches
    assert "helper" not in sys.modules


def test_packages_and_late_imports_travel_and_an_error_names_the_helper(tmp_path):
    files = {
        "code/rule.py": "def rule(s):\n    import lib.a\n    from bare import c\n"
        "    return lib.a.A + lib.Z + c.half(s)",
        "code/lib/__init__.py": "Z = 1",
        "code/lib/a.py": "from .b import B\nA = 2 * B",
        "code/lib/b.py": "from deep import *",
        "code/deep.py": "import math\nB = math.sqrt(25)",
        "code/bare/c.py": "def half(s):\n    return 0.5",
        "code/math.py": "raise SystemExit",
    }
    assert run(project(tmp_path, files), tmp_path / "a").warnings == []
    assert quota(tmp_path / "a") == 11.5
    files["code/bare/c.py"] = "def half(s):\n    return 1 / 0"
    with pytest.raises(mse.RunError, match=r"line 4, in code/bare/c\.py, line 2, raised Zero"):
        run(project(tmp_path, files), tmp_path / "b")


def test_a_statistics_helper_may_change_unless_a_rule_uses_it_too(tmp_path):
    files = {
        "code/rule.py": RULE,
        "code/helper.py": "CATCH = 20.0",
        "code/scale.py": "BY = 2",
        "code/stat.py": "import helper, scale\ndef f(run):\n"
        "    return scale.BY * run['catch'][:, 0]",
    }
    statistics = {"mine": {"measure": "code/stat.py:f"}}
    for by in (2, 3):
        file = project(tmp_path, files | {"code/scale.py": f"BY = {by}"}, statistics=statistics)
        table = run(file, tmp_path / "a").table
        assert table.value[table.statistic == "mine"].item() == pytest.approx(20 * by)
    file = project(tmp_path, files | {"code/helper.py": "CATCH = 1"}, statistics=statistics)
    with pytest.raises(mse.InputError, match=r"helper\.py has changed"):
        run(file, tmp_path / "a")


def test_a_module_from_elsewhere_is_warned_of_and_cannot_be_swapped_for_a_helper(
    tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path / "far")
    files = {"code/rule.py": RULE.replace("helper", "distant"), "far/distant.py": "CATCH = 5"}
    (warning,) = run(project(tmp_path, files), tmp_path / "a").warnings
    del sys.modules["distant"]
    assert "imports 'distant'" in warning
    with pytest.raises(mse.InputError, match=r"distant\.py is now part of a procedure's code"):
        run(project(tmp_path, {"code/distant.py": "CATCH = 6"}), tmp_path / "a", replicates=12)


def rebuilt(code):
    _, name, source = written_out(code)
    return notebook(source)[name]


CELLS = {
    "defaults as they were": "c = 3\ndef f(x, a=c, *, b=c):\n    return x * a + b + c\nc = 50",
    "closure": "def make(k):\n    def g(x):\n        return k * x\n    return g\nf = make(7)",
    "recursion": "def f(x: Undefined if 0 else int):\n    return 1 if x < 1 else x * f(x - 1)",
    "imports": "import xml.sax.saxutils\nimport numpy as np\nfrom math import exp as e\n"
    "def f(x):\n    return np.sqrt(e(x)) + len(xml.sax.saxutils.escape('<'))",
    "decorator": "import functools\ndef twice(g):\n    @functools.wraps(g)\n    def wrap(x):\n"
    "        return 2 * g(x)\n    return wrap\n@twice\ndef f(x):\n    return x + 1",
    "table of functions": "def a(x):\n    return -x\nby = {'a': (a, {1, 2})}\n"
    "def f(x):\n    return [by[k][0](x) for k in by][0] + f.extra\nf.extra = 4",
    "classes": "from dataclasses import dataclass\nn = 2\nclass Base:\n    k = n\n"
    "    def get(self):\n        return self.k\n@dataclass\nclass Own(Base):\n    m: float = n\n"
    "    @property\n    def both(self):\n        return self.m * super().get()\n"
    "n = 100\nBase.k = 5\ndef f(x):\n    return x * Own().both",
}


@pytest.mark.parametrize("cell", CELLS.values(), ids=CELLS)
def test_code_written_out_does_what_it_does_in_the_notebook(cell):
    function = notebook(cell)["f"]
    assert rebuilt(function)(4) == function(4)


@given(arrays(st.sampled_from(["f8", "f4", "i8", "?"]), array_shapes(min_dims=0, min_side=0)))
def test_arrays_are_written_out_exactly(array):
    names = notebook("def f():\n    return held")
    names["held"] = array
    np.testing.assert_array_equal(rebuilt(names["f"])(), array, strict=True)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("f = lambda s: 1", "a lambda cannot"),
        ("import random\nr = random.Random()\ndef f(s):\n    return r.random()", "uses 'r'"),
        ("import functools\nf = functools.partial(max, 1)", "not a partial"),
        ("exec('def f(s): return 1')", "source of 'f' cannot be found"),
    ],
)
def test_what_cannot_be_written_out_is_refused(cell, message):
    with pytest.raises(mse.InputError, match=rf"procedures\.p\.rule\.type: .*{message}"):
        mse.check(study({"p": {"rule": {"type": notebook(cell)["f"]}}}))


@pytest.mark.parametrize(
    ("was", "now"), [("1", "2"), ("s - t", "t - s"), ("s", "-s"), ("s in t", "s not in t")]
)
def test_a_function_whose_file_has_since_been_edited_is_refused(tmp_path, was, now):
    (file := tmp_path / "mine.py").write_text(f"def f(s, t):\n    return {now}")
    exec(compile(f"def f(s, t):\n    return {was}", str(file), "exec"), names := {})
    with pytest.raises(mse.InputError, match="edited since"):
        written_out(names["f"])


def test_a_changed_notebook_variable_cannot_extend_a_store(tmp_path):
    names = notebook(
        "CATCH = 20\nclass Rule:\n    def __init__(self, by):\n        self.by = by\n"
        "    def __call__(self, s):\n        return CATCH * self.by"
    )
    table = study({"p": {"rule": {"type": names["Rule"], "by": 2}}})
    run(table, tmp_path)
    assert run(table, tmp_path, replicates=8).complete
    assert quota(tmp_path) == 40
    names["CATCH"] = 10
    with pytest.raises(mse.InputError, match="different study"):
        run(table, tmp_path, replicates=12)
    assert mse.replay(tmp_path).matches


def test_a_users_standard_keeps_its_own_key_named_over(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def f(run, over):\n    return run['catch'][:, 0] * 0 + over\n"
    )
    standards = {"mine": {"measure": "mine.py:f", "over": 7, "at_least": 1}}
    table = run(write(tmp_path / "s.json", study(standards=standards)), tmp_path / "out").table
    assert table.query("statistic == 'mine'").value.tolist() == [7]
