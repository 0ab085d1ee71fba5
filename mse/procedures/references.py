"""Assessments that start from the truth: perfect information, and a shortcut that adds error."""

from collections import deque
from typing import ClassVar, Literal

import numpy as np

from assessment.inference.diagnostics import Diagnostics, Status
from mse.procedures.estimator import Estimator, TermsOfReference
from mse.rules.situation import Estimate
from operating_models.common.arrays import Floats, Ints
from operating_models.common.spec import Spec, key
from operating_models.common.streams import autocorrelate
from operating_models.observation.data import Observations
from operating_models.projection import Projection
from operating_models.simulation import Truth


class Perfect(Spec):
    """Perfect information: the true biomass and reference points."""

    uses_truth: ClassVar[bool] = True
    can_project: ClassVar[bool] = True
    needs_absolute: ClassVar[bool] = False

    model: Literal["perfect"] = "perfect"

    def estimator(self, terms: TermsOfReference) -> Estimator:
        return Informed(terms, np.ones(terms.chance.shape))


class Shortcut(Spec):
    """The true biomass with lognormal error of median 1, and the true reference points."""

    uses_truth: ClassVar[bool] = True
    can_project: ClassVar[bool] = False
    needs_absolute: ClassVar[bool] = False

    model: Literal["shortcut"] = "shortcut"
    sd: float = key(..., "SD of the logarithm of the error.", ge=0)
    autocorrelation: float = key(0.0, "Correlation of successive errors.", gt=-1, lt=1)
    bias: float = key(1.0, "Multiplies the biomass.", gt=0)

    @property
    def has_error(self) -> bool:
        return self.sd > 0 or self.bias != 1

    def estimator(self, terms: TermsOfReference) -> Estimator:
        noise = terms.chance.yearly_normal(f"shortcut/{terms.unit}")
        noise = autocorrelate(noise, np.full_like(noise, self.autocorrelation))
        return Informed(terms, self.bias * np.exp(self.sd * noise))


class Informed(Estimator):
    """Under a management lag it knows the truth of that many years before, or the first managed."""

    def __init__(self, terms: TermsOfReference, errors: Floats) -> None:
        assert terms.oracle
        self.oracle, self.errors = terms.oracle, errors
        self.known: deque[tuple[Truth, Projection]] = deque(maxlen=terms.delay + 1)

    def new_year(self) -> None:
        self.known.append((self.oracle.truth(), self.oracle.projection()))

    def refit(self, data: Observations, rows: Ints) -> Floats:
        self.error = self.errors[data.catch.shape[1]]
        return np.tile(np.array(Diagnostics(Status.GOOD)), (rows.size, 1))

    def estimate(self, rows: Ints) -> Estimate:
        truth, projection = self.known[0]

        def source(name: str) -> Floats:
            if name == "weights":
                return np.ones((rows.size, 1))
            error = self.error if name in ("biomass", "exploitable") else 1.0
            return (getattr(truth, name) * error)[rows, None]

        return Estimate(source, lambda i, size, _: [projection.take(np.full(size, rows[i]))])
