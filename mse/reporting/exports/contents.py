"""What an export holds, whatever its format."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mse.comparison.collecting import measured
from mse.comparison.performance import compare
from mse.results.store import Store
from mse.results.variables import VARIABLES, Variable
from operating_models.common.arrays import Floats

#: What is said of each replicate's value of a statistic.
STATISTIC = {
    "value": "The replicate's own value. It has none of a statistic of the worst year.",
    "weight": "Its denominator, where the statistic is a ratio of sums; and otherwise 1.",
}


class Values(NamedTuple):
    """Each replicate's value of a statistic. Both arrays are NaN where it is not stored."""

    scenario: str
    procedure: str
    stock: str
    statistic: str
    value: Floats
    weight: Floats


class Contents:
    """Of a store's finished batches, all of which have been checked against their checksums.

    Attributes:
        cells: Those batches, in the order of scenario, procedure and replicate.
        cells_of_scenarios: One of them for each scenario and batch, to read what is shared by.
        variables: Those that the store's format has, and that the study has anything to put in.
    """

    def __init__(self, store: Store) -> None:
        # In this order, a run that ends meanwhile cannot make a part pass for the whole.
        self.performance = compare(store)
        self.store = store
        self.done = store.done()
        store.require_intact(store.cells(self.done))
        self.cells = sorted(store.cells(self.done), key=lambda cell: store.place(cell)[:2])
        shared = {(cell.scenario, cell.batch): cell for cell in self.cells}
        self.cells_of_scenarios = list(shared.values())
        self.years = store.study.timeline.years[:-1]
        self.variables: dict[str, Variable] = {
            name: VARIABLES[name]
            for name in store.variables
            if store.labels[VARIABLES[name].dimensions[0]]
        }

    @property
    def scenarios(self) -> list[dict[str, Any]]:
        specs = {
            name: self.store.study.scenarios[name].spec for name in self.store.labels["scenario"]
        }
        return [
            {"scenario": name} | spec.model_dump(include={"description", "weight", "required"})
            for name, spec in specs.items()
        ]

    @property
    def procedures(self) -> list[dict[str, Any]]:
        own = {name: self.store.study.procedures[name] for name in self.store.labels["procedure"]}
        return [
            {"procedure": name, "description": each.description, "reference": each.is_reference}
            for name, each in own.items()
        ]

    @property
    def statistics(self) -> list[dict[str, Any]]:
        study = self.store.study
        return [
            {
                "statistic": name,
                "better": each.direction or "",
                "definition": each.define(study.timeline, study.spec.limit),
            }
            for name, each in study.statistics.items()
        ]

    def values(self) -> Iterator[Values]:
        store = self.store
        study = self.store.study
        wanted = {n: each for n, each in study.statistics.items() if each.method != "worst_year"}
        labels = store.labels
        with measured(store, wanted, store.cells(self.done)) as measurements:
            for (s, scenario), (p, procedure), stock, name in product(
                enumerate(labels["scenario"]),
                enumerate(labels["procedure"]),
                labels["stock"],
                wanted,
            ):
                if s in measurements.scenarios[stock] and measurements.has(name, stock):
                    (own,) = measurements.of(name, stock, p, [s])
                    yield Values(scenario, procedure, stock, name, *_weighted(own))


def _weighted(values: Floats) -> tuple[Floats, Floats]:
    """From a value for each replicate, or a numerator and a denominator."""
    values = values.astype(float)
    if values.ndim == 1:
        return values, np.where(np.isnan(values), np.nan, 1.0)
    top, bottom = values.T
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom != 0), bottom
