"""Which results decide a procedure's verdict, and whether the study's limits can be applied."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from mse.measures.definitions import POOLED, Standard, Statistic
from mse.study.scenario import Scenario
from operating_models.common.errors import listed
from operating_models.common.spec import Place, Problem, unknown


class Requirement(NamedTuple):
    """A result that must meet its standard."""

    scenario: str
    stock: str
    statistic: str


def overall(scenarios: Mapping[str, Scenario]) -> str:
    """The scenario under which the results of the whole study are listed."""
    return POOLED if len(scenarios) > 1 else next(iter(scenarios))


def _stocks(scenarios: Mapping[str, Scenario]) -> list[str]:
    return list(dict.fromkeys(stock for each in scenarios.values() for stock in each.stocks))


def requirements(
    standards: Mapping[str, Standard], scenarios: Mapping[str, Scenario]
) -> Iterator[Requirement]:
    """All that a procedure must meet. The pool takes no notice of which scenarios are required."""
    weighed = {name: each for name, each in scenarios.items() if each.spec.weight}
    for name, standard in standards.items():
        if standard.over == "pool":
            for stock in _stocks(weighed):
                yield Requirement(overall(scenarios), stock, name)
        else:
            for label, scenario in scenarios.items():
                if scenario.spec.required:
                    yield from (Requirement(label, stock, name) for stock in scenario.stocks)


def _place(name: str, statistic: Statistic) -> Place:
    return "standards" if isinstance(statistic, Standard) else "statistics", name


def limit_problems(
    statistics: Mapping[str, Statistic], scenarios: Mapping[str, Scenario]
) -> Iterator[Problem]:
    """A table of limits must name every stock, and one amount cannot serve for several."""
    stocks = _stocks(scenarios)
    for name, statistic in statistics.items():
        place = (*_place(name, statistic), "limit")
        if isinstance(statistic.limit, dict):
            yield from unknown(place, statistic.limit, stocks, "stock")
            if missing := [stock for stock in stocks if stock not in statistic.limit]:
                yield place, f"gives none for {listed(missing)}"
        elif statistic.has_absolute_limit and len(stocks) > 1:
            example = ", ".join(f"{stock} = ..." for stock in stocks)
            yield place, f"is an amount, so give one for each stock, as {{ {example} }}"
