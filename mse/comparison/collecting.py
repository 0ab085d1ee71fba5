"""Gathering each replicate's value of each statistic from all the cells of a store."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import prod
from tempfile import SpooledTemporaryFile, gettempdir
from typing import Any, NamedTuple

import numpy as np

from mse.comparison import users
from mse.measures.definitions import Statistic
from mse.results.measuring import Measurer
from mse.results.store import Cell, Store, siblings
from operating_models.common.arrays import Array, Bools
from operating_models.common.errors import RunError

#: The bytes of values beyond which they are kept on disk.
_IN_MEMORY = 2**22


class _Region(NamedTuple):
    """Where a statistic of a stock starts in the file, and what it has for each replicate."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def width(self) -> int:
        return prod(self.shape) * self.dtype.itemsize


class Measurements:
    """The values, in a file as (procedure, scenario, replicate).

    Attributes:
        done: Which replicates are in finished cells, as (scenario, procedure, replicate).
        scenarios: For each stock, the positions of the scenarios that have it.
    """

    def __init__(
        self, store: Store, cells: Sequence[Cell], file: SpooledTemporaryFile[bytes]
    ) -> None:
        labels = store.labels
        scenarios = store.study.scenarios
        self.store = store
        self.file = file
        self.end = 0
        self.regions: dict[tuple[str, str], _Region] = {}
        self.done: Bools = np.zeros(
            (len(labels["scenario"]), len(labels["procedure"]), store.replicates), dtype=bool
        )
        for cell in cells:
            self.done[store.place(cell)] = True
        self.complete = bool(self.done.all())
        self.scenarios = {
            stock: [
                s for s, name in enumerate(labels["scenario"]) if stock in scenarios[name].stocks
            ]
            for stock in labels["stock"]
        }
        self._slots = {
            stock: {s: slot for slot, s in enumerate(own)} for stock, own in self.scenarios.items()
        }

    def _seek(self, region: _Region, stock: str, scenario: int, procedure: int, row: int) -> None:
        slots = self._slots[stock]
        before = (procedure * len(slots) + slots[scenario]) * self.store.replicates + row
        self.file.seek(region.offset + before * region.width)

    def add(self, cell: Cell, stock: str, statistic: str, values: Array) -> None:
        if (region := self.regions.get((statistic, stock))) is None:
            region = _Region(self.end, values.shape[1:], values.dtype)
            self.regions[statistic, stock] = region
            self.end += region.width * len(self.scenarios[stock]) * self.done[0].size
            if self.end > _IN_MEMORY:
                self.file.rollover()
        scenario, procedure, rows = self.store.place(cell)
        self._seek(region, stock, scenario, procedure, rows.start)
        self.file.write(values.astype(region.dtype, copy=False).tobytes())

    def has(self, statistic: str, stock: str) -> bool:
        return (statistic, stock) in self.regions

    def of(self, statistic: str, stock: str, procedure: int, scenarios: Sequence[int]) -> Array:
        """As (scenario, replicate), and any further axis. NaN unless done in all the scenarios."""
        region = self.regions[statistic, stock]
        values = np.zeros((len(scenarios), self.store.replicates, *region.shape), region.dtype)
        for row, scenario in zip(values, scenarios, strict=True):
            self._seek(region, stock, scenario, procedure, 0)
            self.file.readinto(row)
        if not self.complete:
            values[:, ~self._everywhere(procedure, scenarios)] = np.nan
        return values

    def count(self, procedure: int, scenarios: Sequence[int]) -> int:
        """How many replicates are done in all these scenarios."""
        if self.complete:
            return self.store.replicates
        return int(self._everywhere(procedure, scenarios).sum())

    def _everywhere(self, procedure: int, scenarios: Sequence[int]) -> Bools:
        return np.logical_and.reduce(self.done[scenarios, procedure])


@contextmanager
def measured(
    store: Store, statistics: Mapping[str, Statistic], cells: Sequence[Cell]
) -> Iterator[Measurements]:
    """Of these finished cells. A user's statistic is included only if a run has worked it out."""
    measurer = Measurer(store, store.study, statistics)
    try:
        with SpooledTemporaryFile() as file:
            measurements = Measurements(store, cells, file)
            for run in siblings(cells):
                for each in measurer.measure(run):
                    measurements.add(each.cell, each.stock, each.statistic, each.values)
            for cell, stock, name, values in users.stored(store, statistics, cells):
                measurements.add(cell, stock, name, values)
            yield measurements
    except OSError as error:
        raise RunError(
            f"{gettempdir()}: cannot hold the comparison's working file: {error.strerror}. Make "
            "room there, or set TMPDIR to another folder"
        ) from None
