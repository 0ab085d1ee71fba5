"""A chart described once, to be drawn either in a page or on a Matplotlib figure."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mse.measures.bands import LEVELS
from mse.reporting.colours import GREY, INK, KOBE_COLOURS
from operating_models.common.arrays import Floats


class Band(NamedTuple):
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    colour: str
    opacity: float = 0.2


class Line(NamedTuple):
    """On a page, one with a `name` can be read by hovering."""

    x: ArrayLike
    y: ArrayLike
    colour: str = INK
    width: float = 1.8
    dashed: bool = False
    name: str = ""
    procedure: int | None = None


class Dots(NamedTuple):
    """The `label` stands beside the first. Hovering shows the `note`, or else the coordinates."""

    x: ArrayLike
    y: ArrayLike
    colour: str = INK
    radius: float = 2.5
    label: str = ""
    hollow: bool = False
    note: str = ""
    procedure: int | None = None


class Fan(NamedTuple):
    """A median with its middle 50% and 90%. The rows of `y` are the quantiles at `LEVELS`.

    Among the fans of several procedures, a page puts its `label` at the end of its median.
    """

    x: ArrayLike
    y: Floats
    colour: str
    name: str = ""
    procedure: int | None = None
    label: str = ""


class Stack(NamedTuple):
    """The rows of `y` laid on top of each other, each with a name and a colour."""

    x: ArrayLike
    y: Floats
    names: Sequence[str]
    colours: Sequence[str]


class Guide(NamedTuple):
    """A dashed line across the chart, at a value on one axis."""

    axis: Literal["x", "y"]
    at: float
    colour: str = GREY
    text: str = ""


class Tile(NamedTuple):
    """A square of side 1, with text at its centre."""

    x: float
    y: float
    colour: str
    text: str
    note: str = ""


Mark = Band | Line | Dots | Fan | Stack | Guide | Tile
Range = tuple[float, float]


@dataclass
class Chart:
    """Axes span their marks unless given a range.

    `rows` name the whole numbers of the y axis, and `columns` those of the x axis. A chart or a
    mark that gives the position of a `procedure` is hidden along with it.
    """

    title: str
    x_label: str
    y_label: str
    marks: list[Mark] = field(default_factory=list)
    x_range: Range | None = None
    y_range: Range | None = None
    rows: Sequence[str] = ()
    large: bool = False
    columns: Sequence[str] = ()
    procedure: int | None = None

    def ranges(self) -> tuple[Range, Range]:
        x_range = (-0.5, len(self.columns) - 0.5) if self.columns else self.x_range
        y_range = (len(self.rows) - 0.5, -0.5) if self.rows else self.y_range
        if x_range and x_range[0] == x_range[1]:  # a single year
            x_range = x_range[0] - 1, x_range[0] + 1
        return (
            x_range or span([mark.x for mark in self.marks if not isinstance(mark, Guide)]),
            y_range or span([_heights(mark) for mark in self.marks]),
        )


def _heights(mark: Mark) -> ArrayLike:
    if isinstance(mark, Band):
        return np.append(mark.low, mark.high)
    if isinstance(mark, Stack):
        return np.append(mark.y.sum(axis=0), 0)
    return [] if isinstance(mark, Guide) else mark.y


def span(series: Sequence[ArrayLike], *, from_zero: bool = False) -> Range:
    """A range that holds all the finite values, with a margin."""
    values = np.concatenate([np.zeros(int(from_zero)), *map(np.ravel, series)])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = float(values.min()), float(values.max())
    margin = 0.06 * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0)
    return (low if from_zero and low == 0 else low - margin), high + margin


def fan(x: ArrayLike, draws: Floats, colour: str) -> list[Mark]:
    """The median, and the middle 50% and 90%, of draws that are rows."""
    quantile = np.nanquantile if np.isnan(draws).any() else np.quantile
    return [Fan(x, quantile(draws, LEVELS, axis=0), colour)]


def kobe_quadrants(most_biomass: float, most_fishing: float) -> list[Mark]:
    low, high = [0, 1], [1, most_biomass]
    return [
        Band(high, [0, 0], [1, 1], KOBE_COLOURS["green"], 0.22),
        Band(low, [0, 0], [1, 1], KOBE_COLOURS["yellow"], 0.3),
        Band(high, [1, 1], [most_fishing] * 2, KOBE_COLOURS["orange"], 0.22),
        Band(low, [1, 1], [most_fishing] * 2, KOBE_COLOURS["red"], 0.18),
    ]


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label
