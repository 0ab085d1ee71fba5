"""A stock: its population model, history and whereabouts, drawn for a batch of replicates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from operating_models.common import limits
from operating_models.common.arrays import Floats, Ints, root
from operating_models.common.errors import InputError
from operating_models.common.quantities import Fraction, NonNegative, Positive, Varying, YearPath
from operating_models.common.spec import Spec, key, refuse
from operating_models.common.streams import Chance, autocorrelate
from operating_models.environment import Environment
from operating_models.observation.data import Observations
from operating_models.populations.base import Dynamics, Population, Values

EVERYWHERE = "all"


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


class Whereabouts(Spec):
    """The keys of a stock that are not those of its population model."""

    history: History | None = key(None, "Required unless the stock is conditioned on a fit.")
    areas: dict[str, NonNegative] = key(
        {EVERYWHERE: 1.0},
        "The stock's column of the mixing matrix: its share in each area, scaled to add up to 1.",
        min_length=1,
    )
    dispersal: dict[str, Fraction] = key({}, "The share that joins each other stock every year.")


@dataclass(frozen=True)
class Past:
    """A stock's history according to posterior draws. The last axis of each array is the draw.

    Attributes:
        values: The parameters of the population model.
        start: The state in the first year.
        catch: The true catch of each year.
        deviation: The process deviation of each year.
        survival: The share that escaped any mass death in each year.
        indices: For each index, the values of the keys that continue it into the future.
        observations: The real data, as a single replicate.
    """

    population: Population
    values: Values
    start: Floats
    catch: Floats
    deviation: Floats
    survival: Floats
    indices: Mapping[str, Values]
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
            observations=self.observations,
        )


@dataclass(frozen=True)
class Stock:
    """A stock of a scenario. If it has a past, `drawn` names the parameters that it keeps."""

    population: Population
    whereabouts: Whereabouts
    past: Past | None = None
    drawn: frozenset[str] = frozenset()


class StockScript:
    """Everything that will happen to a stock whatever is caught, for each year and replicate."""

    def __init__(
        self, name: str, stock: Stock, chance: Chance, environment: Environment, noise: Floats
    ) -> None:
        self.name, self.past = name, stock.past
        self.population = population = stock.population
        self.history_length = past_years = chance.timeline.history_length
        history = stock.whereabouts.history
        self.history = history.realise(chance, f"history/{name}") if history else {}

        values = population.realise(chance, f"stock/{name}")
        if stock.past:
            for drawn in stock.drawn & set(stock.past.values):
                values[drawn] = np.broadcast_to(stock.past.values[drawn], chance.shape)
        self.values = environment.drive_all(values, name, population.roles)
        population.check_ranges(self.values, f"stock '{name}'")

        noise = autocorrelate(noise, self.values["process_autocorrelation"])
        self.deviation = population.deviation(noise, self.values["process_sd"])
        self.survival = np.array(self.values["survival"])
        self.cohorts = None
        if stock.past:
            self.deviation[:past_years] = stock.past.deviation
            self.survival[:past_years] = stock.past.survival
        elif population.cohorts:
            noise = chance.normal(f"cohorts/{name}", population.cohorts)
            self.cohorts = population.deviation(noise, self.values["process_sd"][0])

        if self.history.keys() & {"final_depletion", "final_biomass"}:
            self.values = self._rescaled(self._capacity_that_ends_history_on_target())
        self.dynamics = self._dynamics(self.values, len(self.deviation))

    def _dynamics(self, values: Mapping[str, Floats], years: int) -> list[Dynamics]:
        """The equations of each year, shared between years whose parameters are the same."""
        changed = np.zeros(years, dtype=bool)
        for name in values.keys() - Population.model_fields.keys():
            changed[1:] |= (values[name][1:years] != values[name][: years - 1]).any(axis=1)
        dynamics: list[Dynamics] = []
        first: Values = {name: np.array(series[0]) for name, series in values.items()}
        if self.past:
            fitted = self.past.population.dynamics(self.past.values, self.past.values)
            dynamics, first = [fitted] * self.history_length, {**first, **self.past.values}
        changed[len(dynamics)], self.first = True, first
        for t in range(len(dynamics), years):
            if changed[t]:
                now = {name: np.array(series[t]) for name, series in values.items()}
                current = self.population.dynamics(now, first)
            dynamics.append(current)
        return dynamics

    def _rescaled(self, log_capacity: Floats) -> dict[str, Floats]:
        name = self.population.roles["capacity"]
        shape = self.values[name] / self.values[name][0]
        return {**self.values, name: shape * np.exp(log_capacity)}

    def _capacity_that_ends_history_on_target(self) -> Floats:
        years, by_biomass = self.history_length, "final_biomass" in self.history
        target = self.history["final_biomass" if by_biomass else "final_depletion"][0]

        def excess(log_capacity: Floats) -> Floats:
            self.dynamics = self._dynamics(self._rescaled(log_capacity), years)
            state = self.start()
            for t in range(years):
                state = self.step(t, state, self.historical_catch(t, state))
            biomass = self.dynamics[-1].measure(state)
            return (biomass if by_biomass else biomass / self.dynamics[0].capacity) - target

        scale = target if by_biomass else np.maximum(self.history["catch"][:years].max(0), 1e-30)
        found = root(excess, np.log(scale) - 3, np.log(scale) + 16)
        if np.isnan(found).any():
            raise InputError(
                f"no size of stock '{self.name}' ends its history at {target[np.isnan(found)][0]:g}"
                ": change history.final_depletion or final_biomass, or the catches"
            )
        return found

    def start(self) -> Floats:
        """The state in the first year."""
        if self.past:
            return self.past.start
        return self.dynamics[0].start(self.values["initial_depletion"][0], self.cohorts)

    def historical_catch(self, t: int, state: Floats) -> Floats:
        if self.past:
            return self.past.catch[t]
        exploitable = self.dynamics[t].measure(state, "exploitable")
        rate = self.history.get("harvest_rate")
        wanted = self.history["catch"][t] if rate is None else rate[t] * exploitable
        return np.minimum(wanted, self.values["max_harvest_rate"][t] * exploitable)

    def step(self, t: int, state: Floats, catch: Floats) -> Floats:
        return self.survival[t] * self.dynamics[t].step(state, catch, self.deviation[t])
