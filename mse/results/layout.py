"""The Zarr group: its labels, its arrays and their chunks, and its attributes."""

import json
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import zarr
from zarr.storage import ObjectStore

from mse.procedures.manager import LEVELS
from mse.results.chunks import COMPRESSOR
from mse.results.location import Location
from mse.results.variables import BOOKKEEPING, NAMED, VARIABLES
from mse.study.scenario import uncertain_parameters
from mse.study.study import Study
from operating_models.common.arrays import Array

#: The attribute that gives the format.
MARK = "bayes_mse_format"
#: Attributes that are kept as JSON text since format 2, because NetCDF has no tables.
_AS_TEXT = ("labels", "study", "files", "columns_screened", "warnings", "versions")


def labels_of(study: Study) -> dict[str, list[str]]:
    """The names along each named dimension."""
    scenarios = list(study.scenarios.values())
    settings = [scenario.operating_model() for scenario in scenarios]
    found: dict[str, Iterable[str]] = {
        "scenario": study.scenarios,
        "procedure": study.procedures,
        "stock": (name for each in settings for name in each.stocks),
        "unit": (
            name for each in settings for p in study.procedures.values() for name in p.lay_out(each)
        ),
        "index": (name for each in settings for name in each.observation.indices),
        "parameter": (name for each in scenarios for name in uncertain_parameters(each)),
        "driver": (name for each in settings for name in each.environment),
        "fleet": (
            name
            for each in settings
            for s in each.stocks
            for name in each.fleet_labels(s) + each.fleet_labels(s, each.implementation.fleets)
        ),
    }
    return {dimension: list(dict.fromkeys(found[dimension])) for dimension in NAMED}


def owned_sizes(batch_size: int) -> dict[str, int]:
    """A chunk's size along the dimensions by which cells divide the arrays among them."""
    return {"scenario": 1, "procedure": 1, "replicate": batch_size, "batch": 1}


def open_group(folder: Location, create: Mapping[str, Any] | None = None) -> zarr.Group:
    folder.create()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The ObjectStore")
        store = ObjectStore(folder.store)
    if create:
        return zarr.create_group(store, zarr_format=3, attributes=_encoded(create))
    return zarr.open_group(store, mode="r+", zarr_format=3, use_consolidated=False)


def _encoded(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: json.dumps(value) if name in _AS_TEXT and attributes[MARK] > 1 else value
        for name, value in attributes.items()
    }


def attributes_of(group: zarr.Group) -> dict[str, Any]:
    return {
        name: json.loads(value) if name in _AS_TEXT and isinstance(value, str) else value
        for name, value in group.attrs.asdict().items()
    }


def set_attributes(group: zarr.Group, attributes: Mapping[str, Any]) -> None:
    group.attrs.put(_encoded(attributes))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # xarray needs this, though it is not yet standard
        zarr.consolidate_metadata(group.store)


def lay_out(group: zarr.Group, study: Study, labels: Mapping[str, list[str]]) -> None:
    """Create or enlarge every array. It is safe to repeat after an interruption."""
    spec = study.spec
    coordinates: dict[str, Array] = {
        **{name: np.array(labels[name], dtype=np.dtypes.StringDType()) for name in labels},
        "replicate": np.arange(spec.replicates),
        "year": study.timeline.years[:-1],
        "quantile": LEVELS,
    }
    sizes = {name: len(values) for name, values in coordinates.items()}
    sizes["batch"] = -(-spec.replicates // spec.batch_size)
    owned = owned_sizes(spec.batch_size)

    def require(
        name: str, dimensions: tuple[str, ...], dtype: Any, fill: Any, text: str = ""
    ) -> Any:
        shape = tuple(sizes[d] for d in dimensions)
        if isinstance(array := group.get(name), zarr.Array):
            if array.shape != shape:
                array.resize(shape)
            return array
        chunks = [
            owned.get(d, max(sizes[d], 1)) if text else max(sizes[d], 1000) for d in dimensions
        ]
        return group.create_array(
            name,
            shape=shape,
            dtype=dtype,
            chunks=tuple(chunks),
            fill_value=fill,
            compressors=COMPRESSOR,
            chunk_key_encoding={"name": "default", "separator": "."},  # no folder for each chunk
            dimension_names=dimensions,
            attributes={"description": text} if text else {},
        )

    for name, values in coordinates.items():
        array = require(name, (name,), str if name in labels else values.dtype, None)
        if values.size:
            array[:] = values
    for name, variable in VARIABLES.items():
        require(name, variable.all_dimensions, "float64", np.nan, variable.description)
    for name, (dimensions, dtype, description) in BOOKKEEPING.items():
        require(name, dimensions, dtype, np.zeros((), dtype).item(), description)
