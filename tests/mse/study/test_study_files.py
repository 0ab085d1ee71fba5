import json
import tomllib

import jsonschema
import pytest

import mse
from mse.files.documents import Document
from mse.fitting.file import FitFile
from mse.study.study import Study
from tests.helpers import CONSTANT, EXAMPLES, RAMP, ROOT, study

pytestmark = pytest.mark.slow

REFERENCE = (EXAMPLES / "reference/study.toml").read_text()


def test_every_problem_is_reported_at_once_with_its_place_and_the_nearest_name(tmp_path):
    text = REFERENCE.replace("replicates =", "replicats =").replace("process_sd", "proces_sd")
    text = text.replace("2035 = 0.25", "2035 = -1").replace(
        '"harvest_rate", rate', '"harvest", rate'
    )
    text = text.replace("median = 2500", "medain = 2500").replace("sd = 0.2 ", 'sd = "high" ')
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(mse.InputError) as caught:
        Study.open(tmp_path / "s.toml")
    for line in (
        "s.toml has 7 problems",
        "  replicats: unknown key. Did you mean 'replicates'?",
        "  operating_model.proces_sd: unknown key. Did you mean 'process_sd'?",
        "  scenarios.falling_productivity.operating_model.r: must be at least 0",
        "  observation.indices.cpue.sd: should be a number, not 'high'",
        "  procedures.shortcut.rule.type: there is no type 'harvest'. Did you mean 'harvest_rate'?",
        "  procedures.bayes_ramp.assessment.priors.K.medain: unknown key. Did you mean 'median'?",
    ):
        assert line in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"replicates": 10**9}, "replicates: should be less than or equal to 10000000"),
        ({"years": True}, "years: should be a valid integer"),
        ({"operating_model": {"histroy": {}}}, "Did you mean 'history'"),
        (
            {"operating_model": {"stocks": {"a": {}, "b": {"K": -1}}}},
            r"operating_model.stocks.b.K: must be above 0",
        ),
        (
            {"operating_model": {"process_correlation": 2, "stocks": {"a": {}, "b": {}}}},
            "must be a valid correlation",
        ),
        (
            {"scenarios": {"a": {}, "b": {"operating_model": {"history": {"first_year": 1990}}}}},
            "must cover the same years",
        ),
        (
            {"factors": {f"f{i}": {"a": {}, "b": {}} for i in range(40)}},
            "make 1,099,511,627,776 scenarios",
        ),
        (
            {"procedures": {"p": {"rule": {"type": "fmsy"}}}},
            "procedures.p.assessment: this key is required",
        ),
        (
            {"procedures": {"p": RAMP | {"assessment": RAMP["assessment"] | {"particles": 10**8}}}},
            "particles: should be less",
        ),
        ({"procedures": {"p": {"rule": {"type": "cla"}}}}, "needs the CV of index 'cpue'"),
        (
            {"procedures": {"p": CONSTANT | {"units": {"a": {}, "b": {}}}}},
            "is in more than one unit",
        ),
        (
            {"procedures": {"p": {"rule": {"type": "nowhere.py:f"}}}},
            "nowhere.py: there is no such file",
        ),
        ({"procedures": {"p": CONSTANT | {"min_quota": 2, "max_quota": 1}}}, "below min_quota"),
        ({"procedures": {"p": CONSTANT | {"sweep": {"rule.catch": 5}}}}, "should be a list"),
        ({"procedures": {"p": RAMP | {"indices": []}}}, "needs an index"),
        ({"scenarios": {"a": {"weight": 0}}}, "at least one must have a positive weight"),
        ({"observation": {"ages": {"sample_size": 9}}}, "needs an age_structured stock"),
        ({"implementation": {"agreed": {1999: 5}}}, "agreed.1999: is not one of the managed years"),
        ({"standards": {"s": {"measure": "risk1"}}}, "standards.s: give at_least or at_most"),
        ({"statistics": {"s": {"measure": "risk1", "years": [2000, 2020]}}}, "within 2016-2025"),
        (
            {
                "batch_size": 2000,
                "replicates": 2000,
                "procedures": {
                    "p": RAMP | {"assessment": RAMP["assessment"] | {"particles": 10**5}}
                },
            },
            "GB .* batch_size",
        ),
    ],
)
def test_a_bad_study_is_refused(changes, message):
    table = study(**{key: value for key, value in changes.items() if key != "procedures"}) | {
        k: changes[k] for k in changes.keys() & {"procedures"}
    }
    with pytest.raises(mse.InputError, match=message):
        mse.check(table)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_by_notepad(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes(
        REFERENCE.replace('"reference"', '"référence"').replace("\n", "\r\n").encode(encoding)
    )
    assert Document.open(tmp_path / "s.toml").table == tomllib.loads(REFERENCE) | {
        "name": "référence"
    }


def test_a_syntax_error_gives_its_line(tmp_path):
    (tmp_path / "s.toml").write_text("years = 5\nname = \u201cx\u201d\n", encoding="utf-8")
    with pytest.raises(mse.InputError, match=r"s.toml: .*line 2.*straight quotes"):
        mse.check(tmp_path / "s.toml")


def test_factors_are_crossed_and_parameters_swept():
    factors = {
        "r": {"low": {"weight": 0.25, "operating_model": {"r": 0.2}}, "high": {"weight": 0.75}},
        "survey": {"good": {"weight": 2}, "poor": {"observation": {"every_index": {"sd": 0.5}}}},
    }
    found = Study.open(
        study(
            {"c": CONSTANT | {"sweep": {"rule": {"catch": [1, 2]}, "interval": [3]}}},
            factors=factors,
        )
    )
    weights = {name: scenario.spec.weight for name, scenario in found.scenarios.items()}
    assert weights == {
        "r=low, survey=good": 0.5,
        "r=low, survey=poor": 0.25,
        "r=high, survey=good": 1.5,
        "r=high, survey=poor": 0.75,
    }
    worst = found.scenarios["r=low, survey=poor"]
    assert (worst.stocks["stock"].populations[""].r, worst.observation.indices["cpue"].sd) == (
        0.2,
        0.5,
    )
    assert {name: (p.rule.catch, p.interval) for name, p in found.procedures.items()} == {
        "c, catch=1, interval=3": (1, 3),
        "c, catch=2, interval=3": (2, 3),
    }


@pytest.mark.parametrize(
    "path", sorted(EXAMPLES.glob("*/*.toml")), ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_every_example_is_valid_and_matches_the_schema(path):
    document, kind = Document.open(path), "study"
    if "data" in document.table:
        kind = "fit"
        assert FitFile.load(document).data.catch.size >= 5
    elif "procedures" in document.table:
        assert Study.load(document).scenarios
    schema = json.loads((ROOT / f"docs/{kind}.schema.json").read_text())
    table = tomllib.loads(path.read_text())
    jsonschema.validate(table, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(table | {"sead": 1}, schema)


def test_init_never_overwrites(tmp_path):
    assert {path.name for path in mse.init("albacore", tmp_path)} == {
        "README.txt",
        "albacore.csv",
        "fit.toml",
    }
    (tmp_path / "fit.toml").write_text("mine")
    with pytest.raises(mse.InputError, match="already exists"):
        mse.init("albacore", tmp_path)
    assert (tmp_path / "fit.toml").read_text() == "mine"


def test_check_shows_how_columns_were_read_and_the_size_of_the_job():
    found = mse.check(EXAMPLES / "orange_roughy/rix.toml")
    assert [role for _, _, role in found.columns][:4] == [
        "year",
        "catch",
        "index acoustic",
        "errors of acoustic",
    ]
    small, large = (mse.check(study(replicates=n)) for n in (100, 1000))
    assert large.store_bytes == 10 * small.store_bytes > 100 * 25 * 8 * 10
