"""What is compared: every example, each family of assessment, and each feature of the fishery."""

import json
import shutil
from pathlib import Path
from typing import Any

from mse import examples
from operating_models.common.spec import merge
from validation.families import AGE_STOCK, FAMILIES, family_study

#: Files among the examples that are neither studies nor fits.
_NOT_RUN = ("fish_trials/suite.toml", "iwc/all_trials.toml")
_HISTORY = {"harvest_rate": {2001: 0.05, 2010: 0.25, 2015: 0.15}}
_AGES = AGE_STOCK | {"max_age": 8}
_FLEETS = {
    "trawl": {"selectivity_age": 2, "selectivity_spread": 1, "retention_age": 3},
    "line": {"selectivity_age": 4, "selectivity_spread": 2, "max_f": 0.4},
}
_SHARES = {"trawl": {"share": 2}, "line": {"share": 1}}
_STOCKS: dict[str, dict[str, Any]] = {
    "schaefer": {"model": "schaefer", "K": 2000, "r": 0.4, "process_sd": 0.1},
    "delay-difference": {"model": "delay_difference", "K": 2000, "M": 0.3, "rho": 0.8},
    "whale": {"model": "whale", "K": 2000, "msyr": 0.07},
    "ages": _AGES | {"sexes": 2, "male_M": 0.3},
    "ages, pulse": _AGES | {"fishing": "pulse", "survival_sd": 0.1},
    "ages from 1": _AGES | {"first_age": 1, "spawning_time": 0.3},
    "fleets": _AGES | {"first_age": 1, "spawning_time": 0.3, "fleets": _FLEETS},
    "fleets with shares": _AGES
    | {"seasons": 2, "spawning_time": 0.6, "fishing": "pope", "fleets": merge(_FLEETS, _SHARES)},
}
_PROCEDURES: dict[str, dict[str, Any]] = {
    "too much": {"rule": {"type": "constant_catch", "catch": 900}},
    "index": {"rule": {"type": "index_target", "target": 1.1}, "indices": ["cpue"], "lag": 1},
    "perfect": {"rule": {"type": "fmsy"}, "assessment": {"model": "perfect"}, "units": "stocks"},
    "forecast": {
        "rule": {"type": "ramp", "limit": 0.1, "trigger": 0.4},
        "assessment": {"model": "shortcut", "sd": 0.2, "forecast": True},
        "units": "stocks",
        "lag": 1,
    },
}
_EFFORT = {
    "effort": {"rule": {"type": "constant_effort", "effort": 0.8}},
    "too much effort": {"rule": {"type": "constant_effort", "effort": 9}},
}
_SIZE_LIMIT = {"size_limit": {"min_length": 45, "release_mortality": 0.3}}
_SHARED_FLEETS = {
    "inshore": {"areas": ["north"], "catchability": {"one": 1, "two": 0.3}, "max_effort": 0.7},
    "offshore": {"share": 2, "stop": "last"},
}


def _fishery(stock: dict[str, Any]) -> dict[str, Any]:
    """Two stocks in two areas, with every kind of error and data that suits any population."""
    return {
        "years": 6,
        "operating_model": stock
        | {
            "history": _HISTORY,
            "stocks": {
                "one": {"areas": {"north": 1, "south": 3}, "dispersal": {"two": 0.05}},
                "two": {"areas": {"north": 1}, "survival": {2001: 1, 2017: 1, 2018: 0.95}},
            },
        },
        "environment": {"climate": {"type": "ar1", "sd": 0.1, "affects": ["productivity"]}},
        "observation": {
            "indices": {
                "cpue": {"sd": 0.1, "power": {2001: 1, 2017: 1, 2018: 0.7}, "disturbance": 0.5},
                "prompt": {"sd": 0.2, "lag": 0, "measure": "biomass", "autocorrelation": 0.4},
                "sightings": {"type": "sightings", "areas": ["north"], "max_interval": 3},
            },
            "index_correlation": 0.3,
            "catch": {"sd": 0.1, "reported": 0.9, "lag": 2},
            "environment": {"sst": {"driver": "climate", "sd": 0.1}},
        },
        "implementation": {"sd": 0.1, "overrun": 1.1},
        "procedures": _PROCEDURES,
    }


def _sampled_at_age(stock: dict[str, Any]) -> dict[str, Any]:
    at_age = {"type": "at_age", "selectivity_at_age": [1] * (9 - stock.get("first_age", 0))}
    indices = {
        "cpue": {"sd": 0.1},
        "survey": at_age | {"sd": 0.2, "timing": 0.4, "age_correlation": 0.3},
    }
    if "fleets" in stock:
        indices["line"] = {"fleet": "line", "sd": 0.2, "timing": 0.5}
    advice = {"type": "ices_advice", "f": 0.2, "ages": [3, 6], "trigger": 500}
    length = {"type": "rfb", "linf": 100, "growth_rate": 0.2}
    return {
        "years": 3,
        "operating_model": stock | {"history": _HISTORY},
        "observation": {
            "indices": indices,
            "ages": {"sample_size": 50},
            "catch_at_age": {"sample_size": 100, "sd": 0.1},
            "lengths": {"sample_size": 100, "max_length": 100, "width": 5},
        },
        "procedures": {
            "fitted": {"rule": advice, "assessment": {"model": "catch_at_age", "particles": 256}},
            "shortcut": {
                "rule": advice,
                "assessment": {"model": "shortcut", "sd": 0.1, "age_sd": [0.2], "f_sd": 0.1},
                **_SIZE_LIMIT,
            },
            "lengths": {"rule": length, "indices": ["cpue"], **_SIZE_LIMIT},
        },
    }


def _studies() -> dict[str, dict[str, Any]]:
    studies = {
        f"{family}, {sampler}": family_study(family, sampler, years=3)
        for family in FAMILIES
        for sampler in ("sir", "mcmc")
    }
    timed = {"observation": {"indices": {"cpue": {"timing": 0.6}}}}
    studies["age-structured, timed index"] = merge(
        studies["age-structured, recruitment deviations, sir"],
        timed | {"procedures": {"ramp": {"assessment": {"every_index": {"timing": 0.6}}}}},
    )
    for name, stock in _STOCKS.items():
        fishery = _fishery(stock)
        studies[f"{name}, quotas"] = fishery
        studies[f"{name}, timed index"] = merge(fishery, timed)
        studies[f"{name}, effort"] = fishery | {
            "implementation": {"sd": 0.1, "effort_creep": 0.02, "max_effort": 0.8},
            "procedures": _EFFORT,
        }
        if "fleets" not in stock:
            shared = {"implementation": {"fleets": _SHARED_FLEETS}}
            studies[f"{name}, shared fleets"] = merge(fishery, shared)
        if "max_age" in stock:
            studies[f"{name}, samples"] = _sampled_at_age(stock)
    return studies


def write(folder: Path) -> dict[str, Path]:
    """Put the cases' files in an empty folder, and give that of each case by its name."""
    shutil.copytree(
        examples.FOLDER, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__*")
    )
    files = {path.relative_to(folder).as_posix(): path for path in sorted(folder.glob("*/*.toml"))}
    files = {name: path for name, path in files.items() if name not in _NOT_RUN}
    for name, table in _studies().items():
        files[name] = folder / f"{name}.json"
        files[name].write_text(json.dumps(table))
    return files
