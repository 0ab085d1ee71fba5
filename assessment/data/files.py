"""Every file that a study or fit reads, kept so that it can be stored and sent to workers."""

import codecs
import gzip
import json
import os
import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from operating_models.common import limits
from operating_models.common.errors import InputError, suggest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949"]
#: What follows the name of a folder, in the key of what was extracted from it.
EXTRACT = "/extract.json.gz"


@dataclass(frozen=True)
class Files:
    """Files by name, each read once.

    Attributes:
        root: The folder that names are relative to, or None if only `contents` can be read.
        contents: What has been read so far.
        folder: Where below the root the file being interpreted lies.
        screened: Whether columns that only resemble a catch or an index are kept out. It is off
            for results that were computed without that, whose tables must read as they did then.
    """

    root: Path | None
    contents: dict[str, bytes] = field(default_factory=dict)
    folder: str = ""
    screened: bool = True

    def key(self, name: str) -> str:
        if name.startswith("<"):  # supplied by the caller, rather than named in a file
            return name
        return posixpath.normpath(posixpath.join(self.folder, name.replace("\\", "/")))

    def label(self, name: str) -> str:
        """The file's name for a message."""
        key = self.key(name)
        if self.root is None or key.startswith("<"):
            return key.strip("<>")
        return os.path.normpath(self.root / key)

    def beside(self, name: str) -> "Files":
        """These files, with names taken relative to this one."""
        return replace(self, folder=posixpath.dirname(self.key(name)))

    def read(self, name: str) -> bytes:
        key = self.key(name)
        if key not in self.contents:
            if self.root is None:
                raise InputError(f"{key}: this file is not among those stored with the study")
            self.contents[key] = _read(self.root / key, self.label(name))
        return self.contents[key]

    def _extract_key(self, name: str, purpose: str) -> str:
        return self.key(name) + (f" ({purpose})" if purpose else "") + EXTRACT

    def can_extract(self, name: str, purpose: str = "") -> bool:
        """A stored study has only the extracts that its release took."""
        return self.root is not None or self._extract_key(name, purpose) in self.contents

    def extract(
        self, name: str, select: Callable[[Path], dict[str, str]], purpose: str = ""
    ) -> dict[str, str]:
        """The texts that `select` takes from a folder, by name. Only they are kept, compressed.

        Args:
            purpose: Tells it from any other extract of the same folder.
        """
        key = self._extract_key(name, purpose)
        if key not in self.contents:
            if self.root is None:
                raise InputError(f"{self.key(name)}: is not among the files stored with the study")
            texts = json.dumps(select(Path(self.label(name))), sort_keys=True)
            self.contents[key] = gzip.compress(texts.encode(), _level(len(texts)), mtime=0)
        return unpack(self.contents[key])

    def text(self, name: str, encoding: str | None = None) -> str:
        """The file decoded, with every kind of line end made a newline."""
        try:
            text = _decode(self.read(name), encoding)
        except (UnicodeError, LookupError) as error:
            raise InputError(f"{self.label(name)}: cannot be read as text: {error}") from None
        if "\0" in text:
            raise InputError(f"{self.label(name)}: is not a text file")
        return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def _level(size: int) -> int:
    """A long extract is mostly numbers in binary, which harder compression would only slow."""
    return 6 if size < limits.FILE_BYTES else 1


def unpack(extract: bytes) -> dict[str, str]:
    """The texts in a folder's extract."""
    return json.loads(gzip.decompress(extract))


def _read(path: Path, label: str) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        others = [p.name for p in path.parent.glob(f"*{path.suffix}")][:20]
        hint = suggest(path.name, others) if others else ""
        raise InputError(f"{label}: there is no such file. {hint}".strip()) from None
    except OSError as error:
        raise InputError(f"{label}: cannot be read: {error.strerror}") from None
    if len(content) > limits.FILE_BYTES:
        raise InputError(f"{label}: is larger than the limit of {limits.FILE_BYTES // 10**6} MB")
    return content


def _decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding:
        return content.decode(encoding)
    if content.count(0) > len(content) / 4:
        low_byte_first = content[1::2].count(0) > len(content) / 4
        return content.decode("utf-16-le" if low_byte_first else "utf-16-be")
    try:
        return content.decode()
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        # Digits read the same in all of these, so a wrong choice can garble only a name. A short
        # table says little about its language, so the commonest page that fits is taken.
        fitting = {
            name
            for match in from_bytes(content, cp_isolation=_CODE_PAGES, threshold=0.5)
            for name in match.could_be_from_charset
        }
        page = next((page for page in _CODE_PAGES if page in fitting), "cp1252")
        return content.decode(page, errors="replace")
