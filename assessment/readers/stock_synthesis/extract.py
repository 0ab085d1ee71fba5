"""Taking from a run's folder the few rows that are needed. A whole report is many megabytes."""

import re
from math import ceil
from pathlib import Path

import numpy as np

from assessment.data.compressed import read_start, read_whole
from assessment.data.folders import CHECK, entries
from assessment.readers.stock_synthesis.report import Report, ReportTable, plain
from operating_models.common.errors import InputError

REPORT = "Report.sso"
COMPOSITIONS = "CompReport.sso"
FORECAST = "Forecast-report.sso"
POSTERIORS = "posteriors.sso"
DERIVED_POSTERIORS = "derived_posteriors.sso"
#: Figures that are kept only to check ours against.
NEVER_FISHED = f"dynamic_b0{CHECK}"
DRAWN_POINTS = f"reference_points{CHECK}"
#: Why the draws cannot be read, which matters only if they are wanted.
DAMAGED_DRAWS = f"damaged_draws{CHECK}"
#: The most that is read of one file, once it is decompressed.
MOST_BYTES = 300_000_000
#: A longer chain is thinned evenly.
MOST_DRAWS = 1_000

#: Rows of AGE_SELEX. The first are given by year, and the others only for the forecast.
_FACTORS = (
    *("Fecund", "Asel", "Asel2", "bodywt"),
    *("sel_nums", "sel*ret_nums", "dead_nums", "sel*wt", "sel*ret*wt", "dead*wt"),
)
_BIOLOGY = (
    *("Seas", "Morph", "int_Age", "M", "Age_Mat"),
    *("Len_Beg", "Len_Mid", "SD_Beg", "SD_Mid", "Wt_Beg"),
)
_DRAWN = re.compile(r"iter|natm.*|sr_.*|(ssb|recr)_(\d+|unfished)")
_POINTS = re.compile(r"iter|(ssb|dead_catch)_msy")
_DYNAMIC_B0 = re.compile(r"\n *Spawning_Biomass_Report_1 No_fishery.*\n((?:.*\S.*\n)+)")


def find(folder: Path, name: str) -> Path | None:
    """A file by its name in any case, or else its gzipped copy."""
    by_name = {path.name.lower(): path for path in entries(folder) if path.is_file()}
    return by_name.get(name.lower()) or by_name.get(f"{name.lower()}.gz")


def abridge(folder: Path) -> dict[str, str]:
    """The run's files, abridged but in their own formats."""
    path = find(folder, REPORT)
    if path is None:
        raise InputError(f"{folder}: has no {REPORT} or {REPORT}.gz")
    whole = _whole(path)
    texts = {REPORT: _abridged(Report(whole, str(path)))}
    if never_fished := _DYNAMIC_B0.search(whole):
        texts[NEVER_FISHED] = never_fished[1]
    if forecast := find(folder, FORECAST):
        found = re.search(r"Bmark_relF.*\n([ \d.e+-]+\n)+", _text(read_start(forecast, 100_000)))
        if found:
            texts[FORECAST] = found[0]
    if (compositions := find(folder, COMPOSITIONS)) and (ages := _ages(compositions)):
        texts[COMPOSITIONS] = ages
    for place in (folder, *(p for p in entries(folder) if p.name.lower() == "mcmc" and p.is_dir())):
        parameters = find(place, POSTERIORS)
        derived = find(place, DERIVED_POSTERIORS)
        try:
            if parameters and derived and (draws := _draws(parameters)):
                texts |= {POSTERIORS: draws, DERIVED_POSTERIORS: _draws(derived)}
                texts[DRAWN_POINTS] = _draws(derived, _POINTS)
        except InputError as error:
            texts[DAMAGED_DRAWS] = str(error)
    return texts


def is_peel(folder: Path) -> bool:
    """Whether a run leaves out its last years of data, as a retrospective does."""
    path = find(folder, REPORT)
    start = _text(read_start(path, 50_000)) if path else ""
    peel, end = (re.search(rf"\n{name}_year: *(\d{{1,9}})", start) for name in ("Retro", "End"))
    return bool(peel and end and 0 < int(peel[1]) < int(end[1]))


def _text(content: bytearray) -> str:
    return content.replace(b"\r", b"").decode(errors="replace")


def _whole(path: Path) -> str:
    text = _text(read_whole(path, MOST_BYTES))
    last_line = text[text.rfind("\n") + 1 :]
    if last_line.strip():
        raise InputError(f"{path}: is truncated: it ends within the line '{last_line[:40]}'")
    return text


def _abridged(report: Report) -> str:
    """The sections that are read, without the rows and columns that are not."""
    series = report.table("TIME_SERIES", "Yr", "Era")
    years = series.where("Era", "TIME").integers("Yr")
    if not years.size:
        series.refuse("has no rows in the era TIME")
    after = int(years.max()) + 1

    def until_after(table: ReportTable) -> ReportTable:
        rows = zip(table.rows, table.integers("Yr"), strict=True)
        return ReportTable(table.label, table.header, [row for row, year in rows if year <= after])

    numbers = report.table("NUMBERS_AT_AGE", "Morph", "Beg/Mid").where("Beg/Mid", "B")
    selex = report.table("AGE_SELEX", "Factor", "Fleet").where("Factor", *_FACTORS)
    weights = report.table("MEAN_BODY_WT(Begin)", "Morph", "Yr")
    biology = report.table("Biology_at_age_in_endyr", "Morph", "M")
    selected_weights = [column for column in biology.header if column.startswith("selwt:")]
    tables = {
        "NUMBERS_AT_AGE": until_after(numbers),
        "AGE_SELEX": _changes(until_after(selex), "Factor", "Fleet", "Seas", "Sex", "Morph"),
        "MEAN_BODY_WT(Begin)": _changes(until_after(weights), "Morph", "Seas"),
        "Biology_at_age_in_endyr": _columns(biology, *_BIOLOGY, *selected_weights),
    }
    if by_year := report.find_table("Natural_Mortality", "Morph", "Yr", "Beg/Mid"):
        by_year = until_after(by_year.where("Beg/Mid", "B"))
        tables["Natural_Mortality"] = _changes(by_year, "Area", "Morph", "Seas")
    sections = dict(report.sections)
    if not _has_discards(series):
        sections.pop("CATCH_AT_AGE", None)
    if not report.version.startswith("3.24"):  # which alone has no Asel2 for surveys
        sections.pop("LEN_SELEX", None)
    sections["PARAMETERS"] = [" ".join(line.split()[:4]) for line in report.lines("PARAMETERS")]
    for name, table in tables.items():
        sections[name] = [name, *map(" ".join, [table.header, *table.rows])]
    parts = [f"#V{report.version}", *("\n".join(lines) for lines in sections.values())]
    return "\n\n".join([*parts, ""])


def _has_discards(series: ReportTable) -> bool:
    caught = [name for name in series.header if name.startswith("sel(b):")]
    return any(series.words(name) != series.words(name.replace("sel", "retain")) for name in caught)


def _changes(table: ReportTable, *columns: str) -> ReportTable:
    """Without the rows that repeat the one before them with the same words in these columns."""
    first_age = table.position("0")
    keys = zip(*map(table.words, columns), strict=True)
    latest: dict[tuple[str, ...], list[str]] = {}
    rows = []
    for key, row in zip(keys, table.rows, strict=True):
        if latest.get(key) != row[first_age:]:
            rows.append(row)
        latest[key] = row[first_age:]
    return ReportTable(table.label, table.header, rows)


def _columns(table: ReportTable, *columns: str) -> ReportTable:
    rows = [list(row) for row in zip(*map(table.words, columns), strict=True)]
    return ReportTable(table.label, list(columns), rows)


def _ages(path: Path) -> str:
    """The fitted samples of ages that are of one year and all lengths, or nothing if none is."""
    _, _, database = _whole(path).partition("\nComposition_Database")
    header, *lines = database.partition("\n")[2].split("\n")
    names = ["n" if name == "nsamp_adj" else name for name in header.lower().split()]
    by_bin = (line.split() for line in lines if " AGE " in line)  # short rows sum up a sample
    table = ReportTable(str(path), names, [row for row in by_bin if len(row) >= len(names)])
    if not table.rows:
        return ""
    for column in ("Used?", "SuprPer"):
        table = table.where(column, "_")
    least, most = table.numbers("Lbin_lo"), table.numbers("Lbin_hi")
    is_whole = (least == least.min(initial=np.inf)) & (most == most.max(initial=0)) & (least < most)
    table = _columns(table, "yr", "fleet", "part", "bin", "obs", "n")
    rows = [row for row, kept in zip(table.rows, is_whole, strict=True) if kept]
    return "\n".join(map(" ".join, [table.header, *rows])) if rows else ""


def _draws(path: Path, wanted: re.Pattern[str] = _DRAWN) -> str:
    """The columns of an MCMC's output that are used, or nothing if it holds only best fits.

    Each ordinary fit appends a header, and its mode as iteration 0. A header with other columns is
    that of another model, so whatever came before it is not this run's.
    """
    header: list[str] = []
    rows: list[tuple[int, str]] = []
    for number, line in enumerate(_whole(path).strip().split("\n"), 1):
        first = line.split(maxsplit=1)[:1]
        if number == 1 or first == header[:1]:
            if line.split() != header:
                header = line.split()
                rows = []
        elif first not in ([], ["0"]):
            rows.append((number, line))
    if len({line.split(maxsplit=1)[0] for _, line in rows}) < 2:
        return ""
    kept = [i for i, label in enumerate(header) if wanted.fullmatch(plain(label))]
    draws = []
    for number, line in rows:
        if len(words := line.split()) != len(header):
            raise InputError(
                f"{path}, line {number}: has {len(words)} columns, and the header {len(header)}"
            )
        draws.append(" ".join(words[i] for i in kept))
    step = ceil(len(draws) / MOST_DRAWS)
    return "\n".join([" ".join(header[i] for i in kept), *draws[::step]])
