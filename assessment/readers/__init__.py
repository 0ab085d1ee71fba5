"""Readers of assessments' folders. To add one, write its file and list it here."""

from collections.abc import Mapping
from typing import Any, Literal

from assessment.readers.base import Reader
from assessment.readers.ices import IcesFolder
from assessment.readers.stock_synthesis import StockSynthesis
from operating_models.common.spec import refuse

READERS: list[type[Reader]] = [StockSynthesis, IcesFolder]


def reader_for(table: Any, use: Literal["inputs", "estimates"]) -> Reader | None:
    """The reader that a table names, validated for one use; or None if it names none."""
    keys = table if isinstance(table, Mapping) else {}
    kind = next((kind for kind in READERS if kind.tag in keys), None)
    if kind is None:
        return None
    if use == "inputs":
        idle = dict.fromkeys(
            kind.estimate_keys, "has no effect, since a fit makes its own estimates"
        )
    else:
        idle = dict.fromkeys(kind.input_keys, "applies only to the data of a fit")
    refuse(((name,), idle[name]) for name in table if name in idle)
    return kind.model_validate(table)
