"""Carrying an index's errors on from the last real one."""

from typing import NamedTuple

import numpy as np

from operating_models.common.arrays import Floats


class LastError(NamedTuple):
    """The last log residual of a real index, over its SD.

    Attributes:
        t: Its year, counted from the first.
        value: As (1, replicate), or (age, replicate) for an index at age. NaN where not observed.
    """

    t: int
    value: Floats

    def carried_on(self, noise: Floats, correlation: Floats) -> Floats:
        """An AR(1) series (year, age, replicate), given that it passed through this error."""
        if noise.shape[1] != len(self.value):  # the study has made it another kind of index
            return noise
        gap = np.nan_to_num(self.value - noise[self.t])
        series = noise.copy()
        series[self.t + 1 :] += gap * np.cumprod(correlation[self.t + 1 :, None], axis=0)
        return series
