"""An ICES assessment's inputs, as data to be fitted. Any estimates beside them are not used."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from assessment.data.dataset import Dataset
from assessment.data.files import Files
from assessment.data.folders import Folder
from assessment.data.ices.fishery import as_sample, catch_numbers, catch_weights, unit_between
from assessment.data.ices.keys import IcesKeys
from assessment.data.ices.quantities import Quantities
from assessment.data.ices.sources import NAMES, Sources, extract
from assessment.data.ices.surveys import read_surveys
from operating_models.common.arrays import Floats
from operating_models.common.spec import key, refuse, unknown
from operating_models.observation.data import Index, KnownSchedules, Observations

#: The name of the one fleet.
FISHERY = "fishery"


class IcesData(IcesKeys):
    """Data at age in ICES's files, for `catch_at_age`. It also takes the keys of an import."""

    ices: str = key(..., "The folder of an ICES assessment: TAF, Lowestoft or SAM.")
    plus_group: int | None = key(
        None, "Its age. By default, that of the folder's estimates, or else of its catches.", ge=2
    )
    indices: list[str] | None = key(None, "The surveys to use. By default, all.")

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        if isinstance(table.get("indices"), str):
            table["indices"] = [table["indices"]]
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fbar is None:
            refuse([(("fbar",), "this key is required: the ages of the mean F, as [2, 4]")])
        given = self.model_fields_set & {"numbers", "F"}
        refuse(((name,), "has no effect, since a fit makes its own estimates") for name in given)
        return self


def _unit(quantities: Quantities, catch: Floats) -> float:
    """What the weights must be multiplied by, for the catch to be in any summary's unit."""
    by_year = quantities.sources.summary().get("catch", {})
    reported = np.array([by_year.get(year, np.nan) for year in quantities.years.tolist()])
    unit = unit_between(catch, reported)
    if unit != 1:
        quantities.notices.append(
            f"Numbers times weights are multiplied by {unit:g}, to be in the unit of the summary's "
            "catch. Biomass and quotas are in that unit too."
        )
    elif not (reported > 0).any():
        quantities.notices.append(
            "Biomass and catch are numbers times the stock's weights: tonnes, if those are "
            "thousands and kilograms."
        )
    return unit


def _from_age_zero(values: Floats, first_age: int, blank: float = 0.0) -> Floats:
    return np.pad(values, ((0, 0), (first_age, 0)), constant_values=blank)[None]


def _indices(
    quantities: Quantities, spec: IcesData, weight: Floats
) -> tuple[dict[str, Index], dict[str, Floats]]:
    """Each survey, to the year after the catches, and its timing. One at age has a biomass too."""
    years, weight = quantities.years, np.vstack([weight, weight[-1]])
    surveys = read_surveys(quantities, np.append(years, years[-1] + 1))
    for _, cause in unknown((), spec.indices or [], surveys, "survey"):
        quantities.refuse(f"data.indices: {cause}")
    indices, timings = {}, {}
    for name in surveys if spec.indices is None else spec.indices:
        values, timing = surveys[name]
        timings[name] = np.full((1, years.size), timing)
        if values.ndim == 1:
            indices[name] = Index(values[None])
        else:
            sums = (values * weight)[:, ~np.isnan(values).all(axis=0)].sum(axis=1)
            at_age = _from_age_zero(values, int(quantities.ages[0]), np.nan)
            indices[name] = Index(sums[None], at_age=at_age)
    return indices, timings


def read_ices_data(spec: IcesData, files: Files) -> Dataset:
    """The catch, which is NaN in a year that lacks any age, and all that is known at age."""
    sources = Sources(Folder.open(files, spec.ices, extract), spec.index_file)
    quantities = Quantities.of_catches(sources, spec, files, spec.plus_group)
    years, first_age, notices = quantities.years, int(quantities.ages[0]), quantities.notices
    mortality, maturity = quantities.required("M"), quantities.required("maturity")
    if first_age == 0 and maturity[:, 0].any():
        quantities.refuse("fish of age 0 are mature, which cannot be fitted")
    weight, numbers = quantities.required("stock_weight"), catch_numbers(quantities)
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
    unit = _unit(quantities, catch)
    indices, timings = _indices(quantities, spec, unit * weight)
    schedules = KnownSchedules(
        first_age=first_age,
        mean_f_ages=quantities.mean_f_ages(),
        mortality=_from_age_zero(mortality, first_age),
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
        catch=unit * catch[None],
        indices=indices,
        catch_at_age={FISHERY: _from_age_zero(as_sample(numbers), first_age)},
        schedules=schedules,
    )
    return dataset
