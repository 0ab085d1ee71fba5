import csv
import json
import resource
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray

import mse
from mse.comparison.trajectories import courses
from mse.results.location import Location
from mse.results.measuring import CACHE
from mse.results.store import Store
from mse.simulation import job
from tests.helpers import (
    CONSTANT,
    MSE,
    PERFECT,
    RAMP,
    ROOT,
    START,
    assert_same_results,
    dataset,
    run,
    study,
    write,
)

pytestmark = pytest.mark.slow

TABLE = study(
    {"ramp": RAMP, "constant": CONSTANT},
    replicates=10,
    batch_size=4,
    scenarios={"a": {}, "b": {"operating_model": {"r": 0.3}}},
)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    run(TABLE, out := tmp_path_factory.mktemp("whole"))
    return out


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "copy")


def written(out):
    return {path: path.stat().st_mtime_ns for path in out.glob("results.zarr/biomass/c.*")}


def test_xarray_opens_the_store_with_labels(whole):
    data = dataset(whole)
    for name in ("biomass", "depletion", "catch"):
        assert data[name].dims == ("scenario", "procedure", "replicate", "stock", "year")
        assert not data[name].isnull().any()
    assert (
        data.catch.sel(scenario="a", procedure="constant", stock="stock", year=2016) == 60
    ).all()
    assert data.attrs["bayes_mse_format"] == 3
    assert json.loads(data.attrs["study"])["scenarios"]["b"]["operating_model"]["K"] == 1000
    assert "numba" in json.loads(data.attrs["versions"])[0]


def test_xarray_writes_the_store_as_netcdf(whole, tmp_path):
    xarray.open_zarr(whole / "results.zarr").to_netcdf(tmp_path / "results.nc")
    copied = xarray.load_dataset(tmp_path / "results.nc")
    assert_same_results(dataset(whole), copied)
    assert copied.procedure.values.tolist() == ["ramp", "constant"]
    assert copied.attrs == dataset(whole).attrs


def test_there_is_a_folder_for_each_array_and_none_for_a_chunk(whole):
    folders = [path for path in (whole / "results.zarr").rglob("*") if path.is_dir()]
    assert sorted(path.name for path in folders) == sorted(dataset(whole).variables)


def test_cells_are_read_as_zarr_reads_them(copy):
    """With stocks added later, a cell has several chunks, and some are only partly inside."""
    added = {"c": {"operating_model": {"stocks": {"x": {}, "y": {}}}}}
    run(TABLE | {"scenarios": TABLE["scenarios"] | added}, copy)
    store, data = Store(copy), dataset(copy)
    for cell in store.cells():
        part = data.sel(scenario=cell.scenario, procedure=cell.procedure)
        for name, array in store.read(cell, store.variables).items():
            np.testing.assert_array_equal(array, part[name].values[store.rows(cell.batch)])


def test_a_store_whose_chunks_were_changed_is_refused(copy):
    metadata = json.loads((path := copy / "results.zarr/done/zarr.json").read_text())
    metadata["chunk_grid"]["configuration"]["chunk_shape"] = [2, 2, 10]
    write(path, metadata)
    with pytest.raises(mse.InputError, match="changed the chunks or compression of 'done'"):
        mse.status(copy)


def test_the_batch_size_changes_no_result(whole, tmp_path):
    run(TABLE | {"batch_size": 7}, tmp_path)
    assert_same_results(dataset(whole).drop_dims("batch"), dataset(tmp_path).drop_dims("batch"))


def test_extending_computes_only_new_cells_and_changes_no_number(whole, tmp_path):
    run(TABLE | {"replicates": 6, "procedures": {"ramp": RAMP}, "scenarios": {"a": {}}}, tmp_path)
    before = written(tmp_path)
    run(TABLE, tmp_path)
    assert [written(tmp_path)[path] == time for path, time in sorted(before.items())] == [
        True,
        False,
    ]
    assert_same_results(dataset(whole), dataset(tmp_path))


def test_extending_with_new_stocks_units_and_drivers(copy):
    before = written(copy)
    scenario = {
        "operating_model": {"stocks": {"x": {}, "y": {}}},
        "environment": {"d": {"type": "ar1", "affects": ["r"], "sd": 0.1}},
    }
    bigger = TABLE | {
        "scenarios": TABLE["scenarios"] | {"c": scenario},
        "procedures": TABLE["procedures"] | {"own": PERFECT | {"units": "stocks"}},
    }
    table = run(bigger, copy).table
    assert before.items() <= written(copy).items()
    assert mse.status(copy, verify=True).complete
    assert set(table.stock[table.scenario == "c"]) == {"x", "y"}
    assert (
        dataset(copy).quota.sel(scenario="c", procedure="own", unit="y", year=2016).notnull().all()
    )


def test_a_procedure_added_on_another_processor_leaves_the_rest_intact(copy, monkeypatch):
    def rounded_otherwise(*arguments):
        return {
            name: {label: np.nextafter(array, np.inf) for label, array in arrays.items()}
            for name, arrays in record_scenario(*arguments).items()
        }

    record_scenario, before = job.record_scenario, dataset(copy)
    monkeypatch.setattr(job, "record_scenario", rounded_otherwise)
    run(TABLE | {"procedures": TABLE["procedures"] | {"new": PERFECT}}, copy)
    assert mse.status(copy, verify=True).complete
    assert_same_results(before, dataset(copy).drop_sel(procedure="new"))


def test_standards_and_weights_may_change_without_any_simulation(copy):
    before = written(copy)
    changed = TABLE | {
        "standards": {"s": {"measure": "mean_catch", "at_least": 1}},
        "replicates": 3,
    }
    changed["scenarios"] = TABLE["scenarios"] | {"a": {"weight": 5}}
    assert run(changed, copy).verdicts == {"ramp": "pass", "constant": "pass"}
    assert written(copy) == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 2}, "seed was 1 and is now 2"),
        (
            {"scenarios": {"a": {}, "b": {"operating_model": {"r": 0.2}}}},
            r"scenarios.b.operating_model.r was 0.3 and is now 0.2",
        ),
        ({"procedures": {"ramp": RAMP}}, "procedures.constant is no longer in the study"),
    ],
)
def test_a_changed_study_is_refused_and_nothing_is_touched(copy, changes, message):
    before = (copy / "results.zarr/zarr.json").read_bytes()
    with pytest.raises(mse.InputError, match=message):
        run(TABLE | changes, copy)
    assert (copy / "results.zarr/zarr.json").read_bytes() == before


@pytest.mark.parametrize(
    ("name", "old", "new"), [("c.csv", "2003,7", "2003,8"), ("r.py", "5", "6")]
)
def test_a_changed_data_file_or_rule_is_refused(tmp_path, name, old, new):
    (tmp_path / "c.csv").write_text("year,catch\n2002,5\n2003,7\n")
    (tmp_path / "r.py").write_text("\ndef f(s):\n    return 5\n")
    file = write(
        tmp_path / "s.json",
        study(
            {"p": {"rule": {"type": "r.py:f"}}},
            operating_model={"history": {"replace": True, "catch": {"file": "c.csv"}}},
        ),
    )
    run(file, tmp_path / "out")
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    with pytest.raises(mse.InputError, match=f"{name} has changed, from line 3"):
        run(file, tmp_path / "out")


@pytest.mark.parametrize(
    ("array", "cells"),
    [
        ("catch/c.1.0.2.0.0", 1),
        ("quota/c.0.1.0.0.0", 1),
        ("checksum/c.0.0.0", 1),
        ("bmsy/c.0.1.0.0", 2),
        ("shared_checksum/c.1.0", 2),
    ],
)
@pytest.mark.parametrize("harm", ["delete", "truncate", "flip"])
def test_verify_finds_damage_and_a_rerun_mends_it(whole, copy, array, cells, harm):
    chunk = copy / "results.zarr" / array
    content = chunk.read_bytes()
    chunk.unlink()
    if harm != "delete":
        chunk.write_bytes(
            content[:-6] + (b"" if harm == "truncate" else bytes([content[-6] ^ 1]) + content[-5:])
        )
    assert len(mse.status(copy, verify=True).damaged) == cells
    run(TABLE, copy)
    assert_same_results(dataset(whole), dataset(copy))


def test_a_damaged_record_of_what_is_done_costs_only_its_batch(whole, copy):
    (copy / "results.zarr/done/c.0.0.1").write_bytes(b"damaged")
    assert mse.status(copy).done["a"] == {"ramp": 6, "constant": 10}
    run(TABLE, copy)
    assert_same_results(dataset(whole), dataset(copy))


def test_a_workbook_travels_with_the_store(tmp_path):
    pd.DataFrame({"year": [2002, 2003], "catch": [5, 7]}).to_excel(tmp_path / "c.xlsx", index=False)
    history = {"replace": True, "catch": {"file": tmp_path / "c.xlsx"}}
    run(study(operating_model={"history": history}), tmp_path / "out")
    (tmp_path / "c.xlsx").unlink()
    assert mse.replay(tmp_path / "out").data["all"].catch[:2].tolist() == [5, 7]


def test_statistics_refuse_a_missing_chunk(copy):
    (copy / "results.zarr/catch/c.1.0.2.0.0").unlink()
    with pytest.raises(mse.RunError, match="scenario 'b', procedure 'ramp' are missing or damaged"):
        courses(Store(copy))
    shutil.rmtree(copy / CACHE)
    with pytest.raises(mse.RunError, match="scenario 'b', procedure 'ramp' are missing or damaged"):
        mse.compare(copy)


def test_a_failing_batch_is_reported_while_the_rest_finish(tmp_path):
    (tmp_path / "r.py").write_text("def f(s):\n    assert 5 not in s.replicates\n    return 5\n")
    procedures = {"bad": {"rule": {"type": f"{tmp_path}/r.py:f"}}, "good": CONSTANT}
    table = study(
        procedures,
        replicates=10,
        batch_size=4,
        standards={"s": {"measure": "mean_catch", "at_least": 1}},
    )
    with pytest.raises(mse.RunError, match=r"1 batch.* failed(.|\n)*replicate 5: .*AssertionError"):
        run(table, out := tmp_path / "out")
    assert mse.status(out).done == {"base": {"bad": 6, "good": 10}}
    assert (
        dataset(out).biomass.sel(procedure="bad").isnull().all(["stock", "year"]).values.sum() == 4
    )
    performance = mse.compare(out)
    assert (performance.complete, performance.verdicts) == (
        False,
        {"bad": "unknown", "good": "pass"},
    )
    assert "INCOMPLETE" in performance.warnings[0]
    assert "INCOMPLETE" in (out / "report.html").read_text()
    assert {row["complete"] for row in csv.DictReader((out / "performance.csv").open())} == {
        "False"
    }


def test_a_run_that_cannot_write_is_resumed(tmp_path):
    """A limit on file size fails the same writes that a full disk would."""

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    file = write(tmp_path / "s.json", study(replicates=400, batch_size=350))
    run(file, tmp_path / "expected")
    words = [*MSE, "run", file, "--out", tmp_path / "out", "--engine", "local"]
    result = subprocess.run(words, preexec_fn=small_disk, capture_output=True, text=True)
    assert result.returncode == 1
    assert "Traceback" not in result.stderr
    assert mse.status(tmp_path / "out").done == {"base": {"p": 50}}
    run(file, tmp_path / "out")
    assert_same_results(dataset(tmp_path / "expected"), dataset(tmp_path / "out"))


def test_two_runs_cannot_write_one_store(copy):
    with Location(copy).locked(), pytest.raises(mse.InputError, match="another run is writing"):
        run(TABLE, copy)


@pytest.mark.parametrize("name", ["report.html", "results.zarr/zarr.json"])
def test_files_that_are_not_ours_are_left_alone(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(content := '{"zarr_format": 3, "node_type": "group"}')
    with pytest.raises(mse.InputError, match=r"already has|was not written by"):
        run(TABLE, tmp_path)
    assert (tmp_path / name).read_text() == content


def test_a_newer_format_is_refused(copy):
    metadata = json.loads((path := copy / "results.zarr/zarr.json").read_text())
    metadata["attributes"]["bayes_mse_format"] += 1
    write(path, metadata)
    with pytest.raises(
        mse.InputError, match=r"has format 4, but this release reads up to 3\. Upgrade"
    ):
        mse.compare(copy)


@pytest.mark.parametrize(
    "archive", sorted((ROOT / "tests/fixtures").glob("store_v*.zip")), ids=lambda path: path.stem
)
def test_a_store_of_every_format_opens_whole(tmp_path, archive):
    shutil.unpack_archive(archive, tmp_path)
    assert mse.status(tmp_path, verify=True).complete
    then = pd.read_csv(tmp_path / "performance.csv")
    both = then.merge(
        mse.report(tmp_path).table, on=["scenario", "procedure", "stock", "statistic"]
    )
    assert len(both) == len(then) > 100
    np.testing.assert_allclose(both.value_x, both.value_y, rtol=1e-9, atol=1e-12)
    replayed = mse.replay(tmp_path, scenario="shift", procedure="constant").table
    np.testing.assert_allclose(
        replayed.true_biomass,
        dataset(tmp_path).biomass.sel(scenario="shift", procedure="constant")[0, 0, START:],
    )
