"""An operating model: stocks, environment, observation and implementation."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from operating_models.common.arrays import Floats
from operating_models.common.quantities import Change
from operating_models.common.spec import Problem, unknown
from operating_models.environment import Driver
from operating_models.fishing import Fleet, Implementation
from operating_models.observation.surveys import CatchReports, NumbersAtAge, Observation
from operating_models.populations.age_structured import AgeStructured
from operating_models.space import Cells, all_cells, select
from operating_models.stocks import Stock


@dataclass(frozen=True)
class Continued:
    """An index that carries on one of a stock's real indices, keeping the `drawn` parameters.

    Attributes:
        changes: What the study adds to some of those, or multiplies them by.
        as_fitted: Under each hypothesis, the fit's choice for each key that the study leaves alone.
        keeps_selectivity: Whether it still has the selectivity that an assessment gave it.
    """

    stock: str
    column: str
    drawn: frozenset[str]
    has_se: bool
    as_fitted: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    keeps_selectivity: bool = False
    changes: Mapping[str, Change] = field(default_factory=dict)


@dataclass(frozen=True)
class OperatingModel:
    """Everything needed to simulate the truth.

    Attributes:
        correlation: Between the stocks' process errors, as one number or a matrix.
        conditioned: The stocks whose history is real, and whether it has catch at age.
    """

    stocks: Mapping[str, Stock]
    observation: Observation
    implementation: Implementation
    environment: Mapping[str, Driver]
    correlation: float | list[list[float]] = 0.0
    continued: Mapping[str, Continued] = field(default_factory=dict)
    conditioned: Mapping[str, bool] = field(default_factory=dict)

    @property
    def cells(self) -> Cells:
        return all_cells({name: stock.spec for name, stock in self.stocks.items()})

    @property
    def areas(self) -> list[str]:
        return list(dict.fromkeys(area for _, area in self.cells))

    @property
    def coverage(self) -> dict[str, Cells]:
        """The cells that each index sees."""
        return {
            name: select(self.cells, survey.stocks, survey.areas)
            for name, survey in self.observation.indices.items()
        }

    @property
    def aged(self) -> dict[str, AgeStructured]:
        """The populations that have ages."""
        populations = {name: stock.population for name, stock in self.stocks.items()}
        return {name: p for name, p in populations.items() if isinstance(p, AgeStructured)}

    @property
    def measured(self) -> list[str]:
        """The stocks whose lengths are known."""
        return [name for name, population in self.aged.items() if population.has_lengths]

    def fleet_labels(self, stock: str) -> list[str]:
        """The names that a stock's own fleets have in data and results."""
        fleets = self.aged[stock].fleets if stock in self.aged else {}
        return [name if len(self.stocks) == 1 else f"{stock}_{name}" for name in fleets]

    def sharing_labels(self, stock: str) -> list[str]:
        """The names in results of the fleets that share its quotas, `implementation.fleets`."""
        fleets = self.implementation.fleets
        return [name if len(self.stocks) == 1 else f"{stock}_{name}" for name in fleets]

    def index_parameters(self, index: str) -> set[str]:
        """The names of those that it has, from the study or from its real history."""
        survey, link = self.observation.indices[index], self.continued.get(index)
        return survey.quantities().keys() | (survey.ranges().keys() & link.drawn if link else set())

    def has_se(self, index: str) -> bool:
        """Whether procedures are told the index's standard errors."""
        survey, link = self.observation.indices[index], self.continued.get(index)
        return bool(link and link.has_se) or survey.reports_se

    def correlation_factor(self) -> Floats:
        """A lower triangular matrix that gives independent errors the stocks' correlation."""
        n = len(self.stocks)
        matrix = np.array(self.correlation, dtype=float)
        if matrix.ndim == 0:
            matrix = np.where(np.eye(n), 1.0, matrix)
        if matrix.shape != (n, n) or (matrix != matrix.T).any() or (np.diag(matrix) != 1).any():
            raise ValueError("not a correlation matrix")
        return np.linalg.cholesky(np.where(np.eye(n), 1.0, matrix * (1 - 1e-12)))

    def problems(self) -> list[Problem]:
        """Every place where the tables contradict each other."""
        problems = self._stock_problems() + self._driver_problems() + self._sampling_problems()
        for name, survey in self.observation.indices.items():
            place = ("observation", "indices", name)
            missing = unknown((*place, "stocks"), survey.stocks or [], self.stocks, "stock")
            missing += unknown((*place, "areas"), survey.areas or [], self.areas, "area")
            if not missing and not self.coverage[name]:
                missing.append((place, "none of its stocks lives in any of its areas"))
            problems += missing or self._selectivity_problems(name)
            if "sd" in survey.ranges().keys() - self.index_parameters(name):
                problems.append(((*place, "sd"), "this key is required"))
        for name, fleet in self.implementation.fleets.items():
            place = ("implementation", "fleets", name)
            stocks = fleet.catchability or {}
            problems += unknown((*place, "catchability"), stocks, self.stocks, "stock")
            problems += unknown((*place, "areas"), fleet.areas or [], self.areas, "area")
        if self.implementation.fleets and self.implementation.max_effort is not None:
            problems.append((("implementation", "max_effort"), "with fleets, set each one's own"))
        aged = any(hasattr(stock.population, "max_age") for stock in self.stocks.values())
        if self.observation.ages and not aged:
            problems.append((("observation", "ages"), "needs an age_structured stock"))
        lognormal = [each for each in self.observation.indices.values() if "sd" in each.ranges()]
        if self.observation.index_correlation and len(lognormal) < 2:
            problems.append((("observation", "index_correlation"), "needs two lognormal indices"))
        if self.observation.catch_at_age and not self.aged:
            problems.append((("observation", "catch_at_age"), "needs an age_structured stock"))
        for name, population in self.aged.items():
            if self.implementation.fleets and len(population.fleets) > 1:
                cause = f"cannot divide the catch of '{name}', which its own fleets do"
                problems.append((("implementation", "fleets"), cause))
        return problems

    def _sampling_problems(self) -> list[Problem]:
        """Those of lengths and of environmental indices."""
        problems: list[Problem] = []
        for name, index in self.observation.environment.items():
            place = ("observation", "environment", name)
            problems += unknown((*place, "driver"), [index.driver], self.environment, "driver")
            if name.casefold() in map(str.casefold, ["year", "catch", *self.observation.indices]):
                problems.append((place, "a table of data would have another column of this name"))
        if lengths := self.observation.lengths:
            fleets = [fleet for name in self.measured for fleet in self.aged[name].fleets]
            problems += unknown(
                ("observation", "lengths", "fleets"), lengths.fleets or [], fleets, "fleet"
            )
            if not self.measured:
                cause = "needs an age_structured stock with linf and growth_rate"
                problems.append((("observation", "lengths"), cause))
        return problems

    def _selectivity_problems(self, name: str) -> list[Problem]:
        place, survey = ("observation", "indices", name), self.observation.indices[name]
        link, stocks = self.continued.get(name), list(dict(self.coverage[name]))
        is_at_age = isinstance(survey, NumbersAtAge)
        if not (survey.has_selectivity or (link and link.keeps_selectivity)):
            return (
                [(place, "an index at age needs selectivity_at_age or fleet")] if is_at_age else []
            )
        if len(stocks) > 1 or stocks[0] not in self.aged:
            return [(place, "with its own selectivity, it must see just one age_structured stock")]
        stock, table = self.aged[stocks[0]], survey.selectivity_at_age
        if table and (fault := table.fault(stock.first_age, stock.max_age, stock.sexes)):
            return [((*place, "selectivity_at_age"), fault)]
        return unknown((*place, "fleet"), filter(None, [survey.fleet]), stock.fleets, "fleet")

    def _stock_problems(self) -> list[Problem]:
        def layout(stock: Stock) -> list[object]:
            keys = ("max_age", "sexes", "recruitment_age", "structure")
            kind = (
                AgeStructured
                if isinstance(stock.population, AgeStructured)
                else type(stock.population)
            )
            return [kind, *(getattr(stock.population, key, None) for key in keys)]

        problems = []
        for name, stock in self.stocks.items():
            place = ("operating_model", "stocks", name, "dispersal")
            others = {other: self.stocks[other] for other in self.stocks if other != name}
            problems += unknown(place, stock.spec.dispersal, others, "other stock")
            problems += [
                ((*place, other), "both stocks need the same model, ages and sexes")
                for other in stock.spec.dispersal
                if other in others and layout(others[other]) != layout(stock)
            ]
        try:
            self.correlation_factor()
        except ValueError:
            cause = "must be a valid correlation, or a matrix of them with a row for each stock"
            problems.append((("operating_model", "process_correlation"), cause))
        return problems

    def _driver_problems(self) -> list[Problem]:
        """Refuse a driver that would silently do nothing."""
        targets: dict[str, list[str]] = {
            "": [*CatchReports.ranges(), *self.implementation.quantities()]
        }

        def add(owner: str, *names: str) -> None:
            targets.setdefault(owner, []).extend(names)

        for name, stock in self.stocks.items():
            given = stock.population.quantities().keys() | stock.drawn
            if not stock.population.limits_harvest_rate:
                given.remove("max_harvest_rate")
            if name in self.aged and self.aged[name].residuals:
                given.remove("process_sd")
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
            add(name, *sorted(self.index_parameters(name)), *survey.roles)
        for name in self.implementation.fleets:
            add(name, *Fleet.ranges(), "fleet_catchability")

        problems = []
        for name, driver in self.environment.items():
            place, owners = ("environment", name), driver.only or targets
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
