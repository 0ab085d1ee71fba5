"""Noting the schedules that an assessment of catch at age takes as known.

Weights and maturity are measured without error. Nobody measures M: it is that of the history, and
then stays at the mean of its last years whatever happens to the stock's own.
"""

from collections.abc import Iterable

import numpy as np

from operating_models.common.arrays import Floats, ratio, total
from operating_models.observation.data import KnownSchedules
from operating_models.observation.selectivity import SurveySelectivity
from operating_models.populations.age_structured import AgeStructured
from operating_models.populations.ages.record import YearAtAge
from operating_models.populations.ages.values_at_age import RECENT_YEARS
from operating_models.populations.ages.year import Year
from operating_models.populations.base import Measure


def blank_schedules(
    population: AgeStructured,
    by_year: tuple[int, int],
    fleets: Iterable[str],
    indices: Iterable[str],
    weighed: Iterable[str],
) -> KnownSchedules:
    """For (replicate, year), with room for these fleets and indices, and some indices' weights."""
    averaged = population.averaged_ages
    by_age = (*by_year, population.max_age + 1)
    return KnownSchedules(
        first_age=population.first_age,
        mean_f_ages=(averaged[0], averaged[-1]),
        weight=np.zeros(by_age),
        mortality=np.zeros(by_age),
        fecundity=np.zeros(by_age),
        m_before=np.zeros(by_age),
        f_before=np.zeros(by_age),
        catch_weight={name: np.zeros(by_age) for name in fleets},
        catch_share={name: np.zeros(by_year) for name in fleets},
        timing={name: np.zeros(by_year) for name in indices},
        index_weight={name: np.zeros(by_age) for name in weighed},
    )


def _fish(fished: YearAtAge) -> Floats:
    """The numbers in each row, with a trace in any that is empty so that it still has a mean."""
    return fished.numbers + 1e-100


def _mean(fished: YearAtAge, values: Floats) -> Floats:
    """Over the fish of each age, as (replicate, age)."""
    by_age = fished.year.by_age
    numbers = _fish(fished)
    return ratio(by_age(numbers * values), by_age(numbers)).T


def pooled_mortality(fished: YearAtAge) -> Floats:
    """The year's M at each age, over all groups and seasons."""
    return -np.log(_mean(fished, np.exp(-total(fished.year.mortality))))


def note_biology(schedules: KnownSchedules, t: int, fished: YearAtAge, history: int) -> None:
    year = fished.year
    life = fished.year.life
    season = year.structure.spawning_season
    lengths = year.structure.seasons
    if t < history:
        schedules.mortality[:, t] = pooled_mortality(fished)
    else:
        recent = range(max(history - RECENT_YEARS, 0), history)
        schedules.mortality[:, t] = total(schedules.mortality[:, y] for y in recent) / len(recent)
    schedules.weight[:, t] = _mean(fished, year.weight)
    schedules.fecundity[:, t] = _mean(fished, year.female_fecundity)
    for noted, share in ((schedules.m_before, life.m_before), (schedules.f_before, life.f_before)):
        noted[:, t] = _mean(fished, sum(lengths[:season]) + lengths[season] * year.rows(share))


def note_fleets(schedules: KnownSchedules, t: int, fished: YearAtAge) -> None:
    """A fleet's weight of an age that it does not catch is the stock's."""
    fleets = fished.year.fleets
    stock_weight = _mean(fished, fished.year.weight)
    shares = ratio(fished.landings + fished.discards, fished.catch)
    for i, name in enumerate(schedules.catch_weight):
        killed = _mean(fished, total(fleets.dead_f[i]))
        weight = _mean(fished, total(fleets.landing[i] + fleets.discarding[i]))
        schedules.catch_weight[name][:, t] = np.where(
            killed > 0, ratio(weight, killed), stock_weight
        )
        schedules.catch_share[name][:, t] = shares[i]


def counted(
    year: Year, fished: YearAtAge, seen: SurveySelectivity | Measure, timing: Floats
) -> Floats:
    """What a fish of each age counts for in an index without ages, as (replicate, age).

    Args:
        year: The usual schedules, which an index keeps to under any size limit.
    """
    if isinstance(seen, SurveySelectivity):
        selected = seen.numbers(year, _fish(fished), fished.fishing, timing) * seen.weights(year)
        alive = year.alive(_fish(fished), fished.fishing, timing)
        return ratio(year.by_age(selected), year.by_age(alive)).T
    if seen == "numbers":
        return 1.0 * (np.arange(year.structure.max_age + 1) >= max(year.structure.first_age, 1))
    if seen == "biomass":
        at_spawning = year.females * year.ssb_per_fish(fished.fishing)
        return _mean(fished, np.where(timing > 0, year.female_fecundity, at_spawning))
    return _mean(fished, year.exploitable)
