"""Leaving the caller's process as it was found, whatever Ray and Prefect do to it."""

import faulthandler
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from typing import Any, TypeVar

Result = TypeVar("Result")

_ours = threading.Event()
#: Windows has SIGBREAK, which Ray takes there in place of SIGTERM.
_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, n)]
#: Ray sets these: the first, to point at its own debugger.
_VARIABLES = ("PYTHONBREAKPOINT", "RAY_CLIENT_MODE")


def claim() -> None:
    """Declare that this process does nothing but our work, as a command's or a worker's does."""
    _ours.set()


def is_ours() -> bool:
    return _ours.is_set()


@contextmanager
def _kept(logger: logging.Logger) -> Iterator[None]:
    level = logger.level
    before = (logger.handlers[:], logger.propagate, logger.disabled)
    try:
        yield
    finally:
        logger.handlers[:], logger.propagate, logger.disabled = before
        logger.setLevel(level)


@contextmanager
def logging_kept() -> Iterator[None]:
    """For importing Prefect, which reconfigures the root logger and closes every handler."""
    loggers = [logging.root, *logging.root.manager.loggerDict.values()]
    # `dictConfig` closes and forgets the handlers in these two, and has no option not to.
    listed = logging._handlerList  # type: ignore[attr-defined]
    named = logging._handlers  # type: ignore[attr-defined]
    hidden = listed[:]
    hidden_names = dict(named)
    listed.clear()
    with ExitStack() as stack:
        for logger in loggers:
            if isinstance(logger, logging.Logger) and not logger.name.startswith("prefect"):
                stack.enter_context(_kept(logger))
        try:
            yield
        finally:
            listed[:0] = hidden
            named.update(hidden_names)


@contextmanager
def diverted(handler: logging.Handler, *names: str) -> Iterator[None]:
    """Send these loggers' records to one handler, in place of the caller's."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, names):
            stack.enter_context(_kept(logger))
            logger.handlers[:] = [handler]
            logger.propagate = False
        yield


@contextmanager
def hooks_kept() -> Iterator[None]:
    """Put back the signal handlers, the hooks for errors and log records, and Ray's variables."""
    handlers = {number: signal.getsignal(number) for number in _SIGNALS}
    excepthook = sys.excepthook
    factory = logging.getLogRecordFactory()
    variables = {name: os.environ[name] for name in _VARIABLES if name in os.environ}
    traced = faulthandler.is_enabled()
    try:
        yield
    finally:
        sys.excepthook = excepthook
        logging.setLogRecordFactory(factory)
        for name in _VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(variables)
        if not traced:
            faulthandler.disable()
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                if handler is not None:  # None is one that was set from C, which cannot be put back
                    signal.signal(number, handler)


def aside(function: Callable[..., Result], *arguments: Any) -> Future[Result]:
    """Call it on a new thread, which has no event loop. In a notebook, the caller's has."""
    executor = ThreadPoolExecutor(max_workers=1)
    try:
        return executor.submit(copy_context().run, function, *arguments)
    finally:
        executor.shutdown(wait=False)
