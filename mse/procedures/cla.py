"""The Catch Limit Algorithm's own assessment, in the loop."""

from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np

from assessment.cla.tracker import ClaTrackers
from mse.procedures.estimator import Estimator, EstimatorSpec, Task, TermsOfReference
from mse.rules.situation import Estimate
from operating_models.common.arrays import Floats, Ints
from operating_models.common.spec import Problem, Spec, key
from operating_models.observation.data import Observations


class ClaAssessment(Spec, EstimatorSpec):
    """The Catch Limit Algorithm's model. Its indices are absolute estimates with CVs."""

    is_biased_by_design: ClassVar[bool] = True
    needs_absolute: ClassVar[bool] = True

    model: Literal["cla"] = "cla"
    points: int = key(120, "Values of K for each of the 12 of productivity.", ge=50, le=20_000)

    def estimator(self, terms: TermsOfReference) -> Estimator:
        return ClaEstimator(ClaTrackers(terms.streams.replicates.size, self.points))

    def estimates(self, surveyed: list[str]) -> list[str]:
        """It counts whatever its surveys count."""
        return surveyed

    def problems(self, task: Task) -> Iterator[Problem]:
        for name in task.unit.indices:
            if task.operating_model.observation.indices[name].lag + task.delay == 0:
                cause = "the CLA cannot use a survey of the quota's own year"
                yield task.place, f"{cause}. Give '{name}' a lag of 1"


class ClaEstimator(Estimator):
    block = 50

    def __init__(self, trackers: ClaTrackers) -> None:
        self.trackers = trackers

    def refit(self, data: Observations, rows: Ints) -> Floats:
        series = [data.catch]
        for index in data.indices.values():
            assert index.se is not None
            usable = (index.values > 0) | (index.per_sighting is not None)
            per_sighting = index.se if index.per_sighting is None else index.per_sighting
            series += [np.where(usable, index.values, np.nan), index.se, per_sighting]
        return self.trackers.update(rows, np.stack(series, axis=1))

    def estimate(self, rows: Ints) -> Estimate:
        return Estimate(lambda name: self.trackers.quantity(rows, name))
