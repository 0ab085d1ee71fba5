"""Importing ICES assessments, against a stock simulated by separate code."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
from assessment.data.files import Files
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
        ({"fbar": None}, "fbar: this key is required"),
        ({"fbar": [3, 12]}, "fbar should be two ages in order, from 1 to 8"),
        ({"M": [0.2, 0.3]}, "M has 2 values"),
        ({"M": -0.2}, "M: should be a number that is not negative"),
        ({"best_fit": True}, "best_fit: applies only with stock_synthesis"),
        ({"ices": "nowhere"}, "nowhere: there is no such folder"),
    ],
)
def test_bad_keys_are_refused_by_name(tmp_path, keys, message):
    ices.write_taf(STOCK, tmp_path)
    with pytest.raises(mse.InputError, match=message):
        Study.open(study(tmp_path, **keys))
