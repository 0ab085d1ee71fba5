"""What a table's column of standard errors means to a procedure, as `replay` and `advise` agree."""

from assessment.data.suitability import is_cv
from mse.procedures.procedure import Procedure
from mse.study.study import Study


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
                return fit.spec.assessment.has_normal_errors(link.column)
    return procedure.models.has_normal_errors(index)
