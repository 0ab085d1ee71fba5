"""Assessment by an age-structured model, fitted to indices and age samples."""

from typing import ClassVar, Literal

import numpy as np

from assessment.models.age_structured import adjoint, edge, history
from assessment.models.age_structured.adjoint import Gradient
from assessment.models.age_structured.history import (
    ALIVE,
    DISTURBANCE,
    RECENT,
    DrawnStock,
    Evidence,
)
from assessment.models.base import NO_TRACE, Deterministic, DrawnHistory, Model, Series
from assessment.models.indices import CATCH, VALUE, Layout, of_index
from assessment.models.keys import ModelSpec
from assessment.samplers.derivatives import STEP, differences
from operating_models.common.arrays import Floats, total
from operating_models.common.errors import InputError
from operating_models.common.quantities import NonNegativePrior, Within
from operating_models.common.spec import Spec, key
from operating_models.populations.age_structured import AgeStructured, SimpleAgeDynamics
from operating_models.populations.ages.keys import AgeStructure
from operating_models.populations.base import Population, Values


class Event(Spec):
    """Years in which catchability or mortality was out of the ordinary."""

    changes: Literal["catchability", "mortality"] = key(..., "What was different.")
    years: list[int] = key(..., "The years, which share one value.", min_length=1)
    value: NonNegativePrior = key(..., "The multiplier on every index's q, or those years' M.")


class AgeModel(Deterministic):
    """The unknowns are the parameters, then any first-year cohorts, then each year's recruits."""

    population: AgeStructured
    spec: "AgeAssessment"
    halvings = 36  # the catch equation is solved to about 1e-9

    def __init__(self, spec: "AgeAssessment", layout: Layout) -> None:
        self.disturbance_years = spec.disturbance_years
        self.lag = spec.disturbance_years if "disturbance" in spec.priors else 0
        self.own = RECENT + self.lag + spec.sexes * (spec.max_age + 1)
        self.noisy = spec.has_process_error
        self.cohorts = spec.population.cohorts if self.noisy else 0
        for name, event in spec.events.items():
            if min(event.years) < layout.first_year:
                raise InputError(
                    f"assessment.events.{name}.years: the data start in {layout.first_year}"
                )
        super().__init__(spec, layout, {f"event.{n}": e.value for n, e in spec.events.items()})

    def dimension(self, years: int) -> int:
        return super().dimension(years) + self.cohorts + (years if self.noisy else 0)

    def _numbers(self, state: Floats) -> Floats:
        return state[RECENT + self.lag : self.own]

    def _start(self, values: Values, deviations: Floats, state: Floats) -> None:
        super()._start(values, deviations, state)
        state[: RECENT + self.lag] = 0.0
        state[ALIVE] = 1.0
        state[DISTURBANCE] = values.get("disturbance", 0.0)

    def _stock(self, state: Floats, z: Floats, first: int, last: int) -> DrawnStock:
        """Each draw's stock over these years. From the very first, that sets its numbers too."""
        values = self.values(state)
        numbers = self._numbers(state)
        dynamics = SimpleAgeDynamics(self.population, values, values)
        noise = z[len(self.parameters.free) :]
        if first == 0:
            cohorts = self.population.deviation(noise[: self.cohorts], values)
            numbers[:] = dynamics.start(values["initial_depletion"], cohorts)
        if self.noisy:
            recruits = noise[self.cohorts :][first:last]
            deviation = self.population.deviation(recruits, values)
        else:
            deviation = np.zeros((last - first, z.shape[1]))
        return DrawnStock(
            state[: RECENT + self.lag],
            numbers,
            dynamics.biology,
            np.ascontiguousarray(deviation),
            *self._events(values, first, last),
        )

    def _events(self, values: Values, first: int, last: int) -> Floats:
        """Each year's factors on survival and on catchability. Without events there are no rows."""
        factors = np.ones((2, last - first if self.spec.events else 0, values["M"].size))
        survival, availability = factors
        for name, event in self.spec.events.items():
            value = values[f"event.{name}"]
            steps = {year - self.layout.first_year for year in event.years}
            for t in steps.intersection(range(first, last)):
                if event.changes == "mortality":
                    survival[t - first] *= np.exp(values["M"] - value)
                else:
                    availability[t - first] *= value
        return factors

    def _evidence(self, series: Series) -> Evidence:
        """Age samples are at their effective size, with older fish in the model's plus group."""
        counts = np.zeros((series.years, self.spec.max_age + 1))
        if series.ages.size:
            ages = series.ages[: series.years]
            oldest = self.spec.max_age
            counts[: len(ages), : min(ages.shape[1], oldest)] = ages[:, :oldest]
            counts[: len(ages), oldest] = ages[:, oldest:].sum(axis=1)
        counts *= self.spec.age_weight
        settings = self.likelihood.settings
        is_observed = np.empty((len(settings), series.years), dtype=bool)
        for j, row in enumerate(is_observed):
            row[:] = ~np.isnan(of_index(series.table, j)[VALUE])
        return Evidence(series.table, settings, is_observed, counts, counts.sum(axis=1) > 0)

    def run(
        self, state: Floats, z: Floats, series: Series, first: int, trace: Floats = NO_TRACE
    ) -> Floats:
        stock = self._stock(state, z, first, series.years)
        fit = history.fit(stock, state[self.own :], self._evidence(series), first)
        if trace.size:
            trace[: len(fit.seen), first : series.years] = fit.seen
        return fit.log_likelihood

    def least_capacity(self, z: Floats, catches: Series) -> Floats:
        stock = self._stock(self.start(z, np.ones(z.shape[1])), z, 0, catches.years)
        limits = catches.capacities
        return np.exp(edge.least_log_capacity(stock, catches.catch, *limits, self.halvings))

    def gradient(self, z: Floats, series: Series) -> tuple[Floats, Floats]:
        """The log likelihood, and its gradient in z.

        One sweep back in time serves for the deviations, B0 and M. The rest are differenced.
        """
        state = self.start(z)
        evidence = self._evidence(series)
        names = list(self.parameters.free)
        stock = self._stock(state, z, 0, series.years)
        sums = state[self.own :]
        first_numbers = stock.numbers.copy()
        values = self.values(state)
        fit = history.fit(stock, sums, evidence, 0)
        slopes = adjoint.slopes(stock, first_numbers, sums, evidence, fit)

        gradient = np.empty_like(z)
        by_age = total(slopes.numbers.reshape(self.spec.sexes, self.spec.max_age + 1, -1))
        if self.noisy:
            of_deviations = np.concatenate([by_age[: self.cohorts], slopes.recruits])
            gradient[len(names) :] = of_deviations * values["process_sd"]
        known = self._parameter_slopes(values, stock.biology.ssb_per_fish, by_age, slopes)
        moved = self.parameters.from_normal(z[: len(names)] + STEP)
        for name in known.keys() & names:
            row = names.index(name)
            gradient[row] = known[name] * (moved[row] - values[name]) / STEP
        if rows := [row for row, name in enumerate(names) if name not in known]:
            gradient[rows] = differences(
                lambda z: self.run(self.start(z), z, series, 0), z, rows, fit.log_likelihood
            )
        return fit.log_likelihood, gradient

    def _parameter_slopes(
        self, values: Values, ssb_per_fish: Floats, by_age: Floats, slopes: Gradient
    ) -> dict[str, Floats]:
        """Along B0, and along M unless it shapes more than survival and the unfished stock."""
        of_unfished_recruits = total(by_age) + total(slopes.recruits)
        known: dict[str, Floats] = {"B0": (of_unfished_recruits + slopes.capacity) / values["B0"]}
        has_deaths = any(event.changes == "mortality" for event in self.spec.events.values())
        if not (has_deaths or "male_M" in values or "msyr" in values):
            mortality = values["M"]
            ages = np.arange(len(by_age))[:, None]
            spawners = np.exp(-ages * mortality) * ssb_per_fish[: len(by_age)]
            spawners[-1] /= -np.expm1(-mortality)
            mean_ages = ages + np.zeros_like(mortality)  # minus the slopes of log survivorship
            mean_ages[-1] += 1 / np.expm1(mortality)
            of_spawners = total(mean_ages * spawners) / total(spawners)
            known["M"] = slopes.mortality - total(mean_ages * by_age)
            known["M"] += of_unfished_recruits * of_spawners
        return known

    def present(self, state: Floats, rng: np.random.Generator) -> Floats:
        return np.where(state[ALIVE] > 0, self._numbers(state), 0.0)

    def history(
        self, state: Floats, z: Floats, series: Series, trace: Floats, present: Floats
    ) -> DrawnHistory:
        stock = self._stock(state.copy(), z, 0, series.years)
        catch = np.repeat(series.table[CATCH, :, None], z.shape[1], axis=1)
        survival = stock.survival if self.spec.events else np.ones_like(catch)
        return DrawnHistory(stock.numbers, catch, stock.deviation, survival)


class AgeAssessment(AgeStructure, ModelSpec):
    """An age-structured model. With `process_sd`, each year's recruitment is an unknown."""

    population_kind: ClassVar[type[Population]] = AgeStructured
    extra_priors: ClassVar[dict[str, Within]] = ModelSpec.extra_priors | {
        "disturbance": Within(0, paths=False)
    }

    disturbance_years: int = key(
        3,
        "Years of harvest rates whose mean, times the `disturbance` prior, lowers q.",
        ge=1,
        le=50,
    )
    events: dict[str, Event] = key({}, "Unusual years, by name.")
    age_weight: float = key(1.0, "Effective size of the age samples, over their actual size.", ge=0)

    @property
    def estimates(self) -> str:
        return "mature" if self.sexes == 1 else "mature_females"

    def ages(self, layout: Layout) -> range:
        return range(self.max_age + 1)

    def use_of_ages(self, oldest_sampled: int) -> str:
        if self.age_weight == 0:
            return super().use_of_ages(oldest_sampled)
        oldest = min(self.max_age, oldest_sampled)
        return f"fits them up to age {oldest} with an age_weight of {self.age_weight:g}"

    def _build(self, layout: Layout) -> Model:
        return AgeModel(self, layout)
