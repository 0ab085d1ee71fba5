"""A run's natural and fishing mortality, which must account for its numbers at age.

Arrays of the history are (year, season, area, morph, age), with length 1 where nothing varies.
"""

import re
from typing import NamedTuple

import numpy as np

from assessment.readers.stock_synthesis.report import ReportTable
from assessment.readers.stock_synthesis.run import BENCHMARK, HISTORY, Run, ratio
from operating_models.common.arrays import Floats

#: Reports have six digits, so survivors that differ by more than this have some other cause.
_TOLERANCE = 1e-3
_ITERATIONS = 200


class RunFleet(NamedTuple):
    """A fleet that has caught something.

    Attributes:
        area: Its place among the run's areas.
        f: As (year, season).
    """

    number: int
    area: int
    f: Floats
    discards: bool


class Mortality(NamedTuple):
    """What kills the fish. Where they move between areas, the areas have been added up.

    Attributes:
        numbers: As in `Run`.
        fishing: The rate at which each fleet kills them, by its number.
        benchmark: M for the reference points, as (1, season, morph, age).
    """

    numbers: Floats
    natural: Floats
    fishing: dict[int, Floats]
    benchmark: Floats


def fleets(run: Run) -> list[RunFleet]:
    found = []
    for column in run.series.header:
        if not (match := re.fullmatch(r"dead\(b\):_(\d+)", column)):
            continue
        fleet = int(match[1])
        dead = run.time_series(column)
        if not dead.any():
            run.notices.append(f"{run.fleet_name(fleet)} never caught anything, and is left out.")
            continue
        area = int(dead.sum(axis=(0, 1)).argmax())
        f = run.time_series(f"Hrate:_{fleet}" if run.is_pope else f"F:_{fleet}")[:, :, area]
        caught = run.time_series(f"sel(B):_{fleet}")
        kept = run.time_series(f"retain(B):_{fleet}")
        found.append(RunFleet(fleet, area, f, not np.allclose(kept, caught, rtol=1e-4, atol=0)))
    if not found:
        run.series.refuse("has no catch by any fleet")
    return found


def exposed(run: Run, natural: Floats, fishing: Floats) -> Floats:
    """The catch from one fish for each unit of a fleet's rate, given the rate of them all."""
    length = run.seasons[:, None, None, None]
    if run.is_pope:
        return np.exp(-natural * length / 2)
    total = natural + fishing
    return ratio(-np.expm1(-total * length), total, length)


def read_mortality(run: Run, fleets: list[RunFleet]) -> Mortality:
    final = run.final_biology("M")
    by_year = run.report.find_table("Natural_Mortality", "Morph", "Yr")
    if by_year:
        areas = dict.fromkeys(by_year.words("Area") or ["1"])
        schedules = [_of_every_platoon(run, by_year.where("Area", area)) for area in areas]
        if not all(np.allclose(each[HISTORY], schedules[0][HISTORY]) for each in schedules):
            by_year.refuse("M differs between areas, which cannot be imported")
        natural = schedules[0][HISTORY, :, None]
        benchmark = schedules[0][BENCHMARK]
    else:
        natural = np.tile(final[:, None], (run.years.size, 1, 1, 1, 1))
        benchmark = final[None]

    fishing = _fishing(run, fleets, natural)
    unexplained = _unexplained(run, natural, sum(fishing.values()))
    if np.abs(unexplained).max() > _TOLERANCE and not by_year:
        for _ in range(20):  # a discarding fleet's rate depends on M in turn
            natural = natural + unexplained / run.seasons[:, None, None, None]
            fishing = _fishing(run, fleets, natural)
            unexplained = _unexplained(run, natural, sum(fishing.values()))
        if natural.min() < 0:
            run.refuse("NUMBERS_AT_AGE: some cohorts grow in number, which cannot be imported")
        benchmark = _benchmark_mortality(run, final)
        run.notices.append(
            "The last year's M does not account for earlier survivors, and this version reports "
            "no other. Earlier M is taken to be whatever does, so those years are no check."
        )
    for year, _, _, morph, age in np.argwhere(np.abs(unexplained) > _TOLERANCE)[:1]:
        run.refuse(
            f"NUMBERS_AT_AGE: M and F do not account for the survivors of morph "
            f"{run.morphs[morph]} at age {age} in {run.years[year]}. The model has some other "
            "gain or loss of fish, which cannot be imported"
        )
    mortality = Mortality(run.numbers, natural, fishing, benchmark)
    return _pooled(run, mortality) if _fish_move(run, mortality) else mortality


def _of_every_platoon(run: Run, table: ReportTable) -> Floats:
    """M is reported for the middle platoon of each morph alone, and the others share it."""
    schedule = run.schedule(table, "M", required=False)
    is_given = ~np.isnan(schedule[HISTORY]).any(axis=(0, 1, 3))
    if not is_given.any():
        table.refuse(f"lacks rows of M for {run.years[0]}")
    distances = np.abs(run.morphs[:, None] - run.morphs[is_given])
    return schedule[:, :, np.flatnonzero(is_given)[distances.argmin(axis=1)]]


def _benchmark_mortality(run: Run, final: Floats) -> Floats:
    table = run.report.find_table("Natural_Mortality_Bmark", "Sex", "Seas")
    seasons, morphs, ages = final.shape
    if not table or len(table.rows) != seasons * morphs:
        return final[None]
    values = table.at_age().reshape(morphs, seasons, ages).swapaxes(0, 1)
    return np.where(values > 0, values, final)[None]  # some versions print 0 for the plus group


def _fishing(run: Run, fleets: list[RunFleet], natural: Floats) -> dict[int, Floats]:
    """F times Asel2 is the rate of capture. If some are released, the dead tell the rate."""
    rates = {}
    dead = {}
    for fleet in fleets:
        in_area = (np.arange(run.areas.size) == fleet.area)[:, None, None]
        if fleet.discards:
            table = run.report.table("CATCH_AT_AGE", "Fleet", "Morph").where("Era", "TIME")
            table = table.where("Fleet", str(fleet.number))
            catch = run.laid_out(table, table.at_age(), "Yr", "Seas", "Morph")[:-1]
            dead[fleet.number] = np.nan_to_num(catch)[:, :, None] * in_area
        else:
            selectivity = run.selex("Asel2", fleet.number)[HISTORY, :, None]
            rates[fleet.number] = fleet.f[:, :, None, None, None] * selectivity * in_area
    if dead:
        rates |= _rates_that_take(run, dead, run.numbers[:-1], natural, sum(rates.values()))
    return rates


def _rates_that_take(
    run: Run, catches: dict[int, Floats], numbers: Floats, natural: Floats, others: Floats | float
) -> dict[int, Floats]:
    """Solve the catch equation for the rates of some fleets, given that of the others."""
    share = ratio(np.sum(list(catches.values()), axis=0), numbers, 0.0)
    rate = np.zeros_like(share)
    for _ in range(_ITERATIONS):
        rate, before = share / exposed(run, natural, others + rate), rate
        if np.allclose(rate, before, rtol=1e-10, atol=0):
            break
    available = numbers * exposed(run, natural, others + rate)
    return {fleet: ratio(catch, available, 0.0) for fleet, catch in catches.items()}


def _survivors(run: Run, natural: Floats, fishing: Floats | float) -> tuple[Floats, Floats]:
    """Each season's survivors by the equations, and as the next season reports them.

    Both are by the age that the fish had, with the last two ages alike holding their sum.
    """
    length = run.seasons[:, None, None, None]
    numbers = run.numbers
    escaping = 1 - fishing if run.is_pope else np.exp(-fishing * length)
    expected = numbers[:-1] * np.exp(-natural * length) * escaping
    aged = np.concatenate([numbers[1:, :1, ..., 1:], numbers[1:, :1, ..., -1:]], axis=-1)
    reported = np.concatenate([numbers[:-1, 1:], aged], axis=1)
    expected[:, -1, ..., -2:] = expected[:, -1, ..., -2:].sum(axis=-1, keepdims=True)
    unborn = expected.sum(axis=2, keepdims=True) == 0
    return expected, np.where(np.isnan(reported) | unborn, expected, reported)


def _unexplained(run: Run, natural: Floats, fishing: Floats | float) -> Floats:
    """The logarithm of the expected over the reported survivors, in all areas together."""
    expected, reported = (
        each.sum(axis=2, keepdims=True) for each in _survivors(run, natural, fishing)
    )
    negligible = expected < 1e-9 * expected.sum(axis=(3, 4), keepdims=True)
    return np.log(np.where(negligible, 1.0, ratio(expected, reported, 1.0)))


def _fish_move(run: Run, mortality: Mortality) -> bool:
    expected, reported = _survivors(run, mortality.natural, sum(mortality.fishing.values()))
    totals = [each.sum(axis=2, keepdims=True) for each in (expected, reported)]
    shift = ratio(expected, totals[0], 0.0) - ratio(reported, totals[1], 0.0)
    return bool(np.any((np.abs(shift) > _TOLERANCE) & (totals[1] > 0)))


def _pooled(run: Run, mortality: Mortality) -> Mortality:
    """One area, in which each fleet takes the same catch at age."""
    natural = mortality.natural
    numbers = run.numbers.sum(axis=2, keepdims=True)
    available = run.numbers[:-1] * exposed(run, natural, np.sum([*mortality.fishing.values()], 0))
    catches = {
        fleet: (rate * available).sum(axis=2, keepdims=True)
        for fleet, rate in mortality.fishing.items()
    }
    run.notices.append(
        f"Fish move between the {run.areas.size} areas, so these are added into one. Each fleet "
        "and index keeps the share of each age that was in its area, and in future that of the "
        "last year. Local depletion is not simulated, and MSY may differ from the source's."
    )
    fishing = _rates_that_take(run, catches, numbers[:-1], natural, 0.0)
    return Mortality(numbers, natural, fishing, mortality.benchmark)
