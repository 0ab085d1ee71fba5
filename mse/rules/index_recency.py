"""Whether an index is recent enough for a rule to act on."""

from typing import NamedTuple

import numpy as np

from operating_models.common.arrays import Floats

#: What the cadence of length samples is listed under, beside those of the indices.
LENGTHS = "<lengths>"


def environmental(name: str) -> str:
    """What the cadence of an environmental index is listed under."""
    return f"<environment {name}>"


class Cadence(NamedTuple):
    """How an index is meant to arrive.

    Attributes:
        gap: The most years between its samples.
        lag: Years from a sample to the first quota that can use it.
    """

    gap: int = 1
    lag: int = 1

    def current(self, values: Floats, count: int, *, now: int, history: int) -> Floats:
        """The values, as (replicate, year), with those that are out of date blank.

        An index that has missed two samples in a row has lapsed, and is all blank. Otherwise it
        keeps the values from twice the time that `count` samples take.

        Args:
            now: The position of the quota's year.
            history: The number of years before management. A real index may have been sampled
                less often in them than it is to be in future.
        """
        gap = np.maximum(self.gap, _mean_gap(values[:, :history]))[:, None]
        waited = now - self.lag - np.arange(values.shape[1])
        is_live = (~np.isnan(values) & (waited < 2 * gap)).any(axis=1, keepdims=True)
        return np.where(is_live & (waited < 2 * count * gap), values, np.nan)


def _mean_gap(values: Floats) -> Floats:
    """The years between each row's samples, to the nearest one; or zero with fewer than two."""
    seen = ~np.isnan(values)
    positions = np.arange(values.shape[1])
    last = np.where(seen, positions, 0).max(axis=1, initial=0)
    first = np.where(seen, positions, last[:, None]).min(axis=1, initial=values.shape[1])
    gaps = seen.sum(axis=1) - 1
    return np.where(gaps > 0, np.round((last - first) / np.maximum(gaps, 1)), 0.0)
