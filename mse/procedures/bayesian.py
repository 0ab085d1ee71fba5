"""Bayesian assessments in the loop: a posterior for every replicate, updated every year."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from assessment.inference.diagnostics import ESS, STATUS, Diagnostics, FitStatus
from assessment.inference.hypotheses import Assessment
from assessment.inference.yearly.posteriors import Posteriors, posteriors_for
from assessment.models.indices import Layout
from assessment.samplers.weights import Weights
from mse.procedures.estimator import (
    NO_AGES,
    Estimator,
    EstimatorSpec,
    Task,
    TermsOfReference,
    ages_outside,
)
from mse.rules.base import Rule
from mse.rules.modelled import Modelled
from mse.rules.situation import Estimate
from operating_models.common.arrays import Floats, Ints
from operating_models.common.errors import InputError
from operating_models.common.spec import Problem
from operating_models.common.streams import stream
from operating_models.forecast import forecast_of
from operating_models.model import OperatingModel
from operating_models.observation.data import Observations
from operating_models.projection import Projection


@dataclass(frozen=True)
class Bayesian(EstimatorSpec):
    can_project: ClassVar[bool] = True

    assessment: Assessment

    def estimator(self, terms: TermsOfReference) -> Estimator:
        return BayesianEstimator(self.assessment, terms)

    @property
    def models(self) -> Assessment:
        return self.assessment

    def estimates(self, surveyed: list[str]) -> list[str]:
        return [spec.estimates for spec in self.assessment.hypotheses.values()]

    def numbers_held(self, task: Task) -> int:
        return sum(spec.numbers_held(_layout(task)) for spec in self.assessment.hypotheses.values())

    def needs_index(self, operating_model: OperatingModel) -> bool:
        return self.assessment.fits_catch_at_age or not operating_model.observation.ages

    def rule_problems(self, rule: Rule) -> Iterator[Problem]:
        """Which ages a model has may depend on the stock, so it is checked in each scenario."""
        return iter(())

    def problems(self, task: Task) -> Iterator[Problem]:
        model = task.operating_model
        layout = _layout(task)
        place = ("assessment",)
        if self.assessment.fits_catch_at_age:
            if not (task.unit.is_one_stock(model) and layout.ages):
                yield place, "catch_at_age needs a unit that is exactly one age_structured stock"
                return
            yield from ((place, fault) for fault in _faults_of_samples(task))
        for spec in self.assessment.hypotheses.values():
            ages = spec.ages(layout)
            if "ages" in task.rule.requirements() and not ages:
                yield place, NO_AGES
            elif ages and ages_outside(task.rule, ages):
                yield (
                    place,
                    f"the ages of the rule's F must be among its own, {ages[0]} to {ages[-1]}",
                )
        problems = self.assessment.problems(layout, model.observation.indices)
        yield from problems
        try:
            if not problems:
                self.assessment.build(layout)
        except InputError as error:
            yield place, str(error)


def _layout(task: Task) -> Layout:
    """That of the unit's data at the end of the study."""
    model = task.operating_model
    timeline = task.timeline
    has_se = {name: model.indices.has_se(name) for name in task.unit.indices}
    layout = Layout(timeline.first, timeline.last - timeline.first, has_se)
    if stock := model.aged.get(task.stock):
        return layout._replace(ages=stock.ages, fleets=len(stock.fleets) or 1)
    return layout


def _faults_of_samples(task: Task) -> Iterator[str]:
    """Why the catch at age will not do for a first fit."""
    name = task.stock
    timeline = task.timeline
    operating_model = task.operating_model
    sampling = operating_model.observation.catch_at_age
    if sampling is None:
        yield "catch_at_age needs samples of the catch: give observation.catch_at_age"
        return
    latest = timeline.first_managed - sampling.lag - task.delay
    usual = timeline.first_managed if name in operating_model.conditioned else timeline.first
    first = usual if sampling.first_year is None else sampling.first_year
    if latest < timeline.first:
        yield "the history is too short for any catch at age to arrive before the first quota"
    elif first > latest and not operating_model.conditioned.get(name):
        yield (
            f"catch_at_age needs ages from the history, and '{name}' has no real ones. "
            f"Simulate them with an observation.catch_at_age.first_year of {latest} or earlier"
        )


class BayesianEstimator(Estimator):
    """With several hypotheses, the draws of all are pooled by their posterior probabilities."""

    def __init__(self, assessment: Assessment, terms: TermsOfReference) -> None:
        self.assessment = assessment
        self.terms = terms
        self.block = min(spec.sampling.block for spec in assessment.hypotheses.values())
        self.trackers: list[Posteriors] = []  # by hypothesis
        count = terms.streams.replicates.size
        self.fitted_for = np.full(count, np.nan)
        self.diagnostics = np.empty((count, len(Diagnostics._fields)))
        self.probabilities = np.ones((count, len(assessment.hypotheses)))

    def _begin(self, layout: Layout) -> None:
        streams = self.terms.streams
        self.has_ages = any(spec.ages(layout) for spec in self.assessment.hypotheses.values())
        for name, assessor in self.assessment.build(layout).items():
            purpose = f"assessment/{self.terms.unit}/{name}"
            rngs = [stream(streams.seed, replicate, purpose) for replicate in streams.replicates]
            self.trackers.append(posteriors_for(assessor, rngs))

    def refit(self, data: Observations, rows: Ints) -> Floats:
        if (self.fitted_for[rows] == data.next_year).all():
            return self.diagnostics[rows]  # a first fit, shared between procedures
        if not self.trackers:
            self._begin(Layout.of(data))
        by_hypothesis = [posteriors.update(rows, data) for posteriors in self.trackers]
        several = len(by_hypothesis) > 1
        worst = self._weigh(np.stack(by_hypothesis, 1), rows) if several else by_hypothesis[0]
        self.fitted_for[rows] = data.next_year
        self.diagnostics[rows] = worst
        return worst

    def _weigh(self, found: Floats, rows: Ints) -> Floats:
        """Weigh the hypotheses, and report the worst diagnostics of those that count.

        A hypothesis whose fit failed has no weight, and makes the year's result doubtful.
        """
        worst = np.full((rows.size, found.shape[2]), np.nan)
        for i, row in enumerate(rows):
            fitted = found[i, :, STATUS] != FitStatus.FAILED
            worst[i, STATUS] = FitStatus.FAILED
            if fitted.any():
                evidence = [
                    t.log_evidence(row) if ok else -np.inf
                    for t, ok in zip(self.trackers, fitted, strict=True)
                ]
                self.probabilities[row] = self.assessment.probabilities(evidence)
                counted = found[i, self.probabilities[row] > 0.001]
                worst[i] = np.fmax.reduce(counted)
                worst[i, ESS] = counted[:, ESS].min()
                if not fitted.all():
                    worst[i, STATUS] = FitStatus.DOUBTFUL
        return worst

    def estimate(self, rows: Ints) -> Estimate:
        def of_hypothesis(h: int, name: str) -> Floats:
            trackers = self.trackers[h]
            chances = self.probabilities[rows, h]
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
                forecast = forecast_of(projection.state, projection.dynamics)
                yield Modelled(forecast, columns, np.full_like(columns, i), first + columns)
            first += columns.size
