"""Importing ICES assessments, against a stock simulated by separate code."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
from assessment.data.files import Files
from assessment.readers.imported import Imported
from assessment.readers.source import Source
from mse.conditioning import parse_condition
from mse.study.study import Study
from tests.helpers import dataset, run
from tests.mse.sources import rescaled
from validation import imports
from validation.look_alikes import ices

STOCK = ices.simulate()
WRITERS = [ices.write_taf, ices.write_sam, ices.write_vpa, ices.write_flr]


def condition(folder, **keys):
    return {"ices": str(folder), "fbar": ices.FBAR} | keys


def study(folder, **keys):
    return {
        "years": 2,
        "replicates": 8,
        "operating_model": {"condition_on": condition(folder, **keys)},
        "procedures": {"p": {"rule": {"type": "constant_catch", "catch": 1000}}},
    }


def read(folder, **keys):
    return parse_condition(condition(".", **keys)).estimates(Files(folder))


def changed(**tables):
    return STOCK._replace(tables=STOCK.tables | tables)


def assert_history(folder, stock=STOCK, **keys):
    imported, series = imports.run(condition(folder, **keys), 1)
    np.testing.assert_allclose(series["biomass"][:-1], stock.summary["SSB"], rtol=1e-4)
    np.testing.assert_allclose(series["catch"][:-1], stock.summary["Catch"], rtol=1e-4)
    np.testing.assert_allclose(imported.mean_f, stock.summary["Fbar"], rtol=1e-4)


@pytest.mark.parametrize(("write", "first_age"), list(zip(WRITERS, (1, 0, 2, 3), strict=True)))
def test_every_format_gives_the_simulated_history(tmp_path, write, first_age):
    stock = ices.simulate(first_age=first_age)
    write(stock, tmp_path)
    assert_history(tmp_path, stock)


@pytest.mark.parametrize("write", WRITERS)
def test_every_format_gives_the_discards(tmp_path, write):
    write(STOCK, tmp_path)
    fleet = read(tmp_path).fleets["fishery"]
    landings = (STOCK.tables["cn"] * (fleet.retention * fleet.landed_weight)[:, 0, 0]).sum(axis=1)
    np.testing.assert_allclose(landings, STOCK.summary["Landings"], rtol=1e-4)


@pytest.mark.parametrize("write", WRITERS[:2])
def test_a_survey_is_per_unit_of_effort_at_its_middle(tmp_path, write):
    write(STOCK, tmp_path)
    index = read(tmp_path).indices["autumn"]
    np.testing.assert_allclose(index.values, STOCK.tables["survey"], rtol=1e-4)
    assert index.timing == pytest.approx(0.75)


@settings(max_examples=15)
@given(powers=st.lists(st.integers(-1, 1), min_size=4, max_size=4))
def test_units_are_settled_against_the_summary(tmp_path_factory, powers):
    folder, names = tmp_path_factory.mktemp("units"), ("n", "sw", "cw", "cn")
    scaled = {name: STOCK.tables[name] * 1000.0**p for name, p in zip(names, powers, strict=True)}
    ices.write_sam(changed(**scaled), folder)
    stock = read(folder)
    biomass = (stock.numbers * stock.biology.weight).sum(axis=(1, 2))
    np.testing.assert_allclose(biomass, STOCK.summary["TSB"], rtol=1e-4)
    np.testing.assert_allclose(stock.observed_catch, STOCK.summary["Catch"], rtol=1e-4)
    assert any("multiplied" in notice for notice in stock.notices) == (
        powers[0] + powers[1] != 0 or powers[0] + powers[2] != 0
    )


def test_what_the_files_lack_is_asked_for_by_key(tmp_path):
    ices.write_sam(STOCK, tmp_path)
    (tmp_path / "nm.dat").unlink()
    with pytest.raises(mse.InputError, match=r"has no M.*M = a number"):
        read(tmp_path)
    assert_history(tmp_path, M=STOCK.tables["nm"][0].tolist())
    ices.write_table(STOCK, "nm", tmp_path / "other/mortality.csv")
    assert_history(tmp_path, M=str(tmp_path / "other/mortality.csv"))
    notices = Study.open(study(tmp_path, M=0.4)).notices
    assert any(re.search("our spawning biomass in .* difference", notice) for notice in notices)


@pytest.mark.parametrize("before", [0.0, 0.2])
def test_the_time_of_spawning_is_assumed_only_if_the_summary_shows_it(tmp_path, before):
    stock = ices.simulate(before=before)
    ices.write_sam(stock, tmp_path)
    (tmp_path / "pf.dat").unlink()
    (tmp_path / "pm.dat").unlink()
    keys = {}
    if before:
        with pytest.raises(mse.InputError, match="has no f_before_spawning"):
            read(tmp_path)
        keys = {"f_before_spawning": before, "m_before_spawning": before}
    assert_history(tmp_path, stock, **keys)


def test_the_wrong_ages_of_mean_f_get_a_warning(tmp_path):
    ices.write_taf(STOCK, tmp_path)
    assert not [n for n in Study.open(study(tmp_path)).notices if "a difference of" in n]
    assert [n for n in Study.open(study(tmp_path, fbar=[2, 4])).notices if "our mean F" in n]


def test_landed_fractions_may_be_numbers(tmp_path):
    ices.write_sam(changed(lf=STOCK.tables["ln"]), tmp_path)
    retention = read(tmp_path).fleets["fishery"].retention[:, 0, 0]
    np.testing.assert_allclose(retention, STOCK.tables["lf"], rtol=1e-4)


def test_older_ages_of_the_catch_join_the_plus_group(tmp_path):
    ices.write_taf(STOCK, tmp_path)
    numbers, weights = STOCK.tables["cn"], STOCK.tables["cw"]
    split = {
        "cn": np.hstack([numbers[:, :-1], numbers[:, -1:] * [0.75, 0.25]]),
        "cw": np.hstack([weights[:, :-1], weights[:, -1:] * [0.9, 1.3]]),
    }
    longer = STOCK._replace(ages=np.arange(1, 10), tables=split)
    ices.write_table(longer, "cn", tmp_path / "data/catage.csv")
    ices.write_table(longer, "cw", tmp_path / "data/wcatch.csv")
    assert_history(tmp_path)
    np.testing.assert_allclose(read(tmp_path).observed_catch, STOCK.summary["Catch"], rtol=1e-4)


def test_replicates_take_the_iterations_of_an_flr_stock(tmp_path):
    ices.write_flr(STOCK, tmp_path, [rescaled(STOCK, 2.0)])
    run(study(tmp_path) | {"replicates": 12}, tmp_path / "out")
    biomass = dataset(tmp_path / "out").squeeze().biomass.sel(year=2024).values
    assert set((biomass / STOCK.summary["SSB"][-1]).round()) == {1, 2}


def test_two_index_files_need_a_choice(tmp_path):
    ices.write_vpa(STOCK, tmp_path)
    other = (tmp_path / "CODIND.DAT").read_text().replace("codsw", "codcw")
    (tmp_path / "OTHER.DAT").write_text(other)
    with pytest.raises(mse.InputError, match=r"CODIND\.DAT and OTHER\.DAT.*index_file"):
        read(tmp_path)
    assert_history(tmp_path, index_file="CODIND.DAT")


@pytest.mark.parametrize(
    ("write", "name", "pattern", "replacement", "message"),
    [
        (ices.write_sam, "sw.dat", r"(?s)(\n[^\n]*){4}\n$", "", "sw.dat: is truncated"),
        (ices.write_sam, "nm.dat", "\n2\n", "\n4\n", "nm.dat, line 5: the code of its shape"),
        (ices.write_sam, "pf.dat", "0.2", "20", "pf.dat: f_before_spawning is a share"),
        (ices.write_sam, "pm.dat", "0.2", "x", "pm.dat, line 6: 'x' is not a number"),
        (ices.write_sam, "nm.dat", "2005 2024", "2006 2024", "has no M for 2005 at age 1"),
        (ices.write_taf, "output/natage.csv", r"\n2010,.*", "", "has no numbers for 2010"),
        (ices.write_taf, "output/natage.csv", r"\n2024,.*\n", "\n", "natage.csv: ends in 2023"),
        (ices.write_taf, "output/fatage.csv", r"(?s)\n2020,.*", "\n", "fatage.csv: ends in 2019"),
        (ices.write_taf, "data/wstock.csv", ",3,", ",three,", "'three' should be named by an age"),
        (ices.write_flr, "stock.csv", "2010,unique", "2010,male", "a second unit, 'male'"),
    ],
)
def test_bad_files_are_refused_by_name(tmp_path, write, name, pattern, replacement, message):
    write(STOCK, tmp_path)
    (tmp_path / name).write_text(re.sub(pattern, replacement, (tmp_path / name).read_text()))
    with pytest.raises(mse.InputError, match=re.escape(message)):
        read(tmp_path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"survey_timing": {"spring": 0.2}}, "survey_timing: there is no survey 'spring'"),
        ({"fbar": [3, 12]}, "fbar should be two ages in order, from 1 to 8"),
        ({"M": [0.2, 0.3]}, "M has 2 values"),
        ({"M": -0.2}, "M: should be a number that is not negative"),
        ({"hypothesis": "a"}, "hypothesis: applies only with fit"),
        ({"ices": "nowhere"}, "nowhere: there is no such folder"),
    ],
)
def test_bad_keys_are_refused_by_name(tmp_path, keys, message):
    ices.write_taf(STOCK, tmp_path)
    with pytest.raises(mse.InputError, match=message):
        Study.open(study(tmp_path, **keys))


def said(folder, **keys):
    return " ".join(Imported(read(folder, **keys)).notices)


@pytest.mark.parametrize("write", WRITERS[:3])
def test_the_ages_of_mean_f_are_those_that_give_the_summarys(tmp_path, write):
    write(STOCK, tmp_path)
    assert read(tmp_path, fbar=None).mean_f_ages == tuple(ices.FBAR)


def test_the_ages_of_mean_f_are_read_from_sams_configuration_or_else_asked_for(tmp_path):
    ices.write_sam(STOCK, tmp_path)
    (tmp_path / "summary.csv").unlink()
    assert "do not say which ages" in said(tmp_path, fbar=None)
    (tmp_path / "model.cfg").write_text("$fbarRange\n# lowest and highest\n 2 6 \n")
    assert read(tmp_path, fbar=None).mean_f_ages == (2, 6)


def test_all_that_is_missing_is_asked_for_at_once(tmp_path):
    ices.write_sam(STOCK, tmp_path)
    for name in ("nm.dat", "mo.dat", "pf.dat", "summary.csv"):
        (tmp_path / name).unlink()
    with pytest.raises(mse.InputError, match=r"(?s)no M, maturity, f_before_spawning\..*fbar"):
        read(tmp_path, fbar=None)


def test_a_catch_at_age_of_proportions_is_not_taken_for_the_catch(tmp_path):
    caught = STOCK.tables["cn"]
    ices.write_taf(changed(cn=caught / caught.sum(axis=1, keepdims=True)), tmp_path)
    np.testing.assert_allclose(read(tmp_path).observed_catch, STOCK.summary["Catch"], rtol=1e-4)
    data = Source.parse(condition("."), "inputs").data(Files(tmp_path))
    np.testing.assert_allclose(data.observations.catch[0], STOCK.summary["Catch"], rtol=1e-4)


@pytest.mark.parametrize(
    ("tables", "warning"),
    [
        ({}, None),
        ({"cn": 0.6 * STOCK.tables["cn"]}, "The catches that procedures are told differ"),
        ({"cn": np.roll(STOCK.tables["cn"], 1, axis=1)}, "The mean age in the catch"),
        ({"survey": 1 / STOCK.tables["survey"]}, "tends to fall when the assessed stock rises"),
    ],
)
def test_what_procedures_are_told_is_checked_against_the_fit(tmp_path, tables, warning):
    ices.write_taf(changed(**tables), tmp_path)
    notices = said(tmp_path)
    assert warning in notices if warning else not re.search("Check|check", notices)


@settings(max_examples=10)
@given(order=st.permutations(range(10)))
def test_the_order_of_an_index_file_does_not_matter(tmp_path_factory, order):
    ices.write_vpa(STOCK, folder := tmp_path_factory.mktemp("vpa"))
    lines = (folder / "CODIND.DAT").read_text().split()
    (folder / "CODIND.DAT").write_text("\n".join([*lines[:2], *(lines[3 + i] for i in order)]))
    assert_history(folder)


def test_a_survey_with_no_timing_is_named_and_can_be_given_one(tmp_path):
    ices.write_taf(STOCK, tmp_path)
    whole = read(tmp_path).indices["autumn"]
    (tmp_path / "data/surveytime.csv").unlink()
    (tmp_path / "data/autumn.csv").rename(tmp_path / "data/survey_uk.csv")
    (tmp_path / "data/effort.csv").write_text("Year,days\n2020,3\n")
    assert re.search(r"survey_timing = \{ survey_uk .* not used: data/effort.csv", said(tmp_path))
    timed = read(tmp_path, survey_timing={"survey_uk": 0.75}).indices["survey_uk"]
    np.testing.assert_array_equal(timed.values, whole.values)
    assert timed.timing == whole.timing


def test_years_as_row_names_and_files_with_a_prefix(tmp_path):
    ices.write_sam(STOCK, tmp_path)
    for path in list(tmp_path.iterdir()):
        if path.suffix == ".csv":
            path.write_text(path.read_text().replace("Year", '""').replace("Fbar", "Fbar(3-5)"))
        else:
            path.rename(tmp_path / f"COD_{path.name}")
    assert_history(tmp_path, fbar=None)


def test_a_summary_that_is_rounded_is_no_disagreement(tmp_path):
    light = changed(f=STOCK.tables["f"] / 30)
    ices.write_taf(
        light._replace(summary={"Fbar": (STOCK.summary["Fbar"] / 30).round(3)}), tmp_path
    )
    assert "our mean F" not in " ".join(mse.check(study(tmp_path)).notices)


def test_landings_above_a_fitted_catch_give_the_share_of_their_own_sum(tmp_path):
    ices.write_taf(changed(cn=0.9 * STOCK.tables["cn"]), tmp_path)
    (tmp_path / "data/landfrac.csv").unlink()
    parts = changed(dn=STOCK.tables["cn"] - STOCK.tables["ln"])
    ices.write_table(parts, "ln", tmp_path / "data/latage.csv")
    ices.write_table(parts, "dn", tmp_path / "data/datage.csv")
    retention = read(tmp_path).fleets["fishery"].retention[:, 0, 0]
    np.testing.assert_allclose(retention, STOCK.tables["lf"], rtol=1e-4)


def test_only_a_gap_that_cannot_change_the_spawners_is_filled(tmp_path):
    stock = ices.simulate(first_age=0)
    weight = stock.tables["sw"].copy()
    weight[3:7, 0] = np.nan
    ices.write_taf(stock._replace(tables=stock.tables | {"sw": weight}), tmp_path)
    (path := tmp_path / "data/wstock.csv").write_text(path.read_text().replace("nan", "NA"))
    assert_history(tmp_path, stock)
    assert "The 4 gaps in the stock_weight of immature fish" in said(tmp_path)
    with pytest.raises(mse.InputError, match="no stock_weight for 2008 at age 0, nor in 3 other"):
        read(tmp_path, maturity=0.5)


def test_fish_of_age_0_are_immature_with_a_notice(tmp_path):
    stock = ices.simulate(first_age=0)
    maturity = np.where(stock.ages > 0, stock.tables["mo"], 0.1)
    ices.write_flr(stock._replace(tables=stock.tables | {"mo": maturity}), tmp_path)
    assert_history(tmp_path, stock)
    assert "Fish of age 0 are taken to be immature" in said(tmp_path)


def test_steps_within_the_year_are_joined_with_the_same_spawners_and_catch(tmp_path):
    """Most fishing is in the first half, and fish are a third heavier in the second."""
    stock = ices.simulate(before=0.0)
    whole = stock.tables
    f = [0.8 * whole["f"], 0.2 * whole["f"]]
    m = [0.3 * whole["nm"], 0.7 * whole["nm"]]
    numbers = [whole["n"], whole["n"] * np.exp(-f[0] - m[0])]
    weights = [whole["sw"], 1.3 * whole["sw"]]
    by_step = {"natage": numbers, "fatage": f, "natmort": m, "wcatch": weights}
    for name, steps in (by_step | {"maturity": [whole["mo"]] * 2}).items():
        rows = [[y, s + 1, *steps[s][t]] for t, y in enumerate(stock.years) for s in (0, 1)]
        lines = [["Year", "Step", *stock.ages], *rows]
        (tmp_path / f"{name}.csv").write_text("\n".join(",".join(map(str, each)) for each in lines))
    catch = sum(
        (numbers[s] * f[s] / (f[s] + m[s]) * (1 - np.exp(-f[s] - m[s])) * weights[s]).sum(axis=1)
        for s in (0, 1)
    )
    rows = "".join(f"{y},{ssb}\n" for y, ssb in zip(stock.years, stock.summary["SSB"], strict=True))
    (tmp_path / "summary.csv").write_text("Year,SSB\n" + rows)
    assert_history(tmp_path, stock._replace(summary=stock.summary | {"Catch": catch}))

    (tmp_path / "fatage.csv").write_text((tmp_path / "natmort.csv").read_text())
    with pytest.raises(mse.InputError, match="do not account for the numbers in the next"):
        read(tmp_path)


@pytest.fixture(scope="module")
def lowestoft(tmp_path_factory):
    ices.write_vpa(STOCK, folder := tmp_path_factory.mktemp("lowestoft"))
    return {path.name: path.read_text() for path in sorted(folder.iterdir())}


@pytest.mark.slow
@settings(max_examples=150)
@given(data=st.data())
def test_a_damaged_lowestoft_file_is_read_or_refused_but_never_crashes(
    lowestoft, tmp_path_factory, data
):
    name = data.draw(st.sampled_from([name for name in lowestoft if name.lower().endswith("dat")]))
    words = re.split(r"(\s+)", lowestoft[name])
    place = data.draw(st.integers(0, min(len(words) - 1, data.draw(st.sampled_from([30, 999])))))
    junk = ["", "0", "-1", "0.5", "1e308", "1e18", "nan", "NA", "inf", "x", "\n", "\0", "5", "9999"]
    words[place] = data.draw(st.sampled_from(junk))
    cut = data.draw(st.sampled_from([None, None, place + 1]))
    folder = tmp_path_factory.mktemp("damaged")
    for each, text in (lowestoft | {name: "".join(words[:cut])}).items():
        (folder / each).write_text(text)
    try:
        outcome = Imported(read(folder)).spawning_biomass
    except mse.InputError as error:
        outcome = str(error)
    assert outcome if isinstance(outcome, str) else np.isfinite(outcome).all()


def test_a_missing_f_is_zero_only_where_there_was_no_catch(tmp_path):
    f = np.where(STOCK.ages > 1, STOCK.tables["f"], -1.0)
    ices.write_taf(changed(f=f, cn=STOCK.tables["cn"] * (STOCK.ages > 1)), tmp_path)
    assert not read(tmp_path).fleets["fishery"].selectivity[..., 0].any()
    ices.write_taf(changed(f=f), tmp_path)
    with pytest.raises(mse.InputError, match="has no F for 2005 at age 1"):
        read(tmp_path)


def test_an_index_of_fish_that_weigh_nothing_is_said_to_have_no_total(tmp_path):
    stock = ices.simulate(first_age=0)
    recruits = np.where(stock.ages == 0, stock.tables["survey"], -1.0)
    tables = stock.tables | {"sw": stock.tables["sw"] * (stock.ages > 0), "survey": recruits}
    ices.write_taf(stock._replace(tables=tables), tmp_path)
    assert "Index 'autumn' has no total" in said(tmp_path)


def test_years_of_estimates_long_after_the_catches_are_named_as_a_forecast(tmp_path):
    caught = np.where(STOCK.years[:, None] > 2020, -1.0, STOCK.tables["cn"])
    ices.write_taf(changed(cn=caught), tmp_path)
    assert "catches end in 2020, so its numbers and F from then to 2024 may" in said(tmp_path)
    stock = read(tmp_path, last_year=2020)
    assert stock.last_year == 2020
    np.testing.assert_allclose(stock.numbers[:, 0], STOCK.tables["n"][:17], rtol=1e-5)


def test_ages_below_those_of_the_maturity_are_immature(tmp_path):
    stock = ices.simulate(first_age=0)
    ices.write_taf(stock, tmp_path)
    older = stock._replace(ages=stock.ages[1:], tables={"mo": stock.tables["mo"][:, 1:]})
    ices.write_table(older, "mo", tmp_path / "data/maturity.csv")
    assert_history(tmp_path, stock)
