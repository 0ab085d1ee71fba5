"""Checking an assessed stock's arrays, and laying them out as the operating model has them."""

from typing import NoReturn

import numpy as np

from assessment.readers.assessed import (
    Assessed,
    AssessedBiology,
    AssessedIndex,
    Draws,
    Fishing,
    Schedule,
)
from operating_models.common import limits
from operating_models.common.arrays import Bools, Floats, Ints, ratio, total
from operating_models.common.errors import InputError
from operating_models.populations.ages.parts import (
    AssessedSchedules,
    Biology,
    Gear,
    Part,
    Structure,
)
from operating_models.populations.ages.values_at_age import RECENT_YEARS
from operating_models.stocks.past import RealIndex


class Arranger:
    """Its arrays have ages from 0, and end with an axis for the year and one for the draw.

    Args:
        draws: The positions of those to lay out. By default, the best fit.
    """

    def __init__(self, assessed: Assessed, draws: Ints | None = None) -> None:
        self.assessed = assessed
        self._draws = draws
        own = assessed.draws if assessed.draws and draws is not None else Draws()
        self._biology = own.biology or assessed.biology
        self._fleets = own.fleets or assessed.fleets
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
        numbers = assessed.numbers if own.numbers is None else own.numbers
        self.numbers = self.at_age("numbers", numbers, len(assessed.numbers))

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.assessed.label}: {cause}")

    def _check_layout(self) -> None:
        stock = self.assessed
        seasons = range(len(self.assessed.seasons))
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
        """An array that begins with the year, or with the draw, with every axis filled out."""
        array = np.asarray(values, dtype=float)
        shape = (years, *(self.sizes[a] for a in axes))
        if self._draws is not None and array.ndim == len(shape) + 1:
            array = array[self._draws]
        else:
            array = array[None] if array.ndim else array.reshape(1, *(1 for _ in shape))
        given = array.shape[1:]
        if len(given) != len(shape) or any(
            n not in (1, m) for n, m in zip(given, shape, strict=True)
        ):
            self.refuse(f"{name} has shape {given}, but ({', '.join(['year', *axes])}) is {shape}")
        array = np.broadcast_to(array, (len(array), *shape))
        if (wrong := ~(np.isfinite(array) & (array >= 0) & (array <= most))).any():
            where = np.argwhere(wrong)[0]
            place = f"in {self.assessed.first_year + where[1]}" if years > 1 else "in the benchmark"
            if axes[-1:] == ("age",):
                place += f" at age {self.assessed.first_age + where[-1]}"
            if len(array) > 1:
                place += f" of draw {where[0] + 1}"
            self.refuse(f"{name} is {array[tuple(where)]:g} {place}")
        return np.moveaxis(array, (0, 1), (-1, -2))

    def at_age(
        self, name: str, values: Schedule, years: int, *axes: str, most: float = np.inf
    ) -> Floats:
        """A `full` array that has groups and ages after these axes."""
        array = self.full(name, values, years, *axes, "group", "age", most=most)
        younger = [(0, 0)] * array.ndim
        younger[-3] = self.assessed.first_age, 0
        return np.pad(array, younger)

    def _life(self, biology: AssessedBiology, years: int) -> Biology:
        structure = self.structure
        stock = self.assessed
        weight = self.at_age("the stock weight", biology.weight, years)
        fecundity = self.at_age("fecundity", biology.fecundity, years)
        if fecundity[:, 0].any() or fecundity[structure.males].any():
            self.refuse("counts males or fish of age 0 among its spawners")
        if structure.males.any():  # they are taken to mature as females do
            females = ~structure.males
            per_weight = ratio(fecundity[females].sum(axis=0), weight[females].sum(axis=0))
            fecundity = np.where(females[:, None, None, None], fecundity, per_weight * weight)
        mortality = self.at_age("M", biology.mortality, years, "season")
        if not mortality[:, :, -1].any(axis=0).all():
            self.refuse("has no natural mortality in its plus group")

        shares = self.numbers[:, stock.first_age, stock.years - years : stock.years]
        if biology.recruit_shares is not None:
            shares = self.full("a share of the recruits", biology.recruit_shares, years, "group")
        if not shares.any(axis=0).all():
            self.refuse("has a year with no recruits")
        length, length_sd = (
            np.full((1, 1, years, 1), np.nan)
            if each is None
            else self.at_age("length", each, years)
            for each in (biology.length, biology.length_sd)
        )
        return Biology(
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
            f = f * np.array(self.assessed.seasons)[:, None, None]
        kept = seasonal("retention", fishing.retention, 1)
        dying = seasonal("discard mortality", fishing.discard_mortality, 1)
        landed = discarded = seasonal("landed weight", fishing.landed_weight)
        if fishing.discard_weight is not None:
            discarded = seasonal("discard weight", fishing.discard_weight)
        selectivity = seasonal("selectivity", fishing.selectivity)
        return Gear(f, selectivity, kept, dying, landed, discarded, exploitable_weight=landed)

    def source(self, recent: int | None) -> tuple[AssessedSchedules, Bools]:
        """The schedules, whose future is the mean of `recent` years or else the benchmark.

        Returns:
            Also whether each year was fished, as (year, draw). One that was not has the future's F,
            so that its exploitable biomass is still defined.
        """
        stock = self.assessed
        life = self._life(self._biology, stock.years)
        gears = {name: self._gear(name, each, stock.years) for name, each in self._fleets.items()}
        if stock.benchmark and not recent:
            future_life = self._life(stock.benchmark.biology, 1)
            future_gears = {n: self._gear(n, stock.benchmark.fleets[n], 1) for n in gears}
        else:
            years = recent or min(RECENT_YEARS, stock.years)
            future_life = _mean(life, years)
            future_gears = {name: _mean_gear(gear, years) for name, gear in gears.items()}
        fishing = sum(gear.f[:, None, None] * gear.selectivity for gear in future_gears.values())
        if not np.any(fishing, axis=(0, 1, 2)).all():
            self.refuse("has no fishing in its recent years, from which to take the future's")

        is_fished = total(total(gear.f) for gear in gears.values()) > 0
        for name, gear in gears.items():
            future = future_gears[name]
            past = gear._replace(
                f=np.where(is_fished, gear.f, future.f),
                selectivity=np.where(is_fished, gear.selectivity, future.selectivity),
            )
            gears[name] = _joined(past, future)
        history = range(stock.first_year, stock.last_year + 1)
        return AssessedSchedules(
            self.structure, history, _joined(life, future_life), gears
        ), is_fished

    def cohorts(self, numbers: Floats) -> tuple[Floats, Bools]:
        """Numbers (group, age, year, draw) as (year, group, age, draw), to a year after the last.

        Below the first age, a cohort has the numbers that it will recruit with.

        Returns:
            Also which years and ages are known.
        """
        first_age = self.assessed.first_age
        years = self.assessed.years
        given = numbers.shape[2]
        result = np.zeros((years + 1, *self.structure.shape, numbers.shape[3]))
        known = np.zeros((years + 1, self.structure.max_age + 1), dtype=bool)
        result[:given] = np.moveaxis(numbers, 2, 0)
        known[:given, first_age:] = True
        for age in range(first_age):
            wait = first_age - age
            result[: given - wait, :, age] = result[wait:given, :, first_age]
            known[: given - wait, age] = True
        known[years, 0] = False
        return result, known

    def index(self, name: str, index: AssessedIndex) -> RealIndex:
        years = self.assessed.years
        values = np.asarray(index.values, dtype=float)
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
        expected = index.expected
        observed = values[:, 0] > 0
        if expected is not None and (values.shape[1] > 1 or not (expected[observed] > 0).all()):
            self.refuse(f"index '{name}' lacks an expected value beside one that is observed")
        selectivity = weight = None
        if not index.follows_ssb:
            selectivity = self.at_age(f"the selectivity of '{name}'", index.selectivity, years)[
                ..., 0
            ]
        counts = index.weight is not None and bool(np.all(index.weight == 1))
        if index.weight is not None and not counts:
            weight = self.at_age(f"the weight of '{name}'", index.weight, years)[..., 0]
        is_count = counts and values.shape[1] == 1
        sd = None if index.sd is None else np.pad(index.sd, (values.shape[1] - index.sd.size, 0))
        return RealIndex(values, index.timing, selectivity, is_count, weight, index.expected, sd)


def _recent_mean(array: Floats, years: int) -> Floats:
    return total(np.moveaxis(array[..., -years:, None, :], -3, 0)) / years


def _mean(part: Part, years: int) -> Part:
    return type(part)(*(_recent_mean(array, years) for array in part))


def _mean_gear(gear: Gear, years: int) -> Gear:
    """The selectivity is weighted by F, so that F at age is its own mean."""
    mean = _mean(gear, years)
    at_age = _recent_mean(gear.f[:, None, None] * gear.selectivity, years)
    f = mean.f[:, None, None]
    return mean._replace(selectivity=np.where(f > 0, ratio(at_age, f), mean.selectivity))


def _joined(history: Part, future: Part) -> Part:
    """One after the other. Lengths that only one of them has are those of the last year."""
    joined = []
    for past, later in zip(history, future, strict=True):
        if later.shape[:-2] != past.shape[:-2]:
            later = past[..., -1:, :]
        draws = np.ones(max(past.shape[-1], later.shape[-1]))
        joined.append(np.concatenate([past * draws, later * draws], axis=-2))
    return type(history)(*joined)
