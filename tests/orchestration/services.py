"""Real servers for the tests, on loopback. Run as a script, this file is a two-node Ray cluster."""

import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def answers(url):
    with suppress(httpx.HTTPError):
        return httpx.get(url, trust_env=False).status_code == 200


def family(process):
    with suppress(psutil.NoSuchProcess):
        return [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    return []


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _heed_ctrl_c():
    """A shell starts background jobs, and so perhaps these tests, with it ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextmanager
def started(words, environment=None, **options):
    """A process that is ended, with all that it started, however the test goes."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    if sys.platform != "win32":
        options |= {"start_new_session": True, "preexec_fn": _heed_ctrl_c}
    environment = os.environ | (environment or {})
    with subprocess.Popen(list(map(str, words)), env=environment, **options) as process:
        try:
            yield process
        finally:
            kill(family(process))


class Cluster:
    def __init__(self, process, token):
        self.process, self.environment = process, {"RAY_AUTH_TOKEN": token}
        self.address = self.ask("address")

    def ask(self, request):
        print(request, file=self.process.stdin, flush=True)
        return next(line for line in self.process.stdout if line.startswith("answer ")).split()[1]

    def actors(self):
        def is_actor(process):
            with suppress(psutil.Error):
                return "ray::Simulator" in " ".join(process.cmdline())

        return list(filter(is_actor, family(self.process)))


@contextmanager
def cluster():
    with tempfile.TemporaryDirectory(prefix="ray-", dir="/tmp") as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        token = secrets.token_hex(32)
        environment = {
            "HOME": home,
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
            "RAY_TMPDIR": home,
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": token,
        }
        with started(
            [sys.executable, __file__],
            environment,
            stdin=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        ) as process:
            yield Cluster(process, token)


def _serve_cluster():
    from ray.cluster_utils import Cluster

    sizes = {"num_cpus": 1, "object_store_memory": 200_000_000}
    checks = {"initial_delay_ms": 0, "period_ms": 1000, "timeout_ms": 3000, "failure_threshold": 3}
    quick = {f"health_check_{name}": value for name, value in checks.items()}
    nodes = Cluster(
        initialize_head=True,
        head_node_args=sizes | {"include_dashboard": False, "_system_config": quick},
    )
    second = nodes.add_node(**sizes)
    for request in map(str.strip, sys.stdin):
        if request == "add":
            second = nodes.add_node(**sizes, wait=False)
        raylet = second.all_processes["raylet"][0].process.pid
        print("answer", nodes.address if request == "address" else raylet, flush=True)


if __name__ == "__main__":
    _serve_cluster()
