"""Saying what is going on, on standard error, once it has taken a while."""

import re
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from operating_models.common import activity

#: Seconds before anything is shown, and then between the lines of a log.
PATIENCE = 2.0
_BETWEEN_LINES = 10.0
_TICK = 0.2
_COMPILING = "compiling, on first use only"


class _Display:
    """On a terminal, one line that is rewritten and at last erased. Elsewhere, a log."""

    def __init__(self) -> None:
        self.is_terminal = sys.stderr.isatty()
        self.lock = threading.Lock()
        self.activities: tuple[str, ...] = ()
        self.started = self.due = 0.0
        self.width = 0  # of what is on the terminal's line

    def note(self, activities: tuple[str, ...]) -> None:
        with self.lock:
            if not self.activities:
                self.started = time.monotonic()
                self.due = self.started + PATIENCE
            self.activities = activities
            if not activities and self.width:
                self._rewrite("")

    def refresh(self) -> None:
        with self.lock:
            if not self.activities or (now := time.monotonic()) < self.due:
                return
            text = re.sub(
                r"[\x00-\x1f\x7f-\x9f]", "\ufffd", ": ".join(dict.fromkeys(self.activities))
            )
            elapsed = f" ({now - self.started:.0f} s)"
            if self.is_terminal:
                room = shutil.get_terminal_size().columns - len(elapsed) - 1
                self._rewrite(text[:room] + elapsed)
            else:
                print(text + elapsed, file=sys.stderr, flush=True)
                self.due = now + _BETWEEN_LINES

    def _rewrite(self, line: str) -> None:
        print(f"\r{line:<{self.width}}\r", end="", file=sys.stderr, flush=True)
        self.width = len(line)


@contextmanager
def shown() -> Iterator[None]:
    """Show whatever takes long meanwhile, unless it is being shown already."""
    if activity.watchers:
        yield
        return
    display = _Display()
    is_over = threading.Event()

    def keep_refreshing() -> None:
        while not is_over.wait(_TICK):
            display.refresh()

    thread = threading.Thread(target=keep_refreshing, daemon=True)
    activity.watchers.append(display.note)
    thread.start()
    try:
        yield
    finally:
        activity.watchers.remove(display.note)
        is_over.set()
        thread.join()


@contextmanager
def working(what: str) -> Iterator[None]:
    """An activity, and any compiling in the course of it. A notebook shows it unasked."""
    from numba.core import event

    class Compiling(event.Listener):
        depth = 0

        def on_start(self, event: Any) -> None:
            if not self.depth:
                activity.begin(_COMPILING)
            self.depth += 1

        def on_end(self, event: Any) -> None:
            self.depth -= 1
            if not self.depth:
                activity.end(_COMPILING)

    with (
        shown() if "ipykernel" in sys.modules else nullcontext(),
        activity.doing(what),
        event.install_listener("numba:compile", Compiling()),
    ):
        yield
