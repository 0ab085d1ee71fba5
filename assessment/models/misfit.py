"""Signs that a model cannot describe its data, however well its posterior was sampled."""

from collections.abc import Mapping
from math import comb
from typing import NamedTuple

import numpy as np

from assessment.models.likelihood import IndexDraws
from operating_models.common.arrays import Floats

#: A check fails below this probability.
SURPRISING = 0.01
#: A change in an index is large from this factor. A model ignores it if it explains less than this
#: share of the index's variance.
_LARGE_CHANGE = 2.0
_IGNORED = 0.25
_SMOOTHING_YEARS = 3


class IndexFit(NamedTuple):
    """An index on the scale of its errors, logarithms unless `normal`. Draws are columns."""

    observed: Floats
    expected: Floats
    sd: Floats
    normal: bool
    link: IndexDraws


def runs_test(residuals: Floats) -> float:
    """The exact probability of so few runs of one sign, were the signs in random order."""
    signs = residuals[~np.isnan(residuals)] > 0
    above = int(signs.sum())
    below = int((~signs).sum())
    if not above or not below:
        return 1.0

    def orders(runs: int) -> int:
        few = runs // 2 - 1
        many = (runs + 1) // 2 - 1
        return comb(above - 1, few) * comb(below - 1, many) + comb(above - 1, many) * comb(
            below - 1, few
        )

    seen = 1 + int((signs[1:] != signs[:-1]).sum())
    return sum(map(orders, range(2, seen + 1))) / comb(above + below, above)


def residuals(index: IndexFit) -> Floats:
    """Observed minus the median expected, in each year."""
    return index.observed - np.median(index.expected, axis=1)


def predictive_p(index: IndexFit) -> float:
    """The posterior probability that new data would fit worse than these, by chi-square."""
    from scipy.special import chdtrc

    seen = ~np.isnan(index.observed)
    scores = (index.observed[seen, None] - index.expected[seen]) / index.sd[seen]
    return float(chdtrc(seen.sum(), (scores**2).sum(axis=0)).mean())


def _largest_change(logs: Floats) -> float:
    """The highest running geometric mean over the lowest."""
    means = np.convolve(logs, np.ones(_SMOOTHING_YEARS) / _SMOOTHING_YEARS, mode="valid")
    return float(np.exp(np.ptp(means)))


def ignored_change(index: IndexFit) -> tuple[float, float] | None:
    """A lasting change in an index that the fit does not follow: its factor, and the fit's.

    The change is lasting if successive residuals are more alike than chance would make them.
    """
    observed = index.observed
    fitted = np.median(index.expected, axis=1)
    if index.normal:
        observed, fitted = (np.log(np.where(x > 0, x, np.nan)) for x in (observed, fitted))
    seen = ~np.isnan(observed - fitted)
    observed = observed[seen]
    fitted = fitted[seen]
    if observed.size < 2 * _SMOOTHING_YEARS or _largest_change(observed) < _LARGE_CHANGE:
        return None
    left = observed - fitted - np.mean(observed - fitted)
    is_unexplained = left.var() > (1 - _IGNORED) * observed.var()
    is_lasting = (left[1:] * left[:-1]).sum() > 2 / np.sqrt(left.size) * (left**2).sum()
    if is_unexplained and is_lasting:
        return _largest_change(observed), _largest_change(fitted)
    return None


def index_misfits(indices: Mapping[str, IndexFit], advice: str) -> list[str]:
    """What is wrong with the fit to each index, with some advice for one that it ignores."""
    warnings = []
    for name, index in indices.items():
        if change := ignored_change(index):
            warnings.append(
                f"The model cannot describe index '{name}', so do not rely on the stock's status. "
                f"The index changes {change[0]:.1f}-fold, and the fit, which changes "
                f"{change[1]:.1f}-fold, does not follow it. {advice}"
            )
        elif runs_test(residuals(index)) < SURPRISING:
            warnings.append(f"The residuals of index '{name}' keep one sign for too long.")
        elif predictive_p(index) < SURPRISING:
            warnings.append(f"The residuals of index '{name}' are larger than its error allows.")
    return warnings
