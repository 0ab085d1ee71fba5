"""Signs that a fit should be doubted."""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from assessment.models.contract import StockTarget
from assessment.models.parameters import Parameters
from assessment.samplers.base import Sample
from assessment.samplers.weights import quantiles
from operating_models.common.arrays import Floats
from operating_models.common.compiled import dot

#: A single fit has converged if it meets all three.
MIN_ESS = 400
MAX_WEIGHT = 0.01
MAX_RHAT = 1.05
#: A fit in the loop is poor if fewer than this share of its draws are effective.
POOR = 0.125
#: A flat posterior has 0.05 of its mass at a bound, by the measure of `piles`.
MAX_PILE = 0.04
_MEDIAN = np.array([0.5])


class FitStatus(IntEnum):
    """How a fit in the loop went."""

    GOOD = 0
    RETRIED = 1  # poor at first, and good when redone with more draws
    DOUBTFUL = 2  # used, although still poor, piled on a bound or missing a zero index
    FAILED = 3  # no posterior, so the procedure's fallback set the quota


class Diagnostics(NamedTuple):
    """Of one fit in the loop."""

    fit_status: float
    ess: float = np.nan
    max_weight: float = np.nan
    rhat: float = np.nan
    bound_mass: float = np.nan


#: Their columns, when diagnostics are stacked in an array.
STATUS = 0
ESS = 1


class Pile(NamedTuple):
    name: str
    bound: float
    mass: float


def piles(priors: Parameters, z: Floats, shares: Floats) -> Iterator[Pile]:
    """The posterior mass against each prior bound that the data push a parameter towards.

    Distances are in prior probability. The mass is that within a tenth of the median's distance
    from the bound, which is near zero for a posterior that falls away before it gets there.
    """
    for k, name, side, bound in priors.bounds:
        distance = ndtr(side * quantiles(z[k : k + 1], shares[None], _MEDIAN)[0, 0])
        if distance < 0.35:
            is_near = side * z[k] < ndtri(distance / 10)
            yield Pile(name, bound, dot(is_near.astype(float), shares))


def bound_mass(priors: Parameters, z: Floats, shares: Floats) -> float:
    """The largest of the piles."""
    return max((pile.mass for pile in piles(priors, z, shares)), default=0.0)


def failures(sample: Sample) -> list[str]:
    """Why a sample cannot be taken as the posterior."""
    reasons = list(sample.flaws)
    if not sample.ess >= MIN_ESS:
        reasons.append(
            f"only {sample.ess:.0f} of its draws are effective, and {MIN_ESS} are needed"
        )
    if not sample.max_weight <= MAX_WEIGHT:
        reasons.append(f"one draw holds {sample.max_weight:.1%} of the weight")
    if sample.rhat > MAX_RHAT:
        reasons.append(f"its runs or chains disagree (R-hat {sample.rhat:.2f})")
    return reasons


def prior_warnings(priors: Parameters, z: Floats) -> list[str]:
    """Where the priors, more than the data, decide the answer or fight it."""
    shares = np.full(z.shape[1], 1 / z.shape[1])
    piled = [pile for pile in piles(priors, z, shares) if pile.mass > MAX_PILE]
    warnings = [
        f"The posterior of {pile.name} is piled against its prior's bound of {pile.bound:g}, so "
        "the result depends on that bound. Widen it, or be ready to defend it."
        for pile in piled
    ]
    for name, scores in zip(priors.free, z, strict=False):
        far = abs(median := float(np.median(scores))) > 3.5
        if far and name not in [pile.name for pile in piled]:
            warnings.append(
                f"The data put {name} far {'above' if median > 0 else 'below'} its prior. Check "
                "the prior, and that it is in the units of the data."
            )
    return warnings


def doubting_zeros(found: Floats, targets: Iterable[StockTarget | None]) -> Floats:
    """Rows of `Diagnostics`, in which a fit that left out a zero of an index is doubtful."""
    rows = [k for k, target in enumerate(targets) if target and target.has_zero]
    found[rows, STATUS] = np.maximum(found[rows, STATUS], FitStatus.DOUBTFUL)
    return found
