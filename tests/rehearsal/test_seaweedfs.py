"""Resuming, locks and long listings on a real object store."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import psutil
import pytest

import mse
from mse.results import location
from mse.results.location import BusyError, Location
from tests.helpers import MSE, run
from tests.orchestration.services import family, started


def on_s3(case, url):
    return started([*MSE, "run", case.file, "--out", url, "--engine", "local"])


def test_only_s3_listens_beyond_loopback_and_it_wants_its_password(seaweedfs, monkeypatch):
    ports = {
        each.laddr.port
        for process in family(seaweedfs.process)
        for each in process.net_connections()
        if each.status == psutil.CONN_LISTEN and each.laddr.ip != "127.0.0.1"
    }
    assert ports == {9000, 19000}  # the second is the same gateway's gRPC
    assert httpx.get("http://s3:9000/results", trust_env=False).status_code == 403
    with pytest.raises(mse.InputError, match="cannot be"), Location("s3://misspelt/x").locked():
        pass
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    with pytest.raises(mse.InputError, match="cannot be opened"):
        Location("s3://results").names()


def test_a_listing_of_over_a_thousand_is_whole(seaweedfs):
    place = Location("s3://results/many")
    files, folders = [f"file-{n}" for n in range(1100)], [f"folder-{n}" for n in range(1100)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: place.write(name, "x"), files + [f"{f}/x" for f in folders]))
    assert place.names() == sorted(files + folders)


def test_of_many_that_want_the_lock_at_once_one_gets_it(seaweedfs):
    for attempt in range(10):
        with ExitStack() as stack, ThreadPoolExecutor(8) as pool:
            places = [Location(f"s3://results/contested-{attempt}") for _ in range(8)]
            tries = [pool.submit(stack.enter_context, place.locked()) for place in places]
            errors = [type(each.exception()) for each in tries]
        assert (errors.count(type(None)), errors.count(BusyError)) == (1, 7)


def test_a_run_resumes_after_the_driver_and_the_store_are_both_killed(seaweedfs, case):
    url = "s3://results/r\u00e9sum\u00e9 #2"
    with on_s3(case, url) as driver:
        case.wait_for_batches(1, driver)
        with pytest.raises(BusyError):
            run(case.file, url)
        seaweedfs.kill()
    seaweedfs.start()
    case.open()
    assert mse.status(url, verify=True).done["base"]["gated"] == 20
    assert run(case.file, url).complete
    case.assert_whole(url)
    assert url.rpartition("/")[2] in Location("s3://results").names()


def test_a_run_goes_on_through_a_restart_of_the_store(seaweedfs, case):
    with on_s3(case, url := "s3://results/restarted") as driver:
        case.wait_for_batches(1, driver)
        seaweedfs.kill()
        case.open()
        seaweedfs.start()
        _, errors = driver.communicate(timeout=300)
    assert driver.returncode == 0, errors
    case.assert_whole(url)


def test_a_frozen_run_loses_its_lock_and_stops_when_it_wakes(seaweedfs, case, monkeypatch):
    with on_s3(case, url := "s3://results/frozen") as driver:
        case.wait_for_batches(1, driver)
        driver.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(location, "_LEASE_SECONDS", 10)
        time.sleep(12)
        case.open()
        assert run(case.file, url).complete
        driver.send_signal(signal.SIGCONT)
        _, errors = driver.communicate(timeout=300)
    assert (driver.returncode, "lost its lock" in errors) == (1, True), errors
    case.assert_whole(url)
