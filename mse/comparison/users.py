"""Users' own statistics. A run keeps their values beside the store, so reading runs no code."""

import io
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from hashlib import sha256

import numpy as np

from mse.files.user_code import UserCodeError, UserSpec
from mse.measures.definitions import Statistic
from mse.measures.trajectories import Trajectories
from mse.results.measuring import CellReader, readers
from mse.results.store import USERS_STATISTICS, Cell, Store, siblings
from mse.study.study import Study
from operating_models.common.arrays import Array, Floats


def _position(store: Store, cell: Cell, stock: str) -> tuple[int | slice, ...]:
    scenario, procedure, rows = store.place(cell)
    return scenario, procedure, store.labels["stock"].index(stock), rows


def _fingerprint(store: Store, statistic: UserSpec, cells: Sequence[Cell]) -> str:
    """Of all that a user's statistic depends on. Where a standard is judged changes no value."""
    keys = statistic.model_dump(exclude={"over"} & type(statistic).model_fields.keys())
    state = [keys, statistic.code.source, store.labels, sum(store.size(c.batch) for c in cells)]
    state += statistic.code.helpers
    return sha256(json.dumps(state, default=str).encode()).hexdigest()


def stored(
    store: Store, statistics: Mapping[str, Statistic], cells: Sequence[Cell]
) -> Iterator[tuple[Cell, str, str, Floats]]:
    """The values that a run has left for each cell, stock and statistic, if they still hold."""
    wanted = {
        name: _fingerprint(store, each, cells)
        for name, each in statistics.items()
        if isinstance(each, UserSpec)
    }
    if not wanted or USERS_STATISTICS not in store.location.names():
        return
    with np.load(io.BytesIO(store.location.read(USERS_STATISTICS))) as saved:
        for name, key in wanted.items():
            if (values := saved.get(key)) is not None:
                for cell in cells:
                    for stock in store.study.scenarios[cell.scenario].stocks:
                        yield cell, stock, name, values[_position(store, cell, stock)]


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
    study = store.study
    results = {}
    own = [each for each in study.statistics.values() if isinstance(each, UserSpec)]
    if not own:
        return
    cells = store.cells(store.done())
    shape = (*(len(store.labels[d]) for d in ("scenario", "procedure", "stock")), store.replicates)
    for statistic in own:
        values = np.full((*shape, *_returns(study, statistic)[0]), np.nan)
        results[_fingerprint(store, statistic, cells)] = values
        function = statistic.create()
        for reader in (each for run in siblings(cells) for each in readers(store, run)):
            for stock in study.scenarios[reader.cell.scenario].stocks:
                place = _position(store, reader.cell, stock)
                values[place] = _run(statistic, function, reader, stock)
    np.savez(buffer := io.BytesIO(), **results)  # type: ignore[arg-type]
    store.location.write(USERS_STATISTICS, buffer.getvalue())


def _run(
    spec: UserSpec, function: Callable[[Trajectories], Floats], reader: CellReader, stock: str
) -> Floats:
    assert isinstance(spec, Statistic)
    store = reader.store
    cell = reader.cell
    replicates = np.r_[store.rows(cell.batch)]
    timeline = store.study.timeline

    def view(rows: Array | slice) -> Trajectories:
        return Trajectories(
            lambda name: reader.of_stock(stock, name, rows).copy(),
            timeline.years[:-1],
            *spec.window(timeline),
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
        first, last = spec.window(timeline)
        where = f"scenario '{cell.scenario}', procedure '{cell.procedure}', years {first}-{last}"
        raise UserCodeError(f"{where}, {error}") from error
    return values
