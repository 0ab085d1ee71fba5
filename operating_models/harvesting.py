"""From a year's quotas or effort limits to the catches that the fleets seek."""

from collections.abc import Collection, Mapping

import numpy as np

from operating_models.common.arrays import Floats, ratio
from operating_models.controls import Controls, SizeLimit
from operating_models.observation.logbook import blank
from operating_models.populations.age_structured import AgeDynamics, Fished
from operating_models.realisation import Realisation
from operating_models.space import Cell, Cells


def by_stock(by_cell: Mapping[Cell, Floats]) -> dict[str, Floats]:
    sums: dict[str, Floats] = {}
    for (stock, _), value in by_cell.items():
        sums[stock] = sums[stock] + value if stock in sums else value
    return sums


class Harvesting:
    """The fishery under one procedure. Its methods are given a year's position and states.

    Attributes:
        regulated: The equations that stocks are fished under this year, where not the usual ones.
        fleet_shares: By stock and fleet, its share of the stock's catch, as (replicate, year).
    """

    def __init__(self, realisation: Realisation) -> None:
        self.realisation = realisation
        self.regulated: dict[str, AgeDynamics] = {}
        self.fleet_shares = {
            (stock, fleet.name): blank(realisation.chance)
            for stock in realisation.stocks
            for fleet in realisation.fishery.fleets
        }
        self._controls: dict[str, Controls] = {}
        self._last_rates: Mapping[str, Floats] = {}

    def regulate(
        self,
        size_limit: SizeLimit | None,
        stocks: Collection[str],
        last_fished: Mapping[str, Fished],
        last_rates: Mapping[str, Floats],
    ) -> None:
        """Limit sizes in some stocks, and measure effort against this fishing and these rates."""
        self._last_rates = last_rates
        self._controls = {
            name: Controls(size_limit if name in stocks else None, fished)
            for name, fished in last_fished.items()
        }

    def under_quotas(
        self, t: int, states: Mapping[str, Floats], quotas: Mapping[Cells, Floats]
    ) -> dict[Cell, Floats]:
        self._apply_controls(t, by_effort=False)
        catches, by_fleet = self.realisation.fishery.catches(t, quotas, self._available(t, states))
        for (stock, fleet), shares in self.fleet_shares.items():
            own = by_stock(by_fleet[fleet]).get(stock, 0.0)
            shares[:, t] = ratio(own, by_stock(catches)[stock])  # any cut falls on all alike
        return self._possible(t, states, catches)

    def under_efforts(
        self, t: int, states: Mapping[str, Floats], limits: Mapping[Cells, Floats]
    ) -> dict[Cell, Floats]:
        """A stock meets the efforts of its areas in proportion to its shares of them."""
        self._apply_controls(t, by_effort=True)
        fishery, shares = self.realisation.fishery, self.realisation.space.shares
        exerted = fishery.exerted(t, limits)
        parts = {cell: share[t] * exerted.get(cell, 0.0) for cell, share in shares.items()}
        efforts = by_stock(parts)
        whole = {name: self._catch_at(t, name, states[name], efforts[name]) for name in efforts}
        catches: dict[Cell, Floats] = {
            (stock, area): whole[stock] * ratio(part, efforts[stock])
            for (stock, area), part in parts.items()
        }
        if "max_effort" in fishery.values:
            for cell, biomass in self._available(t, states).items():
                catches[cell] = np.minimum(catches[cell], fishery.values["max_effort"][t] * biomass)
        return self._possible(t, states, catches)

    def _catch_at(self, t: int, name: str, state: Floats, effort: Floats) -> Floats:
        """Effort multiplies F in a stock with ages, and the harvest rate in any other."""
        dynamics = self.realisation.stocks[name].dynamics[t]
        if isinstance(dynamics, AgeDynamics):
            return self._controls[name].catch(dynamics, state, effort)
        return effort * self._last_rates[name] * dynamics.measure(state, "exploitable")

    def _apply_controls(self, t: int, *, by_effort: bool) -> None:
        self.regulated = {}
        for name, controls in self._controls.items():
            usual = self.realisation.stocks[name].dynamics[t]
            assert isinstance(usual, AgeDynamics)
            if (dynamics := controls.dynamics(usual, by_effort=by_effort)) is not usual:
                self.regulated[name] = dynamics

    def _available(self, t: int, states: Mapping[str, Floats]) -> dict[Cell, Floats]:
        """The exploitable biomass in each cell."""
        stocks, shares = self.realisation.stocks, self.realisation.space.shares
        whole = {n: stocks[n].dynamics[t].measure(s, "exploitable") for n, s in states.items()}
        return {cell: share[t] * whole[cell[0]] for cell, share in shares.items()}

    def _possible(
        self, t: int, states: Mapping[str, Floats], catches: dict[Cell, Floats]
    ) -> dict[Cell, Floats]:
        """The catches, cut to the most that can be taken from each stock."""
        for name, sought in by_stock(catches).items():
            stock = self.realisation.stocks[name]
            most = stock.most_catch(t, states[name], self.regulated.get(name))
            if (excessive := sought > most).any():
                cut = np.where(excessive, ratio(most, sought), 1.0)
                catches |= {cell: catch * cut for cell, catch in catches.items() if cell[0] == name}
        return catches
