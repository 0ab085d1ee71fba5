"""Where a stock with ages settles under a steady mix of fleets, for each recruit."""

from typing import NamedTuple

import numpy as np

from operating_models.common.arrays import Floats, boundary, ratio, total
from operating_models.populations.ages import kernels
from operating_models.populations.ages.year import Year
from operating_models.populations.base import HARDEST


class PerRecruit(NamedTuple):
    numbers: Floats
    fishing: Floats
    spawning: Floats
    catch: Floats


class MeanFs(NamedTuple):
    """The mean F at each reference point. NaN where no fishing reaches it."""

    msy: Floats
    spr: Floats
    f01: Floats


def _pressure(year: Year, effort: Floats) -> Floats:
    """The F, or harvest rate, that kills this share of the most selected fish."""
    if year.equation == kernels.BARANOV:
        return -np.log1p(-effort)
    if year.quota_shares is None:
        return effort
    return effort * len(year.quota_shares)  # each fleet may have fish to itself


def _pooled_effort(year: Year, effort: Floats) -> Floats:
    """The effort at which fleets in fixed proportions kill this share of the most selected fish."""
    peak = np.ones((1, year.columns)) if year.spec.is_simple else year.peaks(year.pooled.killing)
    return ratio(_pressure(year, effort), peak)


def per_recruit(year: Year, effort: Floats, spared: Floats) -> PerRecruit:
    """Given the share `spared` by any loss at the end of each year."""
    if year.quota_shares is None:
        rates, efforts = year.pooled, _pooled_effort(year, effort)
    else:
        rates, peaks = year.rates, year.peaks(year.rates.killing)
        efforts = kernels.sharing_efforts(
            _pressure(year, effort), year.quota_shares, peaks, year.shares, spared, rates
        )
    fishing = kernels.fishing_at_age(efforts, rates.killing)
    survival, exposure = year.fates(fishing)
    numbers = kernels.per_recruit(survival[-1], year.shares, spared)
    catch = total(efforts * kernels.catch_per_effort(numbers, exposure, rates.yielding))
    return PerRecruit(numbers, fishing, year.spawning(numbers, fishing), catch)


def mean_f_at(year: Year, effort: Floats, spared: Floats) -> Floats:
    """The mean F over the stock's own ages, where it settles under an effort."""
    settled = per_recruit(year, effort, spared)
    return year.mean_f(settled.numbers, settled.fishing, year.spec.averaged_ages)


def mean_fs(year: Year, at_msy: Floats, spared: Floats, ages: range, spr: float) -> MeanFs:
    """F0.1 is where yield per recruit rises with mean F a tenth as fast as at no fishing."""
    zero, step = np.zeros(year.columns), 1e-5
    hardest = zero + HARDEST

    def settle(effort: Floats) -> PerRecruit:
        return per_recruit(year, effort, spared)

    def mean_f(settled: PerRecruit) -> Floats:
        return year.mean_f(settled.numbers, settled.fishing, ages)

    def slope(effort: Floats) -> Floats:
        low, high = settle(np.maximum(effort - step, 0.0)), settle(effort + step)
        return ratio(high.catch - low.catch, mean_f(high) - mean_f(low))

    def where_found(effort: Floats) -> Floats:
        return np.where((effort > 0) & (effort < HARDEST - step), mean_f(settle(effort)), np.nan)

    unfished, steepest = settle(zero).spawning, slope(zero)
    at_spr = boundary(lambda effort: settle(effort).spawning <= spr * unfished, zero, hardest, 24)
    at_tenth = boundary(lambda effort: slope(effort) <= steepest / 10, zero, hardest, 20)
    return MeanFs(mean_f(settle(at_msy)), where_found(at_spr), where_found(at_tenth))
