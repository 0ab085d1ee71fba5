"""Results in forms that other tools read, written one batch at a time."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from mse.reporting.exports.contents import Contents
from mse.reporting.exports.netcdf import write_netcdf
from mse.reporting.exports.tables import write_tables
from mse.results.location import Where, first_line
from mse.results.store import Store
from operating_models.common.errors import InputError, RunError, require_known

FORMATS = ("csv", "flr", "netcdf")


@dataclass(frozen=True)
class Export:
    """What was written.

    Attributes:
        complete: Whether every replicate of the study is in the files.
        warnings: What a reader must know before relying on them. The files repeat these.
    """

    files: list[Path]
    complete: bool
    warnings: list[str]


def _require_room(path: Path, *, is_file: bool) -> None:
    try:
        is_free = not os.path.lexists(path) or (
            not is_file and path.is_dir() and not any(path.iterdir())
        )
    except OSError as error:
        raise InputError(f"{path}: cannot be opened: {error.strerror}") from None
    if not is_free:
        wanted = "another name" if is_file else "a new or empty folder"
        raise InputError(f"{path}: already exists, so nothing was written. Give {wanted}")


@contextmanager
def _drafts(folder: Path) -> Iterator[Path]:
    """Where files are written until all are whole, so that a failure leaves none half done."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        drafts = TemporaryDirectory(prefix="unfinished-export-", dir=folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    try:
        with drafts:
            yield Path(drafts.name)
    except OSError as error:
        raise RunError(f"{folder}: cannot be written: {first_line(error)}") from None


def export(store: Store, to: Where, format: str) -> Export:
    require_known(format, FORMATS, "format")
    if "://" in os.fspath(to):
        raise InputError(f"{to}: an export goes to a folder on this machine")
    path = Path(to)
    is_file = path.suffix.lower() == ".nc"
    if is_file and format != "netcdf":
        raise InputError(f"{path}: tables go in a folder. For one NetCDF file, give that format")
    _require_room(path, is_file=is_file)
    contents = Contents(store)
    folder = path.parent if is_file else path
    with _drafts(folder) as drafts:
        if format == "netcdf":
            write_netcdf(contents, drafts / (path.name if is_file else "results.nc"))
        else:
            write_tables(contents, drafts, as_flr=format == "flr")
        files = [folder / name for name in sorted(each.name for each in drafts.iterdir())]
        for file in files:  # another export may have got there meanwhile
            _require_room(file, is_file=True)
        for file in files:
            (drafts / file.name).rename(file)
    return Export(files, contents.performance.complete, contents.performance.warnings)
