"""A population of which only a share `survival` is left at the end of every year."""

from functools import cached_property

import numpy as np

from operating_models.common.arrays import Floats
from operating_models.populations.base import (
    Conditions,
    Dynamics,
    Equilibrium,
    Measure,
    ReferencePoints,
)
from operating_models.populations.removals import Removals


def with_losses(dynamics: Dynamics, survival: Floats) -> Dynamics:
    """The equations of a stock that suffers this survival year after year."""
    if (survival == 1).all():
        return dynamics
    return _WithLosses(dynamics, np.array(survival))


class _WithLosses(Dynamics):
    """A column that loses nothing gives the very numbers that it would give alone."""

    def __init__(self, whole: Dynamics, survival: Floats) -> None:
        self._whole = whole
        self.survival = survival
        self.capacity = whole.capacity

    @property
    def whole(self) -> Dynamics:
        return self._whole

    def start(self, depletion: Floats | float, cohorts: Floats | None = None) -> Floats:
        return self.whole.start(depletion, cohorts)

    def measure(self, state: Floats, what: Measure = "biomass") -> Floats:
        return self.whole.measure(state, what)

    def most_catch(self, state: Floats, max_harvest_rate: Floats) -> Floats:
        return self.whole.most_catch(state, max_harvest_rate)

    def ssb_after(self, state: Floats, catch: Floats) -> Floats:
        return self.whole.ssb_after(state, catch)

    def step(self, state: Floats, catch: Floats, deviation: Floats) -> Floats:
        conditions = Conditions(deviation, self.survival, last_survival=self.survival)
        return self.whole.advance(state, Removals.of(catch), conditions).end

    def equilibrium(
        self, apical_harvest_rate: Floats, survival: Floats | None = None
    ) -> Equilibrium:
        return self.whole.equilibrium(apical_harvest_rate, self.survival)

    @cached_property
    def apical_rate_at_msy(self) -> Floats:
        lossless = self.whole.apical_rate_at_msy
        return np.where(self.survival == 1, lossless, self.whole.find_msy(self.survival))

    @cached_property
    def reference_points(self) -> ReferencePoints:
        pairs = zip(self.whole.reference_points, super().reference_points, strict=True)
        return ReferencePoints(*(np.where(self.survival == 1, *pair) for pair in pairs))

    def replacement_yield(self, state: Floats) -> Floats:
        whole = self.whole.replacement_yield(state)
        return np.where(self.survival == 1, whole, super().replacement_yield(state))
