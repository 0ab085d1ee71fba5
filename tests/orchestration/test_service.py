"""A two-node Ray cluster, a Prefect server and an S3 server, and what goes wrong with them."""

import json
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from itertools import pairwise

import httpx
import psutil
import pytest

import mse
from mse.results import location
from mse.results.location import Location
from mse.results.store import Store
from tests.helpers import (
    BIN,
    CONSTANT,
    EXAMPLES,
    MSE,
    RAMP,
    assert_same_results,
    command,
    dataset,
    run,
    study,
    wait_for,
    write,
)
from tests.orchestration import services
from tests.orchestration.gated import Client, Gated
from tests.orchestration.services import answers, family, free_port, kill, started

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="Ray's clusters need Linux"),
    pytest.mark.slow,
]
CREDENTIALS = ("tester", "a-password-for-tests")


@pytest.fixture(scope="module")
def prefect(tmp_path_factory):
    port, home = free_port(), tmp_path_factory.mktemp("prefect")
    url, password = f"http://127.0.0.1:{port}/api", ":".join(CREDENTIALS)
    own = {
        "PREFECT_HOME": str(home),
        "PREFECT_SERVER_API_AUTH_STRING": password,
        "PREFECT_SERVER_UI_ENABLED": "false",
    }
    own["PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS"] = "2"
    words = [BIN / "prefect", "server", "start", "--host", "127.0.0.1", "--port", port]
    with (
        started(words, own, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server,
        Client(base_url=url, auth=CREDENTIALS, trust_env=False, timeout=60) as client,
    ):
        wait_for(lambda: answers(f"{url}/health"), "Prefect")
        client.server = server
        client.environment = {
            "PREFECT_HOME": str(home / "client"),
            "PREFECT_API_URL": url,
            "PREFECT_API_AUTH_STRING": password,
        }
        yield client


@pytest.fixture(scope="module")
def cluster():
    with services.cluster() as running:
        yield running


@pytest.fixture(scope="module")
def s3():
    port = free_port()
    with started(
        [BIN / "moto_server", "--host", "127.0.0.1", "--port", port],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ):
        wait_for(lambda: answers(f"http://127.0.0.1:{port}"), "S3")
        httpx.put(f"http://127.0.0.1:{port}/bucket", trust_env=False).raise_for_status()
        yield {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
        }


class Interrupted(Gated):
    """On the cluster, from a folder whose files have the names of our packages."""

    def __init__(self, folder, cluster, prefect):
        super().__init__(folder)
        self.cluster, self.out = cluster, folder / "out"
        self.arguments = ["run", self.file, "--out", self.out, "--address", cluster.address]
        self.environment = cluster.environment | prefect.environment
        hide_our_packages(folder)

    def assert_stored(self):
        assert_same_results(dataset(self.undisturbed), dataset(self.out))


def hide_our_packages(folder):
    for name in ("assessment", "orchestration"):
        (folder / f"{name}.py").write_text("raise SystemError('the wrong module')")


@contextmanager
def at_the_gate(case, **environment):
    """The driver, once both actors are held."""
    words = [*MSE, *case.arguments, "--json"]
    with started(words, case.environment | environment, cwd=case.folder) as driver:
        case.wait_for_batches(2, driver)
        assert not mse.status(case.out).complete
        yield driver


@pytest.fixture
def held(tmp_path, cluster, prefect):
    case = Interrupted(tmp_path, cluster, prefect)
    with at_the_gate(case) as driver:
        yield case, driver


def finish(case, driver):
    """Whatever Ray or the rule has to say, standard output is the results alone."""
    case.open()
    printed, errors = driver.communicate(timeout=300)
    assert driver.returncode == 0, errors
    assert json.loads(printed)["complete"]
    assert "said by the rule" in errors
    assert "\x1b" not in errors
    case.assert_stored()
    return errors


def flow_run(prefect, name):
    return prefect.post("/flow_runs/filter", json={"flow_runs": {"name": {"any_": [name]}}}).json()[
        0
    ]


def test_killing_an_actor_changes_nothing_and_prefect_shows_the_run(held, prefect):
    case, driver = held
    kill(case.cluster.actors()[:1])
    finish(case, driver)

    own = {"flow_runs": {"id": {"any_": [(recorded := flow_run(prefect, case.folder.name))["id"]]}}}
    assert recorded["state_type"] == "COMPLETED"
    artifacts = {
        each["key"]: each["data"] for each in prefect.post("/artifacts/filter", json=own).json()
    }
    assert artifacts["progress"] == 100
    assert {row["procedure"] for row in json.loads(artifacts["performance"])} == {"ramp", "gated"}
    stages = {"Simulate", "Compare and report"}
    wait_for(
        lambda: (
            {each["name"] for each in prefect.post("/task_runs/filter", json=own).json()} == stages
        ),
        "its stages",
    )


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_losing_a_node_changes_nothing_and_a_new_one_is_used(held, fault):
    case, driver = held
    node = family(psutil.Process(int(case.cluster.ask("raylet"))))
    try:
        for process in node:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(fault)
        replacement = psutil.Process(int(case.cluster.ask("add")))
        wait_for(
            lambda: set(family(replacement)) & set(case.cluster.actors()),
            "an actor on the new node",
        )
        finish(case, driver)
    finally:
        kill(node)


def test_cancelling_in_prefect_stops_the_actors(held, prefect):
    case, driver = held
    path = f"/flow_runs/{flow_run(prefect, case.folder.name)['id']}"
    prefect.post(f"{path}/set_state", json={"state": {"type": "CANCELLING"}}).raise_for_status()
    _, errors = driver.communicate(timeout=120)
    assert (driver.returncode, "cancelled" in errors, "Traceback" in errors) == (1, True, False)
    wait_for(lambda: not case.cluster.actors(), "the actors to stop")
    assert prefect.get(path).json()["state_type"] == "CANCELLED"


def test_rules_that_kill_their_worker_or_hang_are_reported_while_the_rest_finish(
    tmp_path, cluster, prefect
):
    (tmp_path / "r.py").write_text(
        "import os\ndef f(s):\n    return os._exit(1) if 0 in s.replicates else 5\n"
        "def g(s):\n    return os.read(os.pipe()[0], 1) if s.year == 2018 else 5\n"
    )
    rules = {"deadly": {"rule": {"type": "r.py:f"}}, "stuck": {"rule": {"type": "r.py:g"}}}
    file = write(tmp_path / "s.json", study(rules | {"fine": CONSTANT}, batch_size=3))
    result = command(
        "run",
        file,
        "--time-limit=3s",
        "--out",
        tmp_path / "out",
        "--address",
        cluster.address,
        **cluster.environment,
        **prefect.environment,
    )
    assert result.returncode == 1
    assert "procedure 'deadly', replicates 0 to 2 failed 4 times: its worker died" in result.stderr
    place = "scenario 'base', procedure 'stuck', year 2018: r.py, line 5,"
    assert f"{place} did not return within the --time-limit of 3s" in result.stderr
    assert mse.status(tmp_path / "out").done == {"base": {"deadly": 3, "stuck": 0, "fine": 6}}


def test_a_cluster_that_cannot_do_the_work_is_refused_first(tmp_path, cluster, prefect, s3):
    file = write(tmp_path / "s.json", study())

    def refusal(out=tmp_path / "out", **environment):
        result = command(
            "run",
            file,
            "--out",
            out,
            "--address",
            cluster.address,
            **cluster.environment | prefect.environment | environment,
        )
        assert result.returncode == 2, result.stderr
        return result.stderr

    assert "RAY_AUTH_TOKEN" in refusal(RAY_AUTH_TOKEN="wrong")
    assert "PREFECT_API_AUTH_STRING" in refusal(PREFECT_API_AUTH_STRING="a:b")
    assert "cannot read and write it" in refusal(
        "s3://bucket/unshared", **s3
    )  # the nodes have no keys
    (other := tmp_path / "path/bayes_mse-9.9.dist-info").mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: bayes-mse\nVersion: 9.9\n")
    assert ", not 9.9" in refusal(PYTHONPATH=str(other.parent))
    assert mse.status(tmp_path / "out").done == {"base": {"p": 0}}


def test_a_request_without_credentials_is_refused(prefect):
    assert prefect.post("/flow_runs/filter", auth=None).status_code == 401


def test_a_schedule_fires_says_what_changed_and_takes_submissions(tmp_path, prefect):
    mse.init("albacore", tmp_path)
    hide_our_packages(tmp_path)
    table = {
        "name": "weekly",
        "replicates": 40,
        "years": 5,
        "operating_model": {"condition_on": "fit.toml"},
    }
    table["procedures"] = {"p": {"rule": {"type": "constant_catch", "catch": 12}}}
    table["standards"] = {"safe": {"measure": "lowest_depletion", "at_least": 0.265}}
    out, file = tmp_path / "out", write(tmp_path / "s.json", table)
    words = [
        *MSE,
        "schedule",
        file,
        "--out",
        out,
        "--interval",
        "15s",
        "--timezone",
        "Europe/Oslo",
        "--engine",
        "local",
    ]

    def notes():
        return [path.read_text() for path in sorted(out.glob("scheduled/*/changes.txt"))]

    with started(
        words,
        prefect.environment | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"},
        cwd=tmp_path,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ):
        assert wait_for(notes, "the first run")[0] == "This is the first run.\n"
        (tmp_path / "albacore.csv").write_text(
            (EXAMPLES / "albacore/albacore.csv").read_text().rstrip() + "\n1990,25,11\n"
        )
        changed = wait_for(
            lambda: [text for text in notes() if "1990" in text], "a run on the new data"
        )[0]
        assert "p now FAILS the standard safe" in changed
        assert "Exceptional circumstances: Index 'cpue' in 1990" in changed
        assert any("now FAILS" in path.read_text() for path in out.glob("scheduled/*/report.html"))

        text = (
            'name = "../mine"\nyears = 2\noperating_model.condition_on = "fit.toml"\n'
            'procedures.p.rule.type = "no_fishing"'
        )
        prefect.submit("weekly", text=text, replicates=3)
        (report,) = wait_for(
            lambda: list(out.glob("submitted/mine/*/report.html")), "the submitted study"
        )
        assert mse.status(report.parent).done == {"base": {"p": 3}}

    runs = prefect.runs_of("bayes-mse-scheduled") + prefect.runs_of("bayes-mse-submitted")
    spans = sorted(
        (each["start_time"], each["end_time"]) for each in runs if each["state_type"] == "COMPLETED"
    )
    assert all(earlier[1] <= later[0] for earlier, later in pairwise(spans))
    for flow in ("scheduled", "submitted"):  # a lease on a limit would not survive a restart
        served = prefect.get(f"/deployments/name/bayes-mse-{flow}/weekly").json()
        assert served["global_concurrency_limit"] is None


def test_killing_the_driver_and_then_the_prefect_server_changes_nothing(held, prefect):
    """This is the last test to use that server."""
    case, driver = held
    assert (
        "another run is writing"
        in command("run", case.file, "--out", case.out, "--engine", "local").stderr
    )
    driver.kill()
    driver.wait()
    wait_for(lambda: not case.cluster.actors(), "its actors to stop")
    assert command("compare", case.out).returncode == 1
    first = case.out / "results.zarr/biomass/c.0.0.0.0.0"
    written = first.stat().st_mtime_ns
    case.shut()
    with at_the_gate(case, PREFECT_CLIENT_MAX_RETRIES="0") as driver:
        kill(family(prefect.server))
        errors = finish(case, driver)
    assert first.stat().st_mtime_ns == written
    assert "the Prefect server was not told how the run ended" in errors
    assert "Traceback" not in errors


def test_every_command_works_on_s3(tmp_path, s3, monkeypatch):
    for name, value in s3.items():
        monkeypatch.setenv(name, value)
    table, url = study({"ramp": RAMP}, batch_size=4), "s3://bucket/a run#2?%20"
    run(table, tmp_path)
    run(table, url, replicates=4)
    Location(url).delete("results.zarr/catch/c.0.0.0.0.0")
    assert len(mse.status(url, verify=True).damaged) == 1
    assert run(table, url).table.equals(mse.compare(tmp_path).table)
    assert [Store(url).read(cell, ["checksum"]) for cell in Store(url).cells()] == [
        Store(tmp_path).read(cell, ["checksum"]) for cell in Store(url).cells()
    ]
    assert mse.report(url).complete
    assert "a run#2?%20" in Location("s3://bucket").names()
    assert "a run" not in Location("s3://bucket").names()
    assert mse.advise(url, mse.replay(url).data["all"]).year == 2026
    mse.assess(EXAMPLES / "albacore/fit.toml", out="s3://bucket/fit")
    assert Location("s3://bucket/fit").names() == ["draws.nc", "report.html", "summary.csv"]
    assert Location(url).names() == [
        "measures.cache",
        "performance.csv",
        "report.html",
        "results.zarr",
    ]
    with pytest.raises(mse.InputError, match="cannot be"):
        run(table, "s3://no-such-bucket/run")


def test_a_lease_on_s3_excludes_others_but_not_after_its_holder_dies(s3, monkeypatch):
    for name, value in s3.items():
        monkeypatch.setenv(name, value)
    code = (
        "from mse.results.location import Location\n"
        "with Location('s3://bucket/lease').locked():\n print(flush=True); input()"
    )
    with started([sys.executable, "-c", code], stdin=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(mse.InputError, match="another run is writing"):
            run(study(), "s3://bucket/lease")
    assert run(study(), "s3://bucket/lease").complete


def test_a_run_whose_lease_is_taken_over_stops(tmp_path, s3, monkeypatch):
    for name, value in s3.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(location, "_LEASE_SECONDS", 0.6)
    (tmp_path / "r.py").write_text(
        "import time\nfrom mse.results.location import Location\n"
        "def f(s):\n    Location('s3://bucket/lost').write('.lock', '{}')\n"
        "    time.sleep(0.2)\n    return 5\n"
    )
    table = study({"p": {"rule": {"type": f"{tmp_path}/r.py:f"}}}, batch_size=1)
    with pytest.raises(mse.RunError, match="lost its lock, and has stopped"):
        run(table, "s3://bucket/lost")
    assert not mse.status("s3://bucket/lost").complete
    assert Location("s3://bucket/lost").read(".lock") == b"{}"
