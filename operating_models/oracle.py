"""The one route from the simulated truth to a procedure."""

from dataclasses import dataclass
from typing import NamedTuple

from operating_models.common.arrays import Floats, ratio, total
from operating_models.forecast import ShortTermForecast, forecast_from
from operating_models.projection import Projection
from operating_models.simulation import Simulation
from operating_models.space import Cells


class Truth(NamedTuple):
    """What a perfect assessment of some cells would find, in each replicate."""

    biomass: Floats
    exploitable: Floats
    unfished: Floats
    bmsy: Floats
    fmsy: Floats
    msy: Floats


@dataclass(frozen=True)
class Oracle:
    """The truth about a unit as a year begins. Only `perfect` and `shortcut` are given it."""

    simulation: Simulation
    cells: Cells

    @property
    def is_one_stock(self) -> bool:
        """Whether the unit is the whole of one stock, and no more."""
        return self.cells == self.simulation.realisation.space.cells_of(self.cells[0][0])

    def truth(self) -> Truth:
        t = self.simulation.t
        years = self.simulation.years
        realisation = self.simulation.realisation
        dynamics = {name: stock.reference_dynamics[t] for name, stock in realisation.stocks.items()}
        points = {name: each.reference_points for name, each in dynamics.items()}

        def within(amounts: dict[str, Floats]) -> Floats:
            return realisation.space.within(self.cells, t, amounts)

        msy = within({name: each.msy for name, each in points.items()})
        exploitable_at_msy = within({name: ratio(p.msy, p.fmsy) for name, p in points.items()})
        return Truth(
            biomass=within({name: year.biomass for name, year in years.items()}),
            exploitable=within({name: year.exploitable for name, year in years.items()}),
            unfished=within({name: each.capacity for name, each in dynamics.items()}),
            bmsy=within({name: each.bmsy for name, each in points.items()}),
            fmsy=ratio(msy, exploitable_at_msy),
            msy=msy,
        )

    def forecasts(self) -> list[tuple[ShortTermForecast, Floats]]:
        """One for each stock that is in the unit, with the share of the stock that is."""
        t = self.simulation.t
        realisation = self.simulation.realisation
        return [
            (
                forecast_from(
                    self.simulation.years[name], realisation.stocks[name].reference_dynamics[t]
                ),
                total(realisation.space.shares[cell][t] for cell in self.cells if cell[0] == name),
            )
            for name in dict(self.cells)
        ]

    def projection(self) -> Projection:
        """Its first stock under the lasting parameters, with a column for each replicate."""
        name = self.cells[0][0]
        stock = self.simulation.realisation.stocks[name]
        now = {key: series[self.simulation.t] for key, series in stock.lasting_values.items()}
        return Projection(stock.population, now, self.simulation.years[name].state, stock.first)
