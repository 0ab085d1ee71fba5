"""A model joined to its data: the target that a sampler sees."""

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
    table = np.full_like(series.table[:, :years], np.nan, order="C")
    table[CATCH] = series.table[CATCH, :years]
    return Series(table, series.ages[:0])


class Problem:
    __slots__ = ("dimension", "model", "parameters", "series")

    def __init__(self, model: Model, series: Series) -> None:
        self.model, self.series = model, series
        self.dimension, self.parameters = model.dimension(series.years), len(model.parameters.free)

    def start(self, z: Floats) -> Floats:
        return self.model.start(z, self._capacity(z) if self.model.backwards else None)

    def evaluate(self, z: Floats) -> tuple[Floats, Floats]:
        state = self.start(z)
        return self.model.run(state, z, self.series, 0), state

    def extend(self, earlier: Target, z: Floats, state: Floats) -> tuple[Floats, Floats]:
        """Run only the new years, unless data have arrived late for the old ones."""
        assert isinstance(earlier, Problem)
        new, old = self.series, earlier.series
        same_ages = not old.ages.size or begins_with(new.ages, old.ages)
        if self.model.resumable and same_ages and begins_with(new.table, old.table):
            return self.model.run(state, z, new, old.years), state
        return self.evaluate(z)

    def _capacity(self, z: Floats) -> Floats:
        """The unfished biomass that the catches bring to each draw's depletion.

        This is the "backwards" method of Punt & Hilborn (1997). Where there is none, the result
        is too small to supply the catches, and so has no weight.
        """
        model = self.model
        catches = without_observations(self.series, model.layout.years)
        wanted = model.parameters.named(model.parameters.from_normal(z))["depletion"]

        def excess(log_capacity: Floats) -> Floats:
            state = model.start(z, np.exp(log_capacity))
            alive = model.run(state, z, catches, 0) > -np.inf
            values = model.values(state)
            dynamics = model.population.dynamics(values, values)
            biomass = dynamics.measure(model.present(state, np.random.default_rng(0)))
            return np.where(alive, biomass / dynamics.capacity, 0.0) - wanted

        least = np.full(z.shape[1], np.log(catches.table[CATCH].max() + 1e-30) - 4)
        found = root(excess, least, least + 16)
        found = np.where(np.isnan(found), least, found)
        return np.exp(np.where(np.abs(excess(found)) < 1e-6, found, least - 20))
