"""The reports' figures, for use in Matplotlib."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mse.comparison.performance import compare
from mse.comparison.trajectories import Courses, courses
from mse.fitting.fit import Fit
from mse.reporting import fit_charts
from mse.reporting.charts import Band, Chart, Dots, Fan, Guide, Line, Mark, Stack, Tile
from mse.reporting.study import charts as study_charts
from mse.reporting.study.headings import has_several_stocks
from mse.reporting.study.views import View, views
from mse.results.location import Where
from mse.results.store import Store
from operating_models.common.errors import InputError, require_known


def _text_size(chart: Chart) -> float:
    """The size at which the text of every tile and column fits."""
    texts = [*chart.columns, *(mark.text for mark in chart.marks if isinstance(mark, Tile))]
    across = 380 / len(chart.columns) / (0.66 * max(map(len, texts)))
    return min(10, across, 200 / len(chart.rows))


def _dots(axes: Axes, dots: Dots) -> None:
    face = "white" if dots.hollow else dots.colour
    axes.plot(dots.x, dots.y, "o", color=dots.colour, mfc=face, ms=1.6 * dots.radius)
    if dots.label:  # it points inward, so that no edge cuts it off
        x, y = np.ravel(dots.x)[0], np.ravel(dots.y)[0]
        right = x > np.mean(axes.get_xlim())
        high = y > np.mean(axes.get_ylim())
        axes.annotate(
            dots.label,
            (x, y),
            (-6 if right else 6, -4 if high else 4),
            textcoords="offset points",
            ha="right" if right else "left",
            va="top" if high else "bottom",
            parse_math=False,
        )


def _mark(axes: Axes, mark: Mark, text_size: float | None, *, crowded: bool) -> None:
    match mark:
        case Band():
            axes.fill_between(
                mark.x, mark.low, mark.high, color=mark.colour, alpha=mark.opacity, lw=0
            )
        case Line():
            style = "--" if mark.dashed else "-"
            axes.plot(mark.x, mark.y, style, color=mark.colour, lw=mark.width)
        case Dots():
            _dots(axes, mark)
        case Fan():
            axes.fill_between(mark.x, mark.y[0], mark.y[4], color=mark.colour, alpha=0.14, lw=0)
            if not crowded:
                axes.fill_between(mark.x, mark.y[1], mark.y[3], color=mark.colour, alpha=0.26, lw=0)
            axes.plot(mark.x, mark.y[2], color=mark.colour, lw=2.2)
        case Stack():
            axes.stackplot(mark.x, mark.y, colors=mark.colours)
        case Guide():
            across = axes.axvline if mark.axis == "x" else axes.axhline
            across(mark.at, color=mark.colour, lw=1, ls="--")
        case Tile():
            axes.bar(mark.x, 1, 1, mark.y - 0.5, color=mark.colour)
            axes.text(mark.x, mark.y, mark.text, ha="center", va="center", size=text_size)


def _legend(axes: Axes, entries: Sequence[tuple[str, str]]) -> None:
    patches = [Patch(color=colour) for _, colour in entries]
    legend = axes.legend(patches, [""] * len(entries), fontsize="x-small")
    for text, (name, _) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=name, parse_math=False)


def _panel(axes: Axes, chart: Chart) -> None:
    x_range, y_range = chart.ranges()
    axes.set(xlim=x_range, ylim=y_range)
    size = _text_size(chart) if chart.columns else None
    rivals = [m for m in chart.marks if isinstance(m, Fan) and m.procedure is not None]
    for mark in chart.marks:
        _mark(axes, mark, size, crowded=len(rivals) > 1)
        if isinstance(mark, Stack):
            _legend(axes, list(zip(mark.names, mark.colours, strict=True)))
    if len(rivals) > 1:
        _legend(axes, [(mark.name, mark.colour) for mark in rivals])
    axes.set_title(chart.title, parse_math=False)
    axes.set_xlabel(chart.x_label, parse_math=False)
    axes.set_ylabel(chart.y_label, parse_math=False)
    if chart.rows:
        axes.set_yticks(range(len(chart.rows)), chart.rows, parse_math=False)
    if chart.columns:
        axes.set_xticks(range(len(chart.columns)), chart.columns)
        axes.tick_params(labelsize=size)
    axes.spines[["top", "right"]].set_visible(False)


def figure(charts: Sequence[Chart], caption: str = "") -> Figure:
    """The charts as the panels of one figure."""
    columns = min(len(charts), 2 if charts[0].columns else 4)
    rows = -(-len(charts) // columns)
    scale = 1.8 if charts[0].large else 1
    drawn = Figure(figsize=(3.6 * columns * scale, 2.7 * rows * scale), layout="constrained")
    for number, chart in enumerate(charts, 1):
        _panel(drawn.add_subplot(rows, columns, number), chart)
    if caption:
        drawn.supxlabel(fill(caption, round(50 * columns * scale)), size="small", parse_math=False)
    return drawn


def _caption(view: View, name: str, yearly: Courses) -> str:
    """What a figure is of and rests on, since it may be seen apart from the report."""
    study = view.study
    sentences = []
    if subject := [
        part for part in (has_several_stocks(study) and f"for {view.stock}", view.scope) if part
    ]:
        sentences.append(f"Results {', '.join(subject)}.")
    if name not in study_charts.OF_THE_TABLE and yearly.replicates < study.spec.replicates:
        sentences.append(
            f"From the first {yearly.replicates:,} of {study.spec.replicates:,} replicates."
        )
    if not view.performance.complete:
        sentences.append("INCOMPLETE: only part of the study is stored.")
    return " ".join(sentences)


def draw(source: Fit | Where, name: str, scenario: str | None, stock: str | None) -> Figure:
    if isinstance(source, Fit):
        require_known(name, fit_charts.FIGURES, "figure")
        charts = fit_charts.FIGURES[name](source)
        caption = ""
    else:
        require_known(name, study_charts.FIGURES, "figure")
        performance = compare(store := Store(source))
        table = performance.table
        require_known(
            scenario := scenario or table.scenario.iloc[0], table.scenario.unique(), "scenario"
        )
        stocks = table.stock[table.scenario == scenario].unique()
        require_known(stock := stock or stocks[0], stocks, "stock")
        view = views(performance)[scenario, stock]
        yearly = courses(store)
        charts = study_charts.FIGURES[name](view, yearly)
        caption = _caption(view, name, yearly)
    if not charts:
        raise InputError(f"there is nothing to draw for '{name}' here")
    return figure(charts, caption)
