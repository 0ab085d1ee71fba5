"""A chart described once, to be drawn either into a page as SVG or onto a Matplotlib figure."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from operating_models.common.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INK, GREY = "#222222", "#8a8a8a"
#: Okabe and Ito's colours and then Paul Tol's, which stay distinct under colour blindness. Beyond
#: the first few no palette can, so every mark is labelled too.
PALETTE = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#332288",
    "#882255",
    "#999933",
    "#117733",
    "#AA4499",
    "#44AA99",
    "#661100",
    "#6699CC",
    "#CC6677",
    "#555555",
    "#EE3377",
    "#225555",
    "#997700",
    "#004488",
)


class Band(NamedTuple):
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    colour: str
    opacity: float = 0.2


class Line(NamedTuple):
    x: ArrayLike
    y: ArrayLike
    colour: str = INK
    width: float = 1.8
    dashed: bool = False


class Dots(NamedTuple):
    x: ArrayLike
    y: ArrayLike
    colour: str = INK
    radius: float = 2.5
    label: str = ""
    hollow: bool = False


class Tile(NamedTuple):
    """A square of side 1, with text at its centre."""

    x: float
    y: float
    colour: str
    text: str


Mark = Band | Line | Dots | Tile


@dataclass
class Chart:
    """Axes span their marks unless given a range.

    `rows` name the whole numbers of the y axis, and `columns` those of the x axis.
    """

    title: str
    x_label: str
    y_label: str
    marks: list[Mark] = field(default_factory=list)
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    rows: Sequence[str] = ()
    large: bool = False
    columns: Sequence[str] = ()

    def ranges(self) -> tuple[tuple[float, float], tuple[float, float]]:
        xs = [mark.x for mark in self.marks]
        ys = [y for m in self.marks for y in ((m.low, m.high) if isinstance(m, Band) else (m.y,))]
        y_range = (len(self.rows) - 0.5, -0.5) if self.rows else self.y_range or span(ys)
        x_range = (-0.5, len(self.columns) - 0.5) if self.columns else self.x_range or span(xs)
        return x_range, y_range

    def text_size(self, width: float, height: float, largest: float) -> float:
        """The size at which the text of every tile and column fits, in a plot so large."""
        texts = [*self.columns, *(mark.text for mark in self.marks if isinstance(mark, Tile))]
        across = width / len(self.columns) / (0.66 * max(map(len, texts)))
        return min(largest, across, 0.7 * height / len(self.rows))


def span(series: Sequence[ArrayLike], *, from_zero: bool = False) -> tuple[float, float]:
    """A range that holds all the finite values, with a margin."""
    values = np.concatenate([np.zeros(int(from_zero)), *map(np.ravel, series)])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = float(values.min()), float(values.max())
    margin = 0.06 * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0)
    return (low if from_zero and low == 0 else low - margin), high + margin


def fan(x: ArrayLike, draws: Floats, colour: str) -> list[Mark]:
    """The median, and the middle 50% and 90%, of draws that are rows."""
    quantile = np.nanquantile if np.isnan(draws).any() else np.quantile
    q05, q25, median, q75, q95 = quantile(draws, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    return [
        Band(x, q05, q95, colour, 0.16),
        Band(x, q25, q75, colour, 0.26),
        Line(x, median, colour, 2.2),
    ]


def kobe_quadrants(most_biomass: float, most_fishing: float) -> list[Mark]:
    low, high = [0, 1], [1, most_biomass]
    return [
        Band(high, [0, 0], [1, 1], "#009E73", 0.16),
        Band(low, [0, 0], [1, 1], "#F0E442", 0.2),
        Band(high, [1, 1], [most_fishing] * 2, "#E69F00", 0.16),
        Band(low, [1, 1], [most_fishing] * 2, "#D55E00", 0.2),
    ]


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def figure(charts: Sequence[Chart]) -> "Figure":
    """The charts as the panels of one Matplotlib figure."""
    from matplotlib.figure import Figure

    columns = min(len(charts), 2 if charts[0].columns else 4)
    rows, scale = -(-len(charts) // columns), 1.8 if charts[0].large else 1
    drawn = Figure(figsize=(3.6 * columns * scale, 2.7 * rows * scale), layout="constrained")
    for number, chart in enumerate(charts, 1):
        axes = drawn.add_subplot(rows, columns, number)
        size = chart.text_size(380, 280, 10) if chart.columns else None
        for mark in chart.marks:
            if isinstance(mark, Tile):
                axes.bar(mark.x, 1, 1, mark.y - 0.5, color=mark.colour)
                axes.text(mark.x, mark.y, mark.text, ha="center", va="center", size=size)
            elif isinstance(mark, Band):
                axes.fill_between(
                    mark.x, mark.low, mark.high, color=mark.colour, alpha=mark.opacity, lw=0
                )
            elif isinstance(mark, Line):
                axes.plot(
                    mark.x, mark.y, "--" if mark.dashed else "-", color=mark.colour, lw=mark.width
                )
            else:
                face = "white" if mark.hollow else mark.colour
                axes.plot(mark.x, mark.y, "o", color=mark.colour, mfc=face, ms=1.6 * mark.radius)
                if mark.label:
                    at = np.ravel(mark.x)[0], np.ravel(mark.y)[0]
                    axes.annotate(
                        mark.label, at, (6, 4), textcoords="offset points", parse_math=False
                    )
        axes.set(**dict(zip(("xlim", "ylim"), chart.ranges(), strict=True)))
        axes.set_title(chart.title, parse_math=False)
        axes.set_xlabel(chart.x_label, parse_math=False)
        axes.set_ylabel(chart.y_label, parse_math=False)
        if chart.rows:
            axes.set_yticks(range(len(chart.rows)), chart.rows, parse_math=False)
        if chart.columns:
            axes.set_xticks(range(len(chart.columns)), chart.columns)
            axes.tick_params(labelsize=size)
        axes.spines[["top", "right"]].set_visible(False)
    return drawn
