"""The population model behind an estimate's draws, for rules that need more than a biomass."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from operating_models.common.arrays import Floats, Ints
from operating_models.forecast import ShortTermForecast


@dataclass(frozen=True)
class Modelled:
    """Some draws of an estimate that share their model.

    Attributes:
        forecast: It may have columns that are not in the estimate.
        columns: Those that are.
        rows: The estimate's row for each of them.
        draws: Its draw in that row.
        f_error: In each column, the F that a catch is worked out at over the F that is asked for.
        share: In each column, the part of the stock that is in the management unit.
    """

    forecast: ShortTermForecast
    columns: Ints
    rows: Ints
    draws: Ints
    f_error: Floats | float = 1.0
    share: Floats | float = 1.0

    @classmethod
    def by_row(cls, forecast: ShortTermForecast, columns: Ints, **more: Floats) -> "Modelled":
        """For an estimate with one draw in each row, which are these columns."""
        rows = np.arange(columns.size)
        return cls(forecast, columns, rows, np.zeros_like(rows), **more)

    def of_row(self, row: int) -> "Modelled":
        """These draws, for an estimate that has only one of the rows."""
        own = self.rows == row
        columns = self.columns[own]
        return replace(self, columns=columns, rows=np.zeros_like(columns), draws=self.draws[own])


def evaluate(
    parts: Iterable[Modelled], function: Callable[[Modelled, Floats], Floats], given: Floats
) -> Floats:
    """Apply a function of each part's columns to values that are laid out as (replicate, draw).

    Parts that share a draw are the stocks of one unit, and their results are added up.
    """
    result = np.zeros(given.shape)
    for part in parts:
        by_column = np.zeros(part.forecast.state.shape[1])
        by_column[part.columns] = given[part.rows, part.draws]
        result[part.rows, part.draws] += function(part, by_column)[part.columns]
    return result
