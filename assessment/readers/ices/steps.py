"""Tables with several steps in each year, as SMS writes them, joined into tables of whole years."""

from collections.abc import Mapping

import numpy as np

from assessment.readers.annual import share_caught
from assessment.readers.ices.tables import AtAge
from operating_models.common.arrays import Floats, ratio
from operating_models.common.errors import InputError

#: Tables are rounded, so survivors may differ from what their rates leave by this share.
_TOLERANCE = 0.01
NOTICE = (
    "Its steps within the year are joined. Each year has the sums of their F, M and catches, the "
    "first step's biology, and catch weights that give the same catch. Recruits that arrive in a "
    "later step count from the start of the year."
)


def whole_years(steps: Mapping[str, list[AtAge]], label: str) -> dict[str, AtAge]:
    """From each quantity's table for each step. The rates must be those of a step."""
    if not {"numbers", "F", "M"} <= steps.keys() or len({len(each) for each in steps.values()}) > 1:
        raise InputError(
            f"{label}: its tables have steps within the year. Those can be read only if numbers, F "
            "and M are all there, and every such table has the same steps"
        )
    layout = steps["numbers"][0]

    def stacked(quantity: str) -> Floats:
        return np.array([table.on(layout.years, layout.ages) for table in steps[quantity]])

    numbers = stacked("numbers")
    is_absent = np.cumsum(np.nan_to_num(numbers), axis=0) == 0
    f, m = (np.where(is_absent, 0.0, 1.0) * stacked(rate) for rate in ("F", "M"))
    survivors = (numbers * np.exp(-f - m))[:-1]
    is_material = survivors > 1e-3 * np.nanmax(numbers)
    if (is_material & (np.abs(numbers[1:] - survivors) > _TOLERANCE * survivors)).any():
        raise InputError(
            f"{layout.label}: F and M in each step do not account for the numbers in the next, so "
            "its steps within the year cannot be joined"
        )
    start = np.take_along_axis(numbers, (~is_absent).argmax(axis=0)[None], axis=0)[0]
    joined = {quantity: stacked(quantity)[0] for quantity in steps}
    joined |= {name: stacked(name).sum(axis=0) for name in steps if name.endswith("_numbers")}
    joined |= {"numbers": start, "F": f.sum(axis=0), "M": m.sum(axis=0)}
    if "catch_weight" in steps:
        by_step = (numbers * share_caught(f, m) * stacked("catch_weight")).sum(axis=0)
        at_once = start * share_caught(joined["F"], joined["M"])
        joined["catch_weight"] = np.where(
            at_once > 0, ratio(by_step, at_once), joined["catch_weight"]
        )
    return {
        quantity: layout._replace(label=steps[quantity][0].label, values=values)
        for quantity, values in joined.items()
    }


def gives(ssb: Mapping[int, float], numbers: AtAge, *factors: AtAge) -> bool:
    """Whether these make the spawning biomass of a summary, in some unit."""
    years = np.intersect1d(list(ssb), numbers.years).astype(int)
    ours = np.prod([table.on(years, numbers.ages) for table in (numbers, *factors)], axis=0).sum(
        axis=1
    )
    units = ratio(np.array([ssb[year] for year in years.tolist()]), ours)[np.isfinite(ours)]
    return units.size > 2 and bool(np.ptp(units) < _TOLERANCE * units.mean())
