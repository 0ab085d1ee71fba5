"""Rules that set the catch from the estimated state of the stock."""

from typing import Annotated, ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from mse.rules.base import OF_FMSY, Need, PosteriorRule
from mse.rules.situation import Estimate
from operating_models.common.arrays import Bools, Floats
from operating_models.common.spec import key, refuse

Baseline: TypeAlias = Literal["unfished", "bmsy", "absolute"]


def _in_order(ages: list[int]) -> list[int]:
    if len(ages) != 2 or ages[0] > ages[1]:
        raise ValueError("should be the first age and the last, such as [2, 4]")
    return ages


AgeRange: TypeAlias = Annotated[list[Annotated[int, Field(ge=0)]], AfterValidator(_in_order)]


def status_of(stock: Estimate, relative_to: Baseline) -> Floats:
    """Biomass over a baseline, or in its own units."""
    if relative_to == "absolute":
        return stock.biomass
    if relative_to == "bmsy":
        return stock.biomass / stock.bmsy
    return stock.depletion


def ramp(status: Floats, limit: float, trigger: float) -> Floats:
    """A straight line from 0 at the limit to 1 at the trigger, flat beyond them."""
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
    """The catch at fraction * FMSY. With `perfect`, the perfect-information reference."""

    ratios: ClassVar = {"fraction": OF_FMSY}

    type: Literal["fmsy"] = "fmsy"
    fraction: float = key(1.0, "The share of FMSY to fish at.", ge=0)

    @property
    def aims_at_f(self) -> bool:
        return True

    def catch(self, stock: Estimate) -> Floats:
        return stock.catch_at_fmsy(self.fraction)


class Triggered(PosteriorRule):
    """A rule that fishes less hard once the stock's status is below a trigger."""

    limit: float
    trigger: float
    relative_to: Baseline

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.trigger < self.limit:
            refuse([(("trigger",), f"must not be below the limit of {self.limit:g}")])
        return self

    def require_both_points(self) -> None:
        """Refuse to fall back on a default, where the baseline is not the one that it is for."""
        refuse(
            ((name,), f'this key is required with relative_to = "{self.relative_to}"')
            for name in ("limit", "trigger")
            if name not in self.model_fields_set
        )

    @property
    def mean_f_ages(self) -> list[int] | None:
        """The first and last ages of its target, if that is a mean F."""
        return None

    def status(self, stock: Estimate) -> Floats:
        return status_of(stock, self.relative_to)

    def is_below_trigger(self, stock: Estimate) -> Bools:
        """In each replicate, at the quantile that the rule takes."""
        return stock.quantile(self.status(stock), self.quantile) < self.trigger


class Ramp(Triggered):
    """The catch at fraction * FMSY * clip((status - limit) / (trigger - limit), 0, 1)."""

    ratios: ClassVar = {"limit": None, "trigger": None, "fraction": OF_FMSY}

    type: Literal["ramp"] = "ramp"
    limit: float = key(..., "The status at which fishing stops, or is at its least.", ge=0)
    trigger: float = key(..., "The status below which the harvest rate falls.", ge=0)
    fraction: float = key(1.0, "The share of FMSY to fish at above the trigger.", ge=0)
    min_fraction: float = key(0.0, "The share of FMSY to fish at below the limit.", ge=0)
    rate: float | None = key(None, "A harvest rate to use in place of FMSY.", ge=0, le=1)
    f: float | None = key(None, "A mean F over `ages` to use in place of FMSY.", ge=0, le=5)
    ages: AgeRange | None = key(None, "The first and last ages of that mean.")
    spr: float | None = key(
        None, "A spawning potential ratio, whose F is used in place of FMSY.", gt=0, lt=1
    )
    relative_to: Baseline = key("unfished", "Status is biomass over this, or biomass itself.")

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        self.one_of("rate", "f", "spr", required=False)
        if (self.f is None) != (self.ages is None):
            refuse([(("ages",), "give both f and the ages that it is a mean over, or neither")])
        if self.min_fraction > self.fraction:
            refuse([(("min_fraction",), f"must not be above the fraction of {self.fraction:g}")])
        return self

    @property
    def mean_f_ages(self) -> list[int] | None:
        return self.ages

    @property
    def aims_at_f(self) -> bool:
        return self.rate is None

    def requirements(self) -> frozenset[Need]:
        if self.f is None and self.spr is None:
            return self.needs
        return self.needs | {"ages"}

    def catch(self, stock: Estimate) -> Floats:
        share = ramp(self.status(stock), self.limit, self.trigger)
        if self.min_fraction:
            least = self.min_fraction / self.fraction
            share = least + (1 - least) * share
        if self.f is not None and self.ages:
            return stock.catch_at(share * self.fraction * self.f, self.ages)
        if self.spr is not None:
            return stock.catch_at_spr(self.spr, share * self.fraction)
        if self.rate is None:
            return stock.catch_at_fmsy(share * self.fraction)
        return share * stock.exploitable * self.rate * self.fraction


class Ices(Ramp):
    """ICES's rule for production models: a ramp from 0.3 to 0.5 BMSY, at the 35th percentile."""

    type: Literal["ices"] = "ices"  # type: ignore[assignment]
    limit: float = key(0.3, "The status at which fishing stops.", ge=0)
    trigger: float = key(0.5, "The status below which the harvest rate falls.", ge=0)
    relative_to: Baseline = key("bmsy", "Status is biomass over this, or biomass itself.")
    quantile: float = key(0.35, "The quantile of the draws' catches to take.", gt=0, lt=1)

    @model_validator(mode="after")
    def _check_own_units(self) -> Self:
        if self.relative_to == "absolute":
            self.require_both_points()
        return self


class FortyTen(Fmsy):
    """Below a depletion of 0.4, the catch itself falls in a straight line to zero at 0.1."""

    type: Literal["forty_ten"] = "forty_ten"  # type: ignore[assignment]

    def catch(self, stock: Estimate) -> Floats:
        depletion = stock.depletion
        return super().catch(stock) * ramp(depletion, 0.1, 0.4) * 0.4 / depletion.clip(0.1, 0.4)


class Escapement(PosteriorRule):
    """fraction * max(B - level * baseline, 0)."""

    ratios: ClassVar = {"level": None}

    type: Literal["escapement"] = "escapement"
    level: float = key(..., "The status to leave in the sea.", ge=0)
    relative_to: Baseline = key("unfished", "Status is biomass over this, or biomass itself.")
    fraction: float = key(1.0, "The share of the surplus to catch.", ge=0, le=1)

    def catch(self, stock: Estimate) -> Floats:
        status = status_of(stock, self.relative_to)
        surplus = 1 - self.level / np.maximum(status, self.level + 1e-300)
        return self.fraction * surplus * stock.exploitable
