"""Heat maps of procedures that sweep two parameters, with the boundary of what passes."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from mse.comparison import table as tabling
from mse.measures.definitions import Statistic
from mse.reporting.charts import Chart, Line, Mark, Tile
from mse.reporting.colours import INK
from mse.reporting.study.headings import figure

_NUMERIC = re.compile(r"(\w+)=(-?\d+\.?\d*(?:e[-+]?\d+)?)")
_BOUNDARY = "#D55E00"
#: From worst to best, and all light enough to be written on.
_BLUES = ((222, 238, 250), (74, 160, 220))
_GREYS = ((252, 252, 252), (186, 186, 186))

Square = tuple[int, int]


class Sweep(NamedTuple):
    """A full grid of procedures, by column and row. Rows count from the top."""

    name: str
    across: str
    up: str
    columns: list[float]
    rows: list[float]
    procedures: dict[Square, str]


def sweeps(procedures: Iterable[str]) -> Iterator[Sweep]:
    """Found from their names. The last two numbers are the axes, and any others make more grids."""
    groups: dict[tuple[str, str, str], dict[tuple[float, float], str]] = defaultdict(dict)
    for procedure in procedures:
        name, *labels = procedure.split(", ")
        numeric = [match for label in labels if (match := _NUMERIC.fullmatch(label))]
        if len(numeric) >= 2:
            x, y = numeric[-2:]
            rest = [label for label in labels if label not in (x[0], y[0])]
            groups[", ".join([name, *rest]), x[1], y[1]][float(x[2]), float(y[2])] = procedure
    for (name, across, up), found in groups.items():
        columns = sorted({x for x, _ in found})
        rows = sorted({y for _, y in found}, reverse=True)
        if len(columns) > 1 and len(rows) > 1 and len(found) == len(columns) * len(rows):
            squares = {(columns.index(x), rows.index(y)): p for (x, y), p in found.items()}
            yield Sweep(name, across, up, columns, rows, squares)


def _colour(shade: float, *, passes: bool) -> str:
    light, dark = _BLUES if passes else _GREYS
    mixed = (round(a + shade * (b - a)) for a, b in zip(light, dark, strict=True))
    return "#" + "".join(f"{part:02x}" for part in mixed)


def _boundary(sweep: Sweep, passing: set[Square]) -> Iterator[Line]:
    """Every edge that has a pass on just one side."""
    for x, y in product(range(len(sweep.columns)), range(len(sweep.rows))):
        if x > 0 and ((x, y) in passing) != ((x - 1, y) in passing):
            yield Line([x - 0.5, x - 0.5], [y - 0.5, y + 0.5], _BOUNDARY, 3)
        if y > 0 and ((x, y) in passing) != ((x, y - 1) in passing):
            yield Line([x - 0.5, x + 0.5], [y - 0.5, y - 0.5], _BOUNDARY, 3)


def best_passing(
    sweep: Sweep, statistic: Statistic, values: Mapping[str, float], verdicts: Mapping[str, str]
) -> Square | None:
    merits = {
        square: tabling.merit(statistic, values[name])
        for square, name in sweep.procedures.items()
        if verdicts.get(name, tabling.PASS) in tabling.MET and np.isfinite(values.get(name, np.nan))
    }
    return max(merits, key=merits.__getitem__, default=None)


def heat_map(
    sweep: Sweep,
    title: str,
    statistic: Statistic,
    values: Mapping[str, float],
    verdicts: Mapping[str, str],
    boxed: Square | None,
) -> Chart:
    """Of one statistic, given each procedure's value. With no verdicts, all count as passing."""
    found = {square: values.get(name, np.nan) for square, name in sweep.procedures.items()}
    merits = {
        s: tabling.merit(statistic, value) for s, value in found.items() if np.isfinite(value)
    }
    least, most = min(merits.values(), default=0.0), max(merits.values(), default=0.0)
    marks: list[Mark] = []
    passing = set()
    for square, name in sweep.procedures.items():
        verdict = verdicts.get(name, tabling.PASS)
        if verdict in tabling.MET:
            passing.add(square)
        shade = (merits.get(square, least) - least) / (most - least) if most > least else 0.0
        text = figure(statistic, found[square])
        note = f"{name}\n{text}, {verdict}" if verdicts else f"{name}\n{text}"
        if verdict not in (tabling.PASS, tabling.FAIL):
            text += "?"
        marks.append(Tile(*square, _colour(shade, passes=square in passing), text, note))
    marks += _boundary(sweep, passing)
    if boxed:
        x, y = np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]])
        marks.append(Line(boxed[0] + 0.45 * x, boxed[1] + 0.42 * y, INK, 1.2))
    columns, rows = ([f"{value:.10g}" for value in axis] for axis in (sweep.columns, sweep.rows))
    return Chart(title, sweep.across, sweep.up, marks, rows=rows, columns=columns, large=True)
