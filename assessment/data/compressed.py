"""Reading a file that may be compressed, with a limit on what it may grow to."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import zstandard

from operating_models.common.errors import InputError

#: By the bytes with which each kind of file starts.
_OPENERS: dict[bytes, Callable[[Path, str], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": zstandard.open,
}
_BLOCK = 2**24


def read_start(path: Path, most: int) -> bytearray:
    """No more than so many bytes of a file, once it is decompressed."""
    content = bytearray()
    try:
        with path.open("rb") as file:
            start = file.read(5)
        opener = next((_OPENERS[mark] for mark in _OPENERS if start.startswith(mark)), open)
        with opener(path, "rb") as file:
            while len(content) < most and (block := file.read(min(most - len(content), _BLOCK))):
                content += block
    except EOFError:
        raise InputError(f"{path}: is truncated: its compressed data end early") from None
    except (OSError, zlib.error, lzma.LZMAError, zstandard.ZstdError, MemoryError) as error:
        if cause := getattr(error, "strerror", None):
            raise InputError(f"{path}: cannot be read: {cause}") from None
        raise InputError(f"{path}: is damaged, and cannot be decompressed: {error}") from None
    return content


def read_whole(path: Path, most: int) -> bytearray:
    """A file, which is refused if it has more bytes than this once it is decompressed."""
    is_large = path.is_file() and path.stat().st_size > most
    if is_large or len(content := read_start(path, most + 1)) > most:
        raise InputError(f"{path}: is larger than the limit of {most // 10**6} MB")
    return content
