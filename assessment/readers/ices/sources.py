"""Finding which file of an ICES assessment holds which quantity."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from assessment.data.files import Files
from assessment.data.folders import Folder, entries
from assessment.readers.ices import flr, lowestoft, tables
from assessment.readers.ices.tables import AtAge, SurveyTable
from operating_models.common.errors import InputError, require_known

#: For each quantity: its slot in FLR, and its usual file names in TAF, SAM and the VPA suite.
NAMES = {
    "numbers": ("stock.n", "natage", "ntable", "n"),
    "F": ("harvest", "fatage", "faytable", "f"),
    "M": ("m", "natmort", "nm", "natmor"),
    "maturity": ("mat", "maturity", "mo", "matprop"),
    "stock_weight": ("stock.wt", "wstock", "sw", "west"),
    "catch_weight": ("catch.wt", "wcatch", "cw", "weca"),
    "landings_weight": ("landings.wt", "wlandings", "lw"),
    "discard_weight": ("discards.wt", "wdiscards", "dw"),
    "catch_numbers": ("catch.n", "catage", "cn", "canum"),
    "landings_numbers": ("landings.n", "latage", "ln"),
    "discard_numbers": ("discards.n", "datage", "dn"),
    "landed_fraction": ("landfrac", "lf"),
    "f_before_spawning": ("harvest.spwn", "propf", "pf", "fprop"),
    "m_before_spawning": ("m.spwn", "propm", "pm", "mprop"),
}
_QUANTITIES = {name: quantity for quantity, names in NAMES.items() for name in names}
#: An index file lists eight files in this order, and then others that identify themselves.
_LISTED = (
    *(None, "landings_numbers", "landings_weight", "stock_weight", "M", "maturity"),
    *("f_before_spawning", "m_before_spawning"),
)
_IDENTIFIED = {22: "discard_numbers", 23: "discard_weight", 25: "catch_numbers", 26: "catch_weight"}
_SUBFOLDERS = ("data", "output")
_SUMMARY = "summary"
_SURVEY_TIMES = "surveytime"
_PARAMETERS = ("partab", "partable")


def extract(folder: Path) -> dict[str, str]:
    """The files that an import may use."""
    places = [folder, *(p for p in entries(folder) if p.name.lower() in _SUBFOLDERS and p.is_dir())]
    paths = {
        path.relative_to(folder).as_posix(): path
        for place in places
        for path in entries(place)
        if path.is_file()
    }
    files = Files(folder)
    wanted = set()
    for name, path in paths.items():
        if path.suffix.lower() not in (".csv", ".dat", ".txt", ".idx", ".ind"):
            continue
        try:
            with path.open("rb") as file:
                start = "\n".join(file.read(4000).decode("latin-1").splitlines())
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        if listed := _listed(name, start, list(paths)):
            wanted |= {name, *filter(None, listed)}
        elif (
            _stem(name) in (*_QUANTITIES, _SUMMARY)
            or _is_tuning(start)
            or flr.is_stock(start)
            or (_stem(name) in _PARAMETERS and _is_csv(name))
        ):
            wanted.add(name)
        elif _stem(name) == _SURVEY_TIMES:
            surveys = [survey.lower() for survey in tables.read_survey_times(files, name)]
            wanted |= {name, *(n for n in paths if _is_csv(n) and _stem(n) in surveys)}
    return {name: files.text(name) for name in sorted(wanted)}


class Sources:
    """The tables in a folder. Each is read when it is asked for.

    Attributes:
        undecided: The folder's index files, if it has several and none was chosen.
    """

    def __init__(self, folder: Folder, index_file: str | None) -> None:
        self.folder = folder
        self._files: dict[str, list[str]] = defaultdict(list)
        self._texts = {name: folder.files.text(name) for name in folder.names}
        lists = {name: _listed(name, text, folder.names) for name, text in self._texts.items()}
        lists = {name: listed for name, listed in lists.items() if listed}
        self.undecided: list[str] = []
        if index_file is not None:
            require_known(index_file, lists, "index file")
            self._follow(lists[index_file])
        elif len(lists) == 1:
            self._follow(*lists.values())
        else:
            self.undecided = list(lists)
        in_a_list = {name for listed in lists.values() for name in listed}
        for name in folder.names:
            if _stem(name) in _QUANTITIES and name not in in_a_list:
                self._files[_QUANTITIES[_stem(name)]].append(name)
        stocks = [name for name, text in self._texts.items() if flr.is_stock(text)]
        if len(stocks) > 1:
            raise InputError(f"{folder.label}: {' and '.join(stocks)} each hold a stock. Keep one")
        self._stock = flr.read_stock(folder.files, stocks[0]) if stocks else flr.FlrStock({}, {})

    def _follow(self, listed: list[str]) -> None:
        for position, name in enumerate(listed):
            if not name or _is_tuning(self._texts[name]):
                continue
            if position < len(_LISTED):
                quantity = _LISTED[position]
            else:
                quantity = _IDENTIFIED.get(lowestoft.identifier(self.folder.files, name))
            if quantity:
                self._files[quantity].append(name)

    def has(self, quantity: str) -> bool:
        return bool(self._files[quantity]) or NAMES[quantity][0] in self._stock.slots

    def iterations(self, quantity: str) -> list[AtAge]:
        """A table for each iteration of an FLR stock, or else one, or none if there is no file."""
        names = list({self._texts[name]: name for name in self._files[quantity]}.values())
        in_stock = self._stock.slots.get(NAMES[quantity][0], [])
        if len(names) + bool(in_stock) > 1:
            rivals = " and ".join([*names, *(["the FLR stock"] if in_stock else [])])
            raise InputError(f"{self.folder.label}: {rivals} each give {quantity}. Keep one")
        found = [read_at_age(self.folder.files, name) for name in names] or in_stock
        return found if any((table.values >= 0).any() for table in found) else []

    def totals(self) -> dict[str, list[AtAge]]:
        """An FLR stock's own biomass and catch, if it has them for each of several iterations."""
        return {name: each for name, each in self._stock.totals.items() if len(each) > 1}

    def survival_sd(self) -> float | None:
        """SAM's own estimate, if the folder has it."""
        names = [name for name in self.folder.names if _stem(name) in _PARAMETERS]
        return tables.read_survival_sd(self.folder.files, names[-1]) if names else None

    def summary(self) -> dict[str, dict[int, float]]:
        """The assessment's own totals. In TAF, those among its outputs come last and prevail."""
        names = [name for name in self.folder.names if _stem(name) == _SUMMARY and _is_csv(name)]
        return tables.read_summary(self.folder.files, names[-1]) if names else self._stock.summary

    def surveys(self) -> Iterator[SurveyTable]:
        files = self.folder.files
        csv_files = {_stem(n): n for n in self._texts if _is_csv(n)}
        for name, text in self._texts.items():
            if _is_tuning(text):
                yield from lowestoft.read_surveys(files, name)
            elif _stem(name) == _SURVEY_TIMES:
                for survey, timing in tables.read_survey_times(files, name).items():
                    if survey.lower() not in csv_files or not 0 <= timing <= 1:
                        raise InputError(
                            f"{files.label(name)}: {survey} needs a file {survey}.csv, and times "
                            "that are fractions of a year"
                        )
                    yield SurveyTable(survey, timing, read_at_age(files, csv_files[survey.lower()]))


def read_at_age(files: Files, name: str) -> AtAge:
    """A table in either format."""
    if name.lower().endswith((".csv", ".tsv", ".xlsx")):
        return tables.read_at_age(files, name)
    return lowestoft.read_at_age(files, name)


def _stem(name: str) -> str:
    return PurePosixPath(name).stem.lower()


def _is_csv(name: str) -> bool:
    return name.lower().endswith(".csv")


def _is_tuning(text: str) -> bool:
    """Whether a title is followed by 100 plus a number of fleets, and then by a fleet's name."""
    return bool(re.match(r".*\n\s*[1-9]\d\d[ \t]*\n.*[A-Za-z]", text))


def _listed(name: str, text: str, names: list[str]) -> list[str]:
    """The files that an index file lists, with "" for those missing. Other files list none."""
    by_lower_case = {each.lower(): each for each in names}
    folder = posixpath.dirname(name)
    lines = [line.strip().replace("\\", "/") for line in text.split("\n")[2:40] if line.strip()]
    listed = [by_lower_case.get(posixpath.join(folder, line).lower(), "") for line in lines]
    return listed if sum(map(bool, listed[: len(_LISTED)])) >= len(_LISTED) / 2 else []
