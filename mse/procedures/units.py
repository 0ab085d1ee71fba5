"""Management units: the parts of the fishery that get their own assessment and quota."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mse.rules.index_recency import LENGTHS, Cadence, environmental
from operating_models.common.arrays import Floats, ratio, total
from operating_models.common.spec import Spec, key
from operating_models.model import OperatingModel
from operating_models.observation.data import Index, Observations
from operating_models.sampling.schedule import Schedule
from operating_models.space import Cells, select


class UnitSpec(Spec):
    """A management unit. It need not match the true stocks."""

    areas: list[str] | None = key(None, "Its areas. By default, all.")
    stocks: list[str] | None = key(
        None, "Its stocks, if catches can be told apart. By default, all."
    )
    indices: list[str] | None = key(None, "By default, those that see nothing outside it.")
    cascade: bool = key(False, "Share its quota among its areas by their surveys, as the IWC does.")


@dataclass(frozen=True)
class Unit:
    """A unit laid over one scenario, with the cells of its indices and the cadence of its data."""

    cells: Cells
    indices: Mapping[str, Cells]
    cadences: Mapping[str, Cadence]
    cascade: bool = False

    @classmethod
    def of(
        cls, spec: UnitSpec, operating_model: OperatingModel, allowed: list[str] | None
    ) -> "Unit":
        cells = select(operating_model.cells, spec.stocks, spec.areas)
        coverage = operating_model.coverage
        inside = [name for name, seen in coverage.items() if set(seen) <= set(cells)]
        names = spec.indices
        if names is None:
            names = [name for name in inside if allowed is None or name in allowed]
        indices = {name: coverage[name] for name in names if name in coverage}
        observation = operating_model.observation
        schedules: dict[str, Schedule] = {name: observation.indices[name] for name in indices}
        schedules |= {environmental(name): each for name, each in observation.environment.items()}
        if observation.lengths:
            schedules[LENGTHS] = observation.lengths
        cadences = {
            name: Cadence(each.max_interval or each.interval, each.lag)
            for name, each in schedules.items()
        }
        return cls(cells, indices, cadences, spec.cascade)

    def delayed_cadences(self, delay: int) -> dict[str, Cadence]:
        """Those of its indices and of any sum of them, when decisions are taken so much early."""
        cadences = dict(self.cadences)
        if names := self.partial_indices:
            parts = [cadences[name] for name in names]
            slowest = Cadence(max(part.gap for part in parts), max(part.lag for part in parts))
            cadences["+".join(names)] = slowest
        return {name: Cadence(gap, lag + delay) for name, (gap, lag) in cadences.items()}

    @property
    def partial_indices(self) -> list[str]:
        return [name for name, cells in self.indices.items() if set(cells) < set(self.cells)]

    def is_one_stock(self, operating_model: OperatingModel) -> bool:
        """Whether it is the whole of one stock, and no more."""
        first = self.cells[0][0]
        return self.cells == tuple(cell for cell in operating_model.cells if cell[0] == first)

    def areas(self) -> dict[Cells, list[str]]:
        """The cells of each area, and the indices that cover exactly those."""
        areas = dict.fromkeys(area for _, area in self.cells)
        parts = [select(self.cells, None, [area]) for area in areas]
        return {
            part: [name for name, seen in self.indices.items() if seen == part] for part in parts
        }

    def with_totals(self, data: Observations) -> Observations:
        """Replace surveys of parts of the unit by their sum, with the sum of their variances."""
        if not (names := self.partial_indices):
            return data
        parts = [data.indices[name] for name in names]
        values = total(part.values for part in parts)
        variance = total((part.values * part.se) ** 2 for part in parts if part.se is not None)
        sightings = [part.per_sighting for part in parts if part.per_sighting is not None]
        summed = Index(
            values,
            se=np.where(values > 0, ratio(np.sqrt(variance), values), 1.0),
            per_sighting=total(sightings) / len(sightings) if sightings else None,
        )
        whole = {name: index for name, index in data.indices.items() if name not in names}
        return replace(data, indices=whole | {"+".join(names): summed})


def survey_abundance(data: Observations) -> Floats:
    """The geometric mean of the positive estimates, weighted by 0.9^age / CV^2; or zero."""
    age = data.next_year - data.index_years
    weighted, weights = np.zeros((2, len(data.catch)))
    for index in data.indices.values():
        seen = index.values > 0
        weight = np.where(seen, 0.9**age / (1.0 if index.se is None else index.se**2), 0.0)
        weighted += (weight * np.log(np.where(seen, index.values, 1.0))).sum(axis=1)
        weights += weight.sum(axis=1)
    return np.where(weights > 0, np.exp(ratio(weighted, weights)), 0.0)
