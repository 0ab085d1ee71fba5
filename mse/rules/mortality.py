"""Management bodies' own rules for stocks that are assessed at age."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator
from scipy.special import ndtri

from mse.rules.base import Need
from mse.rules.situation import Estimate, catch_leaving, is_fished_before_spawning, spawners_after
from mse.rules.status import AgeRange, Baseline, Triggered, ramp
from operating_models.common.arrays import Floats, ratio, root
from operating_models.common.spec import key


class IcesAdvice(Triggered):
    """ICES's advice rule: the catch at a mean F of f * min(1, spawning biomass / trigger)."""

    needs: ClassVar[frozenset[Need]] = frozenset({"estimate", "ages"})

    type: Literal["ices_advice"] = "ices_advice"
    f: float = key(..., "Ftarget, as a mean over `ages`.", ge=0, le=5)
    ages: AgeRange = key(..., "The first and last ages of that mean.")
    trigger: float = key(..., "Btrigger. With 0, F is constant.", ge=0)
    limit: float = key(
        0.0,
        "Blim. Below it, the catch is cut to what would regain it in a year, or else to nothing.",
        ge=0,
    )
    relative_to: Literal["absolute"] = key("absolute", "Both are in the stock's own units.")

    @property
    def mean_f_ages(self) -> list[int] | None:
        return self.ages

    def _catch_given(self, stock: Estimate, spawners: Floats) -> Floats:
        return stock.catch_at(self.f * ramp(spawners, 0.0, self.trigger), self.ages)

    def status(self, stock: Estimate) -> Floats:
        """The biomass at spawning. Where fishing comes first, the two are solved for together."""
        if not is_fished_before_spawning(stock):
            return stock.biomass
        none = np.zeros_like(stock.biomass)
        most = spawners_after(stock, none)

        def excess(share: Floats) -> Floats:
            spawners = share * most
            return spawners - spawners_after(stock, self._catch_given(stock, spawners))

        # A share above 1 brackets the answer even where nothing is caught.
        return np.where(most > 0, most * root(excess, none, none + 1.001, 1e-8), 0.0)

    def catch(self, stock: Estimate) -> Floats:
        spawners = self.status(stock)
        catch = self._catch_given(stock, spawners)
        if (is_low := spawners < self.limit).any():
            catch = np.where(is_low, catch_leaving(stock, self.limit, catch), catch)
        return catch


class PStar(Triggered):
    """The US rule: the catch at an SPR, less a P* buffer, and less again below the trigger."""

    needs: ClassVar[frozenset[Need]] = frozenset({"estimate", "ages"})
    ratios: ClassVar = {"limit": None, "trigger": None}

    type: Literal["p_star"] = "p_star"
    spr: float = key(..., "The spawning potential ratio that stands for FMSY.", gt=0, lt=1)
    p_star: float = key(..., "The accepted probability of overfishing.", gt=0, le=0.5)
    sigma: float = key(..., "The SD of the logarithm of the overfishing limit.", ge=0, le=5)
    limit: float = key(0.1, "The status at which fishing stops.", ge=0)
    trigger: float = key(0.4, "The status below which the catch is cut.", ge=0)
    relative_to: Baseline = key("unfished", "Status is biomass over this, or biomass itself.")

    @model_validator(mode="after")
    def _check_own_units(self) -> Self:
        if self.relative_to != "unfished":
            self.require_both_points()
        return self

    def catch(self, stock: Estimate) -> Floats:
        overfishing_limit = stock.catch_at_spr(self.spr)
        acceptable = overfishing_limit * np.exp(self.sigma * ndtri(self.p_star))
        status = self.status(stock)
        cut = ramp(status, self.limit, self.trigger) * ratio(self.trigger, status)
        return np.where(status < self.trigger, acceptable * cut, acceptable)
