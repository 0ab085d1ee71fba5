"""Studies that cross the features through which a key can lose its effect."""

from hypothesis import strategies as st

from tests.helpers import EXAMPLES

HISTORY = {"harvest_rate": {"2006": 0.05, "2015": 0.2}}
AGED = {"model": "age_structured", "max_age": 6, "B0": 1000, "M": 0.3, "steepness": 0.7}
PROCEDURES = [
    {"rule": {"type": "constant_catch", "catch": 40}},
    {"rule": {"type": "index_target"}},
    {"rule": {"type": "index_slope"}},
    {"rule": {"type": "ices"}, "assessment": {"model": "shortcut", "sd": 0.2}},
]


def some_of(**options):
    """A table with any of these keys, each with one of its values."""
    return st.fixed_dictionaries({}, optional={k: st.sampled_from(v) for k, v in options.items()})


@st.composite
def studies(draw, kinds=("production", "aged", "conditioned")):
    kind = draw(st.sampled_from(kinds))
    if kind == "conditioned":
        model = {"condition_on": str(EXAMPLES / "albacore/fit.toml")}
    elif kind == "aged":
        model = AGED | {"maturity_age": 2, "sexes": draw(st.sampled_from([1, 2]))}
    else:
        errors = draw(st.sampled_from(["lognormal", "normal"]))
        model = {"model": "schaefer", "K": 1000, "r": 0.4, "errors": errors}
    if kind != "conditioned":
        model["history"] = HISTORY
    own = some_of(process_sd=[0.02, 0.04], areas=[{"north": 1, "south": 2}])
    if names := draw(st.sampled_from([[], ["cod"], ["cod", "hake"]])):
        model["stocks"] = {name: draw(own) for name in names}
    index = some_of(
        interval=[2, 5], max_interval=[6], lag=[2, 4], creep=[0.04, {"2016": 0.0, "2020": 0.05}]
    )
    names = draw(st.sampled_from([["acoustic"], ["acoustic", "trawl"]]))
    step = {"type": "step", "affects": ["productivity"], "value": 0.5}
    overrun = {"type": "step", "affects": ["overrun"], "value": 1.5}
    return {
        "years": 6,
        "replicates": 2,
        "operating_model": model,
        "environment": draw(some_of(trial=[step], overrun=[overrun])),
        "observation": {
            "indices": {name: {"sd": 0.2} | draw(index) for name in names},
            "every_index": draw(some_of(creep=[0.03], interval=[4], lag=[5])),
            "catch": draw(some_of(lag=[3])),
        },
        "standards": {"safe": {"measure": "risk1", "at_most": 0.1}},
        "procedures": {
            "p": draw(st.sampled_from(PROCEDURES)) | draw(some_of(lag=[1], interval=[2]))
        },
    }
