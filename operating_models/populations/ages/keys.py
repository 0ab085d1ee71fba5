"""The keys of the age-structured model, and the ways in which they can contradict each other."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr

from operating_models.common import limits
from operating_models.common.arrays import Floats, total
from operating_models.common.errors import InputError
from operating_models.common.quantities import NonNegative, Positive, Quantity, Real, Within
from operating_models.common.spec import Place, Problem, Spec, key, refuse, word_or
from operating_models.common.streams import RandomStreams
from operating_models.populations.ages.gears import GearKeys
from operating_models.populations.ages.parts import (
    DRAW,
    FISHING_YEAR,
    YEAR,
    AssessedSchedules,
    Group,
    Structure,
)
from operating_models.populations.ages.values_at_age import (
    FUTURE,
    RECENT_YEARS,
    AtAge,
    SharesAtAge,
    ValuesAtAge,
)
from operating_models.populations.base import Population, Values

#: The key that shapes each stock-recruit curve.
SHAPED_BY = {
    "beverton_holt": "steepness",
    "flat_top": "steepness",
    "ricker": "steepness",
    "hockey_stick": "breakpoint",
    "pella_tomlinson": "msyr",
}
_BEVERTON_HOLT = ("beverton_holt", "flat_top")
_SPAWNING = ("maturity_at_age", "fecundity_at_age")
Share = Annotated[float, Field(ge=0)]
_Residuals = Annotated[list[Annotated[float, Field(ge=-50, le=50)]], Field(min_length=2)]


class MsyProxy(Spec):
    """The steady fishing that managers take in place of that which yields most."""

    spr: float | None = key(None, "Spawning per recruit, over that with no fishing.", gt=0, lt=1)
    depletion: float | None = key(
        None, "Or spawning biomass, over that with no fishing.", gt=0, lt=1
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("spr", "depletion")
        return self


class AgeStructure(Spec):
    """The choices that shape an age-structured model."""

    model: Literal["age_structured"] = "age_structured"
    max_age: int = key(..., "Age of the plus group.", ge=2, le=limits.AGES)
    sexes: Literal[1, 2] = key(1, "With 2, females and males are followed separately.")
    fishing: Literal["baranov", "pulse"] = key(
        "baranov", "Spread over the year, or taken at its start."
    )
    recruitment: Literal[
        "beverton_holt", "ricker", "pella_tomlinson", "hockey_stick", "flat_top"
    ] = key(
        "beverton_holt",
        "The stock-recruit curve. `pella_tomlinson` is density-dependent fecundity, and "
        "`flat_top` is Beverton-Holt's with no rise above B0.",
    )
    initial_deviations: bool = key(False, "Whether the first year's cohorts vary like later ones.")


class AgeKeys(AgeStructure, Population):
    """Each schedule comes from a curve or from a table."""

    roles: ClassVar[dict[str, str]] = {
        "productivity": "recruitment_scale",
        "capacity": "B0",
        "mortality": "M",
        "growth": "linf",
    }

    fishing: Literal["baranov", "pulse", "pope"] = key(  # type: ignore[assignment]
        "baranov", "Spread over each season, taken at its start, or taken in its middle."
    )
    first_age: int = key(0, "Age of the recruits, which were spawned that many years before.", ge=0)
    seasons: int = key(1, "Equal parts of the year.", ge=1, le=12)
    recruits_by_season: list[Share] | None = key(
        None, "The share that arrives in each season. By default, all in the first."
    )
    spawning_time: float = key(0.0, "Share of the year gone at spawning.", ge=0, lt=1)

    B0: Positive = key(..., "Unfished spawning biomass, under the first year's biology.")
    M: Positive | None = key(None, "Natural mortality, per year.")
    M_at_age: AtAge | None = key(None, "Or that of each age.")
    M_scale: Positive | None = key(None, "Multiplies natural mortality.")
    steepness: Annotated[Quantity, Within(0.2, above=True)] | None = key(
        None, "Share of unfished recruitment that a fifth of B0 produces."
    )
    breakpoint: Annotated[Quantity, Within(0, 1, above=True)] | None = key(
        None, "Depletion below which recruitment falls in proportion (`hockey_stick`)."
    )
    msyr: Annotated[Quantity, Within(0, 0.5, above=True)] | None = key(
        None, "Share of fully selected animals killed each year at MSY (`pella_tomlinson`)."
    )
    msyl: Annotated[Quantity, Within(0.1, 0.9)] = key(0.6, "Depletion at MSY (`pella_tomlinson`).")
    depensation: NonNegative = key(0.0, "Depletion at which breeding success is about halved.")
    recruitment_scale: NonNegative = key(1.0, "Multiplies recruitment.")
    process_clip: float | None = key(
        None, "Hold recruitment deviations within this many SDs. Their mean stays 1.", gt=0
    )
    residuals: Annotated[_Residuals | str | None, word_or(("resampled",), _Residuals | None)] = key(
        None,
        "Log recruitment residuals to resample, in place of `process_sd`. An assessed stock "
        'takes "resampled" for its own.',
    )
    survival_sd: NonNegative | None = key(
        None, "SD of a yearly log error, of mean 0, in the numbers of each age above the recruits."
    )

    linf: Positive | None = key(None, "Asymptotic length. Without growth, every animal weighs 1.")
    growth_rate: Positive | None = key(None, "The von Bertalanffy growth coefficient.")
    t0: Real = key(0.0, "Age at zero length.")
    length_cv: float | None = key(
        None, "CV of length at age, for samples and size limits: the assessment's, or 0.1.", gt=0
    )
    weight_power: Positive = key(3.0, "Weight is `weight_scale` times length to this power.")
    weight_at_age: AtAge | None = key(None, "Or the weight of each age.")
    weight_scale: Positive | None = key(
        None,
        "Multiplies every weight, and fecundity. With a growth curve it is the coefficient of the "
        "length-weight relation, without which numbers of fish are only relative.",
    )
    maturity_age: Positive | None = key(None, "Age at which half are mature.")
    maturity_spread: NonNegative = key(0.0, "Years from 50% to 95% mature; 0 is a knife edge.")
    maturity_at_age: SharesAtAge | None = key(None, "Or the share mature at each age.")
    fecundity_at_age: AtAge | None = key(None, "Or what a female adds to the spawning biomass.")
    fecundity_scale: Positive | None = key(None, "Multiplies fecundity.")
    numbers_at_age: AtAge | None = key(None, "The numbers of each sex in the first year.")
    selectivity_age: NonNegative | None = key(None, "Age at 50% selection; by default, maturity.")
    selectivity_spread: NonNegative | None = key(None, "Years from 50% to 95% selection.")
    fleets: dict[str, GearKeys] = key({}, "Or fleets that each have their own, by name.")
    male_M: Positive | None = key(None, "M of males, if it differs.")
    male_linf: Positive | None = key(None, "Asymptotic length of males, if it differs.")
    male_growth_rate: Positive | None = key(None, "Growth coefficient of males, if it differs.")
    male_selectivity_age: NonNegative | None = key(None, "Their age at selection, if it differs.")

    biology: Literal["mean", "resampled"] = key(
        "mean", "After the last year of its tables: the mean of recent years, or any of them."
    )
    biology_years: int | None = key(
        None, "How many years are recent. By default 3, or an assessment's benchmark.", ge=1
    )
    mean_f_ages: list[int] | None = key(
        None, "First and last ages of the mean F. By default, all.", min_length=2, max_length=2
    )
    spr: float = key(0.4, "Spawning per recruit, over unfished, at `mean_f_spr`.", gt=0, lt=1)
    msy_proxy: MsyProxy | None = key(
        None, "A target that stands in for MSY, FMSY and BMSY, as `{ spr = 0.4 }`."
    )

    @property
    def source(self) -> AssessedSchedules | None:
        """An assessment's schedules, which stand in for any that the keys do not give."""
        return None

    @cached_property
    def structure(self) -> Structure:
        if self.source:
            return self.source.structure
        arrivals = [s for s, share in enumerate(self.recruits_by_season or [1]) if share]
        sexes: list[Literal["both", "female", "male"]] = ["both"]
        if self.sexes == 2:
            sexes = ["female", "male"]
        return Structure(
            groups=tuple(Group(sex, season=season) for sex in sexes for season in arrivals),
            first_age=self.first_age,
            max_age=self.max_age,
            seasons=(1 / self.seasons,) * self.seasons,
            spawning_season=int(self.spawning_time * self.seasons),
        )

    @property
    def has_lengths(self) -> bool:
        """Whether its growth curve, or else its assessment, gives the length at each age."""
        if self.linf is not None or not self.source:
            return self.linf is not None and self.growth_rate is not None
        return not np.isnan(self.source.life.length).any()

    @cached_property
    def is_simple(self) -> bool:
        """Whether one fleet, in one season, takes fish whose M is the same at every age."""
        elaborate = (self.source, self.fleets, self.M_at_age, self.first_age, self.spawning_time)
        return not any(elaborate) and self.seasons == 1 and self.fishing != "pope"

    @cached_property
    def tables(self) -> dict[Place, ValuesAtAge]:
        """Every key that has values at age."""
        owners: dict[Place, Spec] = {(): self}
        owners |= {("fleets", name): fleet for name, fleet in self.fleets.items()}
        return {
            (*place, name): value
            for place, owner in owners.items()
            for name, value in owner
            if isinstance(value, ValuesAtAge)
        }

    @cached_property
    def tabled_years(self) -> range:
        """The years that have schedules of their own."""
        if self.source:
            return self.source.years
        return next((table.years for table in self.tables.values() if table.years), range(0))

    @property
    def recent_years(self) -> int:
        return self.biology_years or min(RECENT_YEARS, len(self.tabled_years))

    @property
    def ages(self) -> range:
        """From that of the recruits to the plus group."""
        return range(self.first_age, self.max_age + 1)

    @property
    def averaged_ages(self) -> range:
        """Those of the mean F."""
        first, last = self.mean_f_ages or (self.first_age, self.max_age)
        return range(first, last + 1)

    @property
    def cohorts(self) -> int:
        return self.max_age if self.initial_deviations else 0

    @property
    def limits_harvest_rate(self) -> bool:
        return not self.fleets or "max_harvest_rate" in self.model_fields_set

    @property
    def idle_parameters(self) -> set[str]:
        is_idle = {"max_harvest_rate": not self.limits_harvest_rate, "process_sd": self.residuals}
        return {name for name in is_idle if is_idle[name]}

    @property
    def layout(self) -> tuple[object, ...]:
        return AgeKeys, self.structure

    @property
    def fleet_names(self) -> list[str]:
        return list(self.fleets)

    def history_problems(self, first_year: int, last_year: int) -> list[Problem]:
        """The tables by year that leave out some of the history."""
        return [
            (place, f"covers {years[0]}-{years[-1]}, but the history is {first_year}-{last_year}")
            for place, table in self.tables.items()
            if (years := table.years) and not (first_year in years and last_year in years)
        ]

    def numbers_held(self, years: int, managed_years: int) -> int:
        """As if every year's schedules differed."""
        if self.is_simple:
            return 0
        rates = len(self.structure.seasons) * len(self.structure.groups) * (self.max_age + 1)
        stepped = managed_years if self.source else years
        return rates * (10 * years + 7 * max(len(self.fleets), 1) * stepped)

    def table_rows(self, streams: RandomStreams, stock: str) -> tuple[Values, Values]:
        """Biology and fishing are resampled apart."""
        if not self.tabled_years:
            return {}, {}
        last = self.tabled_years[-1]
        years = streams.timeline.years[:, None]
        steady = np.broadcast_to(np.where(years > last, FUTURE, years), streams.shape)
        lasting = dict.fromkeys((YEAR, FISHING_YEAR), steady)
        actual = dict(lasting)
        if self.biology == "resampled":
            for name in lasting:
                uniform = ndtr(streams.yearly_normal(f"{name}/{stock}"))
                back = np.minimum(np.floor(uniform * self.recent_years), self.recent_years - 1)
                actual[name] = np.where(years > last, last - back, steady)
        return actual, lasting

    @property
    def own_roles(self) -> Mapping[str, str]:
        roles = dict(self.roles)
        if self.M is None:
            roles["mortality"] = "M_scale"
        if self.source or self.weight_at_age:
            roles["growth"] = "weight_scale"
        return roles

    def quantities(self) -> dict[str, Quantity]:
        """A fleet's are named `fleets.NAME.key`. A table has a scale, for drivers to act on."""
        quantities = super().quantities()
        for name in ("M_scale", "weight_scale"):
            if name in self.own_roles.values():
                quantities.setdefault(name, 1.0)
        if self.maturity_age is None:
            quantities.setdefault("fecundity_scale", 1.0)
        for name, fleet in self.fleets.items():
            own = fleet.quantities()
            if fleet.share is None:
                own.setdefault("relative_f", 1.0)
            quantities |= {f"fleets.{name}.{each}": value for each, value in own.items()}
        return quantities

    def check_ranges(self, values: Mapping[str, Floats], owner: str) -> None:
        if values["survival"].max() > 1:
            raise InputError(
                f"survival of {owner} must stay at most 1. For error in the survival of each age, "
                "which may go either way, give survival_sd"
            )
        super().check_ranges(values, owner)
        if self.recruitment in _BEVERTON_HOLT and (most := values["steepness"].max()) > 1:
            raise InputError(f"steepness of {owner} must stay at most 1, but reaches {most:g}")
        for name, fleet in self.fleets.items():
            fleet.check_ranges(of_fleet(values, name), f"fleet '{name}' of {owner}")

    def deviation(self, noise: Floats, values: Values) -> Floats:
        """A residual is picked by the noise's rank, which keeps its correlations."""
        if limit := self.process_clip:
            sd = values["process_sd"]
            within = np.exp(sd**2 / 2) * (ndtr(limit - sd) - ndtr(-limit - sd))
            mean = within + 2 * np.cosh(limit * sd) * ndtr(-limit)
            return sd * np.clip(noise, -limit, limit) - np.log(mean)
        if self.residuals is None:
            return super().deviation(noise, values)
        if self.source and self.residuals == "resampled":
            residuals = self.source.residuals
            columns = values[DRAW].astype(int)
        else:
            residuals = np.array(self.residuals)[:, None]
            columns = np.zeros(noise.shape, int)
        ordered = np.sort(residuals, axis=0)
        ordered -= np.log(total(np.exp(ordered)) / len(ordered))
        ranks = np.minimum(ndtr(noise) * len(ordered), len(ordered) - 1).astype(int)
        return ordered[ranks, columns]

    def survival_errors(self, normal: Callable[[int], Floats], values: Values) -> Floats | None:
        """Sexes and areas share each age's error. As in SAM, its median is 1."""
        if "survival_sd" not in values or self.survival_sd == 0:
            return None
        errors = np.exp(values["survival_sd"][..., None, :] * normal(self.max_age + 1))
        errors[..., : self.first_age + 1, :] = 1.0
        return np.tile(errors, (len(self.structure.groups), 1))

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        faults = {**self._curve_faults(), **self._timing_faults()}
        if not self.source:
            faults |= self._schedule_faults()
        faults |= self._length_faults()
        problems: list[Problem] = [((name,), cause) for name, cause in faults.items()]
        refuse([*problems, *self._table_problems(), *self._fleet_problems()])
        return self

    def _given(self, *names: str) -> list[str]:
        return [n for n in names if n in self.model_fields_set and getattr(self, n) is not None]

    def _curve_faults(self) -> dict[str, str]:
        curve = self.recruitment
        needed = SHAPED_BY[self.recruitment]
        faults = {
            name: f"{curve} recruitment takes {needed} instead"
            for name in self._given("steepness", "breakpoint", "msyr")
            if name != needed
        }
        if not (self._given(needed) or self.source):
            faults[needed] = f"{curve} recruitment needs this key"
        elif self._given(needed) and curve in _BEVERTON_HOLT:
            try:
                Within(0.2, 1, above=True).parse(self.steepness)
            except ValueError as error:
                faults["steepness"] = str(error)
        if curve == "pella_tomlinson" and not self.is_simple:
            faults["recruitment"] = (
                "pella_tomlinson cannot go with fleets, seasons, M_at_age, first_age, "
                "spawning_time or Pope's equation"
            )
        if self.residuals == "resampled" and not self.source:
            faults["residuals"] = "give a list: only an assessed stock has residuals of its own"
        for name in ("process_sd", "process_clip"):
            if self.residuals and getattr(self, name):
                faults[name] = "has no effect where residuals are resampled"
        return faults

    def _length_faults(self) -> dict[str, str]:
        if len(self._given("linf", "growth_rate")) == 1:
            return {"growth_rate": "give both linf and growth_rate, or neither"}
        idle = [] if self.has_lengths else self._given("length_cv")
        if self.source and self.linf is None:
            idle += self._given("t0")
        return dict.fromkeys(idle, "needs linf and growth_rate")

    def _timing_faults(self) -> dict[str, str]:
        faults = {}
        shares = self.recruits_by_season
        ages = self.averaged_ages
        if self.first_age > self.max_age - 1:
            faults["first_age"] = "must be below max_age"
        elif not (ages and self.first_age <= ages[0] and ages[-1] <= self.max_age):
            faults["mean_f_ages"] = f"must be in order, from {self.first_age} to {self.max_age}"
        if shares is not None and (len(shares) != self.seasons or abs(sum(shares) - 1) > 1e-6):
            faults["recruits_by_season"] = f"needs {self.seasons} share(s) that add up to 1"
        if not (years := self.tabled_years):
            cause = "has no effect without a table that has a row for each year"
            faults |= dict.fromkeys(self._given("biology", "biology_years"), cause)
        elif self.recent_years > len(years):
            faults["biology_years"] = f"must be at most {len(years)}, the years that there are"
        return faults

    def _schedule_faults(self) -> dict[str, str]:
        faults = {}
        for options in (("M", "M_at_age"), ("maturity_age", *_SPAWNING)):
            if not (given := self._given(*options)):
                faults[options[0]] = f"this key is required, or else {' or '.join(options[1:])}"
            elif len(given) > 1:
                faults[given[1]] = f"{given[0]} sets the same thing: give only one"
        replaced = {
            "M_at_age": ["male_M"],
            "weight_at_age": ["weight_power"],
            "maturity_at_age": ["maturity_spread"],
            "fecundity_at_age": ["maturity_spread"],
            "numbers_at_age": ["initial_depletion", "initial_deviations"],
            "fleets": ["selectivity_age", "selectivity_spread", "male_selectivity_age"],
        }
        for name, others in replaced.items():
            if getattr(self, name):
                faults |= dict.fromkeys(self._given(*others), f"has no effect beside {name}")
        if not self.fleets and self.selectivity_age is None and self.maturity_age is None:
            faults.setdefault("selectivity_age", "without maturity_age, give this key or fleets")
        if self.sexes == 1:
            males = [name for name in type(self).model_fields if name.startswith("male_")]
            faults |= dict.fromkeys(self._given(*males), "needs sexes = 2")
        for name in ("maturity_age", "selectivity_age"):
            if isinstance(age := getattr(self, name), float) and age > self.max_age:
                faults[name] = "must not be above max_age"
        return faults

    def _table_problems(self) -> Iterator[Problem]:
        for place, table in self.tables.items():
            name = place[-1]
            values = table.values
            if fault := table.fault(self.first_age, self.max_age, self.sexes):
                yield place, fault
            elif table.years and (self.source or name == "numbers_at_age"):
                yield place, "cannot differ by year here: give one list"
            elif table.years and table.years != (years := self.tabled_years):
                yield place, f"must cover {years[0]}-{years[-1]}, as the other tables by year do"
            elif name == "M_at_age" and not values.all():
                yield place, "must be above 0"
            elif name != "retention_at_age" and not values[0].any(axis=0).all():
                yield place, "must be above 0 at some age"
            elif name in _SPAWNING and self.first_age == 0 and values[:, 0].any():
                yield place, "must be 0 at age 0, since those fish are the year's own recruits"

    def _fleet_problems(self) -> Iterator[Problem]:
        sharing = [name for name, fleet in self.fleets.items() if fleet.share is not None]
        for name, fleet in self.fleets.items():
            place = ("fleets", name)
            if sharing and fleet.share is None:
                yield (*place, "share"), f"this key is required, since '{sharing[0]}' has one"
            if fleet.seasons is not None and len(fleet.seasons) != self.seasons:
                yield (*place, "seasons"), f"needs {self.seasons} value(s), one for each season"
            if isinstance(age := fleet.selectivity_age, float) and age > self.max_age:
                yield (*place, "selectivity_age"), "must not be above max_age"
            if self.source:
                continue
            if fleet.selectivity_age is None and fleet.selectivity_at_age is None:
                yield place, "give selectivity_age or selectivity_at_age"
            for idle in ("discard_mortality", "discard_weight_at_age"):
                if getattr(fleet, idle) is not None and not fleet.discards:
                    yield (*place, idle), "has no effect without retention_age or retention_at_age"


def of_fleet(values: Mapping[str, Floats], fleet: str) -> dict[str, Floats]:
    """One fleet's values, by their own keys."""
    found = {}
    for name, value in values.items():
        owner, _, own = name.rpartition(".")
        if owner == f"fleets.{fleet}":
            found[own] = value
    return found
