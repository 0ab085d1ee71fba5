"""Running R, for the tests that need it."""

import shutil
import subprocess

import pytest

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")


def rscript(code, folder):
    """What some R code prints, when it is run in a folder."""
    (folder / "script.R").write_text(code, "utf-8")
    result = subprocess.run(
        ["Rscript", "--vanilla", "script.R"], cwd=folder, capture_output=True, encoding="utf-8"
    )
    assert result.returncode == 0, result.stderr
    return result.stdout
