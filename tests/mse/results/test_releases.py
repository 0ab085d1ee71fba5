"""Results of two releases are never mixed."""

import json
import shutil
import tomllib

import numpy as np
import pytest

import mse
import orchestration
from mse.analysis.advice.changes import changes
from mse.analysis.advice.exceptional import _reported_afresh
from mse.results.provenance import RELEASE
from mse.results.store import Cell, Store
from tests.helpers import CONSTANT, ROOT, START, dataset, run, study, write

TABLE = tomllib.loads((ROOT / "tests/fixtures/store.toml").read_text())
REFUSAL = r"results of bayes-mse 0\.1\.0(.|\n)*Nothing was changed\. Give a new --out"


@pytest.fixture
def old(tmp_path):
    shutil.unpack_archive(ROOT / "tests/fixtures/store_v1.zip", tmp_path / "run-1")
    return tmp_path / "run-1"


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != ".lock"]
    return {path: path.read_bytes() for path in files}


def relabel(out, change):
    metadata = json.loads((path := out / "results.zarr/zarr.json").read_text())
    tables = {name: json.loads(metadata["attributes"][name]) for name in ("study", "versions")}
    change(tables)
    metadata["attributes"] |= {name: json.dumps(table) for name, table in tables.items()}
    write(path, metadata)


def test_the_release_is_the_same_everywhere():
    assert tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"] == RELEASE
    assert f"\nversion: {RELEASE}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize(
    ("more", "lost"),
    [
        ({"replicates": 6}, None),
        ({"procedures": TABLE["procedures"] | {"new": CONSTANT}}, None),
        ({"scenarios": TABLE["scenarios"] | {"new": {}}}, None),
        ({}, "done/c/0/0/1"),
        ({}, "catch/c/0/0/1/0/0"),
    ],
)
def test_an_older_store_is_not_extended_resumed_or_mended(old, more, lost):
    if lost:
        (old / "results.zarr" / lost).unlink()
    before = contents(old)
    with pytest.raises(mse.InputError, match=REFUSAL):
        run(TABLE | more, old)
    assert contents(old) == before


def test_precision_and_searches_add_nothing_to_an_older_store(old):
    run(TABLE, old)
    before = contents(old.parent)
    with pytest.raises(mse.InputError, match=REFUSAL):
        run(TABLE, old, precision={"mean_catch": 1e-3})
    with pytest.raises(mse.InputError, match=REFUSAL):
        orchestration.tune(
            study(),
            parameter="catch",
            between=(10, 100),
            statistic="final_depletion",
            target=0.5,
            out=old.parent,
            engine="local",
        )
    assert contents(old.parent) == before


def test_a_whole_older_store_is_reported_again_and_stays_as_old(old):
    standards = {"standards": {"s": {"measure": "mean_catch", "at_least": 1}}}
    performance = run(TABLE | standards, old)
    assert set(performance.verdicts.values()) == {"pass"}
    assert "simulated by bayes-mse 0.1.0" in performance.warnings[-1]
    assert (Store(old).other_release, dataset(old).attrs["bayes_mse_format"]) == ("0.1.0", 1)
    assert mse.status(old, verify=True).complete
    assert mse.plot(old, "estimates").axes
    assert "made by bayes-mse 0.1.0" in changes(Store(old), Store(old), performance)[0]


def test_an_older_store_still_gives_advice(old):
    data = mse.replay(old, scenario="base", procedure="constant").data["all"][: START + 2].copy()
    data.loc[START + 1, "catch"] = 90
    advice = mse.advise(old, data, procedure="constant", last_quota=60)
    assert [text[:20] for text in advice.exceptional if "catch" in text] == ["The catch in 2017 wa"]
    assert any("bayes-mse 0.1.0" in text for text in advice.warnings)


def test_reported_catches_are_worked_out_for_a_store_without_them(tmp_path):
    run(study(observation={"catch": {"reported": 0.8, "sd": 0.2}}, batch_size=4), tmp_path)
    store, cell = Store(tmp_path), Cell("base", "p", 1)
    stored = store.read(cell, ["reported_catch"])["reported_catch"][:, 0]
    np.testing.assert_allclose(_reported_afresh(store, cell, 0), stored)


def test_a_replay_that_differs_from_an_older_store_says_so(tmp_path, caplog):
    run(study(), tmp_path)
    relabel(tmp_path, lambda stored: stored["versions"][0].update({"bayes-mse": "0.1.0"}))
    assert mse.replay(tmp_path).matches
    assert not caplog.text
    relabel(
        tmp_path,
        lambda stored: stored["study"]["scenarios"]["base"]["observation"]["indices"][
            "cpue"
        ].update(power=0.5),
    )
    assert mse.replay(tmp_path).matches is False
    assert "does not show the stored numbers" in caplog.text
