"""Implementation: how quotas become catches."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from operating_models.common.arrays import Floats, ratio, total
from operating_models.common.quantities import NonNegative, Real, Varying, realise
from operating_models.common.spec import key
from operating_models.common.streams import Chance
from operating_models.environment import Environment
from operating_models.space import Cell, Cells, select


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


class _RealisedFleet:
    def __init__(
        self, name: str, fleet: Fleet, cells: Cells, chance: Chance, environment: Environment
    ) -> None:
        self.name, self.stop = name, fleet.stop
        self.values = environment.drive_all(fleet.realise(chance, f"fleet/{name}"), name, {})
        fleet.check_ranges(self.values, f"fleet '{name}'")
        by_stock = fleet.catchability or {stock: 1.0 for stock, _ in cells}
        self.catchability = {
            cell: environment.drive(
                realise(by_stock[cell[0]], chance, f"fleet/{name}/{cell[0]}"),
                ["fleet_catchability"],
                name,
            )
            for cell in select(cells, list(by_stock), fleet.areas)
        }


class Fishery:
    """The fleets of a scenario, drawn for a batch of replicates."""

    def __init__(
        self, spec: Implementation, cells: Cells, chance: Chance, environment: Environment
    ) -> None:
        self.values = environment.drive_all(spec.realise(chance, "implementation"), "", {})
        spec.check_ranges(self.values, "the implementation")
        self.fleets = [
            _RealisedFleet(name, fleet, cells, chance, environment)
            for name, fleet in spec.fleets.items()
        ]
        is_managed = chance.timeline.years[:, None] >= chance.timeline.first_managed
        self.power = np.exp(np.cumsum(self.values["effort_creep"] * is_managed, axis=0))
        sd = self.values["sd"]
        self.sought = dict.fromkeys(cells, self.values["overrun"])
        if sd.any():
            for cell in cells:
                noise = chance.yearly_normal("implementation/{}/{}".format(*cell))
                self.sought[cell] = self.sought[cell] * np.exp(sd * noise - sd**2 / 2)

    def catches(
        self, t: int, quotas: Mapping[Cells, Floats], exploitable: Mapping[Cell, Floats]
    ) -> tuple[dict[Cell, Floats], dict[str, dict[Cell, Floats]]]:
        """The catch in each cell, and each fleet's, before any limit on a stock's harvest rate."""
        wanted = {unit: quota * self.sought[unit[0]][t] for unit, quota in quotas.items()}
        catches = {cell: np.zeros_like(biomass) for cell, biomass in exploitable.items()}
        if self.fleets:
            by_fleet: dict[str, dict[Cell, Floats]] = {fleet.name: {} for fleet in self.fleets}
            for fleet in self.fleets:
                effort, own = self._effort(fleet, t, wanted, exploitable), by_fleet[fleet.name]
                for cell, catchability in fleet.catchability.items():
                    if any(cell in unit for unit in wanted):
                        own[cell] = effort * catchability[t] * exploitable[cell]
                        catches[cell] += own[cell]
            return catches, by_fleet
        for unit, amount in wanted.items():
            available = total(exploitable[cell] for cell in unit)
            if "max_effort" in self.values:
                amount = np.minimum(amount, self.values["max_effort"][t] * available)
            catches |= {cell: amount * ratio(exploitable[cell], available) for cell in unit}
        return catches, {}

    def exerted(self, t: int, limits: Mapping[Cells, Floats]) -> dict[Cell, Floats]:
        """The effective effort in each cell that is open, given each unit's limit."""
        return {
            cell: limit * self.sought[unit[0]][t] * self.power[t]
            for unit, limit in limits.items()
            for cell in unit
        }

    def _effort(
        self,
        fleet: _RealisedFleet,
        t: int,
        wanted: Mapping[Cells, Floats],
        exploitable: Mapping[Cell, Floats],
    ) -> Floats:
        """The effort at which a fleet stops, given its share of each quota within its reach."""
        needed = [np.full_like(fleet.values["share"][t], np.nan)]
        for unit, amount in wanted.items():
            if reached := [cell for cell in unit if cell in fleet.catchability]:
                rivals = [other for other in self.fleets if other.catchability.keys() & unit]
                share = ratio(fleet.values["share"][t], total(f.values["share"][t] for f in rivals))
                per_effort = total(fleet.catchability[c][t] * exploitable[c] for c in reached)
                needed.append(np.where(per_effort > 0, ratio(share * amount, per_effort), np.nan))
        effort = np.nan_to_num((np.fmin if fleet.stop == "first" else np.fmax).reduce(needed))
        if "max_effort" in fleet.values:
            effort = np.minimum(effort, fleet.values["max_effort"][t])
        return effort
