"""The performance table: every statistic, its error, and how it compares between procedures."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc

from mse.comparison.collecting import Measurements
from mse.measures.definitions import BIASES, POOLED, Standard, Statistic
from mse.measures.summaries import Difference, Summary, summarise
from mse.results.store import Store
from mse.study.judging import overall
from mse.study.study import Study
from operating_models.common.arrays import Array, Floats

COLUMNS = [
    "scenario",
    "procedure",
    "stock",
    "statistic",
    "value",
    "error",
    "replicates",
    "against",
    "difference",
    "difference_error",
    "distinct",
    "verdict",
]
PASS = "pass"
CLOSE_PASS = "close pass"
CLOSE_FAIL = "close fail"
FAIL = "fail"
UNKNOWN = "unknown"
#: From worst to best.
VERDICTS = (FAIL, UNKNOWN, CLOSE_FAIL, CLOSE_PASS, PASS)
MET = (PASS, CLOSE_PASS)
_Z = 1.96
_UNDEFINED = Difference(np.nan, np.nan)


class _Entry(NamedTuple):
    summary: Summary
    replicates: int
    verdict: str


def merit(statistic: Statistic, value: Any) -> Any:
    """The value, turned so that more is better."""
    if statistic.direction == "zero":
        return -abs(value)
    return -value if statistic.direction == "lower" else value


def worst(verdicts: Iterable[str]) -> str:
    """The worst of some verdicts. With none, nothing is known."""
    return min(verdicts, key=VERDICTS.index, default=UNKNOWN)


def _quantile_is_close(standard: Standard, values: Floats, weights: Floats) -> bool:
    """Judged by how many replicates lie under the bound, which is binomial."""
    level = standard.quantile or 0.5
    defined = ~np.isnan(values)
    under = values < standard.bound if standard.at_most is None else values <= standard.bound
    count = np.count_nonzero(defined.any(axis=0))
    seen = count * summarise(np.where(defined, under, np.nan), weights, "mean").value
    so_few = betainc(count - seen, seen + 1, 1 - level) if seen < count else 1.0
    so_many = betainc(seen, count - seen + 1, level) if seen > 0 else 1.0
    return bool(min(so_few, so_many) > 0.025)


def _range(standard: Standard, values: Floats) -> tuple[float, float]:
    """The least and the most that a replicate could score. A user's measure shows its own."""
    seen = values[~np.isnan(values)]
    if standard.unit == "share" or (not standard.unit and np.isin(seen, (0, 1)).all()):
        return 0.0, 1.0
    if standard.measure in BIASES or (seen < 0).any():
        return -np.inf, np.inf
    return 0.0, np.inf


def _mean_is_close(
    standard: Standard, values: Floats, summary: Summary, count: int, *, met: bool
) -> bool:
    """A rare replicate at the far end of the range may not have been seen yet.

    For a share of replicates, this is at least as wide as Wilson's interval.
    """
    least, most = _range(standard, values)
    is_ceiling = standard.at_most is not None
    worst_case, best_case = (most, least) if is_ceiling else (least, most)
    if merit(standard, worst_case) >= merit(standard, standard.bound):
        return False  # no result could fail it
    if merit(standard, best_case) < merit(standard, standard.bound):
        return False  # or pass it
    unseen = abs((worst_case if met else best_case) - standard.bound)
    error = np.fmax(summary.error, _Z * unseen / count if np.isfinite(unseen) else 0.0)
    value = summary.value
    bound = standard.bound
    if most == 1 and 0 < value < 1:  # a share varies more, the nearer it truly is to a half
        error = np.fmax(error, summary.error * np.sqrt(bound * (1 - bound) / (value * (1 - value))))
    return bool(abs(value - bound) <= _Z * error)


def _verdict(
    standard: Standard, values: Floats, weights: Floats, summary: Summary, count: int
) -> str:
    """Close means that chance could have decided it, at the 95% level."""
    if np.isnan(summary.value):
        return UNKNOWN
    met = merit(standard, summary.value) >= merit(standard, standard.bound)
    if count < 2:
        close = True
    elif standard.method == "quantile":
        close = _quantile_is_close(standard, values, weights)
    else:
        close = _mean_is_close(standard, values, summary, count, met=met)
    if met:
        return CLOSE_PASS if close else PASS
    return CLOSE_FAIL if close else FAIL


def _groups(store: Store, present: list[int]) -> Iterator[tuple[str, list[int], Floats]]:
    """Each of these scenarios, and their pool: its name, its members and their weights."""
    scenarios = store.study.scenarios
    names = store.labels["scenario"]
    for i in present:
        yield names[i], [i], np.ones(1)
    if len(names) > 1 and (weighed := [i for i in present if scenarios[names[i]].spec.weight]):
        yield POOLED, weighed, np.array([scenarios[names[i]].spec.weight for i in weighed])


def _summary(statistic: Statistic, values: Array, weights: Floats) -> Summary:
    lowest = statistic.worst_is_lowest
    return summarise(values, weights, statistic.method, statistic.quantile, worst_is_lowest=lowest)


def _entry(
    statistic: Statistic, values: Array, weights: Floats, count: int, *, judged: bool
) -> _Entry:
    summary = _summary(statistic, values, weights)
    if not (judged and isinstance(statistic, Standard)):
        return _Entry(summary, count, "")
    whole = count == values.shape[1]
    verdict = _verdict(statistic, values, weights, summary, count) if whole else UNKNOWN
    return _Entry(summary, count, verdict)


def is_distinct(gap: Difference) -> bool:
    return bool(abs(gap.value) > _Z * gap.error)


def _compared(
    study: Study, statistic: Statistic, entries: Mapping[str, _Entry], against: str | None
) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """References that are told the truth count as the best only if there is no other procedure."""
    ranks = {
        name: (not study.procedures[name].is_reference, merit(statistic, entry.summary.value))
        for name, entry in entries.items()
        if statistic.direction and not np.isnan(entry.summary.value)
    }
    rival = against or max(ranks, key=ranks.__getitem__, default="")
    for name, (summary, count, verdict) in entries.items():
        gap = summary - entries[rival].summary if rival in entries else _UNDEFINED
        yield name, (summary.value, summary.error, count, rival, *gap, is_distinct(gap), verdict)


def rows(
    measurements: Measurements, name: str, statistic: Statistic, stock: str, against: str | None
) -> Iterator[tuple[Any, ...]]:
    """Those of one statistic and stock, in `COLUMNS`. Each is paired with `against` or the best."""
    store = measurements.store
    present = measurements.scenarios[stock]
    procedures = store.labels["procedure"]
    begun = [p for p in range(len(procedures)) if measurements.done[present, p].any()]
    in_each = isinstance(statistic, Standard) and statistic.over == "each"
    for scenario, members, weights in _groups(store, present):
        judged = in_each or scenario == overall(store.study.scenarios)
        entries = {}
        for p in begun:
            values = measurements.of(name, stock, p, members)
            count = measurements.count(p, members)
            entry = _entry(statistic, values, weights, count, judged=judged)
            entries[procedures[p]] = entry
        for procedure, results in _compared(store.study, statistic, entries, against):
            yield scenario, procedure, stock, name, *results


def overall_summaries(measurements: Measurements, name: str, stock: str) -> dict[str, Summary]:
    """Each procedure's over the whole study, from which the difference of any two follows."""
    store = measurements.store
    statistic = store.study.statistics[name]
    whole = overall(store.study.scenarios)
    return {
        procedure: _summary(statistic, measurements.of(name, stock, p, members), weights)
        for scenario, members, weights in _groups(store, measurements.scenarios[stock])
        if scenario == whole
        for p, procedure in enumerate(store.labels["procedure"])
    }
