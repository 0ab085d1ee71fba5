"""A run's own figures, which ours are checked against."""

import re

import numpy as np

from assessment.data.folders import Folder
from assessment.readers.assessed import Reported
from assessment.readers.stock_synthesis.biology import spawning_biomass
from assessment.readers.stock_synthesis.extract import NEVER_FISHED
from assessment.readers.stock_synthesis.mortality import RunFleet
from assessment.readers.stock_synthesis.report import number
from assessment.readers.stock_synthesis.run import Run
from operating_models.common.arrays import Floats


def _f_basis(run: Run) -> str:
    return " ".join(run.report.lines("DERIVED_QUANTITIES")[:5])


def mean_f_ages(run: Run) -> tuple[int, int] | None:
    """The ages that the run averages its own F over, if it does."""
    found = re.search(r"ages_(?:[a-z]+_)?(\d+)_(\d+)", _f_basis(run))
    return (int(found[1]), int(found[2])) if found else None


def proxy(run: Run) -> str:
    """The target that the run reports as its MSY, as `msy_proxy` takes it; or nothing."""
    points = run.derived
    at_msy = points.get("ssb_msy", 0.0)
    if (
        at_msy > 0
        and at_msy in (points.get("ssb_spr"), points.get("ssb_sprtgt"))
        and "spr_msy" in points
    ):
        return f"{{ spr = {points['spr_msy']:.3g} }}"
    if at_msy > 0 and at_msy == points.get("ssb_btgt") and points.get("ssb_unfished"):
        return f"{{ depletion = {at_msy / points['ssb_unfished']:.3g} }}"
    return ""


def _never_fished(run: Run, folder: Folder) -> Floats | None:
    """The dynamic B0, whose table has a column for each area and growth pattern."""
    if NEVER_FISHED not in folder.names:
        return None
    rows = (line.split() for line in folder.files.text(NEVER_FISHED).split("\n"))
    by_year = {row[0]: sum(map(number, row[2:])) for row in rows if row[1:2] == ["TIME"]}
    return np.array([by_year.get(str(year), np.nan) for year in run.years])


def _forecast(run: Run, column: str) -> Floats:
    """A column of TIME_SERIES in each year of the forecast, over all areas and seasons."""
    rows = run.report.table("TIME_SERIES", "Yr", "Era").where("Era", "FORE")
    values = np.nan_to_num(rows.numbers(column, complete=False))
    return np.bincount(np.maximum(rows.integers("Yr") - run.years[-1] - 1, 0), values).astype(float)


def read_reported(
    run: Run, folder: Folder, fleets: list[RunFleet], *, has_benchmark: bool
) -> Reported:
    points = run.derived if has_benchmark else {}
    if has_benchmark and proxy(run):
        run.notices.append(
            "What the run reports as MSY is a proxy, and not the highest yield, which this study "
            f"takes unless it has msy_proxy = {proxy(run)} beside condition_on."
        )
    columns = [f"dead(B):_{fleet.number}" for fleet in fleets]
    forecast = _forecast(run, "SpawnBio")
    has_forecast = forecast.size > 0 and forecast.all()
    return Reported(
        spawning_biomass=spawning_biomass(run),
        catch=np.sum([run.time_series(column).sum(axis=(1, 2)) for column in columns], axis=0),
        unfished_spawning_biomass=points.get("ssb_unfished"),
        msy=points.get("dead_catch_msy"),
        spawning_biomass_at_msy=points.get("ssb_msy"),
        mean_f_at_msy=points.get("annf_msy") if "unweighted" in _f_basis(run) else None,
        never_fished=_never_fished(run, folder),
        forecast_spawning_biomass=forecast if has_forecast else None,
        forecast_catch=np.sum([_forecast(run, column) for column in columns], axis=0),
        is_proxy=bool(proxy(run)),
    )
