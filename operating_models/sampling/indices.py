"""The abundance indices, whose errors may be correlated with each other."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from operating_models.common.arrays import Floats
from operating_models.common.spec import Problem, unknown
from operating_models.observation import residuals
from operating_models.observation.data import Index
from operating_models.realisation import Realisation
from operating_models.sampling.realised_survey import Continued, RealisedSurvey
from operating_models.sampling.source import DataSource, Request, TrueYear
from operating_models.sampling.surveys import Survey
from operating_models.space import Cells, select
from operating_models.system import System

_Surveys = Mapping[str, RealisedSurvey]


@dataclass(frozen=True)
class Indices(DataSource):
    """The keys of each index, and of those that carry on a real one, by name."""

    surveys: Mapping[str, Survey]
    correlation: float | None
    continued: Mapping[str, Continued]

    def coverage(self, system: System) -> dict[str, Cells]:
        """The cells that each one sees."""
        return {
            name: select(system.cells, survey.stocks, survey.areas)
            for name, survey in self.surveys.items()
        }

    def parameters(self, name: str) -> set[str]:
        """The names of those that an index has, from the study or from its real history."""
        survey = self.surveys[name]
        link = self.continued.get(name)
        return survey.quantities().keys() | (survey.ranges().keys() & link.drawn if link else set())

    def has_se(self, name: str) -> bool:
        """Whether procedures are told an index's standard errors."""
        link = self.continued.get(name)
        return bool(link and link.has_se) or self.surveys[name].reports_se

    def problems(self, system: System) -> Iterator[Problem]:
        for name, cells in self.coverage(system).items():
            place = ("indices", name)
            survey = self.surveys[name]
            missing = unknown((*place, "stocks"), survey.stocks or [], system.stocks, "stock")
            missing += unknown((*place, "areas"), survey.areas or [], system.areas, "area")
            if not missing and not cells:
                missing.append((place, "none of its stocks lives in any of its areas"))
            yield from missing or self._selectivity_problems(name, list(dict(cells)), system)
            if "sd" in survey.ranges().keys() - self.parameters(name):
                yield (*place, "sd"), "this key is required"
        lognormal = [each for each in self.surveys.values() if "sd" in each.ranges()]
        if self.correlation and len(lognormal) < 2:
            yield ("index_correlation",), "needs two lognormal indices"

    def _selectivity_problems(self, name: str, stocks: list[str], system: System) -> list[Problem]:
        place = ("indices", name)
        survey = self.surveys[name]
        link = self.continued.get(name)
        if not (survey.has_selectivity or (link and link.keeps_selectivity)):
            lacking: Problem = place, "an index at age needs selectivity_at_age or fleet"
            return [lacking] if survey.is_at_age else []
        if len(stocks) > 1 or stocks[0] not in system.aged:
            return [(place, "with its own selectivity, it must see just one age_structured stock")]
        stock = system.aged[stocks[0]]
        table = survey.selectivity_at_age
        if table and (fault := table.fault(stock.first_age, stock.max_age, stock.sexes)):
            return [((*place, "selectivity_at_age"), fault)]
        return unknown((*place, "fleet"), filter(None, [survey.fleet]), stock.fleets, "fleet")

    def numbers_held(self, system: System) -> int:
        return 40 * len(self.surveys)

    def realised(self, truth: Realisation) -> dict[str, RealisedSurvey]:
        """Each index, before its errors are made to follow on or to agree with the others'."""
        return {
            name: RealisedSurvey(name, survey, self.continued.get(name), truth)
            for name, survey in self.surveys.items()
        }

    def draw(self, truth: Realisation) -> _Surveys:
        surveys = self.realised(truth)
        lognormal = {name: survey for name, survey in surveys.items() if survey.is_lognormal}
        now = truth.streams.timeline.history_length
        correlated: dict[str, Floats] = {}
        for names, wanted in self._correlations(lognormal, truth):
            noise = np.stack([surveys[name].noise[:, 0] for name in names])
            lasting = np.stack([surveys[name].values["autocorrelation"][now] for name in names], 1)
            correlated |= zip(names, residuals.correlated(noise, wanted, lasting), strict=True)
        for name, survey in lognormal.items():
            innovations = correlated.get(name, survey.noise[:, 0])
            survey.set_errors(innovations, is_correlated=name in correlated)
        return surveys

    def _correlations(
        self, surveys: _Surveys, truth: Realisation
    ) -> Iterator[tuple[list[str], Floats]]:
        """Groups of these indices, each with its correlations as (column, index, index)."""
        if self.correlation:
            yield list(surveys), np.where(np.eye(len(surveys)), 1.0, self.correlation)[None]
        for stock in truth.stocks if self.correlation is None else ():
            errors = {
                name: each.real.errors
                for name, each in surveys.items()
                if each.link and each.link.stock == stock and each.real
            }
            if len(errors) > 1:
                yield list(errors), residuals.correlations(list(errors.values()))

    def fork(self, errors: _Surveys) -> _Surveys:
        return {name: survey.fork() for name, survey in errors.items()}

    def blank(self, truth: Realisation, errors: _Surveys) -> dict[str, Index]:
        return {name: survey.blank() for name, survey in errors.items()}

    def observe(self, data: Mapping[str, Index], errors: _Surveys, year: TrueYear) -> None:
        for name, survey in errors.items():
            survey.observe(data[name], year)

    def before_quota(self, data: Mapping[str, Index], errors: _Surveys, year: TrueYear) -> None:
        for name, survey in errors.items():
            survey.before_quota(data[name], year)

    def report(self, data: Mapping[str, Index], request: Request) -> dict[str, Index]:
        """If any is in time for the quota's own year, they all have a column for it."""
        lags = {name: self.surveys[name].lag for name in request.indices}
        years = request.t + any(lag + request.delay == 0 for lag in lags.values())
        return {
            name: data[name].map(partial(request.arrived, lag=lag, years=years))
            for name, lag in lags.items()
        }
