"""Advice is the procedure that was tested."""

import json
import tempfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import mse
from orchestration.cli.commands import app
from tests.helpers import CONSTANT, EXAMPLES, RAMP, START, run, study, write
from tests.mse.managed_studies import CODE, YEARS, studies
from validation.families import lognormal

pytestmark = pytest.mark.slow

SLOPE = {"rule": {"type": "index_slope"}}


def assert_advice_is_the_quota(out, years, **options):
    """Replicate 0 shares its sampler's random numbers with `advise`, so they agree fully."""
    found = mse.replay(out, **options)
    for unit, rows in found.table.groupby("unit"):
        for year, quota in rows[["year", "quota"]].iloc[years].dropna().itertuples(index=False):
            data = {name: table[table.year < year] for name, table in found.data.items()}
            advice = mse.advise(out, data, unit=unit, **options)
            assert (advice.year, advice.quota) == (year, pytest.approx(quota, rel=1e-6))


@settings(max_examples=12)
@given(studies(), st.sampled_from(range(YEARS)[::-1]))
def test_advice_on_a_replicates_data_is_its_quota_in_any_study_and_year(table, year):
    with tempfile.TemporaryDirectory() as out:
        run(table, out)
        assert_advice_is_the_quota(out, [year])


def test_a_prior_on_depletion_stays_with_the_year_of_the_first_assessment(tmp_path):
    priors = {"depletion": lognormal(0.25, 0.15), "r": lognormal(0.3, 0.3)}
    procedure = RAMP | {"assessment": {"model": "schaefer", "priors": priors}}
    run(study({"p": procedure}, observation={"every_index": {"sd": 0.3}}), tmp_path, replicates=2)
    data = mse.replay(tmp_path, replicate=1).data["all"][: START + 9]

    # Importance sampling, with K found by bisection from the depletion in 2016.
    rng, catch = np.random.default_rng(0), data.catch.to_numpy()
    depletion, r = np.exp(rng.normal([[0], [0]], [[0.15], [0.3]], (2, 20_000))) * [[0.25], [0.3]]

    def biomass(capacity, years):
        path = [capacity]
        for taken in catch[:years]:
            path.append(np.maximum(path[-1] * (1 + r * (1 - path[-1] / capacity)) - taken, 1e-9))
        return np.array(path)

    low, high = np.full((2, r.size), [[100.0], [1e5]])
    for _ in range(40):
        middle = np.sqrt(low * high)
        over = biomass(middle, START)[-1] > depletion * middle
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    path = biomass(high, catch.size)
    residuals = np.log(data.cpue.to_numpy()[:, None] / path[:-1])
    weights = (path[-1] > 1e-9) * residuals.var(axis=0) ** (-(catch.size - 1) / 2)
    quotas = r / 2 * path[-1] * np.clip((path[-1] / high - 0.1) / 0.3, 0, 1)
    expected = np.quantile(quotas, 0.5, weights=weights, method="inverted_cdf")
    assert mse.advise(tmp_path, data).quota == pytest.approx(expected, rel=0.03)


def test_a_rule_keeps_its_state_and_a_quota_stands(tmp_path):
    run(study({"p": {"rule": {"type": f"{CODE}:Steps"}, "interval": 3}}), tmp_path)
    data = mse.replay(tmp_path).data["all"]
    assert mse.advise(tmp_path, data[: START + 6], last_quota=45).quota == 50
    held = mse.advise(tmp_path, data[: START + 4], last_quota=45)
    assert held.quota == 45
    assert held.warnings == ["2020 is not a year of decision, so the quota set for 2019 stands."]
    overruled = mse.advise(tmp_path, data[: START + 4], last_quota=33)
    assert overruled.quota == 33
    assert "own quota for 2019 is 45" in overruled.warnings[-1]
    assert mse.advise(tmp_path, data[["year", "catch"]][: START + 6]).quota == 50


def test_only_a_procedure_that_uses_an_index_needs_it(tmp_path):
    users = {"rule": {"type": f"{CODE}:follow"}}
    run(study({"constant": CONSTANT, "slope": SLOPE, "users": users}), tmp_path)
    catches = mse.replay(tmp_path, procedure="slope").data["all"][["year", "catch"]][:START]
    advice = mse.advise(tmp_path, catches, procedure="constant")
    assert (advice.quota, advice.warnings) == (60, [])
    for procedure in ("slope", "users"):
        with pytest.raises(mse.InputError, match="no values of index 'cpue'"):
            mse.advise(tmp_path, catches, procedure=procedure)


def test_advice_on_an_index_that_has_lapsed_is_the_fallback_and_says_so(tmp_path):
    run(study({"p": SLOPE}), tmp_path)
    data = mse.replay(tmp_path).data["all"][: START + 3].copy()
    data.loc[data.year > 2012, "cpue"] = np.nan
    advice = mse.advise(tmp_path, data, last_quota=44)
    assert advice.quota == 44
    assert "latest value of index 'cpue' is for 2012" in advice.warnings[0]
    assert "FAILED" in advice.warnings[1]


def test_advice_follows_new_indices_and_zeros(tmp_path):
    crash = {"type": "step", "affects": ["survival"], "value": 0, "after": 4, "duration": 1}
    new = {"sd": 0.1, "reported_se": 0.1, "first_year": 2018}
    table = study(
        {"p": RAMP | {"min_quota": 1}},
        environment={"crash": crash},
        observation={"indices": {"new": new}},
    )
    run(table, tmp_path, replicates=1)
    assert (mse.replay(tmp_path).data["all"].cpue == 0).any()
    assert_advice_is_the_quota(tmp_path, [0, 3, 8])


def test_advice_weighs_an_index_as_the_conditioning_fit_did(tmp_path):
    data = pd.read_csv(EXAMPLES / "albacore/albacore.csv")
    data.assign(w=np.where(data.year > 1980, 9.0, 1.0)).to_csv(tmp_path / "d.csv", index=False)
    priors = {"K": lognormal(250, 0.5), "r": lognormal(0.3, 0.5)}
    assessment = {"model": "schaefer", "priors": priors}
    fit = {"data": {"file": "d.csv", "weights": {"cpue": "w"}}, "assessment": assessment}
    table = {
        "years": 3,
        "replicates": 1,
        "operating_model": {"condition_on": str(write(tmp_path / "fit.json", fit))},
        "procedures": {"p": RAMP | {"assessment": assessment}},
    }
    run(table, out := tmp_path / "out")
    assert_advice_is_the_quota(out, [0, 2])
    with pytest.raises(mse.InputError, match="no weights for index 'cpue'"):
        mse.advise(out, data)


def test_advice_takes_the_lags_of_the_scenario_named(tmp_path):
    late = {"observation": {"every_index": {"lag": 3}}}
    run(study({"p": SLOPE}, scenarios={"prompt": {}, "late": late}), tmp_path)
    assert_advice_is_the_quota(tmp_path, [4], scenario="late")
    data = mse.replay(tmp_path, scenario="late").data["all"][:START]
    (warning,) = mse.advise(tmp_path, data).warnings
    assert "those of scenario 'prompt'" in warning


def test_caps_and_shares_of_an_agreed_quota_need_the_data_of_every_unit(tmp_path):
    table = study(
        {"p": CONSTANT | {"units": "areas", "caps": {"both": {}}}},
        operating_model={"areas": {"north": 3, "south": 1}},
        implementation={"agreed": {"2016": 80}},
    )
    run(table, out := tmp_path / "out")
    data, arguments = mse.replay(out).data, ["advise", str(out), "--unit", "north", "--json"]
    for name, rows in data.items():
        rows[: START + 1].to_csv(tmp_path / f"{name}.csv", index=False)
        arguments += ["--data", f"{name}={tmp_path / name}.csv"]
    assert json.loads(CliRunner().invoke(app, arguments).stdout)["quota"] == 30
    first = {name: rows[:START] for name, rows in data.items()}
    assert mse.advise(out, first, unit="north").quota == pytest.approx(60)

    alone = mse.advise(out, data["north"][: START + 1], unit="north")
    assert "The cap 'both' is not applied" in alone.warnings[0]
    with pytest.raises(mse.InputError, match="already agreed, and the units share it"):
        mse.advise(out, first["north"], unit="north")
    with pytest.raises(mse.InputError, match="no data for both"):
        mse.advise(out, {name: first[name] for name in ("north", "south")}, unit="north")
    with pytest.raises(mse.InputError, match="Give them the same years"):
        mse.advise(out, first | {"south": data["south"]}, unit="north")
