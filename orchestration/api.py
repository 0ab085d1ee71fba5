"""The functions behind the commands that simulate.

All take these keywords:

- `replicates`, in place of the study's own number.
- `engine`, `workers` and `address`. The `ray` engine is a Prefect flow driving Ray actors. Each is
  embedded, unless `address` names a Ray cluster or `PREFECT_API_URL` a Prefect server. The `local`
  engine needs neither, and gives the same numbers.
- `time_limit`, the longest that a batch may spend on one simulated year: seconds, or a time such
  as `30m`. By default, a day.
- `progress`, whether to show it. By default it is shown only in a notebook. A schedule has none.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Unpack, overload

from operating_models.common.errors import InputError
from orchestration import process
from orchestration.environment import PRIVATE, variables
from orchestration.runner import Options, Runner, RunOptions

if TYPE_CHECKING:
    import pandas as pd

    from mse.analysis.tuning.optimum import Optimum
    from mse.analysis.tuning.search import Tuning
    from mse.comparison.performance import Performance
    from mse.files.documents import Source
    from mse.results.location import Where


def run(
    study: Source,
    out: Where,
    *,
    precision: Mapping[str, float] | None = None,
    max_replicates: int = 10_000,
    **options: Unpack[RunOptions],
) -> Performance:
    """Run a study, or whatever part of it `out` does not yet hold, and write its report.

    Args:
        study: A study file, or a dictionary of the same keys.
        out: A folder or an `s3://` prefix.
        precision: Monte Carlo errors to reach, by statistic. Replicates are added until every
            result has reached them, or there are `max_replicates`.

    Raises:
        RunError: If some batches keep failing. All the others are stored first.
    """
    runner = Runner(**options)
    return runner.run(runner.open(study), out, precision, max_replicates)


@dataclass(frozen=True)
class Trials:
    """The results of robustness trials.

    Attributes:
        performance: Its `verdicts` say which procedures are rejected, and its `table` why.
        grades: If asked for, the IWC grade of each stock under each procedure in each trial.
    """

    performance: Performance
    grades: pd.DataFrame | None

    def _repr_html_(self) -> str:
        from mse.notebook import html

        grades = "" if self.grades is None else html({"Grades": self.grades})
        return self.performance._repr_html_() + grades


def trials(
    study: Source,
    out: Where,
    *,
    suite: Source | None = None,
    grade: bool = False,
    **options: Unpack[RunOptions],
) -> Trials:
    """Test a study's procedures against its standards, in its own scenarios or those of a suite.

    Args:
        suite: `fish`, `iwc`, `iwc_1plus`, or a file like theirs.
        grade: Also grade whale stocks against their equivalent single-stock trials, which are
            stored under `out/equivalent`. The grades are written to `out/grades.csv`.
    """
    from mse.analysis.trials import grades as grading
    from mse.analysis.trials.suites import with_suite
    from mse.files.spreadsheets import to_csv
    from mse.results.location import Location
    from mse.results.store import Store

    runner = Runner(**options)
    if suite is None:
        chosen = runner.open(study)
    else:
        chosen = with_suite(study, suite, replicates=runner.replicates)
    if not grade:
        return Trials(runner.run(chosen, out), None)
    chosen = grading.gradable(chosen)
    if "equivalent" not in Location(out).names():
        Store.refuse_other_release(Location(out))
    performance = runner.run(chosen, out)
    store = Store(out)
    equivalent = runner.run(grading.equivalent_study(store), store.location / "equivalent")
    grades = grading.grades(performance, equivalent)
    store.location.write("grades.csv", to_csv(grades.to_dict("records")))
    return Trials(performance, grades)


@overload
def tune(
    study: Source,
    *,
    parameter: str,
    between: tuple[float, float],
    statistic: str,
    target: float,
    procedure: str | None = None,
    scenario: str | None = None,
    stock: str | None = None,
    out: Where | None = None,
    **options: Unpack[RunOptions],
) -> Tuning: ...


@overload
def tune(
    study: Source,
    *,
    vary: Mapping[str, tuple[float, float]],
    best: str,
    procedure: str | None = None,
    scenario: str | None = None,
    stock: str | None = None,
    out: Where | None = None,
    **options: Unpack[RunOptions],
) -> Optimum: ...


def tune(
    study: Source,
    *,
    parameter: str | None = None,
    between: tuple[float, float] | None = None,
    statistic: str | None = None,
    target: float | None = None,
    vary: Mapping[str, tuple[float, float]] | None = None,
    best: str | None = None,
    procedure: str | None = None,
    scenario: str | None = None,
    stock: str | None = None,
    out: Where | None = None,
    **options: Unpack[RunOptions],
) -> Tuning | Optimum:
    """Tune a procedure, in one of two ways, and confirm the result on fresh replicates.

    Give `parameter`, `between`, `statistic` and `target` for the value at which the statistic
    meets the target. Or give `vary` and `best` for the values that do best on one statistic while
    they meet the study's standards.

    Args:
        parameter: A key of the rule, such as `fraction`, or a dotted key of the procedure.
        between: The range to search.
        vary: The range of each of several such keys.
        best: The statistic to make as good as it can be.
        scenario: By default, the statistic is pooled over all of them.
        out: Where to keep the trial runs. By default they are thrown away.
    """
    from mse.analysis.replay import choose
    from mse.analysis.tuning.optimum import Optimiser
    from mse.analysis.tuning.search import Tuner

    _require_one_way(
        {"parameter": parameter, "between": between, "statistic": statistic, "target": target},
        {"vary": vary, "best": best},
    )
    runner = Runner(**options)
    loaded = runner.open(study)
    procedure = choose(procedure, list(loaded.procedures), "procedure")
    if vary is not None and best is not None:
        optimiser = Optimiser(loaded, procedure, vary, best, scenario, stock)
        return runner.search(optimiser.start, out, optimiser.run)
    assert parameter is not None
    assert between is not None
    assert statistic is not None
    assert target is not None
    tuner = Tuner(loaded, procedure, parameter, between, statistic, target, scenario, stock)
    return runner.search(tuner.variant(between[0]), out, tuner.run)


def _require_one_way(*ways: Mapping[str, object]) -> None:
    """Insist on all the arguments of one way of tuning, and none of the other's."""
    begun = [way for way in ways if any(value is not None for value in way.values())]
    if len(begun) != 1:
        raise InputError(
            "give either --parameter, --between, --statistic and --target; or --vary and --best"
        )
    if missing := [f"--{name}" for name, value in begun[0].items() if value is None]:
        raise InputError(f"tuning this way also needs {' and '.join(missing)}")


def stress(
    study: Source,
    *,
    factor: str,
    between: tuple[float, float],
    scenario: str | None = None,
    out: Where | None = None,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """Find how far a factor can go before each procedure fails one of the study's standards.

    Args:
        factor: A dotted key of a scenario, such as `observation.every_index.creep`.
        between: Its mildest value, then its harshest.
        scenario: By default, the factor is set in all of them.
        out: Where to keep the trial runs. By default they are thrown away.

    Returns:
        For each procedure, the harshest value that it `holds_to`, the mildest that it `fails_at`,
        and the `standard` that it then fails. Either value is NaN if there is none in the range.
        Its `attrs["warnings"]` lists what a reader must know before relying on it.
    """
    from mse.analysis.tuning.search import Stressor

    runner = Runner(**options)
    stressor = Stressor(runner.open(study), factor, between, scenario)
    return runner.search(stressor.variant(between[1], None), out, stressor.run)


def schedule(
    study: str | os.PathLike[str],
    out: Where,
    *,
    cron: str | None = None,
    interval: str | float | None = None,
    timezone: str = "UTC",
    name: str | None = None,
    **options: Unpack[Options],
) -> None:
    """Serve a study from the Prefect server at `PREFECT_API_URL`, until interrupted.

    Each run rereads the study and its data, and writes to its own dated folder under `out`.

    Args:
        interval: Seconds, or a time such as `30m`, `12h` or `7d`. Intervals are counted from the
            start of Monday 1 January 2024 in the `timezone`, whenever serving began.
        name: Of the Prefect deployments. By default, the study's.
    """
    from mse.results.location import Location
    from mse.simulation.preparation import prepared

    runner = Runner(**options, progress=False)
    location = Location(out)
    if not os.environ.get("PREFECT_API_URL"):
        raise InputError("a schedule needs a Prefect server: start one, and set PREFECT_API_URL")
    with process.hooks_kept(), variables(PRIVATE):
        with process.logging_kept():
            from orchestration.scheduling import serve, timetable

        when = timetable(cron, interval, timezone)
        job = prepared(runner.open(study))
        location.names()  # refuses a place that cannot be opened
        service = {
            "study": str(Path(study).resolve()),
            "out": location.url,
            "replicates": runner.replicates,
            "compute": asdict(runner.compute),
        }
        serve(re.sub(r"[^\w .-]+", "-", name or job.study.spec.name), when, service)
