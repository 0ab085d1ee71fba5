"""A stock that follows the equations of Stock Synthesis. Numbers are (area, morph, age)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from operating_models.common.arrays import Floats

FLEETS = ("Trawl", "Longline", "Survey")
AGES = np.arange(11)
R0, STEEPNESS, SIGMA, RICKER_BETA = 20_000.0, 0.7, 0.4, 1.1


class Season(NamedTuple):
    """The numbers at its start, and the numbers caught as (fleet, morph, age), released or not."""

    numbers: Floats
    caught: Floats
    surveyed: float


@dataclass(frozen=True)
class Model:
    """Two fleets and a survey. With two areas, the longliners have the second to themselves.

    Attributes:
        movement: The share of each area's fish that leave it at the end of each season.
        discards: Whether trawlers release small fish, of which 40% die.
        rising_m: The yearly rise in M.
        spawning: The share of the first season that is gone at spawning.
        function: The number of the stock-recruit curve.
        initial_f: The level of fishing that the stock had settled under before the first year.
    """

    sexes: int = 1
    seasons: int = 1
    areas: int = 1
    pope: bool = False
    movement: float = 0.0
    discards: bool = False
    rising_m: float = 0.0
    spawning: float = 0.0
    function: int = 3
    initial_f: float = 0.0
    years: int = 14
    last_year: int = 2024
    seed: int = 1

    @property
    def morphs(self) -> list[tuple[int, int]]:
        """The sex and birth season of each."""
        return [(sex, born) for sex in range(self.sexes) for born in range(self.seasons)]

    @property
    def area_shares(self) -> Floats:
        return np.array([1.0] if self.areas == 1 else [0.7, 0.3])

    @property
    def mix(self) -> Floats:
        """Relative F, as (season, fleet)."""
        return np.outer(np.arange(1, self.seasons + 1), [0.7, 0.3]) / (self.seasons + 1) * 2

    def area_of(self, fleet: int) -> int:
        return self.areas - 1 if fleet == 1 else 0

    def length(self, season: float) -> Floats:
        return np.array(
            [
                (80 - 10 * sex) * -np.expm1(-0.25 * (AGES + 1 + (season - born) / self.seasons))
                for sex, born in self.morphs
            ]
        )

    def weight(self, season: float) -> Floats:
        return 1e-5 * self.length(season) ** 3

    def fecundity(self) -> Floats:
        female = np.array([[sex == 0] for sex, _ in self.morphs])
        return female * (AGES > 0) * self.weight(0) / (1 + np.exp(-2 * (AGES - 3)))

    def mortality(self, year: int) -> Floats:
        usual = np.array([0.2 + 0.05 * sex + 0.3 / (1 + AGES) for sex, _ in self.morphs])
        return usual + self.rising_m * min(year, self.years - 1)

    def selectivity(self, fleet: int, season: int) -> Floats:
        length = self.length(season + 0.5)
        if fleet == 0:
            return 0.9 * np.exp(-(((length - 50) / 18) ** 2))
        return 1 / (1 + np.exp(-(length - (55 if fleet == 1 else 35)) / 4))

    def kept(self, fleet: int, season: int) -> Floats:
        released = 1 / (1 + np.exp((self.length(season + 0.5) - 42) / 3))
        return 1 - released * (self.discards and fleet == 0)

    def dying(self, fleet: int, season: int) -> Floats:
        return 0.4 + 0.6 * self.kept(fleet, season)

    def _rates(self, f: Floats, season: int) -> tuple[Floats, Floats]:
        """Each fleet's rate of capture, and the rate at which they all kill."""
        rates = np.zeros((2, self.areas, len(self.morphs), AGES.size))
        for fleet in range(2):
            rates[fleet, self.area_of(fleet)] = f[fleet] * self.selectivity(fleet, season)
        return rates, sum(rates[fleet] * self.dying(fleet, season) for fleet in range(2))

    def spawners(self, numbers: Floats, f: Floats, year: int) -> Floats:
        """By area."""
        z = self.mortality(year) + (0 if self.pope else self._rates(f[0], 0)[1])
        alive = numbers * np.exp(-z * self.spawning / self.seasons)
        return (alive * self.fecundity()).sum(axis=(1, 2))

    def step(
        self, numbers: Floats, recruits: float, f: Floats, year: int
    ) -> tuple[Floats, list[Season]]:
        """The numbers a year on, and what happened in each season."""
        numbers, d, m, seasons = numbers.copy(), 1 / self.seasons, self.mortality(year), []
        for season in range(self.seasons):
            for morph, (_, born) in enumerate(self.morphs):
                if born == season:
                    numbers[:, morph, 0] = recruits * self.area_shares / len(self.morphs)
            rates, dead_f = self._rates(f[season], season)
            if self.pope:
                caught = rates * numbers * np.exp(-m * d / 2)
                survival = np.exp(-m * d) * (1 - dead_f)
            else:
                survival = np.exp(-(m + dead_f) * d)
                caught = rates * numbers * (1 - survival) / (m + dead_f)
            seen = numbers * survival**0.5 * self.selectivity(2, season) * self.weight(season + 0.5)
            seasons.append(Season(numbers, caught.sum(axis=1), seen[0].sum()))
            numbers = numbers * survival
            numbers = (1 - self.movement) * numbers + self.movement * numbers[::-1]
        aged = np.zeros_like(numbers)
        aged[..., 1:] = numbers[..., :-1]
        aged[..., -1] += numbers[..., -1]
        return aged, seasons

    def dead_catch(self, seasons: list[Season]) -> float:
        return sum(
            (each.caught[fleet] * self.dying(fleet, s) * self.weight(s + 0.5)).sum()
            for s, each in enumerate(seasons)
            for fleet in range(2)
        )

    def per_recruit(self, level: float, year: int) -> tuple[Floats, float, float]:
        """The numbers, spawning biomass and catch that one recruit a year settles at."""
        numbers, f = np.zeros((self.areas, len(self.morphs), AGES.size)), level * self.mix
        for _ in range(70):
            numbers, seasons = self.step(numbers, 1.0, f, year)
        return numbers, self.spawners(numbers, f, year).sum(), self.dead_catch(seasons)

    def curve(self, depletion: float) -> float:
        if self.function == 2:
            return R0 * depletion * np.exp(RICKER_BETA * (1 - depletion))
        if self.function == 6:
            depletion = min(depletion, 1.0)
        return R0 * 4 * STEEPNESS * depletion / (1 - STEEPNESS + (5 * STEEPNESS - 1) * depletion)

    def reference_points(self) -> tuple[float, float, float]:
        """The unfished spawning biomass, MSY and the biomass there, with the last year's M."""
        unfished = self.per_recruit(0.0, self.years)[1]

        def settled(level: float) -> tuple[float, float]:
            _, spawning, catch = self.per_recruit(level, self.years)
            spr = spawning / unfished
            if self.function == 2:
                depletion = 1 + np.log(spr) / RICKER_BETA
            else:
                depletion = (4 * STEEPNESS * spr - 1 + STEEPNESS) / (5 * STEEPNESS - 1)
            return R0 * depletion / spr * catch, R0 * depletion * unfished

        most = 0.7 / self.seasons if self.pope else 1.5
        best = minimize_scalar(lambda f: -settled(f)[0], bounds=(0, most), options={"xatol": 1e-4})
        return R0 * unfished, *settled(best.x)
