"""The `operating_model` table: one stock or several, each set by hand or conditioned on data."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import ValidationError

from assessment.data.dataset import SeriesSpec, read_series
from assessment.data.files import Files
from assessment.data.tables import TableOptions
from assessment.readers.imported import Imported
from assessment.readers.source import Source
from mse.conditioning import Condition, parse_condition
from mse.conditioning.beside import FIXED_BY_A_FIT, OPEN_KEYS, beside_fit, beside_import
from mse.conditioning.draws import deal_draws
from mse.conditioning.fit_at_age import import_fit
from mse.conditioning.recruitment import CURVE_KEYS, Choices, Recruitment
from mse.files.age_tables import read_at_age
from mse.files.documents import Document, attempt
from mse.fitting.file import FitFile, with_priors
from operating_models.common import limits
from operating_models.common.spec import (
    Place,
    Problem,
    Spec,
    key,
    merge,
    problems_in,
    refuse,
    unknown,
)
from operating_models.observation.data import Observations
from operating_models.populations import POPULATIONS
from operating_models.populations.age_structured import AgeStructured
from operating_models.populations.ages.values_at_age import RECENT_YEARS
from operating_models.populations.base import Population
from operating_models.stocks.keys import StockSpec

ONLY_STOCK = "stock"


class Shared(Spec):
    """The keys of an operating model that belong to no one stock."""

    stocks: dict[str, dict[str, Any]] = key(
        {ONLY_STOCK: {}},
        "For each stock, the keys in which it differs from those around it.",
        min_length=1,
        max_length=limits.STOCKS,
    )
    process_correlation: float | list[list[float]] = key(
        0.0, "Between the stocks' process errors: one number, or a matrix."
    )


class _ImportKeys(Spec):
    """The keys beside an assessment that must be known before its model can be laid out."""

    recruitment: list[Literal["beverton_holt", "ricker", "hockey_stick", "flat_top"]] | None = key(
        None, "Curves to fit to the stock's own pairs, unless it is the source's.", min_length=1
    )
    biology_years: int | None = key(None, "The years whose mean is the future.", ge=1)

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        own = {name: value for name, value in table.items() if name in cls.model_fields}
        if isinstance(own.get("recruitment"), str):
            own["recruitment"] = [own["recruitment"]]
        if table.get("biology") == "resampled":
            own.setdefault("biology_years", RECENT_YEARS)
        return own


@dataclass(frozen=True)
class StockPlan:
    """A stock as the file gives it, before any fit is run.

    Attributes:
        table: Its keys, with any files read.
        populations: Its model under each hypothesis that it may follow.
        columns: The parameters in any table of draws that it is conditioned on.
        recruitment: That of any assessment that it is conditioned on, under the name `source`.
    """

    table: Mapping[str, Any]
    spec: StockSpec
    populations: Mapping[str, Population]
    fit: FitFile | None = None
    columns: tuple[str, ...] = ()
    recruitment: Recruitment | None = None
    source: str = ""

    @property
    def imported(self) -> Imported | None:
        return self.recruitment.imported if self.recruitment else None

    def drawn(self, hypothesis: str) -> frozenset[str]:
        """The parameters that come from its fit or its assessment, for want of a key."""
        names = set(self.populations[hypothesis].quantities()) if self.fit else set()
        if self.recruitment:
            names = self.recruitment.parameters(hypothesis)
        return frozenset(names - self.table.keys())

    @property
    def real(self) -> Observations | None:
        """The data of its history, if that is a real one."""
        if self.imported:
            return self.imported.observations
        return self.fit.data if self.fit else None

    @property
    def years(self) -> tuple[int, int]:
        """The first and last years of its history."""
        if real := self.real:
            return real.first_year, real.next_year - 1
        assert self.spec.history
        return self.spec.history.first_year, self.spec.history.last_year


class Loader:
    """Reads the files that a study's scenarios name, each once."""

    def __init__(self, files: Files, seed: int) -> None:
        self.files = files
        self.seed = seed
        self._fit_files: dict[str, FitFile] = {}
        self.notices: list[str] = []
        self._imports: dict[str, Imported] = {}
        self._recruitments: dict[str, Recruitment] = {}

    def _note(self, label: str, sentences: Iterable[str]) -> None:
        found = (f"{label}: {sentence}" for sentence in sentences)
        self.notices += [notice for notice in found if notice not in self.notices]

    def with_series(self, value: Any, place: Place, problems: list[Problem]) -> Any:
        """Replace each `{ file = ... }` by the path over years, or values at age, that it names."""
        if not isinstance(value, dict):
            return value
        if "file" not in value:
            return {k: self.with_series(v, (*place, k), problems) for k, v in value.items()}
        if any(str(name).endswith("_at_age") for name in place[-2:]):
            options = attempt(problems, place, TableOptions.model_validate, value)
            table = options and attempt(
                problems, place, read_at_age, options, self.files, self.notices
            )
            return table or [1.0]
        spec = attempt(problems, place, SeriesSpec.model_validate, value)
        series = spec and attempt(problems, place, read_series, spec, self.files, self.notices)
        return {str(year): number for year, number in series.items()} if series else 1.0

    def _fit(self, condition: Condition, priors: Mapping[str, Any]) -> FitFile:
        """A fit file, with these priors in place of its own."""
        assert condition.fit
        changes = f" with {json.dumps(priors)}" if priors else ""
        if (known := self.files.key(condition.fit) + changes) not in self._fit_files:
            document = Document.within(self.files, condition.fit)
            table = with_priors(document.table, priors)
            document = Document(table, document.files, document.label + changes)
            self._fit_files[known] = FitFile.load(document)
        return self._fit_files[known]

    @property
    def fits(self) -> dict[str, FitFile]:
        """Those that are still to be run."""
        return {name: file for name, file in self._fit_files.items() if file.fitted_keys}

    def _drawn(self, name: str, table: dict[str, Any]) -> dict[str, Any]:
        keys, notices = deal_draws(name, str(table.get("model")), self.files, self.seed)
        self.notices += [notice for notice in notices if notice not in self.notices]
        return keys

    def _import(self, name: str, source: str, table: dict[str, Any]) -> StockPlan:
        """The plan of a stock whose assessment has been read."""
        problems: list[Problem] = []
        imported = self._imports[source]
        assessed = imported.assessed
        placed = {name: table[name] for name in table.keys() & StockSpec.model_fields}
        own = {name: value for name, value in table.items() if name not in placed}
        settled = {"history", *AgeStructured.model_fields} - OPEN_KEYS
        problems += [((name,), "is set by the assessment") for name in table if name in settled]
        if isinstance(fleets := own.get("fleets"), dict):
            problems += unknown(("fleets",), fleets, assessed.fleets, "fleet")
        spec = attempt(problems, (), StockSpec.model_validate, placed)
        keys = attempt(problems, (), _ImportKeys.model_validate, own)
        if keys and (keys.biology_years or 0) > assessed.years:
            cause = f"must be at most {assessed.years}, the years assessed"
            problems.append((("biology_years",), cause))
        refuse(problems)
        assert spec
        assert keys
        curves: list[str] = [*(keys.recruitment or [assessed.recruitment.curve])]
        schedules = imported.source(None, keys.biology_years)
        try:
            populations = {
                c: imported.population(schedules, own | {"recruitment": c}) for c in curves
            }
        except ValidationError as error:
            refuse(_with_wider_hint(*problem) for problem in problems_in(error))
        population = populations[curves[0]]
        given = {key: getattr(population, key) for key in CURVE_KEYS if key in own}
        choices = Choices(curves, spec.recruitment_years, keys.biology_years, given)
        if (known := repr([source, name, choices])) not in self._recruitments:
            self._recruitments[known] = Recruitment(imported, choices, name, self.seed)
            self._note(assessed.label, [*imported.notices, *self._recruitments[known].notices()])
        self._note(assessed.label, beside_import(imported, population, spec))
        return StockPlan(
            table, spec, populations, recruitment=self._recruitments[known], source=source
        )

    def _source(self, table: Any) -> tuple[Condition | None, FitFile | None, str]:
        """A fit or a table of draws; or else the name under which an assessment is imported."""
        condition = parse_condition(table)
        source = repr(condition)
        if isinstance(condition, Source):
            source += condition.tag
            if source not in self._imports:
                self._imports[source] = Imported(condition.estimates(self.files))
            return None, None, source
        fit = self._fit(condition, table.get("priors") or {}) if condition.fit else None
        if not fit or fit.fitted_keys:
            return condition, fit, ""
        if source not in self._imports:
            name = str(condition.fit)
            if changes := {key: table[key] for key in ("hypothesis", "priors") if table.get(key)}:
                name += f" with {json.dumps(changes)}"
            assessed = import_fit(fit.under(condition.hypothesis), self.files, name)
            self._imports[source] = Imported(assessed)
        return None, None, source

    def stock(self, name: str, table: dict[str, Any]) -> StockPlan:
        problems: list[Problem] = []
        table = dict(table)
        given = table.pop("condition_on", {})
        given = {"fit": given} if isinstance(given, str) else given
        found = attempt(problems, ("condition_on",), self._source, given)
        condition, fit, source = found or (None, None, "")
        if source:
            return self._import(name, source, table)
        drawn: dict[str, Any] = {}
        if condition and condition.draws:
            drawn = attempt(problems, ("condition_on",), self._drawn, condition.draws, table) or {}
        refuse(problems)
        table = drawn | table

        placed = {name: table[name] for name in table.keys() & StockSpec.model_fields}
        own = {name: value for name, value in table.items() if name not in placed}
        spec = attempt(problems, (), StockSpec.model_validate, placed)
        bases: dict[str, dict[str, Any]] = {"": {}}
        for each in sorted(placed.keys() & {"start_sd", "start_sd_at_age", "recruitment_years"}):
            problems.append(((each,), "applies only to a stock conditioned on an assessment"))
        if fit and condition:
            specs = fit.fitted_keys
            chosen = list(specs) if condition.hypothesis is None else [condition.hypothesis]
            problems += unknown(("condition_on", "hypothesis"), chosen, specs, "hypothesis")
            bases = {
                each: _keys_of(specs[each].population, own) for each in chosen if each in specs
            }
            problems += [((k,), "is set by the fit") for k in FIXED_BY_A_FIT if k in table]
        elif "history" not in table:
            problems.append((("history",), "this key is required, unless condition_on names a fit"))
        populations = {}
        for hypothesis, base in bases.items():
            try:
                populations[hypothesis] = POPULATIONS.parse(base | own)
            except ValidationError as error:
                problems += [_with_wider_hint(*problem) for problem in problems_in(error)]
        refuse(dict.fromkeys(problems))
        assert spec
        for hypothesis, population in populations.items() if fit else ():
            assert fit
            fitted = fit.fitted_keys[hypothesis].population
            self._note(fit.document.label, beside_fit(fitted, own, population))
        if spec.history:
            refuse(
                populations[""].history_problems(spec.history.first_year, spec.history.last_year)
            )
        return StockPlan(table, spec, populations, fit, tuple(drawn))

    def stocks(self, table: dict[str, Any]) -> tuple[dict[str, StockPlan], Shared]:
        problems: list[Problem] = []
        table = self.with_series(table, (), problems)
        unread = {place for place, _ in problems}
        shared = Shared.model_validate({k: v for k, v in table.items() if k in Shared.model_fields})
        common = {name: value for name, value in table.items() if name not in Shared.model_fields}
        plans = {}
        for name, own in shared.stocks.items():
            found: list[Problem] = []
            if plan := attempt(found, (), self.stock, name, merge(common, own)):
                plans[name] = plan
            for place, cause in found:
                if not unread.isdisjoint([place, ("stocks", name, *place)]):
                    continue  # it is a fault of what stands in for a file that could not be read
                is_common = "stocks" not in table or (place and place[0] in common.keys() - own)
                problems.append((place if is_common else ("stocks", name, *place), cause))
        refuse(dict.fromkeys(problems))
        return plans, shared


def _keys_of(population: Population, own: Mapping[str, Any]) -> dict[str, Any]:
    """Those that a fit's model was given, but for any that a study's own keys make needless."""
    names = population.model_fields_set - ({"process_sd"} if "residuals" in own else set())
    return {name: getattr(population, name) for name in names}


def _with_wider_hint(place: Place, cause: str) -> Problem:
    """An unknown key may be a slip for one that the population model itself does not hold."""
    if cause.startswith("unknown key. Choose"):
        others = [*StockSpec.model_fields, *Shared.model_fields, "condition_on"]
        for _, hint in unknown((), [str(place[-1])], others, "key"):
            if "Did you mean" in hint:
                return place, "unknown key. " + hint[hint.index("Did you mean") :]
    return place, cause
