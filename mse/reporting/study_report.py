"""The report on a study: one page that works offline, for the people who choose a rule."""

from collections.abc import Sequence
from datetime import UTC, datetime

from mse.comparison.performance import Performance
from mse.comparison.trajectories import courses
from mse.files.spreadsheets import to_csv
from mse.measures.definitions import IWC
from mse.reporting.formats import render, to_json
from mse.reporting.packing import pack
from mse.reporting.study import charts, decision, headings, tables
from mse.reporting.study.views import is_numbered, views
from mse.results.store import OUTPUTS, Store
from mse.study import imports


def _page(store: Store, performance: Performance, notes: Sequence[str]) -> str:
    study = store.study
    yearly = courses(store)
    every_view = list(views(performance).values())
    overall = [view for view in every_view if view.scenario == every_view[0].scenario]
    leading = headings.columns(performance)
    return render(
        "study.html",
        study=study,
        performance=performance,
        notes=notes,
        decision=decision,
        tables=tables,
        views=every_view,
        overall=overall,
        entrants={each.name: each for each in charts.entrants(study)},
        numbered=is_numbered(study),
        headings={name: headings.heading(study, name) for name in study.statistics},
        leading=leading,
        others=[name for name in study.statistics if name not in leading],
        untroubled=not set(leading) & set(headings.TROUBLES),
        packed=lambda view: pack(charts.for_page(view, yearly)),
        drawn=yearly.replicates,
        stocks=store.labels["stock"],
        imports=imports.rows(study.import_checks),
        iwc=bool(IWC.keys() & study.statistics.keys()),
        versions=store.attributes["versions"],
        files=list(store.attributes["files"]),
        source=to_json(store.attributes["study"]),
        written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
    )


def write_outputs(store: Store, performance: Performance, notes: Sequence[str] = ()) -> None:
    """Write `performance.csv` and `report.html` beside the store."""
    page = _page(store, performance, notes)
    rows = performance.table.assign(complete=performance.complete).to_dict("records")
    store.location.write(OUTPUTS[0], to_csv(rows))
    store.location.write(OUTPUTS[1], page)
