"""Whether the hot loops are vectorised, and still right, on this processor and on older ones.

Each is compiled afresh in a process of its own, because cached code cannot be inspected.
"""

import os
import re
import subprocess
import sys
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.measuring import Rows, cpu_seconds

PROCESSORS = {
    "This one": {},
    "AVX2 (Haswell)": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""},
    "SSE2 only": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
}
_BITS = {"xmm": 128, "ymm": 256, "zmm": 512}


def vectors() -> Rows:
    rows: Rows = [
        [
            "Compiled for",
            "Widest vector, bits",
            "Kernels not vectorised",
            "µs per replicate-year",
            "Quota error over 4 replicates, SD",
        ]
    ]
    for name, settings in PROCESSORS.items():
        with TemporaryDirectory() as folder:
            environment = os.environ | settings | {"NUMBA_CACHE_DIR": folder}
            printed = subprocess.check_output(
                [sys.executable, "-m", __name__], env=environment, encoding="utf-8"
            )
        rows.append([name, *printed.split("\n")[:4]])
    return rows


def _widest_product(kernel: Any) -> int:
    """The bits in its widest multiplication of packed doubles, or 0 if it has none."""
    assembly = "".join(kernel.inspect_asm().values())
    return max((_BITS[name] for name in re.findall(r"mulpd.*%([xyz]mm)", assembly)), default=0)


def _inspect() -> None:
    from assessment.models import likelihood, production
    from assessment.models.state_space import filtering
    from assessment.samplers import importance, transport, weights
    from operating_models.populations import age_kernels
    from validation.brute_force import in_loop_errors
    from validation.comparison import simulate
    from validation.families import family_study

    for family in ("Schaefer", "state-space Schaefer, Kalman", "age-structured"):
        simulate(family_study(family, "sir", years=2), 1)
    kernels = [
        production._grow,
        likelihood.observe,
        likelihood.conclude,
        weights.normalise,
        transport.apply,
        importance.lattice,
        filtering.observe,
        filtering.spread,
        age_kernels.advance,
    ]
    widths = {f"{each.__module__}.{each.__name__}": _widest_product(each) for each in kernels}
    print(max(widths.values()))
    scalar = [name for name, width in widths.items() if not width]
    print(", ".join(scalar) or f"none of {len(widths)}")
    print(
        round(cpu_seconds(lambda: simulate(family_study("Schaefer", "sir"), 100), 3) / 5000 * 1e6)
    )
    errors = in_loop_errors("sir", 4, (2021, 2070))
    print(f"{max(each.obtained for each in errors if 'quota' in each.name):.3f}")


if __name__ == "__main__":
    _inspect()
