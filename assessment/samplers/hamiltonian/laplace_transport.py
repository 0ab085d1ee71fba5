"""Moves that carry the draws along with the mode, for posteriors that data pin down.

With hundreds of unknowns, a Gaussian at the mode is too far from the posterior to be an importance
function. But it is wrong in much the same way from one year to the next. So each draw is put where
it stood relative to last year's Gaussian, in this year's. The map is linear, so the weights are
exact, and most of the misfit cancels out of them.
"""

from typing import cast

import numpy as np

from assessment.samplers.base import Particles, Target, TemperedTarget
from assessment.samplers.derivatives import Smooth
from assessment.samplers.hamiltonian.gaussian import Gaussian, half_square
from assessment.samplers.hamiltonian.matrices import product
from assessment.samplers.hamiltonian.modes import find_mode
from assessment.samplers.hamiltonian.moves import Hamiltonian
from assessment.samplers.smc import Smc
from assessment.samplers.weights import NoSupportError, Weights

#: The share of the draws that must stay effective. With fewer, the data are brought in gradually.
_ENOUGH = 0.1
#: The most rounds of settling in one year.
_ROUNDS = 4


def _carried(metric: Gaussian, old: Gaussian, new: Gaussian) -> Gaussian:
    """A metric under the map that takes one Gaussian to another of the same dimension."""
    return Gaussian(
        new.points(old.noise(metric.centre[:, None]))[:, 0],
        product(new.root, product(old.whitening, metric.root)),
        product(product(metric.whitening, old.root), new.whitening),
    )


class LaplaceTransport(Hamiltonian):
    """Draws that are slow to settle are kept, and must be reported as doubtful.

    They go on settling next year.
    """

    least_share = 0.5

    def absorb(self, smc: Smc, target: Target) -> TemperedTarget:
        was_settled = self.is_settled
        bridge = (
            TemperedTarget(None, target)
            if self._carry_to(smc, target)
            else super().absorb(smc, target)
        )
        if not (was_settled or self.is_settled):
            self.settle(smc, bridge)
        return bridge

    def settle(self, smc: Smc, bridge: TemperedTarget) -> None:
        self.is_settled = self.stops_drifting(smc, bridge, _ROUNDS)

    def _last_mode(self, smc: Smc) -> Gaussian | None:
        """That of the last target, which may have been reached without one."""
        if smc.target is None or self.mode is None:
            return None
        if self.mode.dimension == smc.target.dimension:
            return self.mode
        found = find_mode(cast(Smooth, smc.target), self.mode.grown(smc.target.dimension))
        return found.gaussian if found else None

    def _carry_to(self, smc: Smc, target: Target) -> bool:
        """If too few draws would be left effective, nothing changes."""
        last = self._last_mode(smc)
        if last is None:
            return False
        old = last.grown(target.dimension)
        if (found := find_mode(cast(Smooth, target), old)) is None:
            return False
        new = found.gaussian
        held = smc.particles.z
        fresh = self.rng.standard_normal((target.dimension - len(held), held.shape[1]))
        before = np.vstack([held, fresh])
        z = new.points(old.noise(before))
        offset = smc.offset + half_square(before) - half_square(z)
        offset += new.log_volume - old.log_volume
        after, state = target.evaluate(z)
        try:
            weights = Weights(offset + after)
        except NoSupportError:
            return False
        if weights.ess < _ENOUGH * smc.size:
            return False
        smc.target = target
        self.mode = new
        smc.offset = offset
        smc.weights = weights
        smc.particles = Particles(z, state, np.zeros(after.size), after)
        self.metrics = [_carried(each.grown(target.dimension), old, new) for each in self.metrics]
        return True
