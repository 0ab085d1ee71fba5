"""The default engine: Ray and Prefect, started for one run."""

import ipaddress
import os
import signal
import socket
import sys
from contextlib import suppress

import psutil
import pytest

import orchestration
from tests.helpers import (
    MSE,
    PERFECT,
    RAMP,
    assert_same_results,
    command,
    dataset,
    run,
    study,
    wait_for,
    write,
)
from tests.orchestration.output import besides_progress
from tests.orchestration.services import alive, family, started

pytestmark = pytest.mark.slow

MCMC = RAMP | {"assessment": RAMP["assessment"] | {"sampler": "mcmc"}}


def test_results_are_bit_identical_across_engines_workers_and_replicate_counts(tmp_path):
    (tmp_path / "mine.py").write_text("def rule(s):\n    return 0.9 * s.last_quota\n")
    procedures = {"sir": RAMP, "mcmc": MCMC, "mine": {"rule": {"type": "mine.py:rule"}}}
    file = write(tmp_path / "study.json", study(procedures, replicates=11, batch_size=3))
    local = run(file, tmp_path / "local")

    (tmp_path / "assessment.py").write_text("raise SystemError('the wrong module')")
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        socks = f"socks5://127.0.0.1:{proxy.getsockname()[1]}"
        result = command("run", file, "--out", "two", "--workers", 2, cwd=tmp_path, ALL_PROXY=socks)
        assert result.returncode == 0, result.stderr
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
    assert besides_progress(result.stderr) == ["Report: two/report.html"]
    assert_same_results(dataset(tmp_path / "local"), dataset(tmp_path / "two"))

    before = dict(os.environ)
    assert run(file, tmp_path / "one", replicates=4).complete
    assert_same_results(
        *(
            dataset(tmp_path / name).drop_dims("batch").isel(replicate=range(4))
            for name in ("local", "one")
        )
    )
    assert orchestration.run(file, tmp_path / "one", workers=1).table.equals(local.table)
    assert os.environ == before
    assert [
        child
        for child in psutil.Process().children()
        if alive(child) and "ray" in str(child.cmdline())
    ] == []


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these to one process")
@pytest.mark.parametrize("interruption", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_it_stays_on_loopback_and_leaves_nothing_running(tmp_path, interruption):
    (tmp_path / "slow.py").write_text(
        "import os, time\ndef rule(s, note):\n    open(note, 'w').write(os.environ['HOME'])\n"
        "    time.sleep(500)\n"
    )
    rule = {"type": "slow.py:rule", "note": str(note := tmp_path / "note")}
    file = write(tmp_path / "study.json", study({"p": {"rule": rule}}))
    (home := tmp_path / "home").mkdir()
    environment = {
        "HOME": str(home),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", f"{os.environ['HOME']}/.cache"),
    }
    with started([*MSE, "run", file, "--out", tmp_path / "out"], environment) as driver:
        assert wait_for(lambda: note.exists() and note.read_text(), "the rule to start") == str(
            home
        )
        processes, addresses = family(driver), []
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                addresses += [
                    end.ip
                    for each in process.net_connections()
                    for end in (each.laddr, each.raddr)
                    if end
                ]
        assert len(addresses) > 10
        assert all(
            ipaddress.ip_address(address.removeprefix("::ffff:")).is_loopback
            for address in addresses
        )

        (os.killpg if interruption == signal.SIGINT else os.kill)(driver.pid, interruption)
        _, errors = driver.communicate(timeout=120)
        assert driver.returncode != 0
        assert "Traceback" not in errors
        wait_for(lambda: not any(map(alive, processes)), "every process to end", 10)
    assert list(home.iterdir()) == []


def test_tuning_gives_the_same_answer_on_either_engine():
    options = {
        "parameter": "fraction",
        "between": (0.2, 1.5),
        "statistic": "final_depletion",
        "target": 0.6,
    }
    table = study({"p": PERFECT}, replicates=40, batch_size=20)
    assert orchestration.tune(table, **options) == orchestration.tune(
        table, engine="local", **options
    )
