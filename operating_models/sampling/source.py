"""What every kind of data provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from operating_models.common.arrays import Floats
from operating_models.common.spec import Problem
from operating_models.populations.base import StockYear
from operating_models.realisation import Realisation
from operating_models.space import Cell, Cells
from operating_models.system import System


class TrueYear(NamedTuple):
    """The year in position `t`, as it was for each stock."""

    t: int
    stocks: Mapping[str, StockYear]
    catches: Mapping[Cell, Floats]


class Request(NamedTuple):
    """A management unit's call for the data that are in time for a year's quota.

    Attributes:
        indices: Those to include.
        t: The position of that year.
        delay: Years by which the decision is taken early, which adds to every lag.
        quotas: The unit's, as (replicate, year). They are NaN before management.
    """

    cells: Cells
    indices: Mapping[str, Cells]
    t: int
    delay: int
    quotas: Floats

    def of_stocks(self, by_stock: Mapping[str, Any]) -> list[Any]:
        """The values for whichever of the unit's stocks have one."""
        return [by_stock[stock] for stock in dict(self.cells) if stock in by_stock]

    def arrived(
        self, array: Floats, lag: int, blank: float = np.nan, years: int | None = None
    ) -> Floats:
        """A copy of an array of (replicate, year, ...), blank where it has yet to be reported.

        Args:
            years: How many it is to have. By default, those before the quota's.
        """
        years = self.t if years is None else years
        known = array[:, : min(years, max(self.t + 1 - lag - self.delay, 0))]
        result = np.full((len(array), years, *array.shape[2:]), blank)
        result[:, : known.shape[1]] = known
        return result


class DataSource(ABC):
    """One kind of data: its keys, its checks, its errors, and what is reported when.

    It chooses the form of its own `errors` and `data`. Errors are drawn once for a batch of
    replicates and are shared by all procedures. Each procedure has its own copy of the data.
    """

    def problems(self, system: System) -> Iterator[Problem]:
        """Why it cannot observe this system, at places under `observation`."""
        return iter(())

    def numbers_held(self, system: System) -> int:
        """Roughly how many it holds for each replicate and year, if they are many."""
        return 0

    @abstractmethod
    def draw(self, truth: Realisation) -> Any:
        """Its errors, and all else about it that management cannot change."""

    def fork(self, errors: Any) -> Any:
        """The errors for one procedure. Only a source that changes them needs a copy."""
        return errors

    @abstractmethod
    def blank(self, truth: Realisation, errors: Any) -> Any:
        """Its data before anything is simulated: empty, but for any that are real."""

    @abstractmethod
    def observe(self, data: Any, errors: Any, year: TrueYear) -> None:
        """Fill in the data of a year that has ended."""

    def before_quota(self, data: Any, errors: Any, year: TrueYear) -> None:  # noqa: B027
        """Fill in any that are taken as a managed year begins, in time for its own quota."""

    @abstractmethod
    def report(self, data: Any, request: Request) -> Any:
        """A copy of what a unit has received, with arrays as (replicate, year, ...); or None."""
