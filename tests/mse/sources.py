"""A simulated stock in every kind of source that a study can be conditioned on."""

import numpy as np

from mse.simulation.job import Job
from mse.simulation.preparation import prepared
from mse.study.study import Study
from tests.helpers import EXAMPLES, PERFECT, write
from validation.comparison import simulate
from validation.families import lognormal
from validation.look_alikes import ices
from validation.look_alikes.report import write_mcmc, write_run
from validation.look_alikes.synthesis import Model

CLOSED = {"rule": {"type": "no_fishing"}}
RUNS = {
    "synthesis": Model(discards=True, initial_f=0.2),
    "synthesis in parts": Model(sexes=2, seasons=2, areas=2, function=6),
    "synthesis by Pope": Model(pope=True, function=2),
    "synthesis with MCMC": Model(discards=True),
}
#: The imports, and then the fits.
IMPORTS = [*RUNS, "TAF", "SAM", "FLR with iterations"]
SOURCES = [*IMPORTS, "biomass fit", "age fit"]
PRIORS = {"B0": lognormal(300, 0.5), "M": lognormal(0.25, 0.1), "steepness": 0.8}
PRIORS |= {"linf": 100, "growth_rate": 0.3, "maturity_age": 3, "selectivity_age": 2}
AGE_FIT = {
    "data": {"file": str(EXAMPLES / "albacore/albacore.csv")},
    "assessment": {"model": "age_structured", "max_age": 8, "priors": PRIORS, "particles": 2048},
}


def rescaled(stock, numbers, f=1.0):
    """An ICES stock with its numbers, and its F, multiplied. Its totals are left out."""
    tables = stock.tables | {"f": stock.tables["f"] * f}
    for name in ("n", "cn", "ln", "survey"):
        tables[name] = tables[name] * numbers
    n, fishing, m = (tables[name] for name in ("n", "f", "nm"))
    tables["cn"] = n * fishing / (fishing + m) * -np.expm1(-fishing - m)
    tables["ln"] = tables["cn"] * tables["lf"]
    totals = {"TSB": n * tables["sw"], "Catch": tables["cn"] * tables["cw"]}
    return stock._replace(tables=tables, summary={k: v.sum(axis=1) for k, v in totals.items()})


def iterations():
    return [rescaled(ices.simulate(seed=seed), 0.4 + 0.3 * seed) for seed in (1, 2, 3)]


def write_all(folder):
    """Each source's `condition_on`, by name."""
    conditions = {"biomass fit": str(EXAMPLES / "albacore/fit.toml")}
    conditions["age fit"] = str(write(folder / "fit.json", AGE_FIT))
    for name, model in RUNS.items():
        write_run(model, folder / name)
        conditions[name] = {"stock_synthesis": str(folder / name)}
    write_mcmc(folder / "synthesis with MCMC", [0.8, 1.1, 1.5], [1, 2, 3])
    ices.write_taf(ices.simulate(), folder / "TAF")
    ices.write_sam(ices.simulate(first_age=0), folder / "SAM")
    first, *others = iterations()
    ices.write_flr(first, folder / "FLR with iterations", others)
    for name in IMPORTS[len(RUNS) :]:
        conditions[name] = {"ices": str(folder / name), "fbar": ices.FBAR}
    return conditions


def conditioned(condition, keys=None, procedure=PERFECT, **changes):
    model = {"condition_on": condition} | (keys or {})
    return {"years": 4, "operating_model": model, "procedures": {"p": procedure}} | changes


def outcome(table, replicates=4, scenario="base"):
    """Every array. Those of the one stock have lost their label."""
    found = simulate(table, replicates, scenario)
    return {name: each.get("stock", each) for name, each in (found[None] | found["p"]).items()}


def outcomes(table, scenarios, replicates=4):
    """Those of several scenarios, which share any fit."""
    job = Job.prepare(Study.open(table | {"scenarios": scenarios}))
    found = {}
    for scenario in scenarios:
        parts = dict(job.simulate(scenario, np.arange(replicates), ["p"]))
        arrays = parts[None] | parts["p"]
        found[scenario] = {name: each.get("stock", each) for name, each in arrays.items()}
    return found


def history(table, replicates=4):
    return next(Job.prepare(Study.open(table)).histories("base", np.arange(replicates)))


def warnings(table):
    return " ".join(prepared(Study.open(table | {"replicates": 4})).warnings)


def assert_alike(one, other, rtol=1e-9, note=""):
    assert one.keys() == other.keys()
    for name, array in one.items():
        if isinstance(array, dict):
            assert_alike(array, other[name], rtol, f"{note} {name}")
        else:
            np.testing.assert_allclose(array, other[name], rtol, 1e-12, err_msg=f"{note} {name}")
