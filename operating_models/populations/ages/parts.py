"""The arrays that describe a stock with ages, however they were filled.

Their axes are among (season, group, age, column), in that order, and any may have length 1. Ages
run from 0. A column is a replicate or a draw, except in a `Source`, where it is a year.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from operating_models.common.arrays import Bools, Floats, Ints
from operating_models.populations.ages.tables import BENCHMARK, FUTURE


class Group(NamedTuple):
    """Fish that share their schedules for life, such as one sex in one area. None change group.

    Attributes:
        sex: Males do not count as spawners. It is "both" in every group or in none.
        season: The season, counted from 0, at whose start its recruits arrive.
    """

    sex: Literal["both", "female", "male"] = "both"
    area: str = ""
    season: int = 0


class Structure(NamedTuple):
    """What never changes. Fish below `first_age` are counted, but neither die nor weigh anything.

    Attributes:
        seasons: The length of each, in years.
    """

    groups: tuple[Group, ...]
    first_age: int
    max_age: int
    seasons: tuple[float, ...]
    spawning_season: int

    @property
    def shape(self) -> tuple[int, int]:
        """The groups and the ages, which a state's rows run through."""
        return len(self.groups), self.max_age + 1

    @property
    def males(self) -> Bools:
        return np.array([group.sex == "male" for group in self.groups])

    @property
    def present(self) -> Bools:
        """Which fish have recruited, as (season, group, age, 1)."""
        present = np.ones((len(self.seasons), *self.shape, 1), dtype=bool)
        present[:, :, : self.first_age] = False
        for g, group in enumerate(self.groups):
            present[: group.season, g, self.first_age] = False
        return present

    def by_group(self, by_sex: Floats) -> Floats:
        """Give each group the values of its sex."""
        return by_sex if len(by_sex) == 1 else by_sex[self.males.astype(int)]


class Life(NamedTuple):
    """How the fish live. Each array is (group, age, column) unless it says otherwise.

    Attributes:
        mortality: M per year, as (season, group, age, column).
        weight: At the start of the year.
        fecundity: What a fish would add to the spawning biomass if it were female.
        m_before: The share of the spawning season's M that comes before spawning.
        f_before: The same of its F.
        recruit_shares: As (group, column).
        length: The mean in the middle of the year, or NaN if it is not known.
        length_sd: The SD about that mean.
    """

    mortality: Floats
    weight: Floats
    fecundity: Floats
    m_before: Floats
    f_before: Floats
    recruit_shares: Floats
    length: Floats
    length_sd: Floats


class Gear(NamedTuple):
    """How a fleet fishes. All but `f` are (season, group, age, column).

    Attributes:
        f: For a unit of effort, as (season, column): F times the length of the season, or the
            harvest rate of a catch that is taken all at once.
        exploitable_weight: What a fish counts for in the exploitable biomass.
    """

    f: Floats
    selectivity: Floats
    retention: Floats
    discard_mortality: Floats
    landed_weight: Floats
    discard_weight: Floats
    exploitable_weight: Floats


Part = TypeVar("Part", Life, Gear)


def take(part: Part, columns: Ints) -> Part:
    """Only these columns."""
    return type(part)(*(array[..., columns] for array in part))


@dataclass(frozen=True)
class Source:
    """An assessment's schedules. The columns are its years, its benchmark and then the future."""

    structure: Structure
    years: range
    life: Life = field(repr=False)
    gears: Mapping[str, Gear] = field(repr=False)

    def columns(self, years: Floats) -> Ints:
        columns = years - self.years.start
        columns = np.where(years == BENCHMARK, len(self.years), columns)
        return np.where(years == FUTURE, len(self.years) + 1, columns).astype(int)
