"""Measuring every replicate of a store, one chunk at a time."""

import io
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from hashlib import sha256
from tempfile import SpooledTemporaryFile

import numpy as np

from mse.files.user_code import UserCodeError, UserSpec
from mse.measures.definitions import Statistic
from mse.measures.measures import MEASURES, Criteria
from mse.measures.trajectories import Trajectories
from mse.results.store import Cell, Store
from mse.results.variables import VARIABLES
from mse.study.study import Study
from operating_models.common.arrays import Array, Bools, Floats
from operating_models.common.errors import suggest

#: Where a run leaves the values of users' own statistics, so that reading them runs no code.
_USERS = "user_statistics.npz"


class CellReader:
    """The arrays of one cell, each read when first wanted."""

    def __init__(self, store: Store, cell: Cell, shared: dict[str, Floats]) -> None:
        self.store, self.cell, self.shared, self.own = store, cell, shared, dict[str, Floats]()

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
            if np.isnan(array).any():
                raise self.store.damage(self.cell)
        return array


def finished_cells(store: Store, done: Bools) -> Iterator[CellReader]:
    """Those of one scenario and batch come together, and share the arrays common to them."""
    last, shared, used = None, dict[str, Floats](), list[str]()
    for cell in store.cells(done):
        if (cell.scenario, cell.batch) != last:
            last, shared = (cell.scenario, cell.batch), {}
        reader = CellReader(store, cell, shared)
        reader.own |= store.read(cell, used)  # those that the last cell needed, in one go
        yield reader
        used = list(reader.own)


def _trajectories(
    study: Study,
    statistic: Statistic,
    load: Callable[[str], Floats],
    units: list[int] | slice = slice(None),
) -> Trajectories:
    return Trajectories(load, study.timeline.years[:-1], *statistic.window(study.timeline), units)


def _quota_units(store: Store) -> dict[tuple[str, str, str], list[int]]:
    """By scenario, procedure and stock, where its units lie. Caps would count a quota twice."""
    found: dict[tuple[str, str, str], list[int]] = defaultdict(list)
    for scenario, each in store.study.scenarios.items():
        operating_model = each.operating_model()
        for name, procedure in store.study.procedures.items():
            for label, unit in procedure.lay_out(operating_model).items():
                if label not in procedure.caps:
                    for stock in dict(unit.cells):
                        found[scenario, name, stock].append(store.labels["unit"].index(label))
    return found


class Measurements:
    """Each replicate's value of each statistic, kept on disk once there are many."""

    def __init__(self, store: Store, file: SpooledTemporaryFile[bytes]) -> None:
        self.store, self.file = store, file
        self.places: dict[tuple[str, str], list[tuple[Cell, int]]] = {}

    def add(self, statistic: str, stock: str, cell: Cell, values: Array) -> None:
        self.places.setdefault((statistic, stock), []).append(
            (cell, self.file.seek(0, io.SEEK_END))
        )
        np.save(self.file, values)

    def of(self, statistic: str, stock: str, procedure: str) -> Array | None:
        """As (scenario, replicate), and any further axis. NaN where there is no result."""
        store, values = self.store, None
        for cell, offset in self.places.get((statistic, stock), []):
            if cell.procedure == procedure:
                self.file.seek(offset)
                part = np.load(self.file)
                if values is None:
                    shape = (len(store.labels["scenario"]), store.replicates, *part.shape[1:])
                    values = np.full(shape, np.nan, part.dtype)
                values[store.labels["scenario"].index(cell.scenario), store.rows(cell.batch)] = part
        return values


@contextmanager
def measured(
    store: Store, statistics: Mapping[str, Statistic], done: Bools
) -> Iterator[Measurements]:
    """Measure all that is done. A user's statistic is included only if a run has worked it out."""
    study, users = store.study, _stored_users(store, statistics)
    quota_units = _quota_units(store)
    with SpooledTemporaryFile(max_size=2**22) as file:
        measurements = Measurements(store, file)
        for reader in finished_cells(store, done):
            cell = reader.cell
            scenario = study.scenarios[cell.scenario]
            units, own_caps = store.labels["unit"], study.procedures[cell.procedure].caps
            caps = tuple(i for i, unit in enumerate(units) if unit in own_caps)
            for stock in scenario.stocks:
                load = cache(partial(reader.of_stock, stock))
                own_units = quota_units[cell.scenario, cell.procedure, stock]
                for name, statistic in statistics.items():
                    if name in users:
                        values = users[name][_position(store, cell, stock)]
                    elif isinstance(statistic, UserSpec):
                        continue
                    else:
                        baseline = statistic.relative_to or scenario.spec.relative_to
                        limit = statistic.limit_for(stock)
                        criteria = Criteria(baseline, limit, study.spec.limit, caps)
                        values = MEASURES[statistic.measure].function(
                            _trajectories(study, statistic, load, own_units), criteria
                        )
                    measurements.add(name, stock, cell, values)
        yield measurements


def _position(store: Store, cell: Cell, stock: str) -> tuple[int | slice, ...]:
    names = {"scenario": cell.scenario, "procedure": cell.procedure, "stock": stock}
    return (*(store.labels[d].index(name) for d, name in names.items()), store.rows(cell.batch))


def _fingerprint(store: Store, statistic: UserSpec) -> str:
    """Of all that a user's statistic depends on. Where a standard is judged changes no value."""
    keys = statistic.model_dump(exclude={"over"} & type(statistic).model_fields.keys())
    state = [keys, statistic.code.source, store.labels, int(store.done().sum())]
    state += statistic.code.helpers
    return sha256(json.dumps(state, default=str).encode()).hexdigest()


def _stored_users(store: Store, statistics: Mapping[str, Statistic]) -> dict[str, Floats]:
    wanted = {
        name: _fingerprint(store, each)
        for name, each in statistics.items()
        if isinstance(each, UserSpec)
    }
    if not wanted or _USERS not in store.location.names():
        return {}
    with np.load(io.BytesIO(store.location.read(_USERS))) as saved:
        return {name: saved[key] for name, key in wanted.items() if key in saved}


def _returns(study: Study, statistic: Statistic) -> tuple[tuple[int, ...], str]:
    """The shape of what a user's measure gives for one replicate, and that in words."""
    if statistic.method == "ratio":
        return (2,), "a numerator and a denominator for each replicate, as (replicate, 2)"
    if statistic.method == "worst_year":
        first, last = statistic.window(study.timeline)
        return (last - first + 1,), "a number for each replicate and year, as (replicate, year)"
    return (), "one number for each replicate"


def run_users_statistics(store: Store) -> None:
    """Run the study's own statistics, and keep their values beside the store."""
    study, results = store.study, {}
    shape = (*(len(store.labels[d]) for d in ("scenario", "procedure", "stock")), store.replicates)
    for statistic in study.statistics.values():
        if isinstance(statistic, UserSpec):
            values = np.full((*shape, *_returns(study, statistic)[0]), np.nan)
            results[_fingerprint(store, statistic)] = values
            function = statistic.create()
            for reader in finished_cells(store, store.done()):
                for stock in study.scenarios[reader.cell.scenario].stocks:
                    values[_position(store, reader.cell, stock)] = _run(
                        statistic, function, reader, stock
                    )
    if results:
        np.savez(buffer := io.BytesIO(), **results)  # type: ignore[arg-type]
        store.location.write(_USERS, buffer.getvalue())


def _run(
    spec: UserSpec, function: Callable[[Trajectories], Floats], reader: CellReader, stock: str
) -> Floats:
    assert isinstance(spec, Statistic)
    store, cell = reader.store, reader.cell
    replicates = np.arange(store.replicates)[store.rows(cell.batch)]

    def view(rows: Array | slice) -> Trajectories:
        return _trajectories(
            store.study, spec, lambda name: reader.of_stock(stock, name, rows).copy()
        )

    try:
        values = spec.code.call(
            function, view(slice(None)), replicates, lambda i: view(np.array([i]))
        )
        shape, wanted = _returns(store.study, spec)
        found = np.asarray(values)
        if found.shape != (replicates.size, *shape) or found.dtype.kind not in "biuf":
            raise UserCodeError(
                f"{spec.code} must return {wanted}, not {type(values).__name__} of shape "
                f"{found.shape}"
            )
    except UserCodeError as error:
        first, last = spec.window(store.study.timeline)
        where = f"scenario '{cell.scenario}', procedure '{cell.procedure}', years {first}-{last}"
        raise UserCodeError(f"{where}, {error}") from error
    return values
