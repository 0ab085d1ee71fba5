"""Whether an assessment has the ages that its rule, or its own errors, call for."""

from collections.abc import Iterator

from assessment.models.age_structured.model import AgeAssessment
from mse.procedures.at_age import AtAge
from mse.procedures.bayesian import Bayesian
from mse.procedures.estimator import EstimatorSpec
from mse.procedures.references import Shortcut, Told
from mse.procedures.units import Unit
from mse.rules.base import Rule
from mse.rules.custom import CustomRule
from mse.rules.fish_down import lasting
from mse.rules.status import Triggered
from operating_models.common.spec import Problem
from operating_models.model import OperatingModel
from operating_models.populations.age_structured import AgeStructured


def _outside(rule: Rule, first: int, last: int) -> bool:
    """Whether its target is a mean F over any other ages than these."""
    final = lasting(rule)
    if not isinstance(final, Triggered) or final.mean_f_ages is None:
        return False
    return final.mean_f_ages[0] < first or final.mean_f_ages[1] > last


def may_aim_at_f(rule: Rule) -> bool:
    """Whether an error in F can reach its catch. A user's rule may do anything."""
    final = lasting(rule)
    return final.aims_at_f or isinstance(final, CustomRule)


def problems(rule: Rule, assessment: EstimatorSpec | None) -> Iterator[Problem]:
    """Those that show in the procedure's own keys."""
    needs_ages = "ages" in rule.requirements()
    if isinstance(assessment, Shortcut) and assessment.errs_in_f and not may_aim_at_f(rule):
        name = "f_sd" if assessment.f_sd else "f_bias"
        yield ("assessment", name), "has no effect unless the rule aims at FMSY, a mean F or an SPR"
    if not needs_ages or assessment is None or isinstance(assessment, Told | AtAge):
        return
    lacking = "the rule needs numbers at age: use an age_structured model, a shortcut or perfect"
    if not isinstance(assessment, Bayesian):
        yield ("assessment",), lacking
        return
    for model in assessment.assessment.hypotheses.values():
        if not isinstance(model, AgeAssessment):
            yield ("assessment",), lacking
        elif _outside(rule, 0, model.max_age):
            yield ("assessment",), f"its ages end at {model.max_age}, before those of the rule's F"


def faults_of_range(rule: Rule, unit: Unit, operating_model: OperatingModel) -> Iterator[str]:
    """Of an assessment whose ages are those of the unit's stock."""
    name = unit.cells[0][0]
    if stock := operating_model.aged.get(name):
        first, last = stock.first_age, stock.max_age
        if _outside(rule, first, last):
            yield f"the ages of the rule's F must be among those of '{name}', {first} to {last}"


def faults_of_truth(
    rule: Rule, assessment: Told, unit: Unit, operating_model: OperatingModel
) -> Iterator[str]:
    """Why the truth about one unit cannot serve."""
    needs = rule.requirements()
    errs_in_f = isinstance(assessment, Shortcut) and assessment.errs_in_f
    aims_at_fmsy = lasting(rule).aims_at_f and "ages" not in needs
    if errs_in_f and aims_at_fmsy and not operating_model.aged.keys() & dict(unit.cells):
        yield "f_bias and f_sd need a stock with ages. Without ages, bias and sd do the same"
    if not assessment.needs_model and needs.isdisjoint({"projection", "ages"}):
        return
    if not unit.is_one_stock(operating_model):
        yield "projecting the truth needs a unit that is exactly one stock"
        return
    age_sd = assessment.age_sd if isinstance(assessment, Shortcut) else None
    if "ages" not in needs and age_sd is None:
        return
    name = unit.cells[0][0]
    population = operating_model.stocks[name].population
    if not isinstance(population, AgeStructured):
        asking = "the rule" if "ages" in needs else "age_sd"
        yield f"{asking} needs numbers at age, but stock '{name}' is not age_structured"
        return
    first, last = population.first_age, population.max_age
    yield from faults_of_range(rule, unit, operating_model)
    if age_sd is not None and len(age_sd) > last - first + 1:
        yield f"age_sd has more values than '{name}' has ages, which are {first} to {last}"
