"""How stocks and catches go from year to year under each procedure, summed up for charts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse.measures.bands import LEVELS, bands, pooled_bands
from mse.measures.definitions import POOLED
from mse.measures.measures import kobe
from mse.measures.trajectories import Trajectories, is_lost, relative_estimates
from mse.results.measuring import arrays_of_ages
from mse.results.store import Cell, Store
from mse.results.variables import VARIABLES
from operating_models.common.arrays import Array, Floats, Ints, ratio

__all__ = ["KOBE", "LEVELS", "OFF_SCALE", "Courses", "Trajectory", "courses"]

#: The quadrants: all is well, overfishing only, overfished only, and both or lost.
KOBE = ("green", "orange", "yellow", "red")
#: F / FMSY for a lost stock, or for one that is fished though it can sustain no catch.
OFF_SCALE = 3.9
_BANDED = ("depletion", "catch", "b_bmsy", "f_fmsy")
_OF_STOCK = ("depletion", "catch", "biomass", "harvest_rate", "bmsy", "fmsy", "msy", "capacity")


class Trajectory(NamedTuple):
    """One stock under one procedure. Bands are (level, year), at the quantiles in `LEVELS`.

    Attributes:
        replicates: How many of each scenario it rests on.
        kobe: The share of replicates in each quadrant of `KOBE`, as (quadrant, year).
        landings: Each fleet's mean by year. A pool has them if all its scenarios have fleets.
            Those that only share the quotas land all their catch, which is NaN in the history.
        estimates: Bands of each unit's estimate over the truth, NaN in years with none. Not pooled.
        examples: The first three replicates' `depletion` and `catch`. Not pooled.
    """

    replicates: int
    depletion: Floats
    catch: Floats
    b_bmsy: Floats
    f_fmsy: Floats
    kobe: Floats
    landings: dict[str, Floats]
    discards: dict[str, Floats]
    estimates: dict[str, Floats]
    examples: dict[str, Floats]


@dataclass(frozen=True)
class Courses:
    """Those of a study, from the first so many `replicates` of each scenario."""

    years: Ints
    replicates: int
    _courses: Mapping[tuple[str, str, str], Trajectory]
    _typical: Mapping[tuple[str, str], dict[str, float]]

    def of(self, scenario: str, procedure: str, stock: str) -> Trajectory | None:
        """None if nothing of it is stored. The scenario may be the pool of several."""
        return self._courses.get((scenario, procedure, stock))

    def typical(self, scenario: str, stock: str) -> dict[str, float]:
        """The median `bmsy`, `fmsy`, `msy` and `unfished` biomass as management begins.

        `exploitable_share` is the exploitable biomass over the biomass, at MSY. A pool's are the
        weighted means of its scenarios'.
        """
        return self._typical.get((scenario, stock), {})


class _Paths(NamedTuple):
    """Single replicates of one stock in one scenario, as (replicate, year)."""

    replicates: Ints
    series: dict[str, Floats]
    quadrant: Array
    landings: dict[str, Floats]
    discards: dict[str, Floats]

    def keeping(self, replicates: Ints) -> "_Paths":
        if len(replicates) == len(self.replicates):
            return self
        rows = np.isin(self.replicates, replicates)
        series, landings, discards = (
            {name: array[rows] for name, array in arrays.items()}
            for arrays in (self.series, self.landings, self.discards)
        )
        return _Paths(replicates, series, self.quadrant[rows], landings, discards)

    @property
    def shares(self) -> Floats:
        return np.array([(self.quadrant == i).mean(axis=0) for i in range(len(KOBE))])


class _Sample:
    """The first replicates of a store, as far as they are done."""

    def __init__(self, store: Store) -> None:
        study = self.study = store.study
        wanted = min(max(100_000 // (len(study.scenarios) * len(study.procedures)), 100), 500)
        self.store = store
        self.size = min(wanted, store.replicates)
        self.models = {name: each.operating_model() for name, each in study.scenarios.items()}
        self.shared: dict[tuple[str, tuple[int, ...]], dict[str, Floats]] = {}
        self.cells: dict[tuple[str, str], list[Cell]] = {}
        for cell in store.cells(store.done()):
            if store.rows(cell.batch).start < self.size:
                self.cells.setdefault((cell.scenario, cell.procedure), []).append(cell)

    def replicates(self, cells: Sequence[Cell]) -> Ints:
        numbers = np.r_[tuple(self.store.rows(cell.batch) for cell in cells)]
        return numbers[numbers < self.size]

    def read(self, cells: Sequence[Cell], names: Sequence[str]) -> dict[str, Floats]:
        parts = [self.store.read(cell, names) for cell in cells]
        count = len(self.replicates(cells))
        return {name: np.concatenate([part[name] for part in parts])[:count] for name in names}

    def _mean_fs(self, has_ages: bool) -> list[str]:
        return [name for name in arrays_of_ages(self.store, has_ages) if name != "expected_f"]

    def of_stocks(self, cells: Sequence[Cell]) -> Iterator[tuple[str, dict[str, Floats]]]:
        model = self.models[cells[0].scenario]
        names = [*_OF_STOCK, *self._mean_fs(bool(model.aged))]
        own = [name for name in names if VARIABLES[name].by_procedure]
        place = cells[0].scenario, tuple(cell.batch for cell in cells)
        if place not in self.shared:
            self.shared[place] = self.read(cells, [name for name in names if name not in own])
        arrays = self.read(cells, own) | self.shared[place]
        for stock in model.stocks:
            position = self.store.labels["stock"].index(stock)
            wanted = [*_OF_STOCK, *self._mean_fs(stock in model.aged)]
            found = {name: arrays[name][:, position] for name in wanted}
            if any(np.isnan(array).any() for array in found.values()):
                raise self.store.damage(cells[0])
            yield stock, found

    def _by_fleet(self, cells: Sequence[Cell], name: str, fleets: list[str]) -> dict[str, Floats]:
        if not fleets or name not in self.store.variables:
            return {}
        array = self.read(cells, [name])[name]
        found = {fleet: array[:, self.store.labels["fleet"].index(fleet)] for fleet in fleets}
        if any(np.isnan(catch[:, -1]).any() for catch in found.values()):
            raise self.store.damage(cells[0])
        return found

    def fleets(self, cells: Sequence[Cell], stock: str) -> list[dict[str, Floats]]:
        """The landings and the discards of each."""
        model = self.models[cells[0].scenario]
        if sharing := model.fleet_labels(stock, model.implementation.fleets):
            return [self._by_fleet(cells, "fleet_catch", sharing), {}]
        return [
            self._by_fleet(cells, n, model.fleet_labels(stock)) for n in ("landings", "discards")
        ]

    def paths(self, cells: Sequence[Cell], stock: str, arrays: Mapping[str, Floats]) -> _Paths:
        years = self.study.timeline.years[:-1]
        capacity = arrays["capacity"]
        run = Trajectories(arrays.__getitem__, years, years[0], years[-1], of_ages=arrays)
        biomass = arrays["biomass"]
        bmsy = arrays["bmsy"]
        f, fmsy = run._fishing()
        beyond = is_lost(biomass, capacity) | ((fmsy == 0) & (f > 0))
        series = {
            "depletion": arrays["depletion"],
            "catch": arrays["catch"],
            "b_bmsy": np.where(is_lost(bmsy, capacity), 0.0, ratio(biomass, bmsy)),
            "f_fmsy": np.where(beyond, OFF_SCALE, ratio(f, fmsy)),
        }
        healthy, gentle = kobe(run)
        quadrant = np.int8(2) * ~healthy + ~gentle
        landings, discards = self.fleets(cells, stock)
        return _Paths(self.replicates(cells), series, quadrant, landings, discards)

    def estimates(self, cells: Sequence[Cell], stock: str) -> dict[str, Floats]:
        procedure = self.study.procedures[cells[0].procedure]
        if not procedure.assessment:
            return {}
        arrays = self.read(cells, ["estimate", "unit_biomass"])
        found = {}
        for label, unit in procedure.lay_out(self.models[cells[0].scenario]).items():
            if stock in dict(unit.cells):
                u = self.store.labels["unit"].index(label)
                estimate = arrays["estimate"][:, u, :, 1]
                truth = arrays["unit_biomass"][:, u]
                if not np.isnan(relative := relative_estimates(estimate, truth)).all():
                    found[label] = bands(relative)
        return found


def _typical(arrays: Mapping[str, Floats], year: int) -> dict[str, float]:
    points = {name: arrays[name][:, year] for name in ("bmsy", "fmsy", "msy")}
    were_all_exploitable = points["fmsy"] * points["bmsy"]
    share = np.where(were_all_exploitable > 0, ratio(points["msy"], were_all_exploitable), 1.0)
    points |= {"unfished": arrays["capacity"], "exploitable_share": share}
    return {name: float(np.median(values)) for name, values in points.items()}


def _mean(tables: Sequence[Mapping[str, float]], weights: Floats) -> dict[str, float]:
    return {n: float(np.average([each[n] for each in tables], weights=weights)) for n in tables[0]}


def _alone(paths: _Paths, estimates: dict[str, Floats]) -> Trajectory:
    return Trajectory(
        replicates=len(paths.replicates),
        **{name: bands(paths.series[name]) for name in _BANDED},
        kobe=paths.shares,
        landings={fleet: array.mean(axis=0) for fleet, array in paths.landings.items()},
        discards={fleet: array.mean(axis=0) for fleet, array in paths.discards.items()},
        estimates=estimates,
        examples={name: paths.series[name][:3].copy() for name in ("depletion", "catch")},
    )


def _pooled_fleets(members: Sequence[Mapping[str, Floats]], shares: Floats) -> dict[str, Floats]:
    """A fleet takes nothing in a scenario that lacks it."""
    means: dict[str, Floats] = {}
    for fleets, share in zip(members, shares, strict=True):
        for fleet, array in fleets.items():
            means[fleet] = means.get(fleet, 0.0) + share * array.mean(axis=0)
    return means


def _pooled(members: Sequence[_Paths], weights: Floats) -> Trajectory | None:
    """As in the table, it takes the replicates that every scenario has."""
    numbers, counts = np.unique(np.concatenate([m.replicates for m in members]), return_counts=True)
    if not (common := numbers[counts == len(members)]).size:
        return None
    members = [each.keeping(common) for each in members]
    shares = weights / weights.sum()
    has_fleets = all(each.landings for each in members)
    return Trajectory(
        replicates=common.size,
        **{n: pooled_bands([each.series[n] for each in members], shares) for n in _BANDED},
        kobe=np.average([each.shares for each in members], axis=0, weights=shares),
        landings=_pooled_fleets([each.landings for each in members], shares) if has_fleets else {},
        discards=_pooled_fleets([each.discards for each in members], shares) if has_fleets else {},
        estimates={},
        examples={},
    )


def courses(store: Store) -> Courses:
    """Read each scenario's first 100 to 500 replicates: the larger the study, the fewer."""
    sample = _Sample(store)
    study = store.study
    weights = {name: each.spec.weight for name, each in study.scenarios.items() if each.spec.weight}
    found: dict[tuple[str, str, str], Trajectory] = {}
    typical: dict[tuple[str, str], dict[str, float]] = {}
    for procedure in study.procedures:
        pools: dict[str, dict[str, _Paths]] = {}
        for scenario in study.scenarios:
            cells = sample.cells.get((scenario, procedure), [])
            for stock, arrays in sample.of_stocks(cells) if cells else ():
                paths = sample.paths(cells, stock, arrays)
                found[scenario, procedure, stock] = _alone(paths, sample.estimates(cells, stock))
                pools.setdefault(stock, {})[scenario] = paths
                if (scenario, stock) not in typical:
                    typical[scenario, stock] = _typical(arrays, study.timeline.history_length)
        for stock, pool in pools.items() if len(study.scenarios) > 1 else ():
            due = [name for name in weights if stock in study.scenarios[name].stocks]
            if due and all(name in pool for name in due):
                shares = np.array([weights[name] for name in due])
                if pooled := _pooled([pool[name] for name in due], shares):
                    found[POOLED, procedure, stock] = pooled
                    typical[POOLED, stock] = _mean([typical[name, stock] for name in due], shares)
    return Courses(study.timeline.years[:-1], sample.size, found, typical)
