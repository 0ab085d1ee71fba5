"""Loading TOML and JSON documents, and reporting everything that is wrong with one at once."""

import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

from pydantic import ValidationError

from assessment.data.files import Files
from mse.files.notebooks import written_out
from mse.files.user_code import TAGS
from operating_models.common.errors import InputError, first_few
from operating_models.common.spec import Place, Problem, merge, problems_in

#: The path of a file, or its contents as a dictionary whose paths are relative to here.
Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
Result = TypeVar("Result")


def dotted(place: Place) -> str:
    """A place as it would be written in TOML."""

    def step(part: str | int) -> str:
        if isinstance(part, int):
            return f"[{part}]"
        return "." + (part if re.fullmatch(r"[\w-]+", part) else json.dumps(part))

    return "".join(map(step, place)).lstrip(".")


def nested(path: str, value: Any) -> dict[str, Any]:
    """The table that sets one dotted key."""
    for name in reversed(path.split(".")):
        value = {name: value}
    return value


@dataclass(frozen=True)
class Document:
    """A file's table, with the files around it."""

    table: dict[str, Any]
    files: Files
    label: str

    @classmethod
    def open(cls, source: Source) -> "Document":
        if isinstance(source, Mapping):
            files = Files(Path())
            table = json.loads(json.dumps(_with_code_named(source, files), default=_plain))
            return cls(table, files, "<dictionary>")
        path = Path(source)
        document = cls.within(Files(path.parent), path.name)
        document.files.contents.clear()  # its table stands for it, and for any file that it extends
        return document

    @classmethod
    def within(cls, files: Files, name: str, chain: tuple[str, ...] = ()) -> "Document":
        """Read a file and any that it `extends`."""
        label = files.label(name)
        text = files.text(name)
        try:
            table = json.loads(text) if name.lower().endswith(".json") else tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{label}: {error}{_hint(text, str(error))}") from None
        if not isinstance(table, dict):
            raise InputError(f"{label}: should hold a table of keys")
        files = files.beside(name)
        if (parent := table.pop("extends", None)) is not None:
            if not isinstance(parent, str) or re.search(r"[/\\]", parent) or parent in chain:
                raise InputError(f"{label}: extends: should name another file in the same folder")
            table = merge(cls.within(files, parent, (*chain, parent)).table, table)
        return cls(table, files, label)

    def refuse(self, problems: Iterable[Problem]) -> None:
        lines = [f"{dotted(place)}: {cause}" if place else cause for place, cause in problems]
        lines = list(dict.fromkeys(lines))
        if len(lines) == 1:
            raise InputError(f"{self.label}: {lines[0]}")
        if lines:
            shown = first_few(lines, 40)
            raise InputError("\n  ".join([f"{self.label} has {len(lines)} problems:", *shown]))

    def parse(self, validate: Callable[[Any], Result]) -> Result:
        problems: list[Problem] = []
        result = attempt(problems, (), validate, self.table)
        self.refuse(problems)
        return cast(Result, result)  # it is None only if there were problems, or it may be

    @contextmanager
    def blame(self, place: str = "") -> Iterator[None]:
        """Name this file in any error of input that comes to light later."""
        try:
            yield
        except InputError as error:
            if str(error).startswith(self.label):
                raise
            raise InputError(": ".join(filter(None, (self.label, place, str(error))))) from None


def attempt(
    problems: list[Problem], place: Place, validate: Callable[..., Result], *arguments: Any
) -> Result | None:
    """Validate one part of a document, noting its problems so that the rest can be checked too."""
    try:
        return validate(*arguments)
    except ValidationError as error:
        problems += problems_in(error, *place)
    except ValueError as error:
        problems.append((place, str(error)))
    return None


def _with_code_named(value: Any, files: Files, place: Place = ()) -> Any:
    """A table in which each function or class is written to a file, and named as if it had been."""
    if isinstance(value, Mapping):
        return {name: _with_code_named(v, files, (*place, str(name))) for name, v in value.items()}
    if not place or place[-1] not in TAGS:
        return value
    if isinstance(value, list | tuple):  # of a sweep
        return [_with_code_named(each, files, place) for each in value]
    if not callable(value):
        return value
    try:
        file, name, source = written_out(value)
    except InputError as error:
        raise InputError(f"<dictionary>: {dotted(place)}: {error}") from None
    files.contents[file] = source.encode()
    return f"{file}:{name}"


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise InputError(
        f"<dictionary>: can hold only what a file can, not a {type(value).__name__}. Pass a "
        'DataFrame as the argument data, and your own code as a rule\'s "type", an '
        'assessment\'s "model" or a statistic\'s "measure"'
    )


def _hint(text: str, message: str) -> str:
    number = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return ". Use straight quotes, not curly ones"
    return ". Write paths with / rather than \\" if "\\" in line else ""
