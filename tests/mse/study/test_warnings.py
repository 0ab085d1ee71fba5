import pandas as pd
import pytest

import mse
import orchestration
from mse.simulation.preparation import prepared
from mse.study.study import Study
from tests.helpers import EXAMPLES, RAMP, run, study

STEP = {"type": "step", "affects": ["r"], "value": 0.5}
TOO_MUCH = {"history": {"replace": True, "catch": {2001: 500, 2015: 900}}}


def warnings(**changes):
    return prepared(Study.open(study(**changes))).warnings


def test_a_sound_study_has_none():
    assert warnings(environment={"e": STEP | {"after": 5}}) == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"operating_model": TOO_MUCH}, "historical catches in 6 of the first 6 replicates"),
        ({"operating_model": {"r": {20: 0.4, 30: 0.2}}}, "operating_model.r: its years all lie"),
        ({"environment": {"e": STEP | {"start": 5}}}, "acts on the whole history"),
        ({"environment": {"e": STEP | {"start": 2050}}}, "starts in 2050, after the study ends"),
        (
            {"scenarios": {"a": {}, "b": {"environment": {"e": STEP | {"after": 10}}}}},
            "In b: environment.e: starts in 2026",
        ),
        (
            {
                "operating_model": {"areas": {"north": 1, "south": 1}},
                "implementation": {"fleets": {"trawl": {"areas": ["north"]}}},
            },
            "No fleet catches 'stock' in 'south'",
        ),
        (
            {
                "operating_model": {"history": {"replace": True, "catch": {2001: 0, 2015: 0}}},
                "procedures": {"trend": {"rule": {"type": "index_slope"}}},
            },
            "Procedure 'trend' scales a past catch, but there is none",
        ),
    ],
)
def test_a_likely_mistake_is_pointed_out(changes, message):
    (warning,) = warnings(**changes)
    assert message in warning


def test_an_index_that_differs_from_the_fits_only_in_case_is_pointed_out():
    table = study(observation={"indices": {"replace": True, "CPUE": {"sd": 0.3}}})
    table["operating_model"] = {"condition_on": str(EXAMPLES / "albacore/fit.toml")}
    assert "beside the fit's own 'cpue'" in prepared(Study.open(table)).warnings[-1]


def test_a_table_of_draws_has_its_strays_and_faults_named(tmp_path):
    (file := tmp_path / "draws.csv").write_text("r,proces_sd\n0.3,0.1\n0.4,0.1\n")
    model = {"condition_on": {"draws": str(file)}}
    (warning,) = warnings(operating_model=model)
    assert warning.endswith("columns not named for a parameter: proces_sd.")
    file.write_text("r,K\n0.3,900\n-0.4,1000\n")
    with pytest.raises(mse.InputError, match=r"draws.csv, row 3.*must be at least 0, not -0.4$"):
        warnings(operating_model=model)


def test_later_reports_repeat_the_warnings_of_the_run(tmp_path):
    (warning,) = run(study(operating_model=TOO_MUCH), tmp_path).warnings
    assert mse.report(tmp_path).warnings == [warning]
    assert "cannot supply its historical catches" in (tmp_path / "report.html").read_text()


def test_python_objects_in_the_wrong_place_are_errors_of_input():
    data, fit = pd.read_csv(EXAMPLES / "albacore/albacore.csv"), EXAMPLES / "albacore/fit.toml"
    with pytest.raises(mse.InputError, match="not a DataFrame"):
        mse.assess({"data": data})
    with pytest.raises(mse.InputError, match="not a dict"):
        mse.assess(fit, data=data.to_dict("list"))


def test_a_key_of_whole_numbers_cannot_be_tuned():
    with pytest.raises(mse.InputError, match="interval takes only whole numbers"):
        orchestration.tune(
            study({"p": RAMP}),
            parameter="interval",
            between=(1, 5),
            statistic="final_depletion",
            target=0.5,
            engine="local",
        )
