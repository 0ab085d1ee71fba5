"""Rules that follow an index, with no assessment."""

from typing import ClassVar, Literal

import numpy as np

from mse.rules.base import Need, Rule
from mse.rules.situation import Situation, current, recent
from operating_models.common.arrays import Floats, power
from operating_models.common.spec import key


class IndexRule(Rule):
    """A rule takes the mean of the signals of the current indices. With none, it fails."""

    needs: ClassVar[frozenset[Need]] = frozenset({"index"})

    @property
    def failure(self) -> str:
        return "The rule fails if no index is current, or if the catch that it scales is zero."


def _mean_signal(signals: list[Floats]) -> Floats:
    by_index = np.stack(signals, axis=1)
    return recent(np.where(np.isfinite(by_index), by_index, np.nan), len(signals))


class IndexTarget(IndexRule):
    """catch * (recent index / (target * reference index))^gain."""

    type: Literal["index_target"] = "index_target"
    target: float = key(1.0, "The index to aim for, over its reference value.", gt=0)
    catch: float | None = key(
        None, "The quota at the target; by default the reference catch.", ge=0
    )
    gain: float = key(1.0, "How strongly the quota follows the index.", ge=0)
    recent: int = key(3, "Observations in the recent mean.", ge=1)
    reference: int = key(5, "The reference is the mean of this many last values of history.", ge=1)

    def quota(self, situation: Situation) -> Floats:
        data, history = situation.data, max(situation.first_year - situation.data.first_year, 0)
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
        quota = situation.last_quota * np.exp(self.gain * (trend - self.target))
        if situation._floor > 0:
            return quota
        return np.where(situation.last_quota > 0, quota, np.nan)  # nothing else would reopen it
