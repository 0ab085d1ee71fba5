"""Telling which files of a folder belong to an ICES assessment, by their names and first lines."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path, PurePosixPath

from assessment.data.files import Files
from assessment.data.folders import CHECK, entries
from assessment.readers.base import Entry, Found
from assessment.readers.ices import flr, tables
from assessment.readers.ices.sources import NAMES
from operating_models.common.errors import InputError, listed

KIND = "a set of ICES's tables"
SUMMARY = "summary"
SURVEY_TIMES = "surveytime"
PARAMETERS = ("partab", "partable")
CONFIGURATION = "model.cfg"
#: The name in an extract of the list of the tables that it leaves out.
UNUSED = f"unused{CHECK}"
#: How many files an index file lists before any that are optional.
REQUIRED = 8

_QUANTITIES = {name: quantity for quantity, names in NAMES.items() for name in names}
_SUBFOLDERS = ("data", "output")
_SUFFIXES = (".csv", ".dat", ".txt", ".idx", ".ind")
#: So many files must share a prefix or suffix for the rest of their names to count.
_FEWEST_ALIKE = 4


def _starts(folder: Path) -> dict[str, str]:
    """The first lines of each table in a folder, and in those of its subfolders that TAF has."""
    places = [folder, *(p for p in entries(folder) if p.name.lower() in _SUBFOLDERS and p.is_dir())]
    return {
        path.relative_to(folder).as_posix(): _start(path)
        for place in places
        for path in entries(place)
        if path.suffix.lower() in _SUFFIXES and path.is_file()
    }


def _start(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return "\n".join(file.read(4000).decode("latin-1").splitlines())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def recognise(entry: Entry) -> Iterator[Found]:
    """A folder of tables; or, if the user names it, an index file or FLR's long table."""
    if entry.path.is_dir():
        starts = _starts(entry.path)
        stocks = [name for name, start in starts.items() if flr.is_stock(start)]
        named = {_QUANTITIES[stem(name)] for name in starts if stem(name) in _QUANTITIES}
        named = named.union(*(each.values() for each in _alike(starts)))
        if len(stocks) > 1:
            for name in stocks:
                yield Found("an FLR stock", posixpath.normpath(f"{entry.name}/{name}"))
        elif (
            stocks
            or len(named) > 1
            or named & {"catch_numbers", "landings_numbers"}
            or index_files(starts)
        ):
            has_estimates = stocks or {"numbers", "F"} <= named
            yield entry.found(KIND, holds="estimates" if has_estimates else "inputs")
    elif entry.is_named and entry.path.suffix.lower() in _SUFFIXES:
        if flr.is_stock(_start(entry.path)):
            yield entry.found("an FLR stock")
        elif entry.name in index_files(_starts(entry.path.parent)):
            yield entry.folder.found(KIND, keys={"index_file": entry.name})


def extract(folder: Path) -> dict[str, str]:
    """The files that an import may use, and the names of the other tables."""
    if folder.is_file() and flr.is_stock(_start(folder)):
        return {".": Files(folder.parent).text(folder.name)}
    starts = _starts(folder)
    files = Files(folder)
    wanted = set(quantities(starts, str(folder)))
    for name, members in index_files(starts).items():
        wanted |= {name, *filter(None, members)}
    for name, start in starts.items():
        is_summary = stem(name) == SUMMARY or (stem(name) in PARAMETERS and is_csv(name))
        if is_summary or is_tuning(start) or flr.is_stock(start):
            wanted.add(name)
        elif stem(name) == SURVEY_TIMES:
            surveys = [survey.lower() for survey in tables.read_survey_times(files, name)]
            wanted |= {name, *(n for n in starts if is_csv(n) and stem(n) in surveys)}
    for name in (CONFIGURATION, f"conf/{CONFIGURATION}", f"model/{CONFIGURATION}"):
        if (folder / name).is_file():
            wanted.add(name)
    texts = {name: files.text(name) for name in sorted(wanted)}
    return texts | {UNUSED: "\n".join(sorted(starts.keys() - wanted))}


def quantities(names: Collection[str], label: str) -> dict[str, str]:
    """What each file holds, by its name. Only a folder with no plain inputs has longer names."""
    plain = {name: _QUANTITIES[stem(name)] for name in names if stem(name) in _QUANTITIES}
    sets = _alike(names)
    if not sets or {*plain.values()} - {"numbers", "F"}:
        return plain
    if len(sets) > 1:
        examples = listed(next(iter(each)) for each in sets)
        raise InputError(
            f"{label}: has {len(sets)} sets of files, those of {examples}. Give each a folder"
        )
    return sets[0] | plain


def _alike(names: Collection[str]) -> list[dict[str, str]]:
    """Each set of files that have the usual names within a longer one, as COD_cn.dat has."""
    sets: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for name in names:
        for word in re.finditer(r"[a-z]{2,}", whole := stem(name)):
            if word[0] in _QUANTITIES and word[0] != whole:
                sets[whole[: word.start()], whole[word.end() :]][name] = _QUANTITIES[word[0]]
    return [each for each in sets.values() if len({*each.values()}) >= _FEWEST_ALIKE]


def index_files(texts: Mapping[str, str]) -> dict[str, list[str]]:
    """The files that each lists, with "" for those that are missing."""
    by_lower_case = {name.lower(): name for name in texts}
    found = {}
    for name, text in texts.items():
        folder = posixpath.dirname(name)
        lines = [
            line.strip().replace("\\", "/") for line in text.split("\n", 40)[2:40] if line.strip()
        ]
        members = [by_lower_case.get(posixpath.join(folder, line).lower(), "") for line in lines]
        if sum(map(bool, members[:REQUIRED])) >= REQUIRED / 2:
            found[name] = members
    return found


def stem(name: str) -> str:
    return PurePosixPath(name).stem.lower()


def is_csv(name: str) -> bool:
    return name.lower().endswith(".csv")


def is_tuning(text: str) -> bool:
    """Whether a title is followed by 100 plus a number of fleets, and then by a fleet's name."""
    return bool(re.match(r".*\n\s*+[1-9]\d\d[ \t]*\n.*[A-Za-z]", text))
