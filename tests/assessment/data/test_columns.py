"""Only catches are read as the catch, and only indices as indices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
from assessment.data.dataset import DataSpec, SeriesSpec, read_data, read_series
from assessment.data.files import Files
from tests.helpers import SCHAEFER

YEARS = np.arange(2001, 2009)
TRAWL = np.array([40.0, 59, 75, 90, 101, 110, 118, 122])
LINE = np.array([20.0, 26, 11, 17, 30, 8, 14, 21])
SURVEY = np.array([12.8, 6.9, 9.3, 7.8, 7.4, 7.1, 5.3, 6.1])
OTHER = np.array([150.0, 150, 140, 170, 130, 160, 180, 110])


def table(columns, years=YEARS):
    rows = zip(years, *columns.values(), strict=True)
    lines = [["Year", *columns], *rows]
    return "".join(",".join(map(str, line)) + "\n" for line in lines).encode()


def read(columns, apart=None, *, screened=True, **options):
    """One wide table, or one of catches and one of indices."""
    contents = {"data.csv": columns if isinstance(columns, bytes) else table(columns)}
    if apart:
        contents["index.csv"], options["index_file"] = table(apart), "index.csv"
    return read_data(DataSpec(file="data.csv", **options), Files(None, contents, screened=screened))


def assert_read(dataset, catch, *indices):
    np.testing.assert_allclose(dataset.observations.catch, [catch])
    found = [index.values[0] for index in dataset.observations.indices.values()]
    np.testing.assert_array_equal(found, indices)


#: `{}` stands for the name of a real column.
LOOKALIKES = (
    *("TAC", "Agreed TAC (t)", "{} quota", "{}_advice", "EU quota", "{} limit", "Effort"),
    *("{}_effort", "Days at sea", "No. of boats", "{} hauls", "year.{}", "{}_time", "timing"),
    *("{}_month", "{}_stdev", "{} (SE)", "Low_{}", "High_{}", "{}_q025", "{}_97.5", "{}_L95"),
    *("lower95", "Upper CI", "{} (%)", "{}_cumulative", "{}_pred", "log_{}", "{}_price", "Fbar"),
    *("Recruitment", "sst_index", "{}_area", "{}_revised"),
)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.data())
def test_no_other_column_is_read_into_the_catch_or_the_indices_unannounced(data):
    """The table reads rightly, is refused or has a column in doubt. Once named, it always reads."""
    random = np.random.default_rng(data.draw(st.integers(0, 2**32)))
    separate = data.draw(st.booleans())

    def series():
        return random.integers(10, 500, YEARS.size).astype(float)

    def some(*names, least=1):
        return data.draw(st.lists(st.sampled_from(names), min_size=least, max_size=3, unique=True))

    def with_lookalikes(real, prefix):
        columns = dict(real)
        for form in some(*LOOKALIKES, "total", "dates", least=0):
            if form == "total":  # these two are told by their values alone
                columns |= {f"{prefix}zz": sum(real.values())} if len(real) > 1 else {}
            elif form == "dates":
                columns[f"{prefix}when"] = YEARS + 0.75
            else:
                columns[form.format(data.draw(st.sampled_from(list(real))))] = series()
        return columns

    fleets = ("Trawl", "High seas", "Area 4") if separate else ("catch_trawl", "line_catch", "ct_2")
    surveys = ("IBTS_Q1", "JPN_LL", "Acoustic") if separate else ("cpue", "index1", "survey_q3")
    catches = {name: series() for name in some(*fleets)}
    indices = {name: series() for name in some(*surveys)}
    tables = [
        with_lookalikes(catches, "" if separate else "catch_"),
        with_lookalikes(indices, "" if separate else "index_"),
    ]
    tables = tables if separate else [tables[0] | tables[1]]
    tables = [dict(data.draw(st.permutations(list(each.items())))) for each in tables]
    in_order = [indices[name] for name in tables[-1] if name in indices]

    named = read(*tables, catch=list(catches), indices=list(indices), se={})
    assert_read(named, sum(catches.values()), *indices.values())
    try:
        dataset, refusal = read(*tables, se={}), ""
    except mse.InputError as error:
        dataset, refusal = None, str(error)
    extra = {name for each in tables for name in each} - {*catches, *indices}
    if dataset is None:
        assert any(name in refusal for name in extra)
    elif doubts := [notice for notice in dataset.notices if "To be sure" in notice]:
        assert any(name in " ".join(doubts) for name in extra)
    else:
        assert_read(dataset, sum(catches.values()), *in_order)
        assert all(name in " ".join(dataset.notices) for name in extra)


@pytest.mark.parametrize("name", ["TAC", "AgreedTAC", "Effort (days)", "Trawl_se", "CPUE"])
def test_what_is_plainly_not_catch_is_left_out_of_a_table_of_catches(name):
    dataset = read({"Trawl": TRAWL, "Line": LINE, name: OTHER}, {"Survey": SURVEY})
    assert_read(dataset, TRAWL + LINE, SURVEY)
    assert f"'{name}' is not taken as catch" in dataset.notices[0]


def test_a_fleet_with_a_suspect_name_is_told_from_a_column_about_it():
    dataset = read({"High seas": TRAWL, "High seas SD": LINE}, {"Survey": SURVEY})
    assert_read(dataset, TRAWL, SURVEY)


def test_the_dates_of_a_survey_are_not_an_index():
    columns = {"catch": TRAWL, "year.index1": YEARS + 0.75, "index1": SURVEY}
    assert_read(read(columns), TRAWL, SURVEY)


@pytest.mark.parametrize(
    "names",
    [
        ("High seas", "EEZ"),
        ("SE", "SW"),
        ("Area 1", "Area 2"),
        ("Q1", "Q2"),
        ("Small vessels", "Large vessels"),
        ("Total trawl", "Total line"),
        ("Trawl (lb)", "Discards (lb)"),
        ("catch_comm", "catch_rec"),
    ],
)
def test_fleets_may_have_almost_any_name(names):
    dataset = read(dict(zip(names, (TRAWL, LINE), strict=True)), {"Survey": SURVEY})
    assert_read(dataset, TRAWL + LINE, SURVEY)


@pytest.mark.parametrize(
    "name", ["cpue_std", "cpue_kg_day", "CPUE (n/1000 hooks)", "survey_area_4", "swept_area_index"]
)
def test_an_index_may_name_its_units_or_its_area(name):
    assert_read(read({"catch": TRAWL, name: SURVEY}), TRAWL, SURVEY)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Catch": TRAWL, "Landings": TRAWL, "Discards": LINE}, "more than one column"),
        ({"catch_official": TRAWL, "catch_ices": OTHER}, "two estimates of one series"),
        ({"catch_a (t)": TRAWL, "catch_b (kg)": LINE}, "different units"),
        (
            {"catch_a": TRAWL, "catch_b": LINE, "catch_ab": TRAWL + LINE, "catch_c": OTHER},
            "'catch_ab' is the sum of catch_a, catch_b",
        ),
        ({"catch": TRAWL, "cpue": SURVEY, "sst_anomaly_index": LINE}, "or the environment"),
    ],
)
def test_a_column_that_would_plainly_be_misread_is_an_error(columns, message):
    with pytest.raises(mse.InputError, match=rf"^data\.csv: .*{message}.* Name those to"):
        read(columns)


@pytest.mark.parametrize("name", ["Days at sea", "No. of boats", "EU quota"])
def test_what_no_fleet_would_be_called_is_not_added_to_the_catch(name):
    with pytest.raises(mse.InputError, match=f"column '{name}' could be catch"):
        read({"Trawl": TRAWL, name: OTHER}, {"Survey": SURVEY})


@pytest.mark.parametrize(
    ("columns", "apart", "doubted"),
    [
        ({"catch": TRAWL, "cpue_day": SURVEY}, None, "cpue_day"),
        ({"catch": TRAWL, "survey_area": SURVEY}, None, "survey_area"),
        ({"catch": TRAWL, "cpue_year_effect": SURVEY, "index_high": LINE}, None, "index_high"),
        ({"catch": TRAWL, "cpue_old": SURVEY, "cpue_new": LINE}, None, "cpue_old"),
        ({"catch": TRAWL, "cpue_yr": SURVEY}, None, "cpue_yr"),
        ({"Landings": TRAWL, "Discards": LINE, "cpue": SURVEY}, None, "Discards"),
        ({"NO": TRAWL, "SE": LINE}, {"Survey": SURVEY}, "SE"),
        ({"Upper": TRAWL, "Lower": LINE}, {"Survey": SURVEY}, "Upper"),
        ({"Boats": TRAWL, "Non-quota": LINE}, {"Recruit survey": SURVEY}, "Non-quota"),
        ({"Log sets": TRAWL, "Free school": LINE}, {"Survey": SURVEY}, "Log sets"),
    ],
)
def test_a_column_in_doubt_reads_as_in_the_first_release_with_a_notice(columns, apart, doubted):
    """That release screened nothing, which its stored studies are still read by."""
    now = read(columns, apart)
    then = read(columns, apart, screened=False)
    indices = [index.values[0] for index in then.observations.indices.values()]
    assert_read(now, then.observations.catch[0], *indices)
    assert indices
    assert doubted in " ".join(now.notices)


def test_discards_are_added_if_named_and_otherwise_mentioned():
    columns = {"Landings": TRAWL, "Discards": LINE, "Survey": SURVEY}
    assert_read(read(columns, catch=["Landings", "Discards"]), TRAWL + LINE, SURVEY)
    assert "nothing added for Discards" in read(columns, catch=["Landings"]).notices[0]
    assert_read(read(columns | {"Discards": 0 * LINE}), TRAWL, SURVEY)


def test_a_total_that_adds_up_is_the_catch():
    columns = {"Trawl": TRAWL, "Line": LINE, "All gears": TRAWL + LINE}
    assert_read(read(columns, {"Survey": SURVEY}), TRAWL + LINE, SURVEY)


def stocks(header):
    columns = {
        header: ["cod"] * 8 + ["ling"] * 8,
        "Low_StockSize": [*OTHER, *SURVEY / 2],
        "StockSize": [*OTHER, *SURVEY],
        "Catches": [*OTHER, *TRAWL + LINE],
        "Landings": [*OTHER, *TRAWL],
        "Discards": [*OTHER, *LINE],
        "Unallocated_Removals": [""] * 16,
    }
    return table(columns, [*YEARS, *YEARS])


@pytest.mark.parametrize(
    ("header", "options"),
    [("FishStock", {}), ("StockKeyLabel", {}), ("Unit", {"stock_column": "unit"})],
)
def test_one_stock_is_taken_from_a_table_of_several(header, options):
    dataset = read(stocks(header), stock="ling", indices=["StockSize"], **options)
    assert_read(dataset, TRAWL + LINE, SURVEY)


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("Unit", {"stock": "ling"}, "No column of stocks was found .* stock_column"),
        ("Unit", {"stock": "ling", "stock_column": "Unti"}, "no column 'Unti'. Did you mean"),
        ("FishStock", {}, "holds cod, ling. Choose one"),
    ],
)
def test_a_stock_that_cannot_be_chosen_is_an_error(header, options, message):
    with pytest.raises(mse.InputError, match=message):
        read(stocks(header), catch=["Catches"], **options)


@pytest.mark.parametrize("length", [18, 19, 23, 1200])
@pytest.mark.parametrize("start", ["", "# "])
def test_any_number_of_comments_may_surround_the_header(length, start):
    header, rows = table({"catch": TRAWL, "cpue": SURVEY}).decode().split("\n", 1)
    above, below = "# year, catch and effort\n" * length, "# 1980,5,NA\n" * length
    assert_read(read(f"{above}{start}{header}\n{below}{rows}".encode()), TRAWL, SURVEY)


def test_first_and_last_year_pick_the_rows():
    columns = {"catch": ["", "?", *TRAWL[2:]], "survey": SURVEY}
    with pytest.raises(mse.InputError, match=r"no catch for 2001.* first_year = 2003"):
        read(columns, missing=["?"])
    dataset = read(columns, first_year=2003, last_year=2007)
    assert_read(dataset, TRAWL[2:7], SURVEY[2:7])
    assert dataset.observations.first_year == 2003
    assert dataset.notices == [
        "first_year leaves out 2001 to 2002 of data.csv.",
        "last_year leaves out 2008 of data.csv.",
    ]
    with pytest.raises(mse.InputError, match="leave none of its years, 2001 to 2008"):
        read(columns, first_year=2010)
    with pytest.raises(ValueError, match=r"first_year \(2005\) is after last_year"):
        read(columns, first_year=2005, last_year=2004)
    files = Files(None, {"s.csv": table({"sst": SURVEY})})
    path = read_series(SeriesSpec(file="s.csv", first_year=2007), files)
    assert path == {2007: 5.3, 2008: 6.1}


def test_a_named_index_with_no_values_is_called_empty(tmp_path):
    (path := tmp_path / "d.csv").write_bytes(table({"ct": TRAWL, "bt": ["NA"] * 8}))
    with pytest.raises(mse.InputError, match=r"'bt' is empty.* indices = \[\] .* on depletion"):
        mse.check({"data": {"file": str(path), "indices": ["bt"]}, "assessment": SCHAEFER})
