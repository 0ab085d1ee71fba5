"""The cost and accuracy of every family of assessment in the loop."""

import numpy as np

from assessment.inference.hypotheses import Assessment
from assessment.inference.posterior import fit
from benchmarks.measuring import Rows, cpu_seconds
from mse.simulation.job import Job
from mse.simulation.loop import run_procedures
from mse.study.study import Study
from validation.families import FAMILIES, family_study

#: The most replicates whose estimates are checked against a thorough fit.
_CHECKED = 4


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
    for row in range(min(replicates, _CHECKED)):
        biomass = fit(Assessment.parse(exact), data.take(np.array([row])), seed=1).draws["biomass"]
        errors.append((unit.estimates[row, -2, 1] - np.median(biomass)) / biomass.std())
    return 1e3 * seconds / (replicates * 50), float(np.sqrt(np.mean(np.square(errors))))


def _replicates(family: str) -> int:
    """Fewer for the slower families."""
    if "deviations" in family:
        return 1
    return 10 if family.startswith(("state-space", "age")) else 100


def families() -> Rows:
    by_sampler = ["SIR, ms", "Error, SD", "MCMC, ms", "Error, SD"]
    rows: Rows = [["Assessment in the loop", *by_sampler, "Replicates behind each error"]]
    for family in FAMILIES:
        row, count = [family], _replicates(family)
        for sampler, replicates in (("sir", count), ("mcmc", min(count, 10))):
            cost, error = _measure(family, sampler, replicates)
            row += [f"{cost:.3g}", f"{error:.2f}"]
        rows.append([*row, str(min(count, _CHECKED))])
    return rows
