"""Interrupting a batch that stands too long in one simulated year, and saying where it stood.

Users' code stays on the thread that called, where R, Julia and debuggers need it. Another thread
watches, and interrupts it in the way that Ctrl-C does.
"""

import ctypes
import faulthandler
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from mse.simulation.place import Place, Trail, followed
from orchestration.durations import spoken

#: Seconds in one year after which a batch is named in a warning, whatever its limit.
WARN_AFTER = 600
#: Seconds past the limit after which an expendable process is ended.
GRACE = 15
_TICK = 0.25
#: A longer gap between two looks is taken to be a machine asleep, or a job suspended.
_LONGEST_GAP = 60
_STANDARD_ERROR = 2


class Overrun(BaseException):
    """Like KeyboardInterrupt, it passes through `except Exception`."""


class Watchdog:
    """Watches one batch.

    Args:
        expendable: Whether to print the stack and end the process, if the batch is deaf to
            interruption. Compiled code that holds the interpreter's lock is.

    Attributes:
        place: Where the batch stood when it was last looked at.
        cause: Once it has overrun, the whole message.
    """

    def __init__(self, scenario: str, limit: float, *, expendable: bool) -> None:
        self.scenario = scenario
        self.limit = limit
        self.expendable = expendable
        self.place = Place()
        self.cause = ""
        self._thread = threading.get_ident()
        self._over = threading.Event()
        self._on_main_thread = threading.current_thread() is threading.main_thread()

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Raises Overrun inside the block, if it comes to that."""
        with followed() as trail, self._hearing():
            watcher = threading.Thread(target=self._watch, args=[trail], daemon=True)
            self._end_process_in(self.limit + GRACE)
            watcher.start()
            try:
                yield
                self._over.set()  # inside the `try`, which an interruption may still cut short
            finally:
                self._over.set()
                watcher.join()
                if self.expendable:
                    faulthandler.cancel_dump_traceback_later()

    @contextmanager
    def _hearing(self) -> Iterator[None]:
        """Take SIGINT, the one signal that wakes a sleeper on every system, and pass on others'."""
        usual = signal.getsignal(signal.SIGINT)
        self._signalled = False
        self._hears = self._on_main_thread and usual is not None

        def hear(number: int, frame: FrameType | None) -> None:
            if self._signalled:
                self._signalled = False
                if not self._over.is_set():
                    raise Overrun
            elif callable(usual):
                usual(number, frame)
            elif usual == signal.SIG_DFL:
                raise KeyboardInterrupt

        if self._hears:
            signal.signal(signal.SIGINT, hear)
        try:
            yield
        finally:
            if self._hears:
                signal.signal(signal.SIGINT, usual)

    def _watch(self, trail: Trail) -> None:
        stood = 0.0
        looked = time.monotonic()
        warned = False
        while stood <= self.limit:
            self._end_process_in(self.limit - stood + GRACE)
            if self._over.wait(_TICK):
                return
            gap = min(time.monotonic() - looked, _LONGEST_GAP)
            looked = time.monotonic()
            if trail.place is not self.place:
                self.place = trail.place
                stood = 0.0
            elif not self._lines_in("numba.core."):  # compiling is not the batch's doing
                stood += gap
            if stood > WARN_AFTER and not warned:
                warned = True
                _warn(
                    f"{self._where()} has not returned after {spoken(WARN_AFTER)}. It will be "
                    f"stopped after {spoken(self.limit)}, the --time-limit."
                )
        self.cause = (
            f"{self._where()} did not return within the --time-limit of {spoken(self.limit)}"
        )
        self._interrupt()
        if not self._over.wait(GRACE / 3):
            _warn(f"{self.cause}, and does not stop when it is interrupted.")
            while not self._over.wait(1):
                self._interrupt()

    def _end_process_in(self, seconds: float) -> None:
        if self.expendable:
            faulthandler.dump_traceback_later(seconds, exit=True, file=_STANDARD_ERROR)

    def _interrupt(self) -> None:
        self._signalled = self._hears
        if not self._hears:  # this takes effect only once a blocking call has returned
            thread = ctypes.c_ulong(self._thread)
            error = ctypes.py_object(Overrun)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, error)
        elif sys.platform == "win32":
            signal.raise_signal(signal.SIGINT)
        else:
            signal.pthread_kill(self._thread, signal.SIGINT)

    def _lines_in(self, modules: str) -> list[str]:
        """The batch's stack from the inside out, in the modules whose names begin so."""
        return [
            f"{frame.f_code.co_filename}, line {line},"
            for frame, line in traceback.walk_stack(sys._current_frames()[self._thread])
            if str(frame.f_globals.get("__name__")).startswith(modules)
        ]

    def _where(self) -> str:
        procedure, year = self.place
        where = f"scenario '{self.scenario}'"
        where += "" if procedure is None else f", procedure '{procedure}'"
        where += "" if year is None else f", year {year}"
        return f"{where}: {next(iter(self._lines_in('mse_user_')), 'a batch')}"


def _warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr, flush=True)
