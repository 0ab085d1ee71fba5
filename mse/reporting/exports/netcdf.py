"""An export as one NetCDF-4 file, whose arrays are laid out as the store's are."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd

from mse.measures.definitions import POOLED
from mse.procedures.manager import LEVELS
from mse.reporting.exports.contents import STATISTIC, Contents
from mse.results.provenance import RELEASE
from mse.results.store import Store

_KEYS = ("scenario", "procedure", "stock", "statistic")
_PERFORMANCE = {
    "value": "The statistic, over all the replicates.",
    "error": "Its Monte Carlo error.",
    "verdict": "Whether a standard is met.",
}


def _add(file: Any, name: str, dimensions: tuple[str, ...], values: Any, text: str = "") -> None:
    """A small array, whole. NetCDF has no truth values, so they become 0 and 1."""
    array = np.asarray(values)
    if array.dtype.kind in "UO":
        array = array.astype(object)
        variable = file.create_variable(name, dimensions, h5py.string_dtype(), data=array)
    else:
        kind = {"b": np.int8, "i": np.int32}.get(array.dtype.kind, np.float64)
        variable = file.create_variable(name, dimensions, data=array.astype(kind))
    if text:
        variable.attrs["description"] = text


def _reserve(file: Any, name: str, dimensions: Sequence[str], text: str, **chunk: int) -> None:
    """An array to be filled piece by piece. A chunk is whole along the dimensions not named."""
    chunk |= {"scenario": 1, "procedure": 1}
    sizes = {d: file.dimensions[d].size for d in dimensions}
    variable = file.create_variable(
        name,
        tuple(dimensions),
        np.float64,
        fillvalue=np.nan,
        chunks=tuple(min(chunk.get(d, size), size) for d, size in sizes.items()),
        compression="gzip",
        compression_opts=1,
    )
    variable.attrs["description"] = text


def _coordinates(store: Store) -> dict[str, list[Any]]:
    return {
        **{name: labels for name, labels in store.labels.items() if labels},
        "replicate": list(range(store.replicates)),
        "year": store.study.timeline.years[:-1].tolist(),
        "quantile": LEVELS.tolist(),
        "statistic": list(store.study.statistics),
        "scenario_or_pool": [*store.labels["scenario"], POOLED],
    }


def _describe(file: Any, contents: Contents) -> None:
    store = contents.store
    performance = contents.performance
    file.attrs["title"] = store.study.spec.name or "Management strategy evaluation"
    file.attrs["source"] = f"bayes-mse {store.other_release or RELEASE}"
    file.attrs["first_managed_year"] = np.int32(store.study.timeline.first_managed)
    file.attrs["complete"] = np.int8(performance.complete)
    if performance.warnings:
        file.attrs["warnings"] = "\n".join(performance.warnings)
    for rows in (contents.scenarios, contents.procedures, contents.statistics):
        dimension, *columns = rows[0]
        for column in columns:
            _add(file, f"{dimension}_{column}", (dimension,), [row[column] for row in rows])
    done = np.zeros_like(contents.done)
    for cell in contents.cells:
        done[store.place(cell)] = True
    _add(file, "done", ("scenario", "procedure", "replicate"), done, "Whether it is in this file.")


def _add_performance(file: Any, table: pd.DataFrame, coordinates: dict[str, list[Any]]) -> None:
    dimensions = ("scenario_or_pool", *_KEYS[1:])
    places = tuple(
        table[key].map(coordinates[d].index) for key, d in zip(_KEYS, dimensions, strict=True)
    )
    shape = [len(coordinates[d]) for d in dimensions]
    for column, text in _PERFORMANCE.items():
        array = np.full(shape, "", object) if column == "verdict" else np.full(shape, np.nan)
        array[places] = table[column]
        _add(file, f"performance_{column}", dimensions, array, text)


def _fill_arrays(file: h5py.File, contents: Contents) -> None:
    store = contents.store
    for name, variable in contents.variables.items():
        array = file[name]
        for cell in contents.cells if variable.by_procedure else contents.cells_of_scenarios:
            scenario, procedure, rows = store.place(cell)
            place = (scenario, procedure, rows) if variable.by_procedure else (scenario, rows)
            if not np.isnan(values := store.read(cell, [name])[name]).all():
                array[place] = values


def _fill_statistics(
    file: h5py.File, contents: Contents, coordinates: dict[str, list[Any]]
) -> None:
    value = file["replicate_value"]
    weight = file["replicate_weight"]
    for each in contents.values():
        place = tuple(coordinates[key].index(getattr(each, key)) for key in _KEYS)
        value[place] = each.value
        weight[place] = each.weight


def write_netcdf(contents: Contents, path: Path) -> None:
    store = contents.store
    coordinates = _coordinates(contents.store)
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {name: len(values) for name, values in coordinates.items()}
        for name, values in coordinates.items():
            _add(file, name, (name,), values)
        _describe(file, contents)
        _add_performance(file, contents.performance.table, coordinates)
        for name, each in contents.variables.items():
            _reserve(file, name, each.all_dimensions, each.description, replicate=store.batch_size)
        for name, text in STATISTIC.items():
            _reserve(file, f"replicate_{name}", (*_KEYS, "replicate"), text, stock=1, statistic=1)
    with h5py.File(path, "r+") as file:  # h5netcdf would look up the dimensions for every piece
        _fill_arrays(file, contents)
        _fill_statistics(file, contents, coordinates)
