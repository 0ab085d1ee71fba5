"""Conditioning on a fit of catch at age, whose draws are imported as any assessment's are.

The fit is run as the study is read. Its draws are kept among the study's files, so that workers and
later readers of the results do not run it again.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from assessment.data.files import Files
from assessment.readers.assessed import (
    Assessed,
    AssessedBiology,
    AssessedIndex,
    Draws,
    Fishing,
    Reported,
    StockRecruit,
)
from mse.conditioning.fit import converged
from mse.fitting.file import FitFile
from operating_models.common.activity import doing
from operating_models.common.arrays import Floats, ratio
from operating_models.common.errors import InputError
from operating_models.observation.data import Index, KnownSchedules

_DRAWS = 500
_DIGITS = 6
_SCALED_M = (
    "Its M is that of the fit's data times its M_scale, and procedures are told that M. To test a "
    "wrong one, give their assessments an M_scale. The stock's own is a multiple of the median "
    "draw's, {:.3g}."
)


def _kept_draws(file: FitFile) -> dict[str, Any]:
    """Evenly spaced draws of the mixture of hypotheses, with the draw as each array's last axis."""
    posterior = converged(file)
    stocks = [each.stock for each in posterior.components.values()]
    estimates = [stock.at_age for stock in stocks if stock.at_age]
    if len(estimates) < len(stocks):
        raise InputError(f"{file.document.label}: its model gives no estimates to condition on")
    if len({each.curve for each in estimates}) > 1:
        raise InputError(
            f"{file.document.label}: its hypotheses have different recruitment curves. Choose one "
            "with condition_on.hypothesis, and give each a scenario"
        )

    def kept(by_hypothesis: list[Floats]) -> Any:
        pooled = posterior.pool(by_hypothesis)
        chosen = pooled[..., np.unique(np.linspace(0, pooled.shape[-1] - 1, _DRAWS).astype(int))]
        return np.char.mod(f"%.{_DIGITS}g", chosen).astype(float).tolist()

    return {
        "curve": estimates[0].curve,
        "warnings": posterior.warnings,
        "numbers": kept([each.numbers for each in estimates]),
        "f": {name: kept([each.f[name] for each in estimates]) for name in estimates[0].f},
        "r0": kept([each.r0 for each in estimates]),
        "mortality_scale": kept([np.full_like(e.r0, e.mortality_scale) for e in estimates]),
        "ssb": kept([stock.biomass[-2] for stock in stocks]),
        "msy": kept([stock.quantities["msy"] for stock in stocks]),
        **{
            name: kept([stock.projection.values[name] for stock in stocks])
            for name in ("B0", "steepness", "process_sd")
        },
    }


def _fishing(f: Floats, weight: Floats) -> Fishing:
    """From F as (..., year, age)."""
    apical = f.max(axis=-1, keepdims=True)
    return Fishing(apical, ratio(f, apical)[..., None, None, :], weight[:, None, None])


def _index(name: str, index: Index, known: KnownSchedules, years: int) -> AssessedIndex:
    timing = float(known.timing[name][0, -1])
    ages = slice(known.first_age, None)
    if index.at_age is not None:
        return AssessedIndex(index.at_age[0, :years, ages], timing)
    se = None if index.se is None else index.se[0, :years]
    if name not in known.index_weight:
        return AssessedIndex(index.values[0, :years], follows_ssb=True, se=se)
    counted = known.index_weight[name][0, :, None, ages]
    return AssessedIndex(index.values[0, :years], timing, counted, weight=1.0, se=se)


def _assessed(file: FitFile, label: str, kept: Mapping[str, Any]) -> Assessed:
    """The median of the draws stands for the best fit."""
    data = file.data
    known = file.data.schedules
    assert known
    years = data.catch.shape[1]
    of_stock = known.map(lambda array: array[0, :, known.first_age :] if array.ndim == 3 else array)
    numbers = np.moveaxis(kept["numbers"], -1, 0)
    f = {name: np.moveaxis(each, -1, 0) for name, each in kept["f"].items()}
    r0, steepness, sigma, scale = (
        np.array(kept[name]) for name in ("r0", "steepness", "process_sd", "mortality_scale")
    )
    usual_numbers = np.median(numbers, axis=0)
    usual_f = {name: np.median(each, axis=0) for name, each in f.items()}
    mortality = of_stock.mortality * np.median(scale)
    fishing = sum(usual_f.values())
    dying = usual_numbers[:-1] * ratio(-np.expm1(-mortality - fishing), mortality + fishing)
    catch = sum(
        (dying * own * of_stock.catch_weight[name]).sum(axis=1) for name, own in usual_f.items()
    )
    ssb = np.exp(-of_stock.m_before * mortality - of_stock.f_before * fishing)
    is_late = [name for name, index in data.indices.items() if index.latest()[0] >= years]
    return Assessed(
        label=label,
        first_year=data.first_year,
        last_year=data.next_year - 1,
        first_age=known.first_age,
        numbers=usual_numbers[:, None],
        biology=AssessedBiology(
            mortality=mortality[:, None, None],
            weight=of_stock.weight[:, None],
            fecundity=of_stock.fecundity[:, None],
            m_before=of_stock.m_before[:, None],
            f_before=of_stock.f_before[:, None],
        ),
        fleets={name: _fishing(own, of_stock.catch_weight[name]) for name, own in usual_f.items()},
        recruitment=StockRecruit(
            kept["curve"], *(np.median(each) for each in (r0, steepness, sigma))
        ),
        mean_f_ages=known.mean_f_ages,
        observed_catch=np.where(np.isnan(data.catch[0]), catch, data.catch[0]),
        catch_at_age={name: data.catch_at_age[name][0, :, known.first_age :] for name in f},
        indices={name: _index(name, each, known, years) for name, each in data.indices.items()},
        draws=Draws(
            numbers=numbers[:, :, None],
            r0=r0,
            steepness=steepness,
            sigma=sigma,
            mortality_scale=scale / np.median(scale) if np.ptp(scale) else None,
            fleets={name: _fishing(own, of_stock.catch_weight[name]) for name, own in f.items()},
            reported={
                "spawning biomass": np.array(kept["ssb"]),
                "unfished spawning biomass": np.array(kept["B0"]),
                "MSY": np.array(kept["msy"]),
            },
        ),
        reported=Reported((usual_numbers[:-1] * of_stock.fecundity * ssb).sum(axis=1)),
        notices=(
            *kept["warnings"],
            *file.dataset.notices,
            f"Each replicate takes one of {r0.size} posterior draws, whole. The fit does not tell "
            "landings from discards, so the whole catch counts as landed.",
            *(
                f"Procedures are not told the {data.next_year} value of '{name}'."
                for name in is_late
            ),
            *([_SCALED_M.format(np.median(scale))] if (scale != 1).any() else []),
        ),
    )


def import_fit(file: FitFile, files: Files, name: str) -> Assessed:
    """The stock that a fit describes, whose draws are kept in the files under this name."""

    def run(_: object) -> dict[str, str]:
        with doing(f"conditioning on {file.document.label}"):
            return {"draws.json": json.dumps(_kept_draws(file))}

    return _assessed(file, files.key(name), json.loads(files.extract(name, run)["draws.json"]))
