import numpy as np
import pytest

from operating_models.common.spec import merge
from tests.helpers import CONSTANT, HISTORY, PERFECT, RAMP, START, records, study, write
from validation.comparison import simulate
from validation.families import AGE_STOCK, family_study
from validation.simulated import frame, histories

TWO = {"a": {"K": 1000}, "b": {"K": 3000, "r": 0.2}}
STILL = {"r": 0, "process_sd": 0, "history": {"replace": True, "catch": {2001: 0, 2015: 0}}}


def observed(replicates=1, stock=STILL, **index):
    simulation, data = histories(
        study(operating_model=stock, observation={"indices": {"cpue": index}}), replicates
    )
    return data.indices["cpue"].values, simulation.records["biomass"]["stock"][:, :START]


def test_two_unmixed_stocks_equal_two_single_stock_runs():
    def run(*names):
        indices = {f"{name}_cpue": {"stocks": [name], "sd": 0.2} for name in names}
        stocks = {name: TWO[name] for name in names}
        observation = {"indices": indices | {"replace": True}}
        return records(
            RAMP | {"units": "stocks"}, operating_model={"stocks": stocks}, observation=observation
        )

    both = run("a", "b")
    for name in TWO:
        for array in ("biomass", "catch", "quota"):
            np.testing.assert_array_equal(both[array][name], run(name)[array][name])


def test_dispersal_conserves_fish():
    stocks = {"a": {"dispersal": {"b": 0.1}}, "b": {"K": 3000, "dispersal": {"a": 0.3}}}
    biomass = records(
        {"rule": {"type": "no_fishing"}}, operating_model=STILL | {"stocks": stocks}, years=40
    )["biomass"]
    np.testing.assert_allclose(biomass["a"] + biomass["b"], 4000)
    np.testing.assert_allclose(biomass["a"][0, [1, -1]], [1800, 3000])


def test_a_mixed_catch_and_survey_follow_the_mixing_matrix():
    stocks = {"a": {"areas": {"x": 3, "y": 1}}, "b": {"K": 3000, "areas": {"x": 0.5, "y": 0.5}}}
    found = records(
        CONSTANT | {"units": {"x": {"areas": ["x"]}}},
        operating_model=STILL | {"stocks": stocks},
        observation={"indices": {"cpue": {"areas": ["y"], "q": 1, "sd": 0}}},
    )
    assert [found["catch"][name][0, START] for name in "ab"] == pytest.approx([20, 40])
    assert found["abundance_index"]["cpue"][0, 0] == pytest.approx(250 + 1500)


def test_process_errors_have_mean_one_and_the_stated_correlation():
    stock = STILL | {"process_sd": 0.2, "process_correlation": 0.6, "stocks": {"a": {}, "b": {}}}
    simulation, _ = histories(study(operating_model=stock), 2000)
    a, b = (
        np.diff(np.log(simulation.records["biomass"][name][:, :START])).ravel() for name in "ab"
    )
    assert (np.exp(a).mean(), a.std(), np.corrcoef(a, b)[0, 1]) == pytest.approx(
        (1, 0.2, 0.6), abs=0.012
    )


@pytest.mark.parametrize(("stop", "catches"), [("first", [10, 60]), ("last", [60, 360])])
def test_a_choke_stock_stops_a_mixed_fishery(stop, catches):
    fleet = {"catchability": {"a": 1, "b": 2}, "stop": stop}
    found = records(
        CONSTANT | {"units": "stocks"},
        operating_model=STILL | {"stocks": {"a": {}, "b": {"K": 3000}}},
        implementation={"fleets": {"trawl": fleet}},
    )
    assert [found["catch"][name][0, START] for name in "ab"] == pytest.approx(catches)


def test_fleets_divide_a_quota_by_their_shares_up_to_their_effort():
    stocks = {"a": {"areas": {"x": 1}}, "b": {"areas": {"y": 1}}}
    fleets = {
        "near": {"areas": ["x"], "share": 1},
        "far": {"areas": ["y"], "share": 3, "max_effort": 0.04},
    }
    found = records(operating_model=STILL | {"stocks": stocks}, implementation={"fleets": fleets})
    assert [found["catch"][name][0, START] for name in "ab"] == pytest.approx([15, 40])


def test_implementation_error_overrun_and_effort_cap():
    def first_catch(**implementation):
        return records(
            replicates=2000, years=1, operating_model=STILL, implementation=implementation
        )["catch"]["stock"][:, START]

    noisy = first_catch(sd=0.2, overrun=1.5)
    assert (noisy.mean() / 90, np.log(noisy).std()) == pytest.approx((1, 0.2), abs=0.015)
    np.testing.assert_allclose(first_catch(max_effort=0.01), 10)


def test_index_error_has_median_one_and_its_autocorrelation():
    error = np.log(observed(2000, sd=0.3, autocorrelation=0.5)[0] / 10)
    correlation = np.corrcoef(error[:, 1:].ravel(), error[:, :-1].ravel())[0, 1]
    assert (np.median(error), error.std(), correlation) == pytest.approx((0, 0.3, 0.5), abs=0.015)


def test_hyperstability_timing_and_disturbance():
    fished = {"process_sd": 0, "history": {"harvest_rate": {2001: 0.2, 2015: 0.2}}}
    index, biomass = observed(stock=fished, sd=0, power=0.5)
    np.testing.assert_allclose(index, 10 * np.sqrt(biomass / 1000))
    index, biomass = observed(stock=fished, sd=0, timing=0.5)
    np.testing.assert_allclose(index[0, :-1], 0.005 * (biomass[0, 1:] + biomass[0, :-1]))
    index, biomass = observed(stock=fished, sd=0, disturbance=2, disturbance_years=2)
    np.testing.assert_allclose((100 * index / biomass)[0, :4], [1, 0.8, 0.6, 0.6])


def test_creep_starts_with_management():
    found = records(observation={"indices": {"cpue": {"sd": 0, "creep": 0.1, "bias": 2}}})
    relative = (found["abundance_index"]["cpue"] / found["biomass"]["stock"])[0, START - 1 :][:3]
    np.testing.assert_allclose(relative, 0.02 * np.exp([0, 0.1, 0.2]))


def test_survey_intervals():
    assert np.flatnonzero(~np.isnan(observed(interval=4, first_year=2003)[0])).tolist() == [
        2,
        6,
        10,
        14,
    ]
    gaps = [
        np.diff(np.flatnonzero(~np.isnan(row)))
        for row in observed(50, interval=2, max_interval=4)[0]
    ]
    assert set(np.concatenate(gaps)) == {2, 3, 4}


def test_catch_is_misreported_to_the_procedure_only():
    simulation, data = histories(study(observation={"catch": {"reported": 0.7}}), 2)
    np.testing.assert_allclose(data.catch, 0.7 * simulation.records["catch"]["stock"][:, :START])


def test_age_samples_follow_the_selected_numbers():
    stock = AGE_STOCK | {"replace": True, "process_sd": 0, "history": STILL["history"]}
    _, data = histories(
        study(operating_model=stock, observation={"ages": {"sample_size": 200}}), 100
    )
    ages = np.arange(16)
    expected = np.exp(-0.25 * ages) / (1 + 19 ** (-(ages - 4) / 2))
    expected[-1] /= 1 - np.exp(-0.25)
    assert (data.ages.sum(axis=2) == 200).all()
    np.testing.assert_allclose(
        data.ages.mean(axis=(0, 1)) / 200, expected / expected.sum(), atol=0.003
    )


def test_the_iwc_survey_understates_its_cv_by_half():
    whale = {
        "replace": True,
        "model": "whale",
        "K": 1000,
        "msyr": 0.01,
        "initial_depletion": 0.6,
        "history": HISTORY,
    }
    simulation, data = histories(
        study(
            operating_model=whale,
            observation={"indices": {"cpue": {"replace": True, "type": "sightings"}}},
        ),
        5000,
    )
    estimates, reported = data.indices["cpue"].values[:, 0], data.indices["cpue"].se[:, 0]
    assert estimates.mean() / (600 * 1.450107) == pytest.approx(np.sqrt(1.12), abs=0.02)
    assert estimates.std() / estimates.mean() == pytest.approx(
        np.sqrt(1.12 * (1 + 0.025 / 0.6) - 1), abs=0.02
    )
    assert np.sqrt((reported**2).mean()) == pytest.approx(0.2, abs=0.005)
    assert simulation.records["biomass"]["stock"][0, 0] == pytest.approx(600)


@pytest.mark.parametrize(
    ("msyr", "basis", "capacities"),
    [
        (0.01, "mature", (1631.19, 44.370, 26.572)),
        (0.04, "mature", (756.03, 29.519, 20.172)),
        (0.01, "1+", (1562.08, 42.625, 25.726)),
    ],
)
def test_history_is_solved_for_the_iwc_capacities(msyr, basis, capacities):
    history = {
        "first_year": 1970,
        "last_year": 1999,
        "catch": 1,
        "final_depletion": {"by_replicate": [0.99, 0.6, 0.3]},
    }
    whale = {"model": "whale", "K": 1, "msyr": msyr, "basis": basis, "history": history}
    simulation, _ = histories({"operating_model": whale}, 3)
    np.testing.assert_allclose(simulation.records["biomass"]["stock"][:, 0], capacities, rtol=5e-5)


def test_a_number_may_be_a_distribution_or_a_path():
    stock = {"K": {"dist": "uniform", "lower": 900, "upper": 1100}, "r": {2016: 0.4, 2018: 0.2}}
    found = simulate(study({"p": PERFECT}, operating_model=stock), 300)[None]
    np.testing.assert_allclose(
        found["fmsy"]["stock"][0, START - 1 :][:5], [0.2, 0.2, 0.15, 0.1, 0.1]
    )
    np.testing.assert_array_equal(found["parameters"]["stock.K"], found["capacity"]["stock"])
    assert np.quantile(found["capacity"]["stock"], [0, 0.5, 1]) == pytest.approx(
        [900, 1000, 1100], abs=15
    )


def test_errors_in_reported_catch_are_lognormal_about_the_share_reported():
    table = study(observation={"catch": {"reported": 0.8, "sd": 0.3}})
    simulation, data = histories(table, 1000)
    share = data.catch / simulation.records["catch"]["stock"][:, :START]
    assert share.mean() == pytest.approx(0.8, abs=4 * 0.8 * 0.31 / share.size**0.5)
    assert np.log(share).std() == pytest.approx(0.3, abs=4 * 0.3 / (2 * share.size) ** 0.5)


def test_varying_first_cohorts_leave_the_mean_biomass_at_b0():
    stock = AGE_STOCK | {"initial_deviations": True, "history": HISTORY, "replace": True}
    first = histories(study(operating_model=stock), 1000)[0].records["biomass"]["stock"][:, 0]
    assert first.std() > 0.05 * 2000
    assert first.mean() == pytest.approx(2000, abs=4 * first.std() / 1000**0.5)


def test_a_stock_conditioned_on_age_samples_hands_them_on(tmp_path):
    family = family_study("age-structured", "sir")
    aged = {"observation": {"ages": {"sample_size": 30}}}
    _, real = histories(merge(family, aged), 1)
    frame(real).to_csv(tmp_path / "d.csv", index=False)
    fit = {"data": {"file": "d.csv"}, "assessment": family["procedures"]["ramp"]["assessment"]}
    table = study() | aged
    table["operating_model"] = {"condition_on": str(write(tmp_path / "fit.json", fit))}
    np.testing.assert_array_equal(histories(table, 2)[1].ages, np.repeat(real.ages, 2, axis=0))
