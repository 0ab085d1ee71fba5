"""Filling a store: what remains to do, doing one batch of it, and what happens when that fails."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np

from mse.files.user_code import UserCodeError
from mse.results.location import STORAGE_ERRORS, Location, first_line
from mse.results.store import Cell, Store
from mse.results.variables import VARIABLES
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


class Failure(NamedTuple):
    """Why a procedure was not stored. It is `certain` if trying again could not help."""

    cause: str
    certain: bool = False


class Outcome(NamedTuple):
    batch: Batch
    failures: Mapping[str, Failure]


class Worker:
    """Simulates batches and writes them to the store itself."""

    def __init__(self, job: Job, url: str) -> None:
        self.job, self.store = job, Store(url)

    def run(self, batch: Batch) -> Outcome:
        """One procedure's failure does not stop the others."""
        rows = self.store.rows(batch.number)
        replicates, remaining = np.arange(rows.start, rows.stop), list(batch.procedures)
        failures = {}
        while remaining:
            try:
                for name, record in self.job.simulate(batch.scenario, replicates, tuple(remaining)):
                    cell = Cell(batch.scenario, remaining[0], batch.number)
                    if name is None:
                        shared = self.store.write(cell, record)
                    else:
                        self.store.mark_done(cell, shared | self.store.write(cell, record))
                        remaining.pop(0)
            except (UserCodeError, InputError) as error:
                failures[remaining.pop(0)] = Failure(str(error), certain=True)
            except STORAGE_ERRORS as error:
                cause = f"the results could not be stored: {first_line(error)}"
                failures[remaining.pop(0)] = Failure(cause)
            except Exception as error:
                failures[remaining.pop(0)] = Failure(f"{type(error).__name__}: {first_line(error)}")
        return Outcome(batch, failures)


class Engine(Protocol):
    """Where batches run."""

    def execute(
        self, job: Job, location: Location, queue: deque[Batch]
    ) -> Iterator[Outcome | None]:
        """Run batches until the queue, which may be added to, is empty. None is a sign of life."""


class LocalEngine:
    """Runs batches one after another in this process."""

    def execute(
        self, job: Job, location: Location, queue: deque[Batch]
    ) -> Iterator[Outcome | None]:
        worker = Worker(job, location.url)
        while queue:
            yield worker.run(queue.popleft())


def pending(store: Store, *, verify: bool = True) -> list[Batch]:
    """The work that is missing. Cells that fail their checksum are emptied and included."""
    stored = set(store.cells(store.done()))
    for cell in [cell for cell in stored if verify and not store.is_intact(cell)]:
        store.discard(cell, [name for name, each in VARIABLES.items() if each.by_procedure])
        stored.remove(cell)
    missing = (cell for cell in store.cells() if cell not in stored)
    return [
        Batch(scenario, number, tuple(cell.procedure for cell in cells))
        for (scenario, number), cells in groupby(missing, lambda cell: (cell.scenario, cell.batch))
    ]


def fill(
    job: Job, store: Store, batches: list[Batch], engine: Engine, progress: Progress
) -> list[str]:
    """Run the batches, retrying each failed procedure alone. Returns why any could not be done."""

    def size(batch: Batch) -> int:
        rows = store.rows(batch.number)
        return rows.stop - rows.start

    queue, attempts, given_up = deque(batches), Counter[Batch](), list[str]()
    finished, work = 0, sum(size(batch) * len(batch.procedures) for batch in batches)
    progress(finished, work)
    if not batches:
        return []
    for outcome in engine.execute(job, store.location, queue):
        if outcome is None:
            progress(finished, work)
            continue
        batch, failures = outcome
        finished += size(batch) * len(batch.procedures)
        for name, (cause, certain) in failures.items():
            alone, rows = batch._replace(procedures=(name,)), store.rows(batch.number)
            attempts[alone] += 1
            if certain:
                given_up.append(cause)
            elif attempts[alone] < ATTEMPTS:
                queue.append(alone)
                finished -= size(batch)
            else:
                given_up.append(
                    f"scenario '{batch.scenario}', procedure '{name}', replicates {rows.start} to "
                    f"{rows.stop - 1} failed {ATTEMPTS} times: {cause}"
                )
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
