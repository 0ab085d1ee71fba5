"""A user's own rule."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from mse.files.user_code import RCode, UserCodeError, UserSpec
from mse.rules.base import Rule
from mse.rules.in_r import RuleInR
from mse.rules.situation import Situation, only
from operating_models.common.arrays import Floats, Ints
from operating_models.common.spec import Registry, key, refuse


class CustomRule(Rule, UserSpec):
    """A function or class that turns a `Situation` into quotas. Other keys are passed to it."""

    type: str = key(..., "`file.py:name` or `file.R:name`.", pattern=r"\.py:\w+$|\.[Rr]:[\w.]+$")

    def quota(self, situation: Situation) -> Floats:
        return self.start()(situation)

    def start(self) -> Callable[[Situation], Floats]:
        """A function is given many replicates at once. A class has an instance for each."""
        if isinstance(self.code, RCode):
            in_r = RuleInR(self.code, self.model_extra or {})
            return lambda situation: self._checked(in_r(situation), situation.replicates)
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
        return self._checked(quotas, replicates)

    def _checked(self, quotas: Floats, replicates: Ints) -> Floats:
        if (wrong := (quotas < 0) | np.isinf(quotas)).any():
            raise UserCodeError(
                f"replicate {replicates[wrong][0]}: {self.code} returned a quota of "
                f"{quotas[wrong][0]:g}"
            )
        return quotas


class Rules(Registry):
    """Of all the tables that can name a user's code, only a rule can name R."""

    def parse(self, table: Any, context: Any = None) -> Any:
        name = str(table.get(self.tag)) if isinstance(table, Mapping) else ""
        if re.search(r"\.[Rr]:", name):
            return CustomRule.model_validate(table, context=context)
        if name.endswith((".py", ".R", ".r")):
            refuse([((self.tag,), f"name the function too, as in '{name}:name'")])
        return super().parse(table, context)
