"""The words, headings and figures that the page and the terminal share."""

import base64
import json
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import mse
from mse.comparison.trajectories import courses
from mse.measures.definitions import Standard
from mse.reporting.charts import Chart, Line
from mse.reporting.colours import distinct
from mse.reporting.packing import pack
from mse.reporting.study import charts, decision, tables
from mse.reporting.study.headings import columns, figure, heading, leading_statistics
from mse.reporting.study.views import views
from mse.results.store import Cell, Store
from mse.study.study import Study
from operating_models.common import limits
from orchestration.cli import display
from tests.helpers import CONSTANT, PERFECT, dataset, run, study
from tests.mse.aged_studies import aged_study

SAFE = {"Safe": {"measure": "risk1", "at_most": 0.1}}
STEADY = {"process_sd": 0, "history": {"replace": True, "catch": {2001: 0, 2015: 0}}}


def catching(*catches):
    return {str(c): {"rule": {"type": "constant_catch", "catch": c}} for c in catches}


def trade_offs(performance):
    return list(decision.trade_offs(list(views(performance).values())[:1]))


@pytest.mark.parametrize(
    ("catches", "headline", "opening"),
    [
        ([10, 20, 200], "“10” and “20” meet the standards.", "Among those that meet the standards"),
        ([10, 200], "Only “10” meets the standards.", "Leaving the standards aside"),
        ([150, 200], "No procedure meets the standards.", "Leaving the standards aside"),
    ],
)
def test_the_opening_never_commends_a_rejected_procedure_unawares(
    tmp_path, catches, headline, opening
):
    run(study(catching(*catches), standards=SAFE), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert headline in page
    assert opening in page
    assert (f"{opening}, “20” gives the largest catch" in page) == (len(catches) == 3)


def test_the_trade_off_is_in_plain_words_and_keeps_users_capitals(tmp_path):
    """A steady stock settles where its growth, 0.4 B (1 - B / 1000), equals the catch."""
    table = study(catching(36, 64), years=60, replicates=2, catch_unit="t", operating_model=STEADY)
    assert trade_offs(run(table, tmp_path)) == [
        "“64” gives the largest catch: 64.0 t a year, against 36.0 t under “36”. But “36” lets the "
        "stock fall least: in a typical future, its lowest point is 90% of its unfished size, "
        "against 80% under “64”."
    ]
    own = {"ssb": {"measure": "b_bmsy", "title": "SSB over BMSY"}}
    found = run(table | {"statistics": own, "trade_off": ["mean_catch", "ssb"]}, tmp_path)
    assert "But “36” does best on “SSB over BMSY”" in trade_offs(found)[0]
    found = run(table | {"trade_off": ["mean_catch", "risk2"]}, tmp_path)
    assert trade_offs(found)[0].endswith("under “36”. It also ties with “36” on “Risk 2”.")


@pytest.mark.parametrize(
    ("keys", "detail"),
    [
        ({}, "years below 20% of unfished"),
        ({"limit": 0.2, "years": [2016, 2025], "relative_to": "initial"}, None),
        ({"limit": 0.25}, "years below 25% of unfished"),
        ({"relative_to": "bmsy"}, "years below 20% of BMSY"),
        ({"relative_to": "absolute", "limit": 1250}, "years below 1,250 t"),
        ({"years": [2020, 2025]}, "years below 20% of unfished, 2020\u20132025"),
        ({"measure": "risk2"}, "ever below 20% of unfished"),
    ],
)
def test_a_risk_beside_a_standard_is_left_out_or_told_apart(keys, detail):
    usual = "years below 20% of unfished"
    opened = Study.open(study(catch_unit="t", standards={"Safe": SAFE["Safe"] | keys}))
    leading, detail = leading_statistics(opened), detail or usual
    assert leading[0] == "Safe"
    assert heading(opened, "Safe") == ("Safe", detail, "at most 10%")
    assert heading(opened, "risk1").detail == usual
    assert ("risk1" in leading) == (detail != usual)


@pytest.mark.parametrize(("limit", "detail"), [(0.2, ""), (0.02, "years below 2% of unfished")])
def test_a_title_that_gives_the_limit_is_not_told_it_again(limit, detail):
    standard = SAFE["Safe"] | {"title": "Below 20% of K", "limit": limit}
    assert heading(Study.open(study(standards={"s": standard})), "s").detail == detail


def test_failed_fits_get_a_column_only_if_there_are_any(tmp_path):
    found = run(study(standards=SAFE), tmp_path)
    assert not {"failed_fits", "doubtful_fits"} & set(columns(found))
    found.table.loc[found.table.statistic == "failed_fits", "value"] = 0.001
    assert columns(found)[0] == "Safe"
    assert columns(found)[-1] == "failed_fits"


@given(
    st.sampled_from(["risk1", "mean_catch", "final_depletion", "recovery_time"]),
    st.sampled_from([0.0005, 0.05, 0.0525, 0.6, 12.5, 1234.0]),
    st.sampled_from([0, 1e-9, 1e-6, 1e-4, 3e-3, 0.1]),
    st.sampled_from([-1, 1]),
)
def test_rounding_never_takes_a_result_to_or_past_its_bound(measure, bound, gap, side):
    text = figure(Standard(measure=measure, at_most=bound), bound * (1 + side * gap))
    shown = float(text.strip("%").replace(",", "")) / (100 if "%" in text else 1)
    assert np.sign(round(shown / bound - 1, 12)) == (side if gap else 0)


def test_the_terminal_leads_with_the_standards_and_fits_its_width(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    same_title = {"late": {"measure": "mean_catch", "title": "Mean catch", "years": [2025, 2025]}}
    scenarios = {"Good": {"weight": 99}, "Poor": {"operating_model": {"r": 0.05}}}
    table = study(catching(10, 90), operating_model=STEADY, years=20, replicates=50)
    found = run(
        table | {"standards": SAFE, "statistics": same_title, "scenarios": scenarios}, tmp_path
    )
    capsys.readouterr()
    display.performance(found)
    tables, _, verdicts = capsys.readouterr().out.partition("! fails the standard")
    poor, pooled = tables.partition("Poor (")[2].split("(pooled)")
    assert max(map(len, tables.splitlines())) <= 60
    assert poor.index("Safe") < poor.index("at most 10%") < poor.index("\n90 ")
    assert poor.count("Mean catch") == 2
    assert "Risk 1" not in tables
    assert "fits" not in tables
    risk = found.table.query("scenario == 'Poor' and statistic == 'Safe'").value.iloc[1]
    assert f"{risk:.0%} !" in poor
    assert "!" not in pooled
    assert verdicts.endswith(f"90 is rejected.\n  Safe, at most 10%: {risk:.0%} ! (worst: Poor)\n")


def test_fleets_that_share_a_quota_are_drawn_from_the_start_of_management(tmp_path):
    fleets = {"nets": {"share": 1}, "lines": {"share": 3}}
    found = run(study(catching(40), implementation={"fleets": fleets}), tmp_path)
    (chart,) = charts.fleets(views(found)["base", "stock"], courses(Store(tmp_path)))
    stack = chart.marks[0]
    assert (stack.names, stack.x[0]) == (["nets", "lines"], 2016)
    np.testing.assert_allclose(stack.y, [[10] * 10, [30] * 10])


def test_a_grids_factors_are_read_from_its_scenarios():
    factors = {"M": {"low, really": {}, "a=b": {}}, "only": {"one": {}}}
    opened = Study.open(study({"p": CONSTANT}, scenarios={"x": {}, "y": {}}, factors=factors))
    assert tables.factors(opened.scenarios) == {
        "Case": {"x": [0, 1], "y": [2, 3]},
        "M": {"low, really": [0, 2], "a=b": [1, 3]},
    }
    assert tables.factors(["base", "poor years"]) == {}


def test_no_colour_is_used_twice():
    assert len(set(distinct(limits.PROCEDURES))) == limits.PROCEDURES
    assert distinct(limits.PROCEDURES)[:9] == distinct(9)


@given(
    arrays(float, 6, elements=st.floats(-50, 50) | st.sampled_from([np.nan, np.inf, 1e30])),
    st.sampled_from([1e-6, 1.0, 3e8]),
)
def test_packing_keeps_each_value_to_a_thousandth_of_its_axis(values, size):
    chart = Chart("", "", "", [Line(np.arange(6), size * values)], y_range=(0, size))
    packed = json.loads(zlib.decompress(base64.b64decode(pack({"a": [chart]}))))["marks"][0]["y"]
    found = np.cumsum(packed["changes"]) / 10.0 ** packed["decimals"]
    found[packed["gaps"]] = np.nan
    expected = np.where(np.abs(values) <= 50, size * values, np.nan)
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.0005001 * size)


def test_chance_is_judged_between_the_two_that_are_named_and_not_against_the_best(tmp_path):
    def noisy(**keys):
        return {"rule": {"type": "fmsy"}, "assessment": {"model": "shortcut", "sd": 0.3}, **keys}

    procedures = {"none": {"rule": {"type": "no_fishing"}}, "a": noisy(), "b": noisy(interval=2)}
    table = study(procedures, trade_off=["final_depletion", "catch_variability"], replicates=10)
    (words,) = trade_offs(run(table, tmp_path))
    paired = mse.compare(tmp_path, against="a").table.query("procedure == 'b'")
    assert paired.set_index("statistic").distinct[table["trade_off"]].tolist() == [False, True]
    assert words.count("could be chance") == 1
    assert words.index("could be chance") < words.index("steadiest")


def test_the_shape_of_a_rule_takes_the_exploitable_biomass_of_a_stock_with_ages(tmp_path):
    """Without noise, the stock settles at MSY."""
    young = {"fleets": {"trawl": {"selectivity_at_age": [1] * 6}}, "steepness": 0.7}
    run(aged_study({"p": PERFECT}, young, years=60, replicates=1), tmp_path)
    (axes,), end = mse.plot(tmp_path, "rules").axes, dataset(tmp_path).squeeze().isel(year=-1)
    assert axes.get_title() == "p"
    drawn = np.interp(end.depletion, *axes.lines[0].get_data())
    assert drawn == pytest.approx(end.quota.item(), rel=1e-3)


def test_a_figure_says_what_it_is_of_and_what_it_rests_on(tmp_path):
    stocks = {"stocks": {"north": {}, "south": {}}}
    table = study(operating_model=stocks, scenarios={"a": {}, "b": {}}, years=2, batch_size=300)
    opened = run(table | {"replicates": 501}, tmp_path)._study
    assert heading(opened, "shortfall").detail == "all stocks together"
    assert "the first 500 futures" in (tmp_path / "report.html").read_text("utf-8")
    shape = mse.plot(tmp_path, "rules", scenario="(pooled)", stock="south")
    assert shape.axes[0].get_title() == "p, were the stock one unit"
    assert shape.get_supxlabel().replace("\n", " ") == (
        "Results for south, pooled by weight. From the first 500 of 501 replicates."
    )
    Store(tmp_path).discard(Cell("b", "p", 1))
    assert mse.plot(tmp_path, "trade_off").get_supxlabel() == (
        "Results for north, in a. INCOMPLETE: only part of the study is stored."
    )
