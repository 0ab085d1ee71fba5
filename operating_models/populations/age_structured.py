"""The age-structured model. Its keys, schedules and yearly equations are in `ages`."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from operating_models.common.arrays import Floats, ratio, total
from operating_models.common.quantities import Positive
from operating_models.populations import age_kernels
from operating_models.populations.age_kernels import Biology, Curve, weighted_total
from operating_models.populations.ages import equilibria, kernels
from operating_models.populations.ages.keys import SHAPED_BY, AgeKeys, AgeStructure
from operating_models.populations.ages.parts import DRAW, FISHING_YEAR, YEAR, Source
from operating_models.populations.ages.schedules import ONLY_FLEET, Schedules
from operating_models.populations.ages.tables import FUTURE, Table
from operating_models.populations.ages.year import Year
from operating_models.populations.base import Dynamics, Equilibrium, Measure, Values
from operating_models.populations.compensation import resilience

__all__ = ["AgeDynamics", "AgeStructure", "AgeStructured", "AssessedAges", "Fished"]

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
        return AgeDynamics(self, now, first)


class AssessedAges(AgeStructured):
    """An age-structured model whose schedules and curve are an assessment's.

    Its keys are only those that a study gives. The assessment's values come with each draw.
    """

    assessed: Source = Field(exclude=True)
    B0: Positive | None = None  # type: ignore[assignment]

    @property
    def source(self) -> Source:
        return self.assessed

    def values_for(self, draws: int, year: float = FUTURE) -> dict[str, Floats]:
        """Those that its schedules take in one year, with a column for each of so many draws."""
        quantities: dict[str, Any] = self.quantities() | {YEAR: year, FISHING_YEAR: year}
        values = {name: np.full(draws, value, dtype=float) for name, value in quantities.items()}
        return values | {DRAW: np.arange(draws, dtype=float)}


@dataclass(frozen=True)
class Fished:
    """A year's fishing.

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
    def _fates(self) -> tuple[Floats, Floats]:
        return self.year.fates(self.fishing)

    def _caught(self, rate: Floats) -> Floats:
        return self.effort * kernels.catch_per_effort(self.numbers, self._fates[1], rate)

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
    def spawning(self) -> Floats:
        return self.year.spawning(self.numbers, self.fishing)

    @property
    def recruits(self) -> Floats:
        """The numbers of the first age."""
        return self.year.by_age(self.numbers)[self.year.structure.first_age]

    def settle(self) -> None:
        """Work out what is recorded of the year, and then free the fleets' large arrays."""
        _ = self.landings, self.discards, self.year.exploitable
        for cached in ("fleets", "rates", "pooled"):
            vars(self.year).pop(cached, None)

    def mean_f(self, ages: Sequence[int]) -> Floats:
        return self.year.mean_f(self.numbers, self.fishing, ages)

    def aboard(self, fleet: str | None = None) -> Floats:
        """The numbers in each row that a fleet catches, discards included. By default, all do."""
        selecting = self.year.fleets.selecting * self.effort[:, None, None]
        names = list(self.year.schedules.gears)
        own = total(selecting) if fleet is None else selecting[names.index(fleet)]
        return self.numbers * total(own * self._fates[1])

    def survivors(self) -> Floats:
        """At the start of next year, a year older and without its recruits."""
        alive = (self.numbers * self._fates[0][-1]).reshape(*self.year.structure.shape, -1)
        older = np.zeros_like(alive)
        older[:, 1:] = alive[:, :-1]
        older[:, -1] += alive[:, -1]
        return older.reshape(self.numbers.shape)


def _simple_biology(year: Year, curve: Curve) -> Biology:
    """The same schedules, in the form that the faster kernels of a simple stock take."""
    life, gear = year.life, year.schedules.gears[ONLY_FLEET]
    selectivity, females = gear.selectivity[0], ~year.structure.males[:, None, None]
    return Biology(
        selectivity=year.rows(selectivity),
        exploitable=year.rows(selectivity * life.weight),
        landed=year.rows(selectivity * gear.landed_weight[0]),
        spawning=year.rows(life.fecundity * females),
        mortality=life.mortality[0, :, 0] * np.ones(year.columns),
        curve=curve,
        baranov=year.equation == kernels.BARANOV,
    )


class AgeDynamics(Dynamics):
    """The stock-recruit curve is set by the first year's biology.

    So a later rise in mortality, or slower growth, makes the stock smaller and less productive.

    A state holds the year's own recruits, as the fish would give them if none were caught before
    spawning. They are corrected once the year's fishing is known.

    Attributes:
        biology: Only a simple stock has it. Its steps and equilibria then use the kernels that
            assessments do, which are a special case of those in `ages`.
    """

    def __init__(self, spec: AgeKeys, now: Values, first: Values) -> None:
        self.spec, self.values, self.capacity = spec, now, now["B0"]
        self.year = Year(Schedules(spec, now), self.capacity.size)
        original = self.year if now is first else Year(Schedules(spec, first), self.capacity.size)
        zero, shape = np.zeros_like(self.capacity), now[SHAPED_BY[spec.recruitment]]
        curve = Curve(
            CURVES[spec.recruitment], zero, self.capacity, shape, shape, now["depensation"]
        )
        if spec.is_simple:
            at_first = _simple_biology(original, curve)
            unfished, _ = age_kernels.per_recruit(zero, at_first)
            spawning = weighted_total(unfished, at_first.spawning)
            if "msyr" in now:
                curve = _with_resilience(at_first, now)
        else:
            unfished = original.per_recruit
            spawning = original.spawning(unfished)
        recruits = self.capacity / spawning
        self.unfished = unfished * recruits
        self.curve = curve._replace(recruits=recruits * now["recruitment_scale"])
        if spec.is_simple:
            biology = at_first if now is first else _simple_biology(self.year, curve)
            self.biology = biology._replace(curve=self.curve)

    def under(self, changes: Values) -> "AgeDynamics":
        """The same curve with other schedules, for a stock that is not simple."""
        other = copy(self)
        for cached in ("effort_at_msy", "reference_points"):
            vars(other).pop(cached, None)
        other.values = {**self.values, **changes}
        other.year = Year(Schedules(self.spec, other.values), self.year.columns)
        return other

    def start(self, depletion: Floats | float, cohorts: Floats | None = None) -> Floats:
        numbers = self.unfished * depletion
        if cohorts is not None:
            by_group = numbers.reshape(*self.year.structure.shape, -1)
            by_group[:, : len(cohorts)] *= np.exp(cohorts)
        return numbers

    def start_from(self, table: Table) -> Floats:
        """The state with these numbers of each sex. Cohorts yet to recruit equal the youngest."""
        structure, first_age = self.year.structure, self.spec.first_age
        by_sex = table.at(np.zeros(1), 1, first_age)
        by_sex[:, :first_age] = by_sex[:, first_age, None]
        within_sex = self.year.shares[:, None] * self.spec.sexes
        return self.year.rows(structure.by_group(by_sex) * within_sex)

    def measure(self, state: Floats, what: Measure = "biomass") -> Floats:
        if what == "numbers":
            return total(self.year.by_age(state)[max(self.spec.first_age, 1) :])
        if self.spec.is_simple:
            weights = self.biology.spawning if what == "biomass" else self.biology.exploitable
            return weighted_total(state, weights)
        if what == "biomass":
            return self.year.spawning(state)
        return weighted_total(state, self.year.exploitable)

    def most_catch(self, state: Floats, max_harvest_rate: Floats) -> Floats:
        if self.spec.limits_harvest_rate:
            return super().most_catch(state, max_harvest_rate)
        return Fished(self.year, state, self.year.hardest_effort).catch

    def spawners(self, state: Floats, catch: Floats) -> Floats:
        if not self.year.is_fished_before_spawning:
            return self.measure(state)
        return self.fish(state, catch).spawning

    def mature(self, state: Floats, fishing: Floats | None = None) -> Floats:
        return weighted_total(state, self.year.maturity(fishing))

    def mature_females(self, state: Floats, fishing: Floats | None = None) -> Floats:
        females = self.year.spawning(state, fishing)
        return females / 2 if self.spec.sexes == 1 else females

    def selected_at_age(self, state: Floats) -> Floats:
        """The numbers that the gear selects at each age, both sexes together."""
        return self.year.by_age(state * self.year.selectivity)

    def recruits(self, spawning: Floats, deviation: Floats | float = 0.0) -> Floats:
        return age_kernels.recruits(spawning, deviation + np.zeros_like(spawning), self.curve)

    def shortfall(self, fished: Fished, spared: Floats | float = 1.0) -> Floats:
        """The recruits after the fishing that precedes spawning, over those without it.

        Args:
            spared: The share that survived any loss at the end of last year. The curve is applied
                to the fish before that loss, and its recruits then suffer it too.
        """
        spared = np.maximum(spared, 1e-100)
        unfished = self.recruits(self.year.spawning(fished.numbers) / spared)
        return np.where(unfished > 0, ratio(self.recruits(fished.spawning / spared), unfished), 1.0)

    def with_recruits_scaled(self, state: Floats, factor: Floats) -> Floats:
        numbers = state.copy()
        numbers[:: self.spec.max_age + 1] *= factor
        return numbers

    def fish(self, state: Floats, catch: Floats, spared: Floats | float = 1.0) -> Fished:
        """Take a catch, or as much of it as the fleets can."""
        year = self.year
        fished = Fished(year, state, year.effort(state, catch))
        if not year.is_fished_before_spawning:
            return fished
        factor, moving = np.ones_like(catch), np.ones(catch.size, dtype=bool)
        for _ in range(50):  # where the recruits are caught too, they and F depend on each other
            better = self.shortfall(fished, spared)
            moving &= np.abs(better - factor) > 1e-12
            if not moving.any():
                break
            factor = np.where(moving, better, factor)
            numbers = self.with_recruits_scaled(state, factor)
            fished = Fished(year, numbers, year.effort(numbers, catch))
        return fished

    def renew(self, survivors: Floats, deviation: Floats, following: Year) -> Floats:
        """Add the recruits that the survivors will spawn under the following year's biology."""
        numbers = survivors.copy()
        recruits = self.recruits(following.spawning(survivors), deviation)
        numbers[:: self.spec.max_age + 1] = following.shares * recruits
        return numbers

    def advance(
        self,
        state: Floats,
        catch: Floats,
        deviation: Floats,
        following: Year,
        spared: Floats | float = 1.0,
        errors: Floats | None = None,
    ) -> tuple[Floats, Fished]:
        """The state a year later, and the fishing that led to it.

        Args:
            errors: Any factors on the survivors.
        """
        if self.spec.is_simple and following is self.year and errors is None:
            numbers = state.copy()
            pressure = age_kernels.advance(numbers, catch, deviation, self.biology)
            return numbers, Fished(self.year, state, pressure[None])
        fished = self.fish(state, catch, spared)
        survivors = fished.survivors() if errors is None else fished.survivors() * errors
        return self.renew(survivors, deviation, following), fished

    def step(self, state: Floats, catch: Floats, deviation: Floats) -> Floats:
        return self.advance(state, catch, deviation, self.year)[0]

    def equilibrium(self, effort: Floats) -> Equilibrium:
        if not self.spec.is_simple:
            return self.equilibrium_with_losses(effort, np.ones_like(effort))
        numbers, catch = age_kernels.per_recruit(effort, self.biology)
        spawning = self.measure(numbers)
        recruits = age_kernels.equilibrium_recruits(spawning, self.curve)
        exploitable = self.measure(numbers, "exploitable")
        return Equilibrium(recruits * spawning, recruits * exploitable, recruits * catch)

    def equilibrium_with_losses(self, effort: Floats, spared: Floats) -> Equilibrium:
        """Fish of age a have suffered the loss a times when they spawn, and again when counted."""
        settled = equilibria.per_recruit(self.year, effort, np.array(spared))
        recruits = spared * age_kernels.equilibrium_recruits(settled.spawning, self.curve)
        exploitable = weighted_total(settled.numbers, self.year.exploitable)
        return Equilibrium(
            recruits * settled.spawning, recruits * exploitable, recruits * settled.catch
        )


def _with_resilience(biology: Biology, values: Values) -> Curve:
    def per_recruit(effort: Floats) -> tuple[Floats, Floats]:
        numbers, catch = age_kernels.per_recruit(effort, biology)
        spawning = weighted_total(numbers, biology.spawning)
        return spawning, catch / spawning

    first, second = resilience(values["msyr"], values["msyl"], per_recruit)
    return biology.curve._replace(first_shape=first, second_shape=second)
