"""FMSY and Fp05 of North Sea saithe, beside those that ICES's EqSim package publishes for it."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import mse
import orchestration
from validation.comparison import Figure

_BLIM, _FCV, _FPHI = 106_000, 0.24, 0.42


def _study(folder: Path, replicates: int) -> dict[str, Any]:
    """EqSim's settings, but for its grid of F, of which only the part that matters is run."""
    f_sd = _FCV / float(np.sqrt(1 - _FPHI**2))
    return {
        "replicates": replicates,
        "batch_size": replicates,
        "years": 200,
        "operating_model": {
            "condition_on": {"ices": str(folder), "fbar": [3, 6]},
            "recruitment": ["ricker", "hockey_stick"],
            "process_clip": 3,
            "biology": "resampled",
            "biology_years": 10,
        },
        "procedures": {
            "constant": {
                "assessment": {
                    "model": "shortcut",
                    "sd": 0,
                    "f_sd": f_sd,
                    "f_autocorrelation": _FPHI,
                },
                "rule": {"type": "ices_advice", "ages": [3, 6], "trigger": 0},
                "sweep": {"rule": {"f": [round(1.2 * step / 39, 4) for step in range(5, 17)]}},
            }
        },
    }


def saithe(folder: Path, replicates: int) -> list[Figure]:
    """The folder holds the package's saithe as FLR's long table."""
    with TemporaryDirectory() as out:
        orchestration.run(_study(folder, replicates), out, engine="local")
        (found,) = mse.eqsim(out, limit=_BLIM, years=50).to_dict("records")
    return [
        Figure("FMSY", found["fmsy"], 0.308, 0.03),
        Figure("Fp05", found["fp05"], 0.375, 0.03),
        Figure("Median yield at FMSY", found["msy"], 129_109, 0.05 * 129_109),
        Figure("Lower end of FMSY's range", found["fmsy_lower"]),
        Figure("Upper end", found["fmsy_upper"]),
        Figure("Monte Carlo error of FMSY", found["fmsy_error"]),
        Figure("Monte Carlo error of Fp05", found["fp05_error"]),
    ]
