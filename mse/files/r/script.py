"""A user's R file: finding the files that it sources, and calling one of its functions."""

import hashlib
import itertools
import re
import weakref
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from assessment.data.files import Files
from mse.files.helpers import Helper
from mse.files.r.messages import Reply
from mse.files.r.process import R
from operating_models.common.arrays import Floats
from operating_models.common.errors import RunError

#: Comments and strings are matched too, so that nothing inside them is taken for a call.
_SOURCE_CALL = re.compile(
    r"""\#.* | "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*'
    | (?<![\w.]) source \s* \( \s* (?:file \s* = \s*)? (["']) (?P<name>[^"'\n]+) \1""",
    re.VERBOSE,
)
_NUMBERS = itertools.count()
#: Gives what R asks for during a call: (its name, its arguments).
Answer = Callable[[str, list[Floats]], Any]


class RError(RunError):
    """An error in a user's R code. The message is what follows the code's name in a sentence."""


def is_r(file: str) -> bool:
    return file.lower().endswith(".r")


def sourced_by(file: str, files: Files) -> tuple[Helper, ...]:
    """What the file names in `source("...")`, and what those name, all from the file's folder."""
    beside = files.beside(file)
    found = dict[str, Helper]()
    texts = [files.text(file)]
    while texts:
        for name in {match["name"] for match in _SOURCE_CALL.finditer(texts.pop())} - {None}:
            key = beside.key(name)
            exists = key in beside.contents or (beside.root and (beside.root / key).is_file())
            if exists and name not in found:  # a missing one is reported, with its line, when run
                found[name] = Helper(name, key, beside.text(name))
                texts.append(found[name].source)
    return tuple(sorted(found.values()))


def _described(file: str, source: str) -> dict[str, str]:
    """R parses each text once, and knows it again by its digest."""
    digest = hashlib.sha256(f"{file}\n{source}".encode()).hexdigest()
    return {"file": file, "text": source, "digest": digest}


class Instance:
    """One run of a file, with global variables of its own, which last as long as this does.

    The seeds are for R's `set.seed`.

    Raises:
        RError: If the code fails.
        EndedError: If R does.
    """

    def __init__(
        self,
        file: str,
        source: str,
        helpers: Sequence[Helper],
        name: str,
        settings: Mapping[str, Any],
        seed: int,
    ) -> None:
        self._r = R.process()
        self._id = str(next(_NUMBERS))
        weakref.finalize(self, self._r.forgotten.append, self._id)
        self._request(
            "open",
            seed,
            script=_described(file, source),
            helpers={each.module: _described(each.file, each.source) for each in helpers},
            folder=str(Path.cwd()),
            name=name,
            settings=settings,
        )

    def __call__(self, argument: Any, seed: int = 0, answer: Answer | None = None) -> float:
        """The number that the function returns, with NaN for NA."""
        return self._request("call", seed, answer, argument=argument).vectors[0].item()

    def _request(self, kind: str, seed: int, answer: Answer | None = None, **rest: Any) -> Reply:
        r = self._r
        with r.turn:
            forget = [r.forgotten.pop() for _ in range(len(r.forgotten))]
            try:
                reply = r.exchange(dict(kind=kind, id=self._id, seed=seed, forget=forget, **rest))
                while reply.kind == "question":
                    assert answer
                    reply = r.exchange(_answered(answer, reply))
            except BaseException:  # R is left in the middle of a request
                r.stop()
                raise
        if reply.kind == "failure":
            raise RError(reply.text)
        return reply


def _answered(answer: Answer, question: Reply) -> dict[str, Any]:
    """A refusal becomes an error in R, which knows the line that asked."""
    try:
        return {"value": answer(question.text, question.vectors)}
    except (LookupError, ValueError, RunError) as error:
        return {"refusal": str(error)}
