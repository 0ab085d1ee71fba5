"""A user's own assessment."""

from collections.abc import Mapping

import numpy as np

from assessment.inference.diagnostics import Diagnostics, FitStatus
from mse.files.user_code import UserCodeError, UserSpec
from mse.procedures.estimator import Estimator, EstimatorSpec, TermsOfReference
from mse.rules.situation import QUANTITIES, Estimate
from operating_models.common.arrays import Floats, Ints
from operating_models.common.spec import key
from operating_models.observation.data import Observations


class CustomAssessment(UserSpec, EstimatorSpec):
    """A function or class that turns `Observations` into estimates. Other keys are passed to it."""

    model: str = key(..., "`file.py:name`.", pattern=r"\.py:\w+$")

    def estimator(self, terms: TermsOfReference) -> Estimator:
        return CustomEstimator(self, terms.streams.replicates)


class CustomEstimator(Estimator):
    """A function is given many replicates at once. A class has an instance for each."""

    def __init__(self, spec: CustomAssessment, replicates: Ints) -> None:
        self.code = spec.code
        self.replicates = replicates
        if spec.code.is_class:
            self.block = 1
            self.functions = [spec.create() for _ in replicates]
        else:
            self.functions = [spec.create()] * replicates.size

    def refit(self, data: Observations, rows: Ints) -> Floats:
        self.rows = rows
        replicates = self.replicates[rows]
        function = self.functions[rows[0]]
        result = self.code.call(function, data, replicates, lambda i: data.take(np.array([i])))
        try:
            self.found = _as_draws(result, rows.size)
        except (TypeError, ValueError, KeyError):
            raise UserCodeError(
                f"replicate {replicates[0]}: {self.code} must return a dictionary with 'biomass' "
                f"and any of {', '.join(QUANTITIES)}, each of shape (replicate,) or "
                "(replicate, draw)"
            ) from None
        finite = np.isfinite(self.found["biomass"]) & np.isfinite(self.found["weights"])
        usable = np.ravel(finite.all(axis=1))
        return np.array([Diagnostics(FitStatus.GOOD if ok else FitStatus.FAILED) for ok in usable])

    def estimate(self, rows: Ints) -> Estimate:
        def source(name: str) -> Floats:
            if name not in self.found:
                raise UserCodeError(f"the rule needs '{name}', which {self.code} does not return")
            return self.found[name][np.searchsorted(self.rows, rows)]

        return Estimate(source)


def _as_draws(result: Mapping[str, Floats], count: int) -> dict[str, Floats]:
    if not set(result) <= set(QUANTITIES):
        raise KeyError
    given = {"weights": 1.0, "exploitable": result["biomass"], **result}
    arrays = [np.asarray(value, dtype=float) for value in given.values()]
    arrays = [array[:, None] if array.ndim == 1 else array for array in arrays]
    shape = (count, np.broadcast_shapes((1, 1), *(array.shape for array in arrays))[1])
    found = {name: np.broadcast_to(array, shape) for name, array in zip(given, arrays, strict=True)}
    return found | {"weights": found["weights"] / found["weights"].sum(axis=1, keepdims=True)}
