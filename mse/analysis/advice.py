"""Applying a tested procedure to real data, by the code that tested it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from assessment.data.dataset import Dataset, DataSpec, read_data
from assessment.data.files import Files
from assessment.data.suitability import suited
from assessment.inference.diagnostics import STATUS, Status
from assessment.models.indices import Layout
from mse.analysis.exceptional import exceptional
from mse.analysis.replay import choose
from mse.files.documents import Document
from mse.files.fit import Data, register
from mse.files.study import Study
from mse.procedures.bayesian import Bayesian
from mse.procedures.estimator import Assignment
from mse.procedures.manager import UnitManager
from mse.procedures.procedure import Procedure
from mse.procedures.units import Unit
from mse.results.store import Store
from operating_models.common.errors import InputError
from operating_models.common.streams import Chance, Timeline
from operating_models.observation.data import Observations
from operating_models.observation.logbook import Logbook
from operating_models.setting import Setting

_DOUBTS = {
    Status.DOUBTFUL: (
        "The fit is doubtful: it has too few effective draws, or is piled on a prior bound."
    ),
    Status.FAILED: "The fit or the rule FAILED, so this quota is the procedure's fallback.",
}


@dataclass(frozen=True)
class Advice:
    """A quota for the year after the last catch.

    Attributes:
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


def _read(data: Data, unit: Unit) -> Dataset:
    """From a table whose indices are named as in the study, or the `[data]` of a fit file."""
    if str(data).lower().endswith(".toml"):
        document = Document.open(str(data))
        spec = document.parse(lambda table: DataSpec.model_validate(table.get("data")))
        return read_data(spec, document.files)
    files = Files(None)
    return read_data(DataSpec(file=register(files, data), indices=list(unit.indices)), files)


def _as_tested(
    dataset: Dataset, procedure: Procedure, unit: Unit, setting: Setting
) -> Observations:
    """The real data, holding just what the procedure was given in the simulations."""
    data, indices = dataset.observations, {}
    for name in unit.indices:
        if name not in data.indices or (setting.has_se(name) and data.indices[name].se is None):
            what = "standard errors for" if name in data.indices else "values of"
            raise InputError(
                f"the data have no {what} index '{name}', which the procedure was tested with"
            )
        index = data.indices[name]
        indices[name] = index if setting.has_se(name) else replace(index, se=None)
    dataset.observations = data = replace(data, indices=indices)
    if isinstance(procedure.assessment, Bayesian):
        for spec in procedure.assessment.assessment.hypotheses.values():
            data = suited(dataset, spec.options(Layout.of(data)))
    return data


def _is_decision_year(study: Study, procedure: Procedure, year: int) -> bool:
    agreed = next(iter(study.scenarios.values())).implementation.agreed
    due = study.timeline.first_managed
    while due < year:
        due += 1 if str(due) in agreed else procedure.interval or procedure.rule.interval
    return year <= study.timeline.first_managed or due == year


def _departures(
    study: Study, procedure: Procedure, real: Observations, last_quota: float | None
) -> Iterator[str]:
    """How this use of the procedure differs from its use in the simulations."""
    timeline, year = study.timeline, real.next_year
    if real.first_year != timeline.first:
        yield (
            f"The data start in {real.first_year}, but the procedure was tested on a history from "
            f"{timeline.first}. With part of the history missing, the quota may be far out."
        )
    if year < timeline.first_managed:
        yield f"The data end in {year - 1}, before the history that the procedure was tested on."
    if last_quota is None and year > timeline.first_managed:
        yield "No --last-quota was given, so the last catch stood in for it."
    if not _is_decision_year(study, procedure, year):
        yield f"In the simulations a quota stood for years, and {year} was not a year of decision."
    if procedure.caps:
        yield "The caps are not applied: advise on each cap as a --unit, and scale down to it."


def advise(
    store: Store, data: Data, name: str | None, unit_name: str | None, last_quota: float | None
) -> Advice:
    study = store.study
    name = choose(name, list(study.procedures), "procedure")
    procedure, setting = study.procedures[name], next(iter(study.scenarios.values())).setting()
    if procedure.uses_truth:
        raise InputError(
            f"procedure '{name}' is told the truth, so it cannot be applied to real data"
        )
    if last_quota is not None and not 0 <= last_quota < np.inf:
        raise InputError("--last-quota must be zero or more")
    unit_name = choose(unit_name, list(units := procedure.lay_out(setting)), "unit")
    unit = units[unit_name]
    dataset = _read(data, unit)
    real = _as_tested(dataset, procedure, unit, setting)

    year, t = real.next_year, real.catch.shape[1]
    timeline = Timeline(real.first_year, min(study.timeline.first_managed, year), year)
    chance = Chance(study.spec.seed, np.arange(1), timeline)
    assignment = Assignment(unit_name, chance, procedure.lag)
    estimator = procedure.assessment.estimator(assignment) if procedure.assessment else None
    manager = UnitManager(procedure, unit, chance, estimator)
    manager.quota[0, t - 1] = np.nan if last_quota is None else last_quota
    catch = {cell: real.catch * (cell == unit.cells[0]) for cell in unit.cells}
    ages = {} if real.ages is None else {unit.cells[0][0]: real.ages}
    logbook = Logbook(setting.observation, real.first_year, catch, dict(real.indices), ages)
    seen = manager.observe(logbook, year)
    with np.errstate(all="ignore"):
        quotas = manager.share_out(manager.review(seen), seen)

    status = Status(int(manager.diagnostics[0, t, STATUS]))
    warnings = [_DOUBTS[status]] if status in _DOUBTS else []
    warnings += _departures(study, procedure, real, last_quota)
    if not store.done().all():
        warnings.append("The study's results are incomplete.")
    indices = {label: index.values[0] for label, index in real.indices.items()}
    surprises = exceptional(store, [name], real.years, indices, {unit_name: real.catch[0]})
    estimate = zip(("q05", "median", "q95"), manager.estimates[0, t].tolist(), strict=True)
    return Advice(
        year=year,
        quota=float(sum(quota[0] for quota in quotas.values())),
        by_area={cells[0][1]: float(quota[0]) for cells, quota in quotas.items() if unit.cascade},
        estimate={level: value for level, value in estimate if not np.isnan(value)},
        exceptional=list(surprises),
        warnings=dataset.notices + warnings,
    )
