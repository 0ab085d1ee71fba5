"""Rules that project the assessment's own model forward."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from mse.rules.base import Need, Rule
from mse.rules.situation import Situation, projected
from mse.rules.status import Baseline
from operating_models.common.arrays import Floats
from operating_models.common.spec import key, refuse
from operating_models.populations.base import Dynamics
from operating_models.projection import Projection


class RiskLimit(Rule):
    """The largest constant quota whose posterior risk of a low stock stays within a bound."""

    needs: ClassVar[frozenset[Need]] = frozenset({"estimate", "projection"})
    ratios: ClassVar = {"limit": None}

    type: Literal["risk_limit"] = "risk_limit"
    limit: float = key(0.2, "The status that must not be passed.", gt=0)
    relative_to: Baseline = key("unfished", "Status is biomass over this, or biomass itself.")
    risk: float = key(0.1, "The accepted probability of passing it.", gt=0, lt=1)
    years: int = key(10, "The length of the projection.", ge=1, le=200)

    @model_validator(mode="after")
    def _check_own_units(self) -> Self:
        if self.relative_to != "unfished" and "limit" not in self.model_fields_set:
            refuse([(("limit",), f'this key is required with relative_to = "{self.relative_to}"')])
        return self

    def _depletion_at_limit(self, dynamics: Dynamics) -> Floats | float:
        if self.relative_to == "absolute":
            return self.limit / dynamics.capacity
        if self.relative_to == "bmsy":
            return self.limit * dynamics.reference_points.bmsy / dynamics.capacity
        return self.limit

    def quota(self, situation: Situation) -> Floats:
        def largest(stock: Projection, rng: np.random.Generator) -> Floats:
            return stock.largest_catch(self._depletion_at_limit(stock.dynamics), self.years, rng)

        return projected(situation, largest, self.risk)


class ReplacementYield(Rule):
    """The catch that would leave next year's biomass equal to this year's."""

    needs: ClassVar[frozenset[Need]] = frozenset({"estimate", "projection"})
    ratios: ClassVar = {"fraction": ("a multiple of the replacement yield", 5.0)}

    type: Literal["replacement_yield"] = "replacement_yield"
    fraction: float = key(1.0, "The share of it to catch.", ge=0)
    quantile: float = key(0.5, "The quantile of its posterior to take.", gt=0, lt=1)

    def quota(self, situation: Situation) -> Floats:
        return self.fraction * projected(
            situation, lambda stock, _: stock.dynamics.replacement_yield(stock.state), self.quantile
        )
