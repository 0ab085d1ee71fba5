"""The keys that supply what an ICES assessment's files lack."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator

from operating_models.common.spec import Spec, key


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


class IcesKeys(Spec):
    """Files that these keys name are relative to the study, and take the place of the folder's."""

    fbar: Ages | None = key(None, "With `ices`: the first and last ages of the mean F.")
    index_file: str | None = key(None, "With `ices`: which of its Lowestoft index files to follow.")
    numbers: str | None = key(None, "With `ices`: a table of the estimated numbers at age.")
    F: str | None = key(None, "With `ices`: a table of the estimated F at age.")
    M: Given = key(None, "With `ices`: natural mortality, as a number, a list by age or a table.")
    maturity: Given = key(None, "With `ices`: the share that is mature, in the same forms.")
    stock_weight: Given = key(None, "With `ices`: the weight of a fish in the stock.")
    catch_weight: Given = key(None, "With `ices`: the weight of a fish in the catch.")
    f_before_spawning: Given = key(None, "With `ices`: the share of F that precedes spawning.")
    m_before_spawning: Given = key(None, "With `ices`: the share of M that precedes spawning.")
