"""Quantiles of trajectories in each year, counted as the statistics' quantiles are."""

from collections.abc import Sequence

import numpy as np

from operating_models.common.arrays import Floats, Ints

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
#: Each band is the mean of two values. They differ only for a median that falls between two.
_SHARES = np.add.outer(LEVELS, [0.0, 0.0]) + 1e-12 * np.array(
    [[-1 if level <= 0.5 else 1, -1 if level < 0.5 else 1] for level in LEVELS]
)


def _at(ranked: Floats, ranks: Ints) -> Floats:
    """From values as (year, rank), and ranks as (year, level, 2)."""
    return ranked[np.arange(len(ranked))[:, None, None], ranks].mean(axis=2).T


def bands(values: Floats) -> Floats:
    """From (replicate, year) to (level, year). NaNs are left out."""
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    ranked = values.T.copy()
    ranked.sort()
    return _at(ranked, (counts[:, None, None] * _SHARES).astype(int))


def pooled_bands(scenarios: Sequence[Floats], weights: Floats) -> Floats:
    """Bands over scenarios of equally many replicates, by weight. There must be no NaN."""
    # Scenarios of one weight are sorted together. Merging such runs is far quicker than ranking.
    runs = []
    distinct = np.unique(weights)
    for weight in distinct:
        alike = [scenarios[i].T for i in np.flatnonzero(weights == weight).tolist()]
        runs.append(np.sort(np.ascontiguousarray(np.hstack(alike))))
    shares = np.repeat(distinct, [run.shape[1] for run in runs])
    found = []
    for year in zip(*runs, strict=True):
        values = np.concatenate(year)
        order = np.argsort(values, kind="stable")
        reach = np.cumsum(shares[order])
        found.append(values[order[reach.searchsorted(_SHARES * reach[-1])]])
    return np.mean(found, axis=2).T
