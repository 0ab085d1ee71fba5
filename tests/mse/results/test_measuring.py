"""What workers measure is used when it still holds, and never otherwise."""

import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import spearmanr

import mse
from mse.comparison import collecting
from mse.measures import summaries
from mse.results import measuring
from mse.results.measuring import CACHE
from mse.results.store import Store
from tests.helpers import CONSTANT, PERFECT, run, study

TABLE = study(
    {"p": PERFECT, "c": CONSTANT},
    batch_size=4,
    operating_model={"K": {"dist": "uniform", "lower": 500, "upper": 1500}},
    statistics={"own": {"measure": "risk1", "limit": 0.5}},
    scenarios={"a": {}, "b": {"operating_model": {"r": 0.2}}},
)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return (out := tmp_path_factory.mktemp("whole")), run(TABLE, out).table


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole[0], tmp_path / "copy")


def afresh(out):
    shutil.rmtree(out / CACHE)
    return mse.compare(out).table


def test_the_comparison_measures_nothing_that_the_workers_have(whole, copy, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(measuring, "MEASURES", {})
        assert mse.compare(copy).table.equals(whole[1])
    assert afresh(copy).equals(whole[1])


@pytest.mark.parametrize(
    "changes",
    [
        {"limit": 0.45},
        {"statistics": {"own": {"measure": "risk1", "limit": 0.4}}},
        {"statistics": {"own": {"measure": "risk2", "limit": 0.5}}},
        {"statistics": {"own": {"measure": "risk1", "limit": 0.5, "years": [2016, 2018]}}},
        {"scenarios": TABLE["scenarios"] | {"a": {"relative_to": "bmsy"}}},
        {"scenarios": TABLE["scenarios"] | {"a": {"weight": 4}}},
        {"replicates": 7},
    ],
)
def test_a_changed_study_takes_no_stale_value(whole, copy, changes):
    table = run(TABLE | changes, copy).table
    assert not table.equals(whole[1])
    assert table.equals(afresh(copy))


def test_the_cache_of_other_results_is_not_used(copy):
    shutil.copytree(copy / CACHE, old := copy.parent / "old")
    shutil.rmtree(copy)
    table = run(TABLE | {"seed": 2}, copy).table
    shutil.copytree(old, copy / CACHE, dirs_exist_ok=True)
    assert mse.compare(copy).table.equals(table)


def test_a_damaged_cache_or_that_of_other_code_is_not_used(whole, copy, monkeypatch):
    first, second, *_ = sorted((copy / CACHE).iterdir())
    first.write_bytes(first.read_bytes()[:-9])
    wrong = {key: 0 * values for key, values in measuring._unpacked(second.read_bytes()).items()}
    with monkeypatch.context() as patch:
        patch.setattr(measuring, "_code", lambda: "other code")
        second.write_bytes(measuring._packed(wrong))
    assert mse.compare(copy).table.equals(whole[1])


def test_values_kept_on_disk_give_the_same_table(whole, monkeypatch, tmp_path):
    monkeypatch.setattr(collecting, "_IN_MEMORY", 500)
    assert mse.compare(whole[0]).table.equals(whole[1])
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    with pytest.raises(mse.RunError, match="missing: cannot hold the comparison's working file"):
        mse.compare(whole[0])


@settings(max_examples=25, deadline=None)
@given(st.integers(2, 1200), st.integers(1, 3), st.sampled_from([0.25, 0.5, 0.75]))
def test_resampled_quantiles_are_numpys_under_the_same_weights(replicates, scenarios, level):
    values = np.random.default_rng(replicates).normal(size=(scenarios, replicates)).round(2)
    weights, groups = np.arange(1.0, scenarios + 1), np.arange(replicates) % 1000
    found = summaries.summarise(values, weights, "quantile", level).resampled
    draws = summaries._bootstrap_weights(min(replicates, 1000))[groups].T
    for quantile, draw in zip(found[:40], draws, strict=False):
        shares = np.outer(weights, draw)
        assert quantile == np.quantile(values, level, weights=shares, method="inverted_cdf")


def test_drivers_are_spearmans_correlations(whole):
    store, drivers = Store(whole[0]), mse.compare(whole[0]).drivers
    cells = [cell for cell in store.cells() if cell[:2] == ("b", "p")]
    capacity, catch = (
        np.vstack([store.read(cell, [name])[name] for cell in cells])[:, 0]
        for name in ("capacity", "catch")
    )
    found = drivers.query("scenario == 'b' and procedure == 'p' and statistic == 'mean_catch'")
    expected = spearmanr(capacity, catch[:, -10:].mean(axis=1)).statistic
    assert found.correlation.tolist() == pytest.approx([expected])


def test_a_lost_chunk_is_not_taken_for_decisions_that_were_never_made(copy):
    (copy / "results.zarr/fit_status/c.0.0.0.0.0").unlink()
    for read in (afresh, mse.shortcut):
        with pytest.raises(mse.RunError, match="'a', procedure 'p' are missing or damaged"):
            read(copy)


def test_a_users_measure_gets_the_parameters_whole_and_nan_for_what_needs_ages(tmp_path):
    code = "def f(run):\n    assert (run['mean_f'] != run['mean_f']).all()\n"
    code += "    return run['parameters'][:, 0] / run['capacity']"
    (tmp_path / "mine.py").write_text(code, "utf-8")
    table = TABLE | {"statistics": {"own": {"measure": f"{tmp_path}/mine.py:f"}}}
    found = run(table, tmp_path / "out").table
    assert set(found.value[found.statistic == "own"]) == {1}


def test_users_statistics_of_a_deleted_store_are_not_left_to_pass_for_a_new_ones(tmp_path):
    (tmp_path / "user_statistics.npz").touch()
    with pytest.raises(mse.InputError, match=r"already has a user_statistics\.npz"):
        run(TABLE, tmp_path)
