"""Assessments that start from the truth: perfect information, and a shortcut that adds error."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Annotated, ClassVar, Literal, NamedTuple, Self, cast

import numpy as np
from pydantic import Field, model_validator

from assessment.inference.diagnostics import Diagnostics, FitStatus
from mse.procedures.estimator import Estimator, EstimatorSpec, Task, TermsOfReference, ages_outside
from mse.rules.base import Rule
from mse.rules.custom import CustomRule
from mse.rules.modelled import Modelled
from mse.rules.situation import Estimate
from operating_models.common.arrays import Floats, Ints
from operating_models.common.spec import Problem, Spec, key, refuse
from operating_models.common.streams import autocorrelate
from operating_models.forecast import ShortTermForecast
from operating_models.observation.data import Observations
from operating_models.oracle import Oracle, Truth
from operating_models.populations.base import Measure
from operating_models.projection import Projection

_Sd = Annotated[float, Field(ge=0)]
_NO_AGES = "{} needs numbers at age, but stock '{}' is not age_structured"


def may_aim_at_f(rule: Rule) -> bool:
    """Whether an error in F can reach its catch. A user's rule may do anything."""
    final = rule.final
    return final.aims_at_f or isinstance(final, CustomRule)


class Errors(NamedTuple):
    """Factors for each year and replicate.

    Attributes:
        whole: On the whole stock.
        f: On the F that a catch is worked out at.
        by_age: On each age as well, as (year, age, replicate).
    """

    whole: Floats
    f: Floats
    by_age: Floats | None = None


class TruthBased(Spec, EstimatorSpec):
    """An assessment that is told the truth as it was when the decision is taken."""

    uses_truth: ClassVar[bool] = True
    is_biased_by_design: ClassVar[bool] = True

    forecast: bool = key(
        False, "Whether to carry the stock through the years of the `lag`, on their quotas."
    )

    @property
    def needs_model(self) -> bool:
        """Whether its biomass takes the stock's equations to work out."""
        return self.forecast

    def rule_problems(self, rule: Rule) -> Iterator[Problem]:
        """Whether the truth has ages depends on the scenario."""
        return iter(())

    def problems(self, task: Task) -> Iterator[Problem]:
        needs = task.rule.requirements()
        if not self.needs_model and needs.isdisjoint({"projection", "ages"}):
            return
        stock = task.operating_model.aged.get(task.stock)
        if not task.unit.is_one_stock(task.operating_model):
            yield task.place, "projecting the truth needs a unit that is exactly one stock"
        elif "ages" in needs and not stock:
            yield task.place, _NO_AGES.format("the rule", task.stock)
        elif stock and ages_outside(task.rule, stock.ages):
            cause = f"the ages of the rule's F must be among those of '{task.stock}'"
            yield task.place, f"{cause}, {stock.first_age} to {stock.max_age}"

    def believed(self, forecast: ShortTermForecast, errors: Errors, t: int) -> ShortTermForecast:
        """A stock as it is estimated in a year, in every replicate of the batch."""
        return forecast


class Perfect(TruthBased):
    """Perfect information: the true biomass and reference points."""

    can_project: ClassVar[bool] = True

    model: Literal["perfect"] = "perfect"

    @property
    def is_reference(self) -> bool:
        return True

    def estimator(self, terms: TermsOfReference) -> Estimator:
        none = np.ones(terms.streams.shape)
        return Informed(self, terms, Errors(none, none))


class Shortcut(TruthBased):
    """The true stock with lognormal errors of median 1, and the true reference points."""

    model: Literal["shortcut"] = "shortcut"
    sd: float = key(..., "SD of the logarithm of the error.", ge=0)
    autocorrelation: float = key(0.0, "Correlation of successive errors.", gt=-1, lt=1)
    bias: float = key(1.0, "Multiplies the biomass.", gt=0)
    age_sd: list[_Sd] | None = key(
        None,
        "The SD of a further error in the numbers of each age, from the recruits up. The last "
        "holds for all older ages.",
        min_length=1,
    )
    age_correlation: float = key(0.0, "Correlation of those of neighbouring ages.", gt=-1, lt=1)
    f_bias: float = key(1.0, "Multiplies the F that a rule aims at.", gt=0)
    f_sd: float = key(0.0, "The SD of an error in the F that a rule aims at, as in EqSim.", ge=0)
    f_autocorrelation: float = key(0.0, "Correlation of successive errors in F.", gt=-1, lt=1)

    @model_validator(mode="after")
    def _check_correlations(self) -> Self:
        if self.age_correlation and self.age_sd is None:
            refuse([(("age_correlation",), "has no effect without age_sd")])
        if self.f_autocorrelation and "f_sd" not in self.model_fields_set:
            refuse([(("f_autocorrelation",), "has no effect without f_sd")])
        return self

    @property
    def is_reference(self) -> bool:
        return self.bias == 1 and not any([self.errs_in_f, self.sd, *(self.age_sd or [])])

    @property
    def errs_in_f(self) -> bool:
        return self.f_bias != 1 or self.f_sd > 0

    @property
    def needs_model(self) -> bool:
        return self.forecast or self.age_sd is not None

    def rule_problems(self, rule: Rule) -> Iterator[Problem]:
        if self.errs_in_f and not may_aim_at_f(rule):
            cause = "has no effect unless the rule aims at FMSY, a mean F or an SPR"
            yield ("assessment", "f_sd" if self.f_sd else "f_bias"), cause

    def problems(self, task: Task) -> Iterator[Problem]:
        aged = task.operating_model.aged
        needs_ages = "ages" in task.rule.requirements()
        aims_at_fmsy = task.rule.final.aims_at_f and not needs_ages
        if self.errs_in_f and aims_at_fmsy and not aged.keys() & dict(task.unit.cells):
            cause = "f_bias and f_sd need a stock with ages. Without ages, bias and sd do the same"
            yield task.place, cause
        problems = list(super().problems(task))
        yield from problems
        if self.age_sd is None or problems:
            return
        if not (stock := aged.get(task.stock)):
            yield task.place, _NO_AGES.format("age_sd", task.stock)
        elif len(self.age_sd) > len(stock.ages):
            cause = f"age_sd has more values than '{task.stock}' has ages"
            yield task.place, f"{cause}, which are {stock.first_age} to {stock.max_age}"

    def believed(self, forecast: ShortTermForecast, errors: Errors, t: int) -> ShortTermForecast:
        by_age = None if errors.by_age is None else errors.by_age[t]
        return (forecast.as_expected() if self.forecast else forecast).misjudged(
            errors.whole[t], by_age
        )

    def estimator(self, terms: TermsOfReference) -> Estimator:
        def noise(purpose: str, correlation: float, *shape: int) -> Floats:
            draws = terms.streams.yearly_normal(f"{purpose}/{terms.unit}", *shape)
            return _correlated(draws, correlation)

        whole = self.bias * np.exp(self.sd * noise("shortcut", self.autocorrelation))
        f = np.full_like(whole, self.f_bias)
        by_age = None
        if self.f_sd:
            f *= np.exp(self.f_sd * noise("shortcut_f", self.f_autocorrelation))
        if self.age_sd is not None:
            assert terms.oracle
            ((forecast, _),) = terms.oracle.forecasts()
            ages = len(forecast.ages)
            sd = np.pad(self.age_sd, (0, ages - len(self.age_sd)), mode="edge")
            by_year = noise("shortcut_ages", self.autocorrelation, ages)
            both_ways = _correlated(by_year.swapaxes(0, 1), self.age_correlation).swapaxes(0, 1)
            by_age = np.exp(sd[:, None] * both_ways)
        return Informed(self, terms, Errors(whole, f, by_age))


def _correlated(noise: Floats, correlation: float) -> Floats:
    return autocorrelate(noise, np.full_like(noise, correlation))


class _Known(NamedTuple):
    """The truth at the start of one year."""

    truth: Truth
    projection: Projection
    forecasts: list[tuple[ShortTermForecast, Floats]]

    @classmethod
    def ask(cls, oracle: Oracle) -> "_Known":
        return cls(oracle.truth(), oracle.projection(), oracle.forecasts())


class Informed(Estimator):
    """Under a management lag it knows the truth of that many years before, or the first managed."""

    def __init__(self, spec: TruthBased, terms: TermsOfReference, errors: Errors) -> None:
        assert terms.oracle
        self.spec = spec
        self.oracle = terms.oracle
        self.errors = errors
        self.known: deque[_Known] = deque(maxlen=terms.delay + 1)

    def new_year(self) -> None:
        self.known.append(_Known.ask(self.oracle))

    def refit(self, data: Observations, rows: Ints) -> Floats:
        self.t = data.catch.shape[1]
        years_since = len(self.known) - 1
        self.catches_since = np.zeros((years_since, self.errors.whole.shape[1]))
        self.catches_since[:, rows] = data.catch[:, self.t - years_since :].T
        return np.tile(np.array(Diagnostics(FitStatus.GOOD)), (rows.size, 1))

    def _as_believed(self, forecast: ShortTermForecast) -> ShortTermForecast:
        """A stock as the quota is set from it, in every replicate of the batch."""
        forecast = self.spec.believed(forecast, self.errors, self.t)
        if self.spec.forecast:
            for catch in self.catches_since:
                forecast = forecast.after(catch)
        return forecast

    def estimate(self, rows: Ints) -> Estimate:
        truth, projection, forecasts = self.known[0]
        error = self.errors.whole[self.t]

        @cache
        def believed(stock: int) -> ShortTermForecast:
            return self._as_believed(forecasts[stock][0])

        def source(name: str) -> Floats:
            if name == "weights":
                return np.ones((rows.size, 1))
            if name not in ("biomass", "exploitable"):
                return getattr(truth, name)[rows, None]
            if self.spec.needs_model:
                return believed(0).measure(cast(Measure, name))[rows, None]
            return (getattr(truth, name) * error)[rows, None]

        def projections(i: int, size: int, _: np.random.Generator) -> list[Projection]:
            return [replace(projection, state=believed(0).state).take(np.full(size, rows[i]))]

        def modelled() -> list[Modelled]:
            return [
                Modelled.by_row(believed(stock), rows, f_error=self.errors.f[self.t], share=share)
                for stock, (_, share) in enumerate(forecasts)
            ]

        has_ages = any(forecast.ages for forecast, _ in forecasts)
        return Estimate(
            source, projections, modelled if has_ages else None, self.oracle.is_one_stock
        )
