"""When data are collected."""

from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator
from scipy import special

from operating_models.common.arrays import Bools
from operating_models.common.quantities import Varying
from operating_models.common.spec import key, refuse
from operating_models.common.streams import RandomStreams


class Schedule(Varying):
    """When samples are taken, and how soon they can be used."""

    sought: ClassVar[dict[str, str]] = {
        "years": "Samples are taken at a steady interval: give first_year, last_year and interval."
    }

    first_year: int | None = key(None, "By default, the first year that is simulated.")
    last_year: int | None = key(None, "By default, sampling never stops.")
    interval: int = key(1, "Years between samples.", ge=1)
    max_interval: int | None = key(None, "If given, gaps are uniform from `interval` up to this.")
    lag: int = key(1, "The sample of year y is first used for the quota of year y + lag.", ge=1)

    @model_validator(mode="after")
    def _check_gaps(self) -> Self:
        if self.max_interval is not None and self.max_interval < self.interval:
            refuse([(("max_interval",), "must be at least interval")])
        return self

    def sampled(self, streams: RandomStreams, purpose: str, default_first: int) -> Bools:
        """Whether a sample is taken in each year of each replicate."""
        years = streams.timeline.years[:, None]
        first = default_first if self.first_year is None else self.first_year
        if self.max_interval is None:
            due = np.broadcast_to((years - first) % self.interval == 0, streams.shape)
        else:
            deviate = special.ndtr(streams.yearly_normal(f"{purpose}/gaps"))
            gaps = self.interval + np.floor(deviate * (self.max_interval - self.interval + 1))
            due = np.zeros(streams.shape, dtype=bool)
            upcoming = np.full(streams.replicates.size, max(first, streams.timeline.first))
            for t, year in enumerate(streams.timeline.years):
                due[t] = upcoming == year
                upcoming = np.where(due[t], year + gaps[t], upcoming)
        last = np.inf if self.last_year is None else self.last_year
        return due & (years >= first) & (years <= last)
