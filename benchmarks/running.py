"""The cost of running a study: starting, sharing out, storing, and memory."""

import json
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.measuring import MSE, Rows, cpu_seconds, wall_seconds
from mse import examples
from mse.results.location import Location
from mse.results.store import Store
from mse.simulation.batches import fill, pending
from mse.simulation.job import Job
from mse.study.study import Study
from orchestration.session import Compute, session
from validation.families import REFERENCE

STUDY = examples.FOLDER / "reference/study.toml"


def _run_seconds(*options: object) -> float:
    with TemporaryDirectory() as folder:
        return wall_seconds("run", STUDY, "--out", folder, *options)


def start_up() -> Rows:
    helped = min(wall_seconds("--help") for _ in range(3))
    assessed = min(wall_seconds("assess", examples.FOLDER / "albacore/fit.toml") for _ in range(4))
    local = min(_run_seconds("--replicates", 2, "--engine", "local") for _ in range(2))
    embedded = min(_run_seconds("--replicates", 2, "--engine", "ray") for _ in range(2))
    return [
        ["Start-up", "Seconds"],
        ["`mse --help`", f"{helped:.2f}"],
        ["A second `mse assess` of albacore", f"{assessed:.2f}"],
        ["Added by embedded Ray and Prefect", f"{embedded - local:.2f}"],
    ]


def _on_ray(workers: int, replicates: int) -> tuple[float, float]:
    """The wall time of simulating and storing, once started; and the driver's CPU per batch."""
    job = Job.prepare(Study.open(STUDY, replicates=replicates))
    with (
        TemporaryDirectory() as folder,
        session(Compute(workers=workers), replicates) as (engine, supervisor),
    ):
        store = Store.prepare(job.study, Location(folder))
        batches = pending(store)

        def simulate(some: list) -> None:
            supervisor.flow(
                "benchmark", lambda: fill(job, store, some, engine, supervisor.progress)
            )

        simulate(batches[:workers])
        start = time.perf_counter()
        driver = cpu_seconds(lambda: simulate(batches))
        return time.perf_counter() - start, driver / len(batches)


def scaling() -> Rows:
    job = Job.prepare(Study.open(STUDY))

    def bare(replicates: int) -> None:
        for scenario in job.study.scenarios:
            for rows in np.arange(replicates).reshape(-1, 100):
                list(job.simulate(scenario, rows, list(job.study.procedures)))

    def turn() -> tuple[float, ...]:
        alone = cpu_seconds(lambda: bare(800))
        return alone, _on_ray(1, 800)[0], *_on_ray(2, 800), _on_ray(2, 400)[0]

    bare(100)
    alone, one, two, driver, half = np.median([turn() for _ in range(3)], axis=0)
    overhead, batch = 1 - alone / one, one / 16
    return [
        ["Reference study, 800 replicates", "Result"],
        ["Two workers over one", f"{one / two:.2f}"],
        ["Share of one worker's time taken by Ray, Prefect and Zarr", f"{overhead:.0%}"],
        ["Time for 800 replicates over 400", f"{two / half:.2f}"],
        ["Driver CPU for a batch, ms", f"{1e3 * driver:.1f}"],
        ["Worker CPU for a batch, ms", f"{1e3 * batch:.0f}"],
        ["Cores that one driver could feed (an estimate: their ratio)", f"{batch / driver:.0f}"],
    ]


def _peak_memory(replicates: int) -> tuple[float, float]:
    """The largest resident size of the driver, and of any other process, in MB."""
    table = REFERENCE | {"procedures": {"shortcut": REFERENCE["procedures"]["shortcut"]}}
    with TemporaryDirectory() as folder, Path(folder, "log").open("wb") as log:
        (study := Path(folder, "study.json")).write_text(json.dumps(table), "utf-8")
        words = [MSE, "run", study, "--out", Path(folder, "out"), "--replicates", str(replicates)]
        driver, peaks = psutil.Popen(words, stdout=log, stderr=log), {}
        while driver.poll() is None:
            with suppress(psutil.Error):
                for process in [driver, *driver.children(recursive=True)]:
                    peaks[process.pid] = max(
                        peaks.get(process.pid, 0), process.memory_info().rss / 1e6
                    )
            time.sleep(0.25)
        if driver.returncode:
            raise subprocess.CalledProcessError(driver.returncode, words)
    return peaks.pop(driver.pid), max(peaks.values())


def memory() -> Rows:
    small, large = _peak_memory(10_000), _peak_memory(100_000)
    return [["Peak resident MB", "10,000 replicates", "100,000"]] + [
        [name, f"{a:.0f}", f"{b:.0f}"]
        for name, a, b in zip(
            ("The driver", "The largest other process"), small, large, strict=True
        )
    ]
