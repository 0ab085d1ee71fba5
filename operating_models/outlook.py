"""A stock at the start of a year, and what a catch or a fishing mortality would do to it."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from operating_models.common.arrays import Bools, Floats, boundary, ratio
from operating_models.populations.age_structured import AgeDynamics, Fished
from operating_models.populations.ages import equilibria, targets
from operating_models.populations.base import Dynamics, Measure
from operating_models.populations.losses import without_losses

_HALVINGS = 20
#: By equations and spawning potential ratio. Every procedure of a scenario asks for the same.
_TARGET_FS: WeakKeyDictionary[Dynamics, dict[float | None, Floats]] = WeakKeyDictionary()


def _with_ages(dynamics: Dynamics) -> AgeDynamics:
    if not isinstance(dynamics, AgeDynamics):
        raise LookupError("this estimate is not from an age-structured model")
    return dynamics


@dataclass(frozen=True)
class Outlook:
    """Every array has a column for each replicate or draw.

    Attributes:
        present: This year's equations.
        expected: Those that are expected of the years ahead, which also give the reference points.
        fished: Last year's fishing, which stands in for any that comes before this year's spawning.
    """

    state: Floats
    present: Dynamics
    expected: Dynamics
    fished: Fished | None = None

    @classmethod
    def of(cls, state: Floats, dynamics: Dynamics, fished: Fished | None = None) -> "Outlook":
        """For a stock whose equations never change."""
        return cls(state, without_losses(dynamics)[0], dynamics, fished)

    def measure(self, what: Measure = "biomass") -> Floats:
        if what == "biomass" and self.fished and self.is_fished_before_spawning:
            return _with_ages(self.present).year.spawning(self.state, self.fished.fishing)
        return self.present.measure(self.state, what)

    def spawners(self, catch: Floats) -> Floats:
        """The biomass at spawning, after whatever of this catch comes before it."""
        return self.present.spawners(self.state, catch)

    @property
    def has_ages(self) -> bool:
        return isinstance(self.present, AgeDynamics)

    @property
    def ages(self) -> range:
        """From that of the recruits to the plus group."""
        spec = _with_ages(self.present).spec
        return range(spec.first_age, spec.max_age + 1)

    @property
    def is_fished_before_spawning(self) -> bool:
        return _with_ages(self.present).year.is_fished_before_spawning

    @property
    def numbers(self) -> Floats:
        """As (age, column), of both sexes."""
        return _with_ages(self.present).year.by_age(self.state)[self.ages.start :]

    def misjudged(self, error: Floats, by_age: Floats | None = None) -> "Outlook":
        """The stock as it is estimated, given factors for all of it and for each of its `ages`.

        Fish that have yet to recruit are unseen, so they are what the estimated spawners give.
        """
        state, dynamics = self.state * error, self.present
        if isinstance(dynamics, AgeDynamics):
            by_group, first = state.reshape(*dynamics.year.structure.shape, -1), self.ages.start
            if by_age is not None:
                by_group[:, first:] *= by_age
            if first:
                expected = _with_ages(without_losses(self.expected)[0])
                recruits = expected.recruits(replace(self, state=state).measure())
                by_group[:, :first] = (expected.year.shares * recruits)[:, None]
        return replace(self, state=state)

    def as_expected(self) -> "Outlook":
        """The same fish, with no knowledge of how this year's biology departs from the expected."""
        return Outlook.of(self.state, self.expected, self.fished)

    def after(self, catch: Floats) -> "Outlook":
        """A year later, with the expected biology and recruitment."""
        (whole, spared), usual = without_losses(self.expected), np.zeros_like(catch)
        if not isinstance(whole, AgeDynamics):
            return Outlook.of(self.expected.step(self.state, catch, usual), self.expected)
        state, fished = whole.advance(self.state, catch, usual, whole.year, spared)
        return Outlook.of(spared * state, self.expected, fished)

    def catch_at(self, f: Floats, ages: range) -> Floats:
        """At a mean F over some ages."""
        if ages[0] not in (own := self.ages) or ages[-1] not in own:
            raise LookupError(f"the estimate has only the ages from {own[0]} to {own[-1]}")
        return targets.catch_at_mean_f(_with_ages(self.present), self.state, f, ages)

    @property
    def _averaged_ages(self) -> range:
        return _with_ages(self.present).spec.averaged_ages

    def _target_f(self, spr: float | None) -> Floats:
        """The mean F that leads to a spawning potential ratio, or else to MSY."""
        expected, spared = without_losses(self.expected)
        year, known = _with_ages(expected).year, _TARGET_FS.setdefault(self.expected, {})
        if spr not in known:
            if spr is None:
                effort = self.expected.effort_at_msy
            else:
                effort = targets.effort_at_spr(year, spr, spared)
            known[spr] = equilibria.mean_f_at(year, effort, spared)
        return known[spr]

    def catch_at_spr(self, spr: float, multiple: Floats) -> Floats:
        """At a multiple of the mean F that leads to a spawning potential ratio."""
        return self.catch_at(multiple * self._target_f(spr), self._averaged_ages)

    def catch_at_fmsy(self, multiple: Floats) -> Floats:
        """At a multiple of FMSY, which is a mean F if there are ages and else a harvest rate."""
        if self.has_ages:
            return self.catch_at(multiple * self._target_f(None), self._averaged_ages)
        return multiple * self.expected.reference_points.fmsy * self.measure("exploitable")

    def f_over_fmsy(self, catch: Floats) -> Floats:
        """The F that a catch would take, over FMSY on the same scale."""
        if self.has_ages:
            return ratio(self.mean_f(catch, self._averaged_ages), self._target_f(None))
        harvest_rate = ratio(catch, self.measure("exploitable"))
        return ratio(harvest_rate, self.expected.reference_points.fmsy)

    def mean_f(self, catch: Floats, ages: range) -> Floats:
        """The mean F that a catch would take. Ages beyond the plus group have its F."""
        present = _with_ages(self.present)
        _, fished = present.advance(self.state, catch, np.zeros_like(catch), present.year)
        return fished.mean_f([min(age, self.ages[-1]) for age in ages])

    def catch_leaving(self, biomass: float, most: Floats) -> Floats:
        """The largest catch, up to the most, that leaves these spawners next year; or else zero.

        Any fishing before next year's spawning is for the same catch again.
        """

        def is_too_large(catch: Floats) -> Bools:
            return self.after(catch).spawners(catch) < biomass

        largest = boundary(is_too_large, np.zeros_like(most), most, _HALVINGS)
        return np.where(is_too_large(most), largest, most)
