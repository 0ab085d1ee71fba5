"""Figures drawn from all of a procedure's replicates, as a table with their errors and doubts."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from assessment.inference.diagnostics import FitStatus
from mse.results.store import Store
from operating_models.common.arrays import Floats, Ints
from operating_models.common.streams import stream

Figures = TypeVar("Figures", bound=NamedTuple)


def with_errors(
    figures: Callable[[Ints], Figures], replicates: int, resamples: int, purpose: str
) -> tuple[Figures, Figures]:
    """The figures of all the replicates, and their standard errors from resampling those.

    An error is NaN if its figure is in any resample.
    """
    found = figures(np.arange(replicates))
    if replicates < 2:
        return found, found._make(np.full(len(found), np.nan))
    picks = stream(0, 0, f"{purpose}/resampling").integers(replicates, size=(resamples, replicates))
    return found, found._make(np.std([figures(each) for each in picks], axis=0))


def columns(found: NamedTuple, errors: NamedTuple) -> dict[str, float]:
    """Each figure, with its error beside it."""
    row: dict[str, float] = {}
    for name, value, error in zip(found._fields, found, errors, strict=True):
        row |= {name: value, f"{name}_error": error}
    return row


def troubles(fit_status: Floats) -> Iterator[str]:
    """Of any failed or doubtful fits among those that some figures rest on."""
    decisions = fit_status[~np.isnan(fit_status)]
    for status, what in (
        (FitStatus.FAILED, "or rule failed"),
        (FitStatus.DOUBTFUL, "was doubtful"),
    ):
        if (found := decisions == status).any():
            yield f"the fit {what} in {100 * found.mean():.3g}% of decisions."


def table(store: Store, rows: Sequence[Mapping[str, Any]], warnings: Iterable[str]) -> pd.DataFrame:
    """Its `attrs["warnings"]` are these, and those that go with all of the store's results."""
    frame = pd.DataFrame(rows)
    frame.attrs["warnings"] = [*warnings, *store.doubts, *store.release_warnings]
    return frame
