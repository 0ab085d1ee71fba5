"""The yearly summaries behind the charts, against the whole arrays as xarray reads them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
from mse.comparison.trajectories import KOBE, courses
from mse.measures.bands import LEVELS, bands, pooled_bands
from mse.measures.definitions import POOLED
from mse.measures.summaries import summarise
from mse.results.store import Cell, Store
from tests.helpers import CONSTANT, PERFECT, START, dataset, run, study
from tests.mse.aged_studies import SELECTIVITY, aged_study

SCENARIOS = {
    "a": {"weight": 1},
    "b": {"weight": 3, "operating_model": {"r": 0.2}},
    "unweighed": {"weight": 0, "operating_model": {"r": 0.1}},
}
TABLE = study({"p": PERFECT, "c": CONSTANT}, replicates=21, batch_size=12, scenarios=SCENARIOS)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    run(TABLE, out := tmp_path_factory.mktemp("courses"))
    return out


@settings(max_examples=30, deadline=None)
@given(st.integers(1, 40), st.lists(st.integers(1, 4), min_size=1, max_size=3))
def test_bands_are_the_quantiles_that_the_table_would_give(replicates, weights):
    values = np.random.default_rng(replicates).normal(size=(len(weights), replicates, 1))
    weights = np.array(weights, dtype=float)
    expected = [summarise(values[..., 0], weights, "quantile", level).value for level in LEVELS]
    assert pooled_bands(list(values), weights)[:, 0].tolist() == expected
    repeated = np.repeat(values, weights.astype(int), axis=0).reshape(-1, 1)
    assert bands(np.vstack([repeated, [[np.nan]]]))[:, 0].tolist() == expected


def test_a_pool_counts_each_scenario_by_its_weight(out):
    found, data = courses(Store(out)), dataset(out).sel(procedure="c", stock="stock")
    for scenario, members in {"a": ["a"], POOLED: ["a", "b", "b", "b"]}.items():
        course, chosen = found.of(scenario, "c", "stock"), data.sel(scenario=members)
        series = {"depletion": chosen.depletion, "b_bmsy": chosen.biomass / chosen.bmsy}
        for name, values in series.items():
            median = values.median(["scenario", "replicate"])
            np.testing.assert_allclose(getattr(course, name)[2], median, rtol=1e-12)
    assert found.typical(POOLED, "stock")["msy"] == pytest.approx((100 + 3 * 50) / 4)
    assert found.replicates == course.replicates == 21
    assert found.typical("a", "stock") == pytest.approx(
        {"bmsy": 500, "fmsy": 0.2, "msy": 100, "unfished": 1000, "exploitable_share": 1}
    )


def test_kobe_shares_agree_with_the_statistics(out):
    found = courses(Store(out))
    table = mse.compare(out).table.set_index(["scenario", "procedure", "statistic"]).value
    for scenario, procedure in table.index.droplevel("statistic").unique():
        shares = found.of(scenario, procedure, "stock").kobe[:, START:].mean(axis=1)
        share, row = dict(zip(KOBE, shares, strict=True)), table[scenario][procedure]
        assert [share["green"], share["red"], share["green"] + share["yellow"], 1] == pytest.approx(
            [row.kobe_green, row.kobe_red, row.not_overfishing, shares.sum()]
        )


def test_an_incomplete_pool_takes_the_replicates_that_every_scenario_has(tmp_path):
    run(TABLE, tmp_path)
    store = Store(tmp_path)
    for cell in (Cell("a", "c", 0), Cell("a", "p", 0), Cell("a", "p", 1)):
        store.discard(cell)
    found = courses(store)
    assert [found.of(name, "c", "stock").replicates for name in ("a", "b", POOLED)] == [9, 21, 9]
    assert found.of("a", "p", "stock") is found.of(POOLED, "p", "stock") is None
    np.testing.assert_allclose(found.of("b", "p", "stock").estimates["all"][:, START:], 1)


def test_the_fleets_add_up_to_the_mean_catch(tmp_path):
    fleet = {"selectivity_at_age": SELECTIVITY.tolist()}
    fleets = {"trawl": fleet | {"share": 0.25}, "line": fleet | {"share": 0.75}}
    scenarios = {"a": {}, "b": {"weight": 3, "operating_model": {"B0": 300}}}
    run(aged_study({"c": CONSTANT}, {"fleets": fleets}, scenarios=scenarios), tmp_path)
    course = courses(Store(tmp_path)).of(POOLED, "c", "stock")
    catch = dataset(tmp_path).catch.mean("replicate").values[:, 0, 0]
    assert list(course.landings) == ["trawl", "line"]
    total = sum(course.landings.values()) + sum(course.discards.values())
    np.testing.assert_allclose(total, 0.25 * catch[0] + 0.75 * catch[1])


def test_fleets_that_share_a_quota_take_their_shares(tmp_path):
    fleets = {"small": {"share": 1}, "large": {"share": 3}}
    run(study({"c": CONSTANT}, implementation={"fleets": fleets}), tmp_path)
    landings = courses(Store(tmp_path)).of("base", "c", "stock").landings
    assert np.isnan(landings["small"][:START]).all()
    assert [landings[fleet][START] for fleet in fleets] == pytest.approx([15, 45])


def test_a_pool_keeps_the_discards_that_only_some_scenarios_have(tmp_path):
    scenarios = {
        "own": {"operating_model": {"fleets": {"trawl": {"retention_at_age": [0, 0, 1, 1, 1, 1]}}}},
        "shared": {"implementation": {"fleets": {"nets": {"share": 1}, "lines": {"share": 1}}}},
    }
    run(aged_study({"c": CONSTANT}, scenarios=scenarios, replicates=1), tmp_path)
    course = courses(Store(tmp_path)).of(POOLED, "c", "stock")
    assert course.discards["trawl"][START] > 1
    total = sum(course.landings.values()) + sum(course.discards.values())
    np.testing.assert_allclose(total[START:], 60)
