"""The last checks of a study before any work starts."""

from dataclasses import replace

import numpy as np

from mse.files.user_code import UserSpec
from mse.procedures.estimator import Task
from mse.simulation.job import Job
from mse.study.checks.scenarios import scenario_warnings
from mse.study.study import Study
from mse.waiting import working
from operating_models.common import limits
from operating_models.common.errors import InputError
from operating_models.simulation import Simulation

#: The histories of the first batch are looked over, within these numbers of replicates.
_FEWEST = 20
_MOST = 100


def _check_memory(study: Study) -> None:
    """Refuse a batch whose main arrays, roughly counted, would not fit in a worker."""
    years = study.timeline.years.size
    largest = 0
    for scenario in study.scenarios.values():
        operating_model = scenario.operating_model()
        yearly = sum(
            each.numbers_held(operating_model) for each in operating_model.sources.values()
        )
        records = years * (40 * len(operating_model.cells) + yearly)
        for stock in operating_model.stocks.values():
            records += stock.population.numbers_held(years, study.spec.years)
        for procedure in study.procedures.values():
            fits: int = sum(
                procedure.assessment.numbers_held(
                    Task(procedure.rule, unit, (), procedure.lag, operating_model, study.timeline)
                )
                for unit in procedure.lay_out(operating_model).values()
                if procedure.assessment
            )
            largest = max(largest, records + fits)
    needed = 8 * largest * min(study.spec.batch_size, study.spec.replicates)
    if needed > limits.WORKING_BYTES:
        raise InputError(
            f"a batch would need about {needed / 1e9:.0f} GB of memory, and the limit is "
            f"{limits.WORKING_BYTES / 1e9:.0f}. Lower batch_size, which changes no result"
        )


def _check_hypotheses(study: Study, history: Simulation) -> None:
    """Refuse a procedure that would weigh hypotheses on different data."""
    for name, procedure in study.procedures.items():
        for unit in procedure.lay_out(history.operating_model).values():
            for stock, samples in history.observed_data["ages"].items():
                if stock in dict(unit.cells):
                    with study.document.blame(f"procedure '{name}'"):
                        procedure.models.require_same_data(samples.shape[2] - 1)


@working("Preparing the study")
def prepared(study: Study) -> Job:
    """Run the study's fits, and find what shows only with values drawn and users' code loaded."""
    job = Job.prepare(study)
    unstored = set[str]()
    with study.document.blame():
        for procedure in study.procedures.values():
            for part in (procedure.rule.final, procedure.assessment, *study.statistics.values()):
                if isinstance(part, UserSpec):
                    part.create()
                    unstored.update(part.code.warnings)
        _check_memory(study)
    scenarios_of: dict[str, list[str]] = {}
    tried = min(study.spec.replicates, max(study.spec.batch_size, _FEWEST), _MOST)
    for name in study.scenarios:
        histories = list(job.histories(name, np.arange(tried)))
        _check_hypotheses(study, histories[0])
        for warning in scenario_warnings(study, name, histories):
            scenarios_of.setdefault(warning, []).append(name)
    found = [
        warning if len(names) == len(study.scenarios) else f"In {'; '.join(names)}: {warning}"
        for warning, names in scenarios_of.items()
    ]
    return replace(job, study_warnings=[*study.notices, *sorted(unstored), *found])
