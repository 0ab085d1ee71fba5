"""What the fleets do to one stock in one year."""

from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator
from scipy.special import ndtr

from operating_models.common.arrays import Floats
from operating_models.common.spec import Spec, key, refuse


class SizeLimit(Spec):
    """Fish outside these lengths are released. Those that die count as catch, like any discards."""

    min_length: float | None = key(None, "The shortest fish that may be kept.", gt=0)
    max_length: float | None = key(None, "The longest, for a slot limit.", gt=0)
    release_mortality: float = key(..., "The share of the released fish that die.", ge=0, le=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_length is None and self.max_length is None:
            raise ValueError("give min_length, max_length or both")
        if self.min_length and self.max_length and self.max_length <= self.min_length:
            refuse([(("max_length",), "must be above min_length")])
        return self

    def legal(self, mean: Floats, sd: Floats) -> Floats:
        """The share that may be kept of fish whose lengths are normal."""
        shortest = -np.inf if self.min_length is None else self.min_length
        longest = np.inf if self.max_length is None else self.max_length
        return ndtr((longest - mean) / sd) - ndtr((shortest - mean) / sd)


class Removals(NamedTuple):
    """Give `catch` or `effort`.

    Attributes:
        catch: The weight that is sought, as (fleet, area, column). A stock that has several gears
            divides it among them.
        effort: As (gear, area, column). It is the F of a stock with ages, where the gear's
            selectivity is 1, and the harvest rate of any other.
        most_by_area: The most that an effort may catch in each area.
        max_harvest_rate: Or None for a catch that is known to have been taken.
    """

    catch: Floats | None = None
    effort: Floats | None = None
    most_by_area: Floats | float = np.inf
    max_harvest_rate: Floats | None = None
    size_limit: SizeLimit | None = None

    @classmethod
    def of(cls, catch: Floats) -> "Removals":
        """One catch for each column, from the stock as a whole."""
        return cls(catch[None, None])
