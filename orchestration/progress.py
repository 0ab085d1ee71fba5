"""Showing how far a run has got: a bar on a terminal or in a notebook, and lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from html import escape

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from mse.waiting import working
from orchestration.supervisor import Supervisor

#: Told the work done so far, and all that there is.
Update = Callable[[int, int], None]
_SECONDS_BETWEEN_DRAWINGS = 0.25
_STARTING = "first batches"


def _remaining(started: float, done: int, total: int) -> str:
    left = (time.monotonic() - started) * (total - done) / done if done else 0
    return f", about {left:.0f} s left" if left >= 1 else ""


@contextmanager
def _on_terminal(label: str, console: Console) -> Iterator[Update]:
    label_column = TextColumn("{task.description}", markup=False)
    times = TimeElapsedColumn(), TimeRemainingColumn()
    columns = label_column, BarColumn(), TaskProgressColumn(), *times
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(label)

        def update(done: int, total: int) -> None:
            text = label if done else f"{label}: {_STARTING}"
            bar.update(task, completed=done, total=total, description=text)

        yield update


def _in_notebook(label: str) -> Update:
    """Plain HTML, which needs no widgets installed."""
    from IPython.display import DisplayHandle

    handle = DisplayHandle()
    started = time.monotonic()
    next_drawing = 0.0
    handle.display({"text/plain": label}, raw=True)

    def update(done: int, total: int) -> None:
        nonlocal next_drawing
        if done < total and time.monotonic() < next_drawing:
            return
        next_drawing = time.monotonic() + _SECONDS_BETWEEN_DRAWINGS
        share = done / total if total else 1
        text = f"{label}: {share:.0%}{_remaining(started, done, total)}"
        bar = f'<progress value="{share:.3f}"></progress> {escape(text)}'
        handle.update({"text/html": bar, "text/plain": text}, raw=True)

    return update


@contextmanager
def _in_log(label: str) -> Iterator[Update]:
    """A line for each tenth, and a sign of life until the first batch, which may compile."""
    started = time.monotonic()
    next_tenth = 1

    def update(done: int, total: int) -> None:
        nonlocal next_tenth
        if done:
            starting.close()
        if total and 10 * done >= next_tenth * total:
            next_tenth = 10 * done // total + 1
            print(f"{label}: {done / total:.0%}{_remaining(started, done, total)}", file=sys.stderr)

    with ExitStack() as starting:
        starting.enter_context(working(f"{label}: {_STARTING}"))
        yield update


def _ignore(done: int, total: int) -> None:
    pass


@contextmanager
def _in_log_briefly(label: str) -> Iterator[Update]:
    """Only a sign of life, if it takes long."""
    with working(label):
        yield _ignore


@contextmanager
def reported(
    label: str, supervisor: Supervisor, shown: bool | None, *, briefly: bool = False
) -> Iterator[Update]:
    """Tell the supervisor, and the user if it is `shown`. None shows it only in a notebook.

    One of the many runs of a search is logged `briefly`.
    """
    console = Console(stderr=True)
    display: AbstractContextManager[Update]
    if console.is_jupyter and shown is not False:
        display = nullcontext(_in_notebook(label))
    elif shown and console.is_terminal:
        display = _on_terminal(label, console)
    elif shown:
        display = _in_log_briefly(label) if briefly else _in_log(label)
    else:
        display = nullcontext(_ignore)
    with display as show:

        def update(done: int, total: int) -> None:
            show(done, total)
            supervisor.progress(done, total)

        yield update
