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
from contextlib import closing, contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from operating_models.common.errors import RunError
from orchestration.environment import PRIVATE

_SETTINGS = {
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_LOGGING_LEVEL": "ERROR",
}


@dataclass(frozen=True)
class Server:
    port: int
    credentials: str
    process: "subprocess.Popen[bytes]"
    log: Path

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}/api"

    def wait(self) -> None:
        """Return once it accepts connections."""
        deadline = time.monotonic() + 300
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                return socket.create_connection(("127.0.0.1", self.port), timeout=5).close()
            except OSError:
                time.sleep(0.05)
        ending = self.log.read_text(errors="replace").strip().rpartition("\n")[2]
        raise RunError(f"the embedded Prefect server did not start ({ending}). Try --engine local")


@contextmanager
def embedded_server(cache: Path) -> Iterator[Server]:
    """Start it in the background, on a free loopback port and under a fresh password."""
    with tempfile.TemporaryDirectory(prefix="mse-prefect-") as folder, socket.socket() as listener:
        blank = cache / f"prefect-{version('prefect')}.db"
        listener.bind(("127.0.0.1", 0))
        credentials, log = f"mse:{secrets.token_hex(24)}", Path(folder, "server.log")
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")
        }
        environment |= PRIVATE | _SETTINGS
        environment |= {"PREFECT_HOME": folder, "PREFECT_SERVER_API_AUTH_STRING": credentials}
        with log.open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-m", __name__, str(listener.fileno()), str(blank)],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                cwd=folder,
                env=environment,
                pass_fds=[listener.fileno()],
                start_new_session=True,  # so that Ctrl-C leaves it to record the end of the run
            )
        try:
            yield Server(listener.getsockname()[1], credentials, process, log)
        finally:
            process.kill()
            process.communicate()


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


async def _serve(descriptor: int, blank: Path) -> None:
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
    await uvicorn.Server(config).serve([socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    asyncio.run(_serve(int(sys.argv[1]), Path(sys.argv[2])))
