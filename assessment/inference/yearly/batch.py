"""The posteriors of a batch of replicates, kept up to date year after year."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from assessment.inference.yearly.handover import Handover, tracker_for
from assessment.inference.yearly.together import Together
from assessment.inference.yearly.tracker import Tracker
from assessment.models.base import Model, Series
from assessment.models.production import ProductionModel
from assessment.samplers.importance import FEW
from operating_models.common.arrays import Floats, Ints
from operating_models.projection import Projection


class Posteriors(Protocol):
    """One model's posterior in each replicate of a batch, which it knows by row."""

    @property
    def size(self) -> int:
        """The number of draws in each."""

    def quantity(self, rows: Ints, name: str) -> Floats:
        """One of the quantities of an `Estimate`, as (row, draw)."""

    def log_evidence(self, row: int) -> float: ...

    def projection(self, row: int) -> Projection: ...


class Trackers(Posteriors, Protocol):
    """Those of a model that is fitted to a `Series`."""

    @property
    def model(self) -> Model: ...

    def update(self, rows: Ints, series: Sequence[Series]) -> Floats:
        """Refit some rows to their data. Returns a row of `Diagnostics` for each."""


class OneByOne:
    """A tracker for each replicate."""

    def __init__(self, model: Model, trackers: Sequence[Tracker | Handover]) -> None:
        self.model, self.trackers, self.size = model, trackers, trackers[0].size

    def update(self, rows: Ints, series: Sequence[Series]) -> Floats:
        pairs = zip(rows.tolist(), series, strict=True)
        return np.array([self.trackers[row].update(own) for row, own in pairs])

    def quantity(self, rows: Ints, name: str) -> Floats:
        values = np.empty((rows.size, self.size))
        for k, row in enumerate(rows.tolist()):
            values[k] = self.trackers[row].quantity(name)
        return values

    def log_evidence(self, row: int) -> float:
        return self.trackers[row].log_evidence

    def projection(self, row: int) -> Projection:
        return self.trackers[row].projection()


def trackers_for(model: Model, rngs: Sequence[np.random.Generator]) -> Trackers:
    """What follows this model's posteriors, given each replicate's random numbers."""
    is_small = model.dimension(model.layout.years) <= FEW
    is_plain_sir = model.spec.sampler == "sir" and model.spec.passes == 1
    if isinstance(model, ProductionModel) and is_small and is_plain_sir:
        return Together(model, rngs)
    return OneByOne(model, [tracker_for(model, rng) for rng in rngs])
