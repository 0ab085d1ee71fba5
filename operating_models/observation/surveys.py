"""How an abundance index is generated from the true stocks."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from operating_models.common.arrays import Bools, Floats, power, ratio, total
from operating_models.common.errors import InputError
from operating_models.common.last_error import LastError
from operating_models.common.quantities import (
    Change,
    Correlation,
    Fraction,
    NonNegative,
    Positive,
    Real,
    Varying,
)
from operating_models.common.spec import Registry, key, refuse
from operating_models.common.streams import Chance, autocorrelate
from operating_models.environment import Environment
from operating_models.observation.environmental import EnvironmentalIndex
from operating_models.observation.lengths import LengthSamples
from operating_models.observation.schedule import Schedule
from operating_models.populations.ages.tables import AtAge
from operating_models.populations.base import Measure, Values


class Reading(NamedTuple):
    """One year's result of a survey, in each replicate."""

    value: Floats
    se: Floats | None = None
    per_sighting: Floats | None = None


class Survey(Schedule):
    """The keys that every kind of index takes."""

    roles: ClassVar[dict[str, str]] = {"catchability": "bias"}
    #: How many standard normal draws one year's result needs.
    draws: ClassVar[int] = 1

    lag: int = key(
        1,
        "The index of year y is first used for the quota of year y + lag. It can be 0 if the "
        "timing is.",
        ge=0,
    )
    stocks: list[str] | None = key(None, "The stocks that it sees. By default, all.")
    areas: list[str] | None = key(None, "The areas that it covers. By default, all.")
    measure: Measure = key(
        "exploitable", "What it follows: that, spawning `biomass`, or `numbers` aged 1 and over."
    )
    selectivity_at_age: AtAge | None = key(
        None, "Its own, for one stock with ages. It then follows their weight, or their `numbers`."
    )
    fleet: str | None = key(None, "Or a fleet of that stock, whose selectivity and weights it has.")
    timing: Fraction = key(0.0, "Share of the year gone when it is taken.")
    bias: NonNegative = key(1.0, "Multiplies the index.")
    creep: Real = key(0.0, "Yearly rise in the logarithm of that bias, once management starts.")
    disturbance: NonNegative = key(
        0.0, "The index is multiplied by 1 minus this times the recent mean harvest rate."
    )
    disturbance_years: int = key(3, "Years in that mean.", ge=1)

    @model_validator(mode="after")
    def _check_selectivity(self) -> Self:
        self.one_of("selectivity_at_age", "fleet", required=False)
        if self.has_selectivity and self.measure == "biomass":
            refuse([(("measure",), "spawning biomass has no selectivity: leave this key out")])
        if self.selectivity_at_age and self.selectivity_at_age.years:
            refuse([(("selectivity_at_age",), "cannot differ by year: give one list")])
        return self

    @property
    def has_selectivity(self) -> bool:
        return self.selectivity_at_age is not None or self.fleet is not None

    @property
    def reports_se(self) -> bool:
        return True

    @abstractmethod
    def read(self, values: Values, noise: Floats, seen: Floats, unfished: Floats) -> Reading:
        """The result of surveying an abundance `seen`, before any bias."""

    def expected(self, values: Values, seen: Floats, unfished: Floats) -> Floats:
        """That result without its error."""
        return seen


class Lognormal(Survey):
    """I = q U (B/U)^power exp(error), where U is the unfished abundance."""

    type: Literal["lognormal"] = "lognormal"
    q: NonNegative = key(1.0, "Catchability.")
    sd: NonNegative | None = key(
        None,
        "SD of the logarithm of the error, which has median 1. Only a real index has a default.",
    )
    mean_unbiased: bool = key(False, "Give the error mean 1 instead.")
    autocorrelation: Correlation = key(0.0, "Correlation of successive errors.")
    power: Positive = key(1.0, "Below 1 the index is hyperstable: it falls slower than the stock.")
    reported_se: NonNegative | None = key(
        None, "The CV, or standard error of the logarithm, that procedures are told."
    )

    @property
    def reports_se(self) -> bool:
        return self.reported_se is not None

    def expected(self, values: Values, seen: Floats, unfished: Floats) -> Floats:
        exponent = values["power"]
        if (exponent != 1).any():
            bent = np.where(seen > 0, unfished * power(ratio(seen, unfished), exponent), 0.0)
            seen = np.where(exponent == 1, seen, bent)
        return values["q"] * seen

    def read(self, values: Values, noise: Floats, seen: Floats, unfished: Floats) -> Reading:
        error = values["sd"] * noise[0]
        if self.mean_unbiased:
            error = error - values["sd"] ** 2 / 2
        index = self.expected(values, seen, unfished) * np.exp(error)
        return Reading(index, values.get("reported_se"))


class NumbersAtAge(Lognormal):
    """An index of each age that it selects, with its own error. Their biomass is its value."""

    type: Literal["at_age"] = "at_age"  # type: ignore[assignment]
    age_correlation: Fraction = key(0.0, "Correlation between the errors of two ages in a year.")

    def read(self, values: Values, noise: Floats, seen: Floats, unfished: Floats) -> Reading:
        """The biomass that it expects. `RealisedSurvey.errors_at_age` gives the errors."""
        return Reading(self.expected(values, seen, unfished), values.get("reported_se"))


def _poisson(uniform: Floats, mean: Floats) -> Floats:
    """The Poisson count at this quantile; from a mean of 70, the mean itself."""
    small = np.minimum(mean, 70.0)
    mass = np.exp(-small)
    below, count = mass, np.zeros_like(mean)
    for k in range(1, 200):
        if not (beyond := below < uniform).any():
            break
        mass = mass * small / k
        below, count = below + mass, count + beyond
    return np.where(mean < 70, count, mean)


class Sightings(Survey):
    """The IWC's sighting survey: an absolute estimate whose reported CV understates its error."""

    draws: ClassVar[int] = 3

    type: Literal["sightings"] = "sightings"
    measure: Measure = key("numbers", "What it follows.")
    cv: Positive = key(0.2, "The CV reported when the stock is at 60% of its capacity.")
    process_error: NonNegative = key(1.0, "Scales the variance that the reported CV leaves out.")

    def read(self, values: Values, noise: Floats, seen: Floats, unfished: Floats) -> Reading:
        theta2, eta = values["cv"] ** 2 / 0.04, values["process_error"]
        a2, beta2 = 0.02 * theta2 + 0.1 * eta, 0.012 * theta2 + 0.013 * eta
        count = _poisson(special.ndtr(noise[1]), ratio(seen, unfished * beta2))
        per_sighting = unfished * beta2 * np.exp(np.sqrt(np.log1p(a2)) * noise[0])
        half_freedom = np.maximum(5, np.round(2.9 / (a2 + beta2) - 1)) / 2
        chi2 = special.gammaincinv(half_freedom, special.ndtr(noise[2])) / half_freedom
        variance = np.log1p(theta2 * (0.02 + 0.012 / (np.maximum(count, 1) * beta2))) * chi2
        return Reading(count * per_sighting, np.sqrt(variance), per_sighting)


SURVEYS = Registry("type", Lognormal, Sightings, NumbersAtAge, default="lognormal")


class RealisedSurvey:
    """A survey's schedule, parameters and errors in each year of each replicate.

    Args:
        drawn: A real index's values in each replicate, for the keys that the study does not set.
        changes: What the study adds to some of those, or multiplies them by.
        default_first: The year it starts if it does not say.
    """

    def __init__(
        self,
        name: str,
        survey: Survey,
        chance: Chance,
        environment: Environment,
        drawn: Mapping[str, Floats],
        changes: Mapping[str, Change],
        default_first: int,
    ) -> None:
        purpose, self.survey, self.drawn = f"index/{name}", survey, drawn
        self._chance, self._purpose = chance, purpose
        values = survey.realise(chance, purpose)
        for parameter, value in drawn.items():
            changed = changes[parameter].of(value) if parameter in changes else value
            values[parameter] = np.broadcast_to(changed, chance.shape)
        self.values = values = environment.drive_all(values, name, survey.roles)
        survey.check_ranges(values, f"index '{name}'")
        if survey.lag == 0 and values["timing"].any():
            raise InputError(
                f"index '{name}': with a lag of 0 it sets the quota of its own year, so it must be "
                "taken before that is fished. Give it a timing of 0, or a lag of 1"
            )
        self.sampled = survey.sampled(chance, purpose, default_first)
        self.noise = chance.yearly_normal(purpose, survey.draws)
        managed = np.maximum(chance.timeline.years - chance.timeline.first_managed + 1, 0)
        self.bias = values["bias"] * np.exp(values["creep"] * managed[:, None])
        self.disturbed = bool(values["disturbance"].any())
        self.is_correlated = False
        self._last_at_age: LastError | None = None

    @property
    def is_lognormal(self) -> bool:
        return "autocorrelation" in self.values

    def set_errors(self, innovations: Floats, last: LastError | None) -> None:
        """Make a lognormal index's series of errors, which follows on from any last real one."""
        self.noise[:, 0] = autocorrelate(innovations, self.values["autocorrelation"])
        if isinstance(self.survey, NumbersAtAge):
            self._last_at_age = last
        elif last:
            self.noise = last.carried_on(self.noise, self.values["autocorrelation"])

    def errors_at_age(self, selected: Bools, relative_sd: Floats | float) -> Floats:
        """The factors by which an index at age errs, as (year, age, replicate).

        If it is correlated with other indices, it is the mean of its ages' errors that is.

        Args:
            selected: The ages that it reports, as (age, replicate). The rest are NaN.
        """
        assert isinstance(self.survey, NumbersAtAge)
        values = {name: series[:, None] for name, series in self.values.items()}
        own = self._chance.yearly_normal(f"{self._purpose}/ages", len(selected))
        own, shared = autocorrelate(own, values["autocorrelation"]), values["age_correlation"]
        common = np.sqrt(shared)
        if self.is_correlated:
            each = ratio(1.0 * selected, total(1.0 * selected))
            own = own - total((own * each).swapaxes(0, 1))[:, None]
            common = np.sqrt(shared + (1 - shared) * each.max(axis=0))
        noise: Floats = common * self.noise[:, :1] + np.sqrt(1 - shared) * own
        if self._last_at_age:
            noise = self._last_at_age.carried_on(noise, self.values["autocorrelation"])
        sd = values["sd"] * relative_sd
        errors = np.exp(sd * noise - (sd**2 / 2 if self.survey.mean_unbiased else 0.0))
        return np.where(selected, errors, np.nan)

    def _undisturbed(self, t: int, harvest_rates: Floats) -> Floats | float:
        if not (self.disturbed and t):
            return 1.0
        years = self.survey.disturbance_years
        recent = total(harvest_rates[max(t - years, 0) : t]) / years
        return np.maximum(1 - self.values["disturbance"][t] * recent, 0.0)

    def expected(self, t: int, seen: Floats, unfished: Floats, harvest_rates: Floats) -> Floats:
        """The result in one year without error or bias, and with any fitted q as it was drawn."""
        values = {name: series[t] for name, series in self.values.items()}
        if "q" in self.drawn:
            values["q"] = self.drawn["q"]
        return self.survey.expected(values, seen, unfished) * self._undisturbed(t, harvest_rates)

    def changes_power(self, t: int) -> bool:
        powers = self.values.get("power")
        return powers is not None and bool((powers[t] != powers[t - 1]).any())

    def pivot(self, t: int, seen: Floats, unfished: Floats) -> Floats:
        """The factor that leaves the index of this abundance where last year's power had it."""
        change = self.values["power"][t - 1] - self.values["power"][t]
        return np.where(seen > 0, power(ratio(seen, unfished), change), 1.0)

    def read(
        self, t: int, seen: Floats, unfished: Floats, harvest_rates: Floats, level: Floats
    ) -> Reading:
        """The result in one year, given the harvest rates of the years before it.

        Args:
            level: The factor that joins the index to its past.
        """
        values = {name: series[t] for name, series in self.values.items()}
        bias = level * self.bias[t] * self._undisturbed(t, harvest_rates)
        value, se, per_sighting = self.survey.read(values, self.noise[t], seen, unfished)
        return Reading(bias * value, se, None if per_sighting is None else bias * per_sighting)


class AgeSamples(Schedule):
    """Multinomial samples of the ages that the gear selects, from each age-structured stock."""

    sample_size: int = key(..., "Fish aged in each sample.", ge=1, le=2000)


class CatchSamples(AgeSamples):
    """Samples of the ages in each fleet's catch, discards included."""

    sd: float = key(
        0.0, "Overdispersion: the SD of an error in the logarithm of each age's share.", ge=0, le=3
    )


class CatchReports(Varying):
    """How catches are reported."""

    reported: NonNegative = key(1.0, "The mean reported catch, over the true one.")
    sd: NonNegative = key(0.0, "SD of the logarithm of the reporting error, which has mean 1.")
    lag: int = key(1, "Until a catch is reported, procedures take it to equal the quota.", ge=1)

    def share_reported(self, stock: str, chance: Chance, environment: Environment) -> Floats:
        """Reported catch over true catch, in each year of each replicate."""
        values = environment.drive_all(self.realise(chance, "reports"), "", {})
        if not (sd := values["sd"]).any():
            return values["reported"]
        noise = chance.yearly_normal(f"reports/{stock}")
        return values["reported"] * np.exp(sd * noise - sd**2 / 2)


class Observation(Varying):
    """The data that the operating model generates."""

    indices: dict[Annotated[str, Field(min_length=1)], Annotated[Survey, SURVEYS.validator]] = key(
        {}, "The abundance indices, by name."
    )
    every_index: dict[str, Any] = key({}, "Keys to set in every index, over its own.")
    index_correlation: float | None = key(
        None,
        "Correlation between the errors of any two lognormal indices. By default, a stock's real "
        "indices have that of their residuals, and others none.",
        ge=0,
        le=1,
    )
    catch: CatchReports = key({}, "How catches are reported.")
    ages: AgeSamples | None = key(None, "Age samples.")
    catch_at_age: CatchSamples | None = key(None, "Age samples from each fleet's catch.")
    lengths: LengthSamples | None = key(None, "Samples of the lengths of the catch.")
    environment: dict[Annotated[str, Field(min_length=1)], EnvironmentalIndex] = key(
        {}, "Environmental indices, by name."
    )

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        indices, common = table.get("indices", {}), table.get("every_index", {})
        if isinstance(indices, dict) and isinstance(common, dict):
            table["indices"] = {
                name: index | common if isinstance(index, dict) else index
                for name, index in indices.items()
            }
        return table
