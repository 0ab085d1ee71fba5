"""Run cases, and save every array and message of each.

It is run as a script beside any commit's packages, so it uses only their public interface.
"""

import json
import sys
import tempfile
import tomllib
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import xarray

import mse
import orchestration

_REPLICATES = 3


def _study(file: Path) -> Iterator[tuple[str, Any]]:
    with tempfile.TemporaryDirectory() as out:
        performance = orchestration.run(
            file, out, engine="local", replicates=_REPLICATES, progress=False
        )
        stored = xarray.open_zarr(Path(out, "results.zarr"), chunks=None)
        yield from ((str(name), array.values) for name, array in stored.variables.items())
    yield "statistics", performance.table.to_csv().splitlines()
    yield "warnings", performance.warnings


def _fit(file: Path) -> Iterator[tuple[str, Any]]:
    fit = mse.assess(file)
    yield from ((f"draws of {name}", draws) for name, draws in fit.draws.items())
    for name, part in fit.to_dict().items():
        yield name, part if name in ("warnings", "notices") else json.dumps(part, default=str)


def _is_fit(file: Path) -> bool:
    text = file.read_text()
    table: Mapping[str, Any] = json.loads(text) if file.suffix == ".json" else tomllib.loads(text)
    if "extends" in table and "data" not in table:
        return _is_fit(file.parent / table["extends"])
    return "data" in table


def record(file: Path, destination: Path) -> None:
    """A refusal is a result like any other."""
    try:
        results = dict(_fit(file) if _is_fit(file) else _study(file))
    except (mse.InputError, mse.RunError) as error:
        results = {"error": str(error).splitlines()}
    arrays = {name: np.asarray(np.asarray(value).tolist()) for name, value in results.items()}
    np.savez(destination.with_suffix(".part.npz"), **arrays)
    destination.with_suffix(".part.npz").replace(destination)


if __name__ == "__main__":
    files, destinations = ([Path(name) for name in sys.argv[start::2]] for start in (1, 2))
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        list(pool.map(record, files, destinations))
