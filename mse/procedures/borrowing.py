"""Banking and borrowing: moving part of a quota from one year to the next."""

from collections.abc import Sequence

import numpy as np

from operating_models.common.arrays import Bools, Floats


class Account:
    """What one unit's fishery owes to next year's quota. What it has banked is a negative debt.

    Args:
        shares: The share of each year's quota that is borrowed, or if negative banked, in turn.
    """

    def __init__(self, shares: Sequence[float], replicates: int) -> None:
        self.shares = shares
        self.debt: Floats = np.zeros(replicates)

    def allowance(self, quota: Floats, elapsed: int, is_suspended: Bools) -> Floats:
        """What may be caught, so many years into management. A debt that cannot be paid stands."""
        share = np.where(is_suspended, 0.0, self.shares[elapsed % len(self.shares)])
        available = quota - self.debt
        allowed = np.maximum(available + share * quota, 0.0)
        self.debt = allowed - available
        return allowed
