"""Whether real data at age are of the kind that a procedure was tested with."""

import numpy as np

from mse.procedures.units import Unit
from mse.study.scenario import Scenario
from operating_models.common.errors import InputError
from operating_models.observation.data import Observations
from operating_models.observation.known import pooled_mortality

#: Catches that differ from the study's history by this factor are taken to be in another unit.
_OTHER_UNIT = 10.0
#: An M that differs from the study's by more than this share gets a warning.
_OTHER_M = 0.05


def require_like_study(real: Observations, scenario: Scenario, unit: Unit) -> None:
    """Insist on the study's fleets, ages, kinds of index and unit of weight."""
    assert real.schedules
    name = unit.cells[0][0]
    stock = scenario.operating_model().aged[name]
    if (tested := len(stock.fleets) or 1) != len(real.catch_at_age):
        raise InputError(
            f"the procedure was tested with {tested} fleets, but the data have "
            f"{len(real.catch_at_age)}"
        )
    first, last = real.schedules.first_age, real.schedules.mortality.shape[2] - 1
    if (first, last) != (stock.first_age, stock.max_age):
        raise InputError(
            f"the data have ages {first} to {last}, but the procedure was tested with "
            f"{stock.first_age} to {stock.max_age}. Set data.plus_group, or change the files"
        )
    for label in unit.indices.keys() & real.indices.keys():
        survey = scenario.observation.indices[label]
        was_at_age = survey.is_at_age
        if was_at_age != (real.indices[label].at_age is not None):
            how = "with" if was_at_age else "without"
            raise InputError(f"index '{label}' was tested {how} ages, unlike that in the data")
        if not (was_at_age or survey.measure == "biomass" or label in real.schedules.index_weight):
            raise InputError(
                f"index '{label}' was not tested as one of spawning biomass, which is all that "
                "ICES's files can hold without ages"
            )
    if history := scenario.stocks[name].real:
        _, ours, theirs = np.intersect1d(real.years, history.years, return_indices=True)
        now = real.catch[0, ours]
        then = history.catch[0, theirs]
        both = (now > 0) & (then > 0)
        factor = np.median(now[both] / then[both]) if both.any() else 1.0
        if not 1 / _OTHER_UNIT < factor < _OTHER_UNIT:
            raise InputError(
                f"the catches are {factor:.3g} times those of the study's history. Put the numbers "
                "and weights in its units"
            )


def other_mortality(real: Observations, scenario: Scenario, unit: Unit) -> list[str]:
    """A warning if the data's M is not that of the history, which the procedure was told."""
    recruitment = scenario.stocks[unit.cells[0][0]].recruitment
    if not (recruitment and real.schedules):
        return []
    imported = recruitment.imported
    _, ours, theirs = np.intersect1d(real.years, imported.observations.years, return_indices=True)
    if not ours.size:
        return []
    ages = slice(real.schedules.first_age, None)
    told = np.array([pooled_mortality(imported.best.fished[t])[0] for t in theirs])
    factor = told[:, ages].mean() / real.schedules.mortality[0, ours, ages].mean()
    if abs(factor - 1) <= _OTHER_M:
        return []
    return [
        f"The procedure was tested knowing an M that is {factor:.2f} times that of these data, so "
        "this is not the advice that was tested. Give the data the study's M."
    ]
