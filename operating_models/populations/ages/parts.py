"""The arrays that describe a stock with ages, however they were filled.

Their axes are among (season, group, age, column), in that order, and any may have length 1. Ages
run from 0. A column is a replicate or a draw. A `AssessedSchedules` has two axes in its place: year
and draw.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from operating_models.common.arrays import Bools, Floats, ratio

#: The values that say which year's row to use, of the stock's tables and of its fleets'; and which
#: of a source's draws.
YEAR = "biology_year"
FISHING_YEAR = "fishing_year"
DRAW = "source_draw"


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


class Biology(NamedTuple):
    """How the fish live. Each array is (group, age, column) unless it says otherwise.

    Attributes:
        mortality: M per year, as (season, group, age, column).
        weight: At the start of the year.
        fecundity: What a fish would add to the spawning biomass if it were female.
        m_before: The share of the spawning season's M that comes before spawning.
        f_before: The share of its F that does.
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

    @property
    def dead_weight(self) -> Floats:
        """The mean weight of the fish that it kills."""
        discarded = (1 - self.retention) * self.discard_mortality
        weight = self.retention * self.landed_weight + discarded * self.discard_weight
        return ratio(weight, self.retention + discarded)

    def retaining(self, retention: Floats) -> "Gear":
        """With another share kept. A fish weighs the same whether it is now landed or discarded."""
        newly_kept = ratio(np.maximum(retention - self.retention, 0), retention)
        newly_discarded = ratio(np.maximum(self.retention - retention, 0), 1 - retention)
        difference = self.landed_weight - self.discard_weight
        return self._replace(
            retention=retention,
            landed_weight=self.landed_weight - newly_kept * difference,
            discard_weight=self.discard_weight + newly_discarded * difference,
        )

    def releasing(self, legal: Floats, release_mortality: float) -> "Gear":
        """With only a `legal` share of the fish that it kept still kept.

        What it would have discarded anyway meets the same fate as before. The fish that it now
        releases keep the weight with which they would have been landed.
        """
        discarded = 1 - self.retention
        released = self.retention * (1 - legal)
        dying_on_release = released * release_mortality
        dead = discarded * self.discard_mortality + dying_on_release
        heavier = self.landed_weight - self.discard_weight
        return self._replace(
            retention=self.retention * legal,
            discard_mortality=ratio(dead, discarded + released),
            discard_weight=self.discard_weight + ratio(dying_on_release, dead) * heavier,
        )


Part = TypeVar("Part", Biology, Gear)


@dataclass(frozen=True)
class AssessedSchedules:
    """An assessment's schedules, for each of its years and then for the future.

    An array that is the same in every draw has a draw axis of length 1.

    Attributes:
        residuals: Each draw's log recruits over its curve's, as (year, draw).
    """

    structure: Structure
    years: range
    life: Biology = field(repr=False)
    gears: Mapping[str, Gear] = field(repr=False)
    residuals: Floats = field(default_factory=lambda: np.zeros((1, 1)), repr=False)

    def select(self, part: Part, years: Floats, draws: Floats) -> Part:
        """With a column for each pair of a year and a draw. Any later year is the future."""
        rows = np.minimum(years - self.years.start, len(self.years)).astype(int)
        columns = draws.astype(int)
        return type(part)(*(a[..., rows, columns if a.shape[-1] > 1 else 0] for a in part))
