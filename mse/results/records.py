"""Turning a finished simulation into the arrays that are stored."""

from typing import TypeAlias

import numpy as np

from assessment.inference.diagnostics import Diagnostics
from mse.files.scenario import Scenario
from mse.procedures.manager import Manager
from operating_models.common.arrays import Floats, Ints, total
from operating_models.common.distributions import Distribution
from operating_models.common.quantities import ByReplicate
from operating_models.world import World

#: For each variable and each label along its named dimension, an array whose rows are replicates.
Record: TypeAlias = dict[str, dict[str, Floats]]


def uncertain_parameters(scenario: Scenario) -> dict[str, tuple[str, str]]:
    """The parameters that differ between replicates: by label, their owner and their name."""
    tables = [
        (name, each) for name, plan in scenario.stocks.items() for each in plan.populations.values()
    ]
    found = {
        f"{owner}.{name}": (owner, name)
        for owner, table in [*tables, *scenario.observation.indices.items()]
        for name, quantity in table.quantities().items()
        if isinstance(quantity, Distribution | ByReplicate)
    }
    for owner, plan in scenario.stocks.items():
        for spec in plan.fit.spec.assessment.hypotheses.values() if plan.fit else ():
            derived = {
                "depletion": spec.population.roles["capacity"],
                "process_variance": "process_sd",
            }
            found |= {
                f"{owner}.{derived[n]}": (owner, derived[n]) for n in derived if n in spec.priors
            }
    return found


def record_scenario(scenario: Scenario, history: World) -> Record:
    """What is the same under every procedure."""
    script = history.script
    never, stopped = World(script), history.fork()
    record: Record = {}
    for name, world in (("unfished_biomass", never), ("no_catch_biomass", stopped)):
        world.run_unfished()
        record[name] = {stock: biomass[:, :-1] for stock, biomass in world.biomass.items()}
        record[f"final_{name}"] = {
            stock: biomass[:, -1] for stock, biomass in world.biomass.items()
        }
    record["capacity"] = {name: stock.dynamics[0].capacity for name, stock in script.stocks.items()}
    for point in ("bmsy", "fmsy", "msy"):
        record[point] = {
            name: np.array(
                [getattr(year.reference_points, point) for year in stock.dynamics[:-1]]
            ).T
            for name, stock in script.stocks.items()
        }
    forcings = script.environment.forcings
    record["environment"] = {name: each.multiplier[:-1].T for name, each in forcings.items()}
    record["regime"] = {name: each.regime[:-1].T for name, each in forcings.items()}
    values = {name: each.values for name, each in script.surveys.items()}
    values |= {name: values.get(name, {}) | each.values for name, each in script.stocks.items()}
    absent = np.full(script.chance.shape, np.nan)
    record["parameters"] = {
        label: values[owner].get(name, absent)[history.t]
        for label, (owner, name) in uncertain_parameters(scenario).items()
    }
    return record


def record_procedure(world: World, manager: Manager) -> Record:
    stocks, shares, units = world.script.stocks, world.script.space.shares, manager.units
    yearly: Record = {
        "biomass": world.biomass,
        "depletion": {
            n: b / stocks[n].dynamics[0].capacity[:, None] for n, b in world.biomass.items()
        },
        "catch": world.catch,
        "harvest_rate": world.harvest_rate,
        "quota": {name: each.quota for name, each in units.items()},
        "unit_catch": {
            name: total(world.cell_catch[cell] for cell in each.unit.cells)
            for name, each in units.items()
        },
        "unit_biomass": {
            name: total(shares[cell].T * world.biomass[cell[0]] for cell in each.unit.cells)
            for name, each in units.items()
        },
        "abundance_index": {name: index.values for name, index in world.logbook.indices.items()},
        "estimate": {name: each.estimates for name, each in units.items()},
    }
    for i, diagnostic in enumerate(Diagnostics._fields):
        yearly[diagnostic] = {name: each.diagnostics[..., i] for name, each in units.items()}
    record = {
        name: {label: a[:, :-1] for label, a in arrays.items()} for name, arrays in yearly.items()
    }
    return record | {"final_biomass": {name: b[:, -1] for name, b in world.biomass.items()}}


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
