"""Draws of a stock's present state, from which its future can be projected."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from operating_models.common.arrays import Bools, Floats, Ints
from operating_models.populations.base import Dynamics, Population, Values
from operating_models.populations.losses import with_losses


@dataclass(frozen=True)
class Projection:
    """Parameters and a state, with a column for each draw."""

    population: Population
    values: Values
    state: Floats
    first: Values | None = None

    @cached_property
    def dynamics(self) -> Dynamics:
        whole = self.population.dynamics(self.values, self.first or self.values)
        return with_losses(whole, self.values["survival"])

    def at(self, state: Floats) -> "Projection":
        """These draws in another state. What has been worked out from their equations is kept."""
        moved = replace(self, state=state)
        vars(moved)["dynamics"] = self.dynamics
        return moved

    def take(self, columns: Ints) -> "Projection":
        def pick(values: Values) -> Values:
            return {name: value[columns] for name, value in values.items()}

        state = self.state.take(columns, axis=1)
        return Projection(
            self.population, pick(self.values), state, self.first and pick(self.first)
        )

    def deviations(self, years: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Process deviations for the years ahead."""
        correlation = self.values["process_autocorrelation"]
        noise = rng.standard_normal(correlation.size)
        for _ in range(years):
            yield self.population.deviation(noise, self.values)
            innovation = np.sqrt(1 - correlation**2) * rng.standard_normal(correlation.size)
            noise = correlation * noise + innovation

    def catchable(self, state: Floats, quota: Floats | float) -> Floats:
        """As much of a quota as the stock can supply."""
        return np.minimum(quota, self.dynamics.most_catch(state, self.values["max_harvest_rate"]))

    def largest_catch(self, limit: Floats | float, years: int, rng: np.random.Generator) -> Floats:
        """For each draw, the largest constant catch that keeps depletion above a limit."""
        deviations = list(self.deviations(years, rng))
        dynamics = self.dynamics

        def normal(rows: int) -> Floats:
            return rng.standard_normal((rows, self.state.shape[1]))

        errors = [self.population.survival_errors(normal, self.values) for _ in range(years)]

        def is_safe(catch: Floats) -> Bools:
            state = self.state
            lowest = np.full_like(catch, np.inf)
            for deviation, error in zip(deviations, errors, strict=True):
                state = dynamics.step(state, self.catchable(state, catch), deviation)
                state = state if error is None else state * error
                spawners = dynamics.ssb_after(state, self.catchable(state, catch))
                lowest = np.minimum(lowest, spawners)
            return lowest >= limit * dynamics.capacity

        step = self.catchable(self.state, np.inf)
        safe = np.zeros_like(step)
        for _ in range(12):
            step = step / 2
            safe = np.where(is_safe(safe + step), safe + step, safe)
        return safe
