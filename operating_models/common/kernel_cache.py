"""Where compiled kernels are kept.

Numba notices an edit to a kernel's own file, but not one to a function that it calls in another,
and would go on running the old code. So each module's kernels have a folder named by a hash of
all the compiled code that they could call, and of the processor that they are compiled for.
"""

import atexit
import hashlib
import os
import re
import shutil
import stat
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_TOP = Path(__file__).parents[2]
_COMPILER = "operating_models.common.compiled"
_IMPORT = re.compile(
    r"^from ((?:operating_models|assessment)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE
)


def _writable(folder: Path, mode: int = 0o777) -> Path:
    folder.mkdir(mode, parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


def _in_temporary_folder() -> Path:
    """One for all of a user's processes. It holds code, so nobody else may be able to write it."""
    if sys.platform == "win32":  # where the temporary folder is the user's own
        return _writable(Path(tempfile.gettempdir(), "bayes-mse"))
    folder = _writable(Path(tempfile.gettempdir(), f"bayes-mse-{os.getuid()}"), 0o700)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o022:
        raise PermissionError(folder)
    return folder


@cache
def cache_root() -> Path:
    """A writable folder for whatever is worth keeping between runs."""
    with suppress(OSError, RuntimeError):  # the second, if the account has no home
        chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
        return _writable(Path(chosen or Path.home() / ".cache", "bayes-mse").absolute())
    with suppress(OSError):
        return _in_temporary_folder()
    folder = tempfile.mkdtemp(prefix="bayes-mse-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def _source(module: str) -> str:
    """A module's text, or nothing if the name is not that of a module's file."""
    file = _TOP.joinpath(*module.split(".")).with_suffix(".py")
    return file.read_text(encoding="utf-8") if file.is_file() else ""


@cache
def _imports(module: str) -> frozenset[str]:
    found = set()
    for origin, names in _IMPORT.findall(_source(module)):
        found |= {origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", names))}
    return frozenset(name for name in found if _source(name))


def _reachable(module: str) -> set[str]:
    """A module, and all that it imports from this project, directly or not."""
    found = {module}
    waiting = [module]
    while waiting:
        new = _imports(waiting.pop()) - found
        found |= new
        waiting += new
    return found


@cache
def cache_folder(module: str, processor: str) -> Path:
    """The folder for one module's kernels."""
    digest = hashlib.sha256(processor.encode())
    for name in sorted(_reachable(module)):
        if name in (module, _COMPILER) or _COMPILER in _imports(name) or name in _imports(module):
            digest.update(_source(name).encode())
    return cache_root() / "kernels" / digest.hexdigest()[:16]
