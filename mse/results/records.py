"""Turning a finished simulation into the arrays that are stored."""

from typing import TypeAlias

import numpy as np

from assessment.inference.diagnostics import Diagnostics
from assessment.models.age_structured import AgeAssessment
from mse.files.scenario import Scenario
from mse.procedures.bayesian import Bayesian, ClaAssessment
from mse.procedures.manager import Manager, UnitManager
from operating_models.common.arrays import Floats, Ints, total
from operating_models.common.distributions import Distribution
from operating_models.common.quantities import ByReplicate
from operating_models.world import Abundance, World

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
    record["capacity"] = {name: stock.capacity for name, stock in script.stocks.items()}
    for point in ("bmsy", "fmsy", "msy"):
        record[point] = {
            name: np.array([getattr(year.reference_points, point) for year in stock.lasting[:-1]]).T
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


def _estimated(world: World, manager: UnitManager) -> list[Abundance]:
    """The kinds of abundance that a unit's assessment calls biomass."""
    assessment = manager.procedure.assessment
    if isinstance(assessment, ClaAssessment):  # it counts whatever its surveys count
        return [world.script.surveys[name].survey.measure for name in manager.unit.indices]
    if not isinstance(assessment, Bayesian):
        return ["biomass"]
    kinds: list[Abundance] = []
    for spec in assessment.assessment.hypotheses.values():
        if isinstance(spec, AgeAssessment):
            kinds.append("mature" if spec.sexes == 1 else "mature_females")
        else:
            kinds.append("exploitable")
    return kinds


def _assessed_biomass(world: World, manager: UnitManager) -> Floats:
    """The truth to set beside a unit's estimates. NaN where they pool unlike things."""
    shares, cells = world.script.space.shares, manager.unit.cells
    truth, *others = (
        total(shares[cell].T * world.abundance[kind][cell[0]] for cell in cells)
        for kind in _estimated(world, manager)
    )
    for other in others:
        truth = np.where(np.isclose(truth, other, rtol=1e-9, atol=0), truth, np.nan)
    return truth


def record_procedure(world: World, manager: Manager) -> Record:
    stocks, units = world.script.stocks, manager.units
    yearly: Record = {
        "biomass": world.biomass,
        "depletion": {n: b / stocks[n].capacity[:, None] for n, b in world.biomass.items()},
        "catch": world.catch,
        "harvest_rate": world.harvest_rate,
        "quota": {name: each.quota for name, each in units.items()},
        "unit_catch": {
            name: total(world.cell_catch[cell] for cell in each.unit.cells)
            for name, each in units.items()
        },
        "reported_catch": {
            name: total(world.logbook.catch[cell] for cell in each.unit.cells)
            for name, each in units.items()
        },
        "unit_biomass": {name: _assessed_biomass(world, each) for name, each in units.items()},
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
