"""The keys of the models that are fitted to a table of catches and indices."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Self

from pydantic import ValidationError, field_validator, model_validator

from assessment.models.base import Model
from assessment.models.contract import AssessmentModel, FittedKeys, Sampling, StockTarget
from assessment.models.indices import IndexOptions, Layout
from assessment.models.posterior_target import SeriesAssessor
from assessment.samplers import SAMPLERS
from assessment.samplers.grid import SIDES
from operating_models.common.errors import InputError
from operating_models.common.quantities import AnyPrior, Within
from operating_models.common.spec import key, merge, problems_in, refuse, unknown
from operating_models.observation.data import Observations
from operating_models.populations.base import Population


class ModelSpec(AssessmentModel):
    """The keys of every Bayesian assessment but `catch_at_age`."""

    population_kind: ClassVar[type[Population]]
    #: Priors that are not parameters of the population, and their ranges.
    extra_priors: ClassVar[dict[str, Within]] = {"depletion": Within(0, paths=False)}

    priors: dict[str, AnyPrior] = key(
        ...,
        "A prior or a fixed number for each parameter of the population model. A prior on "
        "`depletion`, as of the first assessment, can take the place of one on K or B0.",
    )
    indices: dict[str, IndexOptions] = key({}, "The likelihood of each index, by name.")
    every_index: dict[str, Any] = key({}, "Keys for every index that does not set its own.")
    sampler: str = key("sir", "`sir`, `mcmc` or `grid`.")
    passes: int = key(
        1, "Times to use the data (multi-pass estimation). 0 gives the prior.", ge=0, le=1000
    )

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        indices = table.get("indices", {})
        common = table.get("every_index", {})
        if isinstance(indices, dict) and isinstance(common, dict):
            table["indices"] = {
                name: merge(common, own) if isinstance(own, dict) else own
                for name, own in indices.items()
            }
        return table

    @field_validator("every_index")
    @classmethod
    def _check_common_options(cls, table: dict[str, Any]) -> dict[str, Any]:
        IndexOptions.model_validate(table)
        return table

    @field_validator("sampler")
    @classmethod
    def _check_sampler(cls, name: str) -> str:
        refuse(unknown((), [name], SAMPLERS, "sampler"))
        return name

    @model_validator(mode="after")
    def _check_priors(self) -> Self:
        allowed = self.population_kind.ranges() | self.extra_priors
        for unfitted in ("survival", "survival_sd", "process_autocorrelation"):
            allowed.pop(unfitted, None)
        problems = [
            p for n in self.priors for p in unknown(("priors", n), [n], allowed, "parameter")
        ]
        for name in self.extra_priors.keys() & self.priors.keys():
            try:
                self.extra_priors[name].parse(self.priors[name])
            except ValueError as error:
                problems.append((("priors", name), str(error)))
        capacity = self.population_kind.roles["capacity"]
        for one, other in ((capacity, "depletion"), ("process_sd", "process_variance")):
            if {one, other} <= self.priors.keys():
                cause = f"{one} and {other} fix each other, so only one can have a prior"
                problems.append((("priors", other), cause))
        try:
            _ = self.population
        except ValidationError as error:
            problems += problems_in(error, "priors")
        refuse(problems)
        return self

    @cached_property
    def population(self) -> Population:
        """The population model, with each parameter's prior as its distribution."""
        kind = self.population_kind
        shared = kind.model_fields.keys() & type(self).model_fields.keys()
        table = {name: getattr(self, name) for name in shared}
        table |= {name: prior for name, prior in self.priors.items() if name in kind.ranges()}
        if "depletion" in self.priors:
            table[kind.roles["capacity"]] = 1.0
        return kind.model_validate(table)

    @property
    def has_process_error(self) -> bool:
        return any(self.priors.get(name, 0.0) != 0 for name in ("process_sd", "process_variance"))

    def options(self, layout: Layout) -> dict[str, IndexOptions]:
        """The likelihood of each index in the data."""
        usual = IndexOptions.model_validate(self.every_index)
        return {name: self.indices.get(name, usual) for name in layout.has_se}

    @abstractmethod
    def _build(self, layout: Layout) -> Model: ...

    def build(self, layout: Layout) -> Model:
        """The model, ready for data of this layout."""
        model = self._build(layout)
        unknowns = model.dimension(layout.years)
        if not model.parameters.free:
            raise InputError("assessment.priors: every parameter is fixed. Give one a prior")
        if self.sampler == "grid" and unknowns > max(SIDES):
            raise InputError(
                f"assessment.sampler: a grid can manage {max(SIDES)} unknowns, but this model has "
                f'{unknowns}. Use "sir" or "mcmc"'
            )
        return model

    def assessor(self, layout: Layout) -> SeriesAssessor:
        return SeriesAssessor(self.build(layout))

    def target(self, data: Observations, row: int, earlier: StockTarget | None) -> StockTarget:
        return self.assessor(Layout.of(data)).targets(data, [])[row]

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.sampler, passes=self.passes)

    @property
    def estimates(self) -> str:
        return "exploitable"

    def ages(self, layout: Layout) -> range:
        return range(0)

    @property
    def named_indices(self) -> list[str]:
        return list(self.indices)

    def numbers_held(self, layout: Layout) -> int:
        deviations = layout.years if self.has_process_error else 0
        rows = 30 + deviations + 12 * len(self.ages(layout))
        return (self.particles or self.sampling.yearly_draws) * rows

    @property
    def is_state_space(self) -> bool:
        return False

    def arbitrary_constants(self, layout: Layout) -> dict[str, object]:
        return {
            name: (
                option.errors == "normal",
                isinstance(option.q, str) and (option.q, self.is_state_space),
                option.power == "flat",
                self.is_state_space or option.knows_variance(layout.has_se[name]),
            )
            for name, option in self.options(layout).items()
        }

    def fitted_keys(self, layout: Layout) -> FittedKeys:
        years = self.build(layout).disturbance_years
        indices = {
            name: {"measure": option.measure, "timing": option.timing, "disturbance_years": years}
            for name, option in self.options(layout).items()
        }
        derived = {"depletion": self.population.roles["capacity"], "process_variance": "process_sd"}
        return FittedKeys(
            self.population, indices, [derived[n] for n in derived if n in self.priors]
        )
