"""Checking what procedures are told of a stock's history against the assessment's own fit."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from operating_models.common.arrays import Floats, ratio
from operating_models.observation.data import Observations
from operating_models.populations.ages.record import YearAtAge
from operating_models.stocks.past import RealIndex

#: The factor between the two catches, in the usual year and in any, that gets a warning.
_USUAL_FACTOR = 1.15
_WORST_FACTOR = 2.0
#: The same for the mean age in the catch, as a share of it and at least in years.
_AGE_SHARE = 0.2
_AGE_YEARS = 0.7
_FEWEST_VALUES = 10


def misfits(
    real: Observations, indices: Mapping[str, RealIndex], history: Sequence[YearAtAge]
) -> list[str]:
    """A warning for each kind of data that is far from what the assessment fitted to it."""
    return [*_catch(real, history), *_ages(real, history), *_indices(indices, history)]


def _catch(real: Observations, history: Sequence[YearAtAge]) -> Iterator[str]:
    told = real.catch[0]
    fitted = np.concatenate([year.catch for year in history])
    floor = 0.01 * np.median(fitted) + 1e-100  # so that a year with next to none is no matter
    gaps = np.abs(np.log((told + floor) / (fitted + floor)))
    if np.median(gaps) > np.log(_USUAL_FACTOR) or gaps.max() > np.log(_WORST_FACTOR):
        worst = gaps.argmax()
        yield (
            f"The catches that procedures are told differ from those that the assessment takes: "
            f"{told[worst]:,.6g} against {fitted[worst]:,.6g} in {real.years[worst]}, and by "
            f"{np.expm1(np.median(gaps)):.0%} in the usual year. Unless it estimates catches that "
            "went unreported, check its catch numbers and weights."
        )


def _ages(real: Observations, history: Sequence[YearAtAge]) -> Iterator[str]:
    for fleet, samples in real.catch_at_age.items():
        means = []
        for sample, year in zip(samples[0], history, strict=True):
            if np.nansum(sample) > 0:
                oldest = np.flatnonzero(np.isfinite(sample))[-1]
                ages = np.minimum(np.arange(sample.size), oldest)
                caught = year.year.by_age(year.catch_at_age(fleet))[:, 0]
                means.append(
                    [np.nansum(ages * n) / max(np.nansum(n), 1e-100) for n in (sample, caught)]
                )
        told, fitted = np.median(means, axis=0)
        if abs(told - fitted) > max(_AGE_SHARE * fitted, _AGE_YEARS):
            yield (
                f"The mean age in the catch of '{fleet}' is {told:.1f} in the data that procedures "
                f"are told, and {fitted:.1f} in the assessment. Check that their ages are the same."
            )


def _indices(indices: Mapping[str, RealIndex], history: Sequence[YearAtAge]) -> Iterator[str]:
    """One whose expected values the source gives has been checked by its reader."""
    numbers = np.array([year.year.by_age(year.numbers)[:, 0] for year in history])
    ssb = np.array([year.ssb for year in history])
    for name, index in indices.items():
        if index.expected is None and (index.is_at_age or index.selectivity is None):
            stock = numbers if index.is_at_age else ssb
            used = (index.values > 0) & (stock > 0)
            together = (_about_mean(index.values, used) * _about_mean(stock, used)).sum()
            if used.sum() >= _FEWEST_VALUES and together < 0:
                yield (
                    f"Index '{name}' tends to fall when the assessed stock rises. Check that it is "
                    "this stock's. It is simulated as following the stock, with a large error."
                )


def _about_mean(values: Floats, used: np.ndarray) -> Floats:
    logs = np.log(np.where(used, values, 1.0))
    return used * (logs - ratio(logs.sum(axis=0), used.sum(axis=0, dtype=float)))
