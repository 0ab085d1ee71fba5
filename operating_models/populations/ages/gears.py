"""The keys of a fleet that fishes one age-structured stock in its own way."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from operating_models.common.quantities import Fraction, NonNegative, Varying
from operating_models.common.spec import key, refuse
from operating_models.populations.ages.values_at_age import AtAge, SharesAtAge

#: Keys that mean nothing without another.
_NEEDS = {
    "selectivity_spread": "selectivity_age",
    "decline_age": "selectivity_age",
    "decline_spread": "decline_age",
    "retention_spread": "retention_age",
}


class GearKeys(Varying):
    """A fleet with its own selectivity, retention and catch weights."""

    sought: ClassVar[dict[str, str]] = {
        "areas": "A stock's fleets have no areas: each fishes all of the stock. For a fleet that "
        "keeps to some areas, see implementation.fleets."
    }

    share: NonNegative | None = key(
        None, "Its part of the stock's catch, relative to the others'. Give it for all or none."
    )
    relative_f: NonNegative | None = key(
        None, "Without shares, fleets keep their F in proportion. This multiplies its own."
    )
    max_f: float = key(5.0, "The highest F that it can apply to any age.", gt=0, le=20)
    seasons: list[Annotated[float, Field(ge=0)]] | None = key(
        None, "Its relative F in each season. By default, even."
    )
    selectivity_age: NonNegative | None = key(None, "Age at 50% selection.")
    selectivity_spread: NonNegative | None = key(
        None, "Years from 50% to 95% selection. By default, a knife edge."
    )
    decline_age: NonNegative | None = key(None, "For a dome, the age at which it is halved again.")
    decline_spread: NonNegative | None = key(None, "Years from there until a twentieth is left.")
    selectivity_at_age: SharesAtAge | None = key(None, "Or the selectivity of each age.")
    retention_age: NonNegative | None = key(None, "Age at which half are kept. By default all are.")
    retention_spread: NonNegative | None = key(None, "Years from 50% to 95% kept.")
    retention_at_age: SharesAtAge | None = key(None, "Or the share kept at each age.")
    discard_mortality: Fraction | None = key(None, "Share of discards that die. By default, all.")
    landed_weight_at_age: AtAge | None = key(None, "By default, the stock's weight when caught.")
    discard_weight_at_age: AtAge | None = key(None, "By default, the landed weight.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("share", "relative_f", required=False)
        self.one_of("selectivity_age", "selectivity_at_age", required=False)
        self.one_of("retention_age", "retention_at_age", required=False)
        refuse(
            ((name,), f"needs {needed}")
            for name, needed in _NEEDS.items()
            if getattr(self, name) is not None and getattr(self, needed) is None
        )
        if self.seasons is not None and not any(self.seasons):
            refuse([(("seasons",), "must be above 0 in some season")])
        return self

    @property
    def discards(self) -> bool:
        """Whether its own keys have it throw any fish back."""
        return self.retention_age is not None or self.retention_at_age is not None
