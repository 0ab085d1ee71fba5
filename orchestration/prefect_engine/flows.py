"""Running under Prefect: one flow, a few coarse tasks, and artifacts for those who watch."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import httpx
from prefect import flow, get_client, settings, task
from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.events.worker import EventsWorker
from prefect.exceptions import PrefectHTTPStatusError
from prefect.logging.handlers import APILogWorker
from prefect.states import Cancelled

from mse.comparison.performance import Performance
from mse.reporting.formats import plain
from mse.reporting.study_report import leading_statistics
from mse.results.location import first_line
from operating_models.common.errors import InputError, RunError
from orchestration.prefect_engine.server import Server
from orchestration.supervisor import Result, Supervisor

_SECONDS_BETWEEN_REPORTS = 2
_ARTIFACT_ROWS = 2000


class CancelledError(RunError):
    """Someone cancelled the flow run."""


@contextmanager
def connected(server: Server | None) -> Iterator[None]:
    """To an embedded server, or else to the one at `PREFECT_API_URL`."""
    own: dict[Any, Any] = {}
    if server:
        server.wait()
        own = {
            settings.PREFECT_API_URL: server.url,
            settings.PREFECT_API_AUTH_STRING: server.credentials,
            settings.PREFECT_API_KEY: None,
            settings.PREFECT_LOGGING_TO_API_ENABLED: False,
        }
    with settings.temporary_settings(own):
        if not server:
            check_server()
        try:
            yield
        finally:
            APILogWorker.drain_all(timeout=10)
            EventsWorker.drain_all(timeout=10)


def check_server() -> None:
    url = settings.PREFECT_API_URL.value()
    try:
        with get_client(sync_client=True) as client:
            client.read_flow_runs(limit=1)
    except PrefectHTTPStatusError as error:
        refused = error.response.status_code in (401, 403)
        cause = "set PREFECT_API_AUTH_STRING to its user:password" if refused else first_line(error)
        raise InputError(f"PREFECT_API_URL {url}: the server refused: {cause}") from None
    except (httpx.HTTPError, RuntimeError) as error:
        raise InputError(f"PREFECT_API_URL {url}: no server answers: {first_line(error)}") from None


def _as_text(markdown: str) -> str:
    return re.sub(r"([^\w\s])", r"\\\1", markdown).replace("_", r"\_")


def _worth_retrying(_: Any, __: Any, state: Any) -> bool:
    return not isinstance(state.result(raise_on_failure=False), InputError | CancelledError)


class PrefectSupervisor(Supervisor):
    def __init__(self) -> None:
        self.next_report = 0.0
        self.bar: Any = None

    def flow(self, name: str, work: Callable[[], Result]) -> Result:
        """Run it as a flow, unless this is already inside one."""
        if FlowRunContext.get():
            return work()
        results: list[Result] = []  # Prefect would search a returned value for futures, and keep it

        @flow(name="bayes-mse", flow_run_name=lambda: name, persist_result=False)
        def study() -> Any:
            try:
                return results.append(work())
            except CancelledError:
                return Cancelled(message="The actors were stopped. Run again to resume.")

        state = study(return_state=True)
        if state.is_cancelled() or state.is_cancelling():
            raise CancelledError("the run was cancelled in Prefect. Run again to resume")
        state.result()
        return results[0]

    def stage(self, name: str, work: Callable[[], Result], *, retries: int = 0) -> Result:
        results: list[Result] = []
        options: dict[str, Any] = {"retry_delay_seconds": 2, "retry_condition_fn": _worth_retrying}

        @task(
            name=name,
            task_run_name=name,
            retries=retries,
            cache_policy=NO_CACHE,
            persist_result=False,
            **options,
        )
        def step() -> None:
            results.append(work())

        step()
        return results[-1]

    def progress(self, done: int, total: int) -> None:
        """A server that is briefly away does not stop the simulation."""
        context = FlowRunContext.get()
        too_soon = done < total and time.monotonic() < self.next_report
        if too_soon or not (context and context.flow_run):
            return
        self.next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS
        percent = 100 * done / total if total else 100.0
        with suppress(httpx.HTTPError):
            if self.bar is None:
                self.bar = create_progress_artifact(
                    percent, key="progress", description="Replicates simulated"
                )
            else:
                update_progress_artifact(self.bar, percent)
            with get_client(sync_client=True) as client:
                state = client.read_flow_run(context.flow_run.id).state
            if state and (state.is_cancelling() or state.is_cancelled()):
                raise CancelledError("the run was cancelled in Prefect")

    def publish(self, performance: Performance, notes: list[str]) -> None:
        table, leading = performance.table, leading_statistics(performance._study)
        columns = ["scenario", "procedure", "stock", "statistic", "value", "error", "verdict"]
        shown = table.loc[table.statistic.isin(leading), columns].tail(_ARTIFACT_ROWS)
        create_table_artifact(plain(shown.to_dict("records")), key="performance")
        if remarks := notes + performance.warnings:
            create_markdown_artifact(
                "\n".join(f"- {_as_text(text)}" for text in remarks), key="notes"
            )
