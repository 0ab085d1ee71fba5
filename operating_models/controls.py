"""Input controls: limits on the sizes that may be kept, and on effort."""

from copy import copy
from typing import Self

import numpy as np
from pydantic import model_validator
from scipy.special import ndtr

from operating_models.common.arrays import Floats, ratio, total
from operating_models.common.spec import Spec, key, refuse
from operating_models.populations.age_structured import AgeDynamics, Fished
from operating_models.populations.ages.parts import Gear
from operating_models.populations.ages.year import Year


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

    def _on_gear(self, gear: Gear, legal: Floats) -> Gear:
        """What the fleet would have discarded anyway meets the same fate as before.

        The fish that it now releases keep the weight with which they would have been landed.
        """
        discarded, released = 1 - gear.retention, gear.retention * (1 - legal)
        dying_on_release = released * self.release_mortality
        dead = discarded * gear.discard_mortality + dying_on_release
        heavier = gear.landed_weight - gear.discard_weight
        return gear._replace(
            retention=gear.retention * legal,
            discard_mortality=ratio(dead, discarded + released),
            discard_weight=gear.discard_weight + ratio(dying_on_release, dead) * heavier,
        )

    def imposed(self, year: Year) -> Year:
        """The same year with the limit in force."""
        schedules = copy(year.schedules)
        legal = self.legal(*schedules.lengths())
        schedules.gears = {name: self._on_gear(g, legal) for name, g in schedules.gears.items()}
        return Year(schedules, year.columns)


def encounter_rates(fished: Fished) -> Floats:
    """Each fleet's effort, as its F where its selectivity is 1, as (fleet, column)."""
    return fished.effort * _f_per_effort(fished.year)


def _f_per_effort(year: Year) -> Floats:
    """An assessment's selectivity is on its own scale of F: the mean F, or the apical one."""
    ones = np.ones(year.columns)
    return np.stack([total(gear.f) * ones for gear in year.schedules.gears.values()])


def regulated(
    dynamics: AgeDynamics, size_limit: SizeLimit | None, encounters: Floats | None
) -> AgeDynamics:
    """The equations under a size limit, or with the fleets' efforts in a fixed mix, or both.

    Args:
        encounters: The rates of the fleets in that mix. No quota is then shared among them.
    """
    year = dynamics.year
    year = size_limit.imposed(year) if size_limit else Year(year.schedules, year.columns)
    if encounters is not None:
        year.quota_shares = None
        year.mix = ratio(encounters, _f_per_effort(year))
    result = copy(dynamics)
    result.year = year
    return result


class Controls:
    """A procedure's input controls on one stock with ages.

    Args:
        last_fished: The last year of the history, which effort is measured against.
    """

    def __init__(self, size_limit: SizeLimit | None, last_fished: Fished) -> None:
        self.size_limit, self.encounters = size_limit, encounter_rates(last_fished)
        self._latest: tuple[tuple[AgeDynamics, bool], AgeDynamics] | None = None

    def dynamics(self, usual: AgeDynamics, *, by_effort: bool) -> AgeDynamics:
        """The equations that the stock is fished under, in place of a year's usual ones."""
        if not (self.size_limit or by_effort):
            return usual
        if self._latest is None or self._latest[0] != (usual, by_effort):
            encounters = self.encounters if by_effort else None
            self._latest = (usual, by_effort), regulated(usual, self.size_limit, encounters)
        return self._latest[1]

    def catch(self, usual: AgeDynamics, state: Floats, effort: Floats) -> Floats:
        """The catch at a multiple of the effort of the last year of the history."""
        year = self.dynamics(usual, by_effort=True).year
        return Fished(year, state, effort * year.mix).catch
