"""Colours that can be told apart, however many are wanted."""

from functools import cache
from itertools import product

import numpy as np

from operating_models.common.arrays import Floats

INK = "#222222"
GREY = "#8a8a8a"
RED = "#b3261e"
#: Okabe and Ito's colours and then two of Paul Tol's, which stay distinct under colour blindness.
#: No longer palette can, so beyond these every mark is numbered too.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255")
_MUTED = ("#3d5a75", "#d9b26f", "#8fb3c9", "#8c6a55", "#a9bf95", "#75698f")
#: The quadrants of the Kobe plot.
KOBE_COLOURS = {"green": "#4fae8b", "orange": "#f0a545", "yellow": "#f5e27a", "red": "#c9483a"}


def _oklab(rgb: Floats) -> Floats:
    """Ottosson's coordinates, in which distance is how different two colours look."""
    linear = (rgb / 255) ** 2.2
    cones = [[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]]
    axes = [[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]]
    return np.cbrt(linear @ np.transpose(cones)) @ np.transpose(axes)


@cache
def distinct(count: int) -> tuple[str, ...]:
    """The palette, and then each time the colour that is furthest from all before it."""
    colours = list(PALETTE[:count])
    grid = np.array(list(product(range(0, 256, 15), repeat=3)))
    places = _oklab(grid)
    lightness = places[:, 0]
    chroma = np.hypot(places[:, 1], places[:, 2])
    legible = (lightness > 0.3) & (lightness < 0.8) & (chroma > 0.05) & (chroma < 0.2)
    grid = grid[legible]
    places = places[legible]
    taken = _oklab(np.array([list(bytes.fromhex(colour[1:])) for colour in PALETTE]))
    nearest = np.linalg.norm(places[:, None] - taken, axis=2).min(axis=1)
    while len(colours) < count:
        furthest = nearest.argmax()
        colours.append("#" + bytes(grid[furthest].tolist()).hex())
        nearest = np.minimum(nearest, np.linalg.norm(places - places[furthest], axis=1))
    return tuple(colours)


def for_fleets(count: int) -> tuple[str, ...]:
    """Muted ones, so that a fleet is not taken for a procedure."""
    return (*_MUTED, *distinct(count))[:count]
