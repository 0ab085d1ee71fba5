"""Advice from rules on an index, lengths or the environment, on real and on simulated tables."""

import tempfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import mse
from mse.simulation.job import Job
from mse.study.study import Study
from orchestration.cli.commands import app
from tests.helpers import HISTORY, SCHAEFER, run, study
from validation.families import AGE_STOCK, lognormal
from validation.index_rules import SWORDFISH_STEPS

pytestmark = pytest.mark.slow

STOCK = AGE_STOCK | {"replace": True, "history": HISTORY, "linf": lognormal(100, 0.05)}
WARMTH = {"type": "ar1", "affects": ["productivity"], "sd": 0.3, "start": 2001}
OBSERVED = {
    "lengths": {"sample_size": 200, "width": 2.5, "max_length": 150},
    "environment": {"sst": {"driver": "warmth", "mean": 0, "slope": 2, "sd": 0.1}},
}
LIMIT = {"size_limit": {"min_length": 60, "release_mortality": 0.2}}
STEPS = {"type": "index_steps", "catch": 12_345, "reference_years": [2008, 2010]}
BY_WARMTH = {"type": "environmental_rate", "follows": "sst", "rates": [[-1, 0.05], [1, 0.2]]}
PROCEDURES = {
    "rfb": {"rule": {"type": "rfb", "linf": 100, "growth_rate": 0.1}} | LIMIT,
    "chr": {"rule": {"type": "chr", "linf": 100}},
    "buffered": {"rule": {"type": "two_over_three", "buffer_interval": 3}},
    "steps": {"rule": STEPS | {"catch": 90, "steps": SWORDFISH_STEPS}},
    "effort": {"rule": {"type": "rfb", "linf": 100, "multiplier": 1}, "control": "effort"} | LIMIT,
    "warmth": {"rule": BY_WARMTH, "assessment": SCHAEFER | {"particles": 256}},
}


def observed_study(procedures, **changes):
    table = study(procedures, operating_model=STOCK, observation=OBSERVED, **changes)
    return table | {"environment": {"warmth": WARMTH}}


@st.composite
def crossed(draw, kind):
    def some(**choices):
        optional = {name: st.sampled_from(values) for name, values in choices.items()}
        return draw(st.fixed_dictionaries({}, optional=optional))

    limits = some(lag=[1, 2], interval=[1, 3], max_increase=[0.1], min_quota=[0.9], fallback=[2])
    implementation = some(sd=[0.2], agreed=[{"2016": 80}, {"2018": 80}])
    table = observed_study({"p": PROCEDURES[kind] | limits}, years=6, implementation=implementation)
    observation = table["observation"]
    observation["lengths"] |= some(lag=[2], interval=[2], last_year=[2016])
    observation["environment"]["sst"] |= some(lag=[2], first_year=[2010])
    observation["catch"] = some(lag=[2])
    if draw(st.booleans()):
        table["operating_model"]["stocks"] = {"a": {}, "b": {"B0": 900, "growth_rate": 0.3}}
    return table | {"seed": draw(st.integers(0, 99))}


@pytest.mark.parametrize("kind", PROCEDURES)
@settings(max_examples=2)
@given(data=st.data())
def test_advice_on_a_replicates_data_is_its_quota_or_effort(kind, data):
    table = data.draw(crossed(kind))
    with tempfile.TemporaryDirectory() as out:
        run(table, out, replicates=3)
        found = mse.replay(out)  # alone in its batch
        assert found.matches
        seen, row = found.data["all"], found.table.iloc[-2]
        lag = table["procedures"]["p"].get("lag", 0)
        advice = mse.advise(out, seen[seen.year < row.year - lag], year=int(row.year))
    if kind == "effort":
        assert np.isnan(advice.quota)
        assert advice.effort == pytest.approx(row.effort, rel=1e-9)
    else:
        assert advice.quota == pytest.approx(row.quota, rel=1e-6)


def test_an_environmental_index_follows_its_driver():
    table = observed_study({"p": PROCEDURES["chr"]})
    (history,) = Job.prepare(Study.open(table)).histories("base", np.arange(100))
    multiplier = history.realisation.environment.forcings["warmth"].multiplier.T
    seen = history.observed_data["environment"]["sst"]
    errors = (seen - 2 * (multiplier - 1))[:, : history.t]
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.1), abs=0.01)
    assert np.isnan(seen[:, history.t :]).all()


@pytest.fixture(scope="module")
def tested(tmp_path_factory):
    procedures = {
        "rfb": PROCEDURES["rfb"] | {"lag": 1},
        "trend": {"rule": {"type": "two_over_three"}, "lag": 1},
        "steps": {"rule": STEPS | {"steps": SWORDFISH_STEPS}, "lag": 2, "max_quota": 15_000},
        "slope": {"rule": {"type": "index_slope"}, "lag": 1},
        "warmth": PROCEDURES["warmth"],
    }
    run(observed_study(procedures, years=2), out := tmp_path_factory.mktemp("tested"), replicates=2)
    return out


YEARS = np.arange(2001, 2015)
TABLE = pd.DataFrame({"year": YEARS, "catch": 100.0, "cpue": [1] + [4] * 11 + [2, 2]})
LENGTHS = "2014,kept,40,1\n2014,kept,50,3\n2014,lost,50,3\n2014,kept,70,2\n"


def with_lengths(folder, rows=LENGTHS, header="year,category,length,numbers\n"):
    TABLE.to_csv(folder / "table.csv", index=False)
    (folder / "lengths.csv").write_text(header + rows)
    (folder / "data.toml").write_text('[data]\nfile = "table.csv"\nlengths_file = "lengths.csv"')
    return folder / "data.toml"


def test_the_command_shows_the_advice_before_and_after_the_limits(tested, tmp_path):
    words = [tested, "--data", with_lengths(tmp_path), "--procedure", "rfb", "--year", 2016]
    said = CliRunner().invoke(app, ["advise", *map(str, words), "--last-quota", "2000"]).output
    # Lc is 50, the mean length 55 and the reference 62.5: 2000 x 0.5 x 0.88 x 0.95.
    for line in ("Quota for 2016: 1,400", "Before the limits: 836.0", "f: 0.88", "kept, lost"):
        assert line in said


def test_an_index_alone_is_enough_for_the_stepped_rule(tested):
    index = pd.DataFrame({"year": YEARS[:-1], "cpue": [5] * 7 + [1, 2, 3] + [3, 3, 3.6]})
    advice = mse.advise(tested, index, procedure="steps", year=2016)
    assert (advice.quota, advice.before_limits) == (15_000, pytest.approx(12_345 * 1.55))
    assert advice.workings == pytest.approx({"index_ratio": 1.6, "step": 1.55})


def test_catches_may_start_after_the_index(tested):
    table = TABLE.assign(catch=np.where(YEARS > 2011, 100, np.nan))
    advice = mse.advise(tested, table, procedure="trend", year=2016, last_quota=50)
    assert (advice.quota, advice.before_limits) == (40, 25)
    with pytest.raises(mse.InputError, match="no catch for 2001"):
        mse.advise(tested, table, procedure="slope")


def test_defaults_that_are_probably_not_meant_get_a_warning(tested):
    said = " ".join(mse.advise(tested, TABLE, procedure="trend").warnings)
    assert "give --year 2016" in said
    assert "the catch of 2014 was taken to be the last advice" in said


@pytest.mark.parametrize(
    ("procedure", "options", "cause"),
    [
        ("rfb", {}, "no lengths"),
        ("warmth", {}, "no values of environmental index 'sst'"),
        ("trend", {"year": 2016}, "Give it with --last-quota"),
        ("trend", {"year": 2017}, "catches up to 2015"),
        ("trend", {"year": 2014}, "go on to 2014"),
        ("slope", {"year": 2016}, "best estimate of the catch"),
    ],
)
def test_data_that_fall_short_are_refused(tested, procedure, options, cause):
    with pytest.raises(mse.InputError, match=cause):
        mse.advise(tested, TABLE, procedure=procedure, **options)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (LENGTHS + "2014,kept,70,2\n", r"row 6, column 'length'.* also in row 5"),
        (LENGTHS + "2014,kept,80,\n", r"row 6, column 'numbers': is empty"),
        (LENGTHS + "2014,kept,80,-2\n", "is negative"),
    ],
)
def test_a_bad_table_of_lengths_is_refused(tested, tmp_path, rows, cause):
    with pytest.raises(mse.InputError, match=cause):
        mse.advise(tested, with_lengths(tmp_path, rows), procedure="rfb")


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        ("2014,kept,4,1\n2014,kept,5,3\n", "same units"),
        (LENGTHS.replace("2014", "2013"), "latest lengths are for 2013"),
        (LENGTHS.replace("2014", "2010"), "FAILED"),
    ],
)
def test_doubtful_lengths_get_a_warning(tested, tmp_path, rows, doubt):
    data = with_lengths(tmp_path, rows)
    advice = mse.advise(tested, data, procedure="rfb", year=2016, last_quota=90)
    assert doubt in " ".join(advice.warnings)
