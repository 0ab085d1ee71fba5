"""A user's rule, assessment or statistic, named as `file.py:name`; or a rule, as `file.R:name`.

The file's text travels with the study, as does that of the helper modules that it imports from
beside it, so workers need nothing installed.
"""

import inspect
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, cast

from pydantic import ConfigDict

from assessment.data.files import Files
from mse.files.helpers import Helper, helpers_of, load, untracked
from mse.files.r.process import EndedError
from mse.files.r.script import Instance, RError, is_r, sourced_by
from operating_models.common.arrays import Ints
from operating_models.common.errors import InputError, RunError, suggest
from operating_models.common.spec import Spec, key, refuse

#: The keys that can name a user's code.
TAGS = ("type", "model", "measure")


class UserCodeError(RunError):
    """A user's code raised an exception, or returned something unusable."""


@dataclass(frozen=True)
class Code:
    """Nothing is run until `create` is called, so a stored study can be read safely."""

    file: str
    name: str
    source: str
    helpers: tuple[Helper, ...] = ()

    def __str__(self) -> str:
        return f"{self.file}:{self.name}"

    def describe(self, error: BaseException) -> str:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == self.file]
        where = f"{self}, line {lines[-1]}," if lines else str(self)
        helping = [f for f in frames if f.filename in {helper.file for helper in self.helpers}]
        if helping:
            where += f" in {helping[-1].filename}, line {helping[-1].lineno},"
        return f"{where} raised {type(error).__name__}: {error}"

    @property
    def warnings(self) -> list[str]:
        """On what it imports that is neither installed nor stored. This runs the file."""
        self._find()
        return [
            f"{self.file} imports '{module}' from {path}, which is not stored with the study, so "
            f"an edit to it would go unnoticed. Put it beside {self.file}."
            for module, path in untracked(self.source, self.helpers).items()
        ]

    @property
    def is_class(self) -> bool:
        """Whether it can remember one call in the next. This runs the file."""
        return inspect.isclass(self._find())

    def _find(self) -> Callable[..., Any]:
        try:
            names = vars(load(self.file, self.source, self.helpers))
        except (Exception, SystemExit) as error:
            raise InputError(self.describe(error)) from None
        if not callable(found := names.get(self.name)):
            own = [name for name, value in names.items() if callable(value)]
            raise InputError(
                f"{self.file} does not define '{self.name}'. {suggest(self.name, own)}"
            )
        return cast(Callable[..., Any], found)

    def create(self, settings: Mapping[str, Any]) -> Callable[[Any], Any]:
        """A function of one argument. A class takes the settings once; a function, each call."""
        found = self._find()
        try:
            if inspect.isclass(found):
                return cast(Callable[[Any], Any], found(**settings))
            inspect.signature(found).bind(None, **settings)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(self.describe(error)) from None
        return lambda argument: found(argument, **settings)

    def call(
        self,
        function: Callable[[Any], Any],
        argument: Any,
        replicates: Ints,
        alone: Callable[[int], Any],
    ) -> Any:
        """Call it on a batch. If it raises, find a replicate on which it does so `alone`."""
        try:
            return function(argument)
        except (Exception, SystemExit) as error:
            if replicates.size == 1:
                raise UserCodeError(f"replicate {replicates[0]}: {self.describe(error)}") from error
            for row, replicate in enumerate(replicates):
                try:
                    function(alone(row))
                except (Exception, SystemExit) as own:
                    raise UserCodeError(f"replicate {replicate}: {self.describe(own)}") from own
            span = f"replicates {replicates[0]} to {replicates[-1]}"
            raise UserCodeError(f"{span}: {self.describe(error)}") from error


@dataclass(frozen=True)
class RCode(Code):
    """A user's code in R, whose helpers are the files that it sources."""

    def describe(self, error: BaseException) -> str:
        return f"{self}{error}" if isinstance(error, RError) else f"{self}: {error}"

    @property
    def warnings(self) -> list[str]:
        """There are none, since a file that is not stored cannot be sourced."""
        return []

    @property
    def is_class(self) -> bool:
        """Its global variables are its memory."""
        return True

    def instance(self, settings: Mapping[str, Any], seed: int) -> Instance:
        return Instance(self.file, self.source, self.helpers, self.name, settings, seed)

    def create(self, settings: Mapping[str, Any]) -> Instance:
        try:
            return self.instance(settings, seed=0)
        except (RError, EndedError, InputError) as error:
            raise InputError(self.describe(error)) from None


def _code(file: str, name: str, files: Files) -> Code:
    if is_r(file):
        return RCode(files.key(file), name, files.text(file), sourced_by(file, files))
    return Code(files.key(file), name, files.text(file), helpers_of(file, files))


def files_named(table: Any, files: Files) -> set[str]:
    """The files of all the code that is named anywhere in a validated table, with their helpers."""
    if not isinstance(table, Mapping):
        return set()
    found: set[str] = set()
    for name, value in table.items():
        file = files.key(str(value).rpartition(":")[0])
        if name in TAGS and file in files.contents:
            found |= {file, *(helper.file for helper in _code(file, "", files).helpers)}
        found |= files_named(value, files)
    return found


class UserSpec(Spec):
    """A table that names a user's code. Its other keys are passed to that code."""

    model_config = ConfigDict(extra="allow")

    code: Code = key(..., "Filled in from the name.", exclude=True)

    @classmethod
    def expand(cls, table: dict[str, Any], context: Files) -> dict[str, Any]:
        tag = next(name for name in TAGS if name in cls.model_fields)
        file, _, name = table[tag].rpartition(":")
        try:
            return table | {"code": _code(file, name, context)}
        except InputError as error:
            refuse([((tag,), str(error))])
            raise

    def create(self) -> Callable[[Any], Any]:
        return self.code.create(self.model_extra or {})
