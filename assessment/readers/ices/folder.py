"""An ICES assessment that comes as a folder of tables."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

from assessment.data.files import Files
from assessment.data.folders import Folder
from assessment.readers.ices import flr, listing, lowestoft, steps, tables
from assessment.readers.ices.keys import IcesKeys
from assessment.readers.ices.listing import is_csv, is_tuning, stem
from assessment.readers.ices.sources import Sources
from assessment.readers.ices.tables import AtAge, SurveyTable
from operating_models.common.errors import InputError, first_few, listed, require_known

#: The number by which a Lowestoft file says what it holds. The first eight are also their order.
_IDENTIFIED = {
    **{2: "landings_numbers", 3: "landings_weight", 4: "stock_weight", 5: "M", 6: "maturity"},
    **{7: "f_before_spawning", 8: "m_before_spawning"},
    **{22: "discard_numbers", 23: "discard_weight", 25: "catch_numbers", 26: "catch_weight"},
}
#: Those of the landings, discards and catch in tonnes, which their numbers and weights give.
_TOTALS = (1, 21, 24)
_LIKE_A_SURVEY = re.compile("surv|index|indices|cpue|lpue|bts|tun|acoust", re.IGNORECASE)


class FolderSources(Sources):
    """Each table is read when it is asked for."""

    def __init__(self, folder: Folder, keys: IcesKeys, files: Files) -> None:
        super().__init__(folder.label)
        self._files = folder.files
        self._keys = keys
        self._study_files = files
        self._texts = {name: folder.files.text(name) for name in folder.names}
        self._unused = self._texts.pop(listing.UNUSED, "").splitlines()
        self._names: dict[str, list[str]] = defaultdict(list)
        self._assign()
        stocks = [name for name, text in self._texts.items() if flr.is_stock(text)]
        if len(stocks) > 1:
            raise InputError(f"{self.label}: {' and '.join(stocks)} each hold a stock. Name one")
        if stocks:
            stock = flr.read_stock(self._files, stocks[0])
            self.tables, self.totals, self.summary = stock.tables, stock.totals, stock.summary
        self._read_results()
        by_stem = {stem(name): name for name in reversed(self._unused)}
        self._timed = {
            survey: by_stem[survey.lower()]
            for survey in keys.survey_timing
            if survey.lower() in by_stem
        }
        self._name_unused()

    def _assign(self) -> None:
        lists = listing.index_files(self._texts)
        chosen = self._keys.index_file
        if chosen is not None:
            require_known(chosen, lists, "index file")
        elif len(lists) > 1:
            raise InputError(
                f"{self.label}: has the index files {' and '.join(lists)}. Choose one with "
                'index_file = "..."'
            )
        if lists:
            self._follow(lists[chosen or next(iter(lists))])
        in_a_list = {name for members in lists.values() for name in members}
        for name, quantity in listing.quantities(self._texts, self.label).items():
            if name not in in_a_list:
                self._names[quantity].append(name)
                self._doubt(name, quantity)

    def _follow(self, members: list[str]) -> None:
        """By what each file says it is, unless several say the same: then by their order."""
        places = {
            name: i
            for i, name in enumerate(members, 1)
            if name and not is_tuning(self._texts[name])
        }
        numbers = {name: lowestoft.identifier(self._files, name) for name in places}
        first = [numbers[name] for name, place in places.items() if place <= listing.REQUIRED]
        if len(set(first)) < len(first) or not set(first) <= {
            *_IDENTIFIED,
            *range(1, 13),
            *_TOTALS,
        }:
            if len(members) < listing.REQUIRED:
                raise InputError(
                    f"{self.label}: its index file lists fewer than {listing.REQUIRED} files, and "
                    "their second lines do not tell them apart"
                )
            self.notices.append(
                "Its files do not say what they hold, so the index file's order does."
            )
            numbers |= {name: place for name, place in places.items() if place <= listing.REQUIRED}
        for name, number in numbers.items():
            if number in _IDENTIFIED:
                self._names[_IDENTIFIED[number]].append(name)
            elif number not in _TOTALS:
                self._unused.append(name)

    def _doubt(self, name: str, quantity: str) -> None:
        """Most files that no index file lists say 2, whatever they hold."""
        said = re.match(r".*\n\s*+\d\s+([4-8])\s", self._texts[name])
        if said and not is_csv(name) and (other := _IDENTIFIED[int(said[1])]) != quantity:
            self.notices.append(f"{name} is taken as {quantity}, but its second line says {other}.")

    def _read_results(self) -> None:
        """In TAF, those among the outputs come last and prevail."""
        for name, text in self._texts.items():
            if posixpath.basename(name) == listing.CONFIGURATION and (
                ages := re.search(
                    r"^\$fbarRange\s*\n(?:#.*\n)*\s*(\d{1,3})\s+(\d{1,3})", text, re.MULTILINE
                )
            ):
                self.mean_f_ages = int(ages[1]), int(ages[2])
        if names := [n for n in self._texts if stem(n) == listing.SUMMARY and is_csv(n)]:
            self.summary, stated = tables.read_summary(self._files, names[-1])
            self.mean_f_ages = stated or self.mean_f_ages
        if names := [name for name in self._texts if stem(name) in listing.PARAMETERS]:
            self.survival_sd = tables.read_survival_sd(self._files, names[-1])

    def _name_unused(self) -> None:
        unused = [name for name in self._unused if name not in self._timed.values()]
        surveys = [name for name in unused if is_csv(name) and _LIKE_A_SURVEY.search(stem(name))]
        if surveys and not self._keys.surveys:
            self.notices.append(
                f"{listed(surveys)} may hold surveys, but no surveytime.csv says when they are "
                f"taken, so they are not used. Give each one's share of the year, as "
                f"survey_timing = {{ {stem(surveys[0])} = 0.5 }}."
            )
        if others := [name for name in unused if name not in surveys]:
            self.notices.append(f"These tables are not used: {listed(first_few(others, 12))}.")

    def has(self, quantity: str) -> bool:
        return bool(self._names[quantity]) or super().has(quantity)

    def _name(self, quantity: str) -> str | None:
        """That of its one file. Copies of it count as one."""
        names = list({self._texts[name]: name for name in self._names[quantity]}.values())
        rivals = [*names, *(["the FLR stock"] if super().has(quantity) else [])]
        if len(rivals) > 1:
            raise InputError(f"{self.label}: {' and '.join(rivals)} each give {quantity}. Keep one")
        return next(iter(names), None)

    @cached_property
    def _joined(self) -> dict[str, AtAge]:
        """The tables that have steps within the year, as whole years."""
        by_step = {
            quantity: tables.read_steps(self._files, name)
            for quantity, names in self._names.items()
            for name in names
            if is_csv(name) and tables.has_steps(self._texts[name])
        }
        if not by_step:
            return {}
        self.notices.append(steps.NOTICE)
        joined = steps.whole_years(by_step, self.label)
        if not self.has("stock_weight") and "catch_weight" in by_step and "maturity" in joined:
            weight = by_step["catch_weight"][0]
            if steps.gives(
                self.summary.get("ssb", {}), joined["numbers"], joined["maturity"], weight
            ):
                self.notices.append("The stock has the catch's weights, as the summary shows.")
                joined["stock_weight"] = weight
        return joined

    def _read(self, quantity: str) -> list[AtAge]:
        name = self._name(quantity)
        if quantity in self._joined:
            return [self._joined[quantity]]
        return [read_at_age(self._files, name)] if name else super()._read(quantity)

    def surveys(self) -> Iterator[SurveyTable]:
        files = self._files
        csv_files = {stem(name): name for name in self._texts if is_csv(name)}
        for name, text in self._texts.items():
            if is_tuning(text):
                yield from lowestoft.read_surveys(files, name)
            elif stem(name) == listing.SURVEY_TIMES:
                for survey, timing in tables.read_survey_times(files, name).items():
                    if survey.lower() not in csv_files or not 0 <= timing <= 1:
                        raise InputError(
                            f"{files.label(name)}: {survey} needs a file {survey}.csv, and times "
                            "that are fractions of a year"
                        )
                    yield SurveyTable(survey, timing, read_at_age(files, csv_files[survey.lower()]))
        for survey, name in self._timed.items():
            table = read_at_age(self._study_files, posixpath.join(self._keys.ices, name))
            yield SurveyTable(survey, self._keys.survey_timing[survey], table)


def read_at_age(files: Files, name: str) -> AtAge:
    """A table in either format."""
    if name.lower().endswith((".csv", ".tsv", ".xlsx")):
        return tables.read_at_age(files, name)
    return lowestoft.read_at_age(files, name)
