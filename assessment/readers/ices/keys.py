"""The keys that supply what an ICES assessment's files lack."""

from typing import Annotated, Any, ClassVar

from pydantic import Field, PlainValidator

from assessment.readers.base import Reader
from operating_models.common.spec import key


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
    estimate_keys: ClassVar[set[str]] = {"numbers", "F", "best_fit", "last_year"}

    ices: str = key(..., "As `assessment`, but a folder of tables is read whatever else it holds.")
    fbar: Ages | None = key(None, "The first and last ages of the mean F, in place of its own.")
    plus_group: int | None = key(
        None, "In `data`: its age. By default, that of the estimates, or else of the catches.", ge=2
    )
    last_year: int | None = key(None, "Ends the history here, if later estimates are a forecast.")
    index_file: str | None = key(None, "Which of its Lowestoft index files to follow.")
    numbers: str | None = key(None, "A table of the estimated numbers at age.")
    F: str | None = key(None, "A table of the estimated F at age.")
    M: Given = key(None, "Natural mortality, as a number, a list by age or a table.")
    maturity: Given = key(None, "The share that is mature, in the same forms.")
    stock_weight: Given = key(None, "The weight of a fish in the stock.")
    catch_weight: Given = key(None, "The weight of a fish in the catch.")
    f_before_spawning: Given = key(None, "The share of F that precedes spawning.")
    m_before_spawning: Given = key(None, "The share of M that precedes spawning.")
    surveys: list[str] = key(
        [], "Files of surveys in place of its own: Lowestoft tuning files, or FLIndices saved by R."
    )
    survey_timing: dict[str, Annotated[float, Field(ge=0, le=1)]] = key(
        {}, "The share of the year gone when each is taken. It also brings in a table of that name."
    )
    best_fit: bool = key(False, "Leave its iterations, or the error in SAM's last state, unused.")

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        if isinstance(table.get("surveys"), str):
            table["surveys"] = [table["surveys"]]
        return super().expand(table, context)
