import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
from assessment.data.dataset import DataSpec, read_data
from assessment.data.files import Files
from operating_models.common import limits
from tests.helpers import SCHAEFER

CLEAN = "year,catch,cpue\n2001,10.5,1200\n2002,0,\n2003,12,900\n"


def read(text, others=None, **options):
    files = {name: content.encode() for name, content in (others or {}).items()}
    files["data.csv"] = text.encode() if isinstance(text, str) else text
    return read_data(DataSpec(file="data.csv", **options), Files(None, files))


def workbook(*sheets):
    book = openpyxl.Workbook()
    for i, rows in enumerate(sheets):
        sheet = book.create_sheet(f"s{i}")
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def assert_clean(dataset):
    data = dataset.observations
    assert data.first_year == 2001
    np.testing.assert_array_equal(data.catch, [[10.5, 0, 12]])
    (index,) = data.indices.values()
    np.testing.assert_array_equal(index.values, [[1200, np.nan, 900]])


@settings(max_examples=400)
@given(st.data())
def test_a_random_table_in_any_form_reads_back(data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    n, first = data.draw(st.integers(2, 12)), data.draw(st.integers(1850, 2020))
    amounts = st.lists(st.integers(1, 10**8).map(lambda x: x / 100), min_size=n, max_size=n)
    catch, index = data.draw(amounts), data.draw(amounts)
    index[data.draw(st.integers(1, n - 1))] = np.nan
    delimiter, decimal = pick(",", ";", "\t", " ", "xlsx"), pick(".", ",")
    thousands = pick("", " ", "\u00a0", "," if decimal == "." else ".") if delimiter != " " else ""
    missing, season = (
        pick("NA", "NaN", "-", ".", "NA" if delimiter == " " else ""),
        pick(False, True),
    )

    def number(x):
        if np.isnan(x) or delimiter == "xlsx":
            return missing if np.isnan(x) else x
        return f"{x:,.2f}".translate({ord(","): thousands, ord("."): decimal})

    rows = [
        [
            f"{first + i}/{(first + i + 1) % 100:02d}" if season else first + i,
            number(catch[i]),
            number(index[i]),
        ]
        for i in range(n)
    ]
    rows = data.draw(st.permutations(rows))
    header = [
        pick("year", "YEARS", "yr", "Season"),
        pick("catch", "Catch (t)", "ct", "Landings"),
        pick("cpue", "CPUE [kg/h]", "Index"),
    ]
    order = data.draw(st.permutations(range(3)))
    total = ["Total", number(sum(catch)), missing]
    rows = [[row[i] for i in order] for row in [header, *rows, *[total] * pick(0, 1)]]
    if delimiter != " " and pick(False, True):
        rows = [[name, *row, ""] for name, row in zip(["", *range(1, 20)], rows, strict=False)]
    rows.insert(2, pick([], ["# checked, twice"]))
    rows = (
        [["Études du thon"], []] * pick(0, 1) + rows + [[], ["Source: our logbooks"]] * pick(0, 1)
    )

    if delimiter == "xlsx":
        content = workbook(rows)
    else:
        pad = pick("", " ")
        quoted = (
            [f'"{c}"' if delimiter in str(c) and delimiter != " " else f"{c}{pad}" for c in row]
            for row in rows
        )
        text = pick("\n", "\r\n", "\r").join(delimiter.join(row) for row in quoted)
        content = text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"))
    found = read(content).observations
    assert found.first_year == first
    np.testing.assert_array_equal(found.catch, [catch])
    np.testing.assert_array_equal([each.values for each in found.indices.values()], [[index]])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ('"year" "catch" "cpue"\n"1" 2001 10.5 1200\n"2" 2002 0 NA\n"3" 2003 12 900\n', {}),
        ("# year catch cpue\n2001 10.5 1200\n2002 0 NA\n2003 12 900\n", {}),
        ('sep=;\nyear;"catch\n(t)";cpue\n;t;kg\n2001;10,5;1.200\n2002;0;\n2003;12;900\n', {}),
        ('year,catch,cpue\n2001,10.5,"1,200"\n2002,0,-999\n2003,12,900', {"missing": [-999]}),
        (
            "Stock,Year,Catch,CPUE\nb,2001,1,1\nA,2001,10.5,1200\nA,2002,0,\nA,2003,12,900\n",
            {"stock": "a"},
        ),
        (
            "year,series,value\n2001,catch,10.5\n2002,catch,0\n2003,catch,12\n2001,cpue,1200\n2003,cpue,900\n",
            {},
        ),
        ("year,catch_trawl,catch_line,cpue\n2001,10,0.5,1200\n2002,0,0,\n2003,7,5,900\n", {}),
        (
            "t,kg,fish\n2001,10.5,1200\n2002,0,\n2003,12,900\n",
            {"year": "t", "catch": "kg", "indices": ["fish"]},
        ),
        (
            "Deep,,\nNYRS ,,\n3, ,\n"
            + CLEAN
            + ",,\nBIOLOGY,,\n80, maxage the oldest, or so\n0.036, M,\n",
            {},
        ),
        ('"An unclosed title\n' + CLEAN, {}),
        ("year,catch,cpue,records,effort\n2001,10.5,1200,5,1\n2002,0,,6,2\n2003,12,900,7,3\n", {}),
    ],
)
def test_other_layouts(text, options):
    assert_clean(read(text, **options))


def test_three_tables_are_joined_by_year_not_position():
    tables = {
        "i.csv": "Yr,LL,PS\n2003,900,\n2001,1200,\n",
        "e.csv": "Yr,se_a,se_b\n2001,0.1,\n2002,,\n2003,0.3,\n",
    }
    dataset = read(
        "Yr,Total\n2001,10.5\n2002,0\n2003,12\n", tables, index_file="i.csv", se_file="e.csv"
    )
    assert_clean(dataset)
    np.testing.assert_array_equal(dataset.observations.indices["LL"].se, [[0.1, np.nan, 0.3]])
    assert "taken from 'se_a', by its position" in " ".join(dataset.notices)


def test_indices_may_share_a_named_column_of_errors():
    text = "year,catch,cpue,survey,other,spread\n2001,1,2,3,4,0.1\n2002,1,2,3,4,0.2\n"
    named = {"indices": ["cpue", "survey", "other"], "se": {"cpue": "spread", "survey": "spread"}}
    indices = read(text, **named).observations.indices
    assert indices["cpue"].se.tolist() == indices["survey"].se.tolist() == [[0.1, 0.2]]
    assert indices["other"].se is None
    with pytest.raises(mse.InputError, match=r"no column 'spred'. Did you mean 'spread'"):
        read(text, se={"cpue": "spred"})


def test_age_compositions_are_counts_or_proportions_with_a_size():
    counts = read(
        CLEAN, {"a.csv": "year,1,2,3+\n2002,5,10,5\n"}, ages_file="a.csv"
    ).observations.ages
    shares = read(
        CLEAN, {"a.csv": "year,n,age1,age2,age3\n2002,20,.25,.5,.25\n"}, ages_file="a.csv"
    ).observations.ages
    np.testing.assert_array_equal(counts, [[[0] * 4, [0, 5, 10, 5], [0] * 4]])
    np.testing.assert_array_equal(shares, counts)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            CLEAN.replace("2002,0", "2002,"),
            r"row 3, column 'catch': there is no catch for 2002. Give 0",
        ),
        (CLEAN.replace("2002,0,\n", ""), r"column 'catch': there is no catch for 2002"),
        (CLEAN.replace("2003", "2002"), r"row 4, column 'year': 2002 is also in row 3"),
        (CLEAN.replace("900", "-999"), r"row 4, column 'cpue': .* missing = \[-999\]"),
        (CLEAN.replace("12,", "-12,"), r"row 4, column 'catch': -12 is negative"),
        (CLEAN.replace("900", "9OO"), r"row 4, column 'cpue': '9OO' is not a number"),
        (CLEAN.replace("2003", "2OO3"), r"row 4, column 'year': '2OO3' is not a year"),
        (CLEAN.replace("10.5", "10,5"), r"row 2: has 4 values for 3 columns"),
        (CLEAN + "2005,,800\n", r"row 5, column 'cpue': there is no catch for 2005"),
        (
            'year,catch,cpue\n2001,10,"1,200"\n',
            r"row 2, column 'cpue': '1,200' could be 1.2 or 1200",
        ),
        ("year catch cpue\n2001 10 1200\n2002 900\n", r"row 3: has 2 values for 3 columns"),
        ("year,catch,landings\n2001,1,2\n", r"more than one column could be the catch"),
        ("stock,year,catch\na,2001,1\nb,2001,2\n", r'holds a, b. Choose one with stock = "..."'),
        (
            "year,catch,cpue,se\n2001,1,2,\n2002,1,2,0.1\n",
            r"row 2, column 'se': index 'cpue' has a value for 2001",
        ),
        ("year,catch\n1,1\n9000,1\n", r"more than the limit of 2000 years"),
        ("just some words\n", r"no table was found"),
        (
            workbook([["year", "catch"], [2001, 1]], [["year", "catch"], [2001, 2]]),
            r"sheets s0, s1 each hold a table",
        ),
        (b"PK\x03\x04 broken", r"is not a workbook"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_an_unclear_table_is_an_error_that_names_the_place(text, message):
    with pytest.raises(mse.InputError, match=rf"^data\.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("columns", "last", "message"),
    [
        ("cpue", "0", r"row 7, column 'cpue': a lognormal index cannot be zero"),
        ("cpue,se", "1,0", r"row 7, column 'se': a standard error of zero .* min_sd"),
        ("cpue,se", "1,20", r"row 7, column 'se': 20 is too large"),
        ("effort", "1", r"no column is known to be an abundance index"),
    ],
)
def test_data_that_do_not_suit_the_likelihood(tmp_path, columns, last, message):
    usual = ",".join("1" for _ in last.split(","))
    (tmp_path / "d.csv").write_text(
        f"year,catch,{columns}\n"
        + "".join(f"200{i},5,{usual}\n" for i in range(5))
        + f"2005,5,{last}\n"
    )
    with pytest.raises(mse.InputError, match=message):
        mse.assess({"assessment": SCHAEFER}, data=tmp_path / "d.csv")


def test_huge_input_is_refused_before_it_is_loaded(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(mse.InputError, match="larger than the limit"):
        mse.assess({"assessment": SCHAEFER}, data=tmp_path / "big.csv")
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "year", 1
    book.save(buffer := io.BytesIO())
    with pytest.raises(mse.InputError, match="more than the limit"):
        read(buffer.getvalue())
