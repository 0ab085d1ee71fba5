"""The performance table: every statistic, its error, and how it compares between procedures."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mse.results.store import Store
from mse.statistics.collecting import Measurements
from mse.statistics.definitions import POOLED, Standard, Statistic
from mse.statistics.summaries import Summary, summarise
from operating_models.common.arrays import Array, Bools, Floats

PASS, CLOSE_PASS, CLOSE_FAIL, FAIL, UNKNOWN = "pass", "close pass", "close fail", "fail", "unknown"
#: From worst to best.
VERDICTS = (FAIL, UNKNOWN, CLOSE_FAIL, CLOSE_PASS, PASS)
MET = (PASS, CLOSE_PASS)
_Z = 1.96
_UNDEFINED = Summary(np.nan, np.empty(0))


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


def _verdict(
    standard: Standard, values: Floats, weights: Floats, summary: Summary, count: int
) -> str:
    """Close means that chance could have decided it, at the 95% level."""
    if np.isnan(summary.value):
        return UNKNOWN
    bound, margin, error = standard.bound, abs(summary.value - standard.bound), summary.error
    if standard.method == "quantile":  # judged by how many replicates fall short, which is binomial
        level = standard.quantile or 0.5
        under = values < bound if standard.at_most is None else values <= bound
        share = summarise(np.where(np.isnan(values), np.nan, under), weights, "mean").value
        margin, error = abs(share - level), np.sqrt(level * (1 - level) / count)
    elif standard.unit == "share" and 0 < bound < 1:
        # A rare disaster may not have been seen yet. With none seen, this is Wilson's interval.
        unseen = 1 - bound if summary.value <= bound else bound
        error = np.fmax(error, _Z * unseen / count)
    close = count < 2 or margin < _Z * error
    if merit(standard, summary.value) >= merit(standard, bound):
        return CLOSE_PASS if close else PASS
    return CLOSE_FAIL if close else FAIL


def _entries(
    store: Store, statistic: Statistic, stock: str, values: Array, done: Bools
) -> Iterator[tuple[str, _Entry]]:
    """One procedure's result in each scenario that has the stock, and pooled over them."""
    scenarios, names = store.study.scenarios, store.labels["scenario"]
    present = [i for i, name in enumerate(names) if stock in scenarios[name].stocks]
    groups = {names[i]: ([i], np.ones(1)) for i in present}
    if len(names) > 1 and (weighed := [i for i in present if scenarios[names[i]].spec.weight]):
        groups[POOLED] = weighed, np.array([scenarios[names[i]].spec.weight for i in weighed])
    for name, (members, weights) in groups.items():
        chosen, everywhere = values[members], done[members].all(axis=0)
        chosen[:, ~everywhere] = np.nan
        summary = summarise(chosen, weights, statistic.method, statistic.quantile)
        count, verdict = int(everywhere.sum()), ""
        if isinstance(statistic, Standard):
            whole = count == store.replicates
            verdict = _verdict(statistic, chosen, weights, summary, count) if whole else UNKNOWN
        yield name, _Entry(summary, count, verdict)


def rows(
    store: Store,
    measurements: Measurements,
    statistics: Mapping[str, Statistic],
    done: Bools,
    against: str | None,
) -> Iterator[dict[str, Any]]:
    """Each result is compared with that of `against`, or else of the best procedure.

    References that are told the truth count as the best only if there is no other procedure.
    """
    procedures = store.study.procedures
    for stock in store.labels["stock"]:
        for name, statistic in statistics.items():
            by_scenario: dict[str, dict[str, _Entry]] = {}
            for p, procedure in enumerate(store.labels["procedure"]):
                if (values := measurements.of(name, stock, procedure)) is not None:
                    for scenario, entry in _entries(store, statistic, stock, values, done[:, p]):
                        by_scenario.setdefault(scenario, {})[procedure] = entry
            for scenario, entries in by_scenario.items():
                ranks = {
                    each: (not procedures[each].uses_truth, merit(statistic, entry.summary.value))
                    for each, entry in entries.items()
                    if statistic.direction and not np.isnan(entry.summary.value)
                }
                rival = against or max(ranks, key=ranks.__getitem__, default="")
                for procedure, (summary, count, verdict) in entries.items():
                    gap = summary - entries[rival].summary if rival in entries else _UNDEFINED
                    yield {
                        "scenario": scenario,
                        "procedure": procedure,
                        "stock": stock,
                        "statistic": name,
                        "value": summary.value,
                        "error": summary.error,
                        "replicates": count,
                        "against": rival,
                        "difference": gap.value,
                        "difference_error": gap.error,
                        "distinct": bool(abs(gap.value) > _Z * gap.error),
                        "verdict": verdict,
                    }
