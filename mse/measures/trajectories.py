"""The results of some replicates over a window of years, as a statistic sees them."""

from collections.abc import Callable, Collection
from functools import cached_property
from typing import Literal

import numpy as np

from operating_models.common.arrays import TINY, Bools, Floats, Ints, ratio

#: What a status is measured against.
Baseline = Literal["initial", "unfished", "no_catch", "bmsy"]
_BASELINES = {"unfished": "unfished_biomass", "no_catch": "no_catch_biomass"}
#: The arrays that only a stock with ages has, and that a store of an early format lacks.
OF_AGES = ("mean_f", "mean_f_msy", "expected_f")
#: A stock below this share of its first year's K or B0 counts as lost.
LOST = 0.001


def is_lost(biomass: Floats, capacity: Floats) -> Bools:
    """For biomass as (replicate, year), and a capacity for each replicate."""
    return biomass < LOST * capacity[:, None]


def relative_estimates(estimate: Floats, truth: Floats) -> Floats:
    """Estimates over the truth, with every year along the last axis. NaN where there is none.

    Neither counts as less than a lost stock, so that a missed extinction is a large, finite error.
    """
    least = np.maximum(LOST * truth[..., :1], TINY)
    return np.maximum(estimate, least) / np.maximum(truth, least)


class Trajectories:
    """One stock, under one procedure in one scenario.

    Index it by the name of any stored array to get (replicate, year) within the window; or, for an
    array of management units, (replicate, unit, year). An array that has no years comes whole.

    Attributes:
        years: The calendar years of the window.
    """

    def __init__(
        self,
        load: Callable[[str], Floats],
        all_years: Ints,
        first: int,
        last: int,
        units: list[int] | slice = slice(None),
        of_ages: Collection[str] = (),
    ) -> None:
        self._of_ages = of_ages  # the arrays of `OF_AGES` that the stock and its store have
        self._units = units  # those whose quotas are taken from this stock
        self._load = load
        self._window = slice(first - all_years[0], last - all_years[0] + 1)
        self.years = all_years[self._window]

    def __getitem__(self, name: str) -> Floats:
        array = self._load(name)
        if array.ndim == 1 or name == "parameters":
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

        It is zero where the baseline is itself a lost stock.

        Args:
            relative_to: The `initial` K or B0; the `unfished` or `no_catch` trajectory; or `bmsy`.
                With `absolute`, it is the biomass itself.
        """
        if relative_to == "absolute":
            return self._biomass.copy()
        if relative_to == "initial":
            return self._biomass / self._load("capacity")[:, None]
        baseline = self._through_next_year(_BASELINES.get(relative_to, relative_to))
        lost = is_lost(baseline, self._load("capacity"))
        return np.where(lost, 0.0, ratio(self._biomass, baseline))

    def _fishing(self) -> tuple[Floats, Floats]:
        """F and FMSY on one scale: as mean Fs if the stock has ages, and else as harvest rates."""
        if "mean_f" in self._of_ages:
            return self["mean_f"], self["mean_f_msy"]
        return self["harvest_rate"], self["fmsy"]

    def _relative_f(self) -> Floats:
        """The true mean F over that which its unit's assessment expected. NaN where none did."""
        if "expected_f" not in self._of_ages:
            return np.full_like(self["biomass"], np.nan)
        expected = np.fmax.reduce(self["expected_f"][:, self._units], axis=1, initial=np.nan)
        return np.where(expected > 0, ratio(self["mean_f"], expected), np.nan)

    def _quotas(self) -> Floats:
        """The stock's quota in the year before the window, and in each year of it."""
        quota = self._load("quota")[:, self._units].sum(axis=1)
        from_year_before = np.column_stack([np.full(len(quota), np.nan), quota])
        return from_year_before[:, self._window.start : self._window.stop + 1]

    def _decided(self) -> Bools:
        """Whether a quota of the stock was decided afresh for each year of the window."""
        return np.count_nonzero(~np.isnan(self["fit_status"][:, self._units]), axis=1) > 0

    def _relative_estimates(self) -> Floats:
        """Each unit's median estimate over the truth."""
        estimates = relative_estimates(self._load("estimate")[..., 1], self._load("unit_biomass"))
        return estimates[..., self._window]
