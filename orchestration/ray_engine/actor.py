"""What runs on a Ray worker."""

import gc
import os
import pickle
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mse.simulation.batches import Batch, Outcome

#: Each actor has one CPU, whatever the libraries can see.
_ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


class Simulator:
    """A long-lived actor. It is given a job once, and then any number of its batches."""

    def __init__(self, environment: dict[str, str]) -> None:
        os.environ.update(_ONE_THREAD | environment)
        self.batches = import_module("mse.simulation.batches")  # only now that threads are set
        gc.freeze()  # or each collection walks through everything that was just imported

    def load(self, job: bytes, url: str, versions: dict[str, str]) -> str:
        """Take on a job. Returns why this node cannot, if it cannot."""
        from mse.results import provenance

        if cause := provenance.mismatch(versions, provenance.versions()):
            return cause
        self.worker = self.batches.Worker(pickle.loads(job), url)
        return ""

    def run(self, batch: "Batch") -> "Outcome":
        return self.worker.run(batch)
