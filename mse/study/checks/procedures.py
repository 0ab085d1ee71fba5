"""Ways in which a valid procedure will probably not do what its author expects."""

from collections.abc import Iterator

import numpy as np

from assessment.inference.diagnostics import STATUS, FitStatus
from mse.procedures.manager import UnitManager
from mse.procedures.procedure import Procedure
from mse.procedures.references import TruthBased
from mse.procedures.units import Unit
from mse.rules.base import Rule
from mse.rules.custom import CustomRule
from mse.rules.data_limited import Category3, odd_lengths
from mse.rules.empirical import IndexSteps, IndexTarget
from mse.rules.fish_down import FishDown
from mse.rules.situation import recent
from operating_models.common.arrays import Bools, total
from operating_models.oracle import Oracle
from operating_models.populations.ages.record import at_age
from operating_models.simulation import Simulation


def pitfalls(name: str, procedure: Procedure, history: Simulation) -> Iterator[str]:
    """Sentences about one procedure, given a few replicates as management begins."""
    units = procedure.lay_out(history.operating_model)
    found = [*_outside_bounds(procedure, history), *_stale_truth(procedure)]
    found += _unseen_size_limit(procedure)
    found += _of_schedule(procedure)
    if len(units) > 1 and (amounts := dict(_amounts(procedure.rule))):
        found.append(
            f"applies the same amount of biomass to each of its {len(units)} units, whatever "
            f"their size, as its {' and '.join(amounts)}."
        )
    for label, unit in units.items():
        if _scales_nothing(procedure, unit, history).any():
            place = f" in '{label}'" if len(units) > 1 else ""
            cure = "Give it a min_quota or a fallback to open with"
            if isinstance(procedure.rule.final, IndexTarget):
                cure = "Give its rule a catch"
            found.append(
                f"scales a past catch, but there is none{place}, so it never fishes. {cure}."
            )
        found += _idle_indices(procedure, unit, history)
        found += _first_decision(procedure, unit, history)
        found += _of_controls(procedure, unit, history)
        found += _unlikely_amounts(procedure.rule, unit, history)
    for sentence in dict.fromkeys(found):
        yield f"Procedure '{name}' {sentence}"


def _outside_bounds(procedure: Procedure, history: Simulation) -> Iterator[str]:
    low, high = procedure.min_quota, np.inf if procedure.max_quota is None else procedure.max_quota
    fallback = procedure.fallback
    operating_model = history.operating_model
    if not isinstance(fallback, str) and not low <= fallback <= high:
        yield (
            f"has a fallback of {fallback:g}, which its floor or cap makes "
            f"{np.clip(fallback, low, high):g}."
        )
    if procedure.control == "effort":
        return
    count = len(procedure.unit_specs(operating_model))
    for year, quota in operating_model.implementation.agreed.items():
        if not count * low <= quota <= count * high:
            yield f"is overruled in {year} by an agreed quota of {quota:g}, past its floor or cap."


def _stale_truth(procedure: Procedure) -> Iterator[str]:
    assessment = procedure.assessment
    if not isinstance(assessment, TruthBased):
        return
    if assessment.forecast and not procedure.lag:
        yield "has no intermediate year for its forecast to cross. ICES's timing is lag = 1."
    if procedure.lag and not assessment.forecast and "ages" in procedure.rule.requirements():
        yield (
            "sets its quota from numbers at age that are out of date by its lag. To carry them "
            "forward, give its assessment forecast = true."
        )


def _unseen_size_limit(procedure: Procedure) -> Iterator[str]:
    forecasts = isinstance(procedure.assessment, TruthBased) and procedure.assessment.forecast
    if procedure.size_limit and (forecasts or "ages" in procedure.rule.requirements()):
        yield (
            "works out its catches with the selectivity that the fleets had before its size limit, "
            "so the F that results is not the one that it aims at."
        )


def _amounts(rule: Rule) -> Iterator[tuple[str, float]]:
    """Its reference points that are in the stock's own units."""
    for stage in reversed(rule.stages):
        if not isinstance(stage, CustomRule) and getattr(stage, "relative_to", None) == "absolute":
            amounts = (
                (name, getattr(stage, name, 0)) for name in ("limit", "trigger", "level", "until")
            )
            yield from ((name, amount) for name, amount in amounts if amount)


def _unlikely_amounts(rule: Rule, unit: Unit, history: Simulation) -> Iterator[str]:
    """Those that are far from any biomass that the stock has."""
    for name, amount in _amounts(rule):
        unfished = float(np.median(Oracle(history, unit.cells).truth().unfished))
        if not 0.001 * unfished <= amount <= unfished:
            yield (
                f"takes its {name} of {amount:g} as a biomass, but the unfished biomass is about "
                f"{unfished:,.0f}. Check the units."
            )


def _scales_nothing(procedure: Procedure, unit: Unit, history: Simulation) -> Bools:
    """The replicates in which the rule starts from a catch of zero, and nothing reopens it."""
    rule = procedure.rule
    fallback = procedure.fallback
    catch = total(history.observed_data["catch"][cell][:, : history.t] for cell in unit.cells)
    never = np.zeros(len(catch), dtype=bool)
    if procedure.control == "effort":
        return never
    if procedure.min_quota or (not isinstance(fallback, str) and fallback > 0) or not catch.size:
        return never
    if isinstance(final := rule.final, IndexTarget) and final.catch is None:
        return recent(catch, final.reference) == 0
    if not final.scales_last_quota:
        return never
    if isinstance(rule, FishDown):
        return never | (rule.catches[-1] == 0)
    agreed = history.operating_model.implementation.agreed
    if in_order := [agreed[year] for year in sorted(agreed, key=int) if int(year) >= history.year]:
        return never | (in_order[-1] == 0)
    return catch[:, -1] == 0


def _idle_indices(procedure: Procedure, unit: Unit, history: Simulation) -> Iterator[str]:
    rule = procedure.rule.final
    timeline = history.streams.timeline
    for name in unit.indices:
        survey = history.operating_model.observation.indices[name]
        cadence = unit.cadences[name]
        last = timeline.last if survey.last_year is None else survey.last_year
        stops = last + cadence.lag + procedure.lag + 2 * cadence.gap <= timeline.last
        if stops and "index" in rule.requirements():
            yield f"leaves out index '{name}', which stops in {last}, after two missed samples."
        elif stops and unit.cascade and not rule.follows_surveys:
            yield f"goes on sharing its quota by index '{name}', which stops in {last}."
        is_new = np.isnan(history.observed_data["indices"][name].values[:, : history.t]).all()
        if is_new and isinstance(rule, IndexTarget):
            yield f"cannot use index '{name}', which has no history to take a reference from."


def _of_schedule(procedure: Procedure) -> Iterator[str]:
    rule = procedure.rule.final
    is_hurried = rule is not procedure.rule and procedure.interval is None and rule.interval > 1
    if is_hurried and isinstance(rule, Category3):
        yield (
            f"applies {rule.type} every year after its schedule, where ICES would every "
            f"{rule.interval}. Give it an interval."
        )


def _first_decision(procedure: Procedure, unit: Unit, history: Simulation) -> Iterator[str]:
    """Try a rule that rests on the history's data, if it is quick to try."""
    rule = procedure.rule
    if procedure.assessment or not isinstance(rule, Category3 | IndexSteps):
        return
    if str(history.year) in history.operating_model.implementation.agreed:
        return
    manager = UnitManager(procedure, unit, history.streams, None)
    with np.errstate(all="ignore"):
        manager.review(manager.observe(history.observed_data, history.year))
    if (manager.diagnostics[:, history.t, STATUS] == FitStatus.FAILED).any():
        yield f"can fail at its first decision, and then uses its fallback. {rule.failure}"
    for sentence in odd_lengths(manager.workings):
        yield f"may misread the lengths. {sentence}"


def _of_controls(procedure: Procedure, unit: Unit, history: Simulation) -> Iterator[str]:
    limit = procedure.size_limit
    for stock in dict(unit.cells):
        if (
            procedure.control == "effort"
            and not history.records["catch"][stock][:, history.t - 1].all()
        ):
            yield (
                f"limits effort to a multiple of that in {history.year - 1}, when '{stock}' was "
                "not fished, so it never fishes it."
            )
        if limit:
            fished = at_age(history.years[stock]).fished
            legal = fished.year.rows(limit.legal(*fished.year.schedules.lengths()))
            caught = fished.catch_at_age().sum()
            kept = (fished.catch_at_age() * legal).sum()
            if caught and not 0.01 < kept / caught < 0.999:
                yield (
                    f"has a size limit that {kept / caught:.0%} of the last catch of '{stock}' "
                    "would have met. Check that it is in the units of the stock's lengths."
                )
    if limit and limit.release_mortality:
        yield "counts the released fish that die in its catch, which is more than is landed."
