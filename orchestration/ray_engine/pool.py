"""A pool of actors that follows the cluster's size, and hands back the work of any that die."""

import pickle
import re
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import Any

import ray

from mse.results import provenance
from mse.results.location import Location, first_line
from mse.simulation.batches import ATTEMPTS, Batch, Failure, Outcome
from mse.simulation.job import Job
from operating_models.common.errors import RunError
from orchestration.durations import spoken
from orchestration.ray_engine.actor import Simulator
from orchestration.ray_engine.nodes import check_nodes
from orchestration.supervisor import RESUMING

#: Batches sent to an actor at once, so that it never waits for the driver.
IN_FLIGHT = 2
#: Seconds to wait with work to do and no actor able to do it.
PATIENCE = 900


def _root_cause(error: ray.exceptions.RayError) -> str:
    """Ray gives an actor's failure to start as a coloured traceback, which ends with the cause."""
    if getattr(error, "actor_init_failed", False):
        return re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip().rpartition("\n")[2]
    return first_line(getattr(error, "cause", None) or error)


@dataclass(eq=False)
class _Member:
    """An actor, and its unanswered calls in order. A call without a batch is loading the job."""

    actor: Any
    calls: deque[tuple[Future[Any], Batch | None]] = field(default_factory=deque)
    ready: bool = False
    busy_since: float = 0.0


class Pool:
    """An engine. Only names of batches and causes of failure pass through the driver.

    Args:
        workers: How many actors to ask for. By default, one for each CPU that the cluster has.
        environment: Variables to set in each actor.
        time_limit: The seconds that a batch may spend on one simulated year.
        remote: Whether the nodes may be other machines, and so need checking.
    """

    def __init__(
        self, workers: int | None, environment: dict[str, str], time_limit: float, *, remote: bool
    ) -> None:
        self.workers = workers
        self.environment = environment
        self.unchecked = remote
        self.time_limit = time_limit
        self.members: list[_Member] = []
        self.kind = ray.remote(num_cpus=1)(Simulator)

    def grow(self, most: int) -> list[_Member]:
        """Add actors up to the size wanted, and return them. They start in the background."""
        size = min(self.workers or max(int(ray.cluster_resources().get("CPU", 0)), 1), most)
        added = [
            _Member(self.kind.remote(self.environment, self.time_limit))
            for _ in range(size - len(self.members))
        ]
        self.members += added
        return added

    def close(self) -> None:
        while self.members:
            ray.kill(self.members.pop().actor)

    def execute(
        self, job: Job, location: Location, queue: deque[Batch]
    ) -> Iterator[Outcome | None]:
        if self.unchecked:
            check_nodes(location)
            self.unchecked = False
        loading = ray.put(pickle.dumps(job)), location.url, provenance.versions()

        def enlist(members: list[_Member]) -> None:
            for member in members:
                member.ready = False
                member.calls.append((member.actor.load.remote(*loading).future(), None))

        enlist(self.members)
        self.refusals = 0
        next_count = 0.0
        last_busy = time.monotonic()
        while queue or self._in_flight():
            if (now := time.monotonic()) >= next_count:
                enlist(self.grow(len(queue) + self._in_flight()))
                next_count = now + 1
            self._deal(queue)
            if self._in_flight():
                last_busy = now
            elif now - last_busy > PATIENCE:
                raise RunError(f"no worker has been free for {PATIENCE // 60} minutes. {RESUMING}")
            oldest = {member.calls[0][0]: member for member in self.members if member.calls}
            answered, _ = wait(oldest or [Future()], timeout=0.5, return_when=FIRST_COMPLETED)
            yield from [self._collect(oldest[call], queue) for call in answered] or [None]
        for member in self.members:
            member.calls.clear()

    def _in_flight(self) -> int:
        return sum(batch is not None for member in self.members for _, batch in member.calls)

    def _deal(self, queue: deque[Batch]) -> None:
        """Near the end, a batch waits for the next free actor and is not queued behind another."""
        for depth in range(IN_FLIGHT):
            for member in self.members:
                plenty = len(queue) > depth * len(self.members)
                if member.ready and len(member.calls) == depth and plenty:
                    batch = queue.popleft()
                    if not depth:
                        member.busy_since = time.monotonic()
                    member.calls.append((member.actor.run.remote(batch).future(), batch))

    def _collect(self, member: _Member, queue: deque[Batch]) -> Outcome | None:
        call, batch = member.calls.popleft()
        taken = time.monotonic() - member.busy_since
        member.busy_since = time.monotonic()
        try:
            answer = call.result()
        except ray.exceptions.RayError as error:
            self.members.remove(member)
            ray.kill(member.actor)
            queue.extendleft(waiting for _, waiting in member.calls if waiting)
            cause = _root_cause(error)
            if batch:
                if taken > self.time_limit:
                    limit = spoken(self.time_limit)
                    cause += f" It may have been ended at the --time-limit of {limit}."
                failure = Failure(f"its worker died: {cause}")
                return Outcome(batch, dict.fromkeys(batch.procedures, failure))
            self.refusals += 1
            if self.refusals > ATTEMPTS * (len(self.members) + 1):
                raise RunError(f"workers keep failing to start: {cause}") from None
            return None
        if batch:
            return answer
        if answer:
            raise RunError(f"a node that joined the cluster cannot be used: {answer}")
        member.ready = True
        return None
