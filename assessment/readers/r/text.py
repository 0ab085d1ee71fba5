"""R's text form, as `dput` writes it and as ASAP and BAM do in an .rdat file.

R would run such a file as code. Here it is only parsed, and any call but those that spell out data
is refused.
"""

import re
from dataclasses import replace

import numpy as np

from assessment.readers.r.objects import MOST_OBJECTS, NOTHING, RObject, Unreadable

#: Text is slower to read than binary, so its numbers have a lower limit.
_MOST_NUMBERS = 5_000_000
_SPACE = re.compile(r"(?:\s++|#.*+)*+")
_NAME = r"""[A-Za-z.][\w.]*+|`[^`]*+`|"[^"\\]*+\""""
_ARGUMENT = re.compile(rf"({_NAME})\s*+=")
_CALL = re.compile(r"([A-Za-z.][\w.]*+)\s*+\(")
_STRING = re.compile(r""""((?:[^"\\]++|\\.)*+)"|'((?:[^'\\]++|\\.)*+)'""", re.DOTALL)
_RANGE = re.compile(r"(-?\d{1,9})L?:(-?\d{1,9})L?")
#: C's libraries spell a number that is not one in many ways, such as -nan(ind) and 1.#QNAN0e+000.
_NOT_A_NUMBER = r"(?i:-?nan(?:\(\w*\))?|-?1\.#\w++(?:\+\d+)?)|NA(?:_real_|_integer_)?"
_NUMBER = re.compile(
    rf"(?:({_NOT_A_NUMBER})|([-+]?(?:[\d.]++(?:[eE][-+]?\d++)?|[Ii]nf))L?)(?![\w.])"
)
_CONSTANTS = {
    "NULL": NOTHING,
    "NA_character_": RObject(strings=["NA"]),
    "TRUE": RObject(np.ones(1)),
    "FALSE": RObject(np.zeros(1)),
}
_CONSTANT = re.compile(rf"({'|'.join(_CONSTANTS)})\b")
#: The whole of a vector of plain numbers, which is most of any file.
_PLAIN_NUMBERS = re.compile(r"([-+\d.eE,\s]++)\)")
_EMPTY = ("numeric", "integer", "logical", "character")
_OLD_NAMES = {".Names": "names", ".Dim": "dim", ".Dimnames": "dimnames", ".Label": "levels"}


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._position = 0
        self._objects = 0
        self._numbers = 0

    def _fault(self, cause: str) -> Unreadable:
        line = self._text.count("\n", 0, self._position) + 1
        return Unreadable(f"line {line}: {cause}")

    def _spend(self, objects: int = 0, numbers: int = 0) -> None:
        self._objects += objects
        self._numbers += numbers
        if self._objects > MOST_OBJECTS // 4 or self._numbers > _MOST_NUMBERS:
            raise Unreadable(
                f"holds more than the limit of {_MOST_NUMBERS:,} numbers or "
                f"{MOST_OBJECTS // 4:,} other objects. Save it with saveRDS"
            )

    def _next(self) -> str:
        """The next character that is not a space or in a comment."""
        space = _SPACE.match(self._text, self._position)
        assert space
        self._position = space.end()
        return self._text[self._position : self._position + 1]

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        self._next()
        if match := pattern.match(self._text, self._position):
            self._position = match.end()
        return match

    def _unexpected(self) -> Unreadable:
        if not self._next():
            return Unreadable("is truncated: it ends within an object")
        return self._fault(f"{self._text[self._position : self._position + 20]!r} is not R's data")

    def whole(self) -> RObject:
        value = self._value()
        if self._next():
            raise self._unexpected()
        return value

    def _value(self) -> RObject:
        self._spend(objects=1)
        if match := self._take(_RANGE):
            first, last = int(match[1]), int(match[2])
            self._spend(numbers=abs(last - first) + 1)
            return RObject(np.linspace(first, last, abs(last - first) + 1))
        if match := self._take(_NUMBER):
            return RObject(np.array([np.nan]) if match[1] else self._floats([match[2]]))
        if match := self._take(_STRING):
            return RObject(strings=[re.sub(r"\\([\"'\\])", r"\1", match[1] or match[2] or "")])
        if match := self._take(_CONSTANT):
            return _CONSTANTS[match[1]]
        if match := self._take(_CALL):
            return self._call(match[1])
        raise self._unexpected()

    def _floats(self, words: list[str]) -> np.ndarray:
        try:
            return np.array(words, dtype=float)
        except ValueError:
            raise self._fault("one of the numbers that end here is damaged") from None

    def _arguments(self) -> tuple[list[str], list[RObject]]:
        names = []
        values = []
        while self._next() != ")":
            name = self._take(_ARGUMENT)
            names.append(name[1].strip('`"') if name else "")
            values.append(self._value())
            if self._next() == ",":
                self._position += 1
            elif self._next() != ")":
                raise self._unexpected()
        self._position += 1
        return names, values

    def _call(self, function: str) -> RObject:
        if function not in ("structure", "list", "c", *_EMPTY):
            raise self._fault(f"calls {function[:40]}(). Only data are read, and no code is run")
        if function == "c" and (plain := self._take(_PLAIN_NUMBERS)):
            self._spend(numbers=plain[1].count(",") + 1)
            return RObject(self._floats(plain[1].split(",")))
        names, values = self._arguments()
        if function in _EMPTY or not values:
            return RObject(np.empty(0) if function in _EMPTY[:3] else None)
        if function == "structure":
            given = {_OLD_NAMES.get(n, n): v for n, v in zip(names[1:], values[1:], strict=True)}
            return replace(values[0], attributes=values[0].attributes | given)
        attributes = {"names": RObject(strings=names)} if any(names) else {}
        if function == "list":
            return RObject(items=values, attributes=attributes)
        if any(value.strings for value in values):
            strings = [word for value in values for word in value.strings or ["NA"]]
            return RObject(strings=strings, attributes=attributes)
        return RObject(np.concatenate([value.floats() for value in values]), attributes=attributes)


def parse(text: str) -> RObject:
    """The one object that a text spells out."""
    return _Parser(text).whole()
