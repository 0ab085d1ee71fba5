"""Bayesian assessments in the loop: a posterior for every replicate, updated every year."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from assessment.cla.tracker import ClaTrackers
from assessment.inference.diagnostics import ESS, STATUS, Diagnostics, Status
from assessment.inference.hypotheses import Assessment, AssessmentAtAge, series_of
from assessment.inference.yearly.batch import Posteriors, Trackers, trackers_for
from assessment.models.age_structured.model import AgeAssessment
from assessment.models.indices import Layout
from assessment.samplers.weights import Weights
from mse.procedures.estimator import Estimator, TermsOfReference
from mse.rules.modelled import Modelled
from mse.rules.situation import Estimate
from operating_models.common.arrays import Floats, Ints
from operating_models.common.spec import Spec, key
from operating_models.common.streams import stream
from operating_models.forecast import forecast_of
from operating_models.observation.data import Observations
from operating_models.projection import Projection


@dataclass(frozen=True)
class Bayesian:
    uses_truth: ClassVar[bool] = False
    can_project: ClassVar[bool] = True
    needs_absolute: ClassVar[bool] = False

    assessment: Assessment

    def estimator(self, terms: TermsOfReference) -> Estimator:
        return BayesianEstimator(self.assessment, terms)


class PooledEstimator(Estimator):
    """With several hypotheses, the draws of all are pooled by their posterior probabilities."""

    has_ages: bool
    trackers: Sequence[Posteriors]  # by hypothesis

    def __init__(self, assessment: Assessment | AssessmentAtAge, terms: TermsOfReference) -> None:
        self.chances_given, self.terms = assessment.probabilities, terms
        count = terms.chance.replicates.size
        self.fitted_for = np.full(count, np.nan)
        self.diagnostics = np.empty((count, len(Diagnostics._fields)))
        self.probabilities = np.ones((count, len(assessment.hypotheses)))

    @abstractmethod
    def _update(self, data: Observations, rows: Ints) -> list[Floats]:
        """Refit these rows, and give their diagnostics under each hypothesis."""

    def refit(self, data: Observations, rows: Ints) -> Floats:
        if (self.fitted_for[rows] == data.next_year).all():
            return self.diagnostics[rows]  # a first fit, shared between procedures
        by_hypothesis = self._update(data, rows)
        several = len(by_hypothesis) > 1
        worst = self._weigh(np.stack(by_hypothesis, 1), rows) if several else by_hypothesis[0]
        self.fitted_for[rows], self.diagnostics[rows] = data.next_year, worst
        return worst

    def _weigh(self, found: Floats, rows: Ints) -> Floats:
        """Weigh the hypotheses, and report the worst diagnostics of those that count.

        A hypothesis whose fit failed has no weight, and makes the year's result doubtful.
        """
        worst = np.full((rows.size, found.shape[2]), np.nan)
        for i, row in enumerate(rows):
            fitted = found[i, :, STATUS] != Status.FAILED
            worst[i, STATUS] = Status.FAILED
            if fitted.any():
                evidence = [
                    t.log_evidence(row) if ok else -np.inf
                    for t, ok in zip(self.trackers, fitted, strict=True)
                ]
                self.probabilities[row] = self.chances_given(evidence)
                counted = found[i, self.probabilities[row] > 0.001]
                worst[i] = np.fmax.reduce(counted)
                worst[i, ESS] = counted[:, ESS].min()
                if not fitted.all():
                    worst[i, STATUS] = Status.DOUBTFUL
        return worst

    def estimate(self, rows: Ints) -> Estimate:
        def of_hypothesis(h: int, name: str) -> Floats:
            trackers, chances = self.trackers[h], self.probabilities[rows, h]
            if len(self.trackers) == 1:
                return trackers.quantity(rows, name)
            values = np.zeros((rows.size, trackers.size))
            values[chances > 0] = trackers.quantity(rows[chances > 0], name)
            return values * chances[:, None] if name == "weights" else values

        def source(name: str) -> Floats:
            if name == "exploitable" and not self.has_ages:
                return estimate.biomass
            parts = [of_hypothesis(h, name) for h in range(len(self.trackers))]
            return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

        def projections(i: int, size: int, rng: np.random.Generator) -> list[Projection]:
            counts = np.diff(np.round(np.cumsum([0, *self.probabilities[rows[i]]]) * size))
            found = []
            for trackers, count in zip(self.trackers, counts.astype(int), strict=True):
                if count:
                    weights = Weights(np.log(trackers.quantity(rows[[i]], "weights")[0]))
                    found.append(trackers.projection(rows[i]).take(weights.resample(count, rng)))
            return found

        def modelled() -> list[Modelled]:
            return list(self._modelled(rows))

        estimate = Estimate(source, projections, modelled if self.has_ages else None)
        return estimate

    def _modelled(self, rows: Ints) -> Iterator[Modelled]:
        """The draws of each hypothesis in each row, in the order of the estimate's."""
        first = 0
        for h, trackers in enumerate(self.trackers):
            columns = np.arange(trackers.size)
            for i in np.flatnonzero(self.probabilities[rows, h]):
                projection = trackers.projection(rows[i])
                outlook = forecast_of(projection.state, projection.dynamics)
                yield Modelled(outlook, columns, np.full_like(columns, i), first + columns)
            first += columns.size


class BayesianEstimator(PooledEstimator):
    block = 50
    trackers: Sequence[Trackers]

    def __init__(self, assessment: Assessment, terms: TermsOfReference) -> None:
        super().__init__(assessment, terms)
        self.assessment, self.trackers = assessment, []
        self.has_ages = any(isinstance(s, AgeAssessment) for s in assessment.hypotheses.values())

    def _begin(self, data: Observations) -> None:
        chance, unit = self.terms.chance, self.terms.unit
        self.trackers = [
            trackers_for(
                model,
                [stream(chance.seed, r, f"assessment/{unit}/{name}") for r in chance.replicates],
            )
            for name, model in self.assessment.build(Layout.of(data)).items()
        ]

    def _update(self, data: Observations, rows: Ints) -> list[Floats]:
        if not self.trackers:
            self._begin(data)
        by_hypothesis = []
        for trackers in self.trackers:
            series, dropped = series_of(trackers.model, data)
            found = trackers.update(rows, series)
            found[dropped, STATUS] = np.maximum(found[dropped, STATUS], Status.DOUBTFUL)
            by_hypothesis.append(found)
        return by_hypothesis


class ClaAssessment(Spec):
    """The Catch Limit Algorithm's model. Its indices are absolute estimates with CVs."""

    uses_truth: ClassVar[bool] = False
    can_project: ClassVar[bool] = False
    needs_absolute: ClassVar[bool] = True

    model: Literal["cla"] = "cla"
    points: int = key(120, "Values of K for each of the 12 of productivity.", ge=50, le=20_000)

    def estimator(self, terms: TermsOfReference) -> Estimator:
        return ClaEstimator(ClaTrackers(terms.chance.replicates.size, self.points))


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
