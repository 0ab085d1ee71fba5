"""The catch-at-age model joined to one replicate's data: its log likelihood and gradient."""

from typing import NamedTuple

import numpy as np

from assessment.models.catch_at_age import likelihoods
from assessment.models.catch_at_age.arrays import (
    SPAWNERS,
    WEIGHTED,
    Catches,
    IndexArrays,
    KnownBiologyArrays,
    Sizes,
    Workings,
)
from assessment.models.catch_at_age.cohorts import fish, fish_back, follow, follow_back
from assessment.models.catch_at_age.data import IndexTable, Tables
from assessment.models.catch_at_age.keys import CatchAtAgeKeys
from assessment.models.catch_at_age.recruitment import recruitment
from assessment.models.catch_at_age.unknowns import INITIAL_F, Q_SD, InitialGuess, Places, Unknowns
from operating_models.common.arrays import Floats, Ints
from operating_models.common.compiled import kernel
from operating_models.common.lanes import WIDTH, borrowing, exp, filled, span

_LOG_INITIAL_F = float(np.log(INITIAL_F))
#: In the score of a parameter, for the slope of its logarithm.
_STEP = 0.01


class _Draws(NamedTuple):
    """Their scores and parameters, and room for the log likelihood and its slopes in each."""

    z: Floats
    values: Floats
    total: Floats
    in_z: Floats
    in_values: Floats


@borrowing
@kernel
def _work_out(
    draws: _Draws,
    work: Workings,
    places: Places,
    life: KnownBiologyArrays,
    catches: Catches,
    indices: IndexArrays,
) -> None:
    """With workings of only one span, each span uses them in turn, and so they stay in cache."""
    cohorts, expected, slopes, log_q, d_log_q, knots, scratch, z, values, in_z, _ = work
    for start in range(0, draws.total.size, WIDTH):
        own = span(start)
        at = span(start if z.shape[1] > WIDTH else 0)
        total = filled(0.0)
        for row in range(len(z)):
            z[row, at] = draws.z[row, own]
        for row in range(len(values)):
            values[row, at] = draws.values[row, own]
        for row in range(len(work.sums)):
            work.sums[row, at] = 0.0

        for i in range(len(places.cohorts)):
            row = places.cohorts[i, 0]
            y = places.cohorts[i, 1]
            a = places.cohorts[i, 2]
            cohorts.numbers[y, a, at] = places.numbers[a] * exp(z[row, at])
            total += z[row, at] * z[row, at] / 2
        for c in range(places.q.size):
            log_q[c, at] = places.log_q[c] + Q_SD * z[places.q[c], at]
        fish(z, places.changes, places.rises, _LOG_INITIAL_F, knots, cohorts.fishing, at)
        follow(cohorts, life, at)

        total += recruitment(cohorts, life, values, slopes, expected.recruitment, at)
        total += likelihoods.catches(cohorts, catches, values, slopes, at)
        total += likelihoods.compositions(
            cohorts, catches, values, slopes, expected.sample_scale, scratch, at
        )
        draws.total[own] = total + likelihoods.indices(
            cohorts, life, indices, values, slopes, log_q, d_log_q, expected.indices, scratch, at
        )

        follow_back(cohorts, life, slopes, at)
        fish_back(in_z, places.changes, places.rises, slopes, knots, cohorts.fishing, at)
        for i in range(len(places.cohorts)):
            row = places.cohorts[i, 0]
            y = places.cohorts[i, 1]
            a = places.cohorts[i, 2]
            in_z[row, at] = slopes.numbers[y, a, at] + z[row, at]
        for c in range(places.q.size):
            in_z[places.q[c], at] = Q_SD * d_log_q[c, at]
        for row in range(len(z)):
            draws.in_z[row, own] = in_z[row, at]
        for row in range(len(values)):
            draws.in_values[row, own] = slopes.values[row, at]


class CatchAtAgeLikelihood:
    """Its log likelihood includes the cohorts' prior, over the standard normal that it replaces.

    Args:
        initial: That of earlier data, so that the unknowns keep their meanings.
    """

    def __init__(
        self, spec: CatchAtAgeKeys, tables: Tables, initial: InitialGuess | None = None
    ) -> None:
        self.spec = spec
        self.tables = tables
        self.unknowns = Unknowns(spec, tables, initial or InitialGuess.of(tables))
        self.dimension = len(self.unknowns.labels)
        self.priors = self.unknowns.parameters
        life = KnownBiologyArrays(
            tables.mortality,
            tables.ssb_per_fish,
            tables.f_before,
            tables.unfished_per_recruit,
            tables.ages.start,
            spec.recruitment == "ricker",
        )
        self._given = self.unknowns.places, life, self._catches(), self._indices()
        self._constant = likelihoods.constant(*self._given[2:])

    def _rows(self, names: list[str]) -> Ints:
        return np.array([self.unknowns.names.index(name) for name in names])

    def _catches(self) -> Catches:
        """A fleet that is never sampled has no SDs of its own, and no use for those given."""
        fleets = self.tables.fleets
        unused = ["catch_sd"] * len(self.tables.ages)
        catch, counts, weight = map(np.array, zip(*fleets.values(), strict=True))
        sds = [self._rows(self.unknowns.catch_sds.get(name, unused)) for name in fleets]
        return Catches(catch, counts, weight, np.array(sds))

    def _indices(self) -> IndexArrays:
        def ages(index: IndexTable) -> Ints:
            if index.ages is not None:
                return index.ages
            return np.array([SPAWNERS if index.weight is None else WEIGHTED])

        tables = self.tables.indices.values()
        none = np.zeros_like(self.tables.mortality)
        return IndexArrays(
            bounds=np.cumsum([0, *(index.logs.shape[1] for index in tables)]),
            age=np.concatenate([ages(index) for index in tables]),
            logs=np.hstack([index.logs for index in tables]).copy(),
            known_variance=np.hstack([index.known_variance for index in tables]).copy(),
            relative_variance=np.array([index.relative_variance for index in tables]),
            timing=np.array([index.timing for index in tables]),
            weight=np.array([none if index.weight is None else index.weight for index in tables]),
            sd=self._rows([name for names in self.unknowns.index_sds.values() for name in names]),
            shared_sd=self._rows([f"{name}.shared_sd" for name in self.tables.indices]),
        )

    def guess(self) -> Floats:
        return self.unknowns.guess()

    def values(self, z: Floats) -> dict[str, Floats]:
        """Every parameter of each draw, by name."""
        return self.priors.named(self.priors.from_normal(z[: len(self.priors.free)].copy()))

    def _worked_out(self, z: Floats, width: int) -> tuple[_Draws, Workings]:
        places, _, catches, indices = self._given
        named = self.values(z)
        names = self.unknowns.names
        knots = places.rises.rows.shape[1]
        columns = indices.age.size
        fleets, years, ages = catches.counts.shape
        sizes = Sizes(fleets, years, ages, knots, columns, len(names), self.dimension)
        work = Workings.empty(sizes, width)
        values = np.array([named[name] for name in names])
        results = np.empty(z.shape[1]), np.empty(z.shape), np.empty(values.shape)
        draws = _Draws(np.ascontiguousarray(z), values, *results)
        _work_out(draws, work, *self._given)
        return draws, work

    def workings(self, z: Floats) -> Workings:
        """Of all these draws."""
        return self._worked_out(z, z.shape[1])[1]

    def gradient(self, z: Floats) -> tuple[Floats, Floats]:
        """Each draw's log likelihood, and its gradient. One that overflows is impossible."""
        _, _, total, gradient, in_logs = self._worked_out(z, WIDTH)[0]
        scores = z[: len(self.priors.free)]
        parameters = self.priors
        above, below = (parameters.from_normal((scores + s).copy()) for s in (_STEP, -_STEP))
        with np.errstate(all="ignore"):
            rise = np.log(above / below) / (2 * _STEP)
            gradient[: len(scores)] = in_logs[self._rows(list(parameters.free))] * rise
            is_possible = np.isfinite(total + gradient.sum(axis=0))
        gradient[:, ~is_possible] = 0.0
        return np.where(is_possible, total + self._constant, -np.inf), gradient
