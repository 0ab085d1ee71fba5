"""The catch of an ICES assessment's one fleet: its numbers, its weights and the share landed."""

import numpy as np

from assessment.readers.ices.quantities import Quantities
from operating_models.common.arrays import Floats, ratio

#: The fish that a catch at age counts as. It is raised from samples of unknown size, so all its
#: error is left to be estimated as overdispersion.
_RAISED_SAMPLE = 100_000


def unit_between(values: Floats, reference: Floats, step: float = 1000.0) -> float:
    """The power of `step` that brings values nearest to others, judged where both are positive."""
    both = (values > 0) & (reference > 0)
    if not both.any():
        return 1.0
    return float(step ** np.round(np.median(np.log(reference[both] / values[both])) / np.log(step)))


def catch_weights(quantities: Quantities, stock_weight: Floats) -> Floats:
    """In the unit of the stock's weights."""
    weight = quantities.optional("catch_weight")
    if not quantities.tables("catch_weight"):
        landed = landed_share(quantities)
        weight = quantities.optional("landings_weight")
        discarded = quantities.optional("discard_weight")
        weight = np.where(landed < 1, landed * weight + (1 - landed) * discarded, weight)
        if np.isnan(weight).all():
            quantities.required("catch_weight")
    weight = quantities.carried(weight)
    unit = unit_between(weight, stock_weight)
    if unit != 1:
        quantities.notices.append(f"Catch weights are multiplied by {unit:g} to match the stock's.")
    missing = np.isnan(weight)
    if missing.any():
        quantities.notices.append(
            f"The stock's weight stands in for {missing.sum()} of the {missing.size} catch "
            f"weights, which are missing, the last in {quantities.years[missing.any(axis=1)][-1]}."
        )
    return np.where(missing, stock_weight, weight * unit)


def has_catch_weights(quantities: Quantities) -> bool:
    return bool(quantities.tables("catch_weight") or quantities.tables("landings_weight"))


def catch_numbers(quantities: Quantities) -> Floats:
    """As they were observed, or NaN."""
    if quantities.tables("catch_numbers"):
        return quantities.optional("catch_numbers")
    discards = np.nan_to_num(quantities.optional("discard_numbers"))
    return quantities.optional("landings_numbers") + discards


def landed_share(quantities: Quantities) -> Floats:
    """Of the fish caught, or NaN. Some files of fractions hold the numbers landed instead."""
    share = quantities.optional("landed_fraction")
    if np.nanmax(share, initial=0) <= 1 and quantities.tables("landed_fraction"):
        return share
    landed = share if np.isfinite(share).any() else quantities.optional("landings_numbers")
    caught = catch_numbers(quantities)
    if np.isnan(landed).all():
        landed = caught - quantities.optional("discard_numbers")
    if np.isfinite(share).any() and np.isnan(caught).all():
        quantities.refuse("its landed fractions exceed 1, and there are no catch numbers")
    share = _share(landed, caught)
    if ((share > 1.02) | (share < -0.02)).any():
        discarded = quantities.optional("discard_numbers")
        if (landed < 0).any():
            year, age = np.argwhere(landed < 0)[0]
            quantities.refuse(
                f"the discards exceed the catch in {quantities.years[year]} at age "
                f"{quantities.ages[age]}, and there are no landings"
            )
        quantities.notices.append(
            "The landings exceed the catch at age in places, so that may be a fitted one. The "
            "share landed is that of the landings and discards together."
        )
        share = _share(landed, landed + np.nan_to_num(discarded))
    return np.clip(share, 0, 1)


def _share(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.where(whole == 0, 1.0, np.nan), where=whole > 0)


def are_proportions(numbers: Floats) -> bool:
    """Whether a catch at age adds up to 1, or to 100, in every year that has one."""
    sums = np.nansum(numbers, axis=1)
    sums = sums[sums > 0]
    return sums.size > 2 and any(np.allclose(sums, whole, rtol=0.02) for whole in (1, 100))


def as_sample(numbers: Floats) -> Floats:
    """A catch in numbers as counts, which are zero in a year with none."""
    sums = np.nansum(numbers, axis=1, keepdims=True)
    return np.where(sums > 0, numbers * ratio(_RAISED_SAMPLE, sums), 0.0)
