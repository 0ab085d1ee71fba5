"""A run's fleets, through the history and in its reference points."""

from dataclasses import replace

import numpy as np

from assessment.readers.assessed import Fishing
from assessment.readers.stock_synthesis.groups import Groups
from assessment.readers.stock_synthesis.mortality import Mortality, RunFleet, exposed
from assessment.readers.stock_synthesis.report import number
from assessment.readers.stock_synthesis.run import BENCHMARK, FORECAST, HISTORY, Run, ratio
from operating_models.common.arrays import Floats


def relative_f(run: Run, fleets: list[RunFleet], forecast: str | None) -> dict[int, Floats]:
    """Each fleet's F in the reference points, as (1, season)."""
    if forecast is None:
        if len(fleets) > 1 or run.seasons.size > 1:
            run.notices.append(
                "No Forecast-report.sso gives the mix of fleets and seasons in the reference "
                "points, so it is that of the last year with a catch. MSY may differ a little."
            )
        last = np.flatnonzero(np.sum([fleet.f for fleet in fleets], axis=(0, 2)))[-1]
        return {fleet.number: fleet.f[last][None] for fleet in fleets}
    rows = [[number(word) for word in line.split()] for line in forecast.strip().split("\n")[1:]]
    if len(rows) != run.seasons.size or min(map(len, rows)) < fleets[-1].number:
        run.refuse("Bmark_relF in Forecast-report.sso does not have its seasons and fleets")
    mix = {fleet.number: np.array([[row[fleet.number - 1] for row in rows]]) for fleet in fleets}
    for fleet in fleets:
        if fleet.f[-1].any() and not mix[fleet.number].any():
            run.notices.append(
                f"{run.fleet_name(fleet.number)} has no share of F in the reference points, so "
                "it takes no catch in future unless it is given a share."
            )
    return mix


def past(run: Run, groups: Groups, fleet: RunFleet, mortality: Mortality) -> Fishing:
    rate = groups.by_area(mortality.fishing[fleet.number])
    selected = groups.by_morph(run.selex("Asel2", fleet.number)[HISTORY])
    selectivity = ratio(rate, fleet.f[:, :, None, None], selected * groups.within(fleet.area, run))
    weight = groups.by_morph(run.selex("bodywt", fleet.number)[HISTORY])
    fishing = Fishing(_per_step(run, fleet.f), selectivity, weight)
    if not fleet.discards:
        return fishing

    run.notices.append(
        f"{run.fleet_name(fleet.number)} discards fish. Its dead fish at age are the source's. Its "
        "retention, discard mortality and weights at age are the forecast's, scaled to each year's "
        "landings and dead discards, which are thus no check."
    )
    everyone = np.sum(list(mortality.fishing.values()), axis=0)
    available = mortality.numbers[:-1] * exposed(run, mortality.natural, everyone)
    dead = rate * groups.by_area(available)
    dying, retention, landed_weight, discard_weight = _discarding(run, groups, fleet, weight)

    def reported(column: str) -> Floats:
        return run.time_series(f"{column}:_{fleet.number}").sum(axis=2)[:, :, None, None]

    def summed(values: Floats) -> Floats:
        return values.sum(axis=(2, 3), keepdims=True)

    wanted = np.minimum(ratio(reported("retain(N)"), reported("dead(N)"), 1.0), 1.0)
    usual = ratio(summed(dead * retention), summed(dead), wanted)
    retention = np.where(
        wanted < usual,
        retention * ratio(wanted, usual, 1.0),
        1 - (1 - retention) * ratio(1 - wanted, 1 - usual, 1.0),
    )
    landings = reported("retain(B)")
    discards = np.maximum(reported("dead(B)") - landings, 0.0)
    of_the_dead = replace(
        fishing,
        retention=retention,
        landed_weight=landed_weight
        * ratio(landings, summed(dead * retention * landed_weight), 1.0),
        discard_weight=discard_weight
        * ratio(discards, summed(dead * (1 - retention) * discard_weight), 1.0),
    )
    caught = ratio(selectivity, dying, selected * groups.within(fleet.area, run))
    return _with_survivors(replace(of_the_dead, selectivity=caught), dying)


def _with_survivors(fishing: Fishing, dying: Floats) -> Fishing:
    """Given the share of the catch that dies, and as `retention` the share of that landed."""
    kept = np.minimum(dying, 1.0) * fishing.retention
    discard_mortality = np.clip(ratio(dying - kept, 1 - kept, 1.0), 0.0, 1.0)
    return replace(fishing, retention=kept, discard_mortality=discard_mortality)


def benchmark(run: Run, groups: Groups, fleet: RunFleet, f: Floats, *, reported: bool) -> Fishing:
    """As in the source's reference points or, if it has `reported` none, as in its last year."""

    def schedule(factor: str) -> Floats:
        values = groups.by_morph(run.selex(factor, fleet.number))
        if reported and np.isfinite(values[BENCHMARK]).all():
            return values[BENCHMARK]
        return values[HISTORY][-1:]

    selectivity = schedule("Asel2") * groups.within(fleet.area, run)[-1:]
    weight = schedule("bodywt")
    f = _per_step(run, f)
    if not fleet.discards:
        return Fishing(f, selectivity, weight)
    dying, retention, landed_weight, discard_weight = _discarding(run, groups, fleet, weight)
    fishing = Fishing(f, selectivity, landed_weight, retention, discard_weight=discard_weight)
    return _with_survivors(fishing, dying)


def _per_step(run: Run, f: Floats) -> Floats:
    """F for each of the run's years, which may be shorter than a real one."""
    return f if run.is_pope else f * run.seasons.sum()


def _discarding(
    run: Run, groups: Groups, fleet: RunFleet, weight: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """In the forecast: the share caught that die, the share of those landed, and their weights."""

    def forecast(factor: str) -> Floats:
        values = run.selex(factor, fleet.number, required=False)[FORECAST]
        if np.isnan(values).any():
            run.refuse(
                f"AGE_SELEX: has no rows of {factor}, which tell what "
                f"{run.fleet_name(fleet.number)} discards. Run it with a forecast"
            )
        return groups.by_morph(values)

    caught, kept, dead = map(forecast, ("sel_nums", "sel*ret_nums", "dead_nums"))
    mean_weight = ratio(forecast("sel*wt"), caught, 0.0)
    landed_weight = ratio(forecast("sel*ret*wt"), kept, mean_weight)
    discarded = np.where(dead - kept > 1e-3 * dead, dead - kept, 0.0)  # or lost in rounding
    discard_weight = ratio(forecast("dead*wt") - forecast("sel*ret*wt"), discarded, mean_weight)
    return (
        ratio(dead, caught, 1.0),
        np.minimum(ratio(kept, dead, 1.0), 1.0),
        weight * ratio(landed_weight, mean_weight, 1.0),
        weight * ratio(np.maximum(discard_weight, 0.0), mean_weight, 1.0),
    )
