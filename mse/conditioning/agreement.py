"""An import's check of itself: our figures beside those of its source."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mse.conditioning.imported import Imported
from operating_models.common.arrays import Floats

#: A relative difference beyond this gets a warning.
TOLERANCE = 0.01


class Comparison(NamedTuple):
    """One quantity, in the year in which we differ most. What the source lacks is NaN."""

    quantity: str
    year: int | None
    source: float
    ours: float

    @property
    def difference(self) -> float:
        """As a share of the source's."""
        return float(_differences(np.array(self.source), np.array(self.ours)))


def compare(imported: Imported) -> list[Comparison]:
    assessed, reported = imported.assessed, imported.assessed.reported

    def series(quantity: str, source: Floats | None, ours: Floats) -> Comparison:
        if source is None or np.isnan(source).all():
            return Comparison(quantity, assessed.last_year, np.nan, float(ours[-1]))
        gaps = np.where(np.isnan(ours), np.inf, np.abs(_differences(source, ours)))
        worst = int(np.argmax(np.where(np.isnan(source), -1.0, gaps)))
        year = assessed.first_year + worst
        return Comparison(quantity, year, float(source[worst]), float(ours[worst]))

    def point(quantity: str, source: float | None, ours: float) -> Comparison:
        return Comparison(quantity, None, np.nan if source is None else source, float(ours))

    comparisons = [
        series("spawning biomass", reported.spawning_biomass, imported.spawning_biomass),
        series("catch", reported.catch, imported.catch),
    ]
    if reported.mean_f is not None:
        comparisons.append(series("mean F", reported.mean_f, imported.mean_f))
    return [
        *comparisons,
        point("unfished spawning biomass", reported.unfished_spawning_biomass, imported.unfished),
        point("MSY", reported.msy, imported.msy),
        point("spawning biomass at MSY", reported.spawning_biomass_at_msy, imported.bmsy),
    ]


def disagreements(imported: Imported) -> Iterator[str]:
    """A warning for each figure that is not the source's, and for a history with no check."""
    label, comparisons = imported.assessed.label, compare(imported)
    if np.isnan(comparisons[0].source):
        yield f"{label}: the source gives no spawning biomass, so ours is not checked against it."
    for each in comparisons:
        if not np.isnan(each.source) and not abs(each.difference) <= TOLERANCE:
            when = "" if each.year is None else f" in {each.year}"
            yield (
                f"{label}: our {each.quantity}{when} is {each.ours:,.6g} and the source's is "
                f"{each.source:,.6g}, a difference of {each.difference:+.1%}."
            )


def _differences(source: Floats, ours: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(ours == source, 0.0, ours / source - 1)
