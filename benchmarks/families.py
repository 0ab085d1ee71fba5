"""The cost and accuracy of every family of assessment in the loop."""

import numpy as np

from assessment.inference.hypotheses import Assessment
from assessment.inference.posterior import fit
from benchmarks.measuring import Rows, cpu_seconds, verdict
from mse.simulation.job import Job
from mse.simulation.loop import run_procedures
from mse.study.study import Study
from validation.families import FAMILIES, family_study

#: Milliseconds for each replicate-year, by how the family's name begins.
_BUDGETS = {"state-space Schaefer": 1, "state-space delay": 2, "age": 10, "Schaefer on": 0.1}


def _measure(family: str, sampler: str, replicates: int) -> tuple[float, float]:
    """The milliseconds for each replicate-year, and the error of the last median biomass."""
    study, runs = Study.open(family_study(family, sampler)), []

    def work() -> None:
        (history,) = Job.prepare(study).histories("base", np.arange(replicates))
        runs[:] = run_procedures(study, history, ["ramp"])

    seconds = cpu_seconds(work, 2 if replicates == 1 else 3)  # the first run may compile
    ((_, simulation, manager),) = runs
    unit, errors = manager.units["all"], []
    data = unit.observe(simulation.logbook, study.timeline.last)
    exact = {key: value for key, value in FAMILIES[family][1].items() if key != "filter"}
    for row in range(min(replicates, 4)):
        biomass = fit(Assessment.parse(exact), data.take(np.array([row])), seed=1).draws["biomass"]
        errors.append((unit.estimates[row, -2, 1] - np.median(biomass)) / biomass.std())
    return 1e3 * seconds / (replicates * 50), float(np.sqrt(np.mean(np.square(errors))))


def families() -> Rows:
    rows: Rows = [
        [
            "Assessment in the loop",
            "Budget, ms",
            "SIR, ms",
            "Error, SD",
            "MCMC, ms",
            "Error, SD",
            "Replicates behind each error",
        ]
    ]
    for family in FAMILIES:
        budget = next((ms for start, ms in _BUDGETS.items() if family.startswith(start)), None)
        count = 1 if "deviations" in family else 10 if budget and budget > 0.5 else 100
        row = [family, f"{budget or ''}"]
        for sampler, replicates in (("sir", count), ("mcmc", min(count, 10))):
            cost, error = _measure(family, sampler, replicates)
            row += [f"{cost:.3g}" + (f": {verdict(cost <= budget)}" if budget else "")]
            row += [f"{error:.2f}"]
        rows.append([*row, str(min(count, 4))])
    return rows
