"""Starting whatever a run needs, side by side, and stopping it again."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from operating_models.common.activity import doing
from operating_models.common.errors import InputError, require_known
from orchestration import process
from orchestration.environment import HOMES, PRIVATE, variables
from orchestration.supervisor import Supervisor

if TYPE_CHECKING:
    from mse.simulation.batches import Engine
    from orchestration.prefect_engine.server import Server

#: A day for one simulated year: a study that honestly took so long would need a month a batch.
TIME_LIMIT = 86400.0


@dataclass(frozen=True)
class Compute:
    """Where a study is to run, and how many seconds a batch may spend on one simulated year."""

    engine: str = "ray"
    workers: int | None = None
    address: str | None = None
    time_limit: float = TIME_LIMIT

    def __post_init__(self) -> None:
        require_known(self.engine, ("ray", "local"), "engine")
        if self.workers is not None and self.workers < 1:
            raise InputError("--workers must be at least 1")
        if self.engine == "local" and self.address:
            raise InputError("--address names a Ray cluster, which --engine local does not use")


def _server(stack: ExitStack) -> "Server | None":
    """Start a private Prefect server in the background, unless the user has one."""
    from operating_models.common.kernel_cache import cache_root
    from orchestration.prefect_engine.server import embedded_server

    if os.environ.get("PREFECT_API_URL"):
        return None
    # With no server of the user's, Prefect keeps out of their home.
    stack.enter_context(variables({"PREFECT_HOME": str(cache_root() / "prefect")}))
    return stack.enter_context(embedded_server(cache_root()))


def _supervisor(stack: ExitStack, server: "Server | None") -> Supervisor:
    with process.logging_kept():
        from orchestration.prefect_engine import client, flows

    stack.enter_context(client.connected(server))
    return flows.PrefectSupervisor()


def _pool(stack: ExitStack, compute: Compute, most: int) -> "Engine":
    from orchestration.ray_engine import connection

    home = dict.fromkeys(HOMES, str(Path.home()))
    own = not compute.address and not ("ray" in sys.modules and sys.modules["ray"].is_initialized())
    if own:
        stack.enter_context(connection.embedded(compute.workers and min(compute.workers, most)))
    elif compute.address:
        stack.enter_context(connection.joined(compute.address))
    from orchestration.ray_engine.pool import Pool

    pool = Pool(compute.workers, home if own else {}, compute.time_limit, remote=not own)
    stack.callback(pool.close)
    if own:
        pool.grow(most)
    return pool


@contextmanager
def session(
    compute: Compute, batches: int, supervisor: Supervisor | None = None
) -> Iterator[tuple["Engine", Supervisor]]:
    """An engine for up to so many batches at once, and a supervisor unless one is given."""
    from orchestration.time_limit import Guarded, InProcess

    if compute.engine == "local" or not batches:
        yield Guarded(InProcess(compute.time_limit)), supervisor or Supervisor()
        return
    with process.hooks_kept(), variables(PRIVATE), ExitStack() as stack:
        with doing("Starting Ray and Prefect"):
            server = None if supervisor else _server(stack)
            engine = _pool(stack, compute, batches)
            supervisor = supervisor or _supervisor(stack, server)
        yield Guarded(engine), supervisor
