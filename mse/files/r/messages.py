"""What passes between Python and R. Numbers travel as their eight bytes, so they lose nothing.

R is sent its own format (R Internals, "Serialization Formats": version 2, XDR), which it reads with
one call of `unserialize`. What it sends back is simpler, and is written by `send` in serve.R.
"""

import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from operating_models.common.arrays import Floats

_SYMBOL = 1
_PAIR = 2
_CHARACTERS = 9
_NULL = 254
_LOGICAL = 10
_INTEGER = 13
_DOUBLE = 14
_STRINGS = 16
_LIST = 19
_HAS_CLASS = 1 << 8
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_IS_UTF8 = 1 << 15
_FORMAT = 2
_R_2_3_0 = 0x020300


class Strict(dict[str, Any]):
    """A named list in which a misspelt name is an error, where R would give NULL."""


class Reply(NamedTuple):
    kind: str
    text: str
    vectors: list[Floats]


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)


def _characters(text: str) -> bytes:
    content = text.encode()
    return _integers(_CHARACTERS | _IS_UTF8, len(content)) + content


def _vector(kind: int, length: int, content: bytes, **attributes: bytes) -> bytes:
    if not attributes:
        return _integers(kind, length) + content
    flags = kind | _HAS_ATTRIBUTES | (_HAS_CLASS if "class" in attributes else 0)
    pairs = (
        _integers(_PAIR | _HAS_TAG, _SYMBOL) + _characters(name) + value
        for name, value in attributes.items()
    )
    return b"".join([_integers(flags, length), content, *pairs, _integers(_NULL)])


def _strings(texts: Sequence[str]) -> bytes:
    return _vector(_STRINGS, len(texts), b"".join(map(_characters, texts)))


def _doubles(array: Any) -> bytes:
    array = np.asarray(array, dtype=">f8")
    shape = {}
    if array.ndim > 1:
        shape["dim"] = _vector(_INTEGER, array.ndim, _integers(*array.shape))
    return _vector(_DOUBLE, array.size, array.tobytes(order="F"), **shape)


def _sequence(values: Sequence[Any]) -> bytes:
    """A vector if all are of one kind, and otherwise a list."""
    if all(isinstance(v, int | float | np.number) and not isinstance(v, bool) for v in values):
        return _doubles(values)
    if all(isinstance(value, bool) for value in values):
        return _vector(_LOGICAL, len(values), _integers(*values))
    if all(isinstance(value, str) for value in values):
        return _strings(values)
    return _vector(_LIST, len(values), b"".join(map(_object, values)))


def _object(value: Any) -> bytes:
    if value is None:
        return _integers(_NULL)
    if isinstance(value, np.ndarray | np.number):
        return _doubles(value)
    if isinstance(value, Mapping):
        attributes = {"names": _strings(list(value))}
        if isinstance(value, Strict):
            attributes["class"] = _strings(["mse_strict"])
        return _vector(_LIST, len(value), b"".join(map(_object, value.values())), **attributes)
    if isinstance(value, list | tuple):
        return _sequence(value)
    return _sequence([value if isinstance(value, int | float) else str(value)])


def for_r(value: Any) -> bytes:
    """Tables become named lists, and every number a double."""
    return b"X\n" + _integers(_FORMAT, _R_2_3_0, _R_2_3_0) + _object(value)


def from_r(read: Callable[[int], bytes]) -> Reply:
    """The next message, given a function that reads so many bytes."""
    text_size, count = struct.unpack(">2i", read(8))
    kind, _, text = read(text_size).decode(errors="replace").partition(" ")
    lengths = struct.unpack(f">{count}i", read(4 * count))
    return Reply(kind, text, [np.frombuffer(read(8 * n), ">f8").astype(float) for n in lengths])
