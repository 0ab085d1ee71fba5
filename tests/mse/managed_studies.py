"""Generated studies that cross stocks, areas, data and procedures."""

from pathlib import Path

from hypothesis import strategies as st

from operating_models.common.spec import merge
from tests.helpers import EXAMPLES, HISTORY, SCHAEFER
from validation.families import AGE_STOCK, lognormal

YEARS = 7
CODE = Path(__file__).with_name("remembering.py")
_PRODUCTION = {"model": "schaefer", "K": 1000, "r": 0.4, "process_sd": 0.05, "history": HISTORY}
_AGED = AGE_STOCK | {"history": HISTORY}
_TWO_STOCKS = {"a": {"areas": {"north": 3, "south": 1}}, "b": {"K": 600, "areas": {"south": 1}}}
_MODELS = {
    "production": _PRODUCTION,
    "normal errors": _PRODUCTION | {"errors": "normal", "process_sd": 0.02},
    "ages": _AGED,
    "sexes": _AGED | {"sexes": 2},
    "two stocks": _PRODUCTION | {"stocks": _TWO_STOCKS},
    "conditioned": {"condition_on": str(EXAMPLES / "albacore/fit.toml")},
}
_FEW = {"particles": 256}
_BY_DEPLETION = {"depletion": lognormal(0.4, 0.2), "r": lognormal(0.35, 0.3)}
_RAMP = {"type": "ramp", "limit": 0.1, "trigger": 0.4}
_PROCEDURES = {
    "constant": {"rule": {"type": "constant_catch", "catch": 25}},
    "slope": {"rule": {"type": "index_slope", "recent": 3}},
    "target": {"rule": {"type": "index_target"}},
    "schedule": {"rule": {"type": "fish_down", "catches": [70, 5], "then": {"type": "pbr"}}},
    "memory": {"rule": {"type": f"{CODE}:Smooth"}, "assessment": {"model": f"{CODE}:Fickle"}},
    "cla": {"rule": {"type": "cla"}, "assessment": {"model": "cla", "points": 50}},
    "bayesian": {"rule": _RAMP, "assessment": SCHAEFER | _FEW},
    "depletion": {"rule": _RAMP, "assessment": {"model": "fox", "priors": _BY_DEPLETION} | _FEW},
}
_UNITS = {
    "whole": {},
    "areas": {"units": "areas"},
    "capped": {"units": "areas", "caps": {"both": {}}},
    "cascaded": {"units": {"sea": {"cascade": True}}},
    "cascaded and capped": {
        "units": {"sea": {"cascade": True}},
        "caps": {"top": {"areas": ["north"]}},
    },
}


def _some(**choices):
    """A table with any of these keys."""
    optional = {name: st.sampled_from(values) for name, values in choices.items()}
    return st.fixed_dictionaries({}, optional=optional)


@st.composite
def studies(draw, kinds=tuple(_PROCEDURES)):
    """A study with the one procedure `p`."""
    model = draw(st.sampled_from(list(_MODELS)))
    kind = draw(st.sampled_from(kinds))
    stock, procedure = _MODELS[model], _PROCEDURES[kind]
    first = 1990 if model == "conditioned" else 2016
    survey = {"sd": 0.2, "reported_se": 0.2}
    if draw(st.booleans()):
        survey = {"type": "sightings", "cv": 0.9, "measure": "exploitable"}
    survey |= draw(_some(lag=[2, 3], interval=[2, 3], last_year=[first - 6, first + 1]))
    if model == "conditioned":
        survey.pop("last_year", None)
        indices = {"new": survey}
        if kind in ("schedule", "cla"):  # the fit's own index has no CVs
            procedure = procedure | {"indices": ["new"]}
    else:
        stock = stock if model == "two stocks" else stock | {"areas": {"north": 2, "south": 1}}
        indices = {area: survey | {"areas": [area]} for area in ("north", "south")}
        procedure = procedure | _UNITS[draw(st.sampled_from(list(_UNITS)))]
    limits = _some(
        interval=[2, 3],
        lag=[1, 2],
        max_increase=[0.1],
        max_decrease=[0.15],
        min_quota=[3, 20],
        max_quota=[22, 45],
        fallback=[0, 90],
    )
    agreed = [{str(first): 40}, {str(first): 30, str(first + 2): 35}]
    table = {
        "years": YEARS,
        "replicates": 1,
        "seed": draw(st.integers(0, 99)),
        "operating_model": stock,
        "observation": {"indices": indices, "catch": draw(_some(lag=[2, 3], reported=[0.8]))},
        "implementation": draw(_some(sd=[0.2], overrun=[1.2], agreed=agreed)),
        "procedures": {"p": procedure | draw(limits)},
    }
    if draw(st.booleans()):
        step = {"type": "step", "affects": ["survival"], "value": 0.5, "after": 2, "duration": 1}
        table = merge(table, {"environment": {"bad_year": step}})
    return table
