"""The objects in a file that R saved, and keeping one of them with a study."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np

from assessment.data.compressed import read_whole
from assessment.data.files import Files
from assessment.readers.r import text
from assessment.readers.r.objects import Part, RObject, Unreadable
from assessment.readers.r.serialised import is_serialised, unserialise
from operating_models.common.errors import InputError

#: The most that is read of one file, once it is decompressed; and of one that is text.
MOST_BYTES = 500_000_000
_MOST_TEXT = 100_000_000
_SUFFIX = re.compile(r"\.(rdata|rda|rds|rdat)(\.gz)?$", re.IGNORECASE)
#: How far down an assessment may lie among lists and slots, and among how many other things.
_DEPTH = 4
_MOST_PARTS = 200_000


def is_saved(name: str) -> bool:
    """Whether a name is that of one of R's files, or of an object in one."""
    return any(_SUFFIX.search(part) for part in name.split("#"))


def split(path: Path) -> tuple[Path, str]:
    """A file, and the name of any object in it, which follows a `#`."""
    whole = str(path)
    if not path.exists():
        for mark in re.finditer("#", whole):
            if Path(whole[: mark.start()]).is_file():
                return Path(whole[: mark.start()]), whole[mark.end() :].replace("\\", "/")
    return path, ""


def _load(path: Path) -> RObject:
    content = read_whole(path, MOST_BYTES)
    try:
        if is_serialised(content):
            return unserialise(content)
        if not content or b"\0" in content[:1000] or ".rdat" not in map(str.lower, path.suffixes):
            raise Unreadable("is not a file that R saved, in version 2 or 3 of its format")
        if len(content) > _MOST_TEXT:
            raise Unreadable(f"is larger than the limit of {_MOST_TEXT // 10**6} MB of text")
        return text.parse(content.decode("utf-8-sig", errors="replace"))
    except Unreadable as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: is damaged, or its objects are nested too deeply") from None


def parts(path: Path) -> list[Part]:
    """What a file holds, and then what those hold in turn."""
    found = level = [Part(_load(path), str(path))]
    for _ in range(_DEPTH):
        below = (each for part in level for each in (*part.elements(), *part.slots()))
        level = list(islice(below, _MOST_PARTS - len(found)))
        found = found + level
    return found


def open_saved(files: Files, name: str, kept: Callable[[Part], RObject], purpose: str = "") -> Part:
    """The object that a name such as `fit.RData#fit` stands for, or as much of it as is `kept`."""

    def select(path: Path) -> dict[str, str]:
        file, wanted = split(path)
        part = next((part for part in parts(file) if part.name == wanted), None)
        if part is None:
            raise InputError(f"{file}: has no object '{wanted}'")
        with understood(part, "an assessment"):
            return {"object.json": json.dumps({"name": wanted, "value": kept(part).packed()})}

    stored = json.loads(files.extract(name, select, purpose)["object.json"])
    label = files.label(name).removesuffix(f"#{stored['name']}")
    return Part(RObject.unpacked(stored["value"]), label, stored["name"])


@contextmanager
def understood(part: Part, kind: str) -> Iterator[None]:
    """Arrays that do not fit one another are a fault of the file.

    A number that overflows is let through, to be refused by name where it would be used.
    """
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except (IndexError, ValueError, RecursionError) as error:
        part.refuse(f"its parts do not fit together as those of {kind} do ({error})")
