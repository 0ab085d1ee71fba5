"""Assembling catches, indices and age samples from one table or several, joined by year."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from assessment.data import columns
from assessment.data.catches import catch_columns, not_added
from assessment.data.files import Files
from assessment.data.layout import read_table, require_stock_column
from assessment.data.screening import Screen, UnclearColumns
from assessment.data.tables import Table, TableOptions, plain, without_units
from operating_models.common import limits
from operating_models.common.arrays import Floats
from operating_models.common.errors import InputError
from operating_models.common.quantities import Within
from operating_models.common.spec import key, unknown
from operating_models.observation.data import Index, Observations


class DataSpec(TableOptions):
    """Where the data are. Only `file` is needed if the columns have usual names."""

    catch: list[str] | None = key(
        None, "The column of catches, or several to add up.", min_length=1
    )
    indices: list[str] | None = key(None, "The columns that are abundance indices.")
    se: dict[str, str] | None = key(
        None, "For each index that has them, the column of its standard errors or CVs."
    )
    weights: dict[str, str] = key({}, "For an index, the column of its relative error variances.")
    index_file: str | None = key(None, "A separate table of indices, which may have any names.")
    se_file: str | None = key(None, "A separate table of the indices' standard errors.")
    ages_file: str | None = key(None, "A separate table of the numbers sampled at each age.")

    @classmethod
    def expand(cls, table: dict[str, Any], context: Any) -> dict[str, Any]:
        single = (name for name in ("catch", "indices") if isinstance(table.get(name), str))
        return table | {name: [table[name]] for name in single}


class Source(NamedTuple):
    """One column of one table."""

    table: Table
    column: int

    @property
    def header(self) -> str:
        return self.table.headers[self.column]

    def read(self, *, signed: bool = False) -> dict[int, float]:
        """The values that are not missing, by year."""
        rows = self.table.by_year().items()
        values = {year: self.table.number(row, self.column, signed=signed) for year, row in rows}
        return {year: value for year, value in values.items() if not np.isnan(value)}

    def place(self, year: int) -> str:
        if row := self.table.by_year().get(year):
            return self.table.place(row, self.column)
        return f"{self.table.label}, column '{self.header}'"


@dataclass
class Dataset:
    """Real data, with an account of how they were read.

    Attributes:
        roles: The file, the header and the use of every column.
        notices: Choices made in reading that the user should know of.
        indices: Where each index came from, and `errors` where its standard errors did.
        empty: The headers of indices that have no values.
    """

    observations: Observations = field(init=False)
    roles: list[tuple[str, str, str]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    indices: dict[str, Source] = field(default_factory=dict)
    errors: dict[str, Source] = field(default_factory=dict)
    empty: list[str] = field(default_factory=list)


class _Reader:
    def __init__(self, spec: DataSpec, files: Files, *, every_catch: bool) -> None:
        self.spec = spec
        self.files = files
        self.dataset = Dataset()
        self.every_catch = every_catch
        self.tables: dict[str, Table] = {}
        self.uses: dict[tuple[str, int], str] = {}

    def table(self, name: str | None) -> Table:
        name = name or self.spec.file
        if name not in self.tables:
            self.tables[name] = columns.widen(read_table(self.files, name, self.spec))
            self.dataset.notices += self.tables[name].notices
        return self.tables[name]

    def use(self, source: Source, role: str) -> Source:
        if (other := self.uses.setdefault((source.table.label, source.column), role)) != role:
            if role.startswith("errors") and other.startswith("errors"):
                return source
            raise InputError(
                f"{source.table.label}: '{source.header}' cannot be both {other} and {role}"
            )
        return source

    def read(self) -> Dataset:
        if self.spec.stock_column:
            names = (self.spec.file, self.spec.index_file, self.spec.se_file, self.spec.ages_file)
            require_stock_column([self.table(name) for name in names])
        first_year, catch = self.catch()
        self.years = range(first_year, first_year + catch.size)
        self.index_years = range(first_year, self.years.stop + 1)
        indices = self.indices()
        if all(np.isnan(index.values[0, -1]) for index in indices.values()):
            indices = {name: index.map(lambda a: a[:, :-1]) for name, index in indices.items()}
        self.dataset.observations = Observations(first_year, catch[None], indices, self.ages())
        used = self.dataset.observations.index_years.tolist()
        if empty := sorted(set(self.table(None).by_year()) - set(used)):
            self.dataset.notices.append(
                f"Left out for having no catch: {', '.join(map(str, empty))}."
            )
        require_stock_column(list(self.tables.values()))
        for table in self.tables.values():
            self.uses[table.label, table.year_column or 0] = "year"
            for i, header in enumerate(table.headers):
                if header:
                    role = self.uses.get((table.label, i), "not used")
                    self.dataset.roles.append((table.label, header, role))
        if unused := [header for _, header, role in self.dataset.roles if role == "not used"]:
            self.dataset.notices.append(columns.not_used(unused))
        return self.dataset

    def named(self, table: Table, names: Iterable[str]) -> list[int]:
        """The columns of a table that any of these names refers to."""
        return table.matching({plain(name) for name in names}.__contains__)

    def catch(self) -> tuple[int, Floats]:
        spec = self.spec
        table = self.table(None)
        named = self.spec.catch
        alone = spec.index_file is not None
        taken = [] if alone else self.named(table, spec.indices or [])
        if named:
            found = list(dict.fromkeys(map(table.find, named)))
            self.dataset.notices += not_added(table, found, taken)
        elif not (self.every_catch or alone or columns.catch_like(table)):
            found = []
        else:
            found, notices = catch_columns(
                table, alone=alone, screened=self.files.screened, taken=taken
            )
            self.dataset.notices += notices
        sources = [self.use(Source(table, column), "catch") for column in found]
        if len(sources) > 1 and not named:
            self.dataset.notices.append(f"The catch is {' + '.join(s.header for s in sources)}.")
        parts = [source.read() for source in sources]
        years = {year for part in parts for year in part} or set(table.by_year())
        if not self.every_catch:
            years.add(min(self.table(spec.index_file).by_year()))
        span = range(min(years), max(years) + 1)
        if len(span) > limits.YEARS:
            raise InputError(
                f"{table.label}: {span[0]} to {span[-1]} is more than the limit of "
                f"{limits.YEARS} years"
            )
        if not self.every_catch:
            return span[0], self.with_gaps(parts, span)
        for source, part in zip(sources, parts, strict=True):
            if gaps := [year for year in span if year not in part]:
                raise InputError(
                    f"{source.place(gaps[0])}: there is no catch for {gaps[0]}. Give 0 if nothing "
                    "was caught, or else your best estimate"
                )
        for name, year, end in (("first_year", span[0], "start"), ("last_year", span[-1], "end")):
            if (asked := getattr(spec, name)) not in (None, year):
                self.dataset.notices.append(f"{name} is {asked}, but the catches {end} in {year}.")
        return span[0], np.sum([[part[year] for year in span] for part in parts], axis=0)

    def with_gaps(self, parts: list[dict[int, float]], span: range) -> Floats:
        """The catch, with NaN in the years that lack any part of it."""
        catch = np.sum(
            [[part.get(year, np.nan) for year in span] for part in parts or [{}]], axis=0
        )
        if gaps := np.isnan(catch).sum():
            self.dataset.notices.append(
                f"There is no catch for {gaps} of the years from {span[0]} to {span[-1]}."
            )
        return catch

    def yearly(self, source: Source, years: range) -> Floats:
        values = source.read()
        if outside := [year for year in values if year not in years]:
            is_early = outside[0] < self.years[0]
            bound = f"first_year = {self.years[0]}" if is_early else f"last_year = {years[-1]}"
            raise InputError(
                f"{source.place(outside[0])}: there is no catch for {outside[0]}. Add the catch "
                f"for that year (0 if there was none), or leave this value out with {bound}"
            )
        return np.array([[values.get(year, np.nan) for year in years]])

    def unnamed_indices(self, table: Table) -> dict[str, int]:
        """The columns to take as indices when the user has listed none."""
        spec = self.spec
        found = table.matching(bool) if spec.index_file else columns.index_columns(table)
        if spec.index_file:
            errors = {columns.error_column(table, i, only_index=True) for i in found}
            found = [i for i in found if i not in errors]
        if self.files.screened:
            beside = [*spec.weights.values(), *([] if spec.se_file else (spec.se or {}).values())]
            taken = [table.find(name) for name in beside]
            taken += [column for label, column in self.uses if label == table.label]
            screen = Screen(table, "indices")
            found = [i for i in found if i not in taken]
            found = screen.lone(found) or screen.passed(found)
            screen.refuse_repeats(found)
            screen.question_each(found)
            self.dataset.notices += screen.notices
        name_of = without_units if spec.index_file else plain
        by_name = {name_of(table.headers[i]): i for i in found}
        if len(by_name) < len(found):
            raise InputError(f"{table.label}: two indices have the same name. Rename one")
        return by_name

    def indices(self) -> dict[str, Index]:
        spec = self.spec
        table = self.table(self.spec.index_file)
        if spec.indices is not None:
            found = {name: table.find(name) for name in spec.indices}
        else:
            found = self.unnamed_indices(table)
        for option in ("se", "weights"):
            for _, cause in unknown((), getattr(spec, option) or {}, found, "index"):
                raise InputError(f"{table.label}: data.{option}: {cause}")

        indices = {}
        for name, column in found.items():
            source = Source(table, column)
            values = self.yearly(source, self.index_years)
            if np.isnan(values).all():
                self.dataset.notices.append(f"Index '{name}' has no values.")
                self.dataset.empty.append(source.header)
                continue
            self.dataset.indices[name] = self.use(source, f"index {name}")
            se = weights = None
            if errors_from := self.errors_of(name, source, only_index=len(found) == 1):
                self.dataset.errors[name] = self.use(errors_from, f"errors of {name}")
                se = self.beside(errors_from, name, values)
            if name in spec.weights:
                weights_from = self.use(Source(table, table.find(spec.weights[name])), "weights")
                weights = self.beside(weights_from, name, values, positive=True)
            indices[name] = Index(values, se, weights)
        return indices

    def beside(self, source: Source, name: str, index: Floats, *, positive: bool = False) -> Floats:
        """A column that needs a value wherever the index has one."""
        given = source.read()
        years = self.index_years[: index.shape[1]]
        values = np.array([[given.get(year, np.nan) for year in years]])
        lacking = ~np.isnan(index) & ~(values > 0 if positive else values >= 0)
        if lacking.any():
            year = years[int(lacking.argmax())]
            raise InputError(
                f"{source.place(year)}: index '{name}' has a value for {year}, so this needs "
                f"{'a positive one' if positive else 'one'} too. Fill it in, or remove that value"
            )
        return np.where(np.isnan(index), np.nan, values)

    def errors_of(self, name: str, index: Source, *, only_index: bool) -> Source | None:
        table = self.table(self.spec.se_file) if self.spec.se_file else index.table
        if self.spec.se is not None:
            return Source(table, table.find(self.spec.se[name])) if name in self.spec.se else None
        if table is index.table:
            column = columns.error_column(table, index.column, only_index=only_index)
            return None if column is None else Source(table, column)
        theirs, ours = table.matching(bool), index.table.matching(bool)
        if same := table.matching(plain(index.header).__eq__):
            return Source(table, same[0])
        partner = theirs[ours.index(index.column)] if len(theirs) == len(ours) else None
        if partner is None or index.table.matching(plain(table.headers[partner]).__eq__):
            raise InputError(
                f"{table.label}: has no column '{index.header}'. Say which column holds the errors "
                'of each index with se = { index = "column" }'
            )
        self.dataset.notices.append(
            f"The errors of '{name}' were taken from '{table.headers[partner]}', by its position."
        )
        return Source(table, partner)

    def ages(self) -> Floats | None:
        table = self.table(self.spec.ages_file)
        found = columns.age_columns(table, alone=self.spec.ages_file is not None)
        if not found:
            if self.spec.ages_file:
                raise InputError(f"{table.label}: has no columns of ages, such as 'age_1'")
            return None
        if max(found) > limits.AGES:
            raise InputError(f"{table.label}: age {max(found)} is over the limit of {limits.AGES}")
        counts = np.zeros((1, len(self.years), max(found) + 1))
        for age, column in found.items():
            source = self.use(Source(table, column), f"age {age}")
            counts[:, :, age] = np.nan_to_num(self.yearly(source, self.years))
        sums = counts.sum(axis=2)
        if sized := table.matching(("n", "sample_size", "samples", "neff", "ess").__contains__):
            source = self.use(Source(table, sized[0]), "sample size")
            sizes = self.beside(source, "ages", np.where(sums > 0, sums, np.nan))
            return np.nan_to_num(counts * (sizes / np.where(sums > 0, sums, 1))[..., None])
        if sums.max() < 1.1:
            raise InputError(f"{table.label}: the ages are proportions. Add a column 'sample_size'")
        return counts


def read_data(spec: DataSpec, files: Files, *, every_catch: bool = True) -> Dataset:
    """Read real data. Anything unclear is an error that names the file, row and column.

    Args:
        every_catch: Whether a missing catch is an error. If not, it is NaN.
    """
    return _Reader(spec, files, every_catch=every_catch).read()


class SeriesSpec(TableOptions):
    """A path over years, read from a table."""

    column: str | None = key(None, "By default, the only column, or else the catch.")


def read_series(
    spec: SeriesSpec, files: Files, notices: list[str] | None = None
) -> dict[int, float]:
    """One value for every year from the first to the last. Choices made are added to `notices`."""
    table = columns.widen(read_table(files, spec.file, spec))
    require_stock_column([table])
    found = [table.find(spec.column)] if spec.column else table.matching(bool)
    choices = list(table.notices)
    if len(found) > 1:
        unclear = f'{table.label}: say which column to read with column = "..."'
        try:
            found, more = catch_columns(table, alone=False, screened=files.screened)
        except UnclearColumns as error:
            raise InputError(f"{unclear}: {error.cause}") from None
        unused = [table.headers[i] for i in table.matching(bool) if i not in found]
        choices += [*more, f"Read from '{table.headers[found[0]]}'. {columns.not_used(unused)}"]
    elif found and found[0] in columns.catch_like(table):
        choices += not_added(table, found)
    if len(found) != 1:
        raise InputError(f'{table.label}: say which column to read with column = "..."')
    source = Source(table, found[0])
    values = source.read(signed=True)
    years = list(values or table.by_year())
    if gaps := [year for year in range(years[0], years[-1] + 1) if year not in values]:
        raise InputError(f"{source.place(gaps[0])}: there is no value for {gaps[0]}. Fill it in")
    if empty := sorted(set(table.by_year()) - set(years)):
        choices.append(f"'{source.header}' has no value for {', '.join(map(str, empty))}.")
    if notices is not None:
        labelled = [f"{table.label}: {choice}" for choice in choices]
        notices += [notice for notice in labelled if notice not in notices]
    return values


def read_draws(
    spec: TableOptions, files: Files, ranges: Mapping[str, Within]
) -> tuple[dict[str, Floats], list[str]]:
    """The columns of a table of draws that are named for parameters, and a notice of any others."""
    table = read_table(files, spec.file, spec, yearly=False)
    draws = {}
    unused = {i: header for i, header in enumerate(table.headers) if header}
    for name, within in ranges.items():
        if found := table.matching(plain(name).__eq__):
            column = found[0]
            draws[name] = np.array([table.number(row, column, signed=True) for row in table.rows])
            del unused[column]
            for row, value in zip(table.rows, draws[name], strict=True):
                if np.isnan(value):
                    raise InputError(f"{table.place(row, column)}: is empty. A draw must be whole")
                if not within.holds(value):
                    raise InputError(f"{table.place(row, column)}: must be {within}, not {value:g}")
    if not draws:
        raise InputError(f"{table.label}: no column is named for a parameter ({', '.join(ranges)})")
    notice = f"{table.label}: columns not named for a parameter: {', '.join(unused.values())}."
    return draws, [notice] if unused else []
