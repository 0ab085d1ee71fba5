"""Finding which assessment a file or folder holds, and which reader reads it."""

import hashlib
import posixpath
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from assessment.data.folders import entries
from assessment.readers.base import Entry, Found, Reader
from assessment.readers.r import saved
from operating_models.common.errors import InputError, first_few, listed, suggest

Use = Literal["inputs", "estimates"]

#: How many folders deep an assessment may lie, among how many files, and how many bytes of R's.
_DEPTH = 5
_MOST_ENTRIES = 20_000
_MOST_SAVED = 200_000_000
#: R's objects do not say whether they are peels, but their names usually do.
_PEEL = re.compile(r"retro|peel|endyr\d{4}", re.IGNORECASE)
_FORMATS = (
    "a run of Stock Synthesis; ICES's tables or Lowestoft files; a SAM or WHAM fit or an FLStock "
    "saved by R; and the .rdat of ASAP or BAM"
)


class Candidate(NamedTuple):
    reader: type[Reader]
    found: Found


class Choice(NamedTuple):
    """A reader, the keys that point it at what was found, and notices that say what that is."""

    reader: type[Reader]
    keys: dict[str, Any]
    notices: list[str]


class Search:
    """Looks through what a user has named.

    Args:
        name: As the user wrote it.
        path: Where that is.
    """

    def __init__(self, name: str, path: Path, readers: Sequence[type[Reader]]) -> None:
        self._root, self._object = saved.split(path)
        self._readers = readers
        name = name.replace("\\", "/")
        self._name = name
        self._folder = name
        if self._root.is_file():
            self._folder = posixpath.dirname(name.removesuffix(f"#{self._object}"))
        self._unread: list[str] = []

    @property
    def exists(self) -> bool:
        return self._root.exists()

    def _written(self, found: Found) -> str:
        """Its path as the user would write it."""
        return posixpath.normpath(posixpath.join(self._folder, found.path))

    def _paths(self) -> list[Path]:
        if self._root.is_file():
            return [self._root]
        if not self.exists:
            others = [path.name for path in self._root.parent.glob("*")][:20]
            hint = suggest(self._root.name, others) if others else ""
            raise InputError(f"{self._root}: there is no such file or folder. {hint}".strip())
        paths = level = [self._root]
        for _ in range(_DEPTH):
            level = [below for path in level if path.is_dir() for below in entries(path)]
            paths = paths + level
            if len(paths) > _MOST_ENTRIES:
                raise InputError(f"{self._root}: has too many files to search. Name a folder in it")
        files = [path for path in paths if path.is_file() and saved.is_saved(path.name)]
        if sum(path.stat().st_size for path in files) > _MOST_SAVED:
            largest = sorted(files, key=lambda path: -path.stat().st_size)
            names = first_few([path.relative_to(self._root).as_posix() for path in largest], 10)
            raise InputError(
                f"{self._root}: has more than {_MOST_SAVED // 10**6} MB of R's files to search. "
                f"Name the one that holds the assessment: {listed(names)}"
            )
        return paths

    def _in(self, path: Path, readers: Sequence[type[Reader]]) -> list[Candidate]:
        base = self._root.parent if self._root.is_file() else self._root
        parts = saved.parts(path) if path.is_file() and saved.is_saved(path.name) else ()
        entry = Entry(path, path.relative_to(base).as_posix(), path == self._root, parts)
        return [Candidate(kind, found) for kind in readers for found in kind.recognise(entry)]

    def _candidates(self) -> Iterator[Candidate]:
        """A copy of a file counts once, and a file that cannot be read stops no other."""
        seen = set()
        for path in self._paths():
            try:
                if path.is_file() and saved.is_saved(path.name):
                    if (digest := _digest(path)) in seen:
                        continue
                    seen.add(digest)
                yield from self._in(path, self._readers)
            except InputError as error:
                if path == self._root and path.is_file():
                    raise
                self._unread.append(str(error))

    def serves(self, reader: type[Reader], use: Use) -> bool:
        """Whether this very folder holds what a reader needs."""
        found = self._in(self._root, [reader]) if self._root.is_dir() else []
        return any(each.found.holds in ("estimates", use) for each in found)

    def choose(self, use: Use, *, has_surveys: bool) -> Choice:
        """The one assessment there, or an error that lists those to choose from."""
        everything = _outermost(list(self._candidates()))
        stocks = [each for each in everything if each.found.holds != "surveys"]
        if not stocks:
            causes = "".join(f"\n  {cause}" for cause in first_few(self._unread, 5))
            raise NothingFound(
                f"{self._root}: holds no assessment that can be read. Those are: {_FORMATS}{causes}"
            )
        wanted = self._named(stocks)
        if use == "estimates":
            wanted = [each for each in wanted if each.found.holds == use] or wanted
        if len(wanted) > 1:
            wanted = [each for each in wanted if not _is_variant(each.found)] or wanted
        if len(wanted) > 1:
            raise self._listing(f"holds {len(wanted)} assessments", wanted)

        reader, found = wanted[0]
        keys = {reader.tag: self._written(found), **found.keys}
        notices = [f"It is {found.kind}."]
        if self._written(found) != posixpath.normpath(self._name):
            notices = [f"It is {found.kind}, found in {self._name}."]
        if saved.is_saved(found.path) and _PEEL.search("/".join(keys[reader.tag].split("/")[-2:])):
            notices.append(
                "Its name is that of a retrospective peel, which ignores the latest data. Make "
                "sure that it is the run that you mean."
            )
        others = [self._written(each.found) for each in stocks if each != wanted[0]]
        if others and not self._object:
            notices.append(f"These are there too, and not used: {listed(first_few(others, 6))}.")
        notices += [
            f"A file there is passed over: {cause}." for cause in first_few(self._unread, 3)
        ]
        if found.lacks_surveys and not has_surveys:
            sets = [each.found for each in everything if each.found.holds == "surveys"]
            file = found.path.partition("#")[0]
            beside = [each for each in sets if each.path.partition("#")[0] == file]
            names = [self._written(each) for each in beside or sets]
            if len(names) == 1:
                keys["surveys"] = names
                notices.append(f"Its surveys are taken from {names[0]}.")
            else:
                among = f", from: {listed(first_few(names, 6))}" if names else ""
                notices.append(f'It has no surveys. Name any with surveys = "FILE"{among}.')
        return Choice(reader, keys, notices)

    def _named(self, stocks: list[Candidate]) -> list[Candidate]:
        """Those that the name of an object stands for: by all of theirs, or by its start or end."""
        if not self._object:
            return stocks
        name = re.escape(self._object)
        for pattern in (f"#{name}$", rf"#{name}[$@\[]|[$@]{name}$"):
            if named := [each for each in stocks if re.search(pattern, each.found.path)]:
                return named
        raise self._listing(f"has no assessment called '{self._object}'", stocks)

    def _listing(self, cause: str, choices: list[Candidate]) -> InputError:
        def line(reader: type[Reader], found: Found) -> str:
            tag = reader.tag if found.path == "." else "assessment"
            return f'{tag} = "{self._written(found)}"  ({found.kind})'

        lines = first_few([line(*each) for each in choices], 30)
        runs = [each for each in choices if each.reader.tag == "stock_synthesis"]
        if len(runs) > 1:
            lines.append(f'or stock_synthesis = "{self._name}", for a scenario of each run')
        return InputError("\n  ".join([f"{self._root}: {cause}. Choose one:", *lines]))


class NothingFound(InputError):
    """No reader recognises anything there."""


def _digest(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _is_variant(found: Found) -> bool:
    return found.is_variant or (saved.is_saved(found.path) and bool(_PEEL.search(found.path)))


def _outermost(candidates: list[Candidate]) -> list[Candidate]:
    """Without those inside another of their kind, such as a fit's own peels."""

    def holds(outer: Found, inner: Found) -> bool:
        starts = ("",) if outer.path == "." else tuple(outer.path + mark for mark in "/#$@[")
        is_as_full = outer.holds in ("estimates", inner.holds)
        is_inside = inner.path != outer.path and inner.path.startswith(starts)
        return outer.kind == inner.kind and is_as_full and is_inside

    kept: list[Candidate] = []
    for each in candidates:  # the outer ones come first
        if not any(holds(outer.found, each.found) for outer in kept[:1000]):
            kept.append(each)
    return kept
