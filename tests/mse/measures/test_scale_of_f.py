"""F and its reference points are on one scale, however selectivity moves from year to year."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar

import mse
from mse.comparison.trajectories import courses
from mse.results.store import Store
from tests.helpers import START, run
from tests.mse import aged_studies as aged
from tests.mse.aged_studies import PERFECT, advice, aged_study, outcome
from validation.comparison import simulate
from validation.families import lognormal

#: Its last three years have the usual selectivity as their mean, but one has a spike at age 5.
SPIKE = np.array([0, 0, 0, 0, 1, 0])
BY_YEAR = dict.fromkeys(range(2001, 2016), 0.4 * aged.SELECTIVITY)
BY_YEAR |= {
    year: BY_YEAR[year] + spike * SPIKE
    for year, spike in {2013: -0.3, 2014: 0.6, 2015: -0.3}.items()
}
RESAMPLED = {
    "biology": "resampled",
    "fleets": {"trawl": {"selectivity_at_age": {y: list(s) for y, s in BY_YEAR.items()}}},
}
FMSY = minimize_scalar(
    lambda f: -aged.baranov(aged.per_recruit(f), f), bounds=(0, 2), options={"xatol": 1e-8}
).x
F40 = brentq(lambda f: aged.R0 * aged.spawners(aged.per_recruit(f)) - 400, 0, 2)
RAMP = {"type": "ramp", "limit": 0, "trigger": 0}


@pytest.mark.parametrize("stock", [{}, {"sexes": 2}, {"areas": {"north": 1, "south": 2}}])
@pytest.mark.parametrize(
    ("rule", "f"),
    [
        ({"type": "fmsy"}, FMSY),
        ({"type": "fmsy", "fraction": 0.6}, 0.6 * FMSY),
        (RAMP | {"fraction": 0.8}, 0.8 * FMSY),
        (RAMP | {"spr": 0.4}, F40),
        ({"type": "p_star", "spr": 0.4, "p_star": 0.5, "sigma": 0, "limit": 0, "trigger": 0}, F40),
    ],
)
def test_a_rule_gives_the_mean_f_that_it_aims_at(rule, f, stock):
    procedure = {"rule": rule, "assessment": PERFECT, "units": "areas"}
    if "spr" in rule:
        del procedure["units"]
    found = outcome(procedure, RESAMPLED | stock | {"process_sd": 0.5})
    assert_allclose(found["mean_f"][:, START:], f, rtol=1e-5)  # as the peak of yield is sought


def test_a_unit_of_several_stocks_takes_the_sum_of_their_catches_at_fmsy():
    surplus = {"model": "schaefer", "K": 500, "r": 0.4, "history": aged.STOCK["history"]}
    table = aged_study({"p": {"rule": {"type": "fmsy"}, "assessment": PERFECT}}, RESAMPLED)
    own = table["operating_model"]
    table["operating_model"] = {"stocks": {"cod": own, "other": surplus}}
    together = simulate(table, 2)["p"]["quota"]["all"][:, START]
    table["procedures"]["p"]["units"] = "stocks"
    assert_allclose(sum(simulate(table, 2)["p"]["quota"].values())[:, START], together)


@pytest.mark.parametrize(("share", "gentle"), [(0.9, 1), (1.1, 0)])
def test_overfishing_is_judged_by_mean_f(tmp_path, share, gentle):
    procedures = {"p": {"rule": advice(share * FMSY), "assessment": PERFECT}}
    table = run(aged_study(procedures, RESAMPLED), tmp_path).table.set_index("statistic")
    assert table.value["not_overfishing"] == gentle
    course = courses(Store(tmp_path)).of("base", "p", "stock")
    assert_allclose(course.f_fmsy[:, START:], share, rtol=1e-5)


def test_constant_effort_keeps_f_where_selectivity_is_as_it_was():
    found = outcome({"rule": {"type": "constant_effort", "effort": 1}}, RESAMPLED)
    assert_allclose(found["mean_f"][:, START:], found["mean_f"][0, START - 1])


def test_a_fit_with_ages_and_its_decision_table_use_mean_f(tmp_path):
    """Selectivity is a knife edge, so F follows from the biomass by Baranov's equation."""
    m, catch = 0.3, 60.0
    (tmp_path / "d.csv").write_text(f"year,catch\n2000,{catch}\n2001,0\n2002,0\n")
    priors = {"B0": lognormal(1000, 1e-6), "M": m, "steepness": 0.6, "maturity_age": 2}
    fit = mse.assess(
        {
            "data": {"file": str(tmp_path / "d.csv"), "indices": []},
            "assessment": {"model": "age_structured", "max_age": 4, "priors": priors},
            "decision": {"rules": {"fmsy": {"type": "fmsy"}}, "years": 1},
        }
    )
    (stock,) = (each.stock for each in fit._posterior.components.values())

    def share_caught(f):
        return f / (f + m) * (1 - np.exp(-f - m))

    def settled_catch(f):
        spr = (1 - np.exp(-m)) / (1 - np.exp(-m - f))
        return share_caught(f) * (2.4 * spr - 0.4) / 2

    fmsy = minimize_scalar(lambda f: -settled_catch(f), bounds=(0, 1), options={"xatol": 1e-8}).x
    f = brentq(lambda f: 1000 * share_caught(f) - catch, 0, 1)
    assert_allclose(stock.f_over_fmsy[0], f / fmsy, rtol=1e-4)
    assert_allclose(
        fit.decision[0]["mean_catch"], stock.biomass[-1].mean() * share_caught(fmsy), rtol=1e-4
    )
