"""A kind of data, a reader and an assessment each take one new file and one line in a registry."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse
from tests.helpers import HISTORY, ROOT, dataset, write
from tests.simulations import AGES
from validation.families import lognormal
from validation.look_alikes import ices
from validation.simulated import frame, histories

pytestmark = pytest.mark.slow

EXTENSIONS = Path(__file__).with_name("extensions")
STUDY = {
    "years": 3,
    "replicates": 4,
    "operating_model": AGES | {"history": HISTORY},
    "observation": {"indices": {"cpue": {"q": 0.01, "sd": 0.1}}},
}
ADVICE = {"type": "ices_advice", "f": 0.2, "ages": [3, 5], "trigger": 0}


def extended(folder, module, text, old, new):
    """The command `mse`, with a new module, and one change to the registry of its package."""
    package = module.rpartition(".")[0]
    registry = ROOT.joinpath(*package.split("."), "__init__.py").read_text("utf-8")
    assert registry.count(old) == 1
    registry = registry.replace(old, new).replace("\nfrom ", f"\nfrom {module} import *\nfrom ", 1)
    (modules := folder / "modules").mkdir()
    (modules / f"{module}.py").write_text(text, "utf-8")
    (modules / f"{package}.py").write_text(registry, "utf-8")

    def command(*arguments):
        words = [sys.executable, "-P", EXTENSIONS / "overlay.py", modules, *arguments]
        done = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stderr

    return command


def test_the_worked_kind_of_data_reaches_a_rule(tmp_path):
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    source, line = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    old = "    catch: CatchReports"
    module = "operating_models.sampling.mean_weights"
    command = extended(tmp_path, module, source, old, f"    {line}{old}")
    (tmp_path / "rule.py").write_text(
        "def echo(situation):\n    return situation.data.other['mean_weight'][:, -2]\n"
    )
    weights = [0.1, 0.5, 1, 2, 2, 2, 2, 2, 2]
    stock = {"model": "age_structured", "max_age": 8, "B0": 1000, "M": 0.25, "steepness": 0.8}
    stock |= {"maturity_age": 3, "weight_at_age": weights, "history": HISTORY}
    table = STUDY | {
        "operating_model": stock,
        "observation": {"mean_weight": {"sd": 0, "lag": 2}},
        "procedures": {"p": {"rule": {"type": "rule.py:echo"}}},
    }
    command("run", write(tmp_path / "study.json", table), "--out", "out", "--engine", "local")
    # Only fish of 3 and over are caught, and they all weigh 2.
    np.testing.assert_allclose(dataset(tmp_path / "out").quota[..., -3:], 2)


def test_a_new_reader_serves_a_study_a_fit_and_advice(tmp_path):
    text = (EXTENSIONS / "cohort_table.py").read_text("utf-8")
    module = "assessment.readers.cohort_table"
    command = extended(tmp_path, module, text, "IcesFolder]", "IcesFolder, CohortTable]")
    stock = ices.simulate(years=14)
    tables = {name: values[:14].tolist() for name, values in stock.tables.items()}
    (tmp_path / "stock.json").write_text(json.dumps(tables | {"years": list(range(2001, 2015))}))
    source = {"cohort_table": "stock.json"}
    model = {"model": "catch_at_age", "selectivity_sd": 0.0, "flat_from": 8}
    table = {
        "years": 1,
        "replicates": 2,
        "operating_model": {"condition_on": source},
        "observation": {"catch_at_age": {"sample_size": 100}},
        "procedures": {"p": {"rule": ADVICE, "assessment": model | {"particles": 256}}},
    }
    command("run", write(tmp_path / "study.json", table), "--out", "out", "--engine", "local")
    ssb = (np.array(tables["n"]) * tables["sw"] * tables["mo"]).sum(axis=1)
    np.testing.assert_allclose(dataset(tmp_path / "out").biomass[0, 0, 0, 0, :14], ssb)

    fit = {"data": source, "assessment": model | {"particles": 1024}}
    command("assess", write(tmp_path / "fit.json", fit), "--out", "fit")
    history = pd.read_csv(tmp_path / "fit/history.csv", encoding="utf-8-sig")[:14]
    sd = np.log(history.biomass_q95 / history.biomass_q05) / 3.29
    assert (np.abs(np.log(history.biomass / ssb)) < 3 * sd).all()
    (tmp_path / "data.toml").write_text('data.cohort_table = "stock.json"')
    command("advise", "out", "--data", "data.toml")


def test_a_new_assessment_is_fitted_alone_and_in_the_loop(tmp_path):
    text = (EXTENSIONS / "known_biology.py").read_text("utf-8")
    module = "assessment.models.known_biology"
    command = extended(tmp_path, module, text, "CatchAtAge)", "CatchAtAge, KnownBiology)")
    stock = AGES | {"B0": lognormal(1200, 0.4)}
    model = {"model": "known_biology", "stock": stock, "sd": 0.1}
    priors = {name: stock[name] for name in stock.keys() - {"model", "max_age"}}
    built_in = {"model": "age_structured", "max_age": 8, "priors": priors}
    built_in["every_index"] = {"sd": 0.1}

    frame(histories(STUDY, 1)[1]).to_csv(tmp_path / "data.csv", index=False)
    data = {"file": str(tmp_path / "data.csv")}
    fit = write(tmp_path / "fit.json", {"data": data, "assessment": model})
    command("assess", fit, "--out", "fit")
    ours = pd.read_csv(tmp_path / "fit/summary.csv", encoding="utf-8-sig", index_col=0)
    theirs = mse.assess({"data": data, "assessment": built_in}).summary
    for name in ("B0", "depletion", "f_over_fmsy"):  # to the tenth of an SD that is claimed of fits
        expected = pytest.approx(theirs[name]["mean"], abs=theirs[name]["sd"] / 10)
        assert ours.loc[name, "mean"] == expected

    procedures = {
        name: {"rule": ADVICE, "assessment": each}
        for name, each in {"new": model, "built_in": built_in}.items()
    }
    table = STUDY | {"procedures": procedures}
    command("run", write(tmp_path / "study.json", table), "--out", "out", "--engine", "local")
    new, old = dataset(tmp_path / "out").quota[0, ..., -3:].values
    # A quota is a median of 500 effective draws of CV under 0.15: four SEs of a difference.
    np.testing.assert_allclose(new, old, rtol=4 * 1.25 * 0.15 * np.sqrt(2 / 500))
