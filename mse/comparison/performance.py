"""How the procedures compare: the table, and the judgements drawn from it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mse.comparison import table as tabling
from mse.comparison.amounts import misplaced_amounts
from mse.comparison.beyond_history import beyond_history
from mse.comparison.biases import misleading_assessments
from mse.comparison.collecting import measured
from mse.comparison.drivers import influence
from mse.comparison.identical_results import twins
from mse.comparison.table import COLUMNS
from mse.files.user_code import UserSpec
from mse.measures.definitions import HEADLINE, IWC_HEADLINE, POOLED
from mse.measures.summaries import Summary
from mse.notebook import html
from mse.results.store import Store
from mse.study.judging import requirements
from mse.study.study import Study
from operating_models.common.errors import InputError, require_known


@dataclass(frozen=True)
class Performance:
    """The comparison of a study's procedures.

    Attributes:
        table: A row for each scenario, procedure, stock and statistic. It gives the `value` and
            its Monte Carlo `error`; the paired `difference` from the procedure named in `against`,
            with its error and whether it is `distinct` from zero; and a standard's `verdict`.
        drivers: The rank correlation of each uncertain parameter with each trade-off statistic.
        complete: Whether every replicate of the study is in it.
        warnings: What a reader must know before relying on it.
    """

    table: pd.DataFrame
    drivers: pd.DataFrame
    complete: bool
    warnings: list[str]
    _study: Study
    #: By stock, trade-off statistic and procedure.
    _summaries: Mapping[tuple[str, str], Mapping[str, Summary]] = field(repr=False)

    def _are_distinct(self, stock: str, statistic: str, one: str, other: str) -> bool:
        """Whether two procedures differ overall on a trade-off statistic, by more than chance."""
        summaries = self._summaries[stock, statistic]
        return tabling.is_distinct(summaries[one] - summaries[other])

    @property
    def _overall(self) -> pd.DataFrame:
        """The pooled rows, or those of the only scenario."""
        pooled = self.table[self.table.scenario == POOLED]
        return pooled if len(self._study.scenarios) > 1 else self.table

    @property
    def _verdict_rows(self) -> pd.DataFrame:
        """The verdicts in each scenario, required or not, and those that the pool decides."""
        table = self.table
        standards = self._study.standards
        on_pool = table.statistic.isin([n for n, each in standards.items() if each.over == "pool"])
        return table[(table.verdict != "") & ((table.scenario != POOLED) | on_pool)]

    @cached_property
    def _judged(self) -> pd.DataFrame:
        """The rows that decide the verdicts."""
        study = self._study
        table = self.table
        due = set(requirements(study.standards, study.scenarios))
        keys = zip(table.scenario, table.stock, table.statistic, strict=True)
        return table.loc[np.array([key in due for key in keys], dtype=bool)]

    @cached_property
    def verdicts(self) -> dict[str, str]:
        """Each procedure's worst verdict on any standard, for any stock, wherever it is judged."""
        study = self._study
        judged = self._judged
        due = len(list(requirements(study.standards, study.scenarios)))
        if not due:
            return {}
        found = {name: list(judged.verdict[judged.procedure == name]) for name in study.procedures}
        return {
            name: tabling.worst(own + [tabling.UNKNOWN] * (due - len(own)))
            for name, own in found.items()
        }

    @cached_property
    def undominated(self) -> list[str]:
        """The procedures that no other beats on one trade-off statistic without losing on another.

        References that are told the truth are left out.
        """
        study = self._study
        overall = self._overall
        real = [name for name, each in study.procedures.items() if not each.is_reference]
        rows = overall[overall.statistic.isin(study.spec.trade_off) & overall.procedure.isin(real)]
        merits = rows.assign(merit=self._merits(rows))
        scores = merits.pivot(index="procedure", columns=["stock", "statistic"], values="merit")
        scores = scores.dropna()

        def is_dominated(own: pd.Series) -> bool:
            return ((scores >= own).all(axis=1) & (scores > own).any(axis=1)).any()

        return [n for n in real if n in scores.index and not is_dominated(scores.loc[n])]

    def _merits(self, rows: pd.DataFrame) -> list[float]:
        pairs = zip(rows.statistic, rows.value, strict=True)
        return [tabling.merit(self._study.statistics[name], value) for name, value in pairs]

    @cached_property
    def robustness(self) -> pd.DataFrame:
        """For each procedure, stock and statistic: its worst scenario, and its largest regret.

        Regret is how far it falls short of the best real procedure in the same scenario.
        """
        study = self._study
        ranked = [name for name, each in study.statistics.items() if each.direction]
        rows = self.table[(self.table.scenario != POOLED) & self.table.statistic.isin(ranked)]
        rows = rows.dropna(subset="value").pipe(lambda kept: kept.assign(merit=self._merits(kept)))
        real = rows.procedure.map(lambda name: not study.procedures[name].is_reference).astype(bool)
        rivals = rows.merit.where(real | ~real.any())
        best = rivals.groupby([rows.scenario, rows.stock, rows.statistic]).transform("max")
        keys = ["procedure", "stock", "statistic"]
        groups = rows.assign(regret=(best - rows.merit).clip(lower=0)).groupby(keys, sort=False)
        worst = rows.loc[groups.merit.idxmin(), [*keys, "scenario", "value"]]
        worst.columns = [*keys, "worst_scenario", "worst_value"]
        return worst.assign(largest_regret=groups.regret.max().to_numpy()).reset_index(drop=True)

    def _repr_html_(self) -> str:
        study = self._study
        rows = self._overall
        own = [*study.spec.statistics, *study.spec.standards]
        usual = IWC_HEADLINE if "Pf" in study.statistics else HEADLINE
        rows = rows[rows.statistic.isin([*usual, *own])]
        keys = ["stock", "procedure"] if rows.stock.nunique() > 1 else ["procedure"]
        values, errors = (
            rows.pivot_table(column, keys, "statistic", dropna=False, sort=False)
            for column in ("value", "error")
        )
        tables = {
            "Pooled over scenarios" if len(study.scenarios) > 1 else "Performance": values,
            "Monte Carlo errors": errors,
            "Worst verdict on any standard": self.verdicts,
            "Told the truth": [n for n, each in study.procedures.items() if each.is_reference],
        }
        return html(tables, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Everything, as plain values. What is undefined is NaN."""
        frames = {"table": self.table, "robustness": self.robustness, "drivers": self.drivers}
        return {
            "complete": self.complete,
            "warnings": self.warnings,
            "verdicts": self.verdicts,
            "undominated": self.undominated,
        } | {name: frame.to_dict("records") for name, frame in frames.items()}


def _warnings(study: Study, table: pd.DataFrame, share_done: float) -> Iterator[str]:
    if share_done < 1:
        yield (
            f"INCOMPLETE: only {np.floor(1000 * share_done) / 10:g}% of the study is stored. Each "
            "figure rests on the replicates that are. Run the study again to finish it."
        )
    troubles = {
        "failed_fits": "failed, so the fallback set the quota,",
        "doubtful_fits": "was doubtful",
    }
    for name, what in troubles.items():
        rows = table[(table.statistic == name) & (table.value > 0) & (table.scenario != POOLED)]
        for procedure, own in rows.groupby("procedure", sort=False):
            worst = own.loc[own.value.idxmax()]
            hint = ""
            if name == "failed_fits" and (failure := study.procedures[procedure].rule.failure):
                hint = f" {failure}"
            elif worst.value > 0.2:
                hint = (
                    " Check the units of its priors, and use `mse replay` to see what data it had."
                )
            yield (
                f"{procedure}: the fit or rule {what} in {100 * worst.value:.3g}% of decisions in "
                f"{worst.scenario}.{hint}"
            )
    yield from misleading_assessments(study, table)
    for name, statistic in study.statistics.items():
        if isinstance(statistic, UserSpec) and share_done and name not in set(table.statistic):
            yield f"The statistic '{name}' has not been worked out. Run the study again."


def _in_order(store: Store, parts: list[pd.DataFrame]) -> pd.DataFrame:
    """One table, by scenario, procedure and stock as the study lists them."""
    order = {
        "scenario": [*store.study.scenarios, POOLED],
        "procedure": list(store.study.procedures),
        "stock": store.labels["stock"],
    }
    return pd.concat(parts or [pd.DataFrame(columns=COLUMNS)]).sort_values(
        list(order),
        key=lambda column: pd.Index(order[column.name]).get_indexer(column),
        kind="stable",
        ignore_index=True,
    )


def compare(
    store: Store, *, against: str | None = None, only: Iterable[str] | None = None
) -> Performance:
    """Work out the study's statistics, or `only` some, in one pass over the store."""
    study = store.study
    cells = store.cells(store.done())
    if against is not None:
        require_known(against, study.procedures, "procedure")
    if not cells:
        raise InputError(f"{store.location.label}: no batch is stored yet. Run the study again")
    statistics = {name: study.statistics[name] for name in only or study.statistics}
    with measured(store, statistics, cells) as measurements:
        parts = [
            pd.DataFrame(tabling.rows(measurements, name, each, stock, against), columns=COLUMNS)
            for stock, (name, each) in product(store.labels["stock"], statistics.items())
            if measurements.has(name, stock)
        ]
        traded = [] if only else study.spec.trade_off
        drivers = influence(measurements, traded)
        summaries = {
            (stock, name): tabling.overall_summaries(measurements, name, stock)
            for stock, name in product(store.labels["stock"], traded[:2])
            if measurements.has(name, stock)
        }
    table = _in_order(store, parts)
    complete = measurements.complete
    warnings = list(_warnings(study, table, measurements.done.mean()))
    warnings += store.doubts
    warnings += misplaced_amounts(store, statistics, cells)
    if not only:
        warnings += beyond_history(store, cells)
    if complete and not only:
        warnings += twins(store)
    warnings += store.release_warnings
    return Performance(table, drivers, complete, warnings, study, summaries)
