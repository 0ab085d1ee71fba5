"""The base of every table in a study or fit file."""

from collections.abc import Iterable, Mapping
from functools import reduce
from itertools import pairwise
from operator import or_
from typing import Any, ClassVar, Literal, Self, cast, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

from operating_models.common.errors import suggest

Place = tuple[str | int, ...]
Problem = tuple[Place, str]


def key(default: Any, description: str, **bounds: Any) -> Any:
    """Declare a key of a table, with `...` as the default of one that is required."""
    return Field(default, description=description, **bounds)


def problems_in(error: ValidationError, *prefix: str | int) -> list[Problem]:
    """Each place in a table that is wrong, and why, in plain words."""
    problems = []
    for item in error.errors():
        cause = item["msg"].removeprefix("Value error, ")
        if item["type"] == "missing":
            cause = "this key is required"
        elif item["type"] in ("model_type", "dict_type"):
            cause = f"should be a table, not {item['input']!r}"
        elif cause.startswith("Input should"):
            cause = f"{cause.removeprefix('Input ')}, not {item['input']!r}"
        problems.append(((*prefix, *item["loc"]), cause))
    return problems


def refuse(problems: Iterable[Problem]) -> None:
    """Raise, from inside a validator, all the problems found at places below its table."""
    details = [
        InitErrorDetails(
            type=PydanticCustomError("refused", "{cause}", {"cause": cause}), loc=place, input=None
        )
        for place, cause in problems
    ]
    if details:
        raise ValidationError.from_exception_data("table", details)


def unknown(place: Place, names: Iterable[str], choices: Iterable[str], what: str) -> list[Problem]:
    """A problem for each name that is not among the choices."""
    choices = list(choices)
    return [
        (place, f"there is no {what} '{name}'. {suggest(name, choices)}")
        for name in names
        if name not in choices
    ]


def word_or(words: tuple[str, ...], other: Any) -> PlainValidator:
    """The annotation for a key that holds one of some words, or a value of another type."""

    def parse(value: Any) -> Any:
        if isinstance(value, str):
            refuse(unknown((), [value], words, "option"))
            return value
        return TypeAdapter(other).validate_python(value, strict=True)

    return PlainValidator(parse, json_schema_input_type=cast(Any, Literal)[words] | other)


class Spec(BaseModel):
    """A table. An unknown key is an error that suggests the nearest valid one."""

    model_config = ConfigDict(
        frozen=True,
        strict=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
        validate_default=True,
        arbitrary_types_allowed=True,
    )
    #: Keys that users expect it to have, and what to do instead.
    sought: ClassVar[dict[str, str]] = {}

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        """Rewrite any shorthand in the table before its keys are checked."""
        return table

    @model_validator(mode="wrap")
    @classmethod
    def _check_keys(
        cls, table: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        if not isinstance(table, Mapping):
            return validate(table)
        table = cls.expand(dict(table), info.context)
        problems: list[Problem] = []
        if cls.model_config["extra"] == "forbid":
            for name in [name for name in table if name not in cls.model_fields]:
                advice = cls.sought.get(name) or suggest(name, cls.model_fields)
                problems.append(((name,), f"unknown key. {advice}"))
                del table[name]
        try:
            spec = validate(table)
        except ValidationError as error:
            problems += problems_in(error)
        refuse(problems)
        return spec

    def one_of(self, *names: str, required: bool = True) -> None:
        """Insist that no two of these keys are given and, if required, that one is."""
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} set the same thing: give only one")
        if required and not given:
            raise ValueError(f"give {' or '.join(names)}")


class Registry:
    """The kinds of a table, told apart by one key.

    Args:
        tag: The key whose value names the kind. Each kind declares its names as a `Literal`.
        custom: The kind for a value such as `my_rules.py:cautious`, which names a user's code.
        default: The name to assume when the key is left out.
    """

    def __init__(
        self, tag: str, *kinds: type[Spec], custom: type[Spec] | None = None, default: str = ""
    ) -> None:
        self.tag = tag
        self.custom = custom
        self.default = default
        self.kinds = (*kinds, custom) if custom else kinds
        self.by_name = {
            name: kind for kind in kinds for name in get_args(kind.model_fields[tag].annotation)
        }

    def parse(self, table: Any, context: Any = None) -> Any:
        """Validate a table as the kind that it names."""
        if isinstance(table, self.kinds):
            return table
        if not isinstance(table, Mapping):
            raise ValueError(f"should be a table with the key '{self.tag}', not {table!r}")
        name = table.get(self.tag, self.default)
        if not name or not isinstance(name, str):
            refuse([((self.tag,), f"this key is required. Choose from: {', '.join(self.by_name)}")])
        if self.custom and ".py:" in name:
            return self.custom.model_validate(table, context=context)
        refuse(unknown((self.tag,), [name], self.by_name, self.tag))
        return self.by_name[name].model_validate({**table, self.tag: name}, context=context)

    @property
    def union(self) -> Any:
        return reduce(or_, self.kinds)

    @property
    def validator(self) -> PlainValidator:
        """The annotation for a key that holds one of these tables."""
        return PlainValidator(
            lambda table, info: self.parse(table, info.context), json_schema_input_type=self.union
        )


def merge(base: Mapping[str, Any], changes: Mapping[str, Any], place: Place = ()) -> dict[str, Any]:
    """Lay changes over a table, key by key.

    A new table takes the place of the old one whole if it is a path, names a `dist` or a `file`,
    or has `replace = true`. Inside a table that is yet to be laid over another, as a stock's is,
    `replace` is kept for then.
    """
    merged = dict(base)
    for name, value in changes.items():
        if isinstance(value, Mapping):
            old = merged.get(name)
            inside = (*place, name)
            kept = isinstance(old, Mapping) and not (replaces(value) or is_path(old))
            changed = {key: item for key, item in value.items() if key != "replace"}
            if value.get("replace") and not replaces(changed) and _is_laid_later(inside):
                changed["replace"] = True
            value = merge(merged[name] if kept else {}, changed, inside)
        merged[name] = value
    return merged


def replaces(table: Mapping[str, Any]) -> bool:
    """Whether a table takes the place of another whole."""
    is_one_value = is_path(table) or not {"dist", "by_replicate", "file"}.isdisjoint(table)
    return is_one_value or bool(table.get("replace"))


def _is_laid_later(place: Place) -> bool:
    """Whether a place is inside a scenario, a factor's level, a stock or a hypothesis."""
    if place[0] == "scenarios":
        return len(place) > 2
    if place[0] == "factors":
        return len(place) > 3
    if place[:2] == ("operating_model", "stocks"):
        return len(place) > 3
    return ("assessment", "hypotheses") in pairwise(place[:-2])


def is_path(table: Mapping[str, Any]) -> bool:
    """Whether a table gives values by year."""
    return bool(table) and all(
        str(year).lstrip("-").isdigit() and not isinstance(value, Mapping)
        for year, value in table.items()
    )
