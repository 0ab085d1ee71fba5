"""The pages as a reader meets them, in Chromium, and the other files beside them."""

import csv
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import mse
from mse.comparison.trajectories import courses
from mse.reporting import fit_charts
from mse.reporting.figures import figure as drawn
from mse.reporting.study import charts as study_charts
from mse.reporting.study.views import views
from mse.results.store import Store
from mse.study.study import Study
from tests.helpers import CONSTANT, EXAMPLES, PERFECT, RAMP, START, dataset, run, study

pytestmark = pytest.mark.slow

SCRIPT, FORMULA = "</script><script>document.title='run'</script>", "=1+1"
IMAGE, POOLED = '"><img src=x>', "(pooled)"
PROCEDURES, STOCKS = [SCRIPT, FORMULA, "$\\x{$"], ["north", "<b>south"]
WEIGHTS = {
    f"Growth={growth}, noise={noise}": weight
    for growth, weight in (("Fast", 3), (IMAGE, 1))
    for noise in ("low", "high")
}
CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    table = study(
        dict(zip(PROCEDURES, (CONSTANT, RAMP, PERFECT), strict=True)),
        name=SCRIPT,
        catch_unit=IMAGE,
        replicates=11,
        operating_model={"stocks": {"north": {}, "<b>south": {"K": 500}}},
        factors={
            "Growth": {
                "Fast": {"description": SCRIPT, "weight": 3},
                IMAGE: {"operating_model": {"r": 0.25}},
            },
            "noise": {"low": {}, "high": {"operating_model": {"process_sd": 0.15}}},
        },
        standards={
            FORMULA: {"measure": "risk1", "at_most": 0.4},
            "End": {"measure": "final_depletion", "at_least": 0.45, "over": "pool"},
        },
    )
    run(table, out := tmp_path_factory.mktemp("results"))
    return out


@pytest.fixture(scope="module")
def comparison(results):
    return mse.compare(results)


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


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=CHROMIUM,
            args=["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"],
        )


@pytest.fixture
def visit(browser):
    """Opens a report, and afterwards checks that it had no errors and fetched nothing."""
    trouble, pages = [], []

    def open_page(folder, width=1280, *, scripts=True):
        address = (folder / "report.html").as_uri()
        size = {"width": width, "height": 900}
        pages.append(page := browser.new_page(viewport=size, java_script_enabled=scripts))
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("request", lambda request: request.url == address or trouble.append(request.url))
        page.goto(address)
        if scripts:
            settle(page)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert trouble == []


def settle(page):
    page.wait_for_selector("main[aria-busy=false]")


def choose(page, selector, label):
    page.select_option(selector, label=label)
    settle(page)


def hover(target):
    """The lines of the tip that appears over part of a chart."""
    target.scroll_into_view_if_needed()
    box = target.bounding_box()
    target.page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    lines = target.page.locator("[aria-label=tip] tspan")
    lines.first.wait_for()
    found = [line.strip("\u200b") for line in lines.all_text_contents()]
    target.page.mouse.move(0, 0)
    return found


def numbers(text):
    return [float(each.replace(",", "")) for each in re.findall(r"-?\d[\d,]*\.?\d*", text)]


def reads_as(text, value):
    """Whether a cell's text is the value, to the digits that it shows."""
    if np.isnan(value):
        return text == "\u2013"
    if text == "<0.1%":
        return 0 < value < 0.001
    digits, value = text.strip("\u2248 %").replace(",", ""), value * (100 if "%" in text else 1)
    if "." in digits or abs(value) < 1000:
        return abs(float(digits) - value) <= 0.5001 * 10.0 ** -len(digits.partition(".")[2])
    return float(digits) == float(f"{value:.3g}")


CELLS = """cells => cells.map(cell => ({
    view: cell.closest("[data-view]")?.dataset.view,
    scenario: cell.parentNode.dataset.scenario,
    procedure: Number(cell.closest("[data-procedure]").dataset.procedure),
    statistic: Number(cell.closest("table").rows[0].cells[cell.cellIndex].dataset.statistic),
    value: cell.dataset.value,
    text: cell.firstChild.textContent,
    note: cell.querySelector("small")?.textContent ?? "",
    style: (cell.querySelector("span") ?? cell).className,
}))"""


def test_every_result_is_the_comparisons_and_needs_no_script(results, comparison, visit):
    page = visit(results, scripts=False)
    assert page.locator("[data-view]:visible").count() == 5 * 2
    rows = comparison.table.set_index(["scenario", "stock", "procedure", "statistic"])
    statistics, seen = list(comparison._study.statistics), set()
    for cell in page.locator(".results td").evaluate_all(CELLS):
        scenario, stock = cell["view"].split("/")
        scenario = POOLED if scenario == "pooled" else list(WEIGHTS)[int(scenario)]
        statistic = statistics[cell["statistic"]]
        seen.add(key := (scenario, STOCKS[int(stock)], PROCEDURES[cell["procedure"]], statistic))
        row = rows.loc[key]
        assert float(cell["value"]) == pytest.approx(row.value, rel=1e-7, nan_ok=True)
        assert reads_as(cell["text"], row.value), (key, cell)
        if row.error > 1e-12:
            assert reads_as(cell["note"].removeprefix("\u00b1 "), row.error), (key, cell)
        decides = statistic == ("End" if scenario == POOLED else FORMULA)
        assert re.sub(r"^s\d$", "", cell["style"]) == (row.verdict if decides else "")
    assert seen == set(rows.index)


def test_the_decision_gives_each_standards_worst_result_beside_its_bound(
    results, comparison, visit
):
    page, table = visit(results, scripts=False), comparison.table
    assert page.locator(".verdicts .bound").all_inner_texts() == ["at most 40%", "at least 0.45"]
    on_a_phone = page.locator(".verdicts [data-heading]").first.get_attribute("data-heading")
    assert on_a_phone == f"{FORMULA}: years below 20% of unfished, at most 40% in every scenario"
    for position, procedure in enumerate(PROCEDURES):
        cells = page.locator(f'.verdicts [data-procedure="{position}"] td').evaluate_all(CELLS)
        verdict, risk, end, *catches = cells
        assert verdict["style"] == f"verdict {comparison.verdicts[procedure]}"
        own = table[table.procedure == procedure]
        single, pooled = own[own.scenario != POOLED], own[own.scenario == POOLED]
        riskiest = single.loc[single.value[single.statistic == FORMULA].idxmax()]
        assert reads_as(risk["text"], riskiest.value)
        assert risk["note"] == f"worst: {riskiest.stock} in {riskiest.scenario}"
        assert reads_as(end["text"], pooled.value[pooled.statistic == "End"].min())
        expected = pooled.value[pooled.statistic == "mean_catch"]
        assert [float(cell["value"]) for cell in catches[::2]] == pytest.approx(list(expected))

    risks = table[table.statistic == FORMULA].groupby(["scenario", "procedure"]).value.max()
    cells = page.locator(".matrix").first.locator("td[data-procedure]").evaluate_all(CELLS)
    assert len(cells) == len(risks)
    for cell in cells:
        scenario = POOLED if cell["scenario"] == "pooled" else list(WEIGHTS)[int(cell["scenario"])]
        assert reads_as(cell["text"], risks[scenario, PROCEDURES[cell["procedure"]]])


def test_hovering_reads_the_weighted_pool_of_the_stored_replicates(results, visit):
    page, stored = visit(results), dataset(results).sel(stock="north", procedure=FORMULA)

    def pool(name, year):
        """Each scenario's replicates, as many times as its weight."""
        values = stored[name].sel(year=year, scenario=list(WEIGHTS)).values
        return np.repeat(values, list(WEIGHTS.values()), axis=0).ravel()

    for panel, (name, precision) in enumerate({"depletion": 0.0005, "catch": 0.05}.items()):
        chart = page.locator("[data-overview] figure").nth(panel)
        heading, *lines = hover(chart.locator("[aria-label=line] path").last)
        year = heading.removesuffix(": median (middle 90%)")
        line = next(line for line in lines if line.startswith(FORMULA)).removeprefix(FORMULA)
        values = pool(name, int(year))
        expected = [np.median(values), *np.quantile(values, [0.05, 0.95], method="inverted_cdf")]
        assert int(year) > stored.year[START]
        assert numbers(line) == pytest.approx(expected, abs=precision)

    year, *shares = hover(page.locator("[data-figure=kobe_years] svg").nth(1))
    low = pool("biomass", int(year)) < pool("bmsy", int(year))
    hard = pool("harvest_rate", int(year)) > pool("fmsy", int(year))
    quadrants = {
        "Healthy": ~low & ~hard,
        "Overfishing": ~low & hard,
        "Overfished": low & ~hard,
        "Overfished and overfishing": low & hard,
    }
    assert {line.partition(":")[0]: numbers(line)[0] for line in shares} == pytest.approx(
        {name: 100 * within.mean() for name, within in quadrants.items()}, abs=0.05
    )


def test_the_trade_off_follows_the_chosen_axes_scenario_and_stock(results, comparison, visit):
    page, scenario = visit(results), list(WEIGHTS)[2]
    assert page.title() == page.inner_text("h1") == SCRIPT
    assert page.inner_text(".chosen h3") == "All scenarios, by weight: north"
    choose(page, "#scenario", scenario)
    choose(page, "#stock", "<b>south")
    choose(page, "#across", "B/BMSY")
    choose(page, "#up", "Kobe red")
    assert page.inner_text(".chosen h3") == f"{scenario}: <b>south"
    table = comparison.table.set_index(["scenario", "stock", "statistic"]).sort_index()
    xs, ys = (table.loc[scenario, "<b>south", name].value.values for name in ("b_bmsy", "kobe_red"))
    chart = page.locator("[data-figure=trade_off] svg")
    at = """(svg, axis) => [...svg.querySelectorAll("circle")].map(
        dot => svg.scale(axis).invert(dot.getAttribute("c" + axis)))"""
    assert chart.evaluate(at, "x") == pytest.approx(xs, abs=1e-6)
    assert chart.evaluate(at, "y") == pytest.approx(100 * ys, abs=1e-5)
    name, across, *_ = hover(chart.locator("circle").nth(1))
    assert name == FORMULA
    assert reads_as(across.split()[1], xs[1])


def test_hiding_a_procedure_and_filtering_the_grid(results, visit):
    page = visit(results)
    page.locator("nav .procedures input").first.uncheck()
    settle(page)
    assert not page.locator("#decision .procedures input").first.is_checked()
    assert page.locator(".chosen .results tbody tr:visible").count() == 2
    assert page.locator(".verdicts tbody tr:visible").count() == 3
    assert page.locator("[data-figure=catch] figcaption").all_inner_texts() == PROCEDURES[1:]
    assert page.locator("[data-figure=kobe] .labels text").all_text_contents() == PROCEDURES[1:]
    assert page.locator("svg [stroke='#0072b2'], svg [fill='#0072b2']").count() == 0

    rows, dots = page.locator(".matrix tbody th:visible"), page.locator("[data-figure=scenarios]")
    choose(page, ".factor >> nth=0", IMAGE)
    assert rows.all_inner_texts() == list(WEIGHTS)[2:]
    assert "not pooled afresh" in page.inner_text("#filtered:visible")
    assert dots.locator("figcaption").nth(1).inner_text().endswith("at least 0.45 when pooled")
    assert page.locator("#scenario option:enabled").all_text_contents() == list(WEIGHTS)[2:]
    assert dots.locator("svg").first.locator("[fill='#d55e00'] circle").count() == 2
    choose(page, ".factor >> nth=1", "high")
    assert page.inner_text(".chosen h3") == f"{list(WEIGHTS)[3]}: north"
    for factor in range(2):
        choose(page, f".factor >> nth={factor}", "any")
    assert page.inner_text(".chosen h3") == "All scenarios, by weight: north"
    assert rows.count() == 5
    assert page.locator("#filtered").is_hidden()


def test_definitions_sorting_and_export(results, visit):
    page = visit(results)
    table, definition = page.locator(".chosen .results").first, page.locator("[popover]:visible")
    assert definition.count() == 0
    table.get_by_role("button", name="Mean catch").click()
    assert "The true catch, averaged over the years. Years 2016-2025." in definition.inner_text()
    page.keyboard.press("Escape")
    for descending in (True, False):
        table.get_by_role("button", name="Sort").nth(2).click()
        cells = table.locator("td:nth-of-type(3)").evaluate_all(CELLS)
        catches = [float(cell["value"]) for cell in cells]
        assert catches == sorted(catches, reverse=descending)
    with page.expect_download() as download:
        page.locator(".chosen .export").first.click()
    _, *rows = csv.reader(download.value.path().read_text("utf-8-sig").splitlines())
    assert f"'{FORMULA}" in [row[0] for row in rows]
    assert [float(row[3]) for row in rows] == catches


CUT_OFF = """() => [...document.querySelectorAll("figure svg text")].filter(text => {
    const [own, frame] = [text, text.closest("svg")].map(part => part.getBoundingClientRect());
    return own.left < frame.left - 1 || own.right > frame.right + 1 || own.top < frame.top - 1;
}).map(text => text.textContent)"""


def test_pages_fit_a_laptop_and_a_phone_with_no_label_cut_off(results, fit, visit):
    for folder in (results, fit[1]):
        page = visit(folder)
        assert page.title() == SCRIPT
        for width in (1280, 375):
            page.set_viewport_size({"width": width, "height": 900})
            page.wait_for_function(
                """() => [...document.querySelectorAll("figure svg")].every(
                    svg => Math.abs(svg.clientWidth - svg.viewBox.baseVal.width) < 2)"""
            )
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate(CUT_OFF) == []
            for box in (cell.bounding_box() for cell in page.locator(".verdicts span").all()):
                assert box["x"] + box["width"] <= width


def test_in_print_all_is_unfolded_and_every_table_fits_the_paper(results, visit):
    page = visit(results, 688)  # A4, less its margins
    choose(page, "#scenario", next(iter(WEIGHTS)))
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    assert page.locator("[data-figure=estimates] figure:visible").count() == 2
    assert page.locator("[popover]:visible").count() == page.locator("[popover]").count()
    tables = page.locator("table:visible").all()
    assert len(tables) >= 6
    assert max(table.bounding_box()["width"] for table in tables) <= 688


def test_many_procedures_have_numbers_and_colours_of_their_own(tmp_path, visit):
    swept = CONSTANT | {"sweep": {"rule.catch": list(range(10, 80, 10)), "max_quota": [45, 55, 65]}}
    run(study({"<p>": swept}, standards={"safe": {"measure": "risk1", "at_most": 0.1}}), tmp_path)
    page, expected = visit(tmp_path), [str(n) for n in range(1, 22)]
    names = page.locator(".results").first.locator("tbody th").all_inner_texts()
    assert [name.partition(". ")[0] for name in names] == expected
    assert page.locator("[data-figure=trade_off] .labels text").all_text_contents() == expected
    stock = page.locator("[data-overview] svg").first
    assert sorted(stock.locator(".labels text").all_text_contents(), key=int) == expected
    colours = stock.locator("[aria-label=line]").evaluate_all(
        "lines => lines.map(line => getComputedStyle(line.querySelector('path')).stroke)"
    )
    assert len(set(colours)) == 1 + 21
    heat_map = page.locator("[data-figure=sweep] figure").first
    assert heat_map.locator("figcaption").inner_text() == "<p>: Mean catch"
    tile = heat_map.locator("[aria-label=rect] rect").nth(4)
    assert hover(tile) == ["<p>, catch=20, max_quota=55", "20.0, close pass"]


def test_the_fleets_add_up_to_the_catch(tmp_path, visit):
    run(EXAMPLES / "stock_synthesis/study.toml", tmp_path, replicates=2)
    year, *fleets = hover(visit(tmp_path).locator("[data-figure=fleets] svg").first)
    catch = dataset(tmp_path).catch.sel(year=int(year), procedure="fixed").mean("replicate")
    assert len(fleets) > 1
    assert sum(numbers(line)[-1] for line in fleets) == pytest.approx(
        np.average(catch.values.ravel(), weights=[3, 1]), abs=len(fleets) / 2
    )
    assert mse.plot(tmp_path, "fleets", scenario=POOLED).axes[0].has_data()


def test_a_formula_stays_text_in_the_csv(results):
    rows = list(csv.DictReader((results / "performance.csv").open()))
    assert "'=1+1" in {row["procedure"] for row in rows} & {row["statistic"] for row in rows}
    assert not any(value.startswith("=") for row in rows for value in row.values())


def test_every_figure_is_also_a_matplotlib_figure(results, comparison, fit, tmp_path):
    names = study_charts.FIGURES.keys() - {"intervals", "sweep", "fleets"}
    view, yearly = views(comparison)[POOLED, "north"], courses(Store(results))
    alone = {"estimates", "rules"}
    figures = {name: drawn(study_charts.FIGURES[name](view, yearly)) for name in names - alone}
    figures |= {name: mse.plot(results, name) for name in alone}
    of_fit = [mse.plot(fit[0], name) for name in fit_charts.FIGURES.keys() - {"at_age"}]
    for figure in [*figures.values(), *of_fit]:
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
    total, final, *_ = mse.plot(tmp_path, "intervals").axes
    assert "CLA 0.72" in [label.get_text() for label in total.get_yticklabels()]
    assert final.get_xlabel() == "Relative to K"
    view = next(iter(views(mse.compare(tmp_path)).values()))
    table = view.study.document.table["scenarios"]
    changed = {name: each | {"relative_to": "no_catch"} for name, each in table.items()}
    view = replace(
        view, performance=replace(view.performance, _study=view.study.changed(scenarios=changed))
    )
    total, final, *_ = study_charts.intervals(view, None)
    assert (total.x_label, final.x_label) == ("Relative to K", "biomass / no more catch")


def test_the_demo_reads_every_column_and_has_the_data_of_its_fits():
    own, fits = (
        pd.read_csv(EXAMPLES / f"yellowfin/{n}.csv") for n in ("catch_and_cpue", "yellowfin")
    )
    assert own.equals(fits.drop(columns="variance_weight"))
    (conditioning,) = Study.open(EXAMPLES / "yellowfin/study.toml").fits.values()
    assert conditioning.dataset.notices == []
