"""A small stock with ages, and its equations written out separately."""

import numpy as np

from operating_models.common.spec import merge
from tests.helpers import HISTORY, study
from validation.comparison import simulate

M = np.array([0.5, 0.3, 0.2, 0.2, 0.2, 0.2])
WEIGHT = np.array([0.3, 0.9, 2.0, 3.5, 5.0, 7.0])
MATURITY = np.array([0.0, 0.3, 0.7, 1.0, 1.0, 1.0])
SELECTIVITY = np.array([0.2, 0.6, 1.0, 1.0, 0.8, 0.7])
#: Its ages are 1 to 6, and its recruitment does not depend on its spawners.
STOCK = {
    "replace": True,
    "model": "age_structured",
    "first_age": 1,
    "max_age": 6,
    "B0": 1000,
    "steepness": 1.0,
    "M_at_age": M.tolist(),
    "weight_at_age": WEIGHT.tolist(),
    "maturity_at_age": MATURITY.tolist(),
    "fleets": {"trawl": {"selectivity_at_age": SELECTIVITY.tolist()}},
    "mean_f_ages": [2, 4],
    "history": HISTORY,
}
PERFECT = {"model": "perfect"}


def advice(f=0.3, trigger=0, **keys):
    return {"type": "ices_advice", "f": f, "ages": [2, 4], "trigger": trigger, **keys}


def aged_study(procedures, stock=None, **changes):
    return merge(
        study(procedures, operating_model=STOCK, **changes), {"operating_model": stock or {}}
    )


def outcome(procedure, stock=None, replicates=2, **changes):
    """Each array of the one stock or unit, as (replicate, year)."""
    found = simulate(aged_study({"p": procedure}, stock, **changes), replicates)
    return {
        name: next(iter(arrays.values()))
        for name, arrays in (found[None] | found["p"]).items()
        if arrays
    }


def f_at_age(mean_f):
    return mean_f * SELECTIVITY / SELECTIVITY[1:4].mean()


def baranov(numbers, mean_f):
    f = f_at_age(mean_f)
    return (numbers * WEIGHT * f / (f + M) * (1 - np.exp(-f - M))).sum()


def next_year(numbers, mean_f, recruits):
    alive = numbers * np.exp(-f_at_age(mean_f) - M)
    return np.r_[recruits, alive[:-2], alive[-2] + alive[-1]]


def spawners(numbers):
    return (numbers * WEIGHT * MATURITY).sum()


def per_recruit(mean_f):
    z = f_at_age(mean_f) + M
    numbers = np.exp(-np.r_[0, np.cumsum(z[:-1])])
    numbers[-1] /= 1 - np.exp(-z[-1])
    return numbers


R0 = 1000 / spawners(per_recruit(0))


def true_numbers(run, row, t):
    """From a replicate's stored F and recruits."""
    numbers = R0 * per_recruit(0)
    for year in range(t):
        numbers = next_year(numbers, run["mean_f"][row, year], run["recruitment"][row, year + 1])
    return numbers
