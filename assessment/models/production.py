"""Assessment by a surplus production model."""

from typing import ClassVar, Literal

import numpy as np

from assessment.models.base import NO_TRACE, Deterministic, Model, Series
from assessment.models.contract import Form
from assessment.models.indices import CATCH, Layout
from assessment.models.likelihood import TIMING, conclude, observe, sums_of
from assessment.models.state_space.model import BiomassSpec, StateSpace
from assessment.samplers.importance import FEW
from operating_models.common.arrays import Floats, Ints
from operating_models.common.compiled import at_least, inline, kernel, multiply_add
from operating_models.populations.base import Population, Values
from operating_models.populations.production import Production, growth, schaefer_growth

_OWN = 4
BIOMASS, PER_CAPACITY, RATE, SHAPE = range(_OWN)


@kernel
def _grow(state: Floats, catch: float, schaefer: bool) -> None:
    """The Pella-Tomlinson equation, or Schaefer's. A draw whose biomass reaches zero stays so."""
    biomass = state[BIOMASS]
    per_capacity = state[PER_CAPACITY]
    r = state[RATE]
    shape = state[SHAPE]
    if schaefer:
        for i in range(biomass.size):
            b = biomass[i]
            b += r[i] * b * schaefer_growth(b * per_capacity[i]) - catch
            biomass[i] = at_least(b, 0.0)
    else:
        for i in range(biomass.size):
            b = biomass[i]
            b += r[i] * b * growth(b * per_capacity[i], shape[i]) - catch
            biomass[i] = at_least(b, 0.0)


@kernel
def observe_between(
    rows: Floats, settings: Floats, table: Floats, t: int, start: Floats, end: Floats, trace: Floats
) -> None:
    """Observe every index, each at its own point between the start and the end of the year."""
    seen = np.empty_like(start)
    for j in range(len(settings)):
        timing = settings[j, TIMING]
        for i in range(seen.size):
            seen[i] = start[i] + timing * (end[i] - start[i])
        observe(sums_of(rows, j), settings[j], table, j, t, seen)
        for i in range(trace.shape[2]):
            trace[j, t, i] = seen[i]


@kernel
def _run(
    state: Floats, table: Floats, settings: Floats, first: int, schaefer: bool, trace: Floats
) -> Floats:
    biomass = state[BIOMASS]
    rows = state[_OWN:]
    at_start_only = trace.size == 0
    for j in range(len(settings)):
        at_start_only &= settings[j, TIMING] == 0
    for t in range(first, table.shape[1]):
        if at_start_only:
            for j in range(len(settings)):
                observe(sums_of(rows, j), settings[j], table, j, t, biomass)
            _grow(state, table[CATCH, t], schaefer)
        else:
            start = biomass.copy()
            _grow(state, table[CATCH, t], schaefer)
            observe_between(rows, settings, table, t, start, biomass, trace)
    return conclude(rows, settings, table, biomass)


@kernel
def _run_each(
    states: Floats, rows: Ints, tables: Floats, firsts: Ints, settings: Floats, schaefer: bool
) -> Floats:
    result = np.empty((rows.size, states.shape[2]))
    no_trace = np.empty((0, 0, 0))
    for k in range(rows.size):
        found = _run(states[rows[k]], tables[k], settings, firsts[k], schaefer, no_trace)
        for i in range(found.size):
            result[k, i] = found[i]
    return result


@inline
def _schaefer_step(p: float, r: float, taken: float) -> float:
    """Once negative, the result stays so or becomes NaN."""
    return multiply_add(r * p, schaefer_growth(p), p - taken)


@kernel
def _deplete(p: Floats, r: Floats, shape: Floats, per_capacity: Floats, catch: Floats) -> None:
    """Take the catches from P = B / K. With no shapes, it follows Schaefer's equation."""
    in_pairs = 0 if shape.size else catch.size - catch.size % 2
    for t in range(0, in_pairs, 2):
        first = catch[t]
        second = catch[t + 1]
        for i in range(p.size):
            between = _schaefer_step(p[i], r[i], first * per_capacity[i])
            p[i] = _schaefer_step(between, r[i], second * per_capacity[i])
    for taken in catch[in_pairs:]:
        if shape.size:
            for i in range(p.size):
                p[i] += r[i] * p[i] * growth(p[i], shape[i]) - taken * per_capacity[i]
        else:
            for i in range(p.size):
                p[i] = _schaefer_step(p[i], r[i], taken * per_capacity[i])


@kernel
def _least_capacity(
    r: Floats,
    shape: Floats,
    depletion: Floats,
    catch: Floats,
    limits: tuple[float, float],
    halvings: int,
) -> Floats:
    """Bisect log(1/K), for whether any of the stock is left after the catches."""
    enough = np.full(r.size, np.exp(-limits[1]))
    too_small = np.full(r.size, np.exp(-limits[0]))
    middle = np.empty(r.size)
    p = np.empty(r.size)
    for _ in range(halvings):
        for i in range(r.size):
            middle[i] = np.sqrt(enough[i] * too_small[i])
            p[i] = depletion[i]
        _deplete(p, r, shape, middle, catch)
        for i in range(r.size):
            enough[i] = middle[i] if p[i] > 0 else enough[i]
            too_small[i] = too_small[i] if p[i] > 0 else middle[i]
    return 1 / too_small


class ProductionModel(Deterministic):
    own = _OWN
    population: Production

    @property
    def form(self) -> Form:
        is_plain_sir = self.spec.sampler == "sir" and self.spec.passes == 1
        return "batched" if is_plain_sir and len(self.parameters.free) <= FEW else "plain"

    def _start(self, values: Values, deviations: Floats, state: Floats) -> None:
        super()._start(values, deviations, state)
        np.multiply(values["initial_depletion"], values["K"], out=state[BIOMASS])
        np.reciprocal(values["K"], out=state[PER_CAPACITY])
        state[RATE] = values["r"]
        if self.population.model != "schaefer":
            state[SHAPE] = self.population.shape_of(values)

    def run(
        self, state: Floats, z: Floats, series: Series, first: int, trace: Floats = NO_TRACE
    ) -> Floats:
        schaefer = self.population.model == "schaefer"
        return _run(state, series.table, self.likelihood.settings, first, schaefer, trace)

    def run_each(self, states: Floats, rows: Ints, tables: Floats, firsts: Ints) -> Floats:
        """Run some rows of a stack of states, each with its own data and first year."""
        schaefer = self.population.model == "schaefer"
        return _run_each(states, rows, tables, firsts, self.likelihood.settings, schaefer)

    def least_capacity(self, z: Floats, catches: Series) -> Floats:
        values = self.parameters.named(self.parameters.from_normal(z))
        r = values["r"]
        depletion = values["initial_depletion"]
        shape = r[:0] if self.population.model == "schaefer" else self.population.shape_of(values)
        return _least_capacity(
            r, shape, depletion, catches.catch, catches.capacities, self.halvings
        )

    def present(self, state: Floats, rng: np.random.Generator) -> Floats:
        return state[: BIOMASS + 1]


class ProductionAssessment(BiomassSpec):
    """A surplus production model. With a process error among its priors, it is state-space."""

    population_kind: ClassVar[type[Population]] = Production

    model: Literal["schaefer", "fox", "pella_tomlinson"] = "schaefer"

    def _build(self, layout: Layout) -> Model:
        return (StateSpace if self.has_process_error else ProductionModel)(self, layout)
