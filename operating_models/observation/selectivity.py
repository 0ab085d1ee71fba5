"""What a survey with its own selectivity sees."""

from dataclasses import dataclass

import numpy as np

from operating_models.common.arrays import Floats, ratio, total
from operating_models.populations.age_kernels import weighted_total
from operating_models.populations.ages.record import AgeStockYear
from operating_models.populations.ages.year import Year


@dataclass(frozen=True)
class SurveySelectivity:
    """How an index weighs the fish of one stock. Arrays are (group, age, column).

    Attributes:
        selectivity: Or None, for that of the `fleet`.
        counts: Whether it is an index of numbers.
        weight: If not, what a fish weighs. By default, the fleet's weight or else the stock's.
        relative_sd: For an index at age, each age's error over the survey's, as (age, column).
    """

    selectivity: Floats | None = None
    fleet: str | None = None
    counts: bool = False
    weight: Floats | None = None
    relative_sd: Floats | None = None

    def _of_fleet(self, year: Year) -> tuple[Floats, Floats]:
        """Its selectivity, peaking at 1, and its weights, each averaged over the seasons."""
        fleet = list(year.schedules.gears).index(self.fleet or "")
        dead_f = total(year.fleets.dead_f[fleet])
        weight = ratio(total(year.fleets.exploiting[fleet]), dead_f)
        return ratio(dead_f, dead_f.max(axis=0)), weight

    def weights(self, year: Year) -> Floats:
        """What a fish in each row counts for."""
        if self.counts:
            return np.ones_like(year.weight)
        if self.weight is not None:
            return year.rows(self.weight) * year.schedules.values.get("weight_scale", 1.0)
        return year.weight if self.fleet is None else self._of_fleet(year)[1]

    def numbers(self, year: Year, state: Floats, fishing: Floats | None, timing: Floats) -> Floats:
        """The fish in each row that it selects."""
        alive = year.alive(state, fishing, timing)
        if self.selectivity is None:
            return alive * self._of_fleet(year)[0]
        return alive * year.rows(self.selectivity)

    def selected(self, year: AgeStockYear, timing: Floats) -> Floats:
        """The `numbers` that it selects in a year of which there is a record."""
        return self.numbers(year.year, year.numbers, year.fished.fishing, timing)

    def total(self, year: Year, numbers: Floats) -> Floats:
        """The index of those fish."""
        return weighted_total(numbers, self.weights(year))
