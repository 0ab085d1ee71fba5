"""The IWC's catch control law, and Potential Biological Removal."""

from typing import Any, ClassVar, Literal

import numpy as np
from scipy.special import ndtri

from assessment.cla import model as cla
from mse.rules.base import Need, PosteriorRule, Rule
from mse.rules.situation import Estimate, Situation, current
from operating_models.common.arrays import Floats
from operating_models.common.spec import key, refuse
from operating_models.observation.data import Observations


class Cla(PosteriorRule):
    """slope * mu * max(D - 0.54, 0) * P, phased out once the last survey is nine years old.

    Productivity mu is FMSY / 0.9456, as it is in the `cla` assessment, which is the default.
    """

    interval: ClassVar[int] = 5
    follows_surveys: ClassVar[bool] = True

    type: Literal["cla"] = "cla"
    tuning: float | None = key(None, "0.72, 0.66 or 0.60: sets the quantile.")
    quantile: float = key(cla.TUNINGS[0.72], "The quantile of the limit to take.", gt=0, lt=1)
    slope: float = key(cla.SLOPE, "The slope of the control law.", ge=0)

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        if (tuning := table.get("tuning")) is None:
            return table
        if tuning not in list(cla.TUNINGS):
            refuse([(("tuning",), f"should be 0.72, 0.66 or 0.60, not {tuning!r}")])
        return {"quantile": cla.TUNINGS[tuning]} | table

    def catch(self, stock: Estimate) -> Floats:
        catch = np.maximum(stock.depletion, cla.PROTECTION_LEVEL)
        catch -= cla.PROTECTION_LEVEL
        catch *= stock.biomass
        catch *= stock.fmsy
        catch *= self.slope / cla.FMSY_PER_MU
        return catch

    def adjust(self, quota: Floats, data: Observations, first_year: int) -> Floats:
        return quota * cla.phase_out((data.catch.shape[1] - data.latest()).astype(float))


class Pbr(Rule):
    """Potential Biological Removal (Wade 1998): N_min * max_growth / 2 * recovery_factor."""

    needs: ClassVar[frozenset[Need]] = frozenset({"index", "absolute"})
    ratios: ClassVar = {"max_growth": ("a yearly rate of increase", 1.0)}

    type: Literal["pbr"] = "pbr"
    max_growth: float = key(0.04, "R_max: 0.04 for cetaceans, 0.12 for pinnipeds.", ge=0)
    recovery_factor: float = key(0.5, "F_R, from 0.1 for an endangered stock up to 1.", ge=0, le=1)
    quantile: float = key(0.2, "N_min is this quantile of the latest estimate.", gt=0, lt=1)

    @property
    def failure(self) -> str:
        return "The rule fails if no survey is current."

    def quota(self, situation: Situation) -> Floats:
        rows = np.arange(situation.replicates.size)
        latest = situation.data.latest()
        least = np.where(latest < 0, 0.0, np.nan)  # zero before any survey; no answer if all lapse
        for name, index in situation.data.indices.items():
            assert index.se is not None
            value = current(situation, name, index.values, 1)[rows, latest]
            cv = index.se[rows, latest]
            bound = value * np.exp(ndtri(self.quantile) * np.sqrt(np.log1p(cv**2)))
            least = np.where(np.isnan(bound), least, bound)
        return least * self.max_growth / 2 * self.recovery_factor
