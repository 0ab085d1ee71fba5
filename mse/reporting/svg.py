"""Drawing a chart as SVG.

A large study's page has thousands of panels. Written directly, each takes a millisecond and a few
kilobytes, where Matplotlib would take minutes and tens of megabytes in all.
"""

from collections.abc import Callable, Iterator

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from mse.reporting.charts import Band, Chart, Dots, Line, Tile
from operating_models.common.arrays import Floats

_Scale = Callable[[ArrayLike], Floats]
_DETAIL = 5  # paths are in whole fifths of a pixel


def _ticks(low: float, high: float, most: int) -> Floats:
    magnitude = 10 ** np.floor(np.log10((high - low) / most))
    step = next(m * magnitude for m in (1, 2, 5, 10) if (high - low) / (m * magnitude) <= most)
    return np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1) * step + 0.0


def _tick_text(value: float, largest: float) -> str:
    size, suffix = (1e6, "M") if largest >= 1e7 else (1e3, "k") if largest >= 1e4 else (1, "")
    return f"{value / size:.6g}{suffix if value else ''}"


def _path(x: Floats, y: Floats, style: str, end: str = "") -> str:
    points = np.column_stack([x, y])
    points = points[np.isfinite(points).all(axis=1)].clip(-1e4, 1e4)
    points = np.round(points * _DETAIL).astype(int)
    if len(points) < 2:
        return ""
    steps = " ".join(map(str, np.diff(points, axis=0).ravel().tolist())).replace(" -", "-")
    return f'<path d="M{points[0, 0]} {points[0, 1]}l{steps}{end}" {style}/>'


def _shapes(chart: Chart, across: _Scale, up: _Scale) -> Iterator[str]:
    for mark in chart.marks:
        x = across(mark.x)
        if isinstance(mark, Tile):
            x = across(mark.x + np.array([-0.5, 0.5, 0.5, -0.5]))
            y = up(mark.y + np.array([-0.5, -0.5, 0.5, 0.5]))
            yield _path(x, y, f'fill="{mark.colour}"', "z")
        elif isinstance(mark, Band):
            y = np.append(up(mark.low), up(mark.high)[::-1])
            style = f'fill="{mark.colour}" opacity="{mark.opacity}"'
            yield _path(np.append(x, x[::-1]), y, style, "z")
        elif isinstance(mark, Line):
            style = f'fill="none" stroke="{mark.colour}" stroke-width="{mark.width * _DETAIL:g}"'
            if mark.dashed:
                style += ' stroke-dasharray="22 16"'
            yield _path(x, up(mark.y), style)
        else:
            fill, outline = ("#fff", 8) if mark.hollow else (mark.colour, 0)
            yield f'<g fill="{fill}" stroke="{mark.colour}" stroke-width="{outline}">'
            for cx, cy in zip(x * _DETAIL, up(mark.y) * _DETAIL, strict=True):
                if np.isfinite(cx + cy):
                    yield f'<circle cx="{cx:.0f}" cy="{cy:.0f}" r="{mark.radius * _DETAIL:g}"/>'
            yield "</g>"


def _labels(
    chart: Chart, across: _Scale, up: _Scale, box: tuple[int, int, int, int]
) -> Iterator[str]:
    """Each label goes beside its dot, at the nearest place that is still free."""
    dots = [(m, across(m.x)[0], up(m.y)[0]) for m in chart.marks if isinstance(m, Dots) and m.label]
    dots = [dot for dot in dots if np.isfinite(dot[1] + dot[2])]
    taken = [(x - 6, x + 6, y + 4) for _, x, y in dots]

    def is_free(x: float, y: float, width: float) -> bool:
        return not any(a < x + width and x < b and abs(y - level) < 12 for a, b, level in taken)

    for mark, x, y in dots:
        width = 7.6 * len(mark.label)
        options = [
            (start, y + rise)
            for rise in (-5, 15, -18, 28, -31, 41, -44, 54)
            for start in (x + 8, x - 8 - width)
        ]
        inside = [
            (a, b) for a, b in options if box[0] < a < box[1] - width and box[2] + 10 < b < box[3]
        ]
        free = (place for place in inside if is_free(*place, width))
        start, level = next(free, (inside or options)[0])
        taken.append((start, start + width, level))
        if abs(level - y) > 16:
            near = start if start > x else start + width
            yield f'<path class="leader" d="M{x:.0f} {y:.0f}L{near:.0f} {level - 4:.0f}"/>'
        yield f'<text class="tag" x="{start:.0f}" y="{level:.0f}">{escape(mark.label)}</text>'


def _tile_texts(
    chart: Chart, across: _Scale, up: _Scale, size: tuple[int, int], bottom: int
) -> Iterator[str]:
    """The text of each tile, and the name of each column."""
    if not chart.columns:
        return
    font = chart.text_size(*size, 12)
    texts = [(m.x, up(m.y)[0] + font / 3, m.text) for m in chart.marks if isinstance(m, Tile)]
    texts += [(i, bottom + 17, name) for i, name in enumerate(chart.columns)]
    yield f'<g class="tiles" font-size="{font:.1f}">'
    for x, y, text in texts:
        yield f'<text x="{across(x)[0]:.0f}" y="{y:.0f}">{escape(text)}</text>'
    yield "</g>"


def _short(text: str, most: int) -> str:
    return escape(text if len(text) <= most else text[: most - 1] + "\u2026")


def svg(chart: Chart) -> Markup:
    width, height = (520, 380) if chart.large else (320, 220)
    left, right, top = 56, width - 16, 8
    if chart.columns:
        left, height = 30 + 7 * max(map(len, chart.rows)), max(height, 60 + 15 * len(chart.rows))
    elif chart.rows:
        left, height = 14 + 6 * min(max(map(len, chart.rows)), 30), 60 + 15 * len(chart.rows)
    bottom = height - 40
    (x0, x1), (y0, y1) = chart.ranges()

    def across(x: ArrayLike) -> Floats:
        return left + (np.atleast_1d(x).astype(float) - x0) / (x1 - x0) * (right - left)

    def up(y: ArrayLike) -> Floats:
        return bottom - (np.atleast_1d(y).astype(float) - y0) / (y1 - y0) * (bottom - top)

    name = escape(f"{chart.title}: {chart.y_label} against {chart.x_label}")
    parts = [f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{name}">']
    y_ticks = [(float(i), _short(row, 30)) for i, row in enumerate(chart.rows or ())]
    if chart.y_label and not chart.rows:
        y_ticks = [(y, _tick_text(y, max(-y0, y1))) for y in _ticks(y0, y1, 6)]
    for value, text in y_ticks:
        y = up(value)[0]
        parts.append(
            f'<path class="grid" d="M{left} {y:.1f}H{right}"/><text class="end" '
            f'x="{left - 5}" y="{y + 4:.0f}">{text}</text>'
        )
    x_ticks = () if chart.columns else _ticks(x0, x1, 7 if chart.large else 5)
    for value in x_ticks:
        x, text = across(value)[0], _tick_text(value, max(-x0, x1))
        parts.append(
            f'<path class="axis" d="M{x:.1f} {bottom}v4"/><text x="{x:.0f}" '
            f'y="{bottom + 17}">{text}</text>'
        )
    size = right - left, bottom - top
    window = " ".join(str(n * _DETAIL) for n in (left, top, *size))
    x_label, y_label = _short(chart.x_label, width // 7), _short(chart.y_label, height // 7)
    parts += [
        f'<svg x="{left}" y="{top}" width="{size[0]}" height="{size[1]}" viewBox="{window}">',
        *_shapes(chart, across, up),
        f'</svg><path class="axis" d="M{left} {top}V{bottom}H{right}"/>',
        *_tile_texts(chart, across, up, size, bottom),
        *_labels(chart, across, up, (left, right + 12, top - 8, bottom)),
        f'<text x="{(left + right) // 2}" y="{height - 5}">{x_label}</text>',
        f'<text transform="translate(12 {(top + bottom) // 2})rotate(-90)">{y_label}</text></svg>',
    ]
    return Markup("".join(parts))
