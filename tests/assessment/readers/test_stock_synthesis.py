"""Importing Stock Synthesis, against stocks simulated by separate code."""

import gzip
import re
import shlex
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import mse
from assessment.data.files import Files
from assessment.readers.stock_synthesis import extract, read_stock_synthesis
from mse.study.study import Study
from orchestration.cli.commands import app
from tests.helpers import ROOT, assert_agree, dataset, run
from validation import imports
from validation.comparison import simulate
from validation.look_alikes.report import write_mcmc, write_run
from validation.look_alikes.synthesis import R0, STEEPNESS, Model


def study(folder, **keys):
    return {
        "years": 2,
        "replicates": 4,
        "operating_model": {"condition_on": {"stock_synthesis": str(folder), **keys}},
        "procedures": {"p": {"rule": {"type": "constant_catch", "catch": 1000}}},
    }


def read(folder):
    return read_stock_synthesis(Files(folder), ".")


def edit(folder, pattern, replacement):
    path = folder / "Report.sso"
    text, count = re.subn(pattern, replacement, path.read_text())
    assert count
    path.write_text(text)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, write_run(Model(), folder)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "run")


@pytest.mark.parametrize(
    ("model", "older"),
    [
        (Model(sexes=2, seasons=2, areas=2, function=6), False),
        (Model(pope=True, seasons=2), True),
        (Model(discards=True, rising_m=0.003, spawning=0.4, function=2), False),
    ],
)
def test_the_history_and_msy_are_the_simulated_ones(tmp_path, model, older):
    truth = write_run(model, tmp_path, older=older)
    imported, series = imports.run({"stock_synthesis": str(tmp_path)}, 120)
    years = model.years
    np.testing.assert_allclose(series["biomass"][:years], truth.spawning_biomass[:-1], rtol=1e-4)
    np.testing.assert_allclose(series["catch"][:years], truth.catch, rtol=1e-4)
    np.testing.assert_allclose(imported.stepped(10), truth.spawning_biomass[-11:-1], rtol=1e-3)
    np.testing.assert_allclose(series["capacity"], truth.unfished, rtol=1e-4)
    np.testing.assert_allclose([series["msy"][-1], series["catch"][-1]], truth.msy, rtol=1e-3)


def test_landings_are_told_from_dead_discards(tmp_path):
    truth = write_run(Model(discards=True), tmp_path)
    run(study(tmp_path), tmp_path / "out")
    landings = dataset(tmp_path / "out").landings.isel(replicate=0).sum("fleet").squeeze()
    assert np.all(truth.landings < 0.99 * truth.catch)
    np.testing.assert_allclose(landings[: truth.catch.size], truth.landings, rtol=1e-4)


def test_areas_with_movement_are_added_up_and_say_so(tmp_path):
    truth = write_run(Model(areas=2, movement=0.2), tmp_path)
    imported, series = imports.run({"stock_synthesis": str(tmp_path)}, 1)
    assert any("Fish move" in notice for notice in imported.assessed.notices)
    np.testing.assert_allclose(series["biomass"][:-1], truth.spawning_biomass[:-1], rtol=1e-4)
    np.testing.assert_allclose(series["catch"][:-1], truth.catch, rtol=1e-4)


def test_the_validation_passes_a_sound_run_and_fails_an_altered_one(folder):
    assert_agree(imports.stock_synthesis(folder, 60))
    edit(folder, r"SR_BH_steep 0.7", "SR_BH_steep 0.8")
    missed = [figure.name for figure in imports.stock_synthesis(folder, 60) if not figure.agrees]
    assert missed == ["run: MSY", "run: catch at FMSY"]


def test_a_difference_from_the_source_is_shown_and_warned_of(folder, original):
    assert not [
        notice for notice in Study.open(study(folder)).notices if "a difference of" in notice
    ]
    edit(folder, r"Dead_Catch_MSY \S+", f"Dead_Catch_MSY {original[1].msy / 1.02}")
    found = mse.check(study(folder))
    assert [n for n in found.notices if re.search(r"our MSY .* difference of \+2\.0%", n)]
    (row,) = (row for row in found.imports if row["quantity"] == "MSY")
    assert row["ours"] == pytest.approx(original[1].msy, rel=1e-4)


def test_a_store_stands_alone_and_notices_a_changed_run(folder, tmp_path):
    text = (folder / "Report.sso").read_text()
    (folder / "Report.sso").write_text(text + "\nFIT_LEN_COMPS\n" + "1 2 3\n" * 500_000)
    out = tmp_path / "out"
    run(study(folder), out)
    assert (out / "results.zarr/zarr.json").stat().st_size < 100_000
    assert "Imported assessments" in (out / "report.html").read_text()
    (folder / "Report.sso").unlink()
    (folder / "report.sso.gz").write_bytes(gzip.compress(text.replace("\n", "\r\n").encode()))
    run(study(folder) | {"replicates": 5}, out)
    (folder / "Report.sso").write_text(text.replace("SR_sigmaR 0.4", "SR_sigmaR 0.5"))
    with pytest.raises(mse.InputError, match=r"Report\.sso has changed"):
        run(study(folder), out)
    shutil.rmtree(folder)
    assert mse.compare(out).complete


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        ("V3.30.20", "V3.21.20", "Stock Synthesis 3.21"),
        ("#V3", "", "does not begin with a version"),
        ("NUMBERS_AT_AGE", "OTHER", "has no section NUMBERS_AT_AGE"),
        (r"1 1 1 2015 1 B TIME.*\n", "", "NUMBERS_AT_AGE: lacks rows for 2015"),
        (r"(2015 1 B TIME) \S+", r"\1 nan", "NUMBERS_AT_AGE: the row .* has 'nan' at age 0"),
        (r"Asel2 2 .*\n", "", "lacks rows of Asel2 of fleet 2"),
        ("NatM_p_1_Fem_GP_1", "Herm_Infl_age", "change sex"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(folder, pattern, replacement, message):
    edit(folder, pattern, replacement)
    with pytest.raises(mse.InputError, match=rf"Report\.sso.*{message}"):
        Study.open(study(folder))


@settings(max_examples=40)
@given(share=st.floats(0, 0.999), zipped=st.booleans())
def test_a_truncated_report_is_refused(original, tmp_path_factory, share, zipped):
    content, folder = (original[0] / "Report.sso").read_bytes(), tmp_path_factory.mktemp("cut")
    content = gzip.compress(content) if zipped else content
    needed = len(content.removesuffix(b"Dynamic_Bzero\n"))  # a heading that is not read
    (folder / "Report.sso").write_bytes(content[: int(share * needed)])
    with pytest.raises(mse.InputError, match=r"Report\.sso"):
        read(folder)


@settings(max_examples=60)
@given(place=st.floats(0, 1, exclude_max=True), word=st.sampled_from(["", "x", "-1", "0", "1e30"]))
def test_a_damaged_report_is_read_or_refused_but_never_crashes(
    original, tmp_path_factory, place, word
):
    words, folder = (
        (original[0] / "Report.sso").read_text().split(" "),
        tmp_path_factory.mktemp("x"),
    )
    words[int(place * len(words))] = word
    (folder / "Report.sso").write_text(" ".join(words))
    try:
        stock = read(folder)
    except mse.InputError:
        return
    assert np.isfinite(stock.numbers).all()


def test_a_huge_report_is_refused_even_if_it_is_small_when_zipped(tmp_path, monkeypatch):
    monkeypatch.setattr(extract, "MOST_BYTES", 1_000_000)
    (tmp_path / "Report.sso.gz").write_bytes(gzip.compress(b"#V3.30\n" + b"\n" * 2_000_000))
    with pytest.raises(mse.InputError, match="larger than the limit of 1 MB"):
        read(tmp_path)


def test_each_replicate_takes_one_joint_draw(folder, original, tmp_path):
    write_mcmc(folder, [1.0, 1.0], [0, 0])
    assert read(folder).draws is None
    write_mcmc(folder, [1.5, 2.0], [1, 2])
    run(study(folder) | {"replicates": 12}, tmp_path / "out")
    results, truth = dataset(tmp_path / "out").squeeze(), original[1]
    scales = results.biomass.sel(year=2024).values / truth.spawning_biomass[-2]
    assert set(scales.round(3)) == {1.5, 2.0}
    np.testing.assert_allclose(results.msy.sel(year=2025), scales * truth.msy, rtol=1e-3)
    _, series = imports.run({"stock_synthesis": str(folder), "best_fit": True}, 1)
    np.testing.assert_allclose(series["biomass"], truth.spawning_biomass, rtol=1e-4)


def weights(table):
    return {name: each.spec.weight for name, each in Study.open(table).scenarios.items()}


def test_a_folder_of_runs_is_a_weighted_grid(original, tmp_path):
    for name in ("io_h0.7/M1", "io_h0.8/M1", "io_h0.8/M2"):
        shutil.copytree(original[0], tmp_path / name)
    edit(tmp_path / "io_h0.8/M2", "SR_BH_steep 0.7", "SR_BH_steep 0.8")
    names = ["h=0.7, M=1", "h=0.8, M=1", "h=0.8, M=2"]
    scenarios = Study.open(study(tmp_path)).scenarios
    assert list(scenarios) == names
    stocks = [each.stocks["stock"].imported.assessed for each in scenarios.values()]
    assert [stock.recruitment.steepness for stock in stocks] == [0.7, 0.7, 0.8]

    (tmp_path / "grid.csv").write_text("run,weight,h\nio_h0.7/M1,3,low\nio_h0.8/M2,1,high\n")
    crossed = study(tmp_path) | {"scenarios": {"a": {"weight": 2}, "b": {}}}
    expected = {"a, h=low": 1.5, "a, h=high": 0.5, "b, h=low": 0.75, "b, h=high": 0.25}
    assert weights(crossed) == expected
    assert any("leaves out io_h0.8/M1" in n for n in Study.open(study(tmp_path)).notices)

    (tmp_path / "grid.csv").write_text("run,weight\nio_h0.7/M3,1\n")
    with pytest.raises(mse.InputError, match=r"grid\.csv, row 2.*no run 'io_h0\.7/M3'"):
        weights(study(tmp_path))
    (tmp_path / "grid.csv").unlink()
    (tmp_path / "failed").mkdir()
    (tmp_path / "failed/starter.ss").touch()
    with pytest.raises(mse.InputError, match=r"failed: has a starter\.ss but no Report"):
        weights(study(tmp_path))


def test_a_key_of_another_source_is_refused(folder):
    with pytest.raises(mse.InputError, match=r"condition_on\.M: applies only with assessment"):
        Study.open(study(folder, M=0.2))


def test_a_survey_of_version_3_24_is_selected_by_age_and_by_length(tmp_path):
    """With a tenth of the length as its SD, half of an age's fish exceed its mean length."""
    model = Model(sexes=2)
    write_run(model, tmp_path, older=True)
    edit(tmp_path, r"(Asel2|bodywt) 3 .*\n", "")
    by_age = "".join(f"Asel 3 2011 1 {sex} 1 0{f' {1 / sex}' * 10}\n" for sex in (1, 2))
    edit(tmp_path, "(?=Fecund NA 2011)", by_age)
    edit(tmp_path, "Age_Mat", "SelWt:_3 Age_Mat")
    edit(tmp_path, r"(?m)^(1 (?:\S+ ){7}(\S+)) 1$", r"\1 \2 1")
    lengths = model.length(0.5)[0, 1] + np.arange(-20.5, 60)
    rows = [f"Lsel 3 2011 {sex} x {' '.join(['0'] * 21 + ['1'] * 60)}" for sex in (1, 2)]
    header = f"Factor Fleet year gender label {' '.join(map(str, lengths))}"
    edit(tmp_path, "(?=AGE_SELEX)", "\n".join(["LEN_SELEX", header, *rows, "\n"]))
    selectivity = read(tmp_path).indices["Survey"].selectivity[-1]
    np.testing.assert_allclose(selectivity[0, [0, 1, -1]], [0, 0.5, 1], atol=1e-4)
    np.testing.assert_allclose(selectivity[1, -1], 0.5, atol=1e-4)


def test_the_tutorial_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/importing.md").read_text("utf-8")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "toml":
            (tmp_path / block.split("\n")[0].removeprefix("# ")).write_text(block)
        for line in block.splitlines() if language == "sh" else ():
            result = CliRunner().invoke(app, shlex.split(line)[1:])
            assert result.exit_code == 0, (line, result.output, result.exception)
    assert "Imported assessments" in (tmp_path / "results/report.html").read_text("utf-8")


def scale(folder, pattern, factor):
    """Multiply the numbers in the second group of a pattern."""

    def scaled(match):
        return match[1] + " ".join(f"{factor * float(word):.6g}" for word in match[2].split())

    edit(folder, f"(?m)^{pattern}", scaled)


def without_forecast_or_benchmark(folder):
    edit(folder, r"(?m)^(.* FORE |.*_MSY |.*_unfished |\S+ \S+ 2008 |1 2008 ).*\n", "")
    (folder / "Forecast-report.sso").write_text("")


def with_one_sex_of_females(folder):
    scale(folder, r"(Fecund(?: \S+){5} )(.*)", 2)
    edit(folder, "NatM_p_1_Fem_GP_1 0.2", "FracFemale_GP_1 0.5")


def with_quarters_as_years(folder):
    edit(folder, "Season_Durations: 1", "Season_Durations: 0.25")
    scale(folder, r"(1 1 \d\d? )(\S+)(?=(?: \S+){6}$)", 4)
    scale(folder, r"(1 \d+ TIME(?: \S+){8} )(\S+)", 4)
    scale(folder, r"(1 \d+ TIME(?: \S+){15} )(\S+)", 4)


@pytest.mark.parametrize(
    "rewrite", [without_forecast_or_benchmark, with_one_sex_of_females, with_quarters_as_years]
)
def test_the_same_stock_reported_in_another_way_is_the_same(folder, original, rewrite):
    rewrite(folder)
    (_, series), truth = imports.run({"stock_synthesis": str(folder)}, 1), original[1]
    np.testing.assert_allclose(series["biomass"], truth.spawning_biomass, rtol=1e-4)
    np.testing.assert_allclose(series["catch"][:-1], truth.catch, rtol=1e-4)
    np.testing.assert_allclose(series["capacity"], truth.unfished, rtol=1e-4)


@pytest.mark.parametrize("model", [Model(initial_f=0.3), Model(initial_f=0.3, sexes=2, areas=2)])
def test_the_never_fished_stock_was_not_fished_before_the_first_year(tmp_path, model):
    truth = write_run(model, tmp_path)
    assert truth.never_fished[0] > 1.5 * truth.spawning_biomass[0]
    _, series = imports.run({"stock_synthesis": str(tmp_path)}, 1)
    np.testing.assert_allclose(series["unfished_biomass"][:-1], truth.never_fished[:-1], rtol=1e-4)


@pytest.mark.parametrize(
    ("pattern", "quantity"),
    [
        (r"(?m)^(2020 TIME )(?=\S+$)", "spawning biomass if never fished in 2020"),
        (r"(?m)^(1 2025 FORE 1 )", "forecast spawning biomass in 2025"),
    ],
)
def test_a_future_that_differs_from_the_sources_is_warned_of(folder, pattern, quantity):
    edit(folder, pattern, r"\g<1>1")
    (told,) = (each for each in Study.open(study(folder)).notices if "a difference of" in each)
    assert f"our {quantity} is" in told


def test_draws_that_differ_from_the_sources_are_warned_of(folder, original):
    write_mcmc(folder, [1.0, 2.0], [1, 2])
    path = folder / "derived_posteriors.sso"
    rows = path.read_text().splitlines()
    for told, scales in ((0, (1, 2)), (2, (1, 3))):
        column = ["SSB_unfished", *(scale * original[1].unfished for scale in scales)]
        path.write_text("".join(f"{row} {end}\n" for row, end in zip(rows, column, strict=True)))
        notices = Study.open(study(folder)).notices
        assert sum("point of the draws" in each for each in notices) >= told
        assert any("point of the draws" in each for each in notices) == bool(told)


def notes(table):
    return " ".join(mse.check(table).notices)


def test_another_curve_is_fitted_to_the_same_history(folder, original):
    edit(folder, "3 # SR_Function", "9 # SR_Function")
    imported, series = imports.run({"assessment": str(folder)}, 1)
    np.testing.assert_allclose(series["biomass"][:-1], original[1].spawning_biomass[:-1], rtol=1e-4)
    assert imported.assessed.recruitment.curve == "ricker"
    assert "function 9 (Ricker-power), which is not carried on" in notes(study(folder))


def test_what_earlier_fits_left_in_the_posteriors_is_no_chain(folder):
    leftovers = "Iter a b\n0 1 2\nIter a\n0 1\nIter a b c\n0 1 2 3\n"
    for name in ("posteriors.sso", "derived_posteriors.sso"):
        (folder / name).write_text(leftovers)
    assert read(folder).draws is None
    write_mcmc(folder, [0.9, 1.1, 1.3], [1, 2, 3])
    for name in ("posteriors.sso", "derived_posteriors.sso"):
        (folder / name).write_text(leftovers + (folder / name).read_text())
    assert read(folder).draws.r0.size == 3


def test_a_damaged_chain_matters_only_if_it_is_wanted(folder):
    write_mcmc(folder, [0.9, 1.1, 1.3], [1, 2, 3])
    (folder / "posteriors.sso").write_text("Iter SR_LN(R0)\n1 9\n2\n3 9\n")
    with pytest.raises(mse.InputError, match=r"line 3: has 1 columns.*Set best_fit = true"):
        Study.open(study(folder))
    assert Study.open(study(folder, best_fit=True)).scenarios


def test_a_peel_is_named_and_is_no_scenario_unasked(original, tmp_path):
    for name in ("base", "other", "retro/less_3"):
        copy = shutil.copytree(original[0], tmp_path / name)
        year = 2021 if "less" in name else 2024
        edit(copy, "DEFINITIONS\n", f"DEFINITIONS\nEnd_year: 2024\nRetro_year: {year}\n")
    assert list(Study.open(study(tmp_path)).scenarios) == ["base", "other"]
    assert "leaves out its retrospective peels, retro/less_3" in notes(study(tmp_path))
    assert "It ignores the data after 2021" in notes(study(tmp_path / "retro/less_3"))
    assert "peel" not in notes(study(tmp_path / "base")).replace(str(tmp_path), "")
    (tmp_path / "grid.csv").write_text("run\nbase\nretro/less_3\n")
    asked = study(tmp_path) | {"operating_model": {"condition_on": {"assessment": str(tmp_path)}}}
    assert list(Study.open(asked).scenarios) == ["base", "retro/less_3"]


def test_platoons_share_the_m_of_the_one_that_is_reported(tmp_path):
    model = Model(seasons=2)
    truth = write_run(model, tmp_path)
    rates = " ".join(map(str, model.mortality(0)[0]))
    rows = "".join(f"1 2 2011 {season} B {rates}\n" for season in (1, 2))
    ages = " ".join(map(str, range(11)))
    edit(
        tmp_path,
        "(?=Dynamic_Bzero\n)",
        f"Natural_Mortality\nArea Morph Yr Seas Beg/Mid {ages}\n{rows}\n",
    )
    _, series = imports.run({"assessment": str(tmp_path)}, 1)
    np.testing.assert_allclose(series["catch"][:-1], truth.catch, rtol=1e-4)


def test_an_index_whose_fish_have_other_sizes_in_some_years_carries_on(folder):
    def sized(row):
        if int(row[2]) % 3:
            return f"{row[1]} 2 {row[3]}"
        seen, observed, expected, *rest = row[3].split()
        lighter = (f"{0.4 * float(value):.6g}" for value in (seen, observed, expected))
        return " ".join([row[1], "1", *lighter, *rest])

    edit(folder, "Time Vuln_bio", "Time Subseas Vuln_bio")
    edit(folder, r"(?m)^(3 [A-Za-z]\w+ (\d{4}) 1 \d{4}\.5) (.*)", sized)
    assert len(read(folder).indices) == 1


@pytest.mark.parametrize("is_proxy", [True, False])
def test_an_msy_that_is_not_the_peak_is_explained(folder, is_proxy):
    """The source's point is worked out by the simulator's own equilibria."""
    model = Model()
    unfished = model.per_recruit(0.0, 0)[1]
    _, spawners, catch = model.per_recruit(0.05, 0)
    spr = spawners / unfished
    recruits = R0 * (4 * STEEPNESS * spr - 1 + STEEPNESS) / ((5 * STEEPNESS - 1) * spr)
    points = f"SSB_MSY {recruits * spawners:.6g} 0\nSPR_MSY {spr:.6g} 0"
    edit(folder, r"SSB_MSY .*", points + f"\nSSB_SPR {recruits * spawners:.6g} 0" * is_proxy)
    edit(folder, r"Dead_Catch_MSY \S+", f"Dead_Catch_MSY {recruits * catch:.6g}")
    said = notes(study(folder))
    assert "a difference of" not in said
    assert (f"msy_proxy = {{ spr = {spr:.3g} }}" in said) == is_proxy
    assert ("its search did not converge" in said) != is_proxy

    for proxy in ({"spr": spr}, {"depletion": recruits * spr / R0}):
        table = study(folder)
        table["operating_model"]["msy_proxy"] = proxy
        found = simulate(table, 1)[None]
        assert found["msy"]["stock"][0, -1] == pytest.approx(recruits * catch, rel=1e-4)
        assert found["bmsy"]["stock"][0, -1] == pytest.approx(recruits * spawners, rel=1e-4)


def test_spawning_output_that_is_no_weight_is_named(folder):
    assert "not a weight" not in notes(study(folder))
    edit(folder, "(?=4 SR_sigmaR)", "5 Eggs_scalar_Fem 0.002 _\n6 Eggs_exp_len_Fem 3.4 _\n")
    assert "not a weight of fish" in notes(study(folder))
