"""From a year's quotas or effort limits to what the fleets do to each stock."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from operating_models.common.arrays import Floats
from operating_models.fishery.fleets import Fleets
from operating_models.populations.base import StockYear
from operating_models.populations.removals import Removals, SizeLimit
from operating_models.space import Cell, Cells, Space
from operating_models.stocks.realised import RealisedStock


@dataclass(frozen=True)
class Fishery:
    """The fishery under one procedure. Its methods are given a year that has just begun.

    Attributes:
        size_limits: By stock, for those that have one.
        usual_effort: By stock, that of the last year of the history, as (gear, replicate).
    """

    fleets: Fleets
    stocks: Mapping[str, RealisedStock]
    space: Space
    size_limits: Mapping[str, SizeLimit | None] = field(default_factory=dict)
    usual_effort: Mapping[str, Floats] = field(default_factory=dict)

    def in_history(self, t: int, years: Mapping[str, StockYear]) -> dict[str, Removals]:
        """Each stock's catch is spread over its areas as its fish are."""
        removals = {}
        for name, stock in self.stocks.items():
            catch = self.space.shares_of(name, t) * stock.historical_catch(t, years[name].state)
            removals[name] = Removals(catch[None])
        return removals

    def under_quotas(
        self, t: int, years: Mapping[str, StockYear], quotas: Mapping[Cells, Floats]
    ) -> dict[str, Removals]:
        exploitable: dict[Cell, Floats] = {
            cell: share[t] * years[cell[0]].exploitable for cell, share in self.space.shares.items()
        }
        catches = self.fleets.catches(t, quotas, exploitable)
        removals = {}
        for name in self.stocks:
            catch = np.stack([catches[cell] for cell in self.space.cells_of(name)], axis=1)
            removals[name] = self._limits(t, name)._replace(catch=catch)
        return removals

    def under_efforts(
        self, t: int, years: Mapping[str, StockYear], limits: Mapping[Cells, Floats]
    ) -> dict[str, Removals]:
        """Limits are multiples of the usual effort. Each area's counts by the stock's share."""
        exerted = self.fleets.exerted(t, limits)
        removals = {}
        for name in self.stocks:
            shares = self.space.shares_of(name, t)
            closed = np.zeros(shares.shape[1])
            multiple = shares * [exerted.get(cell, closed) for cell in self.space.cells_of(name)]
            own = self._limits(t, name)._replace(effort=self.usual_effort[name][:, None] * multiple)
            if "max_effort" in self.fleets.values:
                most = self.fleets.values["max_effort"][t] * shares * years[name].exploitable
                own = own._replace(most_by_area=most)
            removals[name] = own
        return removals

    def _limits(self, t: int, stock: str) -> Removals:
        return Removals(
            max_harvest_rate=self.stocks[stock].values["max_harvest_rate"][t],
            size_limit=self.size_limits.get(stock),
        )
