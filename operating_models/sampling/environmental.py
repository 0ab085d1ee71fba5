"""Environmental indices: what a manager can see of a driver."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from operating_models.common.arrays import Floats
from operating_models.common.spec import Problem, key, unknown
from operating_models.realisation import Realisation
from operating_models.sampling.schedule import Schedule
from operating_models.sampling.source import DataSource, Request, TrueYear
from operating_models.system import System

_Series = Mapping[str, Floats]


class EnvironmentalIndex(Schedule):
    """mean + slope (the driver's multiplier - 1) + error."""

    driver: str = key(..., "The driver under `environment` that it follows.")
    mean: float = key(1.0, "Its value where the driver multiplies by 1.")
    slope: float = key(1.0, "Its rise for each unit of the multiplier.")
    sd: float = key(0.0, "SD of its normal error, in its own units.", ge=0)


@dataclass(frozen=True)
class EnvironmentalIndices(DataSource):
    """The keys of each by name, and the names that other columns of the data have taken."""

    indices: Mapping[str, EnvironmentalIndex]
    taken: list[str]

    def problems(self, system: System) -> Iterator[Problem]:
        for name, index in self.indices.items():
            place = ("environment", name)
            yield from unknown((*place, "driver"), [index.driver], system.environment, "driver")
            if name.casefold() in map(str.casefold, self.taken):
                yield place, "a table of data would have another column of this name"

    def draw(self, truth: Realisation) -> _Series:
        """The values themselves, as (year, replicate), since no fishing can change them."""
        series = {}
        streams = truth.streams
        for name, index in self.indices.items():
            purpose = f"observed/{name}"
            multiplier = truth.environment.forcings[index.driver].multiplier
            values = index.mean + index.slope * (multiplier - 1)
            values = values + index.sd * streams.yearly_normal(purpose)
            sampled = index.sampled(streams, purpose, streams.timeline.first)
            series[name] = np.where(sampled, values, np.nan)
        return series

    def blank(self, truth: Realisation, errors: _Series) -> _Series:
        return {name: truth.streams.blank() for name in errors}

    def observe(self, data: _Series, errors: _Series, year: TrueYear) -> None:
        for name, values in errors.items():
            data[name][:, year.t] = values[year.t]

    def report(self, data: _Series, request: Request) -> _Series:
        return {name: request.arrived(data[name], self.indices[name].lag) for name in data}
