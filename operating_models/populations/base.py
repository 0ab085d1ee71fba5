"""What every population model provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from operating_models.common.arrays import Floats, peak, ratio, root, total
from operating_models.common.quantities import Correlation, Fraction, NonNegative, Positive, Varying
from operating_models.common.spec import Problem, key
from operating_models.common.streams import RandomStreams
from operating_models.populations.removals import Removals

#: Parameter values by name. Each holds one number for each replicate or posterior draw.
Values: TypeAlias = Mapping[str, Floats]
Measure: TypeAlias = Literal["biomass", "exploitable", "numbers"]

#: The keys that multiply a fit's or an assessment's own value, where other keys replace it.
SCALES = frozenset({"M_scale", "weight_scale", "fecundity_scale", "recruitment_scale"})
#: The largest share of fully selected fish that an equilibrium is sought for.
HARDEST = 0.9999


class Equilibrium(NamedTuple):
    biomass: Floats
    exploitable: Floats
    catch: Floats


class ReferencePoints(NamedTuple):
    """Deterministic equilibria. `fmsy` is a harvest rate: catch over exploitable biomass."""

    bmsy: Floats
    fmsy: Floats
    msy: Floats


class Conditions(NamedTuple):
    """What befalls a stock in a year, whatever is caught.

    Attributes:
        survival: The share that escapes any mass death as the year ends.
        last_survival: That of the year before.
        survival_errors: Any factors on the rows of the survivors.
        following: Next year's equations, whose biology the survivors spawn under.
    """

    deviation: Floats
    survival: Floats | float = 1.0
    last_survival: Floats | float = 1.0
    survival_errors: Floats | None = None
    following: "Dynamics | None" = None


@dataclass(frozen=True)
class StockYear:
    """The record of one stock's year. It is all that observations and results are made from.

    Attributes:
        state: At the start of the year.
        end: The state at the start of the next.
        possible: The catch that the year's limits allowed, as (area, column).
    """

    dynamics: "Dynamics"
    state: Floats
    end: Floats
    possible: Floats

    def standing_in(self, dynamics: "Dynamics", state: Floats) -> Self:
        """A year that has just begun. Until its own fishing is known, this year's stands in."""
        return replace(self, dynamics=dynamics, state=state, end=state)

    @property
    def catch_by_area(self) -> Floats:
        return self.possible

    @property
    def catch(self) -> Floats:
        return total(self.catch_by_area)

    @cached_property
    def exploitable(self) -> Floats:
        return self.dynamics.measure(self.state, "exploitable")

    @property
    def harvest_rate(self) -> Floats:
        return ratio(self.catch, self.exploitable)

    @property
    def effort(self) -> Floats:
        """As (gear, column), in the units of `Removals.effort`."""
        return self.harvest_rate[None]

    @cached_property
    def biomass(self) -> Floats:
        """The spawning biomass of a stock with ages, and the only biomass of any other."""
        return self.dynamics.measure(self.state)

    @property
    def mature_biomass(self) -> Floats:
        """The spawning biomass of both sexes."""
        return self.biomass

    @property
    def female_ssb(self) -> Floats:
        """Half the spawning biomass, where the sexes are not told apart."""
        return self.biomass / 2

    def abundance(self, what: Measure, timing: Floats | float = 0.0) -> Floats:
        """What is there when a share of the year has gone.

        A model with no course within the year is taken to go straight from its start to its end.
        """
        start = self.biomass if what == "biomass" else self.dynamics.measure(self.state, what)
        if not np.any(timing):
            return start
        return start + timing * (self.dynamics.measure(self.end, what) - start)


class Dynamics(ABC):
    """A population's equations under one year's parameters.

    A state is an array with a row for each variable and a column for each replicate or draw. It
    is linear in abundance: states can be scaled, and added to move fish between stocks.
    """

    #: K or B0, the biomass that depletion is measured against.
    capacity: Floats
    #: The least escapement. It is lowered only for projections whose catches may overdraw a stock.
    floor = 0.0

    @property
    def whole(self) -> "Dynamics":
        """These equations without any yearly loss."""
        return self

    @cached_property
    def survival(self) -> Floats:
        """The share of the stock that such a loss leaves."""
        return np.ones_like(self.capacity)

    @cached_property
    def target_fs(self) -> dict[float | None, Floats]:
        """Those worked out so far, by spawning potential ratio. Every procedure asks the same."""
        return {}

    @abstractmethod
    def start(self, depletion: Floats | float, cohorts: Floats | None = None) -> Floats:
        """The unfished state scaled to a depletion, with log deviations of its cohorts if any."""

    @abstractmethod
    def step(self, state: Floats, catch: Floats, deviation: Floats) -> Floats:
        """The state a year later, given this year's catch and process deviation."""

    @abstractmethod
    def equilibrium(
        self, apical_harvest_rate: Floats, survival: Floats | None = None
    ) -> Equilibrium:
        """Where the stock settles if fishing kills this share of fully selected fish each year.

        Args:
            survival: The share that is left by any further loss at the end of each year.
        """

    def advance(self, state: Floats, removals: Removals, conditions: Conditions) -> StockYear:
        """Fish the stock and take it through a year."""
        possible = self.possible_catch(state, removals)
        end = conditions.survival * self.step(state, total(possible), conditions.deviation)
        return StockYear(self, state, end, possible)

    def without_fishing(self, state: Floats) -> StockYear:
        """A year that has just begun, with no fishing to stand in for its own."""
        return StockYear(self, state, state, np.zeros((1, state.shape[1])))

    def catch_at(self, state: Floats, effort: Floats) -> Floats:
        """The catch of each gear at its effort, both as (gear, column)."""
        return effort * self.measure(state, "exploitable")

    def possible_catch(self, state: Floats, removals: Removals) -> Floats:
        """What is sought in each area, cut to the most that the stock can supply."""
        if removals.catch is not None:
            sought = total(removals.catch)
        else:
            assert removals.effort is not None
            by_area = total(removals.effort)
            catch = total(self.catch_at(state, total(removals.effort.swapaxes(0, 1))))
            sought = np.minimum(catch * ratio(by_area, total(by_area)), removals.most_by_area)
        if removals.max_harvest_rate is None:
            return sought
        most = self.most_catch(state, removals.max_harvest_rate)
        return sought * np.where(total(sought) > most, ratio(most, total(sought)), 1.0)

    def given_start(self) -> Floats | None:
        """The first year's state, if the keys give it outright."""
        return None

    def measure(self, state: Floats, what: Measure = "biomass") -> Floats:
        """One abundance for each column. Models without ages have only the one kind."""
        return state[0]

    def most_catch(self, state: Floats, max_harvest_rate: Floats) -> Floats:
        """The most that the year can take."""
        return max_harvest_rate * self.measure(state, "exploitable")

    def ssb_after(self, state: Floats, catch: Floats) -> Floats:
        """The year's biomass, less whatever of this catch comes before it is measured."""
        return self.measure(state)

    def find_msy(self, survival: Floats | None = None) -> Floats:
        """The apical harvest rate of MSY, given the share that escapes any yearly loss."""
        hardest = np.full_like(self.capacity, HARDEST)
        return peak(lambda u: self.equilibrium(u, survival).catch, hardest)

    @cached_property
    def apical_rate_at_msy(self) -> Floats:
        return self.find_msy()

    @cached_property
    def reference_points(self) -> ReferencePoints:
        biomass, exploitable, catch = self.equilibrium(self.apical_rate_at_msy)
        return ReferencePoints(biomass, ratio(catch, exploitable), catch)

    def replacement_yield(self, state: Floats) -> Floats:
        """The catch that leaves next year's biomass equal to this year's; zero if it must fall."""
        zero = np.zeros_like(self.capacity)
        now = self.measure(state)
        catch = root(
            lambda catch: self.measure(self.step(state, catch, zero)) - now,
            zero,
            self.most_catch(state, zero + 0.99),
        )
        return np.nan_to_num(catch)


class Population(Varying):
    """The keys that every population model takes."""

    #: The parameter that each general name, such as "productivity", means in this model.
    roles: ClassVar[dict[str, str]]

    initial_depletion: Positive = key(
        1.0,
        "Biomass in the first year, over unfished biomass. Any shortfall is put down to fishing.",
    )
    process_sd: NonNegative = key(
        0.0, "SD of the process error. It acts on recruitment in a model with ages."
    )
    process_autocorrelation: Correlation = key(0.0, "Correlation of successive process errors.")
    survival: Fraction = key(1.0, "Share of the stock that escapes a mass death or emigration.")
    max_harvest_rate: Fraction = key(
        0.9,
        "The most of the exploitable biomass a year can take. A stock with its own fleets has no "
        "such limit unless it is given, since they have their `max_f`.",
    )

    @abstractmethod
    def dynamics(self, now: Values, first: Values) -> Dynamics:
        """The equations under this year's parameters, for a stock that began under `first`."""

    @property
    def own_roles(self) -> Mapping[str, str]:
        """The `roles`, for the keys that this stock is given."""
        return self.roles

    @property
    def limits_harvest_rate(self) -> bool:
        """Whether `max_harvest_rate` is in force."""
        return True

    @property
    def idle_parameters(self) -> set[str]:
        """Those that its other keys leave with no effect, so that no driver may act on them."""
        return set()

    @property
    def layout(self) -> tuple[object, ...]:
        """What two stocks must share for their states to be added."""
        return (type(self),)

    @property
    def fleet_names(self) -> list[str]:
        """The fleets that each fish it with a gear of their own."""
        return []

    def history_problems(self, first_year: int, last_year: int) -> list[Problem]:
        """Why it cannot have a history of these years."""
        return []

    def numbers_held(self, years: int, managed_years: int) -> int:
        """Roughly how many one replicate's equations hold, if they are many."""
        return 0

    def table_rows(self, streams: RandomStreams, stock: str) -> tuple[Values, Values]:
        """Values that say which row of any tables each year takes: in fact, and without noise."""
        return {}, {}

    def recorded(self, year: StockYear) -> dict[str, Floats]:
        """Any results of its own, by name: a row, or a row for each of `fleet_names`."""
        return {}

    @property
    def cohorts(self) -> int:
        """How many cohorts of the first year have their own recruitment deviation."""
        return 0

    def deviation(self, noise: Floats, values: Values) -> Floats:
        """Turn standard normal noise into a process deviation that leaves the mean unchanged."""
        sd = values["process_sd"]
        return sd * noise - sd**2 / 2

    def survival_errors(self, normal: Callable[[int], Floats], values: Values) -> Floats | None:
        """A factor on each row of a state as it starts a year, if survival has process error.

        Args:
            normal: Gives so many rows of standard normal noise.
        """
        return None


class BiomassPopulation(Population):
    """A model that follows biomass without ages, whose process error acts on that biomass."""

    K: Positive = key(..., "Carrying capacity.")
    errors: Literal["lognormal", "normal"] = key(
        "lognormal", "Process error multiplies biomass, with mean 1, or adds a share of K to it."
    )

    def deviation(self, noise: Floats, values: Values) -> Floats:
        if self.errors == "normal":
            return values["process_sd"] * noise
        return super().deviation(noise, values)

    def disturb(self, biomass: Floats, deviation: Floats, dynamics: Dynamics) -> Floats:
        """Apply a process deviation. A stock that is gone stays gone."""
        if self.errors == "normal":
            disturbed = np.maximum(biomass + deviation * dynamics.capacity, dynamics.floor)
        else:
            disturbed = biomass * np.exp(deviation)
        return np.where(biomass > dynamics.floor, disturbed, 0.0)
