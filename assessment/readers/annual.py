"""What the readers of models with one sex and one season share. Arrays are (year, age)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from assessment.readers.assessed import AssessedBiology, AssessedIndex, Fishing
from operating_models.common.arrays import Floats, ratio

#: Shares by which the fish that an index sees may differ from the source's, level apart.
WORTH_NAMING = 0.02
TOO_FAR = 0.25
NOT_A_WEIGHT = (
    "Its spawning output is {}, and not a weight of fish. So is every spawning biomass in this "
    "study, with B0 and BMSY: give a rule's limits and triggers in that unit. Catches are weights."
)
OWN_CURVE_UNUSED = (
    "Its own model of recruitment is not carried on. A curve is fitted to its estimates instead, "
    "which the keys recruitment and recruitment_years choose."
)


def share_caught(f: Floats, m: Floats) -> Floats:
    """Of the fish alive at the start, by Baranov's equation."""
    return ratio(f, f + m) * -np.expm1(-f - m)


def older_spawners(
    fecundity: Floats, numbers: Floats, first_age: int, notices: list[str]
) -> Floats:
    """Fish of age 0 cannot spawn here, as they are that very spawning's recruits."""
    if first_age > 0 or not fecundity[:, 0].any():
        return fecundity
    output = np.nan_to_num(fecundity * numbers)
    notices.append(
        "Fish of age 0 are taken to be immature, as they cannot spawn themselves. In the source "
        f"they make up to {ratio(output[:, 0], output.sum(axis=1)).max():.2%} of the spawners."
    )
    return np.where(np.arange(fecundity.shape[1]) > 0, fecundity, 0.0)


def biology(
    mortality: Floats, weight: Floats, fecundity: Floats, spawning: Floats | float
) -> AssessedBiology:
    """Given the share of each year, or of every one, that has gone at spawning."""
    before = np.broadcast_to(np.reshape(spawning, (-1, 1)), weight.shape)[:, None]
    return AssessedBiology(
        mortality[:, None, None], weight[:, None], fecundity[:, None], before, before
    )


def fishing(
    landed_f: Floats,
    weight: Floats,
    discarded_f: Floats | float = 0.0,
    discard_weight: Floats | None = None,
) -> Fishing:
    """A fleet, from the rates at which it lands fish and kills others that it discards."""
    f = landed_f + discarded_f
    apical = f.max(axis=1, keepdims=True)
    return Fishing(
        f=apical,
        selectivity=ratio(f, apical)[:, None, None],
        landed_weight=weight[:, None, None],
        retention=np.where(f > 0, ratio(landed_f, f), 1.0)[:, None, None],
        discard_weight=None if discard_weight is None else discard_weight[:, None, None],
    )


class Fitted(NamedTuple):
    """An index with no ages, as a model was fitted to it. Its series are NaN in other years.

    Attributes:
        q: Its catchability in each year, on any scale.
    """

    name: str
    observed: Floats
    expected: Floats
    se: Floats
    selectivity: Floats
    q: Floats | float = 1.0


class Sampling(NamedTuple):
    """When in the year an index is taken, and its weights, unless it counts fish."""

    timing: float
    weight: Floats | None


def carried_on(
    index: Fitted, ways: Iterable[Sampling], numbers: Floats, z: Floats, notices: list[str]
) -> dict[str, AssessedIndex]:
    """The index under its name, taken in the way that best gives what the model expects of it."""
    used = (index.observed > 0) & (index.expected > 0)
    if not used.any():
        notices.append(f"The index {index.name} is left out: the model fits none of its history.")
        return {}

    def departure(way: Sampling) -> float:
        weight = 1.0 if way.weight is None else way.weight
        ours = (numbers * np.exp(-z * way.timing) * index.selectivity * weight).sum(axis=1)
        ours = (ours * index.q)[used]
        return (
            np.expm1(np.ptp(np.log(ours / index.expected[used])) / 2) if all(ours > 0) else np.inf
        )

    best = min(ways, key=departure)
    if not departure(best) <= TOO_FAR:
        notices.append(
            f"The index {index.name} is left out: its selectivity at age and catchability do not "
            "give what the source expects of it."
        )
        return {}
    if np.ptp(np.log(np.broadcast_to(index.q, used.shape)[used])) > 0.01:
        notices.append(f"The catchability of {index.name} varies. It stays at its last value.")
    if departure(best) > WORTH_NAMING:
        notices.append(
            f"As the index {index.name} is simulated, its past trend would differ from the "
            f"source's by up to {departure(best):.0%}."
        )
    observed, se, expected = (
        np.where(used, series, np.nan) for series in (index.observed, index.se, index.expected)
    )
    return {
        index.name: AssessedIndex(
            observed,
            best.timing,
            index.selectivity[:, None],
            1.0 if best.weight is None else best.weight[:, None],
            se=se if (se[used] > 0).all() else None,
            expected=expected,
        )
    }


def samples(proportions: Floats, sizes: Floats) -> Floats:
    """The ages in a catch as counts, given each year's size of sample."""
    is_sampled = (sizes > 0) & (np.nansum(proportions, axis=1) > 0)
    return np.where(is_sampled[:, None], proportions * sizes[:, None], 0.0)
