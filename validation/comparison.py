"""A figure obtained here, beside what it should be."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mse.results.variables import Record
from mse.simulation.job import Job
from mse.study.study import Study


class Figure(NamedTuple):
    """`expected` is what the tolerance applies to. `published` is given too where it differs."""

    name: str
    obtained: float
    expected: float = np.nan
    tolerance: float = np.nan
    published: float = np.nan

    @property
    def agrees(self) -> bool:
        """A figure with nothing to be compared with must still be a number."""
        if np.isnan(self.expected) and np.isnan(self.tolerance):
            return bool(np.isfinite(self.obtained))
        return bool(abs(self.obtained - self.expected) <= self.tolerance)


def simulate(
    table: Any, replicates: int, scenario: str = "base", procedures: Sequence[str] = ()
) -> dict[str | None, Record]:
    """The records of one scenario of a study, without a store."""
    job = Job.prepare(Study.open(table))
    return dict(
        job.simulate(scenario, np.arange(replicates), procedures or list(job.study.procedures))
    )


def markdown(figures: Sequence[Figure], expected: str = "Expected") -> str:
    def text(value: float) -> str:
        return "" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"

    columns = {
        "Published": [each.published for each in figures],
        expected: [each.expected for each in figures],
        "Obtained": [each.obtained for each in figures],
        "Tolerance": [float(f"{each.tolerance:.2g}") for each in figures],
    }
    columns = {name: values for name, values in columns.items() if not np.isnan(values).all()}
    lines = [" | ".join(["", *columns]), " | ".join(["---", *["---:"] * len(columns)])]
    for i, each in enumerate(figures):
        name = each.name if each.agrees else f"**{each.name} (missed)**"
        lines.append(" | ".join([name, *(text(values[i]) for values in columns.values())]))
    return "\n".join(f"| {line} |" for line in lines)
