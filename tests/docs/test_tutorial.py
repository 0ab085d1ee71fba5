"""The pages that a newcomer follows from top to bottom."""

import re
import tomllib

import pytest

import mse
from tests.helpers import CONSTANT, PERFECT, dataset, run, study
from tests.mse.pages import blocks, follow
from tests.r import needs_r, rscript

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_tutorial_runs_as_written_and_says_what_happens(tmp_path):
    ran = follow("tutorial.md")
    assert len(ran) >= 10
    assert {path.name for path in tmp_path.glob("*.toml")} <= {w for words, _ in ran for w in words}
    assert mse.status("results").replicates == 200
    printed = {words[0]: output for words, output in ran}
    tuned = tomllib.loads((tmp_path / "tuned.toml").read_text("utf-8"))
    found = float(re.search(r"fraction = ([\d.]+)", printed["tune"])[1])
    assert found == pytest.approx(tuned["procedures"]["ramp"]["rule"]["fraction"], abs=0.05)
    assert mse.compare("adopted").verdicts == {"fixed": "fail", "ramp": "pass"}
    assert round(float(re.search(r"Quota for 1990: ([\d.]+)", printed["advise"])[1])) == 5


@needs_r
@pytest.mark.parametrize(
    "scenarios", [{"only": {}}, {"NA": {"weight": 3}, "låg": {"operating_model": {"r": 0.3}}}]
)
def test_the_r_of_the_page_for_r_users_gives_the_stored_numbers(tmp_path, scenarios):
    table = run(study({"z": CONSTANT, "a": PERFECT}, scenarios=scenarios), "results").table
    follow("from-r.md")
    stored, last = dataset("results").sel(procedure="a", stock="stock"), list(scenarios)[-1]
    own = stored.sel(scenario=last, replicate=4)
    values = table[table.procedure == "a"].set_index(["statistic", "scenario"]).value
    place = f"{len(scenarios)}, 2"
    expected = {
        "medians['2020', 'a']": stored.depletion.sel(year=2020)[0].median(),
        "pooled['a']": values["mean_catch"].iloc[-1],
        f"series[5, {place}, 2, 25]": own.catch.sel(year=2025),
        f"kobe[5, {place}, 1, 1]": (own.biomass / own.bmsy).sel(year=2016),
        f"boxes[5, {place}, 1]": own.catch.sel(year=slice(2016, None)).mean(),
        f"quilt[{place}, 2]": values["lowest_depletion", last],
        "quants$catch$data[nrow(quants$catch)]": dataset("results").catch[0, 0, -1, 0, -1],
    }
    code = [text for language, text in blocks("from-r.md") if language == "r"]
    unrun = [text for text in code if text.startswith("# not run")]
    if rscript("cat(nzchar(system.file(package = 'ncdf4')))", tmp_path) == "TRUE":
        expected[f"depletion['2020', 1, '4', 'a', '{last}']"] = own.depletion.sel(year=2020)
    else:
        unrun += [text for text in code if "ncdf4" in text]
    script = [f"invisible(quote({{\n{text}}}))" if text in unrun else text for text in code]
    script.append(f"cat(format(c({', '.join(expected)}), digits = 15))")
    found = rscript("\n".join(script), tmp_path).split()
    assert list(map(float, found)) == pytest.approx(list(map(float, expected.values())))
