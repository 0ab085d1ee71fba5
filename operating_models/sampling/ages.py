"""Samples of ages: of the fish that the gear selects, and of each fleet's catch."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from operating_models.common.arrays import Bools, Floats, total
from operating_models.common.spec import Problem, key
from operating_models.populations.ages.record import at_age
from operating_models.realisation import Realisation
from operating_models.sampling.schedule import Schedule
from operating_models.sampling.source import DataSource, Request, TrueYear
from operating_models.system import System


class _AgeSample(NamedTuple):
    """Each array has a row for each year, and replicates last.

    Attributes:
        uniform: One for each fish that is aged.
        errors: The factor by which the sample misrepresents each age.
    """

    sampled: Bools
    uniform: Floats
    errors: Floats

    def fill_in(self, counts: Floats, t: int, numbers: Floats) -> None:
        """Draw one year's multinomial counts from some numbers, given as (age, replicate)."""
        up_to_age = np.cumsum(numbers * self.errors[t], axis=0)
        counted = (self.uniform[t] * up_to_age[-1] < up_to_age[:, None]).sum(axis=1)
        counts[:, t] = np.diff(counted, axis=0, prepend=0).T * self.sampled[t, :, None]


class Ageing(Schedule):
    """The keys of any sample of ages."""

    sample_size: int = key(..., "Fish aged in each sample.", ge=1, le=2000)

    def _sampled(self, truth: Realisation, stock: str, purpose: str, *, is_real: bool) -> Bools:
        """No sample is made up in among real ones."""
        sampled = self.sampled(truth.streams, purpose, truth.first_simulated([stock]))
        if is_real:
            sampled[: truth.streams.timeline.history_length] = False
        return sampled


class AgeSamples(Ageing, DataSource):
    """Multinomial samples of the ages that the gear selects, from each age-structured stock."""

    def problems(self, system: System) -> Iterator[Problem]:
        if not system.aged:
            yield ("ages",), "needs an age_structured stock"

    def numbers_held(self, system: System) -> int:
        return self.sample_size

    @staticmethod
    def _real(truth: Realisation, stock: str) -> Floats | None:
        past = truth.stocks[stock].past
        return past.observations.ages if past else None

    def draw(self, truth: Realisation) -> dict[str, _AgeSample]:
        samples = {}
        for stock in truth.system.aged:
            purpose = f"ages/{stock}"
            samples[stock] = _AgeSample(
                self._sampled(truth, stock, purpose, is_real=self._real(truth, stock) is not None),
                ndtr(truth.streams.yearly_normal(purpose, self.sample_size)),
                np.ones(truth.streams.shape),
            )
        return samples

    def blank(self, truth: Realisation, errors: Mapping[str, _AgeSample]) -> dict[str, Floats]:
        data = {}
        for stock, population in truth.system.aged.items():
            data[stock] = truth.streams.blank(population.max_age + 1, fill=0.0)
            if (real := self._real(truth, stock)) is not None:
                for age, counts in enumerate(real[0].T):
                    data[stock][:, : counts.size, min(age, population.max_age)] += counts
        return data

    def observe(
        self, data: Mapping[str, Floats], errors: Mapping[str, _AgeSample], year: TrueYear
    ) -> None:
        for name, sample in errors.items():
            if sample.sampled[year.t].any():
                stock = at_age(year.stocks[name])
                selected = stock.year.by_age(stock.numbers * stock.year.selectivity)
                sample.fill_in(data[name], year.t, selected)

    def report(self, data: Mapping[str, Floats], request: Request) -> Floats | None:
        """Those of several stocks are added up, if they have the same ages."""
        samples = request.of_stocks(data)
        if len({sample.shape for sample in samples}) != 1:
            return None
        return request.arrived(total(samples), self.lag, blank=0.0)


#: By stock, and then by the fleet's name in the data.
_Samples = Mapping[str, Mapping[str, _AgeSample]]
_Counts = Mapping[str, Mapping[str, Floats]]


class CatchSamples(Ageing, DataSource):
    """Samples of the ages in each fleet's catch, discards included."""

    sd: float = key(
        0.0, "Overdispersion: the SD of an error in the logarithm of each age's share.", ge=0, le=3
    )

    def problems(self, system: System) -> Iterator[Problem]:
        if not system.aged:
            yield ("catch_at_age",), "needs an age_structured stock"

    def numbers_held(self, system: System) -> int:
        return self.sample_size * sum(len(each.fleets) or 1 for each in system.aged.values())

    @staticmethod
    def _real(truth: Realisation, stock: str) -> dict[str, Floats | None]:
        """That of each fleet, by its name in the data."""
        past = truth.stocks[stock].past
        real = past.observations.catch_at_age if past else {}
        labels = zip(truth.system.fleet_labels(stock), truth.system.aged[stock].fleets, strict=True)
        return {label: real.get(fleet) for label, fleet in labels} or {stock: None}

    def draw(self, truth: Realisation) -> _Samples:
        samples: dict[str, dict[str, _AgeSample]] = {stock: {} for stock in truth.system.aged}
        normal = truth.streams.yearly_normal
        for stock, population in truth.system.aged.items():
            purpose = f"catch at age/{stock}"
            for fleet, real in self._real(truth, stock).items():
                samples[stock][fleet] = _AgeSample(
                    self._sampled(truth, stock, purpose, is_real=real is not None),
                    ndtr(normal(f"{purpose}/{fleet}", self.sample_size)),
                    np.exp(self.sd * normal(f"{purpose}/{fleet}/errors", population.max_age + 1)),
                )
        return samples

    def blank(self, truth: Realisation, errors: _Samples) -> _Counts:
        data: dict[str, dict[str, Floats]] = {stock: {} for stock in errors}
        for stock, population in truth.system.aged.items():
            for fleet, real in self._real(truth, stock).items():
                data[stock][fleet] = truth.streams.blank(population.max_age + 1, fill=0.0)
                if real is not None:
                    data[stock][fleet][:, : real.shape[1]] = real
        return data

    def observe(self, data: _Counts, errors: _Samples, year: TrueYear) -> None:
        for stock, samples in errors.items():
            fished = at_age(year.stocks[stock]).fished
            for gear, fleet in zip(fished.year.schedules.gears, samples, strict=True):
                if samples[fleet].sampled[year.t].any():
                    caught = fished.year.by_age(fished.catch_at_age(gear))
                    samples[fleet].fill_in(data[stock][fleet], year.t, caught)

    def report(self, data: _Counts, request: Request) -> dict[str, Floats]:
        return {
            fleet: request.arrived(counts, self.lag, blank=0.0)
            for by_fleet in request.of_stocks(data)
            for fleet, counts in by_fleet.items()
        }
