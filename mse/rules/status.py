"""Rules that set the catch from the estimated state of the stock."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from mse.rules.base import PosteriorRule
from mse.rules.situation import Estimate
from operating_models.common.arrays import Floats
from operating_models.common.spec import key, refuse


def _ramp(status: Floats, limit: float, trigger: float) -> Floats:
    if trigger == limit:
        return (status >= limit).astype(float)
    share = status - limit
    share *= 1 / (trigger - limit)
    return share.clip(0, 1, out=share)


class HarvestRate(PosteriorRule):
    """rate * B."""

    type: Literal["harvest_rate"] = "harvest_rate"
    rate: float = key(..., "The share of the exploitable biomass to catch.", ge=0, le=1)

    def catch(self, stock: Estimate) -> Floats:
        return self.rate * stock.exploitable


class Fmsy(PosteriorRule):
    """fraction * FMSY * B. With the `perfect` assessment, the perfect-information reference."""

    type: Literal["fmsy"] = "fmsy"
    fraction: float = key(1.0, "The share of FMSY to fish at.", ge=0)

    def catch(self, stock: Estimate) -> Floats:
        return self.fraction * stock.fmsy * stock.exploitable


class Ramp(PosteriorRule):
    """fraction * FMSY * B * clip((status - limit) / (trigger - limit), 0, 1)."""

    type: Literal["ramp"] = "ramp"
    limit: float = key(..., "The status at which fishing stops.", ge=0)
    trigger: float = key(..., "The status below which the harvest rate falls.", ge=0)
    fraction: float = key(1.0, "The share of FMSY to fish at above the trigger.", ge=0)
    rate: float | None = key(None, "A harvest rate to use in place of FMSY.", ge=0, le=1)
    relative_to: Literal["unfished", "bmsy"] = key("unfished", "Status is biomass over this.")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.trigger < self.limit:
            refuse([(("trigger",), f"must not be below the limit of {self.limit:g}")])
        return self

    def catch(self, stock: Estimate) -> Floats:
        status = stock.depletion if self.relative_to == "unfished" else stock.biomass / stock.bmsy
        catch = _ramp(status, self.limit, self.trigger)
        catch *= stock.exploitable
        catch *= stock.fmsy if self.rate is None else self.rate
        catch *= self.fraction
        return catch


class Ices(Ramp):
    """ICES's rule for production models: a ramp from 0.3 to 0.5 BMSY, at the 35th percentile."""

    type: Literal["ices"] = "ices"  # type: ignore[assignment]
    limit: float = key(0.3, "The status at which fishing stops.", ge=0)
    trigger: float = key(0.5, "The status below which the harvest rate falls.", ge=0)
    relative_to: Literal["unfished", "bmsy"] = key("bmsy", "Status is biomass over this.")
    quantile: float = key(0.35, "The quantile of the draws' catches to take.", gt=0, lt=1)


class FortyTen(Fmsy):
    """Below a depletion of 0.4, the catch itself falls in a straight line to zero at 0.1."""

    type: Literal["forty_ten"] = "forty_ten"  # type: ignore[assignment]

    def catch(self, stock: Estimate) -> Floats:
        depletion = stock.depletion
        return super().catch(stock) * _ramp(depletion, 0.1, 0.4) * 0.4 / depletion.clip(0.1, 0.4)


class Escapement(PosteriorRule):
    """fraction * max(B - level * unfished biomass, 0)."""

    type: Literal["escapement"] = "escapement"
    level: float = key(..., "The depletion to leave in the sea.", ge=0)
    fraction: float = key(1.0, "The share of the surplus to catch.", ge=0, le=1)

    def catch(self, stock: Estimate) -> Floats:
        surplus = 1 - self.level / np.maximum(stock.depletion, self.level + 1e-300)
        return self.fraction * surplus * stock.exploitable
