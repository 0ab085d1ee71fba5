"""What runs on a Ray worker."""

import gc
import os
import pickle
from importlib import import_module
from typing import TYPE_CHECKING

from orchestration import process

if TYPE_CHECKING:
    from mse.simulation.batches import Batch, Outcome

#: Each actor has one CPU, whatever the libraries can see.
_ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


class Simulator:
    """A long-lived actor. It is given a job once, and then any number of its batches."""

    def __init__(self, environment: dict[str, str], time_limit: float) -> None:
        os.environ.update(_ONE_THREAD | environment)
        process.claim()
        self.time_limit = time_limit
        import_module("orchestration.time_limit")  # only now that threads are set
        gc.freeze()  # or each collection walks through everything that was just imported

    def load(self, job: bytes, url: str, versions: dict[str, str]) -> str:
        """Take on a job. Returns why this node cannot, if it cannot."""
        from mse.results import provenance
        from mse.simulation.batches import Worker

        if cause := provenance.mismatch(versions, provenance.versions()):
            return cause
        self.worker = Worker(pickle.loads(job), url)
        return ""

    def run(self, batch: "Batch") -> "Outcome":
        from orchestration.time_limit import run_within

        return run_within(self.time_limit, self.worker, batch)
