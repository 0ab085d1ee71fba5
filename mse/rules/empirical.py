"""Rules that follow an index, with no assessment."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from mse.rules.base import Need, Rule
from mse.rules.indicators import Points, YearSpan, mean_where, within
from mse.rules.situation import Situation, current, recent
from operating_models.common.arrays import Floats, power
from operating_models.common.spec import key, refuse


class IndexRule(Rule):
    """A rule takes the mean of the signals of the current indices. With none, it fails."""

    needs: ClassVar[frozenset[Need]] = frozenset({"index"})

    @property
    def failure(self) -> str:
        return "The rule fails if no index is current, or if the catch that it scales is zero."


def _mean_signal(signals: list[Floats]) -> Floats:
    by_index = np.stack(signals, axis=1)
    return recent(np.where(np.isfinite(by_index), by_index, np.nan), len(signals))


def scaled_last_quota(situation: Situation, factor: Floats) -> Floats:
    """The last quota times a factor. With no floor it fails after a closure, so as to reopen."""
    quota = situation.last_quota * factor
    if situation._floor > 0:
        return quota
    return np.where(situation.last_quota > 0, quota, np.nan)


class IndexTarget(IndexRule):
    """catch * (recent index / (target * reference index))^gain."""

    ratios: ClassVar = {"target": ("a multiple of the index in the reference years", 10.0)}

    type: Literal["index_target"] = "index_target"
    target: float = key(1.0, "The index to aim for, over its reference value.", gt=0)
    catch: float | None = key(
        None, "The quota at the target; by default the reference catch.", ge=0
    )
    gain: float = key(1.0, "How strongly the quota follows the index.", ge=0)
    recent: int = key(3, "Observations in the recent mean.", ge=1)
    reference: int = key(5, "The reference is the mean of this many last values of history.", ge=1)

    def quota(self, situation: Situation) -> Floats:
        data = situation.data
        history = max(situation.first_year - situation.data.first_year, 0)
        relative = _mean_signal(
            [
                recent(current(situation, name, index.values, self.recent), self.recent)
                / recent(index.values[:, :history], self.reference)
                for name, index in data.indices.items()
            ]
        )
        factor = power(relative / self.target, self.gain)
        if self.catch is not None:
            return self.catch * factor
        catch = recent(data.catch[:, :history], self.reference)
        return np.where(catch > 0, catch * factor, np.nan)  # no index can raise a catch of zero


class IndexSlope(IndexRule):
    """last quota * exp(gain * (yearly trend of the log index - target))."""

    scales_last_quota: ClassVar[bool] = True
    ratios: ClassVar = {"target": ("a yearly change in the logarithm of the index", 0.5)}

    type: Literal["index_slope"] = "index_slope"
    gain: float = key(1.0, "How strongly the quota follows the trend.", ge=0)
    target: float = key(0.0, "The trend at which the quota is unchanged.")
    recent: int = key(5, "Observations that the trend is fitted to.", ge=2)

    def quota(self, situation: Situation) -> Floats:
        def slope(name: str, values: Floats) -> Floats:
            y = np.log(current(situation, name, np.where(values > 0, values, np.nan), self.recent))
            x = np.where(np.isnan(y), np.nan, np.arange(y.shape[1]))
            x -= recent(x, self.recent)[:, None]
            return recent(x * y, self.recent) / recent(x * x, self.recent)

        indices = situation.data.indices
        trend = _mean_signal([slope(name, index.values) for name, index in indices.items()])
        return scaled_last_quota(situation, np.exp(self.gain * (trend - self.target)))


class IndexSteps(IndexRule):
    """catch * the step reached by recent index / reference index, as for Atlantic swordfish."""

    needs_every_catch: ClassVar[bool] = False

    type: Literal["index_steps"] = "index_steps"
    catch: float = key(..., "The quota at a step of 1.", ge=0)
    steps: Points = key(..., "Pairs of a ratio and the step that holds from it up, from 0 on.")
    reference_years: YearSpan = key(..., "The first and last year of the reference mean.")
    recent: int = key(3, "Observations in the recent mean.", ge=1)

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        if self.steps[0][0] != 0:
            refuse([(("steps",), "must start at a ratio of 0, so that every ratio has a step")])
        return self

    @property
    def failure(self) -> str:
        return "The rule fails if no index is both current and above zero in the reference years."

    @property
    def reference_span(self) -> list[int] | None:
        return self.reference_years

    def quota(self, situation: Situation) -> Floats:
        data = situation.data
        relative = _mean_signal(
            [
                recent(current(situation, name, index.values, self.recent), self.recent)
                / mean_where(index.values, within(self.reference_years, data, index.values))
                for name, index in data.indices.items()
            ]
        )
        ratios, steps = np.transpose(self.steps)
        # A ratio that is on a step but for rounding has reached it.
        reached = np.searchsorted(ratios, np.maximum(relative, 0) * (1 + 1e-12), side="right") - 1
        step = np.where(np.isnan(relative), np.nan, steps[reached])
        situation._workings.update(index_ratio=relative, step=step)
        return self.catch * step
