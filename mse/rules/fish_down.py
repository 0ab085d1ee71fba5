"""A schedule of large catches from a new fishery, and the rule that follows it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from mse.rules.base import Need, Rule
from mse.rules.situation import Situation
from mse.rules.status import Baseline, status_of
from operating_models.common.arrays import Floats
from operating_models.common.spec import key, refuse
from operating_models.observation.data import Observations


def _any_rule(table: Any, info: ValidationInfo) -> Rule:
    from mse.rules import RULES

    return RULES.parse(table, info.context)


class FishDown(Rule):
    """Scheduled quotas, while they last and the stock is estimated to be above a level."""

    ratios: ClassVar = {"until": None}

    type: Literal["fish_down"] = "fish_down"
    catches: list[Annotated[float, Field(ge=0)]] = key(..., "One for each year.", min_length=1)
    until: float | None = key(None, "The status below which the schedule is set aside.", gt=0)
    relative_to: Baseline = key("unfished", "Status is biomass over this, or biomass itself.")
    quantile: float = key(0.5, "The quantile of status to compare with it.", gt=0, lt=1)
    then: Annotated[Rule, PlainValidator(_any_rule, json_schema_input_type=dict[str, Any])] = key(
        ..., "The rule for all other years."
    )

    @model_validator(mode="after")
    def _check_baseline(self) -> Self:
        if self.until is None and self.relative_to != "unfished":
            refuse([(("relative_to",), "has no effect without until")])
        return self

    @property
    def failure(self) -> str:
        return self.then.failure

    @property
    def stages(self) -> list[Rule]:
        return [self, *self.then.stages]

    def requirements(self) -> frozenset[Need]:
        own: set[Need] = set() if self.until is None else {"estimate"}
        return self.then.requirements() | own

    def quota(self, situation: Situation) -> Floats:
        return self.start()(situation)

    def adjust(self, quota: Floats, data: Observations, first_year: int) -> Floats:
        if data.next_year - first_year < len(self.catches):
            return quota
        return self.then.adjust(quota, data, first_year)

    def start(self) -> Callable[[Situation], Floats]:
        later = self.then.start()

        def quota(situation: Situation) -> Floats:
            if (elapsed := situation.year - situation.first_year) >= len(self.catches):
                return later(situation)
            if self.until is None:
                return np.full(situation.replicates.size, self.catches[elapsed])
            stock = situation.estimate
            status = stock.quantile(status_of(stock, self.relative_to), self.quantile)
            unless_high = later(
                replace(situation, _workings={})
            )  # its steps may not be the quota's
            return np.where(status < self.until, unless_high, self.catches[elapsed])

        return quota
