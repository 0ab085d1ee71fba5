"""Assessment by an age-structured model, fitted to indices and age samples."""

from typing import ClassVar, Literal, NamedTuple

import numpy as np

from assessment.models.base import NO_TRACE, Deterministic, History, Model, ModelSpec, Series
from assessment.models.indices import CATCH, VALUE, Layout, of_index
from assessment.models.likelihood import (
    BIOMASS,
    EXPLOITABLE,
    MEASURE,
    NUMBERS,
    TIMING,
    conclude,
    observe,
    sums_of,
)
from operating_models.common.arrays import Floats
from operating_models.common.compiled import kernel, log
from operating_models.common.errors import InputError
from operating_models.common.quantities import NonNegativePrior, Within
from operating_models.common.spec import Spec, key
from operating_models.populations.age_kernels import Biology, adults, advance, weighted_total
from operating_models.populations.age_structured import AgeDynamics, AgeStructure, AgeStructured
from operating_models.populations.base import Population, Values

# Rows of the state. Recent harvest rates follow, and then the numbers at age.
ALIVE, AGE_LIKELIHOOD, DISTURBANCE, RECENT = range(4)
# Layers of the yearly inputs.
DEVIATION, SURVIVAL, AVAILABILITY = range(3)


class Parts(NamedTuple):
    """The blocks of a state's rows: recent harvest rates, numbers at age, and the indices' sums."""

    recent: Floats
    numbers: Floats
    sums: Floats


@kernel
def _measure(numbers: Floats, biology: Biology, what: float) -> Floats:
    if what == NUMBERS:
        return adults(numbers, len(biology.mortality))
    return weighted_total(numbers, biology.spawning if what == BIOMASS else biology.exploitable)


@kernel
def _observe_ages(numbers: Floats, selectivity: Floats, counts: Floats, total: Floats) -> None:
    """Add a multinomial sample. A small floor keeps one misread age from ruling a draw out."""
    per_fish, share = 1 / weighted_total(numbers, selectivity), np.empty(total.size)
    for age in range(counts.size):
        count = counts[age]
        if count > 0:
            share[:] = 1e-6
            for row in range(age, len(numbers), counts.size):
                for i in range(total.size):
                    share[i] += numbers[row, i] * selectivity[row, i] * per_fish[i]
            for i in range(total.size):
                total[i] += count * log(share[i])


@kernel
def _catchability(state: Floats, recent: Floats, availability: Floats) -> Floats:
    """Relative catchability: q_y / q = E_y (1 - a mean(recent harvest rates))."""
    factor = np.ones(availability.size)
    for rates in recent:
        for i in range(factor.size):
            factor[i] -= state[DISTURBANCE, i] * rates[i] / len(recent)
    for i in range(factor.size):
        factor[i] *= availability[i]
    return factor


@kernel
def _run(
    state: Floats,
    parts: Parts,
    biology: Biology,
    yearly: Floats,
    series: Series,
    settings: Floats,
    first: int,
    trace: Floats,
) -> Floats:
    table, n, alive = series.table, state.shape[1], state[ALIVE]
    recent, numbers, rows = parts
    seen = np.empty((len(settings), n))
    for t in range(first, table.shape[1]):
        if t < len(series.ages) and series.ages[t].sum() > 0:
            _observe_ages(numbers, biology.selectivity, series.ages[t], state[AGE_LIKELIHOOD])
        exploitable = weighted_total(numbers, biology.exploitable)
        for j in range(len(settings)):
            what = settings[j, MEASURE]
            abundance = exploitable if what == EXPLOITABLE else _measure(numbers, biology, what)
            for i in range(n):
                seen[j, i] = abundance[i]

        catch, survival = np.full(n, table[CATCH, t]), yearly[SURVIVAL, t - first]
        advance(numbers, catch, yearly[DEVIATION, t - first], biology)
        if (survival != 1).any():
            for row in range(len(numbers)):
                for i in range(n):
                    numbers[row, i] *= survival[i]

        factor = _catchability(state, recent, yearly[AVAILABILITY, t - first])
        for j in range(len(settings)):
            timing, own = settings[j, TIMING], seen[j]
            later = _measure(numbers, biology, settings[j, MEASURE]) if timing else own
            for i in range(n):
                own[i] = factor[i] * (own[i] + timing * (later[i] - own[i]))
            observe(sums_of(rows, j), settings[j], table, j, t, own)
            if not np.isnan(of_index(table, j)[VALUE, t]):
                for i in range(n):
                    alive[i] = alive[i] if 0 < own[i] < 1e200 else 0.0
            for i in range(trace.shape[2]):
                trace[j, t, i] = own[i]
        for i in range(n):
            alive[i] = alive[i] if catch[i] < exploitable[i] < 1e200 else 0.0
        if len(recent):
            for i in range(n):
                recent[t % len(recent), i] = catch[i] / exploitable[i]
    result = conclude(rows, settings, table, alive)
    for i in range(n):
        result[i] += state[AGE_LIKELIHOOD, i] if alive[i] else 0.0
    return result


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

    def _parts(self, state: Floats) -> Parts:
        youngest = RECENT + self.lag
        return Parts(state[RECENT:youngest], state[youngest : self.own], state[self.own :])

    def _start(self, values: Values, deviations: Floats, state: Floats) -> None:
        super()._start(values, deviations, state)
        state[AGE_LIKELIHOOD] = self._parts(state).recent[:] = 0.0
        state[ALIVE], state[DISTURBANCE] = 1.0, values.get("disturbance", 0.0)

    def _first_numbers(self, values: Values, z: Floats, dynamics: AgeDynamics) -> Floats:
        noise = z[len(self.parameters.free) :][: self.cohorts]
        cohorts = self.population.deviation(noise, values["process_sd"])
        return dynamics.start(values["initial_depletion"], cohorts)

    def _yearly(self, values: Values, z: Floats, first: int, last: int) -> Floats:
        yearly = np.ones((3, last - first, z.shape[1]))
        recruits = z[len(self.parameters.free) + self.cohorts :]
        noise = recruits[first:last] if self.noisy else np.zeros(z.shape[1])
        yearly[DEVIATION] = self.population.deviation(noise, values["process_sd"])
        for name, event in self.spec.events.items():
            value = values[f"event.{name}"]
            steps = {year - self.layout.first_year for year in event.years}
            for t in steps.intersection(range(first, last)):
                if event.changes == "mortality":
                    yearly[SURVIVAL, t - first] *= np.exp(values["M"] - value)
                else:
                    yearly[AVAILABILITY, t - first] *= value
        return yearly

    def run(
        self, state: Floats, z: Floats, series: Series, first: int, trace: Floats = NO_TRACE
    ) -> Floats:
        values, parts = self.values(state), self._parts(state)
        dynamics = self.population.dynamics(values, values)
        if first == 0:
            parts.numbers[:] = self._first_numbers(values, z, dynamics)
        yearly, settings = self._yearly(values, z, first, series.years), self.likelihood.settings
        series = series._replace(ages=self._grouped(series.ages))
        return _run(state, parts, dynamics.biology, yearly, series, settings, first, trace)

    def _grouped(self, ages: Floats) -> Floats:
        """Age samples at their effective size, with older fish in the model's plus group."""
        if not ages.size:
            return ages
        counts = np.zeros((len(ages), self.spec.max_age + 1))
        np.add.at(counts.T, np.minimum(np.arange(ages.shape[1]), self.spec.max_age), ages.T)
        return counts * self.spec.age_weight

    def present(self, state: Floats, rng: np.random.Generator) -> Floats:
        return np.where(state[ALIVE] > 0, self._parts(state).numbers, 0.0)

    def history(
        self, state: Floats, z: Floats, series: Series, trace: Floats, present: Floats
    ) -> History:
        values = self.values(state)
        yearly = self._yearly(values, z, 0, series.years)
        start = self._first_numbers(values, z, self.population.dynamics(values, values))
        catch = np.repeat(series.table[CATCH, :, None], z.shape[1], axis=1)
        return History(start, catch, yearly[DEVIATION], yearly[SURVIVAL])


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

    def _build(self, layout: Layout) -> Model:
        return AgeModel(self, layout)
