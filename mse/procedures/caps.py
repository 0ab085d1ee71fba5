"""Cutting several quotas down to a cap on their sum."""

from collections.abc import Mapping

import numpy as np

from operating_models.common.arrays import Floats, ratio, total
from operating_models.space import Cells


def cut_to(
    ceiling: Floats, quotas: Mapping[Cells, Floats], least: Mapping[Cells, Floats]
) -> dict[Cells, Floats]:
    """Cut the quotas by one factor until they add up to the ceiling, but none below its least.

    What one quota is spared, the others bear. If all are down to their least, the sum stays over.
    """
    cut = np.ones_like(ceiling)
    for _ in quotas:  # each round brings another quota down to its least, or changes nothing
        stopped = {cells: cut * quota < least[cells] for cells, quota in quotas.items()}
        room = ceiling - total(np.where(stopped[cells], least[cells], 0.0) for cells in quotas)
        asked = total(np.where(stopped[cells], 0.0, quotas[cells]) for cells in quotas)
        cut = np.minimum(cut, np.where(asked > room, ratio(room, asked), 1.0))
    return {cells: np.maximum(cut * quota, least[cells]) for cells, quota in quotas.items()}
