"""Reaching a Prefect server, and carrying on while it is away."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

import httpx
from prefect import get_client, settings
from prefect.events.worker import EventsWorker
from prefect.exceptions import PrefectHTTPStatusError
from prefect.logging.handlers import APILogWorker

from mse.results.location import first_line
from operating_models.common.errors import InputError
from orchestration import process
from orchestration.environment import direct_to, variables
from orchestration.prefect_engine.server import Server

#: What they log is either of no use to the caller, or reaches them as an exception.
_CHATTY = ("httpx", "httpcore", "websockets", "APILogWorker", "EventsWorker")


@contextmanager
def connected(server: Server | None, log: logging.Handler | None = None) -> Iterator[None]:
    """To an embedded server, or else to the one at `PREFECT_API_URL`. Prefect logs to `log`."""
    # Prefect reads its variables once, and this process may have imported it before they were set.
    names = ("PREFECT_API_URL", "PREFECT_API_AUTH_STRING", "PREFECT_API_KEY")
    own: dict[Any, Any] = {getattr(settings, n): os.environ[n] for n in names if n in os.environ}
    if server:
        own = {
            settings.PREFECT_API_URL: server.wait(),
            settings.PREFECT_API_AUTH_STRING: server.credentials,
            settings.PREFECT_API_KEY: None,
            settings.PREFECT_LOGGING_TO_API_ENABLED: False,
        }
    with (
        variables(direct_to(urlsplit(own[settings.PREFECT_API_URL]).hostname or "")),
        process.diverted(logging.NullHandler(), "prefect._internal", *_CHATTY),
        process.diverted(log or logging.NullHandler(), "prefect"),
        settings.temporary_settings(own),
    ):
        if not server:
            _check_server()
        try:
            yield
        finally:
            process.aside(_drain).result()


def _drain() -> None:
    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)


def _check_server() -> None:
    url = settings.PREFECT_API_URL.value()
    try:
        with get_client(sync_client=True) as client:
            client.read_flow_runs(limit=1)
    except PrefectHTTPStatusError as error:
        refused = error.response.status_code in (401, 403)
        cause = "set PREFECT_API_AUTH_STRING to its user:password" if refused else first_line(error)
        raise InputError(f"PREFECT_API_URL {url}: the server refused: {cause}") from None
    except (httpx.HTTPError, RuntimeError) as error:
        raise InputError(f"PREFECT_API_URL {url}: no server answers: {first_line(error)}") from None
    except (ImportError, ValueError) as error:
        raise InputError(f"PREFECT_API_URL {url}: cannot be used: {first_line(error)}") from None


@contextmanager
def impatient() -> Iterator[None]:
    """For requests that can be done without. Prefect would retry each for a minute."""
    with settings.temporary_settings({settings.PREFECT_CLIENT_MAX_RETRIES: 0}):
        yield
