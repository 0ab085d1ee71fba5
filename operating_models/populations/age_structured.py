"""The age-structured model: its keys, and the schedules that they imply."""

from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator
from scipy.special import expit

from operating_models.common import limits
from operating_models.common.arrays import Floats, power
from operating_models.common.quantities import NonNegative, Positive, Quantity, Real, Within
from operating_models.common.spec import Spec, key, refuse
from operating_models.populations import age_kernels
from operating_models.populations.age_kernels import Biology, weighted_total
from operating_models.populations.base import Dynamics, Equilibrium, Measure, Population, Values
from operating_models.populations.compensation import resilience

_CURVES = {
    "beverton_holt": age_kernels.BEVERTON_HOLT,
    "ricker": age_kernels.RICKER,
    "pella_tomlinson": age_kernels.PELLA_TOMLINSON,
}


class AgeStructure(Spec):
    """The choices that shape an age-structured model."""

    model: Literal["age_structured"] = "age_structured"
    max_age: int = key(..., "Age of the plus group. Recruits are aged 0.", ge=2, le=limits.AGES)
    sexes: Literal[1, 2] = key(1, "With 2, females and males are followed separately.")
    fishing: Literal["baranov", "pulse"] = key(
        "baranov", "Spread over the year, or taken at its start."
    )
    recruitment: Literal["beverton_holt", "ricker", "pella_tomlinson"] = key(
        "beverton_holt", "The stock-recruit curve. The last is density-dependent fecundity."
    )
    initial_deviations: bool = key(False, "Whether the first year's cohorts vary like later ones.")


class AgeStructured(AgeStructure, Population):
    """An age-structured model. Its biomass is the spawning biomass, of females if it has sexes."""

    roles: ClassVar[dict[str, str]] = {
        "productivity": "recruitment_scale",
        "capacity": "B0",
        "mortality": "M",
        "growth": "linf",
    }

    B0: Positive = key(..., "Unfished spawning biomass, under the first year's biology.")
    M: Positive = key(..., "Natural mortality, per year.")
    steepness: Annotated[Quantity, Within(0.2, above=True)] | None = key(
        None, "Share of unfished recruitment that a fifth of B0 produces."
    )
    msyr: Annotated[Quantity, Within(0, 0.5, above=True)] | None = key(
        None, "Share of fully selected animals killed each year at MSY (`pella_tomlinson`)."
    )
    msyl: Annotated[Quantity, Within(0.1, 0.9)] = key(0.6, "Depletion at MSY (`pella_tomlinson`).")
    depensation: NonNegative = key(0.0, "Depletion at which breeding success is about halved.")
    recruitment_scale: NonNegative = key(1.0, "Multiplies recruitment.")

    linf: Positive | None = key(None, "Asymptotic length. Without growth, every animal weighs 1.")
    growth_rate: Positive | None = key(None, "The von Bertalanffy growth coefficient.")
    t0: Real = key(0.0, "Age at zero length.")
    weight_power: Positive = key(3.0, "Weight is proportional to length to this power.")
    maturity_age: Positive = key(..., "Age at which half are mature.")
    maturity_spread: NonNegative = key(0.0, "Years from 50% to 95% mature; 0 is a knife edge.")
    selectivity_age: NonNegative | None = key(None, "Age at 50% selection; by default, maturity.")
    selectivity_spread: NonNegative | None = key(None, "Years from 50% to 95% selection.")
    male_M: Positive | None = key(None, "M of males, if it differs.")
    male_linf: Positive | None = key(None, "Asymptotic length of males, if it differs.")
    male_growth_rate: Positive | None = key(None, "Growth coefficient of males, if it differs.")
    male_selectivity_age: NonNegative | None = key(None, "Their age at selection, if it differs.")

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        given = self.quantities()
        whales = self.recruitment == "pella_tomlinson"
        needed, unused = ("msyr", "steepness") if whales else ("steepness", "msyr")
        half_growth = ("linf" in given) != ("growth_rate" in given)
        faults = {}
        if needed not in given:
            faults[needed] = f"{self.recruitment} recruitment needs this key"
        if unused in given:
            faults[unused] = f"{self.recruitment} recruitment takes {needed} instead"
        if half_growth:
            faults["growth_rate"] = "give both linf and growth_rate, or neither"
        if self.sexes == 1:
            faults |= {name: "needs sexes = 2" for name in given if name.startswith("male_")}
        for name in ("maturity_age", "selectivity_age"):
            if isinstance(age := getattr(self, name), float) and age > self.max_age:
                faults[name] = "must not be above max_age"
        refuse(((name,), cause) for name, cause in faults.items())
        if self.recruitment == "beverton_holt":
            try:
                Within(0.2, 1, above=True).parse(self.steepness)
            except ValueError as error:
                refuse([(("steepness",), str(error))])
        return self

    @property
    def cohorts(self) -> int:
        return self.max_age if self.initial_deviations else 0

    def dynamics(self, now: Values, first: Values) -> "AgeDynamics":
        return AgeDynamics(self, now, first)


def _compact(values: Floats) -> Floats:
    """One value in place of a row of equal ones, so that its schedule is worked out once."""
    return values[:1] if (values == values[0]).all() else values


def _ogive(ages: Floats, half: Floats, spread: Floats) -> Floats:
    smooth = expit(np.log(19) * (ages - half) / np.maximum(spread, 1e-9))
    return np.where(spread > 0, smooth, ages >= half)


def _schedules(spec: AgeStructured, values: Values, *, males_spawn: bool = False) -> Biology:
    """The biology of one recruit: its stock-recruit curve is left to be filled in."""
    ages = np.arange(spec.max_age + 1.0)[:, None]
    shape = (ages.size, values["B0"].size)

    def of_sex(prefix: str) -> list[Floats]:
        def value(*names: str) -> Floats:
            options = (option for name in names for option in (prefix + name, name))
            return _compact(values[next(option for option in options if option in values)])

        def weight(at: Floats) -> Floats:
            if "linf" not in values:
                return np.ones_like(at)
            grown = -np.expm1(-value("growth_rate") * np.maximum(at - value("t0"), 0))
            return power(value("linf") * grown, value("weight_power"))

        selectivity = _ogive(
            ages,
            value("selectivity_age", "maturity_age"),
            value("selectivity_spread", "maturity_spread"),
        )
        mature = _ogive(ages, value("maturity_age"), value("maturity_spread"))
        mature = np.where(ages > 0, mature, 0.0)
        spawns = males_spawn or not prefix
        when_caught = ages + (0.5 if spec.fishing == "baranov" else 0.0)
        schedules = (
            selectivity,
            selectivity * weight(ages),
            selectivity * weight(when_caught),
            mature * weight(ages) if spawns else np.zeros_like(ages),
        )
        mortality = np.broadcast_to(value("M"), (1, shape[1]))
        return [*(np.broadcast_to(schedule, shape) for schedule in schedules), mortality]

    by_sex = zip(*map(of_sex, ("", "male_")[: spec.sexes]), strict=True)
    selectivity, exploitable, landed, spawning, mortality = (
        np.ascontiguousarray(np.concatenate(parts)) for parts in by_sex
    )
    unset = np.full(shape[1], np.nan)
    return Biology(
        selectivity=selectivity,
        exploitable=exploitable,
        landed=landed,
        spawning=spawning,
        mortality=mortality,
        recruits=unset,
        capacity=unset,
        first_shape=unset,
        second_shape=unset,
        depensation=unset,
        curve=_CURVES[spec.recruitment],
        baranov=spec.fishing == "baranov",
    )


class AgeDynamics(Dynamics):
    """The stock-recruit curve is set by the first year's biology.

    So a later rise in mortality, or slower growth, makes the stock smaller and less productive.
    """

    def __init__(self, spec: AgeStructured, now: Values, first: Values) -> None:
        self.spec, self.values, self.capacity = spec, now, now["B0"]
        schedules = _schedules(spec, now)
        original = schedules if now is first else _schedules(spec, first)

        def per_recruit(effort: Floats) -> tuple[Floats, Floats]:
            numbers, catch = age_kernels.per_recruit(effort, original)
            spawning = weighted_total(numbers, original.spawning)
            return spawning, catch / spawning

        if "msyr" in now:
            shapes = resilience(now["msyr"], now["msyl"], per_recruit)
        else:
            shapes = now["steepness"], now["steepness"]
        unfished, _ = age_kernels.per_recruit(np.zeros_like(self.capacity), original)
        recruits = self.capacity / weighted_total(unfished, original.spawning)
        self.unfished = unfished * recruits
        self.biology = schedules._replace(
            recruits=recruits * now["recruitment_scale"],
            capacity=self.capacity,
            first_shape=shapes[0],
            second_shape=shapes[1],
            depensation=now["depensation"],
        )

    def start(self, depletion: Floats | float, cohorts: Floats | None = None) -> Floats:
        numbers = self.unfished * depletion
        if cohorts is not None:
            by_sex = numbers.reshape(self.spec.sexes, self.spec.max_age + 1, -1)
            by_sex[:, : len(cohorts)] *= np.exp(cohorts)
        return numbers

    def measure(self, state: Floats, what: Measure = "biomass") -> Floats:
        if what == "numbers":
            return age_kernels.adults(state, self.spec.sexes)
        biology = self.biology
        return weighted_total(state, biology.spawning if what == "biomass" else biology.exploitable)

    @cached_property
    def _mature_weight(self) -> Floats:
        return _schedules(self.spec, self.values, males_spawn=True).spawning

    def mature(self, state: Floats) -> Floats:
        if self.spec.sexes == 1:
            return self.measure(state)
        return weighted_total(state, self._mature_weight)

    def mature_females(self, state: Floats) -> Floats:
        if self.spec.sexes == 1:
            return super().mature_females(state)
        return self.measure(state)

    def selected_at_age(self, state: Floats) -> Floats:
        """The numbers that the gear selects at each age, both sexes together."""
        selected = state * self.biology.selectivity
        return selected.reshape(self.spec.sexes, self.spec.max_age + 1, -1).sum(axis=0)

    def step(self, state: Floats, catch: Floats, deviation: Floats) -> Floats:
        numbers = state.copy()
        age_kernels.advance(numbers, catch, deviation, self.biology)
        return numbers

    def equilibrium(self, effort: Floats) -> Equilibrium:
        numbers, catch = age_kernels.per_recruit(effort, self.biology)
        spawning = self.measure(numbers)
        recruits = age_kernels.equilibrium_recruits(spawning, self.biology)
        exploitable = self.measure(numbers, "exploitable")
        return Equilibrium(recruits * spawning, recruits * exploitable, recruits * catch)
