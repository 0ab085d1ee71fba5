"""The surveys of an ICES assessment, on the stock's own ages."""

from typing import NamedTuple

import numpy as np

from assessment.readers.ices.quantities import Quantities
from operating_models.common.arrays import Floats, Ints


class Surveyed(NamedTuple):
    """Numbers as (year, age), or an index of spawning biomass as (year,). NaN where missing."""

    values: Floats
    timing: float


def read_surveys(quantities: Quantities, years: Ints) -> dict[str, Surveyed]:
    """Those that can be used, in these years. The notices say what is left out."""
    ages = quantities.ages
    notices = quantities.notices
    indices = {}
    for name, timing, table in quantities.sources.surveys():
        if name in indices:
            quantities.refuse(f"has two surveys called {name}. Keep one")
        is_biomass = table.ages[0] < 0
        if is_biomass:
            values = table.on(years, table.ages)[:, 0]
        else:
            values = table.on(years, ages)
            older = table.on(years, table.ages[table.ages > ages[-1]])
            values[:, -1] += np.nansum(older, axis=1)
        zeros = np.sum(values == 0)
        values = np.where(values > 0, values, np.nan)
        if np.isfinite(values).reshape(years.size, -1).any(axis=1).sum() < 3:
            notices.append(f"The index {name} is left out: it has too few values in the history.")
            continue
        if "biomass" in name.lower() and not is_biomass:
            notices.append(f"The index {name} is left out: it seems to be of biomass at age.")
            continue
        if is_biomass:
            notices.append(f"The index {name} has no ages, and is taken to follow the spawners.")
        elif table.ages[0] < ages[0]:
            notices.append(f"The ages of {name} below {ages[0]} are left out.")
        if zeros:
            notices.append(
                f"The {zeros} zeros of {name} count as missing, as they have no logarithm."
            )
        if table.years[-1] > years[-1]:
            notices.append(f"The values of {name} after {years[-1]} are left out.")
        indices[name] = Surveyed(values, min(timing, 0.999))
    return indices
