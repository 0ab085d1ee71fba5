"""One replicate's data at age, as the model reads them.

Ages run from that of the recruits. Years run to the present, which is the one after the last catch,
except in the tables of a fleet.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from operating_models.common.arrays import Bools, Floats, Ints
from operating_models.observation.data import Index, KnownSchedules, Observations
from operating_models.populations.ages.values_at_age import RECENT_YEARS


class FleetTable(NamedTuple):
    """A fleet's data.

    Attributes:
        catch: In weight. NaN where it is not known.
        counts: The fish aged, as (year, age). NaN at an age that is missing. If the oldest are,
            they were counted with the last age that is not.
        weight: Of a fish that it kills, to the present.
    """

    catch: Floats
    counts: Floats
    weight: Floats

    @property
    def is_fishing(self) -> Bools:
        return np.asarray(self.catch != 0)

    @property
    def is_sampled(self) -> Bools:
        return np.asarray((self.counts > 0).any(axis=1))

    def as_counted(self, caught: Floats) -> Floats:
        """A catch as (year, age, draw), with each year's oldest fish pooled as in its sample."""
        pooled = caught.copy()
        for y in np.flatnonzero(self.is_sampled):
            oldest = np.flatnonzero(~np.isnan(self.counts[y]))[-1]
            pooled[y, oldest] = caught[y, oldest:].sum(axis=0)
        return pooled


class IndexTable(NamedTuple):
    """An index's data.

    Attributes:
        logs: As (year, column), with a column for each of `ages`, or one if it has none.
        ages: The positions of the ages that it has values of, or None.
        weight: Without ages, what a fish counts for. None if it follows the spawning biomass.
        known_variance: From its standard errors, like `logs`. NaN where that is.
        relative_variance: Multiplies the variance that is estimated.
    """

    logs: Floats
    ages: Ints | None
    weight: Floats | None
    timing: Floats
    known_variance: Floats
    relative_variance: Floats


@dataclass(frozen=True)
class Tables:
    """Schedules are (year, age). A year that is not yet reported has the mean of recent ones.

    Attributes:
        has_zero: Whether an index had a zero, which is left out for having no logarithm.
    """

    first_year: int
    ages: range
    mean_f_ages: range
    mortality: Floats
    fecundity: Floats
    m_before: Floats
    f_before: Floats
    fleets: Mapping[str, FleetTable]
    indices: Mapping[str, IndexTable]
    has_zero: bool

    @classmethod
    def of(cls, data: Observations, row: int, mortality_scale: float = 1.0) -> "Tables":
        assert data.schedules
        years = data.catch.shape[1]
        first = data.schedules.first_age
        reported = np.flatnonzero(data.schedules.mortality[row, :, -1] > 0)[-1] + 1

        def to_present(array: Floats) -> Floats:
            known = array[row, :reported, first:] if array.ndim == 3 else array[row, :reported]
            recent = known[-RECENT_YEARS:].mean(axis=0)
            return np.concatenate([known, [recent] * (years + 1 - reported)]).copy()

        known = data.schedules.map(to_present)
        fleets = {}
        for name, catch in _by_fleet(data.catch[row], known.catch_share).items():
            counts = data.catch_at_age[name][row, :, first:] * (catch != 0)[:, None]
            if (catch != 0).any():
                fleets[name] = FleetTable(catch, counts, known.catch_weight[name])
        indices = {
            name: _index(name, index, row, known)
            for name, index in data.indices.items()
            if ((index.values if index.at_age is None else index.at_age)[row] > 0).any()
        }
        return cls(
            first_year=data.first_year,
            ages=range(first, data.schedules.mortality.shape[2]),
            mean_f_ages=range(known.mean_f_ages[0], known.mean_f_ages[1] + 1),
            mortality=known.mortality * mortality_scale,
            fecundity=known.fecundity,
            m_before=known.m_before,
            f_before=known.f_before,
            fleets=fleets,
            indices=indices,
            has_zero=any((index.values[row] == 0).any() for index in data.indices.values()),
        )

    @property
    def years(self) -> int:
        """How many have a catch."""
        return len(self.mortality) - 1

    @cached_property
    def ssb_per_fish(self) -> Floats:
        """What a fish at the start of a year adds to the spawning biomass, if none are caught."""
        return self.fecundity * np.exp(-self.m_before * self.mortality)

    @cached_property
    def unfished_per_recruit(self) -> float:
        """Spawning biomass, under the present biology."""
        return float((per_recruit(self.mortality[-1]) * self.ssb_per_fish[-1]).sum())


def per_recruit(mortality: Floats) -> Floats:
    """The numbers at each age of a stock in equilibrium under this total mortality."""
    numbers = np.exp(mortality - np.cumsum(mortality))
    numbers[-1] /= -np.expm1(-mortality[-1])
    return numbers


def _by_fleet(catch: Floats, shares: Mapping[str, Floats]) -> dict[str, Floats]:
    """A catch that is assumed, in a year after a closure, is divided as the last real one was."""
    table = np.array([share[: catch.size] for share in shares.values()])
    latest = np.maximum.accumulate(np.where(table.sum(axis=0) > 0, np.arange(catch.size), 0))
    table = table[:, latest]
    return dict(zip(shares, catch * table / np.maximum(table.sum(axis=0), 1e-300), strict=True))


def _index(name: str, index: Index, row: int, known: KnownSchedules) -> IndexTable:
    years = len(known.mortality)

    def to_present(array: Floats | None, otherwise: float) -> Floats:
        if array is None:
            return np.full(years, otherwise)
        padded = np.full((years, *array.shape[2:]), otherwise)
        padded[: array.shape[1]] = array[row]
        return padded

    ages = None
    if index.at_age is None:
        values = to_present(index.values, np.nan)[:, None]
    else:
        values = to_present(index.at_age, np.nan)[:, known.first_age :]
        ages = np.flatnonzero((values > 0).any(axis=0))
        values = values[:, ages]
    return IndexTable(
        logs=np.ascontiguousarray(np.log(np.where(values > 0, values, np.nan))),
        ages=ages,
        weight=known.index_weight.get(name),
        timing=known.timing[name],
        known_variance=np.where(values > 0, to_present(index.se, 0.0)[:, None] ** 2, np.nan).copy(),
        relative_variance=to_present(index.weights, 1.0),
    )
