"""Serving deployments from one queue, through restarts of the server and of this process.

Prefect's own concurrency limits are not used. Their leases are lost when its server restarts,
which ends the run that holds one and can leave its slot taken for good. And its own loop gives
up, along with the run in hand, once the server has been away for a few minutes.
"""

import asyncio
import logging
import threading
from collections.abc import Sequence
from concurrent.futures import wait
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

import httpx
from prefect import get_client, get_run_logger
from prefect.client.schemas import filters
from prefect.client.schemas.objects import StateType
from prefect.context import FlowRunContext
from prefect.deployments.runner import RunnerDeployment
from prefect.logging import get_logger
from prefect.runner import Runner
from prefect.states import Cancelled, Crashed

from mse.results.location import first_line
from orchestration import process
from orchestration.prefect_engine.client import connected, impatient

_log = get_logger("bayes_mse")


class _Runner(Runner):
    """Prefect's own closes its client as a run's process ends, before it records a cancellation."""

    def __init__(self) -> None:
        super().__init__(limit=1, prefetch_seconds=0, pause_on_shutdown=False)
        self.cancelling = asyncio.Lock()

    async def cancel_all(self) -> None:
        async with self.cancelling:
            await super().cancel_all()

    async def __aexit__(self, *error: Any) -> None:
        try:
            async with self.cancelling:
                pass
        finally:
            await super().__aexit__(*error)


def serve(deployments: Sequence[RunnerDeployment]) -> None:
    """Run what falls due, one at a time and oldest first, until interrupted."""
    log = logging.StreamHandler()
    stopping = threading.Event()
    log.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    with connected(None, log):
        served = process.aside(asyncio.run, _serve(deployments, stopping))
        with suppress(KeyboardInterrupt):
            while not served.done():
                wait([served], timeout=1)  # on Windows, an endless wait is deaf to Ctrl-C
        stopping.set()
        served.result()


async def _serve(deployments: Sequence[RunnerDeployment], stopping: threading.Event) -> None:
    runner = _Runner()
    ids = [await runner.aadd_deployment(deployment) for deployment in deployments]
    turns = asyncio.create_task(_take_turns(runner, ids))
    while not (stopping.is_set() or turns.done()):
        await asyncio.sleep(0.2)
    with impatient(), suppress(httpx.HTTPError):
        async with get_client() as client:
            for each in ids:
                await client.pause_deployment(each)
        if runner.started:
            await runner.cancel_all()
    turns.cancel()
    with suppress(asyncio.CancelledError):
        await turns


async def _take_turns(runner: Runner, ids: list[UUID]) -> None:
    """A scheduled run is skipped if it fell due before the last run of its deployment ended."""
    ended: dict[UUID | None, datetime] = {}
    was_away = False
    while True:
        try:
            if due := await _next_due(ids, ended):
                await runner.start(run_once=True)
                ended[due] = datetime.now(UTC)
            was_away = False
        except (httpx.HTTPError, OSError, RuntimeError) as error:
            if not was_away:
                _log.warning("Waiting for the Prefect server: %s", first_line(error))
            was_away = True
        await asyncio.sleep(runner.query_seconds)


async def _next_due(ids: list[UUID], ended: dict[UUID | None, datetime]) -> UUID | None:
    """Skip what is to be skipped, and give the deployment whose run has waited longest."""
    waiting = []
    with impatient():
        async with get_client() as client:
            for run in await client.get_scheduled_flow_runs_for_deployments(ids, datetime.now(UTC)):
                due = run.next_scheduled_start_time
                busy_until = ended.get(run.deployment_id)
                if run.auto_scheduled and due and busy_until and due < busy_until:
                    why = "It would have overlapped another."
                    await client.set_flow_run_state(run.id, Cancelled(name="Skipped", message=why))
                else:
                    waiting.append((due, run.deployment_id))
    return min(waiting)[1] if waiting else None


def mark_abandoned_runs(flows: Sequence[str]) -> None:
    """From a run that has the queue to itself: any earlier one that seems to be running is not."""
    context = FlowRunContext.get()
    assert context
    assert context.flow_run
    assert context.flow_run.deployment_id
    running = filters.FlowRunFilterStateType(any_=[StateType.RUNNING])
    earlier = filters.FlowRunFilter(
        id=filters.FlowRunFilterId(not_any_=[context.flow_run.id]),
        state=filters.FlowRunFilterState(type=running),
    )
    with impatient(), suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        name = client.read_deployment(context.flow_run.deployment_id).name
        for run in client.read_flow_runs(
            flow_filter=filters.FlowFilter(name=filters.FlowFilterName(any_=list(flows))),
            deployment_filter=filters.DeploymentFilter(
                name=filters.DeploymentFilterName(any_=[name])
            ),
            flow_run_filter=earlier,
        ):
            get_run_logger().warning("The run %s ended without telling the server", run.name)
            client.set_flow_run_state(run.id, Crashed(message="It ended without saying how."))
