"""What a table's column of standard errors means to a procedure, as `replay` and `advise` agree."""

from assessment.data.suitability import is_cv
from assessment.inference.hypotheses import Assessment
from assessment.models.indices import Layout
from mse.procedures.bayesian import Bayesian
from mse.procedures.procedure import Procedure
from mse.study.study import Study


def _has_normal_errors(assessment: Assessment, index: str) -> bool:
    """Every hypothesis takes the same form of error."""
    spec = next(iter(assessment.hypotheses.values()))
    return spec.options(Layout(0, 0, {index: True}))[index].errors == "normal"


def se_is_in_units(study: Study, procedure: Procedure, index: str) -> bool:
    """Whether `NAME_se` is in the index's own units, and not the SD of its logarithm.

    A column that the study was conditioned on keeps the meaning that it had in that fit. Any other
    follows the form of error in the procedure's assessment.
    """
    for scenario in study.scenarios.values():
        link = scenario.continued.get(index)
        if link and link.has_se:
            fit = scenario.stocks[link.stock].fit
            if fit and not is_cv(fit.dataset, link.column):
                return _has_normal_errors(fit.plain, link.column)
    if isinstance(procedure.assessment, Bayesian):
        return _has_normal_errors(procedure.assessment.assessment, index)
    return False
