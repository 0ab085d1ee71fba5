"""Measure, and rewrite the tables of docs/performance.md: all of them, or those named."""

import sys

from benchmarks import ages, ending, families, fitting, running, speed, vectors
from benchmarks.measuring import markdown
from validation.pages import rewrite

SECTIONS = {
    each.__name__: each
    for each in (
        speed.speed,
        fitting.refit,
        fitting.single_fits,
        families.families,
        ages.fleets,
        fitting.iwc,
        vectors.vectors,
        running.start_up,
        running.scaling,
        running.memory,
        ending.ending,
    )
}

for name in sys.argv[1:] or SECTIONS:
    print(table := markdown(SECTIONS[name]()), end="\n\n", flush=True)
    rewrite("performance.md", name, table)
