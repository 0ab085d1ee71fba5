"""The catch that a target fishing mortality gives from a stock with ages."""

import numpy as np

from operating_models.common.arrays import Bools, Floats, boundary, ratio, root, total
from operating_models.populations.age_structured import AgeDynamics, Fished
from operating_models.populations.ages import equilibria, kernels
from operating_models.populations.ages.year import Year
from operating_models.populations.base import HARDEST

#: A catch that no stock can supply.
_EVERYTHING = 1e100


def _is_proportional(year: Year) -> bool:
    """Whether F at every age is in proportion to one effort, and leaves the numbers as they are."""
    moves_recruits = year.is_fished_before_spawning and year.structure.first_age == 0
    is_one_pattern = year.quota_shares is None and len(year.structure.groups) == 1
    return year.equation == kernels.BARANOV and is_one_pattern and not moves_recruits


def catch_at_mean_f(dynamics: AgeDynamics, state: Floats, f: Floats, ages: range) -> Floats:
    """The dead catch that gives this mean F over these ages. NaN if they are not fished."""
    year = dynamics.year
    by_age = year.by_age(total(year.pooled.killing[0]))
    per_effort = total(by_age[ages.start : ages.stop]) / len(ages)
    if _is_proportional(year):
        catch = Fished(year, state, year.mix * ratio(f, per_effort)).catch
    else:
        catch = _search(dynamics, state, f, ages)
    return np.where(per_effort > 0, catch, np.nan)


def _search(dynamics: AgeDynamics, state: Floats, f: Floats, ages: range) -> Floats:
    """An F that the fleets cannot reach gives the most that they can catch."""
    most = dynamics.fish(state, np.full_like(f, _EVERYTHING)).catch

    def excess(share: Floats) -> Floats:
        fished = dynamics.fish(state, share * most)
        return dynamics.year.mean_f(fished.numbers, fished.fishing, ages) - f

    none, whole = np.zeros_like(f), np.ones_like(f)
    share = np.where(excess(whole) > 0, root(excess, none, whole, 1e-9), 1.0)
    return np.where(f > 0, share * most, 0.0)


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
        return Fished(year, state, year.mix * equilibria.pooled_effort(year, scaled)).catch
    settled, ages = equilibria.per_recruit(year, effort, spared), dynamics.spec.averaged_ages
    f = year.mean_f(settled.numbers, settled.fishing, ages)
    return catch_at_mean_f(dynamics, state, multiple * f, ages)
