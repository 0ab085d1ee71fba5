"""A system with its parameters and deviates drawn: all that management cannot change."""

from collections.abc import Iterable

from operating_models.common.arrays import total
from operating_models.common.streams import RandomStreams
from operating_models.environment import Environment
from operating_models.fishery.fleets import Fleets
from operating_models.space import Space
from operating_models.stocks.assessed_history import AssessedStock
from operating_models.stocks.past import AssessedPast, Past, Stock
from operating_models.stocks.realised import FittedStock, RealisedStock
from operating_models.system import System


def _kind_of(stock: Stock) -> type[RealisedStock]:
    match stock.past:
        case Past():
            return FittedStock
        case AssessedPast():
            return AssessedStock
    return RealisedStock


class Realisation:
    """Every procedure meets the same realisation, so their results can be compared in pairs."""

    def __init__(self, system: System, streams: RandomStreams) -> None:
        self.system = system
        self.streams = streams
        self.environment = Environment(system.environment, streams)
        specs = {name: stock.spec for name, stock in system.stocks.items()}
        pinned = [name for name, spec in specs.items() if spec.is_pinned]
        self.space = Space(specs, pinned, streams, self.environment)
        self.fleets = Fleets(system.implementation, system.cells, streams, self.environment)

        independent = [streams.yearly_normal(f"process/{name}") for name in system.stocks]
        correlated = [
            total(weight * noise for weight, noise in zip(row, independent, strict=True))
            for row in system.correlation_factor()
        ]
        self.stocks = {
            name: _kind_of(stock)(name, stock, streams, self.environment, noise)
            for (name, stock), noise in zip(system.stocks.items(), correlated, strict=True)
        }

    def first_simulated(self, stocks: Iterable[str]) -> int:
        """The year from which data on these stocks are made up: none are for a real history."""
        timeline = self.streams.timeline
        is_real = any(self.stocks[name].past for name in stocks)
        return timeline.first_managed if is_real else timeline.first
