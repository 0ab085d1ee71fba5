"""Limits as amounts, standards on the pool, the commissions' indicators and users' summaries."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import mse
import orchestration
from mse.comparison.trajectories import courses
from mse.measures.measures import MEASURES, Criteria
from mse.measures.summaries import summarise
from mse.measures.trajectories import Trajectories
from mse.reporting.charts import Line, Tile
from mse.reporting.study.charts import sweep
from mse.reporting.study.sweeps import sweeps
from mse.reporting.study.views import views
from mse.results.store import Store
from mse.study.study import Study
from tests.helpers import CONSTANT, EXAMPLES, START, dataset, run, study

BLIM = {"measure": "risk3", "relative_to": "absolute", "limit": 450}
TWO = {"stocks": {"cod": {}, "ling": {"K": 300}}}
STEADY = {"process_sd": 0, "history": {"replace": True, "catch": {2001: 0, 2015: 0}}}


def value(performance, statistic, **where):
    rows = performance.table[performance.table.statistic == statistic]
    for column, wanted in where.items():
        rows = rows[rows[column] == wanted]
    return rows.value.item()


def test_limits_and_bounds_as_amounts_are_applied_to_each_stocks_own_biomass(tmp_path):
    model = TWO | {"K": {"dist": "uniform", "lower": 700, "upper": 1300}}
    limits = {"cod": 480, "ling": 150}
    statistics = {
        "risk": BLIM | {"limit": limits},
        "last": {"measure": "final_depletion", "relative_to": "absolute", "summary": "mean"},
    }
    found = run(study(replicates=20, operating_model=model, statistics=statistics), tmp_path)
    stored = dataset(tmp_path).isel(scenario=0, procedure=0, year=slice(START, None))
    for stock, limit in limits.items():
        own = stored.sel(stock=stock)
        risk = (own.biomass < limit).mean("replicate").max().item()
        assert 0 < risk < 1
        assert value(found, "risk", stock=stock) == pytest.approx(risk)
        assert value(found, "last", stock=stock) == pytest.approx(own.final_biomass.mean().item())
    assert found.warnings == []


def test_an_amount_taken_for_a_ratio_and_one_in_the_wrong_unit_are_warned_of(tmp_path):
    as_ratio = {"measure": "risk3", "limit": 450}
    found = run(study(statistics={"ratio": as_ratio, "kt": BLIM | {"limit": 0.45}}), tmp_path)
    first, second = found.warnings
    assert first.startswith("statistics.ratio.limit: 450")
    assert 'relative_to = "absolute"' in first
    assert second.startswith("kt: 0.45 is taken as an amount")


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        ({"measure": "risk1", "relative_to": "absolute"}, "x.limit: this key is required"),
        (BLIM, "give one for each stock"),
        (BLIM | {"limit": {"cod": 1}}, "gives none for.*ling"),
        (BLIM | {"limit": {"cod": 1, "ling": 1, "lng": 1}}, "no stock 'lng'"),
        (BLIM | {"limit": {"cod": 1, "ling": 0}}, "limit.ling: should be greater than 0"),
        ({"measure": "kobe_green", "summary": "worst_year"}, "x.summary: kobe_green gives one"),
        ({"measure": "kobe_green", "over": "pool"}, "x.over: unknown key"),
    ],
)
def test_what_cannot_be_applied_is_refused(statistic, message):
    with pytest.raises(mse.InputError, match=message):
        Study.open(study(operating_model=TWO, statistics={"x": statistic}))


def grid(over, at_least, required=True):
    """A catch of 60 sinks the stock whose r is 0.1, which has a quarter of the weight."""
    scenarios = {
        "poor": {"operating_model": {"r": 0.1}, "weight": 1, "required": required},
        "rich": {"weight": 3, "required": required},
        "unweighed": {"operating_model": {"r": 0.05}, "weight": 0, "required": False},
    }
    standard = {"measure": "ends_above", "at_least": at_least, "over": over}
    return study(
        years=60,
        replicates=2,
        operating_model=STEADY,
        scenarios=scenarios,
        standards={"lasts": standard},
    )


def test_a_standard_on_the_pool_is_judged_by_weight_alone(tmp_path):
    assert "fail" in run(grid("each", 0.7), tmp_path).verdicts["p"]
    assert "fail" in run(grid("pool", 0.8), tmp_path).verdicts["p"]
    for required in (True, False):
        found = run(grid("pool", 0.7, required), tmp_path)
        assert "pass" in found.verdicts["p"]
        judged = found.table[found.table.verdict != ""]
        assert (list(judged.scenario), list(judged.value)) == (["(pooled)"], [0.75])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "at least 0.7, over all scenarios by weight" in page
    assert 'class="unknown"' not in page


def test_stress_judges_the_pool():
    table = grid("pool", 0.7, required=False) | {"replicates": 1}
    found = orchestration.stress(
        table, factor="operating_model.K", between=(300, 100), engine="local"
    )
    assert (found.fails_at[0], found.standard[0]) == (300, "lasts")


def of_quotas(name, quota, decided, biomass=500.0):
    quota = np.array([[[np.nan, *quota]]])
    held = {
        "quota": quota,
        "fit_status": np.where([[[False, *decided]]], 0.0, np.nan),
        "biomass": np.full(quota.shape[1:], biomass),
        "capacity": np.array([1000.0]),
    }
    run = Trajectories(held.__getitem__, np.arange(quota.size), 1, quota.size - 1)
    return MEASURES[name].function(run, Criteria("initial", None, 0.2)).item()


def test_quota_change_is_between_periods_and_a_lost_stock_scores_badly():
    quota, decided = [100, 100, 120, 120, 120, 120, 0, 0, 30], [True, False] * 4 + [True]
    assert of_quotas("quota_change", quota, decided) == pytest.approx((0.2 + 0 + 1 + 1) / 4)
    assert np.isnan(of_quotas("quota_change", quota[:2], decided[:2]))
    assert of_quotas("quota_change", [60] * 3, [True] * 3, biomass=0.0) == 1
    assert of_quotas("mean_quota", [60] * 3, [True] * 3, biomass=0.0) == 0


def test_the_indicators_follow_the_stored_arrays_and_count_no_cap_or_other_stock(tmp_path):
    by_stock = {"rule": {"type": "constant_catch", "catch": 32}, "units": "stocks"}
    capped = by_stock | {"caps": {"both": {}}}
    found = run(study({"own": by_stock, "capped": capped}, operating_model=TWO), tmp_path)
    assert value(found, "mean_quota", procedure="own", stock="cod") == 32
    assert value(found, "mean_quota", procedure="capped", stock="cod") == pytest.approx(16)
    ling = dataset(tmp_path).sel(procedure="own", stock="ling").isel(year=slice(START, None))
    expected = {
        "b_bmsy": (ling.biomass / 150).mean().item(),
        "not_overfishing": (ling.catch / ling.biomass <= 0.2).mean().item(),
    }
    assert 0 < expected["not_overfishing"] < 1
    for name, result in expected.items():
        assert value(found, name, procedure="own", stock="ling") == pytest.approx(result)


def below(run):
    return run["biomass"] < 450


def above(run):
    return run["biomass"] >= 450


def swings(run):
    catch = run["catch"]
    return np.column_stack([np.abs(np.diff(catch)).sum(axis=1), catch[:, :-1].sum(axis=1)])


def test_a_users_measure_can_be_summed_up_as_risk_3_or_as_a_ratio(tmp_path):
    table = study(
        {"p": {"rule": {"type": "index_target"}}},
        replicates=12,
        batch_size=5,
        scenarios={"a": {"weight": 2}, "b": {"operating_model": {"r": 0.5}}},
        statistics={
            "risk": BLIM,
            "aav": {"measure": "pooled_variability"},
            "below": {"measure": below, "summary": "worst_year", "better": "lower"},
            "swings": {"measure": swings, "summary": "ratio"},
        },
        standards={"above": {"measure": above, "summary": "worst_year", "at_least": 0.5}},
    )
    run(table, tmp_path)
    found = mse.compare(tmp_path).table.set_index("statistic")[["value", "error"]]
    assert found.value["risk"].between(0.01, 0.99).all()
    np.testing.assert_allclose(found.loc["below"], found.loc["risk"])
    np.testing.assert_allclose(1 - found.value["above"], found.value["risk"])
    np.testing.assert_allclose(found.loc["swings"], found.loc["aav"])
    table["statistics"]["swings"] = {"measure": swings, "summary": "worst_year", "better": "lower"}
    with pytest.raises(mse.RunError, match=r"as \(replicate, year\), not ndarray of shape \(5, 2"):
        run(table, tmp_path)


@given(arrays(float, (1, 4, 3), elements=st.floats(-9, 9) | st.just(np.nan)), st.booleans())
def test_the_worst_year_has_the_worst_mean_of_what_is_defined(values, lowest):
    means = [np.mean(kept) for year in values[0].T if (kept := year[~np.isnan(year)]).size]
    expected = (min if lowest else max)(means, default=np.nan)
    found = summarise(values, np.ones(1), "worst_year", worst_is_lowest=lowest).value
    assert found == pytest.approx(expected, nan_ok=True)


def test_the_heat_map_draws_its_boundary_between_what_passes_and_what_fails(tmp_path):
    """The catch is the lesser of the two numbers, and only 90 or less can be kept up."""
    swept = CONSTANT | {"sweep": {"rule": {"catch": [150, 50, 90]}, "max_quota": [80, 200]}}
    standards = {"lasts": {"measure": "final_depletion", "at_least": 0.3}}
    table = study({"<p>": swept}, years=40, operating_model=STEADY, standards=standards)
    found = run(table, tmp_path)
    catch, _ = sweep(views(found)["base", "stock"], courses(Store(tmp_path)))
    assert (catch.columns, catch.rows) == (["50", "90", "150"], ["200", "80"])
    texts = {(m.x, m.y): m.text.rstrip("?") for m in catch.marks if isinstance(m, Tile)}
    assert [texts[square] for square in ((0, 0), (1, 0), (2, 1))] == ["50.0", "90.0", "80.0"]
    *edges, box = [(np.mean(m.x[:4]), np.mean(m.y[:4])) for m in catch.marks if isinstance(m, Line)]
    assert sorted(edges) == [(1.5, 0), (2, 0.5)]
    assert box == pytest.approx((1, 0))
    assert len(mse.plot(tmp_path, "sweep").axes) == 2


def test_a_third_parameter_makes_a_map_for_each_value_and_a_line_makes_none():
    names = [f"p, a={a}, x={x}, y={y}" for a in (1, 2) for x in (1, 2) for y in (1e-05, 0.1)]
    assert [each.name for each in sweeps(names)] == ["p, a=1", "p, a=2"]
    assert list(sweeps(["p, x=1, y=1", "p, x=2, y=1", "q"])) == []


def test_the_tuna_example_is_tuned_as_its_readme_says(tmp_path):
    found = run(EXAMPLES / "tuna_grid/study.toml", tmp_path)
    for procedure in ("follow_index", "steady"):
        assert 0.6 <= value(found, "green", scenario="(pooled)", procedure=procedure) < 0.61
    assert found.verdicts == {"follow_index": "fail", "steady": "fail", "responsive": "close pass"}
    assert found.warnings == []
