"""An assessment's own draws, and numbers at age for those that have none."""

import numpy as np

from assessment.readers.arranging import Arranger
from assessment.readers.assessed import Draws
from operating_models.common.arrays import Floats, Ints, ratio, total


def count_draws(arranger: Arranger) -> int:
    """How many there are, once their arrays are found to be sound."""
    draws = arranger.assessed.draws or Draws()
    numbers = arranger.assessed.numbers
    shapes = {
        "numbers": numbers.shape,
        "recruits": numbers.shape[:1],
        "spawning_biomass": numbers.shape[:1],
    }
    given = {name: value for name, value in vars(draws).items() if isinstance(value, np.ndarray)}
    count = max(map(len, given.values()), default=0)
    for name, value in given.items():
        if value.shape != (shape := (count, *shapes.get(name, ()))):
            arranger.refuse(f"its draws of {name} have shape {value.shape}, and not {shape}")
        if not (np.isfinite(value) & (value >= 0)).all():
            arranger.refuse(f"some of its draws of {name} are negative or missing")
    if (draws.recruits is None) != (draws.spawning_biomass is None):
        arranger.refuse("its draws need both recruits and spawning biomass, or neither")
    return count


def scaled_numbers(arranger: Arranger, rows: Ints, maturity: Floats) -> Floats:
    """The best fit's, scaled to some draws' recruits and spawners, as (group, age, year, draw).

    Args:
        arranger: That of the best fit.
        maturity: What each fish adds to the spawning biomass, as (group, age, year).
    """
    draws = arranger.assessed.draws
    first_age = arranger.assessed.first_age
    assert draws
    assert draws.recruits is not None
    assert draws.spawning_biomass is not None
    best = arranger.numbers[..., 0]
    _, ages, years = best.shape
    strength = ratio(draws.recruits[rows].T, best[:, first_age].sum(axis=0)[:, None])
    recruited = np.clip(np.arange(years) - np.arange(ages)[:, None] + first_age, 0, years - 1)
    numbers = best[..., None] * strength[recruited]
    ssb = total(numbers * maturity[:, :, :years, None])
    older = total(ssb[first_age + 1 :])
    youngest = ssb[first_age]
    wanted = draws.spawning_biomass[rows].T - youngest
    if (wanted <= 0).any():
        arranger.refuse("a draw's spawning biomass is less than that of its recruits alone")
    numbers[:, first_age + 1 :] *= ratio(wanted, older)
    return numbers
