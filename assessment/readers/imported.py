"""An assessed stock in the operating model's terms: its schedules, history and real data."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from assessment.readers.arranging import Arranger
from assessment.readers.assessed import Assessed
from assessment.readers.draws import count_draws, scaled_numbers
from assessment.readers.told import misfits
from operating_models.common.arrays import Bools, Floats, Ints, ratio, total
from operating_models.common.spec import merge
from operating_models.observation.data import Index, Observations
from operating_models.observation.residuals import FEWEST_PAIRS, usual_gap
from operating_models.populations.age_structured import AssessedAges
from operating_models.populations.ages.parts import AssessedSchedules
from operating_models.populations.ages.record import YearAtAge
from operating_models.populations.ages.schedules import Schedules
from operating_models.populations.ages.values_at_age import FUTURE
from operating_models.populations.ages.year import Year
from operating_models.stocks.past import RealIndex

_FEWEST_VALUES = 3
_STOPPED_AFTER = 5


class AssessedHistory(NamedTuple):
    """That of the best fit, or of some draws, each in a column.

    Attributes:
        numbers: As (year, group, age, column), up to the first managed year.
        known: Which years and ages of those the assessment gives.
        fished: Each year's fishing.
    """

    numbers: Floats
    known: Bools
    fished: list[YearAtAge]

    @property
    def spawning_biomass(self) -> Floats:
        """As (year, column)."""
        return np.array([each.ssb for each in self.fished])


class Imported:
    """All that an assessment says, with none of a study's keys.

    Wherever a method takes `draws`, they are positions among the source's, or None for the best
    fit.

    Attributes:
        draws: How many the source has.
        best: The history of the best fit.
        observations: The real data.
    """

    def __init__(self, assessed: Assessed) -> None:
        self.assessed = assessed
        self._arranger = Arranger(assessed)
        self.draws = count_draws(self._arranger)
        self._notices = list(assessed.notices)
        self.indices = dict(self._usable_indices())
        self.best = self.history(None)
        self.observations = self._observations()
        if self.draws:  # so that a fault in any of them shows now
            self.source(np.arange(self.draws))
            self._numbers(np.arange(self.draws))

    def _usable_indices(self) -> Iterator[tuple[str, RealIndex]]:
        for name, given in self.assessed.indices.items():
            index = self._arranger.index(name, given)
            is_used = (index.values > 0).sum(axis=0) >= _FEWEST_VALUES
            if not is_used.any():
                self._notices.append(
                    f"Index '{name}' is left out: it has fewer than {_FEWEST_VALUES} values, too "
                    "few to show its error."
                )
                continue
            if self.assessed.draws:  # each draw has its own catchability
                index = replace(index, expected=None)
            yield name, replace(index, values=np.where(is_used, index.values, np.nan))

    def source(self, draws: Ints | None, biology_years: int | None = None) -> AssessedSchedules:
        """The schedules, whose future is the mean of some last years or else the benchmark."""
        return Arranger(self.assessed, draws).source(biology_years)[0]

    def population(self, source: AssessedSchedules, keys: Mapping[str, Any]) -> AssessedAges:
        """The stock's model, with these keys beside the assessment's structure."""
        stock = self.assessed
        table: dict[str, Any] = {
            "max_age": stock.max_age,
            "first_age": stock.first_age,
            "sexes": 2 if source.structure.males.any() else 1,
            "seasons": len(stock.seasons),
            "fishing": stock.catch_equation,
            "mean_f_ages": stock.mean_f_ages and list(stock.mean_f_ages),
            "fleets": {name: {} for name in stock.fleets},
        }
        own = dict(keys)
        if isinstance(own.get("fleets"), dict):
            own["fleets"] = merge(table["fleets"], own["fleets"])
        return AssessedAges.model_validate({**table, **own, "assessed": source})

    def values(
        self, population: AssessedAges, draws: Ints | None, year: float = FUTURE
    ) -> dict[str, Floats]:
        """Those that some draws' schedules take in one year, with no curve."""
        values = population.values_for(1 if draws is None else draws.size, year)
        drawn = self.assessed.draws
        if draws is not None and drawn and drawn.mortality_scale is not None:
            values["M_scale"] = drawn.mortality_scale[draws]
        return values

    def _year(self, population: AssessedAges, draws: Ints | None, year: float = FUTURE) -> Year:
        schedules = Schedules(population, self.values(population, draws, year))
        return Year(schedules, 1 if draws is None else draws.size)

    def per_recruit(self, draws: Ints | None, biology_years: int | None = None) -> Floats:
        """The unfished spawning biomass that one recruit leaves, under the future's biology."""
        year = self._year(self.population(self.source(draws, biology_years), {}), draws)
        return year.ssb(year.per_recruit)

    def _numbers(self, draws: Ints | None) -> Floats:
        """As (group, age, year, draw)."""
        drawn = self.assessed.draws
        if draws is not None and drawn and drawn.numbers is None and drawn.recruits is not None:
            return scaled_numbers(self._arranger, draws, self._maturity)
        numbers = Arranger(self.assessed, draws).numbers
        return np.broadcast_to(numbers, (*numbers.shape[:-1], 1 if draws is None else draws.size))

    def history(self, draws: Ints | None) -> AssessedHistory:
        """A draw has its own F if the source gives it. If not, it takes the best fit's catches."""
        source, is_fished = Arranger(self.assessed, draws).source(None)
        population = self.population(source, {})
        drawn = self.assessed.draws
        numbers, known = self._arranger.cohorts(self._numbers(draws))
        history = []
        for t, calendar_year in enumerate(source.years):
            year = self._year(population, draws, calendar_year)
            state = numbers[t].reshape(-1, year.columns)
            effort = is_fished[t] * np.ones_like(year.mix)
            if draws is not None and drawn and drawn.fleets is None:
                best = self.best.fished[t]
                catches = (best.landings + best.discards) * np.ones(year.columns)
                effort = year.effort_by_fleet(state, catches)
            history.append(YearAtAge(year, state, effort))
            history[-1].settle()
        return AssessedHistory(numbers, known, history)

    @property
    def has_own_starts(self) -> bool:
        """Whether replicates start from draws of the numbers, and not all from the best fit."""
        draws = self.assessed.draws
        return draws is not None and not (draws.numbers is None and draws.recruits is None)

    @cached_property
    def _maturity(self) -> Floats:
        """What each fish adds to the best fit's spawning biomass, as (group, age, year)."""
        future = self._year(self.population(self.source(None), {}), None)
        years = [(each.year, each.fishing) for each in self.best.fished]
        years.append((future, self.best.fished[-1].fishing))
        by_year = np.hstack([year.females * year.ssb_per_fish(fishing) for year, fishing in years])
        return by_year.reshape(*future.structure.shape, -1)

    @cached_property
    def spawning_biomass(self) -> Floats:
        return self.best.spawning_biomass[:, 0]

    @cached_property
    def catch(self) -> Floats:
        return np.concatenate([fished.catch for fished in self.best.fished])

    @property
    def mean_f(self) -> Floats:
        return np.concatenate([f.mean_f(f.year.spec.averaged_ages) for f in self.best.fished])

    @cached_property
    def survival_sd(self) -> float:
        """The SD of the best fit's log numbers about last year's survivors, but the oldest."""
        first = self.assessed.first_age + 1
        logs = []
        for fished, following in pairwise(self.best.fished):
            by_age = fished.year.by_age
            departure = ratio(by_age(following.numbers), by_age(fished.survivors()))[first:-1]
            logs.append(np.log(departure[departure > 0]))
        squares = np.concatenate(logs) ** 2
        return float(np.sqrt(squares.sum() / max(squares.size, 1)))

    def stepped(self, years: int = 10) -> Floats:
        """The last years' spawning biomass, given only the recruits and each fleet's catches."""
        history = self.best.fished[-years - 1 :]
        ssb = []
        state = history[0].numbers
        youngest = slice(None, None, self.assessed.max_age + 1)
        for given in history:
            state = state.copy()
            state[youngest] = given.numbers[youngest]
            effort = given.year.effort_by_fleet(state, given.landings + given.discards)
            fished = YearAtAge(given.year, state, effort)
            ssb.append(fished.ssb)
            state = fished.survivors()
        return np.concatenate(ssb[-years:])

    def _observations(self) -> Observations:
        """An index at age is also summed into one of biomass."""
        stock = self.assessed
        indices = {}
        for name, index in self.indices.items():
            se = stock.indices[name].se
            if not index.is_at_age:
                indices[name] = Index(index.values.T, None if se is None else se[None])
                continue
            ages = ~np.isnan(index.values).all(axis=0)
            sums = []
            for t, fished in enumerate(self.best.fished):
                year = fished.year
                view = index.view(t)
                assert view
                numbers = view.numbers(
                    year, fished.numbers, fished.fishing, np.array([index.timing])
                )
                weights = ratio(year.by_age(numbers * view.weights(year)), year.by_age(numbers))
                sums.append(total((index.values[t] * weights[:, 0])[ages]))
            indices[name] = Index(np.array([sums]), at_age=index.values[None])
        catch = self.catch
        if stock.observed_catch is not None:
            catch = self._arranger.full("the observed catch", stock.observed_catch, stock.years)[
                :, 0
            ]
        caught = {
            fleet: np.pad(numbers, ((0, 0), (stock.first_age, 0)))[None]
            for fleet, numbers in stock.catch_at_age.items()
            if (numbers > 0).any()
        }
        return Observations(stock.first_year, np.array([catch]), indices, catch_at_age=caught)

    def survey(self, name: str) -> dict[str, Any]:
        """The keys of a survey that is taken as a real index was, at its recent interval."""
        index = self.indices[name]
        stock = self.assessed
        years = stock.first_year + np.flatnonzero((index.values > 0).any(axis=1))
        gap = round(float(np.median(np.diff(years[-6:]))))
        keys: dict[str, Any] = {"timing": float(index.timing), "interval": gap}
        keys["first_year"] = int(years[-1])
        if index.is_at_age:
            keys["type"] = "at_age"
        elif index.selectivity is None:
            keys |= {"measure": "biomass", "timing": 0.0}
        if stock.last_year - years[-1] >= max(_STOPPED_AFTER, 2 * gap):
            keys["last_year"] = int(years[-1])
        return keys

    @property
    def notices(self) -> list[str]:
        """Whatever is simplified, by the reader or here."""
        found = self._notices + misfits(self.observations, self.indices, self.best.fished)
        draws = self.assessed.draws
        if self.has_own_starts and draws and draws.numbers is None:
            found.append(
                "Its draws have no numbers at age. Each replicate has a draw's recruits and "
                "spawning biomass, but the best fit's selectivity and survival of each cohort."
            )
        for name, told in self.observations.indices.items():
            if told.at_age is not None and not (told.values > 0).any():
                found.append(
                    f"Index '{name}' has no total, as its fish weigh nothing or some age is always "
                    "missing. Only an assessment that reads ages can use it."
                )
        short = []
        for name, index in self.indices.items():
            if last := self.survey(name).get("last_year"):
                found.append(
                    f"Index '{name}' ended in {last}, so it does not carry on. Give it a later "
                    "last_year to revive it."
                )
            elif usual_gap(index.values > 0)[1] < FEWEST_PAIRS:
                short.append(name)
        if short:
            found.append(
                f"There are too few successive values of {', '.join(short)} to show how errors are "
                "correlated. They last no more than a year, unless you give an autocorrelation."
            )
        return found
