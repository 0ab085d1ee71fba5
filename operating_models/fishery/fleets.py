"""The fleets of a scenario, drawn for a batch of replicates, and how they share out quotas."""

from collections.abc import Mapping

import numpy as np

from operating_models.common.arrays import Floats, ratio, total
from operating_models.common.quantities import realise
from operating_models.common.streams import RandomStreams
from operating_models.environment import Environment
from operating_models.fishery.keys import Fleet, Implementation
from operating_models.space import Cell, Cells, select


class _RealisedFleet:
    def __init__(
        self,
        name: str,
        fleet: Fleet,
        cells: Cells,
        streams: RandomStreams,
        environment: Environment,
    ) -> None:
        self.name = name
        self.stop = fleet.stop
        self.values = environment.drive_all(fleet.realise(streams, f"fleet/{name}"), name, {})
        fleet.check_ranges(self.values, f"fleet '{name}'")
        by_stock = fleet.catchability or {stock: 1.0 for stock, _ in cells}
        self.catchability = {
            cell: environment.drive(
                realise(by_stock[cell[0]], streams, f"fleet/{name}/{cell[0]}"),
                ["fleet_catchability"],
                name,
            )
            for cell in select(cells, list(by_stock), fleet.areas)
        }


class Fleets:
    """With none listed, one fleet takes each quota evenly across its unit."""

    def __init__(
        self, spec: Implementation, cells: Cells, streams: RandomStreams, environment: Environment
    ) -> None:
        self.values = environment.drive_all(spec.realise(streams, "implementation"), "", {})
        spec.check_ranges(self.values, "the implementation")
        self.listed = [
            _RealisedFleet(name, fleet, cells, streams, environment)
            for name, fleet in spec.fleets.items()
        ]
        is_managed = streams.timeline.years[:, None] >= streams.timeline.first_managed
        self.power = np.exp(np.cumsum(self.values["effort_creep"] * is_managed, axis=0))
        sd = self.values["sd"]
        self.sought = dict.fromkeys(cells, self.values["overrun"])
        if sd.any():
            for cell in cells:
                noise = streams.yearly_normal("implementation/{}/{}".format(*cell))
                self.sought[cell] = self.sought[cell] * np.exp(sd * noise - sd**2 / 2)

    def catches(
        self, t: int, quotas: Mapping[Cells, Floats], exploitable: Mapping[Cell, Floats]
    ) -> dict[Cell, Floats]:
        """What is sought in each cell, as (fleet, replicate)."""
        wanted = {unit: quota * self.sought[unit[0]][t] for unit, quota in quotas.items()}
        count = max(len(self.listed), 1)
        catches: dict[Cell, Floats] = {
            cell: np.zeros((count, biomass.size)) for cell, biomass in exploitable.items()
        }
        for row, fleet in enumerate(self.listed):
            effort = self._effort(fleet, t, wanted, exploitable)
            for cell, catchability in fleet.catchability.items():
                if any(cell in unit for unit in wanted):
                    catches[cell][row] = effort * catchability[t] * exploitable[cell]
        for unit, amount in () if self.listed else wanted.items():
            available = total(exploitable[cell] for cell in unit)
            if "max_effort" in self.values:
                amount = np.minimum(amount, self.values["max_effort"][t] * available)
            for cell in unit:
                catches[cell][0] = amount * ratio(exploitable[cell], available)
        return catches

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
                rivals = [other for other in self.listed if other.catchability.keys() & unit]
                share = ratio(fleet.values["share"][t], total(f.values["share"][t] for f in rivals))
                per_effort = total(fleet.catchability[c][t] * exploitable[c] for c in reached)
                needed.append(np.where(per_effort > 0, ratio(share * amount, per_effort), np.nan))
        effort = np.nan_to_num((np.fmin if fleet.stop == "first" else np.fmax).reduce(needed))
        if "max_effort" in fleet.values:
            effort = np.minimum(effort, fleet.values["max_effort"][t])
        return effort
