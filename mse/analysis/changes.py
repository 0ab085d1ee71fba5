"""What has changed between two runs of a recurring study."""

from collections.abc import Iterator

from mse.analysis.exceptional import exceptional
from mse.results.store import Store
from mse.statistics import table as tabling
from mse.statistics.definitions import POOLED
from mse.statistics.performance import Performance, compare

_MET = (tabling.PASS, tabling.CLOSE_PASS)


def _standards(before: Performance, now: Performance) -> Iterator[str]:
    keys = ["scenario", "procedure", "stock", "statistic"]
    both = now.table[(now.table.verdict != "") & (now.table.scenario != POOLED)].merge(
        before.table[before.table.verdict != ""], on=keys, suffixes=("", "_before")
    )
    for row in both[both.verdict.isin(_MET) != both.verdict_before.isin(_MET)].itertuples():
        yield (
            f"{row.procedure} now {'meets' if row.verdict in _MET else 'FAILS'} the standard "
            f"{row.statistic} "
            f"for {row.stock} in {row.scenario}: {row.value:.3g}, from {row.value_before:.3g}."
        )


def _rankings(performance: Performance) -> dict[tuple[str, str], list[str]]:
    study, rows = performance._study, performance._overall
    rows = rows[rows.statistic.isin(study.spec.trade_off)]
    ranked = rows.assign(merit=performance._merits(rows)).sort_values(
        "merit", ascending=False, kind="stable"
    )
    return {
        key: list(own.procedure) for key, own in ranked.groupby(["statistic", "stock"], sort=False)
    }


def _surprises(earlier: Store, store: Store) -> Iterator[str]:
    """Real data, as the stocks are now conditioned on them, against the earlier simulations."""
    for scenario in store.study.scenarios.values():
        for name, link in scenario.continued.items():
            if fit := scenario.stocks[link.stock].fit:
                indices = {name: fit.data.indices[link.column].values[0]}
                for sentence in exceptional(
                    earlier, earlier.labels["procedure"], fit.data.years, indices, {}
                ):
                    yield f"Exceptional circumstances: {sentence}"


def changes(earlier: Store, store: Store, now: Performance) -> list[str]:
    """Sentences on standards met or failed, on rankings, and on data that were not foreseen."""
    before = compare(earlier)
    found, old = list(_standards(before, now)), _rankings(before)
    for (statistic, stock), order in _rankings(now).items():
        if order != (was := old.get((statistic, stock), order)):
            found.append(
                f"The ranking on {statistic} for {stock} is now {' > '.join(order)}. It was "
                f"{' > '.join(was)}."
            )
    found += dict.fromkeys(_surprises(earlier, store))
    return found or [
        "No standard, ranking or exceptional circumstance has changed since the last run."
    ]
