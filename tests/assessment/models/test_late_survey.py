"""An index for the year after the last catch, in fits and in the loop."""

import numpy as np
import pandas as pd
import pytest

import mse
from operating_models.common.spec import merge
from tests.helpers import CONSTANT, RAMP, SCHAEFER, START, records, run, study, write
from validation.comparison import simulate
from validation.families import FAMILIES, family_study, lognormal
from validation.simulated import frame, histories

pytestmark = pytest.mark.slow

NOISY = merge(SCHAEFER, {"priors": {"process_sd": 0.1}})
PROMPT = {"indices": {"cpue": {"lag": 0}}}


def late(table, factor=0.7):
    """Without its last catch, and with a last index that is low enough to matter."""
    table = table.copy()
    table.loc[len(table) - 1, ["catch", "cpue"]] = np.nan, factor * table["cpue"].iloc[-1]
    return table


TABLE = late(frame(histories(study(), 1)[1]))


def brute_force(process_sd, timing):
    """Importance sampling from the prior, with K = 1000 known and an absolute index."""
    rng, n = np.random.default_rng(0), 1_500_000
    r, catch = 0.35 * np.exp(0.4 * rng.normal(size=n)), TABLE["catch"].ffill()

    def disturbed(b):
        return np.maximum(b, 1e-9) * np.exp(process_sd * rng.normal(size=n) - process_sd**2 / 2)

    after, total = disturbed(np.full(n, 1000.0)), np.zeros(n)
    for taken, index in zip(catch, TABLE["cpue"], strict=True):
        b, after = after, disturbed(after + r * after * (1 - after / 1000) - taken)
        total -= (np.log(index / (0.01 * (b + timing * (after - b)))) / 0.25) ** 2 / 2
    weights = np.exp(total - total.max())
    return np.average(b, weights=weights), np.sqrt(np.cov(b, aweights=weights))


@pytest.mark.parametrize("timing", [0.0, 0.6])
@pytest.mark.parametrize("process_sd", [0.0, 0.1])
def test_a_fit_uses_it_and_reports_the_start_of_that_year(process_sd, timing):
    assessment = {
        "model": "schaefer",
        "priors": {"K": 1000, "r": lognormal(0.35, 0.4), "process_sd": process_sd},
        "every_index": {"q": 0.01, "sd": 0.25, "timing": timing},
    }
    fit, (mean, sd) = (
        mse.assess({"assessment": assessment}, data=TABLE),
        brute_force(process_sd, timing),
    )
    assert fit.summary["biomass"]["mean"] == pytest.approx(mean, abs=0.06 * sd)
    assert fit.summary["biomass"]["sd"] == pytest.approx(sd, rel=0.06)
    without = mse.assess({"assessment": assessment}, data=TABLE[:-1])
    assert without.summary["biomass"]["mean"] > mean + 0.2 * sd
    assert any("whose catch is not known" in text for text in fit.notices) == (timing > 0)
    assert not any("Left out" in text for text in fit.notices)


@pytest.mark.parametrize(
    "family", ["delay-difference", "state-space delay-difference, exact", "age-structured"]
)
def test_it_equals_a_year_with_no_catch_but_for_the_year_reported(family):
    table, assessment = (
        late(frame(histories(family_study(family, "sir"), 1)[1])),
        FAMILIES[family][1],
    )
    ours, padded = (
        mse.assess({"assessment": assessment | {"particles": 4096}}, data=data)
        for data in (table, table.fillna(0.0))
    )
    then = padded._posterior.components[""].stock.biomass[-2]
    assert ours.summary["biomass"]["median"] == pytest.approx(np.median(then), abs=0.1 * then.std())
    assert ours.summary["f_over_fmsy"]["median"] > 0


def test_its_report_and_check_show_it(tmp_path):
    TABLE.to_csv(tmp_path / "data.csv", index=False)
    table = {"data": {"file": "data.csv"}, "assessment": SCHAEFER, "retrospective": 1}
    file = write(tmp_path / "fit.json", table)
    mse.assess(file, out=tmp_path / "fit")
    (rows,) = mse.check(file).data.values()
    assert rows[-1]["cpue"] == pytest.approx(TABLE["cpue"].iloc[-1])
    assert np.isnan(rows[-1]["catch"])
    assert "start of 2015" in (tmp_path / "fit/report.html").read_text("utf-8")


def test_an_index_two_years_after_the_catches_is_refused():
    later = pd.concat([TABLE, pd.DataFrame({"year": [2016], "cpue": [5.0]})])
    with pytest.raises(mse.InputError, match=r"no catch for 2016.*last_year = 2015"):
        mse.assess({"assessment": SCHAEFER}, data=later)


def test_a_lag_of_zero_changes_when_an_index_is_seen_and_not_its_value():
    keys = {"power": {2001: 1.0, 2018: 1.0, 2020: 0.5}, "disturbance": 0.5, "interval": 2}
    usual, prompt = (
        records(observation={"indices": {"cpue": keys | {"lag": lag}}}) for lag in (1, 0)
    )
    np.testing.assert_array_equal(*(each["abundance_index"]["cpue"] for each in (usual, prompt)))


def test_an_index_rule_follows_the_survey_of_its_own_year():
    rule = {"type": "index_target", "catch": 50, "recent": 1, "reference": 1}
    found = records({"rule": rule}, observation=PROMPT)
    index = found["abundance_index"]["cpue"]
    expected = 50 * index[:, START:] / index[:, [START - 1]]
    np.testing.assert_allclose(found["quota"]["all"][:, START:], expected)


@pytest.mark.parametrize(
    ("assessment", "keys"), [(SCHAEFER, {}), (NOISY, {}), (NOISY, {"filter": "kalman"})]
)
def test_the_loop_agrees_with_a_fit_to_the_same_data(assessment, keys):
    observation = merge(PROMPT, {"indices": {"cpue": {"interval": 2, "first_year": 2002}}})
    found = records(RAMP | {"assessment": assessment | keys}, 1, observation=observation)
    catch, index = found["catch"]["stock"][0], found["abundance_index"]["cpue"][0]
    for t in (START, START + 7, START + 8):
        columns = {"catch": [*catch[:t], np.nan], "cpue": index[: t + 1]}
        table = pd.DataFrame({"year": range(2001, 2002 + t), **columns})
        known = mse.assess({"assessment": assessment}, data=table).summary["biomass"]
        ours = found["estimate"]["all"][0, t, 1]
        assert ours == pytest.approx(known["median"], abs=0.15 * known["sd"])


def test_advice_uses_it_as_the_procedure_was_tested(tmp_path):
    for lag in (0, 1):
        out = tmp_path / str(lag)
        run(study({"p": RAMP}, replicates=1, observation={"indices": {"cpue": {"lag": lag}}}), out)
        replayed = mse.replay(out)
        table = replayed.data["all"][: START + 4].copy()
        table.loc[START + 3, "catch"] = np.nan
        advice = mse.advise(out, data=table)
        assert advice.quota == pytest.approx(replayed.table.set_index("year").quota[2019])
        assert any("for 2019 is not used" in text for text in advice.warnings) == (lag == 1)


@pytest.mark.parametrize("lag", [0, 1])
def test_a_conditioned_study_keeps_the_real_value(tmp_path, lag):
    TABLE.to_csv(tmp_path / "data.csv", index=False)
    write(tmp_path / "fit.json", {"data": {"file": "data.csv"}, "assessment": NOISY})
    table = {
        "years": 3,
        "operating_model": {"condition_on": "fit.json"},
        "observation": {"indices": {"cpue": {"lag": lag}}},
        "procedures": {"p": CONSTANT},
    }
    index = simulate(write(tmp_path / "study.json", table), 3)["p"]["abundance_index"]["cpue"]
    np.testing.assert_allclose(index[:, :15], np.tile(TABLE["cpue"], (3, 1)))
    assert np.unique(index[:, 15]).size == 3


@pytest.mark.parametrize(
    ("procedure", "keys", "message"),
    [
        (CONSTANT, {"timing": 0.5}, "Give it a timing of 0"),
        ({"rule": {"type": "cla"}}, {"reported_se": 0.2}, "CLA cannot use a survey of the quota's"),
    ],
)
def test_a_lag_of_zero_that_cannot_work_is_refused(procedure, keys, message):
    with pytest.raises(mse.InputError, match=message):
        mse.check(study({"p": procedure}, observation={"indices": {"cpue": keys | {"lag": 0}}}))
