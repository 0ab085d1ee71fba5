"""The arrays that the kernels share.

Draws are the last axis, and a kernel works on one span of them. Years run to the present, in which
last year's F stands in. A fleet's years end with the last catch.
"""

from itertools import accumulate
from math import prod
from typing import NamedTuple

import numpy as np

from operating_models.common.arrays import Floats, Ints

#: Years between the knots of a selectivity that drifts. Its logarithm is linear between them.
KNOT_YEARS = 5
#: The first rows of the parameters' values.
B0, STEEPNESS, PROCESS_SD, CATCH_SD, EARLIER_F = range(5)
#: The row of an unknown that is not there.
ABSENT = -1
#: In place of a column's age: it follows the spawning biomass, or a weighted sum over ages.
SPAWNERS = -1
WEIGHTED = -2
#: The rows that a kernel may use for each age.
ROOM = 4
#: The floats in a line of the processor's cache.
_LINE = 8


class KnownBiologyArrays(NamedTuple):
    """As (year, age).

    Attributes:
        ssb_per_fish: What a fish at the start of the year adds to the spawning biomass, if
            unfished.
        per_recruit: Unfished spawning biomass per recruit, under the present biology.
    """

    mortality: Floats
    ssb_per_fish: Floats
    f_before: Floats
    per_recruit: float
    first_age: int
    is_ricker: bool


class Catches(NamedTuple):
    """The arrays of each `FleetTable`, stacked, and the row of each age's SD in the values."""

    catch: Floats
    counts: Floats
    weight: Floats
    sd: Ints


class IndexArrays(NamedTuple):
    """The arrays of each `IndexTable`: its columns side by side, and the rest stacked.

    Attributes:
        bounds: The first column of each index, and then their number.
        age: The position of each column's age.
        sd: The row of each column's SD in the values, like `shared_sd` of each index.
    """

    bounds: Ints
    age: Ints
    logs: Floats
    known_variance: Floats
    relative_variance: Floats
    timing: Floats
    weight: Floats
    sd: Ints
    shared_sd: Ints


class Scores(NamedTuple):
    """Logarithms that are linear in the unknowns: each term is a scale times the score in a row."""

    rows: Ints
    scale: Floats


class Cohorts(NamedTuple):
    """As (year, age, draw).

    Attributes:
        fishing: Each fleet's F, as (fleet, year, age, draw).
        total: The sum of those.
        survival: exp(-Z).
        exposed: The mean numbers during the year, which times an F give a catch.
        spawners: Each age's part of the `ssb` biomass, which is (year, draw).
    """

    fishing: Floats
    total: Floats
    survival: Floats
    numbers: Floats
    exposed: Floats
    spawners: Floats
    ssb: Floats


class Adjoints(NamedTuple):
    """Derivatives of the log likelihood, to which each of its parts adds.

    Attributes:
        numbers: In the logarithm of the numbers.
        total: In the total F.
        caught: In the logarithm of each fleet's catch at age.
        ssb: In the logarithm of the spawning biomass.
        values: In the logarithm of each parameter.
    """

    numbers: Floats
    total: Floats
    caught: Floats
    ssb: Floats
    values: Floats


class Expected(NamedTuple):
    """What the data are compared with.

    Attributes:
        indices: The logarithm of each column, as (year, column, draw), where it has a value.
        sample_scale: A sample's expected counts over the catch, as (fleet, year, draw).
        recruitment: Log residuals, as (cohort, draw): the first year's older fish from the
            youngest up, and then the recruits of each year.
    """

    indices: Floats
    sample_scale: Floats
    recruitment: Floats


class Sizes(NamedTuple):
    fleets: int
    years: int
    ages: int
    knots: int
    columns: int
    parameters: int
    unknowns: int


def _blocks(draws: int, *shapes: tuple[int, ...]) -> tuple[Floats, list[Floats]]:
    """Rows for the draws that start on a line of the cache, and arrays that share them out."""
    ends = list(accumulate(map(prod, shapes)))
    memory = np.empty(ends[-1] * draws + _LINE)
    rows = memory[-memory.ctypes.data // 8 % _LINE :][: ends[-1] * draws].reshape(-1, draws)
    parts = zip([0, *ends], ends, shapes, strict=False)
    return rows, [rows[start:end].reshape(*shape, draws) for start, end, shape in parts]


class Workings(NamedTuple):
    """All that is worked out for some draws.

    Attributes:
        log_q: Of each column of the indices.
        d_log_q: The slope in that, like `in_z` in the scores.
        knots: Room for the kernels, like `scratch`.
        sums: The rows that `slopes` and `d_log_q` are made of.
    """

    cohorts: Cohorts
    expected: Expected
    slopes: Adjoints
    log_q: Floats
    d_log_q: Floats
    knots: Floats
    scratch: Floats
    z: Floats
    values: Floats
    in_z: Floats
    sums: Floats

    @classmethod
    def empty(cls, sizes: Sizes, draws: int) -> "Workings":
        fleets, years, ages, knots, columns, parameters, unknowns = sizes
        by_fleet = (fleets, years, ages)
        by_age = (years + 1, ages)
        by_year = (years + 1,)
        _, cohorts = _blocks(draws, by_fleet, *[by_age] * 5, by_year)
        rows, expected = _blocks(draws, (years + 1, columns), (fleets, years), (years + ages,))
        rows[:] = np.nan
        sums, (*slopes, d_log_q) = _blocks(
            draws, by_age, by_age, by_fleet, by_year, (parameters,), (columns,)
        )
        _, (log_q, *rest) = _blocks(
            draws, (columns,), (knots, ages), (ROOM, ages), (unknowns,), (parameters,), (unknowns,)
        )
        by_knot, scratch, z, values, in_z = rest
        groups = Cohorts(*cohorts), Expected(*expected), Adjoints(*slopes)
        return cls(*groups, log_q, d_log_q, by_knot, scratch, z, values, in_z, sums)
