"""An assessment: one model, or several hypotheses to be weighed by their marginal likelihoods."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError
from scipy.special import softmax

from assessment.models import MODELS
from assessment.models.contract import AssessmentModel, Assessor
from assessment.models.indices import Layout
from operating_models.common.arrays import Floats
from operating_models.common.errors import InputError
from operating_models.common.spec import Problem, merge, problems_in, refuse, unknown


@dataclass(frozen=True)
class Assessment:
    """A single model is the one hypothesis, and its name is empty."""

    hypotheses: Mapping[str, AssessmentModel]

    @classmethod
    def parse(cls, table: Any) -> "Assessment":
        """Validate a table, in which each entry of `hypotheses` changes the keys around it."""
        has_several = isinstance(table, Mapping) and "hypotheses" in table
        specs = _hypotheses(table) if has_several else {"": MODELS.parse(table)}
        if len({spec.fits_catch_at_age for spec in specs.values()}) > 1:
            cause = (
                "catch_at_age fits other data than the rest, so it cannot be weighed against them"
            )
            refuse([(("hypotheses",), cause)])
        if has_several and any(spec.sampling.passes != 1 for spec in specs.values()):
            refuse([(("passes",), "hypotheses can be weighed only if the data are used once")])
        return cls(specs)

    @property
    def fits_catch_at_age(self) -> bool:
        return any(spec.fits_catch_at_age for spec in self.hypotheses.values())

    def has_normal_errors(self, index: str) -> bool:
        options = (spec.options(Layout(0, 0, {index: True})) for spec in self.hypotheses.values())
        return any(own[index].errors == "normal" for own in options if own)

    def problems(self, layout: Layout, indices: Iterable[str]) -> list[Problem]:
        """Why it cannot take data of this layout, given all the indices that there are."""
        specs = self.hypotheses.values()
        for spec in specs:
            if found := unknown(("assessment", "indices"), spec.named_indices, indices, "index"):
                return found
        faults = dict.fromkeys(fault for spec in specs for fault in spec.faults(layout))
        return [(("assessment",), fault) for fault in faults]

    def probabilities(self, log_evidence: list[float]) -> Floats:
        """The posterior probability of each hypothesis."""
        return softmax(np.log([spec.weight for spec in self.hypotheses.values()]) + log_evidence)

    def build(self, layout: Layout) -> dict[str, Assessor]:
        assessors = {name: spec.assessor(layout) for name, spec in self.hypotheses.items()}
        constants = [spec.arbitrary_constants(layout) for spec in self.hypotheses.values()]
        for index in layout.has_se:
            if len({own.get(index) for own in constants}) > 1:
                raise InputError(
                    f"index '{index}': marginal likelihoods can be compared only if every "
                    "hypothesis has the same form of error, and integrates out q and the variance "
                    "in the same way. Make them agree, or give q and sd priors"
                )
        return assessors

    def require_same_data(self, oldest_age: int) -> None:
        """Refuse to weigh hypotheses that make different use of age samples that go up to this age.

        A marginal likelihood is a probability of the data, so one that covers fewer data, or
        coarser ones, is higher for that reason alone.
        """
        uses = {name: spec.use_of_ages(oldest_age) for name, spec in self.hypotheses.items()}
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
