"""Each draw's stock as it is now, in the terms of an operating model, for rules to project."""

import numpy as np

from assessment.models.catch_at_age.arrays import Cohorts
from assessment.models.catch_at_age.likelihood import CatchAtAgeLikelihood
from operating_models.common.arrays import Floats, ratio
from operating_models.populations.age_structured import AssessedAges, with_ages
from operating_models.populations.ages.parts import (
    AssessedSchedules,
    Biology,
    Gear,
    Group,
    Structure,
)
from operating_models.populations.ages.values_at_age import RECENT_YEARS
from operating_models.projection import Projection

_FLEET = "all"


def _recent_fishing(target: CatchAtAgeLikelihood, cohorts: Cohorts) -> tuple[Floats, Floats]:
    """The fleets' joint selectivity and catch weight, as (age, draw), in the last years fished."""
    fleets = target.tables.fleets.values()
    years = np.flatnonzero(np.any([fleet.is_fishing for fleet in fleets], axis=0))[-RECENT_YEARS:]
    by_fleet = cohorts.fishing[:, years].mean(axis=1)
    weights = np.array([fleet.weight[-1] for fleet in fleets])[..., None]
    fishing = by_fleet.sum(axis=0)
    return ratio(fishing, fishing.max(axis=0)), ratio((by_fleet * weights).sum(axis=0), fishing)


def _source(target: CatchAtAgeLikelihood, cohorts: Cohorts) -> AssessedSchedules:
    """The present schedules, which are those of every year ahead."""
    tables = target.tables

    def of_group(at_age: Floats) -> Floats:
        padded = np.pad(at_age.reshape(len(tables.ages), -1), ((tables.ages.start, 0), (0, 0)))
        return padded[None, :, None]

    selectivity, weight = (of_group(each)[None] for each in _recent_fishing(target, cohorts))
    ones = np.ones((1, 1, 1))
    unknown = np.full((1, 1, 1, 1), np.nan)
    life = Biology(
        mortality=of_group(tables.mortality[-1])[None],
        weight=weight[0],
        fecundity=of_group(tables.fecundity[-1]),
        m_before=of_group(tables.m_before[-1]),
        f_before=of_group(tables.f_before[-1]),
        recruit_shares=ones,
        length=unknown,
        length_sd=unknown,
    )
    always = ones[None, None]
    gear = Gear(
        f=ones,
        selectivity=selectivity,
        retention=always,  # the fit does not tell landings from discards
        discard_mortality=always,
        landed_weight=weight,
        discard_weight=weight,
        exploitable_weight=weight,
    )
    structure = Structure((Group(),), tables.ages[0], tables.ages[-1], (1.0,), 0)
    return AssessedSchedules(structure, range(0), life, {_FLEET: gear})


def projection(
    target: CatchAtAgeLikelihood, z: Floats, cohorts: Cohorts, rng: np.random.Generator
) -> Projection:
    """Cohorts that are spawned but have yet to recruit are drawn about the curve."""
    tables = target.tables
    draws = z.shape[1]
    first_age = target.tables.ages.start
    population = AssessedAges.model_validate(
        {
            "recruitment": target.spec.recruitment,
            "first_age": first_age,
            "max_age": tables.ages[-1],
            "mean_f_ages": [tables.mean_f_ages[0], tables.mean_f_ages[-1]],
            "fleets": {_FLEET: {}},
            "assessed": _source(target, cohorts),
        }
    )
    values = population.values_for(draws) | target.values(z)
    state = np.concatenate([np.zeros((first_age, draws)), cohorts.numbers[-1]])
    present = Projection(population, values, state)
    dynamics = with_ages(present.dynamics)
    for age in range(first_age):
        deviation = population.deviation(rng.standard_normal((draws,)), values)
        state[age] = dynamics.recruits(cohorts.ssb[max(tables.years - age, 0)], deviation)
    # A state's own recruits are as if no spawners were caught, until the year's F is known.
    unfished = dynamics.recruits(dynamics.measure(state))
    state[0] *= ratio(unfished, dynamics.recruits(cohorts.ssb[-1]))
    return present
