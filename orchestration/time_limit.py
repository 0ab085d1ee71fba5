"""Running batches under a time limit, and what becomes of a procedure that overruns it."""

import os
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NoReturn

from mse.results.location import Location
from mse.simulation.batches import Batch, Engine, Failure, Outcome, Worker
from mse.simulation.job import Job
from orchestration import process
from orchestration.watchdog import Overrun, Watchdog


class Overran(Failure):
    """The failure of a procedure that was stopped at the time limit."""


def run_within(limit: float, worker: Worker, batch: Batch) -> Outcome:
    """Run a batch. If one procedure overruns, the others are handed back to be tried again."""
    watchdog = Watchdog(batch.scenario, limit, expendable=process.is_ours())
    try:
        with watchdog.watching():
            return worker.run(batch)
    except Overrun:
        stuck = watchdog.place.procedure
    overran = Overran(watchdog.cause, certain=True)
    held_up = Failure(watchdog.cause)
    return Outcome(
        batch, {name: overran if stuck in (name, None) else held_up for name in batch.procedures}
    )


@contextmanager
def _exits_raised() -> Iterator[None]:
    """A rule's `os._exit(0)` would end an unfinished run as if it had succeeded."""
    usual = os._exit
    caller = (os.getpid(), threading.get_ident())

    def exit_instead(status: int) -> NoReturn:
        if (os.getpid(), threading.get_ident()) == caller:
            raise SystemExit(status)
        usual(status)

    os._exit = exit_instead
    try:
        yield
    finally:
        os._exit = usual


@dataclass(frozen=True)
class InProcess:
    """The local engine: one batch after another, on the thread that called."""

    limit: float

    def execute(
        self, job: Job, location: Location, queue: deque[Batch]
    ) -> Iterator[Outcome | None]:
        worker = Worker(job, location.url)
        while queue:
            with _exits_raised():
                outcome = run_within(self.limit, worker, queue.popleft())
            yield outcome


@dataclass(frozen=True)
class Guarded:
    """An engine that stops once the store's lock is lost, and drops a procedure that overruns.

    Otherwise each of that procedure's batches might take the whole time limit in turn.
    """

    engine: Engine

    def execute(
        self, job: Job, location: Location, queue: deque[Batch]
    ) -> Iterator[Outcome | None]:
        for outcome in self.engine.execute(job, location, queue):
            location.require_lock()
            yield outcome
            for name, failure in outcome.failures.items() if outcome else ():
                if isinstance(failure, Overran):
                    yield from _drop(name, queue)


def _drop(name: str, queue: deque[Batch]) -> list[Outcome]:
    """Take a procedure out of every batch that is waiting."""
    dropped = []
    for _ in range(len(queue)):
        batch = queue.popleft()
        if others := tuple(each for each in batch.procedures if each != name):
            queue.append(batch._replace(procedures=others))
        if name in batch.procedures:
            cause = (
                f"scenario '{batch.scenario}', procedure '{name}', batch {batch.number} was not "
                "tried, because another had overrun"
            )
            failures = {name: Failure(cause, certain=True)}
            dropped.append(Outcome(batch._replace(procedures=(name,)), failures))
    return dropped
