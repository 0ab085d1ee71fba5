"""The functions behind the commands that need no cluster.

Each imports what it needs when it is called, so that a small job starts quickly.
"""

from __future__ import annotations

import sys
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

from mse.waiting import working
from operating_models.common.activity import doing

if TYPE_CHECKING:
    from collections.abc import Iterator, Mapping

    from matplotlib.figure import Figure
    from pandas import DataFrame

    from assessment.cla.limit import CatchLimit
    from mse.analysis.advice.quotas import Advice
    from mse.analysis.check import Check
    from mse.analysis.replay import Replay
    from mse.comparison.performance import Performance
    from mse.files.documents import Source
    from mse.fitting.file import Data
    from mse.fitting.fit import Fit
    from mse.reporting.exports import Export
    from mse.results.location import Where
    from mse.results.status import Status


@contextmanager
def _running_users_code(what: str) -> Iterator[None]:
    """What it prints is kept apart from results, and no R is left running."""
    from mse.files.r.process import R

    with working(what), redirect_stdout(sys.stderr), R.stopped_after():
        yield


def list_examples() -> dict[str, str]:
    """The name and summary of each example."""
    from mse import examples

    return examples.listing()


def init(example: str, folder: Where | None = None) -> list[Path]:
    """Copy an example into a folder, by default one of its name, and return the new files."""
    from mse import examples

    return examples.copy(example, folder)


def check(file: Source) -> Check:
    """Validate a fit or study file, and describe its data and the size of the job."""
    from mse.analysis.check import check

    with _running_users_code("Checking"):
        return check(file)


def assess(
    fit: Source, *, data: Data | None = None, sampler: str | None = None, out: Where | None = None
) -> Fit:
    """Fit an assessment to real data.

    Args:
        fit: A fit file, or a dictionary of the same keys.
        data: A file or a DataFrame to use in place of the fit's `data.file`.
        sampler: `sir`, `mcmc` or `grid`, in place of the fit's own.
        out: A folder for `draws.nc`, `summary.csv`, any `decision.csv`, and `report.html`.

    Raises:
        ConvergenceError: If the draws cannot be taken as the posterior.
    """
    from mse.files.documents import Document
    from mse.fitting.file import FitFile, overridden
    from mse.fitting.fit import ConvergenceError, assess

    file = FitFile.load(overridden(Document.open(fit), data, sampler))
    if out is not None:
        from mse.reporting.fit_report import require_room, write_fit
        from mse.results.location import Location

        require_room(location := Location(out))
    with working("Fitting"):
        result = assess(file)
        if out is not None:
            with doing("writing the report"):
                write_fit(result, location)
    if not result.converged:
        raise ConvergenceError(result)
    return result


def cla(case: Source) -> CatchLimit:
    """One catch limit by the IWC's Catch Limit Algorithm, from a JSON file or a dictionary."""
    from assessment.cla.limit import Case, catch_limit
    from mse.files.documents import Document

    with working("Finding the catch limit"):
        return catch_limit(Document.open(case).parse(Case.model_validate))


def status(results: Where, *, verify: bool = False) -> Status:
    """How much of a study is stored. To `verify` is to read it all back against its checksums."""
    from mse.results.status import status_of
    from mse.results.store import Store

    return status_of(Store(results), verify=verify)


def compare(results: Where, *, against: str | None = None) -> Performance:
    """The performance of each procedure, paired with one named `against` or else with the best."""
    from mse.comparison.performance import compare
    from mse.results.store import Store

    return compare(Store(results), against=against)


def report(results: Where) -> Performance:
    """Write `report.html` and `performance.csv` afresh from the stored results."""
    from mse.comparison.performance import compare
    from mse.reporting.study_report import write_outputs
    from mse.results.store import Store

    store = Store(results)
    performance = compare(store)
    write_outputs(store, performance)
    return performance


def export(results: Where, to: Where, *, format: str = "csv") -> Export:
    """Write a study's trajectories and statistics for other tools. Nothing is overwritten.

    Of an unfinished study it writes the finished batches, and `complete` is false.

    Args:
        to: A new or empty folder; or for NetCDF, a new file whose name ends in `.nc`.
        format: `csv` for tidy tables; `flr` for the same with the stocks in FLR's long layout; or
            `netcdf` for arrays.
    """
    from mse.reporting.exports import export
    from mse.results.store import Store

    return export(Store(results), to, format)


def plot(
    source: Fit | Where, name: str, *, scenario: str | None = None, stock: str | None = None
) -> Figure:
    """One of a report's figures, for Matplotlib.

    Args:
        source: A fit, or the folder of a study's results.
        name: For a fit: `biomass`, `kobe`, `indices`, `residuals`, `priors`, `traces`, `passes` or
            `retrospective`. For a study: `overview`, `trade_off`, `depletion`, `catch`, `kobe`,
            `kobe_years`, `fleets`, `estimates`, `rules`, `intervals` or `sweep`.
        scenario: By default the first. All but `estimates` also take "(pooled)".
        stock: By default the first.
    """
    from mse.reporting.figures import draw

    return draw(source, name, scenario, stock)


def replay(
    results: Where, *, scenario: str | None = None, procedure: str | None = None, replicate: int = 0
) -> Replay:
    """Rerun one replicate exactly. This runs any code that the stored study names."""
    from mse.analysis.replay import replay
    from mse.results.store import Store

    with _running_users_code("Replaying"):
        return replay(Store(results), scenario, procedure, replicate)


def advise(
    results: Where,
    data: Data | Mapping[str, Data],
    *,
    procedure: str | None = None,
    unit: str | None = None,
    last_quota: float | None = None,
    scenario: str | None = None,
    year: int | None = None,
) -> Advice:
    """Apply a tested procedure to real data. This runs any code that the stored study names.

    The procedure is taken through every year since management began, as it was in the study.

    Args:
        results: The folder of the study that tested it.
        data: A table of one unit's catches and indices, named as in the study; or a TOML file,
            whose `[data]` is read. For caps and shares of agreed quotas, a dictionary of these for
            every unit and cap.
        last_quota: The quota in force. By default, the procedure's own for that year; or before
            management, the last catch.
        scenario: The one whose lags, indices and agreed quotas apply. By default, the first.
        year: That of the quota. By default it is the year after the last catch, and it can be as
            much later as the procedure's lags allow.
    """
    from mse.analysis.advice.quotas import advise
    from mse.results.store import Store

    with _running_users_code("Working out the advice"):
        return advise(Store(results), data, procedure, unit, last_quota, scenario, year)


def eqsim(
    results: Where, *, limit: float, years: int | None = None, stock: str | None = None
) -> DataFrame:
    """FMSY, its range and Fp05, in the manner of EqSim, from a study that sweeps `rule.f`.

    There is a row for each scenario and sweep. `attrs["warnings"]` holds any doubts.

    Args:
        limit: Blim, in the stock's own units.
        years: How many of the last years to keep. By default, a quarter of those managed.
    """
    from mse.analysis.eqsim import eqsim
    from mse.results.store import Store

    return eqsim(Store(results), limit, years, stock)


def shortcut(results: Where, *, procedure: str | None = None) -> DataFrame:
    """The `bias`, `sd` and `autocorrelation` with which a shortcut mimics a procedure's assessment.

    Where both the stock and the assessment have ages, it gives `f_bias`, `f_sd` and
    `f_autocorrelation` too. There is a row for each scenario and unit.
    `attrs["warnings"]` says how the two would differ.
    """
    from mse.analysis.shortcut import shortcut
    from mse.results.store import Store

    return shortcut(Store(results), procedure)
