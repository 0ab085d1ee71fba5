"""The closed loop. Every study, on every engine, goes through `manage`."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from mse.files.user_code import UserCodeError
from mse.procedures.estimator import Estimator, TermsOfReference
from mse.procedures.manager import Manager, UnitManager
from mse.procedures.procedure import Procedure
from mse.procedures.units import Unit
from mse.simulation.place import reached
from mse.study.study import Study
from operating_models.model import OperatingModel
from operating_models.oracle import Oracle
from operating_models.simulation import Simulation


def manage(simulation: Simulation, manager: Manager, until: int) -> None:
    """Each year: observe, assess and apply the rule, implement, and advance the stocks."""
    for year in range(simulation.year, until + 1):
        reached(year=year)
        data = manager.observe(simulation.observed_data, year)
        try:
            with np.errstate(all="ignore"):  # draws with no weight may hold any value
                quotas = manager.decide(data, year)
        except UserCodeError as error:
            raise UserCodeError(f"year {year}, {error}") from error
        if manager.limits_effort(year):
            removals = simulation.exert(quotas)
        else:
            removals = simulation.implement(quotas)
        simulation.advance(removals)


def _estimator(
    procedure: Procedure, name: str, unit: Unit, simulation: Simulation
) -> Estimator | None:
    if procedure.assessment is None:
        return None
    oracle = Oracle(simulation, unit.cells) if procedure.uses_truth else None
    terms = TermsOfReference(name, simulation.streams, procedure.lag, oracle)
    return procedure.assessment.estimator(terms)


def _f_ages(procedure: Procedure, unit: Unit, operating_model: OperatingModel) -> range | None:
    """The ages of the stored mean F, if the assessment's own idea of it is worth storing too."""
    population = operating_model.aged.get(unit.cells[0][0])
    can_err = procedure.control == "catch" and not procedure.is_reference
    if population and can_err and unit.is_one_stock(operating_model):
        return population.averaged_ages
    return None


class FirstFit(NamedTuple):
    """All that a unit's first assessment depends on. Procedures that agree on it share the fit."""

    assessment: str
    lag: int
    sums_surveys: bool
    unit: str
    layout: str


def _first_fits(study: Study, name: str, units: Mapping[str, Unit]) -> dict[str, FirstFit]:
    """Of each unit of a procedure, if its assessment is costly enough to be worth sharing."""
    procedure = study.procedures[name]
    if not procedure.models.hypotheses:
        return {}
    keys = repr(study.document.table["procedures"][name]["assessment"])
    return {
        label: FirstFit(keys, procedure.lag, procedure.needs_absolute, label, repr(unit))
        for label, unit in units.items()
    }


def set_up(
    procedure: Procedure, history: Simulation, fitted: Mapping[str, Estimator | None]
) -> tuple[Simulation, Manager]:
    """A copy of a history, and its manager. Units that are `fitted` start from a copy of that."""
    operating_model = history.operating_model
    streams = history.streams
    layout = procedure.lay_out(operating_model)
    simulation = history.fork()
    if procedure.size_limit or procedure.control == "effort":
        stocks = {stock for unit in layout.values() for stock, _ in unit.cells}
        simulation.regulate(procedure.size_limit, stocks)
    units = {}
    for label, unit in layout.items():
        if label in fitted:
            estimator = deepcopy(fitted[label])
        else:
            estimator = _estimator(procedure, label, unit, simulation)
        units[label] = UnitManager(
            procedure, unit, streams, estimator, _f_ages(procedure, unit, operating_model)
        )
    return simulation, Manager(procedure, units, operating_model.implementation.agreed)


def run_procedures(
    study: Study, history: Simulation, names: Sequence[str]
) -> Iterator[tuple[str, Simulation, Manager]]:
    """Apply each procedure to a copy of one history. A first fit common to several is shared."""
    operating_model = history.operating_model
    streams = history.streams
    layouts = {name: study.procedures[name].lay_out(operating_model) for name in names}
    first_fits = {name: _first_fits(study, name, layouts[name]) for name in names}
    uses = Counter(fit for name in names for fit in first_fits[name].values())
    fitted: dict[FirstFit, Estimator | None] = {}
    for name in names:
        reached(procedure=name)
        shared = {label: fitted[fit] for label, fit in first_fits[name].items() if fit in fitted}
        simulation, manager = set_up(study.procedures[name], history, shared)
        try:
            manage(simulation, manager, until=streams.timeline.first_managed)
            for label, fit in first_fits[name].items():
                if uses[fit] > 1 and fit not in fitted:
                    fitted[fit] = deepcopy(manager.units[label].estimator)
            manage(simulation, manager, until=streams.timeline.last)
        except UserCodeError as error:
            raise UserCodeError(f"procedure '{name}', {error}") from error
        reached(procedure=name)
        yield name, simulation, manager
