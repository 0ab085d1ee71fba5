"""Tuning several parameters at once: the best of one statistic, subject to the standards."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mse.analysis.replay import choose
from mse.analysis.tuning import search, surrogate
from mse.comparison import table as tabling
from mse.comparison.performance import Performance
from mse.measures.definitions import Standard
from mse.notebook import Tabulated
from mse.study.checks.idle import settings_of
from mse.study.judging import Requirement, overall, requirements
from mse.study.study import Study
from operating_models.common.arrays import Floats
from operating_models.common.errors import InputError, RunError, listed, require_known

#: With more, the points that a search can afford say too little of the space.
_MOST_PARAMETERS = 5
_RESULT = ["value", "error", "verdict"]

Values = dict[str, float]


@dataclass(frozen=True)
class Optimum(Tabulated):
    """The parameters that did best on one statistic, of those that met the standards.

    Attributes:
        values: Each parameter's value.
        reached: Whether any values met the standards. If not, these came nearest.
        confirmed_verdict: Their worst verdict on fresh replicates. Empty with no standards.
        table: The statistic, and then each standard wherever it is judged: the `value`, `error`
            and `verdict` in the search, and the `confirmed`, `confirmed_error` and
            `confirmed_verdict` on fresh replicates.
        tried: A row for each point tried: its parameters, the statistic's `value`, the `verdict`.
        warnings: What a reader must know before relying on it.
    """

    values: Values
    reached: bool
    confirmed_verdict: str
    table: pd.DataFrame
    tried: pd.DataFrame
    warnings: list[str]


def _margin(standard: Standard, value: float) -> float:
    return tabling.merit(standard, value) - tabling.merit(standard, standard.bound)


def _worst(verdicts: pd.Series) -> str:
    """Of the standards, whose rows follow that of the statistic."""
    return tabling.worst(verdicts[1:]) if len(verdicts) > 1 else ""


class Optimiser:
    """Every point meets the same random numbers. A round's points run as one study."""

    def __init__(
        self,
        study: Study,
        procedure: str,
        ranges: Mapping[str, tuple[float, float]],
        statistic: str,
        scenario: str | None,
        stock: str | None,
    ) -> None:
        if not 1 <= len(ranges) <= _MOST_PARAMETERS:
            raise InputError(f"--vary takes 1 to {_MOST_PARAMETERS} parameters, not {len(ranges)}")
        for parameter, between in ranges.items():
            search.check_range(between, f"--vary {parameter}")
        require_known(statistic, study.statistics, "statistic")
        if study.statistics[statistic].direction is None:
            raise InputError(f"--best: '{statistic}' has no better direction")
        self.procedure = procedure
        self.statistic = statistic
        self.ranges = {name: (float(min(ends)), float(max(ends))) for name, ends in ranges.items()}
        self.study = study.changed(
            procedures=search.narrowed(study, "procedures", procedure),
            scenarios=search.narrowed(study, "scenarios", scenario),
        )
        scenarios = self.study.scenarios
        stocks = (name for each in scenarios.values() if each.spec.weight for name in each.stocks)
        stock = choose(stock, list(dict.fromkeys(stocks)), "stock")
        self.required = list(requirements(self.study.standards, scenarios))
        if self.study.standards and not self.required:
            raise InputError(f"{study.document.label}: has no required scenario")
        self.wanted = [Requirement(overall(scenarios), stock, statistic), *self.required]
        self.start = self._check_ends()

    def _values(self, point: Floats) -> Values:
        """Rounded to a thousandth of each range or finer, so that what is shown is what was run."""
        values = {}
        for share, (name, (low, high)) in zip(point.tolist(), self.ranges.items(), strict=True):
            if share in (0, 1):
                values[name] = high if share else low
            else:
                decimals = 3 - int(np.floor(np.log10(high - low)))
                values[name] = min(max(round(low + share * (high - low), decimals), low), high)
        return values

    def _variant(self, points: Mapping[str, Values], seed: int = 0) -> Study:
        """The study with a procedure of each name."""
        tables: dict[str, Any] = {}
        notices: list[str] = []
        for name, values in points.items():
            tables[name] = self.study.document.table["procedures"][self.procedure]
            for parameter, value in values.items():
                tables[name], more = search.with_parameter(
                    self.study, tables[name], parameter, value
                )
                notices += more
        key = " or ".join(self.ranges)
        seed = self.study.spec.seed + seed
        return search.changed(self.study, key, notices, procedures=tables, seed=seed)

    def _alone(self, values: Values) -> Study | InputError:
        """The study at one point, or why the procedure cannot have those values together."""
        try:
            return self._variant({self.procedure: values})
        except InputError as error:
            return error

    def _check_ends(self) -> Study:
        """Each end of each range must be valid at some corner. Returns a study that is."""
        corners = surrogate.corners(len(self.ranges))
        found = [self._alone(self._values(corner)) for corner in corners]
        for ends, parameter in zip(corners.T, self.ranges, strict=True):
            low, high = ([found[i] for i in np.flatnonzero(ends == end)] for end in (0, 1))
            for side in (low, high):
                errors = [each for each in side if isinstance(each, InputError)]
                if len(errors) == len(side):
                    raise errors[0]
            alike = [
                settings_of(a.procedures[self.procedure])
                == settings_of(b.procedures[self.procedure])
                for a, b in zip(low, high, strict=True)
                if isinstance(a, Study) and isinstance(b, Study)
            ]
            if alike and all(alike):
                raise InputError(f"{parameter}: changes nothing in '{self.procedure}'")
        return next(each for each in found if isinstance(each, Study))

    def _evaluate(
        self, evaluate: search.Evaluate, points: Mapping[str, Values], seed: int = 0
    ) -> Performance:
        names = [self.statistic, *self.study.standards, *search.FIT_CHECKS]
        return evaluate(self._variant(points, seed), names)

    def _results(self, performance: Performance, procedure: str) -> pd.DataFrame:
        """The row of the statistic, and then that of each requirement."""
        table = performance.table[performance.table.procedure == procedure]
        return table.set_index(list(Requirement._fields)).loc[self.wanted, _RESULT].reset_index()

    def _scores(self, results: pd.DataFrame | None) -> list[float]:
        """The merit, and then the margin on each requirement."""
        if results is None:
            return [np.nan] * len(self.wanted)
        statistics = self.study.statistics
        standards = self.study.standards
        value, *others = results.value
        pairs = zip(self.required, others, strict=True)
        margins = [_margin(standards[each.statistic], other) for each, other in pairs]
        return [tabling.merit(statistics[self.statistic], value), *margins]

    def run(self, evaluate: search.Evaluate) -> Optimum:
        results: list[pd.DataFrame | None] = []  # None for values that cannot go together

        def attempt(points: Floats) -> tuple[Floats, Floats]:
            named = {
                f"{self.procedure[:180]} ({number})": self._values(point)
                for number, point in enumerate(points, len(results) + 1)
            }
            valid = {name: v for name, v in named.items() if isinstance(self._alone(v), Study)}
            found = {}
            if valid:
                performance = self._evaluate(evaluate, valid)
                found = {name: self._results(performance, name) for name in valid}
            results.extend(found.get(name) for name in named)
            scores = np.array([self._scores(found.get(name)) for name in named])
            return scores[:, 0], scores[:, 1:]

        tried = surrogate.explore(attempt, len(self.ranges))
        if not tried.defined.any():
            raise RunError(f"{self.statistic} or a standard is undefined at every point tried")
        values = self._values(tried.points[tried.best])
        table = results[tried.best]
        assert table is not None
        fresh = self._evaluate(evaluate, {self.procedure: values}, search.FRESH)
        again = self._results(fresh, self.procedure)
        table = table.assign(
            confirmed=again.value, confirmed_error=again.error, confirmed_verdict=again.verdict
        )
        history = [
            self._values(point) | {"value": own.value[0], "verdict": _worst(own.verdict)}
            for point, own in zip(tried.points, results, strict=True)
            if own is not None
        ]
        reached = bool((tried.margins[tried.best] >= 0).all())
        confirmed = _worst(again.verdict)
        warnings = [
            *fresh.warnings,
            *search.implausible(fresh._study, self.procedure),
            *self._doubts(tried, values),
        ]
        if reached and confirmed not in ("", *tabling.MET):
            warnings.append(
                f"On fresh replicates the verdict is '{confirmed}'. The best values lie where a "
                "standard is only just met, so chance can put them on either side. Tune with more "
                "replicates, or to a stricter bound."
            )
        warnings = list(dict.fromkeys(warnings))
        return Optimum(values, reached, confirmed, table, pd.DataFrame(history), warnings)

    def _doubts(self, tried: surrogate.Tried, values: Values) -> Iterator[str]:
        if not self.required:
            yield f"The study has no [standards], so nothing but {self.statistic} was considered."
        if (count := np.count_nonzero(~tried.defined)) > 0:
            yield (
                f"{count} of {len(tried.points)} points were passed over, because the procedure "
                "cannot have those values together or a result is undefined there."
            )
        corners = surrogate.corners(len(self.ranges))
        scores = np.column_stack([tried.merit, tried.margins])[: len(corners)]
        idle = [
            parameter
            for ends, parameter in zip(corners.T, self.ranges, strict=True)
            if np.array_equal(scores[ends == 0], scores[ends == 1])
        ]
        if idle:
            yield f"The results were the same at both ends of the range of: {listed(idle)}."
        for parameter, share in zip(self.ranges, tried.points[tried.best], strict=True):
            if parameter not in idle and not 0.01 < share < 0.99:
                yield (
                    f"{parameter} = {values[parameter]:.10g} is at an end of its range, so better "
                    "values may lie beyond it."
                )
