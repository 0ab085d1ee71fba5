"""Where the stocks are: their shares in each area, and dispersal between them."""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from operating_models.common.arrays import Floats, ratio, total
from operating_models.common.errors import InputError
from operating_models.common.quantities import Fraction, NonNegative, realise
from operating_models.common.spec import Spec, key
from operating_models.common.streams import RandomStreams
from operating_models.environment import Environment

#: The part of one stock that is in one area, as (stock, area).
Cell: TypeAlias = tuple[str, str]
Cells: TypeAlias = tuple[Cell, ...]

EVERYWHERE = "all"


class Mixing(Spec):
    """Where a stock lives, and the stocks that its fish join."""

    areas: dict[str, NonNegative] = key(
        {EVERYWHERE: 1.0},
        "The stock's column of the mixing matrix: its share in each area, scaled to add up to 1.",
        min_length=1,
    )
    dispersal: dict[str, Fraction] = key({}, "The share that joins each other stock every year.")


def all_cells(stocks: Mapping[str, Mixing]) -> Cells:
    return tuple((name, area) for name, stock in stocks.items() for area in stock.areas)


def select(
    cells: Iterable[Cell], stocks: Sequence[str] | None, areas: Sequence[str] | None
) -> Cells:
    """The cells of these stocks in these areas. None means all of them."""
    return tuple(
        (stock, area)
        for stock, area in cells
        if (stocks is None or stock in stocks) and (areas is None or area in areas)
    )


class Space:
    """Mixing and dispersal in each year of each replicate.

    A fit or a target describes a closed stock, so no fish join or leave one that is `pinned` by
    them until management starts.
    """

    def __init__(
        self,
        stocks: Mapping[str, Mixing],
        pinned: Container[str],
        streams: RandomStreams,
        environment: Environment,
    ) -> None:
        self.shares: dict[Cell, Floats] = {}
        self.leaving: dict[tuple[str, str], Floats] = {}
        for name, stock in stocks.items():
            weights = {
                area: environment.drive(
                    realise(share, streams, f"mixing/{name}/{area}"),
                    ["mixing"],
                    *(area, f"{name}.{area}"),
                )
                for area, share in stock.areas.items()
            }
            whole = total(weights.values())
            if not (whole > 0).all():
                raise InputError(f"stock '{name}' must have a positive share in some area")
            self.shares |= {(name, area): ratio(weight, whole) for area, weight in weights.items()}

            rates = {
                (name, other): environment.drive(
                    realise(rate, streams, f"dispersal/{name}/{other}"), ["dispersal"], name
                )
                for other, rate in stock.dispersal.items()
            }
            if rates and (total(rates.values()) > 1).any():
                raise InputError(f"the dispersal rates of stock '{name}' add up to more than 1")
            managed = streams.timeline.years[:, None] >= streams.timeline.first_managed
            for (_, other), rate in rates.items():
                if name in pinned or other in pinned:
                    self.leaving[name, other] = np.where(managed, rate, 0.0)
                else:
                    self.leaving[name, other] = rate

    def cells_of(self, stock: str) -> Cells:
        """In the order of the axis for areas in the stock's arrays."""
        return tuple(cell for cell in self.shares if cell[0] == stock)

    def shares_of(self, stock: str, t: int) -> Floats:
        """As (area, replicate)."""
        return np.stack([self.shares[cell][t] for cell in self.cells_of(stock)])

    def within(self, cells: Cells, t: int, by_stock: Mapping[str, Floats]) -> Floats:
        """How much of a quantity, known for each stock, lies in these cells."""
        return total(self.shares[cell][t] * by_stock[cell[0]] for cell in cells)

    def disperse(self, t: int, states: Mapping[str, Floats]) -> dict[str, Floats]:
        after = dict(states)
        for (source, destination), rate in self.leaving.items():
            moving = rate[t] * states[source]
            after[source] = np.maximum(after[source] - moving, 0.0)
            after[destination] = after[destination] + moving
        return after
