"""Strategies for the parts of a study, which property tests cross with one another."""

from hypothesis import strategies as st

from tests.helpers import CONSTANT, PERFECT

AGES = {
    "model": "age_structured",
    "max_age": 8,
    "B0": 1000,
    "M": 0.25,
    "steepness": 0.8,
    "linf": 100,
    "growth_rate": 0.3,
    "maturity_age": 3,
}
FLEETS = {
    "trawl": {"share": 2, "selectivity_age": 2, "selectivity_spread": 1, "retention_age": 3},
    "line": {"share": 1, "selectivity_age": 4, "selectivity_spread": 2},
}
DELAY = {"model": "delay_difference", "K": 1000, "M": 0.3, "rho": 0.8, "omega": 0.3}
POPULATIONS = [
    {"model": "schaefer", "K": 1000, "r": 0.4},
    {"model": "fox", "K": 1000, "r": 0.3},
    {"model": "pella_tomlinson", "K": 1000, "r": 0.6, "shape": 3},
    DELAY,
    DELAY | {"recruitment": "deriso_schnute", "recruitment_age": 3, "compensation": 10},
    AGES,
    AGES | {"sexes": 2, "male_M": 0.35, "selectivity_age": 2, "selectivity_spread": 5},
    AGES | {"fishing": "pulse", "recruitment": "ricker", "selectivity_spread": 6},
    AGES | {"first_age": 1, "spawning_time": 0.3, "fleets": FLEETS},
    {"model": "whale", "K": 1000, "msyr": 0.07},
]

populations = st.sampled_from(POPULATIONS)
areas = st.sampled_from([{"north": 1}, {"north": 1, "south": 3}])
schedules = st.fixed_dictionaries({"lag": st.integers(1, 3), "interval": st.integers(1, 3)})
procedures = st.builds(
    lambda procedure, lag, interval: procedure | {"lag": lag, "interval": interval},
    st.sampled_from([CONSTANT, PERFECT, {"rule": {"type": "index_target", "target": 1.1}}]),
    st.integers(0, 2),
    st.integers(1, 3),
)


def driving(*kinds, affects=("productivity", "capacity")):
    return st.builds(
        lambda kind, name: kind | {"affects": [name]},
        st.sampled_from(kinds),
        st.sampled_from(affects),
    )


noise = driving(
    {"type": "ar1", "sd": 0.3, "autocorrelation": 0.5},
    {"type": "events", "probability": 0.4, "value": 0.6},
    {"type": "step", "value": 0.5, "start": 2017, "duration": 1},
)
changes = driving(
    {"type": "step", "value": 0.8},
    {"type": "trend", "value": 0.7, "duration": 4},
    {"type": "markov", "values": [1, 0.7], "transition": [[0.6, 0.4], [0.2, 0.8]]},
)
