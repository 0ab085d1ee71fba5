"""How much of a study is stored, and whether any of it is damaged."""

from dataclasses import dataclass

from mse.notebook import Tabulated
from mse.results.store import Cell, Store


@dataclass(frozen=True)
class Status(Tabulated):
    """How much of a study is stored.

    Attributes:
        done: For each scenario and procedure, the replicates that are marked as stored.
        damaged: Those of the batches, as (scenario, procedure, batch), that fail their checksum.
            None if that was not looked into.
    """

    replicates: int
    done: dict[str, dict[str, int]]
    damaged: list[Cell] | None

    @property
    def complete(self) -> bool:
        counts = (count for row in self.done.values() for count in row.values())
        return all(count == self.replicates for count in counts) and not self.damaged


def status_of(store: Store, *, verify: bool) -> Status:
    done = store.done()
    labels = store.labels
    counts = {
        scenario: dict(zip(labels["procedure"], row.tolist(), strict=True))
        for scenario, row in zip(labels["scenario"], done.sum(axis=2), strict=True)
    }
    damaged = store.damaged(store.cells(done)) if verify else None
    return Status(store.replicates, counts, damaged)
