"""The closed loop, including each mistake that users of other tools have reported."""

import numpy as np
import pandas as pd
import pytest

import mse
from assessment.inference.diagnostics import FitStatus
from mse.simulation.job import Job
from mse.study.study import Study
from operating_models.common.spec import merge
from tests.helpers import CONSTANT, EXAMPLES, PERFECT, RAMP, SCHAEFER, START, records, study, write
from validation.comparison import simulate
from validation.families import AGE_STOCK, FAMILIES, family_study, lognormal

pytestmark = pytest.mark.slow

CRASH = {"crash": {"type": "step", "affects": ["survival"], "value": 0, "after": 2, "duration": 1}}


def assert_rows_equal(batch, alone, row):
    for name, arrays in batch.items():
        for label, array in arrays.items():
            np.testing.assert_array_equal(array[row], alone[name][label][0], err_msg=name)


@pytest.mark.parametrize("sampler", ["sir", "mcmc"])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_manages_well_with_either_sampler(family, sampler):
    record = simulate(family_study(family, sampler, years=3), 1)["ramp"]
    assert (record["fit_status"]["all"][0, 30:] < FitStatus.FAILED).all()
    assert (record["ess"]["all"][0, 30:] >= 128).all()
    assert (
        np.abs(
            np.log(record["estimate"]["all"][0, 30:, 1] / record["biomass"]["stock"][0, 30:])
        ).max()
        < 1.2
    )
    assert np.isnan(record["rhat"]["all"][0, 30:]).all() == (sampler == "sir")


@pytest.mark.parametrize(
    "source",
    [
        study(
            {"p": RAMP}, operating_model={"model": "pella_tomlinson", "shape": lognormal(2, 0.2)}
        ),
        study(
            {"p": PERFECT},
            operating_model=AGE_STOCK
            | {
                "replace": True,
                "M": lognormal(0.25, 0.2),
                "history": study()["operating_model"]["history"],
            },
        ),
        EXAMPLES / "two_stocks/study.toml",
        EXAMPLES / "coastal_whaling/study.toml",
    ],
    ids=["production", "ages", "two stocks", "whales"],
)
def test_a_replicate_is_bit_identical_in_any_batch(source):
    job = Job.prepare(Study.open(source, years=8))
    scenario, names = list(job.study.scenarios)[-1], list(job.study.procedures)
    batch = dict(job.simulate(scenario, np.arange(37), names))
    for row in (0, 36):
        for name, alone in job.simulate(scenario, np.array([row]), names):
            assert_rows_equal(batch[name], alone, row)


def test_sharing_a_first_fit_changes_no_number():
    other = RAMP | {"rule": {"type": "risk_limit", "years": 3}}
    together, alone = (
        simulate(study({"a": other, "b": RAMP}), 1)["b"],
        simulate(study({"b": RAMP}), 1)["b"],
    )
    assert_rows_equal(together, alone, 0)


def test_neither_the_future_nor_the_hidden_truth_can_change_this_years_quota():
    quota = records(RAMP)["quota"]["all"][:, START:]
    later = records(RAMP, years=30, operating_model={"r": {2019: 0.4, 2020: 0.1}})["quota"]["all"][
        :, START:
    ]
    np.testing.assert_array_equal(later[:, :6], quota[:, :6])
    assert (later[:, 6] != quota[:, 6]).all()
    doubled = records(
        RAMP,
        operating_model={"K": 2000},
        observation={"every_index": {"q": 0.005}, "catch": {"reported": 0.5}},
    )
    np.testing.assert_array_equal(doubled["quota"]["all"][:, START], quota[:, 0])


@pytest.mark.parametrize(
    ("observation", "procedure", "first_changed"),
    [({}, {}, 1), ({"lag": 3}, {}, 3), ({"lag": 2}, {"lag": 2}, 4)],
)
def test_data_arrive_only_after_their_lag(observation, procedure, first_changed):
    def quotas(bias):
        index = observation | {"bias": {2015: 1, 2016: bias}}
        return records(RAMP | procedure, observation={"every_index": index})["quota"]["all"][
            0, START:
        ]

    assert (quotas(1) != quotas(2)).argmax() == first_changed


def test_unreported_catches_are_taken_to_equal_the_quota(tmp_path):
    (tmp_path / "r.py").write_text("def last(s):\n    return s.data.catch[:, -1] + 1\n")
    rule = {"rule": {"type": f"{tmp_path}/r.py:last"}}
    quota = records(rule, implementation={"overrun": 0.5}, observation={"catch": {"lag": 2}})[
        "quota"
    ]["all"]
    np.testing.assert_allclose(np.diff(quota[:, START:]), 1)


def test_an_index_seen_every_other_year():
    found = records(RAMP, observation={"every_index": {"interval": 2}})
    assert (found["fit_status"]["all"][:, START:] == FitStatus.GOOD).all()


def test_an_index_that_starts_during_management():
    found = records(RAMP, observation={"indices": {"new": {"sd": 0.1, "first_year": 2019}}})
    assert (found["fit_status"]["all"][:, START:] == FitStatus.GOOD).all()


@pytest.mark.parametrize(
    "zero",
    [
        {"operating_model": {"r": 0, "process_sd": 0}},
        {"observation": {"every_index": {"sd": 0}}},
        {"operating_model": {"max_harvest_rate": 0}},
    ],
)
@pytest.mark.parametrize("procedure", [RAMP, PERFECT])
def test_a_parameter_of_exactly_zero_gives_no_nan(zero, procedure):
    found = records(procedure, **zero)
    assert np.isfinite(
        [found[name]["stock"] for name in ("biomass", "catch", "harvest_rate", "fmsy")]
    ).all()
    assert np.isfinite(found["quota"]["all"][:, START:]).all()


@pytest.mark.parametrize(
    "procedure",
    [
        RAMP,
        PERFECT,
        CONSTANT,
        {"rule": {"type": "index_slope"}},
        {"rule": {"type": "index_target"}},
    ],
)
def test_a_collapsed_stock_gives_zeros(procedure):
    found = records(procedure, environment=CRASH)
    for name in ("biomass", "depletion", "catch", "harvest_rate"):
        np.testing.assert_array_equal(found[name]["stock"][:, START + 3 :], 0)
    assert np.isfinite(found["quota"]["all"][:, START:]).all()


def test_a_fit_that_has_to_leave_out_a_zero_index_is_doubtful():
    assert (
        records(RAMP, environment=CRASH)["fit_status"]["all"][:, START + 4 :] >= FitStatus.DOUBTFUL
    ).all()


@pytest.mark.parametrize("fallback", ["last_quota", 7])
def test_a_failed_fit_takes_the_fallback_and_is_counted(fallback):
    hopeless = merge(
        RAMP,
        {
            "assessment": {"priors": {"K": {"dist": "uniform", "lower": 1, "upper": 2}}},
            "fallback": fallback,
        },
    )
    found = records(hopeless)
    assert (found["fit_status"]["all"][:, START:] == FitStatus.FAILED).all()
    expected = found["catch"]["stock"][:, [START - 1]] if fallback == "last_quota" else 7
    assert (found["quota"]["all"][:, START:] == expected).all()


def test_a_fit_that_finds_nothing_at_first_is_retried_harder():
    unlikely = {
        "priors": {"K": lognormal(420, 0.1), "r": 0.4, "process_sd": 0.001},
        "particles": 256,
    }
    unlikely["every_index"] = {"q": lognormal(0.01, 1), "sd": 0.5}
    stock = {"process_sd": 0, "history": {"replace": True, "catch": {2001: 80, 2015: 80}}}
    status = records(merge(RAMP, {"assessment": unlikely}), 60, years=1, operating_model=stock)[
        "fit_status"
    ]["all"][:, START]
    assert FitStatus.RETRIED in status


def test_a_posterior_piled_on_a_bound_is_stored_as_doubtful():
    found = records(
        merge(
            RAMP,
            {"assessment": {"priors": {"K": {"dist": "uniform", "lower": 3000, "upper": 9000}}}},
        )
    )
    assert (found["fit_status"]["all"][:, START] == FitStatus.DOUBTFUL).all()
    assert (found["bound_mass"]["all"][:, START] > 0.04).all()


def test_a_quota_is_held_between_assessments():
    found = records(RAMP | {"interval": 3})
    quota = found["quota"]["all"][0, START:]
    np.testing.assert_array_equal(quota, np.repeat(quota[::3], 3)[:10])
    assert np.flatnonzero(~np.isnan(found["fit_status"]["all"][0, START:])).tolist() == [0, 3, 6, 9]


def test_with_no_implementation_error_the_catch_is_the_quota():
    found = records(RAMP)
    np.testing.assert_array_equal(
        found["catch"]["stock"][:, START:], found["quota"]["all"][:, START:]
    )


@pytest.mark.parametrize(
    "stock",
    [
        {"r": {2016: 0.4, 2022: 0.2}},
        AGE_STOCK | {"replace": True, "history": study()["operating_model"]["history"]},
    ],
)
def test_the_perfect_information_rule_fishes_at_fmsy(stock):
    found = records(PERFECT, operating_model=stock)
    actual, target = ("mean_f", "mean_f_msy") if "max_age" in stock else ("harvest_rate", "fmsy")
    np.testing.assert_allclose(found[actual]["stock"][:, START:], found[target]["stock"][:, START:])


def test_seeds_including_zero_give_unrelated_replicates():
    finals = [records(replicates=20, seed=seed)["final_biomass"]["stock"] for seed in (0, 1, 2)]
    assert np.unique(finals).size == 60


def test_scenarios_share_their_process_and_observation_errors():
    def errors(**changes):
        found = records(**changes)
        b, r = found["biomass"]["stock"], 2 * found["fmsy"]["stock"]
        expected = b + r * b * (1 - b / 1000) - found["catch"]["stock"]
        return b[:, 1:] / expected[:, :-1], found["abundance_index"]["cpue"] / b

    changed = errors(operating_model={"r": lognormal(0.5, 0.1)}, implementation={"sd": 0.1})
    for one, other in zip(errors(), changed, strict=True):
        np.testing.assert_allclose(one, other)


def test_agreed_quotas_stand_and_limits_start_from_them():
    found = records(
        CONSTANT | {"max_decrease": 0.1}, implementation={"agreed": {2016: 100, 2017: 90}}
    )
    np.testing.assert_allclose(found["quota"]["all"][0, START:][:4], [100, 90, 81, 72.9])


def test_a_limit_on_change_does_not_pin_a_closed_fishery():
    found = records(
        CONSTANT | {"max_increase": 0.1, "max_quota": 50}, implementation={"agreed": {2016: 0}}
    )
    np.testing.assert_array_equal(found["quota"]["all"][0, START:][:3], [0, 50, 50])


@pytest.mark.parametrize(
    "name", ["yellowfin/conditioning.toml", "yellowfin/delay_difference.toml", "albacore/fit.toml"]
)
def test_a_conditioned_replicate_is_one_joint_draw_with_the_real_data(name):
    fit = mse.assess(EXAMPLES / name)
    data, paths = fit._file.data, fit._posterior.components[""].stock.biomass
    found = simulate(
        {
            "years": 3,
            "operating_model": {"condition_on": str(EXAMPLES / name)},
            "procedures": {"p": CONSTANT},
        },
        300,
    )
    history = data.catch.size
    assert (found["p"]["abundance_index"]["cpue"][:, :history] == data.indices["cpue"].values).all()
    assert (found["p"]["catch"]["stock"][:, :history] == data.catch).all()
    for capacity, biomass in zip(
        found[None]["capacity"]["stock"][:20], found["p"]["biomass"]["stock"], strict=False
    ):
        draws = paths[:, fit.draws["K"] == capacity]
        assert np.abs(draws - biomass[: history + 1, None]).max(axis=0).min() < 1e-6
    q = (
        found["p"]["abundance_index"]["cpue"][:, history]
        / found["p"]["biomass"]["stock"][:, history]
    )
    assert np.median(q) == pytest.approx(fit.summary["cpue.q"]["median"], rel=0.15)


def test_conditioning_on_an_average_of_different_models(tmp_path):
    albacore = {"priors": {"K": lognormal(250, 0.5), "r": lognormal(0.3, 0.5)}}
    hypotheses = {"schaefer": {"model": "schaefer"}, "fox": {"model": "fox"}}
    file = write(
        tmp_path / "fit.json",
        {
            "data": {"file": str(EXAMPLES / "albacore/albacore.csv")},
            "assessment": albacore | {"hypotheses": hypotheses},
        },
    )
    table = {
        "years": 2,
        "operating_model": {"condition_on": str(file)},
        "procedures": {"p": PERFECT},
    }
    found = simulate(table, 1000)
    is_schaefer = np.isclose(
        found[None]["bmsy"]["stock"][:, 0] / found[None]["capacity"]["stock"], 0.5
    )
    assert is_schaefer.mean() == pytest.approx(
        mse.assess(file).model_probabilities["schaefer"], abs=0.05
    )
    np.testing.assert_array_equal(
        simulate(table, 7)["p"]["quota"]["all"], found["p"]["quota"]["all"][:7]
    )


def test_conditioning_on_a_table_of_draws_keeps_each_row_whole(tmp_path):
    pd.DataFrame({"K": [800.0, 1000, 1200], "r": [0.5, 0.4, 0.3], "lp": -1}).to_csv(
        tmp_path / "draws.csv"
    )
    stock = {
        "replace": True,
        "model": "schaefer",
        "condition_on": {"draws": str(tmp_path / "draws.csv")},
        "history": study()["operating_model"]["history"],
    }
    drawn = records(replicates=6, operating_model=stock)["parameters"]
    assert (
        sorted(zip(drawn["stock.K"], drawn["stock.r"], strict=True))
        == [(800, 0.5)] * 2 + [(1000, 0.4)] * 2 + [(1200, 0.3)] * 2
    )


def test_a_users_exception_names_its_scenario_replicate_and_year(tmp_path):
    code = (
        "def rule(s):\n    if s.year == 2019 and 2 in s.replicates:\n        1 / 0\n    return 5\n"
    )
    (tmp_path / "r.py").write_text(code)
    message = (
        r"scenario 'base', procedure 'p', year 2019, replicate 2: .*r.py:rule, line 3, raised "
        r"ZeroDivisionError"
    )
    with pytest.raises(mse.RunError, match=message):
        records({"rule": {"type": f"{tmp_path}/r.py:rule"}, "assessment": SCHAEFER})


def test_a_users_class_assessment_and_failures(tmp_path):
    (tmp_path / "r.py").write_text(
        "import numpy as np\n"
        "class Counter:\n"
        "    def __init__(self, step):\n        self.step, self.n = step, 0\n"
        "    def __call__(self, s):\n        self.n += self.step\n"
        "        return self.n + s.estimate.mean(s.estimate.biomass)\n"
        "def guess(data):\n"
        "    return {'biomass': np.full((len(data.catch), 2), np.nan if data.next_year == "
        "2018 else [10, 30])}\n"
        "def negative(s):\n    return -1\n"
    )
    found = records(
        {
            "rule": {"type": f"{tmp_path}/r.py:Counter", "step": 2},
            "assessment": {"model": f"{tmp_path}/r.py:guess"},
        }
    )
    np.testing.assert_array_equal(found["quota"]["all"][0, START:][:4], [22, 24, 24, 26])
    assert found["fit_status"]["all"][0, START + 2] == FitStatus.FAILED
    with pytest.raises(mse.RunError, match="returned a quota of -1"):
        records({"rule": {"type": f"{tmp_path}/r.py:negative"}})
