"""Serving a study on a schedule, and taking studies that colleagues submit."""

import json
import os
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import prefect
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.schedules import Cron, Interval, Schedule
from prefect.types.entrypoint import EntrypointType

from assessment.data.files import Files
from mse.analysis.changes import changes
from mse.comparison.performance import Performance
from mse.files.documents import Document
from mse.results.location import Location
from mse.results.store import Store
from mse.simulation.preparation import prepared
from mse.study.study import Study
from operating_models.common.errors import InputError
from orchestration.environment import variables
from orchestration.pipeline import Run
from orchestration.prefect_engine.flows import PrefectSupervisor, check_server
from orchestration.session import Compute

#: Where and how runs happen is told to them by this variable, so that a submitter cannot change it.
_SERVICE = "BAYES_MSE_SERVICE"
_STAMP = "%Y-%m-%dT%H%M%SZ"
_UNITS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}


def _earlier(series: Location) -> Store | None:
    """The latest run that finished."""
    for name in reversed(series.names()):
        if re.fullmatch(r"[\d-]+T\d+Z", name) and "changes.txt" in (series / name).names():
            return Store(series / name)
    return None


def _run(study: Study, series_name: str) -> str:
    service, supervisor = json.loads(os.environ[_SERVICE]), PrefectSupervisor()
    series, notes = Location(service["out"]) / series_name, list[str]()

    def commentary(store: Store, performance: Performance) -> list[str]:
        notes[:] = changes(earlier, store, performance) if earlier else ["This is the first run."]
        return notes

    with series.locked():
        earlier, out = _earlier(series), series / datetime.now(UTC).strftime(_STAMP)
        job = supervisor.stage("Read the data and condition", lambda: prepared(study))
        Run(job, out, commentary=commentary).carry_out(Compute(**service["compute"]), supervisor)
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
        ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone {timezone}: give a name such as Europe/Oslo") from None
    if (cron is None) == (interval is None):
        raise InputError("give one of --cron and --interval")
    if cron is not None:
        try:
            return Cron(cron, timezone=timezone)
        except ValueError:
            raise InputError(f"--cron {cron}: give five fields, such as '0 2 * * 1'") from None
    match = re.fullmatch(r"(\d{1,8}(?:\.\d+)?) ?([smhdw]?)", str(interval))
    if not match or not 1 <= (seconds := float(match[1]) * _UNITS[match[2]]) < 1e9:
        raise InputError(f"--interval {interval}: give seconds, or a time such as 30m, 12h or 7d")
    return Interval(timedelta(seconds=seconds), timezone=timezone)


def serve(name: str, when: Schedule, service: dict[str, Any]) -> None:
    """Serve until interrupted. A scheduled run that would overlap the last is skipped."""
    check_server()

    def one_at_a_time(strategy: ConcurrencyLimitStrategy) -> dict[str, Any]:
        limit = ConcurrencyLimitConfig(limit=1, collision_strategy=strategy)
        return {"concurrency_limit": limit, "entrypoint_type": EntrypointType.MODULE_PATH}

    deployments: list[Any] = [
        scheduled.to_deployment(
            name, schedule=when, **one_at_a_time(ConcurrencyLimitStrategy.CANCEL_NEW)
        ),
        submitted.to_deployment(name, **one_at_a_time(ConcurrencyLimitStrategy.ENQUEUE)),
    ]
    with variables({_SERVICE: json.dumps(service)}):
        prefect.serve(*deployments, print_starting_message=False)
