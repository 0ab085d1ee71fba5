"""What every assessment in the loop provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol

from mse.rules.situation import Estimate
from operating_models.common.arrays import Floats, Ints
from operating_models.common.streams import Chance
from operating_models.observation.data import Observations
from operating_models.oracle import Oracle


@dataclass(frozen=True)
class TermsOfReference:
    """What an assessment is asked to do: which unit, in which replicates, how many years late."""

    unit: str
    chance: Chance
    delay: int
    oracle: Oracle | None = None


class Estimator(ABC):
    """Assesses one management unit in a batch of replicates, which it knows by row."""

    #: How many replicates to assess before turning to the rule, so that draws stay in cache.
    block = 1_000_000

    def new_year(self) -> None:  # noqa: B027  (optional for subclasses)
        """Called every year, whether or not an assessment is due."""

    @abstractmethod
    def refit(self, data: Observations, rows: Ints) -> Floats:
        """Assess these rows, whose data are given. Returns a row of `Diagnostics` for each."""

    @abstractmethod
    def estimate(self, rows: Ints) -> Estimate:
        """The result for rows that were just refitted and did not fail."""


class EstimatorSpec(Protocol):
    """The `assessment` table of a procedure."""

    uses_truth: ClassVar[bool]
    can_project: ClassVar[bool]
    needs_absolute: ClassVar[bool]

    def estimator(self, terms: TermsOfReference) -> Estimator: ...
