"""Assessment by the Deriso-Schnute delay-difference model."""

from typing import ClassVar

import numpy as np

from assessment.models.base import NO_TRACE, Deterministic, Model, Series
from assessment.models.indices import CATCH, Layout
from assessment.models.likelihood import conclude
from assessment.models.production import observe_between
from assessment.models.state_space.model import BiomassSpec, StateSpace
from operating_models.common.arrays import Floats
from operating_models.common.compiled import kernel
from operating_models.populations.base import Population, Values
from operating_models.populations.delay_difference import (
    ARRIVED,
    BIOMASS,
    COEFFICIENTS,
    DelayDifference,
    DelayStructure,
    advance,
)


@kernel
def _run(
    state: Floats,
    own: int,
    table: Floats,
    settings: Floats,
    first: int,
    constant: bool,
    trace: Floats,
) -> Floats:
    coefficients = state[:COEFFICIENTS]
    stock = state[COEFFICIENTS:own]
    rows = state[own:]
    for t in range(first, table.shape[1]):
        catch = np.full(state.shape[1], table[CATCH, t])
        after = advance(stock, catch, coefficients, constant, 0.0)
        observe_between(rows, settings, table, t, stock[BIOMASS], after[BIOMASS], trace)
        supplied = stock[BIOMASS] > catch
        for row in range(len(stock)):
            for i in range(catch.size):
                stock[row, i] = after[row, i] if supplied[i] else 0.0
    return conclude(rows, settings, table, stock[BIOMASS])


@kernel
def _least_capacity(
    start: Floats, catch: Floats, limits: tuple[float, float], constant: bool, halvings: int
) -> Floats:
    """Bisect log(1/K). The stock starts with K = 1, since only the catch over K matters."""
    n = start.shape[1]
    coefficients = start[:COEFFICIENTS]
    enough = np.full(n, np.exp(-limits[1]))
    too_small = np.full(n, np.exp(-limits[0]))
    middle = np.empty(n)
    taken = np.empty(n)
    supplied = np.empty(n, np.bool_)
    for _ in range(halvings):
        stock = start[COEFFICIENTS:]
        for i in range(n):
            middle[i] = np.sqrt(enough[i] * too_small[i])
            supplied[i] = True
        for amount in catch:
            for i in range(n):
                taken[i] = amount * middle[i]
                supplied[i] &= stock[BIOMASS, i] > taken[i]
            stock = advance(stock, taken, coefficients, constant, 0.0)
        for i in range(n):
            if supplied[i] and stock[BIOMASS, i] > 0:
                enough[i] = middle[i]
            else:
                too_small[i] = middle[i]
    return 1 / too_small


class DelayModel(Deterministic):
    population: DelayDifference

    def __init__(self, spec: "DelayAssessment", layout: Layout) -> None:
        self.own = COEFFICIENTS + ARRIVED + spec.recruitment_age
        super().__init__(spec, layout)

    def _start(self, values: Values, deviations: Floats, state: Floats) -> None:
        super()._start(values, deviations, state)
        dynamics = self.population.dynamics(values, values)
        state[:COEFFICIENTS] = dynamics.coefficients
        state[COEFFICIENTS : self.own] = dynamics.start(values["initial_depletion"])

    def run(
        self, state: Floats, z: Floats, series: Series, first: int, trace: Floats = NO_TRACE
    ) -> Floats:
        constant = self.population.recruitment == "constant"
        return _run(state, self.own, series.table, self.likelihood.settings, first, constant, trace)

    def least_capacity(self, z: Floats, catches: Series) -> Floats:
        start = self.start(z, np.ones(z.shape[1]))[: self.own]
        constant = self.population.recruitment == "constant"
        return _least_capacity(start, catches.catch, catches.capacities, constant, self.halvings)

    def present(self, state: Floats, rng: np.random.Generator) -> Floats:
        return state[COEFFICIENTS : self.own]


class DelayAssessment(DelayStructure, BiomassSpec):
    """A delay-difference model. With a process error among its priors, it is state-space."""

    population_kind: ClassVar[type[Population]] = DelayDifference

    def _build(self, layout: Layout) -> Model:
        return (StateSpace if self.has_process_error else DelayModel)(self, layout)
