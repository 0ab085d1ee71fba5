"""Timing, and writing the results down."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

MSE = str(Path(sys.executable).with_name("mse"))
Rows = list[Sequence[str]]


def cpu_seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """The least of some runs, since disturbances only ever add time."""

    def once() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(repeats))


def wall_seconds(*words: object) -> float:
    start = time.perf_counter()
    subprocess.run([MSE, *map(str, words)], check=True, capture_output=True)
    return time.perf_counter() - start


def markdown(rows: Iterable[Sequence[str]]) -> str:
    heading, *body = rows
    return "\n".join(f"| {' | '.join(row)} |" for row in [heading, ["---"] * len(heading), *body])
