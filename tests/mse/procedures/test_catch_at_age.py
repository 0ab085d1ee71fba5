"""Fitting catch at age: to ICES's files, and to imported stocks in the loop."""

import re

import numpy as np
import pandas as pd
import pytest

import mse
from assessment.data.files import Files
from assessment.models.catch_at_age.data import Tables
from assessment.readers.ices import IcesFolder
from assessment.readers.stock_synthesis import StockSynthesis, read_stock_synthesis
from mse.analysis.advice import real_data
from mse.simulation.job import Job
from mse.study.study import Study
from operating_models.common.spec import merge
from operating_models.populations.removals import Removals
from tests.helpers import SCHAEFER, dataset, run, study, write
from validation.catch_at_age.simulated import OBSERVATION, STOCK
from validation.comparison import simulate
from validation.families import lognormal
from validation.look_alikes import ices
from validation.look_alikes.report import write_run
from validation.look_alikes.synthesis import Model

pytestmark = pytest.mark.slow

MODEL = {"model": "catch_at_age", "flat_from": 8, "selectivity_sd": 0.0, "particles": 256}
ADVICE = {"type": "ices_advice", "f": 0.3, "ages": [3, 5], "trigger": 70_000}


def noisy(first_age=1):
    stock = ices.simulate(years=16, first_age=first_age)
    errors = np.random.default_rng(2).lognormal(0, 0.15, stock.tables["cn"].shape)
    return stock._replace(tables=stock.tables | {"cn": stock.tables["cn"] * errors})


def fit_of(folder, assessment=None, **keys):
    model = MODEL | {"particles": 1024, "priors": {"process_sd": 0.4}} | (assessment or {})
    return {"data": {"ices": str(folder), "fbar": ices.FBAR}, "assessment": model, **keys}


def imported(folder, procedures, **changes):
    table = {
        "years": 3,
        "replicates": 2,
        "operating_model": {"condition_on": {"ices": str(folder), "fbar": ices.FBAR}},
        "observation": {"catch_at_age": {"sample_size": 500, "sd": 0.15}},
        "procedures": procedures,
    }
    return merge(table, changes)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    ices.write_taf(noisy(), folder := tmp_path_factory.mktemp("taf"))
    return folder


def test_a_fit_finds_the_stock_from_its_inputs_alone(tmp_path):
    stock = noisy(first_age=0)
    ices.write_sam(stock, tmp_path)
    for name in ("natage", "fatage", "summary"):
        (tmp_path / f"{name}.csv").unlink()
    decision = {"years": 3, "quotas": [0, 60_000]}
    sensitivity = {"low": {"steepness": {"dist": "uniform", "lower": 0.5, "upper": 0.8}}}
    table = fit_of(tmp_path, decision=decision, retrospective=1, sensitivity=sensitivity)
    fit = mse.assess(table, out=tmp_path / "fit")

    history = pd.read_csv(tmp_path / "fit/history.csv", encoding="utf-8-sig").iloc[:-1]
    for ours, true in (("biomass", "SSB"), ("mean_f", "Fbar")):
        sd = np.log(history[f"{ours}_q95"] / history[f"{ours}_q05"]) / 3.29
        assert (sd < 0.35).all()
        assert (np.abs(np.log(history[ours] / stock.summary[true])) < 3 * sd).all()
    assert not [warning for warning in fit.warnings if "residuals" in warning]
    spared, fished = (row["median_depletion"] for row in fit.decision)
    assert fished < fit.summary["depletion"]["median"] < spared
    assert abs(fit.retrospective["mohns_rho"]) < 0.3
    assert 0.5 < fit.sensitivity["low"]["steepness"]["median"] < 0.8
    assert "fishery, share of age 3" in (tmp_path / "fit/report.html").read_text("utf-8")
    assert "unknowns" in mse.check(table).facts["Model"]


def test_misfit_warns(tmp_path):
    stock = noisy()
    stock.tables["survey"][8:, 2] *= 20
    ices.write_taf(stock, tmp_path)
    priors = {"process_sd": 0.1, "index_sd": 0.25}
    warnings = " ".join(mse.assess(fit_of(tmp_path, {"priors": priors})).warnings)
    assert re.search(r"index 'autumn'[^.]* at ages? [\d, ]*3", warnings)
    assert "but process_sd is 0.1" in warnings


def test_hypotheses_are_weighed(folder):
    hypotheses = {"domed": {}, "level": {"flat_from": 3}}
    fit = mse.assess(fit_of(folder, {"hypotheses": hypotheses}))
    assert fit.model_probabilities["domed"] > 0.99


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"assessment": SCHAEFER | {"replace": True}}, "data.ices: can be fitted only by"),
        ({"data": {"replace": True, "file": "x.csv"}}, "data: catch_at_age needs data at age"),
        ({"data": {"indices": []}}, "has no survey to use"),
        ({"data": {"indices": ["autum"]}}, "no survey 'autum'.*autumn"),
        ({"data": {"plus_group": 9}}, "catage.csv: has ages 1 to 8"),
        ({"data": {"F": "f.csv"}}, "data.F: has no effect"),
        ({"data": {"fbar": [0, 3]}}, "fbar should be two ages in order, from 1 to 8"),
        ({"assessment": {"flat_from": 9}}, "flat_from must be among the stock's ages, 1 to 8"),
        ({"assessment": {"passes": 2}}, "assessment.passes: unknown key"),
        ({"assessment": {"priors": {"steepness": lognormal(0.7, 0.1)}}}, "priors.steepness: must"),
        (
            {"assessment": {"replace": True, "hypotheses": {"a": MODEL, "b": SCHAEFER}}},
            "cannot be weighed against them",
        ),
    ],
)
def test_a_fit_that_cannot_work_is_refused(folder, changes, cause):
    with pytest.raises(mse.InputError, match=cause):
        mse.check(merge(fit_of(folder), changes))


def first_data(table, delay=0):
    (truth,) = Job.prepare(Study.open(table)).histories("base", np.arange(1))
    model = truth.operating_model
    for _ in range(2):
        truth.advance({"stock": Removals.of(np.array([5000.0]))})
    return truth.observed_data.report(
        model.cells, model.coverage, truth.year, delay, np.zeros((1, 99))
    )


def test_real_ages_are_carried_over_and_nobody_is_told_of_a_change_in_m(folder):
    change = {"type": "step", "affects": ["mortality", "growth"], "value": 2.0, "after": 0}
    table = imported(folder, {"p": {"rule": {"type": "no_fishing"}}}, environment={"up": change})
    table["observation"]["catch_at_age"]["first_year"] = 2015
    data, tables = first_data(table, delay=1), noisy().tables
    counts, known = data.catch_at_age["fishery"][0, :, 1:], data.schedules
    shares = tables["cn"] / tables["cn"].sum(axis=1, keepdims=True)
    assert counts[:16] == pytest.approx(1e5 * shares, rel=1e-4)
    assert counts[16:].sum(axis=1).tolist() == [500, 0]
    assert data.indices["autumn"].at_age[0, :16, 1:] == pytest.approx(tables["survey"], rel=1e-5)
    assert known.catch_weight["fishery"][0, :16, 1:] == pytest.approx(tables["cw"], rel=1e-4)
    assert known.mortality[0, 16, 1:] == pytest.approx(tables["nm"][0], rel=1e-5)
    recent = (tables["sw"] * tables["mo"])[-3:].mean(axis=0)
    assert known.fecundity[0, 16, 1:] == pytest.approx(2 * recent, rel=1e-4)
    assert not known.fecundity[0, 17].any()


def test_an_import_is_managed_replayed_and_advised_on(folder, tmp_path):
    ramp = {"type": "ramp", "limit": 0.0, "trigger": 0.1}
    weighed = MODEL | {"hypotheses": {"usual": {}, "deadlier": {"M_scale": 1.2}}}
    procedures = {
        "ices": {"rule": ADVICE, "assessment": MODEL},
        "ramp": {"rule": ramp, "assessment": MODEL},
        "late": {"rule": ADVICE, "assessment": weighed, "lag": 1},
    }
    run(imported(folder, procedures), out := tmp_path / "results")
    results = dataset(out).sel(year=slice(2025, 2027))
    assert (results.fit_status < 2).all()
    assert (results.quota > 0).all()
    assert np.abs(np.log(results.mean_f.sel(procedure=["ices", "late"]) / 0.3)).mean() < 0.3

    replayed = mse.replay(out, procedure="ices", replicate=1)
    assert replayed.matches  # alone, where it was run in a batch
    source = tmp_path / "data.toml"
    source.write_text(f"[data]\nices = '{folder}'\nfbar = [3, 5]\n", "utf-8")
    advice = mse.advise(out, source, procedure="ices")
    first = mse.replay(out, procedure="ices").table.iloc[0]
    assert (advice.year, advice.exceptional) == (2025, [])
    assert advice.quota == pytest.approx(first["quota"], rel=0.05)
    with pytest.raises(mse.InputError, match="which a table does not hold"):
        mse.advise(out, replayed.data["all"], procedure="ices")
    assert not [said for said in advice.warnings if "tested knowing an M" in said]
    source.write_text(source.read_text("utf-8") + "M = 0.9\n", "utf-8")
    assert "tested knowing an M" in " ".join(mse.advise(out, source, procedure="ices").warnings)
    source.write_text(source.read_text("utf-8") + "plus_group = 7\n", "utf-8")
    with pytest.raises(
        mse.InputError, match="ages 1 to 7, but the procedure was tested with 1 to 8"
    ):
        mse.advise(out, source, procedure="ices")


@pytest.mark.parametrize("measure", ["exploitable", "biomass"])
def test_advice_takes_indices_as_they_were_tested(tmp_path, measure):
    """One has no ages, and another has yet to start."""
    ices.write_taf(noisy(), folder := tmp_path / "taf")
    eggs = [f"1 {value}" for value in noisy().summary["SSB"]]
    lines = ["Surveys", "101", "eggs", "2009 2024", "1 1 0 0", "-1 -1", *eggs, ""]
    (folder / "survey.dat").write_text("\n".join(lines), "utf-8")
    table = imported(folder, {"p": {"rule": ADVICE, "assessment": MODEL}}, years=2)
    later = {"sd": 0.2, "first_year": 2026}
    table["observation"]["indices"] = {"eggs": {"measure": measure}, "later": later}
    study = Study.open(table)
    scenario, procedure = study.scenarios["base"], study.procedures["p"]
    (unit,) = procedure.lay_out(scenario.operating_model()).values()
    source = tmp_path / "data.toml"
    source.write_text(f"[data]\nices = '{folder}'\nfbar = [3, 5]\n", "utf-8")
    tested = real_data.Tested(study, scenario, procedure, unit)
    if measure == "biomass":
        assert set(Tables.of(tested.read(source).observations, 0).indices) == {"autumn", "eggs"}
    else:
        with pytest.raises(mse.InputError, match="not tested as one of spawning biomass"):
            tested.read(source)


def test_a_size_that_the_data_barely_tell_is_reported():
    """With so little fishing, a stock many times as large would leave the same data."""
    light = STOCK | {"history": {"harvest_rate": {2008: 0.01, 2015: 0.01}}}
    procedures = {"p": {"rule": {"type": "fmsy"}, "assessment": MODEL | {"flat_from": 4}}}
    table = {"years": 1, "operating_model": light, "observation": OBSERVATION}
    record = simulate(table | {"procedures": procedures}, 1)["p"]
    assert record["fit_status"]["all"][0, -1] == 2
    assert np.isnan(record["ess"]["all"][0, -1])


def test_a_run_warns_of_intervals_that_miss_the_truth(folder, tmp_path):
    procedures = {
        name: {"rule": ADVICE, "assessment": MODEL | {"M_scale": scale, "flat_from": flat}}
        for name, scale, flat in (("right", 1.0, 8), ("wrong", 0.2, 3))
    }
    run(imported(folder, procedures, years=1), tmp_path / "results")
    warnings = mse.compare(tmp_path / "results").warnings
    assert [text.split(":")[0] for text in warnings if "90% intervals" in text] == ["wrong"]


def test_stock_synthesis_ages_are_read(tmp_path):
    write_run(Model(), tmp_path)
    header = "Yr Fleet Kind Part Sex Lbin_lo Lbin_hi Bin Obs Nsamp_adj SuprPer Used?"
    rows = [
        f"{year} 1 AGE 0 {sex} {lengths} {age} {share} 50 _ {use}"
        for year, lengths, use in (
            (2018, "10 90", "_"),
            (2019, "20 22", "_"),
            (2017, "10 90", "skip"),
        )
        for sex in (1, 2)
        for age, share in ((1, 0.1), (2, 0.3), (3, 0.1))
    ]
    text = "\n".join(["#V3.30", "Composition_Database", header, *rows, "2018 1 AGE 0 1", ""])
    (tmp_path / "CompReport.sso").write_text(text, "utf-8")
    stock = read_stock_synthesis(Files(tmp_path), ".")
    ((_, counts),) = stock.catch_at_age.items()
    sample = counts[2018 - stock.first_year]
    assert sample[1 - stock.first_age :][:3] == pytest.approx([10, 30, 10])
    assert np.isnan(sample[4 - stock.first_age :]).all()  # the last bin holds all older fish
    assert np.nansum(counts) == pytest.approx(50)
    assert any("ageing error" in notice for notice in stock.notices)


def test_a_run_of_stock_synthesis_with_several_fleets_is_managed(tmp_path):
    write_run(Model(sexes=2), tmp_path)
    rule = {"type": "ices_advice", "f": 0.1, "ages": [3, 6], "trigger": 0}
    model = {"model": "catch_at_age", "selectivity_sd": 0.0, "particles": 256}
    table = imported(tmp_path, {"p": {"rule": rule, "assessment": model}}, years=2)
    table["operating_model"] = {"condition_on": {"stock_synthesis": str(tmp_path)}}
    with pytest.raises(mse.InputError, match=r"has no real ones.*first_year of \d+ or earlier"):
        Study.open(table)
    table["observation"]["catch_at_age"]["first_year"] = 0
    record = simulate(table, 1)["p"]
    assert len(record["landings"]) > 1
    low, median, high = np.log(record["estimate"]["all"][0, -2:].T)
    truth = np.log(record["biomass"]["stock"][0, -2:])
    assert (np.abs(median - truth) < 3 * (high - low) / 3.29).all()
    assert (high - low < 1.5).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"observation": {"replace": True, "indices": OBSERVATION["indices"]}}, "samples of the"),
        ({"observation": {"replace": True, "catch_at_age": {"sample_size": 9}}}, "needs an index"),
        ({"procedures": {"p": {"rule": {"ages": [3, 7]}}}}, "must be among its own"),
        ({"procedures": {"p": {"lag": 30}}}, "history is too short"),
    ],
)
def test_a_procedure_that_cannot_work_is_refused(changes, cause):
    procedures = {"p": {"rule": ADVICE, "assessment": {"model": "catch_at_age"}}}
    table = {"years": 2, "operating_model": STOCK, "observation": OBSERVATION}
    with pytest.raises(mse.InputError, match=cause):
        Study.open(merge(table | {"procedures": procedures}, changes))


def test_it_needs_ages():
    with pytest.raises(mse.InputError, match="exactly one age_structured stock"):
        Study.open(study({"p": {"rule": {"type": "fmsy"}, "assessment": MODEL}}))


def test_a_stock_is_conditioned_on_its_draws_which_the_store_keeps(folder, tmp_path):
    hypotheses = {"low": {"M_scale": 0.9}, "high": {"M_scale": 1.1}}
    path = write(tmp_path / "fit.json", fit_of(folder, {"hypotheses": hypotheses}))
    fit = mse.assess(path)
    table = imported(folder, {"p": {"rule": ADVICE, "assessment": {"model": "perfect"}}})
    table |= {"replicates": 200, "operating_model": {"condition_on": str(path)}}
    performance = run(table, tmp_path / "out")
    assert not [warning for warning in performance.warnings if "the source's is" in warning]

    stored = dataset(tmp_path / "out").squeeze()
    found = {
        "msy": stored.msy[:, -1],
        "mean_f": stored.mean_f[:, 15],
        "B0": stored.capacity,
        "mean_f_msy": stored.mean_f_msy[:, -1],
    }
    for name, values in found.items():
        ours, theirs = np.log(values.values), np.log(fit.draws[name])
        error = theirs.std() * np.sqrt(1 / 200 + 1 / 500)  # of replicates, among the kept draws
        assert ours.mean() == pytest.approx(theirs.mean(), abs=4 * error), name
        assert ours.std() == pytest.approx(theirs.std(), abs=4 * error), name
    path.unlink()
    assert mse.replay(tmp_path / "out", replicate=3).data["all"].catch.size == 19


def test_a_mixture_of_curves_asks_for_one_hypothesis(folder, tmp_path):
    hypotheses = {"flat": {}, "domed": {"recruitment": "ricker"}}
    path = write(tmp_path / "fit.json", fit_of(folder, {"hypotheses": hypotheses}))
    table = imported(folder, {"p": {"rule": {"type": "no_fishing"}}})
    with pytest.raises(mse.InputError, match=r"Choose one with condition_on\.hypothesis"):
        Study.open(table | {"operating_model": {"condition_on": str(path)}})
    chosen = {"condition_on": {"fit": str(path), "hypothesis": "domed"}}
    plan = Study.open(table | {"operating_model": chosen}).scenarios["base"].stocks["stock"]
    assert list(plan.populations) == ["ricker"]


@pytest.mark.parametrize("table", ["catage", "wcatch", "wstock", "natage"])
def test_a_fit_and_an_import_agree_on_units(tmp_path, table):
    ices.write_taf(noisy(), tmp_path)
    (path,) = tmp_path.rglob(f"{table}.csv")
    (1000 * pd.read_csv(path, index_col=0)).to_csv(path)
    reader = IcesFolder(ices=str(tmp_path), fbar=ices.FBAR)
    data, stock = reader.data(Files(tmp_path)).observations, reader.estimates(Files(tmp_path))
    np.testing.assert_allclose(data.catch[0], stock.observed_catch)
    np.testing.assert_allclose(data.schedules.fecundity[0, :, 1:], stock.biology.fecundity[:, 0])


def test_a_run_of_stock_synthesis_gives_a_fit_what_it_gives_a_procedure(tmp_path):
    write_run(Model(sexes=2), tmp_path)
    source = {"stock_synthesis": str(tmp_path)}
    with pytest.raises(mse.InputError, match="no samples of the ages in its catch"):
        mse.check({"data": source, "assessment": MODEL})
    header = "Yr Fleet Kind Part Sex Lbin_lo Lbin_hi Bin Obs Nsamp_adj SuprPer Used?"
    rows = [f"2018 1 AGE 0 1 10 90 {age} 0.2 50 _ _" for age in range(1, 6)]
    text = "\n".join(["#V3.30", "Composition_Database", header, *rows, ""])
    (tmp_path / "CompReport.sso").write_text(text, "utf-8")
    given = StockSynthesis(**source).data(Files(tmp_path)).observations

    table = imported(tmp_path, {"p": {"rule": {"type": "no_fishing"}}})
    study = Study.open(table | {"operating_model": {"condition_on": source}})
    (truth,) = Job.prepare(study).histories("base", np.arange(1))
    model = truth.operating_model
    told = truth.observed_data.report(model.cells, model.coverage, truth.year, 0, np.zeros((1, 99)))
    np.testing.assert_equal(vars(given.schedules), vars(told.schedules))
    np.testing.assert_equal(given.catch_at_age, told.catch_at_age)
    np.testing.assert_array_equal(given.catch, told.catch)
    assert "unknowns" in mse.check({"data": source, "assessment": MODEL}).facts["Model"]
