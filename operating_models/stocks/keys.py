"""The keys of a stock that are not those of its population model."""

from typing import Any, Self

from pydantic import model_validator

from operating_models.common import limits
from operating_models.common.quantities import Fraction, NonNegative, Positive, Varying, YearPath
from operating_models.common.spec import key, refuse
from operating_models.space import Mixing


class History(Varying):
    """The fishing before management starts."""

    first_year: int = key(..., "By default, the first year of the path of catches or rates.")
    last_year: int = key(..., "By default, the last year of that path.")
    catch: NonNegative | None = key(None, "The true catch.")
    harvest_rate: Fraction | None = key(None, "Or the share of exploitable biomass caught.")
    final_depletion: Positive | None = key(
        None, "Rescale K or B0 so that management starts at this depletion."
    )
    final_biomass: Positive | None = key(None, "Or so that it starts at this biomass.")

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        try:
            path = cls.ranges()["catch"].parse(table.get("catch", table.get("harvest_rate")))
        except ValueError:
            return table
        if isinstance(path, YearPath):
            return {"first_year": path.years[0], "last_year": path.years[-1], **table}
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("catch", "harvest_rate")
        self.one_of("final_depletion", "final_biomass", required=False)
        if self.final_depletion is not None and self.catch is None:
            raise ValueError("final_depletion needs a history of catches, not of harvest rates")
        if not 0 <= self.last_year - self.first_year < limits.YEARS:
            refuse([(("last_year",), f"must be 0 to {limits.YEARS - 1} years after first_year")])
        return self

    @property
    def target(self) -> str | None:
        """The key that says where the history must end, if one does."""
        if self.final_depletion is not None:
            return "final_depletion"
        if self.final_biomass is not None:
            return "final_biomass"
        return None


class StockSpec(Mixing):
    """The keys of a stock that are not those of its population model."""

    history: History | None = key(None, "Required without a fit or an assessment.")
    start_sd: float | None = key(
        None, "SD of a log error in an assessed stock's numbers as management starts.", ge=0
    )
    start_sd_at_age: float | None = key(
        None, "SD of a further such error, which is drawn for each age apart.", ge=0
    )
    recruitment_years: list[int] | None = key(
        None,
        "The first and last years of an assessed stock's recruits that its future resembles. The "
        "curve is fitted to them, and theirs are the residuals that are resampled.",
        min_length=2,
        max_length=2,
    )

    @property
    def is_pinned(self) -> bool:
        """Whether a fit or a target fixes where the stock stands as management starts."""
        return self.history is None or self.history.target is not None
