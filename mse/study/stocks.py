"""The `operating_model` table: one stock or several, each set by hand or conditioned on data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from assessment.data.dataset import SeriesSpec, read_series
from assessment.data.files import Files
from assessment.data.tables import TableOptions
from mse.conditioning import Condition
from mse.conditioning.assessed import Assessed
from mse.conditioning.draws import deal_draws
from mse.conditioning.fit import FIXED_BY_A_FIT
from mse.conditioning.imported import OPEN_KEYS, Choices, Imported
from mse.files.age_tables import read_at_age
from mse.files.documents import Document, attempt
from mse.fitting.file import FitFile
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
from operating_models.populations.base import Population
from operating_models.stocks import History, StockSpec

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


@dataclass(frozen=True)
class StockPlan:
    """A stock as the file gives it, before any fit is run.

    Attributes:
        table: Its keys, with any files read.
        populations: Its model under each hypothesis that it may follow.
        columns: The parameters in any table of draws that it is conditioned on.
        imported: Any assessment that it is conditioned on, under the name `source`.
    """

    table: Mapping[str, Any]
    spec: StockSpec
    populations: Mapping[str, Population]
    fit: FitFile | None = None
    columns: tuple[str, ...] = ()
    imported: Imported | None = None
    source: str = ""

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
        self.files, self.seed = files, seed
        self.fits: dict[str, FitFile] = {}
        self.notices: list[str] = []
        self._assessed: dict[str, Assessed | None] = {}
        self._imports: dict[tuple[str, str], Imported] = {}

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

    def fit(self, name: str) -> FitFile:
        if (known := self.files.key(name)) not in self.fits:
            file = FitFile.load(Document.within(self.files, name))
            _ = file.plain  # refuses a fit that no stock can be conditioned on
            self.fits[known] = file
        return self.fits[known]

    def _drawn(self, name: str, table: dict[str, Any]) -> dict[str, Any]:
        keys, notices = deal_draws(name, str(table.get("model")), self.files, self.seed)
        self.notices += [notice for notice in notices if notice not in self.notices]
        return keys

    def _import(self, condition: Condition, table: dict[str, Any]) -> StockPlan:
        """The plan of a stock whose assessment has been read."""
        problems: list[Problem] = []
        assessed = self._assessed[repr(condition)]
        assert assessed
        placed = {name: table[name] for name in table.keys() & StockSpec.model_fields}
        own = {name: value for name, value in table.items() if name not in placed}
        settled = {"history", *AgeStructured.model_fields} - OPEN_KEYS
        problems += [((name,), "is set by the assessment") for name in table if name in settled]
        if isinstance(fleets := own.get("fleets"), dict):
            problems += unknown(("fleets",), fleets, assessed.fleets, "fleet")
        spec = attempt(problems, (), StockSpec.model_validate, placed)
        choices = attempt(problems, (), Choices.model_validate, own)
        refuse(problems)
        assert spec
        assert choices
        if (known := (repr(condition), repr(choices))) not in self._imports:
            self._imports[known] = Imported(assessed, choices, self.seed)
        imported = self._imports[known]
        try:
            populations = imported.populations(own)
        except ValidationError as error:
            refuse(_with_wider_hint(*problem) for problem in problems_in(error))
        self.notices += [notice for notice in imported.notices(spec) if notice not in self.notices]
        return StockPlan(table, spec, populations, imported=imported, source=repr(condition))

    def _is_assessed(self, condition: Condition) -> bool:
        if (known := repr(condition)) not in self._assessed:
            self._assessed[known] = condition.assessed(self.files)
        return self._assessed[known] is not None

    def stock(self, table: dict[str, Any]) -> StockPlan:
        problems: list[Problem] = []
        table, given = dict(table), table.get("condition_on", {})
        table.pop("condition_on", None)
        given = {"fit": given} if isinstance(given, str) else given
        condition = attempt(problems, ("condition_on",), Condition.model_validate, given)
        fit, drawn = None, dict[str, Any]()
        if condition and given:
            if attempt(problems, ("condition_on",), self._is_assessed, condition):
                return self._import(condition, table)
            if condition.fit:
                fit = attempt(problems, ("condition_on",), self.fit, condition.fit)
            elif draws := condition.draws:
                drawn = attempt(problems, ("condition_on",), self._drawn, draws, table) or {}
        refuse(problems)
        table = drawn | table

        placed = {name: table[name] for name in table.keys() & StockSpec.model_fields}
        own = {name: value for name, value in table.items() if name not in placed}
        spec = attempt(problems, (), StockSpec.model_validate, placed)
        bases: dict[str, dict[str, Any]] = {"": {}}
        for name in placed.keys() & {"start_sd", "start_sd_at_age"}:
            problems.append(((name,), "applies only to a stock conditioned on an assessment"))
        if fit and condition:
            specs = fit.plain.hypotheses
            chosen = list(specs) if condition.hypothesis is None else [condition.hypothesis]
            problems += unknown(("condition_on", "hypothesis"), chosen, specs, "hypothesis")
            bases = {name: _keys_of(specs[name].population) for name in chosen if name in specs}
            problems += [((k,), "is set by the fit") for k in FIXED_BY_A_FIT if k in table]
        elif "history" not in table:
            problems.append((("history",), "this key is required, unless condition_on names a fit"))
        populations = {}
        for name, base in bases.items():
            try:
                populations[name] = POPULATIONS.parse(base | own)
            except ValidationError as error:
                problems += [_with_wider_hint(*problem) for problem in problems_in(error)]
        refuse(dict.fromkeys(problems))
        assert spec
        if spec.history:
            refuse(_uncovered(populations[""], spec.history))
        return StockPlan(table, spec, populations, fit, tuple(drawn))

    def stocks(self, table: dict[str, Any]) -> tuple[dict[str, StockPlan], Shared]:
        problems: list[Problem] = []
        table = self.with_series(table, (), problems)
        shared = Shared.model_validate({k: v for k, v in table.items() if k in Shared.model_fields})
        common = {name: value for name, value in table.items() if name not in Shared.model_fields}
        plans = {}
        for name, own in shared.stocks.items():
            found: list[Problem] = []
            if plan := attempt(found, (), self.stock, merge(common, own)):
                plans[name] = plan
            for place, cause in found:
                is_common = "stocks" not in table or (place and place[0] in common.keys() - own)
                problems.append((place if is_common else ("stocks", name, *place), cause))
        refuse(dict.fromkeys(problems))
        return plans, shared


def _keys_of(population: Population) -> dict[str, Any]:
    """Those that it was given."""
    return {name: getattr(population, name) for name in population.model_fields_set}


def _uncovered(population: Population, history: History) -> list[Problem]:
    """The tables by year that leave out some of the history."""
    if not isinstance(population, AgeStructured):
        return []
    first, last = history.first_year, history.last_year
    return [
        (place, f"covers {years[0]}-{years[-1]}, but the history is {first}-{last}")
        for place, table in population.tables.items()
        if (years := table.years) and not (first in years and last in years)
    ]


def _with_wider_hint(place: Place, cause: str) -> Problem:
    """An unknown key may be a slip for one that the population model itself does not hold."""
    if cause.startswith("unknown key. Choose"):
        others = [*StockSpec.model_fields, *Shared.model_fields, "condition_on"]
        for _, hint in unknown((), [str(place[-1])], others, "key"):
            if "Did you mean" in hint:
                return place, "unknown key. " + hint[hint.index("Did you mean") :]
    return place, cause
