"""The examples that ship with the package: a folder each, whose README starts with its summary."""

import os
import shutil
from pathlib import Path

from operating_models.common.errors import InputError, require_known

FOLDER = Path(__file__).parent


def listing() -> dict[str, str]:
    """Each example's name and summary."""
    readmes = sorted(FOLDER.glob("*/README.txt"))
    return {path.parent.name: path.read_text("utf-8").partition("\n")[0] for path in readmes}


def copy(name: str, folder: str | os.PathLike[str] | None) -> list[Path]:
    require_known(name, listing(), "example")
    destination = Path(name if folder is None else folder)
    source = FOLDER / name
    files = [path for path in source.rglob("*") if path.is_file() and path.suffix != ".pyc"]
    files.sort(key=lambda path: (len(path.parts), path))
    copies = [destination / file.relative_to(source) for file in files]
    if taken := [path for path in copies if path.exists()]:
        raise InputError(
            f"{taken[0]}: already exists, so nothing was copied. Choose another folder"
        )
    try:
        for file, path in zip(files, copies, strict=True):
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, path)
    except OSError as error:
        raise InputError(f"{destination}: cannot be written: {error.strerror}") from None
    return copies
