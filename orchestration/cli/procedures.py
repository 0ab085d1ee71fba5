"""Commands that take the settings of a procedure from a study's results."""

from math import isnan
from typing import TYPE_CHECKING, Annotated

from typer import Option

import mse
from orchestration.cli.options import AsJson, Procedure, Results, app

if TYPE_CHECKING:
    import pandas as pd


def _show(found: "pd.DataFrame", as_json: bool) -> None:
    """Each figure with its Monte Carlo error in brackets."""
    from mse.reporting.formats import number
    from orchestration.cli import display

    rows = found.to_dict("records")
    if as_json:
        display.json({"table": rows, "warnings": found.attrs["warnings"]})
    else:
        for row in rows:
            for name in [name for name in row if f"{name}_error" in row]:
                error = row.pop(f"{name}_error")
                row[name] = number(row[name]) + ("" if isnan(error) else f" ({number(error, 2)})")
        display.table(display.spaced(rows))
        display.say("Monte Carlo errors are in brackets.")
    display.warn(found.attrs["warnings"])


@app.command()
def eqsim(
    results: Results,
    limit: Annotated[float, Option(metavar="BLIM", help="In the stock's own units.")],
    years: Annotated[
        int | None, Option(metavar="N", help="The last years to keep. By default, a quarter.")
    ] = None,
    stock: Annotated[str | None, Option(metavar="NAME", help="Which stock.")] = None,
    as_json: AsJson = False,
) -> None:
    """Find FMSY, its range and Fp05 from a sweep over a rule's F."""
    _show(mse.eqsim(results, limit=limit, years=years, stock=stock), as_json)


@app.command()
def shortcut(results: Results, procedure: Procedure = None, as_json: AsJson = False) -> None:
    """Find the shortcut that mimics a full assessment, and its faults."""
    _show(mse.shortcut(results, procedure=procedure), as_json)
