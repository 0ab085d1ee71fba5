"""The catch that a target fishing mortality gives from a stock with ages."""

from collections.abc import Callable

import numpy as np

from operating_models.common.arrays import Floats, ratio, root, total
from operating_models.populations.age_kernels import MAX_F
from operating_models.populations.age_structured import AgeDynamics, with_ages
from operating_models.populations.ages import equilibria, kernels
from operating_models.populations.ages.record import YearAtAge
from operating_models.populations.base import Dynamics


def catch_at_mean_f(dynamics: AgeDynamics, state: Floats, f: Floats, ages: range) -> Floats:
    """The dead catch that gives this mean F over these ages. NaN if they are not fished."""
    year = dynamics.year
    by_group = total(year.pooled.dead_f[0]).reshape(*year.structure.shape, -1)
    per_effort = total(total(by_group)[ages.start : ages.stop]) / (len(ages) * len(by_group))
    if year.quota_shares is not None:
        most = YearAtAge(year, state, year.hardest_effort).catch
        catch = _search(lambda share: dynamics.fish(state, share * most), f, ages).catch
    else:
        # Mean F is in proportion to effort if F is a rate, and the same in every group.
        is_linear = (by_group == by_group[0]).all(axis=(0, 1)) & (year.equation == kernels.BARANOV)
        catch = dynamics.at_effort(state, year.mix * ratio(f, per_effort)).catch
        if not is_linear.all():
            hardest = year.hardest_effort
            found = _search(lambda share: dynamics.at_effort(state, share * hardest), f, ages)
            catch = np.where(is_linear, catch, found.catch)
    return np.where(per_effort > 0, catch, np.nan)


def _search(fishing: Callable[[Floats], YearAtAge], f: Floats, ages: range) -> YearAtAge:
    """Among shares of the hardest fishing, which is the answer for an F that is beyond it."""

    def excess(share: Floats) -> Floats:
        return fishing(share).mean_f(ages) - f

    none = np.zeros_like(f)
    whole = np.ones_like(f)
    share = np.where(excess(whole) <= 0, 1.0, root(excess, none, whole, 1e-10))
    return fishing(np.where(f == 0, 0.0, share))


def target_f(dynamics: Dynamics, spr: float | None) -> Floats:
    """The mean F that leads to a spawning potential ratio, or else to MSY."""
    if spr not in dynamics.target_fs:
        year = with_ages(dynamics).year
        if spr is None:
            apical_rate = dynamics.apical_rate_at_msy
        else:
            apical_rate = equilibria.apical_rate_at_spr(year, spr, dynamics.survival, 30)
        dynamics.target_fs[spr] = equilibria.mean_f_at(year, apical_rate, dynamics.survival)
    return dynamics.target_fs[spr]


def reference_fs(dynamics: Dynamics, ages: range, spr: float) -> equilibria.MeanFs:
    """The mean F over some ages at each reference point."""
    year = with_ages(dynamics).year
    return equilibria.mean_fs(year, dynamics.apical_rate_at_msy, dynamics.survival, ages, spr)


def f_of_catch_times(f: Floats, multiple: Floats) -> Floats:
    """The F that takes a multiple of the catch at another, were all fish caught alike.

    The catch is taken to be in proportion to 1 - exp(-F), which M hardly changes.
    """
    return -np.log(np.maximum(1 + multiple * np.expm1(-f), np.exp(-MAX_F)))
