import codecs
import csv
import io
import math

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from assessment.data.cells import grids
from assessment.data.files import Files
from mse.files.spreadsheets import to_csv
from tests.helpers import CONSTANT, run, study
from tests.r import needs_r, rscript

NAMES = ["Bacalhau, à média", 'マグロ "A"', "NA"]
ROWS = [
    {"name": name, "value": value, "ok": True}
    for name, value in zip(NAMES, [-0.1, math.nan, 1e-300], strict=True)
]


def test_only_a_file_that_needs_the_mark_has_it():
    assert to_csv([{"name": "cod", "value": -1.5}]) == "name,value\r\ncod,-1.5\r\n"
    for rows in (ROWS, [{"é": 1}]):
        assert to_csv(rows).encode().startswith(codecs.BOM_UTF8)


def test_pandas_and_our_own_reader_read_it():
    content = to_csv(ROWS).encode()
    found = pd.read_csv(io.BytesIO(content), keep_default_na=False, na_values=[""])
    pd.testing.assert_frame_equal(found, pd.DataFrame(ROWS))
    grid = next(grids(Files(None, {"t.csv": content}), "t.csv", None, None))
    assert [row.cells[0] for row in grid.rows] == ["name", *NAMES]


@needs_r
def test_r_reads_it(tmp_path):
    (tmp_path / "t.csv").write_bytes(to_csv(ROWS).encode())
    code = """
    t <- read.csv("t.csv", fileEncoding = "UTF-8-BOM", na.strings = "")
    stopifnot(all.equal(t$value, c(-0.1, NA, 1e-300)), as.logical(t$ok))
    writeLines(c(names(t), t$name))
    """
    assert rscript(code, tmp_path).splitlines() == ["name", "value", "ok", *NAMES]


@given(st.text('=+-@\uff1d;,"\t\r\n a', max_size=8), st.sampled_from(",;\t"))
def test_no_cell_is_a_formula_wherever_a_spreadsheet_splits_the_lines(name, separator):
    text = to_csv([{"first": name, name or "second": "x", "last": name}]).lstrip("\ufeff")
    cells = [c for row in csv.reader(io.StringIO(text, ""), delimiter=separator) for c in row]
    assert not any(cell.lstrip().startswith(tuple("=+-@\uff1d")) for cell in cells)
    assert list(csv.reader(io.StringIO(text, "")))[1][0].replace("'", "") == name


def test_a_run_writes_its_table_so(tmp_path):
    run(study({"mörk": CONSTANT, "=1+1": CONSTANT}), tmp_path)
    assert (tmp_path / "performance.csv").read_bytes().startswith(codecs.BOM_UTF8)
    assert set(pd.read_csv(tmp_path / "performance.csv").procedure) == {"mörk", "'=1+1"}
