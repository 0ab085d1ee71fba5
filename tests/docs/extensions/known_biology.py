"""An age-structured production model, in which only the unfished biomass is unknown."""

from typing import Literal

import numpy as np

from assessment.models.contract import AssessmentModel, Present, StockTarget
from assessment.models.indices import Layout
from assessment.models.parameters import Parameters
from assessment.models.reconstruction import Reconstruction
from operating_models.common.arrays import Floats
from operating_models.common.spec import key
from operating_models.forecast import forecast_of
from operating_models.observation.data import Observations
from operating_models.populations.age_structured import AgeStructured
from operating_models.projection import Projection


class KnownBiologyTarget(StockTarget):
    def __init__(self, spec: "KnownBiology", catch: Floats, index: Floats) -> None:
        self.spec = spec
        self.catch = catch
        self.index = index
        self.priors = Parameters(spec.stock.quantities())
        self.dimension = len(self.priors.free)

    def _history(self, z: Floats) -> tuple[Projection, list[Floats]]:
        values = self.priors.named(self.priors.from_normal(z))
        dynamics = self.spec.stock.dynamics(values, values)
        states = [dynamics.start(1.0)]
        for catch in self.catch:
            states.append(dynamics.step(states[-1], catch + 0 * z[0], 0 * z[0]))
        return Projection(self.spec.stock, values, states[-1]), states

    def evaluate(self, z: Floats) -> tuple[Floats, Floats]:
        """The index is lognormal, with its catchability integrated out."""
        now, states = self._history(z)
        seen = np.array([now.dynamics.measure(state, "exploitable") for state in states[:-1]])
        residuals = np.log(self.index[:, None] / seen)[self.index > 0]
        squares = ((residuals - residuals.mean(axis=0)) ** 2).sum(axis=0)
        is_possible = (seen > self.catch[:, None]).all(axis=0)
        return np.where(is_possible, -squares / (2 * self.spec.sd**2), -np.inf), z[:0]

    def present(
        self,
        z: Floats,
        state: Floats,
        shares: Floats,
        rng: np.random.Generator,
        last: Present | None,
    ) -> Present:
        return Present(self._history(z)[0])

    def reconstruct(
        self, z: Floats, data: Observations, rng: np.random.Generator
    ) -> Reconstruction:
        now, states = self._history(z)
        biomass = np.array([now.dynamics.measure(state) for state in states])
        f_over_fmsy = [
            forecast_of(state, now.dynamics).f_over_fmsy(catch + 0 * z[0])
            for state, catch in zip(states, self.catch, strict=False)
        ]
        free = {name: now.values[name] for name in self.priors.free}
        return Reconstruction(now, biomass, np.array(f_over_fmsy), free, {})


class KnownBiology(AssessmentModel):
    """A stock with ages and steady recruitment, fitted to its first index."""

    model: Literal["known_biology"] = "known_biology"
    stock: AgeStructured = key(..., "The keys of the population. Distributions are priors.")
    sd: float = key(0.2, "Of the logarithm of the index.", gt=0)

    def ages(self, layout: Layout) -> range:
        return self.stock.ages

    def target(self, data: Observations, row: int, earlier: StockTarget | None) -> StockTarget:
        index = next(iter(data.indices.values()))
        return KnownBiologyTarget(self, data.catch[row], index.values[row, : data.catch.shape[1]])
