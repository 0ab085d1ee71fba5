"""A model joined to its data: the target that a sampler sees."""

from typing import Protocol, runtime_checkable

import numpy as np

from assessment.models.base import Model, Series
from assessment.models.indices import CATCH
from assessment.samplers.base import Target
from operating_models.common.arrays import Floats, root
from operating_models.common.compiled import kernel


@kernel
def begins_with(later: Floats, earlier: Floats) -> bool:
    """Whether one table starts with the whole of another, gaps included."""
    differences = 0
    for row in range(earlier.shape[0]):
        for column in range(earlier.shape[1]):
            new, old = later[row, column], earlier[row, column]
            differences += new != old and (new == new or old == old)
    return differences == 0


def without_observations(series: Series, years: int | None = None) -> Series:
    """The catches alone, for so many years."""
    catch = series.catch[:years]
    table = np.full((len(series.table), catch.size), np.nan)
    table[CATCH] = catch
    return Series(table, series.ages[:0])


@runtime_checkable
class Differentiable(Protocol):
    """A model that can be sampled with the help of its gradient."""

    def gradient(self, z: Floats, series: Series) -> tuple[Floats, Floats]:
        """Each draw's log likelihood, and its gradient in z."""


@runtime_checkable
class Guessing(Protocol):
    def guess(self, series: Series) -> Floats:
        """Unknowns from which to look for the mode."""


class Problem:
    __slots__ = ("dimension", "model", "parameters", "series")
    multimodal = None

    def __init__(self, model: Model, series: Series) -> None:
        self.model, self.series = model, series
        self.dimension, self.parameters = model.dimension(series.years), len(model.parameters.free)

    def outline(self) -> "Problem | None":
        rough = self.model.outline()
        return Problem(rough, self.series) if rough else None

    def start(self, z: Floats) -> Floats:
        return self.model.start(z, self._capacity(z) if self.model.backwards else None)

    def evaluate(self, z: Floats) -> tuple[Floats, Floats]:
        state = self.start(z)
        return self.model.run_to_present(state, z, self.series, 0), state

    @property
    def is_smooth(self) -> bool:
        """Whether the model has a gradient. One whose capacity is solved for has none."""
        return isinstance(self.model, Differentiable) and not self.model.backwards

    def gradient(self, z: Floats) -> tuple[Floats, Floats]:
        assert isinstance(self.model, Differentiable)
        return self.model.gradient(z, self.series)

    def guess(self) -> Floats | None:
        return self.model.guess(self.series) if isinstance(self.model, Guessing) else None

    def extend(self, earlier: Target, z: Floats, state: Floats) -> tuple[Floats, Floats]:
        """Run only the new years, unless data have arrived late for the old ones."""
        assert isinstance(earlier, Problem)
        new, old = self.series, earlier.series.without_interim()
        same_ages = not old.ages.size or begins_with(new.ages, old.ages)
        if (
            self.model.can_resume(earlier.series)
            and same_ages
            and begins_with(new.table, old.table)
        ):
            return self.model.run_to_present(state, z, new, old.years), state
        return self.evaluate(z)

    def depletion(self, z: Floats, capacity: Floats) -> Floats:
        """Each draw's depletion as of the first assessment, had it this unfished biomass."""
        model, catches = self.model, without_observations(self.series, self.model.layout.years)
        state = model.start(z, capacity)
        alive = model.run(state, z, catches, 0) > -np.inf
        values = model.values(state)
        dynamics = model.population.dynamics(values, values)
        biomass = dynamics.measure(model.present(state, np.random.default_rng(0)))
        return np.where(alive, biomass / dynamics.capacity, 0.0)

    def _capacity(self, z: Floats) -> Floats:
        """The unfished biomass that the catches bring to each draw's depletion.

        This is the "backwards" method of Punt & Hilborn (1997). Where there is none, the result
        is too small to supply the catches, and so has no weight. It is solved to a float's
        precision, because in a stock long depleted the last digits of K decide the depletion.
        """
        wanted = self.model.parameters.named(self.model.parameters.from_normal(z))["depletion"]
        limits = without_observations(self.series, self.model.layout.years).capacities
        least, most = (np.full(z.shape[1], limit) for limit in limits)

        def excess(log_capacity: Floats) -> Floats:
            return self.depletion(z, np.exp(log_capacity)) - wanted

        found = root(excess, least, most, tolerance=5e-16)
        found = np.where(np.isnan(found), least, found)
        return np.exp(np.where(np.abs(excess(found)) < 1e-3 * wanted, found, least - 20))
