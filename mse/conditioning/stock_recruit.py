"""Fitting stock-recruit curves to a stock's own pairs, whole or with some of their keys given.

Errors are lognormal, and a curve is the mean of the recruits.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from operating_models.common.arrays import TINY, Floats, Ints
from operating_models.populations import age_kernels
from operating_models.populations.age_structured import CURVES

#: Those that can be fitted whole.
FITTED = ("beverton_holt", "ricker", "hockey_stick")
FEWEST_PAIRS = 8
_GRID = 400
#: A curve counts only if a tiny stock's recruits more than replace it, by this factor.
_LEAST_GAIN = 1.001


class RecruitmentCurve(NamedTuple):
    """A curve by its keys. The `shape` is its steepness, or a hockey stick's breakpoint."""

    kind: str
    b0: float
    shape: float
    depensation: float = 0.0

    def under_other_biology(self, ratio: float) -> "RecruitmentCurve":
        """With recruits per spawner unchanged, if a recruit leaves this multiple of spawners."""
        if ratio == 1:
            return self
        h = self.shape
        if self.kind == "ricker":
            depletion = 1 + np.log(ratio) / (1.25 * np.log(5 * h))
            shape = h * ratio**0.8
        else:
            depletion = (4 * h * ratio - 1 + h) / (5 * h - 1)
            shape = h * ratio / (1 - h + h * ratio)
        return self._replace(b0=self.b0 * depletion, shape=shape)


class Given(NamedTuple):
    """The keys of a curve that a study sets."""

    b0: float | None = None
    shape: float | None = None
    depensation: float = 0.0


class Recruits(NamedTuple):
    """The pairs of successive years.

    Attributes:
        years: Those of recruitment.
        per_recruit: The unfished spawning biomass that one recruit leaves.
    """

    years: Ints
    ssb: Floats
    recruits: Floats
    per_recruit: float

    def between(self, first: int, last: int) -> "Recruits":
        kept = (self.years >= first) & (self.years <= last)
        return Recruits(self.years[kept], self.ssb[kept], self.recruits[kept], self.per_recruit)

    def residuals(
        self, kind: str, b0: Floats | float, shape: Floats | float, depensation: float
    ) -> Floats:
        """Log recruits over the curve's, along a last axis that is added to the keys' own."""
        keys = (np.asarray(key, dtype=float)[..., None] for key in (b0, shape, depensation))
        laid_out = np.broadcast_arrays(self.ssb, *keys)
        ssb, capacity, bend, weakness = (np.array(each).ravel() for each in laid_out)
        r0 = capacity / self.per_recruit
        curve = age_kernels.Curve(CURVES[kind], r0, capacity, bend, bend, weakness)
        expected = age_kernels.recruits(ssb, 0 * ssb, curve).reshape(laid_out[0].shape)
        return np.log(np.maximum(self.recruits / np.maximum(expected, TINY), 1e-6))


class CurveFit(NamedTuple):
    """A curve, and how the pairs lie about it.

    Attributes:
        level: The pairs' recruits over the curve's, on average. It is near 1 unless keys were
            given.
        edge: 1 if the curve bends as late as was allowed, -1 if as early, and otherwise 0.
    """

    curve: RecruitmentCurve
    sd: float
    residuals: Floats
    level: float = 1.0
    edge: int = 0

    @property
    def autocorrelation(self) -> float:
        return autocorrelation(self.residuals) if self.residuals.size > 2 else 0.0


def autocorrelation(residuals: Floats) -> float:
    """Between successive values, about their mean."""
    centred = residuals - residuals.mean()
    return float((centred[1:] * centred[:-1]).sum() / max((centred**2).sum(), 1e-12))


def _moments(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean and variance along the last axis."""
    mean = (values * weights).sum(axis=-1)
    return mean, ((values - mean[..., None]) ** 2 * weights).sum(axis=-1)


def _log_shape(kind: str, relative: Floats) -> Floats:
    """log g, where the curve is R = a S g(S / b)."""
    if kind == "beverton_holt":
        return -np.log1p(relative)
    if kind == "ricker":
        return -relative
    return -np.log(np.maximum(relative, 1.0))


def _bends(kind: str, ssb: Floats) -> Floats:
    """The values of b to try. A hinge lies among the data."""
    if kind == "hockey_stick":
        return np.geomspace(ssb.min(), ssb.max(), _GRID)
    if kind == "ricker":  # b is the stock that gives the most recruits
        return np.geomspace(min(ssb.min(), ssb.max() / 10), 10 * ssb.max(), _GRID)
    return np.geomspace(ssb.min() / 100, 10 * ssb.max(), _GRID)


def _keys(kind: str, gain: Floats, b: Floats) -> tuple[Floats, Floats]:
    """B0 and the shape, given a times the unfished spawning per recruit."""
    if kind == "beverton_holt":
        return b * (gain - 1), gain / (4 + gain)
    if kind == "ricker":
        return b * np.log(gain), gain**0.8 / 5
    return b * gain, 1 / gain


def _fit_whole(
    kind: str, pairs: Recruits, weights: Floats, depensation: float
) -> tuple[float, CurveFit | None]:
    """For each b the best a has a closed form. Depensation depends on B0, so is iterated.

    Returns:
        Twice the negative log likelihood of a pair; and the fit, unless by it the stock could not
        replace itself.
    """
    ssb = pairs.ssb
    bends = _bends(kind, pairs.ssb)
    log_a = np.log(pairs.recruits / ssb) - _log_shape(kind, ssb / bends[:, None])
    mean, variance = _moments(log_a, weights)
    gain = np.exp(mean + variance / 2) * pairs.per_recruit
    if depensation:
        for _ in range(60):
            b0, _ = _keys(kind, np.clip(gain, _LEAST_GAIN, 1e9), bends)
            success = (1 + depensation) * ssb / (ssb + depensation * b0[:, None])
            mean, variance = _moments(log_a - np.log(success), weights)
            last = gain
            gain = np.exp(mean + variance / 2) * pairs.per_recruit
        variance = np.where((np.abs(gain / last - 1) < 1e-3) & (gain < 1e9), variance, np.inf)
    best = int(variance.argmin())
    misfit = float(np.log(variance[best] + TINY)) + 1
    if not (gain[best] > _LEAST_GAIN and misfit < np.inf):
        return misfit, None
    b0, shape = _keys(kind, gain[best], bends[best])
    curve = RecruitmentCurve(kind, float(b0), float(shape), depensation)
    edge = {0: -1, _GRID - 1: 1}.get(best, 0)
    return misfit, CurveFit(
        curve, float(np.sqrt(variance[best])), pairs.residuals(*curve), edge=edge
    )


def _least(misfit: Callable[[Floats], Floats], low: float, high: float) -> float:
    """Where a function is least, on ever finer logarithmic grids."""
    for _ in range(5):
        grid = np.geomspace(low, high, 65)
        best = int(misfit(grid).argmin())
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
    return float(grid[best])


def _completed(
    kind: str, pairs: Recruits, given: Given, misfit: Callable[[Floats], Floats]
) -> RecruitmentCurve:
    """Whichever of B0 and the shape is not given, at the least misfit of the residuals."""
    b0, shape, depensation = given
    least, most = pairs.ssb.min(), pairs.ssb.max()
    if b0 is None:
        assert shape is not None
        fixed = shape
        largest = most / shape if kind == "hockey_stick" else 1000 * most
        b0 = _least(
            lambda b0: misfit(pairs.residuals(kind, b0, fixed, depensation)), least / 10, largest
        )
    elif shape is None:
        limits = {"hockey_stick": (min(least / b0, 1.0), 1.0), "ricker": (0.201, 50.0)}
        shape = _least(
            lambda shape: misfit(pairs.residuals(kind, b0, shape, depensation)),
            *limits.get(kind, (0.201, 1.0)),
        )
    return RecruitmentCurve(kind, b0, shape, depensation)


def _fit_rest(kind: str, pairs: Recruits, weights: Floats, given: Given) -> tuple[float, CurveFit]:
    """By maximum likelihood. It returns what `_fit_whole` does."""

    def misfit(residuals: Floats) -> Floats:
        variance = 2 * (np.sqrt(1 + (residuals**2 * weights).sum(axis=-1)) - 1) + 1e-15
        squares = ((residuals + variance[..., None] / 2) ** 2 * weights).sum(axis=-1)
        return np.log(variance) + squares / variance

    curve = _completed(kind, pairs, given, misfit)
    residuals = pairs.residuals(*curve)
    mean, variance = _moments(residuals, weights)
    level = float(np.exp(mean + variance / 2))
    return float(misfit(residuals)), CurveFit(curve, float(np.sqrt(variance)), residuals, level)


def fit(kinds: Sequence[str], pairs: Recruits, weights: Floats, given: Given) -> CurveFit | None:
    """The best of some kinds of curve, or None if by that the stock could not replace itself.

    Args:
        weights: The share of each pair in the sample.
    """
    if given.b0 is None and given.shape is None:
        fits = [_fit_whole(kind, pairs, weights, given.depensation) for kind in kinds]
    else:
        fits = [_fit_rest(kind, pairs, weights, given) for kind in kinds]
    _, best = min(fits, key=lambda each: each[0])
    if best is None and given.depensation and (plain := fit(kinds, pairs, weights, Given())):
        # No curve with so much depensation reaches the pairs. This one's level says how nearly.
        _, best = _fit_rest(
            plain.curve.kind, pairs, weights, given._replace(shape=plain.curve.shape)
        )
    return best


def refit(
    own: RecruitmentCurve, sigma: float, pairs: Recruits, given: Given, *, is_window: bool
) -> CurveFit:
    """An assessment's own curve with some keys given, and the rest moved to suit them.

    B0 moves, unless it is given. As in Stock Synthesis, the curve keeps its mean log residual.

    Args:
        is_window: Whether a study chose the pairs. Their recruits are then to average the curve's.
    """
    usual = pairs.residuals(*own).mean()

    def log_level(residuals: Floats) -> Floats:
        if is_window:
            return np.log(np.exp(residuals).mean(axis=-1))
        return residuals.mean(axis=-1) - usual

    def misfit(residuals: Floats) -> Floats:
        return np.abs(np.minimum.accumulate(log_level(residuals)))  # depensation can turn it back

    if given.b0 is None and given.shape is None:
        given = given._replace(shape=own.shape)
    is_own = given.b0 in (None, own.b0) and given.shape in (None, own.shape)
    if is_own and not (given.depensation or is_window):
        curve = own
    else:
        curve = _completed(own.kind, pairs, given, misfit)
    residuals = pairs.residuals(*curve)
    return CurveFit(curve, sigma, residuals, float(np.exp(log_level(residuals))))


def change_of_level(logs: Floats) -> tuple[int, float]:
    """Where a series took another level, and the new over the old; or 0 and 1 if it did not.

    It takes the split with the largest t, which must pass 3.5 after allowing for autocorrelation;
    or else a last run of ten or more on one side of the mean.
    """
    count = logs.size
    strongest = 0.0
    start = 0
    for split in range(5, count - 4):
        earlier = logs[:split]
        later = logs[split:]
        within = np.concatenate([earlier - earlier.mean(), later - later.mean()])
        error = np.sqrt((within**2).sum() / (count - 2) * (1 / earlier.size + 1 / later.size))
        memory = max(autocorrelation(within), 0.0)
        t = abs(later.mean() - earlier.mean()) / (error + 1e-6)
        if (t := t * np.sqrt((1 - memory) / (1 + memory))) > strongest:
            strongest = t
            start = split
    if strongest <= 3.5:
        is_high = logs > logs.mean()
        start = int(np.flatnonzero(is_high != is_high[-1]).max(initial=-1)) + 1
        if not start or count - start < 10:
            return 0, 1.0
    return start, float(np.exp(logs[start:].mean() - logs[:start].mean()))
