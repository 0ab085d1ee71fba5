"""Rerunning one replicate, to show what a procedure saw, believed and decided."""

import logging
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from assessment.inference.diagnostics import FitStatus
from mse.analysis.advice.real_data import PER_SIGHTING, WEIGHT
from mse.analysis.advice.standard_errors import se_is_in_units
from mse.notebook import Tabulated
from mse.procedures.manager import UnitManager
from mse.results.store import Cell, Store
from mse.results.variables import Record
from mse.simulation.job import Job
from mse.simulation.loop import run_procedures
from mse.simulation.records import record_procedure
from mse.study.study import Study
from operating_models.common.errors import InputError, listed, require_known
from operating_models.simulation import Simulation


@dataclass(frozen=True)
class Replay(Tabulated):
    """One replicate, year by year.

    Attributes:
        table: A row for each unit and managed year: the latest data that had arrived, the estimate
            beside the truth, the quota and the catch.
        data: For each unit, all that was observed, in the form that `advise` reads.
        matches: Whether it reproduced the stored results bit for bit. None if they are not stored.
    """

    table: pd.DataFrame
    data: dict[str, pd.DataFrame]
    matches: bool | None


def choose(name: str | None, choices: list[str], what: str) -> str:
    """The named one, which may go unnamed if it is the only one."""
    if name is None and len(choices) > 1:
        raise InputError(f"say which {what} with --{what}. Choose from: {listed(choices)}")
    require_known(name or choices[0], choices, what)
    return name or choices[0]


def _year(
    simulation: Simulation, name: str, unit: UnitManager, record: Record, year: int
) -> dict[str, Any]:
    t = year - simulation.streams.timeline.first
    seen = unit.observe(simulation.observed_data, year)
    row: dict[str, Any] = {"year": year, "unit": name, "last_catch": seen.catch[0, -1]}
    for label, index in seen.indices.items():
        row[f"latest_{label}"] = index.values[0, index.latest()[0]]
    status = record["fit_status"][name][0, t]
    low, median, high = unit.estimates[0, t]
    effort = {"effort": unit.effort[0, t]} if unit.procedure.control == "effort" else {}
    return row | {
        "estimate_q05": low,
        "estimate": median,
        "estimate_q95": high,
        "true_biomass": record["unit_biomass"][name][0, t],
        "ess": record["ess"][name][0, t],
        "fit": "held" if np.isnan(status) else FitStatus(int(status)).name.lower(),
        "quota": unit.quota[0, t],
        **effort,
        "catch": record["unit_catch"][name][0, t],
    }


def _observed(study: Study, simulation: Simulation, unit: UnitManager) -> pd.DataFrame:
    observed_data = simulation.observed_data
    years = simulation.streams.timeline.years[:-1]
    columns = {"catch": sum(observed_data["catch"][cell][0] for cell in unit.unit.cells)}
    for name in unit.unit.indices:
        columns[name] = (index := observed_data["indices"][name]).values[0]
        se = index.se_in_units() if se_is_in_units(study, unit.procedure, name) else index.se
        beside = {"_se": se, WEIGHT: index.weights}
        if (index.values == 0).any():
            beside[PER_SIGHTING] = index.per_sighting
        for suffix, array in beside.items():
            if array is not None:
                columns[name + suffix] = np.where(np.isnan(index.values[0]), np.nan, array[0])
    stocks = dict.fromkeys(stock for stock, _ in unit.unit.cells)
    samples = [
        observed_data["ages"][stock][0] for stock in stocks if stock in observed_data["ages"]
    ]
    if len({sample.shape for sample in samples}) == 1:  # else the procedure was given none
        by_age = np.sum(samples, axis=0).T
        columns |= {f"age_{age}": counts for age, counts in enumerate(by_age)}
        columns["sample_size"] = by_age.sum(axis=0)
    if measured := [
        observed_data["lengths"][stock] for stock in stocks if stock in observed_data["lengths"]
    ]:
        by_class = np.sum([each.counts[0] for each in measured], axis=0).T
        classes = map(partial(np.format_float_positional, trim="-"), measured[0].classes)
        columns |= {f"length_{length}": n for length, n in zip(classes, by_class, strict=True)}
    columns |= {name: values[0] for name, values in observed_data["environment"].items()}
    return pd.DataFrame(columns).iloc[:-1].set_index(pd.Index(years, name="year")).reset_index()


def replay(store: Store, scenario: str | None, procedure: str | None, replicate: int) -> Replay:
    study = store.study
    scenario = choose(scenario, list(study.scenarios), "scenario")
    procedure = choose(procedure, list(study.procedures), "procedure")
    if not 0 <= replicate < store.replicates:
        raise InputError(f"--replicate must be from 0 to {store.replicates - 1}")
    (history,) = Job.prepare(study).histories(scenario, np.array([replicate]))
    ((_, simulation, manager),) = run_procedures(study, history, [procedure])
    record = record_procedure(simulation, manager)
    timeline = study.timeline
    rows = [
        _year(simulation, name, unit, record, year)
        for name, unit in manager.units.items()
        for year in range(timeline.first_managed, timeline.last + 1)
    ]
    batch, row = divmod(replicate, store.batch_size)
    cell = Cell(scenario, procedure, batch)
    matches = None
    if store.read(cell, ["done"])["done"][row]:
        matches = store.holds(cell, row, record)
    if store.other_release and not matches:
        logging.getLogger(__name__).warning(
            "This replay does not show the stored numbers. %s", *store.release_warnings
        )
    data = {name: _observed(study, simulation, unit) for name, unit in manager.units.items()}
    return Replay(pd.DataFrame(rows), data, matches)
