"""A population of which only a share `survival` is left at the end of every year."""

from copy import copy
from functools import cached_property

import numpy as np

from operating_models.common.arrays import Floats, power, ratio
from operating_models.populations.age_structured import AgeDynamics
from operating_models.populations.ages import equilibria
from operating_models.populations.base import Dynamics, Equilibrium, Measure, ReferencePoints
from operating_models.populations.delay_difference import RECRUITS, SURVIVAL, DelayDynamics
from operating_models.populations.production import ProductionDynamics
from operating_models.populations.whale import WhaleDynamics


def with_losses(dynamics: Dynamics, survival: Floats) -> Dynamics:
    """The equations of a stock that suffers this survival year after year."""
    if (survival == 1).all():
        return dynamics
    return _WithLosses(dynamics, survival)


def without_losses(dynamics: Dynamics) -> tuple[Dynamics, Floats]:
    """Its equations before any loss, and the share of the stock that the loss spares."""
    if isinstance(dynamics, _WithLosses):
        return dynamics.whole, np.array(dynamics.survival)
    return dynamics, np.ones_like(dynamics.capacity)


def aged(dynamics: Dynamics) -> AgeDynamics | None:
    """Its equations before any loss, if they have ages."""
    whole, _ = without_losses(dynamics)
    return whole if isinstance(whole, AgeDynamics) else None


def mean_fs(dynamics: Dynamics, ages: range, spr: float) -> equilibria.MeanFs:
    """The mean F at each reference point of a stock with ages, under any loss."""
    whole = aged(dynamics)
    assert whole
    _, spared = without_losses(dynamics)
    return equilibria.mean_fs(whole.year, dynamics.effort_at_msy, spared, ages, spr)


class _WithLosses(Dynamics):
    """A column that loses nothing gives the very numbers that it would give alone."""

    def __init__(self, whole: Dynamics, survival: Floats) -> None:
        self.whole, self.survival, self.capacity = whole, survival, whole.capacity

    def start(self, depletion: Floats | float, cohorts: Floats | None = None) -> Floats:
        return self.whole.start(depletion, cohorts)

    def measure(self, state: Floats, what: Measure = "biomass") -> Floats:
        return self.whole.measure(state, what)

    def most_catch(self, state: Floats, max_harvest_rate: Floats) -> Floats:
        return self.whole.most_catch(state, max_harvest_rate)

    def spawners(self, state: Floats, catch: Floats) -> Floats:
        return self.whole.spawners(state, catch)

    def step(self, state: Floats, catch: Floats, deviation: Floats) -> Floats:
        if isinstance(whole := self.whole, AgeDynamics):
            following, _ = whole.advance(state, catch, deviation, whole.year, self.survival)
            return self.survival * following
        return self.survival * self.whole.step(state, catch, deviation)

    def equilibrium(self, effort: Floats) -> Equilibrium:
        match self.whole:
            case ProductionDynamics():
                return _production(self.whole, effort, self.survival)
            case DelayDynamics():
                return _delay_difference(self.whole, effort, self.survival)
            case AgeDynamics():
                return self.whole.equilibrium_with_losses(effort, self.survival)
            case WhaleDynamics():
                return _whale(self.whole, effort, self.survival)
        raise TypeError(f"{type(self.whole).__name__} has no equilibrium under survival below 1")

    @cached_property
    def effort_at_msy(self) -> Floats:
        return np.where(self.survival == 1, self.whole.effort_at_msy, super().effort_at_msy)

    @cached_property
    def reference_points(self) -> ReferencePoints:
        pairs = zip(self.whole.reference_points, super().reference_points, strict=True)
        return ReferencePoints(*(np.where(self.survival == 1, *pair) for pair in pairs))

    def replacement_yield(self, state: Floats) -> Floats:
        whole = self.whole.replacement_yield(state)
        return np.where(self.survival == 1, whole, super().replacement_yield(state))


def _production(whole: ProductionDynamics, effort: Floats, survival: Floats) -> Equilibrium:
    """B = s (B + surplus - u B), so the loss acts as a further harvest rate of 1/s - 1."""
    biomass = whole.equilibrium(effort + ratio(1 - survival, survival)).biomass
    biomass = np.where(survival > 0, biomass, 0.0)
    return Equilibrium(biomass, biomass, effort * biomass)


def _delay_difference(whole: DelayDynamics, effort: Floats, survival: Floats) -> Equilibrium:
    """Recruits suffer the loss in every year between spawning and recruitment."""
    thinned = copy(whole)
    thinned.coefficients = whole.coefficients.copy()
    thinned.coefficients[SURVIVAL] *= survival
    arriving = np.where(survival > 0, power(survival, whole.spec.recruitment_age), 0.0)
    thinned.coefficients[RECRUITS] *= arriving
    return thinned.equilibrium(effort)


def _whale(whole: WhaleDynamics, effort: Floats, survival: Floats) -> Equilibrium:
    """Births follow the numbers before the loss, and the hunt those after it."""
    thinned = copy(whole)
    thinned.survival = whole.survival * np.maximum(survival, 1e-6)  # some must mature to be counted
    return Equilibrium(*(survival * each for each in thinned.equilibrium(effort)))
