"""How tables were read is told wherever results are, and stays as it was for stored results."""

import shutil

import numpy as np
import pytest

import mse
from assessment.data.files import Files
from mse.files.documents import Document
from mse.results import provenance
from mse.results.store import Store
from mse.study.study import Study
from tests.helpers import CONSTANT, ROOT, SCHAEFER, dataset, run, write

TABLE = "year,catch,discards,survey\n" + "".join(
    f"{2001 + i},{40 + 5 * i},9,{10 - 0.4 * i + i % 2}\n" for i in range(10)
)
NOTICE = "The catch is catch, with nothing added for discards."


@pytest.fixture
def fit(tmp_path):
    (tmp_path / "data.csv").write_text(TABLE)
    return write(tmp_path / "fit.json", {"data": {"file": "data.csv"}, "assessment": SCHAEFER})


@pytest.mark.parametrize("conditioned", [True, False])
def test_a_study_repeats_the_notices_of_its_tables(tmp_path, fit, conditioned):
    history = {"catch": {"file": "data.csv"}}
    by_hand = {"model": "schaefer", "K": 1000, "r": 0.4, "history": history}
    model = {"condition_on": fit.name} if conditioned else by_hand
    table = {"years": 2, "replicates": 3, "operating_model": model, "procedures": {"p": CONSTANT}}
    path = write(tmp_path / "study.json", table)
    warnings = run(path, tmp_path / "out").warnings
    report = (tmp_path / "out/report.html").read_text()
    for text in (" ".join(warnings), report, " ".join(mse.check(path).notices)):
        assert text.count(NOTICE) == text.count("Columns not used: discards") == 1


def test_the_report_of_a_fit_has_its_notices(tmp_path, fit):
    mse.assess(fit, out=tmp_path / "out")
    assert NOTICE in (tmp_path / "out/report.html").read_text()


def test_a_store_made_without_screening_reads_its_tables_as_it_did(tmp_path):
    """Its catch holds a TAC of 20, an index is a survey's dates, and discards are left out."""
    shutil.unpack_archive(ROOT / "tests/fixtures/store_unscreened.zip", tmp_path)
    assert len(mse.report(tmp_path).table)
    stored = Store(tmp_path).study
    north, south = (stored.fits[name].data for name in ("north.toml", "south.toml"))
    landed = 30 + 4 * np.arange(12)
    np.testing.assert_array_equal([north.catch[0], south.catch[0]], [landed + 20, landed])
    np.testing.assert_allclose(dataset(tmp_path).catch[0, 0, 0, 0, :12], north.catch[0])
    assert list(north.indices) == ["survey", "survey_time"]

    table, contents = stored.document.table, dict(stored.document.files.contents)
    contents["landed.csv"] = contents["landed.csv"].replace(b"discards", b"records")
    then = Document(table, Files(None, contents, screened=False), "store")
    now = Study.load(Document(table, Files(None, contents), "study"))
    with pytest.raises(mse.InputError, match="'tac' was read as catch, and no longer is"):
        provenance.continuing(now, then)
    again = Study.load(provenance.recall(provenance.describe(now), "store"))
    np.testing.assert_array_equal(again.fits["north.toml"].data.catch, [landed])
