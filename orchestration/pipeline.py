"""The stages of a run, the same on every engine."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from tempfile import TemporaryDirectory

from mse.analysis.precision import replicates_needed, shortfalls
from mse.analysis.tuning.search import Evaluate
from mse.comparison.performance import Performance, compare
from mse.comparison.users import run_users_statistics
from mse.reporting.study_report import write_outputs
from mse.results.location import Location, Where
from mse.results.store import Store
from mse.simulation import batches
from mse.simulation.batches import Engine
from mse.simulation.job import Job
from mse.simulation.preparation import prepared
from mse.study.study import Study
from operating_models.common.activity import doing
from operating_models.common.errors import InputError, require_known
from orchestration.progress import reported
from orchestration.session import Compute, session
from orchestration.supervisor import Result, Supervisor

#: Given the store and its performance, sentences to put at the head of the report.
Commentary = Callable[[Store, Performance], list[str]]


@dataclass
class StudyRun:
    """Does what is missing from a store, adds replicates until precise enough, and reports.

    Attributes:
        progress: Whether to show it. None shows it only in a notebook.
        precision: The Monte Carlo error to reach, by statistic, with up to `max_replicates`.
    """

    job: Job
    location: Location
    progress: bool | None = False
    precision: Mapping[str, float] = field(default_factory=dict)
    max_replicates: int = 0
    commentary: Commentary | None = None

    def __post_init__(self) -> None:
        for name, error in self.precision.items():
            require_known(name, self.job.study.statistics, "statistic")
            if not error > 0:
                raise InputError(f"--precision {name}: the error must be above zero")

    def carry_out(self, compute: Compute, supervisor: Supervisor | None = None) -> Performance:
        with self.location.locked():
            with doing("Preparing the store"):
                self.store = Store.prepare(self.job.study, self.location, self.job.warnings)
                self.batches = batches.pending(self.store)
            most = len(self.batches) + (self.max_replicates if self.precision else 0)
            with session(compute, most, supervisor) as (self.engine, self.supervisor):
                return self.supervisor.flow(self.job.study.spec.name, self._stages)

    def _stages(self) -> Performance:
        stage = self.supervisor.stage
        self.failures = stage("Simulate", self._simulate)
        while not self.failures and self._extend():
            self.failures = stage("Add replicates", self._simulate)
        if self.failures and not self.store.cells(self.store.done()):
            batches.give_up(self.failures, self.location)
        performance = stage("Compare and report", self._report, retries=2)
        batches.give_up(self.failures, self.location)
        return performance

    def _simulate(self) -> list[str]:
        label = f"Simulating {self.store.replicates:,} replicates"
        with reported(label, self.supervisor, self.progress) as update:
            return batches.fill(self.job, self.store, self.batches, self.engine, update)

    @doing("Checking the precision")
    def _extend(self) -> bool:
        """Make room for more replicates, if they are needed and allowed."""
        store = self.store
        now = self.store.replicates
        if not self.precision or now >= self.max_replicates:
            return False
        run_users_statistics(store)
        needed = replicates_needed(compare(store, only=self.precision), self.precision, now)
        if needed > now:
            whole_batches = -(-min(needed, 10 * now) // store.batch_size) * store.batch_size
            larger = self.job.study.changed(replicates=min(whole_batches, self.max_replicates))
            self.store = Store.prepare(larger, self.location, self.job.warnings)
            self.batches = batches.pending(self.store, verify=False)
        return needed > now

    @doing("Writing the report")
    def _report(self) -> Performance:
        store = self.store
        now = self.store.replicates
        run_users_statistics(store)
        performance = compare(store)
        missed = shortfalls(performance, self.precision, now)
        performance = replace(performance, warnings=[*performance.warnings, *missed])
        notes = self.commentary(store, performance) if self.commentary else []
        write_outputs(store, performance, notes)
        self.supervisor.publish(performance, notes)
        return performance


def search(
    study: Study,
    compute: Compute,
    scratch: Where | None,
    progress: bool | None,
    method: Callable[[Evaluate], Result],
) -> Result:
    """Let a search run one variant of a study after another, on the same workers.

    Each is stored under `scratch`, where an interrupted search finds it again, or else nowhere.
    """
    if compute.address and scratch is None:
        raise InputError(
            "--address needs --out: a place for the trial runs that every node can reach"
        )
    job = prepared(study)
    numbers = count(1)

    def work(root: Location, engine: Engine, supervisor: Supervisor) -> Result:
        def evaluate(variant: Study, statistics: Sequence[str]) -> Performance:
            number = next(numbers)
            with reported(f"Run {number}", supervisor, progress, briefly=True) as update:
                place = root / f"run-{number}"
                store = batches.complete(replace(job, study=variant), place, engine, update)
            run_users_statistics(store)
            return compare(store, only=statistics)

        def staged(variant: Study, statistics: Sequence[str]) -> Performance:
            return supervisor.stage("Evaluate", lambda: evaluate(variant, statistics))

        return method(staged)

    most = len(study.scenarios) * -(-study.spec.replicates // study.spec.batch_size)
    with (
        TemporaryDirectory(prefix="mse-search-") as folder,
        session(compute, most) as (engine, supervisor),
    ):
        root = Location(folder if scratch is None else scratch)
        return supervisor.flow(study.spec.name, lambda: work(root, engine, supervisor))
