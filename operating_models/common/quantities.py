"""Numbers that may be constant, drawn once for each replicate, or follow a path over the years."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias, TypeVar, get_origin

import numpy as np
from pydantic import GetCoreSchemaHandler, PlainValidator
from pydantic_core import CoreSchema

from operating_models.common.arrays import Floats
from operating_models.common.distributions import DISTRIBUTIONS, Distribution
from operating_models.common.errors import InputError
from operating_models.common.spec import Spec, key
from operating_models.common.streams import RandomStreams

Number = TypeVar("Number", float, Floats)


@dataclass(frozen=True)
class YearPath:
    """Values in given years: linear between them and flat outside them."""

    years: tuple[int, ...]
    values: tuple[float, ...]


@dataclass(frozen=True)
class ByReplicate:
    """One value for each replicate in turn, starting again when they run out."""

    values: tuple[float, ...]


class Change(Spec):
    """A real index's own value, in every draw, times one number and then plus another."""

    times: float = key(1.0, "Multiplies it.")
    plus: float = key(0.0, "Is added to it.")

    @classmethod
    def is_meant_by(cls, value: Any) -> bool:
        return isinstance(value, Mapping) and bool(value) and set(value) <= set(cls.model_fields)

    def of(self, value: Number) -> Number:
        return value * self.times + self.plus

    def after(self, first: "Change") -> "Change":
        return Change(times=first.times * self.times, plus=self.of(first.plus))


Quantity: TypeAlias = float | Distribution | YearPath | ByReplicate
Prior: TypeAlias = float | Distribution


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not np.isfinite(value):
        raise ValueError(f"should be a number, not {value!r}")
    return float(value)


@dataclass(frozen=True)
class Within:
    """Annotates a key as a quantity, and gives the range that all its values must lie in."""

    lower: float = -np.inf
    upper: float = np.inf
    above: bool = False
    paths: bool = True

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        shapes = float | DISTRIBUTIONS.union
        if self.paths:
            shapes |= dict[str, float] | dict[str, list[float]]
        validator = PlainValidator(self.parse, json_schema_input_type=shapes)
        return validator.__get_pydantic_core_schema__(Any, handler)

    def __str__(self) -> str:
        least = f"above {self.lower:g}" if self.above else f"at least {self.lower:g}"
        return least if self.upper == np.inf else f"{least} and at most {self.upper:g}"

    def holds(self, values: Any) -> bool:
        least = np.min(values)
        high_enough = least > self.lower if self.above else least >= self.lower
        return bool(high_enough and np.max(values) <= self.upper)

    def parse(self, value: Any) -> Quantity:
        quantity = self._shape(value)
        if isinstance(quantity, Distribution):
            if quantity.support[0] < self.lower or quantity.support[1] > self.upper:
                raise ValueError(f"must be {self}: give the distribution lower or upper bounds")
        elif not self.holds(quantity if isinstance(quantity, float) else quantity.values):
            values = [quantity] if isinstance(quantity, float) else quantity.values
            first = next(each for each in values if not self.holds(each))
            raise ValueError(f"must be {self}, not {first:g}")
        return quantity

    def _shape(self, value: Any) -> Quantity:
        if isinstance(value, Distribution | YearPath | ByReplicate):
            return value
        if not isinstance(value, Mapping):
            return _number(value)
        if Change.is_meant_by(value):
            raise ValueError("`times` and `plus` change only what a real index's fit has estimated")
        if self.paths and set(value) == {"by_replicate"}:
            if not isinstance(values := value["by_replicate"], list) or not values:
                raise ValueError("by_replicate should be a list of numbers")
            return ByReplicate(tuple(map(_number, values)))
        if value and all(re.fullmatch(r"-?\d{1,6}", str(year)) for year in value):
            if not self.paths:
                raise ValueError("should be a number or a distribution, not a path over years")
            points = sorted((int(year), _number(number)) for year, number in value.items())
            return YearPath(*zip(*points, strict=True))
        return DISTRIBUTIONS.parse(value)


Real = Annotated[Quantity, Within()]
Positive = Annotated[Quantity, Within(0, above=True)]
NonNegative = Annotated[Quantity, Within(0)]
Fraction = Annotated[Quantity, Within(0, 1)]
Correlation = Annotated[Quantity, Within(-1, 1)]
AnyPrior = Annotated[Prior, Within(paths=False)]
PositivePrior = Annotated[Prior, Within(0, above=True, paths=False)]
NonNegativePrior = Annotated[Prior, Within(0, paths=False)]


def realise(quantity: Quantity, streams: RandomStreams, purpose: str) -> Floats:
    """The quantity's value in each year (rows) of each replicate (columns)."""
    values: Floats | float
    match quantity:
        case Distribution():
            values = quantity.from_normal(streams.normal(purpose))
        case YearPath():
            values = np.interp(streams.timeline.years, quantity.years, quantity.values)[:, None]
        case ByReplicate():
            values = np.take(quantity.values, streams.replicates, mode="wrap")
        case _:
            values = quantity
    return np.broadcast_to(values, streams.shape)


def _range_of(annotation: Any) -> Within | None:
    if isinstance(annotation, Within):
        return annotation
    if get_origin(annotation) is dict:
        return None
    parts = (*getattr(annotation, "__metadata__", ()), *getattr(annotation, "__args__", ()))
    return next(filter(None, map(_range_of, parts)), None)


class Varying(Spec):
    """A table some of whose keys are quantities."""

    @classmethod
    def ranges(cls) -> dict[str, Within]:
        """The keys that take quantities, and the range of each."""
        return {
            name: within
            for name, field in cls.model_fields.items()
            if (within := _range_of(field.rebuild_annotation()))
        }

    def quantities(self) -> dict[str, Quantity]:
        """The quantities that have a value, given or by default."""
        values = {name: getattr(self, name) for name in self.ranges()}
        return {name: value for name, value in values.items() if value is not None}

    def realise(self, streams: RandomStreams, purpose: str) -> dict[str, Floats]:
        """Every quantity's value in each year of each replicate."""
        return {
            name: realise(quantity, streams, f"{purpose}/{name}")
            for name, quantity in self.quantities().items()
        }

    def check_ranges(self, values: Mapping[str, Floats], owner: str) -> None:
        """Refuse values that something other than this table has pushed out of range."""
        for name, within in self.ranges().items():
            if name in values and not within.holds(values[name]):
                raise InputError(
                    f"{name} of {owner} must stay {within}, but ranges from "
                    f"{values[name].min():g} to {values[name].max():g}"
                )
