"""The kinds of abundance index. To add one, write its class and list it in `SURVEYS`."""

from abc import abstractmethod
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator
from scipy import special

from operating_models.common.arrays import Floats, power, ratio
from operating_models.common.quantities import Correlation, Fraction, NonNegative, Positive, Real
from operating_models.common.spec import Registry, key, refuse
from operating_models.populations.ages.values_at_age import AtAge
from operating_models.populations.base import Measure, Values
from operating_models.sampling.schedule import Schedule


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
    #: Whether it reports each age, and whether it counts sightings.
    is_at_age: ClassVar[bool] = False
    is_sighted: ClassVar[bool] = False
    #: The key that holds the standard error which it reports.
    se_key: ClassVar[str] = "reported_se"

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
    timing: Fraction = key(
        0.0,
        "Share of the year gone when it is taken. With ages it sees the fish then alive, "
        "and without them a biomass that far on its way to next year's.",
    )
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

    def log_error(self, sd: Floats, noise: Floats) -> Floats:
        """From standard normal noise."""
        return sd * noise


class LognormalSurvey(Survey):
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

    def log_error(self, sd: Floats, noise: Floats) -> Floats:
        return sd * noise - sd**2 / 2 if self.mean_unbiased else sd * noise

    def read(self, values: Values, noise: Floats, seen: Floats, unfished: Floats) -> Reading:
        error = self.log_error(values["sd"], noise[0])
        index = self.expected(values, seen, unfished) * np.exp(error)
        return Reading(index, values.get("reported_se"))


class NumbersAtAge(LognormalSurvey):
    """An index of each age that it selects, with its own error. Their biomass is its value."""

    is_at_age: ClassVar[bool] = True

    type: Literal["at_age"] = "at_age"  # type: ignore[assignment]
    age_correlation: Fraction = key(0.0, "Correlation between the errors of two ages in a year.")

    def read(self, values: Values, noise: Floats, seen: Floats, unfished: Floats) -> Reading:
        """The biomass that it expects. The errors of its ages are drawn apart."""
        return Reading(self.expected(values, seen, unfished), values.get("reported_se"))


def _poisson(uniform: Floats, mean: Floats) -> Floats:
    """The Poisson count at this quantile; from a mean of 70, the mean itself."""
    small = np.minimum(mean, 70.0)
    mass = np.exp(-small)
    below = mass
    count = np.zeros_like(mean)
    for k in range(1, 200):
        if not (beyond := below < uniform).any():
            break
        mass = mass * small / k
        below = below + mass
        count = count + beyond
    return np.where(mean < 70, count, mean)


class Sightings(Survey):
    """The IWC's sighting survey: an absolute estimate whose reported CV understates its error."""

    draws: ClassVar[int] = 3
    is_sighted: ClassVar[bool] = True
    se_key: ClassVar[str] = "cv"

    type: Literal["sightings"] = "sightings"
    measure: Measure = key("numbers", "What it follows.")
    cv: Positive = key(0.2, "The CV reported when the stock is at 60% of its capacity.")
    process_error: NonNegative = key(1.0, "Scales the variance that the reported CV leaves out.")

    def read(self, values: Values, noise: Floats, seen: Floats, unfished: Floats) -> Reading:
        theta2 = values["cv"] ** 2 / 0.04
        eta = values["process_error"]
        a2 = 0.02 * theta2 + 0.1 * eta
        beta2 = 0.012 * theta2 + 0.013 * eta
        count = _poisson(special.ndtr(noise[1]), ratio(seen, unfished * beta2))
        per_sighting = unfished * beta2 * np.exp(np.sqrt(np.log1p(a2)) * noise[0])
        half_freedom = np.maximum(5, np.round(2.9 / (a2 + beta2) - 1)) / 2
        chi2 = special.gammaincinv(half_freedom, special.ndtr(noise[2])) / half_freedom
        variance = np.log1p(theta2 * (0.02 + 0.012 / (np.maximum(count, 1) * beta2))) * chi2
        return Reading(count * per_sighting, np.sqrt(variance), per_sighting)


SURVEYS = Registry("type", LognormalSurvey, Sightings, NumbersAtAge, default="lognormal")
