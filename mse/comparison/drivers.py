"""Which uncertain parameters drive the outcome."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mse.comparison.collecting import Measurements
from mse.results.store import Cell, Store

_COLUMNS = ["scenario", "procedure", "stock", "statistic", "parameter", "correlation", "error"]
#: Enough replicates to rank the parameters by their influence.
_ENOUGH = 2000


def _ranks(store: Store, scenario: str) -> pd.DataFrame:
    """Of each parameter, and each environmental driver's mean, that differs between replicates."""
    labels, managed = store.labels, slice(store.study.timeline.history_length, None)
    parts = []
    for batch in store.first_batches(_ENOUGH):
        cell = Cell(scenario, labels["procedure"][0], batch)
        found = store.read(cell, ["parameters", "environment"])
        parts.append(np.hstack([found["parameters"], found["environment"][..., managed].mean(2)]))
    names = labels["parameter"] + [f"mean {driver}" for driver in labels["driver"]]
    inputs = pd.DataFrame(np.vstack(parts), columns=names)
    return inputs.loc[:, inputs.nunique() > 1].rank()


def _rows(
    store: Store, measurements: Measurements, statistics: Sequence[str]
) -> Iterator[tuple[Any, ...]]:
    for s, scenario in enumerate(store.labels["scenario"]):
        ranks, stocks = _ranks(store, scenario), store.study.scenarios[scenario].stocks
        for stock, statistic, procedure in product(stocks, statistics, store.labels["procedure"]):
            values = measurements.of(statistic, stock, procedure)
            if values is None or values.ndim > 2:
                continue
            if (outcome := pd.Series(values[s, : len(ranks)])).nunique() < 2:
                continue
            with np.errstate(invalid="ignore", divide="ignore"):
                correlations = ranks.corrwith(outcome.rank()).dropna()
            error = outcome.count() ** -0.5
            for parameter, correlation in correlations.items():
                yield scenario, procedure, stock, statistic, parameter, correlation, error


def influence(store: Store, measurements: Measurements, statistics: Sequence[str]) -> pd.DataFrame:
    """The rank correlation of each uncertain parameter with each of these statistics."""
    wanted = statistics and (store.labels["parameter"] or store.labels["driver"])
    return pd.DataFrame(_rows(store, measurements, statistics) if wanted else [], columns=_COLUMNS)
