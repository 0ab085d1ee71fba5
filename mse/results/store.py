"""The Zarr store. A cell is one batch of replicates of one procedure in one scenario.

A cell owns whole chunks, so writers never share one. Its replicates are marked done only after
their arrays and checksum are stored. Writing a replicate twice writes the same bytes. The arrays
that a scenario's procedures share are written once, under a checksum of their own.
"""

import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

import numpy as np
import zarr

from mse.results import layout, provenance
from mse.results.chunks import Chunks
from mse.results.layout import MARK
from mse.results.location import STORAGE_ERRORS, Location, Where, first_line
from mse.results.variables import BOOKKEEPING, FORMAT, NAMED, VARIABLES, Record
from mse.study.study import Study
from operating_models.common.arrays import Array, Bools, Floats
from operating_models.common.errors import InputError, RunError

NAME = "results.zarr"
OUTPUTS = ("performance.csv", "report.html")
USERS_STATISTICS = "user_statistics.npz"
_REQUESTS_AT_ONCE = 16
_DIMENSIONS = {name: each.all_dimensions for name, each in VARIABLES.items()} | {
    name: dimensions for name, (dimensions, _, _) in BOOKKEEPING.items()
}

Item = TypeVar("Item")
Found = TypeVar("Found")


class Cell(NamedTuple):
    scenario: str
    procedure: str
    batch: int


class DamageError(RunError):
    """A stored chunk cannot be read."""


def siblings(cells: Iterable[Cell]) -> Iterator[list[Cell]]:
    """Runs of cells that have one scenario and batch, and so share some arrays."""
    return (list(run) for _, run in groupby(cells, lambda cell: (cell.scenario, cell.batch)))


class Store:
    """An existing store."""

    def __init__(self, where: Where | Location) -> None:
        self.location = location = where if isinstance(where, Location) else Location(where)
        if NAME not in location.names():
            if location.label.endswith(NAME):
                raise InputError(f"{location.label}: give the folder that holds {NAME}")
            raise InputError(f"{location.label}: holds no results. They are made by `mse run`")
        try:
            self.group = layout.open_group(location / NAME)
            self.attributes = layout.attributes_of(self.group)
        except (*STORAGE_ERRORS, ValueError) as error:
            raise InputError(
                f"{location.label}/{NAME}: cannot be opened: {first_line(error)}"
            ) from None
        if MARK not in self.attributes:
            raise InputError(f"{location.label}/{NAME}: was not written by bayes-mse")
        if self.attributes[MARK] > FORMAT:
            raise InputError(
                f"{location.label}/{NAME}: has format {self.attributes[MARK]}, but this release "
                f"reads up to {FORMAT}. Upgrade bayes-mse"
            )
        self.labels: dict[str, list[str]] = self.attributes["labels"]
        self.replicates: int = self.attributes["study"]["replicates"]
        self.batch_size: int = self.attributes["study"]["batch_size"]
        self.variables = [
            name for name, each in VARIABLES.items() if each.first_format <= self.attributes[MARK]
        ]
        self._own = [name for name in self.variables if VARIABLES[name].by_procedure]
        self._shared = [name for name in self.variables if name not in self._own]
        self._scenarios, self._procedures = (
            {name: i for i, name in enumerate(self.labels[d])} for d in ("scenario", "procedure")
        )
        self._arrays: dict[str, Chunks] = {}

    @property
    def other_release(self) -> str | None:
        """The release that simulated these results, if it is not this one."""
        for run in self.attributes["versions"]:
            if run["bayes-mse"] != provenance.RELEASE:
                return run["bayes-mse"]
        return None

    @property
    def doubts(self) -> list[str]:
        """About the study and the fits that it is conditioned on, as found before it was run."""
        return self.attributes.get("warnings", [])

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
        if larger or not self.done().all() or self.damaged(self.cells()):
            raise self._refusal_to_mix()
        described = provenance.describe(study)
        attributes = self.attributes | {name: described[name] for name in ("study", "files")}
        if attributes != self.attributes:
            with _writing(self.location):
                layout.set_attributes(self.group, attributes)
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
        present = location.names()
        labels = layout.labels_of(study)
        old: dict[str, Any] = {}
        if _has_store(location):
            stored = cls(location)
            old = stored.attributes
            study = provenance.continuing(study, provenance.recall(old, location.label))
            if stored.other_release:
                return stored._restate(study)
            labels = {d: list(dict.fromkeys(old["labels"].get(d, []) + labels[d])) for d in NAMED}
        elif taken := [name for name in (*OUTPUTS, USERS_STATISTICS) if name in present]:
            raise InputError(f"{location.label}: already has a {taken[0]}. Give another --out")
        attributes = {MARK: FORMAT, "labels": labels, **provenance.describe(study)}
        attributes |= {"warnings": list(doubts), "versions": old.get("versions", [])}
        versions = provenance.versions() | {"bayes-mse": provenance.RELEASE}
        if versions not in attributes["versions"]:
            attributes["versions"] = [*attributes["versions"], versions]
        with _writing(location):
            group = layout.open_group(location / NAME, create=None if old else attributes)
            layout.lay_out(group, study, labels)
            layout.set_attributes(group, attributes)
        return cls(location)

    @property
    def batches(self) -> range:
        return range(-(-self.replicates // self.batch_size))

    def first_batches(self, replicates: int) -> range:
        """Those that hold the first so many replicates."""
        return self.batches[: -(-replicates // self.batch_size)]

    def rows(self, batch: int) -> slice:
        return slice(batch * self.batch_size, min((batch + 1) * self.batch_size, self.replicates))

    def size(self, batch: int) -> int:
        return min(self.batch_size, self.replicates - batch * self.batch_size)

    def place(self, cell: Cell) -> tuple[int, int, slice]:
        """Where a cell lies in an array of (scenario, procedure, replicate)."""
        return (
            self._scenarios[cell.scenario],
            self._procedures[cell.procedure],
            self.rows(cell.batch),
        )

    def cells(self, done: Bools | None = None) -> list[Cell]:
        """Every cell or, given `done`, those that wholly are. Siblings come together."""
        scenarios = self.labels["scenario"]
        procedures = self.labels["procedure"]
        if done is None:
            wanted = np.ones((len(scenarios), len(procedures), len(self.batches)), dtype=bool)
        else:
            starts = np.arange(0, self.replicates, self.batch_size)
            wanted = np.logical_and.reduceat(done, starts, axis=2)
        found = np.argwhere(np.moveaxis(wanted, 2, 0)).tolist()
        return [Cell(scenarios[s], procedures[p], batch) for batch, s, p in found]

    def _chunks(self, name: str) -> Chunks:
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
            sizes = layout.owned_sizes(self.batch_size)
            owned = tuple(sizes[d] for d in _DIMENSIONS[name] if d in sizes)
            self._arrays[name] = Chunks(array, self._folder, owned)
        return self._arrays[name]

    @cached_property
    def _folder(self) -> Location:
        return self.location / NAME

    def _owner(self, cell: Cell, name: str) -> tuple[int, ...]:
        scenario, procedure, _ = self.place(cell)
        if "procedure" in _DIMENSIONS[name]:
            return scenario, procedure, cell.batch
        return scenario, cell.batch

    def each(self, work: Callable[[Item], Found], items: Sequence[Item]) -> list[Found]:
        """Read or write several things: at once, where each has a latency."""
        if not self.location.is_remote or len(items) < 2:
            return [work(item) for item in items]
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as threads:
            return list(threads.map(work, items))

    def read(self, cell: Cell, names: Iterable[str]) -> dict[str, Floats]:
        """Arrays of a cell, whose first axis is the replicate."""
        arrays = {name: self._chunks(name) for name in names}
        try:
            found = self.each(lambda name: arrays[name].read(self._owner(cell, name)), list(arrays))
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

    def done_in(self, cell: Cell) -> Bools:
        """Which of a cell's replicates are stored. If that record is damaged, none counts."""
        chunks = self._chunks("done")
        try:
            return self.read(cell, ["done"])["done"].astype(bool)
        except DamageError:
            return chunks.empty(cell.batch)

    def done(self) -> Bools:
        """Which replicates are stored, as (scenario, procedure, replicate)."""
        done = np.zeros((len(self._scenarios), len(self._procedures), self.replicates), dtype=bool)

        def look(cell: Cell) -> None:
            done[self.place(cell)] = self.done_in(cell)

        self.each(look, self.cells())
        return done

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

    def _write(self, cell: Cell, arrays: Mapping[str, Array]) -> None:
        self.each(lambda n: self._chunks(n).write(self._owner(cell, n), arrays[n]), list(arrays))

    def _insert(
        self, cell: Cell, record: Record, rows: slice, arrays: dict[str, Floats]
    ) -> dict[str, Floats]:
        """Put a record in these rows of a cell's arrays, and store those that it adds to."""
        changed = {}
        for name, by_label in record.items():
            if any(not np.isnan(array).all() for array in by_label.values()):
                labels = self.labels[VARIABLES[name].dimensions[0]]
                dense = arrays[name] if name in arrays else self._chunks(name).empty(cell.batch)
                for label, array in by_label.items():
                    dense[rows, labels.index(label)] = array
                changed[name] = dense
        self._write(cell, changed)
        return arrays | changed

    def write_shared(self, cell: Cell, record: Record) -> None:
        """Store what a cell shares with its siblings, for the whole batch."""
        arrays = self._insert(cell, record, slice(None), {})
        self._write(cell, {"shared_checksum": np.array([_checksum(arrays)])})

    def write(self, cell: Cell, record: Record, rows: slice) -> None:
        """Store a procedure's record in these rows of a cell, and mark them done."""
        done = self.done_in(cell)
        arrays = self._insert(cell, record, rows, self.read(cell, self._own) if done.any() else {})
        done[rows] = True
        checksum = _checksum({name: array[done] for name, array in arrays.items()})
        self._write(cell, {"checksum": np.array([checksum])})
        self._write(cell, {"done": done})

    def discard(self, cell: Cell) -> None:
        """Mark a cell as not done, and empty its own arrays."""
        with _writing(self.location):
            for names in (["done"], self._own):
                self._write(cell, {name: self._chunks(name).empty(cell.batch) for name in names})

    def _matches(self, cell: Cell, names: list[str], checksum: str, rows: Bools | slice) -> bool:
        try:
            arrays = self.read(cell, [*names, checksum])
        except DamageError:
            return False
        stored = arrays.pop(checksum).item()
        return stored == _checksum({name: array[rows] for name, array in arrays.items()})

    def has_shared(self, cell: Cell) -> bool:
        """Whether what a cell shares with its siblings is stored, and reads back as written."""
        return self._matches(cell, self._shared, "shared_checksum", slice(None))

    def has_own(self, cell: Cell) -> bool:
        """Whether a cell has its own arrays, in the replicates that are marked done."""
        return self._matches(cell, self._own, "checksum", self.done_in(cell))

    def require_intact(self, cells: Iterable[Cell]) -> None:
        """A lost chunk reads as NaN, which in many arrays means only that nothing happened."""
        if damaged := self.damaged(cells):
            raise self.damage(damaged[0])

    def damaged(self, cells: Iterable[Cell]) -> list[Cell]:
        """Of cells that are marked done, those that do not read back as they were written."""
        if self.attributes[MARK] == 1:
            return [
                c for c in cells if not self._matches(c, self.variables, "checksum", slice(None))
            ]
        found = []
        for run in siblings(cells):
            found += [c for c in run if not self.has_own(c)] if self.has_shared(run[0]) else run
        return found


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


def _checksum(arrays: Mapping[str, Floats]) -> int:
    """Of the arrays and labels that hold anything, so that labels added later do not change it."""
    found: dict[str, int] = {}
    for name, array in arrays.items():
        for label in range(array.shape[1]):
            if not np.isnan(array[:, label]).all():
                content = np.ascontiguousarray(array[:, label], "<f8").data
                found[name] = zlib.crc32(content, found.get(name, 0) + label)
    return zlib.crc32(repr(sorted(found.items())).encode())
