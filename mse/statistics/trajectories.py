"""The results of some replicates over a window of years, as a statistic sees them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from operating_models.common.arrays import Floats, Ints, ratio

_BASELINES = {"unfished": "unfished_biomass", "no_catch": "no_catch_biomass"}


class Trajectories:
    """One stock, under one procedure in one scenario.

    Index it by the name of any stored array to get (replicate, year) within the window; or, for an
    array of management units, (replicate, unit, year).

    Attributes:
        years: The calendar years of the window.
    """

    def __init__(
        self, load: Callable[[str], Floats], all_years: Ints, first: int, last: int
    ) -> None:
        self._load, self._window = load, slice(first - all_years[0], last - all_years[0] + 1)
        self.years = all_years[self._window]

    def __getitem__(self, name: str) -> Floats:
        array = self._load(name)
        if array.ndim == 1:
            return array
        return array[:, :, self._window] if array.ndim > 2 else array[:, self._window]

    def _through_next_year(self, name: str) -> Floats:
        array = self._load(name)
        final = array[:, -1] if name == "bmsy" else self._load(f"final_{name}")
        return np.column_stack([array, final])[:, self._window.start : self._window.stop + 1]

    @cached_property
    def _biomass(self) -> Floats:
        return self._through_next_year("biomass")

    def status(self, relative_to: str = "initial") -> Floats:
        """Biomass over a baseline, at the start of each year of the window and of the next.

        Args:
            relative_to: The `initial` K or B0; the `unfished` or `no_catch` trajectory; or `bmsy`.
        """
        if relative_to == "initial":
            return self._biomass / self._load("capacity")[:, None]
        return ratio(
            self._biomass, self._through_next_year(_BASELINES.get(relative_to, relative_to))
        )
