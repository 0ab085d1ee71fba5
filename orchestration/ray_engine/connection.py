"""Starting a private Ray, or joining an existing cluster."""

import logging
import os
import secrets
import site
import socket
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from mse.results.location import first_line
from operating_models.common.errors import InputError
from orchestration.environment import HOMES, is_loopback, variables
from orchestration.process import diverted

#: What workers print reaches the driver whole and without colour, and gRPC says nothing of
#: connections that close as Ray shuts down.
_OUTPUT = {"RAY_DEDUP_LOGS": "0", "RAY_COLOR_PREFIX": "0", "GRPC_VERBOSITY": "ERROR"}


@contextmanager
def _configured(settings: dict[str, str], *, loopback: bool) -> Iterator[None]:
    """Unless told that it is alone, Ray swaps 127.0.0.1 for the machine's outward address."""
    alone = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"} if loopback else {}
    with (
        variables(settings | alone | _OUTPUT),
        warnings.catch_warnings(),
        diverted(logging.NullHandler(), "ray.widgets"),  # in a notebook, it asks for ipywidgets
    ):
        warnings.filterwarnings("ignore", module="ray")
        from ray._private import ray_constants
        from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

        # Ray reads both of these once, and this process may have used it before.
        usual = ray_constants.ENABLE_RAY_CLUSTER
        ray_constants.ENABLE_RAY_CLUSTER = not loopback
        AuthenticationTokenLoader.instance().reset_cache()
        try:
            yield
        finally:
            ray_constants.ENABLE_RAY_CLUSTER = usual


def _start(**options: Any) -> None:
    """Workers may import from the current folder only if this process does.

    Ray would put it first on their path, where a user's `assessment.py` hides our package. It
    leaves it off for the jobs of its own client.
    """
    import ray
    from ray.job_config import JobConfig

    is_on_path = Path.cwd() in (Path(entry).resolve() for entry in sys.path)
    job = JobConfig(_client_job=not is_on_path)
    ray.init(job_config=job, logging_level=logging.ERROR, log_to_driver=True, **options)


@contextmanager
def embedded(workers: int | None) -> Iterator[None]:
    """A Ray that listens on loopback only, under a fresh token, and leaves nothing behind."""
    # Socket paths are limited to 107 bytes, and Ray adds over 60 to this folder's.
    parent = "/tmp" if len(tempfile.gettempdir()) > 25 and Path("/tmp").is_dir() else None
    with tempfile.TemporaryDirectory(
        prefix="mse-", dir=parent, ignore_cleanup_errors=True
    ) as folder:
        # Ray asks the cloud metadata addresses where it is, unless its home holds this file.
        Path(folder, "ray_bootstrap_config.yaml").write_text("{}", "utf-8")
        private_home = dict.fromkeys(HOMES, folder) | {"PYTHONUSERBASE": site.getuserbase()}
        token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        with _configured(token, loopback=True):
            others = psutil.Process().children()
            try:
                with variables(private_home):
                    _start(
                        address="local",
                        num_cpus=workers,
                        include_dashboard=False,
                        object_store_memory=500_000_000,
                        _temp_dir=folder,
                    )
                yield
            finally:
                _stop(folder, others)


def _stop(folder: str, others: list[psutil.Process]) -> None:
    """Shut Ray down, then end whichever of the processes that it started are still there."""
    import ray

    started: list[psutil.Process] = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if child not in others and any(folder in word for word in child.cmdline()):
                started += [child, *child.children(recursive=True)]
    try:
        ray.shutdown()
    finally:
        for process in started:
            with suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(started, timeout=0.5)


@contextmanager
def joined(address: str) -> Iterator[None]:
    """The cluster at `host:port`, of which this machine must be a node."""
    host, _, port = address.rpartition(":")
    if address != "auto":
        if "://" in host or not host or not port.isdigit() or int(port) > 65535:
            raise InputError(f"--address {address}: give the head node as host:port")
        try:  # Ray itself would keep trying for minutes
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
        except OSError as error:
            raise InputError(
                f"--address {address}: no Ray cluster answers there: {error}"
            ) from None
    has_token = {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & os.environ.keys()
    mode = {"RAY_AUTH_MODE": os.environ.get("RAY_AUTH_MODE", "token")} if has_token else {}
    with _configured(mode, loopback=is_loopback(host.strip("[]"))):
        import ray

        try:
            try:
                _start(address=address)
            except ray.exceptions.AuthenticationError:
                raise InputError(
                    f"--address {address}: set RAY_AUTH_TOKEN to the cluster's token"
                ) from None
            except (ConnectionError, RuntimeError, ValueError) as error:
                cause = str(error).strip() if "mismatch" in str(error) else first_line(error)
                raise InputError(f"--address {address}: cannot join the cluster: {cause}") from None
            yield
        finally:
            ray.shutdown()
