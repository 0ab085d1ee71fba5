"""How many replicates to simulate at once, so that slow work is stored as it goes."""

from collections.abc import Mapping

from mse.procedures.procedure import Procedure

#: What a piece of a slow batch should take. Replicates differ, so it is well under a minute.
SECONDS = 20.0


class Pace:
    """The seconds that a replicate of each procedure last took. Pieces change no result."""

    def __init__(self, procedures: Mapping[str, Procedure]) -> None:
        # A procedure that fits a model may be very slow, so it starts with one replicate.
        self.seconds = {
            name: SECONDS if each.assessment and not each.uses_truth else 0.0
            for name, each in procedures.items()
        }

    def note(self, procedure: str, replicates: int, seconds: float) -> None:
        self.seconds[procedure] = seconds / replicates

    def next_piece(self, left: Mapping[str, int]) -> tuple[list[str], int]:
        """Given the replicates left of each procedure, which to run together, and for how many."""
        most = max(left.values())
        behind = [name for name in left if left[name] == most]
        if quick := [name for name in behind if most * self.seconds[name] <= SECONDS]:
            return quick, most
        return behind, max(int(SECONDS / sum(self.seconds[name] for name in behind)), 1)
