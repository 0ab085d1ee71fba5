"""The keys of a management procedure, and whether it can work in a scenario."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from assessment.inference.hypotheses import Assessment
from assessment.models import MODELS
from mse.procedures import requirements
from mse.procedures.bayesian import Bayesian
from mse.procedures.cla import ClaAssessment
from mse.procedures.custom import CustomAssessment
from mse.procedures.estimator import EstimatorSpec, Task
from mse.procedures.references import Perfect, Shortcut
from mse.procedures.units import Unit, UnitSpec
from mse.rules import RULES
from mse.rules.base import Rule
from mse.rules.custom import CustomRule
from mse.rules.fixed import ConstantEffort
from mse.rules.status import Triggered
from operating_models.common.spec import (
    Place,
    Problem,
    Registry,
    Spec,
    key,
    refuse,
    unknown,
    word_or,
)
from operating_models.common.streams import Timeline
from operating_models.model import OperatingModel
from operating_models.populations.removals import SizeLimit
from operating_models.space import EVERYWHERE

ESTIMATORS = Registry(
    "model", *MODELS.kinds, ClaAssessment, Shortcut, Perfect, custom=CustomAssessment
)


def _assessment(table: Any, info: ValidationInfo) -> EstimatorSpec | None:
    keys = table if isinstance(table, Mapping) else {}
    if "hypotheses" in keys or str(keys.get("model")) in MODELS.by_name:
        return Bayesian(Assessment.parse(table))
    return None if table is None else ESTIMATORS.parse(table, info.context)


_Assessment = Annotated[
    EstimatorSpec | None, PlainValidator(_assessment, json_schema_input_type=ESTIMATORS.union)
]
_Quota = Annotated[float, Field(ge=0, allow_inf_nan=False)]
_Share = Annotated[float, Field(ge=-1, le=1)]
_Fallback = Annotated[float | str, word_or(("last_quota",), _Quota)]
_Units = Annotated[dict[str, UnitSpec] | str, word_or(("stocks", "areas"), dict[str, UnitSpec])]


class Procedure(Spec):
    """An assessment, a rule and the limits on its quotas. Each unit applies them separately."""

    description: str = key("", "A few words for the report.")
    rule: Annotated[Rule, RULES.validator] = key(..., "The harvest control rule.")
    control: Literal["catch", "effort"] = key(
        "catch",
        "What the rule limits. Effort is over that of the last year of the history, and so then "
        "are the floor, cap and fallback.",
    )
    size_limit: SizeLimit | None = key(None, "The lengths that may be kept.")
    assessment: _Assessment = key(None, "The assessment, if the rule needs one.")
    indices: list[str] | None = key(None, "The indices to use. By default, all.")
    interval: int | None = key(
        None,
        "Years that a quota stands for: 1; 2 for `rfb`, `rb` and `two_over_three`; 5 for `cla`.",
        ge=1,
    )
    lag: int = key(0, "Years by which a quota is decided early, on data that much older.", ge=0)
    max_increase: float | None = key(
        None, "Largest rise, as a share of the last quota. It is waived after a closure.", ge=0
    )
    max_decrease: float | None = key(None, "Largest fall, as a share of it.", ge=0, le=1)
    lapse_below_trigger: bool = key(
        False, "Whether those limits, and `borrowing`, lapse while the stock is below the trigger."
    )
    borrowing: list[_Share] = key(
        [], "Shares of each year's quota, in turn, to borrow from the next. Negative ones bank."
    )
    min_quota: float = key(
        0.0, "A floor under each unit's quota, however it was reached, unless agreed.", ge=0
    )
    max_quota: float | None = key(None, "A cap on it, likewise.", ge=0)
    fallback: _Fallback = key(
        "last_quota", "The quota when the fit or the rule fails: that, or a number."
    )
    units: _Units = key(
        {EVERYWHERE: {}}, "Units by name, or one for each of the `stocks` or `areas`."
    )
    caps: dict[str, UnitSpec] = key(
        {}, "Larger units, assessed in the same way, whose quotas cap the sum of those inside them."
    )
    sweep: dict[str, Any] = key({}, "Lists of values for any of these keys, to be crossed.")

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        kind = rule.get("type") if isinstance(rule := table.get("rule"), dict) else None
        if kind == "cla":
            return {"assessment": {"model": "cla"}} | table
        if kind == "constant_effort":
            return {"control": "effort"} | table
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        needs = self.rule.requirements()
        if "estimate" in needs and self.assessment is None:
            refuse([(("assessment",), "this key is required, because the rule needs an estimate")])
        if "projection" in needs and self.assessment and not self.assessment.can_project:
            refuse([(("assessment",), "the rule needs a Bayesian model, or perfect information")])
        if self.max_quota is not None and self.max_quota < self.min_quota:
            refuse([(("max_quota",), "must not be below min_quota")])
        if not self.units:
            refuse([(("units",), "give at least one")])
        refuse(
            [
                *self._idle_keys(),
                *(self.assessment.rule_problems(self.rule) if self.assessment else ()),
            ]
        )
        return self

    def _idle_keys(self) -> Iterator[Problem]:
        """Those that the rest of the procedure leaves with no meaning."""
        if self.lapse_below_trigger:
            if not isinstance(self.rule.final, Triggered):
                yield ("lapse_below_trigger",), "the rule has no trigger"
            if self.max_increase is None and self.max_decrease is None and not self.borrowing:
                yield ("lapse_below_trigger",), "needs max_increase, max_decrease or borrowing"
        cascades = isinstance(self.units, dict) and any(u.cascade for u in self.units.values())
        if self.borrowing and (self.caps or cascades):
            yield ("borrowing",), "cannot be used with caps, or with a unit that cascades"
        if self.control == "effort":
            is_free = isinstance(self.rule, ConstantEffort | CustomRule)
            if not (is_free or self.rule.scales_last_quota):
                yield ("control",), f"{self.rule.type} gives a catch, and so cannot set an effort"
            if self.caps or cascades or self.borrowing:
                yield ("control",), "effort cannot be capped over units, cascaded or borrowed"
        elif isinstance(self.rule.final, ConstantEffort):
            yield ("control",), 'must be "effort" for constant_effort, with no schedule of catches'

    @property
    def models(self) -> Assessment:
        """Those of its assessment that are Bayesian, which may be none."""
        return self.assessment.models if self.assessment else Assessment({})

    @property
    def uses_truth(self) -> bool:
        return bool(self.assessment and self.assessment.uses_truth)

    @property
    def is_reference(self) -> bool:
        """Whether it is told the truth with no error, and so is not ranked with the candidates."""
        return bool(self.assessment and self.assessment.is_reference)

    @property
    def needs_absolute(self) -> bool:
        own = "absolute" in self.rule.requirements()
        return own or bool(self.assessment and self.assessment.needs_absolute)

    def unit_specs(self, operating_model: OperatingModel) -> dict[str, UnitSpec]:
        if isinstance(self.units, dict):
            return self.units
        names = operating_model.areas if self.units == "areas" else operating_model.stocks
        return {name: UnitSpec.model_validate({self.units: [name]}) for name in names}

    def lay_out(self, operating_model: OperatingModel) -> dict[str, Unit]:
        """Every unit that is assessed: those that get quotas, then the caps."""
        specs = self.unit_specs(operating_model) | self.caps
        return {name: Unit.of(spec, operating_model, self.indices) for name, spec in specs.items()}

    def problems(self, operating_model: OperatingModel, timeline: Timeline) -> list[Problem]:
        """Why the procedure cannot run with this operating model."""
        indices = operating_model.observation.indices
        own = self.unit_specs(operating_model)
        problems = unknown(("indices",), self.indices or [], indices, "index")
        problems += [
            (("caps", name), "a unit has this name too") for name in own.keys() & self.caps
        ]
        units = self.lay_out(operating_model)
        written = "units" in self.model_fields_set or self.caps
        for name, spec in (own | self.caps).items():
            place = ("caps" if name in self.caps else "units", name) if written else ()
            found = unknown((*place, "areas"), spec.areas or [], operating_model.areas, "area")
            found += unknown((*place, "stocks"), spec.stocks or [], operating_model.stocks, "stock")
            found += unknown((*place, "indices"), spec.indices or [], indices, "index")
            problems += found or self._unit_problems(place, units[name], operating_model)
            if self.assessment and units[name].cells:
                task = Task(self.rule, units[name], place, self.lag, operating_model, timeline)
                problems += dict.fromkeys(self.assessment.problems(task))
            problems += requirements.of_rule(
                self.rule, self.lag, units[name], operating_model, timeline
            )
            if self.size_limit:
                problems += requirements.of_size_limit(units[name], operating_model)
        if self.control == "effort":
            problems += requirements.of_effort(operating_model)
        counts = Counter(cell for name in own for cell in units[name].cells)
        problems += [
            (("units",), f"stock '{stock}' in area '{area}' is in more than one unit")
            for (stock, area), count in counts.items()
            if count > 1
        ]
        for cap in self.caps:
            inside = set(units[cap].cells)
            parts = [
                set(part)
                for n in own
                for part in (units[n].areas() if units[n].cascade else [units[n].cells])
            ]
            if any(part & inside and not part <= inside for part in parts):
                problems.append((("caps", cap), "must be made of whole units"))
        return problems

    def _unit_problems(
        self, place: Place, unit: Unit, operating_model: OperatingModel
    ) -> list[Problem]:
        if not unit.cells:
            return [(place, "none of its stocks lives in any of its areas")]
        surveys = operating_model.observation.indices
        causes = []
        fitted = self.assessment and self.assessment.needs_index(operating_model)
        needs_index = fitted or self.needs_absolute or "index" in self.rule.requirements()
        if needs_index and not unit.indices:
            causes.append("needs an index, but no index lies within it. Name one with indices")
        if self.needs_absolute:
            causes += [
                f"needs the CV of index '{name}'. Give that index a reported_se, or leave it out"
                for name in unit.indices
                if not operating_model.indices.has_se(name)
            ]
            if parts := unit.partial_indices:
                covered = sorted(cell for name in parts for cell in unit.indices[name])
                timings = {
                    (s.first_year, s.interval, s.max_interval)
                    for s in map(surveys.__getitem__, parts)
                }
                if covered != sorted(unit.cells) or len(timings) > 1 or timings.pop()[2]:
                    causes.append(
                        f"{', '.join(parts)} must cover it once, in the same years, to be summed"
                    )
        if unit.cascade and not all(unit.areas().values()):
            causes.append("cascading needs an index of each of its areas")
        return [(place, cause) for cause in causes]
