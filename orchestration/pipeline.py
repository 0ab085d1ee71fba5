"""The stages of a run, the same on every engine."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from tempfile import TemporaryDirectory

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from assessment.data.dataset import UNUSED
from mse.analysis.search import Evaluate, replicates_needed
from mse.files.study import Study
from mse.job import Job
from mse.rehearsal import rehearse
from mse.reporting.study_report import write_outputs
from mse.results import running
from mse.results.location import Location, Where
from mse.results.running import Engine
from mse.results.store import Store
from mse.statistics.collecting import run_users_statistics
from mse.statistics.performance import Performance, compare
from operating_models.common.errors import InputError, require_known
from orchestration.session import Compute, session
from orchestration.supervisor import Result, Supervisor

#: Given the store and its performance, sentences to put at the head of the report.
Commentary = Callable[[Store, Performance], list[str]]


@contextmanager
def _progress(label: str, supervisor: Supervisor, shown: bool) -> Iterator[running.Progress]:
    """A bar on a terminal. In a log, a line for each tenth."""
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    with Progress(
        *columns, console=console, transient=True, disable=not (shown and console.is_terminal)
    ) as bar:
        task, next_tenth = bar.add_task(label), 1

        def update(done: int, total: int) -> None:
            nonlocal next_tenth
            bar.update(task, completed=done, total=total)
            if shown and not console.is_terminal and total and 10 * done >= next_tenth * total:
                next_tenth, left = 10 * done // total + 1, bar.tasks[0].time_remaining
                remaining = f", about {left:.0f} s left" if left else ""
                print(f"{label}: {done / total:.0%}{remaining}", file=sys.stderr)
            supervisor.progress(done, total)

        yield update


def prepared(study: Study) -> Job:
    """Run the study's fits, and find any last errors of input."""
    job = Job.prepare(study)
    rehearse(job)
    return job


def run_study(
    job: Job,
    out: Where,
    compute: Compute,
    *,
    precision: Mapping[str, float] | None = None,
    max_replicates: int = 0,
    progress: bool = False,
    supervisor: Supervisor | None = None,
    commentary: Commentary = lambda store, performance: [],
) -> Performance:
    """Do what is missing, add replicates until precise enough, and write the report."""
    location, precision = Location(out), dict(precision or {})
    for name, error in precision.items():
        require_known(name, job.study.statistics, "statistic")
        if not error > 0:
            raise InputError(f"--precision {name}: the error must be above zero")
    warnings = job.warnings + [
        n
        for fit in job.study.fits.values()
        for n in fit.dataset.notices
        if not n.startswith(UNUSED)
    ]

    def simulate(engine: Engine, supervisor: Supervisor) -> list[str]:
        with _progress(
            f"Simulating {store.replicates:,} replicates", supervisor, progress
        ) as update:
            return running.fill(job, store, batches, engine, update)

    def report(supervisor: Supervisor, failures: list[str]) -> Performance | None:
        if failures and not store.done().any():
            return None
        run_users_statistics(store)
        performance = compare(store)
        short = (
            bool(precision)
            and replicates_needed(performance, precision, store.replicates) > store.replicates
        )
        own = [
            f"The precision asked for was not reached with {store.replicates:,} replicates."
        ] * short
        performance = replace(performance, warnings=performance.warnings + warnings + own)
        write_outputs(store, performance, notes := commentary(store, performance))
        supervisor.publish(performance, notes)
        return performance

    def stages(engine: Engine, supervisor: Supervisor) -> Performance:
        nonlocal store, batches
        failures = supervisor.stage("Simulate", lambda: simulate(engine, supervisor))
        while precision and not failures and store.replicates < max_replicates:
            run_users_statistics(store)
            needed = replicates_needed(compare(store, only=precision), precision, store.replicates)
            if needed == store.replicates:
                break
            size = min(
                -(-min(needed, 10 * store.replicates) // store.batch_size) * store.batch_size,
                max_replicates,
            )
            store = Store.prepare(job.study.changed(replicates=size), location)
            batches = running.pending(store, verify=False)
            failures = supervisor.stage("Add replicates", lambda: simulate(engine, supervisor))
        performance = supervisor.stage(
            "Compare and report", lambda: report(supervisor, failures), retries=2
        )
        running.give_up(failures, location)
        assert performance
        return performance

    with location.locked():
        store = Store.prepare(job.study, location)
        batches = running.pending(store)
        most = len(batches) + bool(precision) * max_replicates
        with session(compute, most, supervisor) as (engine, chosen):
            return chosen.flow(job.study.spec.name, lambda: stages(engine, chosen))


def search(
    study: Study,
    compute: Compute,
    scratch: Where | None,
    progress: bool,
    method: Callable[[Evaluate], Result],
) -> Result:
    """Let a search run one variant of a study after another, on the same workers.

    Each is stored under `scratch`, where an interrupted search finds it again, or else nowhere.
    """
    if compute.address and scratch is None:
        raise InputError(
            "--address needs --out: a place for the trial runs that every node can reach"
        )
    job, numbers = prepared(study), count(1)

    def work(root: Location, engine: Engine, supervisor: Supervisor) -> Result:
        def evaluate(variant: Study, statistics: Sequence[str]) -> Performance:
            number = next(numbers)
            with _progress(f"Run {number}", supervisor, progress and sys.stderr.isatty()) as update:
                store = running.complete(
                    replace(job, study=variant), root / f"run-{number}", engine, update
                )
            run_users_statistics(store)
            return compare(store, only=statistics)

        return method(
            lambda variant, statistics: supervisor.stage(
                "Evaluate", lambda: evaluate(variant, statistics)
            )
        )

    batches = len(study.scenarios) * -(-study.spec.replicates // study.spec.batch_size)
    with (
        TemporaryDirectory(prefix="mse-search-") as folder,
        session(compute, batches) as (engine, supervisor),
    ):
        root = Location(folder if scratch is None else scratch)
        return supervisor.flow(study.spec.name, lambda: work(root, engine, supervisor))
