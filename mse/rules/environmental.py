"""A rule whose harvest rate follows an observed environmental index."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from mse.rules.base import Need, Rule
from mse.rules.index_recency import environmental
from mse.rules.indicators import Points
from mse.rules.situation import Situation, current, recent
from operating_models.common.arrays import Floats
from operating_models.common.spec import key, refuse


class EnvironmentalRate(Rule):
    """fraction * rate(recent environment) * max(B - cutoff, 0), as for Pacific sardine."""

    needs: ClassVar[frozenset[Need]] = frozenset({"estimate", "environment"})

    type: Literal["environmental_rate"] = "environmental_rate"
    follows: str = key(..., "An index under `observation.environment`.")
    rates: Points = key(
        ..., "Pairs of that index and the harvest rate. It is linear between them, and flat beyond."
    )
    recent: int = key(3, "Observations in the recent mean.", ge=1)
    cutoff: float = key(0.0, "Exploitable biomass that is set aside, in the unit of catch.", ge=0)
    fraction: float = key(1.0, "The share of the result that this fishery may take.", ge=0)
    quantile: float = key(0.5, "The quantile of the biomass to take.", gt=0, lt=1)

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        refuse(
            (("rates", i), f"a harvest rate is from 0 to 1, not {rate:g}")
            for i, (_, rate) in enumerate(self.rates)
            if rate > 1
        )
        return self

    @property
    def failure(self) -> str:
        return f"The rule fails if '{self.follows}' is not current."

    @property
    def environmental_index(self) -> str | None:
        return self.follows

    def quota(self, situation: Situation) -> Floats:
        values = situation.data.environment[self.follows]
        values = current(situation, environmental(self.follows), values, self.recent)
        level = recent(values, self.recent)
        levels, rates = np.transpose(self.rates)
        rate = np.where(np.isnan(level), np.nan, np.interp(level, levels, rates))
        biomass = situation.estimate.quantile(situation.estimate.exploitable, self.quantile)
        situation._workings.update(environment=level, rate=rate, exploitable_biomass=biomass)
        return self.fraction * rate * np.maximum(biomass - self.cutoff, 0.0)
