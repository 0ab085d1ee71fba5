"""A model joined to its data: the target that a sampler sees."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from assessment.models.base import Model, Series
from assessment.models.contract import AssessmentModel, Form, Present, StockTarget
from assessment.models.fitted_history import FittedHistory
from assessment.models.indices import CATCH, PER_INDEX, VALUE, pack
from assessment.samplers import SIR
from assessment.samplers.base import Target
from operating_models.common.arrays import Floats, root
from operating_models.common.compiled import kernel
from operating_models.common.errors import InputError, RunError
from operating_models.observation.data import Observations
from operating_models.projection import Projection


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


class PosteriorTarget(StockTarget):
    """A model joined to one replicate's `Series`."""

    def __init__(self, model: Model, series: Series, *, has_zero: bool = False) -> None:
        self.model = model
        self.series = series
        self.priors = model.parameters
        self.dimension = model.dimension(series.years)
        self.has_zero = has_zero

    def under(self, model: Model) -> "PosteriorTarget":
        """These data under another model."""
        return PosteriorTarget(model, self.series, has_zero=self.has_zero)

    def without_observations(self) -> "PosteriorTarget":
        """The prior, given only that the stock supplied the catches."""
        return PosteriorTarget(self.model, without_observations(self.series))

    @property
    def edge_parameter(self) -> str | None:
        return self.model.edge_parameter if self.series.catch.any() else None

    def present(
        self,
        z: Floats,
        state: Floats,
        shares: Floats,
        rng: np.random.Generator,
        last: Present | None,
    ) -> Present:
        """The draws' equations outlast the years in which only their weights change."""
        stocks = self.model.present(state, rng)
        if last and last.sampler_state is state:
            return last._replace(projection=last.projection.at(stocks))
        projection = Projection(self.model.population, self.model.values(state), stocks)
        return Present(projection, sampler_state=state)

    def reconstruct(self, z: Floats, data: Observations, rng: np.random.Generator) -> FittedHistory:
        state = self.evaluate(z)[1] if self.series.interim else None
        return FittedHistory(self.model, data, self.series, z, self.start(z), state, rng)

    def prior_draws(self, data: Observations, rng: np.random.Generator) -> dict[str, Floats]:
        """What the priors imply, given only that the stock supplied the catches."""
        prior = self.without_observations()
        z = SIR.sample(prior, 4096, rng).z
        return prior.reconstruct(z, replace(data, indices={}), rng).quantities

    def why_impossible(self, size: int, rng: np.random.Generator) -> Exception:
        prior = self.without_observations()
        if (
            np.isfinite(prior.evaluate(rng.standard_normal((prior.dimension, size)))[0]).mean()
            > 0.1
        ):
            return RunError(
                "the fit failed: the priors can supply the catches, but are too far from what the "
                "indices say. Check any q that is fixed, and widen the priors"
            )
        return InputError(
            "assessment.priors: no draw from the priors can supply the catches, the largest of "
            f"which is {self.series.table[CATCH].max():g}. Check that {self.model.capacity_name} "
            "is in the units of the catch, and allow it or the productivity to be higher"
        )

    def laplace_marginal(self) -> "PosteriorTarget | None":
        rough = self.model.laplace_marginal()
        return PosteriorTarget(rough, self.series) if rough else None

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
        assert isinstance(earlier, PosteriorTarget)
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
        model = self.model
        catches = without_observations(self.series, self.model.layout.years)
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


class SeriesAssessor(NamedTuple):
    """Packs the data of all replicates at once."""

    model: Model

    @property
    def spec(self) -> AssessmentModel:
        return self.model.spec

    @property
    def form(self) -> Form:
        return self.model.form

    def targets(
        self, data: Observations, earlier: Sequence[StockTarget | None] = ()
    ) -> list[PosteriorTarget]:
        tables, has_zero = pack(data, self.model.options)
        ages = (
            [np.empty((0, 0))] * len(tables)
            if data.ages is None
            else np.ascontiguousarray(data.ages)
        )
        has_interim = tables.shape[2] > data.catch.shape[1]
        targets = []
        for table, own_ages, own_zero in zip(tables, ages, has_zero.tolist(), strict=True):
            series = Series(table, own_ages, has_interim)
            if has_interim and np.isnan(table[CATCH + 1 + VALUE :: PER_INDEX, -1]).all():
                series = series.without_interim()
            targets.append(PosteriorTarget(self.model, series, has_zero=own_zero))
        return targets
