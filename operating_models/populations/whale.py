"""The whale population of the IWC's single-stock trials (the program MANTST).

Sexes are pooled and ages run from 0 to a plus group at 20. One ogive gives both maturity and
recruitment to the hunt, which takes only recruited animals. Its "biomass" is mature numbers.
"""

from typing import Annotated, ClassVar, Literal

import numpy as np
from scipy.special import expit

from operating_models.common.arrays import Floats, power, ratio
from operating_models.common.compiled import kernel
from operating_models.common.quantities import Fraction, Positive, Quantity, Within
from operating_models.common.spec import key
from operating_models.populations.age_kernels import adults, weighted_total
from operating_models.populations.base import Dynamics, Equilibrium, Measure, Population, Values
from operating_models.populations.compensation import resilience

AGES = 21
_AGE = np.arange(AGES, dtype=float)[:, None]
_MORTALITY = 0.04 + 0.03 * np.maximum(_AGE - 4, 0) / 16


class Whale(Population):
    """The age-structured whale model of the IWC's trials."""

    roles: ClassVar[dict[str, str]] = {"productivity": "msyr", "capacity": "K"}

    model: Literal["whale"] = "whale"
    K: Positive = key(..., "Unexploited mature numbers. A change affects only the birth rate.")
    msyr: Annotated[Quantity, Within(0, 0.2, above=True)] = key(..., "MSY over abundance at MSY.")
    msyl: Annotated[Quantity, Within(0.1, 0.9)] = key(0.6, "Depletion at MSY.")
    basis: Literal["mature", "1+"] = key(
        "mature", "The animals that density dependence, MSYR and MSYL refer to."
    )
    maturity_age: Annotated[Quantity, Within(1, 15)] = key(7.0, "Age at which half are mature.")
    mortality_change: Annotated[Quantity, Within(-0.039)] = key(
        0.0, "Added to natural mortality at every age, leaving the birth rate as it is."
    )
    max_harvest_rate: Fraction = key(1.0, "The most of the recruited animals a year can take.")

    def dynamics(self, now: Values, first: Values) -> "WhaleDynamics":
        return WhaleDynamics(self, now)


@kernel
def _per_calf(survival: Floats) -> Floats:
    """Equilibrium numbers at age."""
    numbers = np.ones_like(survival)
    for age in range(1, AGES):
        for i in range(numbers.shape[1]):
            numbers[age, i] = numbers[age - 1, i] * survival[age - 1, i]
    for i in range(numbers.shape[1]):
        numbers[-1, i] /= 1 - survival[-1, i]
    return numbers


@kernel
def _classes(state: Floats) -> tuple[Floats, Floats]:
    """The rows of the unrecruited animals, and those of the recruited ones."""
    return state[:AGES], state[AGES:]


@kernel
def _grow_older(state: Floats, escaping: Floats, survival: Floats, recruiting: Floats) -> Floats:
    """A year's deaths and recruitment, without births."""
    after = np.zeros_like(state)
    (unrecruited, recruited) = _classes(state)
    (next_unrecruited, next_recruited) = _classes(after)
    for age in range(AGES):
        older = min(age + 1, AGES - 1)
        for i in range(escaping.size):
            young = survival[age, i] * unrecruited[age, i]
            hunted = survival[age, i] * recruited[age, i] * escaping[i]
            next_unrecruited[older, i] += young * (1 - recruiting[age, i])
            next_recruited[older, i] += hunted + young * recruiting[age, i]
    return after


@kernel
def _hunted_per_calf(escaping: Floats, survival: Floats, recruiting: Floats) -> Floats:
    """The equilibrium state under a steady hunt."""
    state = np.zeros((2 * AGES, escaping.size))
    unrecruited, recruited = _classes(state)
    unrecruited[0] = 1.0
    for age in range(AGES - 1):
        for i in range(escaping.size):
            young = survival[age, i] * unrecruited[age, i]
            hunted = survival[age, i] * recruited[age, i] * escaping[i]
            unrecruited[age + 1, i] = young * (1 - recruiting[age, i])
            recruited[age + 1, i] = hunted + young * recruiting[age, i]
    for i in range(escaping.size):
        recruited[-1, i] /= 1 - survival[-1, i] * escaping[i]
    return state


class WhaleDynamics(Dynamics):
    """The state is the unrecruited numbers at each age, then the recruited ones."""

    def __init__(self, spec: Whale, values: Values) -> None:
        self.capacity = values["K"]
        ogive = expit((_AGE - values["maturity_age"]) / 1.2)
        ogive[0] = 0.0
        ogive[-2:] = 1.0
        self.recruiting = np.ones_like(ogive)
        self.recruiting[:-2] = (ogive[1:-1] - ogive[:-2]) / (1 - ogive[:-2])
        self.survival_at_age = np.exp(-_MORTALITY - values["mortality_change"])

        self.maturity = np.concatenate([ogive, ogive])
        self.crowded: Measure = "biomass" if spec.basis == "mature" else "numbers"
        hunted = ogive if spec.basis == "mature" else _AGE > 0

        def per_calf(rate: Floats) -> Floats:
            return _per_calf(np.exp(-_MORTALITY) * (1 - rate * hunted))

        self.resilience, self.compensation = resilience(
            values["msyr"], values["msyl"], lambda f: (weighted_total(per_calf(f), ogive), f)
        )
        numbers = per_calf(np.zeros_like(self.capacity))
        self.fecundity = 1 / weighted_total(numbers, ogive)
        numbers *= self.capacity * self.fecundity
        self.unfished = np.concatenate([numbers * (1 - ogive), numbers * ogive])
        self.crowded_capacity = self.measure(self.unfished, self.crowded)

    def start(self, depletion: Floats | float, cohorts: Floats | None = None) -> Floats:
        return self.unfished * depletion

    def measure(self, state: Floats, what: Measure = "biomass") -> Floats:
        if what == "biomass":
            return weighted_total(state, self.maturity)
        return adults(state, 2) if what == "numbers" else adults(state[AGES:], 1)

    def step(self, state: Floats, catch: Floats, deviation: Floats) -> Floats:
        escaping = np.maximum(1 - ratio(catch, self.measure(state, "exploitable")), 0.0)
        after = _grow_older(state, escaping, self.survival_at_age, self.recruiting)
        mature = self.measure(after)
        crowded = mature if self.crowded == "biomass" else self.measure(after, self.crowded)
        pressure = power(crowded / self.crowded_capacity, self.compensation)
        boost = 1 + self.resilience * (1 - pressure)
        after[0] = self.fecundity * mature * np.maximum(boost, 0) * np.exp(deviation)
        return after

    def equilibrium(
        self, apical_harvest_rate: Floats, survival: Floats | None = None
    ) -> Equilibrium:
        """Births follow the numbers before any loss, and the hunt those after it."""
        survival = self.survival if survival is None else survival
        surviving = self.survival_at_age * np.maximum(survival, 1e-6)  # some must reach maturity
        state = _hunted_per_calf(1 - apical_harvest_rate, surviving, self.recruiting)
        mature = self.measure(state)
        room = 1 - (1 / (self.fecundity * mature) - 1) / self.resilience
        crowding = np.where(room > 0, power(room, 1 / self.compensation), 0.0)
        calves = crowding * self.crowded_capacity / self.measure(state, self.crowded)
        recruited = calves * self.measure(state, "exploitable")
        before_loss = calves * mature, recruited, apical_harvest_rate * recruited
        return Equilibrium(*(survival * each for each in before_loss))
