"""What every assessment in the loop provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from assessment.inference.hypotheses import Assessment
from mse.procedures.units import Unit
from mse.rules.base import Rule
from mse.rules.situation import Estimate
from mse.rules.status import Triggered
from operating_models.common.arrays import Floats, Ints
from operating_models.common.spec import Place, Problem
from operating_models.common.streams import RandomStreams, Timeline
from operating_models.model import OperatingModel
from operating_models.observation.data import Observations
from operating_models.oracle import Oracle

NO_AGES = "the rule needs numbers at age: use an age_structured model, a shortcut or perfect"


@dataclass(frozen=True)
class TermsOfReference:
    """What an assessment is asked to do: which unit, in which replicates, how many years late."""

    unit: str
    streams: RandomStreams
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


class Task(NamedTuple):
    """One unit of a procedure in one scenario, as they are checked before any work starts.

    Attributes:
        place: That of the unit in the procedure's table.
        delay: Years by which its quotas are decided early.
    """

    rule: Rule
    unit: Unit
    place: Place
    delay: int
    operating_model: OperatingModel
    timeline: Timeline

    @property
    def stock(self) -> str:
        """The first in the unit."""
        return self.unit.cells[0][0]


class EstimatorSpec(ABC):
    """The `assessment` table of a procedure."""

    #: Whether it is given the `Oracle`, and so does no fitting.
    uses_truth: ClassVar[bool] = False
    #: Whether its draws can be projected under other catches.
    can_project: ClassVar[bool] = False
    #: Whether it takes indices as absolute abundances.
    needs_absolute: ClassVar[bool] = False
    #: Whether it is meant to be biased, so that a study need not warn of that.
    is_biased_by_design: ClassVar[bool] = False

    @abstractmethod
    def estimator(self, terms: TermsOfReference) -> Estimator: ...

    @property
    def models(self) -> Assessment:
        """Its Bayesian models, which may be none."""
        return Assessment({})

    @property
    def is_reference(self) -> bool:
        """Whether it is told the truth with no error."""
        return False

    def estimates(self, surveyed: list[str]) -> list[str]:
        """The records of abundance that it calls biomass, given what the unit's indices follow."""
        return ["biomass"]

    def numbers_held(self, task: Task) -> int:
        """Roughly, by one replicate's assessment of one unit."""
        return 0

    def needs_index(self, operating_model: OperatingModel) -> bool:
        return self.needs_absolute

    def rule_problems(self, rule: Rule) -> Iterator[Problem]:
        """Why it cannot serve a rule in any scenario."""
        if "ages" in rule.requirements():
            yield ("assessment",), NO_AGES

    def problems(self, task: Task) -> Iterator[Problem]:
        """Why it cannot assess a unit."""
        return iter(())


def ages_outside(rule: Rule, ages: range) -> bool:
    """Whether its target is a mean F over any other ages than these."""
    final = rule.final
    span = final.mean_f_ages if isinstance(final, Triggered) else None
    return span is not None and not (span[0] in ages and span[1] in ages)
