"""What a manager can know: reported catches, indices, and samples of ages and lengths."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from operating_models.common.arrays import Floats, Ints


@dataclass(frozen=True)
class Index:
    """An abundance index. Each array is (replicate, year), with NaN where nothing was seen.

    Attributes:
        values: The index.
        se: The standard error of its logarithm, or its CV, if known.
        weights: The relative size of its error variance, if that differs between years.
        per_sighting: For a survey that saw nothing, the abundance one sighting would represent.
        absolute_se: The standard error in the index's own units, where real data settle it.
        at_age: For an index at age, its numbers as (replicate, year, age from 0). `values` is
            then their biomass.
    """

    values: Floats
    se: Floats | None = None
    weights: Floats | None = None
    per_sighting: Floats | None = None
    absolute_se: Floats | None = None
    at_age: Floats | None = None

    def map(self, change: Callable[[Floats], Floats]) -> "Index":
        """Make the same change to each array."""
        arrays = (self.values, self.se, self.weights, self.per_sighting, self.absolute_se)
        values, *others = (a if a is None else change(a) for a in (*arrays, self.at_age))
        assert values is not None
        return Index(values, *others)

    def se_in_units(self) -> Floats | None:
        """The standard error in the index's own units, as normal errors need it.

        A CV says nothing of a zero, which takes the error of the last value that was not zero.
        """
        if self.se is None:
            return None
        positions = np.where(self.values > 0, np.arange(self.values.shape[1]), 0)
        last_positive = np.maximum.accumulate(positions, axis=1)
        se = self.se * self.values
        se = np.where(self.values == 0, np.take_along_axis(se, last_positive, axis=1), se)
        if self.absolute_se is None:
            return se
        return np.where(np.isnan(self.absolute_se), se, self.absolute_se)

    def latest(self) -> Ints:
        """The position of each replicate's last observation, or -1 if it has none."""
        missing = np.isnan(self.values[:, ::-1])
        if not missing.size:
            return np.full(len(missing), -1)
        since = missing.argmin(axis=1)
        return np.where(missing[np.arange(since.size), since], -1, missing.shape[1] - 1 - since)


@dataclass(frozen=True)
class Lengths:
    """The lengths of the catch, landed or not.

    Attributes:
        classes: The length that stands for each class, in rising order. In a simulation it is the
            middle of the class.
        counts: Numbers as (replicate, year, class), which are zero in a year with no sample.
        by_fleet: The counts of each fleet that has a sample of its own, by name.
    """

    classes: Floats
    counts: Floats
    by_fleet: Mapping[str, Floats] = field(default_factory=dict)

    def map(self, change: Callable[[Floats], Floats]) -> "Lengths":
        """Make a change to the counts."""
        by_fleet = {name: change(counts) for name, counts in self.by_fleet.items()}
        return Lengths(self.classes, change(self.counts), by_fleet)


@dataclass(frozen=True)
class KnownSchedules:
    """What an assessment of catch at age takes as known, with sexes, areas and seasons pooled.

    Arrays are (replicate, year, age from 0) or (replicate, year), and zero in a year that has yet
    to be reported.

    Attributes:
        mean_f_ages: The first and last ages of the mean F.
        weight: Of a fish in the stock.
        fecundity: What a fish adds to the spawning biomass, if it lives to spawn.
        m_before: The share of the year's M that comes before spawning, like `f_before` of its F.
        catch_weight: For each fleet, of a fish that it kills.
        catch_share: For each fleet, its part of the weight of the catch.
        timing: For each index, the share of the year gone when it is taken.
        index_weight: For each index without ages, what a fish counts for in it. One that is not
            here follows the spawning biomass.
    """

    first_age: int
    mean_f_ages: tuple[int, int]
    mortality: Floats
    weight: Floats
    fecundity: Floats
    m_before: Floats
    f_before: Floats
    catch_weight: Mapping[str, Floats]
    catch_share: Mapping[str, Floats]
    timing: Mapping[str, Floats]
    index_weight: Mapping[str, Floats]

    def map(self, change: Callable[[Floats], Floats]) -> "KnownSchedules":
        """Make the same change to each array."""
        changed: dict[str, Any] = {}
        for name, value in vars(self).items():
            if isinstance(value, Mapping):
                changed[name] = {label: change(array) for label, array in value.items()}
            elif isinstance(value, np.ndarray):
                changed[name] = change(value)
        return replace(self, **changed)


@dataclass(frozen=True)
class Observations:
    """The data on one stock or management unit, in one or more replicates.

    Attributes:
        first_year: The year of the first column.
        catch: Reported catch, as (replicate, year).
        indices: The abundance indices, by name. If any is in time for the year after the last
            catch, they all have a column for that year too.
        ages: Numbers of fish sampled from the catch, as (replicate, year, age), if any were.
        catch_at_age: Such numbers for each fleet that is sampled, by name.
        lengths: Samples of the lengths of the catch, if any were taken.
        environment: Environmental indices by name, as (replicate, year), NaN where not observed.
        schedules: The biology and catch weights at age, where the catch at age is sampled.
        other: Any further kinds of data, by their keys under `observation`.
    """

    first_year: int
    catch: Floats
    indices: Mapping[str, Index] = field(default_factory=dict)
    ages: Floats | None = None
    catch_at_age: Mapping[str, Floats] = field(default_factory=dict)
    lengths: Lengths | None = None
    environment: Mapping[str, Floats] = field(default_factory=dict)
    schedules: KnownSchedules | None = None
    other: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, first_year: int, by_kind: Mapping[str, Any]) -> "Observations":
        """From each kind's report. One that is None is left out."""
        reports = {kind: report for kind, report in by_kind.items() if report is not None}
        named = {each.name: reports.pop(each.name) for each in fields(cls) if each.name in reports}
        return cls(first_year, **named, other=reports)

    @property
    def years(self) -> Ints:
        """The calendar year of each column of the catches."""
        return self.first_year + np.arange(self.catch.shape[1])

    @property
    def index_years(self) -> Ints:
        """The calendar year of each column of the indices."""
        widths = (index.values.shape[1] for index in self.indices.values())
        return self.first_year + np.arange(max(widths, default=self.catch.shape[1]))

    @property
    def next_year(self) -> int:
        """The year after the last catch."""
        return self.first_year + self.catch.shape[1]

    def map(self, change: Callable[[Floats], Floats]) -> "Observations":
        """Make the same change to each array."""
        indices = {name: index.map(change) for name, index in self.indices.items()}
        ages = None if self.ages is None else change(self.ages)
        return Observations(
            self.first_year,
            change(self.catch),
            indices,
            ages,
            catch_at_age={name: change(counts) for name, counts in self.catch_at_age.items()},
            lengths=None if self.lengths is None else self.lengths.map(change),
            environment={name: change(values) for name, values in self.environment.items()},
            schedules=None if self.schedules is None else self.schedules.map(change),
            other={kind: change(values) for kind, values in self.other.items()},
        )

    def latest(self) -> Ints:
        """The position of each replicate's last observation of any index, or -1."""
        none = np.full(len(self.catch), -1)
        return np.max([none, *(index.latest() for index in self.indices.values())], axis=0)

    def take(self, rows: Ints) -> "Observations":
        """Only these replicates."""
        return self.map(lambda array: array[rows])

    def until(self, year: int) -> "Observations":
        """A copy that goes on to the year before this one, with nothing seen in the years added."""

        def pad(array: Floats) -> Floats:
            added = max(year - self.first_year - array.shape[1], 0)
            if array.ndim == 3:  # a sample of no fish
                return np.pad(array, ((0, 0), (0, added), (0, 0)))
            return np.pad(array, ((0, 0), (0, added)), constant_values=np.nan)

        return self.map(pad)

    def before(self, year: int) -> "Observations":
        """A copy that ends with the year before this one."""
        return self.map(lambda array: array[:, : max(year - self.first_year, 0)].copy())
