"""A run's mortality, weights and fecundity, through the history and in its reference points."""

from dataclasses import replace

import numpy as np

from assessment.readers.annual import NOT_A_WEIGHT
from assessment.readers.assessed import AssessedBiology
from assessment.readers.stock_synthesis.groups import Groups
from assessment.readers.stock_synthesis.mortality import Mortality
from assessment.readers.stock_synthesis.report import number
from assessment.readers.stock_synthesis.run import BENCHMARK, HISTORY, Run, ratio
from operating_models.common.arrays import Floats

#: With empirical weights, the bounds of an old fish's output over its weight, if that is a weight.
_WEIGHT_LIKE = (0.3, 2.0)


def spawning_season(run: Run) -> int:
    """The one in which the spawning biomass is reported, counted from 0."""
    return int(run.time_series("SpawnBio").sum(axis=(0, 2)).argmax())


def spawning_biomass(run: Run) -> Floats:
    return run.time_series("SpawnBio")[:, spawning_season(run)].sum(axis=1)


def read_biology(
    run: Run, groups: Groups, mortality: Mortality, *, has_benchmark: bool
) -> tuple[AssessedBiology, AssessedBiology]:
    """That of the history, and that of the reference points or else of the first year."""
    table = run.report.table("MEAN_BODY_WT(Begin)", "Morph", "Yr")
    weight = groups.by_morph(run.schedule(table, "weights")[:, 0])
    fecundity = groups.by_morph(_fecundity(run, mortality))
    before = _before_spawning(run)
    natural = groups.by_morph(mortality.natural[:, :, 0]) * run.seasons.sum()
    length, length_sd = _lengths(run, groups)
    past = AssessedBiology(
        mortality=natural,
        weight=weight[HISTORY],
        fecundity=fecundity[HISTORY],
        m_before=before,
        f_before=0.0 if run.is_pope else before,
        length=length,
        length_sd=length_sd,
    )

    def benchmark(values: Floats, history: Floats) -> Floats:
        if has_benchmark and np.isfinite(values).all() and values.any():
            return values
        return history[:1]

    return past, replace(
        past,
        mortality=benchmark(groups.by_morph(mortality.benchmark) * run.seasons.sum(), natural),
        weight=benchmark(weight[BENCHMARK], weight[HISTORY]),
        fecundity=benchmark(fecundity[BENCHMARK], fecundity[HISTORY]),
        recruit_shares=_recruit_shares(run, groups, mortality) if has_benchmark else None,
    )


def note_spawning_unit(run: Run, biology: AssessedBiology) -> None:
    """Eggs in proportion to weight are a weight only if there is one for each kilogram."""
    per_weight = np.max(
        ratio(np.asarray(biology.fecundity), np.asarray(biology.weight), 0.0)[..., -1]
    )
    is_weight = _WEIGHT_LIKE[0] < float(per_weight) < _WEIGHT_LIKE[1]
    eggs = [(label, value) for label, value in run.parameters.items() if label.startswith("eggs")]
    if len(eggs) > 1 and biology.length is not None:
        (label, scale), (_, shape) = eggs[:2]
        is_linear = "wt" in eggs[1][0] and shape == (0 if label.startswith("eggs/kg") else 1)
        is_weight = is_linear and scale == 1
    if not is_weight:
        run.notices.append(NOT_A_WEIGHT.format("in eggs, pups or some other unit of its own"))


def _before_spawning(run: Run) -> float:
    """The share of the spawning season that has gone. Version 3.24 spawns at its start."""
    season = spawning_season(run)
    if timing := run.report.setting("Spawn_timing_in_season"):
        gone = number(timing[0])
    elif month := run.report.setting("Spawn_month"):
        gone = (number(month[0]) - 1) / 12 - run.seasons[:season].sum()
    else:
        return 0.0
    share = float(gone / run.seasons[season])
    if not -1e-3 <= share <= 1:
        run.refuse("DEFINITIONS: the time of spawning is not within the spawning season")
    return max(share, 0.0)


def _fecundity(run: Run, mortality: Mortality) -> Floats:
    """As a schedule of (year, morph, age), with two corrections that the report itself shows."""
    season = spawning_season(run)
    female = run.sexes == 1
    fecundity = run.selex("Fecund", "NA", required=False)[:, season]
    fecundity[:, ~female] = 0.0
    fecundity[:, :, 0] = 0.0
    if np.isnan(fecundity[HISTORY]).any():
        run.refuse(f"AGE_SELEX: lacks rows of Fecund for {run.years[0]}")

    rate = mortality.natural if run.is_pope else sum(mortality.fishing.values(), mortality.natural)
    gone = _before_spawning(run) * run.seasons[season]
    spawners = (mortality.numbers[:-1] * np.exp(-rate * gone))[:, season].sum(axis=1)
    history = fecundity[HISTORY]
    reported = spawning_biomass(run)
    scale = ratio(reported, (spawners * history).sum(axis=(1, 2)), 1.0)

    # A model declared to have -1 sexes counts only the females of its one sex.
    shares = [value for label, value in run.parameters.items() if label.startswith("fracfemale")]
    if female.all() and shares and np.isclose(np.median(scale), shares[0], rtol=1e-3):
        fecundity *= shares[0]
        scale /= shares[0]
    # Some versions overwrite the last year's row with the forecast's.
    earlier = history[max(len(history) - 2, 0)]
    earlier_fits = np.isclose((spawners[-1] * earlier).sum(), reported[-1], rtol=1e-4)
    if earlier_fits and not np.isclose(scale[-1], 1, rtol=1e-4):
        history[-1] = earlier
    return fecundity


def _lengths(run: Run, groups: Groups) -> tuple[Floats | None, Floats | None]:
    """In the middle of the last year. With empirical weights the growth curve means nothing."""
    if np.any(run.final_biology("Age_Mat") < 0):
        return None, None
    season = run.seasons.size // 2
    when = "Mid" if run.seasons.size % 2 else "Beg"
    mean, sd = (run.final_biology(f"{column}_{when}")[season] for column in ("Len", "SD"))
    return groups.by_morph(mean)[None], groups.by_morph(sd)[None]


def _recruit_shares(run: Run, groups: Groups, mortality: Mortality) -> Floats | None:
    """The last year's shares, scaled to those of each area and season in the reference points."""
    table = run.report.find_table("RECRUITMENT_DIST_Bmark", "Area", "Seas")
    if not table or groups.shares is not None:
        return None
    columns = [name for name in ("Frac/sex", "recr_dist_F", "recr_dist_M") if table.has(name)]
    if not columns:
        return None
    given = np.sum([np.nan_to_num(table.numbers(name, complete=False)) for name in columns], axis=0)
    recruits = groups.at_start(mortality.numbers)[run.years.size - 1, :, 0]
    shares = np.zeros_like(recruits)
    for area, season, share in zip(
        table.integers("Area"), table.integers("Seas"), given, strict=True
    ):
        among = recruits * ((run.areas[groups.areas] == area) & (groups.seasons == season - 1))
        if not among.any():
            return None
        shares += share * among / among.sum()
    return shares[None] / shares.sum() if shares.any() else None
