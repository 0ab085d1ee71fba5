"""Three assessments of one age-structured stock in the loop: the work that openMSE was timed on."""

from typing import Any

import numpy as np

from benchmarks.fitting import one_pass, stored_seconds
from benchmarks.measuring import Rows
from validation.comparison import simulate
from validation.families import AGE, AGE_BIOLOGY, AGE_STOCK, lognormal

YEARS = 20
_BIOMASS = {"K": lognormal(2500, 0.7), "r": lognormal(0.3, 0.5)}
_AT_AGE = AGE | {
    "priors": AGE_BIOLOGY
    | {"B0": lognormal(2500, 0.7), "M": lognormal(0.25, 0.2), "steepness": 0.8, "process_sd": 0.4}
}
_STATE_SPACE = {"model": "schaefer", "priors": _BIOMASS | {"process_sd": lognormal(0.07, 0.4)}}
#: Each assessment, the fish aged for it in a year, and the replicates that it is timed on.
CASES: dict[str, tuple[dict[str, Any], int, int]] = {
    "Production": ({"model": "schaefer", "priors": _BIOMASS}, 0, 400),
    "State-space production": (_STATE_SPACE, 0, 100),
    "Catch-at-age, deviations and 100 fish aged": (_AT_AGE, 100, 20),
    "The same with an index only": (_AT_AGE, 0, 20),
}


def speed_study(assessment: dict[str, Any], aged: int) -> dict[str, Any]:
    history = {"harvest_rate": {"1971": 0.02, "2000": 0.2, "2020": 0.2}}
    ages = {"ages": {"sample_size": aged}} if aged else {}
    rule = {"type": "ramp", "limit": 0.1, "trigger": 0.4}
    return {
        "years": YEARS,
        "operating_model": AGE_STOCK | {"history": history},
        "observation": {"indices": {"cpue": {"q": 0.004, "sd": 0.2}}} | ages,
        "procedures": {"ramp": {"rule": rule, "assessment": assessment}},
    }


def speed() -> Rows:
    rows: Rows = [["In the loop", "ms", "Passes", "Fewest effective draws", "Fits not good"]]
    for name, (assessment, aged, replicates) in CASES.items():
        table = speed_study(assessment, aged) | {"replicates": replicates}
        record = simulate(table, 20)["ramp"]
        before = one_pass()
        seconds = stored_seconds(table) / (replicates * YEARS)
        passes = 2 * seconds / (before + one_pass())
        ess, status = (record[key]["all"][:, -YEARS:] for key in ("ess", "fit_status"))
        poor = f"{np.count_nonzero(status)} of {status.size}"
        rows.append([name, f"{1e3 * seconds:.3g}", f"{passes:.3g}", f"{ess.min():.0f}", poor])
    return rows
