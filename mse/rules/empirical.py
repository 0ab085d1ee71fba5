"""Rules that follow an index, with no assessment."""

from typing import ClassVar, Literal

import numpy as np

from mse.rules.base import Need, Rule
from mse.rules.situation import Situation, recent
from operating_models.common.arrays import Floats, power
from operating_models.common.spec import key


class IndexRule(Rule):
    """With several indices, a rule takes the mean of the signals that they give."""

    needs: ClassVar[frozenset[Need]] = frozenset({"index"})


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
        data, history = situation.data, situation.first_year - situation.data.first_year
        relative = _mean_signal(
            [
                recent(index.values, self.recent)
                / recent(index.values[:, :history], self.reference)
                for index in data.indices.values()
            ]
        )
        reference_catch = recent(data.catch[:, :history], self.reference)
        catch = reference_catch if self.catch is None else self.catch
        return catch * power(relative / self.target, self.gain)


class IndexSlope(IndexRule):
    """last quota * exp(gain * (yearly trend of the log index - target))."""

    type: Literal["index_slope"] = "index_slope"
    gain: float = key(1.0, "How strongly the quota follows the trend.", ge=0)
    target: float = key(0.0, "The trend at which the quota is unchanged.")
    recent: int = key(5, "Observations that the trend is fitted to.", ge=2)

    def quota(self, situation: Situation) -> Floats:
        def slope(values: Floats) -> Floats:
            y = np.log(np.where(values > 0, values, np.nan))
            x = np.where(np.isnan(y), np.nan, np.arange(y.shape[1]))
            x -= recent(x, self.recent)[:, None]
            return recent(x * y, self.recent) / recent(x * x, self.recent)

        trend = _mean_signal([slope(index.values) for index in situation.data.indices.values()])
        return situation.last_quota * np.exp(self.gain * (trend - self.target))
