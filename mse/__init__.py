"""What is compared: studies, the closed loop, harvest rules, results, statistics and reports.

The names in `__all__`, with those of `orchestration`, are the whole public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mse.api import (
    advise,
    assess,
    check,
    cla,
    compare,
    eqsim,
    export,
    init,
    list_examples,
    plot,
    replay,
    report,
    shortcut,
    status,
)
from operating_models.common.errors import InputError, RunError

if TYPE_CHECKING:
    from mse.comparison.performance import Performance
    from mse.fitting.fit import ConvergenceError, Fit
    from mse.measures.trajectories import Trajectories
    from mse.rules.situation import Estimate, Situation
    from operating_models.observation.data import Observations

__all__ = [
    "ConvergenceError",
    "Estimate",
    "Fit",
    "InputError",
    "Observations",
    "Performance",
    "RunError",
    "Situation",
    "Trajectories",
    "advise",
    "assess",
    "check",
    "cla",
    "compare",
    "eqsim",
    "export",
    "init",
    "list_examples",
    "plot",
    "replay",
    "report",
    "shortcut",
    "status",
]

_HOMES = {
    "ConvergenceError": "mse.fitting.fit",
    "Estimate": "mse.rules.situation",
    "Fit": "mse.fitting.fit",
    "Observations": "operating_models.observation.data",
    "Performance": "mse.comparison.performance",
    "Situation": "mse.rules.situation",
    "Trajectories": "mse.measures.trajectories",
}


def __getattr__(name: str) -> Any:
    """Classes are imported on first use, which keeps `import mse` quick."""
    if name not in _HOMES:
        raise AttributeError(f"module 'mse' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)
