"""Assessment by the Deriso-Schnute delay-difference model."""

from typing import ClassVar

import numpy as np

from assessment.models.base import NO_TRACE, Deterministic, Model, Series
from assessment.models.indices import CATCH, Layout
from assessment.models.likelihood import conclude
from assessment.models.production import observe_between
from assessment.models.state_space import BiomassSpec, StateSpace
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
    coefficients, stock, rows = state[:COEFFICIENTS], state[COEFFICIENTS:own], state[own:]
    for t in range(first, table.shape[1]):
        catch = np.full(state.shape[1], table[CATCH, t])
        after = advance(stock, catch, coefficients, constant, 0.0)
        observe_between(rows, settings, table, t, stock[BIOMASS], after[BIOMASS], trace)
        supplied = stock[BIOMASS] > catch
        for row in range(len(stock)):
            for i in range(catch.size):
                stock[row, i] = after[row, i] if supplied[i] else 0.0
    return conclude(rows, settings, table, stock[BIOMASS])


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

    def present(self, state: Floats, rng: np.random.Generator) -> Floats:
        return state[COEFFICIENTS : self.own]


class DelayAssessment(DelayStructure, BiomassSpec):
    """A delay-difference model. With a process error among its priors, it is state-space."""

    population_kind: ClassVar[type[Population]] = DelayDifference

    def _build(self, layout: Layout) -> Model:
        return (StateSpace if self.has_process_error else DelayModel)(self, layout)
