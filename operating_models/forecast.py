"""A stock at the start of a year, and what a catch or a fishing mortality would do to it."""

from dataclasses import dataclass, replace

import numpy as np

from operating_models.common.arrays import Bools, Floats, boundary, ratio
from operating_models.populations.age_structured import has_ages, with_ages
from operating_models.populations.ages import targets
from operating_models.populations.base import Conditions, Dynamics, Measure, StockYear
from operating_models.populations.removals import Removals

_HALVINGS = 20


def forecast_from(year: StockYear, expected: Dynamics) -> "ShortTermForecast":
    """From a year that has just begun, with the equations expected of the years ahead."""
    kind = ForecastAtAge if has_ages(expected) else ShortTermForecast
    return kind(year, expected)


def forecast_of(state: Floats, dynamics: Dynamics) -> "ShortTermForecast":
    """For a stock whose equations never change."""
    return forecast_from(dynamics.whole.without_fishing(state), dynamics)


@dataclass(frozen=True)
class ShortTermForecast:
    """Every array has a column for each replicate or draw. Without ages, F is a harvest rate.

    Attributes:
        year: One that has just begun, in which last year's fishing stands in for its own.
        expected: The equations of the years ahead, which also give the reference points.
    """

    year: StockYear
    expected: Dynamics

    @property
    def state(self) -> Floats:
        return self.year.state

    @property
    def present(self) -> Dynamics:
        """This year's equations."""
        return self.year.dynamics

    def measure(self, what: Measure = "biomass") -> Floats:
        return self.year.abundance(what)

    def ssb_after(self, catch: Floats) -> Floats:
        """The biomass at spawning, after whatever of this catch comes before it."""
        return self.present.ssb_after(self.state, catch)

    def _in_state(self, state: Floats) -> "ShortTermForecast":
        return replace(self, year=self.year.standing_in(self.present, state))

    def misjudged(self, error: Floats, by_age: Floats | None = None) -> "ShortTermForecast":
        """The stock as it is estimated, given factors for all of it and for each of any `ages`."""
        return self._in_state(self.state * error)

    def as_expected(self) -> "ShortTermForecast":
        """These fish, with no knowledge of how this year's biology departs from the expected."""
        return replace(self, year=self.year.standing_in(self.expected.whole, self.state))

    def after(self, catch: Floats) -> "ShortTermForecast":
        """A year later, with the expected biology and recruitment."""
        whole = self.expected.whole
        survival = self.expected.survival
        conditions = Conditions(np.zeros_like(catch), survival, last_survival=survival)
        year = whole.advance(self.state, Removals.of(catch), conditions)
        return replace(self, year=year.standing_in(whole, year.end))

    def catch_at_fmsy(self, multiple: Floats) -> Floats:
        """At a multiple of FMSY."""
        return multiple * self.expected.reference_points.fmsy * self.measure("exploitable")

    def f_over_fmsy(self, catch: Floats) -> Floats:
        """The F that a catch would take, over FMSY on the same scale."""
        harvest_rate = ratio(catch, self.measure("exploitable"))
        return ratio(harvest_rate, self.expected.reference_points.fmsy)

    def catch_leaving(self, biomass: float, most: Floats) -> Floats:
        """The largest catch, up to the most, that leaves these spawners next year; or else zero.

        Any fishing before next year's spawning is for the same catch again.
        """

        def is_too_large(catch: Floats) -> Bools:
            return self.after(catch).ssb_after(catch) < biomass

        largest = boundary(is_too_large, np.zeros_like(most), most, _HALVINGS)
        return np.where(is_too_large(most), largest, most)

    @property
    def ages(self) -> range:
        """From that of the recruits to the plus group. It is empty if the model has none."""
        return range(0)

    @property
    def at_age(self) -> "ForecastAtAge":
        """For what only a model with ages can say."""
        raise LookupError("this estimate is not from an age-structured model")


class ForecastAtAge(ShortTermForecast):
    """That of a stock with ages, whose F is a mean over some of them."""

    @property
    def at_age(self) -> "ForecastAtAge":
        return self

    @property
    def ages(self) -> range:
        return with_ages(self.present).spec.ages

    @property
    def is_fished_before_spawning(self) -> bool:
        return with_ages(self.present).year.is_fished_before_spawning

    @property
    def numbers(self) -> Floats:
        """As (age, column), of both sexes."""
        return with_ages(self.present).year.by_age(self.state)[self.ages.start :]

    def misjudged(self, error: Floats, by_age: Floats | None = None) -> ShortTermForecast:
        """Fish that have yet to recruit are unseen, so the estimated spawners give them."""
        state = self.state * error
        expected = with_ages(self.expected)
        by_group = state.reshape(*expected.year.structure.shape, -1)
        if by_age is not None:
            by_group[:, self.ages.start :] *= by_age
        if self.ages.start:
            recruits = expected.recruits(self._in_state(state).measure())
            by_group[:, : self.ages.start] = (expected.year.shares * recruits)[:, None]
        return self._in_state(state)

    @property
    def _averaged_ages(self) -> range:
        return with_ages(self.present).spec.averaged_ages

    def catch_at(self, f: Floats, ages: range) -> Floats:
        """At a mean F over some ages."""
        if ages[0] not in (own := self.ages) or ages[-1] not in own:
            raise LookupError(f"the estimate has only the ages from {own[0]} to {own[-1]}")
        return targets.catch_at_mean_f(with_ages(self.present), self.state, f, ages)

    def catch_at_spr(self, spr: float, multiple: Floats) -> Floats:
        """At a multiple of the mean F that leads to a spawning potential ratio."""
        return self.catch_at(multiple * targets.target_f(self.expected, spr), self._averaged_ages)

    def catch_at_fmsy(self, multiple: Floats) -> Floats:
        return self.catch_at(multiple * targets.target_f(self.expected, None), self._averaged_ages)

    def f_over_fmsy(self, catch: Floats) -> Floats:
        fmsy = targets.target_f(self.expected, None)
        return ratio(self.mean_f(catch, self._averaged_ages), fmsy)

    def mean_f(self, catch: Floats, ages: range) -> Floats:
        """The mean F that a catch would take. Ages beyond the plus group have its F."""
        no_deviation = Conditions(np.zeros_like(catch))
        year = with_ages(self.present).advance(self.state, Removals.of(catch), no_deviation)
        return year.fished.mean_f([min(age, self.ages[-1]) for age in ages])
