"""What this process is busy with, for whoever shows progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_doing: list[str] = []
#: Each is told the activities, outermost first, whenever they change.
watchers: list[Callable[[tuple[str, ...]], None]] = []


def begin(activity: str) -> None:
    _doing.append(activity)
    _tell()


def end(activity: str) -> None:
    _doing.remove(activity)
    _tell()


def _tell() -> None:
    for watcher in watchers:
        watcher(tuple(_doing))


@contextmanager
def doing(activity: str) -> Iterator[None]:
    begin(activity)
    try:
        yield
    finally:
        end(activity)
