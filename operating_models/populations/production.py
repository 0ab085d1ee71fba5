"""Surplus production: the Schaefer, Fox and Pella-Tomlinson models.

    B' = B + r B (1 - (B/K)^(m-1)) / (m-1) - C        (Pella & Tomlinson 1969)

The shape m is 2 in the Schaefer model, and the Fox model is the limit as it approaches 1.
"""

from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator
from scipy import special

from operating_models.common.arrays import Floats, power, ratio
from operating_models.common.compiled import exp, inline, kernel, log
from operating_models.common.quantities import NonNegative, Positive, Quantity, Within
from operating_models.common.spec import key
from operating_models.populations.base import (
    BiomassPopulation,
    Dynamics,
    Equilibrium,
    ReferencePoints,
    Values,
)


@inline
def schaefer_growth(depletion: float) -> float:
    """Surplus production per unit of r B when the shape is 2."""
    return 1.0 - depletion


@inline
def growth(depletion: float, shape: float) -> float:
    """Surplus production per unit of r B."""
    x = log(depletion)
    bend = shape - 1.0
    return -x if bend * bend < 1e-14 else (1.0 - exp(bend * x)) / bend


@kernel
def _surplus(biomass: Floats, capacity: Floats, r: Floats, shape: Floats) -> Floats:
    """The Pella-Tomlinson surplus production above."""
    surplus = np.zeros_like(biomass)
    for i in range(biomass.size):
        depletion = biomass[i] / capacity[i]
        if depletion > 1e-300:
            rate = schaefer_growth(depletion) if shape[i] == 2 else growth(depletion, shape[i])
            surplus[i] = r[i] * biomass[i] * rate
    return surplus


def _away_from_zero(bend: Floats) -> Floats:
    return np.where(np.abs(bend) < 1e-8, 1e-8, bend)


def bmsy_fraction(shape: Floats) -> Floats:
    """BMSY / K = m^(-1/(m-1))."""
    bend = _away_from_zero(shape - 1)
    return np.exp(-np.log1p(bend) / bend)


def shape_for(fraction: Floats) -> Floats:
    """The shape that puts BMSY at this fraction of K, by the Lambert W function."""
    c = np.log(fraction)
    shape = special.lambertw(fraction * c, np.where(c < -1, 0, -1)).real / c
    return np.where(np.abs(c + 1) < 1e-7, 1.0, shape)


class Production(BiomassPopulation):
    """A surplus production model."""

    roles: ClassVar[dict[str, str]] = {"productivity": "r", "capacity": "K"}

    model: Literal["schaefer", "fox", "pella_tomlinson"] = "schaefer"
    r: NonNegative = key(..., "Intrinsic rate of increase. FMSY is r over the shape.")
    shape: Positive | None = key(None, "Pella-Tomlinson shape: 2 is Schaefer and 1 is Fox.")
    bmsy_fraction: Annotated[Quantity, Within(0.05, 0.95)] | None = key(
        None, "BMSY / K, in place of the shape."
    )

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.model == "pella_tomlinson":
            self.one_of("shape", "bmsy_fraction")
        elif self.shape is not None or self.bmsy_fraction is not None:
            raise ValueError(f"the {self.model} model has a fixed shape: use pella_tomlinson")
        return self

    def shape_of(self, values: Values) -> Floats:
        if self.model != "pella_tomlinson":
            return np.full_like(values["r"], 2.0 if self.model == "schaefer" else 1.0)
        return values["shape"] if "shape" in values else shape_for(values["bmsy_fraction"])

    def dynamics(self, now: Values, first: Values) -> "ProductionDynamics":
        return ProductionDynamics(self, now)


class ProductionDynamics(Dynamics):
    """The state is the biomass alone."""

    def __init__(self, spec: Production, values: Values) -> None:
        self.spec = spec
        self.values = values
        self.capacity = values["K"]
        self.r = values["r"]

    @cached_property
    def shape(self) -> Floats:
        return self.spec.shape_of(self.values)

    def start(self, depletion: Floats | float, cohorts: Floats | None = None) -> Floats:
        return (depletion * self.capacity)[None]

    def step(self, state: Floats, catch: Floats, deviation: Floats) -> Floats:
        expected = state[0] + _surplus(state[0], self.capacity, self.r, self.shape) - catch
        return self.spec.disturb(expected, deviation, self)[None]

    def equilibrium(
        self, apical_harvest_rate: Floats, survival: Floats | None = None
    ) -> Equilibrium:
        """B = s (B + surplus - u B), so a loss acts as a further harvest rate of 1/s - 1."""
        survival = self.survival if survival is None else survival
        bend = _away_from_zero(self.shape - 1)
        left = 1 - ratio((apical_harvest_rate + ratio(1 - survival, survival)) * bend, self.r)
        lasts = (left > 0) & (self.r > 0) & (survival > 0)
        biomass = np.where(lasts, self.capacity * power(left, 1 / bend), 0.0)
        return Equilibrium(biomass, biomass, apical_harvest_rate * biomass)

    @cached_property
    def reference_points(self) -> ReferencePoints:
        if self.spec.model == "schaefer":
            bmsy = 0.5 * self.capacity
            fmsy = 0.5 * self.r
        else:
            bmsy = bmsy_fraction(self.shape) * self.capacity
            fmsy = self.r / self.shape
        return ReferencePoints(bmsy, fmsy, bmsy * fmsy)

    def replacement_yield(self, state: Floats) -> Floats:
        return np.maximum(_surplus(state[0], self.capacity, self.r, self.shape), 0.0)
