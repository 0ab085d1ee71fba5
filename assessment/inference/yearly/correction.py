"""The exact posterior of a state-space model, at little more than the cost of its filter.

A sampler follows the parameters under the Kalman filter's likelihood. Each of its draws is given a
guided path of biomass, and is weighed by the exact density over the filter's (Vihola, Helske &
Franks 2020). So the filter is only an importance function: its errors cost effective draws, and
leave no bias. Most years, only the end of each path is guided again.

Weights cannot show what a filter leaves out, and a filter that needs much correcting may leave out
a lot. It is then given up for good, and the parameters and paths are sampled together.
"""

from contextlib import suppress
from typing import cast

import numpy as np

from assessment.inference.boundary_fit import SequentialFit
from assessment.models.base import Series
from assessment.models.contract import StockTarget
from assessment.models.posterior_target import PosteriorTarget, begins_with
from assessment.models.state_space.model import StateSpace
from assessment.models.state_space.smoothing import saved_at
from assessment.samplers import SAMPLERS
from assessment.samplers.base import Particles, Sampler, TemperedTarget
from assessment.samplers.weights import SamplingError, Weights
from operating_models.common.arrays import Floats
from operating_models.common.compiled import dot, kernel

#: Revised paths are drawn afresh if the correction leaves less than the first share of the filter's
#: effective draws. Fresh ones must leave the second,
_WORN = 0.7
_LEAST_KEPT = 0.5
#: and move no parameter's mean by more than so many posterior SDs.
_LARGEST_SHIFT = 0.25
#: Room is left for the scores of so many more years.
_SPARE_ROWS = 16


@kernel
def _largest_shift(z: Floats, before: Floats, after: Floats) -> float:
    """How far a change of weights moves the mean of any row, in its SDs."""
    largest = 0.0
    for row in z:
        centred = row - dot(row, after)
        largest = max(largest, abs(dot(centred, before)) / np.sqrt(dot(centred * centred, after)))
    return largest


class Corrector(SequentialFit):
    """While the filter serves, `sampler` only holds the corrected draws.

    Attributes:
        filtered: The sampler of the filter's posterior, or None once that is given up.
    """

    def __init__(
        self, kind: str, size: int, rng: np.random.Generator, *, from_edge: bool = False
    ) -> None:
        super().__init__(kind, size, rng, from_edge=from_edge)
        self.sampler = SAMPLERS[kind].start(size, rng)
        self.filtered: Sampler | None = SAMPLERS[kind].start(size, rng)
        self._series: Series | None = None  # the data that guided the paths in hand
        self._z: Floats = np.empty((0, size))

    def update(self, problem: StockTarget) -> None:
        if self.filtered is not None:
            with suppress(SamplingError):
                if self._correct(self.filtered, cast(PosteriorTarget, problem)):
                    return
            self.filtered = None
        super().update(problem)

    def _correct(self, filtered: Sampler, problem: PosteriorTarget) -> bool:
        """Update the filter's posterior and correct it, and say whether the result will do."""
        model = problem.model
        series = problem.series
        assert isinstance(model, StateSpace)
        filtered.update(PosteriorTarget(model.by("kalman"), series))
        parameters = filtered.particles.z
        guided = model.by("unsettled")
        earlier = self._series
        self._series = series
        if (
            earlier is not None
            and np.array_equal(self.sampler.particles.z[: len(parameters)], parameters)
            and begins_with(series.table, earlier.table[:, : saved_at(earlier.years)].copy())
        ):
            z, state, _, _ = self.sampler.particles
            z = self._lengthened(z, problem.dimension)
            exact = guided.run_to_present(state, z, series, saved_at(earlier.years))
            if self._hold(filtered, Particles(z, state, exact, exact), _WORN):
                return True
        z = self._lengthened(parameters, problem.dimension)
        return self._hold(
            filtered, TemperedTarget(None, PosteriorTarget(guided, series)).evaluate(z), _LEAST_KEPT
        )

    def _lengthened(self, z: Floats, dimension: int) -> Floats:
        """The draws, with scores for the years that they lack."""
        if z.base is not self._z or dimension > len(self._z):
            self._z = np.empty((dimension + _SPARE_ROWS, self.size))
            self._z[: len(z)] = z
        self.rng.standard_normal(out=self._z[len(z) : dimension])
        return self._z[:dimension]

    def _hold(self, filtered: Sampler, exact: Particles, least: float) -> bool:
        """Weigh these draws, and say whether their correction is small enough to trust."""
        shares = filtered.weights.shares
        held = self.sampler
        correction = np.where(shares > 0, exact.after - filtered.particles.after, -np.inf)
        weights = Weights(np.log(shares * shares.size) + correction)
        weights.log_mean += filtered.weights.log_mean
        kept = weights.ess / filtered.weights.ess
        held.particles = exact
        held.weights = weights
        held.ess = kept * filtered.ess
        held.rhat = filtered.rhat
        shift = _largest_shift(filtered.particles.z, shares, weights.shares)
        return kept >= least and shift <= _LARGEST_SHIFT
