"""Writing a simulated stock as Stock Synthesis reports one, with the sections that are read."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from operating_models.common.arrays import Floats
from validation.look_alikes.synthesis import AGES, FLEETS, R0, RICKER_BETA, SIGMA, STEEPNESS, Model

_CATCHES = ("sel(B)", "dead(B)", "retain(B)", "sel(N)", "dead(N)", "retain(N)")
_DYNAMIC_B0 = "Spawning_Biomass_Report_1 No_fishery_for_Z=M_and_dynamic_Bzero"
#: What version 3.24 says instead.
_OLDER = {
    "V3.30.20.00": "V3.24U",
    "SSB_unfished": "SSB_Unfished",
    "SSB_Virgin": "SPB_Virgin",
    "SSB_2": "SPB_2",
    "Dead_Catch_MSY": "TotYield_MSY",
    " Sex ": " Gender ",
    " int_Age ": " Age ",
    "Factor Fleet Yr": "factor fleet year",
    "(Begin)": "(begin)",
    "Biology_at_age_in_endyr": "Biology_at_age_in_endyr_with_CV=f(LAA)",
}


class Truth(NamedTuple):
    """What an import should find. The spawning biomass goes on for a year after the catches."""

    spawning_biomass: Floats
    catch: Floats
    landings: Floats
    never_fished: Floats
    unfished: float
    msy: float


class _Sections(defaultdict[str, list[str]]):
    def add(self, section: str, *words: object) -> None:
        flat = [word for each in words for word in np.ravel(np.array(each, dtype=object))]
        self[section].append(" ".join(f"{w:.6g}" if isinstance(w, float) else str(w) for w in flat))


def write_run(model: Model, folder: Path, *, older: bool = False) -> Truth:
    """Write Report.sso and Forecast-report.sso, as version 3.30 or else as the `older` 3.24."""
    out, first = _Sections(list), model.last_year - model.years + 1
    unfished, msy, bmsy = model.reference_points()
    _definitions(out, model, older)
    out.add("PARAMETERS", "Num Label Value Active_Cnt")
    shape = ("SR_Ricker_beta", RICKER_BETA) if model.function == 2 else ("SR_BH_steep", STEEPNESS)
    parameters = [
        ("NatM_p_1_Fem_GP_1", 0.2),
        ("SR_LN(R0)", np.log(R0)),
        shape,
        ("SR_sigmaR", SIGMA),
    ]
    for number, (label, value) in enumerate(parameters, 1):
        out.add("PARAMETERS", number, label, value, "_")
    out.add("DERIVED_QUANTITIES", "Label Value StdDev")
    series = _history(out, model, first)
    points = {"SSB_unfished": unfished, "Recr_unfished": R0, "SSB_MSY": bmsy, "Dead_Catch_MSY": msy}
    for label, value in points.items():
        out.add("DERIVED_QUANTITIES", label, value, 0)
    _schedules(out, model, first)

    parts = [
        "#V3.30.20.00\n#A simulated stock in the layout of Report.sso, with few of its sections"
    ]
    parts += ["\n".join([name, *lines]) for name, lines in out.items()]
    text = "\n\n".join([*parts, ""])
    if older:
        for new, old in _OLDER.items():
            text = text.replace(new, old)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "Report.sso").write_text(text + "Dynamic_Bzero\n", "utf-8")
    mix = "".join(f" {trawl:.6g} {longline:.6g} 0\n" for trawl, longline in model.mix)
    (folder / "Forecast-report.sso").write_text(f"Bmark_relF(by_fleet_&seas)\n{mix}#\n", "utf-8")
    return Truth(series[0], series[1, :-1], series[2, :-1], series[3], unfished, msy)


def _definitions(out: _Sections, model: Model, older: bool) -> None:
    areas = [model.area_of(fleet) + 1 for fleet in range(3)]
    out.add(
        "DEFINITIONS", "Season_Durations" + ":" * (not older), [1 / model.seasons] * model.seasons
    )
    if older:
        out.add("DEFINITIONS", "fleet_names:", FLEETS)
        out.add("DEFINITIONS", "fleet_area:", areas)
        out.add("DEFINITIONS", "Survey_units(0=num;1=bio;2=F): 1 1 1")
        out.add("DEFINITIONS", "Survey_error(-1=normal;0=lognorm;>0=df_T): 0 0 0")
        return
    out.add("DEFINITIONS", "Spawn_month:", 1 + 12 * model.spawning / model.seasons)
    out.add(
        "DEFINITIONS", "#\nFleet fleet_type area catch_units survey_units survey_error Fleet_name"
    )
    for fleet, name in enumerate(FLEETS):
        out.add("DEFINITIONS", fleet + 1, 3 if fleet == 2 else 1, areas[fleet], 1, 1, 0, name)


def _history(out: _Sections, model: Model, first: int) -> Floats:
    """Simulate and write each year. Returns the series of a `Truth`."""
    rng, series = np.random.default_rng(model.seed), []
    never_fished, virgin, _ = (R0 * np.array(each) for each in model.per_recruit(0.0, 0))
    numbers = R0 * model.per_recruit(model.initial_f, 0)[0]
    rate = "Hrate" if model.pope else "F"
    columns = [f"{name}:_{fleet}" for fleet in (1, 2) for name in (*_CATCHES, rate)]
    out.add("DERIVED_QUANTITIES", "SSB_Virgin", virgin, 0)
    out.add("TIME_SERIES", "Area Yr Era Seas SpawnBio", columns)
    out.add("SPAWN_RECRUIT", model.function, "# SR_Function")
    out.add("SPAWN_RECRUIT", "Yr SpawnBio exp_recr with_regime pred_recr dev era")
    out.add("INDEX_2", "Fleet Fleet_name Yr Seas Time Vuln_bio Obs Exp SE Use")
    out.add("NUMBERS_AT_AGE", "Area Sex Morph Yr Seas Beg/Mid Era", AGES)
    out.add("CATCH_AT_AGE", "Area Fleet Morph Yr Seas Era", AGES)
    out.add(_DYNAMIC_B0, "Yr Era", [f"Area{area + 1}" for area in range(model.areas)])
    for year, era, start in ((first - 2, "VIRG", never_fished), (first - 1, "INIT", numbers)):
        for s, season in enumerate(model.step(start, R0, 0 * model.mix, 0)[1]):
            _numbers(out, model, season.numbers, year, s, era)
    levels = np.interp(np.linspace(0, 1, model.years + 1), [0, 0.7, 1], [0.05, 0.5, 0.3])
    for i, level in enumerate(levels):
        year, era = first + i, "TIME" if i < model.years else "FORE"
        f = level * model.mix * rng.uniform(0.8, 1.2, 2) / (model.seasons if model.pope else 1)
        spawners = model.spawners(numbers, f, i)
        expected = model.curve(spawners.sum() / virgin)
        deviation = rng.normal(0, SIGMA)
        luck = np.exp(deviation - SIGMA**2 / 2)
        recruits = expected * luck
        unfished = model.spawners(never_fished, 0 * f, i)
        out.add(_DYNAMIC_B0, year, era, unfished)
        never_fished, _ = model.step(
            never_fished, model.curve(unfished.sum() / virgin) * luck, 0 * f, i
        )
        numbers, seasons = model.step(numbers, recruits, f, i)
        out.add("DERIVED_QUANTITIES", f"SSB_{year}", spawners.sum(), 0)
        out.add("DERIVED_QUANTITIES", f"Recr_{year}", recruits, 0)
        kind = "Main" if era == "TIME" else "Fore"
        out.add(
            "SPAWN_RECRUIT", year, spawners.sum(), expected, expected, recruits, deviation, kind
        )
        landings = 0.0
        for s, season in enumerate(seasons):
            totals = np.zeros((model.areas, 2, len(_CATCHES) + 1))
            for fleet in range(2):
                area, caught = model.area_of(fleet), season.caught[fleet]
                parts = np.array(
                    [caught, caught * model.dying(fleet, s), caught * model.kept(fleet, s)]
                )
                weights = (parts * model.weight(s + 0.5)).sum(axis=(1, 2))
                totals[area, fleet] = [*weights, *parts.sum(axis=(1, 2)), f[s, fleet]]
                landings += weights[2]
                for morph, dead in enumerate(parts[1], 1):
                    out.add("CATCH_AT_AGE", area + 1, fleet + 1, morph, year, s + 1, era, dead)
            for area in range(model.areas):
                spawning = spawners[area] if s == 0 else "_"
                out.add("TIME_SERIES", area + 1, year, era, s + 1, spawning, totals[area])
            _numbers(out, model, season.numbers, year, s, era)
        if era == "TIME":
            seen, time = seasons[0].surveyed, year + 0.5 / model.seasons
            observed = 0.5 * seen * rng.lognormal(0, 0.2)
            out.add("INDEX_2", 3, FLEETS[2], year, 1, time, seen, observed, 0.5 * seen, 0.2, 1)
        series.append((spawners.sum(), model.dead_catch(seasons), landings, unfished.sum()))
    return np.array(series).T


def _numbers(
    out: _Sections, model: Model, numbers: Floats, year: int, season: int, era: str
) -> None:
    for area in range(model.areas):
        for morph, (sex, _) in enumerate(model.morphs):
            place = area + 1, sex + 1, morph + 1, year, season + 1
            out.add("NUMBERS_AT_AGE", place, "B", era, numbers[area, morph])


def write_mcmc(folder: Path, scales: Sequence[float], iterations: Sequence[int]) -> None:
    """Draws that are a run's best fit with every number of fish multiplied."""
    report = (folder / "Report.sso").read_text("utf-8")
    derived = dict(re.findall(r"^((?:SSB|Recr)_\d+) (\S+)", report, re.MULTILINE))
    parameters, quantities = ["Iter SR_LN(R0)"], [" ".join(["Iter", *derived])]
    for iteration, scale in zip(iterations, scales, strict=True):
        parameters.append(f"{iteration} {np.log(R0 * scale)}")
        values = [str(scale * float(value)) for value in derived.values()]
        quantities.append(" ".join([str(iteration), *values]))
    (folder / "posteriors.sso").write_text("\n".join(parameters) + "\n", "utf-8")
    (folder / "derived_posteriors.sso").write_text("\n".join(quantities) + "\n", "utf-8")


def _schedules(out: _Sections, model: Model, first: int) -> None:
    """The rows of the benchmark, the first year and the forecast, and the last year's biology."""
    biology = "Biology_at_age_in_endyr"
    out.add("AGE_SELEX", "Factor Fleet Yr Seas Sex Morph", AGES)
    out.add(biology, "Seas Morph int_Age M Len_Beg Len_Mid SD_Beg SD_Mid Wt_Beg Age_Mat")
    out.add("MEAN_BODY_WT(Begin)", "#NOTE\nMorph Yr Seas", AGES)
    for s in range(model.seasons):
        for morph, (sex, _) in enumerate(model.morphs):
            weight, lengths = model.weight(s + 0.5)[morph], [model.length(s), model.length(s + 0.5)]
            for year in (first - 3, first):
                place = year, s + 1, sex + 1, morph + 1
                out.add("MEAN_BODY_WT(Begin)", morph + 1, year, s + 1, model.weight(s)[morph])
                if s == 0 and sex == 0:
                    out.add("AGE_SELEX", "Fecund NA", place, model.fecundity()[morph])
                for fleet in range(3):
                    selected = model.selectivity(fleet, s)[morph]
                    out.add("AGE_SELEX", "Asel2", fleet + 1, place, selected)
                    out.add("AGE_SELEX", "bodywt", fleet + 1, place, weight)
            shares = {"sel": 1.0, "sel*ret": model.kept(0, s), "dead": model.dying(0, s)}
            for factor, share in shares.items():
                place = 1, model.last_year + 1, s + 1, sex + 1, morph + 1
                selected = (model.selectivity(0, s) * share)[morph]
                out.add("AGE_SELEX", f"{factor}_nums", place, selected)
                out.add("AGE_SELEX", f"{factor}*wt", place, selected * weight)
            for age in AGES:
                sizes = np.array([each[morph, age] for each in lengths])
                m, start = model.mortality(model.years)[morph, age], model.weight(s)[morph, age]
                out.add(biology, s + 1, morph + 1, age, m, sizes, sizes / 10, start, 1)
