"""The options that every simulating function takes, and the steps that they all go through."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, TypedDict

from orchestration.durations import seconds
from orchestration.session import TIME_LIMIT, Compute

if TYPE_CHECKING:
    from mse.analysis.tuning.search import Evaluate
    from mse.comparison.performance import Performance
    from mse.files.documents import Source
    from mse.results.location import Location, Where
    from mse.study.study import Study
    from orchestration.supervisor import Result


class Options(TypedDict, total=False):
    replicates: int | None
    engine: str
    workers: int | None
    address: str | None
    time_limit: str | float | None


class RunOptions(Options, total=False):
    progress: bool | None


@contextmanager
def _around_users_code() -> Iterator[None]:
    """What it or Ray prints stays out of the results on standard output, and no R is left."""
    from mse.files.r.process import R

    with redirect_stdout(sys.stderr), R.stopped_after():
        yield


class Runner:
    """Its imports wait until they are needed, which keeps `mse --help` quick."""

    def __init__(
        self,
        *,
        replicates: int | None = None,
        engine: str = "ray",
        workers: int | None = None,
        address: str | None = None,
        time_limit: str | float | None = None,
        progress: bool | None = None,
    ) -> None:
        self.replicates = replicates
        self.progress = progress
        limit = TIME_LIMIT if time_limit is None else seconds(time_limit, "--time-limit")
        self.compute = Compute(engine, workers, address, limit)

    def open(self, study: Source) -> Study:
        from mse.study.study import Study

        return Study.open(study, replicates=self.replicates)

    def run(
        self,
        study: Study,
        out: Where | Location,
        precision: Mapping[str, float] | None = None,
        max_replicates: int = 0,
    ) -> Performance:
        from mse.results.location import Location
        from mse.simulation.preparation import prepared
        from orchestration.pipeline import StudyRun

        with _around_users_code():
            job = prepared(study)
            location = out if isinstance(out, Location) else Location(out)
            run = StudyRun(job, location, self.progress, precision or {}, max_replicates)
            return run.carry_out(self.compute)

    def search(
        self, study: Study, out: Where | None, method: Callable[[Evaluate], Result]
    ) -> Result:
        from orchestration.pipeline import search

        with _around_users_code():
            return search(study, self.compute, out, self.progress, method)
