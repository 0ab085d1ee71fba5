"""Letting a run outlive the scheduler that started it."""

import os
import threading
import time
from contextlib import suppress

import psutil

_SECONDS_BETWEEN_LOOKS = 0.05
_STANDARD_OUTPUT = 1
_STANDARD_ERROR = 2


def outlive_scheduler() -> None:
    """Discard this process's output once its parent has gone.

    Prefect pipes it through the parent, and would end the run at the next line that it logged.
    """
    parent = psutil.Process(os.getppid())
    threading.Thread(target=_fall_silent_after, args=(parent,), daemon=True).start()


def _fall_silent_after(parent: psutil.Process) -> None:
    with suppress(psutil.NoSuchProcess):
        while parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for descriptor in (_STANDARD_OUTPUT, _STANDARD_ERROR):
        os.dup2(nowhere, descriptor)
