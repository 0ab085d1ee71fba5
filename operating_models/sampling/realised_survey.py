"""One index drawn for a batch of replicates: what it sees, when, and with what errors."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from operating_models.common.arrays import Floats, power, ratio, total
from operating_models.common.errors import InputError
from operating_models.common.quantities import Change
from operating_models.common.streams import autocorrelate
from operating_models.observation.data import Index
from operating_models.observation.selectivity import SurveySelectivity
from operating_models.populations.ages.record import at_age
from operating_models.populations.base import StockYear
from operating_models.realisation import Realisation
from operating_models.sampling.source import TrueYear
from operating_models.sampling.surveys import Survey
from operating_models.space import select


@dataclass(frozen=True)
class Continued:
    """An index that carries on one of a stock's real indices, keeping the `drawn` parameters.

    Attributes:
        changes: What the study adds to some of those, or multiplies them by.
        as_fitted: Under each hypothesis, the fit's choice for each key that the study leaves alone.
        keeps_selectivity: Whether it still has the selectivity that an assessment gave it.
    """

    stock: str
    column: str
    drawn: frozenset[str]
    has_se: bool
    as_fitted: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    keeps_selectivity: bool = False
    changes: Mapping[str, Change] = field(default_factory=dict)


class RealisedSurvey:
    """Its arrays are (year, replicate). The last three attributes change as a procedure runs.

    Attributes:
        real: How its real history carries on, if it has one.
        view: How it sees its one stock, if it has a selectivity of its own.
        unfished: What it would have seen before any fishing.
        errors_at_age: For an index at age, the factors by which it errs, as (year, age,
            replicate). They are NaN at the ages that it does not report.
        level: The factor that joins it to its past.
        harvest_rates: In its cells, if fishing disturbs it.
        step: If it is real and has a catchability of its own, what it is expected to read as
            management starts, over what the fit expects.
    """

    def __init__(
        self, name: str, survey: Survey, link: Continued | None, truth: Realisation
    ) -> None:
        streams = truth.streams
        self.survey = survey
        self.link = link
        self.cells = select(truth.system.cells, survey.stocks, survey.areas)
        self.real = truth.stocks[link.stock].continuations.get(link.column) if link else None
        self._truth = truth
        self._purpose = f"index/{name}"
        self.values = truth.environment.drive_all(self._undriven(), name, survey.roles)
        survey.check_ranges(self.values, f"index '{name}'")
        if survey.lag == 0 and self.values["timing"].any():
            raise InputError(
                f"index '{name}': with a lag of 0 it sets the quota of its own year, so it must be "
                "taken before that is fished. Give it a timing of 0, or a lag of 1"
            )
        self.sampled = survey.sampled(
            streams, self._purpose, truth.first_simulated(dict(self.cells))
        )
        if link:
            self.sampled[: streams.timeline.history_length] = False
        if real := self._real_index:
            self.sampled[np.flatnonzero(~np.isnan(real.values[0]))] = False
        self.noise = streams.yearly_normal(self._purpose, survey.draws)
        managed = np.maximum(streams.timeline.years - streams.timeline.first_managed + 1, 0)
        self.bias = self.values["bias"] * np.exp(self.values["creep"] * managed[:, None])
        self._is_disturbed = bool(self.values["disturbance"].any())
        self.view = self._view()
        unfished = {
            name: stock.reference_dynamics[0].whole.without_fishing(
                stock.reference_dynamics[0].start(1.0)
            )
            for name, stock in truth.stocks.items()
        }
        self.unfished = self._seen(0, unfished)
        self.errors_at_age: Floats | None = None
        self.level: Floats = np.ones(streams.replicates.size)
        self.harvest_rates = np.zeros(streams.shape)
        self.step: Floats | None = None

    def fork(self) -> Self:
        other = copy(self)
        other.harvest_rates = self.harvest_rates.copy()
        return other

    @property
    def stock(self) -> str:
        """The one stock that it sees, if it has a `view`."""
        return self.cells[0][0]

    @property
    def _real_index(self) -> Index | None:
        past = self._truth.stocks[self.link.stock].past if self.link else None
        return past.observations.indices[self.link.column] if self.link and past else None

    def _undriven(self) -> dict[str, Floats]:
        """A real index keeps its own values of the keys that the study does not set."""
        streams = self._truth.streams
        values = self.survey.realise(streams, self._purpose)
        if self.link and self.real:
            for name, value in self.real.values.items():
                if name in self.link.drawn:
                    change = self.link.changes.get(name)
                    values[name] = np.broadcast_to(
                        change.of(value) if change else value, streams.shape
                    )
        return values

    def _view(self) -> SurveySelectivity | None:
        if self.link and self.link.keeps_selectivity:
            return self.real.view if self.real else None
        if not self.survey.has_selectivity:
            return None
        selectivity = None
        if table := self.survey.selectivity_at_age:
            population = self._truth.system.aged[self.stock]
            by_sex = table.at(np.zeros(1), 1, population.first_age)
            selectivity = population.structure.by_group(by_sex)
        return SurveySelectivity(
            selectivity, self.survey.fleet, counts=self.survey.measure == "numbers"
        )

    @property
    def is_lognormal(self) -> bool:
        return "autocorrelation" in self.values

    def set_errors(self, innovations: Floats, *, is_correlated: bool) -> None:
        """Make a lognormal index's series of errors, which follows on from any last real one."""
        self.noise[:, 0] = autocorrelate(innovations, self.values["autocorrelation"])
        if self.survey.is_at_age:
            self.errors_at_age = self._errors_at_age(is_correlated=is_correlated)
        else:
            self.noise = self._carried_on(self.noise)

    def _carried_on(self, noise: Floats) -> Floats:
        last = self.real.last_error if self.real else None
        return last.carried_on(noise, self.values["autocorrelation"]) if last else noise

    def _errors_at_age(self, *, is_correlated: bool) -> Floats:
        """If it is correlated with other indices, it is the mean of its ages' errors that is."""
        assert self.view
        stock = self._truth.stocks[self.stock]
        first = at_age(stock.dynamics[0].without_fishing(np.ones_like(stock.start())))
        selected = first.year.by_age(self.view.selected(first, np.ones(first.year.columns))) > 0
        values = {name: series[:, None] for name, series in self.values.items()}
        own = self._truth.streams.yearly_normal(f"{self._purpose}/ages", len(selected))
        own = autocorrelate(own, values["autocorrelation"])
        shared = values["age_correlation"]
        common = np.sqrt(shared)
        if is_correlated:
            each = ratio(1.0 * selected, total(1.0 * selected))
            own = own - total((own * each).swapaxes(0, 1))[:, None]
            common = np.sqrt(shared + (1 - shared) * each.max(axis=0))
        noise = self._carried_on(common * self.noise[:, :1] + np.sqrt(1 - shared) * own)
        sd = values["sd"] * (1.0 if self.view.relative_sd is None else self.view.relative_sd)
        return np.where(selected, np.exp(self.survey.log_error(sd, noise)), np.nan)

    def blank(self) -> Index:
        """An index that is empty but for its real data, whose last CV and weight carry on.

        Real data without standard errors take those that the survey reports.
        """
        streams = self._truth.streams
        survey = self.survey
        per_sighting = streams.blank() if survey.is_sighted else None
        at_age = None if self.errors_at_age is None else streams.blank(self.errors_at_age.shape[1])
        if not (real := self._real_index):
            se = streams.blank() if survey.reports_se else None
            return Index(streams.blank(), se, per_sighting=per_sighting, at_age=at_age)
        positive = np.flatnonzero(real.values[0] > 0)
        last = positive[-1] if positive.size else real.latest()[0]
        # A survey may be later than the last catch.
        years = max(streams.timeline.history_length, real.latest()[0] + 1)

        def extended(history: Floats, future: float | None = None) -> Floats:
            array = streams.blank(fill=history[0, last] if future is None else future)
            array[:, :years] = history[:, :years]
            return array

        se = self.values[survey.se_key].T.copy() if survey.reports_se else None
        if at_age is not None and real.at_age is not None:
            at_age[:, :years] = real.at_age[:, :years]
        return Index(
            values=extended(real.values, np.nan),
            se=se if real.se is None else extended(real.se),
            weights=None if real.weights is None else extended(real.weights),
            per_sighting=per_sighting,
            absolute_se=None if real.absolute_se is None else extended(real.absolute_se, np.nan),
            at_age=at_age,
        )

    def _seen(self, t: int, stocks: Mapping[str, StockYear]) -> Floats:
        """The abundance that it follows, at its time of year."""
        timing = self.values["timing"][t]
        if self.view:
            year = at_age(stocks[self.stock])
            amounts = {self.stock: self.view.total(year.year, self.view.selected(year, timing))}
        else:
            amounts = {
                n: stocks[n].abundance(self.survey.measure, timing) for n in dict(self.cells)
            }
        return self._truth.space.within(self.cells, t, amounts)

    def _undisturbed(self, t: int) -> Floats | float:
        if not (self._is_disturbed and t):
            return 1.0
        years = self.survey.disturbance_years
        recent = total(self.harvest_rates[max(t - years, 0) : t]) / years
        return np.maximum(1 - self.values["disturbance"][t] * recent, 0.0)

    def _join_real_history(self, year: TrueYear) -> None:
        """Scale it to read what its fit expects of the present stock, whatever it now sees.

        The last year's biology and mixing are used, so that a change in them still shows.
        """
        if not (self.link and self.real):
            return
        as_before = {
            name: now.standing_in(self._truth.stocks[name].dynamics[year.t - 1], now.state)
            for name, now in year.stocks.items()
        }
        values = {name: series[year.t] for name, series in self.values.items()}
        if "q" in self.link.drawn:
            values["q"] = self.real.values["q"]
        expected = self.survey.expected(values, self._seen(year.t - 1, as_before), self.unfished)
        step = ratio(expected * self._undisturbed(year.t), self.real.values["expected"])
        if "q" in self.link.drawn:
            self.level = np.where((step > 0) & (np.abs(step - 1) > 1e-9), ratio(1.0, step), 1.0)
        else:
            self.step = step

    def _pivoted_level(self, year: TrueYear) -> Floats:
        """A change of power under management leaves the index where last year's power had it.

        The joining of a real index covers the first year.
        """
        t = year.t
        powers = self.values.get("power")
        first = self._truth.streams.timeline.history_length + bool(self.link)
        if powers is None or t < first or (powers[t] == powers[t - 1]).all():
            return self.level
        seen = self._seen(t, year.stocks)
        pivot = power(ratio(seen, self.unfished), powers[t - 1] - powers[t])
        return self.level * np.where(seen > 0, pivot, 1.0)

    def before_quota(self, index: Index, year: TrueYear) -> None:
        """With a lag of 0, it is taken before the year's quota is set."""
        if year.t == self._truth.streams.timeline.history_length:
            self._join_real_history(year)
        if self.survey.lag == 0:
            self._read(index, year, self._pivoted_level(year))

    def observe(self, index: Index, year: TrueYear) -> None:
        if self._is_disturbed:
            exploitable = {name: each.exploitable for name, each in year.stocks.items()}
            self.harvest_rates[year.t] = ratio(
                total(year.catches[cell] for cell in self.cells),
                self._truth.space.within(self.cells, year.t, exploitable),
            )
        self.level = self._pivoted_level(year)
        if self.survey.lag or year.t < self._truth.streams.timeline.history_length:
            self._read(index, year, self.level)

    def _read(self, index: Index, year: TrueYear, level: Floats) -> None:
        t = year.t
        if not self.sampled[t].any():
            return
        values = {name: series[t] for name, series in self.values.items()}
        reading = self.survey.read(values, self.noise[t], self._seen(t, year.stocks), self.unfished)
        bias = level * self.bias[t] * self._undisturbed(t)
        value = bias * reading.value
        if self.view and self.errors_at_age is not None and index.at_age is not None:
            stock = at_age(year.stocks[self.stock])
            errors = self.errors_at_age[t]
            numbers = self.view.selected(stock, values["timing"])
            numbers = numbers * ratio(value, self.view.total(stock.year, numbers))
            by_age = stock.year.by_age(numbers) * errors
            index.at_age[:, t] = np.where(self.sampled[t], by_age, np.nan).T
            with_errors = numbers * stock.year.rows(np.nan_to_num(errors)[None])
            value = self.view.total(stock.year, with_errors)
        index.values[:, t] = np.where(self.sampled[t], value, np.nan)
        if index.se is not None and reading.se is not None:
            index.se[:, t] = np.where(self.sampled[t], reading.se, np.nan)
        if index.per_sighting is not None and reading.per_sighting is not None:
            index.per_sighting[:, t] = np.where(
                self.sampled[t], bias * reading.per_sighting, np.nan
            )
