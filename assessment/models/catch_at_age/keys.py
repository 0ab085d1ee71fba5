"""The keys of the catch-at-age model."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import model_validator

from assessment.models.contract import AssessmentModel
from assessment.models.indices import Layout
from operating_models.common import limits
from operating_models.common.quantities import NonNegativePrior, PositivePrior, Prior, Within
from operating_models.common.spec import Spec, key, refuse

_AN_ERROR = {"dist": "lognormal", "median": 0.3, "sd": 0.7}


class CatchAtAgePriors(Spec):
    """Each is a prior or a fixed number. The SDs are of logarithms."""

    B0: PositivePrior | None = key(
        None, "Unfished spawning biomass, under the recent biology. By default it is vague."
    )
    steepness: Annotated[Prior, Within(0.2, above=True, paths=False)] = key(
        {"dist": "normal", "mean": 0.75, "sd": 0.15, "lower": 0.25, "upper": 1.0},
        "Share of unfished recruitment that a fifth of B0 produces.",
    )
    process_sd: PositivePrior = key(
        0.6, "Of recruitment about its curve. A prior needs age data on most cohorts."
    )
    earlier_f: NonNegativePrior = key(
        {"dist": "lognormal", "median": 1.0, "sd": 1.0},
        "The F before the first year, over that year's own. With 0 the stock starts unfished.",
    )
    catch_sd: PositivePrior = key(0.1, "Of each fleet's catch in weight.")
    catch_at_age_sd: NonNegativePrior = key(
        _AN_ERROR, "Of the catch at age, beyond sampling. Each fleet has three, by age."
    )
    index_sd: NonNegativePrior = key(
        _AN_ERROR, "Of an index, beyond any standard errors. One at age has up to three."
    )


class CatchAtAgeKeys(AssessmentModel):
    """The keys alone, which the model's equations read."""

    model: Literal["catch_at_age"] = "catch_at_age"
    recruitment: Literal["beverton_holt", "ricker"] = key(
        "beverton_holt", "The stock-recruit curve."
    )
    priors: CatchAtAgePriors = key({}, "Any that are not to be the usual ones.")
    M_scale: float = key(1.0, "Multiplies the natural mortality in the data.", gt=0)
    flat_from: int | None = key(
        None,
        "The age from which selectivity is level. By default the last before the plus group, but "
        "at most ten above the first.",
        ge=0,
    )
    selectivity_sd: float = key(
        0.1, "How far selectivity can drift in a year. With 0 it is constant.", ge=0, le=1
    )
    particles: int | None = key(
        None, "Draws to keep: by default 4,096, or 512 in the loop.", ge=256, le=limits.PARTICLES
    )

    @model_validator(mode="after")
    def _check_steepness(self) -> Self:
        if self.recruitment == "beverton_holt":
            try:
                Within(0.2, 1, above=True).parse(self.priors.steepness)
            except ValueError as error:
                refuse([(("priors", "steepness"), str(error))])
        return self

    def faults(self, layout: Layout) -> Iterator[str]:
        first, last = layout.ages[0], layout.ages[-1]
        if self.flat_from is not None and self.flat_from not in layout.ages:
            yield f"flat_from must be among the stock's ages, {first} to {last}"
        elif self.flat_from == first and "selectivity_sd" in self.model_fields_set:
            yield "selectivity_sd has no effect where every age is selected alike"
