"""Finding R, and starting, talking to and stopping the one R process that this process has.

They talk over a socket on loopback. R's own input and output would not do: on Windows they are not
binary, and any package may print to them.
"""

import atexit
import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from mse.files.r.messages import Reply, for_r, from_r
from operating_models.common.errors import InputError, RunError

_HERE = Path(__file__).parent
_START_SECONDS = 120
#: How often a wait looks up, to see whether R is alive and to let this process be interrupted.
_POLL_SECONDS = 0.2
#: The exit codes of a process that another has ended: by an interrupt, a kill or a termination.
_KILLED = (-signal.SIGINT, -9, -signal.SIGTERM)


class EndedError(RunError):
    """R is no longer running."""


class KilledError(EndedError):
    """It was ended from outside, so another try may succeed."""


def _installed() -> list[Path]:
    """The folders where R's installers put it without adding it to the PATH, newest first."""
    windows = (
        folder
        for name, below in (("PROGRAMFILES", "R"), ("LOCALAPPDATA", "Programs/R"))
        if name in os.environ
        for folder in Path(os.environ[name], below).glob("R-*")
    )
    by_version = sorted(windows, key=lambda path: [*map(int, re.findall(r"\d+", path.name))])
    return [*reversed(by_version), Path("/Library/Frameworks/R.framework/Resources")]


def find_rscript() -> str:
    """That of `R_HOME` if it is set, or else the one on the PATH, or else the newest installed."""
    if home := os.environ.get("R_HOME"):
        if found := shutil.which("Rscript", path=Path(home, "bin")):
            return found
        raise InputError(f"needs R, but R_HOME is {home}, which has no bin/Rscript")
    for folder in (None, *(each / "bin" for each in _installed())):
        if found := shutil.which("Rscript", path=folder):
            return found
    raise InputError(
        f"needs R, which was not found on {socket.gethostname()}. Install it, and put Rscript on "
        "the PATH or set R_HOME"
    )


class RProcess:
    """R, running serve.R. What it prints goes to our standard error.

    Attributes:
        turn: Held from a request until its last reply.
        forgotten: The instances that R has yet to be told it can drop.
    """

    def __init__(self) -> None:
        self.turn = threading.Lock()
        self.forgotten = deque[str]()
        self._owner = os.getpid()
        self._printed = deque[str](maxlen=8)
        self._socket: socket.socket | None = None
        self._received = bytearray()
        with socket.create_server(("127.0.0.1", 0)) as server:
            password = secrets.token_hex()
            self._start(server.getsockname()[1], password)
            try:
                self._connect(server, password.encode())
            except BaseException:
                self.stop()
                raise

    def _start(self, port: int, password: str) -> None:
        rscript = find_rscript()
        try:
            self._r = subprocess.Popen(
                [rscript, "--no-init-file", _HERE / "serve.R"],
                env=os.environ | {"MSE_R_PORT": str(port), "MSE_R_PASSWORD": password},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                errors="replace",
            )
        except OSError as error:
            raise InputError(f"needs R, but {rscript} cannot be run: {error.strerror}") from None
        self._guard = subprocess.Popen(
            [sys.executable, _HERE / "guard.py", str(self._r.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self._printer = threading.Thread(target=self._pass_on_printing, daemon=True)
        self._printer.start()

    def _pass_on_printing(self) -> None:
        assert self._r.stdout
        with self._r.stdout as output:
            for line in output:
                if line.strip():
                    self._printed.append(line.strip())
                with suppress(OSError, ValueError, AttributeError):  # R must never wait on us
                    sys.stderr.write(line)

    def _connect(self, server: socket.socket, password: bytes) -> None:
        """Wait for R. Only it knows the password, so nothing is sent to another program."""
        server.settimeout(_POLL_SECONDS)
        deadline = time.monotonic() + _START_SECONDS
        while self._r.poll() is None and time.monotonic() < deadline:
            with suppress(TimeoutError):
                connection, _ = server.accept()
                connection.settimeout(max(deadline - time.monotonic(), _POLL_SECONDS))
                with suppress(OSError), connection.makefile("rb") as stream:
                    if secrets.compare_digest(stream.read(len(password)), password):
                        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        connection.settimeout(_POLL_SECONDS)
                        self._socket = connection
                        return
                connection.close()
        raise self._ended("R did not start")

    @property
    def is_running(self) -> bool:
        return self._owner == os.getpid() and self._socket is not None and self._r.poll() is None

    @property
    def cpu_seconds(self) -> float:
        """On Windows, Rscript may only be the parent of the program that works."""
        r = psutil.Process(self._r.pid)
        times = [each.cpu_times() for each in (r, *r.children(recursive=True))]
        return sum(each.user + each.system for each in times)

    def exchange(self, message: Any) -> Reply:
        """Send a message and wait for the next from R."""
        unsent = memoryview(for_r(message))
        try:
            while unsent:
                with suppress(TimeoutError):
                    unsent = unsent[self._connection().send(unsent) :]
            return from_r(self._read)
        except (ConnectionError, EOFError):
            raise self._ended("R ended") from None

    def _connection(self) -> socket.socket:
        if self._socket is None or self._r.poll() is not None:
            raise EOFError
        return self._socket

    def _read(self, size: int) -> bytes:
        while len(self._received) < size:
            with suppress(TimeoutError):
                if not (more := self._connection().recv(2**16)):
                    raise EOFError
                self._received += more
        content = bytes(self._received[:size])
        del self._received[:size]
        return content

    def _ended(self, what: str) -> EndedError:
        with suppress(subprocess.TimeoutExpired):
            self._r.wait(5)
        code = self._r.returncode
        self.stop()
        if code in _KILLED:
            return KilledError(f"R was killed by signal {-code}, perhaps for want of memory")
        how = "" if code is None else f", with exit code {code}"
        last = f". It last printed: {' | '.join(self._printed)}" if self._printed else ""
        return EndedError(what + how + last)

    def stop(self) -> None:
        """Returns once R has gone, even if it was busy."""
        if self._owner != os.getpid():  # it is the R of the process that this was forked from
            return
        if self._socket:
            self._socket.close()
            self._socket = None
        assert self._guard.stdin
        self._guard.stdin.close()
        try:
            self._r.wait(10)
        except subprocess.TimeoutExpired:  # the guard has gone too
            self._r.kill()
            self._r.wait()
        self._guard.wait()
        self._printer.join(1)


class _Keeper:
    """Starts R when it is first wanted, and again if it has ended."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._users = 0
        self._process: RProcess | None = None
        atexit.register(self.stop)

    def process(self) -> RProcess:
        with self._lock:
            if not (self._process and self._process.is_running):
                self.stop()
                self._process = RProcess()
            return self._process

    def stop(self) -> None:
        with self._lock:
            if self._process:
                self._process.stop()
                self._process = None

    def cpu_seconds(self) -> float:
        """Those that R has used so far, which are not among this process's own."""
        with self._lock:
            return self._process.cpu_seconds if self._process and self._process.is_running else 0.0

    @contextmanager
    def stopped_after(self) -> Iterator[None]:
        """For a public function, so that it leaves no R running in its caller's process."""
        with self._lock:
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self.stop()


R = _Keeper()
