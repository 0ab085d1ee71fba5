"""Which statistics lead a table, and what each is called there."""

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from mse.comparison.performance import Performance
from mse.files.user_code import UserSpec
from mse.measures.definitions import (
    DEPLETIONS,
    HEADLINE,
    IWC_HEADLINE,
    POOLED,
    WITH_LIMIT,
    Standard,
    Statistic,
)
from mse.measures.measures import MEASURES
from mse.reporting.charts import with_unit
from mse.reporting.formats import amount
from mse.study.study import Study

#: These say whether the results can be trusted. They lead a table only if they are ever above zero.
TROUBLES = ("failed_fits", "doubtful_fits")

_BASELINES = {
    "initial": "unfished",
    "unfished": "never fished",
    "no_catch": "no more catch",
    "bmsy": "BMSY",
}
#: What a title leaves unsaid, in a few words.
_DETAILS = {
    "risk1": "years below {limit}",
    "risk2": "ever below {limit}",
    "risk3": "worst year below {limit}",
    "ends_above": "at least {limit}",
    "recovery_time": "to {limit}",
    "final_depletion": "final {status}",
    "lowest_depletion": "lowest {status}",
    "mean_depletion": "mean {status}",
    "protection_level": "lowest {status} with a catch",
    "catch_variability": "yearly change",
    "pooled_variability": "yearly change in catch",
    "total_catch": "total catch / K",
    "continuing_catch": "continuing catch, % of K",
}
#: These are of all a procedure's units, whichever stock they are listed under.
_OF_ALL_STOCKS = ("shortfall", "assessment_bias", "final_assessment_bias", "coverage", *TROUBLES)


class Heading(NamedTuple):
    """A title with its unit, the limit and years that set it apart, and any bound."""

    title: str
    detail: str
    bound: str

    def __str__(self) -> str:
        return f"{self.title}: {self.detail}" if self.detail else self.title


def title_of(study: Study, name: str) -> str:
    return study.statistics[name].title or name


def has_several_stocks(study: Study) -> bool:
    return len({stock for each in study.scenarios.values() for stock in each.stocks}) > 1


def status_words(baseline: str | None) -> str:
    over = _BASELINES.get(baseline or "", "baseline")
    return "biomass" if baseline == "absolute" else f"biomass / {over}"


def baseline_of(study: Study, statistic: Statistic, scenario: str) -> str | None:
    """None for a pool of scenarios whose baselines differ."""
    if statistic.relative_to:
        return statistic.relative_to
    if scenario != POOLED:
        return study.scenarios[scenario].spec.relative_to
    baselines = {each.spec.relative_to for each in study.scenarios.values()}
    return baselines.pop() if len(baselines) == 1 else None


def _limit(study: Study, statistic: Statistic, baseline: str | None, stock: str | None) -> str:
    def worded(limit: float) -> str:
        if baseline == "absolute":
            return f"{limit:,.10g} {study.spec.catch_unit}".rstrip()
        return f"{100 * limit:.10g}% of {_BASELINES.get(baseline or '', 'the baseline')}"

    if statistic.measure == "recovery_time" and statistic.limit is None:
        return "BMSY"
    if isinstance(statistic.limit, dict) and stock is None:
        return ", ".join(f"{worded(limit)} ({name})" for name, limit in statistic.limit.items())
    return worded(statistic.limit_for(stock or "") or study.spec.limit)


def _title_gives_limit(study: Study, statistic: Statistic) -> bool:
    if statistic.measure not in WITH_LIMIT or isinstance(statistic.limit, dict):
        return False
    limit = statistic.limit or study.spec.limit
    forms = {f"{100 * limit:.10g}%", f"{limit:.10g}", f"{limit:,.10g}"}
    is_usual = statistic.title == MEASURES[statistic.measure].title
    return not is_usual and not forms.isdisjoint((statistic.title or "").split())


def _details(study: Study, statistic: Statistic, scenario: str, stock: str | None) -> Iterator[str]:
    baseline = baseline_of(study, statistic, scenario)
    if (words := _DETAILS.get(statistic.measure)) and not _title_gives_limit(study, statistic):
        limit = _limit(study, statistic, baseline, stock)
        yield words.format(limit=limit, status=status_words(baseline))
    if statistic.measure in _OF_ALL_STOCKS and has_several_stocks(study):
        yield "all stocks together"
    if statistic.quantile not in (None, 0.5):
        yield f"{100 * statistic.quantile:.10g}% point"
    first, last = statistic.window(study.timeline)
    is_whole = (first, last) == (study.timeline.first_managed, study.timeline.last)
    if not is_whole and str(first) not in (statistic.title or ""):
        yield str(first) if first == last else f"{first}\u2013{last}"


def _bound(standard: Standard) -> str:
    side = "least" if standard.at_most is None else "most"
    if standard.unit == "share":
        return f"at {side} {100 * standard.bound:.10g}%"
    return f"at {side} {standard.bound:,.10g}"


def heading(study: Study, name: str, scenario: str = POOLED, stock: str | None = None) -> Heading:
    statistic = study.statistics[name]
    unit = study.spec.catch_unit if statistic.unit == "catch" else ""
    return Heading(
        with_unit(title_of(study, name), unit),
        ", ".join(_details(study, statistic, scenario, stock)),
        _bound(statistic) if isinstance(statistic, Standard) else "",
    )


def figure(statistic: Statistic, value: float) -> str:
    """A statistic's value, with more digits if rounding would take it to or past its bound."""
    text = amount(value, statistic.unit)
    if not isinstance(statistic, Standard) or not math.isfinite(value):
        return text
    scale, sign = (100, "%") if statistic.unit == "share" else (1, "")
    value, bound = (float(f"{scale * each:.12g}") for each in (value, statistic.bound))
    for digits in range(3, 13):
        shown = float(text.strip("<%").replace(",", ""))
        if (shown < bound, shown > bound) == (value < bound, value > bound):
            break
        text = f"{float(f'{value:.{digits}g}'):,.12g}{sign}"
    return text


def _meaning(study: Study, name: str) -> Hashable:
    """A value that two statistics share if they are the same number."""
    statistic = study.statistics[name]
    if isinstance(statistic, UserSpec):
        return name
    has_limit = statistic.measure in WITH_LIMIT
    baseline = baseline_of(study, statistic, POOLED)
    return (
        statistic.measure,
        statistic.window(study.timeline),
        statistic.method,
        statistic.quantile or 0.5,
        _limit(study, statistic, baseline, None) if has_limit else None,
        baseline if statistic.measure in DEPLETIONS else None,
    )


def is_standard(study: Study, name: str) -> bool:
    """Whether a statistic is one of the standards, under that name or another."""
    return _meaning(study, name) in {_meaning(study, each) for each in study.standards}


def leading_statistics(study: Study) -> list[str]:
    """The standards, the usual few statistics or the IWC's, and the study's own.

    None is repeated under another name.
    """
    usual = IWC_HEADLINE if "Pf" in study.statistics else HEADLINE
    chosen = {_meaning(study, name): name for name in (*study.spec.statistics, *study.standards)}
    for name in (*study.spec.trade_off, *usual):
        chosen.setdefault(_meaning(study, name), name)
    order = dict.fromkeys([*study.spec.trade_off, *usual, *study.spec.statistics])
    others = [name for name in order if name in chosen.values() and name not in study.standards]
    return [*study.standards, *others]


def columns(performance: Performance) -> list[str]:
    """The leading statistics, ending with any trouble that the fits or rules had."""
    study = performance._study
    table = performance.table
    asked = {*study.standards, *study.spec.statistics, *study.spec.trade_off}
    leading = [n for n in leading_statistics(study) if n in asked or n not in TROUBLES]
    above_zero = set(table.statistic[table.value > 0])
    return leading + [name for name in TROUBLES if name in above_zero and name not in leading]
