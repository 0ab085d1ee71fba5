"""Reading values at age from a table with a row for each year and a column for each age."""

import re

import numpy as np

from assessment.data.files import Files
from assessment.data.layout import read_table
from assessment.data.tables import TableOptions
from operating_models.common.errors import InputError
from operating_models.populations.ages.values_at_age import ValuesAtAge

_AGE = re.compile(r"(?:age|a|x)?[\s_.]*(\d{1,3})(?:\.0*)?\s*\+?", re.IGNORECASE)


def read_at_age(options: TableOptions, files: Files, notices: list[str]) -> ValuesAtAge:
    """Columns are headed by ages, as in `3`, `age_3` or `10+`."""
    table = read_table(files, options.file, options)
    by_age: dict[int, int] = {}
    for column in table.matching(bool):
        header = table.headers[column].strip()
        if match := _AGE.fullmatch(header):
            if by_age.setdefault(int(match[1]), column) != column:
                raise InputError(f"{table.label}: has two columns for age {int(match[1])}")
        elif re.search(r"\d|plus", header, re.IGNORECASE):
            raise InputError(f"{table.label}: column '{header}' is not an age")
        elif (
            left_out := f"{table.label}: column '{header}' is no age, and is not used."
        ) not in notices:
            notices.append(left_out)
    ages = sorted(by_age)
    columns = [by_age[age] for age in ages]
    if not ages or ages != list(range(ages[0], ages[0] + len(ages))):
        raise InputError(f"{table.label}: needs a column for every age, but has {ages}")
    by_year = table.by_year()
    if gaps := sorted(set(range(min(by_year), max(by_year))) - set(by_year)):
        raise InputError(f"{table.label}: there is no row for {gaps[0]}. Fill it in")
    rows = []
    for row in by_year.values():
        values = [table.number(row, column) for column in columns]
        if np.isnan(values).any():
            place = table.place(row, columns[np.isnan(values).argmax()])
            raise InputError(f"{place}: there is no value. Fill it in")
        rows.append(tuple(values))
    notices += [
        sentence
        for notice in table.notices
        if (sentence := f"{table.label}: {notice}") not in notices
    ]
    return ValuesAtAge((tuple(rows),), min(by_year) if len(rows) > 1 else None, ages[0])
