"""Samples of the lengths of the catch."""

from typing import Self

import numpy as np
from pydantic import model_validator
from scipy.special import ndtr

from operating_models.common.arrays import Bools, Floats, ratio, total
from operating_models.common.spec import key, refuse
from operating_models.common.streams import Chance, stream
from operating_models.observation.schedule import Schedule
from operating_models.populations.age_structured import Fished

_MOST_CLASSES = 500


class LengthSamples(Schedule):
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

    def expected(self, fished: Fished) -> Floats:
        """The numbers caught in each class, as (class, replicate). Length at age is normal."""
        year = fished.year
        if self.fleets is None:
            caught = fished.aboard()
        else:
            own = [fished.aboard(name) for name in year.spec.fleets if name in self.fleets]
            caught = total([np.zeros_like(fished.numbers), *own])
        mean, sd = year.schedules.lengths()
        edges = (self.classes[1:] - self.width / 2)[:, None, None, None]
        below = ndtr((edges - mean) / sd)
        in_class = year.rows(np.diff(below, axis=0, prepend=0.0, append=1.0))
        return total((in_class * caught).swapaxes(0, 1))

    def draw(self, fished: Fished, sampled: Bools, chance: Chance, purpose: str) -> Floats:
        """One year's counts, as (replicate, class). With no catch there is no sample."""
        numbers = self.expected(fished)
        shares = ratio(numbers, total(numbers)).T
        counts = np.zeros(shares.shape)
        for row in np.flatnonzero(sampled & shares.any(axis=1)):
            rng = stream(chance.seed, chance.replicates[row], purpose)
            counts[row] = rng.multinomial(self.sample_size, shares[row])
        return counts
