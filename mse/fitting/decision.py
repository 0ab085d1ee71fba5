"""Decision analysis: projecting a posterior under alternative quotas or rules."""

import re
from collections.abc import Iterator
from copy import copy
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from assessment.inference.posterior import Posterior
from mse.measures.summaries import summarise
from mse.rules import RULES
from mse.rules.base import Rule
from mse.rules.fixed import ConstantCatch
from mse.rules.modelled import Modelled
from mse.rules.situation import Estimate, Situation
from operating_models.common.activity import doing
from operating_models.common.arrays import Floats, peak
from operating_models.common.spec import Spec, key, refuse
from operating_models.common.streams import stream
from operating_models.forecast import forecast_of
from operating_models.observation.data import Observations
from operating_models.projection import Projection

OVERALL = "all"


class Decision(Spec):
    """Options to compare. A rule here knows each draw's truth; a study tests it without that."""

    years: int = key(
        ..., "Years of catches. The result is for the start of the next.", ge=1, le=500
    )
    quotas: list[Annotated[float, Field(ge=0)]] = key([], "Constant quotas.")
    rules: dict[str, Annotated[Rule, RULES.validator]] = key({}, "Rules of the stock's status.")
    limit: float = key(0.2, "The depletion that counts as too low.", gt=0)
    quantile: float = key(0.1, "A quantile of final depletion to give.", gt=0, lt=1)
    overdraw: bool = key(
        False,
        "Take every quota in full, as Meyer & Millar (1999) did, until the stock is gone. It "
        "needs normal errors. By default a catch is limited by `max_harvest_rate`.",
    )
    by: str | None = key(None, "A parameter to split the table by, rather than by hypothesis.")
    bins: list[float] | None = key(None, "Where to split it. By default, at its quartiles.")

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        if re.search(r"\.(py|R|r):", str(table.get("rules"))):
            refuse([(("rules",), "a user's own rule has to be tested in a study")])
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.quotas and not self.rules:
            raise ValueError("give quotas or rules")
        if self.bins is not None and (self.by is None or self.bins != sorted(set(self.bins))):
            refuse([(("bins",), "must rise, and needs the key by")])
        refuse(
            (
                ("rules", name),
                "this rule needs future data or numbers at age, so test it in a study",
            )
            for name, rule in self.rules.items()
            if rule.requirements() - {"estimate"}
        )
        return self

    @property
    def options(self) -> dict[str, Rule]:
        return {f"{quota:g}": ConstantCatch(catch=quota) for quota in self.quotas} | self.rules


def _spawners(projection: Projection, state: Floats, quota: Floats) -> Floats:
    """The biomass, with last year's quota standing in for any fishing before spawning."""
    return projection.dynamics.ssb_after(state, projection.catchable(state, quota))


def _known(projection: Projection, state: Floats, last_quota: Floats) -> Estimate:
    dynamics = projection.dynamics

    def source(name: str) -> Floats:
        if name == "biomass":
            return _spawners(projection, state, last_quota)[:, None].copy()
        if name == "exploitable":
            return dynamics.measure(state, "exploitable")[:, None].copy()
        fixed = {"weights": np.ones_like(dynamics.capacity), "unfished": dynamics.capacity}
        return (fixed[name] if name in fixed else getattr(dynamics.reference_points, name))[:, None]

    forecast = forecast_of(state, dynamics)
    if not forecast.ages:
        return Estimate(source)
    return Estimate(source, modelled=lambda: [Modelled.by_row(forecast, np.arange(state.shape[1]))])


def _project(
    projection: Projection, rule: Rule, spec: Decision, data: Observations, rng: np.random.Generator
) -> dict[str, Floats]:
    """The outcome of one option for each draw."""
    dynamics = copy(projection.dynamics)
    state = projection.state
    first = data.next_year
    dynamics.floor = -np.inf if spec.overdraw else 0.0
    draws = np.arange(state.shape[1])
    quota = np.full(draws.size, data.catch[0, -1])
    depletion = []
    catches = []
    short = []
    for year, deviation in enumerate(projection.deviations(spec.years, rng), first):
        known = _known(projection, state, quota)
        quota = rule.quota(Situation(year, first, draws, data, quota, known))
        supplied = projection.catchable(state, quota)
        alive = dynamics.measure(state) > 0
        catch = quota * alive if spec.overdraw else supplied
        state = dynamics.step(state, catch, deviation)
        if spec.overdraw:  # below zero the equations mean nothing, and can bounce back
            state = np.where(alive & (dynamics.measure(state) > 0), state, 0.0)
        biomass = _spawners(projection, state, quota)
        depletion.append(biomass / dynamics.capacity)
        catches.append(catch)
        short.append(supplied < 0.8 * quota)
    return {
        "mean_catch": np.mean(catches, axis=0),
        "mean_depletion": depletion[-1],
        "p_below_limit": (depletion[-1] < spec.limit).astype(float),
        "p_ever_below_limit": (np.min(depletion, axis=0) < spec.limit).astype(float),
        "p_above_bmsy": (biomass > dynamics.reference_points.bmsy).astype(float),
        "p_shortfall": np.mean(short, axis=0),
    }


def _span(lower: float, upper: float) -> str:
    if lower == -np.inf:
        return f"< {upper:g}"
    return f">= {lower:g}" if upper == np.inf else f"{lower:g} to {upper:g}"


def _states(posterior: Posterior, spec: Decision, weights: Floats) -> Iterator[tuple[str, Floats]]:
    """Each column of the table, as a weight for every draw of every hypothesis."""
    components = posterior.components
    if spec.by:
        blank = {name: np.full(c.sample.z.shape[1], np.nan) for name, c in components.items()}
        values = np.concatenate(
            [c.stock.quantities.get(spec.by, blank[n]) for n, c in components.items()]
        )
        edges = spec.bins or [float(f"{x:.3g}") for x in np.nanquantile(values, [0.25, 0.5, 0.75])]
        for lower, upper in pairwise([-np.inf, *edges, np.inf]):
            inside = (lower <= values) & (values < upper)
            yield f"{spec.by} {_span(lower, upper)}", weights * inside
    elif len(components) > 1:
        owners = np.repeat(list(components), [c.sample.z.shape[1] for c in components.values()])
        for name in components:
            yield name, np.where(owners == name, weights + 1e-300, 0.0)
    yield OVERALL, weights


@doing("projecting for the decision table")
def decision_table(posterior: Posterior, spec: Decision) -> list[dict[str, Any]]:
    """A row for each option in each state of nature. Draws are pooled before any quantile."""
    components = posterior.components.values()
    weights = np.concatenate(
        [np.full(n := c.sample.z.shape[1], c.probability / n) for c in components]
    )
    rows = []
    for option, rule in spec.options.items():
        rng = stream(posterior.seed, 0, "decision")
        parts = [_project(c.stock.projection, rule, spec, posterior.data, rng) for c in components]
        outcomes = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        for state, shares in _states(posterior, spec, weights):
            if shares.any():
                row = {name: float(np.average(v, weights=shares)) for name, v in outcomes.items()}
                for name, level in (("median_depletion", 0.5), ("low_depletion", spec.quantile)):
                    row[name] = summarise(
                        outcomes["mean_depletion"][:, None], shares, "quantile", level
                    ).value
                rows.append(
                    {"option": option, "state": state, "probability": float(shares.sum())} | row
                )
    return rows


class StochasticPoints(Spec):
    """The one harvest rate with the highest long-run mean catch over the posterior."""

    years: int = key(400, "Years to simulate. The last half gives the mean catch.", ge=20, le=2000)
    draws: int = key(500, "Posterior draws to simulate.", ge=50, le=4000)
    autocorrelation: float = key(0.0, "Of the process errors.", gt=-1, lt=1)


@doing("finding reference points")
def stochastic_points(posterior: Posterior, spec: StochasticPoints) -> dict[str, float]:
    """That rate, its mean catch, and the depletion it leads to (McAllister & Kirchner 2001)."""
    projections = []
    for component in posterior.components.values():
        if count := round(component.probability * spec.draws):
            own = component.stock.projection.take(np.arange(count))
            values = {**own.values, "process_autocorrelation": np.full(count, spec.autocorrelation)}
            projections.append(Projection(own.population, values, own.state))
    rng = stream(posterior.seed, 0, "reference points")
    deviations = [list(projection.deviations(spec.years, rng)) for projection in projections]

    def fish(rate: float) -> tuple[float, Floats]:
        catches = []
        depletion = []
        for projection, yearly in zip(projections, deviations, strict=True):
            dynamics = projection.dynamics
            state = projection.state
            taken = []
            for deviation in yearly:
                taken.append(rate * dynamics.measure(state, "exploitable"))
                state = dynamics.step(state, taken[-1], deviation)
            catches.append(np.mean(taken[spec.years // 2 :], axis=0))
            depletion.append(_spawners(projection, state, taken[-1]) / dynamics.capacity)
        return float(np.concatenate(catches).mean()), np.concatenate(depletion)

    rate = float(peak(lambda rates: np.array([fish(rates[0])[0]]), np.array([0.9]))[0])
    catch, depletion = fish(rate)
    low, median, high = map(float, np.quantile(depletion, [0.1, 0.5, 0.9]))
    return {
        "harvest_rate": rate,
        "mean_catch": catch,
        "depletion_q10": low,
        "depletion_median": median,
        "depletion_q90": high,
    }
