"""Small studies, and ways to run and read them."""

import json
import linecache
import os
import subprocess
import sysconfig
import time
from pathlib import Path

import numpy as np
import xarray

import orchestration
from mse import examples
from operating_models.common.spec import merge
from validation.comparison import simulate
from validation.families import lognormal

ROOT = Path(__file__).parents[1]
EXAMPLES = examples.FOLDER
BIN = Path(sysconfig.get_path("scripts"))
MSE = [str(BIN / "mse")]

SCHAEFER = {"model": "schaefer", "priors": {"K": lognormal(1200, 0.5), "r": lognormal(0.35, 0.4)}}
RAMP = {"rule": {"type": "ramp", "limit": 0.1, "trigger": 0.4}, "assessment": SCHAEFER}
CONSTANT = {"rule": {"type": "constant_catch", "catch": 60}}
PERFECT = {"rule": {"type": "fmsy"}, "assessment": {"model": "perfect"}}
HISTORY = {"harvest_rate": {2001: 0.05, 2010: 0.3, 2015: 0.15}}
#: The position of the first managed year, 2016.
START = 15


def study(procedures=None, **changes):
    """A Schaefer stock with K = 1000, managed from 2016 to 2025."""
    stock = {"model": "schaefer", "K": 1000, "r": 0.4, "process_sd": 0.05, "history": HISTORY}
    base = {
        "years": 10,
        "replicates": 6,
        "operating_model": stock,
        "observation": {"indices": {"cpue": {"q": 0.01, "sd": 0.15}}},
        "procedures": procedures or {"p": CONSTANT},
    }
    return merge(base, changes)


def records(procedure=CONSTANT, replicates=4, **changes):
    """Every array of one procedure and of its scenario, by name and label."""
    found = simulate(study({"p": procedure}, **changes), replicates)
    return found[None] | found["p"]


def run(table, out, **options):
    return orchestration.run(table, out, engine="local", **options)


def dataset(out):
    return xarray.open_zarr(Path(out, "results.zarr"), chunks=None).load()


def assert_same_results(one, other):
    assert set(one.data_vars) == set(other.data_vars)
    for name in one.data_vars:
        np.testing.assert_array_equal(one[name].values, other[name].values, err_msg=name)


def assert_agree(figures):
    figures = list(figures)
    assert figures
    assert [figure for figure in figures if not figure.agrees] == []


def write(path, table):
    path.write_text(json.dumps(table))
    return path


def notebook(cell):
    """The names that a cell defines. As in IPython, its text is in no file, only in `linecache`."""
    label, names = f"<cell {hash(cell)}>", {"__name__": "__main__"}
    linecache.cache[label] = (len(cell), None, cell.splitlines(keepends=True), label)
    exec(compile(cell, label, "exec"), names)
    return names


def command(*arguments, cwd=None, **environment):
    words = [*MSE, *map(str, arguments)]
    return subprocess.run(
        words, cwd=cwd, env=os.environ | environment, text=True, capture_output=True, timeout=500
    )


def wait_for(condition, what, seconds=240):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return result
