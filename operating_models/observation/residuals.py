"""The correlations that real indices' residuals show, and errors that have them too."""

from collections.abc import Sequence

import numpy as np

from operating_models.common.arrays import Bools, Floats, power, ratio, total

#: With fewer pairs of residuals than this, errors do not last from year to year.
FEWEST_PAIRS = 8
#: Two indices that share fewer years than this are independent.
_FEWEST_SHARED = 5
_MOST_AUTOCORRELATION = 0.95


def yearly_errors(residuals: Floats, used: Bools) -> Floats:
    """The mean over ages of residuals as (year, age, column), or NaN in a year with none."""
    ages = total(1.0 * used.swapaxes(0, 1))
    return np.where(ages > 0, ratio(total(residuals.swapaxes(0, 1)), ages), np.nan)


def usual_gap(used: Bools) -> tuple[int, int]:
    """The commonest gap between an index's years, and how many pairs of them are that far apart.

    Args:
        used: Where it has values, with the year as the first axis.
    """
    observed = used.reshape(len(used), -1).sum(axis=1) > 0
    gap = int(np.bincount(np.diff(np.flatnonzero(observed))).argmax())
    return gap, int((observed[gap:] & observed[:-gap]).sum())


def _correlation(products: Floats, pairs: Floats, residuals: Floats, used: Bools) -> Floats:
    variance = ratio(total(total(residuals**2)), total(total(1.0 * used)))
    return ratio(ratio(total(products), total(pairs)), variance)


def autocorrelation(residuals: Floats, used: Bools) -> Floats:
    """A year apart, of residuals in SDs as (year, age, column), which are 0 where not `used`.

    It is the root of the correlation at the index's usual gap. No yearly series has a negative
    correlation at an even gap, so that counts as none.
    """
    gap, pairs = usual_gap(used)
    if pairs < FEWEST_PAIRS:
        return np.zeros(residuals.shape[2])
    products = total(residuals[gap:] * residuals[:-gap])
    at_gap = _correlation(products, total(1.0 * used[gap:] * used[:-gap]), residuals, used)
    yearly = np.sign(at_gap) * power(np.abs(at_gap), 1 / gap)
    return np.clip(yearly, -_MOST_AUTOCORRELATION if gap % 2 else 0.0, _MOST_AUTOCORRELATION)


def age_correlation(residuals: Floats, used: Bools) -> Floats:
    """Between any two ages in a year, of residuals as `autocorrelation` takes them."""
    by_age = residuals.swapaxes(0, 1)
    counts = total(1.0 * used.swapaxes(0, 1))
    products = total(by_age) ** 2 - total(by_age**2)
    return np.clip(_correlation(products, counts * (counts - 1), residuals, used), 0.0, 1.0)


def correlations(indices: Sequence[Floats]) -> Floats:
    """Between indices in the years that they share, as (column, index, index).

    Each has its errors as (year, column), NaN where it was not observed.
    A negative correlation makes their mean more precise, so it needs `FEWEST_PAIRS` to count.
    """
    matrix = np.zeros((indices[0].shape[1], len(indices), len(indices)))
    for i, one in enumerate(indices):
        matrix[:, i, i] = 1.0
        for j, other in enumerate(indices[:i]):
            both = ~np.isnan(one + other)
            years = both.sum(axis=0, dtype=float)
            x, y = (np.where(both, each, 0.0) for each in (one, other))
            x, y = (both * (each - ratio(total(each), years)) for each in (x, y))
            spread = np.sqrt(total(x**2) * total(y**2))
            found = np.clip(ratio(total(x * y), spread), -1.0 * (years >= FEWEST_PAIRS), 1.0)
            matrix[:, i, j] = matrix[:, j, i] = np.where(years < _FEWEST_SHARED, 0.0, found)
    return matrix


def correlated(noise: Floats, wanted: Floats, autocorrelations: Floats) -> Floats:
    """Mix independent noise, so that the AR(1) series made from it have these correlations.

    Correlations that cannot all hold at once are moved towards the nearest that can.

    Args:
        noise: As (index, year, column).
        wanted: As (column, index, index).
        autocorrelations: As (column, index).
    """
    one = autocorrelations[:, :, None]
    other = autocorrelations[:, None, :]
    of_innovations = wanted * ratio(1 - one * other, np.sqrt((1 - one**2) * (1 - other**2)))
    of_innovations = np.where(np.eye(len(noise)), 1.0, np.clip(of_innovations, -1.0, 1.0))
    sizes, axes = np.linalg.eigh(of_innovations)
    scaled = axes * np.sqrt(np.maximum(sizes, 0.0))[:, None]
    root = total(scaled[:, :, None, k] * axes[:, None, :, k] for k in range(len(noise)))
    root = root.transpose(2, 1, 0)  # it is symmetric, so no index comes first
    root = root / np.sqrt(total(root**2))
    return total(weights[:, None] * own for weights, own in zip(root, noise, strict=True))
