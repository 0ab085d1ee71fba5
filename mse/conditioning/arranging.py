"""Checking an assessed stock's arrays, and laying them out as the operating model has them."""

from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from mse.conditioning.assessed import Assessed, AssessedIndex, Biology, Fishing, Schedule
from operating_models.common import limits
from operating_models.common.arrays import Bools, Floats, ratio
from operating_models.common.errors import InputError
from operating_models.populations.ages.parts import Gear, Life, Part, Source, Structure, take
from operating_models.populations.ages.tables import RECENT_YEARS
from operating_models.stocks import RealIndex


class Arranger:
    """Its arrays have ages from 0, and years last."""

    def __init__(self, assessed: Assessed) -> None:
        self.assessed = assessed
        self._check_layout()
        self.structure = Structure(
            assessed.groups,
            assessed.first_age,
            assessed.max_age,
            assessed.seasons,
            assessed.spawning_season,
        )
        self.sizes = {
            "season": len(assessed.seasons),
            "group": len(assessed.groups),
            "age": assessed.numbers.shape[2],
        }
        self.numbers = self.at_age("numbers", assessed.numbers, len(assessed.numbers))

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.assessed.label}: {cause}")

    def _check_layout(self) -> None:
        stock, seasons = self.assessed, range(len(self.assessed.seasons))
        if stock.numbers.ndim != 3 or len(stock.numbers) - stock.years not in (0, 1):
            self.refuse(f"needs numbers at age for every year from {stock.first_year} on")
        if not max(stock.first_age, 1) < stock.years <= limits.YEARS:
            self.refuse(f"has {stock.years} year(s), too few or too many for a history")
        if not (0 <= stock.first_age < stock.max_age and 2 <= stock.max_age <= limits.AGES):
            self.refuse(f"has ages {stock.first_age} to {stock.max_age}, too few or too many")
        if min(stock.seasons) <= 0 or abs(sum(stock.seasons) - 1) > 1e-3:
            self.refuse(f"has seasons that add up to {sum(stock.seasons):g} years, and not to 1")
        if not {stock.spawning_season, *(group.season for group in stock.groups)} <= {*seasons}:
            self.refuse("spawns or recruits in a season that it does not have")
        if {group.sex for group in stock.groups} not in ({"both"}, {"female", "male"}):
            self.refuse("must have both sexes apart, or both together")
        if not stock.fleets:
            self.refuse("has no fleet")
        if stock.benchmark and stock.benchmark.fleets.keys() != stock.fleets.keys():
            self.refuse("has other fleets in its benchmark than in its history")

    def full(
        self, name: str, values: Schedule, years: int, *axes: str, most: float = np.inf
    ) -> Floats:
        """An array whose first axis is the year, with every axis filled out and that one last."""
        array, shape = np.asarray(values, dtype=float), (years, *(self.sizes[a] for a in axes))
        fits = array.ndim == len(shape) and all(
            given in (1, size) for given, size in zip(array.shape, shape, strict=True)
        )
        if array.ndim and not fits:
            self.refuse(
                f"{name} has shape {array.shape}, but ({', '.join(['year', *axes])}) is {shape}"
            )
        array = np.broadcast_to(array, shape)
        if (wrong := ~(np.isfinite(array) & (array >= 0) & (array <= most))).any():
            where = np.argwhere(wrong)[0]
            place = f"in {self.assessed.first_year + where[0]}" if years > 1 else "in the benchmark"
            if axes[-1:] == ("age",):
                place += f" at age {self.assessed.first_age + where[-1]}"
            self.refuse(f"{name} is {array[tuple(where)]:g} {place}")
        return np.moveaxis(array, 0, -1)

    def at_age(
        self, name: str, values: Schedule, years: int, *axes: str, most: float = np.inf
    ) -> Floats:
        """The same for one that ends with groups and ages."""
        array = self.full(name, values, years, *axes, "group", "age", most=most)
        return np.pad(array, [(0, 0)] * (array.ndim - 2) + [(self.assessed.first_age, 0), (0, 0)])

    def _life(self, biology: Biology, years: int) -> Life:
        structure, stock = self.structure, self.assessed
        weight = self.at_age("the stock weight", biology.weight, years)
        fecundity = self.at_age("fecundity", biology.fecundity, years)
        if fecundity[:, 0].any() or fecundity[structure.males].any():
            self.refuse("counts males or fish of age 0 among its spawners")
        if structure.males.any():  # they are taken to mature as females do
            females = ~structure.males
            per_weight = ratio(fecundity[females].sum(axis=0), weight[females].sum(axis=0))
            fecundity[structure.males] = per_weight * weight[structure.males]
        mortality = self.at_age("M", biology.mortality, years, "season")
        if not mortality[:, :, -1].any(axis=0).all():
            self.refuse("has no natural mortality in its plus group")

        shares = self.numbers[:, stock.first_age, stock.years - years : stock.years]
        if biology.recruit_shares is not None:
            shares = self.full("a share of the recruits", biology.recruit_shares, years, "group")
        if not shares.any(axis=0).all():
            self.refuse("has a year with no recruits")
        length, length_sd = (
            np.full((1, 1, years), np.nan) if each is None else self.at_age("length", each, years)
            for each in (biology.length, biology.length_sd)
        )
        return Life(
            mortality=mortality,
            weight=weight,
            fecundity=fecundity,
            m_before=self.at_age("the share of M before spawning", biology.m_before, years, most=1),
            f_before=self.at_age("the share of F before spawning", biology.f_before, years, most=1),
            recruit_shares=shares / shares.sum(axis=0),
            length=length,
            length_sd=length_sd,
        )

    def _gear(self, name: str, fishing: Fishing, years: int) -> Gear:
        def seasonal(what: str, values: Schedule, most: float = np.inf) -> Floats:
            return self.at_age(f"the {what} of '{name}'", values, years, "season", most=most)

        f = self.full(f"the F of '{name}'", fishing.f, years, "season")
        if self.assessed.catch_equation == "baranov":
            f = f * np.array(self.assessed.seasons)[:, None]
        kept = seasonal("retention", fishing.retention, 1)
        dying = seasonal("discard mortality", fishing.discard_mortality, 1)
        landed = discarded = seasonal("landed weight", fishing.landed_weight)
        if fishing.discard_weight is not None:
            discarded = seasonal("discard weight", fishing.discard_weight)
        dead = (1 - kept) * dying
        mean = ratio(kept * landed + dead * discarded, kept + dead)
        selectivity = seasonal("selectivity", fishing.selectivity)
        return Gear(f, selectivity, kept, dying, landed, discarded, mean)

    def source(self, recent: int | None) -> tuple[Source, Bools]:
        """The schedules, whose future is the mean of `recent` years or else the benchmark.

        Returns:
            Also whether each year was fished. One that was not has the benchmark's F, so that its
            exploitable biomass is still defined.
        """
        stock, usual = self.assessed, min(RECENT_YEARS, self.assessed.years)
        life = self._life(stock.biology, stock.years)
        gears = {name: self._gear(name, each, stock.years) for name, each in stock.fleets.items()}
        if stock.benchmark:
            usual_life = self._life(stock.benchmark.biology, 1)
            usual_gears = {n: self._gear(n, stock.benchmark.fleets[n], 1) for n in gears}
        else:
            usual_life, usual_gears = _mean(life, usual), _mean_gears(gears, usual)
        future_life, future_gears = usual_life, usual_gears
        if recent:
            future_life, future_gears = _mean(life, recent), _mean_gears(gears, recent)
        for each in (usual_gears, future_gears):
            if not any((gear.f[:, None, None] * gear.selectivity).any() for gear in each.values()):
                self.refuse("has no fishing in its recent years, from which to take the future's")

        is_fished = np.any([gear.f.any(axis=0) for gear in gears.values()], axis=0)
        for name, gear in gears.items():
            past = gear._replace(
                f=np.where(is_fished, gear.f, usual_gears[name].f),
                selectivity=np.where(is_fished, gear.selectivity, usual_gears[name].selectivity),
            )
            gears[name] = _joined(past, usual_gears[name], future_gears[name])
        years = range(stock.first_year, stock.last_year + 1)
        return Source(
            self.structure, years, _joined(life, usual_life, future_life), gears
        ), is_fished

    def cohorts(self, numbers: Floats) -> tuple[Floats, Bools]:
        """Numbers (group, age, year, draw) as (year, group, age, draw), to a year after the last.

        Below the first age, a cohort has the numbers that it will recruit with.

        Returns:
            Also which years and ages are known.
        """
        first_age, years, given = self.assessed.first_age, self.assessed.years, numbers.shape[2]
        result = np.zeros((years + 1, *self.structure.shape, numbers.shape[3]))
        known = np.zeros((years + 1, self.structure.max_age + 1), dtype=bool)
        result[:given], known[:given, first_age:] = np.moveaxis(numbers, 2, 0), True
        for age in range(first_age):
            wait = first_age - age
            result[: given - wait, :, age] = result[wait:given, :, first_age]
            known[: given - wait, age] = True
        known[years, 0] = False
        return result, known

    def index(self, name: str, index: AssessedIndex) -> RealIndex:
        years, values = self.assessed.years, np.asarray(index.values, dtype=float)
        if values.shape not in ((years,), (years, self.sizes["age"])):
            self.refuse(f"index '{name}' has shape {values.shape}, which is not that of its stock")
        if (values < 0).any() or np.isinf(values).any() or not 0 <= index.timing <= 1:
            self.refuse(
                f"index '{name}' has a negative or infinite value, or a timing beyond a year"
            )
        if values.ndim == 1:
            values = values[:, None]
        else:
            values = np.pad(values, ((0, 0), (self.assessed.first_age, 0)), constant_values=np.nan)
        expected, observed = index.expected, values[:, 0] > 0
        if expected is not None and (values.shape[1] > 1 or not (expected[observed] > 0).all()):
            self.refuse(f"index '{name}' lacks an expected value beside one that is observed")
        selectivity = weight = None
        if not index.spawning:
            selectivity = self.at_age(f"the selectivity of '{name}'", index.selectivity, years)
        counts = index.weight is not None and bool(np.all(index.weight == 1))
        if index.weight is not None and not counts:
            weight = self.at_age(f"the weight of '{name}'", index.weight, years)
        is_count = counts and values.shape[1] == 1
        return RealIndex(values, index.timing, selectivity, is_count, weight, index.expected)


def _mean(part: Part, years: int) -> Part:
    recent = take(part, np.arange(-years, 0))
    return type(part)(*(array.mean(axis=-1, keepdims=True) for array in recent))


def _mean_gears(gears: Mapping[str, Gear], years: int) -> dict[str, Gear]:
    """The selectivity is weighted by F, so that F at age is its own mean."""
    means = {}
    for name, gear in gears.items():
        mean = _mean(gear, years)
        at_age = (gear.f[:, None, None] * gear.selectivity)[..., -years:].mean(-1, keepdims=True)
        f = mean.f[:, None, None]
        means[name] = mean._replace(selectivity=np.where(f > 0, ratio(at_age, f), mean.selectivity))
    return means


def _joined(*parts: Part) -> Part:
    """One after another in years. Lengths that only some of them have are those of the nearest."""
    joined = []
    for arrays in zip(*parts, strict=True):
        history, *others = arrays
        others = [
            each if each.shape[:-1] == history.shape[:-1] else history[..., -1:] for each in others
        ]
        joined.append(np.concatenate([history, *others], axis=-1))
    return type(parts[0])(*joined)
