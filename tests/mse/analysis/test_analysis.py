import numpy as np
import pytest

import mse
import orchestration
from operating_models.common.spec import merge
from tests.helpers import CONSTANT, EXAMPLES, PERFECT, RAMP, START, dataset, run, study
from validation.families import family_study

pytestmark = pytest.mark.slow

LOCAL = {"engine": "local"}
STEADY = {"process_sd": 0}


def test_tuning_the_cla_recovers_its_published_quantile():
    found = orchestration.tune(
        EXAMPLES / "iwc/study.toml",
        procedure="CLA 0.72",
        scenario="T1-D1",
        parameter="quantile",
        between=(0.3, 0.6),
        statistic="Pf",
        target=0.72,
        **LOCAL,
    )
    assert found.value == pytest.approx(0.402, abs=0.015)
    assert found.holds
    assert found.confirmed != found.achieved


def test_tuning_matches_a_closed_form_and_says_when_it_cannot():
    """A harvest rate u holds a Schaefer stock at 1 - u / r."""
    table = study(
        {"p": PERFECT | {"rule": {"type": "harvest_rate", "rate": 0.1}}},
        years=100,
        replicates=2,
        operating_model=STEADY,
    )
    options = {"parameter": "rate", "between": (0.05, 0.3), "statistic": "final_depletion"} | LOCAL
    assert orchestration.tune(table, target=0.6, **options).value == pytest.approx(0.16, abs=1e-4)
    beyond = orchestration.tune(table, target=0.95, **options)
    assert (beyond.reached, beyond.value) == (False, 0.05)


def test_stress_finds_where_each_procedure_breaks():
    procedures = {
        f"u={u}": PERFECT | {"rule": {"type": "harvest_rate", "rate": u}} for u in (0.01, 0.1, 0.3)
    }
    table = study(
        procedures,
        years=150,
        replicates=2,
        operating_model=STEADY,
        standards={"half": {"measure": "final_depletion", "at_least": 0.5}},
    )
    found = orchestration.stress(table, factor="implementation.overrun", between=(1, 3.3), **LOCAL)
    np.testing.assert_allclose(
        found[["holds_to", "fails_at"]], [[3.3, np.nan], [2, 2], [np.nan, 1]], atol=0.01
    )
    assert list(found.standard) == ["", "half", "half"]


def test_replicates_are_added_until_the_precision_is_reached_or_the_cap(tmp_path):
    table = study({"p": PERFECT}, replicates=20, batch_size=20)
    row = run(table, tmp_path / "a", precision={"mean_catch": 0.6}).table.iloc[0]
    assert 0.4 < row.error <= 0.6
    assert row.replicates == dataset(tmp_path / "a").sizes["replicate"] > 20
    capped = run(table, tmp_path / "b", precision={"mean_catch": 0.01}, max_replicates=50)
    assert capped.warnings == ["The precision asked for was not reached with 50 replicates."]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    procedures = {
        "ramp": RAMP | {"max_increase": 0.05},
        "lagged": RAMP | {"lag": 1},
        "slope": {"rule": {"type": "index_slope"}},
        "perfect": PERFECT,
    }
    run(
        study(procedures, replicates=200, observation={"every_index": {"reported_se": 0.15}}),
        out := tmp_path_factory.mktemp("results"),
    )
    return out


def test_replay_reproduces_a_replicate(results):
    found, stored = (
        mse.replay(results, procedure="lagged", replicate=133),
        dataset(results).sel(procedure="lagged", replicate=133).squeeze(),
    )
    assert found.matches
    np.testing.assert_array_equal(found.table.quota, stored.quota[START:])
    np.testing.assert_array_equal(found.table.latest_cpue, stored.abundance_index[START - 2 : -2])


@pytest.mark.parametrize(
    ("procedure", "tolerance"), [("ramp", 0.02), ("lagged", 0.02), ("slope", 1e-12)]
)
@pytest.mark.parametrize("years", [0, 7])
def test_advice_on_a_replicates_data_is_that_replicates_quota(results, procedure, tolerance, years):
    found = mse.replay(results, procedure=procedure, replicate=3)
    last = found.table.quota[years - 1] if years else None
    advice = mse.advise(
        results, found.data["all"][: START + years], procedure=procedure, last_quota=last
    )
    assert (advice.year, advice.quota) == (
        2016 + years,
        pytest.approx(found.table.quota[years], rel=tolerance),
    )


def test_advice_reads_the_data_that_a_fit_file_names(results, tmp_path):
    data = mse.replay(results, procedure="ramp").data["all"][:START]
    data.rename(columns={"catch": "tonnes"}).to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "fit.toml").write_text('data = { file = "d.csv", catch = "tonnes" }')
    from_fit = mse.advise(results, tmp_path / "fit.toml", procedure="ramp")
    assert from_fit.quota == pytest.approx(mse.advise(results, data, procedure="ramp").quota)
    with pytest.raises(mse.InputError, match="no standard errors for index 'cpue'"):
        mse.advise(results, data.drop(columns="cpue_se"), procedure="ramp")


def test_advice_uses_age_samples_as_the_simulations_did(tmp_path):
    table = family_study("age-structured", "sir", years=2)
    run(merge(table, {"observation": {"ages": {"sample_size": 30}}}), tmp_path, replicates=1)
    found = mse.replay(tmp_path)
    data = found.data["all"][:30]
    assert data.filter(like="age_").sum(axis=1).tolist() == [30] * 30
    assert mse.advise(tmp_path, data).quota == pytest.approx(found.table.quota[0], rel=1e-6)


def test_advice_flags_data_that_were_never_simulated(results):
    data = mse.replay(results, procedure="ramp").data["all"][: START + 3].copy()
    typical = dataset(results).sel(procedure="ramp").squeeze().median("replicate")
    data.loc[START:, "cpue"], data.loc[START:, "catch"] = (
        typical.abundance_index.values[START:][:3],
        typical.catch.values[START:][:3],
    )
    assert mse.advise(results, data, procedure="ramp").exceptional == []
    data.loc[START + 2, "cpue"] /= 4
    (flag,) = mse.advise(results, data, procedure="ramp").exceptional
    assert flag.startswith("Index 'cpue' in 2018 was")
    with pytest.raises(mse.InputError, match="told the truth"):
        mse.advise(results, data, procedure="perfect")


def test_advice_says_when_the_history_is_not_the_one_tested(results):
    data = mse.replay(results, procedure="ramp").data["all"]

    def warnings(rows):
        return " ".join(mse.advise(results, data[rows], procedure="ramp", last_quota=50).warnings)

    assert warnings(slice(START + 1)) == ""
    assert "start in 2009, but the procedure was tested on" in warnings(slice(8, START + 1))
    assert "The data end in 2010, before" in warnings(slice(10))


def test_an_agreed_quota_puts_off_the_years_of_decision(tmp_path):
    table = study({"p": RAMP | {"interval": 3}}, implementation={"agreed": {"2016": 50}})
    run(table, tmp_path)
    data = mse.replay(tmp_path).data["all"]
    warned = [
        2016 + years
        for years in range(1, 6)
        if mse.advise(tmp_path, data[: START + years], last_quota=50).warnings
    ]
    assert warned == [2018, 2019, 2021]


def test_the_fish_suite_lies_over_any_study(tmp_path):
    heavy = {"rule": {"type": "constant_catch", "catch": 110}}
    found = orchestration.trials(
        study({"ramp": RAMP, "heavy": heavy}, replicates=40), tmp_path, suite="fish", **LOCAL
    ).performance
    assert found.verdicts["heavy"] == "fail"
    finals = dataset(tmp_path).final_biomass.sel(procedure="ramp").squeeze()
    assert finals.sizes["scenario"] == 8
    assert all((finals[0] != other).any() for other in finals[1:])


def test_any_procedure_can_face_every_iwc_trial(tmp_path):
    table = {"procedures": {"pbr": {"rule": {"type": "pbr"}}}}
    found = orchestration.trials(
        table, tmp_path, suite="iwc", replicates=3, **LOCAL
    ).performance.table
    start = dataset(tmp_path).depletion.sel(year=2000, replicate=0).squeeze()
    assert found.scenario.nunique() == 63
    assert start.sel(scenario=["T4-05-1", "T5-R4", "T6-R1", "T12A-D1"]).values == pytest.approx(
        [0.05, 0.3, 0.174, 0.99], abs=5e-4
    )


def test_the_cla_can_manage_a_fish_stock(tmp_path):
    survey = {"every_index": {"q": 1, "reported_se": 0.15}}
    table = run(
        study({"cla": {"rule": {"type": "cla"}}, "c": CONSTANT}, years=30, observation=survey),
        tmp_path,
    ).table
    values = table[table.procedure == "cla"].set_index("statistic").value
    assert values["mean_catch"] > 0
    assert values["final_depletion"] > 0.8


def test_multi_stock_trials_are_graded_against_single_stock_ones(tmp_path):
    grades = orchestration.trials(
        EXAMPLES / "coastal_whaling/study.toml", tmp_path, grade=True, **LOCAL
    ).grades
    coastal = (
        grades.query("stock == 'coastal' and scenario == 'little_mixing'")
        .set_index("procedure")
        .grade
    )
    assert coastal["one_area"] == "unacceptable"
    assert coastal["small_areas"] != "unacceptable"
    start = {"stock": "coastal", "year": 2000, "replicate": 0}
    assert dataset(tmp_path / "equivalent").depletion.sel(start)[0, 0] == pytest.approx(0.7)
    assert (grades["final_0.72"] > grades["final_0.60"]).all()


def test_stochastic_reference_points_without_noise_are_the_deterministic_ones():
    assessment = {
        "model": "schaefer",
        "priors": {"K": {"dist": "uniform", "lower": 260, "upper": 300}, "r": 0.3},
    }
    fit = mse.assess(
        {"assessment": assessment, "reference_points": {"draws": 50}},
        data=EXAMPLES / "albacore/albacore.csv",
    )
    assert (
        fit.reference_points["harvest_rate"],
        fit.reference_points["depletion_median"],
    ) == pytest.approx((0.15, 0.5), abs=1e-3)


def test_a_decision_table_matches_a_projection_by_hand():
    decision = {
        "years": 4,
        "quotas": [20],
        "limit": 0.25,
        "by": "K",
        "bins": [270],
        "rules": {"half": {"type": "fmsy", "fraction": 0.5}},
    }
    assessment = {
        "model": "schaefer",
        "priors": {
            "K": {"dist": "loguniform", "lower": 100, "upper": 1000},
            "r": {"dist": "lognormal", "median": 0.3, "sd": 0.5},
        },
    }
    fit = mse.assess(
        {"assessment": assessment, "decision": decision}, data=EXAMPLES / "albacore/albacore.csv"
    )
    k, r, b = fit.draws["K"], fit.draws["r"], fit.draws["biomass"]
    for _ in range(4):
        b = b + r * b * (1 - b / k) - np.minimum(20, 0.9 * b)
    small, _, overall = fit.decision[:3]
    assert (small["state"], small["probability"], small["mean_depletion"]) == (
        "K < 270",
        pytest.approx((k < 270).mean()),
        pytest.approx((b / k)[k < 270].mean()),
    )
    assert (overall["p_below_limit"], overall["median_depletion"]) == pytest.approx(
        ((b < 0.25 * k).mean(), np.median(b / k))
    )
    assert fit.decision[-1]["mean_depletion"] > fit.summary["depletion"]["mean"]
