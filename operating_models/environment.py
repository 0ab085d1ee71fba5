"""Drivers: series that multiply any parameter of the operating model over the years."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr

from operating_models.common.arrays import Bools, Floats
from operating_models.common.quantities import (
    AnyPrior,
    NonNegative,
    NonNegativePrior,
    PositivePrior,
    realise,
)
from operating_models.common.spec import Registry, Spec, key, refuse
from operating_models.common.streams import RandomStreams, autocorrelate

Probability = Annotated[float, Field(ge=0, le=1)]


class Forcing(NamedTuple):
    """A driver's multiplier and regime, each for every year of every replicate."""

    multiplier: Floats
    regime: Floats


def without_single_years(series: Floats) -> Floats:
    """The series, less any year that departs from a steady value which returns the year after."""
    steady = np.array(series)
    before = series[1:-2]
    returns = (series[:-3] == before) & (series[3:] == before)
    steady[2:-1] = np.where(returns, before, series[2:-1])
    return steady


class Driver(Spec):
    """Before it starts a driver multiplies by 1, and is in regime 0."""

    affects: list[str] = key(
        ...,
        "Parameters to multiply: any key that takes a path, or `productivity`, `capacity`, "
        "`mortality`, `growth`, `catchability`, `mixing` or `dispersal`.",
        min_length=1,
    )
    only: list[str] | None = key(
        None,
        "The stocks, indices or fleets affected; by default, all. For `mixing`, the areas whose "
        "shares are multiplied, or `stock.area` for one stock's.",
    )
    start: AnyPrior | None = key(None, "The year it starts. By default, the first managed year.")
    after: NonNegativePrior | None = key(None, "Or the number of managed years before it starts.")

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        self.one_of("start", "after", required=False)
        return self

    @abstractmethod
    def running(self, elapsed: Floats, streams: RandomStreams, purpose: str) -> Forcing:
        """The forcing so many years after the start. It is not used where that is negative."""

    def lasting(self, multiplier: Floats, started: Bools) -> Floats:
        """The part of the multiplier that is lasting change, which reference points follow."""
        return multiplier

    def elapsed(self, streams: RandomStreams, name: str) -> Floats:
        """The years since it started."""
        purpose = f"environment/{name}"
        timeline = streams.timeline
        if self.start is None:
            start = timeline.first_managed + realise(self.after or 0.0, streams, f"{purpose}/start")
        else:
            start = realise(self.start, streams, f"{purpose}/start")
        return timeline.years[:, None] - np.round(start)

    def force(self, streams: RandomStreams, name: str) -> Forcing:
        elapsed = self.elapsed(streams, name)
        multiplier, regime = self.running(elapsed, streams, f"environment/{name}")
        return Forcing(np.where(elapsed >= 0, multiplier, 1.0), np.where(elapsed >= 0, regime, 0.0))


class Markov(Driver):
    """Regimes that switch at random. The first regime holds in the year that the driver starts."""

    type: Literal["markov"] = "markov"
    values: list[Annotated[float, Field(ge=0)]] = key(..., "Multiplier in each regime.")
    transition: list[list[Probability]] = key(
        ..., "Yearly probability of moving from the regime of each row to that of each column."
    )

    @model_validator(mode="after")
    def _check_matrix(self) -> Self:
        n = len(self.values)
        if n < 2 or [len(row) for row in self.transition] != [n] * n:
            refuse([(("transition",), "needs a row and a column for each of two or more values")])
        refuse(
            (("transition", i), f"must add up to 1, not {sum(row):g}")
            for i, row in enumerate(self.transition)
            if abs(sum(row) - 1) > 1e-6
        )
        return self

    def running(self, elapsed: Floats, streams: RandomStreams, purpose: str) -> Forcing:
        thresholds = np.cumsum(self.transition, axis=1)[:, :-1]
        deviate = ndtr(streams.yearly_normal(purpose))
        regime = np.zeros(streams.shape, dtype=int)
        for t in range(1, len(regime)):
            moved = (deviate[t, :, None] > thresholds[regime[t - 1]]).sum(axis=1)
            regime[t] = np.where(elapsed[t] > 0, moved, 0)
        return Forcing(np.take(self.values, regime), regime.astype(float))


class Step(Driver):
    """A sudden change, at a fixed or random year."""

    type: Literal["step"] = "step"
    value: NonNegativePrior = key(..., "The multiplier.")
    duration: PositivePrior | None = key(None, "Years that it lasts. By default, for ever.")

    def running(self, elapsed: Floats, streams: RandomStreams, purpose: str) -> Forcing:
        shifted = elapsed < realise(self.duration or np.inf, streams, f"{purpose}/duration")
        return Forcing(np.where(shifted, realise(self.value, streams, purpose), 1.0), 1.0 * shifted)

    def lasting(self, multiplier: Floats, started: Bools) -> Floats:
        return without_single_years(multiplier)


class Trend(Driver):
    """A linear change from 1 to a final multiplier."""

    type: Literal["trend"] = "trend"
    value: NonNegativePrior = key(..., "The final multiplier.")
    duration: PositivePrior = key(..., "Years taken to reach it.")

    def running(self, elapsed: Floats, streams: RandomStreams, purpose: str) -> Forcing:
        progress = np.minimum(elapsed / realise(self.duration, streams, f"{purpose}/duration"), 1)
        return Forcing(1 + progress * (realise(self.value, streams, purpose) - 1), 0 * elapsed)


class Cycle(Driver):
    """mean + amplitude sin(2 pi (years since the start / period + phase))."""

    type: Literal["cycle"] = "cycle"
    period: PositivePrior = key(..., "Years in one cycle.")
    amplitude: NonNegativePrior = key(..., "Half the range of the multiplier.")
    phase: AnyPrior = key(0.0, "Share of a cycle already gone at the start.")
    mean: NonNegativePrior = key(1.0, "The middle of the range.")

    def running(self, elapsed: Floats, streams: RandomStreams, purpose: str) -> Forcing:
        period, amplitude, phase, mean = (
            realise(getattr(self, name), streams, f"{purpose}/{name}")
            for name in ("period", "amplitude", "phase", "mean")
        )
        wave = np.sin(2 * np.pi * (elapsed / period + phase))
        return Forcing(mean + amplitude * wave, (wave < 0).astype(float))


class Autoregressive(Driver):
    """Lognormal AR(1) noise with mean 1."""

    type: Literal["ar1"] = "ar1"
    sd: float = key(..., "Standard deviation of the logarithm.", ge=0)
    autocorrelation: float = key(0.0, "Correlation of successive years.", gt=-1, lt=1)

    def running(self, elapsed: Floats, streams: RandomStreams, purpose: str) -> Forcing:
        correlation = np.full(streams.shape, self.autocorrelation)
        noise = autocorrelate(streams.yearly_normal(purpose), correlation)
        return Forcing(np.exp(self.sd * noise - self.sd**2 / 2), 0 * elapsed)

    def lasting(self, multiplier: Floats, started: Bools) -> Floats:
        return np.ones_like(multiplier)


class Events(Driver):
    """Single years that strike at random.

    Acting on `survival` they are catastrophes; on `catchability`, intermittent aggregation.
    """

    type: Literal["events"] = "events"
    probability: Probability = key(..., "Chance of an event in each year.")
    value: NonNegativePrior = key(..., "The multiplier. A distribution is drawn for each event.")

    def running(self, elapsed: Floats, streams: RandomStreams, purpose: str) -> Forcing:
        deviate, size = streams.yearly_normal(purpose, 2).swapaxes(0, 1)
        struck = ndtr(deviate) < self.probability
        value = self.value if isinstance(self.value, float) else self.value.from_normal(size)
        return Forcing(np.where(struck, value, 1.0), 1.0 * struck)

    def lasting(self, multiplier: Floats, started: Bools) -> Floats:
        """Events that strike in most years are the usual state of things."""
        if self.probability <= 0.5:
            return np.ones_like(multiplier)
        usual = self.value if isinstance(self.value, float) else self.value.from_normal(np.zeros(1))
        return np.where(started, usual, 1.0)


class SeriesDriver(Driver):
    """A multiplier given for each year."""

    type: Literal["series"] = "series"
    values: NonNegative = key(..., "A path over years, or `{ file = ..., column = ... }`.")

    def running(self, elapsed: Floats, streams: RandomStreams, purpose: str) -> Forcing:
        return Forcing(realise(self.values, streams, purpose), 0 * elapsed)

    def lasting(self, multiplier: Floats, started: Bools) -> Floats:
        return without_single_years(multiplier)


DRIVERS = Registry("type", Markov, Step, Trend, Cycle, Autoregressive, Events, SeriesDriver)


class Environment:
    """The drivers of a scenario, drawn for a batch of replicates."""

    def __init__(self, drivers: Mapping[str, Driver], streams: RandomStreams) -> None:
        self.drivers = drivers
        self.streams = streams
        self.forcings = {name: driver.force(streams, name) for name, driver in drivers.items()}

    @cached_property
    def lasting(self) -> "Environment":
        """This environment without its passing noise."""
        calm = Environment({}, self.streams)
        calm.drivers = self.drivers
        for name, driver in self.drivers.items():
            multiplier, regime = self.forcings[name]
            started = driver.elapsed(self.streams, name) >= 0
            calm.forcings[name] = Forcing(driver.lasting(multiplier, started), regime)
        return calm

    def drive(self, values: Floats, names: Iterable[str], *owners: str) -> Floats:
        """Multiply a parameter, known by any of these names, by every driver that affects it."""
        names = set(names)
        for name, driver in self.drivers.items():
            if names & set(driver.affects) and (driver.only is None or {*owners} & {*driver.only}):
                values = values * self.forcings[name].multiplier
        return values

    def drive_all(
        self, values: Mapping[str, Floats], owner: str, roles: Mapping[str, str]
    ) -> dict[str, Floats]:
        """Drive each of an owner's parameters. The males' follow those of the females.

        One called `fleets.NAME.key` is known by its key, and belongs to that fleet too.
        """
        driven = {}
        for name, value in values.items():
            fleet, _, parameter = name.removeprefix("fleets.").rpartition(".")
            plain = parameter.removeprefix("male_")
            names = [parameter, plain, *(role for role in roles if roles[role] == plain)]
            driven[name] = self.drive(value, names, owner, fleet or owner)
        return driven
