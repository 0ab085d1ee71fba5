"""Commands that run a study, or read its results."""

import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any, Unpack

from typer import Exit, Option

import mse
import orchestration
from orchestration.cli.options import (
    AsJson,
    Out,
    Procedure,
    Results,
    Scenario,
    Scratch,
    StudyFile,
    app,
    with_run_options,
)
from orchestration.runner import Options

if TYPE_CHECKING:
    from mse import Performance


def _show(
    performance: "Performance",
    as_json: bool,
    *,
    everything: bool = False,
    against: str | None = None,
) -> None:
    from orchestration.cli import display

    if as_json:
        display.json(performance.to_dict())
    else:
        display.performance(performance, everything=everything, against=against)
    display.warn(performance.warnings)
    if not performance.complete:
        raise Exit(1)


def _errors(pairs: list[str]) -> dict[str, float]:
    try:
        return {name: float(error) for name, _, error in (pair.rpartition("=") for pair in pairs)}
    except ValueError:
        raise mse.InputError("--precision: give STATISTIC=ERROR, such as risk1=0.005") from None


def _point_to_report(out: str) -> None:
    from orchestration.cli import display

    display.warn([f"{out.rstrip('/')}/report.html"], "Report")


@app.command()
@with_run_options
def run(
    study: StudyFile,
    out: Out,
    precision: Annotated[
        list[str] | None,
        Option(
            metavar="STATISTIC=ERROR", help="Add replicates until it has this Monte Carlo error."
        ),
    ] = None,
    max_replicates: Annotated[
        int, Option(metavar="N", help="The most that --precision may run.")
    ] = 10_000,
    as_json: AsJson = False,
    **options: Unpack[Options],
) -> None:
    """Run a study. Run it again to resume, mend or extend it."""
    performance = orchestration.run(
        study,
        out,
        precision=_errors(precision or []),
        max_replicates=max_replicates,
        progress=True,
        **options,
    )
    _show(performance, as_json)
    _point_to_report(out)


@app.command()
def status(
    results: Results,
    verify: Annotated[
        bool, Option("--verify", help="Read everything back, to find damage.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show how much of a study is stored."""
    from orchestration.cli import display

    found = mse.status(results, verify=verify)
    damaged = [cell._asdict() for cell in found.damaged or []]
    if as_json:
        display.json(
            asdict(found) | {"complete": found.complete, "damaged": damaged if verify else None}
        )
    else:
        display.table(
            ({"scenario": name} | row for name, row in found.done.items()),
            f"Stored, of {found.replicates:,} replicates",
        )
        display.table(damaged, "Missing or damaged")
        if not found.complete:
            display.say("Incomplete. Run the study again to finish it.")
        else:
            display.say("Complete and intact." if verify else "Complete.")
    if damaged:
        raise Exit(1)


@app.command()
def compare(
    results: Results,
    against: Annotated[
        str | None, Option(metavar="PROCEDURE", help="Show paired differences from it.")
    ] = None,
    everything: Annotated[bool, Option("--all", help="Show every statistic.")] = False,
    as_json: AsJson = False,
) -> None:
    """Print the performance table."""
    _show(mse.compare(results, against=against), as_json, everything=everything, against=against)


@app.command()
def report(results: Results) -> None:
    """Write report.html and performance.csv afresh."""
    from orchestration.cli import display

    performance = mse.report(results)
    display.warn(performance.warnings)
    display.say(f"{results.rstrip('/')}/report.html")
    if not performance.complete:
        raise Exit(1)


@app.command()
@with_run_options
def trials(
    study: StudyFile,
    out: Out,
    suite: Annotated[
        str | None, Option(metavar="fish|iwc|iwc_1plus|FILE", help="In place of its own scenarios.")
    ] = None,
    grade: Annotated[bool, Option("--grade", help="Grade whale stocks as the IWC does.")] = False,
    as_json: AsJson = False,
    **options: Unpack[Options],
) -> None:
    """Test procedures in robustness trials, against standards."""
    from orchestration.cli import display

    found = orchestration.trials(
        study,
        out,
        suite=suite,
        grade=grade,
        progress=True,
        **options,
    )
    grades = [] if found.grades is None else found.grades.to_dict("records")
    if as_json:
        display.json(found.performance.to_dict() | {"grades": grades})
    else:
        display.performance(found.performance)
        display.matrix(found.performance)
        display.table(
            grades,
            "Grades: the 5th percentiles of final and lowest depletion, and their thresholds",
        )
    display.warn(found.performance.warnings)
    _point_to_report(out)


@app.command()
@with_run_options
def tune(
    study: StudyFile,
    parameter: Annotated[
        list[str] | None, Option(metavar="KEY", help="A key of the rule, or of the procedure.")
    ] = None,
    between: Annotated[
        tuple[float, float] | None, Option(metavar="LOW HIGH", help="The range to search.")
    ] = None,
    statistic: Annotated[
        str | None, Option(metavar="NAME", help="One of the study's statistics.")
    ] = None,
    target: Annotated[float | None, Option(help="The value that it should have.")] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=LOW:HIGH", help="In place of those four: a key to search. Repeat it."),
    ] = None,
    best: Annotated[
        str | None,
        Option(metavar="NAME", help="With --vary: the statistic to make best, within standards."),
    ] = None,
    procedure: Procedure = None,
    scenario: Annotated[
        str | None, Option(metavar="NAME", help="By default, all of them pooled.")
    ] = None,
    stock: Annotated[str | None, Option(metavar="NAME", help="Which stock.")] = None,
    out: Scratch = None,
    as_json: AsJson = False,
    **options: Unpack[Options],
) -> None:
    """Tune a rule to a target, or to the best that meets the standards."""
    from orchestration.cli import tuning

    if parameter and len(set(parameter)) > 1:
        raise mse.InputError("--parameter takes one key. For several, use --vary and --best")
    way: dict[str, Any] = {
        "parameter": parameter[0] if parameter else None,
        "between": between,
        "statistic": statistic,
        "target": target,
        "vary": tuning.ranges(vary) if vary else None,
        "best": best,
    }
    found = orchestration.tune(
        study,
        procedure=procedure,
        scenario=scenario,
        stock=stock,
        out=out,
        progress=True,
        **way,
        **options,
    )
    if vary:
        tuning.show_optimum(found, as_json=as_json)
    else:
        tuning.show_tuning(found, way["statistic"], way["between"], scenario, as_json=as_json)


@app.command()
@with_run_options
def stress(
    study: StudyFile,
    factor: Annotated[str, Option(metavar="KEY", help="Such as observation.every_index.creep.")],
    between: Annotated[
        tuple[float, float], Option(metavar="MILD HARSH", help="The range to search.")
    ],
    scenario: Annotated[str | None, Option(metavar="NAME", help="By default, all of them.")] = None,
    out: Scratch = None,
    as_json: AsJson = False,
    **options: Unpack[Options],
) -> None:
    """Find how far a factor can go before a standard fails."""
    from orchestration.cli import display

    found = orchestration.stress(
        study,
        factor=factor,
        between=between,
        scenario=scenario,
        out=out,
        progress=True,
        **options,
    )
    display.warn(found.attrs["warnings"])
    rows = found.to_dict("records")
    if as_json:
        return display.json(rows)
    return display.table(display.spaced(rows), factor)


@app.command()
def replay(
    results: Results,
    scenario: Scenario = None,
    procedure: Procedure = None,
    replicate: Annotated[int, Option(metavar="N", help="Counted from 0.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Show what one replicate saw, believed and decided."""
    from orchestration.cli import display

    with redirect_stdout(sys.stderr):  # a rule may print
        found = mse.replay(results, scenario=scenario, procedure=procedure, replicate=replicate)
    rows = found.table.dropna(axis=1, how="all").to_dict("records")
    if as_json:
        data = {unit: frame.to_dict("records") for unit, frame in found.data.items()}
        display.json(
            {"matches": found.matches, "table": found.table.to_dict("records"), "data": data}
        )
    else:
        display.table(display.spaced(rows))
    if found.matches is False:
        display.warn(
            ["This differs from the stored replicate: the machine or a version has changed."]
        )


@app.command()
@with_run_options
def schedule(
    study: StudyFile,
    out: Out,
    cron: Annotated[str | None, Option(help="Such as '0 2 * * 1'.")] = None,
    interval: Annotated[str | None, Option(help="Seconds, or such as 12h or 7d.")] = None,
    timezone: Annotated[str, Option(help="Such as Europe/Oslo.")] = "UTC",
    name: Annotated[str | None, Option(help="Of the Prefect deployments.")] = None,
    **options: Unpack[Options],
) -> None:
    """Serve a recurring study from a Prefect server."""
    orchestration.schedule(
        study,
        out,
        cron=cron,
        interval=interval,
        timezone=timezone,
        name=name,
        **options,
    )
