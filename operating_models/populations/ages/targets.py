"""The catch that a target fishing mortality gives from a stock with ages."""

from collections.abc import Callable

import numpy as np

from operating_models.common.arrays import Bools, Floats, boundary, ratio, root, total
from operating_models.populations.age_structured import AgeDynamics, Fished
from operating_models.populations.ages import equilibria, kernels
from operating_models.populations.ages.year import Year
from operating_models.populations.base import HARDEST


def _fish(dynamics: AgeDynamics, state: Floats, effort: Floats) -> Fished:
    """Fishing before spawning leaves fewer of the year's own recruits to be caught."""
    fished = Fished(dynamics.year, state, effort)
    if not dynamics.year.is_fished_before_spawning:
        return fished
    numbers = dynamics.with_recruits_scaled(state, dynamics.shortfall(fished))
    return Fished(dynamics.year, numbers, effort)


def catch_at_mean_f(dynamics: AgeDynamics, state: Floats, f: Floats, ages: range) -> Floats:
    """The dead catch that gives this mean F over these ages. NaN if they are not fished."""
    year = dynamics.year
    by_age = year.by_age(total(year.pooled.killing[0]))
    per_effort = total(by_age[ages.start : ages.stop]) / len(ages)
    if year.quota_shares is not None:
        most = Fished(year, state, year.hardest_effort).catch
        fished = _search(lambda share: dynamics.fish(state, share * most), f, ages)
    elif year.equation == kernels.BARANOV and len(year.structure.groups) == 1:
        fished = _fish(dynamics, state, year.mix * ratio(f, per_effort))
    else:
        fished = _search(lambda share: _fish(dynamics, state, share * year.hardest_effort), f, ages)
    return np.where(per_effort > 0, fished.catch, np.nan)


def _search(fishing: Callable[[Floats], Fished], f: Floats, ages: range) -> Fished:
    """Among shares of the hardest fishing, which is the answer for an F that is beyond it."""

    def excess(share: Floats) -> Floats:
        return fishing(share).mean_f(ages) - f

    none, whole = np.zeros_like(f), np.ones_like(f)
    share = np.where(excess(whole) <= 0, 1.0, root(excess, none, whole, 1e-10))
    return fishing(np.where(f == 0, 0.0, share))


def effort_at_spr(year: Year, spr: float, spared: Floats) -> Floats:
    """The share of the most selected fish that is killed at this spawning potential ratio.

    It is the hardest fishing, where even that leaves more spawners.
    """
    zero = np.zeros(year.columns)
    target = spr * equilibria.per_recruit(year, zero, spared).spawning

    def is_too_hard(effort: Floats) -> Bools:
        return equilibria.per_recruit(year, effort, spared).spawning < target

    return boundary(is_too_hard, zero, zero + HARDEST, 30)


def catch_at_effort(
    dynamics: AgeDynamics, state: Floats, effort: Floats, multiple: Floats, spared: Floats
) -> Floats:
    """The dead catch at a multiple of the F at which an equilibrium is fished.

    Fleets that share the catch have no fixed pattern of F, so theirs is matched by its mean.
    """
    year = dynamics.year
    if year.quota_shares is None:
        scaled = -np.expm1(multiple * np.log1p(-effort))
        return _fish(dynamics, state, year.mix * equilibria.pooled_effort(year, scaled)).catch
    settled, ages = equilibria.per_recruit(year, effort, spared), dynamics.spec.averaged_ages
    f = year.mean_f(settled.numbers, settled.fishing, ages)
    return catch_at_mean_f(dynamics, state, multiple * f, ages)
