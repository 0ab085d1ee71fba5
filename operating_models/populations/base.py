"""What every population model provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from operating_models.common.arrays import Floats, peak, ratio, root
from operating_models.common.quantities import Correlation, Fraction, NonNegative, Positive, Varying
from operating_models.common.spec import key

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


class Dynamics(ABC):
    """A population's equations under one year's parameters.

    A state is an array with a row for each variable and a column for each replicate or draw. It
    is linear in abundance: states can be scaled, and added to move fish between stocks.
    """

    #: K or B0, the biomass that depletion is measured against.
    capacity: Floats
    #: The least escapement. It is lowered only for projections whose catches may overdraw a stock.
    floor = 0.0

    @abstractmethod
    def start(self, depletion: Floats | float, cohorts: Floats | None = None) -> Floats:
        """The unfished state scaled to a depletion, with log deviations of its cohorts if any."""

    @abstractmethod
    def step(self, state: Floats, catch: Floats, deviation: Floats) -> Floats:
        """The state a year later, given this year's catch and process deviation."""

    @abstractmethod
    def equilibrium(self, effort: Floats) -> Equilibrium:
        """Where the stock settles if fishing kills this share of fully selected fish each year."""

    def measure(self, state: Floats, what: Measure = "biomass") -> Floats:
        """One abundance for each column. Models without ages have only the one kind."""
        return state[0]

    def most_catch(self, state: Floats, max_harvest_rate: Floats) -> Floats:
        """The most that the year can take."""
        return max_harvest_rate * self.measure(state, "exploitable")

    def spawners(self, state: Floats, catch: Floats) -> Floats:
        """The year's biomass, less whatever of this catch comes before it is measured."""
        return self.measure(state)

    def mature(self, state: Floats) -> Floats:
        """The spawning biomass of both sexes."""
        return self.measure(state)

    def mature_females(self, state: Floats) -> Floats:
        """The spawning biomass of females: half of it, where the sexes are not told apart."""
        return self.measure(state) / 2

    @cached_property
    def effort_at_msy(self) -> Floats:
        return peak(lambda u: self.equilibrium(u).catch, np.full_like(self.capacity, HARDEST))

    @cached_property
    def reference_points(self) -> ReferencePoints:
        biomass, exploitable, catch = self.equilibrium(self.effort_at_msy)
        return ReferencePoints(biomass, ratio(catch, exploitable), catch)

    def replacement_yield(self, state: Floats) -> Floats:
        """The catch that leaves next year's biomass equal to this year's; zero if it must fall."""
        zero, now = np.zeros_like(self.capacity), self.measure(state)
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
        """The same as `roles`, for the keys that this stock is given."""
        return self.roles

    @property
    def limits_harvest_rate(self) -> bool:
        """Whether `max_harvest_rate` is in force."""
        return True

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
