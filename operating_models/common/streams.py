"""Random streams, one for each seed, replicate and purpose."""

import hashlib
from dataclasses import dataclass

import numpy as np

from operating_models.common.arrays import Floats, Ints


def stream(seed: int, replicate: int, purpose: str) -> np.random.Generator:
    """A generator that no other seed, replicate or purpose shares."""
    digest = hashlib.blake2b(f"{seed}/{replicate}/{purpose}".encode(), digest_size=16).digest()
    return np.random.Generator(np.random.SFC64(np.frombuffer(digest, "<u4")))


@dataclass(frozen=True)
class Timeline:
    """The simulated years: a history, then the managed years."""

    first: int
    first_managed: int
    last: int

    @property
    def years(self) -> Ints:
        """Every simulated year, and the one after, at whose start the final biomass stands."""
        return np.arange(self.first, self.last + 2)

    @property
    def history_length(self) -> int:
        return self.first_managed - self.first


@dataclass(frozen=True)
class RandomStreams:
    """The random numbers of a batch of replicates. The last axis of every draw is the replicate."""

    seed: int
    replicates: Ints
    timeline: Timeline

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a value for each year and replicate."""
        return self.timeline.years.size, self.replicates.size

    def blank(self, *shape: int, fill: float = np.nan) -> Floats:
        """An array of (replicate, year, ...) with nothing in it yet."""
        return np.full((*self.shape[::-1], *shape), fill)

    def normal(self, purpose: str, *shape: int) -> Floats:
        """Standard normal draws."""
        draws = [stream(self.seed, r, purpose).standard_normal(shape) for r in self.replicates]
        return np.stack(draws, axis=-1)

    def yearly_normal(self, purpose: str, *shape: int) -> Floats:
        """Standard normal draws for each year, which do not change if the timeline is lengthened.

        They are dealt in turn to the future and to the past, outward from the first managed year.
        """
        past = self.timeline.history_length
        future = self.timeline.years.size - past
        draws = self.normal(purpose, max(past, future), 2, *shape)
        return np.concatenate([draws[:past, 1][::-1], draws[:future, 0]])


def autocorrelate(noise: Floats, correlation: Floats) -> Floats:
    """Turn independent standard normals into a stationary AR(1) series along the first axis."""
    if not correlation.any():
        return noise
    series = noise * np.sqrt(1 - correlation**2)
    series[0] = noise[0]
    for t in range(1, len(series)):
        series[t] += correlation[t] * series[t - 1]
    return series
