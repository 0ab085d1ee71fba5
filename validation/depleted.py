"""Deterministic fits of real and of depleted stocks, against `edge_integral`."""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import mse
from mse.files.documents import Document
from mse.fitting.file import FitFile
from operating_models.common.spec import merge
from validation import edge_integral
from validation.comparison import Figure, simulate
from validation.edge_integral import Floats, Integral, integrate
from validation.families import lognormal

_LEVELS = {"q05": 0.05, "median": 0.5, "q95": 0.95}
#: A fit that is this many posterior SDs out is wrong.
WRONG = 0.2
RAMP = {"type": "ramp", "limit": 0.1, "trigger": 0.4, "quantile": 0.35}


def _rms(errors: Any) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def fit_errors(fit: mse.Fit, exact: Integral) -> tuple[float, float]:
    """The worst error of any quantile in posterior SDs, and the error of the log evidence."""
    errors = [
        exact.error(values, level, fit.summary[name][key])
        for name, values in exact.values.items()
        for key, level in _LEVELS.items()
    ]
    return float(np.abs(errors).max()), fit.diagnostics[0]["log_evidence"] - exact.log_evidence


def _integral_of(file: Path) -> Integral:
    data = FitFile.load(Document.open(file)).data
    indices = np.stack([index.values[0] for index in data.indices.values()], axis=1)
    return integrate(data.catch[0], indices, tomllib.loads(file.read_text("utf-8"))["assessment"])


def real_stocks(folder: Path, samplers: tuple[str, ...]) -> Iterator[Figure]:
    """Every fit file in a folder. Each is a Schaefer model with lognormal priors."""
    exact = {file: _integral_of(file) for file in sorted(folder.glob("*.toml"))}
    for sampler in samplers:
        errors = []
        for file, integral in exact.items():
            try:
                errors.append(fit_errors(mse.assess(file, sampler=sampler), integral))
            except mse.ConvergenceError:
                continue
        of_quantiles, of_evidence = np.abs(errors).T
        yield Figure(
            f"{sampler}: share of {len(exact)} converged", len(errors) / len(exact), 1, 0.05
        )
        yield Figure(f"{sampler}: wrong but converged", (of_quantiles > WRONG).sum(), 0, 0)
        yield Figure(f"{sampler}: worst quantile, SD", of_quantiles.max().round(3), 0, WRONG)
        yield Figure(f"{sampler}: worst log evidence", of_evidence.max().round(3), 0, 0.1)


def _ramp(exact: Integral) -> Floats:
    ramp = np.clip((exact.values["depletion"] - 0.1) / 0.3, 0, 1)
    return exact.values["r"] / 2 * exact.values["biomass"] * ramp


def first_quotas(file: Path, replicates: int) -> Iterator[Figure]:
    """A study conditioned on a fit file, whose procedures repeat its assessment."""
    exact, assessment = _integral_of(file), tomllib.loads(file.read_text("utf-8"))["assessment"]
    procedures = {
        sampler: {"rule": RAMP, "assessment": assessment | {"sampler": sampler}}
        for sampler in ("sir", "mcmc")
    }
    table = {"years": 1, "operating_model": {"condition_on": str(file)}, "procedures": procedures}
    records, advice = simulate(table, replicates), _ramp(exact)
    (expected,) = exact.quantiles(advice, [RAMP["quantile"]])
    sd = np.sqrt(np.cov(advice, aweights=exact.weights, ddof=0))
    for sampler in procedures:
        quotas = records[sampler]["quota"]["all"][:, -1]
        name = f"{file.stem} by {sampler}, {replicates} replicates"
        yield Figure(f"{name}: mean first quota", quotas.mean(), expected, 0.1 * sd)
        yield Figure(f"{name}: its error, SD", round(_rms((quotas - expected) / sd), 3), 0, 0.1)


#: The structure that the truth and the assessment share, what is known, and the unknown rate.
FAMILIES: dict[str, tuple[dict[str, Any], dict[str, Any], float]] = {
    "schaefer": ({"model": "schaefer"}, {}, 0.38),
    "delay_difference": (*edge_integral.DELAY, 0.4),
    "age_structured": (*edge_integral.AGE, 0.45),
}
#: Harvest rates, as shares of one that about holds the stock at zero.
STORIES = {
    "long history": {1951: 0.62, 1975: 0.8, 1995: 0.62, 2020: 0.72},
    "collapse": {1971: 0.55, 1990: 0.85, 2005: 1.1, 2020: 0.8},
    "collapse and recovery": {1961: 0.55, 1985: 0.95, 2000: 1.1, 2006: 0.3, 2020: 0.3},
}
_CRASH_RATE = {"schaefer": 0.38, "delay_difference": 0.33, "age_structured": 0.38}


def depleted_study(family: str, story: str, sampler: str, years: int) -> dict[str, Any]:
    """A stock that is kept low for decades, as hardly any draw from the priors is."""
    (structure, known, rate), (_, size, rate_name) = FAMILIES[family], edge_integral.MODELS[family]
    rates = {year: share * _CRASH_RATE[family] for year, share in STORIES[story].items()}
    truth = {size: 10_000, rate_name: rate, "initial_depletion": 0.5}
    priors = {
        size: lognormal(12_000, 1.0),
        rate_name: lognormal(0.5, 0.4),
        "initial_depletion": lognormal(0.5, 0.3),
    }
    assessment = structure | {"priors": known | priors, "sampler": sampler}
    return {
        "years": years,
        "operating_model": structure | known | truth | {"history": {"harvest_rate": rates}},
        "observation": {"indices": {"cpue": {"q": 0.01, "sd": 0.25, "first_year": 1991}}},
        "procedures": {"ramp": {"rule": RAMP, "assessment": assessment}},
    }


def in_loop(
    family: str, story: str, sampler: str, replicates: int, **changes: Any
) -> Iterator[Figure]:
    """Estimates of biomass at the first fit and after 20 years of updates, and their calibration.

    Such truths are not drawn from the priors, so even the exact intervals need not hold them 90%
    of the time. Ours must hold them as often as the exact ones do, give or take a borderline one.
    """
    table = merge(depleted_study(family, story, sampler, 21), changes)
    record, assessment = (
        simulate(table, replicates)["ramp"],
        table["procedures"]["ramp"]["assessment"],
    )
    catch, index = record["catch"]["stock"], record["abundance_index"]["cpue"]
    for when, t in (("first fit", catch.shape[1] - 21), ("20 years on", catch.shape[1] - 1)):
        errors, covered = [], []
        for row in range(replicates):
            exact = integrate(catch[row, :t], index[row, :t, None], assessment, 1024, 160)
            biomass, ours = exact.values["biomass"], record["estimate"]["all"][row, t]
            errors += map(exact.error, [biomass] * 3, _LEVELS.values(), ours)
            intervals = ours[[0, 2]], exact.quantiles(biomass, [0.05, 0.95])
            truth = record["biomass"]["stock"][row, t]
            covered.append([low <= truth <= high for low, high in intervals])
        name, (ours, theirs) = f"{family} by {sampler}, {story}, {when}", np.mean(covered, axis=0)
        yield Figure(f"{name}: error, SD", round(_rms(errors), 3), 0, 0.1)
        yield Figure(f"{name}: coverage", ours, theirs, max(0.1, 1 / replicates) + 1e-9)


def every_story(replicates: int) -> Iterator[Figure]:
    """Every family by SIR, and the Schaefer model by MCMC too."""
    for family, sampler in [*((family, "sir") for family in FAMILIES), ("schaefer", "mcmc")]:
        for story in STORIES:
            yield from in_loop(family, story, sampler, replicates)
