"""Each replicate's value of the built-in measures, which workers work out and leave in a cache.

A value is filed under all that it depends on: the checksums of the arrays, the measure and its
settings, and the code. So none can be stale. Whatever is not found is measured from the arrays.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from hashlib import sha256
from inspect import getfile
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.files.user_code import UserSpec
from mse.measures.definitions import Statistic
from mse.measures.measures import MEASURES, Criteria
from mse.measures.trajectories import OF_AGES, Trajectories
from mse.results import provenance
from mse.results.chunks import ZSTD
from mse.results.location import STORAGE_ERRORS
from mse.results.store import Cell, DamageError, Store
from mse.results.variables import VARIABLES
from mse.study.study import Study
from operating_models.common.arrays import Array, Floats, ratio
from operating_models.common.errors import RunError, suggest
from operating_models.populations.production import shape_for

#: The folder beside the store, with a file for each scenario and batch. It is safe to delete.
CACHE = "measures.cache"


class CellReader:
    """The arrays of one cell, each read when first wanted."""

    def __init__(self, store: Store, cell: Cell, shared: dict[str, Floats]) -> None:
        self.store = store
        self.cell = cell
        self.shared = shared
        self.own = dict[str, Floats]()

    def array(self, name: str) -> Floats:
        if name not in VARIABLES:
            raise KeyError(f"there is no array '{name}'. {suggest(name, VARIABLES)}")
        held = self.own if VARIABLES[name].by_procedure else self.shared
        if name not in held:
            held |= self.store.read(self.cell, [name])
        return held[name]

    def of_stock(self, stock: str, name: str, rows: Array | slice = slice(None)) -> Floats:
        array = self.array(name)[rows]
        if VARIABLES[name].dimensions[0] == "stock":
            array = array[:, self.store.labels["stock"].index(stock)]
            if np.isnan(array).any():  # which is right for what only a stock with ages has
                self.store.require_intact([self.cell])
        return array


def arrays_of_ages(store: Store, has_ages: bool) -> tuple[str, ...]:
    """Those that a store holds of a stock, because it has ages."""
    return tuple(name for name in OF_AGES if has_ages and name in store.variables)


def readers(store: Store, siblings: Sequence[Cell]) -> Iterator[CellReader]:
    """They share the arrays common to them."""
    shared = dict[str, Floats]()
    used = list[str]()
    for cell in siblings:
        reader = CellReader(store, cell, shared)
        reader.own |= store.read(cell, used)  # those that the last cell needed, in one go
        yield reader
        used = list(reader.own)


class _Request(NamedTuple):
    """All that a measure's values depend on, but for the arrays and the code."""

    measure: str
    stock: int
    first_year: int
    window: tuple[int, int]
    units: list[int]
    of_ages: tuple[str, ...]
    criteria: Criteria


class Measured(NamedTuple):
    cell: Cell
    stock: str
    statistic: str
    values: Array
    key: str
    was_cached: bool


@cache
def _code() -> str:
    parts: list[Callable[..., object]] = [Criteria, Trajectories, CellReader, ratio, shape_for]
    source = b"".join(Path(getfile(part)).read_bytes() for part in parts)
    return f"{provenance.RELEASE} {sha256(source).hexdigest()}"


def _packed(arrays: Mapping[str, Array]) -> bytes:
    """A line of JSON and the bare numbers. NumPy's archives are too slow for many small arrays."""
    contents = [(key, array.dtype.str, array.shape) for key, array in arrays.items()]
    heading = json.dumps([_code(), contents]).encode()
    return ZSTD.encode(b"".join([heading, b"\n", *(a.tobytes() for a in arrays.values())]))


def _unpacked(content: bytes) -> dict[str, Array]:
    heading, _, numbers = ZSTD.decode(content).partition(b"\n")
    code, contents = json.loads(heading)
    arrays = {}
    offset = 0
    for key, dtype, shape in contents if code == _code() else ():
        arrays[key] = np.frombuffer(numbers, dtype, prod(shape), offset).reshape(shape)
        offset += arrays[key].nbytes
    return arrays


class Measurer:
    """Measures finished cells for these of a study's statistics, but for users' own."""

    def __init__(self, store: Store, study: Study, statistics: Mapping[str, Statistic]) -> None:
        self.store = store
        self.study = study
        self.years = study.timeline.years[:-1]
        self.statistics = {n: s for n, s in statistics.items() if not isinstance(s, UserSpec)}

    def _requests(self, cell: Cell) -> Iterator[tuple[str, str, _Request]]:
        study = self.study
        labels = self.store.labels
        scenario = study.scenarios[cell.scenario]
        procedure = study.procedures[cell.procedure]
        caps = tuple(i for i, unit in enumerate(labels["unit"]) if unit in procedure.caps)
        model = scenario.operating_model()
        units = defaultdict(list)
        for label, unit in procedure.lay_out(model).items():
            if label not in procedure.caps:  # which would count a quota twice
                for stock in dict(unit.cells):
                    units[stock].append(labels["unit"].index(label))
        for stock in scenario.stocks:
            of_ages = arrays_of_ages(self.store, stock in model.aged)
            place = labels["stock"].index(stock), study.timeline.first
            for name, each in self.statistics.items():
                baseline = each.relative_to or scenario.spec.relative_to
                criteria = Criteria(baseline, each.limit_for(stock), study.spec.limit, caps)
                window = each.window(study.timeline)
                request = _Request(each.measure, *place, window, units[stock], of_ages, criteria)
                yield stock, name, request

    def _file(self, cell: Cell) -> str:
        return f"{CACHE}/{self.store.place(cell)[0]}.{cell.batch}"

    def _cached(self, cell: Cell) -> dict[str, Array]:
        try:
            return _unpacked(self.store.location.read(self._file(cell)))
        except (*STORAGE_ERRORS, RuntimeError, ValueError):
            return {}

    def _checksums(self, siblings: Sequence[Cell]) -> dict[Cell, str]:
        """There are none for a store of format 1, or if they are damaged."""
        read = self.store.read
        try:
            shared = read(siblings[0], ["shared_checksum"])["shared_checksum"].item()
            own = self.store.each(lambda c: read(c, ["checksum"])["checksum"].item(), siblings)
        except DamageError:
            return {}
        pairs = zip(siblings, own, strict=True)
        return {cell: f"{shared} {checksum}" for cell, checksum in pairs if shared and checksum}

    def _measure(
        self, siblings: Sequence[Cell], known: Mapping[str, Array], checksums: Mapping[Cell, str]
    ) -> Iterator[Measured]:
        for reader in readers(self.store, siblings):
            cell = reader.cell
            loads = {}
            for stock, name, request in self._requests(cell):
                key = f"{checksums[cell]} {request}" if cell in checksums else ""
                if (values := known.get(key)) is None:
                    if stock not in loads:
                        loads[stock] = cache(partial(reader.of_stock, stock))
                    run = Trajectories(
                        loads[stock], self.years, *request.window, request.units, request.of_ages
                    )
                    values = MEASURES[request.measure].function(run, request.criteria)
                yield Measured(cell, stock, name, values, key, key in known)

    def measure(self, siblings: Sequence[Cell]) -> Iterator[Measured]:
        """Cells that have to be measured afresh are checked against their checksums."""
        known = self._cached(siblings[0])
        afresh = dict[Cell, None]()
        for each in self._measure(siblings, known, self._checksums(siblings) if known else {}):
            if not each.was_cached:
                afresh[each.cell] = None
            yield each
        self.store.require_intact(afresh)

    def keep(self, siblings: Sequence[Cell]) -> None:
        """Add these cells to the cache. If that fails, the comparison will meet the cause."""
        with suppress(RunError):
            known = self._cached(siblings[0])
            found = self._measure(siblings, known, self._checksums(siblings))
            new = {each.key: each.values for each in found if each.key}
            self.store.location.write(self._file(siblings[0]), _packed(known | new))
