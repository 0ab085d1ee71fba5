"""An export as CSV: a tidy table for each kind of thing, with a column for each variable."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mse.files.spreadsheets import heading, lines, to_csv
from mse.procedures.manager import LEVELS
from mse.reporting.exports.contents import STATISTIC, Contents
from mse.results.store import Cell
from operating_models.common.arrays import Floats

#: The table that holds the variables with these dimensions.
_FILES: dict[tuple[str, ...], str] = {
    ("stock", "year"): "stocks.csv",
    ("stock",): "final.csv",
    ("unit", "year"): "units.csv",
    ("fleet", "year"): "fleets.csv",
    ("index", "year"): "indices.csv",
    ("driver", "year"): "drivers.csv",
    ("parameter",): "parameters.csv",
}
_FLR_COLUMNS = (
    *("scenario", "procedure", "stock"),
    *("qname", "age", "year", "unit", "season", "area", "iter", "data"),
)

Rows = Iterable[Sequence[Any]]


class _Table:
    """The variables that share a named dimension, and the years if they have any."""

    def __init__(self, contents: Contents, dimensions: tuple[str, ...], names: list[str]) -> None:
        self.contents = contents
        self.dimensions = dimensions
        self.names = names
        self.by_procedure = any(contents.variables[name].by_procedure for name in names)
        owners = ("scenario", "procedure") if self.by_procedure else ("scenario",)
        self.keys = (*owners, "replicate", *dimensions)
        self.columns: dict[str, str] = {}
        for name in names:
            variable = contents.variables[name]
            if "quantile" in variable.dimensions:
                for level in LEVELS:
                    text = f"{variable.description} Its quantile at {level:g}."
                    self.columns[f"{name}_q{100 * level:02.0f}"] = text
            else:
                self.columns[name] = variable.description

    def _parts(self) -> Iterator[tuple[Cell, range, str, Floats]]:
        """For each batch and label that has any: its replicates and (replicate, year, column)."""
        contents = self.contents
        store = self.contents.store
        years = contents.years.size if "year" in self.dimensions else 1
        for cell in contents.cells if self.by_procedure else contents.cells_of_scenarios:
            arrays = store.read(cell, self.names)
            replicates = range(store.replicates)[store.rows(cell.batch)]
            for i, label in enumerate(store.labels[self.dimensions[0]]):
                own = [
                    arrays[name][:, i].reshape(len(replicates), years, -1) for name in self.names
                ]
                if not np.isnan(values := np.concatenate(own, axis=2)).all():
                    yield cell, replicates, label, values

    def tidy(self) -> Iterator[Rows]:
        years = [[year] for year in self.contents.years.tolist()] if "year" in self.keys else [[]]
        for cell, replicates, label, values in self._parts():
            owners = cell[:2] if self.by_procedure else cell[:1]
            for replicate, by_year in zip(replicates, values, strict=True):
                pairs = zip(years, by_year.tolist(), strict=True)
                yield [(*owners, replicate, label, *year, *row) for year, row in pairs]

    def as_flr(self) -> Iterator[Rows]:
        """FLR counts its iterations from 1, and has names for the dimensions that are not used."""
        years = self.contents.years.tolist()
        for cell, replicates, label, values in self._parts():
            for name, quantity in zip(self.columns, np.moveaxis(values, 2, 0), strict=True):
                if np.isnan(quantity).all():
                    continue
                start = (cell.scenario, cell.procedure, label, name, "all")
                for replicate, series in zip(replicates, quantity.tolist(), strict=True):
                    yield [
                        (*start, year, "unique", "all", "unique", replicate + 1, value)
                        for year, value in zip(years, series, strict=True)
                    ]


def _tables(contents: Contents) -> dict[str, _Table]:
    groups = defaultdict[tuple[str, ...], list[str]](list)
    for name, variable in contents.variables.items():
        groups[tuple(d for d in variable.dimensions if d != "quantile")].append(name)
    return {_FILES[key]: _Table(contents, key, names) for key, names in groups.items()}


def _replicates(contents: Contents) -> Iterator[Rows]:
    for scenario, procedure, stock, name, values, weights in contents.values():
        pairs = enumerate(zip(values.tolist(), weights.tolist(), strict=True))
        yield [
            (scenario, procedure, replicate, stock, name, value, weight)
            for replicate, (value, weight) in pairs
            if not math.isnan(weight)
        ]


def _with_logicals(row: Mapping[Any, Any]) -> dict[str, Any]:
    """Spelt so that R reads them as such."""
    return {name: str(v).upper() if isinstance(v, bool) else v for name, v in row.items()}


def write_tables(contents: Contents, folder: Path, *, as_flr: bool) -> None:
    """With `as_flr`, the stocks' years are in FLR's long layout."""
    store = contents.store
    performance = contents.performance
    described = list[dict[str, str]]()
    names = [*store.study.statistics, *(name for each in store.labels.values() for name in each)]

    def write(
        name: str, keys: Sequence[str], columns: Mapping[str, str], parts: Iterable[Rows]
    ) -> None:
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            file.write(heading(keys, names))
            file.writelines(map(lines, parts))
        described.extend(
            {"file": name, "variable": c, "description": t} for c, t in columns.items()
        )

    for name, table in _tables(contents).items():
        if as_flr and table.dimensions == ("stock", "year"):
            write("flr.csv", _FLR_COLUMNS, table.columns, table.as_flr())
        else:
            write(name, (*table.keys, *table.columns), table.columns, table.tidy())
    keys = ("scenario", "procedure", "replicate", "stock", "statistic", *STATISTIC)
    write("replicates.csv", keys, STATISTIC, _replicates(contents))
    small: dict[str, Iterable[Mapping[Any, Any]]] = {
        "performance.csv": performance.table.assign(complete=performance.complete).to_dict(
            "records"
        ),
        "scenarios.csv": contents.scenarios,
        "procedures.csv": contents.procedures,
        "statistics.csv": contents.statistics,
        "variables.csv": described,
        "warnings.csv": [{"warning": text} for text in performance.warnings],
    }
    for name, rows in small.items():
        if rows:
            (folder / name).write_bytes(to_csv(map(_with_logicals, rows)).encode())
