"""The true state of the stocks as the years pass."""

from collections.abc import Collection, Mapping
from copy import deepcopy
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from operating_models.common.arrays import Floats, ratio, total
from operating_models.controls import SizeLimit
from operating_models.harvesting import Harvesting, by_stock
from operating_models.observation import known
from operating_models.observation.at_age import multinomial
from operating_models.observation.logbook import blank
from operating_models.outlook import Outlook
from operating_models.populations.age_structured import AgeDynamics, AgeStructured, Fished
from operating_models.populations.ages.year import Year
from operating_models.populations.base import Measure
from operating_models.projection import Projection
from operating_models.realisation import Realisation
from operating_models.space import Cell, Cells

Abundance: TypeAlias = Measure | Literal["mature", "mature_females"]


class Truth(NamedTuple):
    """What a perfect assessment of some cells would find, in each replicate."""

    biomass: Floats
    exploitable: Floats
    unfished: Floats
    bmsy: Floats
    fmsy: Floats
    msy: Floats


class Simulation:
    """A batch of replicates, stepped together a year at a time.

    Its records are arrays of (replicate, year), by stock.

    Attributes:
        abundance: Each kind of abundance that an assessment might estimate.
        fished: The latest year's fishing of each stock with ages. Until this year's is known, it
            stands in for any that comes before spawning.
        landings: By fleet, like the `discards` that die.
        steps: For each real index that carries on under a catchability of its own, what it is
            expected to read as management starts, over what the fit expects.
    """

    def __init__(self, realisation: Realisation, *, never_fished: bool = False) -> None:
        self.realisation, self.t = realisation, 0
        self.states = {
            name: stock.unfished_start() if never_fished else stock.start()
            for name, stock in realisation.stocks.items()
        }
        self.logbook = realisation.open_logbook()
        self.biomass, self.catch, self.harvest_rate = (
            {name: blank(realisation.chance) for name in realisation.stocks} for _ in range(3)
        )
        self.cell_catch = {
            cell: blank(realisation.chance) for cell in realisation.operating_model.cells
        }
        self._surveyed_rates = {
            name: np.zeros(realisation.chance.shape) for name in realisation.surveys
        }
        self._levels = {
            name: np.ones(realisation.chance.replicates.size) for name in realisation.surveys
        }
        self.steps: dict[str, Floats] = {}
        self.abundance: dict[Abundance, dict[str, Floats]] = {
            kind: {name: blank(realisation.chance) for name in realisation.stocks}
            for kind in ("exploitable", "numbers", "mature", "mature_females")
        }
        self.abundance["biomass"] = self.biomass
        self.fished: dict[str, Fished] = {}
        self._harvesting = Harvesting(realisation)
        aged = realisation.operating_model.aged
        self.recruitment, self.mean_f = (
            {name: blank(realisation.chance) for name in aged} for _ in range(2)
        )
        fleets = [
            label for name in aged for label in realisation.operating_model.fleet_labels(name)
        ]
        self.landings, self.discards = (
            {label: blank(realisation.chance) for label in fleets} for _ in range(2)
        )
        self._record_biomass()

    @property
    def year(self) -> int:
        return self.realisation.chance.timeline.first + self.t

    def fork(self) -> "Simulation":
        """An independent copy that follows the same realisation."""
        shared = (self.realisation, self.logbook.spec, *self.fished.values())
        return deepcopy(self, {id(part): part for part in shared})

    def measure(self, what: Measure) -> dict[str, Floats]:
        """Each stock's abundance at the start of this year."""
        return self._measure(self.t, self.states, what)

    def _measure(self, t: int, states: Mapping[str, Floats], what: Measure) -> dict[str, Floats]:
        return {
            name: self.realisation.stocks[name].measure(t, state, what, self.fished.get(name))
            for name, state in states.items()
        }

    def run_history(self) -> None:
        stocks, shares = self.realisation.stocks, self.realisation.space.shares
        for t in range(self.realisation.chance.timeline.history_length):
            catch = {name: stocks[name].historical_catch(t, s) for name, s in self.states.items()}
            self.advance({cell: share[t] * catch[cell[0]] for cell, share in shares.items()})
        self._join_real_indices()
        self._log_prompt_indices()

    def _join_real_indices(self) -> None:
        """Scale each one to read what its fit expects of the present stock, whatever it now sees.

        The last year's biology and mixing are used, so that a change in them still shows.
        """
        realisation = self.realisation
        for name, link in realisation.operating_model.continued.items():
            if past := realisation.stocks[link.stock].past:
                seen, rates = self._seen(name, self.t - 1, self.states), self._surveyed_rates[name]
                expected = realisation.surveys[name].expected(
                    self.t, seen, realisation.unfished[name], rates
                )
                step = ratio(expected, past.indices[link.column]["expected"])
                if "q" in link.drawn:
                    moved = (step > 0) & (np.abs(step - 1) > 1e-9)
                    self._levels[name] = np.where(moved, ratio(1.0, step), 1.0)
                else:
                    self.steps[name] = step

    def run_unfished(self) -> None:
        """Go on to the end with no catch, recording only biomass."""
        while self.year <= self.realisation.chance.timeline.last:
            self._step(None)

    def regulate(self, size_limit: SizeLimit | None, stocks: Collection[str]) -> None:
        """As management starts, note the effort of the day, and limit sizes in these stocks."""
        rates = {name: rate[:, self.t - 1] for name, rate in self.harvest_rate.items()}
        self._harvesting.regulate(size_limit, stocks, self.fished, rates)

    def implement(self, quotas: Mapping[Cells, Floats]) -> dict[Cell, Floats]:
        """The catches that these quotas lead to."""
        return self._harvesting.under_quotas(self.t, self.states, quotas)

    def exert(self, limits: Mapping[Cells, Floats]) -> dict[Cell, Floats]:
        """The catches at these efforts, which are over that of the last year of the history."""
        return self._harvesting.under_efforts(self.t, self.states, limits)

    def catch_by_fleet(self) -> dict[str, Floats]:
        """The catch of each fleet that shares the quotas. The history is not divided."""
        model, shares = self.realisation.operating_model, self._harvesting.fleet_shares
        return {
            label: shares[stock, fleet] * catch
            for stock, catch in self.catch.items()
            for fleet, label in zip(
                model.implementation.fleets, model.sharing_labels(stock), strict=True
            )
        }

    def advance(self, catches: Mapping[Cell, Floats]) -> None:
        """Take these catches, log this year's data and move on to the start of the next."""
        t, before, exploitable = self.t, self.states, self.measure("exploitable")
        self._step(by_stock(catches))
        catches = self._as_taken(t, catches)
        for name, catch in by_stock(catches).items():
            self.catch[name][:, t] = catch
            self.harvest_rate[name][:, t] = ratio(catch, exploitable[name])
        self._record_abundance(t, before, exploitable)
        self._record_fishing(t)
        before = before | {name: fished.numbers for name, fished in self.fished.items()}
        self._log_catches(t, catches)
        for name, survey in self.realisation.surveys.items():
            if survey.disturbed:
                cells = self.realisation.coverage[name]
                self._surveyed_rates[name][t] = ratio(
                    total(catches[cell] for cell in cells),
                    self.realisation.space.within(cells, t, exploitable),
                )
            if self._pivots(name, t):
                seen = self._seen(name, t, before)
                self._levels[name] *= survey.pivot(t, seen, self.realisation.unfished[name])
            is_logged = (
                survey.survey.lag == 0 and t >= self.realisation.chance.timeline.history_length
            )
            if survey.sampled[t].any() and not is_logged:
                self._log_index(name, t, before, self._levels[name])
        for name in self.realisation.aged:
            self._log_ages(name, t, before[name])
        for name in self.realisation.aged_catches:
            self._log_catch_at_age(name, t)
            self._log_schedules(name, t)
        for name in self.realisation.measured:
            self._log_lengths(name, t)
        for name, values in self.realisation.environmental.items():
            self.logbook.environment[name][:, t] = values[:, t]
        if self.t > self.realisation.chance.timeline.history_length:
            self._log_prompt_indices()

    def _log_prompt_indices(self) -> None:
        """Read the surveys with a lag of 0, which are taken before this year's quota is set."""
        for name, survey in self.realisation.surveys.items():
            if survey.survey.lag == 0 and survey.sampled[self.t].any():
                level = self._levels[name]
                if self._pivots(name, self.t):
                    seen = self._seen(name, self.t, self.states)
                    level = level * survey.pivot(self.t, seen, self.realisation.unfished[name])
                self._log_index(name, self.t, self.states, level)

    def _step(self, catch: Mapping[str, Floats] | None) -> None:
        """With no catch, even an assessed history is not fished."""
        t, states = self.t, {}
        for name, state in self.states.items():
            stock, regulated = self.realisation.stocks[name], self._harvesting.regulated.get(name)
            if catch is None:
                states[name], fished = stock.advance_unfished(t, state)
            else:
                states[name], fished = stock.advance(t, state, catch[name], regulated)
            if fished:
                self.fished[name] = fished
                if fished.year.is_fished_before_spawning:
                    self.biomass[name][:, t] = fished.spawning
        self.states, self.t = self.realisation.space.disperse(t, states), t + 1
        self._record_biomass()

    def _as_taken(self, t: int, catches: Mapping[Cell, Floats]) -> dict[Cell, Floats]:
        """The catches, less what fleets at their highest F could not take."""
        taken = dict(catches)
        for name, sought in by_stock(catches).items():
            fished = self.fished.get(name)
            if fished and (name in self._harvesting.regulated or not fished.year.spec.is_simple):
                cut = np.where(fished.catch < (1 - 1e-9) * sought, ratio(fished.catch, sought), 1.0)
                taken |= {cell: catch * cut for cell, catch in catches.items() if cell[0] == name}
        return taken

    def _record_fishing(self, t: int) -> None:
        for name, fished in self.fished.items():
            population = self.realisation.stocks[name].population
            assert isinstance(population, AgeStructured)
            self.recruitment[name][:, t] = fished.recruits
            self.mean_f[name][:, t] = fished.mean_f(population.averaged_ages)
            for i, label in enumerate(self.realisation.operating_model.fleet_labels(name)):
                self.landings[label][:, t] = fished.landings[i]
                self.discards[label][:, t] = fished.discards[i]

    def _record_biomass(self) -> None:
        for name, biomass in self.measure("biomass").items():
            self.biomass[name][:, self.t] = biomass

    def _record_abundance(
        self, t: int, states: Mapping[str, Floats], exploitable: Mapping[str, Floats]
    ) -> None:
        for name, state in states.items():
            dynamics = self.realisation.stocks[name].dynamics[t]
            if isinstance(dynamics, AgeDynamics):
                fishing = self.fished[name].fishing
                mature = dynamics.mature(state, fishing), dynamics.mature_females(state, fishing)
            else:
                mature = dynamics.mature(state), dynamics.mature_females(state)
            self.abundance["exploitable"][name][:, t] = exploitable[name]
            self.abundance["numbers"][name][:, t] = dynamics.measure(state, "numbers")
            self.abundance["mature"][name][:, t] = mature[0]
            self.abundance["mature_females"][name][:, t] = mature[1]

    def _log_catches(self, t: int, catches: Mapping[Cell, Floats]) -> None:
        for cell, catch in catches.items():
            stock, self.cell_catch[cell][:, t] = self.realisation.stocks[cell[0]], catch
            if stock.past and t < stock.history_length:
                reported = (
                    self.realisation.space.shares[cell][t] * stock.past.observations.catch[0, t]
                )
            else:
                reported = self.realisation.reported[cell[0]][t] * catch
            self.logbook.catch[cell][:, t] = reported

    def _seen(self, index: str, t: int, states: Mapping[str, Floats]) -> Floats:
        """The abundance that an index follows, under one year's biology and mixing."""
        realisation, what = self.realisation, self.realisation.surveys[index].survey.measure
        if index in realisation.views:
            year, numbers = self._selected(index, t, states)
            amounts = {realisation.viewed(index): realisation.views[index].total(year, numbers)}
        else:
            amounts = self._measure(t, states, what)
        return realisation.space.within(realisation.coverage[index], t, amounts)

    def _selected(self, index: str, t: int, states: Mapping[str, Floats]) -> tuple[Year, Floats]:
        """The fish that an index with its own selectivity meets, at its time of year."""
        realisation, stock = self.realisation, self.realisation.viewed(index)
        dynamics, fished = realisation.stocks[stock].dynamics[t], self.fished[stock]
        assert isinstance(dynamics, AgeDynamics)
        timing = realisation.surveys[index].values["timing"][t]
        view = realisation.views[index]
        return dynamics.year, view.numbers(dynamics.year, states[stock], fished.fishing, timing)

    def _pivots(self, index: str, t: int) -> bool:
        """Whether its power changes under management. A real index's join covers year one."""
        first = self.realisation.chance.timeline.history_length
        if index in self.realisation.operating_model.continued:
            first += 1
        return t >= first and self.realisation.surveys[index].changes_power(t)

    def _log_index(self, name: str, t: int, before: Mapping[str, Floats], level: Floats) -> None:
        realisation, survey = self.realisation, self.realisation.surveys[name]
        seen, timing = self._seen(name, t, before), survey.values["timing"][t]
        if timing.any() and name not in realisation.views:
            seen = seen + timing * (self._seen(name, t, self.states) - seen)
        rates = self._surveyed_rates[name]
        reading = survey.read(t, seen, realisation.unfished[name], rates, level)
        index = self.logbook.indices[name]
        if index.at_age is not None:
            year, numbers = self._selected(name, t, before)
            view, errors = realisation.views[name], realisation.errors_at_age[name][t]
            numbers = numbers * ratio(reading.value, view.total(year, numbers))
            index.at_age[:, t] = np.where(
                survey.sampled[t], year.by_age(numbers) * errors, np.nan
            ).T
            with_errors = numbers * year.rows(np.nan_to_num(errors)[None])
            reading = reading._replace(value=view.total(year, with_errors))
        arrays = index.values, index.se, index.per_sighting
        for array, result in zip(arrays, reading, strict=True):
            if array is not None and result is not None:
                array[:, t] = np.where(survey.sampled[t], result, np.nan)

    def _log_ages(self, name: str, t: int, state: Floats) -> None:
        sampled, uniform = self.realisation.aged[name]
        dynamics = self.realisation.stocks[name].dynamics[t]
        if sampled[t].any() and isinstance(dynamics, AgeDynamics):
            counts = multinomial(dynamics.selected_at_age(state), uniform[t])
            self.logbook.ages[name][sampled[t], t] = counts[sampled[t]]

    def _log_catch_at_age(self, name: str, t: int) -> None:
        samplers, fished = self.realisation.aged_catches[name], self.fished[name]
        for fleet, label in zip(fished.year.schedules.gears, samplers, strict=True):
            if samplers[label].sampled[t].any():
                caught = fished.year.by_age(fished.aboard(fleet))
                self.logbook.catch_at_age[name][label][:, t] = samplers[label].counts(t, caught)

    def _log_schedules(self, name: str, t: int) -> None:
        realisation, fished = self.realisation, self.fished[name]
        schedules, history = (
            self.logbook.schedules[name],
            realisation.chance.timeline.history_length,
        )
        known.note_biology(schedules, t, fished, history)
        known.note_fleets(schedules, t, fished)
        for index, timing in schedules.timing.items():
            survey = realisation.surveys[index]
            timing[:, t] = survey.values["timing"][t]
            if index in schedules.index_weight:
                seen = realisation.views.get(index) or survey.survey.measure
                schedules.index_weight[index][:, t] = known.counted(fished, seen, timing[:, t])
        if t < history:
            fished.settle()

    def _log_lengths(self, name: str, t: int) -> None:
        samples, chance = self.logbook.spec.lengths, self.realisation.chance
        if samples and (sampled := self.realisation.measured[name][t]).any():
            purpose = f"lengths/{name}/{chance.timeline.first + t}"
            counts = samples.draw(self.fished[name], sampled, chance, purpose)
            self.logbook.lengths[name].counts[:, t] = counts
            for fleet, own in samples.apart.items():
                counts = own.draw(self.fished[name], sampled, chance, f"{purpose}/{fleet}")
                self.logbook.lengths[name].by_fleet[fleet][:, t] = counts

    def reveal(self, cells: Cells) -> Truth:
        """The truth about some cells. Only reference procedures and the results may see it."""
        dynamics = {name: stock.lasting[self.t] for name, stock in self.realisation.stocks.items()}
        points = {name: each.reference_points for name, each in dynamics.items()}

        def within(amounts: Mapping[str, Floats]) -> Floats:
            return self.realisation.space.within(cells, self.t, amounts)

        msy = within({name: each.msy for name, each in points.items()})
        exploitable_at_msy = within({name: ratio(p.msy, p.fmsy) for name, p in points.items()})
        return Truth(
            biomass=within(self.measure("biomass")),
            exploitable=within(self.measure("exploitable")),
            unfished=within({name: each.capacity for name, each in dynamics.items()}),
            bmsy=within({name: each.bmsy for name, each in points.items()}),
            fmsy=ratio(msy, exploitable_at_msy),
            msy=msy,
        )

    def reveal_outlooks(self, cells: Cells) -> list[tuple[Outlook, Floats]]:
        """The true state of each stock that is in these cells, and the share of it that is."""
        shares = by_stock({cell: self.realisation.space.shares[cell][self.t] for cell in cells})
        found = []
        for name, share in shares.items():
            stock = self.realisation.stocks[name]
            present, lasting = stock.dynamics[self.t], stock.lasting[self.t]
            found.append(
                (Outlook(self.states[name], present, lasting, self.fished.get(name)), share)
            )
        return found

    def reveal_projection(self, name: str) -> Projection:
        """A stock's lasting parameters and true state, with a column for each replicate."""
        stock = self.realisation.stocks[name]
        now = {key: series[self.t] for key, series in stock.lasting_values.items()}
        return Projection(stock.population, now, self.states[name], stock.first)
