"""Running under Prefect: one flow, a few coarse tasks, and artifacts for those who watch."""

import re
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import httpx
from prefect import flow, get_client, task
from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.states import Cancelled

from mse.comparison.performance import Performance
from mse.reporting.formats import plain
from mse.reporting.study.headings import leading_statistics
from mse.results.location import first_line
from operating_models.common.errors import InputError, RunError
from orchestration.prefect_engine.client import impatient
from orchestration.supervisor import RESUMING, Result, Supervisor

_SECONDS_BETWEEN_REPORTS = 2
_SECONDS_AFTER_SILENCE = 30
_ARTIFACT_ROWS = 2000


class CancelledError(RunError):
    """Someone cancelled the flow run."""

    def __init__(self) -> None:
        super().__init__(f"the run was cancelled in Prefect. {RESUMING}")


def _as_text(markdown: str) -> str:
    return re.sub(r"([^\w\s])", r"\\\1", markdown).replace("_", r"\_")


def _warn_of(error: httpx.HTTPError, missed: str) -> None:
    cause = first_line(error) or type(error).__name__
    print(f"Warning: the Prefect server was not told {missed}: {cause}", file=sys.stderr)


class _Attempt:
    """Work that keeps its own result or error.

    Prefect would search a returned value for futures, and keep it. And under a running event
    loop, as in a notebook, it gives a coroutine in place of the error.
    """

    def __init__(self, work: Callable[[], Any]) -> None:
        self.work = work
        self.finished = False
        self.result: Any = None
        self.error: Exception | None = None

    def make(self) -> None:
        try:
            self.result = self.work()
            self.error = None
            self.finished = True
        except Exception as error:
            self.error = error
            raise

    def is_worth_repeating(self, *_: Any) -> bool:
        return not isinstance(self.error, InputError | CancelledError)


class PrefectSupervisor(Supervisor):
    def __init__(self) -> None:
        self.next_report = 0.0
        self.is_silent = False
        self.bar: Any = None

    def flow(self, name: str, work: Callable[[], Result]) -> Result:
        """Run it as a flow, unless this is already inside one."""
        if FlowRunContext.get():
            return work()
        attempt = _Attempt(work)

        @flow(name="bayes-mse", flow_run_name=lambda: name, persist_result=False)
        def study() -> Any:
            try:
                return attempt.make()
            except CancelledError as error:
                return Cancelled(message=str(error))

        try:
            state = study(return_state=True)
        except httpx.HTTPError as error:
            if not (attempt.finished or attempt.error):
                raise RunError(f"the Prefect server failed: {first_line(error)}") from None
            _warn_of(error, "how the run ended")
        else:
            if state.is_cancelled() or state.is_cancelling():
                raise CancelledError
        if attempt.error:
            raise attempt.error
        if not attempt.finished:
            raise RunError(f"Prefect did not start the run: {state.message}")
        return attempt.result

    def stage(self, name: str, work: Callable[[], Result], *, retries: int = 0) -> Result:
        attempt = _Attempt(work)

        @task(
            name=name,
            task_run_name=name,
            retries=retries,
            retry_delay_seconds=2,
            retry_condition_fn=attempt.is_worth_repeating,
            cache_policy=NO_CACHE,
            persist_result=False,
        )
        def step() -> None:
            attempt.make()

        step()
        return attempt.result

    def progress(self, done: int, total: int) -> None:
        """A server that is away does not stop the simulation."""
        context = FlowRunContext.get()
        too_soon = done < total and time.monotonic() < self.next_report
        if too_soon or not (context and context.flow_run):
            return
        percent = 100 * done / total if total else 100.0
        try:
            with (
                impatient() if done < total or self.is_silent else nullcontext(),
                get_client(sync_client=True) as client,
            ):
                if self.bar is None:
                    self.bar = create_progress_artifact(
                        percent, key="progress", description="Replicates simulated"
                    )
                else:
                    update_progress_artifact(self.bar, percent)
                state = client.read_flow_run(context.flow_run.id).state
        except httpx.HTTPError as error:
            self.is_silent = isinstance(error, httpx.TransportError)
            pause = _SECONDS_AFTER_SILENCE if self.is_silent else _SECONDS_BETWEEN_REPORTS
            self.next_report = time.monotonic() + pause
            return
        self.next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS
        self.is_silent = False
        if state and (state.is_cancelling() or state.is_cancelled()):
            raise CancelledError

    def publish(self, performance: Performance, notes: list[str]) -> None:
        table = performance.table
        leading = leading_statistics(performance._study)
        columns = ["scenario", "procedure", "stock", "statistic", "value", "error", "verdict"]
        shown = table.loc[table.statistic.isin(leading), columns].tail(_ARTIFACT_ROWS)
        try:
            with impatient() if self.is_silent else nullcontext():
                create_table_artifact(plain(shown.to_dict("records")), key="performance")
                if remarks := notes + performance.warnings:
                    create_markdown_artifact(
                        "\n".join(f"- {_as_text(text)}" for text in remarks), key="notes"
                    )
        except httpx.HTTPError as error:
            _warn_of(error, "the results")
