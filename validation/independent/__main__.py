"""Print the figures of the independent programs, each with its standard error."""

import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from validation.independent import albacore, orange_roughy, pbr, reference_study

PROGRAMS: dict[str, Callable[[], Mapping[Any, Any]]] = {
    "reference": reference_study.closed_loop,
    "albacore": albacore.posterior_summary,
    "roughy": orange_roughy.structural_uncertainty,
    "pbr": pbr.fifth_percentiles,
}


def _lines(label: str, figures: Mapping[Any, Any]) -> Iterator[str]:
    for name, figure in figures.items():
        if isinstance(figure, Mapping):
            yield from _lines(f"{label}, {name}", figure)
        else:
            yield f"{label}, {name}: {figure[0]:.5g} (standard error {figure[1]:.2g})"


if __name__ == "__main__":
    for program in sys.argv[1:] or PROGRAMS:
        print(*_lines(program, PROGRAMS[program]()), sep="\n")
