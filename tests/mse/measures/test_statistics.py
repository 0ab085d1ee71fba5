import numpy as np
import pytest

import mse
from mse.comparison.table import _verdict
from mse.measures.definitions import Standard
from mse.measures.measures import MEASURES, Criteria
from mse.measures.summaries import summarise
from mse.measures.trajectories import Trajectories
from tests.helpers import CONSTANT, PERFECT, START, dataset, run, study
from validation.families import lognormal

pytestmark = pytest.mark.slow

NAN = np.nan
#: Three replicates of four years: one steady, one closed for a time, and one that collapses.
ARRAYS = {
    "biomass": np.array([[60, 60, 60, 60], [15, 18, 40, 55], [50, 10, 0, 0.0]]),
    "final_biomass": np.array([60, 70, 0.0]),
    "catch": np.array([[10, 10, 10, 10], [0, 0, 4, 12], [30, 9, 0, 0.0]]),
    "harvest_rate": np.array([[1 / 6] * 4, [0, 0, 0.1, 0.22], [0.6, 0.9, 0, 0]]),
    "capacity": np.full(3, 100.0),
    "bmsy": np.full((3, 4), 50.0),
    "fmsy": np.full((3, 4), 0.2),
    "msy": np.full((3, 4), 10.0),
    "unfished_biomass": np.full((3, 4), 80.0),
    "final_unfished_biomass": np.full(3, 140.0),
    "quota": np.array([[[10, 10, 10, 10]], [[0, 0, 4, 12]], [[30, 30, 30, 0.0]]]),
    "fit_status": np.array([[[0, NAN, 1, NAN]], [[2, 0, 0, 0]], [[0, 3, 3, 3]]]),
}
ARRAYS |= {"unit_catch": ARRAYS["catch"][:, None], "unit_biomass": ARRAYS["biomass"][:, None]}
ARRAYS["mean_f"] = np.array([[0.5] * 4, [0] * 4, [0.3, 0.6, 0, 0]])
ARRAYS["expected_f"] = np.array([[[0.4, NAN, 0.4, NAN]], [[NAN] * 4], [[0.3, 0.3, NAN, NAN]]])
ARRAYS["estimate"] = (ARRAYS["unit_biomass"] * np.array([1.1, 0.5, NAN])[:, None, None])[
    ..., None
] * [0.8, 1, 1.2]


def measure(name, first=2000, last=2003, relative_to="initial", limit=None):
    run = Trajectories(
        ARRAYS.__getitem__, np.arange(2000, 2004), first, last, of_ages=["expected_f"]
    )
    return MEASURES[name].function(run, Criteria(relative_to, limit, 0.2))


BY_HAND = {
    "mean_catch": [10, 4, 9.75],
    "catch_variability": [0, 12 / 16, 30 / 39],
    "closures": [0, 0.5, 0.5],
    "final_depletion": [0.6, 0.7, 0],
    "lowest_depletion": [0.6, 0.15, 0],
    "mean_depletion": [0.6, 0.32, 0.15],
    "risk1": [0, 0.5, 0.75],
    "risk2": [0, 1, 1],
    "risk3": [[0, 0, 0, 0], [1, 1, 0, 0], [0, 1, 1, 1]],
    "ends_above": [1, 1, 0],
    "kobe_green": [1, 0, 0],
    "kobe_red": [0, 0, 0.75],
    "b_bmsy": [1.2, 0.64, 0.3],
    "not_overfishing": [1, 0.75, 0],
    "mean_quota": [10, 4, 15],
    "quota_change": [0, (0 + 1 + 2) / 3, (0 + 1 + 1) / 3],
    "recovery_time": [0, 3, 5],
    "shortfall": [[0, 4], [0, 4], [2, 4]],
    "assessment_bias": [0.1, -0.5, NAN],
    "final_assessment_bias": [0.1, -0.5, NAN],
    "f_bias": [0.25, NAN, (0 + 1) / 2],
    "coverage": [[4, 4], [0, 4], [0, 0]],
    "failed_fits": [[0, 2], [0, 4], [3, 4]],
    "doubtful_fits": [[0, 2], [1, 4], [0, 4]],
    "total_catch": [0.4, 0.16, 0.39],
    "continuing_catch": [10, (4 + 10) / 4, (10 + 3.6) / 4],
    "pooled_variability": [[0, 30], [12, 4], [30, 39]],
    "protection_level": [0.6, 0.4, 0.1],
}


@pytest.mark.parametrize("name", MEASURES)
def test_each_measure_against_arithmetic_by_hand(name):
    np.testing.assert_allclose(measure(name), BY_HAND[name], rtol=1e-5)


def test_windows_baselines_and_limits():
    np.testing.assert_allclose(measure("final_depletion", last=2001), [0.6, 0.4, 0])
    np.testing.assert_allclose(measure("final_depletion", relative_to="unfished"), [3 / 7, 0.5, 0])
    np.testing.assert_allclose(measure("recovery_time", first=2001, limit=0.3), [0, 1, 4])
    np.testing.assert_allclose(measure("catch_variability", last=2001), [0, 0, 21 / 39])
    assert summarise(measure("risk3")[None], np.ones(1), "worst_year").value == pytest.approx(2 / 3)


def test_quantiles_are_counted_as_the_iwc_counts_them():
    values = np.random.default_rng(0).permutation(np.arange(1.0, 401))[None]
    assert [summarise(values, np.ones(1), "quantile", p).value for p in (0.05, 0.5, 0.95)] == [
        20,
        200.5,
        381,
    ]


def test_draws_are_pooled_before_a_quantile_is_taken():
    values = np.array([np.arange(100.0), 1000 + np.arange(100.0)])
    assert summarise(values, np.array([1.0, 3.0]), "quantile", 0.1).value == 39


def test_a_pooled_median_between_two_scenarios_is_as_uncertain_as_their_gap():
    values = np.array([[1.0, 2, 3, 4], [14, 15, 16, 17]])
    pooled = summarise(values, np.ones(2), "quantile", 0.5)
    assert (pooled.value, pooled.error) == (9, 5)


def test_punt_and_hilborns_decision_table_has_its_expectations():
    outcomes = [
        [0.51, 0.63, 0.70, 0.75, 0.78, 0.81],
        [0.26, 0.45, 0.56, 0.63, 0.69, 0.72],
        [0.22, 0.26, 0.42, 0.52, 0.59, 0.64],
    ]
    chances = np.array([0.099, 0.465, 0.317, 0.096, 0.020, 0.003])
    assert [
        round(summarise(np.array(row)[:, None], chances, "mean").value, 2) for row in outcomes
    ] == [0.66, 0.49, 0.34]


@pytest.mark.parametrize(
    ("method", "level"),
    [("mean", None), ("quantile", 0.5), ("quantile", 0.05), ("ratio", None), ("worst_year", None)],
)
def test_stated_errors_match_the_spread_of_pooled_and_paired_results(method, level):
    rng, weights, results = np.random.default_rng(0), np.array([1.0, 2.0]), []

    def summary(x):
        shapes = {
            "ratio": np.stack([x, 1 + x**0.5], axis=-1),
            "worst_year": 1.0 * (x[..., None] < [0.3, 0.5, 0.9]),
        }
        return summarise(shapes.get(method, x), weights, method, level)

    for _ in range(800):
        shared = rng.normal(size=400) / 2 + np.array([[0.0], [0.3]])
        one, other = (
            summary(np.exp(shared + shift + rng.normal(size=400) / 5)) for shift in (0, 0.1)
        )
        results.append([(each.value, each.error) for each in (one, one - other)])
    values, errors = np.array(results).T
    np.testing.assert_allclose(errors.mean(axis=1), values.std(axis=1), rtol=0.15)


def test_stated_errors_match_the_spread_over_seeds_of_a_real_study(tmp_path):
    procedures = {"a": {"rule": {"type": "constant_catch", "catch": 85}}, "b": PERFECT}
    tables = [
        run(study(procedures, seed=seed, replicates=100), tmp_path / str(seed)).table
        for seed in range(80)
    ]
    chosen = tables[0].statistic.isin(
        ["mean_catch", "final_depletion", "lowest_depletion", "risk1", "kobe_green"]
    ) & (tables[0].error > 1e-3)
    spread = np.std([table.value[chosen] for table in tables], axis=0, ddof=1)
    ratios = np.mean([table.error[chosen] for table in tables], axis=0) / spread
    assert ratios.size >= 6
    assert np.exp(np.log(ratios).mean()) == pytest.approx(1, abs=0.15)
    assert np.abs(np.log(ratios)).max() < 0.3


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    def constant(catch):
        return {"rule": {"type": "constant_catch", "catch": catch}}

    out = tmp_path_factory.mktemp("results")
    table = study(
        {
            "low": constant(40),
            "twin": constant(40),
            "high": constant(85),
            "erratic": {
                "rule": {
                    "type": "fish_down",
                    "catches": [200, 0, 0, 0, 0],
                    "then": constant(20)["rule"],
                }
            },
            "perfect": PERFECT,
        },
        replicates=250,
        operating_model={"r": lognormal(0.4, 0.1), "K": lognormal(1000, 0.001)},
        scenarios={
            "good": {"weight": 3},
            "poor": {"operating_model": {"r": lognormal(0.3, 0.1)}},
            "dire": {"weight": 0, "required": False, "operating_model": {"r": 0.05}},
        },
        standards={
            "safe": {"measure": "risk1", "at_most": 0.2},
            "rare": {"measure": "closures", "years": [2025, 2025], "at_most": 0.9},
        },
    )
    return run(table, out), dataset(out), out


def test_the_table_matches_the_store_read_whole(results):
    performance, data, _ = results
    table = performance.table.set_index(["scenario", "procedure", "statistic"])
    catch = (
        data.catch.sel(procedure="high", stock="stock").isel(year=slice(START, None)).mean("year")
    )
    pooled = (3 * catch.sel(scenario="good") + catch.sel(scenario="poor")) / 4
    row = table.loc["(pooled)", "high", "mean_catch"]
    assert (row.value, row.error) == pytest.approx(
        (pooled.values.mean(), pooled.values.std(ddof=1) / 250**0.5)
    )
    assert table.value["poor", "low", "final_depletion"] == pytest.approx(
        (data.final_biomass / data.capacity).sel(scenario="poor", procedure="low").median().item()
    )


def test_differences_are_paired(results):
    table = mse.compare(results[2], against="low").table.set_index(
        ["scenario", "statistic", "procedure"]
    )
    twin, high = (table.loc["good", "kobe_green", name] for name in ("twin", "high"))
    assert (twin.difference, twin.difference_error, twin.distinct) == (0, 0, False)
    assert high.distinct
    assert high.difference_error < np.hypot(high.error, twin.error)


def test_verdicts_dominance_regret_and_drivers(results):
    performance = results[0]
    assert performance.verdicts["low"] == "pass"
    assert performance.verdicts["high"] == "fail"
    assert performance.undominated == ["low", "twin", "high"]
    worst = performance.robustness.set_index(["procedure", "statistic"])
    assert worst.worst_scenario["low", "final_depletion"] == "dire"
    catches = (
        performance.table.query("statistic == 'mean_catch' and scenario == 'good'")
        .set_index("procedure")
        .value
    )
    assert worst.largest_regret["low", "mean_catch"] == pytest.approx(
        catches["high"] - catches["low"]
    )
    drivers = performance.drivers.query(
        "scenario == 'good' and procedure == 'low' and statistic == 'lowest_depletion'"
    ).set_index("parameter")
    assert drivers.correlation["stock.r"] > 0.4
    assert abs(drivers.correlation["stock.K"]) < 3 * drivers.error["stock.K"]


def test_too_few_replicates_are_too_close_to_call(tmp_path):
    table = study(
        {"p": CONSTANT | {"max_quota": 1}}, standards={"s": {"measure": "risk2", "at_most": 0.05}}
    )
    assert run(table, tmp_path, replicates=10).verdicts == {"p": "close pass"}
    assert run(table, tmp_path, replicates=200).verdicts == {"p": "pass"}


@pytest.mark.parametrize(("replicates", "expected"), [(30, "close pass"), (40, "pass")])
@pytest.mark.parametrize("one_replicates_risk", [0, 0.04])
def test_a_slight_risk_is_no_clearer_a_pass_than_none(replicates, expected, one_replicates_risk):
    """With no event, Wilson's interval ends at 3.84 / (n + 3.84): under 0.1 from n = 35."""
    values, weights = np.zeros((1, replicates)), np.ones(1)
    values[0, 0] = one_replicates_risk
    standard, summary = Standard(measure="risk1", at_most=0.1), summarise(values, weights, "mean")
    assert _verdict(standard, values, weights, summary, replicates) == expected


def test_a_users_statistic_is_run_once_and_then_only_read(tmp_path):
    marker = tmp_path / "ran"
    (tmp_path / "s.py").write_text(
        f"open({str(marker)!r}, 'w').close()\ndef best(run, times):\n"
        "    return times * run['catch'].max(axis=1)\ndef bad(run):\n    return run['cach']\n"
    )
    run(
        study(statistics={"best": {"measure": f"{tmp_path}/s.py:best", "times": 2}}),
        tmp_path / "out",
    )
    marker.unlink()
    assert mse.compare(tmp_path / "out").table.set_index("statistic").value["best"] == 120
    assert not marker.exists()
    with pytest.raises(
        mse.RunError,
        match=r"scenario 'base', procedure 'p', years 2016-2025, replicate 0: .*line 5.*'catch'",
    ):
        run(study(statistics={"bad": {"measure": f"{tmp_path}/s.py:bad"}}), tmp_path / "out")


def test_failed_decisions_are_warned_of(tmp_path):
    code = "def f(s):\n    return s.last_quota * (float('nan') if s.year == 2020 else 1)\n"
    (tmp_path / "r.py").write_text(code)
    (warning,) = run(
        study({"p": {"rule": {"type": f"{tmp_path}/r.py:f"}}}), tmp_path / "o"
    ).warnings
    assert "the fallback set the quota, in 10% of decisions in base" in warning
