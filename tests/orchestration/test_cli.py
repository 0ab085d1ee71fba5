import json
import re
import shlex
import subprocess
import sys

import pytest
import typer

import mse
import orchestration
from mse.reference import keys
from operating_models.common import activity
from orchestration.cli.commands import app
from tests.helpers import CONSTANT, EXAMPLES, RAMP, ROOT, command, run, study, write
from tests.orchestration.output import besides_progress

pytestmark = pytest.mark.slow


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
    assert (result.returncode, result.stdout, len(besides_progress(result.stderr))) == (2, "", 1)
    assert message in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["s.json"]


def test_names_stay_text_in_the_terminal(tmp_path):
    file = write(tmp_path / "s.json", study({"[bold]a[/red]": CONSTANT, "\x1b[2Jb": RAMP}))
    printed = command("run", file, "--out", tmp_path / "out", "--engine", "local").stdout
    assert "[bold]a[/red]" in printed
    assert "\x1b" not in printed
    assert json.loads(command("compare", tmp_path / "out", "--json").stdout)["complete"]


def test_every_stage_of_a_run_can_say_what_it_is_doing(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(activity, "watchers", [seen.append])
    run(study({"p": CONSTANT}), tmp_path, progress=True)
    assert list(dict.fromkeys(each[0] for each in seen if each)) == [
        "Preparing the study",
        "Preparing the store",
        "Simulating 6 replicates: first batches",
        "Checking the precision",
        "Writing the report",
    ]


def anchors(page):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


def test_generated_docs_are_current_and_links_lead_somewhere():
    for name, text in keys.generate().items():
        assert (ROOT / "docs" / name).read_text("utf-8") == text, "run `make reference`"
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            assert not anchor or anchor in anchors(target), (page, file, anchor)


def test_the_commands_of_every_example_can_be_pasted():
    commands = typer.main.get_command(app).commands
    for readme in EXAMPLES.glob("*/README.txt"):
        text = readme.read_text("utf-8").replace("\\\n", "")
        lines = re.findall(r"^    mse (.*)", text, re.MULTILINE)
        assert lines, f"{readme} shows no command"
        for line in lines:
            name, *words = shlex.split(line, comments=True)
            commands[name].make_context(name, words)  # refuses a stray word or an unknown flag


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    for package in (mse, orchestration):
        for name in package.__all__:
            assert getattr(package, name).__doc__
            assert f"{package.__name__}.{name}" in page
