"""FMSY, its range and Fp05, from a long run of a sweep over a rule's F.

The definitions are those of ICES's EqSim. The simulation is the study's own closed loop.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mse.analysis import resampling
from mse.analysis.replay import choose
from mse.analysis.stored import every_replicate
from mse.results.store import Store
from mse.rules.mortality import IcesAdvice
from mse.rules.status import Ramp
from mse.study.checks.idle import settings_of
from mse.study.study import Study
from operating_models.common.arrays import Floats, Ints
from operating_models.common.errors import InputError

#: The range of FMSY keeps this share of the highest yield, and Fp05 has this risk.
_RANGE = 0.95
_RISK = 0.05
_LEAST_VALUES = 4
_RESAMPLES = 50
#: A stock has not settled if it changes by this share between the halves of the years kept.
_MOST_TREND = 0.05
#: The share of the best yield by which a parabola may depart from those simulated.
_MOST_MISFIT = 0.01


class Points(NamedTuple):
    """Each is NaN if it lies beyond the values of F that were tried."""

    fmsy: float
    fmsy_lower: float
    fmsy_upper: float
    fp05: float
    msy: float


def _first_reaching(f: Floats, values: Floats, level: float) -> float:
    """The F at which values that start below a level first reach it, between its neighbours."""
    reached = np.flatnonzero(values >= level)
    if not reached.size or reached[0] == 0:
        return np.nan
    pair = slice(reached[0] - 1, reached[0] + 1)
    return float(np.interp(level, values[pair], f[pair]))


def _interpolated_peak(f: Floats, median_yield: Floats) -> tuple[float, float] | None:
    """The F and yield at the top of a parabola through the best F and its neighbours.

    Beside a collapse a parabola rises far above any real yield. So it counts only if it adds
    little to the best yield, or if it also passes through the next yields out.
    """
    best = int(np.argmax(median_yield))
    around = slice(best - 1, best + 2)
    parabola = np.polyfit(f[around], median_yield[around], 2)
    top = float(-parabola[1] / (2 * parabola[0]))
    height = float(np.polyval(parabola, top))
    allowed = _MOST_MISFIT * median_yield[best]
    wider = slice(max(best - 2, 0), best + 3)
    misfit = np.abs(np.polyval(parabola, f[wider]) - median_yield[wider]).max()
    return (top, height) if min(height - median_yield[best], misfit) <= allowed else None


def points(f: Floats, median_yield: Floats, risk: Floats) -> Points:
    """For rising values of F. A peak that cannot be interpolated is the best that was tried."""
    fp05 = _first_reaching(f, risk, _RISK)
    best = int(np.argmax(median_yield))
    if best in (0, f.size - 1):
        return Points(np.nan, np.nan, np.nan, fp05, np.nan)
    fmsy, msy = _interpolated_peak(f, median_yield) or (float(f[best]), float(median_yield[best]))

    def end_of_range(outward: Floats, yields: Floats) -> float:
        return _first_reaching(np.r_[fmsy, outward], -np.r_[msy, yields], -_RANGE * msy)

    lower = end_of_range(f[f < fmsy][::-1], median_yield[f < fmsy][::-1])
    upper = end_of_range(f[f > fmsy], median_yield[f > fmsy])
    return Points(fmsy, lower, upper, fp05, msy)


class _Sweep(NamedTuple):
    """The years that are kept, as (F, replicate, year), and the fits of all years."""

    f: Floats
    yields: Floats
    biomass: Floats
    fit_status: Floats

    def points(self, limit: float, replicates: Ints) -> Points:
        median_yield = np.median(self.yields[:, replicates], axis=(1, 2))
        return points(self.f, median_yield, (self.biomass[:, replicates] < limit).mean(axis=(1, 2)))

    def doubts(self, found: Points) -> Iterator[str]:
        yield from resampling.troubles(self.fit_status)
        if missing := [name for name, value in found._asdict().items() if np.isnan(value)]:
            yield (
                f"{', '.join(missing)} cannot be found between F = {self.f[0]:g} and "
                f"{self.f[-1]:g}. Widen the sweep, and check the limit's units."
            )
        median_yield = np.median(self.yields, axis=(1, 2))
        if not np.isnan(found.fmsy) and not _interpolated_peak(self.f, median_yield):
            yield (
                f"yield changes too sharply near F = {found.fmsy:g} to be interpolated, so fmsy is "
                "the best F that was tried, and its range is rough. Sweep more finely around it."
            )
        for name in ("fmsy", "fp05"):
            if np.isnan(value := getattr(found, name)):
                continue
            above = int(np.searchsorted(self.f, value))
            if (step := self.f[above] - self.f[above - 1]) > 0.25 * value:
                yield f"{name} is rough, since the values of F beside it are {step:.2g} apart."
            if self._is_unsettled(self.biomass[above]):
                yield f"the stock has not settled near {name}. Give the study more years."

    @staticmethod
    def _is_unsettled(biomass: Floats) -> bool:
        early, late = (half.mean(axis=1) for half in np.array_split(biomass, 2, axis=1))
        change = late - early
        noise = 3 * change.std() / np.sqrt(change.size)
        return bool(abs(change.mean()) > max(_MOST_TREND * early.mean(), noise))


def _families(study: Study) -> list[dict[float, str]]:
    """The names, by F, of procedures that differ in nothing else."""
    families: dict[str, dict[float, str]] = defaultdict(dict)
    for name, procedure in study.procedures.items():
        rule = procedure.rule
        if isinstance(rule, IcesAdvice | Ramp) and rule.f is not None:
            others = procedure.model_copy(update={"rule": rule.model_copy(update={"f": 0.0})})
            fraction = rule.fraction if isinstance(rule, Ramp) else 1.0
            families[settings_of(others)][rule.f * fraction] = name
    return [dict(sorted(each.items())) for each in families.values() if len(each) >= _LEAST_VALUES]


def _read(store: Store, scenario: str, stock: str, family: dict[float, str], years: int) -> _Sweep:
    """A stock with no fleets of its own lands all its catch."""
    labels = store.study.scenarios[scenario].operating_model().fleet_labels(stock)
    fleets = [store.labels["fleet"].index(label) for label in labels]
    s = store.labels["stock"].index(stock)
    yields = []
    biomass = []
    fits = []
    landed, parts = ("landings", fleets) if fleets else ("catch", [s])
    for name in family.values():
        arrays = every_replicate(store, scenario, name, [landed, "biomass", "fit_status"])
        yields.append(arrays[landed][:, parts, -years:].sum(axis=1))
        biomass.append(arrays["biomass"][:, s, -years:])
        fits.append(arrays["fit_status"])
    return _Sweep(np.array(list(family)), np.array(yields), np.array(biomass), np.array(fits))


def eqsim(store: Store, limit: float, years: int | None, stock: str | None) -> pd.DataFrame:
    study = store.study
    managed = study.timeline.last - study.timeline.first_managed + 1
    years = max(managed // 4, 2) if years is None else years
    if not 2 <= years <= managed:
        raise InputError(f"--years must be from 2 to the {managed} that are managed")
    if not 0 < limit < np.inf:
        raise InputError("--limit must be a biomass above 0")
    if not (families := _families(study)):
        raise InputError(
            f"{store.location.label}: needs a procedure with {_LEAST_VALUES} or more values in "
            "sweep.rule.f"
        )
    stock = choose(stock, store.labels["stock"], "stock")
    store.require_intact(store.cells(store.done()))
    rows = list[dict[str, Any]]()
    warnings = list[str]()
    for scenario in [name for name, each in study.scenarios.items() if stock in each.stocks]:
        for family in families:
            sweep = _read(store, scenario, stock, family, years)
            first = next(iter(family.values()))
            found, errors = resampling.with_errors(
                partial(sweep.points, limit), store.replicates, _RESAMPLES, "eqsim"
            )
            place = f"Scenario '{scenario}', the sweep from '{first}'"
            warnings += [f"{place}: {doubt}" for doubt in sweep.doubts(found)]
            figures = resampling.columns(found, errors)
            rows.append({"scenario": scenario, "sweep_from": first, **figures})
    return resampling.table(store, rows, warnings)
