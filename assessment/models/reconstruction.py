"""What each posterior draw says of the stock: its past, its present and its fit to the data."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from assessment.models.misfit import IndexFit, index_misfits
from operating_models.common.arrays import Floats, ratio
from operating_models.projection import Projection
from operating_models.stocks.past import Past

#: The order of the quantities that follow the parameters.
_DERIVED = (
    *("msy", "bmsy", "fmsy", "mean_f_msy", "biomass", "depletion", "b_over_bmsy", "mean_f"),
    *("f_over_fmsy", "replacement_yield"),
)


class EstimatesAtAge(NamedTuple):
    """The estimates of a model that takes the biology in its data as known. Draws come last.

    Attributes:
        numbers: As (year, age, draw), from the age of the recruits and to the year after the last.
        f: By fleet, as (year, age, draw).
        r0: The unfished recruits, under the recent biology.
        mortality_scale: Its M over that in the data.
    """

    numbers: Floats
    f: Mapping[str, Floats]
    r0: Floats
    curve: Literal["beverton_holt", "ricker"]
    mortality_scale: float = 1.0


class Reconstruction:
    """Arrays have a row for each year and a column for each draw.

    Attributes:
        projection: The present state, to project from.
        biomass: At the start of each year, and of the year after the last.
        quantities: Parameters, reference points and present status, by name.
        indices: Each series that was fitted, by name.
        yearly: Any further series that are to be reported, such as `mean_f` and `recruits`.
        past: The history, if an operating model can follow the model's very equations.
        at_age: Or else the estimates from which a stock can be imported, if it has them.
    """

    def __init__(
        self,
        projection: Projection,
        biomass: Floats,
        f_over_fmsy: Floats,
        quantities: Mapping[str, Floats],
        indices: Mapping[str, IndexFit],
    ) -> None:
        """Reference points and status are added to the model's own `quantities`."""
        self.projection = projection
        self.biomass = biomass
        self.f_over_fmsy = f_over_fmsy
        self.indices = indices
        self.yearly: Mapping[str, Floats] = {}
        self.past: Past | None = None
        self.at_age: EstimatesAtAge | None = None
        points = projection.dynamics.reference_points
        found = {
            **quantities,
            **points._asdict(),
            "biomass": biomass[-1],
            "depletion": biomass[-1] / projection.dynamics.capacity,
            "b_over_bmsy": ratio(biomass[-1], points.bmsy),
            "f_over_fmsy": f_over_fmsy[-1],
        }
        leading = projection.values.keys() | quantities.keys() - set(_DERIVED)
        self.quantities = {name: found[name] for name in quantities if name in leading}
        self.quantities |= {name: found[name] for name in _DERIVED if name in found}

    def misfits(self) -> list[str]:
        """What is wrong with the fit, in plain words."""
        advice = "Check its priors, and whether the index tracks this stock."
        return index_misfits(self.indices, advice)

    def predicted(self, index: str, t: int, catches: Floats) -> Floats | None:
        """An index in a year that may be beyond the fit, if the model can foretell it."""
        return None
