"""The catch-at-age assessment in the loop, and what it needs of a scenario."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

from assessment.inference.at_age.tracker import PARTICLES, TrackersAtAge
from assessment.inference.hypotheses import AssessmentAtAge
from assessment.models.catch_at_age.unknowns import most_unknowns
from mse.procedures.bayesian import PooledEstimator
from mse.procedures.estimator import Estimator, TermsOfReference
from mse.procedures.units import Unit
from operating_models.common.arrays import Floats, Ints
from operating_models.common.streams import Timeline, stream
from operating_models.model import OperatingModel
from operating_models.observation.data import Observations


@dataclass(frozen=True)
class AtAge:
    uses_truth: ClassVar[bool] = False
    can_project: ClassVar[bool] = True
    needs_absolute: ClassVar[bool] = False

    assessment: AssessmentAtAge

    def estimator(self, terms: TermsOfReference) -> Estimator:
        return EstimatorAtAge(self.assessment, terms)

    def numbers_held(self, operating_model: OperatingModel, years: int) -> int:
        """Roughly, by one replicate's assessment of the largest stock: draws, and six matrices."""
        held = 0
        for spec in self.assessment.hypotheses.values():
            unknowns = max(
                most_unknowns(spec, range(s.first_age, s.max_age + 1), len(s.fleets) or 1, years)
                for s in operating_model.aged.values()
            )
            held += unknowns * (6 * unknowns + 3 * (spec.particles or PARTICLES))
        return held

    def faults(
        self, unit: Unit, operating_model: OperatingModel, timeline: Timeline, delay: int
    ) -> Iterator[str]:
        """Why it cannot assess a unit whose quotas are decided `delay` years early."""
        name, sampling = unit.cells[0][0], operating_model.observation.catch_at_age
        if not (unit.is_one_stock(operating_model) and name in operating_model.aged):
            yield "catch_at_age needs a unit that is exactly one age_structured stock"
            return
        stock = operating_model.aged[name]
        for spec in self.assessment.hypotheses.values():
            yield from filter(None, [spec.fault(stock.first_age, stock.max_age)])
        if not unit.indices:
            yield "needs an index, but no index lies within it. Name one with indices"
        if sampling is None:
            yield "catch_at_age needs samples of the catch: give observation.catch_at_age"
            return
        latest = timeline.first_managed - sampling.lag - delay
        usual = timeline.first_managed if name in operating_model.conditioned else timeline.first
        first = usual if sampling.first_year is None else sampling.first_year
        if latest < timeline.first:
            yield "the history is too short for any catch at age to arrive before the first quota"
        elif first > latest and not operating_model.conditioned.get(name):
            yield (
                f"catch_at_age needs ages from the history, and '{name}' has no real ones. "
                f"Simulate them with an observation.catch_at_age.first_year of {latest} or earlier"
            )


class EstimatorAtAge(PooledEstimator):
    block = 5
    has_ages = True
    trackers: Sequence[TrackersAtAge]

    def __init__(self, assessment: AssessmentAtAge, terms: TermsOfReference) -> None:
        super().__init__(assessment, terms)
        seed, replicates, unit = terms.chance.seed, terms.chance.replicates, terms.unit
        self.trackers = [
            TrackersAtAge(spec, [stream(seed, r, f"assessment/{unit}/{name}") for r in replicates])
            for name, spec in assessment.hypotheses.items()
        ]

    def _update(self, data: Observations, rows: Ints) -> list[Floats]:
        return [trackers.update(rows, data) for trackers in self.trackers]
