"""Data simulated from a known truth. `python -m validation.simulated` rewrites the examples'."""

from typing import Any

import numpy as np
import pandas as pd

from mse import examples
from mse.simulation.job import Job
from mse.study.study import Study
from operating_models.observation.data import Observations
from operating_models.simulation import Simulation


def histories(
    tables: dict[str, Any], replicates: int, seed: int = 1
) -> tuple[Simulation, Observations]:
    """The truth at the end of an operating model's history, and the data that it generated."""
    study = Study.open(
        tables
        | {"seed": seed, "years": 1, "procedures": {"none": {"rule": {"type": "no_fishing"}}}}
    )
    (simulation,) = Job.prepare(study).histories("base", np.arange(replicates))
    operating_model, unknown = (
        simulation.operating_model,
        np.full((replicates, simulation.t), np.nan),
    )
    return simulation, simulation.observed_data.report(
        operating_model.cells, operating_model.coverage, simulation.year, 0, unknown
    )


def frame(data: Observations, row: int = 0) -> pd.DataFrame:
    columns = {"year": data.years, "catch": data.catch[row]}
    for name, index in data.indices.items():
        columns[name] = index.values[row]
        if index.se is not None:
            columns[f"{name}_se"] = index.se[row]
    if data.ages is not None:
        columns |= {f"age_{age}": counts for age, counts in enumerate(data.ages[row].T)}
    return pd.DataFrame(columns)


def multi_pass_truth(index_sd: float, data_set: int = 0) -> dict[str, Any]:
    """After Lei, Zhou & Ye: noisy effort rises by 10% a year, falls as fast, and then holds.

    Its scale makes eight times the largest catch about 3,800.
    """
    effort = np.cumprod([1.0] + [1.1] * 9 + [0.9] * 10 + [1.0] * 10)
    effort *= np.exp(np.random.default_rng(data_set).normal(0, np.hypot(0.2, 0.1), effort.size))
    return {
        "operating_model": {
            "model": "schaefer",
            "K": 2000,
            "r": 0.4,
            "initial_depletion": 0.8,
            "process_sd": 0.05,
            "history": {
                "harvest_rate": dict(enumerate(np.minimum(0.25 * effort, 0.9).tolist(), 1991))
            },
        },
        "observation": {"indices": {"cpue": {"q": 0.004, "sd": float(np.hypot(index_sd, 0.1))}}},
    }


HOKI = {
    "operating_model": {
        "model": "age_structured",
        "max_age": 12,
        **{
            "B0": 1000,
            "M": 0.3,
            "steepness": 0.8,
            "process_sd": 0.6,
            "linf": 100,
            "growth_rate": 0.25,
        },
        **{
            "maturity_age": 4.5,
            "maturity_spread": 2,
            "selectivity_age": 3.5,
            "selectivity_spread": 1.5,
        },
        "history": {"harvest_rate": {1972: 0.01, 1984: 0.05, 1990: 0.22, 2001: 0.16}},
    },
    "observation": {
        "indices": {"survey": {"q": 0.8, "sd": 0.2, "reported_se": 0.2, "first_year": 1982}},
        "ages": {"sample_size": 100, "first_year": 1986},
    },
}

BOWHEAD = {
    "operating_model": {
        "model": "age_structured",
        **{"max_age": 22, "sexes": 2, "fishing": "pulse", "recruitment": "pella_tomlinson"},
        **{"B0": 7000, "msyr": 0.015, "M": 0.02, "maturity_age": 20, "selectivity_age": 1},
        "history": {"harvest_rate": {1880: 0.03, 1885: 0.1, 1910: 0.09, 1918: 0.005, 1993: 0.004}},
    },
    "observation": {
        "indices": {
            "survey": {
                "measure": "numbers",
                "sd": 0.15,
                "reported_se": 0.15,
                "first_year": 1969,
                "interval": 3,
            }
        }
    },
}

if __name__ == "__main__":
    for name, truth in {
        "hoki": HOKI,
        "bowhead": BOWHEAD,
        "multi_pass": multi_pass_truth(0.4),
    }.items():
        table = frame(histories(truth, 1)[1])
        if name == "bowhead":
            table = table.round({"catch": 0, "survey": 0})
        table.to_csv(examples.FOLDER / name / "simulated.csv", index=False, float_format="%.5g")
