"""From a run's areas and morphs to groups of fish."""

from typing import Literal, NamedTuple

import numpy as np

from assessment.readers.assessed import Group
from assessment.readers.stock_synthesis.run import Run, ratio
from operating_models.common.arrays import Floats, Ints


class Groups(NamedTuple):
    """Each pair of an area and a morph that has fish, as places along those axes.

    Attributes:
        seasons: In which each one's recruits arrive.
        first_age: At which they do.
        shares: If areas were added up, the share in each as (year, season, area, morph, age).
    """

    areas: Ints
    morphs: Ints
    seasons: Ints
    first_age: int
    shares: Floats | None

    @classmethod
    def find(cls, run: Run, numbers: Floats) -> "Groups":
        present = np.asarray(numbers[:-1].any(axis=0))
        areas, morphs = np.nonzero(present.any(axis=(0, 3)))
        if not areas.size:
            run.refuse("NUMBERS_AT_AGE: has no fish")
        present = present[:, areas, morphs]
        first_ages = present.any(axis=0).argmax(axis=1)
        if np.ptp(first_ages):
            run.refuse("NUMBERS_AT_AGE: recruits settle at several ages, which cannot be imported")
        first_age = int(first_ages[0])
        shares = None
        if numbers.shape[2] < run.areas.size:
            shares = ratio(run.numbers[:-1], numbers[:-1], 0.0)
        return cls(areas, morphs, present[:, :, first_age].argmax(axis=0), first_age, shares)

    def described(self, run: Run) -> tuple[Group, ...]:
        sexes: list[Literal["both", "female", "male"]] = ["both"] * run.morphs.size
        if np.any(run.sexes == 2):
            sexes = ["female" if sex == 1 else "male" for sex in run.sexes]
        named = run.areas.size > 1 and self.shares is None
        return tuple(
            Group(sexes[morph], str(run.areas[area]) if named else "", int(season))
            for area, morph, season in zip(self.areas, self.morphs, self.seasons, strict=True)
        )

    def by_morph(self, values: Floats) -> Floats:
        """From (..., morph, age) to (..., group, age)."""
        return values[..., self.morphs, self.first_age :]

    def by_area(self, values: Floats) -> Floats:
        """From (..., area, morph, age) to (..., group, age)."""
        return values[..., self.areas, self.morphs, self.first_age :]

    def within(self, area: int, run: Run) -> Floats:
        """The share of the fish that are in an area, as (year, season, group, age)."""
        if self.shares is not None:
            return self.by_morph(self.shares[:, :, area])
        shape = run.years.size, run.seasons.size, self.areas.size, run.ages.size - self.first_age
        return np.broadcast_to((self.areas == area)[:, None], shape).astype(float)

    def at_start(self, numbers: Floats) -> Floats:
        """Numbers as (year, group, age), with later seasons' recruits counted as they arrive."""
        by_season = self.by_area(numbers)
        start = by_season[:, 0].copy()
        start[:, :, 0] = by_season[:, self.seasons, np.arange(self.seasons.size), 0]
        return start if np.isfinite(start[-1]).all() and start[-1].any() else start[:-1]
