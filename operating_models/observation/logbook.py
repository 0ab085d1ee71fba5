"""The record of everything observed, and the part of it that a procedure may see in a year."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from operating_models.common.arrays import Floats, total
from operating_models.common.streams import Chance
from operating_models.observation.data import (
    Index,
    KnownSchedules,
    Lengths,
    Observations,
    hide_from,
)
from operating_models.observation.surveys import Observation
from operating_models.space import Cell, Cells


@dataclass
class Logbook:
    """Arrays of (replicate, year), filled in as the years pass. It holds nothing unobserved."""

    spec: Observation
    first_year: int
    catch: dict[Cell, Floats]
    indices: dict[str, Index]
    ages: dict[str, Floats]
    #: By stock, and then by fleet.
    catch_at_age: dict[str, dict[str, Floats]] = field(default_factory=dict)
    #: By stock, all in the same classes.
    lengths: dict[str, Lengths] = field(default_factory=dict)
    environment: dict[str, Floats] = field(default_factory=dict)
    #: By stock, for those whose catch at age is sampled.
    schedules: dict[str, KnownSchedules] = field(default_factory=dict)

    def unreported(self, delay: int) -> int:
        """How many of the years before a quota have no reported catch when it is set."""
        return self.spec.catch.lag + delay - 1

    def report(
        self, cells: Cells, indices: Mapping[str, Cells], year: int, delay: int, quotas: Floats
    ) -> Observations:
        """A copy of the data on some cells that has arrived in time for a year's quota.

        Args:
            indices: The indices to include.
            delay: Years by which the decision is taken early, which adds to every lag.
            quotas: The unit's quotas, which stand in for catches not yet reported. They are NaN
                before management, where catches count as known.
        """
        now = year - self.first_year

        is_prompt = any(self.spec.indices[name].lag + delay == 0 for name in indices)

        def arrived(array: Floats, lag: int, years: int, blank: float = np.nan) -> Floats:
            if missing := max(years - array.shape[1], 0):
                widths = [(0, 0), (0, missing), (0, 0)][: array.ndim]
                array = np.pad(array, widths, constant_values=blank)
            return hide_from(array[:, :years], now + 1 - lag - delay, blank)

        catch = np.array(total(self.catch[cell][:, :now] for cell in cells))
        if late := min(self.unreported(delay), now):
            assumed = quotas[:, now - late : now]
            catch[:, -late:] = np.where(np.isnan(assumed), catch[:, -late:], assumed)

        def index(name: str) -> Index:
            lag, years = self.spec.indices[name].lag, now + 1 if is_prompt else now
            return self.indices[name].map(lambda array: arrived(array, lag, years))

        samples = [self.ages[stock] for stock in dict(cells) if stock in self.ages]
        ages = None
        if self.spec.ages and len({sample.shape for sample in samples}) == 1:
            ages = arrived(total(samples), self.spec.ages.lag, now, blank=0.0)
        by_fleet, schedules = {}, None
        if sampling := self.spec.catch_at_age:
            by_fleet = {
                fleet: arrived(counts, sampling.lag, now, blank=0.0)
                for stock in dict(cells)
                for fleet, counts in self.catch_at_age.get(stock, {}).items()
            }
            stock, *others = dict(cells)
            if stock in self.schedules and not others:
                schedules = self.schedules[stock].map(lambda array: arrived(array, 1, now, 0.0))
        seen = {name: index(name) for name in indices}
        measured = [self.lengths[stock] for stock in dict(cells) if stock in self.lengths]
        lengths = None
        if self.spec.lengths and measured:
            first, lag = measured[0], self.spec.lengths.lag
            counts = total(each.counts for each in measured)
            apart = {
                name: total(each.by_fleet[name] for each in measured) for name in first.by_fleet
            }
            lengths = Lengths(first.classes, counts, apart).map(lambda a: arrived(a, lag, now, 0.0))
        environment = {
            name: arrived(values, self.spec.environment[name].lag, now)
            for name, values in self.environment.items()
        }
        return Observations(
            self.first_year, catch, seen, ages, by_fleet, lengths, environment, schedules
        )


def blank(chance: Chance) -> Floats:
    """An array of (replicate, year) with nothing in it yet."""
    return np.full(chance.shape[::-1], np.nan)
