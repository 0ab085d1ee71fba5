"""The Zarr store. A cell is one batch of replicates of one procedure in one scenario.

A cell owns whole chunks, so writers never share one, and is marked done only after its arrays and
their checksum are stored. Writing a cell twice writes the same bytes.
"""

import asyncio
import warnings
import zlib
from collections.abc import Awaitable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import zarr
from zarr.codecs import ZstdCodec
from zarr.core.sync import sync
from zarr.storage import ObjectStore

from mse.procedures.manager import LEVELS
from mse.results import provenance
from mse.results.location import STORAGE_ERRORS, Location, Where, first_line
from mse.results.variables import FORMAT, NAMED, VARIABLES, Record
from mse.study.scenario import uncertain_parameters
from mse.study.study import Study
from operating_models.common.arrays import Array, Bools, Floats
from operating_models.common.errors import InputError, RunError

NAME = "results.zarr"
OUTPUTS = ("performance.csv", "report.html")
_MARK = "bayes_mse_format"


class Cell(NamedTuple):
    scenario: str
    procedure: str
    batch: int


class DamageError(RunError):
    """A stored chunk cannot be read."""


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
        "fleet": (name for each in settings for s in each.stocks for name in each.fleet_labels(s)),
    }
    return {dimension: list(dict.fromkeys(found[dimension])) for dimension in NAMED}


def _together(jobs: Iterable[Awaitable[Any]]) -> list[Any]:
    """Wait for several reads or writes at once, which matters where each has a latency."""
    started = list(jobs)

    async def gather() -> list[Any]:
        return await asyncio.gather(*started, return_exceptions=True)

    results = sync(gather())
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results


class Store:
    """An existing store."""

    def __init__(self, where: Where | Location) -> None:
        self.location = location = where if isinstance(where, Location) else Location(where)
        if NAME not in location.names():
            if location.label.endswith(NAME):
                raise InputError(f"{location.label}: give the folder that holds {NAME}")
            raise InputError(f"{location.label}: holds no results. They are made by `mse run`")
        try:
            self.group = _group(location)
        except (*STORAGE_ERRORS, ValueError) as error:
            raise InputError(
                f"{location.label}/{NAME}: cannot be opened: {first_line(error)}"
            ) from None
        self.attributes = cast(dict[str, Any], self.group.attrs.asdict())
        if _MARK not in self.attributes:
            raise InputError(f"{location.label}/{NAME}: was not written by bayes-mse")
        if self.attributes[_MARK] > FORMAT:
            raise InputError(
                f"{location.label}/{NAME}: has format {self.attributes[_MARK]}, but this release "
                f"reads up to {FORMAT}. Upgrade bayes-mse"
            )
        self.labels: dict[str, list[str]] = self.attributes["labels"]
        self.replicates: int = self.attributes["study"]["replicates"]
        self.batch_size: int = self.attributes["study"]["batch_size"]
        self.variables = [
            name for name, each in VARIABLES.items() if each.first_format <= self.attributes[_MARK]
        ]
        self._arrays: dict[str, Any] = {}

    @property
    def other_release(self) -> str | None:
        """The release that simulated these results, if it is not this one."""
        for run in self.attributes["versions"]:
            if run["bayes-mse"] != provenance.RELEASE:
                return run["bayes-mse"]
        return None

    @property
    def release_warnings(self) -> list[str]:
        if not self.other_release:
            return []
        return [
            f"These results were simulated by bayes-mse {self.other_release}, and this is "
            f"{provenance.RELEASE}. Releases correct one another's results: run the study with a "
            "new --out to see what this one gives."
        ]

    def _refusal_to_mix(self) -> InputError:
        return InputError(
            f"{self.location.label}: holds results of bayes-mse {self.other_release}, and this is "
            f"{provenance.RELEASE}. Releases correct one another's results, so this one cannot "
            "resume, mend or add to them.\nNothing was changed. Give a new --out to run the whole "
            f"study afresh, or carry on with {self.other_release}."
        )

    @classmethod
    def refuse_other_release(cls, location: Location) -> None:
        """For results that are about to be used together with new ones."""
        if _has_store(location) and (store := cls(location)).other_release:
            raise store._refusal_to_mix()

    def _restate(self, study: Study) -> "Store":
        """Take a study's new statistics and weights, if it needs nothing to be simulated."""
        larger = (
            study.spec.replicates > self.replicates
            or study.scenarios.keys() - self.labels["scenario"]
            or study.procedures.keys() - self.labels["procedure"]
        )
        if larger or not self.done().all() or not all(map(self.is_intact, self.cells())):
            raise self._refusal_to_mix()
        described = provenance.describe(study)
        attributes = self.attributes | {name: described[name] for name in ("study", "files")}
        if attributes != self.attributes:
            with _writing(self.location):
                _set_attributes(self.group, attributes)
        return Store(self.location)

    @cached_property
    def study(self) -> Study:
        return Study.load(provenance.recall(self.attributes, self.location.label))

    @classmethod
    def prepare(cls, study: Study, location: Location, doubts: Iterable[str] = ()) -> "Store":
        """Create the store, or make room in it for a study that extends its own. Hold the lock.

        The doubts about the study and its fits are kept, so that every later report repeats them.
        Another release's store is accepted only if it is whole and the study adds nothing to it.
        """
        present, labels = location.names(), labels_of(study)
        old: dict[str, Any] = {}
        if _has_store(location):
            stored = cls(location)
            old = stored.attributes
            study = provenance.continuing(study, provenance.recall(old, location.label))
            if stored.other_release:
                return stored._restate(study)
            labels = {d: list(dict.fromkeys(old["labels"].get(d, []) + labels[d])) for d in NAMED}
        elif taken := [name for name in OUTPUTS if name in present]:
            raise InputError(f"{location.label}: already has a {taken[0]}. Give another --out")
        attributes = {_MARK: FORMAT, "labels": labels, **provenance.describe(study)}
        attributes |= {"warnings": list(doubts), "versions": old.get("versions", [])}
        versions = provenance.versions() | {"bayes-mse": provenance.RELEASE}
        if versions not in attributes["versions"]:
            attributes["versions"] = [*attributes["versions"], versions]
        with _writing(location):
            group = _group(location) if old else _group(location, create=attributes)
            _lay_out(group, study, labels)
            _set_attributes(group, attributes)
        return cls(location)

    def _array(self, name: str) -> Any:
        if name in VARIABLES and name not in self.variables:
            raise InputError(
                f"{self.location.label}: its format is too old to hold '{name}'. Run the study "
                "with a new --out"
            )
        if name not in self._arrays:
            try:
                array = self.group[name]
            except (KeyError, ValueError):
                raise DamageError(
                    f"{self.location.label}: '{name}' is missing. Run the study again"
                ) from None
            assert isinstance(array, zarr.Array)
            self._arrays[name] = array.async_array
        return self._arrays[name]

    @property
    def batches(self) -> range:
        return range(-(-self.replicates // self.batch_size))

    def first_batches(self, replicates: int) -> range:
        """Those that hold the first so many replicates."""
        return self.batches[: -(-replicates // self.batch_size)]

    def rows(self, batch: int) -> slice:
        return slice(batch * self.batch_size, min((batch + 1) * self.batch_size, self.replicates))

    def place(self, cell: Cell, name: str = "done") -> tuple[int | slice, ...]:
        place = [self.labels["scenario"].index(cell.scenario)]
        if name not in VARIABLES or VARIABLES[name].by_procedure:
            place.append(self.labels["procedure"].index(cell.procedure))
        return (*place, cell.batch if name == "checksum" else self.rows(cell.batch))

    def write(self, cell: Cell, record: Record) -> dict[str, int]:
        """Store those of a cell's arrays that are not all NaN, and return their checksums."""
        dense = {}
        for name, by_label in record.items():
            if any(not np.isnan(array).all() for array in by_label.values()):
                labels = self.labels[VARIABLES[name].dimensions[0]]
                like = next(iter(by_label.values()))
                dense[name] = np.full((len(like), len(labels), *like.shape[1:]), np.nan)
                for label, array in by_label.items():
                    dense[name][:, labels.index(label)] = array
        _together(self._array(name).setitem(self.place(cell, name), a) for name, a in dense.items())
        return {name: _checksum(array) for name, array in dense.items()}

    def mark_done(self, cell: Cell, checksums: Mapping[str, int]) -> None:
        sync(self._array("checksum").setitem(self.place(cell, "checksum"), _combined(checksums)))
        sync(self._array("done").setitem(self.place(cell), True))

    def discard(self, cell: Cell, names: Iterable[str]) -> None:
        """Mark a cell as not done, and empty these of its arrays."""
        sync(self._array("done").setitem(self.place(cell), False))
        _together(self._array(name).setitem(self.place(cell, name), np.nan) for name in names)

    def read(self, cell: Cell, names: Iterable[str]) -> dict[str, Floats]:
        """Arrays of a cell, whose first axis is the replicate."""
        arrays = {name: self._array(name) for name in names}
        try:
            found = _together(
                array.getitem(self.place(cell, name)) for name, array in arrays.items()
            )
        except STORAGE_ERRORS as error:
            raise RunError(f"{self.location.label}: cannot be read: {first_line(error)}") from None
        except (RuntimeError, ValueError):
            raise self.damage(cell) from None
        return dict(zip(arrays, found, strict=True))

    def damage(self, cell: Cell) -> DamageError:
        return DamageError(
            f"{self.location.label}: results of scenario '{cell.scenario}', procedure "
            f"'{cell.procedure}' are missing or damaged. Run the study again to mend them"
        )

    def done(self) -> Bools:
        """Which replicates are stored, as (scenario, procedure, replicate)."""
        try:
            return np.asarray(sync(self._array("done").getitem(...)))
        except (RuntimeError, ValueError):
            pass
        done = np.zeros(self._array("done").shape, dtype=bool)
        for cell in self.cells():
            try:
                done[self.place(cell)] = self.read(cell, ["done"])["done"]
            except DamageError:
                continue
        return done

    def cells(self, done: Bools | None = None) -> list[Cell]:
        """Every cell or, given `done`, those that are."""
        cells = [
            Cell(scenario, procedure, batch)
            for batch in self.batches
            for scenario in self.labels["scenario"]
            for procedure in self.labels["procedure"]
        ]
        return cells if done is None else [cell for cell in cells if done[self.place(cell)].all()]

    def holds(self, cell: Cell, row: int, record: Record) -> bool:
        """Whether one replicate of a cell is, bit for bit, this record of a single replicate."""
        for name, stored in self.read(cell, record.keys() & self.variables).items():
            labels = self.labels[VARIABLES[name].dimensions[0]]
            for label, array in record[name].items():
                if label not in labels:
                    return False
                if not np.array_equal(array[0], stored[row, labels.index(label)], equal_nan=True):
                    return False
        return True

    def is_intact(self, cell: Cell) -> bool:
        """Whether a cell that is marked done reads back as it was written."""
        try:
            arrays = self.read(cell, [*self.variables, "checksum"])
        except DamageError:
            return False
        stored = arrays.pop("checksum")
        written = {name: _checksum(a) for name, a in arrays.items() if not np.isnan(a).all()}
        return bool(stored == _combined(written))


def _has_store(location: Location) -> bool:
    """Whether it holds more than a torn first write."""
    inside = (location / NAME).names() if NAME in location.names() else []
    return any(not name.startswith("zarr.json#") for name in inside)


@contextmanager
def _writing(location: Location) -> Iterator[None]:
    try:
        yield
    except STORAGE_ERRORS as error:
        raise RunError(f"{location.label}: cannot be written: {first_line(error)}") from None


def _set_attributes(group: zarr.Group, attributes: dict[str, Any]) -> None:
    group.attrs.put(attributes)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # xarray needs this, though it is not yet standard
        zarr.consolidate_metadata(group.store)


def _checksum(array: Floats) -> int:
    """Of the labels that hold anything, so that labels added later do not change it."""
    result = 0
    for label in range(array.shape[1]):
        if not np.isnan(array[:, label]).all():
            result = zlib.crc32(np.ascontiguousarray(array[:, label], "<f8").data, result + label)
    return result


def _combined(checksums: Mapping[str, int]) -> int:
    return zlib.crc32(repr(sorted(checksums.items())).encode())


def _group(location: Location, create: dict[str, Any] | None = None) -> zarr.Group:
    folder = location / NAME
    folder.create()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The ObjectStore")
        store = ObjectStore(folder.store)
    if create:
        return zarr.create_group(store, zarr_format=3, attributes=dict(create))
    return zarr.open_group(store, mode="r+", zarr_format=3, use_consolidated=False)


def _lay_out(group: zarr.Group, study: Study, labels: Mapping[str, list[str]]) -> None:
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
    owned = {"scenario": 1, "procedure": 1, "replicate": spec.batch_size, "batch": 1}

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
            compressors=ZstdCodec(level=1, checksum=True),
            dimension_names=dimensions,
            attributes={"description": text} if text else {},
        )

    for name, values in coordinates.items():
        array = require(name, (name,), str if name in labels else values.dtype, None)
        if values.size:
            array[:] = values
    for name, variable in VARIABLES.items():
        require(name, variable.all_dimensions, "float64", np.nan, variable.description)
    require(
        "checksum", ("scenario", "procedure", "batch"), "uint32", 0, "CRC-32 of a batch's arrays."
    )
    require("done", ("scenario", "procedure", "replicate"), "bool", False, "Whether it is stored.")
