"""The command that writes results for other tools."""

from typing import Annotated

from typer import Exit, Option

import mse
from orchestration.cli.options import Results, app


@app.command()
def export(
    results: Results,
    to: Annotated[
        str, Option(metavar="OUT", help="A new or empty folder; or for NetCDF, a new FILE.nc.")
    ],
    format: Annotated[
        str, Option(metavar="csv|flr|netcdf", help="Tidy tables, FLR's long layout, or arrays.")
    ] = "csv",
) -> None:
    """Write trajectories and statistics for R and other tools."""
    from orchestration.cli import display

    found = mse.export(results, to, format=format)
    for file in found.files:
        display.say(str(file))
    display.warn(found.warnings)
    if not found.complete:
        raise Exit(1)
