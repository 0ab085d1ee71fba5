"""Laying a suite of robustness trials over a study."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mse import examples
from mse.analysis.trials.harshness import milder_trials
from mse.files.documents import Document, Source, dotted
from mse.measures.definitions import DEPLETIONS, WITH_LIMIT
from mse.study import grids
from mse.study.checks.masks import value_at
from mse.study.scenario import OperatingModelTables, Scenario
from mse.study.study import Study, StudySpec
from operating_models.common.errors import InputError, listed
from operating_models.common.quantities import Change
from operating_models.common.spec import Place, merge, refuse, unknown

Table = dict[str, Any]
#: The suites that ship, and their files among the examples.
SUITES = {
    "fish": "fish_trials/suite.toml",
    "iwc": "iwc/all_trials.toml",
    "iwc_1plus": "iwc/one_plus.toml",
}
#: The keys that stay the study's under a suite with its own operating model.
_KEPT = ("seed", "batch_size", "limit", "trade_off", "procedures", "standards")


def _is_relative(value: Any) -> bool:
    return isinstance(value, Mapping) and set(value) in ({"plus"}, {"times"})


def _moved(own: Any, change: Mapping[str, Any], place: Place) -> Any:
    """The study's own number, plus or times the suite's. A change to a drawn value stays one."""
    ((operation, amount),) = change.items()
    if isinstance(amount, bool) or not isinstance(amount, int | float):
        raise InputError(f"{dotted((*place, operation))}: should be a number, not {amount!r}")
    if isinstance(own, Change):
        times = own.times * amount if operation == "times" else own.times
        return {"times": times, "plus": _moved(own.plus, change, place)}
    if not isinstance(own, int | float):
        raise InputError(f"{dotted(place)}: the study has no plain number here to change")
    return own + amount if operation == "plus" else own * amount


def _own_value(scenario: Scenario, index: str, key: str) -> Any:
    """What a study gives for a key of an index, or how it changes the drawn value."""
    survey = scenario.observation.indices[index]
    link = scenario.continued.get(index)
    if link and key in link.drawn & survey.ranges().keys():
        return link.changes.get(key, Change())
    return getattr(survey, key, None)


def _free_name(name: str, taken: Mapping[str, Any]) -> str:
    while name in taken:
        name += "_trial"
    return name


class _Base:
    """A study's first scenario, which each trial changes."""

    def __init__(self, study: Study) -> None:
        self.scenario = next(iter(study.scenarios.values()))
        self.timeline = study.timeline
        first = next(iter(study.document.table["scenarios"].values()))
        self.common = value_at(first, ("observation", "every_index")) or {}
        self.notices: list[str] = []

    def trial(self, table: Table, place: Place) -> Table:
        """A trial with its own drivers beside the study's, and plain numbers for its changes."""
        if isinstance(drivers := table.get("environment"), dict):
            table = table | {"environment": self._beside(drivers, place)}
        named = value_at(table, ("observation", "indices"))
        parts = [("every_index",), ("catch",), *(("indices", name) for name in named or {})]
        for part in parts:
            keys = value_at(table, ("observation", *part))
            for name, change in keys.items() if isinstance(keys, dict) else ():
                if not _is_relative(change):
                    continue
                where = (*place, "observation", *part, name)
                if part == ("catch",):
                    own = getattr(self.scenario.observation.catch, name, None)
                    changes = {"observation": {"catch": {name: _moved(own, change, where)}}}
                else:
                    changes = self._for_indices(name, change, where, part[1:])
                table = _added(_without(table, ("observation", *part, name)), changes)
        return table

    def _beside(self, drivers: Table, place: Place) -> Table:
        """A whole driver of a trial acts as well as the study's, even if they share a name."""
        renamed = {}
        for name, driver in drivers.items():
            is_whole = isinstance(driver, dict) and "type" in driver and not driver.get("replace")
            if is_whole and name in self.scenario.environment:
                old = name
                name = _free_name(name, {**self.scenario.environment, **drivers})
                self.notices.append(
                    f"The suite's {dotted((*place, 'environment', old))} acts as well as the "
                    f"study's driver of that name, and is called '{name}'."
                )
            renamed[name] = driver
        return renamed

    def _for_indices(self, name: str, change: Table, place: Place, only: Sequence[str]) -> Table:
        """The keys that make a change to some indices, or by default to them all."""
        every = self.scenario.observation.indices
        changes = dict[str, Any]()
        refuse(unknown(place[:-2], only, every, "index"))
        surveys = {index: every[index] for index in only or every}
        if name == "creep" and "plus" in change:
            varied = [index for index, own in surveys.items() if not isinstance(own.creep, float)]
            if varied:
                changes = self._creeping(varied, _moved(0.0, change, place))
                surveys = {index: own for index, own in surveys.items() if index not in varied}
        values = {
            name: {i: _moved(_own_value(self.scenario, i, name), change, place) for i in surveys}
        }
        if name == "interval":
            gaps = {index: own.max_interval for index, own in surveys.items() if own.max_interval}
            values["max_interval"] = {i: _moved(gap, change, place) for i, gap in gaps.items()}
        for key, by_index in values.items():
            changes = _added(changes, {"observation": self._written(key, by_index, place)})
        return changes

    def _written(self, key: str, by_index: Table, place: Place) -> Table:
        """Keys that give these indices these values, whatever the study sets in every index."""
        every = self.scenario.observation.indices
        each = list(by_index.values())
        if each and each.count(each[0]) == len(every) and not isinstance(each[0], dict):
            return {"every_index": {key: each[0]}}
        own: Table = {}
        if by_index and key in self.common:
            own = {"every_index": {key: Change().model_dump() | {"replace": True}}}
            rest = [index for index in every if index not in by_index]
            by_index = by_index | {
                i: _moved(_own_value(self.scenario, i, key), {"times": 1}, place) for i in rest
            }
        return own | {"indices": {index: {key: value} for index, value in by_index.items()}}

    def _creeping(self, indices: list[str], rate: float) -> Table:
        """More creep for indices whose own is drawn or follows a path, as a driver."""
        years = range(self.timeline.first_managed, self.timeline.last + 2)
        values = {str(year): float(np.exp(rate * n)) for n, year in enumerate(years, 1)}
        driver = {"type": "series", "affects": ["catchability"], "only": indices, "values": values}
        return {"environment": {_free_name("creep", self.scenario.environment): driver}}


def _without(table: Table, place: Place) -> Table:
    first, *rest = map(str, place)
    if rest:
        return table | {first: _without(table[first], tuple(rest))}
    return {name: value for name, value in table.items() if name != first}


def _added(table: Table, more: Table) -> Table:
    """Both tables' keys. Unlike `merge`, this leaves any `replace` for the study to act on."""
    both = dict(table)
    for name, value in more.items():
        is_table = isinstance(value, dict) and isinstance(both.get(name), dict)
        both[name] = _added(both[name], value) if is_table else value
    return both


def _with_baseline(table: Table, baseline: Any) -> Table:
    """Make the study's baseline that of every trial that has none of its own."""
    scenarios = table.get("scenarios", {})
    if baseline == "initial":
        return table
    if not scenarios and (factors := table.get("factors")):
        name, levels = next(iter(factors.items()))  # every trial has one level of each factor
        levels = _with_baseline({"scenarios": levels}, baseline)["scenarios"]
        return table | {"factors": factors | {name: levels}}
    scenarios = scenarios or {"base": {}}
    measured = {name: {"relative_to": baseline} | own for name, own in scenarios.items()}
    return table | {"scenarios": measured}


def _with_bounds_pinned(suite: Table) -> Table:
    """A suite's own bounds on depletion were not written for a baseline that the study brings."""

    def pinned(table: Table) -> Table:
        is_bounded = table.get("measure") in DEPLETIONS or (
            table.get("measure") in WITH_LIMIT and "limit" in table
        )
        return {"relative_to": "initial"} | table if is_bounded else table

    return suite | {
        section: {name: pinned(table) for name, table in suite[section].items()}
        for section in ("statistics", "standards")
        if section in suite
    }


def _validated(table: Table) -> StudySpec:
    """The top-level keys of a suite, or of a study that a suite is to complete."""
    return StudySpec.model_validate({"years": 1, "procedures": {"none": {}}} | table)


def _first_baseline(table: Table) -> Any:
    spec = _validated(table)
    first = next(iter(grids.scenarios({}, spec.scenarios, spec.factors).values()))
    return first.table.get("relative_to", "initial")


def _laid_over(study: Study, own: Table, suite: Document) -> tuple[Table, list[str]]:
    """The table of a suite's trials on a study's first scenario, and any notices about it."""
    base = _Base(study)
    trials = suite.table
    written = study.document.table
    first = next(iter(written["scenarios"].values()))
    table = written | {name: value for name, value in trials.items() if name not in own}
    with suite.blame():
        common = base.trial(
            {name: trials.get(name, {}) for name in OperatingModelTables.model_fields}, ()
        )
        table |= merge({name: first[name] for name in OperatingModelTables.model_fields}, common)
        table["scenarios"] = {
            name: base.trial(trial, ("scenarios", name))
            for name, trial in trials.get("scenarios", {}).items()
        }
        table["factors"] = {
            factor: {name: base.trial(t, ("factors", factor, name)) for name, t in levels.items()}
            for factor, levels in trials.get("factors", {}).items()
        }
    return table, [*study.notices, *base.notices]


def _set_aside(document: Document, names: Iterable[str], used: Table, why: str) -> Iterator[str]:
    for name in names:
        if name in document.table and document.table[name] != used.get(name):
            yield f"{document.label}: {name} has no effect, because {why}."


def with_suite(source: Source, suite: Source, **changes: Any) -> Study:
    """A study's procedures under a suite of trials.

    A suite with its own operating model takes from the study its procedures, and how they are
    judged. One without is laid over the study's first scenario. Files are named relative to the
    study. Where both files set a key, the user is told which has no effect.
    """
    document = Document.open(source)
    changes = {k: v for k, v in changes.items() if v is not None}
    ships = isinstance(suite, str) and suite in SUITES
    trials = Document.open(examples.FOLDER / SUITES[str(suite)] if ships else suite)
    trials.parse(_validated)
    own = document.table
    baseline = document.parse(_first_baseline)
    if baseline != "initial":
        trials = replace(trials, table=_with_bounds_pinned(trials.table))
    sizes = [name for name in ("years", "replicates") if name not in changes]

    base = None if "operating_model" in trials.table else Study.load(document)
    if base:
        table, notices = _laid_over(base, own, trials)
    else:
        table = trials.table | {name: own[name] for name in ("name", *_KEPT) if name in own}
        dropped = (*sizes, "environment", "implementation")
        notices = list(_set_aside(document, dropped, table, "the suite has its own trials"))
    if "statistics" in own and "statistics" in trials.table:
        table["statistics"] = trials.table["statistics"] | own["statistics"]
    if not ships:  # the standards and procedures in those that ship are there to be replaced
        notices += _set_aside(trials, (*_KEPT, *sizes), table, "the study has its own")

    table = _with_baseline(table, baseline) | changes
    study = Study.load(Document(table, document.files, document.label))
    if base:
        notices += milder_trials(base, study)
    others = [name for name, each in study.scenarios.items() if each.spec.relative_to != baseline]
    if others and baseline != "initial":
        notices.append(
            f"relative_to = '{baseline}' has no effect in trials that have their own baseline: "
            f"{listed(others)}. To keep it there, set it in each statistic or standard."
        )
    return replace(study, notices=list(dict.fromkeys([*notices, *study.notices])))
