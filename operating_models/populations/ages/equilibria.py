"""Where a stock with ages settles under a steady mix of fleets, for each recruit."""

from typing import NamedTuple

import numpy as np

from operating_models.common.arrays import Bools, Floats, boundary, ratio, total
from operating_models.populations.ages import kernels
from operating_models.populations.ages.year import Year
from operating_models.populations.base import HARDEST


class PerRecruit(NamedTuple):
    numbers: Floats
    fishing: Floats
    ssb: Floats
    catch: Floats


class MeanFs(NamedTuple):
    """The mean F at each reference point. NaN where no fishing reaches it."""

    msy: Floats
    spr: Floats
    f01: Floats


def _apical_f(year: Year, apical_harvest_rate: Floats) -> Floats:
    """The F, or harvest rate, that kills this share of the most selected fish."""
    if year.equation == kernels.BARANOV:
        return -np.log1p(-apical_harvest_rate)
    if year.quota_shares is None:
        return apical_harvest_rate
    return apical_harvest_rate * len(year.quota_shares)  # each fleet may have fish to itself


def _pooled_effort(year: Year, apical_harvest_rate: Floats) -> Floats:
    """The effort at which fleets in fixed proportions kill this share of the most selected fish."""
    peak = np.ones((1, year.columns)) if year.spec.is_simple else year.peaks(year.pooled.dead_f)
    return ratio(_apical_f(year, apical_harvest_rate), peak)


def per_recruit(year: Year, apical_harvest_rate: Floats, extra_survival: Floats) -> PerRecruit:
    """Given the share `extra_survival` by any loss at the end of each year."""
    if year.quota_shares is None:
        rates = year.pooled
        efforts = _pooled_effort(year, apical_harvest_rate)
    else:
        rates = year.rates
        peaks = year.peaks(year.rates.dead_f)
        efforts = kernels.sharing_efforts(
            _apical_f(year, apical_harvest_rate),
            year.quota_shares,
            peaks,
            year.shares,
            extra_survival,
            rates,
        )
    fishing = kernels.fishing_at_age(efforts, rates.dead_f)
    survival, exposure = year.survival_and_exposure(fishing)
    numbers = kernels.per_recruit(survival[-1], year.shares, extra_survival)
    catch = total(efforts * kernels.catch_per_effort(numbers, exposure, rates.yield_weight))
    return PerRecruit(numbers, fishing, year.ssb(numbers, fishing), catch)


def apical_rate_at_spr(year: Year, spr: float, extra_survival: Floats, halvings: int) -> Floats:
    """The share of the most selected fish that is killed at this spawning potential ratio.

    It is the hardest fishing, where even that leaves more spawners.
    """
    zero = np.zeros(year.columns)
    target = spr * per_recruit(year, zero, extra_survival).ssb

    def is_too_hard(effort: Floats) -> Bools:
        return per_recruit(year, effort, extra_survival).ssb < target

    return boundary(is_too_hard, zero, zero + HARDEST, halvings)


def mean_f_at(year: Year, apical_harvest_rate: Floats, extra_survival: Floats) -> Floats:
    """The mean F over the stock's own ages, where it settles under an effort."""
    settled = per_recruit(year, apical_harvest_rate, extra_survival)
    return year.mean_f(settled.numbers, settled.fishing, year.spec.averaged_ages)


def mean_fs(year: Year, at_msy: Floats, extra_survival: Floats, ages: range, spr: float) -> MeanFs:
    """F0.1 is where yield per recruit rises with mean F a tenth as fast as at no fishing."""
    zero = np.zeros(year.columns)
    step = 1e-5
    hardest = zero + HARDEST

    def settle(apical_harvest_rate: Floats) -> PerRecruit:
        return per_recruit(year, apical_harvest_rate, extra_survival)

    def mean_f(settled: PerRecruit) -> Floats:
        return year.mean_f(settled.numbers, settled.fishing, ages)

    def slope(apical_harvest_rate: Floats) -> Floats:
        low, high = (
            settle(np.maximum(apical_harvest_rate - step, 0.0)),
            settle(apical_harvest_rate + step),
        )
        return ratio(high.catch - low.catch, mean_f(high) - mean_f(low))

    def where_found(apical_harvest_rate: Floats) -> Floats:
        return np.where(
            (apical_harvest_rate > 0) & (apical_harvest_rate < HARDEST - step),
            mean_f(settle(apical_harvest_rate)),
            np.nan,
        )

    unfished = settle(zero).ssb
    steepest = slope(zero)
    at_spr = boundary(
        lambda apical_harvest_rate: settle(apical_harvest_rate).ssb <= spr * unfished,
        zero,
        hardest,
        24,
    )
    at_tenth = boundary(
        lambda apical_harvest_rate: slope(apical_harvest_rate) <= steepest / 10, zero, hardest, 20
    )
    return MeanFs(mean_f(settle(at_msy)), where_found(at_spr), where_found(at_tenth))
