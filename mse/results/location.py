"""A folder or an `s3://` prefix, and the lock that keeps two runs from writing to it at once."""

import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import obstore
import psutil
from filelock import FileLock, Timeout
from obstore.exceptions import AlreadyExistsError, BaseError, PreconditionError
from obstore.store import LocalStore, S3Store

from operating_models.common.errors import InputError, RunError

Where: TypeAlias = str | os.PathLike[str]
#: What a failing disk or object store raises.
STORAGE_ERRORS = (OSError, BaseError)

_LOCK = ".lock"
_LEASE_SECONDS = 60
#: About a minute of tries, which outlasts a restart of the server.
_RETRIES = {
    "max_retries": 20,
    "retry_timeout": timedelta(seconds=60),
    "backoff": {
        "init_backoff": timedelta(seconds=0.5),
        "max_backoff": timedelta(seconds=10),
        "base": 3,
    },
}
_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
)


class BusyError(InputError):
    """Another run holds the lock."""


def first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0]


class Location:
    """Every write replaces a whole file, or leaves the old one as it was."""

    def __init__(self, where: Where) -> None:
        text = os.fspath(where)
        self.is_remote = text.startswith("s3://")
        if "://" in text and not self.is_remote:
            raise InputError(f"{text}: results go in a folder or under s3://")
        self.label = text.rstrip("/") or text
        self.url = self.label if self.is_remote else str(Path(text).resolve())
        self._lock_lost = False

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.label}/{name}")

    @cached_property
    def store(self) -> LocalStore | S3Store:
        if not self.is_remote:
            return LocalStore(self.url)
        environment = os.environ
        has_role = environment.get("AWS_EC2_METADATA_DISABLED") == "false"
        if not (has_role or any(map(environment.get, _CREDENTIALS))):
            raise InputError(
                f"{self.label}: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or, to use an "
                "instance's role, AWS_EC2_METADATA_DISABLED=false"
            )
        options: dict[str, Any] = {"retry_config": _RETRIES}
        if endpoint := environment.get("AWS_ENDPOINT_URL"):
            options |= {
                "endpoint": endpoint,
                "client_options": {"allow_http": endpoint.startswith("http:")},
            }
        bucket, _, prefix = self.url.removeprefix("s3://").partition("/")
        try:
            return S3Store(bucket, prefix=prefix or None, **options)
        except (ValueError, BaseError) as error:
            raise InputError(f"{self.label}: cannot be opened: {first_line(error)}") from None

    def names(self) -> list[str]:
        """The files and folders directly inside, if it exists."""
        try:
            if not self.is_remote:
                folder = Path(self.url)
                return sorted(path.name for path in folder.iterdir()) if folder.exists() else []
            listing = obstore.list_with_delimiter(self.store)
        except STORAGE_ERRORS as error:
            raise InputError(f"{self.label}: cannot be opened: {first_line(error)}") from None
        return sorted([*listing["common_prefixes"], *(item["path"] for item in listing["objects"])])

    def create(self) -> None:
        try:
            if not self.is_remote:
                Path(self.url).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.label}: cannot be created: {error.strerror}") from None

    def read(self, name: str) -> bytes:
        return bytes(obstore.get(self.store, name).bytes())

    def write(self, name: str, content: str | bytes) -> None:
        self.require_lock()
        try:
            obstore.put(
                self.store, name, content.encode("utf-8") if isinstance(content, str) else content
            )
        except STORAGE_ERRORS as error:
            raise RunError(f"{self.label}/{name}: cannot be written: {first_line(error)}") from None

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError):
            obstore.delete(self.store, name)

    def require_lock(self) -> None:
        """Raise if this run held the lock, and another has since taken it over."""
        if self._lock_lost:
            raise RunError(
                f"{self.label}: this run lost its lock, and has stopped. That happens when it is "
                f"out of touch for {_LEASE_SECONDS} s and another starts. Once none is running, "
                "run the study again: it checks what is stored"
            )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the right to write. A run that is killed does not keep it."""
        self.create()
        if self.is_remote:
            self._lock_lost = False
            with _lease(self):
                yield
            self.require_lock()
            return
        lock = FileLock(Path(self.url, _LOCK), blocking=False)
        try:
            lock.acquire()
        except Timeout:
            raise BusyError(
                f"{self.label}: another run is writing here. Wait for it to end"
            ) from None
        except OSError as error:
            raise InputError(f"{self.label}: cannot be written: {error.strerror}") from None
        try:
            yield
        finally:
            lock.release()


def _has_ended(holder: dict[str, Any]) -> bool:
    if holder["host"] != socket.gethostname():
        return False
    try:
        process = psutil.Process(holder["pid"])
        is_another = abs(process.create_time() - holder["started"]) > 2
        return is_another or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def _lease(location: Location) -> Iterator[None]:
    """Object stores have no locks, so a run claims a file by a conditional write and renews it."""
    store = location.store
    done = threading.Event()
    me = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "started": psutil.Process().create_time(),
        "lease": secrets.token_hex(8),
    }

    def claim(mode: Any) -> Any:
        content = json.dumps(me | {"renewed": time.time()}).encode()
        return {"e_tag": obstore.put(store, _LOCK, content, mode=mode)["e_tag"]}

    busy = f"{location.label}: another run is writing here. If it died, retry in {_LEASE_SECONDS} s"
    try:
        try:
            version = claim("create")
        except AlreadyExistsError:
            held = obstore.get(store, _LOCK)
            meta = held.meta
            age = (datetime.now(UTC) - meta["last_modified"]).total_seconds()
            if age < _LEASE_SECONDS and not _has_ended(json.loads(bytes(held.bytes()))):
                raise BusyError(busy) from None
            version = claim({"e_tag": meta["e_tag"]})
    except PreconditionError:
        raise BusyError(busy) from None
    except STORAGE_ERRORS as error:
        raise InputError(f"{location.label}: cannot be written: {first_line(error)}") from None

    def renew() -> bool:
        """Whether the lease is known to be still ours. A server that is away may come back."""
        nonlocal version
        try:
            try:
                version = claim(version)
            except PreconditionError:
                held = obstore.get(store, _LOCK)  # ours after all, if only a reply went astray
                tag = held.meta["e_tag"]
                if json.loads(bytes(held.bytes())).get("lease") != me["lease"]:
                    raise
                version = claim({"e_tag": tag})
        except (PreconditionError, FileNotFoundError):
            location._lock_lost = True
        except STORAGE_ERRORS:
            return False
        return not location._lock_lost

    def keep() -> None:
        while not (location._lock_lost or done.wait(_LEASE_SECONDS / 6)):
            renew()

    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        yield
    finally:
        done.set()
        keeper.join()
        if renew():
            with suppress(*STORAGE_ERRORS):
                location.delete(_LOCK)
