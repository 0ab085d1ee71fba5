"""The command, and the options that its subcommands share."""

from typing import Annotated

import typer
from typer import Argument, Option

app = typer.Typer(
    help="Management strategy evaluation with a Bayesian assessment in every simulated year.",
    no_args_is_help=True,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyFile = Annotated[str, Argument(metavar="STUDY", help="A study file.")]
Results = Annotated[str, Argument(metavar="DIR", help="The folder or s3:// prefix of a run.")]
Out = Annotated[str, Option(metavar="DIR", help="A folder or s3:// prefix for the results.")]
Scratch = Annotated[str | None, Option(metavar="DIR", help="Keep the trial runs here.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
Replicates = Annotated[int | None, Option(metavar="N", help="In place of the study's own number.")]
Engine = Annotated[str, Option(metavar="ray|local", help="Prefect and Ray, or just this process.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Ray actors. By default, one for each CPU.")
]
Address = Annotated[str | None, Option(metavar="HOST:PORT", help="Join this Ray cluster.")]
Scenario = Annotated[str | None, Option(metavar="NAME", help="Which scenario.")]
Procedure = Annotated[str | None, Option(metavar="NAME", help="Which procedure.")]


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"bayes-mse {version('bayes-mse')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass
