"""Closed-loop results: the reference study, and the calibration of each family of assessment."""

from typing import Any

import numpy as np

from operating_models.common.spec import merge
from validation.comparison import Figure, simulate
from validation.families import AGE, AGE_BIOLOGY, DELAY, REFERENCE, lognormal

#: Typed in from a separate brute-force program, which `validation.independent` repeats.
#: As (mean, standard error): catch in 2021-70, biomass in 2070, catch in 2021.
_REFERENCE_ANSWERS = {
    "base": {
        "constant": [(150.0, 0.0), (1484.8, 0.89), (150.0, 0.0)],
        "shortcut": [(183.1, 0.05), (1202.4, 0.91), (133.6, 0.30)],
        "bayes_ramp": [(190.7, 0.25), (1031.3, 5.77), (142.7, 1.27)],
    },
    "falling_productivity": {
        "constant": [(117.2, 0.15), (61.7, 1.29), (150.0, 0.0)],
        "shortcut": [(135.0, 0.05), (731.8, 0.86), (133.6, 0.30)],
        "bayes_ramp": [(123.1, 0.25), (714.2, 5.21), (142.7, 1.27)],
    },
}


def reference_study(sampler: str, replicates: int) -> list[Figure]:
    """The tolerance is 3.5 standard errors of the difference. With MCMC, only the ramp is run."""
    table = merge(REFERENCE, {"procedures": {"bayes_ramp": {"assessment": {"sampler": sampler}}}})
    figures = []
    for scenario, answers in _REFERENCE_ANSWERS.items():
        names = list(answers) if sampler == "sir" else ["bayes_ramp"]
        records = simulate(table, replicates, scenario, names)
        for name in names:
            catch = records[name]["catch"]["stock"][:, 30:]
            biomass = records[name]["biomass"]["stock"]
            results = {
                "mean catch": catch.mean(1),
                "biomass in 2070": biomass[:, -1],
                "catch in 2021": catch[:, 0],
            }
            label = f"{name} by {sampler}" if name == "bayes_ramp" else name
            for (what, values), (mean, error) in zip(results.items(), answers[name], strict=True):
                tolerance = 3.5 * np.hypot(error, values.std() / np.sqrt(replicates)) + 1e-9
                figures.append(
                    Figure(f"{scenario}, {label}: {what}", values.mean(), mean, tolerance)
                )
    return figures


_PRODUCTION = {"K": lognormal(2000, 0.3), "r": lognormal(0.35, 0.3)}
_DELAY = {"K": lognormal(2000, 0.3), "M": lognormal(0.3, 0.2), "rho": 0.8, "compensation": 10}
_AGE = AGE_BIOLOGY | {"B0": lognormal(2000, 0.3), "M": lognormal(0.25, 0.2), "steepness": 0.8}
_NOISE = {"process_sd": lognormal(0.08, 0.3)}
_FROM = {"process_from": 2002}  # an operating model's first year has no process error

#: The structure that the truth and the assessment share, their priors, and the assessment's own
#: keys.
CALIBRATED: dict[str, tuple[dict[str, Any], dict[str, Any], dict[str, Any]]] = {
    "Schaefer": ({"model": "schaefer"}, _PRODUCTION, {}),
    "Fox, by MCMC": ({"model": "fox"}, _PRODUCTION, {"sampler": "mcmc"}),
    "Pella-Tomlinson": (
        {"model": "pella_tomlinson"},
        _PRODUCTION | {"shape": lognormal(2, 0.3)},
        {},
    ),
    "state-space Schaefer": ({"model": "schaefer"}, _PRODUCTION | _NOISE, _FROM),
    "state-space Schaefer, Kalman": (
        {"model": "schaefer"},
        _PRODUCTION | _NOISE,
        _FROM | {"filter": "kalman"},
    ),
    "delay-difference": (DELAY, _DELAY, {}),
    "state-space delay-difference": (DELAY, _DELAY | _NOISE, _FROM),
    "age-structured": (AGE, _AGE, {}),
    "age-structured, deviations and age samples": (
        AGE | {"fishing": "pulse"},
        _AGE | {"process_sd": 0.4},
        {},
    ),
}


def calibration(family: str, replicates: int) -> Figure:
    """Draw the truth from the priors, fit, and count the 90% intervals that hold present biomass.

    The catches are fixed in advance. Stocks that could not supply them are left out, as the
    assessment leaves them out. The tolerance is three binomial standard errors.
    """
    structure, priors, own = CALIBRATED[family]
    catch, sd = {2001: 60, 2010: 240, 2015: 120}, lognormal(0.2, 0.3)
    table = {
        "years": 1,
        "operating_model": structure
        | priors
        | {"max_harvest_rate": 1.0, "history": {"catch": catch}},
        "observation": {"indices": {"survey": {"sd": sd}}}
        | ({"ages": {"sample_size": 20}} if "samples" in family else {}),
        "procedures": {
            "fit": {
                "rule": {"type": "no_fishing"},
                "assessment": structure
                | own
                | {"priors": priors}
                | ({"every_index": {"sd": sd}} if own.keys() & _FROM else {}),
            }
        },
    }
    record = simulate(table, replicates)["fit"]
    supplied = record["harvest_rate"]["stock"][:, :-1].max(axis=1) < 1 - 1e-9
    supplied &= (truth := record["biomass"]["stock"][:, -1]) > 0
    low, _, high = record["estimate"]["all"][supplied, -1].T
    covered = (low <= truth[supplied]) & (truth[supplied] <= high)
    return Figure(
        f"{family} ({covered.size} data sets)",
        covered.mean(),
        0.9,
        3 * np.sqrt(0.09 / covered.size),
    )
