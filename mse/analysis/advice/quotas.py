"""Applying a tested procedure to real data, by the code that tested it.

A quota can depend on every decision before it: through a prior on the first assessment's year, a
rule's memory, a limit on change or a quota that stands. So the procedure is taken through each
managed year in turn, on the data that had arrived by then.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from assessment.inference.diagnostics import STATUS, FitStatus
from mse.analysis.advice.exceptional import exceptional
from mse.analysis.advice.real_data import RealData, Tested, no_values
from mse.analysis.replay import choose
from mse.files.user_code import UserCodeError
from mse.fitting.file import Data
from mse.notebook import Tabulated
from mse.procedures.estimator import TermsOfReference
from mse.procedures.manager import Manager, UnitManager
from mse.procedures.procedure import Procedure
from mse.procedures.units import Unit
from mse.reporting.formats import number
from mse.results.store import Store
from mse.rules.base import BEFORE_LIMITS
from mse.rules.custom import CustomRule
from mse.rules.data_limited import Category3, odd_lengths
from mse.rules.empirical import IndexSteps
from mse.study.scenario import Scenario
from mse.study.study import Study
from operating_models.common.arrays import Floats
from operating_models.common.errors import InputError, listed, require_known
from operating_models.common.streams import RandomStreams, Timeline
from operating_models.observation.data import Observations
from operating_models.space import Cells

_DOUBTS = {
    FitStatus.DOUBTFUL: (
        "The fit is doubtful: it has too few effective draws, is piled on a prior bound, had to "
        "leave out an index of zero, or barely tells the stock's size."
    ),
    FitStatus.FAILED: "The fit or the rule FAILED, so this quota is the procedure's fallback.",
}
_EVERY_UNIT = "Give a table for every unit and cap, each as --data NAME=FILE"


@dataclass(frozen=True)
class Advice(Tabulated):
    """The quota for a year.

    Attributes:
        quota: NaN if the procedure limits effort instead.
        effort: That limit, over the effort of the last year of the history.
        before_limits: What the rule gave at the last decision, before any stability clause, limit
            on change, floor or cap. None if it failed, or the quota was already agreed.
        workings: The steps of that decision, for the rules that show them.
        by_area: The quota of each area, if the unit cascades.
        estimate: The `q05`, `median` and `q95` of biomass at the start of that year, if assessed.
        exceptional: Each new datum that lies outside what was simulated.
    """

    year: int
    quota: float
    by_area: dict[str, float]
    estimate: dict[str, float]
    exceptional: list[str]
    warnings: list[str]
    before_limits: float | None = None
    workings: dict[str, float] = field(default_factory=dict)
    effort: float | None = None


class _Application:
    """A procedure applied to the real data of one unit, or of all, for the quota of one."""

    def __init__(
        self,
        study: Study,
        scenario: Scenario,
        procedure: Procedure,
        real: Mapping[str, RealData],
        name: str,
    ) -> None:
        self.study = study
        self.scenario = scenario
        self.procedure = procedure
        self.real = real
        self.name = name
        self.data = real[name].observations
        self.year = self.data.next_year
        self.t = self.data.catch.shape[1]
        self.layout = procedure.lay_out(scenario.operating_model())
        self.warnings: list[str] = []
        first_managed = min(study.timeline.first_managed, self.year)
        self.years = range(max(first_managed, self.data.first_year + 1), self.year + 1)
        timeline = Timeline(self.data.first_year, first_managed, self.year)
        chance = RandomStreams(study.spec.seed, np.arange(1), timeline)
        units = {label: self._unit_manager(label, chance) for label in real}
        self.manager = Manager(procedure, units, self._agreed())
        self.unit = units[name]

    def _unit_manager(self, name: str, chance: RandomStreams) -> UnitManager:
        procedure = self.procedure
        unit = self.layout[name]
        estimator = None
        if procedure.assessment:
            estimator = procedure.assessment.estimator(
                TermsOfReference(name, chance, procedure.lag)
            )
        given = {n: cells for n, cells in unit.indices.items() if n not in self.real[name].absent}
        return UnitManager(procedure, replace(unit, indices=given), chance, estimator)

    def _agreed(self) -> Mapping[str, float]:
        """The agreed quotas. Units share them by catch, so one alone cannot tell its part."""
        agreed = self.scenario.implementation.agreed
        caps = self.procedure.caps
        if self.name in caps and str(self.year) in agreed:
            raise InputError(f"the quota for {self.year} is already agreed, so no cap is set")
        if self.name in caps or all(name in self.real or name in caps for name in self.layout):
            return agreed
        if str(self.year) in agreed:
            raise InputError(
                f"the quota for {self.year} is already agreed, and the units share it by their "
                f"last catches. {_EVERY_UNIT}"
            )
        catches = dict(zip(map(str, self.data.years), self.data.catch[0].tolist(), strict=True))
        own = {str(year): catches[str(year)] for year in self.years if str(year) in agreed}
        if own:
            self.warnings.append(
                f"The unit's catch stood in for its share of the quota agreed for {listed(own)}. "
                f"{_EVERY_UNIT}."
            )
        return own

    def run(self, last_quota: float | None) -> dict[Cells, Floats]:
        """The quotas for the year after the data."""
        for year in self.years[:-1]:
            self._decide(year)
        if len(self.years) == 1:
            if last_quota is None and self._starts_from_last_catch:
                self.warnings.append(
                    f"No --last-quota was given, so the catch of {self.year - 1} was taken to be "
                    "the last advice."
                )
            return self._decide(self.year, last_quota)
        self._put_in_force(last_quota)
        return self._decide(self.year)

    @property
    def _starts_from_last_catch(self) -> bool:
        is_applied = str(self.year) not in self.manager.agreed and self.procedure.control == "catch"
        return is_applied and "last_quota" in self.procedure.rule.requirements()

    def _decide(self, year: int, before_management: float | None = None) -> dict[Cells, Floats]:
        units = self.manager.units
        data = {
            name: unit.observe(self.real[name].observed_data, year) for name, unit in units.items()
        }
        if before_management is not None:  # only now, since that year's catch counts as known
            self.unit.limits[0, self.t - 1] = before_management
        self._require_last_quota(data[self.name])
        try:
            with np.errstate(all="ignore"):
                return self.manager.decide(data, year)
        except UserCodeError as error:
            if absent := [name for each in self.real.values() for name in each.absent]:
                raise InputError(f"{no_values(absent[0])}. Without it, {error}") from error
            raise UserCodeError(f"year {year}, {error}") from error

    def _require_last_quota(self, data: Observations) -> None:
        """A procedure that starts from the last catch cannot do without it."""
        procedure = self.procedure
        year = data.next_year
        is_limited = procedure.max_increase is not None or procedure.max_decrease is not None
        looks_back = is_limited or "last_quota" in procedure.rule.requirements()
        is_unknown = np.isnan(self.unit.last_quota(data)).any()
        if looks_back and is_unknown and str(year) not in self.manager.agreed:
            cure = "Give it with --last-quota" if len(self.years) == 1 else "Add it to the data"
            raise InputError(
                f"the quota for {year} starts from the quota or catch of {year - 1}, which is not "
                f"known. {cure}"
            )

    def workings(self) -> dict[str, float]:
        """The steps of the decision that stands, as far as they could be taken."""
        if str(self.year) in self.manager.agreed:
            return {}
        steps = {name: float(values[0]) for name, values in self.unit.workings.items()}
        return {name: value for name, value in steps.items() if not np.isnan(value)}

    def _put_in_force(self, last_quota: float | None) -> None:
        """Put the quota that was really set last year in place of the procedure's own."""
        unit = self.unit
        last_year = self.year - 1
        own = float(unit.limits[0, self.t - 1])
        if last_quota is None:
            if not np.isnan(own):
                catch = self.data.catch[0, -1]
                self.warnings.append(
                    f"No --last-quota was given, so the quota for {last_year} was taken to be the "
                    f"procedure's own, {number(own, 4)}."
                    + ("" if np.isnan(catch) else f" The catch was {number(catch, 4)}.")
                )
            return
        unit.limits[0, self.t - 1] = last_quota
        if str(last_year) not in self.manager.agreed:
            # What stands is the quota before any phase-out or cap, so it changes in proportion.
            if own > 0:
                unit.held = unit.bounded(last_quota * (unit.held / own))
            elif last_quota > 0:
                unit.held = unit.bounded(np.array([last_quota], dtype=float))
        unreported = self.scenario.observation.catch.lag + self.procedure.lag - 1
        looks_back = unreported > 1 or isinstance(self.procedure.rule.final, CustomRule)
        if looks_back and len(self.years) > 2 and abs(last_quota - own) > 0.05 * own:
            self.warnings.append(
                f"On these data the procedure's own quota for {last_year} is {number(own, 4)}, not "
                f"{number(last_quota, 4)}. The quotas before that were taken to be its own, and "
                "this one may depend on them."
            )

    def doubts(self) -> Iterator[str]:
        """What the reader should know of the decision that the quota rests on."""
        if str(self.year) in self.manager.agreed:
            yield f"The quota for {self.year} is already agreed, so the rule was not applied."
            return
        decided = int(self.unit.decided[0])
        if decided < self.year:
            yield f"{self.year} is not a year of decision, so the quota set for {decided} stands."
        for name in dict.fromkeys([self.name, *self._caps_over_unit()]):
            if not (unit := self.manager.units.get(name)):
                yield f"The cap '{name}' is not applied, and may cut the quota. {_EVERY_UNIT}."
                continue
            t = int(unit.decided[0]) - self.data.first_year
            if name == self.name:
                yield from odd_lengths(unit.workings)
            status = FitStatus(int(unit.diagnostics[0, t, STATUS]))
            if status in _DOUBTS:
                hint = self.procedure.rule.failure if status == FitStatus.FAILED else ""
                place = "" if name == self.name else f"Cap '{name}': "
                yield f"{place}{_DOUBTS[status]} {hint}".strip()

    def _caps_over_unit(self) -> list[str]:
        caps = self.procedure.caps
        cells = set(self.unit.unit.cells)
        if self.name in caps:
            return []
        return [name for name in caps if cells & set(self.layout[name].cells)]

    def departures(self) -> Iterator[str]:
        """How the span of the data differs from that in the simulations."""
        timeline = self.study.timeline
        first_year = self.data.first_year
        if first_year != timeline.first:
            yield (
                f"The data start in {first_year}, but the procedure was tested on a history from "
                f"{timeline.first}. With part of the history missing, the quota may be far out."
            )
        if self.year < timeline.first_managed:
            yield (
                f"The data end in {self.year - 1}, before the history that the procedure was "
                "tested on."
            )


def _terms(scenario: Scenario, procedure: Procedure) -> object:
    """All that a scenario decides about the quota that given data lead to."""
    operating_model = scenario.operating_model()
    observation = scenario.observation
    units = [
        (
            name,
            unit.cadences,
            unit.partial_indices,
            [operating_model.indices.has_se(n) for n in unit.indices],
        )
        for name, unit in procedure.lay_out(operating_model).items()
    ]
    samples = observation.ages, observation.catch_at_age
    lags = [observation.catch.lag, *(each.lag if each else None for each in samples)]
    return units, lags, scenario.implementation.agreed


def _other_scenarios(study: Study, procedure: Procedure) -> Iterator[str]:
    terms = {name: _terms(scenario, procedure) for name, scenario in study.scenarios.items()}
    first = next(iter(terms))
    if others := [name for name in terms if terms[name] != terms[first]]:
        yield (
            f"The lags, indices and agreed quotas are those of scenario '{first}'. They differ in "
            f"{listed(others)}: choose with --scenario."
        )


def _tables(
    data: Data | Mapping[str, Data], name: str, units: Mapping[str, Unit]
) -> dict[str, Data]:
    """The data by unit, in the procedure's order: of the one advised on, or of all."""
    if not isinstance(data, Mapping):
        return {name: data}
    for label in data:
        require_known(label, units, "unit")
    if list(data) != [name] and (missing := [label for label in units if label not in data]):
        raise InputError(f"there are no data for {listed(missing)}. {_EVERY_UNIT}")
    return {label: data[label] for label in units if label in data}


def advise(
    store: Store,
    data: Data | Mapping[str, Data],
    name: str | None,
    unit_name: str | None,
    last_quota: float | None,
    scenario_name: str | None = None,
    year: int | None = None,
) -> Advice:
    study = store.study
    name = choose(name, list(study.procedures), "procedure")
    procedure = study.procedures[name]
    names = list(study.scenarios)
    scenario = study.scenarios[choose(scenario_name or names[0], names, "scenario")]
    if procedure.uses_truth:
        raise InputError(
            f"procedure '{name}' is told the truth, so it cannot be applied to real data"
        )
    if last_quota is not None and not 0 <= last_quota < np.inf:
        raise InputError("--last-quota must be zero or more")
    unit_name = choose(
        unit_name, list(units := procedure.lay_out(scenario.operating_model())), "unit"
    )
    real = {
        label: Tested(study, scenario, procedure, units[label]).read(table, year)
        for label, table in _tables(data, unit_name, units).items()
    }
    own = real[unit_name].observations
    for label, other in real.items():
        if not np.array_equal(years := other.observations.years, own.years):
            raise InputError(
                f"the catches of '{label}' are for {years[0]}-{years[-1]}, but those of "
                f"'{unit_name}' for {own.years[0]}-{own.years[-1]}. Give them the same years"
            )

    application = _Application(study, scenario, procedure, real, unit_name)
    quotas = application.run(last_quota)
    if np.isnan(application.unit.held).any():
        raise InputError(
            "the rule failed, and there is no last quota or catch to fall back on. "
            f"{procedure.rule.failure}"
        )
    warnings = [
        warning if label == unit_name else f"Unit '{label}': {warning}"
        for label, each in real.items()
        for warning in each.warnings
    ]
    warnings += [*application.doubts(), *application.departures(), *application.warnings]
    if year is None and procedure.lag and isinstance(procedure.rule, Category3 | IndexSteps):
        warnings.append(
            f"With the procedure's lag, the quota for {own.next_year} does not use the latest "
            f"data. For the one that does, give --year {own.next_year + procedure.lag}."
        )
    if scenario_name is None:
        warnings += _other_scenarios(study, procedure)
    warnings += store.release_warnings
    if not store.done().all():
        warnings.append("The study's results are incomplete.")
    indices = {label: index.values[0] for label, index in own.indices.items()}
    surprises = exceptional(store, [name], own.index_years, indices, {unit_name: own.catch[0]})
    manager = application.unit
    t = application.t
    estimate = zip(("q05", "median", "q95"), manager.estimates[0, t].tolist(), strict=True)
    areas = manager.unit.areas() if manager.unit.cascade and unit_name not in procedure.caps else {}
    workings = application.workings()
    is_effort = application.manager.limits_effort(application.year)
    return Advice(
        year=application.year,
        quota=float(manager.quota[0, t]),
        by_area={cells[0][1]: float(quotas[cells][0]) for cells in areas if cells in quotas},
        estimate={level: value for level, value in estimate if not np.isnan(value)},
        exceptional=list(surprises),
        warnings=warnings,
        before_limits=workings.pop(BEFORE_LIMITS, None),
        workings=workings,
        effort=float(manager.effort[0, t]) if is_effort else None,
    )
