"""What other systems, accounts and releases of the libraries need. Ruff bans POSIX-only calls."""

import ast
import ntpath
import os
import posixpath
import sys
import tempfile
import tomllib
import traceback
from datetime import UTC, datetime, timedelta

import pytest

from operating_models.common.kernel_cache import cache_root
from orchestration.environment import HOMES, variables
from tests.helpers import ROOT

pytestmark = pytest.mark.slow

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
#: For each method, how many positional arguments include the encoding.
WITH_ENCODING = {"read_text": 1, "write_text": 2, "TextIOWrapper": 2}


@pytest.fixture(scope="module")
def nodes():
    """Every node of the code in the wheel, with its file."""
    return [
        (path.relative_to(ROOT), node)
        for package in PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call | ast.ImportFrom)
    ]


def leaves_encoding_to_the_system(call):
    name = ast.unparse(call.func).rpartition(".")[2]
    keywords = {each.arg: ast.unparse(each.value) for each in call.keywords}
    if "encoding" in keywords:
        return False
    if name in WITH_ENCODING:
        return len(call.args) < WITH_ENCODING[name]
    if name == "open":
        owner = ast.unparse(call.func).rpartition(".")[0]
        words = [each.value for each in call.args if isinstance(each, ast.Constant)]
        modes = [word for word in words if set(str(word)) <= set("rwaxbt+")]
        if modes:
            return "b" not in modes[0]
        return not owner or not call.args  # `Study.open(file)` and the like are not files
    return keywords.get("text") == "True"


@pytest.mark.parametrize(
    ("code", "unnamed"),
    [
        ("p.read_text()", True),
        ("p.write_text(t)", True),
        ("open(p)", True),
        ("p.open('w')", True),
        ("run(words, text=True)", True),
        ("p.write_text(t, 'utf-8')", False),
        ("p.open('rb')", False),
        ("Study.open(p)", False),
    ],
)
def test_an_unnamed_encoding_is_recognised(code, unnamed):
    assert leaves_encoding_to_the_system(ast.parse(code).body[0].value) == unnamed


def test_every_text_encoding_is_named(nodes):
    assert [
        f"{path}:{node.lineno}"
        for path, node in nodes
        if isinstance(node, ast.Call) and leaves_encoding_to_the_system(node)
    ] == []


def test_no_call_takes_an_argument_that_windows_lacks(nodes):
    keywords = {each.arg for _, node in nodes for each in getattr(node, "keywords", ())}
    assert "stdin" in keywords
    assert keywords.isdisjoint({"pass_fds", "preexec_fn", "process_group", "start_new_session"})


@pytest.mark.parametrize("paths", [posixpath, ntpath], ids=["POSIX", "Windows"])
def test_a_private_home_is_found_on_every_system(paths):
    with variables(dict.fromkeys(HOMES, "private")):
        assert paths.expanduser("~") == "private"


def test_a_library_is_capped_if_its_private_parts_are_imported(nodes):
    private = ("numba.core", "ray._", "prefect._", "prefect.server", "zarr.core", "obstore._")
    used = {
        node.module.partition(".")[0]
        for _, node in nodes
        if isinstance(node, ast.ImportFrom) and node.module.startswith(private)
    }
    capped = {each.partition(">")[0] for each in PROJECT["project"]["dependencies"] if "<" in each}
    assert "ray" in used
    assert used <= capped


def test_the_cause_is_read_from_rays_error_for_a_worker_that_cannot_start():
    from ray.exceptions import ActorDiedError, RayTaskError

    from orchestration.ray_engine.pool import _root_cause

    cause = SystemError("the wrong module")
    trace = "Traceback (most recent call last):\n" + "".join(traceback.format_exception(cause))
    error = ActorDiedError(RayTaskError("__init__", trace, cause, "ray::Simulator", 1, "127.0.0.1"))
    assert "\x1b" in str(error)
    assert _root_cause(error) == "SystemError: the wrong module"


def test_an_interval_falls_at_the_same_times_whenever_serving_begins():
    from orchestration.scheduling import timetable

    when = timetable(None, "30d", "Europe/Oslo")
    assert when.anchor_date == datetime(2023, 12, 31, 23, tzinfo=UTC)
    assert when.interval == timedelta(days=30)


@pytest.mark.skipif(sys.platform == "win32", reason="its temporary folder is private already")
def test_without_a_writable_home_processes_share_one_private_cache(tmp_path, monkeypatch):
    (tmp_path / "a file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "a file"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    in_a_new_process = cache_root.__wrapped__
    shared = in_a_new_process()
    assert shared == in_a_new_process() == tmp_path / f"bayes-mse-{os.getuid()}"
    assert shared.stat().st_mode & 0o077 == 0
    shared.chmod(0o777)  # anyone could now put code there
    assert in_a_new_process() != shared
