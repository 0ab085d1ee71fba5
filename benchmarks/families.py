"""The cost of every family of assessment in the loop."""

import numpy as np

from benchmarks.measuring import Rows, cpu_seconds
from mse.simulation.job import Job
from mse.study.study import Study
from validation.families import FAMILIES, family_study

_YEARS = 50


def _milliseconds(family: str, sampler: str, replicates: int) -> float:
    """For each replicate-year: the quicker of two runs, since the first may compile."""
    job = Job.prepare(Study.open(family_study(family, sampler, _YEARS)))
    seconds = cpu_seconds(lambda: list(job.simulate("base", np.arange(replicates), ["ramp"])), 2)
    return 1e3 * seconds / (replicates * _YEARS)


def _replicates(family: str, sampler: str) -> int:
    """Fewer where they are slow."""
    if "deviations" in family:
        return 1
    return 20 if sampler == "sir" and "Schaefer" in family else 5


def families() -> Rows:
    rows: Rows = [["Assessment in the loop", "SIR, ms", "MCMC, ms"]]
    for family in FAMILIES:
        costs = [_milliseconds(family, s, _replicates(family, s)) for s in ("sir", "mcmc")]
        rows.append([family, *(f"{cost:.3g}" for cost in costs)])
    return rows
