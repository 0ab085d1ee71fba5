"""Commands that need no simulation."""

from dataclasses import asdict
from math import isfinite
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mse
from mse.reporting.formats import number
from orchestration.cli.options import AsJson, Procedure, Results, app

_GAP = "difference (%)"


@app.command()
def init(
    example: Annotated[
        str | None, Argument(metavar="[EXAMPLE]", help="Leave out to list them.")
    ] = None,
    folder: Annotated[
        str | None, Argument(metavar="[DIR]", help="By default, the example's name.")
    ] = None,
) -> None:
    """List the examples, or copy one out to edit."""
    if example is None:
        for name, summary in mse.list_examples().items():
            print(f"{name:<17}{summary}")
        return
    files = mse.init(example, folder)
    destination = files[0].parent
    names = dict.fromkeys(file.relative_to(destination).parts[0] for file in files)
    print(f"Copied {', '.join(names)} to {destination}")
    if destination.resolve() != Path.cwd().resolve():
        print("Go to that folder to run the commands below.")
    print()
    print((destination / "README.txt").read_text("utf-8"), end="")


def _to_thousandths(value: float) -> str:
    return f"{value:.3f}" if isfinite(value) else number(value)


@app.command()
def check(
    file: Annotated[str, Argument(help="A fit or study file.")], as_json: AsJson = False
) -> None:
    """Validate a file, and show its data and the size of the job."""
    from orchestration.cli import display

    found = mse.check(file)
    display.warn(found.notices, "Note")
    if as_json:
        return display.json(asdict(found))
    display.table(
        dict(zip(("file", "column", "read as"), row, strict=True)) for row in found.columns
    )
    for label, rows in found.data.items():
        display.table(rows, f"The data of {label}", digits=5)
    imports = (row | {_GAP: _to_thousandths(row[_GAP])} for row in found.imports)
    display.table(imports, "Each import beside its source, where they differ most", digits=6)
    for name, fact in found.facts.items():
        display.say(f"{name}: {fact}")
    if found.cpu_seconds is not None and found.store_bytes is not None:
        seconds = number(max(found.cpu_seconds, 1), 2)
        megabytes = number(max(found.store_bytes / 1e6, 1), 2)
        display.say(
            f"Roughly {seconds} s of CPU, shared among the workers, and up to {megabytes} MB of "
            "results."
        )
    return display.say(f"{file} is valid.")


@app.command()
def assess(
    fit: Annotated[str, Argument(help="A fit file.")],
    data: Annotated[
        str | None, Option(metavar="FILE", help="In place of the fit's data file.")
    ] = None,
    sampler: Annotated[
        str | None, Option(metavar="sir|mcmc|grid", help="In place of its sampler.")
    ] = None,
    out: Annotated[
        str | None, Option(metavar="DIR", help="Write draws, tables and a report.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fit an assessment, check it, and give its decision table."""
    from orchestration.cli import display

    try:
        result = mse.assess(fit, data=data, sampler=sampler, out=out)
    except mse.ConvergenceError as error:
        if as_json:
            found = error.fit.to_dict()
            display.json({name: found[name] for name in ("converged", "warnings", "diagnostics")})
        raise
    if as_json:
        display.json(result.to_dict())
    else:
        from mse.fitting.tables import tables

        for name, rows in tables(result).items():
            display.table(display.spaced(rows), name.replace("_", " ").capitalize())
    display.warn(result.notices, "Note")
    display.warn(result.warnings)
    display.warn([f"{out}/report.html"] if out else [], "Report")


@app.command()
def cla(
    case: Annotated[str, Argument(metavar="CASE.json", help="Catches and surveys.")],
    as_json: AsJson = False,
) -> None:
    """One catch limit by the IWC's Catch Limit Algorithm."""
    from orchestration.cli import display

    limit = mse.cla(case)._asdict()
    if as_json:
        return display.json(limit)
    for name, value in limit.items():
        display.say(f"{name.replace('_', ' ').capitalize()}: {value:.3f}")
    return None


def _by_unit(files: list[str]) -> str | dict[str, str]:
    """A lone file, or the file of each unit from NAME=FILE."""
    if len(files) == 1 and ("=" not in files[0] or Path(files[0]).exists()):
        return files[0]
    by_unit: dict[str, str] = {}
    for text in files:
        name, _, file = text.partition("=")
        if not file or name in by_unit:
            raise mse.InputError(f"--data {text}: give one file, or NAME=FILE once for each unit")
        by_unit[name] = file
    return by_unit


def _in_full(quota: float) -> str:
    """To four significant digits, or to the unit if it has more."""
    return f"{quota:,.0f}" if quota >= 1000 else number(quota, 4)


@app.command()
def advise(
    results: Results,
    data: Annotated[
        list[str],
        Option(
            metavar="[NAME=]FILE",
            help="Real catches and indices, or a TOML file. With caps, one for each unit and cap.",
        ),
    ],
    procedure: Procedure = None,
    unit: Annotated[
        str | None, Option(metavar="NAME", help="The management unit to advise on.")
    ] = None,
    last_quota: Annotated[
        float | None, Option(help="The quota in force. By default, the procedure's own.")
    ] = None,
    scenario: Annotated[
        str | None,
        Option(metavar="NAME", help="Whose lags and agreed quotas apply. By default, the first."),
    ] = None,
    year: Annotated[
        int | None, Option(help="The quota's year. By default, the one after the last catch.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Apply a tested procedure to this year's real data."""
    from orchestration.cli import display

    advice = mse.advise(
        results,
        _by_unit(data),
        procedure=procedure,
        unit=unit,
        last_quota=last_quota,
        scenario=scenario,
        year=year,
    )
    display.warn(advice.warnings)
    if as_json:
        return display.json(asdict(advice))
    if advice.effort is None:
        display.say(f"Quota for {advice.year}: {_in_full(advice.quota)}")
    else:
        display.say(
            f"Effort for {advice.year}: {number(advice.effort, 4)} times that of the year before "
            "management"
        )
    for area, quota in advice.by_area.items():
        display.say(f"  {area}: {number(quota, 4)}")
    is_changed = advice.before_limits not in (advice.quota, advice.effort)
    if advice.before_limits is not None and (advice.workings or is_changed):
        display.say(f"Before the limits: {_in_full(advice.before_limits)}")
    for step, value in advice.workings.items():
        display.say(f"  {step.replace('_', ' ')}: {value:.6g}")
    if advice.estimate:
        low, median, high = map(number, advice.estimate.values())
        display.say(f"Estimated biomass: {median} (90% interval {low} to {high})")
    for sentence in advice.exceptional:
        display.say(f"EXCEPTIONAL CIRCUMSTANCES: {sentence}")
    return None
