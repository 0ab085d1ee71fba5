"""All that is true and can be observed: the stocks, the environment and the fleets."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from operating_models.common.arrays import Floats
from operating_models.common.spec import Problem, unknown
from operating_models.environment import Driver
from operating_models.fishery.keys import Implementation
from operating_models.populations.age_structured import AgeStructured
from operating_models.space import Cells, all_cells
from operating_models.stocks.past import Stock


@dataclass(frozen=True)
class System:
    """An operating model, but for how it is observed.

    Attributes:
        correlation: Between the stocks' process errors, as one number or a matrix.
        conditioned: The stocks whose history is real, and whether it has catch at age.
    """

    stocks: Mapping[str, Stock]
    implementation: Implementation
    environment: Mapping[str, Driver]
    correlation: float | list[list[float]]
    conditioned: Mapping[str, bool]

    @property
    def cells(self) -> Cells:
        return all_cells({name: stock.spec for name, stock in self.stocks.items()})

    @property
    def areas(self) -> list[str]:
        return list(dict.fromkeys(area for _, area in self.cells))

    @property
    def aged(self) -> dict[str, AgeStructured]:
        """The populations that have ages."""
        populations = {name: stock.population for name, stock in self.stocks.items()}
        return {name: p for name, p in populations.items() if isinstance(p, AgeStructured)}

    @property
    def measured(self) -> list[str]:
        """The stocks whose lengths are known."""
        return [name for name, population in self.aged.items() if population.has_lengths]

    def fleet_labels(self, stock: str, fleets: Iterable[str] | None = None) -> list[str]:
        """The names in data and results of some fleets' catches of a stock. By default, its own."""
        names = self.stocks[stock].population.fleet_names if fleets is None else fleets
        return [name if len(self.stocks) == 1 else f"{stock}_{name}" for name in names]

    def correlation_factor(self) -> Floats:
        """A lower triangular matrix that gives independent errors the stocks' correlation."""
        n = len(self.stocks)
        matrix = np.array(self.correlation, dtype=float)
        if matrix.ndim == 0:
            matrix = np.where(np.eye(n), 1.0, matrix)
        if matrix.shape != (n, n) or (matrix != matrix.T).any() or (np.diag(matrix) != 1).any():
            raise ValueError("not a correlation matrix")
        return np.linalg.cholesky(np.where(np.eye(n), 1.0, matrix * (1 - 1e-12)))

    def stock_problems(self) -> Iterator[Problem]:
        for name, stock in self.stocks.items():
            place = ("operating_model", "stocks", name, "dispersal")
            others = {other: self.stocks[other] for other in self.stocks if other != name}
            yield from unknown(place, stock.spec.dispersal, others, "other stock")
            for other in stock.spec.dispersal:
                if other in others and others[other].population.layout != stock.population.layout:
                    yield (*place, other), "both stocks need the same model, ages and sexes"
        try:
            self.correlation_factor()
        except ValueError:
            cause = "must be a valid correlation, or a matrix of them with a row for each stock"
            yield ("operating_model", "process_correlation"), cause

    def fleet_problems(self) -> Iterator[Problem]:
        fleets = self.implementation.fleets
        for name, fleet in fleets.items():
            place = ("implementation", "fleets", name)
            caught = fleet.catchability or {}
            yield from unknown((*place, "catchability"), caught, self.stocks, "stock")
            yield from unknown((*place, "areas"), fleet.areas or [], self.areas, "area")
        if fleets and self.implementation.max_effort is not None:
            yield ("implementation", "max_effort"), "with fleets, set each one's own"
        for name, stock in self.stocks.items():
            if fleets and len(stock.population.fleet_names) > 1:
                cause = f"cannot divide the catch of '{name}', which its own fleets do"
                yield ("implementation", "fleets"), cause
