"""The age-structured model. Its keys, schedules and yearly equations are in `ages`."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from operating_models.common.arrays import Floats, boundary, ratio, total
from operating_models.common.quantities import Positive
from operating_models.populations import age_kernels
from operating_models.populations.age_kernels import Curve, SimpleBiology, weighted_total
from operating_models.populations.ages import equilibria, kernels
from operating_models.populations.ages.keys import SHAPED_BY, AgeKeys
from operating_models.populations.ages.parts import DRAW, FISHING_YEAR, YEAR, AssessedSchedules
from operating_models.populations.ages.record import AgeStockYear, YearAtAge, at_age
from operating_models.populations.ages.schedules import ONLY_FLEET, Schedules
from operating_models.populations.ages.values_at_age import FUTURE
from operating_models.populations.ages.year import Year
from operating_models.populations.base import (
    HARDEST,
    Conditions,
    Dynamics,
    Equilibrium,
    Measure,
    StockYear,
    Values,
)
from operating_models.populations.compensation import resilience
from operating_models.populations.removals import Removals

CURVES = {
    "beverton_holt": age_kernels.BEVERTON_HOLT,
    "ricker": age_kernels.RICKER,
    "pella_tomlinson": age_kernels.PELLA_TOMLINSON,
    "hockey_stick": age_kernels.HOCKEY_STICK,
    "flat_top": age_kernels.FLAT_TOP,
}


class AgeStructured(AgeKeys):
    """An age-structured model. Its biomass is the spawning biomass, of females if it has sexes."""

    def dynamics(self, now: Values, first: Values) -> "AgeDynamics":
        kind = SimpleAgeDynamics if self.is_simple else AgeDynamics
        return kind(self, now, first)

    def recorded(self, year: StockYear) -> dict[str, Floats]:
        fished = at_age(year).fished
        return {
            "recruitment": fished.recruits,
            "mean_f": fished.mean_f(self.averaged_ages),
            "landings": fished.landings[: len(self.fleets)],
            "discards": fished.discards[: len(self.fleets)],
        }


class AssessedAges(AgeStructured):
    """An age-structured model whose schedules and curve are an assessment's.

    Its keys are only those that a study gives. The assessment's values come with each draw.
    """

    assessed: AssessedSchedules = Field(exclude=True)
    B0: Positive | None = None  # type: ignore[assignment]

    @property
    def source(self) -> AssessedSchedules:
        return self.assessed

    def values_for(self, draws: int, year: float = FUTURE) -> dict[str, Floats]:
        """Those that its schedules take in one year, with a column for each of so many draws."""
        quantities: dict[str, Any] = self.quantities() | {YEAR: year, FISHING_YEAR: year}
        values = {name: np.full(draws, value, dtype=float) for name, value in quantities.items()}
        return values | {DRAW: np.arange(draws, dtype=float)}


class AgeDynamics(Dynamics):
    """The stock-recruit curve is set by the first year's biology.

    So a later rise in mortality, or slower growth, makes the stock smaller and less productive.

    A state holds the year's own recruits, as the fish would give them if none were caught before
    spawning. They are corrected once the year's fishing is known.
    """

    def __init__(self, spec: AgeKeys, now: Values, first: Values) -> None:
        self.spec = spec
        self.values = now
        self.capacity = now["B0"]
        self.year = Year(Schedules(spec, now), self.capacity.size)
        original = self.year if now is first else Year(Schedules(spec, first), self.capacity.size)
        shape = now[SHAPED_BY[spec.recruitment]]
        unscaled = np.zeros_like(self.capacity)
        self.curve = Curve(
            CURVES[spec.recruitment], unscaled, self.capacity, shape, shape, now["depensation"]
        )
        self._set_unfished(original)

    def _set_unfished(self, original: Year) -> None:
        self._scale(original.per_recruit, original.ssb(original.per_recruit))

    def _scale(self, numbers_per_recruit: Floats, ssb_per_recruit: Floats) -> None:
        r0 = self.capacity / ssb_per_recruit
        self.unfished = numbers_per_recruit * r0
        self.curve = self.curve._replace(r0=r0 * self.values["recruitment_scale"])

    def _with_year(self, year: Year) -> "AgeDynamics":
        """This curve with other schedules. Nothing that was worked out from the old is kept."""
        other = copy(self)
        for name in vars(self):
            if isinstance(getattr(Dynamics, name, None), cached_property):
                delattr(other, name)
        other.year = year
        return other

    def in_year(self, calendar_year: int) -> "AgeDynamics":
        """An assessed stock's equations under the schedules of a year of its history."""
        row = np.full(self.year.columns, float(calendar_year))
        schedules = Schedules(self.spec, {**self.values, YEAR: row, FISHING_YEAR: row})
        return self._with_year(Year(schedules, self.year.columns))

    def start(self, depletion: Floats | float, cohorts: Floats | None = None) -> Floats:
        numbers = self.unfished * depletion
        if cohorts is not None:
            by_group = numbers.reshape(*self.year.structure.shape, -1)
            by_group[:, : len(cohorts)] *= np.exp(cohorts)
        return numbers

    def given_start(self) -> Floats | None:
        """From the numbers of each sex. Cohorts yet to recruit equal the youngest."""
        if not (table := self.spec.numbers_at_age):
            return None
        structure = self.year.structure
        first_age = self.spec.first_age
        by_sex = table.at(np.zeros(1), 1, first_age)
        by_sex[:, :first_age] = by_sex[:, first_age, None]
        within_sex = self.year.shares[:, None] * self.spec.sexes
        return self.year.rows(structure.by_group(by_sex) * within_sex)

    def measure(self, state: Floats, what: Measure = "biomass") -> Floats:
        if what == "numbers":
            return total(self.year.by_age(state)[max(self.spec.first_age, 1) :])
        if what == "biomass":
            return self.year.ssb(state)
        return weighted_total(state, self.year.exploitable)

    def most_catch(self, state: Floats, max_harvest_rate: Floats) -> Floats:
        if self.spec.limits_harvest_rate:
            return super().most_catch(state, max_harvest_rate)
        return YearAtAge(self.year, state, self.year.hardest_effort).catch

    def ssb_after(self, state: Floats, catch: Floats) -> Floats:
        if not self.year.is_fished_before_spawning:
            return self.measure(state)
        return self.fish(state, catch).ssb

    def recruits(self, ssb: Floats, deviation: Floats | float = 0.0) -> Floats:
        return age_kernels.recruits(ssb, deviation + np.zeros_like(ssb), self.curve)

    def shortfall(self, fished: YearAtAge, extra_survival: Floats | float = 1.0) -> Floats:
        """The recruits after the fishing that precedes spawning, over those without it.

        Args:
            extra_survival: The share that survived any loss at the end of last year. The curve is
                applied to the fish before that loss, and its recruits then suffer it too.
        """
        extra_survival = np.maximum(extra_survival, 1e-100)
        unfished = self.recruits(self.year.ssb(fished.numbers) / extra_survival)
        return np.where(
            unfished > 0, ratio(self.recruits(fished.ssb / extra_survival), unfished), 1.0
        )

    def with_recruits_scaled(self, state: Floats, factor: Floats) -> Floats:
        numbers = state.copy()
        numbers[:: self.spec.max_age + 1] *= factor
        return numbers

    def at_effort(
        self, state: Floats, effort: Floats, extra_survival: Floats | float = 1.0
    ) -> YearAtAge:
        """Fishing before spawning leaves fewer of the year's own recruits to be caught."""
        fished = YearAtAge(self.year, state, effort)
        if not self.year.is_fished_before_spawning:
            return fished
        numbers = self.with_recruits_scaled(state, self.shortfall(fished, extra_survival))
        return YearAtAge(self.year, numbers, effort)

    def fish(self, state: Floats, catch: Floats, extra_survival: Floats | float = 1.0) -> YearAtAge:
        """Take a catch, or as much of it as the fleets can."""
        year = self.year
        fished = YearAtAge(year, state, year.effort(state, catch))
        if not year.is_fished_before_spawning:
            return fished
        factor = np.ones_like(catch)
        moving = np.ones(catch.size, dtype=bool)
        for _ in range(50):  # where the recruits are caught too, they and F depend on each other
            better = self.shortfall(fished, extra_survival)
            moving &= np.abs(better - factor) > 1e-12
            if not moving.any():
                break
            factor = np.where(moving, better, factor)
            numbers = self.with_recruits_scaled(state, factor)
            fished = YearAtAge(year, numbers, year.effort(numbers, catch))
        return fished

    def renew(self, survivors: Floats, deviation: Floats, following: Year) -> Floats:
        """Add the recruits that the survivors will spawn under the following year's biology."""
        numbers = survivors.copy()
        recruits = self.recruits(following.ssb(survivors), deviation)
        numbers[:: self.spec.max_age + 1] = following.shares * recruits
        return numbers

    def _regulated(self, removals: Removals) -> "AgeDynamics":
        """The equations under any size limit, and with the gears in the mix of any efforts."""
        if removals.size_limit is None and removals.effort is None:
            return self
        effort = None if removals.effort is None else total(removals.effort.swapaxes(0, 1))
        return self._with_year(self.year.regulated(removals.size_limit, effort))

    def catch_at(self, state: Floats, effort: Floats) -> Floats:
        fished = self.at_effort(state, ratio(effort, self.year.f_per_effort))
        return fished.landings + fished.discards

    def _spawning_year(self, conditions: Conditions) -> Year:
        """Only tables by year let the survivors spawn under another biology than this year's."""
        if conditions.following and self.spec.tabled_years:
            return with_ages(conditions.following).year
        return self.year

    def _fished(
        self, state: Floats, removals: Removals, catch: Floats, extra_survival: Floats | float
    ) -> YearAtAge:
        """An effort is applied as it is, except where a limit cuts its catch."""
        if removals.effort is None:
            return self.fish(state, catch, extra_survival)
        effort = self.year.mix
        unlimited = total(self.catch_at(state, effort * self.year.f_per_effort))
        if (is_cut := catch < (1 - 1e-12) * unlimited).any():
            effort = np.where(is_cut, self.fish(state, catch, extra_survival).effort, effort)
        return self.at_effort(state, np.minimum(effort, self.year.hardest_effort), extra_survival)

    def advance(self, state: Floats, removals: Removals, conditions: Conditions) -> AgeStockYear:
        regulated = self._regulated(removals)
        possible = regulated.possible_catch(state, removals)
        fished = regulated._fished(state, removals, total(possible), conditions.last_survival)
        survivors = fished.survivors()
        if conditions.survival_errors is not None:
            survivors = survivors * conditions.survival_errors
        end = self.renew(survivors, conditions.deviation, self._spawning_year(conditions))
        return self.record(state, conditions.survival * end, possible, fished)

    def record(
        self, state: Floats, end: Floats, possible: Floats, fished: YearAtAge
    ) -> AgeStockYear:
        may_fall_short = fished.year is not self.year or not self.spec.is_simple
        return AgeStockYear(
            self, state, end, possible, self.year, fished.numbers, fished, may_fall_short
        )

    def without_fishing(self, state: Floats) -> AgeStockYear:
        no_effort = np.zeros((max(len(self.spec.fleets), 1), state.shape[1]))
        return self.record(state, state, no_effort[:1], YearAtAge(self.year, state, no_effort))

    def step(self, state: Floats, catch: Floats, deviation: Floats) -> Floats:
        return self.renew(self.fish(state, catch).survivors(), deviation, self.year)

    def equilibrium(
        self, apical_harvest_rate: Floats, survival: Floats | None = None
    ) -> Equilibrium:
        """Fish of age a have suffered any loss a times when they spawn, and again when counted."""
        survival = self.survival if survival is None else survival
        settled = equilibria.per_recruit(self.year, apical_harvest_rate, survival)
        recruits = survival * age_kernels.equilibrium_recruits(settled.ssb, self.curve)
        exploitable = weighted_total(settled.numbers, self.year.exploitable)
        return Equilibrium(recruits * settled.ssb, recruits * exploitable, recruits * settled.catch)

    def find_msy(self, survival: Floats | None = None) -> Floats:
        """A proxy is the hardest fishing, where even that does not reach it."""
        if (proxy := self.spec.msy_proxy) is None:
            return super().find_msy(survival)
        survival = self.survival if survival is None else survival
        if proxy.spr is not None:
            return equilibria.apical_rate_at_spr(self.year, proxy.spr, survival, 40)
        assert proxy.depletion
        zero = np.zeros_like(self.capacity)
        target = proxy.depletion * self.equilibrium(zero, survival).biomass
        return boundary(
            lambda rate: self.equilibrium(rate, survival).biomass < target, zero, zero + HARDEST, 40
        )


def has_ages(dynamics: Dynamics) -> bool:
    return isinstance(dynamics.whole, AgeDynamics)


def with_ages(dynamics: Dynamics) -> AgeDynamics:
    """The equations, before any yearly loss, of a stock that must have ages."""
    if not isinstance(dynamics.whole, AgeDynamics):
        raise LookupError("this estimate is not from an age-structured model")
    return dynamics.whole


class SimpleAgeDynamics(AgeDynamics):
    """One fleet, one season and one M for each sex: the case that assessments fit.

    It takes its steps and equilibria from their faster kernels. Add no feature to it: whatever
    those cannot do is left to the general equations.
    """

    biology: SimpleBiology

    def _set_unfished(self, original: Year) -> None:
        at_first = _simple_biology(original, self.curve)
        unfished, _ = age_kernels.per_recruit(np.zeros_like(self.capacity), at_first)
        if "msyr" in self.values:
            self.curve = _with_resilience(at_first, self.values)
        self._scale(unfished, weighted_total(unfished, at_first.ssb_per_fish))
        biology = at_first if original is self.year else _simple_biology(self.year, self.curve)
        self.biology = biology._replace(curve=self.curve)

    def measure(self, state: Floats, what: Measure = "biomass") -> Floats:
        if what == "numbers":
            return super().measure(state, what)
        weights = self.biology.ssb_per_fish if what == "biomass" else self.biology.exploitable
        return weighted_total(state, weights)

    def advance(self, state: Floats, removals: Removals, conditions: Conditions) -> AgeStockYear:
        beyond_kernels = removals.size_limit, removals.effort, conditions.survival_errors
        is_plain = all(each is None for each in beyond_kernels)
        if not (is_plain and self._spawning_year(conditions) is self.year):
            return super().advance(state, removals, conditions)
        possible = self.possible_catch(state, removals)
        end = state.copy()
        apical_f = age_kernels.advance(end, total(possible), conditions.deviation, self.biology)
        fished = YearAtAge(self.year, state, apical_f[None])
        return self.record(state, conditions.survival * end, possible, fished)

    def step(self, state: Floats, catch: Floats, deviation: Floats) -> Floats:
        end = state.copy()
        age_kernels.advance(end, catch, deviation, self.biology)
        return end

    def equilibrium(
        self, apical_harvest_rate: Floats, survival: Floats | None = None
    ) -> Equilibrium:
        if survival is not None:
            return super().equilibrium(apical_harvest_rate, survival)
        numbers, catch = age_kernels.per_recruit(apical_harvest_rate, self.biology)
        ssb = self.measure(numbers)
        recruits = age_kernels.equilibrium_recruits(ssb, self.curve)
        exploitable = self.measure(numbers, "exploitable")
        return Equilibrium(recruits * ssb, recruits * exploitable, recruits * catch)


def _simple_biology(year: Year, curve: Curve) -> SimpleBiology:
    """A year's schedules, in the form that the faster kernels of a simple stock take."""
    life = year.life
    gear = year.schedules.gears[ONLY_FLEET]
    selectivity = gear.selectivity[0]
    females = ~year.structure.males[:, None, None]
    return SimpleBiology(
        selectivity=year.rows(selectivity),
        exploitable=year.rows(selectivity * life.weight),
        landed=year.rows(selectivity * gear.landed_weight[0]),
        ssb_per_fish=year.rows(life.fecundity * females),
        mortality=life.mortality[0, :, 0] * np.ones(year.columns),
        curve=curve,
        baranov=year.equation == kernels.BARANOV,
    )


def _with_resilience(biology: SimpleBiology, values: Values) -> Curve:
    def per_recruit(effort: Floats) -> tuple[Floats, Floats]:
        numbers, catch = age_kernels.per_recruit(effort, biology)
        ssb = weighted_total(numbers, biology.ssb_per_fish)
        return ssb, catch / ssb

    first, second = resilience(values["msyr"], values["msyl"], per_recruit)
    return biology.curve._replace(shape=first, compensation=second)
