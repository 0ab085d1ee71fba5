"""Charts as compressed text, which `templates/charts.js` unpacks and draws.

A large study has about a million numbers to draw. Each is rounded to a thousandth of its axis, or
finer, and written as the change from the one before, which compresses to about a byte.
"""

import base64
import json
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mse.reporting.charts import Chart, Mark, Range, Tile

#: The fields of marks that hold numbers, and the axis of each.
_AXES = {"x": 0, "y": 1, "low": 1, "high": 1}
#: JavaScript counts exactly up to 9e15.
_MOST_STEPS = 1e15


def _series(values: ArrayLike, axis: Range) -> dict[str, Any]:
    decimals = math.ceil(3 - math.log10(abs(axis[1] - axis[0]) or 1))
    array = np.asarray(values, dtype=float)
    steps = np.rint(array.ravel() * 10.0**decimals)
    gaps = np.flatnonzero(~(np.abs(steps) < _MOST_STEPS))
    steps[gaps] = 0
    steps[1:] -= steps[:-1]
    return {
        "decimals": decimals,
        "rows": len(array) if array.ndim == 2 else 0,
        "changes": steps.astype(np.int64).tolist(),
        "gaps": gaps.tolist(),
    }


def _mark(mark: Mark, ranges: tuple[Range, Range]) -> dict[str, Any]:
    fields = mark._asdict()
    if not isinstance(mark, Tile):
        for name in _AXES.keys() & fields.keys():
            fields[name] = _series(fields[name], ranges[_AXES[name]])
    return fields | {"kind": type(mark).__name__}


def pack(figures: Mapping[str, Sequence[Chart]]) -> str:
    """Base64, so that no user's text in it can be taken for HTML or for a script.

    A mark that several charts show on the same axes is written once.
    """
    marks: list[dict[str, Any]] = []
    places: dict[tuple[int, Range, Range], int] = {}

    def described(chart: Chart) -> dict[str, Any]:
        ranges = chart.ranges()
        own = []
        for mark in chart.marks:
            if (key := (id(mark), *ranges)) not in places:
                places[key] = len(marks)
                marks.append(_mark(mark, ranges))
            own.append(places[key])
        return vars(chart) | {"marks": own, "x_range": ranges[0], "y_range": ranges[1]}

    charts = {name: list(map(described, panels)) for name, panels in figures.items()}
    text = json.dumps({"figures": charts, "marks": marks}, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode("ascii"), level=5)).decode("ascii")
