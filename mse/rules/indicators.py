"""Summaries of an index or of lengths over calendar years, for rules with no assessment."""

from collections.abc import Callable
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from operating_models.common.arrays import Bools, Floats, Ints, total
from operating_models.observation.data import Index, Lengths, Observations


def _in_order(span: list[int]) -> list[int]:
    if span[0] > span[1]:
        raise ValueError("give the first year and then the last")
    return span


def _rising(points: list[list[float]]) -> list[list[float]]:
    if any(after[0] <= before[0] for before, after in pairwise(points)):
        raise ValueError("the first numbers of the pairs must rise")
    if any(value < 0 for _, value in points):
        raise ValueError("the second number of a pair must not be negative")
    return points


_Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
#: Pairs of a level and what a rule does at it, in rising order of level.
Points = Annotated[list[_Pair], Field(min_length=1), AfterValidator(_rising)]
#: A first and a last year, with all those between.
YearSpan = Annotated[list[int], Field(min_length=2, max_length=2), AfterValidator(_in_order)]


def mean_where(values: Floats, chosen: Bools) -> Floats:
    """The mean of each row's chosen values, of those that are not missing; NaN with none."""
    chosen = chosen & ~np.isnan(values)
    count = chosen.sum(axis=1)
    return total(np.where(chosen, values, 0.0).T) / np.where(count > 0, count, np.nan)


def within(span: list[int], data: Observations, values: Floats) -> Bools:
    """The columns of an array of (replicate, year) that lie in a span of years."""
    years = data.first_year + np.arange(values.shape[1])
    return (span[0] <= years) & (years <= span[1])


def last_years(values: Floats, count: int, skip: int = 0) -> Bools:
    """For each row, so many years that end `skip` years before its latest value."""
    age = Index(values).latest()[:, None] - np.arange(values.shape[1])
    return (skip <= age) & (age < skip + count)


def length_at_first_capture(lengths: Lengths, years: int) -> Floats:
    """Lc: the first class with half the count of the commonest, over the last years sampled."""
    is_sampled = lengths.counts.sum(axis=2) > 0
    chosen = last_years(np.where(is_sampled, 1.0, np.nan), years)
    pooled = total(np.where(chosen[:, :, None], lengths.counts, 0.0).swapaxes(0, 1))
    first = (pooled >= pooled.max(axis=1, keepdims=True) / 2).argmax(axis=1)
    return np.where(is_sampled.any(axis=1), lengths.classes[first], np.nan)


def mean_lengths(lengths: Lengths, least: Floats) -> Floats:
    """The mean length of the classes from each row's `least` up, as (replicate, year).

    It is NaN in a year with no sample. A sample with no fish so long has the mean of them all,
    since its want of large fish is a signal and not a gap.
    """
    counts = np.where(lengths.classes >= least[:, None, None], lengths.counts, 0.0)
    counts = np.where(counts.any(axis=2, keepdims=True), counts, lengths.counts)
    number = total(np.moveaxis(counts, 2, 0))
    summed = total(np.moveaxis(counts * lengths.classes, 2, 0))
    return summed / np.where(number > 0, number, np.nan)


class Benchmarks:
    """Values that a rule fixes for each replicate, the first time that its data give them."""

    def __init__(self) -> None:
        self._fixed: dict[tuple[str, int], float] = {}

    def fix(self, name: str, replicates: Ints, work_out: Callable[[], Floats]) -> Floats:
        keys = [(name, replicate) for replicate in replicates.tolist()]
        values = np.array([self._fixed.get(key, np.nan) for key in keys])
        if np.isnan(values).any():
            values = np.where(np.isnan(values), work_out(), values)
            self._fixed.update(zip(keys, values.tolist(), strict=True))
        return values
