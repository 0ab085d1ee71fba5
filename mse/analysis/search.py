"""Searching over one setting of a study: tuning a rule, and finding where a procedure breaks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mse.analysis.replay import choose
from mse.files.documents import nested
from mse.files.study import Study
from mse.procedures.procedure import Procedure
from mse.statistics import table as tabling
from mse.statistics.definitions import POOLED
from mse.statistics.performance import Performance
from operating_models.common.errors import InputError, RunError, require_known
from operating_models.common.spec import merge

#: Runs a study, and works out the named statistics.
Evaluate = Callable[[Study, Sequence[str]], Performance]
_FRESH = 1_000_000_007  # added to the seed for replicates that the search has not seen


def _narrowed(study: Study, section: str, name: str | None) -> dict[str, Any]:
    tables = study.document.table[section]
    if name is None:
        return tables
    require_known(name, tables, section[:-1])
    counted = {"weight": 1.0, "required": True} if section == "scenarios" else {}
    return {name: tables[name] | counted}


def _changed(study: Study, key: str, **changes: Any) -> Study:
    try:
        return study.changed(**changes)
    except InputError as error:
        if "valid integer" not in str(error):
            raise
    raise InputError(
        f"{key} takes only whole numbers, so it cannot be searched. Try each in the study, with a "
        "procedure's sweep or with factors"
    )


def _check_range(between: tuple[float, float]) -> None:
    if not np.isfinite(between).all() or between[0] == between[1]:
        raise InputError("--between needs two different numbers")


@dataclass(frozen=True)
class Tuning:
    """The value of a parameter that meets a target.

    Attributes:
        reached: Whether the target lies within reach. If not, `value` is the one that came nearest.
        achieved: The statistic at that value, and `error` its Monte Carlo error.
        confirmed: The same on fresh replicates, and `confirmed_error` its error.
        tried: Each value tried, with its result.
    """

    parameter: str
    value: float
    target: float
    reached: bool
    achieved: float
    error: float
    confirmed: float
    confirmed_error: float
    tried: list[tuple[float, float]]

    @property
    def holds(self) -> bool:
        """Whether fresh replicates meet the target too, within Monte Carlo error."""
        allowed = 3 * np.hypot(self.error, self.confirmed_error) + abs(self.achieved - self.target)
        return self.reached and bool(abs(self.confirmed - self.target) <= allowed + 1e-9)


@dataclass(frozen=True)
class Tuner:
    """Every value meets the same random numbers, so the statistic is a smooth function of it."""

    study: Study
    procedure: str
    parameter: str
    between: tuple[float, float]
    statistic: str
    target: float
    scenario: str | None
    stock: str | None

    def __post_init__(self) -> None:
        _check_range(self.between)
        require_known(self.statistic, self.study.statistics, "statistic")
        ends = [self.variant(value) for value in self.between]
        stocks = (name for scenario in ends[0].scenarios.values() for name in scenario.stocks)
        choose(self.stock, list(dict.fromkeys(stocks)), "stock")

    def variant(self, value: float, seed: int = 0) -> Study:
        of_procedure = self.parameter.partition(".")[0] in Procedure.model_fields
        path = self.parameter if of_procedure else f"rule.{self.parameter}"
        own = _narrowed(self.study, "procedures", self.procedure)
        return _changed(
            self.study,
            self.parameter,
            procedures={name: merge(table, nested(path, value)) for name, table in own.items()},
            scenarios=_narrowed(self.study, "scenarios", self.scenario),
            seed=self.study.spec.seed + seed,
        )

    def run(self, evaluate: Evaluate) -> Tuning:
        from scipy.optimize import brentq

        tried: dict[float, tuple[float, float]] = {}

        def measure(value: float, seed: int = 0) -> tuple[float, float]:
            table = evaluate(self.variant(value, seed), [self.statistic]).table
            table = table[table.stock == (self.stock or table.stock)]
            pooled = table[table.scenario == POOLED]
            row = (table if pooled.empty else pooled).iloc[0]
            if np.isnan(row.value):
                raise RunError(f"{self.statistic} is undefined when {self.parameter} is {value:g}")
            return float(row.value), float(row.error)

        def miss(value: float) -> float:
            """Zero once it is well within the Monte Carlo error, which ends the search."""
            result, error = tried[value] = tried.get(value) or measure(value)
            return 0.0 if abs(result - self.target) <= 0.1 * error else result - self.target

        low, high = sorted(self.between)
        points = [low, high] if miss(low) * miss(high) <= 0 else np.linspace(low, high, 5).tolist()
        crossings = [(a, b) for a, b in pairwise(points) if miss(a) * miss(b) <= 0]
        if crossings:
            brentq(miss, *crossings[0], xtol=1e-4 * (high - low), maxiter=30, disp=False)
        best = min(tried, key=lambda value: abs(tried[value][0] - self.target))
        history = [(value, result) for value, (result, _) in sorted(tried.items())]
        return Tuning(
            self.parameter,
            best,
            self.target,
            bool(crossings),
            *tried[best],
            *measure(best, _FRESH),
            history,
        )


@dataclass(frozen=True)
class Stressor:
    """Moves one key of the scenarios from a mild value towards a harsh one."""

    study: Study
    factor: str
    between: tuple[float, float]
    scenario: str | None

    def __post_init__(self) -> None:
        _check_range(self.between)
        if not any(self.study.standards):
            raise InputError(
                f"{self.study.document.label}: has no [standards] for a procedure to fail"
            )
        for value in self.between:
            if not self.variant(value, None).required:
                raise InputError(f"{self.study.document.label}: has no required scenario")

    def variant(self, value: float, procedure: str | None) -> Study:
        scenarios = _narrowed(self.study, "scenarios", self.scenario)
        return _changed(
            self.study,
            self.factor,
            scenarios={
                name: merge(table, nested(self.factor, value)) for name, table in scenarios.items()
            },
            procedures=_narrowed(self.study, "procedures", procedure),
        )

    def run(self, evaluate: Evaluate) -> pd.DataFrame:
        """Five even steps find the first failure, and six halvings then narrow it down."""

        @cache
        def failed(value: float, procedure: str) -> tuple[str, ...]:
            study = self.variant(value, procedure)
            table = evaluate(study, list(study.standards)).table
            missed = table.scenario.isin(study.required) & ~table.verdict.isin(tabling.MET)
            return tuple(table.statistic[missed].unique())

        rows = []
        for procedure in self.study.procedures:
            safe = broken = np.nan
            for value in np.linspace(*self.between, 5).tolist():
                if failed(value, procedure):
                    broken = value
                    break
                safe = value
            for _ in range(0 if np.isnan(safe + broken) else 6):
                middle = (safe + broken) / 2
                safe, broken = (safe, middle) if failed(middle, procedure) else (middle, broken)
            standards = "" if np.isnan(broken) else ", ".join(failed(broken, procedure))
            rows.append((procedure, safe, broken, standards))
        return pd.DataFrame(rows, columns=["procedure", "holds_to", "fails_at", "standard"])


def replicates_needed(performance: Performance, precision: Mapping[str, float], now: int) -> int:
    """How many would bring every error of the named statistics down to its target."""
    table = performance.table
    worst = max(
        (table.error[table.statistic == name] / target).fillna(0).max()
        for name, target in precision.items()
    )
    return max(now, 2) if not worst > 1 else int(np.ceil(1.1 * now * worst**2))
