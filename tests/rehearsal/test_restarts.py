"""A schedule on Prefect and PostgreSQL, as in Compose, killed in the middle of its runs."""

import signal
import subprocess
from itertools import pairwise
from pathlib import Path

import pytest

from tests.helpers import MSE, wait_for
from tests.orchestration.gated import Client, Gated
from tests.orchestration.services import alive, answers, family, kill
from tests.rehearsal.conftest import PASSWORD, environment_of

URL = "http://127.0.0.1:4200/api"


@pytest.fixture(scope="module")
def server(daemon, tmp_path_factory):
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
    as_postgres = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"]
    (data := Path("/run/postgresql")).mkdir()
    subprocess.run(["chown", "postgres:", data], check=True)
    create = [programs / "initdb", "--username=prefect", "--auth=trust", "--encoding=UTF8", data]
    subprocess.run([*as_postgres, *create], cwd=data, check=True, capture_output=True)
    database = [programs / "createdb", "--host=127.0.0.1", "--username=prefect", "prefect"]
    daemon(
        "postgres",
        [*as_postgres, programs / "postgres", "-D", data, "-h", "127.0.0.1"],
        ready=lambda: subprocess.run(database, capture_output=True).returncode == 0,
    )
    own = {k: v.replace("@postgres/", "@127.0.0.1/") for k, v in environment_of("prefect").items()}
    own |= {
        "PREFECT_HOME": str(tmp_path_factory.mktemp("home")),
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "3",
    }
    words = ["prefect", "server", "start", "--host", "127.0.0.1"]
    return daemon("prefect", words, own, lambda: answers(f"{URL}/health"))


class Served(Gated):
    def __init__(self, folder, daemon):
        super().__init__(folder)
        self.out = folder / "out"
        words = [*MSE, "schedule", self.file, "--out", self.out, "--name", "served"]
        own = {
            "PREFECT_HOME": str(folder / "prefect"),
            "PREFECT_API_URL": URL,
            "PREFECT_API_AUTH_STRING": f"mse:{PASSWORD}",
            "PREFECT_RUNNER_POLL_FREQUENCY": "2",
        }
        self.scheduler = daemon("scheduler", [*words, "--interval=20s", "--engine=local"], own)

    def caught(self):
        """The folder of the next run, once it is held half done."""
        self.shut()
        self.wait_for_batches(1, self.scheduler.process)
        return max(self.out.glob("scheduled/*Z"))

    def finished(self, folder):
        wait_for((folder / "changes.txt").exists, folder.name, 600)
        self.assert_whole(folder)

    def the_next_one_happens(self, folder):
        later = wait_for(lambda: [f for f in self.out.glob("scheduled/*Z") if f > folder], "a run")
        self.finished(min(later))


@pytest.fixture(scope="module")
def served(server, daemon, tmp_path_factory):
    return Served(tmp_path_factory.mktemp("served"), daemon)


@pytest.fixture
def prefect(server):
    with Client(base_url=URL, auth=("mse", PASSWORD), trust_env=False, timeout=60) as client:
        yield client


def test_a_run_outlives_the_server_and_a_submitted_study_waits_its_turn(served, server, prefect):
    folder = served.caught()
    server.kill()
    server.start()
    prefect.submit("served", file=served.file.name)
    served.open()
    served.finished(folder)
    (submitted,) = wait_for(lambda: list(served.out.glob("submitted/*/*Z")), "the submitted study")
    served.finished(submitted)
    served.the_next_one_happens(folder)
    runs = [prefect.runs_of("bayes-mse-scheduled")[0], *prefect.runs_of("bayes-mse-submitted")]
    assert [run["state_type"] for run in runs] == ["COMPLETED"] * 2
    assert all(one["end_time"] <= other["start_time"] for one, other in pairwise(runs))


def test_the_scheduler_waits_for_a_server_that_is_away_when_a_run_ends(served, server):
    folder = served.caught()
    server.kill()
    served.open()
    wait_for(
        lambda: "Waiting for the Prefect" in served.scheduler.log.read_text("utf-8"), "it", 900
    )
    served.finished(folder)
    server.start()
    served.the_next_one_happens(folder)


def test_a_run_outlives_its_scheduler_and_the_next_waits_for_it(served, prefect):
    folder, orphans = served.caught(), family(served.scheduler.process)
    try:
        served.scheduler.process.kill()
        before = len(prefect.runs_of("bayes-mse-scheduled"))
        served.scheduler.start()
        wait_for(lambda: len(prefect.runs_of("bayes-mse-scheduled")) > before, "another to start")
        assert max(served.out.glob("scheduled/*Z")) == folder
        served.open()
        served.finished(folder)
        served.the_next_one_happens(folder)
    finally:
        kill(orphans)


def test_a_reboot_in_a_run_does_not_stop_the_schedule(served, server, prefect):
    folder = served.caught()
    lost = prefect.runs_of("bayes-mse-scheduled")[-1]["id"]
    served.scheduler.kill()
    server.kill()
    served.open()
    server.start()
    served.scheduler.start()
    served.the_next_one_happens(folder)
    assert prefect.get(f"/flow_runs/{lost}").json()["state_type"] == "CRASHED"
    subprocess.run([*MSE, "run", served.file, "--out", folder, "--engine=local"], check=True)
    served.assert_whole(folder)


def test_stopping_the_scheduler_stops_its_run_and_pauses_the_schedule(served, prefect):
    served.caught()
    processes = family(served.scheduler.process)
    served.scheduler.process.send_signal(signal.SIGTERM)
    assert served.scheduler.process.wait(120) == 0
    wait_for(lambda: not any(map(alive, processes)), "its run to end", 60)
    assert prefect.get("/deployments/name/bayes-mse-scheduled/served").json()["paused"]
    assert prefect.runs_of("bayes-mse-scheduled")[-1]["state_type"] == "CANCELLED"
