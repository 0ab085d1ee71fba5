"""The charts of a single assessment. Each function gives the panels of one figure."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from assessment.inference import checks
from assessment.models import misfit
from assessment.models.misfit import IndexFit
from mse.fitting.fit import Fit
from mse.reporting.charts import (
    Band,
    Chart,
    Dots,
    Line,
    Mark,
    fan,
    kobe_quadrants,
    span,
    with_unit,
)
from mse.reporting.colours import GREY, INK, PALETTE, distinct
from operating_models.common.arrays import Floats, ratio
from operating_models.common.streams import stream

BLUE = PALETTE[0]


def _years(fit: Fit) -> Floats:
    return np.append(fit._posterior.data.years, fit._posterior.data.next_year) / 1.0


def _biomass_label(fit: Fit) -> str:
    return with_unit("Biomass", fit._file.spec.catch_unit)


def _main_quantities(fit: Fit) -> list[str]:
    derived = {"bmsy", "fmsy", "biomass", "b_over_bmsy", "f_over_fmsy", "replacement_yield"}
    derived |= {"mean_f", "mean_f_msy"}
    return [name for name, draws in fit.draws.items() if name not in derived and np.ptp(draws) > 0]


def biomass(fit: Fit) -> list[Chart]:
    """Biomass over time."""
    draws = fit._posterior.biomass
    marks = fan(_years(fit), draws.T, BLUE)
    y_range = span([np.quantile(draws, 0.95, axis=1)], from_zero=True)
    return [Chart("Biomass", "Year", _biomass_label(fit), marks, None, y_range, large=True)]


def at_age(fit: Fit) -> list[Chart]:
    """Mean F and recruits over time, in a fit of catch at age."""
    charts = []
    for name, draws in fit._posterior.yearly.items():
        title = {"mean_f": "Mean F"}.get(name, name.capitalize())
        marks = fan(_years(fit)[: len(draws)], draws.T, BLUE)
        y_range = span([np.quantile(draws, 0.95, axis=1)], from_zero=True)
        charts.append(Chart(title, "Year", title, marks, None, y_range, large=True))
    return charts


def kobe(fit: Fit) -> list[Chart]:
    """The median path against BMSY and FMSY, and draws of the last year of catch."""
    stocks = [c.stock for c in fit._posterior.components.values()]
    pool = fit._posterior.pool
    x = pool([ratio(stock.biomass[:-1], stock.quantities["bmsy"]) for stock in stocks])
    y = pool([stock.f_over_fmsy for stock in stocks])
    some = slice(None, None, max(x.shape[1] // 400, 1))
    path = (np.median(x, 1), np.median(y, 1))
    right = span([2, path[0], np.quantile(x[-1], 0.95)])[1]
    top = span([2, path[1], np.quantile(y[-1], 0.95)])[1]
    years = fit._posterior.data.years
    marks = [
        *kobe_quadrants(right, top),
        Dots(x[-1, some], y[-1, some], GREY, 1.2),
        Line(*path, INK, 1.4),
    ]
    marks += [Dots(path[0][[i]], path[1][[i]], BLUE, 4.5, str(years[i])) for i in (0, -1)]
    return [Chart("Kobe plot", "B / BMSY", "F / FMSY", marks, (0, right), (0, top), large=True)]


def _each_index(fit: Fit) -> Iterator[tuple[str, IndexFit]]:
    for hypothesis, component in fit._posterior.components.items():
        for name, index in component.stock.indices.items():
            yield f"{name}: {hypothesis}" if hypothesis else name, index


def indices(fit: Fit) -> list[Chart]:
    """Each index, its expected value, and the 90% interval of data simulated from the posterior."""
    charts = []
    years = _years(fit)
    rng = stream(0, 0, "predictive")
    for title, index in _each_index(fit):
        seen = np.flatnonzero(~np.isnan(index.observed))
        sd = index.sd[seen]
        simulated = index.expected[seen] + sd * rng.standard_normal(sd.shape)
        shown = slice(None) if seen.size > 1 else [0, 0]
        bands = [
            np.quantile(draws, [0.05, 0.5, 0.95], axis=1)[:, shown]
            for draws in (simulated, index.expected[seen])
        ]
        natural: Any = np.asarray if index.normal else np.exp
        outer, inner, observed = map(natural, (*bands, index.observed[seen]))
        x = years[seen] if seen.size > 1 else years[seen] + [-0.3, 0.3]
        marks: list[Mark] = [
            Band(x, outer[0], outer[2], BLUE, 0.14),
            Band(x, inner[0], inner[2], BLUE, 0.3),
            Line(x, inner[1], BLUE),
            Dots(years[seen], observed),
        ]
        x_range = x[0] - 0.5, max(x[-1] + 0.5, x[0] + 4.5)
        y_range = span([outer, observed], from_zero=True)
        label = "Observed and expected" if fit._file.spec.assessment.fits_catch_at_age else "Index"
        charts.append(Chart(title, "Year", label, marks, x_range, y_range, large=True))
    return charts


def residuals(fit: Fit) -> list[Chart]:
    """Observed minus expected, on the scale of each index's errors."""
    charts = []
    for title, index in _each_index(fit):
        values = misfit.residuals(index)
        years = _years(fit)[: values.size]
        marks: list[Mark] = [
            Line([x, x], [0, y], GREY, 1) for x, y in zip(years, values, strict=True)
        ]
        marks += [Line(years[[0, -1]], [0, 0], INK, 1), Dots(years, values, BLUE)]
        label = "Residual" if index.normal else "Log residual"
        charts.append(Chart(title, "Year", label, marks, large=True))
    return charts


def _implied(fit: Fit) -> list[Mapping[str, Floats]]:
    """Draws from each hypothesis's prior."""
    rng = stream(0, 0, "priors")
    with np.errstate(all="ignore"):
        return [each.prior_draws(fit._posterior.data, rng) for each in fit._file.targets.values()]


def priors(fit: Fit) -> list[Chart]:
    """The posterior of each quantity over its prior, which for a derived one is implied."""
    implied = _implied(fit)
    charts = []
    for name in _main_quantities(fit):
        low, high = np.quantile(fit.draws[name], [0.005, 0.995])
        low, high = max(1.5 * low - 0.5 * high, min(low, 0)), 1.5 * high - 0.5 * low
        edges = np.linspace(low, high, 41)
        before = np.concatenate([own.get(name, []) for own in implied])
        marks: list[Mark] = []
        for draws, colour in ((before, GREY), (fit.draws[name], BLUE)):
            if (counts := np.histogram(draws, edges)[0]).any():
                height = np.repeat(counts / counts.max(), 2)
                marks.append(Band(np.repeat(edges, 2)[1:-1], 0 * height, height, colour, 0.45))
        charts.append(Chart(name, name, "", marks, (low, high), (0, 1.05)))
    return charts


def traces(fit: Fit) -> list[Chart]:
    """The draws of four chains, in order."""
    chains = max(fit._posterior.chains, 4)
    charts = []
    for name in _main_quantities(fit):
        draws = fit.draws[name][: fit.draws[name].size // chains * chains].reshape(-1, chains)[:100]
        marks: list[Mark] = [
            Line(np.arange(len(draws)), draws[:, c], PALETTE[c], 0.7) for c in range(4)
        ]
        charts.append(Chart(name, "Draw", name, marks))
    return charts


def passes(fit: Fit) -> list[Chart]:
    """Each estimate against the number of passes through the data, with its 90% interval."""
    if not fit.passes:
        return []
    charts = []
    x = np.arange(len(fit.passes))
    for name in _main_quantities(fit):
        low, median, high = (
            [s.get(name, {}).get(q, np.nan) for s in fit.passes] for q in ("q05", "median", "q95")
        )
        marks: list[Mark] = [
            Band(x, low, high, BLUE),
            Line(x, median, BLUE),
            Dots(x, median, BLUE, 2),
        ]
        y_range = span([low[1:], high[1:], median])
        charts.append(Chart(name, "Passes (0 is the prior)", name, marks, None, y_range))
    return charts


def retrospective(fit: Fit) -> list[Chart]:
    """The median biomass of each refit with its last years removed."""
    if not fit._peels:
        return []
    years = _years(fit)
    full = checks.median_biomass(fit._posterior)
    marks: list[Mark] = [Line(years, full, INK, 2.2)]
    for peel, colour in zip(fit._peels, distinct(len(fit._peels)), strict=True):
        marks += [
            Line(years[: peel.size], peel, colour, 1.2),
            Dots(years[[peel.size - 1]], peel[-1:], colour, 3),
        ]
    label = _biomass_label(fit)
    y_range = span([full, *fit._peels], from_zero=True)
    return [Chart("Retrospective", "Year", label, marks, None, y_range, large=True)]


FIGURES = {
    each.__name__: each
    for each in (biomass, at_age, kobe, indices, residuals, priors, traces, passes, retrospective)
}
