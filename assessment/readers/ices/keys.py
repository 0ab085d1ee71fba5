"""The keys that supply what an ICES assessment's files lack."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, PlainValidator, model_validator

from assessment.readers.base import Reader
from operating_models.common.spec import key, refuse


def _parse(value: Any) -> Any:
    numbers = value if isinstance(value, list) else [value]
    if value is None or isinstance(value, str):
        return value
    if numbers and all(type(each) in (int, float) and 0 <= each < float("inf") for each in numbers):
        return value
    raise ValueError(
        f"should be a number that is not negative, a list of them by age, or a file, not {value!r}"
    )


_Value = float | list[float] | str | None
Given = Annotated[_Value, PlainValidator(_parse, json_schema_input_type=_Value)]
Ages = Annotated[list[int], Field(min_length=2, max_length=2)]


class IcesKeys(Reader):
    """The keys alone, which the parts of the reader share."""

    tag: ClassVar[str] = "ices"
    input_keys: ClassVar[set[str]] = {"indices", "plus_group"}
    estimate_keys: ClassVar[set[str]] = {"numbers", "F"}

    ices: str = key(..., "The folder of an ICES assessment: TAF, Lowestoft, SAM or FLR.")
    fbar: Ages | None = key(None, "The first and last ages of the mean F. It is required.")
    plus_group: int | None = key(
        None, "In `data`: its age. By default, that of the estimates, or else of the catches.", ge=2
    )
    index_file: str | None = key(None, "Which of its Lowestoft index files to follow.")
    numbers: str | None = key(None, "A table of the estimated numbers at age.")
    F: str | None = key(None, "A table of the estimated F at age.")
    M: Given = key(None, "Natural mortality, as a number, a list by age or a table.")
    maturity: Given = key(None, "The share that is mature, in the same forms.")
    stock_weight: Given = key(None, "The weight of a fish in the stock.")
    catch_weight: Given = key(None, "The weight of a fish in the catch.")
    f_before_spawning: Given = key(None, "The share of F that precedes spawning.")
    m_before_spawning: Given = key(None, "The share of M that precedes spawning.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fbar is None:
            refuse([(("fbar",), "this key is required: the ages of the mean F, as [2, 4]")])
        return self
