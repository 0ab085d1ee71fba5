"""Following a page of the docs, as its reader would."""

import re
import shlex
from pathlib import Path

from typer.testing import CliRunner

from orchestration.cli import assessing, exporting, procedures, studying  # noqa: F401
from orchestration.cli.commands import app
from tests.helpers import ROOT


def blocks(page):
    """The language and the text of each block of code."""
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def follow(page):
    """Save each block that starts with a file's name, and run every `mse` line, in this folder.

    Returns each line's words, and what it printed.
    """
    ran = []
    for language, block in blocks(page):
        if language == "toml":
            Path(block.split("\n")[0].removeprefix("# ")).write_text(block, "utf-8")
        for line in block.replace("\\\n", "").splitlines() if language == "sh" else ():
            program, *words = shlex.split(line, comments=True)
            result = CliRunner().invoke(app, words)
            assert (program, result.exit_code) == ("mse", 0), (
                line,
                result.output,
                result.exception,
            )
            ran.append((words, result.output))
    return ran
