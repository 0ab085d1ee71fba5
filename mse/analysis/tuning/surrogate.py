"""Finding the best point of a box that meets some constraints, when each point is costly to try.

The search starts from points spread over the box. Each round then interpolates the results so far
with radial basis functions, and tries the points that promise most at several distances from all
that have been tried: the far ones explore, and the near ones close in. It
needs no derivatives, which a share of replicates does not have.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from operating_models.common.arrays import Bools, Floats

#: The least distance of each of a round's points from all others, in a box whose sides are 1.
_DISTANCES = (0.003, 0.01, 0.03, 0.06, 0.12)
#: The half-widths of the boxes, around the best point, from which candidates are also taken.
_NEIGHBOURHOODS = (0.2, 0.06, 0.015)
_ROUNDS_PER_PARAMETER = 5


class Tried(NamedTuple):
    """Points, as (point, parameter) from 0 to 1, and their results. NaN marks an undefined one.

    Attributes:
        merit: More is better.
        margins: As (point, constraint), and not negative where the constraint is met.
    """

    points: Floats
    merit: Floats
    margins: Floats

    @property
    def defined(self) -> Bools:
        return np.isfinite(self.merit) & np.isfinite(self.margins).all(axis=1)

    @property
    def scaled_margins(self) -> Floats:
        """On one scale, and drawn in far from zero, where only their sign matters."""
        scale = np.quantile(np.abs(self.margins[self.defined]), 0.5, axis=0)
        return np.arcsinh(self.margins / np.where(scale > 0, scale, 1.0))

    @property
    def best(self) -> int:
        """The best of those that meet the constraints or, if none does, the nearest to that."""
        defined = np.flatnonzero(self.defined)
        return int(defined[_ranked(self.merit[defined], self.scaled_margins[defined])[0]])


#: Given points, their merits and margins.
Attempt = Callable[[Floats], tuple[Floats, Floats]]


def _ranked(merit: Floats, margins: Floats) -> list[int]:
    shortfall = np.maximum(-margins, 0).sum(axis=1)
    return np.lexsort((-merit, shortfall)).tolist()


def corners(dimensions: int) -> Floats:
    return np.array(list(product((0.0, 1.0), repeat=dimensions)))


def _spread(dimensions: int, count: int) -> Floats:
    return qmc.Halton(dimensions, scramble=False).random(count + 1)[1:]


def _promising(tried: Tried) -> Floats:
    """A round's points. None lies nearer to an undefined point than to any defined one."""
    defined = tried.defined
    centre = tried.points[tried.best]
    offsets = 2 * _spread(centre.size, 1000) - 1
    near = [centre + width * offsets for width in _NEIGHBOURHOODS]
    candidates = np.vstack([0.5 + 0.55 * offsets, *near]).clip(0, 1)
    distances = cdist(candidates, tried.points)
    distance = np.where(defined[distances.argmin(axis=1)], distances.min(axis=1), 0.0)

    results = np.column_stack([tried.merit, tried.scaled_margins])[defined]
    expected = RBFInterpolator(tried.points[defined], results, kernel="cubic")(candidates)
    order = np.array(_ranked(expected[:, 0], expected[:, 1:]))
    chosen = []
    for least in _DISTANCES:
        allowed = order[distance[order] >= least]
        if allowed.size:
            chosen.append(point := candidates[allowed[0]])
            distance = np.minimum(distance, np.linalg.norm(candidates - point, axis=1))
    return np.array(chosen)


def _can_interpolate(tried: Tried) -> bool:
    """Whether the defined points span the box, rather than lie along a line or on a face."""
    points = tried.points[tried.defined]
    with_constant = np.column_stack([points, np.ones(len(points))])
    return len(points) > 0 and np.linalg.matrix_rank(with_constant) > points.shape[1]


def explore(attempt: Attempt, dimensions: int) -> Tried:
    """Every point tried. The corners of the box come first, and nothing is left to chance."""
    points = np.vstack([corners(dimensions), _spread(dimensions, 8 * dimensions)])
    tried = Tried(points, *attempt(points))
    for _ in range(_ROUNDS_PER_PARAMETER * dimensions):
        if not _can_interpolate(tried) or not (points := _promising(tried)).size:
            break
        more = Tried(points, *attempt(points))
        tried = Tried(*(np.concatenate(pair) for pair in zip(tried, more, strict=True)))
    return tried
