"""Summing up replicates, with the Monte Carlo error of the result.

Each summary comes with every replicate's influence on it: the term that the replicate adds when
the summary is linearised. Errors follow from the spread of those terms. Replicates share their
random numbers across procedures and scenarios, so subtracting influences gives the error of a
paired difference, and adding them across scenarios that of a pooled result.
"""

from typing import NamedTuple

import numpy as np

from operating_models.common.arrays import Floats


class Summary(NamedTuple):
    value: float
    influence: Floats

    @property
    def error(self) -> float:
        n = self.influence.size
        if n < 2 or np.isnan(self.value):
            return np.nan
        return float(np.sqrt(((self.influence - self.influence.mean()) ** 2).sum() * n / (n - 1)))

    def __sub__(self, other: "Summary") -> "Summary":
        return Summary(self.value - other.value, self.influence - other.influence)


def _ratio(numerator: Floats, denominator: Floats, weights: Floats) -> Summary:
    defined = ~np.isnan(numerator)
    top, bottom = (weights @ np.where(defined, part, 0.0) for part in (numerator, denominator))
    if not bottom.sum() > 0:
        return Summary(np.nan, np.zeros(top.size))
    value = top.sum() / bottom.sum()
    return Summary(float(value), (top - value * bottom) / bottom.sum())


def _quantile(values: Floats, weights: Floats, level: float) -> Summary:
    """Of 400 values, 0.05 is the 20th and 0.95 the 381st, as the IWC counts them."""
    shares = weights[:, None] * ~np.isnan(values)
    if not shares.any():
        return Summary(np.nan, np.zeros(values.shape[1]))
    order = np.argsort(values[shares > 0])
    ranked, reach = values[shares > 0][order], np.cumsum(shares[shares > 0][order]) / shares.sum()

    def at(p: float, nudge: float = 0.0) -> float:
        return ranked[min(int(np.searchsorted(reach, p + nudge)), ranked.size - 1)]

    low, high = at(level, -1e-12), at(level, 1e-12)
    value = low if level < 0.5 else high if level > 0.5 else (low + high) / 2
    # The slope of the quantile function, from order statistics two binomial errors either side.
    width = 2 * np.sqrt(level * (1 - level) / np.count_nonzero(shares.any(axis=0)))
    below, above = max(level - width, 0.0), min(level + width, 1.0)
    slope = (at(above) - at(below)) / (above - below)
    under = np.where(values == value, 0.5, values < value)
    centred = (shares * under).sum() / shares.sum() - under
    return Summary(float(value), slope * (shares * centred).sum(axis=0) / shares.sum())


def summarise(values: Floats, weights: Floats, method: str, level: float | None = None) -> Summary:
    """Sum up values of (scenario, replicate), with a third axis for a ratio or a worst year."""
    if method == "quantile":
        return _quantile(values, weights, level or 0.5)
    if method == "ratio":
        return _ratio(values[..., 0], values[..., 1], weights)
    if method == "worst_year":
        yearly = [
            weight * np.nansum(own, axis=0, dtype=float)
            for weight, own in zip(weights, values, strict=True)
        ]
        values = values[..., np.sum(yearly, axis=0).argmax()].astype(float)
    return _ratio(values, np.ones_like(values), weights)
