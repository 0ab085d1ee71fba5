"""What a store records of its study, and whether a later study may add to it."""

import base64
import json
import platform
import tomllib
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from itertools import zip_longest
from typing import Any

from assessment.data.files import EXTRACT, Files, unpack
from assessment.data.folders import CHECK
from mse.files.documents import Document, dotted
from mse.files.user_code import files_named
from mse.study.study import Study
from operating_models.common.errors import InputError
from operating_models.common.spec import Place

#: The release of this code. An editable install's metadata may name an older one.
RELEASE = "0.3.0"
#: Keys that shape only the comparison, and so may change between runs.
_FREE = ("description", "weight", "required", "relative_to")


def versions() -> dict[str, str]:
    """Of the packages that results depend on."""
    packages = ("bayes-mse", "numba", "numpy", "scipy", "pydantic", "zarr")
    return {"python": platform.python_version()} | {name: version(name) for name in packages}


def mismatch(ours: Mapping[str, str], theirs: Mapping[str, str]) -> str:
    """How another machine's versions differ from these, in words."""
    differing = [name for name in ours if theirs.get(name) != ours[name]]
    return "; ".join(f"it has {n} {theirs.get(n) or 'missing'}, not {ours[n]}" for n in differing)


def describe(study: Study) -> dict[str, Any]:
    """The study written out in full, with every file that it read."""

    def encoded(content: bytes) -> dict[str, str]:
        try:
            return {"text": content.decode()}
        except UnicodeDecodeError:
            return {"base64": base64.b64encode(content).decode()}

    files = {name: encoded(content) for name, content in study.document.files.contents.items()}
    table = json.loads(json.dumps(study.document.table, default=str))
    return {"study": table, "files": files, "columns_screened": study.document.files.screened}


def recall(attributes: Mapping[str, Any], label: str) -> Document:
    """The stored study. Reading it runs none of its code."""
    contents = {
        name: file["text"].encode() if "text" in file else base64.b64decode(file["base64"])
        for name, file in attributes["files"].items()
    }
    files = Files(None, contents, screened=attributes.get("columns_screened", False))
    return Document(dict(attributes["study"]), files, label)


def _differences(old: Any, new: Any, place: Place) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        if place[-1] == "stocks" and old.keys() == new.keys() and list(old) != list(new):
            yield f"{dotted(place)} are in another order"
        for name in old | new:
            if len(place) != 2 or name not in _FREE:
                yield from _differences(old.get(name), new.get(name), (*place, name))
    elif old != new:
        before, after = ("not set" if v is None else json.dumps(v)[:60] for v in (old, new))
        yield f"{dotted(place)} was {before} and is now {after}"


def _changed_files(old: Files, procedures: Mapping[str, Any], study: Study) -> Iterator[str]:
    new = study.document.files
    simulated = files_named(procedures, new)
    analysis = files_named(study.document.table, new) - simulated
    for name in sorted(simulated ^ files_named(procedures, old)):
        yield f"{name} is {'now' if name in simulated else 'no longer'} part of a procedure's code"
    for name in old.contents.keys() & new.contents.keys():
        if old.read(name) == new.read(name) or name in analysis:
            continue
        if name.endswith(EXTRACT):
            yield from _changed_extracts(name.removesuffix(EXTRACT), old.read(name), new.read(name))
        elif name.endswith((".toml", ".py", ".R", ".r", ".csv", ".tsv", ".txt")):
            before, after = (files.text(name) for files in (old, new))
            same_keys = name.endswith(".toml") and tomllib.loads(before) == tomllib.loads(after)
            if before != after and not same_keys:
                pairs = zip_longest(before.split("\n"), after.split("\n"))
                line = next(i for i, (a, b) in enumerate(pairs, 1) if a != b)
                yield f"{name} has changed, from line {line}"
        else:
            yield f"{name} has changed"


def _changed_extracts(folder: str, old: bytes, new: bytes) -> Iterator[str]:
    before, after = unpack(old), unpack(new)
    for name in before | after:
        if name.endswith(CHECK):
            continue
        if name not in before:
            yield f"{folder}/{name} is new"
        elif name not in after:
            yield f"{folder}/{name} is gone"
        elif before[name] != after[name]:
            yield f"{folder}/{name} has changed"


def _changed_readings(stored: Document, study: Study) -> Iterator[str]:
    """The columns of unchanged tables that had another use when the store was written."""
    if stored.files.screened == study.document.files.screened or not study.fits:
        return
    for name, old in Study.load(stored).fits.items():
        used = {(header, role) for _, header, role in study.fits[name].dataset.roles}
        for label, header, role in old.dataset.roles:
            if role != "not used" and (header, role) not in used:
                yield f"{label}: column '{header}' was read as {role}, and no longer is"


def continuing(study: Study, stored: Document) -> Study:
    """The study as an extension of the stored one, or an error that names every difference."""
    old, new = stored.table, describe(study)["study"]
    found = [
        text for name in ("seed", "years") for text in _differences(old[name], new[name], (name,))
    ]
    for section in ("scenarios", "procedures"):
        for name, table in old[section].items():
            if name in new[section]:
                found += _differences(table, new[section][name], (section, name))
            else:
                found.append(f"{dotted((section, name))} is no longer in the study")
    found += _changed_files(stored.files, old["procedures"], study)
    found = found or list(_changed_readings(stored, study))
    if found:
        raise InputError(
            "\n  ".join([f"{stored.label} holds the results of a different study:", *found[:20]])
            + "\nNothing was changed. Undo that, or give another --out."
        )
    sizes = {
        "replicates": max(old["replicates"], new["replicates"]),
        "batch_size": old["batch_size"],
    }
    unchanged = all(new[name] == size for name, size in sizes.items())
    return study if unchanged else study.changed(**sizes)
