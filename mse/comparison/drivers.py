"""Which uncertain parameters drive the outcome."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mse.comparison.collecting import Measurements
from mse.results.store import Cell, Store
from operating_models.common.arrays import Floats

_COLUMNS = ["scenario", "procedure", "stock", "statistic", "parameter", "correlation", "error"]
#: Enough replicates to rank the parameters by their influence.
_ENOUGH = 2000


def _ranks(store: Store, scenario: str) -> pd.DataFrame:
    """Of each parameter, and each environmental driver's mean, that differs between replicates."""
    labels = store.labels
    managed = slice(store.study.timeline.history_length, None)
    parts = []
    for batch in store.first_batches(_ENOUGH):
        cell = Cell(scenario, labels["procedure"][0], batch)
        found = store.read(cell, ["parameters", "environment"])
        parts.append(np.hstack([found["parameters"], found["environment"][..., managed].mean(2)]))
    names = labels["parameter"] + [f"mean {driver}" for driver in labels["driver"]]
    inputs = pd.DataFrame(np.vstack(parts), columns=names)
    return inputs.loc[:, inputs.nunique() > 1].rank()


def _correlations(left: Floats, right: Floats) -> Floats:
    """Of each column of ranks with each of the other's, over the rows where both are known."""
    in_left, in_right = (1.0 * ~np.isnan(ranks) for ranks in (left, right))
    x, y = np.nan_to_num(left), np.nan_to_num(right)
    # Halves add up exactly.
    n = in_left.T @ in_right
    sum_x = x.T @ in_right
    sum_y = in_left.T @ y
    spread = (n * ((x**2).T @ in_right) - sum_x**2) * (n * (in_left.T @ y**2) - sum_y**2)
    with np.errstate(invalid="ignore", divide="ignore"):
        return ((n * (x.T @ y) - sum_x * sum_y) / np.sqrt(spread)).clip(-1, 1)


def _rows(measurements: Measurements, statistics: Sequence[str]) -> Iterator[tuple[Any, ...]]:
    store = measurements.store
    procedures = store.labels["procedure"]
    for s, scenario in enumerate(store.labels["scenario"]):
        ranks = _ranks(store, scenario)
        for stock, statistic in product(store.study.scenarios[scenario].stocks, statistics):
            if (
                not measurements.has(statistic, stock)
                or measurements.regions[statistic, stock].shape
            ):
                continue
            values = [
                measurements.of(statistic, stock, p, [s])[0, : len(ranks)].copy()
                for p in range(len(procedures))
            ]
            outcomes = pd.DataFrame(np.transpose(values)).rank().to_numpy()
            correlations = _correlations(outcomes, ranks.to_numpy(dtype=float))
            counts = np.count_nonzero(~np.isnan(outcomes), axis=0)
            for p, i in np.argwhere(~np.isnan(correlations)):
                names = scenario, procedures[p], stock, statistic, ranks.columns[i]
                yield *names, correlations[p, i], counts[p] ** -0.5


def influence(measurements: Measurements, statistics: Sequence[str]) -> pd.DataFrame:
    """The rank correlation of each uncertain parameter with each of these statistics."""
    labels = measurements.store.labels
    wanted = statistics and (labels["parameter"] or labels["driver"])
    return pd.DataFrame(_rows(measurements, statistics) if wanted else [], columns=_COLUMNS)
