"""The record of a year of a stock with ages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from operating_models.common.arrays import Floats, ratio, total
from operating_models.populations.age_kernels import weighted_total
from operating_models.populations.ages import kernels
from operating_models.populations.ages.year import Year
from operating_models.populations.base import Dynamics, Measure, StockYear


@dataclass(frozen=True)
class YearAtAge:
    """The fish of each age in one year, and what each gear's effort does to them.

    Attributes:
        numbers: At the start of the year, with the recruits that its spawning gave.
        effort: As (fleet, column).
    """

    year: Year
    numbers: Floats
    effort: Floats

    @cached_property
    def fishing(self) -> Floats:
        return self.year.fishing(self.effort)

    @cached_property
    def _survival_and_exposure(self) -> tuple[Floats, Floats]:
        return self.year.survival_and_exposure(self.fishing)

    def _caught(self, rate: Floats) -> Floats:
        return self.effort * kernels.catch_per_effort(
            self.numbers, self._survival_and_exposure[1], rate
        )

    @cached_property
    def landings(self) -> Floats:
        """As (fleet, column)."""
        return self._caught(self.year.fleets.landing)

    @cached_property
    def discards(self) -> Floats:
        """Those that die."""
        return self._caught(self.year.fleets.discarding)

    @property
    def catch(self) -> Floats:
        return total(self.landings + self.discards)

    @property
    def ssb(self) -> Floats:
        return self.year.ssb(self.numbers, self.fishing)

    @property
    def recruits(self) -> Floats:
        """The numbers of the first age."""
        return self.year.by_age(self.numbers)[self.year.structure.first_age]

    def settle(self) -> None:
        """Work out what is recorded of the year, and then free the fleets' large arrays."""
        _ = self.landings, self.discards
        self.year.release()

    def mean_f(self, ages: Sequence[int]) -> Floats:
        return self.year.mean_f(self.numbers, self.fishing, ages)

    def catch_at_age(self, fleet: str | None = None) -> Floats:
        """The numbers in each row that a fleet catches, discards included. By default, all do."""
        encounter_f = self.year.fleets.encounter_f * self.effort[:, None, None]
        names = list(self.year.schedules.gears)
        own = total(encounter_f) if fleet is None else encounter_f[names.index(fleet)]
        return self.numbers * total(own * self._survival_and_exposure[1])

    def survivors(self) -> Floats:
        """At the start of next year, a year older and without its recruits."""
        alive = (self.numbers * self._survival_and_exposure[0][-1]).reshape(
            *self.year.structure.shape, -1
        )
        older = np.zeros_like(alive)
        older[:, 1:] = alive[:, :-1]
        older[:, -1] += alive[:, -1]
        return older.reshape(self.numbers.shape)


@dataclass(frozen=True)
class AgeStockYear(StockYear):
    """A `StockYear` with the fish at each age.

    Attributes:
        year: The year's schedules, whatever size limit or mix of gears it was fished under.
        numbers: The state, with the recruits that the year's spawning gave.
        may_fall_short: Whether gears at their highest F may have taken less than was possible.
    """

    year: Year
    numbers: Floats
    fished: YearAtAge
    may_fall_short: bool = True

    def standing_in(self, dynamics: Dynamics, state: Floats) -> Self:
        year = at_age(dynamics.without_fishing(state)).year
        return replace(self, dynamics=dynamics, state=state, end=state, year=year, numbers=state)

    @cached_property
    def catch_by_area(self) -> Floats:
        if not self.may_fall_short:
            return self.possible
        taken = self.fished.catch
        sought = total(self.possible)
        return self.possible * np.where(taken < (1 - 1e-9) * sought, ratio(taken, sought), 1.0)

    @property
    def effort(self) -> Floats:
        return self.fished.effort * self.fished.year.f_per_effort

    @cached_property
    def biomass(self) -> Floats:
        if self.year.is_fished_before_spawning:
            return self.year.ssb(self.numbers, self.fished.fishing)
        return self.dynamics.measure(self.state)

    @property
    def mature_biomass(self) -> Floats:
        return weighted_total(self.state, self.year.ssb_per_fish(self.fished.fishing))

    @property
    def female_ssb(self) -> Floats:
        ssb = self.year.ssb(self.state, self.fished.fishing)
        return ssb / 2 if self.year.spec.sexes == 1 else ssb

    def abundance(self, what: Measure, timing: Floats | float = 0.0) -> Floats:
        """That of the fish then alive. With no timing, spawners are counted as they spawn."""
        usual = self.biomass if what == "biomass" else self.dynamics.measure(self.numbers, what)
        if not np.any(timing):
            return usual
        alive = self.year.alive(self.numbers, self.fished.fishing, timing)
        if what == "biomass":
            return np.where(timing > 0, weighted_total(alive, self.year.female_fecundity), usual)
        return self.dynamics.measure(alive, what)


def at_age(year: StockYear) -> AgeStockYear:
    """The record of a stock that must have ages."""
    if not isinstance(year, AgeStockYear):
        raise LookupError("this stock has no ages")
    return year
