"""Targets that offer the gradient of their log likelihood, and differences to fill one in."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from assessment.samplers.base import Target
from operating_models.common.arrays import Floats

#: The step of a forward difference, in standard deviations of the prior.
STEP = 1e-6


class Smooth(Target, Protocol):
    """A target with a gradient. That only steers a sampler, so it need not be exact."""

    def gradient(self, z: Floats) -> tuple[Floats, Floats]:
        """Each draw's log likelihood, and its gradient. That of an impossible draw is not read."""

    def guess(self) -> Floats | None:
        """A point from which to look for the mode, if the target knows of one."""


def differences(
    function: Callable[[Floats], Floats], z: Floats, rows: Sequence[int], at: Floats | None = None
) -> Floats:
    """The slopes of a function of each column along these rows, all found in one call.

    Args:
        at: The function's value at z, if that is known.
    """
    n = z.shape[1]
    moved = np.tile(z, len(rows) + (at is None))
    for block, row in enumerate(rows):
        moved[row, block * n : (block + 1) * n] += STEP
    found = function(moved).reshape(-1, n)
    with np.errstate(invalid="ignore"):
        return (found[: len(rows)] - (found[-1] if at is None else at)) / STEP
