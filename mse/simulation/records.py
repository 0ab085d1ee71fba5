"""Turning a finished simulation into the arrays that are stored."""

import numpy as np

from assessment.inference.diagnostics import Diagnostics
from mse.procedures.manager import Manager, UnitManager
from mse.results.variables import Record
from mse.study.scenario import Scenario, uncertain_parameters
from operating_models.common.arrays import Floats, Ints, ratio, total
from operating_models.populations.ages.equilibria import MeanFs
from operating_models.populations.ages.targets import f_of_catch_times, reference_fs
from operating_models.realisation import Realisation
from operating_models.simulation import Simulation

_OF_THE_FISHERY = (
    *("biomass", "catch", "harvest_rate", "recruitment", "mean_f"),
    *("landings", "discards", "fleet_catch"),
)


def record_scenario(scenario: Scenario, history: Simulation) -> Record:
    """What is the same under every procedure."""
    realisation = history.realisation
    record: Record = {}
    for name, since_the_start in (("unfished_biomass", True), ("no_catch_biomass", False)):
        by_stock = history.biomass_without_catch(since_the_start=since_the_start)
        record[name] = {stock: biomass[:, :-1] for stock, biomass in by_stock.items()}
        record[f"final_{name}"] = {stock: biomass[:, -1] for stock, biomass in by_stock.items()}
    record["capacity"] = {name: stock.capacity for name, stock in realisation.stocks.items()}
    for point in ("bmsy", "fmsy", "msy"):
        record[point] = {
            name: np.array(
                [getattr(year.reference_points, point) for year in stock.reference_dynamics[:-1]]
            ).T
            for name, stock in realisation.stocks.items()
        }
    record |= _mean_fs(realisation)
    forcings = realisation.environment.forcings
    record["environment"] = {name: each.multiplier[:-1].T for name, each in forcings.items()}
    record["regime"] = {name: each.regime[:-1].T for name, each in forcings.items()}
    values = {name: each.values for name, each in history.surveys.items()}
    values |= {
        name: values.get(name, {}) | each.values for name, each in realisation.stocks.items()
    }
    absent = np.full(realisation.streams.shape, np.nan)
    record["parameters"] = {
        label: values[owner].get(name, absent)[history.t]
        for label, (owner, name) in uncertain_parameters(scenario).items()
    }
    return record


def _mean_fs(realisation: Realisation) -> Record:
    """The mean F at each reference point, worked out once for years that share their equations."""
    record: Record = {f"mean_f_{point}": {} for point in MeanFs._fields}
    for name, population in realisation.system.aged.items():
        years = realisation.stocks[name].reference_dynamics[:-1]
        found = {
            dynamics: reference_fs(dynamics, population.averaged_ages, population.spr)
            for dynamics in dict.fromkeys(years)
        }
        for point in MeanFs._fields:
            record[f"mean_f_{point}"][name] = np.array([getattr(found[y], point) for y in years]).T
    return record


def _assessed_biomass(simulation: Simulation, manager: UnitManager) -> Floats:
    """The truth to set beside a unit's estimates. NaN where they pool unlike things."""
    shares = simulation.realisation.space.shares
    cells = manager.unit.cells
    assessment = manager.procedure.assessment
    surveyed: list[str] = [simulation.surveys[name].survey.measure for name in manager.unit.indices]
    truth, *others = (
        total(shares[cell].T * simulation.records[kind][cell[0]] for cell in cells)
        for kind in (assessment.estimates(surveyed) if assessment else ["biomass"])
    )
    for other in others:
        truth = np.where(np.isclose(truth, other, rtol=1e-9, atol=0), truth, np.nan)
    return truth


def _unit_catch(simulation: Simulation, manager: UnitManager) -> Floats:
    return total(simulation.cell_catch[cell] for cell in manager.unit.cells)


def _expected_f(simulation: Simulation, manager: UnitManager) -> Floats:
    """Carried over from the quota to the catch that was taken, where the two differ."""
    taken = ratio(_unit_catch(simulation, manager), manager.assessed_quota)
    return np.where(taken > 0, f_of_catch_times(manager.expected_f, taken), np.nan)


def record_procedure(simulation: Simulation, manager: Manager) -> Record:
    stocks = simulation.realisation.stocks
    units = manager.units
    biomass = simulation.records["biomass"]
    yearly: Record = {name: simulation.records.get(name, {}) for name in _OF_THE_FISHERY}
    yearly |= {
        "depletion": {
            name: each / stocks[name].capacity[:, None] for name, each in biomass.items()
        },
        "quota": {name: each.quota for name, each in units.items()},
        "effort": {name: each.effort for name, each in units.items()},
        "unit_catch": {name: _unit_catch(simulation, each) for name, each in units.items()},
        "expected_f": {name: _expected_f(simulation, each) for name, each in units.items()},
        "reported_catch": {
            name: total(simulation.observed_data["catch"][cell] for cell in each.unit.cells)
            for name, each in units.items()
        },
        "unit_biomass": {name: _assessed_biomass(simulation, each) for name, each in units.items()},
        "abundance_index": {
            name: index.values for name, index in simulation.observed_data["indices"].items()
        },
        "estimate": {name: each.estimates for name, each in units.items()},
    }
    for i, diagnostic in enumerate(Diagnostics._fields):
        yearly[diagnostic] = {name: each.diagnostics[..., i] for name, each in units.items()}
    record = {
        name: {label: a[:, :-1] for label, a in arrays.items()} for name, arrays in yearly.items()
    }
    return record | {"final_biomass": {name: b[:, -1] for name, b in biomass.items()}}


def interleave(parts: list[Record], order: Ints) -> Record:
    """Join the records of groups of replicates, and put the rows in this order."""
    if len(parts) == 1:
        return parts[0]
    return {
        name: {
            label: np.concatenate([part[name][label] for part in parts])[order] for label in arrays
        }
        for name, arrays in parts[0].items()
    }
