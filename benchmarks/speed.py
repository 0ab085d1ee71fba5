"""Four assessments of one age-structured stock in the loop: the work that openMSE was timed on."""

from typing import Any, NamedTuple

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
_AGED = {"sample_size": 100}
_STATE_SPACE = {"model": "schaefer", "priors": _BIOMASS | {"process_sd": lognormal(0.07, 0.4)}}


class Case(NamedTuple):
    """`peer` is openMSE 3.7.5's time in passes, which is typed in."""

    assessment: dict[str, Any]
    samples: dict[str, Any]
    replicates: int
    peer: str


CASES = {
    "`schaefer`": Case({"model": "schaefer", "priors": _BIOMASS}, {}, 400, "39"),
    "`schaefer`, state-space": Case(_STATE_SPACE, {}, 100, "82"),
    "`age_structured`, with ages": Case(_AT_AGE, {"ages": _AGED}, 20, "591"),
    "`age_structured`, with an index only": Case(_AT_AGE, {}, 20, "not timed"),
    "`catch_at_age`": Case(
        {"model": "catch_at_age"}, {"catch_at_age": _AGED | {"first_year": 1971}}, 8, "591"
    ),
}


def speed_study(assessment: dict[str, Any], samples: dict[str, Any]) -> dict[str, Any]:
    history = {"harvest_rate": {"1971": 0.02, "2000": 0.2, "2020": 0.2}}
    rule = {"type": "ramp", "limit": 0.1, "trigger": 0.4}
    return {
        "years": YEARS,
        "operating_model": AGE_STOCK | {"history": history},
        "observation": {"indices": {"cpue": {"q": 0.004, "sd": 0.2}}} | samples,
        "procedures": {"ramp": {"rule": rule, "assessment": assessment}},
    }


def _timed(table: dict[str, Any]) -> tuple[float, float]:
    """A replicate-year in milliseconds, and in passes that are timed before and after it."""
    before = one_pass()
    seconds = stored_seconds(table) / (table["replicates"] * YEARS)
    return 1e3 * seconds, 2 * seconds / (before + one_pass())


def speed() -> Rows:
    quality = ["Fewest effective draws", "Fits not good"]
    rows: Rows = [["In the loop", "ms", "Passes", "openMSE, passes", *quality]]
    for name, case in CASES.items():
        table = speed_study(case.assessment, case.samples) | {"replicates": case.replicates}
        record = simulate(table, case.replicates)["ramp"]  # which also compiles all that it needs
        times = np.median([_timed(table) for _ in range(3)], axis=0)
        ess, status = (record[key]["all"][:, -YEARS:] for key in ("ess", "fit_status"))
        poor = f"{np.count_nonzero(status)} of {status.size:,}"
        rows.append([name, *(f"{t:.3g}" for t in times), case.peer, f"{ess.min():.0f}", poor])
    return rows
