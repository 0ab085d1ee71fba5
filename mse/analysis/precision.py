"""How many replicates it takes to reach a Monte Carlo error."""

from collections.abc import Iterator, Mapping

import numpy as np

from mse.comparison.performance import Performance
from mse.measures.definitions import Statistic

_Z = 1.96
#: The error of a quantile is not believed until so many replicates should lie beyond it.
_BEYOND = 10


def _needed(statistic: Statistic, value: float, error: float, target: float, now: int) -> float:
    """For one result. A small error from few replicates may only mean that nothing rare was seen.

    An outcome that none of n replicates showed may still have a probability of about 4 / n, at the
    95% level. So no share has an error below 1.96 / n, and no mean that never varied has one below
    that fraction of its value.
    """
    if not np.isfinite(error):
        return 2 * now
    needed = 1.1 * now * (error / target) ** 2 if error > target else now
    if statistic.method == "quantile":
        level = statistic.quantile or 0.5
        return max(needed, round(_BEYOND / min(level, 1 - level)))
    if statistic.unit == "share":
        return max(needed, _Z / target)
    size = abs(value) or 1.0
    if error <= 1e-9 * size:
        return max(needed, _Z * size / target)
    return needed


def replicates_needed(performance: Performance, precision: Mapping[str, float], now: int) -> int:
    """How many would bring every error of the named statistics down to its target."""
    table = performance.table.dropna(subset="value")
    needed = [max(now, 2.0)]
    for name, target in precision.items():
        statistic = performance._study.statistics[name]
        rows = table[table.statistic == name]
        for value, error in zip(rows.value, rows.error, strict=True):
            needed.append(_needed(statistic, value, error, target, now))
    return int(np.ceil(max(needed)))


def shortfalls(performance: Performance, precision: Mapping[str, float], now: int) -> Iterator[str]:
    """Sentences on any precision that was asked for and not reached."""
    if precision and replicates_needed(performance, precision, now) > now:
        yield f"The precision asked for was not reached with {now:,} replicates."
    defined = set(performance.table.dropna(subset="value").statistic)
    for name in precision:
        if name not in defined:
            yield f"The precision asked for {name} has no effect: it is undefined in this study."
