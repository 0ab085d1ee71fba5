"""The wheel, unpacked outside the checkout and used from a real Jupyter kernel."""

import os
import subprocess
import sys
from dataclasses import dataclass

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import mse
from mse.notebook import Tabulated
from tests.helpers import ROOT, dataset, run, study
from tests.orchestration.output import besides_progress

pytestmark = pytest.mark.slow

CELLS = {
    "before": """
import asyncio, faulthandler, logging, os, signal, sys
logging.basicConfig(filename="my.log", filemode="w", level=logging.INFO, format="%(message)s")
signal.signal(signal.SIGTERM, lambda *_: None)

def state():
    return {
        "root": (logging.root.level, logging.root.handlers[:], logging.getLogRecordFactory()),
        "signals": {each: signal.getsignal(each) for each in signal.valid_signals()},
        "hooks": (sys.excepthook, faulthandler.is_enabled()),
        "streams": (sys.stdout, sys.stderr, os._exit),
        "loop": (asyncio.get_event_loop(), asyncio.get_event_loop_policy()),
        "environment": dict(os.environ),
    }

logging.info("before")
""",
    "demo": """
found = state()
import mse, orchestration
mse.init("yellowfin")
performance = orchestration.run("yellowfin/study.toml", "demo", replicates=8, workers=1)
changed = [name for name, now in state().items() if now != found[name]]
performance
""",
    "fit": "mse.assess('yellowfin/conditioning.toml')",
    "rules": """
SHARE = 0.9
def taper(situation):
    return SHARE * situation.last_quota
def faulty(situation):
    return 1 / (situation.year - 2020) ** 2
""",
    "failure": """
rules = {"cell": taper, "file": "mine.py:rule", "faulty": faulty}
procedures = {name: {"rule": {"type": rule}} for name, rule in rules.items()}
orchestration.run(STUDY | {"procedures": procedures}, "own", workers=1, progress=False)
""",
    "after": """
logging.info("after")
print(mse.__file__, changed, sep="\\n")
""",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("notebook")


@pytest.fixture(scope="module")
def outputs(folder):
    """Of each cell, by name, without the lines that explain a wait."""
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    unpack = [sys.executable, "-m", "zipfile", "-e", *folder.glob("*.whl"), folder / "site"]
    subprocess.run(unpack, check=True)
    (folder / "helper.py").write_text("SHARE = 0.9\n")
    (folder / "mine.py").write_text(
        "from helper import SHARE\ndef rule(s):\n    return SHARE * s.last_quota\n"
    )
    cells = {"study": f"STUDY = {study()!r}"} | CELLS
    book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells.values())))
    own = {"PYTHONPATH": str(folder / "site"), "IPYTHONDIR": str(folder / "ipython")}
    client = NotebookClient(book, kernel_name="python3", allow_errors=True, timeout=500)
    client.execute(cwd=str(folder), env=os.environ | own)
    return {
        name: [each for each in cell.outputs if "text" not in each or besides_progress(each.text)]
        for name, cell in zip(cells, book.cells, strict=True)
    }


def test_the_demo_shows_a_progress_bar_and_then_tables_and_nothing_else(outputs, folder):
    assert [each.get("text") or each.get("evalue") for each in outputs["demo"]] == [None, None]
    bar, table = (each.data["text/html"] for each in outputs["demo"])
    assert bar.startswith('<progress value="1.000">')
    assert "<table" in table
    assert all(name in table for name in mse.status(folder / "demo").done["as_fitted"])
    assert (folder / "demo/report.html").exists()
    (fit,) = outputs["fit"]
    assert "<th>msy</th>" in fit.data["text/html"]


def test_a_failed_run_keeps_its_error(outputs):
    (error,) = outputs["failure"]
    assert error.ename == "RunError"
    assert "procedure 'faulty', year 2020" in error.evalue
    assert "ZeroDivisionError" in error.evalue


def test_a_cells_rule_and_a_files_helper_reach_the_workers(outputs, folder):
    run(study({"file": {"rule": {"type": f"{folder}/mine.py:rule"}}}), folder / "local")
    expected = dataset(folder / "local").quota.sel(procedure="file").values
    assert expected[..., -1] == pytest.approx(0.9 * expected[..., -2])
    for name in ("cell", "file"):
        quota = dataset(folder / "own").quota.sel(procedure=name).values
        assert quota.tobytes() == expected.tobytes()


def test_the_kernel_is_left_as_it_was_found(outputs, folder):
    (printed,) = outputs["after"]
    assert printed.text.splitlines() == [str(folder / "site/mse/__init__.py"), "[]"]
    assert (folder / "my.log").read_text().splitlines() == ["before", "after"]


def test_any_result_is_shown_whole_and_its_text_stays_text():
    @dataclass
    class Result(Tabulated):
        name: str
        rows: pd.DataFrame
        by_unit: dict
        warnings: list

    rows = pd.DataFrame({"<i>": ["<script>" + "long " * 30 + "end"], "catch": [123456.7]})
    page = Result("<u>", rows, {"<a>": rows}, ["<img> is doubtful"])._repr_html_()
    assert not any(tag in page for tag in ("<i>", "<script>", "<u>", "<a>", "<img>"))
    assert page.count("long end") == page.count("123,457") == 2
    assert page.index("is doubtful") < page.index("<table")
