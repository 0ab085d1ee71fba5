"""What has changed between two runs of a recurring study."""

from collections.abc import Iterator

from mse.analysis.advice.exceptional import exceptional
from mse.comparison import table as tabling
from mse.comparison.performance import Performance, compare
from mse.measures.definitions import POOLED
from mse.results.store import Store


def _standards(before: Performance, now: Performance) -> Iterator[str]:
    keys = ["scenario", "procedure", "stock", "statistic"]
    both = now.table[(now.table.verdict != "") & (now.table.scenario != POOLED)].merge(
        before.table[before.table.verdict != ""], on=keys, suffixes=("", "_before")
    )
    changed = both.verdict.isin(tabling.MET) != both.verdict_before.isin(tabling.MET)
    for row in both[changed].itertuples():
        verb = "meets" if row.verdict in tabling.MET else "FAILS"
        yield (
            f"{row.procedure} now {verb} the standard {row.statistic} for {row.stock} in "
            f"{row.scenario}: {row.value:.3g}, from {row.value_before:.3g}."
        )


def _rankings(performance: Performance) -> dict[tuple[str, str], list[str]]:
    study = performance._study
    rows = performance._overall
    rows = rows[rows.statistic.isin(study.spec.trade_off)]
    rows = rows.assign(merit=performance._merits(rows))
    ranked = rows.sort_values("merit", ascending=False, kind="stable")
    groups = ranked.groupby(["statistic", "stock"], sort=False)
    return {key: list(own.procedure) for key, own in groups}


def _surprises(earlier: Store, store: Store) -> Iterator[str]:
    """Real data, as the stocks are now conditioned on them, against the earlier simulations."""
    procedures = earlier.labels["procedure"]
    for scenario in store.study.scenarios.values():
        for name, link in scenario.continued.items():
            if real := scenario.stocks[link.stock].real:
                indices = {name: real.indices[link.column].values[0]}
                for sentence in exceptional(earlier, procedures, real.index_years, indices, {}):
                    yield f"Exceptional circumstances: {sentence}"


def changes(earlier: Store, store: Store, now: Performance) -> list[str]:
    """Sentences on standards met or failed, on rankings, and on data that were not foreseen."""
    before = compare(earlier)
    found = list(_standards(before, now))
    old = _rankings(before)
    for (statistic, stock), order in _rankings(now).items():
        if order != (was := old.get((statistic, stock), order)):
            found.append(
                f"The ranking on {statistic} for {stock} is now {' > '.join(order)}. It was "
                f"{' > '.join(was)}."
            )
    found += dict.fromkeys(_surprises(earlier, store))
    if earlier.other_release:
        found.insert(
            0,
            f"The last run was made by bayes-mse {earlier.other_release}, so a change since then "
            "may come from this release's corrections and not from new data.",
        )
    return found or [
        "No standard, ranking or exceptional circumstance has changed since the last run."
    ]
