"""Starting whatever a run needs, side by side, and stopping it again."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from operating_models.common.errors import InputError, require_known
from orchestration.environment import PRIVATE, variables
from orchestration.supervisor import Supervisor

if TYPE_CHECKING:
    from mse.simulation.batches import Engine


@dataclass(frozen=True)
class Compute:
    """Where a study is to run."""

    engine: str = "ray"
    workers: int | None = None
    address: str | None = None

    def __post_init__(self) -> None:
        require_known(self.engine, ("ray", "local"), "engine")
        if self.workers is not None and self.workers < 1:
            raise InputError("--workers must be at least 1")
        if self.engine == "local" and self.address:
            raise InputError("--address names a Ray cluster, which --engine local does not use")


def _cache() -> Path:
    from operating_models.common.kernel_cache import cache_root

    return cache_root()


def prefect_environment() -> dict[str, str]:
    """Prefect keeps off the console. Without a server of the user's, it keeps out of their home."""
    quiet = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"}
    if os.environ.get("PREFECT_API_URL"):
        return PRIVATE | quiet
    direct = ",".join(
        filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"])
    )
    return PRIVATE | quiet | {"PREFECT_HOME": str(_cache() / "prefect"), "no_proxy": direct}


def _pool(stack: ExitStack, compute: Compute, most: int) -> "Engine":
    from orchestration.ray_engine import connection

    home = {"HOME": str(Path.home())}
    own = not compute.address and not ("ray" in sys.modules and sys.modules["ray"].is_initialized())
    if own:
        stack.enter_context(connection.embedded(compute.workers and min(compute.workers, most)))
    elif compute.address:
        stack.enter_context(connection.joined(compute.address))
    from orchestration.ray_engine.pool import Pool

    pool = Pool(compute.workers, home if own else {}, remote=not own)
    stack.callback(pool.close)
    if own:
        pool.grow(most)
    return pool


@contextmanager
def session(
    compute: Compute, batches: int, supervisor: Supervisor | None = None
) -> Iterator[tuple["Engine", Supervisor]]:
    """An engine for up to so many batches at once, and a supervisor unless one is given."""
    from mse.simulation.batches import LocalEngine

    if compute.engine == "local" or not batches:
        yield LocalEngine(), supervisor or Supervisor()
        return
    with ExitStack() as stack:
        stack.enter_context(variables(prefect_environment()))
        server = None
        if not supervisor and not os.environ.get("PREFECT_API_URL"):
            from orchestration.prefect_engine.server import embedded_server

            server = stack.enter_context(embedded_server(_cache()))
        engine = _pool(stack, compute, batches)
        if not supervisor:
            from orchestration.prefect_engine import flows

            stack.enter_context(flows.connected(server))
            supervisor = flows.PrefectSupervisor()
        assert supervisor
        yield engine, supervisor
