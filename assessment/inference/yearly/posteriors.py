"""The posteriors of a batch of replicates, kept up to date year after year."""

from collections.abc import Sequence
from typing import Protocol, cast

import numpy as np

from assessment.inference.diagnostics import Diagnostics, FitStatus, doubting_zeros
from assessment.inference.yearly.batched import BatchedSmc
from assessment.inference.yearly.checked_kalman import CheckedKalman
from assessment.inference.yearly.correction import Corrector
from assessment.inference.yearly.tracker import Tracker
from assessment.models.contract import Assessor
from assessment.models.posterior_target import SeriesAssessor
from assessment.models.production import ProductionModel
from operating_models.common.arrays import Floats, Ints
from operating_models.observation.data import Observations
from operating_models.projection import Projection


class Posteriors(Protocol):
    """One model's posterior in each replicate of a batch, which it knows by row."""

    @property
    def size(self) -> int:
        """The number of draws in each."""

    def update(self, rows: Ints, observations: Observations) -> Floats:
        """Refit the rows whose data these are. Returns a row of `Diagnostics` for each."""

    def quantity(self, rows: Ints, name: str) -> Floats:
        """One of the quantities of an `Estimate`, as (row, draw)."""

    def log_evidence(self, row: int) -> float: ...

    def projection(self, row: int) -> Projection: ...


class OneByOne:
    """A tracker for each replicate."""

    def __init__(self, assessor: Assessor, trackers: Sequence[Tracker]) -> None:
        self.assessor = assessor
        self.trackers = trackers
        self.size = trackers[0].size

    def update(self, rows: Ints, observations: Observations) -> Floats:
        trackers = [self.trackers[row] for row in rows.tolist()]
        targets = self.assessor.targets(observations, [each.target for each in trackers])
        found = [
            tracker.update(target) if target else Diagnostics(FitStatus.FAILED)
            for tracker, target in zip(trackers, targets, strict=True)
        ]
        return doubting_zeros(np.array(found), targets)

    def quantity(self, rows: Ints, name: str) -> Floats:
        values = np.empty((rows.size, self.size))
        for k, row in enumerate(rows.tolist()):
            values[k] = self.trackers[row].quantity(name)
        return values

    def log_evidence(self, row: int) -> float:
        return self.trackers[row].log_evidence

    def projection(self, row: int) -> Projection:
        return self.trackers[row].projection()


def posteriors_for(assessor: Assessor, rngs: Sequence[np.random.Generator]) -> Posteriors:
    """The one place that chooses how a posterior is followed, given each replicate's generator."""
    spec = assessor.spec
    match assessor.form:
        case "batched":
            return BatchedSmc(cast(ProductionModel, cast(SeriesAssessor, assessor).model), rngs)
        case "filtered":
            return OneByOne(assessor, [CheckedKalman(spec, rng) for rng in rngs])
        case "corrected":
            return OneByOne(assessor, [Tracker(spec, rng, Corrector) for rng in rngs])
    return OneByOne(assessor, [Tracker(spec, rng) for rng in rngs])
