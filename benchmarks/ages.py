"""The cost of an operating model with ages and fleets, under a rule that needs no assessment."""

from typing import Any

import numpy as np

from benchmarks.measuring import Rows, cpu_seconds
from mse.simulation.job import Job
from mse.study.study import Study

_YEARS, _REPLICATES = 30, 100


def _albacore_like(part: str) -> dict[str, Any]:
    """Sixteen ages, M by age, and five fleets of which two are domed."""
    fleets: dict[str, dict[str, float]] = {
        f"fleet_{age}": {"selectivity_age": age, "selectivity_spread": 1.5, part: 1.0}
        for age in range(2, 7)
    }
    for age in (2, 3):
        fleets[f"fleet_{age}"] |= {"decline_age": age + 4, "decline_spread": 3}
    return {
        "model": "age_structured",
        "max_age": 15,
        "B0": 120_000,
        "M_at_age": np.interp(range(16), [0, 5, 15], [0.7, 0.35, 0.3]),
        "steepness": 0.75,
        "process_sd": 0.4,
        "linf": 125,
        "growth_rate": 0.2,
        "maturity_age": 5,
        "maturity_spread": 1,
        "fleets": fleets,
        "history": {"harvest_rate": {1956: 0.02, 1990: 0.2, 2022: 0.15}},
    }


def microseconds(operating_model: dict[str, Any]) -> list[float]:
    """For a managed replicate-year of a first procedure, with all it shares, and of another."""
    rule = {"rule": {"type": "index_target", "target": 1.0}}
    table = {
        "years": _YEARS,
        "operating_model": operating_model,
        "observation": {"indices": {"cpue": {"sd": 0.2, "first_year": 2010}}},
        "procedures": {"one": rule, "two": rule},
    }
    job, replicates = Job.prepare(Study.open(table)), np.arange(_REPLICATES)

    def seconds(*procedures: str) -> float:
        return cpu_seconds(lambda: list(job.simulate("base", replicates, procedures)), 4)

    first, both = seconds("one"), seconds("one", "two")
    return [1e6 * each / (_YEARS * _REPLICATES) for each in (first, both - first)]


def fleets() -> Rows:
    rows: Rows = [
        [
            "Five fleets, µs a replicate-year",
            "With its history, baselines and reference points",
            "Each further procedure",
        ]
    ]
    for label, part in (("F in proportion", "relative_f"), ("Shares of the catch", "share")):
        rows.append([label, *(f"{each:.0f}" for each in microseconds(_albacore_like(part)))])
    return rows
