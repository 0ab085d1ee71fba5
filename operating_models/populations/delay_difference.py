"""The Deriso-Schnute delay-difference model (Meyer & Millar 1999, equations 4 and 10).

    B' = s ((1 + rho) B - rho L - rho omega R) + R'        s = exp(-M) (1 - C/B)
    L' = s B

L is what survives of last year's biomass, before growth, and R is the biomass of recruits.
"""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from operating_models.common.arrays import Floats, power, ratio
from operating_models.common.compiled import at_least, exp, inline, kernel, log
from operating_models.common.quantities import (
    Fraction,
    NonNegative,
    Positive,
    Quantity,
    Real,
    Within,
)
from operating_models.common.spec import Spec, key
from operating_models.populations.base import BiomassPopulation, Dynamics, Equilibrium, Values

# Rows of the coefficients. The last two are gamma and compensation^gamma.
COEFFICIENTS = 7
CAPACITY, SURVIVAL, RHO, OMEGA, RECRUITS, GAMMA, STEEPNESS = range(COEFFICIENTS)
# Rows of the state. Recruits already spawned follow, in order of arrival.
BIOMASS, SURVIVORS, ARRIVED = range(3)


@inline
def grown(biomass: float, survivors: float, arrived: float, rho: float, omega: float) -> float:
    """What this year's biomass would weigh next year if none died."""
    return (1.0 + rho) * biomass - rho * (survivors + omega * arrived)


@inline
def recruitment(escapement: float, gamma: float, steepness: float) -> float:
    """The Deriso-Schnute curve: recruits from an escapement, both relative to unfished values."""
    base = steepness - (steepness - 1.0) * escapement
    return escapement * exp(log(base) / gamma) if base > 0.0 and escapement > 0.0 else 0.0


@kernel
def advance(state: Floats, catch: Floats, c: Floats, constant: bool, floor: float) -> Floats:
    """The Deriso-Schnute equation above: the state a year later, before any process error."""
    after = np.empty_like(state)
    last = len(state) - 1
    biomass = state[BIOMASS]
    left = after[SURVIVORS]
    for row in range(ARRIVED, last):
        for i in range(catch.size):
            after[row, i] = state[row + 1, i]
    for i in range(catch.size):
        left[i] = at_least(biomass[i] - catch[i], floor)
        after[last, i] = c[RECRUITS, i]
    if not constant:
        for i in range(catch.size):
            after[last, i] *= recruitment(left[i] / c[CAPACITY, i], c[GAMMA, i], c[STEEPNESS, i])
    for i in range(catch.size):
        left[i] *= c[SURVIVAL, i]
    for i in range(catch.size):
        weight = grown(biomass[i], state[SURVIVORS, i], state[ARRIVED, i], c[RHO, i], c[OMEGA, i])
        older = left[i] / biomass[i] * weight
        after[BIOMASS, i] = at_least(older, floor) + after[ARRIVED, i]
    return after


def _per_recruit(survival: Floats, rho: Floats, omega: Floats) -> Floats:
    return (1 - rho * omega * survival) / ((1 - survival) * (1 - rho * survival))


class DelayStructure(Spec):
    """The choices that shape a delay-difference model."""

    model: Literal["delay_difference"] = "delay_difference"
    recruitment: Literal["constant", "deriso_schnute"] = key("constant", "The stock-recruit curve.")
    recruitment_age: int = key(1, "Years from spawning to recruitment.", ge=1, le=50)


class DelayDifference(DelayStructure, BiomassPopulation):
    """A Deriso-Schnute delay-difference model."""

    roles: ClassVar[dict[str, str]] = {
        "productivity": "recruitment_scale",
        "capacity": "K",
        "mortality": "M",
        "growth": "rho",
    }

    M: Positive = key(..., "Natural mortality, per year.")
    rho: Fraction = key(1.0, "Ford's growth coefficient. At 1, weight is linear in age.")
    omega: Fraction = key(0.0, "Weight a year before recruitment, over weight at recruitment.")
    r: NonNegative | None = key(
        None, "Unfished recruitment over K. By default, the value that holds the stock at K."
    )
    recruitment_scale: NonNegative = key(1.0, "Multiplies recruitment.")
    compensation: Annotated[Quantity, Within(1, above=True)] | None = key(
        None, "Recruits per spawner of a tiny stock, over those of an unfished one."
    )
    gamma: Real = key(-1.0, "Shape of the curve: -1 is Beverton-Holt, 0 Ricker and 1 Schaefer.")

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        if (self.recruitment == "deriso_schnute") != (self.compensation is not None):
            raise ValueError("give compensation if, and only if, recruitment is deriso_schnute")
        return self

    @property
    def layout(self) -> tuple[object, ...]:
        return DelayDifference, self.recruitment_age

    def dynamics(self, now: Values, first: Values) -> "DelayDynamics":
        return DelayDynamics(self, now, first)


class DelayDynamics(Dynamics):
    def __init__(self, spec: DelayDifference, now: Values, first: Values) -> None:
        self.spec = spec
        self.capacity = now["K"]
        self.constant = spec.recruitment == "constant"
        if "r" in now:
            r = now["r"]
        else:
            r = 1 / _per_recruit(np.exp(-first["M"]), first["rho"], first["omega"])
        gamma = np.where(np.abs(now["gamma"]) < 1e-5, 1e-5, now["gamma"])
        self.coefficients = np.stack(
            [
                now["K"],
                np.exp(-now["M"]),
                now["rho"],
                now["omega"],
                r * now["K"] * now["recruitment_scale"],
                gamma,
                gamma if self.constant else power(now["compensation"], gamma),
            ]
        )

    def start(self, depletion: Floats | float, cohorts: Floats | None = None) -> Floats:
        c = self.coefficients
        recruits = c[RECRUITS] * (1.0 if self.constant else depletion)
        biomass = depletion * self.capacity
        return np.stack([biomass, c[SURVIVAL] * biomass, *[recruits] * self.spec.recruitment_age])

    def step(self, state: Floats, catch: Floats, deviation: Floats) -> Floats:
        after = advance(state, catch, self.coefficients, self.constant, self.floor)
        after[BIOMASS] = self.spec.disturb(after[BIOMASS], deviation, self)
        return after

    def equilibrium(
        self, apical_harvest_rate: Floats, survival: Floats | None = None
    ) -> Equilibrium:
        """Recruits suffer any loss in every year between spawning and recruitment."""
        c = self.coefficients
        if survival is not None:
            c = c.copy()
            c[SURVIVAL] *= survival
            c[RECRUITS] *= np.where(survival > 0, power(survival, self.spec.recruitment_age), 0.0)
        escaping = 1 - apical_harvest_rate
        biomass = c[RECRUITS] * _per_recruit(c[SURVIVAL] * escaping, c[RHO], c[OMEGA])
        if not self.constant:
            needed = ratio(self.capacity, escaping * biomass)
            escapement = (c[STEEPNESS] - power(needed, c[GAMMA])) / (c[STEEPNESS] - 1)
            escapement = np.where(needed > 0, np.maximum(escapement, 0), 0.0)
            biomass = escapement * self.capacity / escaping
        return Equilibrium(biomass, biomass, apical_harvest_rate * biomass)
