"""Rules that take no notice of the data."""

from typing import Literal

import numpy as np

from mse.rules.base import Rule
from mse.rules.situation import Situation
from operating_models.common.arrays import Floats
from operating_models.common.spec import key


class NoFishing(Rule):
    """A reference: no catch at all."""

    type: Literal["no_fishing"] = "no_fishing"

    def quota(self, situation: Situation) -> Floats:
        return np.zeros(situation.replicates.size)


class ConstantCatch(Rule):
    """One quota for every year."""

    type: Literal["constant_catch"] = "constant_catch"
    catch: float = key(..., "The quota.", ge=0)

    def quota(self, situation: Situation) -> Floats:
        return np.full(situation.replicates.size, self.catch)


class ConstantEffort(Rule):
    """One effort for every year, and no quota."""

    type: Literal["constant_effort"] = "constant_effort"
    effort: float = key(..., "The effort, over that of the last year of the history.", ge=0)

    def quota(self, situation: Situation) -> Floats:
        return np.full(situation.replicates.size, self.effort)
