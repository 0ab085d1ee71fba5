"""Finding scenarios, and procedures of a sweep, that differ in their keys but not in any result."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from hashlib import sha256
from itertools import product

import numpy as np

from mse.results.store import Cell, Store
from mse.study.checks.idle import alike, settings_of, truth_of
from operating_models.common.errors import listed


def _digest(store: Store, cell: Cell, names: Sequence[str]) -> bytes:
    """In single precision, so that a difference of rounding alone is not taken for an effect."""
    digest = sha256()
    for array in store.read(cell, names).values():
        digest.update(np.nan_to_num(array.astype(np.float32), nan=-1.0).tobytes())
    return digest.digest()


def _split(groups: list[list[str]], label: Callable[[str], bytes]) -> list[list[str]]:
    return [part for names in groups for part in alike({name: label(name) for name in names})]


def twins(store: Store) -> Iterator[str]:
    """Sentences about a complete store. Reading stops as soon as two are seen to differ."""
    study = store.study

    def of_scenario(batch: int, procedure: str, name: str) -> bytes:
        arrays = ("biomass", "final_biomass", "catch", "quota", "abundance_index")
        return _digest(store, Cell(name, procedure, batch), arrays)

    def of_procedure(batch: int, scenario: str, name: str) -> bytes:
        return _digest(store, Cell(scenario, name, batch), ("catch", "quota"))

    groups = alike(dict.fromkeys(study.scenarios))
    for batch, procedure in product(store.batches, study.procedures):
        groups = _split(groups, partial(of_scenario, batch, procedure))
    for names in groups:
        if len({truth_of(study.scenarios[name]) for name in names}) > 1:
            yield (
                "These scenarios gave the same results under every procedure, so the keys in "
                f"which they differ had no effect: {listed(names)}."
            )

    groups = alike({name: name.partition(", ")[0] for name in study.procedures})
    for batch, scenario in product(store.batches, study.scenarios):
        groups = _split(groups, partial(of_procedure, batch, scenario))
    for names in groups:
        if len({settings_of(study.procedures[name]) for name in names}) > 1:
            yield (
                "These procedures set the same quotas in every scenario, so the keys in which "
                f"they differ had no effect: {listed(names)}."
            )
