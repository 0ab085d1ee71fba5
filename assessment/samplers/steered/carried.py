"""Steered SIR that carries its draws along with the mode, for posteriors that data pin down.

With hundreds of unknowns, a Gaussian at the mode is too far from the posterior to be an importance
function. But it is wrong in much the same way from one year to the next. So each draw is put where
it stood relative to last year's Gaussian, in this year's. The map is linear, so the weights are
exact, and most of the misfit cancels out of them.
"""

from typing import cast

import numpy as np

from assessment.samplers.base import Bridge, Particles, Target
from assessment.samplers.derivatives import Smooth
from assessment.samplers.steered.gaussian import Gaussian, half_square
from assessment.samplers.steered.matrices import product
from assessment.samplers.steered.modes import climb
from assessment.samplers.steered.sir import SteeredSir
from assessment.samplers.weights import NoSupportError, Weights

#: The share of the draws that must stay effective. With fewer, the data are brought in gradually.
_ENOUGH = 0.1
#: The most rounds of settling in one year.
_ROUNDS = 4


def _carried(frame: Gaussian, old: Gaussian, new: Gaussian) -> Gaussian:
    """A frame under the map that takes one Gaussian to another of the same dimension."""
    return Gaussian(
        new.points(old.noise(frame.centre[:, None]))[:, 0],
        product(new.root, product(old.whitening, frame.root)),
        product(product(frame.whitening, old.root), new.whitening),
    )


class CarriedSir(SteeredSir):
    """Draws that are slow to settle are kept, and must be reported as doubtful.

    Attributes:
        is_settled: False if the draws were still drifting. They then go on settling next year.
    """

    least_share, is_settled = 0.5, True

    def _absorb(self, target: Target) -> Bridge:
        was_settled = self.is_settled
        bridge = Bridge(None, target) if self._carry_to(target) else super()._absorb(target)
        if not (was_settled or self.is_settled):
            self._settle(bridge)
        return bridge

    def _settle(self, bridge: Bridge) -> None:
        self.is_settled = self._stops_drifting(bridge, _ROUNDS)

    def _last_mode(self) -> Gaussian | None:
        """That of the last target, which may have been reached without one."""
        if self.target is None or self.mode is None:
            return None
        if self.mode.dimension == self.target.dimension:
            return self.mode
        found = climb(cast(Smooth, self.target), self.mode.grown(self.target.dimension))
        return found.gaussian if found else None

    def _carry_to(self, target: Target) -> bool:
        """If too few draws would be left effective, nothing changes."""
        last = self._last_mode()
        if last is None:
            return False
        old = last.grown(target.dimension)
        if (found := climb(cast(Smooth, target), old)) is None:
            return False
        new, held = found.gaussian, self.particles.z
        fresh = self.rng.standard_normal((target.dimension - len(held), held.shape[1]))
        before = np.vstack([held, fresh])
        z = new.points(old.noise(before))
        offset = self.offset + half_square(before) - half_square(z)
        offset += new.log_volume - old.log_volume
        after, state = target.evaluate(z)
        try:
            weights = Weights(offset + after)
        except NoSupportError:
            return False
        if weights.ess < _ENOUGH * self.size:
            return False
        self.target, self.mode, self.offset, self.weights = target, new, offset, weights
        self.particles = Particles(z, state, np.zeros(after.size), after)
        self.frames = [_carried(each.grown(target.dimension), old, new) for each in self.frames]
        return True
