"""Rules that project the assessment's own model forward."""

from typing import ClassVar, Literal

from mse.rules.base import Need, Rule
from mse.rules.situation import Situation, projected
from operating_models.common.arrays import Floats
from operating_models.common.spec import key


class RiskLimit(Rule):
    """The largest constant quota whose posterior risk of a low stock stays within a bound."""

    needs: ClassVar[frozenset[Need]] = frozenset({"estimate", "projection"})

    type: Literal["risk_limit"] = "risk_limit"
    limit: float = key(0.2, "The depletion that must not be passed.", gt=0)
    risk: float = key(0.1, "The accepted probability of passing it.", gt=0, lt=1)
    years: int = key(10, "The length of the projection.", ge=1, le=200)

    def quota(self, situation: Situation) -> Floats:
        return projected(
            situation,
            lambda stock, rng: stock.largest_catch(self.limit, self.years, rng),
            self.risk,
        )


class ReplacementYield(Rule):
    """The catch that would leave next year's biomass equal to this year's."""

    needs: ClassVar[frozenset[Need]] = frozenset({"estimate", "projection"})

    type: Literal["replacement_yield"] = "replacement_yield"
    fraction: float = key(1.0, "The share of it to catch.", ge=0)
    quantile: float = key(0.5, "The quantile of its posterior to take.", gt=0, lt=1)

    def quota(self, situation: Situation) -> Floats:
        return self.fraction * projected(
            situation, lambda stock, _: stock.dynamics.replacement_yield(stock.state), self.quantile
        )
