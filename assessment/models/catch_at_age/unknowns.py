"""Where each unknown stands among a sampler's standard normal scores, and what it means.

Those of a year come after those of the year before, so that new data only add to the end.
"""

from typing import NamedTuple

import numpy as np

from assessment.models.catch_at_age.arrays import ABSENT, KNOT_YEARS, Scores
from assessment.models.catch_at_age.data import IndexTable, Tables, per_recruit
from assessment.models.catch_at_age.keys import CatchAtAgeKeys
from assessment.models.parameters import Parameters
from operating_models.common.arrays import Floats, Ints
from operating_models.common.distributions import Lognormal
from operating_models.common.quantities import Prior

#: SDs of the vague priors on logarithms: of B0, a catchability and a fleet's first F; of the change
#: in F from one year to the next; and of the rise in selectivity from the first age to the second.
B0_SD = 2.0
Q_SD = 5.0
FIRST_F_SD = 3.0
F_CHANGE_SD = 1.0
RISE_SD = 3.0
#: The F of a rough stock, which gives those priors their centres and the search its start.
INITIAL_F = 0.2
_MOST_FREE_AGES = 10


class InitialGuess(NamedTuple):
    """A stock in equilibrium that gives the mean catch at a moderate F on every age.

    Attributes:
        log_q: For each index, of each of its columns.
    """

    catch: float
    numbers: Floats
    unfished: float
    log_q: dict[str, Floats]

    @classmethod
    def of(cls, tables: Tables) -> "InitialGuess":
        fleets = tables.fleets.values()
        catch = float(np.nanmean(np.sum([fleet.catch for fleet in fleets], axis=0)))
        weight = np.mean([fleet.weight for fleet in fleets], axis=(0, 1))
        z = tables.mortality.mean(axis=0) + INITIAL_F
        numbers = per_recruit(z)
        numbers *= catch / (numbers * weight * INITIAL_F * -np.expm1(-z) / z).sum()

        def log_q(index: IndexTable) -> Floats:
            counted = tables.ssb_per_fish if index.weight is None else index.weight
            seen = (numbers * counted).mean(axis=0).sum()
            return np.nanmean(index.logs, axis=0) - np.log(
                seen if index.ages is None else numbers[index.ages]
            )

        unfished = numbers[0] * tables.unfished_per_recruit
        return cls(catch, numbers, unfished, {n: log_q(i) for n, i in tables.indices.items()})

    def suits(self, tables: Tables) -> bool:
        """Whether later data have the same indices and ages."""
        columns = {name: index.logs.shape[1] for name, index in tables.indices.items()}
        return columns == {name: log_q.size for name, log_q in self.log_q.items()}


def _free_ages(spec: CatchAtAgeKeys, ages: range) -> int:
    """How many are younger than those whose selectivity is level."""
    usual = min(ages[-2], ages[0] + _MOST_FREE_AGES)
    return (usual if spec.flat_from is None else spec.flat_from) - ages[0]


def most_unknowns(spec: CatchAtAgeKeys, ages: range, fleets: int, years: int) -> int:
    """Roughly, if every fleet fishes and is sampled in every year."""
    knots = years // KNOT_YEARS + 2 if spec.selectivity_sd else 1
    return years + 3 * len(ages) + fleets * (years + knots * _free_ages(spec, ages))


def _sd_names(prefix: str, ages: list[int], alone: int) -> list[str]:
    """The SD that each age has: the first few have their own, and the rest share one."""
    pooled = "+" if len(ages) > alone + 1 else ""
    return [
        f"{prefix}_{age}" if i < alone else f"{prefix}_{ages[alone]}{pooled}"
        for i, age in enumerate(ages)
    ]


class Places(NamedTuple):
    """The rows of the scores, for the kernels.

    Attributes:
        cohorts: The row, year and age of each of the first year's numbers and each later year's
            recruits. Its score is their logarithm, less that of the rough `numbers`.
        q: Those of each column of the indices, whose rough value is in `log_q`.
        changes: In F, as `fish` takes them, like the `rises` in selectivity.
    """

    cohorts: Ints
    numbers: Floats
    q: Ints
    log_q: Floats
    changes: Scores
    rises: Scores


class Unknowns:
    """The parameters, and the rest.

    A cohort's score is its size and not its deviation from the curve, because it is the size that
    the data pin down. That keeps the posterior near normal.

    Attributes:
        names: Of every parameter, fixed or free, in the order of the kernels' values.
        catch_sds: For each fleet that is sampled, the name of each age's SD.
        index_sds: For each index, the same of each column.
        labels: One for each row.
    """

    def __init__(self, spec: CatchAtAgeKeys, tables: Tables, initial: InitialGuess) -> None:
        self.tables = tables
        self.initial = initial
        ages = tables.ages
        self.catch_sds = {
            name: _sd_names(f"{name}.catch_sd", list(ages), 2)
            for name, fleet in tables.fleets.items()
            if fleet.is_sampled.any()
        }
        self.index_sds = {
            name: [f"{name}.sd"]
            if index.ages is None
            else _sd_names(f"{name}.sd", [ages[a] for a in index.ages], 1)
            for name, index in tables.indices.items()
        }
        priors = self._priors(spec)
        self.parameters = Parameters(priors)
        self.names = list(priors)
        if spec.recruitment == "beverton_holt":  # a steepness of 1 is no arbitrary bound
            bounds = self.parameters.bounds
            self.parameters.bounds = [b for b in bounds if (b[1], b[3]) != ("steepness", 1)]
        self.labels: list[tuple[object, ...]] = [(name,) for name in self.parameters.free]
        self.places = self._places(spec)

    def _priors(self, spec: CatchAtAgeKeys) -> dict[str, Prior]:
        given = spec.priors
        priors: dict[str, Prior] = {
            "B0": given.B0 or Lognormal(median=float(self.initial.unfished), sd=B0_SD),
            "steepness": given.steepness,
            "process_sd": given.process_sd,
            "catch_sd": given.catch_sd,
            "earlier_f": given.earlier_f,
        }
        for names in self.catch_sds.values():
            priors |= dict.fromkeys(names, given.catch_at_age_sd)
        for index, names in self.index_sds.items():
            priors |= dict.fromkeys(names, given.index_sd)
            priors[f"{index}.shared_sd"] = given.index_sd if len(names) > 1 else 0.0
        return priors

    def _add(self, count: int, *label: object) -> Ints:
        self.labels += [label] * count
        return np.arange(len(self.labels) - count, len(self.labels))

    def _places(self, spec: CatchAtAgeKeys) -> Places:
        tables = self.tables
        ages = self.tables.ages
        initial = self.initial
        q = [
            self._add(i.logs.shape[1], "q", name, str(i.ages)) for name, i in tables.indices.items()
        ]
        free = _free_ages(spec, ages)
        knots = (tables.years - 1) // KNOT_YEARS + 2
        changes = np.full((len(tables.fleets), tables.years), ABSENT)
        rises = np.full((len(tables.fleets), knots, len(ages)), ABSENT)
        for f, name in enumerate(tables.fleets):
            rises[f, 0, :free] = self._add(free, "selectivity", name)
        cohorts = [self._add(len(ages), "first year")]
        for y in range(tables.years):
            for f, (name, fleet) in enumerate(tables.fleets.items()):
                if fleet.catch[y] == 0:
                    continue
                changes[f, y] = self._add(1, "F", name, y)[0]
                later = -(-y // KNOT_YEARS)
                is_new = (rises[f, later] == ABSENT).all()
                if spec.selectivity_sd and is_new and (fleet.counts[:y] > 0).any():
                    rises[f, later, :free] = self._add(free, "drift", name, later)
            cohorts.append(self._add(1, "recruits", y + 1))

        is_first = np.cumsum(changes != ABSENT, axis=1) == 1
        order = np.arange(1.0, len(ages) + 1)
        rise_sd = np.empty(rises.shape)
        rise_sd[:, 0] = RISE_SD / order
        rise_sd[:, 1:] = spec.selectivity_sd * np.sqrt(KNOT_YEARS / order)
        in_year = np.pad(np.arange(1, tables.years + 1), (len(ages), 0))
        at_age = np.pad(np.arange(len(ages)), (0, tables.years))
        return Places(
            cohorts=np.stack([np.concatenate(cohorts), in_year, at_age], axis=1),
            numbers=initial.numbers,
            q=np.concatenate(q),
            log_q=np.concatenate([initial.log_q[name] for name in tables.indices]),
            changes=Scores(changes, np.where(is_first, FIRST_F_SD, F_CHANGE_SD)),
            rises=Scores(rises, rise_sd),
        )

    def guess(self) -> Floats:
        """The rough stock, with each F in proportion to its catch, and settled at the first."""
        z = np.zeros(len(self.labels))
        (rows, scale) = self.places.changes
        for f, fleet in enumerate(self.tables.fleets.values()):
            fished = fleet.is_fishing
            logs = np.nan_to_num(np.log(fleet.catch[fished] / self.initial.catch))
            z[rows[f, fished]] = np.diff(logs, prepend=0.0) / scale[f, fished]
        tables = self.tables
        initial = self.initial
        catch = sum(fleet.catch[0] for fleet in tables.fleets.values())
        first = np.nan_to_num(catch / initial.catch, nan=1.0)
        numbers = initial.numbers[0] * per_recruit(tables.mortality[0] + INITIAL_F * first)
        z[self.places.cohorts[: numbers.size, 0]] = np.log(numbers / initial.numbers)
        return z
