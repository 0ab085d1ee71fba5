"""R's serialisation, versions 2 and 3, which `save` and `saveRDS` write.

Section 1.8 of the manual "R Internals" describes the format. Each item starts with a word that
gives its type, and says whether it has attributes or a tag. Functions, byte code, environments and
pointers are read only to find where they end.
"""

import re
import struct
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from assessment.readers.r.objects import (
    MOST_NUMBERS,
    MOST_OBJECTS,
    NA_INTEGER,
    NOTHING,
    RObject,
    Unreadable,
)

#: A workspace starts with a line of its own, before that of the encoding.
_START = re.compile(rb"(RD[XAB][23]\r?\n)?([XAB])\r?\n")

_SYMBOL, _PAIRS, _ENVIRONMENT, _CALL, _STRING = 1, 2, 4, 6, 9
_DOUBLES, _COMPLEX, _STRINGS, _BYTE_CODE = 14, 15, 16, 21
_POINTER, _WEAK_REFERENCE, _RAW, _S4 = 22, 23, 24, 25
_COMPACT, _NULL, _REFERENCE = 238, 254, 255
_INTEGERS = (10, 13)
_LISTS = (19, 20)
_BUILT_IN = (7, 8)
#: Laid out as a head and a tail: pairs, closures, promises, calls and dots.
_LINKED = (_PAIRS, 3, 5, _CALL, 17)
#: Known by their type alone, such as the global environment.
_CONSTANTS = (0, 241, 242, 250, 251, 252, 253, _NULL)
#: Known by a name: persistent objects, packages and namespaces.
_NAMED = (247, 248, 249)
#: Calls inside byte code: with attributes, shared with an earlier one, and shared with a later one.
_CODE_WITH_ATTRIBUTES = (239, 240)
_CODE_REPEATED, _CODE_SHARED = 243, 244
_CODE_CALLS = (_PAIRS, _CALL, *_CODE_WITH_ATTRIBUTES, _CODE_REPEATED, _CODE_SHARED)
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN_1 = 1 << 9, 1 << 10, 1 << 14
_TRUNCATED = "is truncated: it ends within an object"


class _Binary:
    """Numbers of four and eight bytes."""

    def __init__(self, content: bytearray, position: int, byte_order: str) -> None:
        self._content = content
        self._position = position
        self._byte_order = byte_order

    def _take(self, size: int) -> int:
        start = self._position
        self._position += size
        if self._position > len(self._content):
            raise Unreadable(_TRUNCATED)
        return start

    def integer(self) -> int:
        return struct.unpack_from(f"{self._byte_order}i", self._content, self._take(4))[0]

    def numbers(self, count: int, kind: str) -> NDArray[Any]:
        dtype = np.dtype(self._byte_order + kind)
        return np.frombuffer(self._content, dtype, count, self._take(count * dtype.itemsize))

    def string(self, size: int) -> bytes:
        return bytes(self._content[self._take(size) : self._position])


class _Ascii:
    """A word for each number and string, as `ascii = TRUE` writes."""

    def __init__(self, content: bytearray, position: int) -> None:
        self._words = re.compile(rb"\S+").finditer(content, position)
        self._left = 5 * MOST_OBJECTS

    def _word(self) -> bytes:
        self._left -= 1
        if self._left < 0:
            raise Unreadable("is too large to read as text. Save it without ascii = TRUE")
        if (match := next(self._words, None)) is None:
            raise Unreadable(_TRUNCATED)
        return bytes(match[0])

    def integer(self) -> int:
        return NA_INTEGER if (word := self._word()) == b"NA" else int(word)

    def numbers(self, count: int, kind: str) -> NDArray[Any]:
        words = (self._word().decode() for _ in range(count))
        if kind == "u1":
            return np.fromiter((int(word, 16) for word in words), float)
        return np.fromiter(map(_spelt, words), float)

    def string(self, size: int) -> bytes:
        escaped = self._word().replace(rb"\?", b"?") if size else b""
        return re.sub(rb"\\([0-3][0-7]{2}|.)", _unescaped, escaped)


def _spelt(word: str) -> float:
    if word == "NA":
        return np.nan
    return float.fromhex(word) if "x" in word else float(word)


def _unescaped(escape: re.Match[bytes]) -> bytes:
    code = escape[1]
    return bytes([int(code, 8)]) if len(code) == 3 else {b"n": b"\n", b"t": b"\t"}.get(code, code)


class _Items:
    """Reads one item after another, and keeps count of what they add up to."""

    def __init__(self, stream: _Binary | _Ascii) -> None:
        self._stream = stream
        self._references: list[RObject] = []
        self._objects = 0
        self._numbers = 0

    def _spend(self, objects: int = 0, numbers: int = 0) -> None:
        self._objects += objects
        self._numbers += numbers
        if self._objects > MOST_OBJECTS or self._numbers > MOST_NUMBERS:
            raise Unreadable(
                f"is damaged, or holds more than the limit of {MOST_NUMBERS:,} numbers or "
                f"{MOST_OBJECTS:,} other objects. Save the assessment by itself"
            )

    def _word(self) -> int:
        self._spend(objects=1)
        return self._stream.integer()

    def _length(self) -> int:
        if (length := self._stream.integer()) < 0:
            raise Unreadable("is damaged, or holds a vector of over two billion values")
        return length

    def _vector(self, kind: str, per_value: int = 1) -> NDArray[Any]:
        count = per_value * self._length()
        self._spend(numbers=count // 8 if kind == "u1" else count)
        return self._stream.numbers(count, kind)

    def _many(self) -> list[RObject]:
        count = self._length()
        if count > MOST_OBJECTS:
            self._spend(objects=count)
        return [self.item() for _ in range(count)]

    def item(self, word: int | None = None) -> RObject:
        word = self._word() if word is None else word
        kind = word & 0xFF
        if kind in _CONSTANTS:
            return NOTHING
        if kind == _REFERENCE:
            place = word >> 8 or self._stream.integer()
            if not 0 < place <= len(self._references):
                raise Unreadable("is damaged: it refers to an object that it does not hold")
            return self._references[place - 1]
        if kind == _SYMBOL:
            self._references.append(name := RObject(strings=self.item().strings))
            return name
        if kind in _LINKED:
            pairs = self._pairs(word)
            return pairs if kind == _PAIRS else NOTHING
        if kind == _COMPACT:
            return self._compact()
        if kind in (*_NAMED, _ENVIRONMENT):
            self._skip_environment(kind)
            return NOTHING
        value = self._content(kind, word)
        return replace(value, attributes=self._attributes()) if word & _HAS_ATTRIBUTES else value

    def _content(self, kind: int, word: int) -> RObject:
        if kind == _STRING:
            size = self._stream.integer()
            if size < 0:
                return RObject(strings=["NA"])
            encoding = "latin-1" if word & _IS_LATIN_1 else "utf-8"
            return RObject(strings=[self._stream.string(size).decode(encoding, errors="replace")])
        if kind in _INTEGERS:
            return RObject(self._vector("i4"))
        if kind == _DOUBLES:
            return RObject(self._vector("f8"))
        if kind == _STRINGS:
            return RObject(
                strings=[each.strings[0] if each.strings else "" for each in self._many()]
            )
        if kind in _LISTS:
            return RObject(items=self._many())
        self._skip(kind)
        return NOTHING

    def _skip(self, kind: int) -> None:
        if kind == _COMPLEX:
            self._vector("f8", 2)
        elif kind == _RAW:
            self._vector("u1")
        elif kind in _BUILT_IN:
            self._stream.string(self._length())
        elif kind == _BYTE_CODE:
            self._word()  # how many of its calls are shared
            self._skip_byte_code()
        elif kind == _WEAK_REFERENCE:
            self._references.append(NOTHING)
        elif kind == _POINTER:
            self._references.append(NOTHING)
            self.item()  # what it protects
            self.item()  # its tag
        elif kind != _S4:
            raise Unreadable(f"is damaged: it holds an object of no known type ({kind})")

    def _attributes(self) -> dict[str, RObject]:
        pairs = self.item()
        return dict(zip(pairs.words("names"), pairs.items, strict=False))

    def _pairs(self, word: int) -> RObject:
        """As a list with names. The tail is followed in a loop, as it may be very long."""
        names = []
        items = []
        while word & 0xFF in _LINKED:
            if word & _HAS_ATTRIBUTES:
                self.item()
            names.append(next(iter(self.item().strings), "") if word & _HAS_TAG else "")
            items.append(self.item())
            word = self._word()
        items.append(self.item(word))
        if word & 0xFF == _NULL:
            items.pop()
        return RObject(items=items, attributes={"names": RObject(strings=names)})

    def _skip_environment(self, kind: int) -> None:
        self._word()  # whether it is locked, or else 0
        if kind == _ENVIRONMENT:
            self._references.append(NOTHING)
            for _ in ("enclosure", "frame", "hash table", "attributes"):
                self.item()
        else:
            self._many()
            self._references.append(NOTHING)

    def _skip_byte_code(self) -> None:
        self.item()  # the instructions
        for _ in range(self._length()):
            kind = self._word()
            if kind == _BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        while kind in _CODE_CALLS:
            if kind == _CODE_REPEATED:
                self._word()
                return
            if kind == _CODE_SHARED:
                self._word()
                kind = self._word()
            if kind in _CODE_WITH_ATTRIBUTES:
                self.item()
            self.item()  # the tag
            self._skip_constant(self._word())
            kind = self._word()
        self.item()

    def _compact(self) -> RObject:
        """Version 3 writes some vectors as a rule for making them."""
        name = "".join(word for each in self.item().items[:1] for word in each.strings)
        state = self.item()
        value = state.items[0] if state.items else NOTHING
        if name in ("compact_intseq", "compact_realseq"):
            count, first, step = state.floats().tolist()
            self._spend(numbers=max(int(count), 0))
            with np.errstate(all="ignore"):
                value = RObject(first + step * np.arange(int(count)))
        elif name == "deferred_string":
            numbers = value.floats()
            self._spend(objects=numbers.size)
            value = RObject(strings=[f"{number:.15g}" for number in numbers.tolist()])
        elif not name.startswith("wrap_"):
            value = NOTHING
        return replace(value, attributes=self._attributes())


def is_serialised(content: bytearray) -> bool:
    return bool(_START.match(content))


def unserialise(content: bytearray) -> RObject:
    """The object of an .rds file, or the objects of a workspace as a list with names."""
    start = _START.match(content)
    assert start
    stream: _Binary | _Ascii = _Ascii(content, start.end())
    if start[2] != b"A":
        stream = _Binary(content, start.end(), ">" if start[2] == b"X" else "<")
    try:
        version, _, _ = (stream.integer() for _ in ("format", "writer", "oldest reader"))
        if version not in (2, 3):
            raise Unreadable(f"is in version {version} of R's format. Only 2 and 3 can be read")
        if version == 3:
            stream.string(max(stream.integer(), 0))  # the writer's encoding
        return _Items(stream).item()
    except (ValueError, OverflowError):
        raise Unreadable("is damaged: something else stands where a number should") from None
