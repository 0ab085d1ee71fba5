"""The study file: scenarios, procedures and the statistics to compare them by."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, TypeVar

from pydantic import Field

from mse.conditioning.agreement import disagreements
from mse.files.documents import Document, Source, attempt, dotted
from mse.fitting.file import FitFile
from mse.measures.definitions import (
    POOLED,
    Standard,
    Statistic,
    parse_statistic,
    usual_statistics,
)
from mse.procedures.procedure import Procedure
from mse.study import grids, imports, judging
from mse.study.checks import idle, masks, ratios
from mse.study.scenario import OperatingModelTables, Scenario
from mse.study.stocks import Loader
from operating_models.common import limits
from operating_models.common.spec import Problem, key, unknown
from operating_models.common.streams import Timeline
from operating_models.populations.whale import Whale

Name = Annotated[str, Field(min_length=1, max_length=200)]
Tables = dict[Name, dict[str, Any]]
Grid = Mapping[str, grids.Expanded]
Parsed = TypeVar("Parsed")


class StudySpec(OperatingModelTables):
    """The top of a study file. Its scenarios change the four tables that describe the truth."""

    name: str = key("study", "A title for the report.")
    catch_unit: str = key("", "The unit of catch and biomass, for labels.")
    seed: int = key(1, "Seeds every random number.", ge=0)
    replicates: int = key(200, "Simulations of each scenario.", ge=1, le=limits.REPLICATES)
    years: int = key(..., "Managed years. They follow the history.", ge=1, le=limits.YEARS)
    batch_size: int = key(
        100, "Replicates in one unit of work. It changes no result.", ge=1, le=limits.BATCH_SIZE
    )
    limit: float = key(0.2, "The depletion below which a stock counts as at risk.", gt=0)
    trade_off: list[str] = key(
        ["mean_catch", "lowest_depletion"],
        "The statistics that decide which procedures are undominated. The first two are plotted.",
        min_length=2,
    )
    scenarios: Tables = key({}, "Each changes the tables above. By default there is one, `base`.")
    factors: dict[Name, Tables] = key({}, "Factors and their levels, crossed with the scenarios.")
    procedures: Tables = key(..., "The procedures to compare.", min_length=1)
    statistics: Tables = key({}, "Statistics to add to the usual ones, or to replace them.")
    standards: Tables = key({}, "Statistics with a bound that a procedure must meet.")


@dataclass(frozen=True)
class Study:
    """A study that has been validated.

    Attributes:
        document: The study with every scenario and procedure written out in full.
        fits: The fit files that stocks are conditioned on.
        notices: What was left unread in the files that it names, and the keys that do nothing or
            cannot mean what they say. These are no errors, so that any stored study still opens.
    """

    spec: StudySpec
    document: Document
    timeline: Timeline
    scenarios: Mapping[str, Scenario]
    procedures: Mapping[str, Procedure]
    statistics: Mapping[str, Statistic]
    fits: Mapping[str, FitFile]
    notices: list[str]
    import_checks: Sequence[imports.ImportCheck] = ()

    @classmethod
    def open(cls, source: Source, **changes: Any) -> "Study":
        """Read a study, with any top-level keys changed that are given and not None."""
        document = Document.open(source)
        document.table.update({k: v for k, v in changes.items() if v is not None})
        return cls.load(document)

    def changed(self, **changes: Any) -> "Study":
        """The study with other top-level keys. Its notices still speak of the file as written."""
        document = self.document
        study = Study.load(Document(document.table | changes, document.files, document.label))
        return replace(study, notices=self.notices)

    @property
    def standards(self) -> dict[str, Standard]:
        return {name: each for name, each in self.statistics.items() if isinstance(each, Standard)}

    @property
    def required(self) -> list[str]:
        """The scenarios in which the standards must be met."""
        return [name for name, scenario in self.scenarios.items() if scenario.spec.required]

    @classmethod
    def load(cls, document: Document) -> "Study":
        problems: list[Problem] = []
        spec = attempt(problems, (), StudySpec.model_validate, document.table)
        spec = spec or _rest(document, problems)
        base = {name: getattr(spec, name) for name in OperatingModelTables.model_fields}
        simulations = (
            attempt(problems, (), grids.scenarios, base, spec.scenarios, spec.factors) or {}
        )
        plans = attempt(problems, (), grids.procedures, spec.procedures) or {}
        files = document.files
        loader = Loader(document.files, spec.seed)
        runs = attempt(problems, (), imports.with_runs, simulations, files, loader.notices)
        simulations = runs or {}

        scenarios = _each(simulations, partial(Scenario.parse, loader=loader), problems)
        procedures = _each(plans, partial(Procedure.model_validate, context=files), problems)
        whales = all(
            isinstance(population, Whale)
            for scenario in scenarios.values()
            for plan in scenario.stocks.values()
            for population in plan.populations.values()
        )
        statistics = usual_statistics(whales=whales)
        for section in ("statistics", "standards"):
            tables = {
                n: grids.Expanded(t, [((section, n), t)]) for n, t in getattr(spec, section).items()
            }
            parse = partial(parse_statistic, files=files, standard=section == "standards")
            statistics |= _each(tables, parse, problems)
        names = [*statistics, *spec.statistics, *spec.standards]
        problems += unknown(("trade_off",), spec.trade_off, names, "statistic")
        document.refuse(problems)

        written_out = {k: v for k, v in document.table.items() if k not in (*base, "factors")} | {
            "seed": spec.seed,
            "replicates": spec.replicates,
            "batch_size": spec.batch_size,
            "scenarios": {name: each.table for name, each in simulations.items()},
            "procedures": {name: each.table for name, each in plans.items()},
        }
        first, last = next(plan.years for s in scenarios.values() for plan in s.stocks.values())
        study = cls(
            spec=spec,
            document=Document(written_out, files, document.label),
            timeline=Timeline(first, last + 1, last + spec.years),
            scenarios=scenarios,
            procedures=procedures,
            statistics=statistics,
            fits=loader.fits,
            notices=loader.notices,
        )
        document.refuse(study._contradictions(plans))
        checks = imports.check_imports(scenarios)
        notices = [
            *(text for each in checks for text in disagreements(each.label, each.comparisons)),
            *loader.notices,
            *study._idle_keys(simulations, plans),
            *study._ratios(simulations, plans),
        ]
        return replace(study, notices=list(dict.fromkeys(notices)), import_checks=checks)

    def _idle_keys(self, simulations: Grid, plans: Grid) -> Iterator[str]:
        hidden = {
            n: masks.in_scenario(simulations[n].table, each) for n, each in self.scenarios.items()
        }
        yield from idle.hidden(simulations, hidden)
        yield from idle.overwritten(simulations)
        yield from idle.repeated_scenarios(simulations, self.scenarios)
        yield from idle.hidden(plans, {n: masks.in_procedure(p.table) for n, p in plans.items()})
        yield from idle.repeated_procedures(plans, self.procedures)
        for name, statistic in self.statistics.items():
            section = "standards" if name in self.spec.standards else "statistics"
            for unused in statistic.idle_keys:
                yield f"{dotted((section, name, unused))}: has no effect on {statistic.measure}."
            if name in self.spec.standards and name in self.spec.statistics:
                yield f"{dotted(('statistics', name))}: has no effect, as a standard has its name."

    def _ratios(self, simulations: Grid, plans: Grid) -> Iterator[str]:
        baselines: list[str] = [each.spec.relative_to for each in self.scenarios.values()]
        yield from ratios.in_statistics(
            self.statistics, self.spec.limit, baselines, self.spec.years
        )
        for name, procedure in self.procedures.items():
            yield from ratios.in_procedure(procedure, plans[name])
        for name, scenario in self.scenarios.items():
            yield from ratios.in_scenario(scenario, simulations[name])

    def _contradictions(self, plans: Grid) -> list[Problem]:
        timeline = self.timeline
        problems = list[Problem]()
        history = timeline.first, timeline.first_managed - 1
        for name, scenario in self.scenarios.items():
            for stock, plan in scenario.stocks.items():
                if plan.years != history:
                    own, other = (f"{first}-{last}" for first, last in (plan.years, history))
                    cause = (
                        f"every history must cover the same years, but that of '{stock}' is {own} "
                        f"and another {other}"
                    )
                    problems.append((("scenarios", name), cause))
            problems += [
                (("implementation", "agreed", year), "is not one of the managed years")
                for year in scenario.implementation.agreed
                if not timeline.first_managed <= int(year) <= timeline.last
            ]
            operating_model = scenario.operating_model()
            for label, procedure in self.procedures.items():
                problems += [
                    (plans[label].locate(p), cause)
                    for p, cause in procedure.problems(operating_model, timeline)
                ]
        if POOLED in self.scenarios:
            problems.append((("scenarios", POOLED), "this name is kept for the pooled results"))
        if not any(scenario.spec.weight for scenario in self.scenarios.values()):
            problems.append((("scenarios",), "at least one must have a positive weight"))
        for name, statistic in self.statistics.items():
            first, last = statistic.window(timeline)
            if not timeline.first_managed <= first <= last <= timeline.last:
                section = "standards" if name in self.spec.standards else "statistics"
                cause = f"must be in order and within {timeline.first_managed}-{timeline.last}"
                problems.append(((section, name, "years"), cause))
        problems += judging.limit_problems(self.statistics, self.scenarios)
        problems += [
            (("trade_off",), f"'{name}' has no better direction")
            for name in self.spec.trade_off
            if self.statistics[name].direction is None
        ]
        return problems


def _rest(document: Document, problems: list[Problem]) -> StudySpec:
    """The top-level keys that are sound, so that the tables below them can be checked too."""
    faulty = {place[0] for place, _ in problems if place}
    if faulty & {*OperatingModelTables.model_fields, "procedures", "scenarios", "factors"}:
        document.refuse(problems)
    sound = {name: value for name, value in document.table.items() if name not in faulty}
    return StudySpec.model_validate({"years": 1} | sound)


def _each(
    tables: Mapping[str, grids.Expanded], parse: Callable[[Any], Parsed], problems: list[Problem]
) -> dict[str, Parsed]:
    parsed = {}
    for name, expanded in tables.items():
        found: list[Problem] = []
        if (result := attempt(found, (), parse, expanded.table)) is not None:
            parsed[name] = result
        problems += [(expanded.locate(place), cause) for place, cause in found]
    return parsed
