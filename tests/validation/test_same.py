"""`make same` passes when nothing has changed, and fails on the last bit or on a warning."""

import shutil

import pytest

from tests.helpers import ROOT, study, write
from validation.same.compare import differences, record, refusal

pytestmark = pytest.mark.slow

CHANGES = {
    "nothing": ("mse/rules/fixed.py", "One quota", "A quota", None),
    "a last bit": (
        "operating_models/populations/base.py",
        "return sd * noise - sd**2 / 2",
        "return sd * (noise - sd / 2)",
        "biomass: by up to",
    ),
    "a warning": ("mse/study/checks/scenarios.py", "so it has no effect", "so it is idle", "idle"),
}


def test_only_a_change_in_what_is_given_is_a_difference(tmp_path):
    cases = {"a": write(tmp_path / "a.json", study(implementation={"effort_creep": 0.1}))}
    before = record(ROOT, cases, tmp_path / "results")["a"]
    assert refusal(before) is None
    tree = tmp_path / "tree"
    for package in ("operating_models", "assessment", "mse", "orchestration"):
        shutil.copytree(
            ROOT / package, tree / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for change, (file, old, new, expected) in CHANGES.items():
        text = (ROOT / file).read_text("utf-8")
        assert old in text, change
        (tree / file).write_text(text.replace(old, new), "utf-8")
        found = "\n".join(differences(before, record(tree, cases, tmp_path / "results")["a"]))
        assert (expected in found) if expected else not found, (change, found)
        (tree / file).write_text(text, "utf-8")
