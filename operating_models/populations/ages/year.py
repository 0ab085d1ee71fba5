"""What a year does to the fish that start it: who is caught, who spawns and who survives."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from operating_models.common.arrays import Floats, ratio, total
from operating_models.populations.age_kernels import MAX_F, weighted_total
from operating_models.populations.ages import kernels
from operating_models.populations.ages.keys import of_fleet
from operating_models.populations.ages.schedules import Schedules
from operating_models.populations.removals import SizeLimit

_EQUATIONS = {"baranov": kernels.BARANOV, "pope": kernels.POPE, "pulse": kernels.PULSE}


class GearRates(NamedTuple):
    """What a unit of each fleet's effort does, as (fleet, season, row, column).

    Attributes:
        encounter_f: The rate at which it brings fish aboard.
        dead_f: The rate at which they are kept, or die as discards.
        landing: The rate at which they are kept, times their weight.
        discarding: The rate at which they die as discards, times their weight.
        exploiting: The rate at which they are killed, times their exploitable weight.
    """

    encounter_f: Floats
    dead_f: Floats
    landing: Floats
    discarding: Floats
    exploiting: Floats


class Year:
    """One year's schedules, with a row for each age of each group and a column for each replicate.

    `fishing` is always the fleets' F times the season's length, or else their harvest rate, as
    (season, row, column).

    Args:
        given_f: Each gear's F, as (gear, column), if that settles their mix in place of the keys.
    """

    def __init__(self, schedules: Schedules, columns: int, given_f: Floats | None = None) -> None:
        self._given_f = given_f
        self.schedules = schedules
        self.columns = columns
        self.spec = schedules.spec
        self.structure = schedules.structure
        self.life = schedules.life
        self.equation = _EQUATIONS[self.spec.fishing]

    def regulated(self, size_limit: SizeLimit | None, given_f: Floats | None) -> "Year":
        """This year under a size limit, or with its gears in a given mix, or both."""
        schedules = copy(self.schedules)
        if size_limit:
            legal = size_limit.legal(*schedules.lengths())
            schedules.gears = {
                name: gear.releasing(legal, size_limit.release_mortality)
                for name, gear in schedules.gears.items()
            }
        return Year(schedules, self.columns, given_f)

    def release(self) -> None:
        """Free the gears' large arrays, which are worked out again if they are needed."""
        _ = self.exploitable
        for cached in ("fleets", "rates", "pooled"):
            vars(self).pop(cached, None)

    @property
    def f_per_effort(self) -> Floats:
        """Each gear's F where its selectivity is 1. An assessment's is on its own scale of F."""
        ones = np.ones(self.columns)
        return np.stack([total(gear.f) * ones for gear in self.schedules.gears.values()])

    def rows(self, array: Floats) -> Floats:
        """An array whose last axes are (group, age, column), in full and as (row, column)."""
        result = np.empty((*array.shape[:-3], *self.structure.shape, self.columns))
        result[...] = array
        return result.reshape(*array.shape[:-3], -1, self.columns)

    def by_age(self, rows: Floats) -> Floats:
        """The sum over groups."""
        return total(rows.reshape(*self.structure.shape, -1))

    @cached_property
    def shares(self) -> Floats:
        """Of the recruits, as (group, column)."""
        return self.life.recruit_shares * np.ones(self.columns)

    @cached_property
    def mortality(self) -> Floats:
        lengths = np.reshape(self.structure.seasons, (-1, 1, 1, 1))
        return self.rows(self.life.mortality * lengths * self.structure.present)

    @cached_property
    def weight(self) -> Floats:
        return self.rows(self.life.weight * self.structure.present[-1])

    @cached_property
    def fleets(self) -> GearRates:
        by_fleet = []
        for gear in self.schedules.gears.values():
            encounter_f = gear.f[:, None, None] * gear.selectivity * self.structure.present
            kept = encounter_f * gear.retention
            dead = (encounter_f - kept) * gear.discard_mortality
            rates = GearRates(
                encounter_f=encounter_f,
                dead_f=kept + dead,
                landing=kept * gear.landed_weight,
                discarding=dead * gear.discard_weight,
                exploiting=(kept + dead) * gear.exploitable_weight,
            )
            by_fleet.append([self.rows(rate) for rate in rates])
        return GearRates(*map(np.stack, zip(*by_fleet, strict=True)))

    @cached_property
    def rates(self) -> kernels.Rates:
        yield_weight = self.fleets.landing + self.fleets.discarding
        return kernels.Rates(self.mortality, self.fleets.dead_f, yield_weight, self.equation)

    def _of_fleets(self, name: str) -> Floats | None:
        own = [of_fleet(self.schedules.values, fleet).get(name) for fleet in self.spec.fleets]
        given = [value for value in own if value is not None]
        return np.stack(given) if given else None

    @cached_property
    def quota_shares(self) -> Floats | None:
        """Each fleet's part of the catch, or None if their Fs stay in proportion instead."""
        shares = self._of_fleets("share")
        if shares is None or self._given_f is not None:
            return None
        return ratio(shares, total(shares))

    @cached_property
    def mix(self) -> Floats:
        """The fleets' relative efforts. With shares, those at which they take an unfished stock."""
        if self._given_f is not None:
            return ratio(self._given_f, self.f_per_effort)
        if self.quota_shares is None:
            given = self._of_fleets("relative_f")
            return np.ones((1, self.columns)) if given is None else given
        _, exposure = self.survival_and_exposure(self.no_fishing)
        per_effort = kernels.catch_per_effort(self.per_recruit, exposure, self.rates.yield_weight)
        return ratio(self.quota_shares, per_effort)

    def _mixed(self, by_fleet: Floats) -> Floats:
        return kernels.fishing_at_age(self.mix, by_fleet)

    @cached_property
    def pooled(self) -> kernels.Rates:
        """The rates of the fleets as one."""
        dead_f = self._mixed(self.rates.dead_f)
        yield_weight = self._mixed(self.rates.yield_weight)
        return self.rates._replace(dead_f=dead_f[None], yield_weight=yield_weight[None])

    def peaks(self, dead_f: Floats) -> Floats:
        """Each fleet's highest F in the year, or its highest harvest rate in any season."""
        if self.equation == kernels.BARANOV:
            return total(dead_f.swapaxes(0, 1)).max(axis=1)
        return dead_f.max(axis=(1, 2))

    @cached_property
    def most_effort(self) -> Floats:
        limits = np.array([[fleet.max_f] for fleet in self.spec.fleets.values()] or [[MAX_F]])
        if self.equation != kernels.BARANOV:
            limits = -np.expm1(-limits)
        return ratio(limits, self.peaks(self.fleets.dead_f))

    def _selected(self, by_fleet: Floats) -> Floats:
        """The mean over fleets and seasons, for a selectivity that peaks at 1 if fleets mix."""
        if not self.spec.fleets:
            return total(by_fleet[0])
        return ratio(total(self._mixed(by_fleet)), total(self.pooled.dead_f[0]).max(axis=0))

    @cached_property
    def selectivity(self) -> Floats:
        return self._selected(self.fleets.dead_f)

    @cached_property
    def exploitable(self) -> Floats:
        """What each fish adds to the exploitable biomass."""
        return self._selected(self.fleets.exploiting)

    @property
    def no_fishing(self) -> Floats:
        return np.zeros_like(self.mortality)

    @property
    def per_recruit(self) -> Floats:
        """The numbers that one recruit a year settles at, with no fishing."""
        survival, _ = self.survival_and_exposure(self.no_fishing)
        return kernels.per_recruit(survival[-1], self.shares, np.ones(self.columns))

    def fishing(self, effort: Floats) -> Floats:
        return kernels.fishing_at_age(effort, self.fleets.dead_f)

    def survival_and_exposure(self, fishing: Floats) -> tuple[Floats, Floats]:
        return kernels.survival_and_exposure(fishing, self.mortality, self.equation)

    def effort_by_fleet(self, numbers: Floats, catches: Floats) -> Floats:
        """The efforts at which each fleet takes its own catch, or as much as it can."""
        return kernels.efforts(numbers, catches, self.most_effort, self.rates)

    def effort(self, numbers: Floats, catch: Floats) -> Floats:
        """The efforts at which the fleets take a catch between them."""
        if self.quota_shares is not None:
            return self.effort_by_fleet(numbers, self.quota_shares * catch)
        most = self._most_pooled[None]
        return self.mix * kernels.efforts(numbers, catch[None].copy(), most, self.pooled)

    @cached_property
    def _most_pooled(self) -> Floats:
        """The multiple of the mix at which the first fleet reaches its limit."""
        is_fishing = (self.mix > 0) & (self.most_effort > 0)
        most = np.where(is_fishing, ratio(self.most_effort, self.mix), np.inf).min(axis=0)
        return np.where(is_fishing.any(axis=0), most, 0.0)

    @cached_property
    def hardest_effort(self) -> Floats:
        """The efforts that a quota too large to be caught calls for."""
        if self.quota_shares is None:
            return self.mix * self._most_pooled
        return np.where(self.quota_shares > 0, self.most_effort, 0.0)

    def _escaping(self, fishing: Floats, share: Floats | float = 1.0) -> Floats:
        """The share of the fish that escape a share of a season's fishing."""
        if self.equation == kernels.BARANOV:
            return np.exp(-share * fishing)
        return 1 - share * np.minimum(fishing, 1.0)

    @cached_property
    def females(self) -> Floats:
        """1 in the rows whose fish count as spawners."""
        return self.rows(1.0 - self.structure.males[:, None, None])

    @property
    def female_fecundity(self) -> Floats:
        """What a fish in each row adds to the spawning biomass, if it lives to spawn."""
        present = self.structure.present[self.structure.spawning_season]
        return self.females * self.rows(self.life.fecundity * present)

    @cached_property
    def unfished_ssb_per_fish(self) -> Floats:
        """What a fish at the start of the year would add to the spawners, of both sexes."""
        season = self.structure.spawning_season
        before = self.rows(self.life.m_before) * self.mortality[season]
        fecundity = self.rows(self.life.fecundity * self.structure.present[season])
        return fecundity * np.exp(-total([before, *self.mortality[:season]]))

    @cached_property
    def is_fished_before_spawning(self) -> bool:
        return bool(self.structure.spawning_season or self.life.f_before.any())

    def ssb_per_fish(self, fishing: Floats | None = None) -> Floats:
        """Fecundity times survival from the start of the year to spawning, as (row, column)."""
        maturity = self.unfished_ssb_per_fish
        season = self.structure.spawning_season
        if fishing is None or not self.is_fished_before_spawning:
            return maturity
        for earlier in fishing[:season]:
            maturity = maturity * self._escaping(earlier)
        return maturity * self._escaping(fishing[season], self.rows(self.life.f_before))

    def ssb(self, numbers: Floats, fishing: Floats | None = None) -> Floats:
        """Spawning stock biomass: of females, if the sexes are apart."""
        return weighted_total(numbers, self.females * self.ssb_per_fish(fishing))

    def alive(self, numbers: Floats, fishing: Floats | None, timing: Floats | float) -> Floats:
        """The recruited fish when a share of the year has gone.

        A catch under Pope's equation is taken to be spread evenly over its season.
        """
        start = 0.0
        present = np.zeros_like(numbers)
        for season, length in enumerate(self.structure.seasons):
            gone = np.clip((timing - start) / length, 0.0, 1.0)
            numbers = numbers * np.exp(-gone * self.mortality[season])
            if fishing is not None:
                fished = np.ceil(gone) if self.equation == kernels.PULSE else gone
                numbers = numbers * self._escaping(fishing[season], fished)
            has_begun = timing >= start - 1e-9
            present = np.where(has_begun, self.rows(1.0 * self.structure.present[season]), present)
            start += length
        return numbers * present

    def mean_f(self, numbers: Floats, fishing: Floats, ages: Sequence[int]) -> Floats:
        """The plain mean over these ages of F, which is minus the log of the share escaping."""
        escaping = numbers
        for season in fishing:
            escaping = escaping * self._escaping(season)
        present = self.by_age(numbers)
        if_absent = np.prod(self._escaping(fishing), axis=0)[: len(present)]
        share = np.where(present > 1e-200, ratio(self.by_age(escaping), present), if_absent)
        return total(-np.log(np.maximum(share[list(ages)], np.exp(-MAX_F)))) / len(ages)
