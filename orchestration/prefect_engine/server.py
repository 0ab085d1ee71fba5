"""A private Prefect server for one run. It is started as `python -m`, and ends with its parent."""

import asyncio
import os
import secrets
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from operating_models.common.errors import RunError
from orchestration.environment import PRIVATE, direct_to

_SETTINGS = {
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_LOGGING_LEVEL": "ERROR",
    "PYTHONIOENCODING": "utf-8",
}

#: The server writes its port here, in its own folder, once it is ready.
_PORT = "port"
#: In a process group of its own, it outlives Ctrl-C and can record the end of the run.
if sys.platform == "win32":
    _APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _APART: dict[str, Any] = {"start_new_session": True}


@dataclass(frozen=True)
class Server:
    credentials: str
    process: "subprocess.Popen[bytes]"
    folder: Path

    def wait(self) -> str:
        """Its URL, once it accepts connections."""
        deadline = time.monotonic() + 300
        port = self.folder / _PORT
        while self.process.poll() is None and time.monotonic() < deadline:
            if port.exists():
                return f"http://127.0.0.1:{port.read_text('ascii')}/api"
            time.sleep(0.05)
        log = (self.folder / "server.log").read_text("utf-8", errors="replace")
        ending = log.strip().rpartition("\n")[2]
        raise RunError(f"the embedded Prefect server did not start ({ending}). Try --engine local")


@contextmanager
def embedded_server(cache: Path) -> Iterator[Server]:
    """Start it in the background, on a free loopback port and under a fresh password."""
    with tempfile.TemporaryDirectory(prefix="mse-prefect-", ignore_cleanup_errors=True) as folder:
        blank = cache / f"prefect-{version('prefect')}.db"
        credentials = f"mse:{secrets.token_hex(24)}"
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")
        }
        environment |= PRIVATE | _SETTINGS | direct_to("127.0.0.1")
        environment |= {"PREFECT_HOME": folder, "PREFECT_SERVER_API_AUTH_STRING": credentials}
        with Path(folder, "server.log").open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-m", __name__, str(os.getpid()), str(blank)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=folder,
                env=environment,
                **_APART,
            )
        try:
            yield Server(credentials, process, Path(folder))
        finally:
            process.kill()
            process.wait()


def _exit_with(parent: int) -> None:
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    os._exit(0)


async def _serve(blank: Path) -> None:
    """Making a database takes many seconds of migrations, so a blank one is kept to be copied."""
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.server.database import provide_database_interface

    if blank.exists():
        shutil.copyfile(blank, "prefect.db")
    else:
        await provide_database_interface().create_db()
        with closing(sqlite3.connect("prefect.db")) as database:
            database.execute("VACUUM INTO ?", [str(draft := blank.with_suffix(f".{os.getpid()}"))])
        draft.replace(blank)
    config = uvicorn.Config(create_app(ephemeral=True), log_level="error", lifespan="off")
    listener = socket.create_server(("127.0.0.1", 0))
    (announcement := Path(f"{_PORT}.draft")).write_text(str(listener.getsockname()[1]), "ascii")
    announcement.replace(_PORT)
    await uvicorn.Server(config).serve([listener])


if __name__ == "__main__":
    threading.Thread(target=_exit_with, args=[int(sys.argv[1])], daemon=True).start()
    asyncio.run(_serve(Path(sys.argv[2])))
