"""What `advise` reads beside the catches and indices: lengths and environmental indices."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from assessment.data import columns
from assessment.data.dataset import Dataset, DataSpec, Source
from assessment.data.files import Files
from assessment.data.layout import read_table
from assessment.data.lengths import as_lengths, class_columns, long_tally, wide_tally
from assessment.data.tables import Table, plain
from operating_models.common.errors import InputError
from operating_models.common.spec import key


class AdviceData(DataSpec):
    """Where the data for advice are."""

    lengths_file: str | None = key(None, "A separate table with rows of year, length and numbers.")


def _table(spec: AdviceData, files: Files) -> Table:
    return columns.widen(read_table(files, spec.file, spec))


def _years(dataset: Dataset) -> range:
    return range(dataset.observations.first_year, dataset.observations.next_year)


def _mark_used(dataset: Dataset, table: Table, used: Iterable[int], role: str) -> None:
    """Correct the account of the columns, and its notice of those that were not used."""

    def notice() -> list[str]:
        unused = [header for _, header, use in dataset.roles if use == "not used"]
        return [columns.not_used(unused)] if unused else []

    outdated = notice()
    places = {(table.label, table.headers[column]) for column in used}
    for label, header, use in dataset.roles:
        if (label, header) in places and use != "not used":
            raise InputError(
                f"{label}: '{header}' cannot be both {use} and {role}. List the columns of the "
                "catch and the indices under [data]"
            )
    dataset.roles = [
        (label, header, role if (label, header) in places else use)
        for label, header, use in dataset.roles
    ]
    dataset.notices = [each for each in dataset.notices if each not in outdated] + notice()


def add_lengths(dataset: Dataset, spec: AdviceData, files: Files) -> None:
    """From the `lengths_file`, or else from any columns beside the catches."""
    table = read_table(files, spec.lengths_file, spec) if spec.lengths_file else _table(spec, files)
    if found := class_columns(table):
        tally = wide_tally(table, found)
        _mark_used(dataset, table, found.values(), "lengths")
    elif spec.lengths_file:
        tally, notices = long_tally(table)
        dataset.notices += notices
    else:
        return
    lengths, notices = as_lengths(tally, _years(dataset), table.label)
    dataset.notices += notices
    dataset.observations = replace(dataset.observations, lengths=lengths)


def add_environment(dataset: Dataset, spec: AdviceData, files: Files, names: Iterable[str]) -> None:
    """Those of these environmental indices that have a column beside the catches."""
    environment = {}
    years = _years(dataset)
    for name in names:
        table = _table(spec, files)
        if table.matching(plain(name).__eq__):
            column = table.find(name)
            values = Source(table, column).read(signed=True)
            environment[name] = np.array([[values.get(year, np.nan) for year in years]])
            _mark_used(dataset, table, [column], f"environment {name}")
    dataset.observations = replace(dataset.observations, environment=environment)
