"""The closed loop. Every study, on every engine, goes through `manage`."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from mse.files.study import Study
from mse.files.user_code import UserCodeError
from mse.procedures.bayesian import Bayesian
from mse.procedures.estimator import Assignment, Estimator, Oracle
from mse.procedures.manager import Manager, UnitManager
from mse.procedures.procedure import Procedure
from mse.procedures.units import Unit
from operating_models.world import World


def manage(world: World, manager: Manager, until: int) -> None:
    """Each year: observe, assess and apply the rule, implement, and advance the stocks."""
    for year in range(world.year, until + 1):
        data = manager.observe(world.logbook, year)
        try:
            with np.errstate(all="ignore"):  # draws with no weight may hold any value
                quotas = manager.decide(data, year)
        except UserCodeError as error:
            raise UserCodeError(f"year {year}, {error}") from error
        catches = world.implement(quotas)
        world.advance(catches)


def _estimator(procedure: Procedure, name: str, unit: Unit, world: World) -> Estimator | None:
    if procedure.assessment is None:
        return None
    oracle = None
    if procedure.uses_truth:
        stock = unit.cells[0][0]
        oracle = Oracle(partial(world.reveal, unit.cells), partial(world.reveal_outlook, stock))
    assignment = Assignment(name, world.script.chance, procedure.lag, oracle)
    return procedure.assessment.estimator(assignment)


def run_procedures(
    study: Study, history: World, names: Sequence[str]
) -> Iterator[tuple[str, World, Manager]]:
    """Apply each procedure to a copy of one history. A first fit common to several is shared."""
    setting, chance = history.script.setting, history.script.chance
    layouts = {name: study.procedures[name].lay_out(setting) for name in names}

    def first_fit(name: str, unit: str) -> Any:
        procedure, table = study.procedures[name], study.document.table["procedures"][name]
        shareable = isinstance(procedure.assessment, Bayesian)
        data = procedure.lag, procedure.needs_absolute, unit, layouts[name][unit]
        return shareable and repr((table["assessment"], data))

    fitted: dict[Any, Estimator | None] = {}
    for position, name in enumerate(names):
        procedure, world = study.procedures[name], history.fork()
        units = {}
        for label, unit in layouts[name].items():
            shared = deepcopy(fitted.get(first_fit(name, label)))
            estimator = shared or _estimator(procedure, label, unit, world)
            units[label] = UnitManager(procedure, unit, chance, estimator)
        manager = Manager(procedure, units, setting.implementation.agreed)
        wanted = {
            first_fit(later, unit) for later in names[position + 1 :] for unit in layouts[later]
        }
        try:
            manage(world, manager, until=chance.timeline.first_managed)
            for label, managed in units.items():
                if (key := first_fit(name, label)) and key in wanted and key not in fitted:
                    fitted[key] = deepcopy(managed.estimator)
            manage(world, manager, until=chance.timeline.last)
        except UserCodeError as error:
            raise UserCodeError(f"procedure '{name}', {error}") from error
        yield name, world, manager
