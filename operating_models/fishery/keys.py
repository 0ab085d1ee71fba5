"""The keys of the fleets, and of how they keep to their limits."""

from typing import Annotated, Literal

from pydantic import Field

from operating_models.common.quantities import NonNegative, Real, Varying
from operating_models.common.spec import key


class Fleet(Varying):
    """Boats whose one effort catches every stock within their reach."""

    areas: list[str] | None = key(None, "Where it fishes. By default, everywhere.")
    catchability: dict[str, NonNegative] | None = key(
        None, "Harvest rate on each stock that it catches, per unit of effort. By default, all 1."
    )
    share: NonNegative = key(1.0, "Its part of each quota, relative to other fleets that fish it.")
    max_effort: NonNegative | None = key(None, "The most effort it can apply in a year.")
    stop: Literal["first", "last"] = key(
        "first", "Stop when the first of its quotas is filled (a choke), or only with the last."
    )


class Implementation(Varying):
    """How quotas become catches."""

    overrun: NonNegative = key(1.0, "The mean catch or effort sought, over its limit.")
    sd: NonNegative = key(0.0, "SD of the logarithm of the error in that catch, which has mean 1.")
    max_effort: NonNegative | None = key(
        None, "The highest harvest rate that a fishery without fleets can apply."
    )
    effort_creep: Real = key(
        0.0, "Yearly rise in the logarithm of what a unit of effort catches, under an effort limit."
    )
    agreed: dict[Annotated[str, Field(pattern=r"^-?\d+$")], Annotated[float, Field(ge=0)]] = key(
        {}, "Total quotas already agreed, by year. Units share them by their last catches."
    )
    fleets: dict[str, Fleet] = key({}, "By default each quota is taken evenly across its unit.")
