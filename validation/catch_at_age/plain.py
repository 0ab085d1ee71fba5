"""The catch-at-age posterior written out plainly from its description, for one draw at a time."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
from scipy import integrate, optimize, stats

from assessment.models.catch_at_age.model import CatchAtAgeTarget
from operating_models.common.arrays import Floats

Integral = Callable[[Floats, Floats, Floats], float]


def _counts_at(log_scale: float, counts: Floats, caught: Floats, shape: Floats) -> float:
    mean = np.exp(log_scale) * caught
    return float(stats.nbinom.logpmf(counts, shape, shape / (shape + mean)).sum())


def _peak(counts: Floats, caught: Floats, shape: Floats) -> tuple[float, float]:
    start = np.log(counts.sum() / caught.sum())
    found = optimize.minimize_scalar(
        lambda x: -_counts_at(x, counts, caught, shape), bracket=(start - 1, start + 1)
    )
    return found.x, -found.fun


def by_laplace(counts: Floats, caught: Floats, shape: Floats) -> float:
    """A sample's log likelihood, with its scale integrated out as the model does it."""
    curvature = (shape * counts / (shape + counts)).sum()
    return float(_peak(counts, caught, shape)[1] + np.log(2 * np.pi / curvature) / 2)


def by_quadrature(counts: Floats, caught: Floats, shape: Floats) -> float:
    """The same, exactly."""
    centre, height = _peak(counts, caught, shape)
    area, _ = integrate.quad(
        lambda x: np.exp(_counts_at(x, counts, caught, shape) - height),
        centre - 3,
        centre + 3,
        points=[centre],
    )
    return float(height + np.log(area))


class Draw:
    """A stock, from the scores that the target's labels name."""

    def __init__(self, target: CatchAtAgeTarget, z: Floats) -> None:
        self.target, self.tables, initial = target, target.tables, target.unknowns.initial
        self.values = {name: float(row[0]) for name, row in target.values(z[:, None]).items()}
        self.scores: dict[tuple[object, ...], Floats] = defaultdict(lambda: np.zeros(0))
        for label, score in zip(target.unknowns.labels, z, strict=True):
            self.scores[label] = np.append(self.scores[label], score)

        tables, years = self.tables, self.tables.years
        self.f = {name: self._fishing(name) for name in tables.fleets}
        total = np.sum(list(self.f.values()), axis=0)
        total = np.vstack([total, total[-1]])
        self.z = tables.mortality + total
        self.n = np.zeros_like(self.z)
        self.n[0] = initial.numbers * np.exp(self.scores["first year",])
        for y in range(1, years + 1):
            alive = self.n[y - 1] * np.exp(-self.z[y - 1])
            self.n[y] = np.append(
                initial.numbers[0] * np.exp(self.scores["recruits", y]), alive[:-1]
            )
            self.n[y, -1] += alive[-1]
        before = tables.m_before * tables.mortality + tables.f_before * total
        self.ssb = (self.n * tables.fecundity * np.exp(-before)).sum(axis=1)

    def _fishing(self, name: str) -> Floats:
        years, ages = self.tables.years, len(self.tables.ages)
        rises = self.scores["selectivity", name]
        order = np.arange(1, rises.size + 1)
        by_knot = [3 * rises / order]
        for knot in range(1, years // 5 + 2):
            drift = self.scores["drift", name, knot]
            step = drift * self.target.spec.selectivity_sd * np.sqrt(5 / order) if drift.size else 0
            by_knot.append(by_knot[-1] + step)
        f, level, sd = np.zeros((years, ages)), np.log(0.2), 3.0
        for y in range(years):
            if (change := self.scores["F", name, y]).size:
                level, sd = level + sd * change[0], 1.0
                now = by_knot[y // 5] + (by_knot[y // 5 + 1] - by_knot[y // 5]) * (y % 5) / 5
                f[y] = np.exp([level - now[a:].sum() for a in range(ages)])
        return f

    def _recruits(self, ssb: float) -> float:
        tables, b0, h = self.tables, self.values["B0"], self.values["steepness"]
        alive = np.exp(-np.cumsum([0, *tables.mortality[-1, :-1]]))
        alive[-1] /= 1 - np.exp(-tables.mortality[-1, -1])
        ssb_per_fish = tables.fecundity[-1] * np.exp(-tables.m_before[-1] * tables.mortality[-1])
        r0 = b0 / (alive * ssb_per_fish).sum()
        if self.target.spec.recruitment == "ricker":
            return float(r0 * ssb / b0 * np.exp(np.log(5 * h) / 0.8 * (1 - ssb / b0)))
        return float(0.8 * r0 * h * ssb / (0.2 * b0 * (1 - h) + (h - 0.2) * ssb))

    def recruitment(self) -> float:
        sd, lag, first = self.values["process_sd"], self.tables.ages[0], self.ssb[0]
        natural = self.tables.mortality[0]
        earlier = natural + self.values["earlier_f"] * (self.z[0] - natural)
        born = self.n[0] * np.exp(np.cumsum([0, *earlier[:-1]]))
        born[-1] *= 1 - np.exp(-earlier[-1])
        parents = [first] * born.size + [self.ssb[max(y - lag, 0)] for y in range(1, len(self.n))]
        medians = np.log([self._recruits(ssb) for ssb in parents]) - sd**2 / 2
        up, down = (self._recruits(first * np.exp(step)) for step in (1e-4, -1e-4))
        jacobian = 1 - np.log(up / down) / 2e-4
        density = stats.norm.logpdf(np.log([*born, *self.n[1:, 0]]), medians, sd).sum()
        return float(density + np.log(jacobian))

    def _variances(self, names: list[str]) -> Floats:
        return np.array([self.values[name] ** 2 + 0.05**2 for name in names])

    def catches(self, integral: Integral) -> float:
        total = 0.0
        for name, fleet in self.tables.fleets.items():
            caught = self.f[name] * (self.n * (1 - np.exp(-self.z)) / self.z)[:-1]
            for y in np.flatnonzero(fleet.catch > 0):
                expected = np.log(caught[y] @ fleet.weight[y])
                total += stats.norm.logpdf(
                    np.log(fleet.catch[y]), expected, self.values["catch_sd"]
                )
            for y in np.flatnonzero(fleet.is_sampled):
                shape = 1 / self._variances(self.target.unknowns.catch_sds[name])
                seen = ~np.isnan(fleet.counts[y])
                total += np.log(fleet.counts[y, seen].sum())  # the scale's prior gives 1 / n
                binned = caught[y, seen]
                binned[-1] = caught[y, np.flatnonzero(seen)[-1] :].sum()
                total += integral(fleet.counts[y, seen], binned, shape[seen])
        return total

    def indices(self) -> float:
        total, unknowns = 0.0, self.target.unknowns
        for name, index in self.tables.indices.items():
            log_q = unknowns.initial.log_q[name] + 5 * self.scores["q", name, str(index.ages)]
            for y in np.flatnonzero(np.isfinite(index.logs).any(axis=1)):
                alive, seen = (
                    self.n[y] * np.exp(-index.timing[y] * self.z[y]),
                    index.logs[y] > -np.inf,
                )
                if index.ages is not None:
                    followed = alive[index.ages]
                else:
                    followed = self.ssb[y] if index.weight is None else alive @ index.weight[y]
                own = index.relative_variance[y] * self._variances(unknowns.index_sds[name])
                own = np.diag((index.known_variance[y] + own)[seen])
                residuals = (index.logs[y] - log_q - np.log(followed))[seen]
                covariance = own + self.values[f"{name}.shared_sd"] ** 2
                total += stats.multivariate_normal.logpdf(residuals, cov=covariance)
        return total


def log_likelihood(target: CatchAtAgeTarget, z: Floats, integral: Integral = by_laplace) -> float:
    """As the target has it. Counts must be whole numbers."""
    draw = Draw(target, z)
    cohorts = [s for label, s in draw.scores.items() if label[0] in ("first year", "recruits")]
    replaced = stats.norm.logpdf(np.concatenate(cohorts)).sum()
    return float(draw.recruitment() - replaced + draw.catches(integral) + draw.indices())
