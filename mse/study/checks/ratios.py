"""Telling of ratios so large that they must have been meant as tonnes or as percentages."""

from collections.abc import Iterable, Iterator, Mapping

from mse.files.documents import dotted
from mse.measures.definitions import DEPLETIONS, WITH_LIMIT, Standard, Statistic
from mse.procedures.procedure import Procedure
from mse.rules.base import Scale
from mse.study.grids import Expanded
from mse.study.scenario import Scenario
from operating_models.common.spec import Place

_DEPLETION: Scale = ("a share of the unfished biomass", 1.0)
_OF_BMSY: Scale = ("a multiple of BMSY", 4.0)
#: A stock may well be above its unfished size for a while, but not far above.
_STATE: Scale = ("a share of the unfished biomass", 3.0)


_NO_AMOUNT = "It cannot be given as an amount, such as tonnes, or as a percentage."
_ABSOLUTE = 'For an amount, such as tonnes, set relative_to = "absolute" beside it.'
_OWN_LIMIT = (
    'For an amount, such as tonnes, give a statistic its own limit and relative_to = "absolute".'
)


def _doubt(place: Place, value: object, scale: Scale, advice: str = _NO_AMOUNT) -> Iterator[str]:
    meaning, most = scale
    if isinstance(value, dict) and place[-1] == "limit":
        for stock, own in value.items():
            yield from _doubt((*place, stock), own, scale, advice)
    elif isinstance(value, int | float) and abs(value) > most:
        yield f"{dotted(place)}: {value:g} is taken as {meaning}, which is not plausible. {advice}"


def _status(baselines: Iterable[str]) -> Scale:
    return _OF_BMSY if "bmsy" in baselines else _DEPLETION


def in_procedure(procedure: Procedure, plan: Expanded) -> Iterator[str]:
    rise = ("a share of the last quota", 4.0)
    yield from _doubt(plan.locate(("max_increase",)), procedure.max_increase, rise)
    for depth, rule in enumerate(procedure.rule.stages):
        baseline = getattr(rule, "relative_to", "")
        for name, scale in rule.ratios.items():
            place = plan.locate(("rule", *["then"] * depth, name))
            if scale:
                yield from _doubt(place, getattr(rule, name), scale)
            elif baseline != "absolute":
                yield from _doubt(place, getattr(rule, name), _status([baseline]), _ABSOLUTE)


def in_scenario(scenario: Scenario, simulation: Expanded) -> Iterator[str]:
    stocks = simulation.table["operating_model"].get("stocks", {})
    for name, plan in scenario.stocks.items():
        own = ("stocks", name) if "initial_depletion" in stocks.get(name, {}) else ()
        place = simulation.locate(("operating_model", *own, "initial_depletion"))
        yield from _doubt(place, plan.table.get("initial_depletion"), _STATE)


def _of_bound(standard: Standard, baselines: list[str], years: int) -> Scale | None:
    if standard.unit == "share":
        return "a share or probability, from 0 to 1", 1.0
    if standard.measure == "b_bmsy":
        return _OF_BMSY
    if standard.measure in DEPLETIONS:
        if standard.relative_to == "absolute":
            return None
        if standard.at_most is not None and "bmsy" not in baselines:
            return _STATE
        return _status(baselines)
    return {
        "catch_variability": ("a share of the catch", 2.0),
        "pooled_variability": ("a share of the catch", 2.0),
        "quota_change": ("a share of the last quota", 2.0),
        "assessment_bias": ("a share of the true biomass", 4.0),
        "final_assessment_bias": ("a share of the true biomass", 4.0),
        "f_bias": ("a share of the expected F", 4.0),
        "total_catch": ("a multiple of K", 1.0 * years),
        "continuing_catch": ("a percentage of K", 100.0),
    }.get(standard.measure)


def in_statistics(
    statistics: Mapping[str, Statistic], limit: float, baselines: list[str], years: int
) -> Iterator[str]:
    """Given the study's own limit, and the baselines of its scenarios."""
    using_limit = list(baselines)
    for name, statistic in statistics.items():
        place = ("standards" if isinstance(statistic, Standard) else "statistics", name)
        own: list[str] = [statistic.relative_to] if statistic.relative_to else baselines
        if statistic.measure in WITH_LIMIT and not statistic.has_absolute_limit:
            yield from _doubt((*place, "limit"), statistic.limit, _status(own), _ABSOLUTE)
            if statistic.limit is None:
                using_limit += own
        if isinstance(statistic, Standard) and (scale := _of_bound(statistic, own, years)):
            advice = _ABSOLUTE if statistic.measure in DEPLETIONS else _NO_AMOUNT
            yield from _doubt((*place, "at_least"), statistic.at_least, scale, advice)
            yield from _doubt((*place, "at_most"), statistic.at_most, scale, advice)
    yield from _doubt(("limit",), limit, _status(using_limit), _OWN_LIMIT)
