"""An assessed stock's past, in terms that belong to no one assessment program.

A reader turns its program's files into an `Assessed`, and knows nothing of the operating model.

The axes of every array are named in its description, and come in this order:

    year    `first_year` to `last_year`
    season  one for each of `seasons`
    group   one for each of `groups`
    age     `first_age` to the plus group

In an `AssessedBiology` or a `Fishing`, an axis along which nothing changes may have length 1, and a
plain number stands for a whole array. Numbers times weights must be in the unit of the catch, as
thousands times kilograms are tonnes. Only observations may be NaN.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from operating_models.common.arrays import Floats
from operating_models.populations.ages.parts import Group as Group

Schedule: TypeAlias = Floats | float
Figure: TypeAlias = Literal[
    "spawning biomass",
    "total biomass",
    "catch",
    "unfished spawning biomass",
    "MSY",
    "spawning biomass at MSY",
]
Curve: TypeAlias = Literal["beverton_holt", "flat_top", "ricker", "hockey_stick"]


@dataclass(frozen=True)
class AssessedBiology:
    """How the fish live.

    Spawning biomass is the sum of N fecundity exp(-m_before M d - f_before F d), where N is at the
    start of the spawning season, d is its length, and M and F are its rates.

    Attributes:
        mortality: M per year, as (year, season, group, age).
        weight: Of a fish in the stock at the start of the year, as (year, group, age).
        fecundity: What one fish adds to the spawning biomass, as (year, group, age). It is zero
            for males and at age 0.
        m_before: The share of the spawning season's M before spawning, as (year, group, age).
        f_before: The share of that season's F before spawning.
        recruit_shares: How recruits are divided, as (year, group). By default, as in `numbers`,
            which a benchmark takes from the last year.
        length: Mean length in the middle of the year, as (year, group, age), if it is known.
        length_sd: The SD of length there.
    """

    mortality: Schedule
    weight: Schedule
    fecundity: Schedule
    m_before: Schedule = 0.0
    f_before: Schedule = 0.0
    recruit_shares: Floats | None = None
    length: Floats | None = None
    length_sd: Floats | None = None


@dataclass(frozen=True)
class Fishing:
    """What one fleet does. All but `f` are (year, season, group, age).

    Fish die at the rate f selectivity (retention + (1 - retention) discard_mortality).

    Attributes:
        f: As (year, season): F per year, or under Pope's equation the season's harvest rate.
        selectivity: It need not peak at 1. It is zero for groups in areas that the fleet is not in.
        landed_weight: Of a fish that is kept.
        retention: The share of the fish caught that are kept.
        discard_mortality: The share of the others that die.
        discard_weight: Of one of those. By default, the landed weight.
    """

    f: Schedule
    selectivity: Schedule
    landed_weight: Schedule
    retention: Schedule = 1.0
    discard_mortality: Schedule = 1.0
    discard_weight: Schedule | None = None


@dataclass(frozen=True)
class Benchmark:
    """The schedules behind the source's reference points. Their year axis has length 1.

    They are also those of the future, unless a study says otherwise. Only the relative sizes of
    the fleets' `f` matter.
    """

    biology: AssessedBiology
    fleets: Mapping[str, Fishing]


@dataclass(frozen=True)
class StockRecruit:
    """The source's own curve, through `r0` at the unfished spawning biomass of the benchmark.

    Past deviations are not given: they are whatever turns this curve into the recruits in
    `numbers`, bias adjustment included. Future ones have mean 1, so the curve is the mean.

    Attributes:
        curve: "flat_top" is Beverton-Holt's, held at `r0` above the unfished spawning biomass.
        steepness: The share of `r0` that a fifth of that biomass produces.
        sigma: The SD of the logarithm of future deviations.
        years: The first and last years of recruitment whose deviations the data inform. They give
            the autocorrelation, and any residuals that are resampled. By default, all.
    """

    curve: Literal["beverton_holt", "flat_top", "ricker"]
    r0: float
    steepness: float
    sigma: float
    years: tuple[int, int] | None = None


@dataclass(frozen=True)
class Pairs:
    """Asks for a curve to be fitted to the stock's own spawning biomass and recruits.

    The recruits of year y come from the spawning of y - `first_age`.

    Attributes:
        curve: The study's `recruitment` key takes its place.
        years: The first and last years of recruitment to use. By default, all.
    """

    curve: Curve = "hockey_stick"
    years: tuple[int, int] | None = None


@dataclass(frozen=True)
class AssessedIndex:
    """A real index, which is proportional to the sum of N selectivity weight when it is taken.

    Its catchability, error and autocorrelation are worked out from its residuals.

    Attributes:
        values: As (year,), or as (year, age) for an index of numbers at age. NaN where missing.
        timing: The share of the year gone when it is taken.
        selectivity: As (year, group, age). An index at age needs it only to leave groups out.
        weight: As (year, group, age): 1 for an index of numbers, and by default the stock's. An
            index at age is also summed into one of biomass, with the stock's weights.
        follows_ssb: Whether it follows the spawning biomass instead.
        se: The standard error of its logarithm, as (year,), if the source states one.
        expected: What the source's fit expects, as (year,), if it says. The residuals are then the
            source's own, and the catchability that of the last year observed. Their mean moves
            into the catchability, as it must for seasons that the source gives only one.
        sd: The source's estimate of its error, as (age,) or (1,), in place of its residuals'.
    """

    values: Floats
    timing: float = 0.0
    selectivity: Schedule = 1.0
    weight: Schedule | None = None
    follows_ssb: bool = False
    se: Floats | None = None
    expected: Floats | None = None
    sd: Floats | None = None


@dataclass(frozen=True)
class Draws:
    """Joint draws from the source's posterior. What is left out stays at the best fit.

    Give `numbers`, or else both `recruits` and `spawning_biomass`. From those two, each cohort is
    scaled by its recruits, and then each year's older fish to give that year's spawning biomass.
    Without `fleets`, a draw's F is whatever takes the best fit's catches. The order of the draws
    means nothing, so the best fit must not be one of them, picked by its place.

    Attributes:
        numbers: As (draw, year, group, age), with the years of `Assessed.numbers`.
        recruits: As (draw, year), over all groups, with those years too.
        spawning_biomass: As (draw, year) too.
        r0: As (draw,), like the rest.
        mortality_scale: The draw's M over the best fit's.
        biology: Any of its arrays may have a further, first axis for the draw, like the `fleets`'.
        reported: The source's own figures for each draw, which ours are checked against. Biomass
            and catch are those of the last year.
    """

    numbers: Floats | None = None
    recruits: Floats | None = None
    spawning_biomass: Floats | None = None
    r0: Floats | None = None
    steepness: Floats | None = None
    sigma: Floats | None = None
    mortality_scale: Floats | None = None
    biology: AssessedBiology | None = None
    fleets: Mapping[str, Fishing] | None = None
    reported: Mapping[Figure, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Reported:
    """The source's own figures, which ours are checked against. Series are (year,), NaN if unknown.

    Attributes:
        catch: Landings and dead discards, as the source's model has them.
        never_fished: The spawning biomass had there never been any fishing.
        forecast_spawning_biomass: In the years after the last, as far as the source goes.
        forecast_catch: In those years. It may lack the last of them.
        is_proxy: Whether its MSY is the yield at a target that stands in for the highest.
    """

    spawning_biomass: Floats | None = None
    catch: Floats | None = None
    mean_f: Floats | None = None
    unfished_spawning_biomass: float | None = None
    msy: float | None = None
    spawning_biomass_at_msy: float | None = None
    mean_f_at_msy: float | None = None
    never_fished: Floats | None = None
    forecast_spawning_biomass: Floats | None = None
    forecast_catch: Floats | None = None
    is_proxy: bool = False


@dataclass(frozen=True)
class Assessed:
    """A stock as its assessment describes it.

    Attributes:
        label: Names the source in messages.
        last_year: The last year that is fished. Management starts in the next.
        numbers: At the start of each year, as (year, group, age). Recruits that arrive in a later
            season are counted as they arrive. It may have one more year, which then gives the
            start of management. If not, that is the last year's survivors. Recruits that are
            spawned in that year or are not given for it come from the curve.
        fleets: By name.
        mean_f_ages: The first and last ages of the mean F that is stored. By default, all.
        seasons: The length of each, in years. They add up to 1.
        spawning_season: Counted from 0.
        catch_equation: Under "pope" the catch is taken in the middle of each season.
        benchmark: By default, the means of the last three years.
        observed_catch: What procedures are told was caught, as (year,). By default, the catch
            that the numbers and F imply.
        catch_at_age: For each fleet that has them, samples of its catch as (year, age). They
            are zero in a year with none, and NaN at an age that is missing from any other.
        survival_sd: The SD of the process error in the logarithm of survival, if the source has one
            and states it.
        unfishing: The first year's numbers had there been no fishing before it, over those given,
            as (group, age from 0), if the source says.
        notices: Whatever the reader simplified or left out, each a sentence with its effect.
    """

    label: str
    first_year: int
    last_year: int
    first_age: int
    numbers: Floats
    biology: AssessedBiology
    fleets: Mapping[str, Fishing]
    recruitment: StockRecruit | Pairs
    mean_f_ages: tuple[int, int] | None = None
    groups: tuple[Group, ...] = (Group(),)
    seasons: tuple[float, ...] = (1.0,)
    spawning_season: int = 0
    catch_equation: Literal["baranov", "pope"] = "baranov"
    benchmark: Benchmark | None = None
    observed_catch: Floats | None = None
    catch_at_age: Mapping[str, Floats] = field(default_factory=dict)
    indices: Mapping[str, AssessedIndex] = field(default_factory=dict)
    survival_sd: float | None = None
    unfishing: Floats | None = None
    draws: Draws | None = None
    reported: Reported = Reported()
    notices: tuple[str, ...] = ()

    @property
    def years(self) -> int:
        """How many are fished."""
        return self.last_year - self.first_year + 1

    @property
    def max_age(self) -> int:
        """The age of the plus group."""
        return self.first_age + self.numbers.shape[2] - 1
