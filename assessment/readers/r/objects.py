"""R's objects as plain data, and asking them for parts of a known shape."""

import base64
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from operating_models.common.arrays import Floats, Ints
from operating_models.common.errors import InputError

#: The most numbers, and the most other things, that one file may hold.
MOST_NUMBERS = 50_000_000
MOST_OBJECTS = 2_000_000
#: How R writes a missing integer or logical value.
NA_INTEGER = -(2**31)


class Unreadable(Exception):
    """What is wrong with the content of a file, as the end of a sentence about it."""


@dataclass(frozen=True, slots=True)
class RObject:
    """A vector of numbers, of strings or of other objects.

    A function, an environment and the like hold none of these. An S4 object has only attributes,
    which are its slots.
    """

    numbers: NDArray[Any] | None = None
    strings: Sequence[str] = ()
    items: Sequence["RObject"] = ()
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def words(self, attribute: str) -> Sequence[str]:
        """The strings of an attribute, such as `names` or `class`, or none."""
        return self.attributes[attribute].strings if attribute in self.attributes else ()

    def floats(self) -> Floats:
        """With NaN for NA."""
        numbers = np.empty(0) if self.numbers is None else self.numbers
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            is_missing = numbers == NA_INTEGER if numbers.dtype.kind == "i" else np.isnan(numbers)
            return np.where(is_missing, np.nan, numbers.astype(float))

    def only(self, wanted: Collection[str]) -> "RObject":
        """A list with only some of its elements. Those further down are named as `a$b`."""
        kept = {}
        for name, item in zip(self.words("names"), self.items, strict=False):
            below = [each.partition("$")[2] for each in wanted if each.startswith(f"{name}$")]
            if name in wanted or below:
                kept[name] = item if name in wanted else item.only(below)
        attributes = {**self.attributes, "names": RObject(strings=list(kept))}
        attributes.pop("call", None)
        return replace(self, items=list(kept.values()), attributes=attributes)

    def packed(self) -> list[Any]:
        """As JSON can hold it, with every digit."""
        numbers = None
        if self.numbers is not None:
            numbers = base64.b64encode(self.floats().astype("<f8").tobytes()).decode()
        attributes = {name: value.packed() for name, value in self.attributes.items()}
        return [numbers, list(self.strings), [item.packed() for item in self.items], attributes]

    @classmethod
    def unpacked(cls, packed: list[Any]) -> "RObject":
        numbers, strings, items, attributes = packed
        return cls(
            None if numbers is None else np.frombuffer(base64.b64decode(numbers), "<f8"),
            strings,
            [cls.unpacked(item) for item in items],
            {name: cls.unpacked(value) for name, value in attributes.items()},
        )


NOTHING = RObject()


@dataclass(frozen=True)
class Part:
    """An object in its place. Whatever is asked of it and is not there is an `InputError`.

    Attributes:
        file: Names the file in messages.
        name: The expression that R would reach it by, such as `fit$data`.
    """

    value: RObject
    file: str
    name: str = ""

    @property
    def label(self) -> str:
        return f"{self.file}#{self.name}" if self.name else self.file

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.label}: {cause}")

    def is_a(self, *classes: str) -> bool:
        return any(name in classes for name in self.value.words("class"))

    @property
    def names(self) -> Sequence[str]:
        return self.value.words("names")

    def _below(self, value: RObject, step: str) -> "Part":
        return Part(value, self.file, f"{self.name}{step}".removeprefix("$"))

    def elements(self) -> Iterator["Part"]:
        """Those of a list, by name where that tells them apart."""
        names = self.names
        is_named = len(set(names)) == len(self.value.items) == len(names) and all(names)
        for i, item in enumerate(self.value.items):
            yield self._below(item, f"${names[i]}" if is_named else f"[[{i + 1}]]")

    def slots(self) -> Iterator["Part"]:
        """Those of an S4 object, whose class names its package."""
        attributes = self.value.attributes
        if attributes.get("class", NOTHING).words("package"):
            yield from (self._below(value, f"@{name}") for name, value in attributes.items())

    def get(self, name: str) -> "Part | None":
        """An element of a list, or else a slot or attribute."""
        if name in self.names[: len(self.value.items)]:
            return self._below(self.value.items[self.names.index(name)], f"${name}")
        if name in self.value.attributes:
            return self._below(self.value.attributes[name], f"@{name}")
        return None

    def __getitem__(self, name: str) -> "Part":
        return self.get(name) or self.refuse(f"has no '{name}'")

    def has(self, *names: str) -> bool:
        return all(map(self.get, names))

    def array(self, *shape: int | None) -> Floats:
        """Its numbers, in R's own dimensions. Any shape that is given must be theirs."""
        if self.value.numbers is None:
            self.refuse("should hold numbers")
        values = self.value.floats()
        if dimensions := self.get("dim"):
            sizes = dimensions.value.floats().tolist()
            are_sizes = len(sizes) < 10 and all(
                0 <= n <= MOST_NUMBERS and n % 1 == 0 for n in sizes
            )
            if (
                not are_sizes
                or np.prod(sizes) != values.size
                or np.prod([n or 1 for n in sizes]) > MOST_NUMBERS
            ):
                self.refuse("has dimensions that do not fit its length")
            values = values.reshape([int(size) for size in sizes], order="F")
        if len(shape) == 1:
            values = values.ravel(order="F")
        pairs = zip(shape, values.shape, strict=False)
        if shape and (len(shape) != values.ndim or any(n not in (None, m) for n, m in pairs)):
            wanted = " by ".join("any" if size is None else str(size) for size in shape)
            self.refuse(f"is {' by '.join(map(str, values.shape))}, and should be {wanted}")
        return values

    def integers(self, *shape: int | None, least: float = -1e6, most: float = 1e6) -> Ints:
        values = self.array(*shape)
        if not ((values >= least) & (values <= most) & (np.floor(values) == values)).all():
            self.refuse(f"should hold whole numbers from {least:g} to {most:g}")
        return values.astype(np.int64)

    def number(self) -> float:
        return float(self.array(1)[0])

    def integer(self, least: float = -1e6, most: float = 1e6) -> int:
        return int(self.integers(1, least=least, most=most)[0])

    def text(self, name: str) -> str:
        """The first string of one of its parts, or none."""
        part = self.get(name)
        return next(iter(part.value.strings), "") if part else ""

    def figure(self, name: str, default: float = np.nan) -> float:
        """The first number of one of its parts, or one of its own numbers by name."""
        if part := self.get(name):
            return float(next(iter(part.value.floats()), default))
        return dict(zip(self.names, self.value.floats().tolist(), strict=False)).get(name, default)

    def run(self, axis: int) -> Ints:
        """The names along one of its dimensions, which must be a run of years or ages."""
        names = self["dimnames"].value.items[axis : axis + 1]
        try:
            run = [int(name.rstrip("+")) for each in names for name in each.strings]
        except ValueError:
            run = []
        size = self["dim"].integers(None, most=MOST_NUMBERS)[axis : axis + 1].sum()
        if (
            not run
            or abs(run[0]) > 1e6
            or run != list(range(run[0], run[0] + len(run)))
            or len(run) != size
        ):
            self.refuse(f"its dimension {axis + 1} should be named by a run of years or ages")
        return np.array(run)
