"""A run's indices of abundance."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr

from assessment.readers.annual import TOO_FAR, WORTH_NAMING
from assessment.readers.assessed import AssessedIndex, Fishing
from assessment.readers.stock_synthesis.biology import spawning_biomass
from assessment.readers.stock_synthesis.groups import Groups
from assessment.readers.stock_synthesis.mortality import Mortality
from assessment.readers.stock_synthesis.report import ReportTable, number
from assessment.readers.stock_synthesis.run import HISTORY, Run, ratio
from operating_models.common.arrays import Floats
from operating_models.common.errors import InputError

_NUMBERS = "0"
_BIOMASS = "1"
_NORMAL_ERRORS = "-1"
#: A change of timing, in years, that is worth a notice.
_MONTH = 1 / 12


class _LeftOut(Exception):
    """Why an index cannot be carried on."""


def read_indices(
    run: Run, groups: Groups, mortality: Mortality, fleets: Mapping[str, Fishing]
) -> dict[str, AssessedIndex]:
    """One for each fleet with an index, and for each season if it has several."""
    table = run.report.find_table("INDEX_2", "Fleet", "Obs", "Exp")
    if not table:
        return {}
    indices = {}
    for fleet in dict.fromkeys(table.words("Fleet")):
        rows = table.where("Fleet", fleet)
        name = run.fleet_name(int(fleet.partition("_")[0]))
        fitted = rows.where("Use", "1") if rows.has("Use") else rows
        past = fitted.where("Yr", *map(str, run.years))
        if not past.rows:
            run.notices.append(f"The index {name} is left out: the model fits none of its history.")
        elif len(past.rows) < len(fitted.rows):
            run.notices.append(f"The values of {name} after {run.years[-1]} are left out.")
        seasons = sorted(set(past.words("Seas")))
        for season in seasons:
            label = f"{name}_s{season}" if len(seasons) > 1 else name
            try:
                indices[label] = _index(
                    run, groups, mortality, past.where("Seas", season), label, fleets.get(name)
                )
            except (_LeftOut, InputError) as reason:
                cause = str(reason).removeprefix(f"{run.report.label}: ")
                run.notices.append(f"The index {label} is left out: {cause}.")
    return indices


def _index(
    run: Run,
    groups: Groups,
    mortality: Mortality,
    rows: ReportTable,
    name: str,
    fishery: Fishing | None,
) -> AssessedIndex:
    fleet = int(rows.words("Fleet")[0].partition("_")[0])
    season = rows.integers("Seas")[0] - 1
    years = rows.integers("Yr") - run.years[0]
    observed, expected, seen = (rows.numbers(n, complete=False) for n in ("Obs", "Exp", "Vuln_bio"))
    if np.unique(years).size < years.size:
        raise _LeftOut("it has several values in one season")
    if not np.all((observed > 0) & (expected > 0) & (seen > 0)):
        raise _LeftOut("it has values that are not positive")
    if years.size < 3:
        raise _LeftOut("it has too few values to tell its error")

    def by_year(values: Floats) -> Floats:
        series = np.full(run.years.size, np.nan)
        series[years] = values
        return series

    def defined(column: str, setting: str) -> str:
        words = run.of_fleets(column, setting)
        if fleet > len(words):
            raise _LeftOut(f"DEFINITIONS does not give its {column}")
        return words[fleet - 1]

    se = rows.numbers("SE")
    if defined("survey_error", "Survey_error") == _NORMAL_ERRORS:
        se = se / observed
    start = run.seasons[:season].sum()
    length = run.seasons[season]
    gone = np.clip(rows.numbers("Time") - rows.numbers("Yr") - start, 0, 0.999 * length)
    usual = np.median(gone)
    if abs(gone[years.argmax()] - usual) > _MONTH:  # its catchability is that of its last year
        usual = gone[years.argmax()]
    timing = float((start + usual) / run.seasons.sum())
    if np.ptp(gone) > _MONTH:
        run.notices.append(
            f"The index {name} was taken at different times of year. It carries on when "
            f"{timing:.2f} of the year has gone, as it lately was."
        )
    values = by_year(observed)
    errors = by_year(se)
    fit = by_year(expected)
    if np.ptp(np.log(expected / seen)) > 0.01:
        run.notices.append(
            f"The catchability of {name} varies with time or abundance. It stays at its last value."
        )
    if np.allclose(seen, spawning_biomass(run)[years], rtol=1e-4):
        return AssessedIndex(values, timing, follows_ssb=True, se=errors, expected=fit)

    units = defined("survey_units", "Survey_units")
    if units not in (_NUMBERS, _BIOMASS):
        raise _LeftOut(f"its units are of type {units}, neither numbers nor biomass")
    area = int(np.searchsorted(run.areas, int(defined("area", "fleet_area"))))
    selectivity, weight = map(groups.by_morph, _selected(run, fleet))
    selectivity = selectivity * groups.within(area, run)
    ways = [(selectivity, weight)]
    if fishery is not None:  # its index is of the fish that it keeps
        ways.append(
            (selectivity * fishery.retention, np.broadcast_to(fishery.landed_weight, weight.shape))
        )
    ways = [
        (s[:, season], np.ones_like(w[:, season]) if units == _NUMBERS else w[:, season])
        for s, w in ways
    ]
    fishing = np.sum(list(mortality.fishing.values()), axis=0) / (length if run.is_pope else 1)
    elapsed = np.nan_to_num(by_year(gone)).reshape(-1, 1, 1, 1, 1)
    alive = groups.by_area(
        mortality.numbers[:-1] * np.exp(-(mortality.natural + fishing) * elapsed)
    )
    sizes = rows.numbers("Subseas") if rows.has("Subseas") else np.zeros(years.size)

    def gap(way: tuple[Floats, Floats]) -> float:
        """The source gives fish the sizes of a part of the season, so each has its own level."""
        ours = (alive[:, season] * way[0] * way[1]).sum(axis=(1, 2))[years]
        if not np.all(ours > 0):
            return np.inf
        return max(np.expm1(np.ptp(np.log(ours / seen)[sizes == part]) / 2) for part in set(sizes))

    selectivity, weight = ways[0] if gap(ways[0]) <= WORTH_NAMING else min(ways, key=gap)
    departure = gap((selectivity, weight))
    if not departure <= TOO_FAR:
        raise _LeftOut(
            "the report's tables at age do not give the fish that it sees, whose trend is its "
            "Vuln_bio. It may select or keep them by a size that those tables do not show"
        )
    if departure > WORTH_NAMING:
        run.notices.append(
            f"The index {name} is simulated by age, with the sizes of mid-season. That moves its "
            f"past trend by up to {departure:.0%} from the source's."
        )
    return AssessedIndex(values, timing, selectivity, weight, se=errors, expected=fit)


def _selected(run: Run, fleet: int) -> tuple[Floats, Floats]:
    """A fleet's selectivity and weights, as (year, season, morph, age).

    Version 3.24 gives neither for a survey. They follow from its selectivity by age and by length,
    and the last year's sizes.
    """
    selectivity = run.selex("Asel2", fleet, required=False)[HISTORY]
    if np.isfinite(selectivity).all():
        return selectivity, run.selex("bodywt", fleet)[HISTORY]
    rows = (
        run.report.table("AGE_SELEX", "Factor").where("Factor", "Asel").where("Fleet", str(fleet))
    )
    by_sex = [
        run.schedule(rows.where("Sex", str(sex)), "Asel", required=False) for sex in run.sexes
    ]
    by_age = np.stack([each[HISTORY, :1, 0] for each in by_sex], axis=2)  # all are under morph 1
    table = run.report.find_table("LEN_SELEX", "Factor", "Fleet", "Label")
    if not table:
        raise _LeftOut("the report does not give its selectivity")
    first = table.position("Label") + 1
    middles = np.array([number(word) for word in table.header[first:]])
    edges = np.array([-np.inf, *(middles[1:] + middles[:-1]) / 2, np.inf])
    mean, sd = (run.final_biology(column)[..., None] for column in ("Len_Mid", "SD_Mid"))
    at_length = np.diff(ndtr((edges - mean) / np.maximum(sd, 1e-6)))
    by_length = np.full((run.years.size, *mean.shape[:-1]), np.nan)
    table = table.where("Factor", "Lsel").where("Fleet", str(fleet))
    for row, year, sex in zip(table.rows, table.integers("Yr"), table.integers("Sex"), strict=True):
        selected = (at_length * [number(word) for word in row[first:]]).sum(axis=-1)
        applies = (run.years >= year)[:, None, None, None] & (run.sexes == sex)[:, None]
        by_length = np.where(applies, selected, by_length)
    stock = run.schedule(run.report.table("MEAN_BODY_WT(Begin)", "Morph", "Yr"), "weights")
    heavier = ratio(run.final_biology(f"SelWt:_{fleet}"), run.final_biology("Wt_Beg"), 1.0)
    return by_age * by_length, stock[HISTORY] * heavier
