"""One catch limit, by accurate quadrature."""

from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from assessment.cla import model
from operating_models.common import limits
from operating_models.common.arrays import Floats
from operating_models.common.spec import Spec, key, refuse

#: Results that a reference case carries, and that are not input.
_ANSWERS = (
    "nominal_limit",
    "limit_after_phase_out",
    "independent_quadrature",
    "prob_below_protection_level",
)


def _is_correlation(rows: list[list[float]], size: int) -> bool:
    if not size or [len(row) for row in rows] != [size] * size:
        return False
    matrix = np.array(rows)
    well_formed = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    return bool(well_formed and np.linalg.eigvalsh(matrix)[0] > 1e-9)


class SurveyEstimate(Spec):
    """An estimate of absolute abundance at the start of a year."""

    year: int = key(..., "The year of the survey.")
    estimate: float = key(..., "The abundance.", ge=0)
    cv: float | None = key(None, "Taken as the SD of the logarithm. Not needed for a zero.", gt=0)
    per_sighting: float | None = key(
        None, "For an estimate of zero, the abundance that one sighting represents.", gt=0
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed = "cv" if self.estimate else "per_sighting"
        if getattr(self, needed) is None:
            refuse([((needed,), f"an estimate of {self.estimate:g} needs this key")])
        return self


class Case(Spec):
    """The input of the Catch Limit Algorithm."""

    name: str = key("", "A label.")
    first_catch_year: int = key(..., "The year of the first catch listed.")
    catches: list[Annotated[float, Field(ge=0)]] = key(
        ..., "One for each year before the limit.", min_length=1, max_length=limits.YEARS
    )
    surveys: list[SurveyEstimate] = key(..., "The estimates of abundance.", max_length=limits.YEARS)
    log_correlation: list[list[float]] | None = key(None, "Between the surveys' log estimates.")
    alpha: float = key(model.TUNINGS[0.72], "The posterior quantile of the limit.", gt=0, lt=1)
    slope: float = key(model.SLOPE, "The slope of the control law.", gt=0)
    limit_year: int | None = key(None, "The year after the last catch; checked if given.")

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        return {name: value for name, value in table.items() if name not in _ANSWERS}

    @property
    def year(self) -> int:
        return self.first_catch_year + len(self.catches)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.limit_year not in (None, self.year):
            refuse([(("limit_year",), f"must be {self.year}, the year after the last catch")])
        refuse(
            (("surveys", i, "year"), f"must be before {self.year}, the year of the limit")
            for i, survey in enumerate(self.surveys)
            if survey.year >= self.year
        )
        given = self.log_correlation
        if given is not None and not _is_correlation(given, len(self.surveys)):
            cause = "must be a correlation matrix with a row for each survey"
            refuse([(("log_correlation",), cause)])
        return self


class CatchLimit(NamedTuple):
    """The limit, and the posterior probability that the stock is too depleted for any."""

    nominal_limit: float
    limit_after_phase_out: float
    prob_below_protection_level: float


def _deficit_edges() -> Floats:
    """Cell edges of 1 - D: even up to the protection level, then even in the logarithm."""
    protected = 1 - model.PROTECTION_LEVEL
    return np.concatenate(
        [np.linspace(1, protected, 801)[:-1], np.geomspace(protected, 1e-12, 3201)]
    )


def _log_likelihood(case: Case, catches: Floats, capacity: Floats, mu: Floats) -> Floats:
    deficit = np.zeros_like(capacity)
    t = 0
    population = {}
    for year in sorted({survey.year for survey in case.surveys}):
        until = max(year - case.first_catch_year, 0)
        model.run(deficit, 1 / capacity, mu, catches[t:until])
        t = until
        population[year] = np.maximum(1 - deficit, 1e-300) * capacity

    seen = [i for i, survey in enumerate(case.surveys) if survey.estimate]
    positive = [case.surveys[i] for i in seen]
    cv = np.array([survey.cv for survey in positive], dtype=float)
    correlation = np.array(case.log_correlation or np.eye(len(case.surveys)))[np.ix_(seen, seen)]
    precision = np.linalg.inv(correlation * np.outer(cv, cv))
    g = np.stack([np.log(survey.estimate / population[survey.year]) for survey in positive])
    unseen = [
        population[s.year] / s.per_sighting
        for s in case.surveys
        if not s.estimate and s.per_sighting
    ]
    return model.log_likelihood(
        precision.sum(),
        precision.sum(axis=0) @ g,
        (g * (precision @ g)).sum(axis=0),
        np.sum(unseen, axis=0) if unseen else np.empty(0),
    )


def catch_limit(case: Case) -> CatchLimit:
    """The alpha quantile of slope * mu * max(D - 0.54, 0) * P, and what phase-out leaves of it."""
    if not any(survey.estimate for survey in case.surveys):
        return CatchLimit(0.0, 0.0, 1.0)
    catches = np.array(case.catches)
    if not catches.any():
        catches[-1] = 1.0
    edges = _deficit_edges()
    middles = (edges[1:] + edges[:-1]) / 2
    nodes, node_weights = model.productivities(64)
    log_weights = []
    limits_at_edges = []
    for mu, weight in zip(nodes, node_weights, strict=True):
        productivity = np.full(middles.size, mu)
        capacity = model.capacity_for(middles, productivity, catches, 56)
        prior = np.log(-np.diff(edges) * weight)
        log_weights.append(_log_likelihood(case, catches, capacity, productivity) + prior)
        at_edges = np.sqrt(np.append(capacity[0], capacity) * np.append(capacity, capacity[-1]))
        depletion = 1 - edges
        limits_at_edges.append(
            case.slope * mu * (depletion - model.PROTECTION_LEVEL) * depletion * at_edges
        )

    weights = np.exp(log_weights - np.max(log_weights))
    below = np.pad(np.cumsum(weights, axis=1), ((0, 0), (1, 0))) / weights.sum()
    protected = int(np.argmin(np.abs(1 - edges - model.PROTECTION_LEVEL)))
    too_low = float(below[:, protected].sum())
    nominal = 0.0
    if too_low < case.alpha:
        from scipy.optimize import brentq

        def shortfall(limit: float) -> float:
            pairs = zip(limits_at_edges, below, strict=True)
            mass = sum(np.interp(limit, x[protected:], p[protected:]) for x, p in pairs)
            return mass - case.alpha

        nominal = brentq(shortfall, -1e-9, np.max(limits_at_edges), maxiter=500)
    gap = np.array(case.year - max(survey.year for survey in case.surveys))
    return CatchLimit(nominal, nominal * float(model.phase_out(gap)), too_low)
