"""The state-space model's yearly updates, against chains that share no code with them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from validation import centred_chains
from validation.centred_chains import CAPACITY, Floats
from validation.comparison import Figure, simulate
from validation.depleted import RAMP
from validation.families import AGE_STOCK, lognormal
from validation.state_space_check import INDEX_SD, LEVELS

#: The median and log SD of each prior.
_PRIORS = {"K": (2500, 0.7), "r": (0.3, 0.5), "process_sd": (0.07, 0.4)}
YEARS = 20


def study(sampler: str) -> dict[str, Any]:
    """A Schaefer model with process error, fitted to an age-structured stock of 50 years."""
    priors = {name: lognormal(*prior) for name, prior in _PRIORS.items()}
    assessment = {"model": "schaefer", "priors": priors, "sampler": sampler}
    history = {"harvest_rate": {1971: 0.02, 2000: 0.2, 2020: 0.2}}
    return {
        "years": YEARS,
        "operating_model": AGE_STOCK | {"history": history},
        "observation": {"indices": {"cpue": {"q": 0.004, "sd": 0.2}}},
        "procedures": {"ramp": {"rule": RAMP, "assessment": assessment}},
    }


def _log_biomass(catch: Floats, index: Floats) -> Floats:
    """Draws of it after the last catch, which are NaN if the chains do not settle."""
    initial_depletion = 1.0, 1e-3  # as good as fixed
    priors = [_PRIORS["K"], _PRIORS["r"], initial_depletion, _PRIORS["process_sd"], INDEX_SD]
    medians, sds = np.array(priors).T.copy()
    stock = centred_chains.Stock(catch.copy(), np.log(index / index[0])[None], np.log(medians), sds)
    draws, converged = centred_chains.sample(stock, np.random.default_rng(0))
    return draws[..., CAPACITY] + draws[..., -1] + (0.0 if converged else np.nan)


def errors(sampler: str, replicates: int) -> Iterator[Figure]:
    """Root mean square errors of log biomass, in posterior SDs, with those of the chains in them.

    Each replicate is checked in another year, from the first fit to the last.
    """
    record, found = simulate(study(sampler), replicates)["ramp"], []
    catch, index = record["catch"]["stock"], record["abundance_index"]["cpue"]
    for row, ahead in enumerate(np.linspace(YEARS, 1, replicates).round().astype(int)):
        exact = _log_biomass(catch[row, :-ahead], index[row, :-ahead])
        ours = np.log(record["estimate"]["all"][row, -ahead])
        found.append((ours - np.quantile(exact, LEVELS)) / exact.std())
    name, squares = f"{sampler}, {replicates} replicates", np.square(found)
    yield Figure(f"{name}: error, SD", np.sqrt(squares.mean()).round(3), 0, 0.1)
    for level, own in zip(LEVELS, squares.T, strict=True):
        yield Figure(f"{name}: in the {level:.0%} point alone", np.sqrt(own.mean()).round(3))
    ess = record["ess"]["all"][:, -YEARS:]
    yield Figure(f"{name}: fewest effective draws", ess.min().round())
    yield Figure(f"{name}: fits with fewer than 256", (ess < 256).sum(), 0, 0)
