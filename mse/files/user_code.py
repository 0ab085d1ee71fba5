"""A user's own rule, assessment or statistic, named as `file.py:name`.

The file's text travels with the study, so workers need nothing installed.
"""

import hashlib
import inspect
import linecache
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Any, cast

from pydantic import ConfigDict

from assessment.data.files import Files
from operating_models.common.arrays import Ints
from operating_models.common.errors import InputError, RunError, suggest
from operating_models.common.spec import Spec, key, refuse


class UserCodeError(RunError):
    """A user's code raised an exception, or returned something unusable."""


@cache
def _module(file: str, source: str) -> ModuleType:
    module = ModuleType(f"mse_user_{hashlib.sha256(source.encode()).hexdigest()[:16]}")
    sys.modules[module.__name__] = module
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    exec(compile(source, file, "exec"), module.__dict__)
    return module


@dataclass(frozen=True)
class Code:
    """Nothing is run until `create` is called, so a stored study can be read safely."""

    file: str
    name: str
    source: str

    def __str__(self) -> str:
        return f"{self.file}:{self.name}"

    def describe(self, error: BaseException) -> str:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == self.file]
        where = f"{self}, line {lines[-1]}," if lines else str(self)
        return f"{where} raised {type(error).__name__}: {error}"

    @property
    def is_class(self) -> bool:
        """Whether it can remember one call in the next. This runs the file."""
        return inspect.isclass(self._find())

    def _find(self) -> Callable[..., Any]:
        try:
            names = vars(_module(self.file, self.source))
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


class UserSpec(Spec):
    """A table that names a user's code. Its other keys are passed to that code."""

    model_config = ConfigDict(extra="allow")

    code: Code = key(..., "Filled in from the name.", exclude=True)

    @classmethod
    def expand(cls, table: dict[str, Any], context: Files) -> dict[str, Any]:
        tag = next(name for name in ("type", "model", "measure") if name in cls.model_fields)
        file, _, name = table[tag].rpartition(":")
        try:
            return table | {"code": Code(context.key(file), name, context.text(file))}
        except InputError as error:
            refuse([((tag,), str(error))])
            raise

    def create(self) -> Callable[[Any], Any]:
        return self.code.create(self.model_extra or {})
