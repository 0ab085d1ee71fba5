"""Who is told how a run is going."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from mse.comparison.performance import Performance

Result = TypeVar("Result")
#: True of a scheduled run's dated folder too, which the next scheduled run does not resume.
RESUMING = "What was finished is stored: `mse run` resumes it, given the same folder as --out"


class Supervisor:
    """Does the work and tells no one. Under Prefect, a subclass records each step."""

    def flow(self, name: str, work: Callable[[], Result]) -> Result:
        return work()

    def stage(self, name: str, work: Callable[[], Result], *, retries: int = 0) -> Result:
        return work()

    def progress(self, done: int, total: int) -> None:
        """May raise, to stop a run that has been cancelled."""

    def publish(self, performance: "Performance", notes: list[str]) -> None:
        """The run's results."""
