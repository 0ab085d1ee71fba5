"""How far the closed loop has got, for whoever watches it from another thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple


class Place(NamedTuple):
    procedure: str | None = None
    year: int | None = None


@dataclass
class Trail:
    """Each step makes a new `place`, so one that `is` the same as before has not been left."""

    place: Place


_this_thread = threading.local()


@contextmanager
def followed() -> Iterator[Trail]:
    """The trail of whatever this thread simulates meanwhile."""
    outer = getattr(_this_thread, "trail", None)
    _this_thread.trail = trail = Trail(Place())
    try:
        yield trail
    finally:
        _this_thread.trail = outer


def reached(*, procedure: str | None = None, year: int | None = None) -> None:
    """Note the start or end of a procedure, or else a year of the current one."""
    if trail := getattr(_this_thread, "trail", None):
        trail.place = Place(trail.place.procedure if procedure is None else procedure, year)
