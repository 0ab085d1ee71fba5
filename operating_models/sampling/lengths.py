"""Samples of the lengths of the catch."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator
from scipy.special import ndtr

from operating_models.common.arrays import Bools, Floats, ratio, total
from operating_models.common.spec import Problem, key, refuse, unknown
from operating_models.common.streams import RandomStreams, stream
from operating_models.observation.data import Lengths
from operating_models.populations.ages.record import at_age
from operating_models.populations.base import StockYear
from operating_models.realisation import Realisation
from operating_models.sampling.schedule import Schedule
from operating_models.sampling.source import DataSource, Request, TrueYear
from operating_models.system import System

_MOST_CLASSES = 500


class _Plan(NamedTuple):
    """Samples can be large, so each is drawn only in its year, from a stream of its own."""

    streams: RandomStreams
    sampled: Mapping[str, Bools]


class LengthSamples(Schedule, DataSource):
    """Multinomial samples of the lengths of each age-structured stock's catch, landed or not."""

    sample_size: int = key(..., "Fish measured in each sample.", ge=1, le=10**9)
    max_length: float = key(..., "The end of the last class, which takes any longer fish.", gt=0)
    width: float = key(1.0, "The width of a class. The first starts at 0.", gt=0)
    fleets: list[str] | None = key(
        None, "The stock's fleets that are sampled. By default, all.", min_length=1
    )
    by_fleet: bool = key(False, "Whether each of the `fleets` also has a sample of its own.")

    @model_validator(mode="after")
    def _check_classes(self) -> Self:
        count = self.max_length / self.width
        if not 2 <= count <= _MOST_CLASSES or abs(count - round(count)) > 1e-9:
            cause = f"must be a whole number of widths, from 2 to {_MOST_CLASSES}"
            refuse([(("max_length",), cause)])
        if self.by_fleet and self.fleets is None:
            refuse([(("fleets",), "this key is required, to say which have their own samples")])
        return self

    @property
    def apart(self) -> dict[str, Self]:
        """The sampling of each fleet that has its own."""
        if not (self.by_fleet and self.fleets):
            return {}
        return {name: self.model_copy(update={"fleets": [name]}) for name in self.fleets}

    @property
    def classes(self) -> Floats:
        """The middle of each class."""
        return (np.arange(round(self.max_length / self.width)) + 0.5) * self.width

    def expected(self, stock: StockYear) -> Floats:
        """The numbers caught in each class, as (class, replicate). Length at age is normal."""
        fished = at_age(stock).fished
        year = fished.year
        if self.fleets is None:
            caught = fished.catch_at_age()
        else:
            own = [fished.catch_at_age(name) for name in year.spec.fleets if name in self.fleets]
            caught = total([np.zeros_like(fished.numbers), *own])
        mean, sd = year.schedules.lengths()
        edges = (self.classes[1:] - self.width / 2)[:, None, None, None]
        below = ndtr((edges - mean) / sd)
        in_class = year.rows(np.diff(below, axis=0, prepend=0.0, append=1.0))
        return total((in_class * caught).swapaxes(0, 1))

    def _counts(
        self, stock: StockYear, sampled: Bools, streams: RandomStreams, purpose: str
    ) -> Floats:
        """One year's counts, as (replicate, class). With no catch there is no sample."""
        numbers = self.expected(stock)
        shares = ratio(numbers, total(numbers)).T
        counts = np.zeros(shares.shape)
        for row in np.flatnonzero(sampled & shares.any(axis=1)):
            rng = stream(streams.seed, streams.replicates[row], purpose)
            counts[row] = rng.multinomial(self.sample_size, shares[row])
        return counts

    def problems(self, system: System) -> Iterator[Problem]:
        fleets = [fleet for name in system.measured for fleet in system.aged[name].fleets]
        yield from unknown(("lengths", "fleets"), self.fleets or [], fleets, "fleet")
        if not system.measured:
            yield ("lengths",), "needs an age_structured stock with linf and growth_rate"

    def draw(self, truth: Realisation) -> _Plan:
        sampled = {
            stock: self.sampled(truth.streams, f"lengths/{stock}", truth.first_simulated([stock]))
            for stock in truth.system.measured
        }
        return _Plan(truth.streams, sampled)

    def blank(self, truth: Realisation, errors: _Plan) -> dict[str, Lengths]:
        none = partial(truth.streams.blank, self.classes.size, fill=0.0)
        return {
            stock: Lengths(self.classes, none(), {fleet: none() for fleet in self.apart})
            for stock in errors.sampled
        }

    def observe(self, data: Mapping[str, Lengths], errors: _Plan, year: TrueYear) -> None:
        for stock, lengths in data.items():
            if (sampled := errors.sampled[stock][year.t]).any():
                purpose = f"lengths/{stock}/{errors.streams.timeline.first + year.t}"
                taken = year.stocks[stock], sampled, errors.streams
                lengths.counts[:, year.t] = self._counts(*taken, purpose)
                for fleet, own in self.apart.items():
                    lengths.by_fleet[fleet][:, year.t] = own._counts(*taken, f"{purpose}/{fleet}")

    def report(self, data: Mapping[str, Lengths], request: Request) -> Lengths | None:
        """Those of several stocks are added up."""
        if not (measured := request.of_stocks(data)):
            return None
        first = measured[0]
        apart = {name: total(each.by_fleet[name] for each in measured) for name in first.by_fleet}
        together = Lengths(first.classes, total(each.counts for each in measured), apart)
        return together.map(partial(request.arrived, lag=self.lag, blank=0.0))
