"""R's two forms, against files that real R writes, and against damaged and hostile ones."""

import bz2
import gzip
import lzma
import struct
import subprocess
import sys

import numpy as np
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
from assessment.data.files import Files
from assessment.readers.imported import Imported
from assessment.readers.r import saved
from assessment.readers.source import Source
from tests.assessment.readers.saving import save
from tests.r import needs_r, rscript

pytestmark = needs_r

#: Data, each piece of which comes after something that must be stepped over.
_OBJECTS = r"""
setClass("Boat", representation(crew = "numeric"))
loop <- new.env(); loop$self <- loop; delayedAssign("late", stop("run"), assign.env = loop)
twice <- quote(g(x)); attr(twice, "note") <- 1
compiled <- compiler::cmpfun(eval(bquote(function(x, ...) {
  for (i in 1:3) x <- switch(x, a = .(twice), function(y) y + .(twice))
  y ~ x
})))
data <- list(
  doubles = c(1.5, NA, NaN, Inf, -1e-300, pi), integers = c(a = 1L, b = NA), run = 3:7,
  flags = c(TRUE, FALSE, NA), words = c("torsk", "bl\u00e5 \"lange\"?", ""), none = NULL,
  table = matrix(1:6 + 0, 2, dimnames = list(2001:2002, c("0", "1", "2+"))), empty = numeric(0)
)
others <- list(
  compiled, loop, sum, `if`, new("externalptr"), asNamespace("stats"), globalenv(), y ~ x, 1i,
  as.raw(1:3), expression(a + b), quote(a), pairlist(a = 1), stats::lm, factor("a")
)
all <- list(
  others = others, data = data, again = others, boat = new("Boat", crew = 12),
  spelt = as.character(2001:2003), sorted = sort(c(3, 1, 2)),
  latin = iconv("\u00e5l", "UTF-8", "latin1")
)
for (version in 2:3) {
  for (how in c("gzip", "bzip2", "xz")) {
    save(all, file = paste0(how, version, ".RData"), version = version, compress = how)
    saveRDS(all, paste0(how, version, ".rds"), version = version, compress = how)
  }
  saveRDS(all, paste0("plain", version, ".rds"), version = version, compress = FALSE)
  save(all, file = paste0("ascii", version, ".rda"), version = version, ascii = TRUE)
  saveRDS(all, paste0("hex", version, ".rds"), version = version, ascii = NA)
  writeBin(serialize(all, NULL, xdr = FALSE, version = version), paste0("native", version, ".rds"))
}
exact <- c("keepNA", "showAttributes", "digits17")
dput(list(data = data), "text.rdat", control = c(exact, "keepInteger"))
dput(list(data = data), "named.rdat", control = c(exact, "niceNames"))
"""
BINARY = [
    name.format(version)
    for version in (2, 3)
    for name in (
        *(f"{how}{{}}.{kind}" for how in ("gzip", "bzip2", "xz") for kind in ("RData", "rds")),
        *("plain{}.rds", "ascii{}.rda", "hex{}.rds", "native{}.rds"),
    )
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    rscript(_OBJECTS, folder := tmp_path_factory.mktemp("r"))
    # R writes this compression from version 4.5.
    (folder / "zstd.rds").write_bytes(zstandard.compress((folder / "plain3.rds").read_bytes()))
    return folder


def top(path):
    whole = saved.parts(path)[0]
    return whole.get("all") or whole


@pytest.mark.parametrize("name", [*BINARY, "zstd.rds", "text.rdat", "named.rdat"])
def test_data_are_read_as_r_wrote_them(folder, name):
    data = top(folder / name)["data"]
    np.testing.assert_allclose(
        data["doubles"].array(), [1.5, np.nan, np.nan, np.inf, -1e-300, np.pi], rtol=1e-15
    )
    assert data["integers"].figure("a") == 1
    assert np.isnan(data["integers"].figure("b"))
    assert data["run"].integers(None).tolist() == [3, 4, 5, 6, 7]
    np.testing.assert_array_equal(data["flags"].array(), [1, 0, np.nan])
    assert data["words"].value.strings[::2] == ["torsk", ""]
    assert data["table"].array(2, 3).tolist() == [[1, 3, 5], [2, 4, 6]]
    assert data["table"].run(0).tolist() == [2001, 2002]
    assert data["table"].run(1).tolist() == [0, 1, 2]
    assert data["empty"].array().size == 0


@pytest.mark.parametrize("name", BINARY)
def test_what_follows_functions_and_environments_is_read(folder, name):
    whole = top(folder / name)
    assert whole["boat"].is_a("Boat")
    assert whole["boat"]["crew"].number() == 12
    assert whole["spelt"].value.strings == ["2001", "2002", "2003"]
    assert whole["sorted"].array().tolist() == [1, 2, 3]
    assert whole["data"]["words"].value.strings[1] == 'blå "lange"?'
    assert whole.text("latin") == "ål"


def test_a_call_in_a_text_is_refused_by_its_line(tmp_path):
    (tmp_path / "run.rdat").write_text("# a run\nlist(a = 1,\n b = file.remove('run.rdat'))")
    with pytest.raises(mse.InputError, match=r"run\.rdat: line 3: calls file\.remove\(\)"):
        saved.parts(tmp_path / "run.rdat")


def test_the_spellings_that_admb_gives_a_number_are_read(tmp_path):
    (tmp_path / "run.rdat").write_text("c(1.5e+000, -nan(ind), 1.#QNAN0e+000, NA, -inf, 2)")
    numbers = saved.parts(tmp_path / "run.rdat")[0].array()
    np.testing.assert_array_equal(numbers, [1.5, np.nan, np.nan, np.nan, -np.inf, 2])


@pytest.fixture(scope="module")
def samples(tmp_path_factory, folder):
    code = """
    for (model in c("sam", "wham", "asap", "bam", "flstock")) {
      saveRDS(get(model)(), paste0(model, ".rds"), compress = FALSE)
    }
    dput(asap(), "asap.rdat"); dput(bam(), "bam.rdat")
    """
    save(code, models := tmp_path_factory.mktemp("models"))
    others = [folder / name for name in ("plain3.rds", "ascii3.rda", "xz3.rds", "bzip22.RData")]
    return {path.name: path.read_bytes() for path in [*sorted(models.iterdir()), *others]}


def damaged(content, random):
    """Numbers are most of a file, so half of the damage goes to the words that lay them out."""
    content = bytearray(content)
    small = np.flatnonzero(np.frombuffer(content, np.uint8)[:-3] == 0)
    place = int(
        random.choice(small)
        if small.size and random.random() < 0.5
        else random.integers(len(content))
    )
    match random.integers(5):
        case 0:
            return content[:place]
        case 1:
            del content[place : place + random.integers(1, 9)]
        case 2:
            content[place : place + 4] = struct.pack(">i", random.choice([-1, 0, 1, 7, 2**31 - 1]))
        case 3:
            content[place] = random.choice(list(b'(),="-:e9\n'))
        case _:
            content[place] = random.integers(256)
    return content


@pytest.mark.slow
@settings(max_examples=300)
@given(seed=st.integers(0, 2**32))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(samples, tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    name = random.choice(list(samples))
    folder = tmp_path_factory.getbasetemp()
    (folder / name).write_bytes(damaged(samples[name], random))
    try:
        with np.errstate(all="ignore"):  # a damaged number may be any number
            Imported(Source.parse({"assessment": str(name)}, "estimates").estimates(Files(folder)))
        outcome = name
    except mse.InputError as error:
        outcome = str(error)
    assert name in outcome


def _serialised(*words):
    return b"X\n" + struct.pack(f">{3 + len(words)}i", 2, 0, 0, *words)


def _zeros(compress, start=b""):
    """Over a gigabyte, as many small streams one after another."""
    return compress(start) + compress(bytes(2**24)) * 64


HOSTILE = {
    "deep.rds": (lambda: _serialised(*[19, 1] * 100_000), "nested too deeply"),
    "deep.rdat": (lambda: b"list(" * 100_000, "nested too deeply"),
    "long.rds": (lambda: _serialised(14, 2**31 - 1), "more than the limit"),
    "wide.rds": (lambda: _serialised(19, 2**31 - 1), "more than the limit"),
    "many.rds": (
        lambda: _serialised() + struct.pack(">2i", 2, 254) * 3_000_000,
        "more than the limit",
    ),
    "run.rdat": (lambda: b"1:999999999", "more than the limit"),
    "long.rdat": (
        lambda: gzip.compress(b"c(" + b"1," * 40_000_000 + b"1)", 1),
        "more than the limit",
    ),
    "gzip.rds": (lambda: _zeros(gzip.compress), "larger than the limit"),
    "xz.rds": (
        lambda: _zeros(lambda content: lzma.compress(content, preset=0)),
        "larger than the limit",
    ),
    "bzip2.rds": (lambda: _zeros(bz2.compress), "larger than the limit"),
    "Report.sso.gz": (lambda: _zeros(gzip.compress, b"#V3.30\n"), "larger than the limit"),
    "old.RData": (lambda: b"RDX1\n\0\0", "not a file that R saved"),
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_huge_deep_and_highly_compressed_files_are_refused_under_a_cap_on_memory(tmp_path):
    for name, (content, _) in HOSTILE.items():
        (tmp_path / name).write_bytes(content())
    code = """
import resource, sys
from pathlib import Path
from assessment.data.files import Files
from assessment.readers.source import Source
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9))
for name in sys.argv[1:]:
    try:
        Source.parse({"assessment": name}, "estimates").estimates(Files(Path()))
    except ValueError as error:
        print(error)
"""
    result = subprocess.run(
        [sys.executable, "-c", code, *HOSTILE], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    for line, (name, (_, cause)) in zip(result.stdout.splitlines(), HOSTILE.items(), strict=True):
        assert name in line
        assert cause in line
