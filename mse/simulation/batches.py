"""Filling a store: what remains to do, doing one batch of it, and what happens when that fails."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mse.files.user_code import UserCodeError
from mse.results.location import STORAGE_ERRORS, Location, first_line
from mse.results.measuring import Measurer
from mse.results.store import Cell, Store, siblings
from mse.simulation import pace
from mse.simulation.job import Job
from operating_models.common.errors import InputError, RunError, first_few

ATTEMPTS = 4
#: Told the replicates finished so far, and those there are to do.
Progress = Callable[[int, int], None]


class Batch(NamedTuple):
    """The procedures that still have to be run on one batch of replicates of a scenario."""

    scenario: str
    number: int
    procedures: tuple[str, ...]

    def cell(self, procedure: str) -> Cell:
        return Cell(self.scenario, procedure, self.number)


class Failure(NamedTuple):
    """Why a procedure was not stored. It is `certain` if trying again could not help."""

    cause: str
    certain: bool = False


class Outcome(NamedTuple):
    """What became of a batch. A slow one comes back with some procedures' replicates `left`."""

    batch: Batch
    failures: Mapping[str, Failure]
    left: Mapping[str, int] = {}


def _failure(error: Exception) -> Failure:
    if isinstance(error, UserCodeError | InputError):
        return Failure(str(error), certain=True)
    if isinstance(error, STORAGE_ERRORS):
        return Failure(f"the results could not be stored: {first_line(error)}")
    return Failure(f"{type(error).__name__}: {first_line(error)}")


class Worker:
    """Simulates batches, writes them to the store itself, and measures them."""

    def __init__(self, job: Job, url: str) -> None:
        self.job = job
        self.store = Store(url)
        self.pace = pace.Pace(job.study.procedures)
        self.measurer = Measurer(self.store, job.study, job.study.statistics)

    def run(self, batch: Batch) -> Outcome:
        """One procedure's failure does not stop the others. It returns between slow pieces."""
        deadline = time.monotonic() + pace.SECONDS
        store = self.store
        try:
            done = store.each(store.done_in, [batch.cell(name) for name in batch.procedures])
        except RunError as error:
            return Outcome(batch, dict.fromkeys(batch.procedures, _failure(error)))
        counts = zip(batch.procedures, (int((~rows).sum()) for rows in done), strict=True)
        left = {name: count for name, count in counts if count}
        failures = {}
        while left:
            names, count = self.pace.next_piece(left)
            start = store.size(batch.number) - left[names[0]]
            try:
                for name in self._piece(batch, tuple(names), slice(start, start + count)):
                    names.remove(name)
                    left[name] -= count
            except Exception as error:
                failures[names[0]] = _failure(error)
            left = {name: rest for name, rest in left.items() if rest and name not in failures}
            if time.monotonic() > deadline:
                break
        if finished := [n for n in batch.procedures if n not in left and n not in failures]:
            self.measurer.keep([batch.cell(name) for name in finished])
        return Outcome(batch, failures, left)

    def _piece(self, batch: Batch, procedures: Sequence[str], rows: slice) -> Iterator[str]:
        """Simulate and store some rows of a batch, and name each procedure as it is stored."""
        store = self.store
        first = batch.cell(procedures[0])
        whole = np.r_[store.rows(batch.number)]
        replicates = whole[rows]
        began = time.monotonic()
        records = self.job.simulate(batch.scenario, replicates, procedures)
        _, shared = next(records)
        if not store.has_shared(first):
            if replicates.size < whole.size:
                _, shared = next(self.job.simulate(batch.scenario, whole, ()))
                began = time.monotonic()
            store.write_shared(first, shared)
        for name, record in records:
            assert name is not None
            self.pace.note(name, replicates.size, time.monotonic() - began)
            store.write(batch.cell(name), record, rows)
            yield name
            began = time.monotonic()


class Engine(Protocol):
    """Where batches run."""

    def execute(
        self, job: Job, location: Location, queue: deque[Batch]
    ) -> Iterator[Outcome | None]:
        """Run batches until the queue, which may be added to, is empty. None is a sign of life."""


def pending(store: Store, *, verify: bool = True) -> list[Batch]:
    """The work that is missing. Cells that fail their checksum are emptied and included."""
    done = store.done()
    stored = store.cells(done)
    missing = set(store.cells()).difference(stored)
    if verify:
        begun = (cell for cell in missing if done[store.place(cell)].any())
        for cell in [*store.damaged(stored), *(cell for cell in begun if not store.has_own(cell))]:
            store.discard(cell)
            missing.add(cell)
    return [
        Batch(cells[0].scenario, cells[0].batch, tuple(cell.procedure for cell in cells))
        for cells in siblings(cell for cell in store.cells() if cell in missing)
    ]


def fill(
    job: Job, store: Store, batches: list[Batch], engine: Engine, progress: Progress
) -> list[str]:
    """Run the batches, retrying each failed procedure alone. Returns why any could not be done."""
    queue = deque(batches)
    attempts = Counter[Batch]()
    given_up = list[str]()
    finished = 0
    work = sum(store.size(batch.number) * len(batch.procedures) for batch in batches)
    begun: dict[Cell, int] = {}  # the replicates of slow cells that count as finished so far
    progress(finished, work)
    if not batches:
        return []
    for outcome in engine.execute(job, store.location, queue):
        if outcome is None:
            progress(finished, work)
            continue
        batch, failures, left = outcome
        size = store.size(batch.number)
        for name in batch.procedures:
            cell = batch.cell(name)
            alone = batch._replace(procedures=(name,))
            before = begun.pop(cell, 0)
            now = size - left.get(name, 0)
            if failure := failures.get(name):
                attempts[alone] += 1
                if failure.certain:
                    given_up.append(failure.cause)
                elif attempts[alone] < ATTEMPTS:
                    queue.append(alone)
                    now = before
                else:
                    rows = store.rows(batch.number)
                    given_up.append(
                        f"scenario '{batch.scenario}', procedure '{name}', replicates {rows.start} "
                        f"to {rows.stop - 1} failed {ATTEMPTS} times: {failure.cause}"
                    )
            if now < size:
                begun[cell] = now
            finished += now - before
        if left:
            queue.appendleft(batch._replace(procedures=tuple(left)))
        progress(finished, work)
    return given_up


def give_up(failures: list[str], location: Location) -> None:
    """Raise if any work is left undone."""
    if failures:
        shown = first_few(failures, 5)
        heading = f"{len(failures)} batch(es) failed. The others are stored in {location.label}:"
        raise RunError("\n  ".join([heading, *shown]))


def complete(job: Job, location: Location, engine: Engine, progress: Progress) -> Store:
    """Bring a store up to the whole of a study, as one of a series that are used together."""
    with location.locked():
        Store.refuse_other_release(location)
        store = Store.prepare(job.study, location, job.warnings)
        give_up(fill(job, store, pending(store), engine, progress), location)
    return store
