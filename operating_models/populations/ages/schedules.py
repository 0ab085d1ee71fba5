"""Filling a stock's arrays for one year, from curves, from tables or from an assessment."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import expit

from operating_models.common.arrays import Floats, power, ratio
from operating_models.populations.ages.gears import GearKeys
from operating_models.populations.ages.keys import AgeKeys, of_fleet
from operating_models.populations.ages.parts import (
    DRAW,
    FISHING_YEAR,
    YEAR,
    Biology,
    Gear,
    Group,
    Part,
)
from operating_models.populations.ages.values_at_age import ValuesAtAge
from operating_models.populations.base import Values

#: The name of the one fleet of a stock that lists none.
ONLY_FLEET = ""
#: The share of a season that has gone when its catch is weighed.
_WHEN_CAUGHT = {"baranov": 0.5, "pope": 0.5, "pulse": 0.0}
_LENGTH_CV = 0.1
_ONE = np.ones((1, 1, 1, 1))
_ZERO = np.zeros((1, 1, 1))
_UNKNOWN = np.full((1, 1, 1), np.nan)


def _compact(values: Floats) -> Floats:
    """One value in place of a row of equal ones, so that its schedule is worked out once."""
    return values[:1] if (values == values[0]).all() else values


def _ogive(ages: Floats, half: Floats, spread: Floats | float) -> Floats:
    smooth = expit(np.log(19) * (ages - half) / np.maximum(spread, 1e-9))
    return np.where(spread > 0, smooth, ages >= half)


def _stacked(arrays: list[Floats]) -> Floats:
    return arrays[0][None] if len(arrays) == 1 else np.stack(np.broadcast_arrays(*arrays))


class Schedules:
    """The `life` of a stock and the `gears` of its fleets, under one set of values."""

    def __init__(self, spec: AgeKeys, values: Values) -> None:
        self.spec = spec
        self.values = values
        self.structure = spec.structure
        self.ages = np.arange(spec.max_age + 1.0)[:, None]
        self.life = self._scaled(self._life())

    @cached_property
    def gears(self) -> dict[str, Gear]:
        if not self.spec.fleets:
            return {ONLY_FLEET: self._usual_gear(self._by_group(self._selectivity))}
        return {name: self._gear(name, fleet) for name, fleet in self.spec.fleets.items()}

    def _value(self, group: Group, *names: str) -> Floats:
        """The first of these that is given, preferring the males' own for them."""
        prefix = "male_" if group.sex == "male" else ""
        options = (option for name in names for option in (prefix + name, name))
        return _compact(self.values[next(option for option in options if option in self.values)])

    def _by_group(self, schedule: Callable[[Group], Floats]) -> Floats:
        return _stacked([schedule(group) for group in self.structure.groups])

    def _table(self, table: ValuesAtAge, year: str = YEAR) -> Floats:
        years = _compact(self.values[year]) if table.years else np.zeros(1)
        by_sex = table.at(years, self.spec.recent_years, self.spec.first_age)
        return self.structure.by_group(by_sex)

    def _of_source(self, part: Part, year: str) -> Part:
        assert self.spec.source
        return self.spec.source.select(part, _compact(self.values[year]), self.values[DRAW])

    def _length(self, group: Group, time: float) -> Floats:
        """Von Bertalanffy's. Fish that recruit in a later season are younger by as much."""
        ages = self.ages + (time - group.season / len(self.structure.seasons))
        growing = np.maximum(ages - self._value(group, "t0"), 0)
        return self._value(group, "linf") * -np.expm1(-self._value(group, "growth_rate") * growing)

    def _weight(self, time: float) -> Floats:
        """When this share of the year has gone. A table's weights hold all year."""
        if self.spec.weight_at_age:
            return self._table(self.spec.weight_at_age)
        if "linf" not in self.values:
            return np.ones((1, *self.ages.shape))
        return self._by_group(
            lambda group: power(self._length(group, time), self._value(group, "weight_power"))
        )

    def _maturity(self, group: Group) -> Floats:
        half = self._value(group, "maturity_age")
        spread = self._value(group, "maturity_spread")
        return np.where(
            self.ages >= max(self.spec.first_age, 1), _ogive(self.ages, half, spread), 0
        )

    def _selectivity(self, group: Group) -> Floats:
        half = self._value(group, "selectivity_age", "maturity_age")
        return _ogive(self.ages, half, self._value(group, "selectivity_spread", "maturity_spread"))

    def _life(self) -> Biology:
        spec = self.spec
        if spec.source:
            return self._of_source(spec.source.life, YEAR)
        if spec.M_at_age:
            mortality = self._table(spec.M_at_age)
        else:
            mortality = self._by_group(lambda group: self._value(group, "M")[None])

        weight = self._weight(0.0)
        spawning_weight = self._weight(spec.spawning_time) if spec.spawning_time else weight
        if spec.fecundity_at_age:
            fecundity = self._table(spec.fecundity_at_age)
        elif spec.maturity_at_age:
            fecundity = self._table(spec.maturity_at_age) * spawning_weight
        else:
            fecundity = self._by_group(self._maturity) * spawning_weight

        gone = spec.spawning_time * spec.seasons - self.structure.spawning_season
        fished = gone if spec.fishing == "baranov" else float(gone > _WHEN_CAUGHT[spec.fishing])
        by_season = spec.recruits_by_season or [1.0]
        shares = [[by_season[group.season] / spec.sexes] for group in self.structure.groups]
        return Biology(
            mortality=mortality[None],
            weight=weight,
            fecundity=fecundity,
            m_before=_ZERO + gone,
            f_before=_ZERO + fished,
            recruit_shares=np.array(shares),
            length=_UNKNOWN,
            length_sd=_UNKNOWN,
        )

    def lengths(self) -> tuple[Floats, Floats]:
        """The mean and SD of length at age, in the middle of the year. NaN where not known."""
        mean, sd = self.life.length, self.life.length_sd
        if "linf" in self.values:
            mean, sd = self._by_group(lambda group: self._length(group, 0.5)), _UNKNOWN
        if self.spec.length_cv is None:
            sd = np.where(np.isnan(sd), _LENGTH_CV * mean, sd)
        else:
            sd = self.spec.length_cv * mean
        return mean, np.maximum(sd, 1e-9)

    def _times(self, array: Floats, *scales: str) -> Floats:
        for name in scales:
            if name in self.values:
                array = array * _compact(self.values[name])
        return array

    def _scaled(self, life: Biology) -> Biology:
        return life._replace(
            mortality=self._times(life.mortality, "M_scale"),
            weight=self._times(life.weight, "weight_scale"),
            fecundity=self._times(life.fecundity, "weight_scale", "fecundity_scale"),
        )

    def _usual_gear(self, selectivity: Floats) -> Gear:
        """That of a fleet that fishes evenly through the year, and keeps all that it catches."""
        seasons = self.spec.seasons
        gone = _WHEN_CAUGHT[self.spec.fishing]
        weight = _stacked([self._weight((season + gone) / seasons) for season in range(seasons)])
        weight = self._times(weight, "weight_scale")
        return Gear(
            f=np.full((seasons, 1), 1 / seasons),
            selectivity=selectivity[None],
            retention=_ONE,
            discard_mortality=_ONE,
            landed_weight=weight,
            discard_weight=weight,
            exploitable_weight=self.life.weight[None],
        )

    def _assessed_gear(self, name: str) -> Gear:
        source = self.spec.source
        assert source
        gear, grown = (self._of_source(source.gears[name], year) for year in (FISHING_YEAR, YEAR))
        return gear._replace(
            landed_weight=self._times(grown.landed_weight, "weight_scale"),
            discard_weight=self._times(grown.discard_weight, "weight_scale"),
        )

    def _own_selectivity(self, fleet: GearKeys, own: Values) -> Floats | None:
        """A dome is the product of a rising and a falling ogive, scaled to peak at 1."""
        if fleet.selectivity_at_age:
            return self._table(fleet.selectivity_at_age, FISHING_YEAR)
        if "selectivity_age" not in own:
            return None
        curve = _ogive(self.ages, own["selectivity_age"], own.get("selectivity_spread", 0.0))
        if "decline_age" in own:
            curve = curve * _ogive(-self.ages, -own["decline_age"], own.get("decline_spread", 0.0))
            curve = ratio(curve, curve[self.spec.first_age :].max(axis=0))
        return curve[None]

    def _gear(self, name: str, fleet: GearKeys) -> Gear:
        own = {each: _compact(value) for each, value in of_fleet(self.values, name).items()}
        selectivity = self._own_selectivity(fleet, own)
        if not self.spec.source:
            assert selectivity is not None
            gear = self._usual_gear(selectivity)
        else:
            gear = self._assessed_gear(name)
            if selectivity is not None:  # it keeps to its areas, and its F on the most selected
                gear = gear._replace(selectivity=selectivity * self._peaks(gear.selectivity))

        if fleet.seasons:
            shares = np.array(fleet.seasons)[:, None] / sum(fleet.seasons)
            gear = gear._replace(f=shares * np.cumsum(gear.f, axis=0)[-1])
        if fleet.retention_at_age:
            gear = gear.retaining(self._table(fleet.retention_at_age, FISHING_YEAR)[None])
        elif "retention_age" in own:
            kept = _ogive(self.ages, own["retention_age"], own.get("retention_spread", 0.0))
            gear = gear.retaining(kept[None, None])
        if "discard_mortality" in own:
            gear = gear._replace(discard_mortality=_ONE * own["discard_mortality"])
        if fleet.landed_weight_at_age:
            weight = self._times(self._table(fleet.landed_weight_at_age)[None], "weight_scale")
            gear = gear._replace(landed_weight=weight, exploitable_weight=weight)
            if not self.spec.source:
                gear = gear._replace(discard_weight=weight)
        if fleet.discard_weight_at_age:
            weight = self._times(self._table(fleet.discard_weight_at_age)[None], "weight_scale")
            gear = gear._replace(discard_weight=weight)
        return gear._replace(exploitable_weight=gear.dead_weight) if self.spec.source else gear

    def _peaks(self, selectivity: Floats) -> Floats:
        """For each group, the highest selectivity of any fish in its area."""
        areas = np.array([group.area for group in self.structure.groups])
        peaks = [selectivity[:, areas == area].max(axis=(0, 1, 2)) for area in areas]
        return np.stack(peaks)[None, :, None]
