"""The columns whose names fit each use. Candidates for the catch or an index are then screened."""

import re
from dataclasses import replace

from assessment.data.cells import Cell, Row
from assessment.data.tables import Table, plain
from operating_models.common.errors import InputError

_UNIT = r"(_(in_)?(t|mt|kt|kg|lbs?|tons?|tonnes?|numbers?))?"
_CATCH_WORD = r"(catch(es)?|ct|landings?|yield|harvest|removals?|capturas?)"
_CATCH = re.compile(rf"(total_)?{_CATCH_WORD}(_total)?{_UNIT}")
_PART_OF_CATCH = re.compile(rf"{_CATCH_WORD}(_.+|\d+)|.+_{_CATCH_WORD}{_UNIT}")
_INDEX = re.compile(
    r"(.+_)?(cpue|lpue|index|survey|catch_(rate|per_.+))\d*(_.+)?|abundance|acoustic"
)
_ERROR_WORD = r"(se|cv|sd|log_?se|log_?sd|se_log|sd_log|std_?err(or)?)"
_ABOUT = re.compile(
    rf"(.+_)?({_ERROR_WORD}|var|variance|weights?|effort|n|lower|upper|lo|hi|lci|uci|low|high|date"
    r"|month|days|id|name|notes?|rate|limit|quota|share)\d*(_.+)?"
)
_AGE = re.compile(r"(?:age|a)_?(\d+)(?:_?plus)?")


def _is_part_of_catch(name: str) -> bool:
    something_else = any(pattern.fullmatch(name) for pattern in (_CATCH, _INDEX, _ABOUT))
    return bool(_PART_OF_CATCH.fullmatch(name)) and not something_else


def _is_index(name: str) -> bool:
    return bool(_INDEX.fullmatch(name)) and not _ABOUT.fullmatch(name.replace("catch_rate", "c"))


def whole_catches(table: Table) -> list[int]:
    return table.matching(_CATCH.fullmatch)


def parts_of_catch(table: Table) -> list[int]:
    return table.matching(_is_part_of_catch)


def about_catch(table: Table) -> list[int]:
    """Columns such as `catch_se`, which are usually about the catch and not part of it."""
    return table.matching(lambda name: _PART_OF_CATCH.fullmatch(name) and _ABOUT.fullmatch(name))


def catch_like(table: Table) -> list[int]:
    return whole_catches(table) + parts_of_catch(table)


def index_columns(table: Table) -> list[int]:
    return table.matching(_is_index)


def error_column(table: Table, index: int, *, only_index: bool) -> int | None:
    """The column that holds an index's standard errors or CVs."""
    name = re.escape(plain(table.headers[index]))
    named = table.matching(re.compile(rf"{name}_?{_ERROR_WORD}|{_ERROR_WORD}_?{name}").fullmatch)
    found = named or table.matching(re.compile(_ERROR_WORD).fullmatch)
    if len(found) > 1 or (found and not named and not only_index):
        raise InputError(
            f"{table.label}: it is unclear whether '{table.headers[found[0]]}' holds the errors of "
            f"'{table.headers[index]}'. Say which column does with se = {{ index = \"column\" }}"
        )
    return found[0] if found else None


def age_columns(table: Table, *, alone: bool) -> dict[int, int]:
    """The column of each age. In a table of ages `alone`, a bare number names an age."""
    ages: dict[int, int] = {}
    for column in table.matching(lambda name: _AGE.fullmatch(name) or (alone and name.isdigit())):
        age = int(re.sub(r"\D", "", plain(table.headers[column])))
        if ages.setdefault(age, column) != column:
            raise InputError(f"{table.label}: two columns hold age {age}. Keep one")
    return ages if alone or len(ages) > 2 else {}


def not_used(headers: list[str]) -> str:
    return f"Columns not used: {', '.join(headers)}."


def widen(table: Table) -> Table:
    """Turn rows of (year, series, value) into a column for each series, if that is the shape."""
    names = table.matching(("series", "variable", "name", "index", "fleet", "type").__contains__)
    values = table.matching(("value", "obs", "data").__contains__)
    if len(names) != 1 or len(values) != 1:
        return table
    errors = table.matching(re.compile(_ERROR_WORD).fullmatch)[:1]
    cells: dict[int, dict[str, Cell]] = {}
    numbers: dict[int, int] = {}
    for row in table.rows:
        year = table.year_of(row)
        name = str(row.cells[names[0]])
        own = cells.setdefault(year, {})
        numbers.setdefault(year, row.number)
        if name in own:
            raise InputError(
                f"{table.place(row, names[0])}: '{name}' is given twice for {year}. Keep one"
                f"{table.stock_hint}"
            )
        own[name] = table.number(row, values[0])
        own |= {f"{name}_{plain(table.headers[i])}": table.number(row, i) for i in errors}
    filled = [{name: v for name, v in own.items() if v == v} for own in cells.values()]
    headers = list(dict.fromkeys(name for own in filled for name in own))
    rows = [
        Row(numbers[year], [float(year), *(own.get(name, "") for name in headers)])
        for year, own in zip(cells, filled, strict=True)
    ]
    notices = table.notices
    if unused := [
        table.headers[i] for i in table.matching(bool) if i not in names + values + errors
    ]:
        notices += (not_used(unused),)
    return replace(table, headers=["year", *headers], rows=rows, year_column=0, notices=notices)
