"""Calibration on stocks that the operating model simulates, which shares no code with the fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from validation.comparison import Figure, simulate
from validation.families import lognormal

#: Two fleets fish a stock of two sexes hard, and then ease off.
STOCK: dict[str, Any] = {
    "model": "age_structured",
    "first_age": 1,
    "max_age": 6,
    "sexes": 2,
    "B0": lognormal(1000, 0.2),
    "steepness": {"dist": "normal", "mean": 0.75, "sd": 0.15, "lower": 0.5, "upper": 1.0},
    "process_sd": 0.5,
    "initial_deviations": True,
    "spawning_time": 0.3,
    "M_at_age": [0.6, 0.4, 0.3, 0.25, 0.25, 0.25],
    "weight_at_age": [0.3, 0.9, 2.0, 3.5, 5.0, 7.0],
    "maturity_at_age": [0.0, 0.3, 0.7, 1.0, 1.0, 1.0],
    "mean_f_ages": [2, 4],
    "fleets": {
        "trawl": {"share": 0.7, "selectivity_at_age": [0.2, 0.7, 1.0, 0.9, 0.7, 0.7]},
        "line": {"share": 0.3, "selectivity_at_age": [0.02, 0.1, 0.5, 1.0, 1.0, 1.0]},
    },
    "history": {"harvest_rate": {1996: 0.02, 2008: 0.35, 2015: 0.2}},
}
OBSERVATION: dict[str, Any] = {
    "catch_at_age": {"sample_size": 200, "sd": 0.25},
    "indices": {
        "survey": {
            "type": "at_age",
            "selectivity_at_age": [1.0, 1.0, 0.8, 0.6, 0.0, 0.0],
            "timing": 0.6,
            "sd": 0.35,
            "age_correlation": 0.3,
        },
        "cpue": {"fleet": "line", "sd": 0.25, "timing": 0.5},
    },
}
ASSESSMENT: dict[str, Any] = {"model": "catch_at_age", "priors": {"process_sd": 0.5}}
RULE = {"type": "ices_advice", "f": 0.3, "ages": [2, 4], "trigger": 200}


def calibration(name: str, replicates: int, years: int, **keys: Any) -> Iterator[Figure]:
    """The 90% intervals that hold the true spawning biomass, in the first year and the last.

    The tolerance is three binomial standard errors. Doubtful fits count like any others.
    """
    procedure = {"rule": RULE, "assessment": ASSESSMENT | keys}
    table = {"years": years, "operating_model": STOCK, "observation": OBSERVATION}
    record = simulate(table | {"procedures": {"fit": procedure}}, replicates)["fit"]
    truth, status = record["biomass"]["stock"], record["fit_status"]["all"]
    managed = np.flatnonzero(~np.isnan(status[0]))
    for label, t in (("first fit", managed[0]), (f"fit {years}", managed[-1])):
        low, median, high = record["estimate"]["all"][:, t].T
        covered = (low <= truth[:, t]) & (truth[:, t] <= high)
        error = np.log(median / truth[:, t])
        tolerance = 3 * np.sqrt(0.09 / replicates)
        yield Figure(f"{name}, {label}: coverage", covered.mean(), 0.9, tolerance)
        yield Figure(f"{name}, {label}: mean log error", error.mean())
        yield Figure(f"{name}, {label}: SD of log error", error.std())
    yield Figure(f"{name}: share of fits doubtful or failed", (status[:, managed] >= 2).mean())


def both_selectivities(replicates: int, years: int) -> Iterator[Figure]:
    """The true selectivity is constant."""
    yield from calibration("Constant selectivity", replicates, years, selectivity_sd=0.0)
    yield from calibration("The default drift", replicates, years)
