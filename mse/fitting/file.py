"""The fit file: real data, an assessment of them, and what to work out from it."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import or_
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from pydantic import PlainValidator

from assessment.data.dataset import Dataset, DataSpec, read_data
from assessment.data.files import Files
from assessment.data.suitability import suited
from assessment.inference.hypotheses import Assessment
from assessment.models import MODELS
from assessment.models.contract import FittedKeys, StockTarget
from assessment.models.indices import Layout
from assessment.readers.source import NAMED, TAGS, Source
from mse.files.documents import Document
from mse.fitting.decision import Decision, StochasticPoints
from operating_models.common.distributions import DISTRIBUTIONS, Distribution
from operating_models.common.errors import InputError
from operating_models.common.spec import Problem, Spec, key, merge, refuse, unknown
from operating_models.observation.data import Observations

if TYPE_CHECKING:
    import pandas as pd

#: The path of a table, or the table itself.
Data: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"


def _data(table: Any) -> DataSpec | Source:
    return Source.parse(table, "inputs") or DataSpec.model_validate(table)


class FitSpec(Spec):
    """Real data, one assessment of them, and the analyses that rest on it."""

    name: str = key("", "A title for the report.")
    catch_unit: str = key("", "The unit of catch and biomass, for labels.")
    seed: int = key(1, "Seeds the sampler.", ge=0)
    data: Annotated[
        DataSpec | Source,
        PlainValidator(
            _data, json_schema_input_type=reduce(or_, NAMED.values(), DataSpec | Source)
        ),
    ] = key(..., "The data: in tables, or in the files of an assessment.")
    assessment: Annotated[
        Assessment,
        PlainValidator(Assessment.parse, json_schema_input_type=MODELS.union),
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
        name = f"<{path}>"
        content = Files(path.parent).read(path.name)
    elif hasattr(data, "to_csv"):
        text = data.to_csv(index=data.index.name is not None, date_format="%Y")
        name = "<DataFrame>"
        content = text.encode()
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


def _read(spec: FitSpec, document: Document) -> Dataset:
    if isinstance(spec.data, Source):
        if not spec.assessment.fits_catch_at_age:
            document.refuse(
                [(("data", spec.data.tag), 'can be fitted only by model = "catch_at_age"')]
            )
        return spec.data.data(document.files)
    if spec.assessment.fits_catch_at_age:
        document.refuse([(("data",), 'catch_at_age needs data at age, as assessment = "PATH"')])
    dataset = read_data(spec.data, document.files)
    if not (dataset.indices or spec.data.indices == []) and dataset.observations.ages is None:
        raise _no_index(document.files.label(spec.data.index_file or spec.data.file), dataset)
    return dataset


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

    @cached_property
    def targets(self) -> dict[str, StockTarget]:
        """Each hypothesis joined to the data."""
        specs = self.spec.assessment.hypotheses
        targets = {name: spec.target(self.data, 0, None) for name, spec in specs.items()}
        if None in targets.values():
            cause = "has no survey to use, and catch at age alone cannot tell the stock's size"
            self.document.refuse([(("data",), " ".join([f"{cause}.", *self.dataset.notices]))])
        return {name: target for name, target in targets.items() if target}

    @cached_property
    def fitted_keys(self) -> dict[str, FittedKeys]:
        """Those of each hypothesis whose very equations an operating model can follow."""
        specs = self.spec.assessment.hypotheses
        return {name: keys for name in specs if (keys := specs[name].fitted_keys(self.layout))}

    def under(self, hypothesis: str | None) -> "FitFile":
        """With only one of its hypotheses, if one is named."""
        if hypothesis is None:
            return self
        specs = self.spec.assessment.hypotheses
        refuse(unknown(("hypothesis",), [hypothesis], filter(None, specs), "hypothesis"))
        assessment = Assessment({hypothesis: specs[hypothesis]})
        return replace(self, spec=self.spec.model_copy(update={"assessment": assessment}))

    @classmethod
    def load(cls, document: Document) -> "FitFile":
        spec = document.parse(FitSpec.model_validate)
        dataset = _read(spec, document)
        data = dataset.observations
        layout = Layout.of(data)
        document.refuse(spec.assessment.problems(layout, data.indices))
        with document.blame():
            spec.assessment.build(layout)
        options = [each.options(layout) for each in spec.assessment.hypotheses.values()]
        data, *_ = (suited(dataset, own) if own else data for own in options)
        file = cls(spec, document, dataset, data)
        document.refuse(list(file._analysis_problems()))
        return file

    def _analysis_problems(self) -> Iterator[Problem]:
        spec = self.spec
        free = sorted({name for target in self.targets.values() for name in target.priors.free})
        fitted = next(iter(self.fitted_keys.values()), None)
        capacity = fitted.population.roles["capacity"] if fitted else "B0"
        for name, priors in spec.sensitivity.items():
            yield from unknown(("sensitivity", name), priors, free, "sampled parameter")
        if spec.retrospective > max(self.data.catch.size - 5, 0):
            yield ("retrospective",), "must leave at least five years of data"
        if spec.decision and spec.decision.by:
            choices = [*free, capacity, "msy", "depletion", "biomass"]
            yield from unknown(("decision", "by"), [spec.decision.by], choices, "quantity")
        for model in spec.assessment.hypotheses.values():
            yield from model.single_fit_problems(
                overdraws=bool(spec.decision and spec.decision.overdraw)
            )
            if model.sampling.passes != 1 and spec.sensitivity:
                yield ("sensitivity",), "needs the data to be used once (passes = 1)"


def overridden(document: Document, data: "Data | None", sampler: str | None) -> Document:
    """The document with another table of data, or another sampler."""
    table: dict[str, Any] = dict(document.table)
    if data is not None and isinstance(own := table.get("data", {}), dict):
        for tag in filter(own.__contains__, TAGS):
            raise InputError(
                f"{document.label}: its data are an assessment's. Name another in data.{tag}"
            )
        table["data"] = own | {"file": register(document.files, data)}
    if sampler is not None and isinstance(own := table.get("assessment"), dict):
        table["assessment"] = own = own | {"sampler": sampler}
        for hypothesis in own.get("hypotheses", {}).values():
            hypothesis.pop("sampler", None)
    return Document(table, document.files, document.label)


def with_priors(table: dict[str, Any], priors: Mapping[str, Any]) -> dict[str, Any]:
    """A fit's table in which every hypothesis has these priors, in place of its own."""
    own = table.get("assessment")
    if not (priors and isinstance(own, dict)):
        return table
    change: dict[str, Any] = {"priors": priors}
    if isinstance(hypotheses := own.get("hypotheses"), dict):
        change = {"hypotheses": dict.fromkeys(hypotheses, change)}
    return merge(table, {"assessment": change})
