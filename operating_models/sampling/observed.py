"""The record of everything observed, and the part of it that a procedure may see in a year."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from operating_models.common.arrays import Floats
from operating_models.observation.data import Observations
from operating_models.sampling.source import DataSource, Request
from operating_models.space import Cells


@dataclass(frozen=True)
class ObservedData:
    """The data of each source, filled in as the years pass. It holds nothing unobserved."""

    first_year: int
    catch_lag: int
    sources: Mapping[str, DataSource]
    data: Mapping[str, Any]

    def __getitem__(self, kind: str) -> Any:
        """The data of one kind, which are empty if it is not collected."""
        return self.data.get(kind, {})

    def report(
        self, cells: Cells, indices: Mapping[str, Cells], year: int, delay: int, quotas: Floats
    ) -> Observations:
        """A copy of the data that have arrived in time for a year's quota. See `Request`."""
        request = Request(cells, indices, year - self.first_year, delay, quotas)
        reports = {kind: each.report(self[kind], request) for kind, each in self.sources.items()}
        return Observations.of(self.first_year, reports)
