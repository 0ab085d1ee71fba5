"""The end of a large run: the time and memory of comparing and reporting, and the files left."""

import os
import time
from concurrent.futures import ProcessPoolExecutor, wait
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import psutil

from benchmarks.fitting import one_pass
from benchmarks.measuring import Rows
from mse.comparison.performance import compare
from mse.reporting.study_report import write_outputs
from mse.results.location import Location
from mse.results.store import Store
from mse.simulation.batches import complete
from mse.simulation.job import Job
from mse.study.study import Study
from orchestration.time_limit import InProcess


def large_study(scenarios: int = 100, replicates: int = 100) -> dict[str, Any]:
    """Ten procedures over 25 years of history and 30 of management. It is cheap to simulate."""
    productivity = {
        f"r{i}": {"weight": 1 + i % 3, "operating_model": {"r": r}}
        for i, r in enumerate(np.linspace(0.2, 0.6, scenarios // 10).tolist())
    }
    noise = {f"sd{i}": {"operating_model": {"process_sd": 0.02 * i}} for i in range(1, 11)}
    return {
        "replicates": replicates,
        "years": 30,
        "operating_model": {
            "model": "schaefer",
            "K": {"dist": "lognormal", "median": 1000, "sd": 0.2},
            "history": {"harvest_rate": {"2000": 0.05, "2024": 0.2}},
        },
        "observation": {"indices": {"survey": {"sd": 0.2}}},
        "factors": {"productivity": productivity, "noise": noise},
        "procedures": {
            "rate": {
                "assessment": {"model": "shortcut", "sd": 0.3, "autocorrelation": 0.6},
                "rule": {"type": "harvest_rate"},
                "sweep": {"rule": {"rate": [0.03 * i for i in range(1, 11)]}},
            }
        },
        "standards": {"safe": {"measure": "risk1", "at_most": 0.1}},
    }


def _seconds_to_report(folder: str) -> float:
    start = time.process_time()
    store = Store(folder)
    write_outputs(store, compare(store))
    return time.process_time() - start


def measure(folder: str) -> list[str]:
    """Compare and report in a fresh process, whose memory is sampled twenty times a second."""
    before = one_pass()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        process, peak = psutil.Process(pool.submit(os.getpid).result()), 0
        seconds = pool.submit(_seconds_to_report, folder)
        while wait([seconds], timeout=0.05).not_done:
            peak = max(peak, process.memory_info().rss)
    passes = 2 * seconds.result() / (before + one_pass())
    entries = sum(1 for _ in Path(folder).rglob("*"))
    page = Path(folder, "report.html").stat().st_size
    times = f"{seconds.result():.1f}", f"{passes:,.0f}"
    return [*times, f"{peak / 1e6:.0f}", f"{page / 1e6:.1f}", f"{entries:,}"]


def _ending(scenarios: int, replicates: int) -> list[str]:
    job = Job.prepare(Study.open(large_study(scenarios, replicates)))
    with TemporaryDirectory() as folder:
        complete(job, Location(folder), InProcess(limit=3600), lambda *_: None)
        return [f"{scenarios:,} by 10 by {replicates:,}", *measure(folder)]


def ending() -> Rows:
    heading = [
        "Scenarios by procedures by replicates",
        "Comparing and reporting, CPU seconds",
        "Passes",
        "Peak resident MB",
        "Page, MB",
        "Files and folders",
    ]
    return [heading, _ending(100, 100), _ending(100, 1000), _ending(1000, 100)]
