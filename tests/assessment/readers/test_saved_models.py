"""Assessments that R saved, against a stock simulated by separate code and saved by real R."""

import re
import shutil

import numpy as np
import pytest

import mse
from assessment.data.files import Files
from assessment.readers.imported import Imported
from assessment.readers.source import Source
from mse.simulation.job import Job
from mse.study.study import Study
from tests.assessment.readers.saving import STOCK, save
from tests.helpers import dataset, run
from tests.r import needs_r
from validation import imports
from validation.comparison import simulate
from validation.look_alikes import ices
from validation.look_alikes.report import write_run
from validation.look_alikes.synthesis import Model

pytestmark = needs_r

#: The tables that R reads have six digits.
DIGITS = 1e-4
MODELS = {
    "sam.RData": "a SAM fit",
    "flr.RData": "an FLStock",
    "wham.rds": "a WHAM fit",
    "asap.rdat": "a run of ASAP",
    "bam.rdat": "a run of BAM",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    code = """
    fit <- sam(); save(fit, file = "sam.RData")
    stock <- flstock(); tuning <- flindices(); save(stock, tuning, file = "flr.RData")
    saveRDS(wham(), "wham.rds"); dput(asap(), "asap.rdat"); dput(bam(), "bam.rdat")
    saveRDS(stock, "stock.rds"); saveRDS(tuning, "tuning.rds")
    saveRDS(list(north = stock, south = flstock(2)), "both.rds")
    saveRDS(structure(list(fit, fit), class = "samset"), "leaveout.rds")
    saveRDS(flstock(c(0.3, 0.7), c(0.5, 1.5), along = "unit"), "sexes.rds")
    saveRDS(flstock(1:2, along = "season"), "seasons.rds")
    saveRDS(flstock(seq(0.5, 1.5, length.out = 1000)), "iterations.rds")
    fit$opt$convergence <- 1; fit$sdrep$covY[1] <- NaN; saveRDS(fit, "failed.rds")
    """
    save(code, folder := tmp_path_factory.mktemp("saved"))
    return folder


def read(folder, name, **keys):
    return Source.parse({"assessment": name, **keys}, "estimates").estimates(Files(folder))


def study(path, replicates=4, **keys):
    return {
        "years": 2,
        "replicates": replicates,
        "operating_model": {"condition_on": {"assessment": str(path), **keys}},
        "procedures": {"p": {"rule": {"type": "constant_catch", "catch": 1000}}},
    }


def surveys(path, replicates=1):
    return next(
        Job.prepare(Study.open(study(path))).histories("base", np.arange(replicates))
    ).surveys


@pytest.mark.parametrize(("name", "kind"), MODELS.items())
def test_one_key_gives_the_simulated_history_and_says_what_it_read(folder, name, kind):
    imported = Imported(read(folder, name))
    np.testing.assert_allclose(imported.spawning_biomass, STOCK.summary["SSB"], rtol=DIGITS)
    np.testing.assert_allclose(imported.catch, STOCK.summary["Catch"], rtol=DIGITS)
    np.testing.assert_allclose(imported.observations.catch[0], STOCK.summary["Catch"], rtol=DIGITS)
    assert imported.assessed.mean_f_ages == (None if "bam" in name else (3, 5))
    assert imported.indices
    assert kind in imported.notices[0]
    assert not [notice for notice in imported.notices if "left out" in notice or "differ" in notice]


@pytest.mark.parametrize("name", ["wham.rds", "asap.rdat", "bam.rdat", "flr.RData"])
def test_an_index_without_ages_carries_on_as_the_source_has_it(folder, name):
    """Its residuals are the errors that it was given only if it sees the same fish."""
    errors = 0.2 * np.sin(np.arange(1, 21))[3 * ("asap" in name) :]
    q = 1.0 if "flr" in name else 0.01
    values = list(surveys(folder / name).values())[-1].values
    assert values["sd"][-1, 0] == pytest.approx(errors.std(ddof=1), rel=DIGITS)
    assert values["q"][-1, 0] == pytest.approx(q * np.exp(errors.mean()), rel=DIGITS)


@pytest.mark.parametrize("name", ["asap.rdat", "bam.rdat", "sam.RData"])
def test_landings_are_told_from_discards(folder, name):
    fished = Imported(read(folder, name)).best.fished
    landings = [year.landings.sum() for year in fished]
    np.testing.assert_allclose(landings, STOCK.summary["Landings"], rtol=DIGITS)


def test_bams_curve_is_raised_to_its_mean_and_its_eggs_are_named(folder):
    stock = read(folder, "bam.rdat")
    curve = stock.recruitment

    def recruits(r0, steepness, spawners):  # where one recruit leaves one spawner
        return (
            4 * steepness * r0 * spawners / (r0 * (1 - steepness) + (5 * steepness - 1) * spawners)
        )

    spawners = np.array([1e3, 3e4, 1e5])
    expected = 1.2 * recruits(60_000, 0.7, spawners)
    np.testing.assert_allclose(recruits(curve.r0, curve.steepness, spawners), expected)
    assert "1e9 eggs, and not a weight" in " ".join(stock.notices)
    assert re.search(r"landed: 453\.592.*msy_proxy = \{ depletion = 0\.3 ", " ".join(stock.notices))


@pytest.mark.parametrize(("spr", "is_too_low"), [(0.05, True), (0.4, False)])
def test_a_proxy_that_leaves_no_stock_is_warned_of(folder, spr, is_too_low):
    """A steepness h replaces the stock only above a ratio of (1 - h) / 4h, which here is 0.09."""
    table = study(folder / "bam.rdat")
    table["operating_model"]["msy_proxy"] = {"spr": spr}
    assert ("msy_proxy of 'stock' leaves no" in " ".join(mse.check(table).notices)) == is_too_low


def test_a_sam_fit_brings_its_surveys_their_errors_and_its_survival(folder):
    stock = read(folder, "sam.RData")
    assert stock.survival_sd == pytest.approx(0.12)
    assert read(folder, "wham.rds").survival_sd == pytest.approx(0.12)
    np.testing.assert_allclose(stock.indices["autumn"].values, STOCK.tables["survey"], rtol=DIGITS)
    np.testing.assert_allclose(stock.indices["autumn"].sd, [0.5, *[0.3] * 7])
    assert stock.indices["autumn"].timing == 0.75
    assert stock.indices["eggs"].follows_ssb
    simulated = surveys(folder / "sam.RData", 400)
    np.testing.assert_allclose(simulated["eggs"].values["sd"][-1], 0.4 / np.sqrt(4))
    errors = np.log(simulated["autumn"].errors_at_age[20:, 1:])
    # Each SD is of 400 replicates, so 12% is over three standard errors.
    np.testing.assert_allclose(errors.std(axis=(0, 2)), [0.5, *[0.3] * 7], rtol=0.12)


def test_replicates_of_a_sam_fit_start_from_the_covariance_of_its_last_state(folder):
    draws = read(folder, "sam.RData").draws
    fleet = draws.fleets["fishery"]
    f = fleet.f[:, -1] * fleet.selectivity[:, -1, 0, 0]
    logs = np.log(
        np.hstack([draws.numbers[:, -1, 0] / STOCK.tables["n"][-1], f / STOCK.tables["f"][-1]])
    )
    np.testing.assert_allclose(logs.mean(axis=0), 0, atol=DIGITS)
    # With 500 pairs of draws, a variance has a standard error of 6%, and a covariance of 10%.
    np.testing.assert_allclose(np.cov(logs.T), 0.04 * (np.eye(16) + 1) / 2, rtol=0.35)

    def biomass(**keys):
        return simulate(study(folder / "sam.RData", **keys), 20)["p"]["biomass"]["stock"][:, :20]

    assert np.ptp(biomass()[:, -1]) > 0.1 * STOCK.summary["SSB"][-1]
    np.testing.assert_allclose(biomass()[:, :-1] / STOCK.summary["SSB"][:-1], 1, rtol=DIGITS)
    np.testing.assert_allclose(biomass(best_fit=True) / STOCK.summary["SSB"], 1, rtol=DIGITS)


def test_a_fit_that_failed_says_so(folder):
    stock = read(folder, "failed.rds")
    assert stock.draws is None
    assert "did not converge" in " ".join(stock.notices)
    assert "no usable covariance" in " ".join(stock.notices)


def test_units_are_added_with_the_same_spawners_and_catch_but_seasons_are_refused(folder):
    n, f, m, weight, maturity, caught = (
        STOCK.tables[k] for k in ("n", "f", "nm", "sw", "mo", "cw")
    )
    ssb = catch = 0
    for share, times in ((0.3, 0.5), (0.7, 1.5)):
        z = times * f + m
        ssb += (share * n * np.exp(-0.2 * z) * times * weight * maturity).sum(axis=1)
        catch += (share * n * times * f / z * (1 - np.exp(-z)) * caught).sum(axis=1)
    imported = Imported(read(folder, "sexes.rds"))
    np.testing.assert_allclose(imported.spawning_biomass, ssb, rtol=DIGITS)
    np.testing.assert_allclose(imported.catch, catch, rtol=DIGITS)
    with pytest.raises(mse.InputError, match=r"seasons\.rds#@stock\.n: has 2 seasons"):
        read(folder, "seasons.rds")


@pytest.mark.slow
def test_a_thousand_iterations_are_run_and_stored_without_their_file(folder, tmp_path):
    path = shutil.copy(folder / "iterations.rds", tmp_path)
    run(study(path, 30), out := tmp_path / "out")
    (tmp_path / "iterations.rds").unlink()
    scales = dataset(out).biomass[0, 0, :, 0, :20].values / STOCK.summary["SSB"]
    assert np.ptp(scales, axis=1).max() < DIGITS
    assert 0.5 - DIGITS < scales.min() < 0.7 < 1.3 < scales.max() < 1.5 + DIGITS
    assert mse.replay(out, procedure="p", replicate=7).matches


@pytest.mark.parametrize("name", ["sam.RData", "flr.RData", "wham.rds", "asap.rdat"])
def test_the_same_files_are_data_for_a_fit(folder, name):
    data = Source.parse({"assessment": name}, "inputs").data(Files(folder)).observations
    np.testing.assert_allclose(data.catch[0], STOCK.summary["Catch"], rtol=DIGITS)
    np.testing.assert_allclose(data.schedules.mortality[0, :, 1:], STOCK.tables["nm"], rtol=DIGITS)
    assert data.indices


@pytest.mark.slow
def test_a_saved_stock_is_fitted_managed_and_advised_on(folder, tmp_path):
    model = {"model": "catch_at_age", "selectivity_sd": 0.0, "flat_from": 8, "particles": 256}
    rule = {"type": "ices_advice", "f": 0.3, "ages": [3, 5], "trigger": 20_000}
    table = study(folder / "flr.RData", 2) | {"years": 1}
    table["observation"] = {"catch_at_age": {"sample_size": 100}}
    table["procedures"] = {"p": {"rule": rule, "assessment": model}}
    run(table, out := tmp_path / "out")
    (data := tmp_path / "data.toml").write_text(f"data.assessment = '{folder / 'flr.RData'}'")
    first = mse.replay(out, procedure="p").table.iloc[0]["quota"]
    # The two are separate samples of one posterior, of 256 draws.
    assert mse.advise(out, data, procedure="p").quota == pytest.approx(first, rel=0.05)


def test_several_candidates_are_listed_and_each_line_chooses_one(folder, tmp_path):
    for name in ("sam.RData", "both.rds", "leaveout.rds"):
        shutil.copy(folder / name, tmp_path)
    shutil.copy(folder / "sam.RData", tmp_path / "copy.RData")
    write_run(Model(), tmp_path / "ss")
    ices.write_taf(STOCK, tmp_path)
    with pytest.raises(mse.InputError, match="holds 5 assessments") as refusal:
        read(tmp_path, ".")
    lines = [line.split() for line in str(refusal.value).splitlines()[1:]]
    stocks = [
        Source.parse({tag: path.strip('"')}, "estimates").estimates(Files(tmp_path))
        for tag, _, path, *_ in lines
    ]
    assert len({stock.label for stock in stocks}) == 5
    north, south = (read(tmp_path, f"both.rds#{name}").numbers for name in ("north", "south"))
    np.testing.assert_allclose(south, 2 * north)
    with pytest.raises(mse.InputError, match=r"(?s)no assessment called 'east'.*both\.rds#south"):
        read(tmp_path, "both.rds#east")


def test_a_folder_gives_its_one_assessment_and_names_what_it_passed_over(folder, tmp_path):
    (run_folder := tmp_path / "boot/initial/data").mkdir(parents=True)
    shutil.copy(folder / "stock.rds", run_folder)
    shutil.copy(folder / "leaveout.rds", tmp_path)
    shutil.copy(folder / "tuning.rds", tmp_path)
    shutil.copy(folder / "bam.rdat", tmp_path / "retro2019.rdat")
    (tmp_path / "broken.rds").write_bytes((folder / "wham.rds").read_bytes()[:300])
    for tag in ("assessment", "ices"):
        stock = Source.parse({tag: "."}, "estimates").estimates(Files(tmp_path))
        assert stock.label == "boot/initial/data/stock.rds"
        assert list(stock.indices) == ["autumn", "trawlers"]
        for name in ("leaveout.rds", "retro2019.rdat", "broken.rds: is truncated", "tuning.rds"):
            assert name in " ".join(stock.notices)
    assert "retrospective peel" in " ".join(read(tmp_path, "retro2019.rdat").notices)


def test_a_file_takes_surveys_from_another_only_if_told_to(folder):
    alone = read(folder, "stock.rds")
    assert not alone.indices
    assert "It has no surveys" in " ".join(alone.notices)
    for name in ("tuning.rds", "flr.RData", "flr.RData#tuning"):
        assert list(read(folder, "stock.rds", surveys=name).indices) == ["autumn", "trawlers"]


def test_tables_beside_a_saved_fit_are_read_by_their_own_key_as_before(folder, tmp_path):
    ices.write_taf(STOCK, tmp_path)
    shutil.copy(folder / "both.rds", tmp_path)
    imported, _ = imports.run({"ices": str(tmp_path), "fbar": ices.FBAR}, 1)
    assert list(imported.indices) == ["autumn"]


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("wham.rds", {"M": 0.2}, "takes no key M. It is a WHAM fit"),
        ("sam.RData", {"fbarr": [1, 2]}, "fbarr: unknown key. Did you mean 'fbar'"),
        ("sam.RData", {"M": -1}, "M: should be a number that is not negative"),
        ("sam.RData", {"index_file": "a"}, "has no index_file"),
        ("sam.RData", {"indices": ["eggs"]}, "applies only to the data of a fit"),
        ("tuning.rds", {}, "holds no assessment that can be read"),
        ("sam.RDta", {}, "there is no such file or folder. Did you mean 'sam.RData'"),
    ],
)
def test_a_key_takes_effect_or_is_refused(folder, name, keys, message):
    with pytest.raises(mse.InputError, match=message):
        mse.check(study(folder / name, **keys))
