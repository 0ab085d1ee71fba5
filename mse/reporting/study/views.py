"""The comparison's results, sorted into what a reader looks at together."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, TypeAlias

from mse.comparison.performance import Performance
from mse.measures.definitions import POOLED, Standard
from mse.reporting.colours import PALETTE
from mse.reporting.study.headings import Heading, heading
from mse.study.scenario import Scenario
from mse.study.study import Study

#: A row of the comparison's table, whose columns are its attributes.
Result: TypeAlias = Any


@dataclass(frozen=True)
class View:
    """One stock in one scenario, or pooled over them. Results are by procedure and statistic."""

    performance: Performance
    scenario: str
    stock: str
    results: dict[tuple[str, str], Result]

    @property
    def study(self) -> Study:
        return self.performance._study

    @property
    def scope(self) -> str:
        """Which scenarios it is of, if the study has several."""
        if self.scenario == POOLED:
            return "pooled by weight"
        return f"in {self.scenario}" if len(self.study.scenarios) > 1 else ""

    @property
    def scenarios(self) -> list[Scenario]:
        """Those that it rests on."""
        if self.scenario != POOLED:
            return [self.study.scenarios[self.scenario]]
        return [
            s for s in self.study.scenarios.values() if s.spec.weight and self.stock in s.stocks
        ]

    def heading(self, statistic: str) -> Heading:
        """A bound that is judged somewhere else says where."""
        found = heading(self.study, statistic, self.scenario, self.stock)
        if found.bound and not self.judges(statistic):
            where = "in each scenario" if self.scenario == POOLED else "when pooled"
            return found._replace(bound=f"{found.bound} {where}")
        return found

    def judges(self, statistic: str) -> bool:
        """Whether it is a standard that is judged here. A pool can hide a scenario that fails."""
        standard = self.study.statistics[statistic]
        if not isinstance(standard, Standard):
            return False
        is_pool = self.scenario == POOLED
        return len(self.study.scenarios) == 1 or is_pool == (standard.over == "pool")

    def of(self, statistic: str) -> dict[str, Result]:
        """The result of each procedure that has one."""
        found = {name: self.results.get((name, statistic)) for name in self.study.procedures}
        return {name: result for name, result in found.items() if result}


def views(performance: Performance) -> dict[tuple[str, str], View]:
    """By scenario and stock. The pooled ones come first."""
    groups: dict[tuple[str, str], dict[tuple[str, str], Result]] = defaultdict(dict)
    for row in performance.table.itertuples(index=False):
        groups[row.scenario, row.stock][row.procedure, row.statistic] = row
    keys = sorted(groups, key=lambda key: key[0] != POOLED)
    return {key: View(performance, *key, groups[key]) for key in keys}


def is_numbered(study: Study) -> bool:
    """Whether the procedures are too many to be told apart by colour."""
    return len(study.procedures) > len(PALETTE)
