"""Reading all the replicates of one procedure from a store."""

from collections.abc import Sequence

import numpy as np

from mse.results.store import Cell, Store
from operating_models.common.arrays import Floats
from operating_models.common.errors import InputError


def every_replicate(
    store: Store, scenario: str, procedure: str, names: Sequence[str]
) -> dict[str, Floats]:
    """Some arrays, whose first axis is the replicate. It refuses a run that is unfinished."""
    parts = [store.read(Cell(scenario, procedure, b), [*names, "done"]) for b in store.batches]
    if not all(part["done"].all() for part in parts):
        raise InputError(
            f"{store.location.label}: procedure '{procedure}' is unfinished in scenario "
            f"'{scenario}'. Run the study again to finish it"
        )
    return {name: np.concatenate([part[name] for part in parts]) for name in names}
