"""The surveys of an ICES assessment, on the stock's own ages."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from assessment.readers.ices import flr_saved, lowestoft
from assessment.readers.ices.quantities import Quantities
from assessment.readers.ices.tables import SurveyTable
from assessment.readers.r.saved import is_saved, open_saved, understood
from operating_models.common.arrays import Floats, Ints
from operating_models.common.spec import unknown


class Surveyed(NamedTuple):
    """As `SurveyTable`, with numbers as (year, age) or an index with no ages as (year,)."""

    values: Floats
    timing: float
    selectivity: Floats | None
    counts: bool
    sd: Floats | None


def _tables(quantities: Quantities) -> Iterator[SurveyTable]:
    """Those that the key names, or else the assessment's own."""
    if not quantities.keys.surveys:
        yield from quantities.sources.surveys()
    for name in quantities.keys.surveys:
        if is_saved(name):
            indices = open_saved(quantities.files, name, flr_saved.kept_indices, "surveys")
            with understood(indices, "FLR's indices"):
                found = list(flr_saved.read_indices(indices, quantities.notices))
            yield from found
        else:
            yield from lowestoft.read_surveys(quantities.files, name)


def read_surveys(quantities: Quantities, years: Ints) -> dict[str, Surveyed]:
    """Those that can be used, in these years. The notices say what is left out."""
    surveys = list(_tables(quantities))
    names = [survey.name for survey in surveys]
    timings = quantities.keys.survey_timing
    for _, cause in unknown((), timings, names, "survey"):
        quantities.refuse(f"survey_timing: {cause}")
    indices = {}
    for survey in surveys:
        if survey.name in indices:
            quantities.refuse(f"has two surveys called {survey.name}. Keep one")
        survey = survey._replace(timing=timings.get(survey.name, survey.timing))
        if surveyed := _surveyed(survey, years, quantities.ages, quantities.notices):
            indices[survey.name] = surveyed
    return indices


def _surveyed(survey: SurveyTable, years: Ints, ages: Ints, notices: list[str]) -> Surveyed | None:
    name = survey.name
    table = survey.table
    has_ages = table.ages[0] >= 0
    follows_ssb = not has_ages and survey.selectivity is None
    if has_ages:
        values = table.on(years, ages)
        older = table.on(years, table.ages[table.ages > ages[-1]])
        values[:, -1] += np.nansum(older, axis=1)
    else:
        values = table.on(years, table.ages)[:, 0]
    zeros = np.sum(values == 0)
    values = np.where(values > 0, values, np.nan)
    if np.isfinite(values).reshape(years.size, -1).any(axis=1).sum() < 3:
        notices.append(f"The index {name} is left out: it has too few values in the history.")
        return None
    if "biomass" in name.lower() and has_ages and survey.sd is None:
        notices.append(f"The index {name} is left out: it seems to be of biomass at age.")
        return None
    is_timed = 0 <= survey.timing <= 1
    if not (is_timed or follows_ssb):
        notices.append(
            f"The index {name} is left out: it does not say when it is taken. Give that share of "
            f'the year, as survey_timing = {{ "{name}" = 0.5 }}.'
        )
        return None
    if follows_ssb and not survey.is_known:
        notices.append(f"The index {name} has no ages, and is taken to follow the spawners.")
    elif has_ages and table.ages[0] < ages[0]:
        notices.append(f"The ages of {name} below {ages[0]} are left out.")
    if zeros:
        notices.append(f"The {zeros} zeros of {name} count as missing, as they have no logarithm.")
    if table.years[-1] > years[-1]:
        notices.append(f"The values of {name} after {years[-1]} are left out.")

    selectivity = None
    if (given := survey.selectivity) is not None:
        nearest = np.clip(years, given.years[0], given.years[-1]) - given.years[0]
        selectivity = np.nan_to_num(given.on(given.years, ages))[nearest]
    sd = survey.sd
    if sd is not None and has_ages:
        sd = np.interp(ages, table.ages, sd)
    return Surveyed(
        values, min(survey.timing, 0.999) if is_timed else 0.0, selectivity, survey.counts, sd
    )
