"""The part of an assessment's folder that is read, and stored with the study."""

import posixpath
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from assessment.data.files import Files
from operating_models.common.errors import InputError, suggest

#: Ends the name of a text that is taken only to check an import against. No result depends on it.
CHECK = ".check"


class Folder(NamedTuple):
    """Texts taken from a folder, under their `names` within it."""

    label: str
    names: list[str]
    files: Files

    @classmethod
    def open(cls, files: Files, name: str, select: Callable[[Path], dict[str, str]]) -> "Folder":
        texts = files.extract(name, select)
        label = files.label(name).replace("\\", "/")
        contents = {
            posixpath.normpath(posixpath.join(label, inner)): text.encode()
            for inner, text in texts.items()
        }
        return cls(label, sorted(texts), Files(None, contents, label))


def entries(folder: Path) -> list[Path]:
    """What a folder holds, in order and without what is hidden."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except FileNotFoundError:
        others = [path.name for path in folder.parent.glob("*") if path.is_dir()][:20]
        hint = suggest(folder.name, others) if others else ""
        raise InputError(f"{folder}: there is no such folder. {hint}".strip()) from None
    except NotADirectoryError:
        raise InputError(f"{folder}: is a file. Name the folder that holds it") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
