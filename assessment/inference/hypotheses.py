"""An assessment: one model, or several hypotheses to be weighed by their marginal likelihoods."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import ValidationError
from scipy.special import softmax

from assessment.models import MODELS
from assessment.models.age_structured.model import AgeAssessment
from assessment.models.base import Model, ModelSpec, Series
from assessment.models.catch_at_age.keys import CatchAtAge
from assessment.models.indices import VALUE, Layout, of_index, pack
from assessment.models.state_space.model import StateSpace
from operating_models.common.arrays import Bools, Floats
from operating_models.common.errors import InputError
from operating_models.common.spec import Problem, merge, problems_in, refuse
from operating_models.observation.data import Observations

_NO_AGES = np.empty((0, 0))


_Kind = TypeVar("_Kind", ModelSpec, CatchAtAge)


@dataclass(frozen=True)
class Hypotheses(Generic[_Kind]):
    """A single model is the one hypothesis, and its name is empty."""

    hypotheses: Mapping[str, _Kind]

    def probabilities(self, log_evidence: list[float]) -> Floats:
        """The posterior probability of each hypothesis."""
        return softmax(np.log([spec.weight for spec in self.hypotheses.values()]) + log_evidence)


class AssessmentAtAge(Hypotheses[CatchAtAge]):
    """Of catch at age and indices at age."""


class Assessment(Hypotheses[ModelSpec]):
    """Of catches in weight, indices without ages, and any samples of ages."""

    @classmethod
    def parse(cls, table: Any) -> "Assessment":
        """The same as `parse_assessment`, for a table that must be of this kind."""
        assessment = parse_assessment(table)
        if not isinstance(assessment, Assessment):
            raise InputError("catch_at_age needs data at age")
        return assessment

    def build(self, layout: Layout) -> dict[str, Model]:
        models = {name: spec.build(layout) for name, spec in self.hypotheses.items()}
        for index in layout.has_se:
            if len({_improper_parts(model, index) for model in models.values()}) > 1:
                raise InputError(
                    f"index '{index}': marginal likelihoods can be compared only if every "
                    "hypothesis has the same form of error, and integrates out q and the variance "
                    "in the same way. Make them agree, or give q and sd priors"
                )
        return models

    def require_same_data(self, oldest_age: int) -> None:
        """Refuse to weigh hypotheses that make different use of age samples that go up to this age.

        A marginal likelihood is a probability of the data, so one that covers fewer data, or
        coarser ones, is higher for that reason alone.
        """
        uses = {name: _use_of_ages(spec, oldest_age) for name, spec in self.hypotheses.items()}
        if len(set(uses.values())) > 1:
            found = "; ".join(f"'{name}' {use}" for name, use in uses.items())
            raise InputError(
                "assessment.hypotheses: marginal likelihoods can be compared only on the same "
                f"data, but the age samples are used differently: {found}. Make them agree, or "
                "weigh the hypotheses on the indices alone with age_weight = 0"
            )


def _hypotheses(table: Mapping[str, Any]) -> dict[str, Any]:
    common = {name: value for name, value in table.items() if name != "hypotheses"}
    changes = table["hypotheses"]
    tables = list(changes.values()) if isinstance(changes, Mapping) else []
    if not tables or not all(isinstance(own, Mapping) for own in tables):
        refuse([(("hypotheses",), "should hold a table for each hypothesis")])
    specs = {}
    problems: list[Problem] = []
    for name, own in changes.items():
        try:
            specs[name] = MODELS.parse(merge({"": common}, {"": own})[""])
        except ValidationError as error:
            for place, cause in problems_in(error):
                shared = place[:1] and place[0] in common and place[0] not in own
                problems.append((place if shared else ("hypotheses", name, *place), cause))
    refuse(dict.fromkeys(problems))
    return specs


def parse_assessment(table: Any) -> Assessment | AssessmentAtAge:
    """Validate a table, in which each entry of `hypotheses` changes the keys around it."""
    has_several = isinstance(table, Mapping) and "hypotheses" in table
    specs = _hypotheses(table) if has_several else {"": MODELS.parse(table)}
    at_age = [isinstance(spec, CatchAtAge) for spec in specs.values()]
    if all(at_age):
        return AssessmentAtAge(specs)
    if any(at_age):
        cause = "catch_at_age fits other data than the rest, so it cannot be weighed against them"
        refuse([(("hypotheses",), cause)])
    if has_several and any(spec.passes != 1 for spec in specs.values()):
        refuse([(("passes",), "hypotheses can be weighed only if the data are used once")])
    return Assessment(specs)


def _use_of_ages(spec: ModelSpec, oldest_sampled: int) -> str:
    if not isinstance(spec, AgeAssessment) or spec.age_weight == 0:
        return "ignores them"
    oldest = min(spec.max_age, oldest_sampled)
    return f"fits them up to age {oldest} with an age_weight of {spec.age_weight:g}"


def _improper_parts(model: Model, index: str) -> tuple[object, ...]:
    """Whatever leaves an arbitrary constant in the marginal likelihood."""
    option, state_space = model.options[index], isinstance(model, StateSpace)
    return (
        option.errors == "normal",
        isinstance(option.q, str) and (option.q, state_space),
        option.power == "flat",
        state_space or option.knows_variance(model.layout.has_se[index]),
    )


def _has_last_year(series: Series, model: Model) -> bool:
    values = (of_index(series.table, j)[VALUE, -1] for j in range(len(model.options)))
    return not all(map(np.isnan, values))


def series_of(model: Model, data: Observations) -> tuple[list[Series], Bools]:
    """Each replicate's data, and whether a zero index had to be left out of it."""
    tables, dropped = pack(data, model.options)
    ages = [_NO_AGES] * len(tables) if data.ages is None else np.ascontiguousarray(data.ages)
    if tables.shape[2] == data.catch.shape[1]:
        return list(map(Series, tables, ages)), dropped
    series = [Series(table, own, interim=True) for table, own in zip(tables, ages, strict=True)]
    return [
        each if _has_last_year(each, model) else each.without_interim() for each in series
    ], dropped
