"""The shortcut that mimics a full assessment, and the ways in which it falls short of one.

The error in biomass is the logarithm of the median estimate over the truth, in each year with an
assessment. That in F is the logarithm of the true mean F over the one that the assessment expected.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from assessment.inference.diagnostics import FitStatus
from mse.analysis import resampling
from mse.analysis.replay import choose
from mse.analysis.stored import every_replicate
from mse.measures.trajectories import LOST, relative_estimates
from mse.procedures.procedure import Procedure
from mse.procedures.references import may_aim_at_f
from mse.results.store import Store
from mse.rules.base import PosteriorRule, Rule
from mse.rules.mortality import IcesAdvice
from mse.rules.status import Escapement, HarvestRate, Ramp
from operating_models.common.arrays import TINY, Floats, Ints
from operating_models.common.errors import InputError
from operating_models.populations.ages.targets import f_of_catch_times

_RESAMPLES = 200
#: Past these, and three standard errors, a departure from the shortcut's errors gets a warning.
_MOST_FEEDBACK = 0.2
_MOST_DRIFT = 0.1
_MOST_MEMORY = 0.2
_MOST_F_BIAS = 0.05
_MOST_FAILED = 0.01
#: Memory is judged over this many assessments.
_LONG = 5


class Mimicry(NamedTuple):
    """The keys of a shortcut, and three figures that are zero for errors of its kind.

    Attributes:
        feedback: The correlation of the new part of each error with the change in log biomass
            since the assessment before. The old part is left out, since it caused that change.
        drift: The mean error in the second half of the years, less that in the first.
        memory: The correlation of errors five assessments apart, less the shortcut's.
    """

    bias: float
    sd: float
    autocorrelation: float
    feedback: float
    drift: float
    memory: float


class MimicryOfF(NamedTuple):
    """The error in F, and the keys that give it to a shortcut which has the errors in biomass.

    Attributes:
        realised_f: The true mean F over that expected, as a geometric mean.
        realised_f_sd: The SD of its logarithm.
    """

    f_bias: float
    f_sd: float
    f_autocorrelation: float
    realised_f: float
    realised_f_sd: float


def _correlation(x: Floats, y: Floats) -> float:
    """Of the pairs that are whole; or NaN with too few, or with no variation."""
    both = ~np.isnan(x) & ~np.isnan(y)
    if both.sum() < 3 or min(x[both].std(), y[both].std()) < 1e-9:
        return np.nan
    return float(np.corrcoef(x[both], y[both])[0, 1])


def _mean(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else np.nan


def _yearly(successive: float, gap: int) -> float:
    """The yearly correlation that gives this one between assessments."""
    return successive if gap == 1 else float(np.maximum(successive, 0.0) ** (1 / gap))


def mimic(errors: Floats, log_truth: Floats, gap: int) -> Mimicry:
    """From arrays of (replicate, year), given the years between assessments."""

    def correlation_over(years: int) -> float:
        return _correlation(errors[:, years:], errors[:, :-years])

    mean = _mean(errors)
    half = errors.shape[1] // 2
    successive = correlation_over(gap)
    innovations = errors[:, gap:] - successive * errors[:, :-gap]
    return Mimicry(
        bias=float(np.exp(mean)),
        sd=float(np.sqrt(_mean((errors - mean) ** 2))),
        autocorrelation=_yearly(successive, gap),
        feedback=_correlation(innovations, log_truth[:, gap:] - log_truth[:, :-gap]),
        drift=_mean(errors[:, half:]) - _mean(errors[:, :half]),
        memory=correlation_over(_LONG * gap) - successive**_LONG,
    )


def _covariance(errors: Floats, years: int) -> float:
    """Between errors so many years apart."""
    centred = errors - _mean(errors)
    return _mean(centred[:, years:] * centred[:, : centred.shape[1] - years])


def mimic_f(errors: Floats, true_f: Floats, expected_f: Floats, gap: int) -> MimicryOfF:
    """From arrays of (replicate, year), of which the first holds the errors in biomass.

    A shortcut's two errors are independent, so that in F has what variance the other leaves.
    """
    expected_f = np.where((expected_f > 0) & (true_f > 0), expected_f, np.nan)
    realised = np.log(true_f / expected_f)
    own = np.log(f_of_catch_times(true_f, np.exp(-errors)) / expected_f)
    variance, covariance = (
        _covariance(realised, years) - _covariance(realised - own, years) for years in (0, gap)
    )
    successive = np.clip(covariance / variance, -0.95, 0.95) if variance > 0 else 0.0
    return MimicryOfF(
        f_bias=float(np.exp(_mean(own))),
        f_sd=float(np.sqrt(np.maximum(variance, 0.0))),
        f_autocorrelation=_yearly(float(successive), gap),
        realised_f=float(np.exp(_mean(realised))),
        realised_f_sd=float(np.sqrt(_covariance(realised, 0))),
    )


def _errors_in_f(
    errors: Floats, true_f: Floats, expected_f: Floats, gap: int
) -> tuple[MimicryOfF, MimicryOfF]:
    def figures(rows: Ints) -> MimicryOfF:
        return mimic_f(errors[rows], true_f[rows], expected_f[rows], gap)

    return resampling.with_errors(figures, len(errors), _RESAMPLES, "shortcut")


def _departures_in_f(found: MimicryOfF, error: MimicryOfF, rule: Rule) -> Iterator[str]:
    if not may_aim_at_f(rule):
        yield "its rule aims at no F, so a shortcut cannot take f_bias or f_sd with it."
    elif abs(np.log(found.f_bias)) > max(_MOST_F_BIAS, 3 * error.f_bias):
        yield (
            f"the true F is {found.realised_f:.2f} of what the assessment expects, which its error "
            "in biomass does not account for. Give the shortcut f_bias as well as bias."
        )


def _with_errors(errors: Floats, log_truth: Floats, gap: int) -> tuple[Mimicry, Mimicry]:
    return resampling.with_errors(
        lambda rows: mimic(errors[rows], log_truth[rows], gap), len(errors), _RESAMPLES, "shortcut"
    )


def _departures(found: Mimicry, error: Mimicry, fit_status: Floats) -> Iterator[str]:
    if found.feedback < -max(_MOST_FEEDBACK, 3 * error.feedback):
        yield (
            "the assessment trails the stock, reading high as it falls (correlation "
            f"{found.feedback:.2f}). A shortcut does not, so it may understate the risk."
        )
    if abs(found.drift) > max(_MOST_DRIFT, 3 * error.drift):
        yield (
            f"the bias changes by a factor of {np.exp(found.drift):.2f} from the first half of the "
            "years to the second. A shortcut's is constant."
        )
    if found.memory > max(_MOST_MEMORY, 3 * error.memory):
        yield "errors last longer than a shortcut's do, so it may understate the risk."
    yield from resampling.troubles(fit_status)
    if (fit_status == FitStatus.FAILED).sum() > _MOST_FAILED * (~np.isnan(fit_status)).sum():
        yield "a shortcut never fails, so it leaves out what the fallback does."


def _needs_only_biomass(procedure: Procedure) -> bool:
    """Whether its rule is known to use no estimated reference point."""
    rule = procedure.rule.final
    if isinstance(rule, Ramp):
        return rule.relative_to == "absolute" and (rule.rate is not None or rule.f is not None)
    if isinstance(rule, Escapement):
        return rule.relative_to == "absolute"
    return isinstance(rule, HarvestRate | IcesAdvice)


def _unlike(procedure: Procedure) -> Iterator[str]:
    """What no choice of the shortcut's keys can make up for."""
    if not _needs_only_biomass(procedure):
        yield (
            "The rule may use estimated reference points, such as FMSY or the unfished biomass. A "
            "shortcut is told the true ones, so their errors are left out."
        )
    rule = procedure.rule.final
    if isinstance(rule, PosteriorRule) and rule.quantile != 0.5:
        yield "A shortcut has no posterior, so the caution in the rule's quantile is lost."
    if procedure.lag:
        yield "These errors include those of the procedure's lag, so give the shortcut lag = 0."


def _of_unit(
    arrays: Mapping[str, Floats], start: int, rule: Rule
) -> tuple[dict[str, float], list[str]]:
    """The figures and the doubts of one unit, whose management began in the year at `start`."""
    truth = arrays["unit_biomass"]
    errors = np.log(relative_estimates(arrays["estimate"][..., 1], truth))[:, start:]
    years = np.flatnonzero(~np.isnan(errors).all(axis=0))
    if years.size < 2:
        return {}, ["fewer than two years have estimates to compare."]
    gap = int(np.diff(years).min())
    log_truth = np.log(np.maximum(truth, np.maximum(LOST * truth[:, :1], TINY)))[:, start:]
    found, error = _with_errors(errors, log_truth, gap)
    figures = resampling.columns(found, error)
    doubts = list(_departures(found, error, arrays["fit_status"][:, start:]))
    if "expected_f" in arrays and (arrays["expected_f"] > 0).any():
        true_f = arrays["mean_f"][:, start:]
        expected_f = arrays["expected_f"][:, start:]
        in_f = _errors_in_f(errors, true_f, expected_f, gap)
        figures |= resampling.columns(*in_f)
        doubts += _departures_in_f(*in_f, rule)
    return figures, doubts


def shortcut(store: Store, name: str | None) -> pd.DataFrame:
    study = store.study
    assessed = [label for label, each in study.procedures.items() if each.assessment]
    full = [n for n in assessed if not study.procedures[n].uses_truth]
    if not assessed:
        raise InputError(f"{store.location.label}: none of its procedures has an assessment")
    name = choose(name, assessed if name else full or assessed, "procedure")
    procedure = study.procedures[name]
    start = study.timeline.history_length
    store.require_intact(cell for cell in store.cells(store.done()) if cell.procedure == name)
    rows = list[dict[str, Any]]()
    warnings = list(_unlike(procedure))
    names = ["estimate", "unit_biomass", "fit_status"]
    if "expected_f" in store.variables:
        names += ["mean_f", "expected_f"]
    elif "ages" in procedure.rule.requirements():
        warnings.append("These results are too old to hold the error in F, which may differ.")
    for scenario, spec in study.scenarios.items():
        arrays = every_replicate(store, scenario, name, names)
        for label, unit in procedure.lay_out(spec.operating_model()).items():
            u = store.labels["unit"].index(label)
            own = {array: arrays[array][:, u] for array in names if array != "mean_f"}
            if "mean_f" in arrays:
                own["mean_f"] = arrays["mean_f"][:, store.labels["stock"].index(unit.cells[0][0])]
            figures, doubts = _of_unit(own, start, procedure.rule)
            warnings += [f"Scenario '{scenario}', unit '{label}': {each}" for each in doubts]
            if figures:
                rows.append({"scenario": scenario, "unit": label, **figures})
    return resampling.table(store, rows, warnings)
