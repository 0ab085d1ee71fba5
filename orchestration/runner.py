"""The options that every simulating function takes, and the steps that they all go through."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, TypedDict

from orchestration.session import Compute

if TYPE_CHECKING:
    from mse.analysis.search import Evaluate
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


class RunOptions(Options, total=False):
    progress: bool


class Runner:
    """Its imports wait until they are needed, which keeps `mse --help` quick."""

    def __init__(
        self,
        *,
        replicates: int | None = None,
        engine: str = "ray",
        workers: int | None = None,
        address: str | None = None,
        progress: bool = False,
    ) -> None:
        self.replicates, self.progress = replicates, progress
        self.compute = Compute(engine, workers, address)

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
        from orchestration.pipeline import Run

        job, location = prepared(study), out if isinstance(out, Location) else Location(out)
        run = Run(job, location, self.progress, precision or {}, max_replicates)
        return run.carry_out(self.compute)

    def search(
        self, study: Study, out: Where | None, method: Callable[[Evaluate], Result]
    ) -> Result:
        from orchestration.pipeline import search

        return search(study, self.compute, out, self.progress, method)
