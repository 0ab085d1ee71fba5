"""Telling of limits, given as amounts, that are far from the size of the stock."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mse.measures.definitions import DEPLETIONS, Standard, Statistic
from mse.results.store import Cell, Store

#: Shares of the unfished biomass beyond which an amount is probably in another unit.
_LEAST = 0.005
_MOST = 3.0


def _amount(statistic: Statistic, stock: str) -> float | None:
    if statistic.has_absolute_limit:
        return statistic.limit_for(stock)
    if isinstance(statistic, Standard) and statistic.measure in DEPLETIONS:
        return statistic.bound
    return None


def misplaced_amounts(
    store: Store, statistics: Mapping[str, Statistic], cells: Sequence[Cell]
) -> Iterator[str]:
    """A limit in thousands of tonnes, on a stock in tonnes, would show no risk at all."""
    absolute = {name: each for name, each in statistics.items() if each.relative_to == "absolute"}
    if not absolute:
        return
    firsts: dict[str, Cell] = {}
    for cell in cells:
        firsts.setdefault(cell.scenario, cell)
    capacity = np.vstack([store.read(cell, ["capacity"])["capacity"] for cell in firsts.values()])
    for stock, sizes in zip(store.labels["stock"], capacity.T, strict=True):
        if np.isnan(sizes).all():
            continue
        size = np.nanmedian(sizes)
        for name, statistic in absolute.items():
            amount = _amount(statistic, stock)
            if amount and not _LEAST * size <= amount <= _MOST * size:
                yield (
                    f"{name}: {amount:g} is taken as an amount of biomass, but the unfished "
                    f"biomass of '{stock}' is about {size:.3g}. Check its unit."
                )
