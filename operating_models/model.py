"""An operating model: stocks, environment, fleets, and how they are observed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from operating_models.common.spec import Problem, unknown
from operating_models.fishery.keys import Fleet
from operating_models.sampling import Observation
from operating_models.sampling.catches import CatchReports
from operating_models.sampling.indices import Indices
from operating_models.sampling.realised_survey import Continued
from operating_models.sampling.source import DataSource
from operating_models.space import Cells
from operating_models.system import System


@dataclass(frozen=True)
class OperatingModel(System):
    """Everything needed to simulate the truth and its data."""

    observation: Observation
    continued: Mapping[str, Continued]

    @cached_property
    def indices(self) -> Indices:
        return Indices(self.observation.indices, self.observation.index_correlation, self.continued)

    @cached_property
    def sources(self) -> dict[str, DataSource]:
        """Each kind of data that is generated, by name."""
        return self.observation.sources(self.indices)

    @property
    def coverage(self) -> dict[str, Cells]:
        """The cells that each index sees."""
        return self.indices.coverage(self)

    def problems(self) -> list[Problem]:
        """Every place where the tables contradict each other."""
        of_data = [
            (("observation", *place), cause)
            for source in self.sources.values()
            for place, cause in source.problems(self)
        ]
        return [*self.stock_problems(), *self._driver_problems(), *of_data, *self.fleet_problems()]

    def _driver_problems(self) -> list[Problem]:
        """Refuse a driver that would silently do nothing."""
        targets: dict[str, list[str]] = {
            "": [*CatchReports.ranges(), *self.implementation.quantities()]
        }

        def add(owner: str, *names: str) -> None:
            targets.setdefault(owner, []).extend(names)

        for name, stock in self.stocks.items():
            given = stock.population.quantities().keys() | stock.drawn
            given -= stock.population.idle_parameters
            add(name, *(role for role, key in stock.population.own_roles.items() if key in given))
            for parameter in sorted(given):
                fleet, _, plain = parameter.removeprefix("fleets.").rpartition(".")
                add(name, plain)
                add(fleet or name, plain)
            if stock.spec.dispersal:
                add(name, "dispersal")
        for name, area in self.cells:
            add(area, "mixing")
            add(f"{name}.{area}", "mixing")
        for name, survey in self.observation.indices.items():
            add(name, *sorted(self.indices.parameters(name)), *survey.roles)
        for name in self.implementation.fleets:
            add(name, *Fleet.ranges(), "fleet_catchability")

        problems = []
        for name, driver in self.environment.items():
            place = ("environment", name)
            owners = driver.only or targets
            missing = unknown(
                (*place, "only"), owners, filter(None, targets), "stock, index, fleet or area"
            )
            reachable = [target for owner in owners for target in targets.get(owner, [])]
            problems += (driver.only and missing) or unknown(
                (*place, "affects"), driver.affects, reachable, "parameter to drive called"
            )
            if "sd" in driver.affects and driver.only is None:
                problems.append(((*place, "only"), "name the indices whose sd is to be driven"))
            if "mixing" in driver.affects and driver.only is None:
                problems.append(((*place, "only"), "name the areas whose shares are to be driven"))
        return problems
