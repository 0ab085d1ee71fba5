"""An operating model with its parameters and deviates drawn: all that management cannot change."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from operating_models.common.arrays import Bools, Floats, total
from operating_models.common.streams import Chance
from operating_models.environment import Environment
from operating_models.fishing import Fishery
from operating_models.model import OperatingModel
from operating_models.observation import residuals
from operating_models.observation.at_age import CatchSampler, View
from operating_models.observation.data import Index, Lengths
from operating_models.observation.known import blank_schedules
from operating_models.observation.logbook import Logbook, blank
from operating_models.observation.surveys import (
    AgeSamples,
    CatchSamples,
    NumbersAtAge,
    RealisedSurvey,
    Sightings,
)
from operating_models.populations.age_structured import AgeDynamics, AgeStructured
from operating_models.populations.losses import aged
from operating_models.replay import ReplayedStock
from operating_models.space import Space
from operating_models.stocks import RealisedStock


class Realisation:
    """Every procedure meets the same realisation, so their results can be compared in pairs."""

    def __init__(self, operating_model: OperatingModel, chance: Chance) -> None:
        self.operating_model, self.chance, self.coverage = (
            operating_model,
            chance,
            operating_model.coverage,
        )
        self.environment = environment = Environment(operating_model.environment, chance)
        specs = {name: stock.spec for name, stock in operating_model.stocks.items()}
        pinned = [name for name, spec in specs.items() if spec.is_pinned]
        self.space = Space(specs, pinned, chance, environment)
        self.fishery = Fishery(
            operating_model.implementation, operating_model.cells, chance, environment
        )

        independent = [chance.yearly_normal(f"process/{name}") for name in operating_model.stocks]
        correlated = [
            total(weight * noise for weight, noise in zip(row, independent, strict=True))
            for row in operating_model.correlation_factor()
        ]
        self.stocks: dict[str, RealisedStock] = {}
        for (name, stock), noise in zip(operating_model.stocks.items(), correlated, strict=True):
            kind = ReplayedStock if stock.assessed else RealisedStock
            self.stocks[name] = kind(name, stock, chance, environment, noise)
        self.surveys = {name: self._survey(name) for name in operating_model.observation.indices}
        self._set_index_errors()
        self.views = {name: view for name in self.surveys if (view := self._view(name))}
        self.errors_at_age = {
            name: self._errors_at_age(name)
            for name, realised in self.surveys.items()
            if isinstance(realised.survey, NumbersAtAge)
        }
        self.unfished = {name: self._unfished(name) for name in self.surveys}
        self.reported = {
            name: operating_model.observation.catch.share_reported(name, chance, environment)
            for name in self.stocks
        }

        ages = operating_model.observation.ages
        self.aged = {
            name: (
                self._aged_years(name, ages),
                ndtr(chance.yearly_normal(f"ages/{name}", ages.sample_size)),
            )
            for name, stock in operating_model.stocks.items()
            if ages and isinstance(stock.population, AgeStructured)
        }

        self.aged_catches = {}
        if sampling := operating_model.observation.catch_at_age:
            self.aged_catches = {
                name: self._aged_catch(name, sampling) for name in operating_model.aged
            }
        self.measured: dict[str, Bools] = {}
        if lengths := operating_model.observation.lengths:
            self.measured = {
                name: lengths.sampled(chance, f"lengths/{name}", self._first_simulated([name]))
                for name in operating_model.measured
            }
        self.environmental = {
            name: index.observe(name, chance, environment)
            for name, index in operating_model.observation.environment.items()
        }

    def _aged_catch(self, stock: str, sampling: CatchSamples) -> dict[str, CatchSampler]:
        """For each fleet, by its name in the data. No sample is made up in among real ones."""
        purpose, chance, samplers = f"catch at age/{stock}", self.chance, {}
        ages = self.operating_model.aged[stock].max_age + 1
        for label, real in self._real_catch_at_age(stock).items():
            sampled = sampling.sampled(chance, purpose, self._first_simulated([stock]))
            if real is not None:
                sampled[: chance.timeline.history_length] = False
            uniform = ndtr(chance.yearly_normal(f"{purpose}/{label}", sampling.sample_size))
            errors = np.exp(sampling.sd * chance.yearly_normal(f"{purpose}/{label}/errors", ages))
            samplers[label] = CatchSampler(sampled, uniform, errors)
        return samplers

    def _real_catch_at_age(self, stock: str) -> dict[str, Floats | None]:
        """That of each fleet, by its name in the data."""
        past, fleets = self.stocks[stock].past, self.operating_model.aged[stock].fleets
        real = past.observations.catch_at_age if past else {}
        labels = zip(self.operating_model.fleet_labels(stock), fleets, strict=True)
        return {label: real.get(fleet) for label, fleet in labels} or {stock: None}

    def viewed(self, index: str) -> str:
        """The one stock that an index with its own selectivity sees."""
        return self.coverage[index][0][0]

    def _view(self, index: str) -> View | None:
        survey, link = self.surveys[index].survey, self.operating_model.continued.get(index)
        if link and link.keeps_selectivity:
            return self.stocks[link.stock].views.get(link.column)
        if not survey.has_selectivity:
            return None
        population, selectivity = self.operating_model.aged[self.viewed(index)], None
        if table := survey.selectivity_at_age:
            by_sex = table.at(np.zeros(1), 1, population.first_age)
            selectivity = population.structure.by_group(by_sex)
        return View(selectivity, survey.fleet, counts=survey.measure == "numbers")

    def _errors_at_age(self, index: str) -> Floats:
        """NaN at the ages that it does not report."""
        view, stock = self.views[index], self.stocks[self.viewed(index)]
        first = stock.dynamics[0]
        assert isinstance(first, AgeDynamics)
        late = np.full(first.year.columns, 1.0)
        relative_sd = 1.0 if view.relative_sd is None else view.relative_sd
        selected = first.year.by_age(
            view.numbers(first.year, np.ones_like(first.unfished), None, late)
        )
        return self.surveys[index].errors_at_age(selected > 0, relative_sd)

    def _first_simulated(self, stocks: list[str]) -> int:
        """Where there is a real history, no data are made up for it."""
        timeline = self.chance.timeline
        real = any(self.stocks[name].past for name in stocks)
        return timeline.first_managed if real else timeline.first

    def _aged_years(self, stock: str, ages: AgeSamples) -> Bools:
        """No sample is made up in among real ones."""
        sampled = ages.sampled(self.chance, f"ages/{stock}", self._first_simulated([stock]))
        if (past := self.stocks[stock].past) and past.observations.ages is not None:
            sampled[: self.chance.timeline.history_length] = False
        return sampled

    def _survey(self, name: str) -> RealisedSurvey:
        drawn, changes = {}, {}
        if (link := self.operating_model.continued.get(name)) and (
            past := self.stocks[link.stock].past
        ):
            drawn = {key: v for key, v in past.indices[link.column].items() if key in link.drawn}
            changes = dict(link.changes)
        first = self._first_simulated([stock for stock, _ in self.coverage[name]])
        survey = self.operating_model.observation.indices[name]
        realised = RealisedSurvey(
            name, survey, self.chance, self.environment, drawn, changes, first
        )
        if link:
            realised.sampled[: self.chance.timeline.history_length] = False
        if link and (past := self.stocks[link.stock].past):
            real = past.observations.indices[link.column].values[0]
            realised.sampled[np.flatnonzero(~np.isnan(real))] = False
        return realised

    def _correlated_indices(self, names: list[str]) -> Iterator[tuple[list[str], Floats]]:
        """Groups of these indices, each with its correlations as (column, index, index)."""
        model = self.operating_model
        if (given := model.observation.index_correlation) is not None:
            if given:
                yield names, np.where(np.eye(len(names)), 1.0, given)[None]
            return
        links = {name: model.continued[name] for name in names if name in model.continued}
        for stock, realised in self.stocks.items():
            own = [name for name, link in links.items() if link.stock == stock]
            if realised.past and len(own) > 1:
                errors = [realised.past.errors[links[name].column] for name in own]
                yield own, residuals.correlations(errors)

    def _set_index_errors(self) -> None:
        surveys = {name: survey for name, survey in self.surveys.items() if survey.is_lognormal}
        innovations = {name: survey.noise[:, 0] for name, survey in surveys.items()}
        now = self.chance.timeline.history_length
        for names, wanted in self._correlated_indices(list(surveys)):
            noise = np.stack([innovations[name] for name in names])
            lasting = np.stack([surveys[name].values["autocorrelation"][now] for name in names], 1)
            innovations |= zip(names, residuals.correlated(noise, wanted, lasting), strict=True)
            for name in names:
                surveys[name].is_correlated = True
        for name, survey in surveys.items():
            link = self.operating_model.continued.get(name)
            last = self.stocks[link.stock].last_errors.get(link.column) if link else None
            survey.set_errors(innovations[name], last)

    def _unfished(self, index: str) -> Floats:
        """What an index would have seen before any fishing."""
        what = self.surveys[index].survey.measure
        first = {name: stock.lasting[0] for name, stock in self.stocks.items()}
        by_stock = {name: each.measure(each.start(1.0), what) for name, each in first.items()}
        if (view := self.views.get(index)) and (whole := aged(first[self.viewed(index)])):
            timing = self.surveys[index].values["timing"][0]
            numbers = view.numbers(whole.year, whole.start(1.0), None, timing)
            by_stock[self.viewed(index)] = view.total(whole.year, numbers)
        return self.space.within(self.coverage[index], 0, by_stock)

    def _has_weights(self, index: str) -> bool:
        """Whether it is a sum over ages, other than the spawning biomass."""
        is_spawning = index not in self.views and self.surveys[index].survey.measure == "biomass"
        return index not in self.errors_at_age and not is_spawning

    def open_logbook(self) -> Logbook:
        """A logbook that is empty but for any real indices and age samples."""
        chance, past_years = self.chance, self.chance.timeline.history_length
        indices = {}
        for name, realised in self.surveys.items():
            sighted = isinstance(realised.survey, Sightings)
            has_se = realised.survey.reports_se
            se, per_sighting = (blank(chance) if wanted else None for wanted in (has_se, sighted))
            at_age = None
            if name in self.errors_at_age:
                at_age = np.full((*chance.shape[::-1], self.errors_at_age[name].shape[1]), np.nan)
            indices[name] = Index(blank(chance), se, None, per_sighting, at_age=at_age)
        for name, link in self.operating_model.continued.items():
            if past := self.stocks[link.stock].past:
                real = past.observations.indices[link.column]
                indices[name] = _continue(real, indices[name], self.surveys[name], past_years)
        ages: dict[str, Floats] = {}
        for name in self.aged:
            stock = self.stocks[name]
            assert isinstance(stock.population, AgeStructured)
            ages[name] = np.zeros((*chance.shape[::-1], stock.population.max_age + 1))
            if stock.past and stock.past.observations.ages is not None:
                for age, counts in enumerate(stock.past.observations.ages[0].T):
                    ages[name][:, :past_years, min(age, stock.population.max_age)] += counts
        catch = {cell: blank(chance) for cell in self.operating_model.cells}
        by_fleet: dict[str, dict[str, Floats]] = {}
        schedules = {}
        for name, samplers in self.aged_catches.items():
            population = self.operating_model.aged[name]
            shape = (*chance.shape[::-1], population.max_age + 1)
            by_fleet[name] = {label: np.zeros(shape) for label in samplers}
            for label, counts in self._real_catch_at_age(name).items():
                if counts is not None:
                    by_fleet[name][label][:, :past_years] = counts
            seeing = [index for index, cells in self.coverage.items() if name in dict(cells)]
            weighed = [index for index in seeing if self._has_weights(index)]
            schedules[name] = blank_schedules(population, chance, samplers, seeing, weighed)
        spec, lengths = self.operating_model.observation, {}
        if spec.lengths:
            shape = (*chance.shape[::-1], spec.lengths.classes.size)
            for name in self.measured:
                apart = {fleet: np.zeros(shape) for fleet in spec.lengths.apart}
                lengths[name] = Lengths(spec.lengths.classes, np.zeros(shape), apart)
        environment = {name: blank(chance) for name in self.environmental}
        return Logbook(
            spec,
            chance.timeline.first,
            catch,
            indices,
            ages,
            by_fleet,
            lengths,
            environment,
            schedules,
        )


def _continue(real: Index, empty: Index, survey: RealisedSurvey, years: int) -> Index:
    """Begin an index with real data, whose last CV and weight carry on.

    Real data without standard errors take those that the survey reports.
    """
    positive = np.flatnonzero(real.values[0] > 0)
    last = positive[-1] if positive.size else real.latest()[0]
    years = max(years, real.latest()[0] + 1)  # a survey may be later than the last catch

    def extended(history: Floats | None, future: float | None = None) -> Floats | None:
        if history is None:
            return None
        array = np.full_like(empty.values, history[0, last] if future is None else future)
        array[:, :years] = history[:, :years]
        return array

    empty.values[:, :years] = real.values[:, :years]
    se = extended(real.se)
    if se is None and empty.se is not None:
        reported = "cv" if isinstance(survey.survey, Sightings) else "reported_se"
        se = survey.values[reported].T.copy()
    absolute_se = extended(real.absolute_se, np.nan)
    if empty.at_age is not None and real.at_age is not None:
        empty.at_age[:, :years] = real.at_age[:, :years]
    weights = extended(real.weights)
    return Index(empty.values, se, weights, empty.per_sighting, absolute_se, empty.at_age)
