"""An ICES assessment's inputs, as data to be fitted."""

import numpy as np

from assessment.data.dataset import Dataset
from assessment.data.files import Files
from assessment.readers.ices.estimates import Units, units_of_estimates
from assessment.readers.ices.fishery import as_sample, catch_numbers, catch_weights, unit_between
from assessment.readers.ices.keys import IcesKeys
from assessment.readers.ices.quantities import Quantities
from assessment.readers.ices.sources import NAMES, Sources
from assessment.readers.ices.surveys import read_surveys
from operating_models.common.arrays import Floats
from operating_models.common.errors import InputError
from operating_models.observation.data import Index, KnownSchedules, Observations

#: The name of the one fleet.
FISHERY = "fishery"


def _units(quantities: Quantities, catch: Floats) -> Units:
    """Those of the folder's estimates, so that a fit and an import agree; or else of its catch."""
    sources = quantities.sources
    notices = quantities.notices
    try:
        units = units_of_estimates(sources, quantities.keys, quantities.files)
    except InputError:
        by_year = sources.summary().get("catch", {})
        reported = np.array([by_year.get(year, np.nan) for year in quantities.years.tolist()])
        unit = unit_between(catch, reported)
        units = Units(unit, unit)
    if units.catch != 1:
        notices.append(
            f"Numbers times weights are multiplied by {units.catch:g}, to be in the unit of the "
            "assessment's own results. Biomass and quotas are in that unit too."
        )
    elif not sources.summary():
        notices.append(
            "Biomass and catch are numbers times the stock's weights: tonnes, if those are "
            "thousands and kilograms."
        )
    return units


def _from_age_zero(values: Floats, first_age: int, blank: float = 0.0) -> Floats:
    return np.pad(values, ((0, 0), (first_age, 0)), constant_values=blank)[None]


def _indices(quantities: Quantities, weight: Floats) -> tuple[dict[str, Index], dict[str, Floats]]:
    """Each survey, to the year after the catches, and its timing. One at age has a biomass too."""
    years = quantities.years
    weight = np.vstack([weight, weight[-1]])
    surveys = read_surveys(quantities, np.append(years, years[-1] + 1))
    indices = {}
    timings = {}
    for name, (values, timing) in surveys.items():
        timings[name] = np.full((1, years.size), timing)
        if values.ndim == 1:
            indices[name] = Index(values[None])
        else:
            sums = (values * weight)[:, ~np.isnan(values).all(axis=0)].sum(axis=1)
            at_age = _from_age_zero(values, int(quantities.ages[0]), np.nan)
            indices[name] = Index(sums[None], at_age=at_age)
    return indices, timings


def read_inputs(sources: Sources, keys: IcesKeys, files: Files) -> Dataset:
    """The catch, which is NaN in a year that lacks any age, and all that is known at age."""
    quantities = Quantities.of_catches(sources, keys, files, keys.plus_group)
    years = quantities.years
    first_age = int(quantities.ages[0])
    notices = quantities.notices
    mortality = quantities.required("M")
    maturity = quantities.required("maturity")
    if first_age == 0 and maturity[:, 0].any():
        quantities.refuse("fish of age 0 are mature, which cannot be fitted")
    weight = quantities.required("stock_weight")
    numbers = catch_numbers(quantities)
    if not ((maturity * weight).any(axis=1).all() and mortality[:, -1].all()):
        quantities.refuse("every year needs some mature fish, and an M above 0 in the plus group")
    catch_weight = catch_weights(quantities, weight)
    catch = (numbers * catch_weight).sum(axis=1)
    if np.isnan(catch[-1]) or not (catch > 0).any():
        quantities.refuse(f"needs some catch, and one at every age in its last year, {years[-1]}")
    if np.isnan(catch).any():
        missing = ", ".join(map(str, years[np.isnan(catch)]))
        notices.append(f"The catch is missing in {missing}, so F there follows the years around.")
    if (is_pooled := np.isnan(numbers[:, -1]) & (numbers > 0).any(axis=1)).any():
        notices.append(
            f"The catch's oldest ages are missing in {', '.join(map(str, years[is_pooled]))}, so "
            "the last that is given there is taken to include them."
        )
    if not quantities.tables("catch_numbers") and not quantities.tables("discard_numbers"):
        notices.append("No discards are given, so the catch is the landings.")
    unit, catch_unit = _units(quantities, catch)
    indices, timings = _indices(quantities, unit * weight)
    schedules = KnownSchedules(
        first_age=first_age,
        mean_f_ages=quantities.mean_f_ages(),
        mortality=_from_age_zero(mortality, first_age),
        weight=_from_age_zero(unit * weight, first_age),
        fecundity=_from_age_zero(unit * weight * maturity, first_age),
        m_before=_from_age_zero(quantities.required("m_before_spawning"), first_age),
        f_before=_from_age_zero(quantities.required("f_before_spawning"), first_age),
        catch_weight={FISHERY: _from_age_zero(unit * catch_weight, first_age)},
        catch_share={FISHERY: np.ones((1, years.size))},
        timing=timings,
        index_weight={},
    )
    notices.append(f"Age {quantities.ages[-1]} is taken as a plus group.")
    dataset = Dataset(notices=list(dict.fromkeys(notices)))
    dataset.roles = [
        (table.label, f"ages {table.ages[0]} to {table.ages[-1]}", quantity)
        for quantity in NAMES
        for table in quantities.read.get(quantity, [])[:1]
        if quantity not in ("numbers", "F")
    ]
    dataset.observations = Observations(
        first_year=int(years[0]),
        catch=catch_unit * catch[None],
        indices=indices,
        catch_at_age={FISHERY: _from_age_zero(as_sample(numbers), first_age)},
        schedules=schedules,
    )
    return dataset
