"""The schedules that an assessment of catch at age is told, beside the samples of the catch."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from operating_models.observation import known
from operating_models.observation.data import KnownSchedules
from operating_models.populations.ages.record import at_age
from operating_models.realisation import Realisation
from operating_models.sampling.indices import Indices
from operating_models.sampling.realised_survey import RealisedSurvey
from operating_models.sampling.source import DataSource, Request, TrueYear


class _Surveys(NamedTuple):
    surveys: Mapping[str, RealisedSurvey]
    history_length: int


def _has_weights(index: RealisedSurvey) -> bool:
    """Whether it is a sum over ages, other than the biomass at spawning."""
    is_timed = index.values["timing"].any()
    is_ssb = index.view is None and index.survey.measure == "biomass" and not is_timed
    return not (index.survey.is_at_age or is_ssb)


@dataclass(frozen=True)
class KnownBiology(DataSource):
    """Each stock's biology and catch weights, and the timing and weights of its `indices`."""

    indices: Indices

    def draw(self, truth: Realisation) -> _Surveys:
        return _Surveys(self.indices.realised(truth), truth.streams.timeline.history_length)

    def blank(self, truth: Realisation, errors: _Surveys) -> dict[str, KnownSchedules]:
        data = {}
        for stock, population in truth.system.aged.items():
            fleets = truth.system.fleet_labels(stock) or [stock]
            seeing = [name for name, each in errors.surveys.items() if stock in dict(each.cells)]
            weighed = [name for name in seeing if _has_weights(errors.surveys[name])]
            data[stock] = known.blank_schedules(
                population, truth.streams.shape[::-1], fleets, seeing, weighed
            )
        return data

    def observe(self, data: Mapping[str, KnownSchedules], errors: _Surveys, year: TrueYear) -> None:
        t = year.t
        for stock, schedules in data.items():
            record = at_age(year.stocks[stock])
            fished = record.fished
            known.note_biology(schedules, t, fished, errors.history_length)
            known.note_fleets(schedules, t, fished)
            for name, timing in schedules.timing.items():
                index = errors.surveys[name]
                timing[:, t] = index.values["timing"][t]
                if name in schedules.index_weight:
                    seen = index.view or index.survey.measure
                    schedules.index_weight[name][:, t] = known.counted(
                        record.year, fished, seen, timing[:, t]
                    )
            if t < errors.history_length:
                fished.settle()

    def report(self, data: Mapping[str, KnownSchedules], request: Request) -> KnownSchedules | None:
        """Only for a unit of one stock."""
        stock, *others = dict(request.cells)
        if others or stock not in data:
            return None
        return data[stock].map(partial(request.arrived, lag=1, blank=0.0))
