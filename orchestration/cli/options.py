"""The command, and the options that its subcommands share."""

import inspect
from collections.abc import Callable
from typing import Annotated, TypeVar

import typer
from typer import Argument, Option

from orchestration import process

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
TimeLimit = Annotated[
    str | None,
    Option(metavar="TIME", help="Stop a batch that spends this long on one year. By default, 1d."),
]
Scenario = Annotated[str | None, Option(metavar="NAME", help="Which scenario.")]
Procedure = Annotated[str | None, Option(metavar="NAME", help="Which procedure.")]

Command = TypeVar("Command", bound=Callable[..., None])


def _run_options(
    *,
    replicates: Replicates = None,
    engine: Engine = "ray",
    workers: Workers = None,
    address: Address = None,
    time_limit: TimeLimit = None,
) -> None:
    """The flags of every command that simulates."""


def with_run_options(command: Command) -> Command:
    """Show Typer those flags in place of a command's `**options`, which then receives them."""
    own = inspect.signature(command)
    named = [each for each in own.parameters.values() if each.kind != each.VAR_KEYWORD]
    shared = inspect.signature(_run_options).parameters.values()
    command.__signature__ = own.replace(parameters=[*named, *shared])  # type: ignore[attr-defined]
    return command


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
    process.claim()
