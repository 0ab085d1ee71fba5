"""Ways in which a valid procedure will probably not do what its author expects."""

from collections.abc import Iterator

import numpy as np

from mse.procedures.procedure import Procedure
from mse.procedures.references import Told
from mse.procedures.units import Unit
from mse.rules.base import Rule
from mse.rules.empirical import IndexSlope, IndexTarget
from mse.rules.fish_down import FishDown, lasting
from mse.rules.situation import recent
from operating_models.common.arrays import Bools, total
from operating_models.simulation import Simulation


def pitfalls(name: str, procedure: Procedure, history: Simulation) -> Iterator[str]:
    """Sentences about one procedure, given a few replicates as management begins."""
    units = procedure.lay_out(history.realisation.operating_model)
    found = [*_outside_bounds(procedure, history), *_stale_truth(procedure)]
    for label, unit in units.items():
        if _scales_nothing(procedure, unit, history).any():
            place = f" in '{label}'" if len(units) > 1 else ""
            cure = "Give it a min_quota or a fallback to open with"
            if isinstance(lasting(procedure.rule), IndexTarget):
                cure = "Give its rule a catch"
            found.append(
                f"scales a past catch, but there is none{place}, so it never fishes. {cure}."
            )
        found += _idle_indices(procedure, unit, history)
        found += _unlikely_amounts(procedure.rule, unit, history)
    for sentence in dict.fromkeys(found):
        yield f"Procedure '{name}' {sentence}"


def _outside_bounds(procedure: Procedure, history: Simulation) -> Iterator[str]:
    low, high = procedure.min_quota, np.inf if procedure.max_quota is None else procedure.max_quota
    fallback, operating_model = procedure.fallback, history.realisation.operating_model
    if not isinstance(fallback, str) and not low <= fallback <= high:
        yield (
            f"has a fallback of {fallback:g}, which its floor or cap makes "
            f"{np.clip(fallback, low, high):g}."
        )
    count = len(procedure.unit_specs(operating_model))
    for year, quota in operating_model.implementation.agreed.items():
        if not count * low <= quota <= count * high:
            yield f"is overruled in {year} by an agreed quota of {quota:g}, past its floor or cap."


def _stale_truth(procedure: Procedure) -> Iterator[str]:
    assessment = procedure.assessment
    if not isinstance(assessment, Told):
        return
    if assessment.forecast and not procedure.lag:
        yield "has no intermediate year for its forecast to cross. ICES's timing is lag = 1."
    if procedure.lag and not assessment.forecast and "ages" in procedure.rule.requirements():
        yield (
            "sets its quota from numbers at age that are out of date by its lag. To carry them "
            "forward, give its assessment forecast = true."
        )


def _unlikely_amounts(rule: Rule, unit: Unit, history: Simulation) -> Iterator[str]:
    """Reference points in the stock's own units that are far from any biomass that it has."""
    if isinstance(rule, FishDown):
        yield from _unlikely_amounts(rule.then, unit, history)
    if getattr(rule, "relative_to", None) != "absolute":
        return
    unfished = float(np.median(history.reveal(unit.cells).unfished))
    for name in ("limit", "trigger", "level", "until"):
        amount = getattr(rule, name, None)
        if amount and not 0.001 * unfished <= amount <= unfished:
            yield (
                f"takes its {name} of {amount:g} as a biomass, but the unfished biomass is about "
                f"{unfished:,.0f}. Check the units."
            )


def _scales_nothing(procedure: Procedure, unit: Unit, history: Simulation) -> Bools:
    """The replicates in which the rule starts from a catch of zero, and nothing reopens it."""
    rule, fallback = procedure.rule, procedure.fallback
    catch = total(history.logbook.catch[cell][:, : history.t] for cell in unit.cells)
    never = np.zeros(len(catch), dtype=bool)
    if procedure.min_quota or (not isinstance(fallback, str) and fallback > 0) or not catch.size:
        return never
    if isinstance(final := lasting(rule), IndexTarget) and final.catch is None:
        return recent(catch, final.reference) == 0
    if not isinstance(final, IndexSlope):
        return never
    if isinstance(rule, FishDown):
        return never | (rule.catches[-1] == 0)
    agreed = history.realisation.operating_model.implementation.agreed
    if in_order := [agreed[year] for year in sorted(agreed, key=int) if int(year) >= history.year]:
        return never | (in_order[-1] == 0)
    return catch[:, -1] == 0


def _idle_indices(procedure: Procedure, unit: Unit, history: Simulation) -> Iterator[str]:
    rule, timeline = lasting(procedure.rule), history.realisation.chance.timeline
    for name in unit.indices:
        survey, cadence = (
            history.realisation.operating_model.observation.indices[name],
            unit.cadences[name],
        )
        last = timeline.last if survey.last_year is None else survey.last_year
        stops = last + cadence.lag + procedure.lag + 2 * cadence.gap <= timeline.last
        if stops and "index" in rule.requirements():
            yield f"leaves out index '{name}', which stops in {last}, after two missed samples."
        elif stops and unit.cascade and not rule.follows_surveys:
            yield f"goes on sharing its quota by index '{name}', which stops in {last}."
        is_new = np.isnan(history.logbook.indices[name].values[:, : history.t]).all()
        if is_new and isinstance(rule, IndexTarget):
            yield f"cannot use index '{name}', which has no history to take a reference from."
