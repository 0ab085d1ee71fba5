"""A user's own rule."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mse.files.user_code import UserCodeError, UserSpec
from mse.rules.base import Rule
from mse.rules.situation import Situation, only
from operating_models.common.arrays import Floats
from operating_models.common.spec import key


class CustomRule(Rule, UserSpec):
    """A function or class that turns a `Situation` into quotas. Other keys are passed to it."""

    type: str = key(..., "`file.py:name`.", pattern=r"\.py:\w+$")

    def quota(self, situation: Situation) -> Floats:
        return self.start()(situation)

    def start(self) -> Callable[[Situation], Floats]:
        """A function is given many replicates at once. A class has an instance for each."""
        if not self.code.is_class:
            return partial(self._call, self.create())
        instances: dict[int, Callable[[Situation], Any]] = defaultdict(self.create)

        def quota(situation: Situation) -> Floats:
            return np.concatenate(
                [
                    self._call(instances[replicate], only(situation, row))
                    for row, replicate in enumerate(situation.replicates.tolist())
                ]
            )

        return quota

    def _call(self, function: Callable[[Situation], Any], situation: Situation) -> Floats:
        replicates = situation.replicates
        result = self.code.call(function, situation, replicates, partial(only, situation))
        try:
            quotas = np.broadcast_to(np.asarray(result + 0, dtype=float), replicates.shape)
        except (TypeError, ValueError):
            raise UserCodeError(
                f"replicate {replicates[0]}: {self.code} must return a number, or an array "
                f"with one for each replicate, not {type(result).__name__} of shape "
                f"{np.shape(result)}"
            ) from None
        if (wrong := (quotas < 0) | np.isinf(quotas)).any():
            raise UserCodeError(
                f"replicate {replicates[wrong][0]}: {self.code} returned a quota of "
                f"{quotas[wrong][0]:g}"
            )
        return quotas
