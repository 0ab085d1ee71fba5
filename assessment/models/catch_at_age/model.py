"""The catch-at-age model, under the contract that every assessment keeps."""

from typing import ClassVar

import numpy as np

from assessment.models.catch_at_age.data import Tables
from assessment.models.catch_at_age.keys import CatchAtAgeKeys
from assessment.models.catch_at_age.likelihood import CatchAtAgeLikelihood
from assessment.models.catch_at_age.misfit import VAGUE_SIZE, size_factor
from assessment.models.catch_at_age.present import projection
from assessment.models.catch_at_age.reconstruction import StockAtAge
from assessment.models.catch_at_age.unknowns import InitialGuess, most_unknowns
from assessment.models.contract import Present, Sampling, StockTarget
from assessment.models.indices import Layout
from operating_models.common.arrays import Floats
from operating_models.observation.data import Observations


class CatchAtAgeTarget(CatchAtAgeLikelihood, StockTarget):
    """It carries no state: every year's likelihood is worked out afresh."""

    def __init__(
        self, spec: CatchAtAgeKeys, tables: Tables, initial: InitialGuess | None = None
    ) -> None:
        super().__init__(spec, tables, initial)
        self.has_zero = tables.has_zero

    def evaluate(self, z: Floats) -> tuple[Floats, Floats]:
        return self.gradient(z)[0], np.empty((0, z.shape[1]))

    def continues(self, earlier: StockTarget) -> bool:
        assert isinstance(earlier, CatchAtAgeTarget)
        return self.unknowns.initial is earlier.unknowns.initial

    def present(
        self,
        z: Floats,
        state: Floats,
        shares: Floats,
        rng: np.random.Generator,
        last: Present | None,
    ) -> Present:
        cohorts = self.workings(z).cohorts
        ssb = cohorts.ssb[-1].copy()
        return Present(
            projection(self, z, cohorts, rng), ssb, size_factor(ssb, shares) > VAGUE_SIZE
        )

    def reconstruct(self, z: Floats, data: Observations, rng: np.random.Generator) -> StockAtAge:
        return StockAtAge(self, z, rng)


class CatchAtAge(CatchAtAgeKeys):
    """Statistical catch at age, with known biology and each fleet's selectivity estimated."""

    fits_catch_at_age: ClassVar[bool] = True

    @property
    def sampling(self) -> Sampling:
        return Sampling("hamiltonian", draws=4096, yearly_draws=512, block=5)

    def numbers_held(self, layout: Layout) -> int:
        """Its draws, and six matrices."""
        unknowns = most_unknowns(self, layout.ages, layout.fleets, layout.years)
        return unknowns * (6 * unknowns + 3 * (self.particles or self.sampling.yearly_draws))

    def target(
        self, data: Observations, row: int, earlier: StockTarget | None = None
    ) -> CatchAtAgeTarget | None:
        """With no catch or no index, nothing gives the stock's size.

        The last unknowns keep their meanings, unless the data bring new ones, as a new index does.
        """
        tables = Tables.of(data, row, self.M_scale)
        if not (tables.fleets and tables.indices):
            return None
        if isinstance(earlier, CatchAtAgeTarget) and earlier.unknowns.initial.suits(tables):
            target = CatchAtAgeTarget(self, tables, earlier.unknowns.initial)
            if target.unknowns.labels[: earlier.dimension] == earlier.unknowns.labels:
                return target
        return CatchAtAgeTarget(self, tables)
