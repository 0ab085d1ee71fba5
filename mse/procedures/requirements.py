"""Whether a scenario has the lengths, indices and stocks that a rule or an input control needs."""

from collections.abc import Iterator

from mse.procedures.units import Unit
from mse.rules.base import Rule
from operating_models.common.spec import Problem, unknown
from operating_models.common.streams import Timeline
from operating_models.model import OperatingModel


def of_rule(
    rule: Rule, delay: int, unit: Unit, operating_model: OperatingModel, timeline: Timeline
) -> Iterator[Problem]:
    """For one unit, whose quotas are decided `delay` years early."""
    needs = rule.requirements()
    observation = operating_model.observation
    final = rule.final
    if "one_index" in needs and len(unit.indices) > 1:
        yield ("indices",), f"{final.type} follows one index. Choose from {', '.join(unit.indices)}"
    if "lengths" in needs and not observation.lengths:
        yield ("rule",), "needs lengths. Sample them with observation.lengths"
    elif "lengths" in needs and not any(s in operating_model.measured for s, _ in unit.cells):
        yield ("rule",), "needs lengths, but a unit has no stock whose lengths are sampled"
    if final.environmental_index is not None:
        followed = [final.environmental_index]
        yield from unknown(("rule",), followed, observation.environment, "environmental index")
    if span := final.reference_span:
        lag = max((unit.cadences[name].lag for name in unit.indices), default=1)
        latest = timeline.first_managed - max(lag + delay, 1)
        if span[0] < timeline.first or span[1] > latest:
            cause = (
                f"its reference_years must lie in {timeline.first}-{latest}, to be known in time"
            )
            yield ("rule",), cause


def of_size_limit(unit: Unit, operating_model: OperatingModel) -> Iterator[Problem]:
    for stock in dict(unit.cells):
        if stock not in operating_model.measured:
            yield (
                ("size_limit",),
                f"needs '{stock}' to be age_structured, with linf and growth_rate",
            )


def of_effort(operating_model: OperatingModel) -> Iterator[Problem]:
    if operating_model.implementation.fleets:
        cause = "the effort of implementation.fleets has no history to be measured against"
        yield ("control",), f"{cause}. Limit it with their own max_effort"
