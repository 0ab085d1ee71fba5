"""Signs that the catch-at-age model cannot describe its data."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import chdtrc

from assessment.models.catch_at_age.keys import CatchAtAgeKeys
from assessment.models.misfit import (
    SURPRISING,
    IndexFit,
    ignored_change,
    predictive_p,
    residuals,
    runs_test,
)
from assessment.models.reconstruction import Reconstruction
from assessment.samplers.weights import quantiles
from operating_models.common.arrays import Floats

#: Residuals whose root mean square is below this many SDs show no pattern that matters.
_NEGLIGIBLE = 0.5
#: An estimated SD above this has absorbed a misfit.
_LARGE_SD = 1.0
#: B0 is an extrapolation if it is this many times the largest spawning biomass.
_FAR_BEYOND = 4.0
#: With a `size_factor` above this, it is the vague priors that keep the stock from being larger.
VAGUE_SIZE = 5.0


def size_factor(biomass: Floats, shares: Floats) -> float:
    """The top of the 90% interval of these draws, over its bottom."""
    low, high = quantiles(biomass[None], shares[None], np.array([0.05, 0.95]))[0]
    return float(high / low)


def _has_runs(series: IndexFit, level: float) -> bool:
    """Runs do not count in a series that is fitted almost exactly, as a catch in weight may be."""
    left = residuals(series)
    scores = left / np.median(series.sd, axis=1)
    return bool(np.nanmean(scores**2) > _NEGLIGIBLE**2 and runs_test(left) < level)


def _of_series(what: str, series: Mapping[str, IndexFit]) -> Iterator[str]:
    """The more series that one source has, the less likely each must be to count."""
    level = SURPRISING / len(series)

    def among(names: list[str]) -> str:
        ages = ", ".join(name.rpartition(" ")[2] for name in names)
        return f" at age{'s' * (len(names) > 1)} {ages}" if len(series) > 1 else ""

    if ignored := [name for name, fit in series.items() if ignored_change(fit)]:
        yield (
            f"The model cannot describe {what}{among(ignored)}, so do not rely on the stock's "
            "status. The data change at least twofold, and the fit does not follow them."
        )
    rest = {name: fit for name, fit in series.items() if name not in ignored}
    if runs := [name for name, fit in rest.items() if _has_runs(fit, level)]:
        yield f"The residuals of {what} keep one sign for too long{among(runs)}."
    if large := [name for name, fit in rest.items() if predictive_p(fit) < level]:
        yield f"The residuals of {what} are larger than its error allows{among(large)}."


def _of_recruitment(
    spec: CatchAtAgeKeys, stock: Reconstruction, departures: Floats
) -> Iterator[str]:
    if runs_test(np.median(departures, axis=1)) < SURPRISING:
        yield (
            "Recruitment stays above or below its curve for years on end, which the model does not "
            "allow for. B0 and MSY are less certain than they appear."
        )
    if isinstance(sd := spec.priors.process_sd, float):
        squares = (departures**2).sum(axis=0)
        p = chdtrc(len(departures), squares / sd**2).mean()
        if min(p, 1 - p) < SURPRISING:
            found = np.sqrt(squares.mean() / len(departures))
            yield (
                f"Recruitment varies about its curve with an SD of {found:.2f}, but process_sd is "
                f"{sd:g}. Change it, or give it a prior."
            )
    times = np.median(stock.quantities["B0"]) / np.median(stock.biomass, axis=1).max()
    if times > _FAR_BEYOND:
        yield (
            f"B0 is {times:.0f} times the largest spawning biomass in the history. Depletion and "
            "MSY rest on the shape of the recruitment curve and its priors, far beyond the data."
        )


def misfits(
    spec: CatchAtAgeKeys,
    stock: Reconstruction,
    fits: Mapping[str, Mapping[str, IndexFit]],
    residuals: Floats,
) -> list[str]:
    """What is wrong with the fits to each source of data, and with the recruits' log residuals."""
    found = [text for what, series in fits.items() for text in _of_series(what, series)]
    for name, draws in stock.quantities.items():
        if "." in name and (sd := np.median(draws)) > _LARGE_SD:
            found.append(f"{name} is {sd:.1f}: the model all but ignores those data.")
    present = stock.biomass[-1]
    if (factor := size_factor(present, np.ones_like(present))) > VAGUE_SIZE:
        found.append(
            f"The data barely tell the stock's size: its 90% interval spans a factor of "
            f"{factor:.0f}. The median rests on vague priors, and may be far too high. Give B0 a "
            "prior, or add data."
        )
    return [*found, *_of_recruitment(spec, stock, residuals)]
