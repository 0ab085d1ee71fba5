"""Conditioning on a table of parameter draws, such as another program's posterior."""

from typing import Any

from assessment.data.dataset import read_draws
from assessment.data.files import Files
from assessment.data.tables import TableOptions
from operating_models.common.streams import stream
from operating_models.populations import POPULATIONS
from operating_models.populations.base import Population


def deal_draws(name: str, model: str, files: Files, seed: int) -> tuple[dict[str, Any], list[str]]:
    """Deal the rows of a table to the replicates, in a random order.

    Returns:
        The keys of a stock that give each replicate its row, and notes on how the table was read.
    """
    kind = POPULATIONS.by_name.get(model, Population)
    assert issubclass(kind, Population)
    draws, notices = read_draws(TableOptions(file=name), files, kind.ranges())
    order = stream(seed, 0, "draws").permutation(len(next(iter(draws.values()))))
    keys = {key: {"by_replicate": values[order].tolist()} for key, values in draws.items()}
    return keys, notices
