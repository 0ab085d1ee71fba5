"""How data are generated. To add a kind, write its `DataSource` and give it a key here."""

from typing import Annotated, Any

from pydantic import Field

from operating_models.common.quantities import Varying
from operating_models.common.spec import key
from operating_models.sampling.ages import AgeSamples, CatchSamples
from operating_models.sampling.biology import KnownBiology
from operating_models.sampling.catches import CatchReports
from operating_models.sampling.environmental import EnvironmentalIndex, EnvironmentalIndices
from operating_models.sampling.indices import Indices
from operating_models.sampling.lengths import LengthSamples
from operating_models.sampling.source import DataSource
from operating_models.sampling.surveys import SURVEYS, Survey


class Observation(Varying):
    """The data that the operating model generates."""

    indices: dict[Annotated[str, Field(min_length=1)], Annotated[Survey, SURVEYS.validator]] = key(
        {}, "The abundance indices, by name."
    )
    every_index: dict[str, Any] = key({}, "Keys to set in every index, over its own.")
    index_correlation: float | None = key(
        None,
        "Correlation between the errors of any two lognormal indices. By default, a stock's real "
        "indices have that of their residuals, and others none.",
        ge=0,
        le=1,
    )
    catch: CatchReports = key({}, "How catches are reported.")
    ages: AgeSamples | None = key(None, "Age samples.")
    catch_at_age: CatchSamples | None = key(None, "Age samples from each fleet's catch.")
    lengths: LengthSamples | None = key(None, "Samples of the lengths of the catch.")
    environment: dict[Annotated[str, Field(min_length=1)], EnvironmentalIndex] = key(
        {}, "Environmental indices, by name."
    )

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        indices = table.get("indices", {})
        common = table.get("every_index", {})
        if isinstance(indices, dict) and isinstance(common, dict):
            table["indices"] = {
                name: index | common if isinstance(index, dict) else index
                for name, index in indices.items()
            }
        return table

    def sources(self, indices: Indices) -> dict[str, DataSource]:
        """Each kind of data, by the name that it has in `Observations`."""
        sources: dict[str, DataSource] = {
            "indices": indices,
            "environment": EnvironmentalIndices(self.environment, ["year", "catch", *self.indices]),
        }
        sources |= {name: table for name, table in self if isinstance(table, DataSource)}
        if self.catch_at_age:
            sources["schedules"] = KnownBiology(indices)
        return sources
