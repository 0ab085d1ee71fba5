"""What a study says about which procedure to choose, in words for the page and the terminal."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from mse.comparison import table as tabling
from mse.comparison.performance import Performance
from mse.measures.definitions import DEPLETIONS, POOLED, Standard, Statistic
from mse.measures.measures import MEASURES
from mse.reporting.formats import amount
from mse.reporting.study.headings import baseline_of, figure, has_several_stocks, title_of
from mse.reporting.study.views import Result, View
from mse.study.judging import requirements
from mse.study.study import Study

VERDICT_WORDS = {
    tabling.PASS: "meets the standards",
    tabling.CLOSE_PASS: "meets the standards, but too close to call",
    tabling.CLOSE_FAIL: "misses a standard, but too close to call",
    tabling.UNKNOWN: "cannot be judged yet",
    tabling.FAIL: "is rejected",
}
#: A verdict as a word, and any reservation.
VERDICT_LABELS = {
    tabling.PASS: ("Passes", ""),
    tabling.CLOSE_PASS: ("Passes", "too close to call"),
    tabling.CLOSE_FAIL: ("Fails", "too close to call"),
    tabling.UNKNOWN: ("Unknown", "cannot be judged yet"),
    tabling.FAIL: ("Rejected", ""),
}

#: For the measures that are usually traded off: what the best procedure does, and by how much.
_PLAIN_WORDS = {
    "mean_catch": ("gives the largest catch", "{} a year"),
    "mean_quota": ("gives the largest quota", "{} a year"),
    "total_catch": ("gives the largest catch", "{} times the unfished stock in all"),
    "catch_variability": ("gives the steadiest catch", "it changes by {} a year"),
    "pooled_variability": ("gives the steadiest catch", "it changes by {} a year"),
    "quota_change": ("gives the steadiest quota", "it changes by {} at a time"),
    "lowest_depletion": ("lets the stock fall least", "its lowest point is {}"),
    "final_depletion": ("leaves the largest stock", "it ends at {}"),
    "mean_depletion": ("keeps the largest stock", "on average it is {}"),
}
_AS_PERCENT = (*DEPLETIONS, "catch_variability", "pooled_variability", "quota_change")
_SIZES = {
    "initial": " of its unfished size",
    "unfished": " of its size had it never been fished",
    "no_catch": " of its size had fishing stopped",
    "bmsy": " of BMSY",
    "absolute": "",
    None: " of its baseline",
}
_MOST_NAMED = 6


class Judgement(NamedTuple):
    """How a procedure fares on one standard, at the place where it fares worst."""

    verdict: str
    value: float
    text: str
    place: str


def worst_result(statistic: Statistic, results: Iterable[Result]) -> Result | None:
    """That with the worst verdict and, of those, the worst value."""

    def rank(result: Result) -> tuple[int, float]:
        verdict = tabling.VERDICTS.index(result.verdict or tabling.PASS)
        merit = tabling.merit(statistic, result.value)
        return verdict, math.inf if math.isnan(merit) else merit

    return min(results, key=rank, default=None)


def judgements(performance: Performance) -> dict[str, dict[str, Judgement]]:
    """By procedure and standard. Procedures with the best verdicts come first."""
    study = performance._study
    verdicts = performance.verdicts
    due = list(requirements(study.standards, study.scenarios))
    judged: dict[tuple[str, str], list[Result]] = defaultdict(list)
    for row in performance._judged.itertuples(index=False):
        judged[row.procedure, row.statistic].append(row)

    def judgement(procedure: str, name: str, standard: Standard) -> Judgement:
        results = judged[procedure, name]
        missing = sum(each.statistic == name for each in due) - len(results)
        if (worst := worst_result(standard, results)) is None:
            return Judgement(tabling.UNKNOWN if missing else "", math.nan, "\u2013", "")
        places = [worst.stock] if has_several_stocks(study) else []
        if len(study.scenarios) > 1 and worst.scenario != POOLED:
            places.append(worst.scenario)
        differs = not math.isnan(worst.value) and any(r.value != worst.value for r in results)
        place = " in ".join(places) if differs else ""
        verdict = tabling.worst([worst.verdict, *[tabling.UNKNOWN] * missing])
        return Judgement(verdict, worst.value, figure(standard, worst.value), place)

    def rank(procedure: str) -> int:
        return -tabling.VERDICTS.index(verdicts.get(procedure, tabling.PASS))

    return {
        procedure: {name: judgement(procedure, name, s) for name, s in study.standards.items()}
        for procedure in sorted(study.procedures, key=rank)
    }


def scope(study: Study, standard: Standard) -> str:
    """Where a standard must be met, if there is more than one scenario."""
    if len(study.scenarios) == 1:
        return ""
    if standard.over == "pool":
        return "pooled by weight"
    return f"in every {'required ' if len(study.required) < len(study.scenarios) else ''}scenario"


def _quoted(name: str) -> str:
    return f"\u201c{name}\u201d"


def _listed(names: Sequence[str]) -> str:
    *rest, last = map(_quoted, names)
    return f"{', '.join(rest)} and {last}" if rest else last


def _usable(study: Study) -> list[str]:
    return [
        name
        for name, each in study.procedures.items()
        if not each.is_reference and each.rule.type != "no_fishing"
    ]


def _accepted(performance: Performance) -> list[str]:
    usable = _usable(performance._study)
    return [name for name in usable if performance.verdicts.get(name) in tabling.MET]


def _some(names: Sequence[str]) -> str:
    return _listed(names) if len(names) <= _MOST_NAMED else f"{len(names)} procedures"


def headline(performance: Performance) -> str:
    """Which procedures meet the standards, of those that a fishery could use."""
    usable = _usable(performance._study)
    accepted = _accepted(performance)
    if not performance.verdicts:
        return "The study sets no standards to judge by, so no procedure is accepted or rejected."
    if not performance.complete:
        return "The study is incomplete, so it is too early to choose."
    if not usable:
        return "These procedures are all references, which no fishery would use."
    if not accepted:
        who = "No procedure meets"
    elif len(accepted) == 1:
        who = f"{'Only ' if len(usable) > 1 else ''}{_listed(accepted)} meets"
    else:
        who = f"{_some(accepted)} meet"
    aside = ", references aside" if len(usable) < len(performance.verdicts) else ""
    return f"{who} the standards{aside}."


def doubts(performance: Performance) -> Iterator[str]:
    """What a reader of the headline must know too."""
    verdicts = {name: performance.verdicts.get(name) for name in _usable(performance._study)}
    if close := [n for n, v in verdicts.items() if v in (tabling.CLOSE_PASS, tabling.CLOSE_FAIL)]:
        yield f"For {_some(close)} it is too close to call. More replicates may change the verdict."
    unknown = [name for name, verdict in verdicts.items() if verdict == tabling.UNKNOWN]
    if unknown and performance.complete:
        yield f"{_some(unknown)} cannot be judged, because a result is undefined."


def _which_future(statistic: Statistic) -> str:
    level = statistic.quantile or 0.5
    if level == 0.5:
        return "in a typical future"
    worse = level if statistic.direction == "higher" else 1 - level
    how = "bad that only" if worse < 0.5 else "good that"
    return f"in a future so {how} {100 * worse:.6g}% are worse"


def _advantage(view: View, name: str, best: str, rival: str) -> str:
    """What the best procedure on a statistic does, in a manager's words where there are any."""
    study = view.study
    statistic = view.study.statistics[name]
    results = view.of(name)
    measure = statistic.measure
    title = _quoted(title_of(study, name))
    if results[best].value == results[rival].value:
        return f"ties with {_quoted(rival)} on {title}."
    is_plain = measure in _PLAIN_WORDS and statistic.direction == MEASURES[measure].better
    claim = f"does best on {title}"
    form = "{}"
    unit = statistic.unit
    size = ""
    if is_plain:
        claim, form = _PLAIN_WORDS[measure]
        if statistic.years:
            claim += " in {}\u2013{}".format(*statistic.years)
        if statistic.method == "quantile":
            form = f"{_which_future(statistic)}, {form}"
        if measure in _AS_PERCENT and unit != "catch":
            unit = "share"
        if measure in DEPLETIONS:
            size = _SIZES[baseline_of(study, statistic, view.scenario)]

    def worded(procedure: str) -> str:
        text = amount(results[procedure].value, unit)
        return f"{text} {study.spec.catch_unit}".rstrip() if unit == "catch" else text

    own = form.format(worded(best) + size)
    words = f"{claim}: {own}, against {worded(rival)} under {_quoted(rival)}."
    if not view.performance._are_distinct(view.stock, name, best, rival):
        words += " That difference could be chance."
    return words


def _trade_off(view: View, candidates: list[str]) -> str:
    study = view.study
    (first, second) = view.study.spec.trade_off[:2]
    for name in (first, second):
        defined = {p for p, result in view.of(name).items() if not math.isnan(result.value)}
        candidates = [p for p in candidates if p in defined]
    if len(candidates) < 2:
        return ""

    def merits(procedure: str) -> list[float]:
        return [
            tabling.merit(study.statistics[name], view.results[procedure, name].value)
            for name in (first, second)
        ]

    a, next_on_first, *_ = sorted(candidates, key=merits, reverse=True)
    b, next_on_second, *_ = sorted(candidates, key=lambda p: merits(p)[::-1], reverse=True)
    if a == b:
        one = _advantage(view, first, a, next_on_first)
        other = _advantage(view, second, a, next_on_second)
        return f"{_quoted(a)} {one} It also {other}"
    one = _advantage(view, first, a, b)
    other = _advantage(view, second, b, a)
    return f"{_quoted(a)} {one} But {_quoted(b)} {other}"


def trade_offs(overall: Sequence[View]) -> Iterator[str]:
    """For each stock, who does best on the first two trade-off statistics.

    A rejected procedure is never commended without saying that the standards are left aside.
    """
    performance = overall[0].performance
    candidates = _usable(performance._study)
    among = ""
    if len(accepted := _accepted(performance)) > 1:
        candidates = accepted
        among = "among those that meet the standards, "
    elif performance.verdicts:
        among = "leaving the standards aside, "
    for view in overall:
        opening = f"For {view.stock}, {among}" if len(overall) > 1 else among.capitalize()
        if words := _trade_off(view, candidates):
            yield opening + words


def not_outdone(performance: Performance) -> str:
    study = performance._study
    undominated = performance.undominated
    if not undominated or len(study.procedures) == 1:
        return ""
    titles = _listed([title_of(study, name) for name in study.spec.trade_off])
    pooled = ", pooled by weight" if len(study.scenarios) > 1 else ""
    aside = ", standards aside" if study.standards else ""
    return f"Not outdone on {titles} together{pooled}{aside}: {'; '.join(undominated)}."
