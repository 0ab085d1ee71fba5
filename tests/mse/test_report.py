import csv
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import mse
from mse.reporting import fit_charts, study_charts
from tests.helpers import CONSTANT, EXAMPLES, PERFECT, RAMP, run, study

SCRIPT, FORMULA = "<script>document.title='run'</script>", "=1+1"
CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    table = study(
        {SCRIPT: CONSTANT, FORMULA: RAMP, "$\\x{$": PERFECT},
        name=SCRIPT,
        replicates=20,
        operating_model={"stocks": {"north": {}, "<b>south": {"K": 500}}},
        scenarios={
            "calm": {"description": SCRIPT},
            '"><img src=x>': {"operating_model": {"r": 0.25}},
        },
        standards={FORMULA: {"measure": "risk1", "at_most": 0.1}},
    )
    run(table, out := tmp_path_factory.mktemp("results"))
    return out


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    out = tmp_path_factory.mktemp("fit")
    table = {"name": SCRIPT, "retrospective": 2, "decision": {"years": 2, "quotas": [20]}}
    table["assessment"] = {
        "model": "schaefer",
        "sampler": "mcmc",
        "passes": 2,
        "priors": {"K": {"dist": "loguniform", "lower": 100, "upper": 1000}, "r": 0.3},
    }
    return mse.assess(table, data=EXAMPLES / "albacore/albacore.csv", out=out), out


@pytest.fixture
def visit():
    """Opens a page, and afterwards checks that it had no errors and fetched nothing."""
    if not CHROMIUM:
        pytest.skip("needs Chromium")
    trouble = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM,
            args=["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"],
        )

        def open_page(path, width=1280):
            page = browser.new_page(viewport={"width": width, "height": 900})
            page.on("console", lambda message: trouble.append(message.text))
            page.on("pageerror", trouble.append)
            page.on(
                "request",
                lambda request: request.url == path.as_uri() or trouble.append(request.url),
            )
            page.goto(path.as_uri())
            return page

        yield open_page
        browser.close()
    assert trouble == []


def test_selectors_sorting_and_export(results, visit):
    page = visit(results / "report.html")
    assert page.title() == page.inner_text("h1") == SCRIPT
    shown = page.locator("section:visible")
    assert shown.locator("h3").first.inner_text() == "All scenarios, by weight: north"
    page.select_option("#scenario", label='"><img src=x>')
    page.select_option("#stock", label="<b>south")
    assert shown.locator("h3").first.inner_text() == '"><img src=x>: <b>south'
    assert shown.locator("figure").count() >= 2 + 3 + 3 + 2

    def catches():
        return [
            float(cell.get_attribute("data-value"))
            for cell in shown.locator("table").first.locator("td:first-of-type").all()
        ]

    table = mse.compare(results).table.query("stock == '<b>south' and statistic == 'mean_catch'")
    assert catches() == pytest.approx(list(table.value[table.scenario.str.contains("img")]))
    for descending in (True, False):
        shown.get_by_role("button", name="Mean catch").click()
        assert catches() == sorted(catches(), reverse=descending)
    with page.expect_download() as download:
        shown.locator(".export").first.click()
    assert f'"\'{FORMULA}"' in download.value.path().read_text()


@pytest.mark.parametrize("width", [375, 1280])
def test_pages_fit_a_phone_and_a_laptop(results, fit, visit, width):
    for folder in (results, fit[1]):
        page = visit(folder / "report.html", width)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("figure:visible").count() >= 1
        assert page.title() == SCRIPT


def test_many_procedures_are_known_by_number(tmp_path, visit):
    swept = CONSTANT | {"sweep": {"rule.catch": list(range(10, 130, 10))}}
    standards = {"safe": {"measure": "risk1", "at_most": 0.1}}
    run(study({"p": swept}, standards=standards), tmp_path)
    page, numbers = visit(tmp_path / "report.html"), [str(n) for n in range(1, 13)]
    names = page.locator("table").first.locator("tbody th").all_inner_texts()
    assert [name.partition(". ")[0] for name in names] == numbers
    assert page.locator("figure").first.locator(".tag").all_text_contents() == numbers
    assert page.locator(".matrix thead th").all_inner_texts()[2:] == numbers


@pytest.mark.parametrize(
    ("catches", "opening"),
    [
        ([10, 20, 200], "Among those that meet the standards, \u201c20\u201d does best on mean"),
        ([10, 200], "only \u201c10\u201d meets the standards."),
        ([150, 200], "none meets the standards."),
    ],
)
def test_the_opening_never_commends_a_rejected_procedure_unawares(tmp_path, catches, opening):
    procedures = {str(c): {"rule": {"type": "constant_catch", "catch": c}} for c in catches}
    run(study(procedures, standards={"safe": {"measure": "risk1", "at_most": 0.1}}), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert opening in page
    assert ("Leaving the standards aside" in page) == (len(catches) == 2)


def test_a_formula_stays_text_in_the_csv(results):
    rows = list(csv.DictReader((results / "performance.csv").open()))
    assert "'=1+1" in {row["procedure"] for row in rows} & {row["statistic"] for row in rows}
    assert not any(value.startswith("=") for row in rows for value in row.values())


def test_every_figure_is_also_a_matplotlib_figure(results, fit, tmp_path):
    names = study_charts.FIGURES.keys() - {"intervals", "sweep"}
    figures = {name: mse.plot(results, name) for name in names}
    for figure in [*figures.values(), *(mse.plot(fit[0], name) for name in fit_charts.FIGURES)]:
        figure.savefig(tmp_path / "figure.png", dpi=30)
        assert all(axes.has_data() for axes in figure.axes)
    np.testing.assert_allclose(figures["rules"].axes[0].lines[0].get_ydata(), 60)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:numpy.ndarray size changed")
def test_arviz_opens_the_draws(fit):
    import arviz

    result, out = fit
    draws = arviz.from_netcdf(out / "draws.nc")
    assert draws.posterior["K"].dims == ("chain", "draw")
    assert float(arviz.ess(draws, var_names=["K"])["K"]) == pytest.approx(
        result.summary["K"]["ess"]
    )
    assert float(next(csv.DictReader((out / "summary.csv").open()))["median"]) == float(
        draws.posterior["K"].median()
    )
    with pytest.raises(mse.InputError, match="already has"):
        mse.assess(EXAMPLES / "albacore/fit.toml", out=out)


def test_the_iwcs_intervals_are_a_figure_too(tmp_path):
    run(EXAMPLES / "iwc/study.toml", tmp_path, replicates=3)
    labels = mse.plot(tmp_path, "intervals").axes[0].get_yticklabels()
    assert "CLA 0.72" in [label.get_text() for label in labels]
