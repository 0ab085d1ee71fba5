"""The cost of the catch-at-age assessment on real stocks, whose files are not in the repository.

`python -m benchmarks.catch_at_age DIR` rewrites the table in docs/catch-at-age.md. The folder holds
those of `STOCKS`, at any depth.
"""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from assessment.inference.diagnostics import STATUS
from assessment.models.catch_at_age.data import Tables
from assessment.models.catch_at_age.model import CatchAtAge, CatchAtAgeTarget
from benchmarks.measuring import Rows, cpu_seconds, markdown
from mse.simulation.job import Job
from mse.simulation.loop import manage, set_up
from mse.study.study import Study
from validation.catch_at_age.real import assess, source_of
from validation.pages import rewrite

STOCKS = {
    "North Sea cod": "sam_nscod",
    "North Sea herring": "sam_nsher",
    "Albacore, five fleets": "albacore_south_atlantic",
    "Western Baltic cod, four fleets": "cod_western_baltic",
}
_REPLICATES, _YEARS = 2, 6


def _is_from_ices(folder: Path) -> bool:
    return folder.name.startswith("sam_")


def _study(folder: Path) -> dict[str, Any]:
    """Stock Synthesis's runs are given simulated ages, and a selectivity that does not drift."""
    if _is_from_ices(folder):
        source, ages, keys = source_of(folder), {"sample_size": 1000}, {}
    else:
        source = {"stock_synthesis": str(folder), "best_fit": True}
        ages, keys = {"sample_size": 500, "first_year": 1990}, {"selectivity_sd": 0}
    rule = {"type": "ramp", "limit": 0.1, "trigger": 0.4}
    return {
        "years": _YEARS,
        "operating_model": {"condition_on": source},
        "observation": {"catch_at_age": ages | {"sd": 0.1}},
        "procedures": {"ramp": {"rule": rule, "assessment": {"model": "catch_at_age", **keys}}},
    }


def _in_loop(study: Study, replicate: int) -> tuple[int, list[float], int]:
    """The unknowns of the first fit, each year's CPU seconds, and how many fits were not good."""
    (history,) = Job.prepare(study).histories("base", np.array([replicate]))
    simulation, manager = set_up(study.procedures["ramp"], history, {})
    unit, years = manager.units["all"], range(simulation.year, study.timeline.last + 1)
    spec = CatchAtAge.model_validate(study.document.table["procedures"]["ramp"]["assessment"])
    tables = Tables.of(unit.observe(simulation.observed_data, years[0]), 0, spec.M_scale)
    seconds = [cpu_seconds(partial(manage, simulation, manager, year)) for year in years]
    poor = int((unit.diagnostics[..., STATUS] > 0).sum())
    return CatchAtAgeTarget(spec, tables).dimension, seconds, poor


def cost(root: Path) -> Rows:
    in_loop = ["First year in the loop", "A later year: median", "Slowest", "Fits not good"]
    rows: Rows = [["CPU seconds", "Unknowns at first", "Single fit", *in_loop]]
    folders = {name: next(root.rglob(folder)) for name, folder in STOCKS.items()}
    _in_loop(Study.open(_study(folders["North Sea cod"])), 0)  # compiles the kernels
    for name, folder in folders.items():
        study = Study.open(_study(folder))
        unknowns, seconds, poor = zip(
            *(_in_loop(study, r) for r in range(_REPLICATES)), strict=True
        )
        first, later = np.array(seconds)[:, 0], np.array(seconds)[:, 1:]
        single = f"{cpu_seconds(partial(assess, folder, {})):.0f}" if _is_from_ices(folder) else ""
        times = (f"{each:.3g}" for each in (first.mean(), np.median(later), later.max()))
        rows.append([name, str(unknowns[0]), single, *times, f"{sum(poor)} of {np.size(seconds)}"])
    return rows


if __name__ == "__main__":
    print(table := markdown(cost(Path(sys.argv[1]).resolve())))
    rewrite("catch-at-age.md", "cost", table)
