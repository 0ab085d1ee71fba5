"""A stock of a scenario, and the real history that a fit or an assessment gives it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

from operating_models.common.arrays import Bools, Floats, Ints
from operating_models.common.last_error import LastError
from operating_models.observation.data import Observations
from operating_models.observation.selectivity import SurveySelectivity
from operating_models.populations.age_structured import AssessedAges
from operating_models.populations.base import Population, Values
from operating_models.stocks.keys import StockSpec


class Continuation(NamedTuple):
    """How a real index carries on. The last axis of each array is the draw.

    Attributes:
        values: Those of the keys of its survey, and the index `expected` of the present stock.
        errors: Its residuals, in SDs. They are NaN where it was not observed.
        view: How it sees the stock, if it has a selectivity of its own.
        last_error: The residual that its future errors follow on from, if they do.
    """

    values: Values
    errors: Floats
    view: SurveySelectivity | None = None
    last_error: LastError | None = None


@dataclass(frozen=True)
class Past:
    """A stock's history according to posterior draws. The last axis of each array is the draw.

    Attributes:
        values: The parameters of the population model.
        start: The state in the first year.
        catch: The true catch of each year.
        deviation: The process deviation of each year.
        survival: The share that escaped any mass death in each year.
        observations: The real data, as a single replicate.
    """

    population: Population
    values: Values
    start: Floats
    catch: Floats
    deviation: Floats
    survival: Floats
    indices: Mapping[str, Continuation]
    observations: Observations

    def take(self, columns: Ints) -> "Past":
        """Only these draws."""

        def pick(values: Values) -> Values:
            return {name: value[columns] for name, value in values.items()}

        return replace(
            self,
            values=pick(self.values),
            start=self.start.take(columns, axis=1),
            catch=self.catch.take(columns, axis=1),
            deviation=self.deviation.take(columns, axis=1),
            survival=self.survival.take(columns, axis=1),
            indices={
                name: Continuation(pick(index.values), index.errors[:, columns])
                for name, index in self.indices.items()
            },
        )


@dataclass(frozen=True)
class RealIndex:
    """An assessed stock's index.

    Attributes:
        values: As (year, 1), or as (year, age) for one at age.
        selectivity: As (group, age, year), like `weight`. None if it follows spawning biomass.
        expected: By the assessment, in each year.
        sd: The assessment's estimate of the error of each column of the values.
    """

    values: Floats
    timing: float
    selectivity: Floats | None
    counts: bool
    weight: Floats | None
    expected: Floats | None
    sd: Floats | None = None

    @property
    def is_at_age(self) -> bool:
        return self.values.shape[1] > 1

    def view(self, t: int) -> SurveySelectivity | None:
        if self.selectivity is None:
            return None
        weight = None if self.weight is None else self.weight[..., t, None]
        return SurveySelectivity(self.selectivity[..., t, None], counts=self.counts, weight=weight)


@dataclass(frozen=True)
class AssessedPast:
    """A stock's history according to its assessment, with a column for each replicate.

    Attributes:
        numbers: As (year, group, age, column), up to the first managed year.
        known: Which years and ages of those the assessment gives.
        effort: The multiple of each fleet's F in the source, as (year, fleet, column).
        unfishing: If the source says, the first year's numbers had there been no fishing before
            it, over those given, as (group, age).
    """

    #: The numbers hold all that befell the stock, so it has no further deviations or losses.
    deviation: ClassVar[float] = 0.0
    survival: ClassVar[float] = 1.0

    population: AssessedAges
    values: Values
    numbers: Floats
    known: Bools
    effort: Floats
    unfishing: Floats | None
    indices: Mapping[str, RealIndex]
    observations: Observations

    @property
    def start(self) -> Floats:
        return self.numbers[0].reshape(-1, self.numbers.shape[-1])


@dataclass(frozen=True)
class Stock:
    """A stock of a scenario. If it has a past, `drawn` names the parameters that it keeps.

    The study's own keys replace the others, or multiply them if they are among the `SCALES`.
    """

    population: Population
    spec: StockSpec
    past: Past | AssessedPast | None = None
    drawn: frozenset[str] = frozenset()
