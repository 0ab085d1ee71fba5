"""Fitting stock-recruit curves to a stock's own pairs, with their uncertainty.

Each curve is R = a S g(S / b), with lognormal error. For each b on a grid the best a has a closed
form. As in ICES's EqSim, a draw is the best fit to a bootstrap sample of the pairs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from operating_models.common.arrays import Floats, Ints
from operating_models.common.errors import InputError
from operating_models.common.streams import stream

CURVES = ("beverton_holt", "ricker", "hockey_stick")
FEWEST_PAIRS = 8
_DRAWS, _GRID = 1000, 400


class Fits(NamedTuple):
    """The fit to the pairs themselves, and then each draw.

    Attributes:
        curves: The position of each one's curve among those asked for.
        values: The keys of each one's stock. The curve is raised from the median to the mean.
        residuals: Those of the first.
    """

    curves: Ints
    values: dict[str, Floats]
    residuals: Floats
    notices: list[str]


def _log_shape(curve: str, relative: Floats) -> Floats:
    """log g."""
    if curve == "beverton_holt":
        return -np.log1p(relative)
    if curve == "ricker":
        return -relative
    return -np.log(np.maximum(relative, 1.0))


def _grid(curve: str, spawning: Floats) -> Floats:
    """A hinge lies among the data. The others bend no later than at ten times the largest stock."""
    if curve == "hockey_stick":
        return np.geomspace(spawning.min(), spawning.max(), _GRID)
    if curve == "ricker":  # b is the stock that gives the most recruits
        return np.geomspace(min(spawning.min(), spawning.max() / 10), 10 * spawning.max(), _GRID)
    return np.geomspace(spawning.min() / 100, 10 * spawning.max(), _GRID)


def _keys(curve: str, gain: Floats, b: Floats) -> tuple[Floats, Floats]:
    """B0 and the steepness or breakpoint, given a times the unfished spawning per recruit."""
    if curve == "beverton_holt":
        return b * (gain - 1), gain / (4 + gain)
    if curve == "ricker":
        return b * np.log(gain), gain**0.8 / 5
    return b * gain, 1 / gain


def autocorrelation(residuals: Floats) -> Floats:
    """Between successive values along the last axis, about their mean."""
    centred = residuals - residuals.mean(axis=-1, keepdims=True)
    products = (centred[..., 1:] * centred[..., :-1]).sum(axis=-1)
    return products / np.maximum((centred**2).sum(axis=-1), 1e-12)


def fit_curves(
    curves: Sequence[str], spawning: Floats, recruits: Floats, per_recruit: float, seed: int
) -> Fits:
    """Given the pairs of successive years, and the unfished spawning biomass of one recruit."""
    n = spawning.size
    if n < FEWEST_PAIRS or not ((spawning > 0) & (recruits > 0)).all():
        raise InputError(
            f"a stock-recruit curve needs {FEWEST_PAIRS} or more years of spawning biomass and "
            f"recruits, all above 0, and there are {((spawning > 0) & (recruits > 0)).sum()} in {n}"
        )
    counts = stream(seed, 0, "stock-recruit").multinomial(n, np.full(n, 1 / n), _DRAWS)
    weights = np.vstack([np.ones(n), counts]) / n
    grid = np.concatenate([_grid(curve, spawning) for curve in curves])
    kinds = np.repeat(np.arange(len(curves)), _GRID)
    shapes = [_log_shape(curve, spawning / b) for curve in curves for b in _grid(curve, spawning)]
    log_a = np.log(recruits / spawning) - np.array(shapes)  # what each pair says, for each b
    means = np.einsum("dp,bp->db", weights, log_a)
    variances = np.maximum(np.einsum("dp,bp->db", weights, log_a**2) - means**2, 0.0)

    best, draws = variances.argmin(axis=1), np.arange(len(weights))
    variance, residuals = variances[draws, best], log_a[best] - means[draws, best, None]
    gain = np.exp(means[draws, best] + variance / 2) * per_recruit
    lasts = gain > 1.001
    if not lasts[0] or lasts.mean() < 0.9:
        raise InputError(
            f"by the {' or '.join(curves)} curve that fits its recruits, the stock could not "
            "replace itself even if it were not fished. Try another `recruitment`"
        )
    gain = np.where(lasts, gain, 2.0)
    by_curve = np.array([_keys(curve, gain, grid[best]) for curve in curves])
    capacity, shape = by_curve[kinds[best], :, draws].T
    values = {
        "B0": capacity,
        "shape": shape,
        "process_sd": np.sqrt(variance),
        "process_autocorrelation": autocorrelation(residuals),
    }
    notices = []
    if not lasts.all():
        notices.append(
            f"{(~lasts).sum()} of {_DRAWS} stock-recruit curves are left out, since by them the "
            "stock could not replace itself."
        )
    if (unbent := (best[1:] % _GRID == _GRID - 1).mean()) > 0.1:
        notices.append(
            f"In {unbent:.0%} of the draws, recruits rise in proportion to spawning biomass over "
            "all that has been seen. Their B0 and MSY rest on where the curve is made to bend."
        )
    if (flat := (best[1:] % _GRID == 0).mean()) > 0.5:
        notices.append(
            f"In {flat:.0%} of the draws, recruits do not fall at the lowest spawning biomass that "
            "has been seen, so the data do not say where they would."
        )
    kept = {name: value[lasts] for name, value in values.items()}
    return Fits(kinds[best][lasts], kept, residuals[0], notices)
