"""The IWC's grading of multi-stock trials."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mse.comparison.performance import Performance
from mse.files.documents import Document
from mse.measures.definitions import POOLED
from mse.results.store import Cell, Store
from mse.study.scenario import Scenario
from mse.study.study import Study
from operating_models.common.arrays import Floats
from operating_models.common.errors import InputError

Table = dict[str, Any]
GRADES = ("unacceptable", "borderline", "acceptable")
_TUNINGS = {"acceptable": 0.72, "borderline": 0.60}
_REPLICATES = 100
_JUDGED = {
    "grading_final": {"measure": "final_depletion", "relative_to": "initial", "quantile": 0.05},
    "grading_lowest": {"measure": "lowest_depletion", "relative_to": "no_catch", "quantile": 0.05},
}


def gradable(study: Study) -> Study:
    """The study with the two statistics that grading compares."""
    if "Pf" not in study.statistics:
        raise InputError(f"{study.document.label}: only trials of whale stocks can be graded")
    for name, scenario in study.scenarios.items():
        seen = {
            stock for cells in scenario.operating_model().coverage.values() for stock, _ in cells
        }
        if unseen := [stock for stock in scenario.stocks if stock not in seen]:
            raise InputError(
                f"scenario '{name}': stock '{unseen[0]}' has no survey, so it cannot be graded"
            )
    return study.changed(statistics=study.document.table.get("statistics", {}) | _JUDGED)


def _single_stock_trial(scenario: Scenario, stock: str, start: int, depletion: Floats) -> Table:
    """A stock on its own, brought to these depletions by 30 years of constant catch."""
    own = scenario.stocks[stock].table
    biology = {key: own[key] for key in own if key not in ("areas", "dispersal", "history")}
    history = {
        "first_year": start - 30,
        "last_year": start - 1,
        "catch": 1.0,
        "final_depletion": {"by_replicate": np.minimum(depletion, 0.99).tolist()},
    }
    coverage = scenario.operating_model().coverage
    tables = scenario.spec.observation
    seen_by = next(index for index, cells in coverage.items() if stock in dict(cells))
    survey = tables["indices"][seen_by] | tables.get("every_index", {})
    index = {"type": "sightings", "first_year": start - 1}
    index |= {key: survey[key] for key in ("interval", "max_interval", "bias") if key in survey}
    return {
        "operating_model": {"stocks": {stock: biology | {"history": history}}},
        "observation": {"indices": {"survey": index}},
    }


def _single_stock_trials(store: Store) -> Iterator[tuple[str, Table]]:
    timeline = store.study.timeline
    procedure = store.labels["procedure"][0]
    for name, scenario in store.study.scenarios.items():
        cells = [Cell(name, procedure, batch) for batch in store.first_batches(_REPLICATES)]
        depletion = np.concatenate([store.read(cell, ["depletion"])["depletion"] for cell in cells])
        initial = depletion[:_REPLICATES, :, timeline.history_length]
        for stock in scenario.stocks:
            own = initial[:, store.labels["stock"].index(stock)]
            trial = _single_stock_trial(scenario, stock, timeline.first_managed, own)
            yield f"{name} / {stock}", trial


def equivalent_study(store: Store) -> Study:
    """For each stock, a single-stock trial with its biology, surveys and starting depletion."""
    study = store.study
    table = {
        "name": f"{study.spec.name}: equivalent single-stock trials",
        "seed": study.spec.seed,
        "replicates": _REPLICATES,
        "years": study.spec.years,
        "scenarios": dict(_single_stock_trials(store)),
        "procedures": {
            grade: {"rule": {"type": "cla", "tuning": level}} for grade, level in _TUNINGS.items()
        },
        "statistics": _JUDGED,
    }
    return Study.load(Document(table, study.document.files, study.document.label))


def grades(performance: Performance, equivalent: Performance) -> pd.DataFrame:
    """A stock earns a grade if either statistic exceeds its value under that grade's tuning."""
    thresholds = equivalent.table.set_index(["scenario", "procedure", "statistic"]).value.to_dict()
    table = performance.table
    rows = []
    judged = table[table.statistic.isin(_JUDGED) & (table.scenario != POOLED)]
    keys = ["scenario", "procedure", "stock"]
    for (scenario, procedure, stock), own in judged.groupby(keys, sort=False):
        values = dict(zip(own.statistic, own.value, strict=True))
        figures = dict(values)
        earned = []
        for grade, name in product(_TUNINGS, values):
            bound = thresholds[f"{scenario} / {stock}", grade, name]
            figures[f"{name}_{_TUNINGS[grade]:.2f}"] = bound
            if values[name] > bound:
                earned.append(grade)
        row = {"scenario": scenario, "procedure": procedure, "stock": stock}
        row["grade"] = earned[0] if earned else GRADES[0]
        rows.append(row | {name.removeprefix("grading_"): v for name, v in figures.items()})
    return pd.DataFrame(rows)
