"""An ICES assessment's inputs, as data to be fitted."""

import numpy as np

from assessment.data.dataset import Dataset
from assessment.data.files import Files
from assessment.readers.ices.estimates import Units, units_of_estimates
from assessment.readers.ices.fishery import (
    are_proportions,
    as_sample,
    catch_numbers,
    catch_weights,
    has_catch_weights,
    unit_between,
)
from assessment.readers.ices.keys import IcesKeys
from assessment.readers.ices.quantities import BIOLOGY, Quantities
from assessment.readers.ices.sources import NAMES, Sources
from assessment.readers.ices.surveys import read_surveys
from operating_models.common.arrays import Floats
from operating_models.common.errors import InputError
from operating_models.observation.data import Index, KnownSchedules, Observations

#: The name of the one fleet.
FISHERY = "fishery"


def _units(quantities: Quantities, catch: Floats, *, is_shares: bool) -> Units:
    """Those of the folder's estimates, so that a fit and an import agree; or else of its catch."""
    sources = quantities.sources
    notices = quantities.notices
    try:
        units = units_of_estimates(sources, quantities.keys, quantities.files)
    except InputError:
        unit = unit_between(catch, quantities.summary().get("catch", np.zeros_like(catch)))
        units = Units(unit, unit)
    if is_shares:
        return units._replace(catch=1.0)
    if units.catch != 1:
        notices.append(
            f"Numbers times weights are multiplied by {units.catch:g}, to be in the unit of the "
            "assessment's own results. Biomass and quotas are in that unit too."
        )
    elif not sources.summary:
        notices.append(
            "Biomass and catch are numbers times the stock's weights: tonnes, if those are "
            "thousands and kilograms."
        )
    return units


def _from_age_zero(values: Floats, first_age: int, blank: float = 0.0) -> Floats:
    return np.pad(values, ((0, 0), (first_age, 0)), constant_values=blank)[None]


def _indices(
    quantities: Quantities, weight: Floats
) -> tuple[dict[str, Index], dict[str, Floats], dict[str, Floats]]:
    """Each survey, to the year after the catches. One at age has a biomass too.

    Returns:
        Also their timings, and what a fish adds to each that has a known selectivity.
    """
    years = quantities.years
    weight = np.vstack([weight, weight[-1]])
    surveys = read_surveys(quantities, np.append(years, years[-1] + 1))
    indices = {}
    timings = {}
    counted = {}
    for name, (values, timing, selectivity, counts, _) in surveys.items():
        timings[name] = np.full((1, years.size), timing)
        if selectivity is not None:
            adds = selectivity if counts else selectivity * weight
            counted[name] = _from_age_zero(adds[:-1], int(quantities.ages[0]))
            quantities.notices.append(f"The selectivity of {name} is taken as known.")
        if values.ndim == 1:
            indices[name] = Index(values[None])
        else:
            sums = (values * weight)[:, ~np.isnan(values).all(axis=0)].sum(axis=1)
            at_age = _from_age_zero(values, int(quantities.ages[0]), np.nan)
            indices[name] = Index(sums[None], at_age=at_age)
    return indices, timings, counted


def read_inputs(sources: Sources, keys: IcesKeys, files: Files) -> Dataset:
    """The catch, which is NaN in a year that lacks any age, and all that is known at age."""
    quantities = Quantities.of_catches(sources, keys, files, keys.plus_group)
    years = quantities.years
    first_age = int(quantities.ages[0])
    notices = quantities.notices
    quantities.insist_on([*BIOLOGY, *([] if has_catch_weights(quantities) else ["catch_weight"])])
    mortality = quantities.required("M")
    maturity = quantities.required("maturity")
    if first_age == 0 and maturity[:, 0].any():
        notices.append("Fish of age 0 are taken to be immature, as they cannot spawn themselves.")
        maturity = np.where(quantities.ages > 0, maturity, 0.0)
    weight = quantities.required("stock_weight")
    numbers = catch_numbers(quantities)
    if not ((maturity * weight).any(axis=1).all() and mortality[:, -1].all()):
        quantities.refuse("every year needs some mature fish, and an M above 0 in the plus group")
    catch_weight = catch_weights(quantities, weight)
    catch = (numbers * catch_weight).sum(axis=1)
    if is_shares := are_proportions(numbers):
        if "catch" not in sources.summary:
            quantities.refuse("its catch at age is of proportions, and no summary gives the catch")
        notices.append("Its catch at age is of proportions, so the catch is that of the summary.")
        catch = quantities.summary()["catch"]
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
    unit, catch_unit = _units(quantities, catch, is_shares=is_shares)
    indices, timings, index_weights = _indices(quantities, unit * weight)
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
        index_weight=index_weights,
    )
    notices.append(f"Age {quantities.ages[-1]} is taken as a plus group.")
    dataset = Dataset(notices=list(dict.fromkeys([*sources.notices, *notices])))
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
