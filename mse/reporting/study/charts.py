"""The charts of a study. Each function gives the panels of one figure."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mse.comparison.trajectories import KOBE, OFF_SCALE, Courses, Trajectory
from mse.files.user_code import UserSpec
from mse.measures.definitions import DEPLETIONS, IWC, WITH_LIMIT, iwc_name
from mse.procedures.procedure import Procedure
from mse.reporting.charts import (
    Chart,
    Dots,
    Fan,
    Guide,
    Line,
    Mark,
    Range,
    Stack,
    kobe_quadrants,
    span,
    with_unit,
)
from mse.reporting.colours import GREY, INK, KOBE_COLOURS, RED, distinct, for_fleets
from mse.reporting.formats import number
from mse.reporting.study import sweeps
from mse.reporting.study.headings import baseline_of, status_words
from mse.reporting.study.views import View, is_numbered
from mse.rules.situation import Estimate, Situation
from mse.study.study import Study
from operating_models.common.arrays import Floats, Ints
from operating_models.model import OperatingModel
from operating_models.observation.data import Observations

_QUADRANTS = {
    "green": "Healthy",
    "orange": "Overfishing",
    "yellow": "Overfished",
    "red": "Overfished and overfishing",
}
#: Single futures are the bulk of a page, so a study with more courses than this shows none.
_MOST_WITH_EXAMPLES = 300


class Entrant(NamedTuple):
    """A procedure, as charts show it. With many, its number stands in for its name on a dot."""

    name: str
    position: int
    colour: str
    title: str
    tag: str
    is_reference: bool

    def dot(self, x: float, y: float, note: str = "") -> Dots:
        return Dots([x], [y], self.colour, 5, self.tag, self.is_reference, note, self.position)

    def fan(self, years: Ints, bands: Floats) -> Fan:
        label = "" if self.tag == self.name else self.tag
        return Fan(years, bands, self.colour, self.title, self.position, label)

    def line(self, x: ArrayLike, y: ArrayLike, width: float) -> Line:
        return Line(x, y, self.colour, width, procedure=self.position)

    def panel(self, labels: tuple[str, str], marks: list[Mark], x: Range | None, y: Range) -> Chart:
        return Chart(self.title, *labels, marks, x, y, procedure=self.position)


def entrants(study: Study) -> list[Entrant]:
    colours = distinct(len(study.procedures))
    found = []
    for i, (name, procedure) in enumerate(study.procedures.items()):
        title, tag = (f"{i + 1}. {name}", str(i + 1)) if is_numbered(study) else (name, name)
        found.append(Entrant(name, i, colours[i], title, tag, procedure.is_reference))
    return found


def _courses(view: View, courses: Courses) -> dict[Entrant, Trajectory]:
    found = {e: courses.of(view.scenario, e.name, view.stock) for e in entrants(view.study)}
    return {entrant: course for entrant, course in found.items() if course}


def _managed(view: View, courses: Courses) -> tuple[slice, Range]:
    """The managed years, with the one before them, and the range of an axis for those."""
    years = slice(max(view.study.timeline.history_length - 1, 0), None)
    return years, (float(courses.years[years][0]), float(courses.years[-1]))


def trade_off(view: View, _: Courses) -> list[Chart]:
    """The first two trade-off statistics, with their 95% Monte Carlo intervals."""
    up, across = view.study.spec.trade_off[:2]
    xs = view.of(across)
    ys = view.of(up)
    marks = list[Mark]()
    for each in entrants(view.study):
        if each.name in xs and each.name in ys:
            x = xs[each.name].value
            dx = 1.96 * xs[each.name].error
            y = ys[each.name].value
            dy = 1.96 * ys[each.name].error
            marks += [
                each.line([x - dx, x + dx], [y, y], 1.2),
                each.line([x, x], [y - dy, y + dy], 1.2),
                each.dot(x, y),
            ]
    labels = str(view.heading(across)), str(view.heading(up))
    return [Chart("Trade-off", *labels, marks, large=True)]


def _limits(view: View) -> Iterator[Guide]:
    """The limits of the standards, or else of the study, if they are on the scale of depletion."""
    study = view.study
    risks = [study.statistics[name] for name in study.standards]
    risks = [each for each in risks if each.measure in WITH_LIMIT]
    limits = {
        each.limit_for(view.stock) or study.spec.limit
        for each in risks or [study.statistics["risk1"]]
        if baseline_of(study, each, view.scenario) == "initial"
        and (each.limit or each.measure != "recovery_time")
    }
    return (Guide("y", limit, RED, f"limit {100 * limit:.10g}%") for limit in sorted(limits))


def over_time(view: View, courses: Courses, name: str) -> list[Chart]:
    """`depletion` or `catch`: all procedures together, and then each alone on the same axes."""
    study = view.study
    own = _courses(view, courses)
    if not own:
        return []
    years = courses.years
    (managed, _) = _managed(view, courses)
    past = slice(managed.start + 1)
    history = Fan(years[past], getattr(next(iter(own.values())), name)[:, past], GREY, "History")
    fans = {e: e.fan(years[managed], getattr(c, name)[:, managed]) for e, c in own.items()}
    limits = list(_limits(view)) if name == "depletion" else []
    guides = [Guide("x", study.timeline.first_managed), *limits]
    tops = [*(fan.y[-1] for fan in (history, *fans.values())), [limit.at for limit in limits]]
    x_range = (float(years[0]), float(years[-1]))
    y_range = span(tops, from_zero=True)
    title = "The stock"
    label = "Biomass / unfished"
    if name == "catch":
        title = "The catch"
        label = with_unit("Catch", study.spec.catch_unit)

    together: list[Mark] = [history, *fans.values(), *guides]
    charts = [Chart(title, "Year", label, together, x_range, y_range, large=True)]
    has_examples = len(study.scenarios) * len(study.procedures) <= _MOST_WITH_EXAMPLES
    for each, course in own.items():
        examples = course.examples.get(name, ()) if has_examples else ()
        lines = [Line(years[managed], row[managed], INK, 0.45) for row in examples]
        marks: list[Mark] = [history, fans[each], *lines, *guides]
        charts.append(each.panel(("Year", label), marks, x_range, y_range))
    return charts


def overview(view: View, courses: Courses) -> list[Chart]:
    """The depletion and the catch of all procedures, on shared axes."""
    return over_time(view, courses, "depletion")[:1] + over_time(view, courses, "catch")[:1]


def depletion(view: View, courses: Courses) -> list[Chart]:
    """Depletion over time: the median, the middle 50% and 90%, and three single replicates."""
    return over_time(view, courses, "depletion")[1:]


def catch(view: View, courses: Courses) -> list[Chart]:
    """Catch over time, in the same way."""
    return over_time(view, courses, "catch")[1:]


def kobe(view: View, courses: Courses) -> list[Chart]:
    """Each procedure's median path, ending at a dot with the middle 50% of its last year.

    A lost stock, or one fished though it can sustain no catch, is drawn at the top.
    """
    managed = slice(view.study.timeline.history_length, None)
    lines = []
    dots = []
    for each, course in _courses(view, courses).items():
        x, y = course.b_bmsy[1:4, managed], np.minimum(course.f_fmsy[1:4, managed], OFF_SCALE)
        fishing = number(y[1, -1]) if y[1, -1] < OFF_SCALE else "off the scale"
        note = (
            f"{each.title}\nMedians in {courses.years[-1]}\n"
            f"B / BMSY: {number(x[1, -1])}\nF / FMSY: {fishing}"
        )
        lines += [
            each.line(x[1], y[1], 0.8),
            each.line(x[::2, -1], y[[1, 1], -1], 1.4),
            each.line(x[[1, 1], -1], y[::2, -1], 1.4),
        ]
        dots.append(each.dot(x[1, -1], y[1, -1], note))
    if not dots:
        return []
    right = span([0, 2, *(m.x for m in lines)])[1]
    top = span([0, 2, *(m.y for m in lines)])[1]
    marks = [*kobe_quadrants(right, top), *lines, *dots]
    return [Chart("Kobe plot", "B / BMSY", "F / FMSY", marks, (0, right), (0, top), large=True)]


def kobe_years(view: View, courses: Courses) -> list[Chart]:
    """The share of futures in each quadrant of the Kobe plot, by year."""
    managed, x_range = _managed(view, courses)
    names = [_QUADRANTS[each] for each in KOBE]
    colours = [KOBE_COLOURS[each] for each in KOBE]
    return [
        each.panel(
            ("Year", "Share of futures (%)"),
            [Stack(courses.years[managed], 100 * course.kobe[:, managed], names, colours)],
            x_range,
            (0, 100),
        )
        for each, course in _courses(view, courses).items()
    ]


def fleets(view: View, courses: Courses) -> list[Chart]:
    """The mean landings of each fleet, and any discards that die, which add up to the catch.

    Fleets that only share the quotas have no history.
    """
    layers = {
        each: course.landings
        | {f"{fleet}, discards": dead for fleet, dead in course.discards.items() if dead.any()}
        for each, course in _courses(view, courses).items()
        if course.landings
    }
    if not layers:
        return []
    names = list(dict.fromkeys(name for own in layers.values() for name in own))
    none = np.zeros(courses.years.size)
    catches = np.array([[own.get(name, none) for name in names] for own in layers.values()])
    known = ~np.isnan(catches).any(axis=(0, 1))
    years = courses.years[known]
    catches = catches[..., known]
    labels = "Year", with_unit("Mean catch", view.study.spec.catch_unit)
    x_range = float(years[0]), float(years[-1])
    y_range = span([catches.sum(axis=1)], from_zero=True)
    start = Guide("x", view.study.timeline.first_managed, INK)
    colours = for_fleets(len(names))
    return [
        each.panel(labels, [Stack(years, own, names, colours), start], x_range, y_range)
        for each, own in zip(layers, catches, strict=True)
    ]


def estimates(view: View, courses: Courses) -> list[Chart]:
    """Estimated over true biomass in each unit that holds the stock, over time."""
    charts = []
    for each, course in _courses(view, courses).items():
        for unit, relative in course.estimates.items():
            if (made := ~np.isnan(relative[2])).any():
                fan = Fan(courses.years[made], relative[:, made], each.colour)
                y_range = 0, min(span([2, fan.y])[1], 6)
                labels = "Year", "Estimated / true biomass"
                charts.append(each.panel(labels, [fan, Guide("y", 1, INK)], None, y_range))
                if len(course.estimates) > 1:
                    charts[-1].title += f": {unit}"
    return charts


def _is_a_unit(stock: str, procedure: Procedure, model: OperatingModel) -> bool:
    units = procedure.lay_out(model).values()
    return any(unit.is_one_stock(model) and stock in dict(unit.cells) for unit in units)


def rules(view: View, courses: Courses) -> list[Chart]:
    """The quota that each rule would set at each depletion, were the stock known exactly.

    A stock with ages is taken to have the make-up that it has at MSY. Rules that follow an index
    or a projection, and users' own, have no such shape.
    """
    if not (typical := courses.typical(view.scenario, view.stock)):
        return []
    study = view.study
    status = np.linspace(0, 1, 101).clip(0.001)
    biomass = status[:, None] * typical["unfished"]
    known = {
        name: np.full_like(biomass, value) for name, value in (typical | {"weights": 1}).items()
    }
    known |= {"biomass": biomass, "exploitable": typical["exploitable_share"] * biomass}
    stock = Estimate(known.__getitem__)
    data = Observations(study.timeline.first, np.zeros((status.size, 1)))
    year = study.timeline.first_managed
    lines = {}
    situation = Situation(year, year, np.arange(status.size), data, 0 * status, stock)
    for each in entrants(study):
        procedure = study.procedures[each.name]
        if (
            procedure.control == "effort"
            or isinstance(procedure.rule, UserSpec)
            or procedure.rule.stages[1:]
        ):
            continue
        if procedure.rule.requirements() <= {"estimate"}:
            quota = procedure.rule.quota(situation).clip(procedure.min_quota, procedure.max_quota)
            lines[each] = Line(status, quota, each.colour, 2.2, name=each.title)
    y_range = span([line.y for line in lines.values()], from_zero=True)
    labels = "Estimated biomass / unfished", with_unit("Quota", study.spec.catch_unit)
    models = [scenario.operating_model() for scenario in view.scenarios]
    charts = []
    for each, line in lines.items():
        charts.append(each.panel(labels, [line], (0, 1), y_range))
        if not all(_is_a_unit(view.stock, study.procedures[each.name], m) for m in models):
            charts[-1].title += ", were the stock one unit"
    return charts


def intervals(view: View, _: Courses) -> list[Chart]:
    """The IWC's statistics: the median and the 5% to 95% interval, or for Plow its lower tail."""
    if "Pf" not in view.study.statistics:
        return []
    everyone = entrants(view.study)
    charts = []
    for statistic, (measure, levels) in IWC.items():
        marks: list[Mark] = []
        for each in everyone:
            results = [view.results.get((each.name, iwc_name(statistic, q))) for q in levels]
            points = [result.value if result else np.nan for result in results]
            values = [f"{q:.0%}: {number(x)}" for q, x in sorted(zip(levels, points, strict=True))]
            dot = each.dot(points[0], each.position, "\n".join([each.title, *values]))
            marks += [
                each.line(sorted(points), [each.position] * len(points), 2.5),
                dot._replace(radius=4, label=""),
            ]
        label = "Percent of K" if statistic == "Cf" else "Relative to K"
        baseline = baseline_of(view.study, view.study.statistics["Pf"], view.scenario)
        if measure in DEPLETIONS and baseline != "initial":
            label = status_words(baseline)
        charts.append(Chart(statistic, label, "", marks, rows=[each.title for each in everyone]))
    return charts


def sweep(view: View, _: Courses) -> list[Chart]:
    """For each sweep of two parameters, the first trade-off statistic and each standard.

    What passes is decided by the whole study, whichever scenario and stock the numbers are for.
    """
    study = view.study
    verdicts = view.performance.verdicts
    charts = []
    aim, *others = study.spec.trade_off
    for grid in sweeps.sweeps(study.procedures):
        values = {
            name: {procedure: result.value for procedure, result in view.of(name).items()}
            for name in (aim, *(study.standards or others))
        }
        best = sweeps.best_passing(grid, study.statistics[aim], values[aim], verdicts)
        for name, own in values.items():
            title = f"{grid.name}: {view.heading(name).title}"
            if len(study.scenarios) > 1:
                title += f", {view.scenario}"
            charts.append(sweeps.heat_map(grid, title, study.statistics[name], own, verdicts, best))
    return charts


#: These are drawn from the table, and so rest on every replicate.
OF_THE_TABLE = ("trade_off", "intervals", "sweep")
_ON_THEIR_OWN = (kobe, kobe_years, fleets, estimates, rules, intervals, sweep)
FIGURES = {each.__name__: each for each in (overview, trade_off, depletion, catch, *_ON_THEIR_OWN)}


def for_page(view: View, courses: Courses) -> dict[str, list[Chart]]:
    """Every figure but the trade-off, which the page draws from its tables.

    The overview shares its marks with the panels of each procedure, so they are packed once.
    """
    stock = over_time(view, courses, "depletion")
    caught = over_time(view, courses, "catch")
    figures = {"overview": stock[:1] + caught[:1], "depletion": stock[1:], "catch": caught[1:]}
    return figures | {each.__name__: each(view, courses) for each in _ON_THEIR_OWN}
