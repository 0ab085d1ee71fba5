"""A run's stock-recruit curve, and the draws of its MCMC."""

import re
from typing import Literal

import numpy as np

from assessment.data.folders import Folder
from assessment.readers.assessed import Curve, Draws, Figure, Pairs, StockRecruit
from assessment.readers.stock_synthesis.biology import spawning_biomass
from assessment.readers.stock_synthesis.extract import (
    DAMAGED_DRAWS,
    DERIVED_POSTERIORS,
    DRAWN_POINTS,
    POSTERIORS,
)
from assessment.readers.stock_synthesis.groups import Groups
from assessment.readers.stock_synthesis.report import ReportTable, number, plain
from assessment.readers.stock_synthesis.reported import proxy
from assessment.readers.stock_synthesis.run import Run, ratio
from operating_models.common.arrays import Floats
from operating_models.common.errors import InputError

_RICKER = 2
_BEVERTON_HOLT = 3
_CONSTANT = 4
_FLAT_TOP = 6
_CURVES: dict[int, Literal["ricker", "beverton_holt", "flat_top"]] = {
    _RICKER: "ricker",
    _BEVERTON_HOLT: "beverton_holt",
    _CONSTANT: "beverton_holt",
    _FLAT_TOP: "flat_top",
}
#: The others, and the curve that is fitted in place of each.
_OTHERS: dict[int, tuple[str, Curve]] = {
    5: ("hockey stick", "hockey_stick"),
    7: ("survival-based", "beverton_holt"),
    8: ("Shepherd", "beverton_holt"),
    9: ("Ricker-power", "ricker"),
    10: ("Beverton-Holt by alpha and beta", "beverton_holt"),
}
_LABELS = {
    "SR_LN(R0)": r"sr_ln\(r0\)",
    "steepness": r"sr_(bh(_flat)?_steep|ricker(_beta)?)",
    "SR_sigmaR": r"sr_sigmar",
}


def has_own_curve(run: Run) -> bool:
    """Whether its curve is one that the operating model has."""
    return _function(run) in _CURVES


def read_curve(run: Run, recruits: Floats, first_age: int) -> StockRecruit | Pairs:
    """The curve, in terms of `recruits`: the numbers at the first age in each year."""
    function = _function(run)
    if not has_own_curve(run):
        name, curve = _OTHERS.get(function, ("unknown", "beverton_holt"))
        run.notices.append(
            f"Its recruitment curve is function {function} ({name}), which is not carried on. "
            "Another is fitted to its estimates, which the key recruitment chooses. So the future "
            "may be more or less productive than the source's, and no reference point is checked."
        )
        return Pairs(curve, _informed(run, first_age))
    r0 = run.derived.get("recr_unfished", 0.0) or np.exp(_parameter(run, "SR_LN(R0)"))
    steepness = 1.0
    if function != _CONSTANT:
        steepness = float(_steepness(function, _parameter(run, "steepness")))
    varying = [name for name in run.parameters if re.match(r"sr_(ln|bh|rick).*(blk|dev|env)", name)]
    if varying:
        run.notices.append(
            f"The stock-recruit curve changes over time ({varying[0]}). The future keeps its base "
            "steepness and the unfished recruitment of the reference points."
        )
    sigma = _parameter(run, "SR_sigmaR")
    scale = _settled(run, recruits, first_age)
    return StockRecruit(_CURVES[function], r0 * scale, steepness, sigma, _informed(run, first_age))


def read_unfishing(run: Run, groups: Groups) -> Floats | None:
    """The virgin numbers over those of the initial equilibrium, whose regime is kept."""
    table = run.report.table("NUMBERS_AT_AGE", "Morph", "Yr").where("Seas", "1")
    virgin, initial = (
        run.laid_out(rows, rows.at_age(), "Area", "Morph")
        for rows in (table.where("Era", "VIRG"), table.where("Era", "INIT"))
    )
    if np.isnan(virgin + initial).any():
        return None
    if groups.shares is not None:
        virgin = virgin.sum(axis=0)[None]
        initial = initial.sum(axis=0)[None]
    start = run.report.table("SPAWN_RECRUIT", "Yr", "exp_recr").where("Yr", "Init")
    shifted, expected = (start.numbers(n, complete=False) for n in ("with_regime", "exp_recr"))
    regime = ratio(shifted, expected, 1.0)[0] if start.rows else 1.0
    unfishing = regime * ratio(groups.by_area(virgin), groups.by_area(initial), 1 / regime)
    return np.pad(unfishing, ((0, 0), (groups.first_age, 0)), constant_values=1.0)


def _function(run: Run) -> int:
    text = "\n".join(run.report.lines("SPAWN_RECRUIT"))
    found = re.search(r"Function:\s*(\d+)|(\d+)\s*#\s*SR_Function", text)
    if not found:
        run.refuse("SPAWN_RECRUIT: does not say which function it uses")
    return int(found[1] or found[2])


def _parameter(run: Run, name: str) -> float:
    pattern = _LABELS[name]
    values = [value for label, value in run.parameters.items() if re.fullmatch(pattern, label)]
    if not values or np.isnan(values[0]):
        run.refuse(f"PARAMETERS: has no value for {name}")
    return values[0]


def _steepness(function: int, parameter: Floats | float) -> Floats | float:
    """Ricker's curve is R0 x exp(beta (1 - x)), where x is the depletion."""
    return 0.2 * np.exp(0.8 * parameter) if function == _RICKER else parameter


def _settled(run: Run, recruits: Floats, first_age: int) -> float:
    """Numbers at the first age for each recruit. Those that settle mid-season are counted early."""
    year = run.years[-1] - first_age
    reported = run.derived.get(f"recr_{year}", np.nan)
    if not reported > 0:
        return 1.0
    scale = float(recruits[run.years.size - 1] / reported)
    return 1.0 if abs(scale - 1) < 1e-4 else scale


def _informed(run: Run, first_age: int) -> tuple[int, int] | None:
    """The years of the main deviations, and a notice of any regime that the future lacks."""
    table = run.report.table("SPAWN_RECRUIT", "Yr", "exp_recr")
    history = table.where("Yr", *map(str, run.years))
    shifted = history.numbers("with_regime", complete=False)
    for shift in ratio(shifted, history.numbers("exp_recr", complete=False), 1.0)[-1:] - 1:
        if abs(shift) > 1e-3:
            run.notices.append(
                f"A regime, covariate or forecast setting moves the last year's expected "
                f"recruitment by {shift:+.0%}. It does not carry on: add a driver for that."
            )
    main = [int(row[0]) + first_age for row in history.rows if "Main" in row]
    return (min(main), min(max(main), int(run.years[-1]))) if main else None


def read_draws(run: Run, folder: Folder, recruits: Floats, first_age: int) -> Draws | None:
    """The draws of an MCMC, if one was run, for as many years as `recruits` has."""
    if DAMAGED_DRAWS in folder.names:
        raise InputError(f"{folder.files.text(DAMAGED_DRAWS)}. Set best_fit = true")
    if POSTERIORS not in folder.names:
        return None
    parameters, derived = (_chain(folder, name) for name in (POSTERIORS, DERIVED_POSTERIORS))
    if not derived.rows or parameters.words("Iter") != derived.words("Iter"):
        derived.refuse(f"does not have the iterations of {POSTERIORS}. Set best_fit = true")
    years = run.years[0] + np.arange(recruits.size)
    for label in (f"SSB_{year}" for year in years):
        if not derived.has(label):
            derived.refuse(f"has no {label}, so its draws cannot be used. Set best_fit = true")

    def drawn(name: str) -> Floats | None:
        labels = [label for label in parameters.header if re.fullmatch(_LABELS[name], label)]
        return parameters.numbers(labels[0]) if labels and has_own_curve(run) else None

    scale = _settled(run, recruits, first_age)
    spawning = np.column_stack([derived.numbers(f"SSB_{year}") for year in years])
    cohorts = [
        scale * derived.numbers(f"Recr_{year - first_age}")
        if year - first_age >= run.years[0]
        else np.full(len(derived.rows), best)
        for year, best in zip(years, recruits, strict=True)
    ]
    log_r0 = drawn("SR_LN(R0)")
    shape = drawn("steepness")
    r0 = None
    if log_r0 is not None:
        best = _parameter(run, "SR_LN(R0)")
        r0 = scale * (run.derived.get("recr_unfished", 0.0) or np.exp(best)) * np.exp(log_r0 - best)
    last = np.median(spawning[:, run.years.size - 1]) / spawning_biomass(run)[-1]
    iterations = parameters.words("Iter")
    run.notices.append(
        f"Replicates take {len(iterations):,} MCMC draws, from iteration {iterations[0]} to "
        f"{iterations[-1]} with none dropped as burn-in. Their median spawning biomass in "
        f"{run.years[-1]} is {last:.2f} of the best fit's. Selectivity, growth and catchability "
        "stay at the best fit."
    )
    return Draws(
        recruits=np.column_stack(cohorts),
        spawning_biomass=spawning,
        r0=r0,
        steepness=None if shape is None else np.asarray(_steepness(_function(run), shape)),
        sigma=drawn("SR_sigmaR"),
        mortality_scale=_mortality_scale(run, parameters),
        reported=_drawn_figures(run, folder, derived),
    )


def _drawn_figures(run: Run, folder: Folder, derived: ReportTable) -> dict[Figure, Floats]:
    points = _chain(folder, DRAWN_POINTS) if DRAWN_POINTS in folder.names else derived
    places: dict[Figure, tuple[ReportTable, str]] = {
        "spawning biomass": (derived, f"SSB_{run.years[-1]}"),
        "unfished spawning biomass": (derived, "SSB_unfished"),
        "MSY": (points, "Dead_Catch_MSY"),
        "spawning biomass at MSY": (points, "SSB_MSY"),
    }
    if not has_own_curve(run):
        places = {"spawning biomass": places["spawning biomass"]}
    elif proxy(run):
        places = {figure: place for figure, place in places.items() if "MSY" not in figure}
    found = {
        figure: np.array([number(word) for word in table.words(column)])
        for figure, (table, column) in places.items()
        if table.has(column)
    }
    return {figure: values for figure, values in found.items() if (values > 0).all()}


def _chain(folder: Folder, name: str) -> ReportTable:
    header, *rows = folder.files.text(name).split("\n")
    return ReportTable(
        folder.files.label(name), plain(header).split(), [row.split() for row in rows]
    )


def _mortality_scale(run: Run, parameters: ReportTable) -> Floats | None:
    """Each draw's M over the best fit's, if the first parameter of M was estimated."""
    labels = [label for label in run.parameters if label.startswith("natm")]
    estimated = [label for label in labels if parameters.has(label)]
    if not estimated:
        return None
    if labels[0] not in estimated or not run.parameters[labels[0]] > 0:
        run.notices.append(f"The draws of {estimated[0]} are not used: M stays at the best fit.")
        return None
    if len(labels) > 1:
        run.notices.append(f"M at every age and in both sexes follows the draws of {labels[0]}.")
    return parameters.numbers(labels[0]) / run.parameters[labels[0]]
