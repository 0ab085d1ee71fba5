"""A study's work and size, estimated in a few seconds from a little of it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numba.core import event

from mse.files.r.process import R
from mse.files.user_code import UserCodeError
from mse.results.variables import Record
from mse.simulation.job import Job
from mse.simulation.loop import manage, set_up
from mse.simulation.records import record_procedure, record_scenario
from operating_models.common.activity import doing

#: The CPU time for one replicate of all the procedures, after which the rest is extrapolated.
_SECONDS = 3.0
#: What is quick enough is timed again with this many replicates.
_SEVERAL = 21


class Cost(NamedTuple):
    cpu_seconds: float
    store_bytes: int


class _Clock(event.Listener):
    """CPU time, ours and that of R. It stops while kernels are compiled or loaded."""

    def __init__(self) -> None:
        self.depth = 0
        self.stopped_for = 0.0

    def on_start(self, event: Any) -> None:
        if not self.depth:
            self.stopped_for -= time.process_time()
        self.depth += 1

    def on_end(self, event: Any) -> None:
        self.depth -= 1
        if not self.depth:
            self.stopped_for += time.process_time()

    def read(self) -> float:
        return time.process_time() + R.cpu_seconds() - self.stopped_for


def _bytes(record: Record) -> int:
    arrays = (array for each in record.values() for array in each.values())
    return sum(array.nbytes for array in arrays if not np.isnan(array).all())


@contextmanager
def _blamed(scenario: str, procedure: str) -> Iterator[None]:
    try:
        yield
    except UserCodeError as error:
        raise UserCodeError(f"scenario '{scenario}', procedure '{procedure}', {error}") from error


class _Trials:
    """Runs of the first scenario. Each gives its cost for all the replicates that it was given."""

    def __init__(self, job: Job, clock: _Clock) -> None:
        self.study = job.study
        self.clock = clock
        self.name, self.scenario = next(iter(job.study.scenarios.items()))
        self.job = job
        self.allowance = _SECONDS / len(job.study.procedures)
        self.histories = {n: list(job.histories(self.name, np.arange(n))) for n in (1, _SEVERAL)}

    def history(self, replicates: int) -> Cost:
        start = self.clock.read()
        histories = self.job.histories(self.name, np.arange(replicates))
        size = sum(_bytes(record_scenario(self.scenario, each)) for each in histories)
        return Cost(self.clock.read() - start, size)

    def procedure(self, name: str, replicates: int) -> Cost:
        """One replicate may be cut short, once it has made a decision after its first."""
        timeline = self.study.timeline
        procedure = self.study.procedures[name]
        years = range(timeline.first_managed, timeline.last + 1)
        fewest = 1 + (procedure.interval or procedure.rule.interval)
        seconds = 0.0
        size = 0
        for history in self.histories[replicates]:
            start = self.clock.read()
            spent = []
            with _blamed(self.name, name):
                simulation, manager = set_up(procedure, history, {})
                for year in years:
                    manage(simulation, manager, until=year)
                    spent.append(self.clock.read() - start)
                    if replicates == 1 and len(spent) >= fewest and spent[-1] > self.allowance:
                        break
            yearly = (spent[-1] - spent[0]) / max(len(spent) - 1, 1)
            seconds += spent[-1] + yearly * (len(years) - len(spent))
            size += _bytes(record_procedure(simulation, manager))
        return Cost(seconds, size)


def estimate(job: Job) -> Cost:
    """Time one replicate, then several, so that the cost of a batch can be told from theirs."""
    study = job.study
    with event.install_listener("numba:compiler_lock", clock := _Clock()):
        trials = _Trials(job, clock)
        pairs = [(trials.history(1), trials.history(_SEVERAL).cpu_seconds)]
        for number, name in enumerate(study.procedures, 1):
            with doing(f"timing procedure {number} of {len(study.procedures)}, '{name}'"):
                one = trials.procedure(name, 1)
                if one.cpu_seconds < trials.allowance:
                    one = trials.procedure(name, 1)  # the first may have imported libraries
                is_quick = one.cpu_seconds < _SECONDS / _SEVERAL
                several = trials.procedure(name, _SEVERAL).cpu_seconds if is_quick else None
            pairs.append((one, _SEVERAL * one.cpu_seconds if several is None else several))
    alone = sum(one.cpu_seconds for one, _ in pairs)
    each = max(sum(several for _, several in pairs) - alone, 0.0) / (_SEVERAL - 1)
    replicates = study.spec.replicates
    scenarios = len(study.scenarios)
    batches = -(-replicates // study.spec.batch_size)
    seconds = batches * alone + (replicates - batches) * each
    size = sum(one.store_bytes for one, _ in pairs)
    return Cost(scenarios * seconds, scenarios * replicates * size)
