"""Exports, against the store as xarray reads it."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray

import mse
from mse.reporting.exports import tables
from mse.results.variables import VARIABLES
from tests.helpers import CONSTANT, PERFECT, ROOT, command, dataset, run, study
from tests.mse.aged_studies import STOCK

KEYS = ["scenario", "procedure", "stock", "statistic"]
SHIFT = {"type": "step", "affects": ["productivity"], "value": 0.75, "after": 3}


def read(path):
    return pd.read_csv(path, keep_default_na=False, na_values=[""])


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Its scenarios differ in their stocks, fleets, drivers and parameters."""
    scenarios = {
        "NA": {
            "weight": 3,
            "operating_model": {"r": {"dist": "uniform", "lower": 0.3, "upper": 0.5}},
        },
        "âgé": {"operating_model": STOCK},
        "two": {
            "operating_model": {"stocks": {"east": {}, "west": {"K": 500}}},
            "environment": {"shift": SHIFT},
        },
    }
    shortcut = PERFECT | {"assessment": {"model": "shortcut", "sd": 0.2}}
    table = study(
        {"a, b": CONSTANT, "c": shortcut}, scenarios=scenarios, replicates=5, batch_size=2
    )
    run(table, out := tmp_path_factory.mktemp("results"))
    return out


def assert_tables_hold_the_store(folder, results):
    """Every number of every variable is in one table exactly, and no other number is."""
    stored, found = dataset(results), set()
    for file in set(tables._FILES.values()) & {path.name for path in folder.iterdir()}:
        table = read(folder / file)
        keys = [name for name in table if name in stored.dims]
        table = table.set_index(keys)
        assert table.index.is_unique
        for column in table:
            name, _, level = column.partition("_q")
            array = stored[name].sel(quantile=int(level) / 100) if level else stored[name]
            array = array.broadcast_like(stored.done) if "procedure" in keys else array
            expected = array.transpose(*keys).to_series().dropna()
            assert table[column].dropna().to_dict() == expected.to_dict(), column
            found.add(name)
    assert found == {name for name in VARIABLES if name in stored and stored[name].size}


def test_tidy_tables_hold_the_store(results, tmp_path):
    found = mse.export(results, tmp_path)
    assert found.complete
    assert found.files == sorted(tmp_path.iterdir())
    assert_tables_hold_the_store(tmp_path, results)
    stocks = read(tmp_path / "stocks.csv")
    assert set(stocks.stock[stocks.scenario == "two"]) == {"east", "west"}
    assert (tmp_path / "stocks.csv").read_text("utf-8").startswith("\ufeffscenario,procedure,")
    assert read(tmp_path / "scenarios.csv").weight.tolist() == [3, 1, 1]
    described = read(tmp_path / "variables.csv")
    assert described.variable[described.file == "stocks.csv"].tolist() == list(stocks)[5:]


def test_the_replicates_values_add_up_to_the_performance_table(results, tmp_path):
    mse.export(results, tmp_path)
    summary, stored = read(tmp_path / "performance.csv").set_index(KEYS).value, mse.compare(results)
    np.testing.assert_array_equal(summary, stored.table.value)
    methods = set()
    for key, rows in read(tmp_path / "replicates.csv").dropna().groupby(KEYS):
        statistic = stored._study.statistics[key[-1]]
        methods.add(statistic.method)
        if statistic.method != "quantile":
            assert np.average(rows.value, weights=rows.weight) == pytest.approx(summary[key]), key
        elif not statistic.quantile:
            assert rows.value.median() == pytest.approx(summary[key]), key
    assert methods == {"mean", "quantile", "ratio"}


def test_flrs_layout(results, tmp_path):
    mse.export(results, tmp_path, format="flr")
    table, stored = read(tmp_path / "flr.csv"), dataset(results)
    assert list(table)[3:] == ["qname", "age", "year", "unit", "season", "area", "iter", "data"]
    unused = table[["age", "unit", "season", "area"]].drop_duplicates()
    assert unused.values.tolist() == [["all", "unique", "all", "unique"]]
    table = table.assign(replicate=table.iter - 1).set_index(list(stored.catch.dims))
    for name in ("catch", "mean_f"):
        assert (
            table.data[table.qname == name].to_dict() == stored[name].to_series().dropna().to_dict()
        )


def assert_netcdf_holds_the_store(file, results):
    stored, found = dataset(results), xarray.load_dataset(file)
    names = [name for name in (*VARIABLES, "done") if name in stored and stored[name].size]
    for name in names:
        assert found[name].dims == stored[name].dims
        np.testing.assert_array_equal(found[name], stored[name], err_msg=name)
        for dimension in stored[name].dims:
            assert found[dimension].values.tolist() == stored[dimension].values.tolist()
    table = mse.compare(results).table.set_index(KEYS)
    for column in ("value", "error", "verdict"):
        own = found[f"performance_{column}"].to_series()
        np.testing.assert_array_equal(own[table.index], table[column])
    catches = found.replicate_value.sel(statistic="mean_catch").mean("replicate").to_series()
    expected = table.value.xs("mean_catch", level="statistic").drop("(pooled)", level=0)
    np.testing.assert_allclose(catches[expected.index], expected)


def test_netcdf_holds_the_store(results, tmp_path):
    assert mse.export(results, tmp_path / "r.nc", format="netcdf").files == [tmp_path / "r.nc"]
    assert_netcdf_holds_the_store(tmp_path / "r.nc", results)


def test_a_store_of_format_1(tmp_path):
    shutil.unpack_archive(ROOT / "tests/fixtures/store_v1.zip", old := tmp_path / "old")
    found = mse.export(old, tmp_path / "csv")
    assert_tables_hold_the_store(tmp_path / "csv", old)
    assert "recruitment" not in read(tmp_path / "csv/stocks.csv")
    assert read(tmp_path / "csv/warnings.csv").warning.tolist() == found.warnings != []
    mse.export(old, tmp_path / "nc", format="netcdf")
    assert_netcdf_holds_the_store(tmp_path / "nc/results.nc", old)


def test_an_unfinished_study_gives_its_finished_batches_and_says_so(tmp_path):
    code = "def rule(s):\n    assert 2 not in s.replicates\n    return 50.0\n"
    (tmp_path / "mine.py").write_text(code, "utf-8")
    procedures = {"=p": {"rule": {"type": f"{tmp_path}/mine.py:rule"}}, "q": CONSTANT}
    with pytest.raises(mse.RunError):
        run(study(procedures, batch_size=2), out := tmp_path / "out")
    result = command("export", out, "--to", tmp_path / "csv")
    assert (result.returncode, "INCOMPLETE" in result.stderr) == (1, True)
    assert result.stdout.split() == sorted(map(str, (tmp_path / "csv").iterdir()))
    for name in ("stocks.csv", "replicates.csv"):
        found = read(tmp_path / "csv" / name).groupby("procedure").replicate.agg(set).to_dict()
        assert found == {"'=p": {0, 1, 4, 5}, "q": set(range(6))}
    assert "INCOMPLETE" in (tmp_path / "csv/warnings.csv").read_text("utf-8")
    assert not mse.export(out, tmp_path / "r.nc", format="netcdf").complete
    found = xarray.load_dataset(tmp_path / "r.nc")
    assert not found.attrs["complete"]
    np.testing.assert_array_equal(found.catch.notnull().any(["stock", "year"]), found.done)


def test_damage_is_never_exported_as_blanks(results, tmp_path):
    shutil.copytree(results, copy := tmp_path / "copy")
    chunks = (copy / "results.zarr/abundance_index").rglob("*")
    next(path for path in chunks if path.is_file() and path.name != "zarr.json").unlink()
    with pytest.raises(mse.RunError, match="missing or damaged"):
        mse.export(copy, tmp_path / "csv")
    assert not (tmp_path / "csv").exists()


@pytest.mark.parametrize(
    ("to", "format", "message"),
    [
        (".", "csv", "already exists, so nothing was written. Give a new or empty folder"),
        ("mine.nc", "netcdf", "already exists"),
        ("mine.nc/inside", "csv", "cannot be written"),
        ("new.nc", "csv", "tables go in a folder"),
        ("new", "netcfd", "Did you mean 'netcdf'"),
        ("s3://bucket", "csv", "a folder on this machine"),
    ],
)
def test_nothing_is_overwritten_or_left_behind(results, tmp_path, monkeypatch, to, format, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.nc").write_bytes(b"mine")
    with pytest.raises(mse.InputError, match=message):
        mse.export(results, to, format=format)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"mine"]
