import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from operating_models.populations import POPULATIONS

AGED = {
    "model": "age_structured",
    "max_age": 12,
    "B0": 900,
    "M": 0.25,
    "maturity_age": 3.5,
    "maturity_spread": 2,
}
FISH = AGED | {"linf": 80, "growth_rate": 0.3, "steepness": 0.7}
DELAY = {"model": "delay_difference", "K": 900, "M": 0.3, "rho": 0.8, "omega": 0.4}
CURVED = DELAY | {"recruitment": "deriso_schnute", "compensation": 6, "recruitment_age": 3}
MODELS = {
    "schaefer": {"model": "schaefer", "K": 900, "r": 0.4},
    "fox": {"model": "fox", "K": 900, "r": 0.3},
    "pella": {"model": "pella_tomlinson", "K": 900, "r": 0.4, "bmsy_fraction": 0.3},
    "delay": DELAY,
    "delay, Beverton-Holt": CURVED,
    "delay, Ricker": CURVED | {"gamma": 0},
    "baranov": FISH,
    "pulse, Ricker": FISH | {"fishing": "pulse", "recruitment": "ricker"},
    "sexes": FISH | {"sexes": 2, "male_M": 0.35, "male_linf": 60, "selectivity_age": 2},
    "depensation": FISH | {"depensation": 0.05},
    "fecundity": AGED
    | {"recruitment": "pella_tomlinson", "msyr": 0.04, "M": 0.08, "fishing": "pulse"},
    "whale": {"model": "whale", "K": 900, "msyr": 0.04},
}
each_model = pytest.mark.parametrize("table", MODELS.values(), ids=MODELS)
ZERO = np.zeros(1)


def dynamics(table, **later):
    population = POPULATIONS.parse(table)
    first = {name: np.array([value], float) for name, value in population.quantities().items()}
    return population.dynamics(
        first | {name: np.array([value], float) for name, value in later.items()}, first
    )


def settle(model, rate, years=1500):
    state = model.start(1.0)
    for _ in range(years):
        catch = rate * model.measure(state, "exploitable")
        state = model.step(state, catch, ZERO)
    return model.measure(state)[0], catch[0]


@each_model
def test_the_unfished_equilibrium_holds(table):
    model = dynamics(table)
    assert model.measure(model.start(1.0))[0] == pytest.approx(900)
    assert settle(model, 0.0, 100)[0] == pytest.approx(900)


@each_model
def test_fishing_at_fmsy_gives_msy_and_no_other_rate_gives_more(table):
    model = dynamics(table)
    bmsy, fmsy, msy = np.ravel(model.reference_points)
    assert settle(model, fmsy) == pytest.approx((bmsy, msy), rel=1e-4)
    assert max(settle(model, 0.9 * fmsy)[1], settle(model, 1.1 * fmsy)[1]) < msy


@pytest.mark.parametrize("name", ["schaefer", "fox", "pella", "delay", "delay, Ricker"])
def test_the_equilibrium_is_where_a_stock_settles(name):
    model = dynamics(MODELS[name])
    biomass, _, catch = np.ravel(model.equilibrium(np.array([0.1])))
    assert settle(model, 0.1) == pytest.approx((biomass, catch))


def test_reference_points_follow_a_change_in_mortality():
    before, after = dynamics(FISH), dynamics(FISH, M=0.35)
    assert after.reference_points.bmsy < 0.7 * before.reference_points.bmsy
    assert settle(after, after.reference_points.fmsy[0])[1] == pytest.approx(
        after.reference_points.msy[0], rel=1e-4
    )


@each_model
@given(
    rates=st.lists(st.sampled_from([0.0, 0.3, 0.99, 1.0]), min_size=12, max_size=12),
    shock=st.floats(-3, 3),
)
def test_no_fishing_makes_a_stock_negative_or_nan(table, rates, shock):
    model = dynamics(table)
    state = model.start(1.0)
    for rate in rates:
        state = model.step(state, rate * model.measure(state, "exploitable"), ZERO + shock)
        assert (state >= 0).all()


@each_model
def test_replacement_yield_holds_the_biomass(table):
    model = dynamics(table)
    state = model.start(0.5)
    for _ in range(30):
        state = model.step(state, 0.02 * model.measure(state, "exploitable"), ZERO)
    if (catch := model.replacement_yield(state)) > 0:
        assert model.measure(model.step(state, catch, ZERO)) == pytest.approx(model.measure(state))
    else:
        assert model.measure(model.step(state, ZERO, ZERO)) < model.measure(state)


def test_pella_tomlinson_puts_bmsy_where_asked_and_contains_the_other_two():
    assert dynamics(MODELS["pella"]).reference_points.bmsy == pytest.approx(270)
    state = np.array([[300.0]])
    for shape, growth in ((2, 1 - 1 / 3), (1, np.log(3))):
        model = dynamics({"model": "pella_tomlinson", "K": 900, "r": 0.4, "shape": shape})
        assert model.step(state, ZERO + 10, ZERO)[0, 0] == pytest.approx(300 + 120 * growth - 10)


def test_delay_difference_equals_the_age_structure_that_it_summarises():
    model, survival = dynamics(DELAY), np.exp(-0.3)
    weights = 0.4 + 0.6 * (1 - 0.8 ** (1 + np.arange(400))) / 0.2
    numbers = survival ** np.arange(400)
    numbers *= 900 / (numbers @ weights)
    recruits, state = numbers[0], model.start(1.0)
    for catch in (100, 250, 0, 30, 180):
        numbers = np.append(recruits, numbers[:-1] * survival * (1 - catch / (numbers @ weights)))
        state = model.step(state, ZERO + catch, ZERO)
        assert state[0, 0] == pytest.approx(numbers @ weights)


@given(share=st.floats(0.001, 0.9))
def test_the_baranov_equation_is_solved(share):
    model = dynamics(AGED | {"steepness": 0.7})
    state = model.start(1.0)
    catch = share * model.measure(state, "exploitable")
    after, selectivity = model.step(state, catch, ZERO)[:, 0], model.biology.selectivity[:, 0]
    fishing = (np.log(state[8, 0] / after[9]) - 0.25) / selectivity[8] * selectivity
    assert (fishing / (fishing + 0.25) * -np.expm1(-fishing - 0.25)) @ state[:, 0] == pytest.approx(
        catch[0]
    )


def test_steepness_is_recruitment_at_a_fifth_of_b0():
    for curve in ("beverton_holt", "ricker"):
        model = dynamics(FISH | {"recruitment": curve})
        after = model.step(model.start(0.2), ZERO, ZERO)
        assert after[0, 0] / model.start(1.0)[0, 0] == pytest.approx(0.7)


def test_fecundity_puts_msy_at_the_stated_rate_and_level():
    bmsy, fmsy, _ = dynamics(MODELS["fecundity"] | {"msyl": 0.7}).reference_points
    assert (bmsy[0] / 900, fmsy[0]) == pytest.approx((0.7, 0.04), rel=1e-4)


@pytest.mark.parametrize(
    ("basis", "msyr", "resilience", "compensation"),
    [
        ("mature", 0.01, 0.20276, 2.37949),
        ("mature", 0.04, 0.82240, 2.35547),
        ("1+", 0.01, 0.32123, 2.20873),
    ],
)
def test_whale_parameters_match_the_iwc_program(basis, msyr, resilience, compensation):
    model = dynamics({"model": "whale", "K": 1, "msyr": msyr, "basis": basis})
    assert (model.resilience[0], model.compensation[0]) == pytest.approx(
        (resilience, compensation), abs=1e-5
    )
    assert model.fecundity[0] == pytest.approx(0.0813745, abs=1e-7)
    assert model.measure(model.start(1.0), "numbers")[0] == pytest.approx(1.450107, abs=1e-6)
