"""Telling of projections that leave a real stock's whole history far behind."""

from collections.abc import Iterator, Sequence

import numpy as np

from mse.results.store import Cell, Store
from operating_models.common.arrays import Floats, ratio

#: A lasting level beyond this multiple of the history's highest year gets a warning.
_FAR = 1.5
_REPLICATES = 100


def _over_history(series: Floats, history: int) -> float:
    """The median of the last quarter of the managed years, over the history's highest year."""
    last = series[:, -max((series.shape[1] - history) // 4, 1) :]
    return float(np.median(ratio(last, series[:, :history].max(axis=1, keepdims=True))))


def beyond_history(store: Store, cells: Sequence[Cell]) -> Iterator[str]:
    """A sentence for each conditioned stock, on the fishing procedure that takes it furthest."""
    study = store.study
    history = store.study.timeline.history_length
    names = [name for name in ("biomass", "catch", "recruitment") if name in store.variables]
    first: dict[tuple[str, str], list[Cell]] = {}
    for cell in cells:
        is_real = any(plan.real for plan in study.scenarios[cell.scenario].stocks.values())
        if is_real and cell.batch in store.first_batches(_REPLICATES):
            first.setdefault((cell.scenario, cell.procedure), []).append(cell)

    furthest: dict[str, tuple[float, str]] = {}
    for (scenario, procedure), own in first.items():
        parts = [store.read(cell, names) for cell in own]
        for stock, plan in study.scenarios[scenario].stocks.items():
            s = store.labels["stock"].index(stock)
            arrays = {
                n: np.concatenate([part[n][:, s] for part in parts])[:_REPLICATES] for n in names
            }
            factors = {name: _over_history(series, history) for name, series in arrays.items()}
            far = {name: factor for name, factor in factors.items() if factor > _FAR}
            if not (plan.real and far and factors["catch"]):
                continue
            figures = " and ".join(f"{name} {factor:.2g} times" for name, factor in far.items())
            sentence = (
                f"'{stock}' leaves its history far behind under {procedure} in {scenario}, ending "
                f"with {figures} the highest ever. Such results rest on "
                + (
                    "the stock-recruit curve: check that recruitment_years are those that the "
                    "future will resemble."
                    if plan.imported
                    else "the fit's extrapolation."
                )
            )
            furthest[stock] = max(furthest.get(stock, (0.0, "")), (max(far.values()), sentence))
    yield from (sentence for _, sentence in furthest.values())
