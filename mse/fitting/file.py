"""The fit file: real data, an assessment of them, and what to work out from it."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from pydantic import PlainValidator

from assessment.data.dataset import Dataset, DataSpec, read_data
from assessment.data.files import Files
from assessment.data.suitability import suited
from assessment.inference.hypotheses import Assessment
from assessment.models import MODELS
from assessment.models.indices import Layout
from assessment.models.state_space import BiomassSpec
from mse.files.documents import Document
from mse.fitting.decision import Decision, StochasticPoints
from operating_models.common.distributions import DISTRIBUTIONS, Distribution
from operating_models.common.errors import InputError
from operating_models.common.spec import Problem, Spec, key, unknown
from operating_models.observation.data import Observations

if TYPE_CHECKING:
    import pandas as pd

#: The path of a table, or the table itself.
Data: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"


class FitSpec(Spec):
    """Real data, one assessment of them, and the analyses that rest on it."""

    name: str = key("", "A title for the report.")
    catch_unit: str = key("", "The unit of catch and biomass, for labels.")
    seed: int = key(1, "Seeds the sampler.", ge=0)
    data: DataSpec = key(..., "The data.")
    assessment: Annotated[
        Assessment, PlainValidator(Assessment.parse, json_schema_input_type=MODELS.union)
    ] = key(..., "The model. Each table under its `hypotheses` is a variant to be weighed.")
    decision: Decision | None = key(None, "Options to project and compare.")
    reference_points: StochasticPoints | None = key(None, "Also find stochastic reference points.")
    sensitivity: dict[str, dict[str, Annotated[Distribution, DISTRIBUTIONS.validator]]] = key(
        {}, "Named sets of other priors, whose effect is found by reweighting."
    )
    retrospective: int = key(
        0, "Years to peel off, for Mohn's rho and hindcast skill.", ge=0, le=30
    )


def register(files: Files, data: Data) -> str:
    """Put data that the caller supplied among a document's files, and return their name there."""
    if isinstance(data, str | os.PathLike):
        path = Path(data)
        name, content = f"<{path}>", Files(path.parent).read(path.name)
    elif hasattr(data, "to_csv"):
        text = data.to_csv(index=data.index.name is not None, date_format="%Y")
        name, content = "<DataFrame>", text.encode()
    else:
        raise InputError(f"data should be a path or a DataFrame, not a {type(data).__name__}")
    files.contents[name] = content
    return name


def _no_index(label: str, dataset: Dataset) -> InputError:
    catch_only = "To fit the catches alone, set indices = [] and give a prior on depletion"
    if dataset.empty:
        names = ", ".join(f"'{header}'" for header in dataset.empty)
        return InputError(
            f"{label}: index {names} is empty: it has no values in the years used. Fill it in, or "
            f"name another under [data]. {catch_only}"
        )
    advice = f'Name them with indices = ["..."] under [data]. {catch_only}'
    cause = " ".join(["no column is known to be an abundance index.", *dataset.notices, advice])
    return InputError(f"{label}: {cause}")


@dataclass(frozen=True)
class FitFile:
    """A fit file that has been checked against its data."""

    spec: FitSpec
    document: Document
    dataset: Dataset
    data: Observations

    @property
    def layout(self) -> Layout:
        return Layout.of(self.data)

    @classmethod
    def load(cls, document: Document) -> "FitFile":
        spec = document.parse(FitSpec.model_validate)
        dataset = read_data(spec.data, document.files)
        if not (dataset.indices or spec.data.indices == []) and dataset.observations.ages is None:
            raise _no_index(document.files.label(spec.data.index_file or spec.data.file), dataset)
        for each in spec.assessment.hypotheses.values():
            document.refuse(
                unknown(("assessment", "indices"), each.indices, dataset.indices, "index")
            )
        with document.blame():
            models = spec.assessment.build(Layout.of(dataset.observations))
        data, *_ = (suited(dataset, model.options) for model in models.values())

        free = {name for model in models.values() for name in model.parameters.free}
        problems: list[Problem] = []
        for name, priors in spec.sensitivity.items():
            problems += unknown(("sensitivity", name), priors, sorted(free), "sampled parameter")
        overdraws = spec.decision and spec.decision.overdraw
        for model in models.values():
            if isinstance(model.spec, BiomassSpec) and model.spec.filter == "kalman":
                cause = "the Kalman filter is for procedures in a study; a single fit is exact"
                problems.append((("assessment", "filter"), cause))
            if overdraws and getattr(model.spec, "errors", "") != "normal":
                problems.append((("decision", "overdraw"), "needs a model with normal errors"))
            if model.spec.passes != 1 and spec.sensitivity:
                problems.append((("sensitivity",), "needs the data to be used once (passes = 1)"))
        if spec.retrospective > max(data.catch.size - 5, 0):
            problems.append((("retrospective",), "must leave at least five years of data"))
        if spec.decision and spec.decision.by:
            first = next(iter(models.values()))
            choices = [*sorted(free), first.capacity_name, "msy", "depletion", "biomass"]
            problems += unknown(("decision", "by"), [spec.decision.by], choices, "quantity")
        document.refuse(problems)
        return cls(spec, document, dataset, data)


def overridden(document: Document, data: "Data | None", sampler: str | None) -> Document:
    """The document with another table of data, or another sampler."""
    table: dict[str, Any] = dict(document.table)
    if data is not None and isinstance(own := table.get("data", {}), dict):
        table["data"] = own | {"file": register(document.files, data)}
    if sampler is not None and isinstance(own := table.get("assessment"), dict):
        table["assessment"] = own = own | {"sampler": sampler}
        for hypothesis in own.get("hypotheses", {}).values():
            hypothesis.pop("sampler", None)
    return Document(table, document.files, document.label)
