"""One small study for each family of assessment in the loop, shared by tests and benchmarks."""

from typing import Any

from mse import examples
from mse.files.documents import Document
from operating_models.common.spec import merge


def lognormal(median: float, sd: float) -> dict[str, Any]:
    return {"dist": "lognormal", "median": median, "sd": sd}


REFERENCE = Document.open(examples.FOLDER / "reference/study.toml").table
_HISTORY = REFERENCE["operating_model"]["history"]
_SCHAEFER = REFERENCE["procedures"]["bayes_ramp"]["assessment"]
_NOISY = {"priors": {"process_sd": lognormal(0.07, 0.4)}}

DELAY = {"model": "delay_difference", "recruitment": "deriso_schnute", "recruitment_age": 2}
_DELAY_BIOLOGY = {"M": 0.3, "rho": 0.8, "omega": 0.3}
_DELAY_STOCK = DELAY | _DELAY_BIOLOGY | {"K": 2000, "compensation": 10, "process_sd": 0.05}
_DELAY_FIT = DELAY | {
    "priors": _DELAY_BIOLOGY
    | {"K": lognormal(2500, 0.7), "compensation": lognormal(8, 0.5) | {"lower": 1}}
}

AGE = {"model": "age_structured", "max_age": 15}
AGE_BIOLOGY = {"linf": 100, "growth_rate": 0.2, "maturity_age": 4, "maturity_spread": 2}
AGE_STOCK = AGE | AGE_BIOLOGY | {"B0": 2000, "M": 0.25, "steepness": 0.8, "process_sd": 0.4}
_AGE_FIT = AGE | {
    "priors": AGE_BIOLOGY
    | {"B0": lognormal(2500, 0.7), "M": lognormal(0.25, 0.2), "steepness": 0.8}
}
_DEVIATIONS = {"priors": {"process_sd": 0.4}}
_PULSE, _KALMAN = {"fishing": "pulse"}, {"filter": "kalman"}

#: The changes to the reference study's operating model and observations, and the assessment.
FAMILIES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "Schaefer": ({}, _SCHAEFER),
    "Pella-Tomlinson": (
        {},
        merge(_SCHAEFER, {"model": "pella_tomlinson", "priors": {"shape": lognormal(2, 0.3)}}),
    ),
    "Schaefer, three passes": ({}, _SCHAEFER | {"passes": 3}),
    "Schaefer or Fox": ({}, _SCHAEFER | {"hypotheses": {"schaefer": {}, "fox": {"model": "fox"}}}),
    "state-space Schaefer, Kalman": ({}, merge(_SCHAEFER, _NOISY | _KALMAN)),
    "state-space Schaefer, exact": ({}, merge(_SCHAEFER, _NOISY)),
    "delay-difference": ({"operating_model": _DELAY_STOCK}, _DELAY_FIT),
    "state-space delay-difference, Kalman": (
        {"operating_model": _DELAY_STOCK},
        merge(_DELAY_FIT, _NOISY | _KALMAN),
    ),
    "state-space delay-difference, exact": (
        {"operating_model": _DELAY_STOCK},
        merge(_DELAY_FIT, _NOISY),
    ),
    "Schaefer on an age-structured stock": ({"operating_model": AGE_STOCK}, _SCHAEFER),
    "age-structured": ({"operating_model": AGE_STOCK}, _AGE_FIT),
    "age-structured, recruitment deviations": (
        {"operating_model": AGE_STOCK | _PULSE},
        merge(_AGE_FIT, _DEVIATIONS | _PULSE),
    ),
    "age-structured, deviations and age samples": (
        {"operating_model": AGE_STOCK | _PULSE, "observation": {"ages": {"sample_size": 30}}},
        merge(_AGE_FIT, _DEVIATIONS | _PULSE),
    ),
}


def family_study(family: str, sampler: str, years: int = 50) -> dict[str, Any]:
    """The reference study's base scenario and ramp, with this family's stock and assessment."""
    changes, assessment = FAMILIES[family]
    if "operating_model" in changes:
        changes = merge(changes, {"operating_model": {"history": _HISTORY}})
        changes["operating_model"]["replace"] = True
    procedure = REFERENCE["procedures"]["bayes_ramp"] | {
        "assessment": assessment | {"sampler": sampler}
    }
    return merge(REFERENCE, changes) | {
        "years": years,
        "scenarios": {"base": {}},
        "procedures": {"ramp": procedure},
    }
