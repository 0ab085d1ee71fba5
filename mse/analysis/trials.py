"""Robustness trials: laying a suite over a study, and the IWC's grading of multi-stock trials."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mse import examples
from mse.files.documents import Document, Source
from mse.files.scenario import WorldTables
from mse.files.study import Study
from mse.results.store import Cell, Store
from mse.statistics.performance import Performance
from operating_models.common.errors import InputError
from operating_models.common.spec import merge

#: The suites that ship, and their files among the examples.
SUITES = {
    "fish": "fish_trials/suite.toml",
    "iwc": "iwc/all_trials.toml",
    "iwc_1plus": "iwc/one_plus.toml",
}
GRADES = ("unacceptable", "borderline", "acceptable")
_TUNINGS = {"acceptable": 0.72, "borderline": 0.60}
_JUDGED = {
    "grading_final": {"measure": "final_depletion", "relative_to": "initial", "quantile": 0.05},
    "grading_lowest": {"measure": "lowest_depletion", "relative_to": "no_catch", "quantile": 0.05},
}


def with_suite(source: Source, suite: Source, **changes: Any) -> Study:
    """A study's procedures under a suite of trials.

    A suite with its own operating model takes only the procedures and standards from the study.
    One without is laid over the study's first scenario. Files are named relative to the study.
    """
    document = Document.open(source)
    trials = Document.open(
        examples.FOLDER / SUITES[suite] if isinstance(suite, str) and suite in SUITES else suite
    ).table
    table = document.table
    if "operating_model" in trials:
        own = {
            name: table[name]
            for name in ("name", "procedures", "statistics", "standards")
            if name in table
        }
        table = trials | own
    else:
        table = Study.load(document).document.table
        first = next(iter(table["scenarios"].values()))
        base = merge(
            {n: first[n] for n in WorldTables.model_fields},
            {n: trials.get(n, {}) for n in WorldTables.model_fields},
        )
        usual = (
            {"standards": trials["standards"]}
            if "standards" in trials and "standards" not in table
            else {}
        )
        table = (
            table | base | usual | {name: trials.get(name, {}) for name in ("scenarios", "factors")}
        )
    table |= {name: value for name, value in changes.items() if value is not None}
    return Study.load(Document(table, document.files, document.label))


def gradable(study: Study) -> Study:
    """The study with the two statistics that grading compares."""
    if "Pf" not in study.statistics:
        raise InputError(f"{study.document.label}: only trials of whale stocks can be graded")
    for name, scenario in study.scenarios.items():
        seen = {stock for cells in scenario.setting().coverage.values() for stock, _ in cells}
        if unseen := [stock for stock in scenario.stocks if stock not in seen]:
            raise InputError(
                f"scenario '{name}': stock '{unseen[0]}' has no survey, so it cannot be graded"
            )
    return study.changed(statistics=study.document.table.get("statistics", {}) | _JUDGED)


def _single_stock_trials(store: Store) -> Iterator[tuple[str, dict[str, Any]]]:
    study, timeline = store.study, store.study.timeline
    start = timeline.first_managed
    history = {"first_year": start - 30, "last_year": start - 1, "catch": 1.0}
    for name, scenario in study.scenarios.items():
        cells = [
            Cell(name, store.labels["procedure"][0], b)
            for b in store.batches[: -(-100 // store.batch_size)]
        ]
        depletion = np.concatenate([store.read(cell, ["depletion"])["depletion"] for cell in cells])
        coverage = scenario.setting().coverage
        for stock, plan in scenario.stocks.items():
            initial = depletion[:100, store.labels["stock"].index(stock), timeline.history_length]
            biology = {
                key: v
                for key, v in plan.table.items()
                if key not in ("areas", "dispersal", "history")
            }
            own_history = history | {
                "final_depletion": {"by_replicate": np.minimum(initial, 0.99).tolist()}
            }
            seen_by = next(index for index, cells in coverage.items() if stock in dict(cells))
            tables = scenario.spec.observation
            survey = tables["indices"][seen_by] | tables.get("every_index", {})
            index = {"type": "sightings", "first_year": start - 1}
            index |= {
                key: survey[key] for key in ("interval", "max_interval", "bias") if key in survey
            }
            yield (
                f"{name} / {stock}",
                {
                    "operating_model": {"stocks": {stock: biology | {"history": own_history}}},
                    "observation": {"indices": {"survey": index}},
                },
            )


def equivalent_study(store: Store) -> Study:
    """For each stock, a single-stock trial with its biology, surveys and starting depletion."""
    study = store.study
    table = {
        "name": f"{study.spec.name}: equivalent single-stock trials",
        "seed": study.spec.seed,
        "replicates": 100,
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
    table, rows = performance.table, []
    for (scenario, procedure, stock), own in table[table.statistic.isin(_JUDGED)].groupby(
        ["scenario", "procedure", "stock"], sort=False
    ):
        if scenario in performance._study.scenarios:
            values = dict(zip(own.statistic, own.value, strict=True))
            bounds = {
                (g, name): thresholds[f"{scenario} / {stock}", g, name]
                for g in _TUNINGS
                for name in values
            }
            earned = [grade for (grade, name), bound in bounds.items() if values[name] > bound]
            figures = {name.removeprefix("grading_"): value for name, value in values.items()}
            figures |= {
                f"{name.removeprefix('grading_')}_{_TUNINGS[g]:.2f}": b
                for (g, name), b in bounds.items()
            }
            grade = earned[0] if earned else GRADES[0]
            rows.append(
                {"scenario": scenario, "procedure": procedure, "stock": stock, "grade": grade}
                | figures
            )
    return pd.DataFrame(rows)
