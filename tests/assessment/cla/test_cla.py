import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
from assessment.cla import model
from assessment.cla.tracker import ClaTrackers
from tests.helpers import assert_agree
from validation import whaling

pytestmark = pytest.mark.slow


def case(catches, surveys, **others):
    listed = [
        {"year": year, "estimate": estimate, "cv": cv}
        if estimate
        else {"year": year, "estimate": 0, "per_sighting": cv}
        for year, estimate, cv in surveys
    ]
    return {"first_catch_year": 0, "catches": list(map(float, catches)), "surveys": listed} | others


def brute_force(catches, surveys):
    """On a grid of K, with the bias summed over. It shares no code with the product."""
    mu = (np.arange(100)[:, None] + 0.5) / 2000

    def trajectory(capacity):
        population = [capacity]
        for catch in catches:
            p = population[-1]
            after = p - catch + 1.4184 * mu * p * (1 - (p / capacity) ** 2)
            population.append(np.maximum(after, 0) * (p > 0))
        return population

    fails, survives = 0 * mu + 1e-3, 0 * mu + 2 * sum(catches)
    for _ in range(60):
        alive = trajectory(middle := (fails + survives) / 2)[-1] > 0
        fails, survives = np.where(alive, fails, middle), np.where(alive, middle, survives)
    capacity = survives + np.geomspace(1e-6, 3000 * max(s[1] for s in surveys), 4000)
    population = trajectory(capacity)
    depletion, likelihood = population[-1] / capacity, np.zeros_like(capacity)
    g = {
        year: np.log(estimate / np.maximum(population[year], 1e-9))
        for year, estimate, _ in surveys
        if estimate
    }
    s0, s1, s2 = (
        sum(g[year] ** k / cv**2 for year, estimate, cv in surveys if estimate) for k in range(3)
    )
    unseen = sum(population[year] / m for year, estimate, m in surveys if not estimate)
    for u in np.log(5 / 3) - (np.arange(300) + 0.5) / 50:
        likelihood += np.exp(u - (s2 - 2 * u * s1 + u**2 * s0 + 2 * np.exp(u) * unseen) / 32)
    weights = likelihood * np.gradient(depletion, axis=1) * (depletion > 0)
    limits = 3 * mu * np.maximum(depletion - 0.54, 0) * population[-1]
    return np.quantile(limits, 0.402, weights=weights, method="inverted_cdf")


def on_fast_grid(catches, surveys, points=120):
    """The limit, and its posterior SD."""
    table, trackers = np.full((4, len(catches)), np.nan), ClaTrackers(1, points)
    table[0], rows = catches, np.array([0])
    for year, estimate, cv in surveys:
        table[1:, year] = estimate, cv, cv
    for years in (surveys[0][0] + 1, len(catches)):
        trackers.update(rows, table[None, :, :years])
    biomass, unfished, fmsy, shares = (
        trackers.quantity(rows, name)[0] for name in ("biomass", "unfished", "fmsy", "weights")
    )
    limits = 3 * fmsy / model.FMSY_PER_MU * np.maximum(biomass / unfished - 0.54, 0) * biomass
    limit = np.quantile(limits, 0.402, weights=shares, method="inverted_cdf")
    return limit, np.sqrt(np.cov(limits, aweights=shares))


def test_every_reference_case():
    assert_agree(whaling.catch_limits())
    for listed in whaling.CASES:
        found = mse.cla(listed)
        assert found.limit_after_phase_out == pytest.approx(
            listed["limit_after_phase_out"], rel=0.005, abs=0.05
        )
        assert found.prob_below_protection_level == pytest.approx(
            listed["prob_below_protection_level"], abs=0.001
        )


@pytest.mark.parametrize(
    ("catches", "surveys"),
    [
        ([120] * 60 + [40] * 120, [(170, 9000, 0.2), (179, 9500, 0.2)]),
        ([100] * 80, [(year, 9000 - 20 * year, 0.3) for year in range(1, 80, 2)]),
        ([238] * 30, [(29, 8000, 0.2)]),
        ([20] * 30, [(19, 3000, 0.3), (24, 0, 400), (29, 2500, 0.3)]),
    ],
    ids=["a long history", "many surveys", "barely above zero", "a zero estimate"],
)
def test_unlisted_cases_match_brute_force(catches, surveys):
    expected = brute_force(catches, surveys)
    assert expected > 0
    limit, sd = on_fast_grid(catches, surveys)
    assert limit == pytest.approx(expected, abs=0.05 * sd)
    assert mse.cla(case(catches, surveys)).nominal_limit == pytest.approx(
        expected, rel=0.005, abs=0.05
    )


@settings(max_examples=20)
@given(
    st.integers(10, 90),
    st.floats(10, 300),
    st.floats(0.15, 0.35),
    st.floats(0.6, 1.2),
    st.booleans(),
)
def test_the_fast_grid_matches_the_accurate_quadrature(years, catch, cv, trend, a_zero):
    surveys = [(year, 10_000 * trend ** (year / years), cv) for year in range(4, years, 5)]
    surveys += [(years - 1, 0, 3000.0)] * (a_zero and (years - 1) % 5 != 4)
    accurate = mse.cla(case([catch] * years, surveys)).nominal_limit
    limit, sd = on_fast_grid([catch] * years, surveys)
    assert limit == pytest.approx(
        accurate, abs=0.05 * sd
    )  # its cells are points, so it moves in steps
    assert on_fast_grid([catch] * years, surveys, 6000)[0] == pytest.approx(
        accurate, rel=0.005, abs=0.1
    )


def test_no_positive_estimate_gives_no_catch():
    assert mse.cla(case([5] * 10, [(9, 0, 100)])).nominal_limit == 0
    assert mse.cla(case([5] * 10, [])).nominal_limit == 0
    assert on_fast_grid([5] * 10, [(9, 0, 100)])[0] == 0


def test_the_fast_grid_copes_with_no_catch_at_all():
    catches, surveys = [0] * 10, [(9, 10_000, 0.2)]
    limit, sd = on_fast_grid(catches, surveys)
    assert limit == pytest.approx(mse.cla(case(catches, surveys)).nominal_limit, abs=0.05 * sd)


@pytest.mark.parametrize("matrix", [[[1.0]], [[1.0, 2.0], [2.0, 1.0]], [[1.0, 0.5], [0.4, 1.0]]])
def test_an_impossible_correlation_is_refused(matrix):
    with pytest.raises(mse.InputError, match="log_correlation: must be a correlation matrix"):
        mse.cla(case([5] * 10, [(4, 900, 0.2), (9, 900, 0.2)]) | {"log_correlation": matrix})


def test_a_survey_after_the_limit_is_refused():
    with pytest.raises(mse.InputError, match=r"surveys\[0\].year: must be before 10"):
        mse.cla(case([5] * 10, [(10, 100, 0.2)]))
