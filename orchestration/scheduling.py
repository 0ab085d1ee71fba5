"""Serving a study on a schedule, and taking studies that colleagues submit."""

import json
import os
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import prefect
from prefect.schedules import Cron, Interval, Schedule
from prefect.types.entrypoint import EntrypointType

from assessment.data.files import Files
from mse.analysis.advice.changes import changes
from mse.comparison.performance import Performance
from mse.files.documents import Document
from mse.results.location import BusyError, Location
from mse.results.store import Store
from mse.simulation.preparation import prepared
from mse.study.study import Study
from operating_models.common.errors import InputError
from operating_models.common.kernel_cache import cache_root
from orchestration import durations, process
from orchestration.environment import variables
from orchestration.pipeline import StudyRun
from orchestration.prefect_engine import serving
from orchestration.prefect_engine.flows import PrefectSupervisor
from orchestration.prefect_engine.orphan import outlive_scheduler
from orchestration.session import Compute

#: Where and how runs happen is told to them by this variable, so that a submitter cannot change it.
_SERVICE = "BAYES_MSE_SERVICE"
_STAMP = "%Y-%m-%dT%H%M%SZ"
#: Intervals are counted from this Monday, so that a restart does not put off the next run.
_ANCHOR = (2024, 1, 1)
_SECONDS_BETWEEN_TRIES = 2


def _earlier(series: Location) -> Store | None:
    """The latest run that finished."""
    for name in reversed(series.names()):
        if re.fullmatch(r"[\d-]+T\d+Z", name) and "changes.txt" in (series / name).names():
            return Store(series / name)
    return None


@contextmanager
def _turn(out: Location) -> Iterator[None]:
    """Wait for any run that an earlier scheduler started, and that has outlived it."""
    with ExitStack() as stack:
        while True:
            try:
                stack.enter_context(out.locked())
                break
            except BusyError:
                time.sleep(_SECONDS_BETWEEN_TRIES)
        serving.mark_abandoned_runs([scheduled.name, submitted.name])
        yield


def _run(study: Study, series_name: str) -> str:
    service = json.loads(os.environ[_SERVICE])
    supervisor = PrefectSupervisor()
    served = Location(service["out"])
    notes = list[str]()
    series = served / series_name
    process.claim()
    outlive_scheduler()
    os.chdir(service["folder"])

    def commentary(store: Store, performance: Performance) -> list[str]:
        notes[:] = changes(earlier, store, performance) if earlier else ["This is the first run."]
        return notes

    with _turn(served):
        earlier = _earlier(series)
        out = series / datetime.now(UTC).strftime(_STAMP)
        prefect.get_run_logger().info("The results go to %s", out.url)
        job = supervisor.stage("Read the data and condition", lambda: prepared(study))
        StudyRun(job, out, commentary=commentary).carry_out(
            Compute(**service["compute"]), supervisor
        )
        out.write("changes.txt", "\n".join(notes) + "\n")
    return out.url


@prefect.flow(name="bayes-mse-scheduled")
def scheduled() -> str:
    """Reread the study and its data, run it, and say what has changed. Returns where it is."""
    service = json.loads(os.environ[_SERVICE])
    return _run(Study.open(service["study"], replicates=service["replicates"]), "scheduled")


@prefect.flow(name="bayes-mse-submitted")
def submitted(file: str = "", text: str = "", replicates: int | None = None) -> str:
    """Run a colleague's study. Returns where its results are.

    Args:
        file: A study file in the served study's folder, or below it.
        text: Or the TOML of a study, whose files are named relative to that folder.
        replicates: In place of the study's own number.
    """
    folder = Path(json.loads(os.environ[_SERVICE])["study"]).parent
    if bool(file) == bool(text) or not (folder / file).resolve().is_relative_to(folder):
        raise InputError("give either the text of a study, or a file inside the served folder")
    if file:
        study = Study.open(folder / file, replicates=replicates)
    else:
        document = Document.within(
            Files(folder, {"<submitted text>": text.encode()}), "<submitted text>"
        )
        document.files.contents.clear()
        document.table.update({} if replicates is None else {"replicates": replicates})
        study = Study.load(document)
    return _run(
        study, "submitted/" + (re.sub(r"[^\w-]+", "-", study.spec.name).strip("-")[:60] or "study")
    )


def timetable(cron: str | None, interval: str | float | None, timezone: str) -> Schedule:
    try:
        zone = ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone {timezone}: give a name such as Europe/Oslo") from None
    if (cron is None) == (interval is None):
        raise InputError("give one of --cron and --interval")
    if cron is not None:
        try:
            return Cron(cron, timezone=timezone)
        except ValueError:
            raise InputError(f"--cron {cron}: give five fields, such as '0 2 * * 1'") from None
    assert interval is not None
    every = timedelta(seconds=durations.seconds(interval, "--interval"))
    return Interval(every, anchor_date=datetime(*_ANCHOR, tzinfo=zone), timezone=timezone)


def serve(name: str, when: Schedule, service: dict[str, Any]) -> None:
    """Serve until interrupted."""

    def deployments() -> list[Any]:
        by_name = EntrypointType.MODULE_PATH
        return [
            scheduled.to_deployment(name, schedule=when, entrypoint_type=by_name),
            submitted.to_deployment(name, entrypoint_type=by_name),
        ]

    # Prefect puts the current folder first on a run's path, where a user's `assessment.py` would
    # hide our package. So runs start in an empty one, and come back here.
    (empty := cache_root() / "empty").mkdir(exist_ok=True)
    with variables({_SERVICE: json.dumps(service | {"folder": str(Path.cwd())})}), chdir(empty):
        serving.serve(process.aside(deployments).result())
