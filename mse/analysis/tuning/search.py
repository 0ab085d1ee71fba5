"""Searching over one setting of a study: tuning a rule, and finding where a procedure breaks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mse.analysis.replay import choose
from mse.analysis.tuning import varying
from mse.comparison import table as tabling
from mse.comparison.performance import Performance
from mse.measures.definitions import POOLED
from mse.notebook import Tabulated
from mse.procedures.procedure import Procedure
from mse.study.checks import masks, ratios
from mse.study.checks.idle import settings_of, truth_of
from mse.study.grids import Expanded
from mse.study.judging import requirements
from mse.study.scenario import OperatingModelTables
from mse.study.study import Study
from operating_models.common.errors import InputError, RunError, listed, require_known

#: Runs a study, and works out the named statistics.
Evaluate = Callable[[Study, Sequence[str]], Performance]
FRESH = 1_000_000_007  # added to the seed for replicates that the search has not seen
#: Statistics that a run warns of.
FIT_CHECKS = ("failed_fits", "doubtful_fits")
#: Statistics that move if a key has any effect on a procedure's catches or on the stocks.
_WITNESSES = ("mean_catch", "final_depletion")
#: Keys of a procedure that cannot be searched, so that a search for one means a user's rule's own.
_NOT_NUMBERS = ("control", "size_limit", "borrowing", "lapse_below_trigger")


def narrowed(study: Study, section: str, name: str | None) -> dict[str, Any]:
    tables = study.document.table[section]
    if name is None:
        return tables
    require_known(name, tables, section[:-1])
    counted = {"weight": 1.0, "required": True} if section == "scenarios" else {}
    return {name: tables[name] | counted}


def changed(study: Study, key: str, notices: list[str], **changes: Any) -> Study:
    try:
        return replace(study.changed(**changes), notices=[*study.notices, *dict.fromkeys(notices)])
    except InputError as error:
        if "valid integer" not in str(error):
            raise
    raise InputError(
        f"{key} takes only whole numbers, so it cannot be searched. Try each in the study, with a "
        "procedure's sweep or with factors"
    )


def check_range(between: tuple[float, float], flag: str = "--between") -> None:
    ends = np.asarray(between)
    is_pair = ends.shape == (2,) and ends.dtype.kind in "iuf"
    if not is_pair or not np.isfinite(ends).all() or ends[0] == ends[1]:
        raise InputError(f"{flag} needs two different numbers")


def with_parameter(
    study: Study, procedure: varying.Table, parameter: str, value: float
) -> varying.Varied:
    """A procedure's table with a key of its rule set, or a dotted key of its own."""
    place = tuple(parameter.split("."))
    is_rules_own = parameter in _NOT_NUMBERS and parameter in procedure["rule"]
    if place[0] not in Procedure.model_fields or is_rules_own:
        place = ("rule", *place)
    with study.document.blame(parameter):
        varying.require_in_procedure(place, procedure)
        return varying.in_force(procedure, place, value, masks.in_procedure)


def implausible(study: Study, procedure: str) -> Iterator[str]:
    table = study.document.table["procedures"][procedure]
    plan = Expanded(table, [(("procedures", procedure), table)])
    return ratios.in_procedure(study.procedures[procedure], plan)


def _slack(target: float, results: Sequence[float]) -> float:
    """How far a statistic with no Monte Carlo error may be from a target that it meets."""
    return 1e-3 * (abs(target) or max(results) - min(results))


@dataclass(frozen=True)
class Tuning(Tabulated):
    """The value of a parameter that meets a target.

    Attributes:
        reached: Whether a value in the range meets the target, within two Monte Carlo errors. If
            not, `value` is the one that came nearest, or at which the statistic jumps past it.
        achieved: The statistic at that value, and `error` its Monte Carlo error.
        confirmed: The statistic on fresh replicates, and `confirmed_error` its error.
        tried: Each value tried, with its result.
        warnings: What a reader must know before relying on it.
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
    warnings: list[str] = field(default_factory=list)

    @property
    def holds(self) -> bool:
        """Whether fresh replicates meet the target too, within Monte Carlo error."""
        slack = _slack(self.target, [result for _, result in self.tried])
        allowed = 3 * np.hypot(self.error, self.confirmed_error) + slack
        return self.reached and bool(abs(self.confirmed - self.target) <= allowed)


@dataclass(frozen=True)
class Tuner:
    """Every value meets the same random numbers, so chance does not blur how they differ."""

    study: Study
    procedure: str
    parameter: str
    between: tuple[float, float]
    statistic: str
    target: float
    scenario: str | None
    stock: str | None

    def __post_init__(self) -> None:
        check_range(self.between)
        require_known(self.statistic, self.study.statistics, "statistic")
        ends = [self.variant(value) for value in self.between]
        stocks = (name for scenario in ends[0].scenarios.values() for name in scenario.stocks)
        choose(self.stock, list(dict.fromkeys(stocks)), "stock")
        if len({settings_of(end.procedures[self.procedure]) for end in ends}) == 1:
            raise InputError(f"{self.parameter}: changes nothing in '{self.procedure}'")

    def variant(self, value: float, seed: int = 0) -> Study:
        own = narrowed(self.study, "procedures", self.procedure)[self.procedure]
        table, notices = with_parameter(self.study, own, self.parameter, value)
        return changed(
            self.study,
            self.parameter,
            notices,
            procedures={self.procedure: table},
            scenarios=narrowed(self.study, "scenarios", self.scenario),
            seed=self.study.spec.seed + seed,
        )

    def run(self, evaluate: Evaluate) -> Tuning:
        from scipy.optimize import brentq

        tried: dict[float, tuple[float, float]] = {}
        warnings: dict[float, list[str]] = {}

        def measure(value: float, seed: int = 0) -> tuple[float, float]:
            performance = evaluate(self.variant(value, seed), [self.statistic, *FIT_CHECKS])
            warnings.setdefault(value, performance.warnings)
            table = performance.table[performance.table.statistic == self.statistic]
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
            root = brentq(miss, *crossings[0], xtol=1e-4 * (high - low), maxiter=50, disp=False)
        else:
            root = low
        best = min(tried, key=lambda value: (abs(tried[value][0] - self.target), abs(value - root)))
        history = [(value, result) for value, (result, _) in sorted(tried.items())]
        results = [result for _, result in history]
        (achieved, error) = tried[best]
        allowed = 2 * np.nan_to_num(error) + _slack(self.target, results)
        reached = bool(crossings and abs(achieved - self.target) <= allowed)

        notes = [*warnings[best], *implausible(self.variant(best), self.procedure)]
        if len(set(results)) == 1:
            notes.append(f"{self.parameter} had no effect on {self.statistic} at any value tried.")
        elif crossings and not reached:
            beyond = [value for value in tried if miss(value) * miss(best) < 0]
            other = min(beyond, key=lambda value: abs(value - root))
            notes.append(
                f"{self.statistic} jumps from {achieved:.4g} to {tried[other][0]:.4g} at "
                f"{self.parameter} = {root:.4g}, so no value gives {self.target:g}. If the study "
                "has chance in it, more replicates make the steps smaller."
            )
        return Tuning(
            *(self.parameter, best, self.target, reached, achieved, error),
            *measure(best, FRESH),
            history,
            list(dict.fromkeys(notes)),
        )


@dataclass(frozen=True)
class Stressor:
    """Moves one key of the scenarios from a mild value towards a harsh one."""

    study: Study
    factor: str
    between: tuple[float, float]
    scenario: str | None

    def __post_init__(self) -> None:
        check_range(self.between)
        if not any(self.study.standards):
            raise InputError(
                f"{self.study.document.label}: has no [standards] for a procedure to fail"
            )
        ends = [self.variant(value, None) for value in self.between]
        judged = {each.scenario for each in requirements(ends[0].standards, ends[0].scenarios)}
        if POOLED in judged:
            judged |= {name for name, each in ends[0].scenarios.items() if each.spec.weight}
        if not judged:
            raise InputError(f"{self.study.document.label}: has no required scenario")
        mild, harsh = (
            [truth_of(end.scenarios[name]) for name in judged - {POOLED}] for end in ends
        )
        if mild == harsh:
            raise InputError(f"{self.factor}: changes nothing in any required scenario")

    def variant(self, value: float, procedure: str | None) -> Study:
        place = tuple(self.factor.split("."))
        scenarios = {}
        notices = []
        for name, table in narrowed(self.study, "scenarios", self.scenario).items():
            scenario = self.study.scenarios[name]
            with self.study.document.blame(f"{self.factor}, in scenario '{name}'"):
                require_known(
                    place[0], OperatingModelTables.model_fields, "table of a scenario called"
                )
                varying.require_in_scenario(place, scenario)
                hidden = partial(masks.in_scenario, scenario=scenario)
                scenarios[name], more = varying.in_force(table, place, value, hidden)
            notices += more
        procedures = narrowed(self.study, "procedures", procedure)
        return changed(self.study, self.factor, notices, scenarios=scenarios, procedures=procedures)

    def run(self, evaluate: Evaluate) -> pd.DataFrame:
        """Five even steps find the first failure, and six halvings then narrow it down."""
        runs: dict[str, dict[float, Performance]] = {name: {} for name in self.study.procedures}

        def failed(value: float, procedure: str) -> tuple[str, ...]:
            if value not in runs[procedure]:
                names = [*self.study.standards, *_WITNESSES, *FIT_CHECKS]
                runs[procedure][value] = evaluate(self.variant(value, procedure), names)
            judged = runs[procedure][value]._judged
            return tuple(judged.statistic[~judged.verdict.isin(tabling.MET)].unique())

        rows = []
        warnings = []
        unmoved = []
        for procedure, own in runs.items():
            safe = broken = np.nan
            for value in np.linspace(*self.between, 5).tolist():
                if failed(value, procedure):
                    broken = value
                    break
                safe = value
            if not (np.isnan(safe) or np.isnan(broken)):
                for _ in range(6):
                    middle = (safe + broken) / 2
                    if failed(middle, procedure):
                        broken = middle
                    else:
                        safe = middle
            standards = "" if np.isnan(broken) else ", ".join(failed(broken, procedure))
            rows.append((procedure, safe, broken, standards))
            warnings += own[broken if np.isnan(safe) else safe].warnings
            first, *others = (each.table.value for each in own.values())
            if others and all(first.equals(values) for values in others):
                unmoved.append(procedure)
        if unmoved:
            warnings.append(
                f"{self.factor} had no effect at any value tried on: {listed(unmoved)}."
            )
        table = pd.DataFrame(rows, columns=["procedure", "holds_to", "fails_at", "standard"])
        table.attrs["warnings"] = list(dict.fromkeys(warnings))
        return table
