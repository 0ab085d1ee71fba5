"""The stocks as the years pass: fish, advance, observe."""

from collections.abc import Collection, Iterable, Mapping
from copy import copy, deepcopy
from dataclasses import replace
from typing import Self

from operating_models.common.arrays import Floats, ratio, total
from operating_models.common.streams import RandomStreams
from operating_models.fishery.fishery import Fishery
from operating_models.model import OperatingModel
from operating_models.populations.base import StockYear
from operating_models.populations.removals import Removals, SizeLimit
from operating_models.realisation import Realisation
from operating_models.sampling.observed import ObservedData
from operating_models.sampling.realised_survey import RealisedSurvey
from operating_models.sampling.source import TrueYear
from operating_models.space import Cell, Cells


class Simulation:
    """A batch of replicates, stepped together a year at a time.

    Attributes:
        years: Each stock's year that has just begun, in which the last's fishing stands in.
        records: Arrays of (replicate, year), by quantity and then by stock or fleet.
        cell_catch: The catch in each cell, in the same form.
        errors: Those of each kind of data.
    """

    def __init__(self, operating_model: OperatingModel, streams: RandomStreams) -> None:
        self.operating_model = operating_model
        self.streams = streams
        self.realisation = truth = Realisation(operating_model, streams)
        self._fishery = Fishery(truth.fleets, truth.stocks, truth.space)
        sources = operating_model.sources
        self.errors = {kind: source.draw(truth) for kind, source in sources.items()}
        data = {kind: source.blank(truth, self.errors[kind]) for kind, source in sources.items()}
        self.observed_data = ObservedData(
            streams.timeline.first, operating_model.observation.catch.lag, sources, data
        )
        self.records: dict[str, dict[str, Floats]] = {}
        self.cell_catch = {cell: streams.blank() for cell in operating_model.cells}
        self._begin({name: stock.start() for name, stock in truth.stocks.items()})

    def _begin(self, states: Mapping[str, Floats]) -> None:
        self.t = 0
        self.years = {
            name: stock.dynamics[0].without_fishing(states[name])
            for name, stock in self.realisation.stocks.items()
        }

    @property
    def year(self) -> int:
        return self.streams.timeline.first + self.t

    @property
    def surveys(self) -> Mapping[str, RealisedSurvey]:
        return self.errors["indices"]

    def fork(self) -> Self:
        """An independent copy that follows the same realisation."""
        other = copy(self)
        sources = self.operating_model.sources
        other.errors = {kind: sources[kind].fork(own) for kind, own in self.errors.items()}
        other.observed_data = replace(self.observed_data, data=deepcopy(self.observed_data.data))
        other.records = deepcopy(self.records)
        other.cell_catch = deepcopy(self.cell_catch)
        return other

    def run_history(self) -> None:
        while self.year < self.streams.timeline.first_managed:
            self.advance(self._fishery.in_history(self.t, self.years))

    def biomass_without_catch(self, *, since_the_start: bool) -> dict[str, Floats]:
        """Each stock's to the end, with no more fishing, or else with none even in its history."""
        other = copy(self)
        stocks = self.realisation.stocks
        other.records = {"biomass": deepcopy(self.records["biomass"])}
        if since_the_start:
            other._begin({name: stock.unfished_start() for name, stock in stocks.items()})
        while other.year <= self.streams.timeline.last:
            other._move_on(
                {n: stocks[n].advance_unfished(other.t, y.state) for n, y in other.years.items()}
            )
        return other.records["biomass"]

    def regulate(self, size_limit: SizeLimit | None, stocks: Collection[str]) -> None:
        """As management starts, note the effort of the day, and limit sizes in these stocks."""
        self._fishery = replace(
            self._fishery,
            size_limits=dict.fromkeys(stocks, size_limit),
            usual_effort={name: year.effort for name, year in self._last_years.items()},
        )

    def implement(self, quotas: Mapping[Cells, Floats]) -> dict[str, Removals]:
        """What the fleets do to each stock under these quotas."""
        return self._fishery.under_quotas(self.t, self.years, quotas)

    def exert(self, limits: Mapping[Cells, Floats]) -> dict[str, Removals]:
        """What they do at these efforts, which are over that of the last year of the history."""
        return self._fishery.under_efforts(self.t, self.years, limits)

    def advance(self, removals: Mapping[str, Removals]) -> None:
        """Fish the stocks, observe the year, and move on to the start of the next."""
        t = self.t
        truth = self.realisation
        years = self._last_years = self._move_on(
            {n: truth.stocks[n].advance(t, y.state, removals[n]) for n, y in self.years.items()}
        )
        catches: dict[Cell, Floats] = {}
        for name, year in years.items():
            catches |= zip(truth.space.cells_of(name), year.catch_by_area, strict=True)
            self._record_fishing(t, name, year, removals[name])
        for cell, catch in catches.items():
            self.cell_catch[cell][:, t] = catch

        ended = TrueYear(t, years, catches)
        begun = TrueYear(self.t, self.years, {})
        for kind, source in self.operating_model.sources.items():
            source.observe(self.observed_data[kind], self.errors[kind], ended)
            if self.year >= self.streams.timeline.first_managed:
                source.before_quota(self.observed_data[kind], self.errors[kind], begun)

    def _move_on(self, years: Mapping[str, StockYear]) -> dict[str, StockYear]:
        """Let the fish disperse and begin the next year. Returns this one, with its new end."""
        t = self.t
        truth = self.realisation
        states = truth.space.disperse(t, {name: year.end for name, year in years.items()})
        self.t += 1
        self.years = {
            name: year.standing_in(truth.stocks[name].dynamics[self.t], states[name])
            for name, year in years.items()
        }
        for name, year in years.items():
            self._record("biomass", t, [name], [year.biomass])
            self._record("biomass", self.t, [name], [self.years[name].biomass])
        return {name: replace(year, end=states[name]) for name, year in years.items()}

    def _record(self, quantity: str, t: int, labels: list[str], rows: Iterable[Floats]) -> None:
        arrays = self.records.setdefault(quantity, {})
        for label, row in zip(labels, rows, strict=True):
            if label not in arrays:
                arrays[label] = self.streams.blank()
            arrays[label][:, t] = row

    def _record_fishing(self, t: int, stock: str, year: StockYear, removals: Removals) -> None:
        model = self.operating_model
        quantities = {
            "catch": year.catch,
            "harvest_rate": year.harvest_rate,
            "exploitable": year.exploitable,
            "numbers": year.dynamics.measure(year.state, "numbers"),
            "mature": year.mature_biomass,
            "mature_females": year.female_ssb,
        }
        for name, values in (quantities | model.stocks[stock].population.recorded(year)).items():
            if values.ndim == 1:
                self._record(name, t, [stock], [values])
            else:
                self._record(name, t, model.fleet_labels(stock), values)
        sharing = model.fleet_labels(stock, model.implementation.fleets)
        if sharing and removals.catch is not None and t >= self.streams.timeline.history_length:
            by_fleet = total(removals.catch.swapaxes(0, 1))
            shares = ratio(by_fleet, total(total(removals.catch)))  # any cut falls on all alike
            self._record("fleet_catch", t, sharing, shares * year.catch)
