"""The reports' figures, for use in Matplotlib."""

from matplotlib.figure import Figure

from mse.comparison.performance import compare
from mse.fitting.fit import Fit
from mse.reporting import fit_charts, study_charts
from mse.reporting.charts import figure
from mse.results.location import Where
from mse.results.store import Store
from operating_models.common.errors import InputError, require_known


def draw(source: Fit | Where, name: str, scenario: str | None, stock: str | None) -> Figure:
    if isinstance(source, Fit):
        require_known(name, fit_charts.FIGURES, "figure")
        charts = fit_charts.FIGURES[name](source)
    else:
        require_known(name, study_charts.FIGURES, "figure")
        performance = compare(store := Store(source))
        table = performance.table
        require_known(
            scenario := scenario or table.scenario.iloc[0], table.scenario.unique(), "scenario"
        )
        stocks = table.stock[table.scenario == scenario].unique()
        require_known(stock := stock or stocks[0], stocks, "stock")
        charts = study_charts.FIGURES[name](study_charts.View(store, performance, scenario, stock))
    if not charts:
        raise InputError(f"there is nothing to draw for '{name}' here")
    return figure(charts)
