import json
import re
import subprocess
import sys

import pytest

import mse
import orchestration
from mse.reference import keys
from tests.helpers import CONSTANT, EXAMPLES, RAMP, ROOT, command, study, write


def test_help_imports_nothing_heavy():
    code = (
        "import sys, orchestration.cli.studying, orchestration.cli.assessing; print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert {"numpy", "pydantic", "ray", "prefect"}.isdisjoint(loaded)


def test_a_second_start_compiles_nothing():
    command("assess", EXAMPLES / "albacore/fit.toml")
    log = command("assess", EXAMPLES / "albacore/fit.toml", NUMBA_DEBUG_CACHE="1").stdout
    assert "data loaded" in log
    assert "data saved" not in log


def test_json_output():
    fit = json.loads(
        command("assess", EXAMPLES / "albacore/fit.toml", "--json", "--sampler", "grid").stdout
    )
    assert fit["warnings"] == []
    for name in ("K", "r", "msy", "depletion"):
        assert list(fit["summary"][name]) == [
            "mean",
            "sd",
            "q05",
            "q25",
            "median",
            "q75",
            "q95",
            "ess",
        ]
    limit = json.loads(command("cla", EXAMPLES / "iwc/case.json", "--json").stdout)
    assert limit["nominal_limit"] == limit["limit_after_phase_out"] > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("assess nowhere.toml", "nowhere.toml: there is no such file"),
        ("init albacor", "Did you mean 'albacore'?"),
        ("compare .", "holds no results"),
        ("run s.json --out o --engine spark", "Choose from: ray, local"),
        ("run s.json --out o --replicates 0", "replicates: should be greater than or equal to 1"),
        ("run s.json --out o --precision risk1", "give STATISTIC=ERROR"),
        ("run s.json --out s3://bucket", "set AWS_ACCESS_KEY_ID"),
        ("schedule s.json --out o --cron daily", "set PREFECT_API_URL"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(tmp_path, arguments, message):
    write(tmp_path / "s.json", study())
    result = command(*arguments.split(), cwd=tmp_path)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["s.json"]


def test_names_stay_text_in_the_terminal(tmp_path):
    file = write(tmp_path / "s.json", study({"[bold]a[/red]": CONSTANT, "\x1b[2Jb": RAMP}))
    printed = command("run", file, "--out", tmp_path / "out", "--engine", "local").stdout
    assert "[bold]a[/red]" in printed
    assert "\x1b" not in printed
    assert json.loads(command("compare", tmp_path / "out", "--json").stdout)["complete"]


def test_generated_docs_are_current_and_links_lead_somewhere():
    for name, text in keys.generate().items():
        assert (ROOT / "docs" / name).read_text("utf-8") == text, "run `make reference`"
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / link).exists(), (page, link)


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    for package in (mse, orchestration):
        for name in package.__all__:
            assert getattr(package, name).__doc__
            assert f"{package.__name__}.{name}" in page
