"""Adding the units and areas of an FLR stock into one, with the same spawners and catch."""

from collections.abc import Mapping

import numpy as np

from assessment.readers.annual import share_caught
from operating_models.common.arrays import Floats, ratio

NOTICE = (
    "Its units and areas are added into one, which has the same numbers, survivors, spawning "
    "biomass and catch at age. The future keeps the recent mix of them."
)
#: The axes of an FLQuant's unit and area.
_AXES = (2, 4)
#: Each slot that is a mean, and the numbers that it is a mean over.
_MEANS = {
    "catch.wt": "catch.n",
    "landings.wt": "landings.n",
    "discards.wt": "discards.n",
    **dict.fromkeys(("stock.wt", "m", "mat", "m.spwn", "harvest.spwn", "harvest"), "stock.n"),
}


def _sum(values: Floats) -> Floats:
    is_missing = np.isnan(values).all(axis=_AXES, keepdims=True)
    return np.where(is_missing, np.nan, np.nansum(values, axis=_AXES, keepdims=True))


def _mean(values: Floats, weights: Floats) -> Floats:
    """A plain mean, where there are no fish to weigh it by."""
    weights = np.where(_sum(weights) > 0, np.nan_to_num(weights), 1.0) * np.isfinite(values)
    return _sum(values * weights) / _sum(weights)


def pooled(slots: Mapping[str, Floats]) -> dict[str, Floats]:
    """From each slot's values, in the six dimensions of an FLQuant."""
    one = {
        name: _mean(values, slots[_MEANS[name]]) if name in _MEANS else _sum(values)
        for name, values in slots.items()
    }
    numbers, f, m = slots["stock.n"], slots["harvest"], slots["m"]
    if not (numbers > 0).any():
        return one
    one["m"] = -np.log(_mean(np.exp(-m), numbers))
    one["harvest"] = np.maximum(-np.log(_mean(np.exp(-f - m), numbers)) - one["m"], 0.0)

    def spawners(of: Mapping[str, Floats]) -> Floats:
        alive = np.exp(-of["m.spwn"] * of["m"] - of["harvest.spwn"] * of["harvest"])
        return _sum(of["stock.n"] * alive * of["stock.wt"] * of["mat"])

    def catch(of: Mapping[str, Floats]) -> Floats:
        return _sum(of["stock.n"] * share_caught(of["harvest"], of["m"]) * of["catch.wt"])

    one["stock.wt"] = one["stock.wt"] * np.where(
        spawners(one) > 0, ratio(spawners(slots), spawners(one)), 1.0
    )
    one["catch.wt"] = one["catch.wt"] * np.where(
        catch(one) > 0, ratio(catch(slots), catch(one)), 1.0
    )
    return one
