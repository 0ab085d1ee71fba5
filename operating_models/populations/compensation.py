"""Density-dependent fecundity of whales, set by the MSY rate and level.

births per mature animal = unfished births * (1 + A (1 - D^z))
"""

from collections.abc import Callable

import numpy as np

from operating_models.common.arrays import Floats
from operating_models.populations.production import shape_for


def resilience(
    msyr: Floats, msyl: Floats, per_recruit: Callable[[Floats], tuple[Floats, Floats]]
) -> tuple[Floats, Floats]:
    """The A and z that put MSY at fishing rate `msyr` and depletion `msyl`.

    With q(F) the extra fecundity that fishing demands, equilibrium depletion is (1 - q/A)^(1/z).
    Yield is that depletion times g(F), and is highest where z = c (D^-z - 1), with
    c = (q'/q) / (g'/g). The Lambert W function gives the root other than zero.

    Args:
        per_recruit: For a fishing rate, the mature stock per recruit and g: the yield for each
            unit of the stock that density dependence acts on.
    """
    unfished, _ = per_recruit(np.zeros_like(msyr))
    low_stock, low_yield = per_recruit(msyr * (1 - 1e-4))
    high_stock, high_yield = per_recruit(msyr * (1 + 1e-4))
    q_low = unfished / low_stock - 1
    q_high = unfished / high_stock - 1
    c = np.log(q_high / q_low) / np.log(high_yield / low_yield)
    z = c * (shape_for(np.exp(c * np.log(msyl))) - 1)
    z = np.where(np.abs(z) < 1e-6, 1e-6, z)
    return (q_low + q_high) / 2 / -np.expm1(z * np.log(msyl)), z
