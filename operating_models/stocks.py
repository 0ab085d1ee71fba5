"""A stock: its population model, history and areas, drawn for a batch of replicates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from pydantic import model_validator
from scipy.special import ndtr

from operating_models.common import limits
from operating_models.common.arrays import Bools, Floats, Ints, ratio, root
from operating_models.common.errors import InputError
from operating_models.common.last_error import LastError
from operating_models.common.quantities import Fraction, NonNegative, Positive, Varying, YearPath
from operating_models.common.spec import key, refuse
from operating_models.common.streams import Chance, autocorrelate
from operating_models.environment import Environment, without_single_years
from operating_models.observation.at_age import View
from operating_models.observation.data import Observations
from operating_models.populations.age_structured import (
    AgeDynamics,
    AgeStructured,
    AssessedAges,
    Fished,
)
from operating_models.populations.ages.parts import DRAW, FISHING_YEAR, YEAR
from operating_models.populations.ages.tables import FUTURE
from operating_models.populations.base import SCALES, Dynamics, Measure, Population, Values
from operating_models.populations.losses import with_losses
from operating_models.space import Mixing


class History(Varying):
    """The fishing before management starts."""

    first_year: int = key(..., "By default, the first year of the path of catches or rates.")
    last_year: int = key(..., "By default, the last year of that path.")
    catch: NonNegative | None = key(None, "The true catch.")
    harvest_rate: Fraction | None = key(None, "Or the share of exploitable biomass caught.")
    final_depletion: Positive | None = key(
        None, "Rescale K or B0 so that management starts at this depletion."
    )
    final_biomass: Positive | None = key(None, "Or so that it starts at this biomass.")

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        try:
            path = cls.ranges()["catch"].parse(table.get("catch", table.get("harvest_rate")))
        except ValueError:
            return table
        if isinstance(path, YearPath):
            return {"first_year": path.years[0], "last_year": path.years[-1], **table}
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("catch", "harvest_rate")
        self.one_of("final_depletion", "final_biomass", required=False)
        if self.final_depletion is not None and self.catch is None:
            raise ValueError("final_depletion needs a history of catches, not of harvest rates")
        if not 0 <= self.last_year - self.first_year < limits.YEARS:
            refuse([(("last_year",), f"must be 0 to {limits.YEARS - 1} years after first_year")])
        return self

    @property
    def target(self) -> str | None:
        """The key that says where the history must end, if one does."""
        if self.final_depletion is not None:
            return "final_depletion"
        if self.final_biomass is not None:
            return "final_biomass"
        return None


class StockSpec(Mixing):
    """The keys of a stock that are not those of its population model."""

    history: History | None = key(None, "Required without a fit or an assessment.")
    start_sd: float | None = key(
        None, "SD of a log error in an assessed stock's numbers as management starts.", ge=0
    )
    start_sd_at_age: float | None = key(
        None, "SD of a further such error, which is drawn for each age apart.", ge=0
    )
    recruitment_years: list[int] | None = key(
        None,
        "The first and last years of an assessed stock's recruits that its future resembles. The "
        "curve is fitted to them, and theirs are the residuals that are resampled.",
        min_length=2,
        max_length=2,
    )

    @property
    def is_pinned(self) -> bool:
        """Whether a fit or a target fixes where the stock stands as management starts."""
        return self.history is None or self.history.target is not None


@dataclass(frozen=True)
class Past:
    """A stock's history according to posterior draws. The last axis of each array is the draw.

    Attributes:
        values: The parameters of the population model.
        start: The state in the first year.
        catch: The true catch of each year.
        deviation: The process deviation of each year.
        survival: The share that escaped any mass death in each year.
        indices: For each index, the values of the keys that continue it into the future, and
            the index `expected` of the present stock.
        errors: The residuals of each index, in SDs. They are NaN where it was not observed.
        observations: The real data, as a single replicate.
    """

    population: Population
    values: Values
    start: Floats
    catch: Floats
    deviation: Floats
    survival: Floats
    indices: Mapping[str, Values]
    errors: Mapping[str, Floats]
    observations: Observations

    def take(self, columns: Ints) -> "Past":
        """Only these draws."""

        def pick(values: Values) -> Values:
            return {name: value[columns] for name, value in values.items()}

        arrays = (self.start, self.catch, self.deviation, self.survival)
        start, catch, deviation, survival = (array.take(columns, axis=1) for array in arrays)
        indices = {name: pick(values) for name, values in self.indices.items()}
        return Past(
            *(self.population, pick(self.values), start, catch, deviation, survival),
            indices=indices,
            errors={name: each[:, columns] for name, each in self.errors.items()},
            observations=self.observations,
        )


@dataclass(frozen=True)
class RealIndex:
    """An assessed stock's index.

    Attributes:
        values: As (year, 1), or as (year, age) for one at age.
        selectivity: As (group, age, year), like `weight`. None if it follows spawning biomass.
        expected: By the assessment, in each year.
    """

    values: Floats
    timing: float
    selectivity: Floats | None
    counts: bool
    weight: Floats | None
    expected: Floats | None

    @property
    def is_at_age(self) -> bool:
        return self.values.shape[1] > 1

    def view(self, t: int) -> View | None:
        if self.selectivity is None:
            return None
        weight = None if self.weight is None else self.weight[..., t, None]
        return View(self.selectivity[..., t, None], counts=self.counts, weight=weight)


@dataclass(frozen=True)
class AssessedPast:
    """A stock's history according to its assessment, with a column for each replicate.

    Attributes:
        numbers: As (year, group, age, column), up to the first managed year.
        known: Which years and ages of those the assessment gives.
        effort: The multiple of each fleet's F in the source, as (year, fleet, column).
        unfishing: If the source says, the first year's numbers had there been no fishing before
            it, over those given, as (group, age).
    """

    population: AssessedAges
    values: Values
    numbers: Floats
    known: Bools
    effort: Floats
    unfishing: Floats | None
    indices: Mapping[str, RealIndex]
    observations: Observations


@dataclass(frozen=True)
class Stock:
    """A stock of a scenario. If it has a past, `drawn` names the parameters that it keeps.

    The study's own keys replace the others, or multiply them if they are among the `SCALES`.
    """

    population: Population
    spec: StockSpec
    past: Past | None = None
    drawn: frozenset[str] = frozenset()
    assessed: AssessedPast | None = None


class RealisedStock:
    """Everything that will happen to a stock whatever is caught, for each year and replicate.

    Attributes:
        values: The parameters.
        lasting_values: The same without passing noise.
        dynamics: Each year's equations.
        lasting: Each year's equations under the lasting values, survival included. They give the
            reference points.
        views: How each real index with its own selectivity sees the stock.
        last_errors: Of each real index whose errors follow on from its last.
    """

    dynamics: list[Dynamics]
    lasting: list[Dynamics]

    def __init__(
        self, name: str, stock: Stock, chance: Chance, environment: Environment, noise: Floats
    ) -> None:
        self.name, self.past = name, stock.past
        self.views: dict[str, View] = {}
        self.last_errors: dict[str, LastError] = {}
        self.population = population = stock.population
        self.history_length = past_years = chance.timeline.history_length
        history = stock.spec.history
        self.history = history.realise(chance, f"history/{name}") if history else {}

        values = population.realise(chance, f"stock/{name}")
        for parameter, drawn in stock.past.values.items() if stock.past else ():
            if parameter in stock.drawn or parameter == DRAW:
                values[parameter] = np.broadcast_to(drawn, chance.shape)
            elif parameter in SCALES:
                values[parameter] = values[parameter] * drawn
        self.values = environment.drive_all(values, name, population.own_roles)
        population.check_ranges(self.values, f"stock '{name}'")
        steady = dict(values)
        for parameter, quantity in population.quantities().items():
            if isinstance(quantity, YearPath):
                steady[parameter] = without_single_years(values[parameter])
        self.lasting_values = environment.lasting.drive_all(steady, name, population.own_roles)
        if isinstance(population, AgeStructured) and population.tabled_years:
            self._choose_years(population, chance)

        noise = autocorrelate(noise, self.values["process_autocorrelation"])
        self.deviation = population.deviation(noise, self.values)
        self.survival_errors = population.survival_errors(
            partial(chance.yearly_normal, f"survival/{name}"), self.values
        )
        self.survival = np.array(self.values["survival"])
        self.cohorts = None
        if stock.past:
            self.deviation[:past_years] = stock.past.deviation
            self.survival[:past_years] = stock.past.survival
        elif population.cohorts:
            noise = chance.normal(f"cohorts/{name}", population.cohorts)
            self.cohorts = population.deviation(noise, {"process_sd": self.values["process_sd"][0]})

        if history and history.target:
            self._end_history_on(history.target)
        self._set_dynamics(len(self.deviation))
        self.lasting = self._with_losses(self.lasting)

    @property
    def capacity(self) -> Floats:
        """The first year's K or B0."""
        return self.lasting[0].capacity

    def _choose_years(self, population: AgeStructured, chance: Chance) -> None:
        """Say which row of its tables each year takes. Biology and fishing are resampled apart."""
        last, years = population.tabled_years[-1], chance.timeline.years[:, None]
        for name in (YEAR, FISHING_YEAR):
            steady = np.broadcast_to(np.where(years > last, FUTURE, years), chance.shape)
            self.values[name] = self.lasting_values[name] = steady
            if population.biology == "resampled":
                luck = ndtr(chance.yearly_normal(f"{name}/{self.name}"))
                back = np.minimum(
                    np.floor(luck * population.recent_years), population.recent_years - 1
                )
                self.values[name] = np.where(years > last, last - back, steady)

    def _set_dynamics(self, years: int) -> None:
        self.first = {name: np.array(series[0]) for name, series in self.lasting_values.items()}
        if self.past:
            self.first |= self.past.values
            for scale in {"M_scale", "weight_scale", "fecundity_scale"} - self.past.values.keys():
                self.first.pop(scale, None)
        self.dynamics = self.lasting = self._dynamics(self.values, years)
        shaping = self.values.keys() - Population.model_fields.keys()
        if any((self.values[n][:years] != self.lasting_values[n][:years]).any() for n in shaping):
            self.lasting = self._dynamics(self.lasting_values, years)

    def _with_losses(self, yearly: list[Dynamics]) -> list[Dynamics]:
        survival = np.array(self.lasting_values["survival"])
        if self.past:
            survival[: self.history_length] = 1.0
        result: list[Dynamics] = []
        for t, dynamics in enumerate(yearly):
            if t and dynamics is yearly[t - 1] and (survival[t] == survival[t - 1]).all():
                result.append(result[-1])
            else:
                result.append(with_losses(dynamics, survival[t]))
        return result

    def _dynamics(self, values: Mapping[str, Floats], years: int) -> list[Dynamics]:
        """The equations of each year, shared between years whose parameters are the same."""
        changed = np.zeros(years, dtype=bool)
        for name in values.keys() - Population.model_fields.keys():
            changed[1:] |= (values[name][1:years] != values[name][: years - 1]).any(axis=1)
        dynamics: list[Dynamics] = []
        if self.past:
            fitted = self.past.population.dynamics(self.past.values, self.past.values)
            dynamics = [fitted] * self.history_length
        changed[len(dynamics)] = True
        for t in range(len(dynamics), years):
            if changed[t]:
                now = {name: np.array(series[t]) for name, series in values.items()}
                current = self.population.dynamics(now, self.first)
            dynamics.append(current)
        return dynamics

    def _end_history_on(self, target_key: str) -> None:
        """Rescale K or B0 so that the history ends on its target."""
        years, by_biomass = self.history_length, target_key == "final_biomass"
        target, name = self.history[target_key][0], self.population.roles["capacity"]
        shape = self.values[name] / self.lasting_values[name][0]
        lasting_shape = self.lasting_values[name] / self.lasting_values[name][0]

        def rescale(log_capacity: Floats) -> None:
            self.values[name] = shape * np.exp(log_capacity)
            self.lasting_values[name] = lasting_shape * np.exp(log_capacity)

        def excess(log_capacity: Floats) -> Floats:
            rescale(log_capacity)
            self._set_dynamics(years)
            state, fished = self.start(), None
            for t in range(years):
                state, fished = self.advance(t, state, self.historical_catch(t, state))
            biomass = self.measure(years - 1, state, "biomass", fished)
            return (biomass if by_biomass else biomass / self.capacity) - target

        scale = target if by_biomass else np.maximum(self.history["catch"][:years].max(0), 1e-30)
        found = root(excess, np.log(scale) - 3, np.log(scale) + 16)
        missed = np.isnan(found)
        if not missed.any():  # the search also stops where the stock jumps past its target
            missed = np.abs(excess(found)) > 0.01 * target
        if missed.any():
            raise InputError(
                f"no size of stock '{self.name}' ends its history at {target[missed][0]:g}"
                ": change history.final_depletion or final_biomass, or the catches"
            )
        rescale(found)

    def start(self) -> Floats:
        """The state in the first year."""
        if self.past:
            return self.past.start
        first = self.dynamics[0]
        if isinstance(first, AgeDynamics) and first.spec.numbers_at_age:
            return first.start_from(first.spec.numbers_at_age)
        return self.lasting[0].start(self.values["initial_depletion"][0], self.cohorts)

    def unfished_start(self) -> Floats:
        """The state in the first year, had there been no fishing before it."""
        first, dynamics = self.lasting[0], self.dynamics[0]
        if isinstance(dynamics, AgeDynamics) and dynamics.spec.numbers_at_age:
            return first.start(1.0)
        values = self.past.values if self.past else self.values
        depletion = np.atleast_2d(values["initial_depletion"])[0]
        return self.start() * ratio(first.start(np.maximum(depletion, 1)), first.start(depletion))

    def measure(self, t: int, state: Floats, what: Measure, fished: Fished | None) -> Floats:
        """An abundance under one year's biology. Spawners must first survive this fishing."""
        dynamics = self.dynamics[t]
        if what == "biomass" and fished and fished.year.is_fished_before_spawning:
            assert isinstance(dynamics, AgeDynamics)
            return dynamics.year.spawning(state, fished.fishing)
        return dynamics.measure(state, what)

    def historical_catch(self, t: int, state: Floats) -> Floats:
        if self.past:
            return self.past.catch[t]
        exploitable = self.dynamics[t].measure(state, "exploitable")
        rate = self.history.get("harvest_rate")
        wanted = self.history["catch"][t] if rate is None else rate[t] * exploitable
        return np.minimum(wanted, self.most_catch(t, state))

    def most_catch(self, t: int, state: Floats, regulated: AgeDynamics | None = None) -> Floats:
        dynamics = regulated or self.dynamics[t]
        return dynamics.most_catch(state, self.values["max_harvest_rate"][t])

    def advance(
        self, t: int, state: Floats, catch: Floats, regulated: AgeDynamics | None = None
    ) -> tuple[Floats, Fished | None]:
        """The state a year later and, for a stock with ages, the year's fishing.

        Args:
            regulated: The equations that it is fished under, if input controls change them.
        """
        dynamics = self.dynamics[t]
        if not isinstance(dynamics, AgeDynamics):
            return self.survival[t] * dynamics.step(state, catch, self.deviation[t]), None
        following: Dynamics = dynamics
        if dynamics.spec.tabled_years and t + 1 < len(self.dynamics):
            following = self.dynamics[t + 1]
        assert isinstance(following, AgeDynamics)
        spared = self.survival[t - 1] if t else 1.0
        fishing = regulated or dynamics
        errors = None
        if self.survival_errors is not None and not (self.past and t < self.history_length):
            errors = self.survival_errors[t]
        deviation = self.deviation[t]
        state, fished = fishing.advance(state, catch, deviation, following.year, spared, errors)
        return self.survival[t] * state, fished

    def advance_unfished(self, t: int, state: Floats) -> tuple[Floats, Fished | None]:
        return self.advance(t, state, np.zeros(state.shape[1]))
