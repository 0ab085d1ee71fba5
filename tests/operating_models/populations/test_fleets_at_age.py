"""Schedules at age, seasons and fleets written by hand, against plain projections."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq, fsolve, minimize_scalar

from mse.simulation.job import Job
from mse.simulation.preparation import prepared
from mse.study.study import Study
from operating_models.common.errors import InputError
from operating_models.common.spec import merge
from operating_models.populations.age_structured import AgeStructured
from operating_models.populations.removals import Removals
from tests import simulations
from tests.helpers import CONSTANT, PERFECT
from validation.comparison import simulate

M = np.array([0.8, 0.5, 0.3, 0.25, 0.2])
WEIGHT = np.array([0.2, 0.7, 1.5, 2.4, 3.5])
MATURE = np.array([0.1, 0.4, 0.8, 1.0, 1.0])
TRAWL, LINE = np.array([0.5, 1.0, 0.8, 0.5, 0.3]), np.array([0.0, 0.1, 0.5, 1.0, 1.0])
KEPT, LANDED = np.array([0.1, 0.6, 1.0, 1.0, 1.0]), 1.2 * WEIGHT
#: For each fleet: deaths for a unit of F, and their weight as landings and as discards.
KILLING = np.array([TRAWL * (KEPT + 0.6 * (1 - KEPT)), LINE])
LANDING = np.array([TRAWL * KEPT * LANDED, LINE * WEIGHT])
DISCARDING = np.array([TRAWL * 0.6 * (1 - KEPT) * 0.5 * WEIGHT, 0 * LINE])
SHARES = np.array([0.7, 0.3])

COD = {
    "model": "age_structured",
    **{"first_age": 1, "max_age": 5, "B0": 1000, "steepness": 0.8, "spawning_time": 0.25},
    **{"M_at_age": M, "weight_at_age": WEIGHT, "maturity_at_age": MATURE, "mean_f_ages": [2, 4]},
    "history": {"catch": {2001: 60, 2010: 110}},
    "fleets": {
        "trawl": {
            **{"share": 7, "selectivity_at_age": TRAWL, "retention_at_age": KEPT},
            **{"discard_mortality": 0.6, "landed_weight_at_age": LANDED},
            "discard_weight_at_age": 0.5 * WEIGHT,
        },
        "line": {"share": 3, "selectivity_at_age": LINE},
    },
}


def table(stock=None, procedure=CONSTANT, base=COD, **changes):
    stock = {name: value for name, value in merge(base, stock or {}).items() if value is not None}
    return {"years": 8, "operating_model": stock, "procedures": {"p": procedure}} | changes


def run(*arguments, replicates=1, **changes):
    found = simulate(table(*arguments, **changes), replicates)
    return found[None] | found["p"]


def history(*arguments, replicates=1, **changes):
    job = Job.prepare(Study.open(table(*arguments, **changes)))
    return next(job.histories("base", np.arange(replicates)))


def per_recruit(f):
    z = M + f @ KILLING
    numbers = np.append(1, np.exp(-np.cumsum(z[:-1])))
    numbers[-1] /= 1 - np.exp(-z[-1])
    return numbers


def caught(numbers, f, weights=LANDING + DISCARDING):
    z = M + f @ KILLING
    return f * (weights @ (numbers * (1 - np.exp(-z)) / z))


def ssb(numbers, f):
    return numbers @ (WEIGHT * MATURE * np.exp(-0.25 * (M + f @ KILLING)))


NO_F = np.zeros(2)
R0 = 1000 / ssb(per_recruit(NO_F), NO_F)


def beverton_holt(biomass):
    return R0 * 3.2 * biomass / (200 + 3 * biomass)


def test_two_fleets_follow_a_plain_projection():
    found, numbers, rows = run(), R0 * per_recruit(NO_F), []
    for catch in [*np.linspace(60, 110, 10), *[60] * 8]:
        f = fsolve(
            lambda f, n, c: caught(n, f) - c, [0.1, 0.1], (numbers, SHARES * catch), xtol=1e-12
        )
        biomass, mean_f = ssb(numbers, f), (f @ KILLING)[1:4].mean()
        landed, discarded = caught(numbers, f, LANDING), caught(numbers, f, DISCARDING)
        rows.append([biomass, numbers[0], mean_f, *landed, discarded[0], catch])
        alive = numbers * np.exp(-M - f @ KILLING)
        numbers = np.array([beverton_holt(biomass), *alive[:-2], alive[-2:].sum()])
    ours = [
        *(found[name]["stock"][0] for name in ("biomass", "recruitment", "mean_f")),
        *(found["landings"][fleet][0] for fleet in ("trawl", "line")),
        *(found["discards"]["trawl"][0], found["catch"]["stock"][0]),
    ]
    assert_allclose(ours, np.transpose(rows), rtol=1e-8)


def test_reference_points_keep_the_shares_of_the_catch():
    def settled(mean_f):
        def both(part):
            f = np.array([part, 1 - part])
            return f * mean_f / (f @ KILLING)[1:4].mean()

        def excess(part):
            catch = caught(per_recruit(both(part)), both(part))
            return catch[0] / catch.sum() - SHARES[0]

        f = both(brentq(excess, 0, 1, xtol=1e-14))
        return ssb(per_recruit(f), f), caught(per_recruit(f), f).sum()

    def equilibrium(mean_f):
        spawners, catch = settled(mean_f)
        recruits = (3.2 * R0 * spawners - 200) / (3 * spawners)
        return recruits * spawners, recruits * catch

    def slope(mean_f):
        return (settled(mean_f + 1e-6)[1] - settled(mean_f)[1]) / 1e-6

    best = minimize_scalar(
        lambda f: -equilibrium(f)[1], bounds=(0.01, 1), options={"xatol": 1e-9}
    ).x
    expected = {
        "mean_f_msy": best,
        "bmsy": equilibrium(best)[0],
        "msy": equilibrium(best)[1],
        "mean_f_spr": brentq(lambda f: settled(f)[0] - 0.35 * 1000 / R0, 0.01, 1),
        "mean_f_f01": brentq(lambda f: slope(f) - slope(1e-8) / 10, 0.01, 1),
    }
    found = run({"spr": 0.35})
    assert_allclose(
        [found[n]["stock"][0, -1] for n in expected], list(expected.values()), rtol=1e-4
    )


GROWING = simulations.AGES | {"history": {"harvest_rate": {2001: 0.05, 2006: 0.2}}}


def _fleet(share):
    return st.fixed_dictionaries(
        {"selectivity_age": st.floats(1, 4), "selectivity_spread": st.floats(0.5, 3)}
        | {share: st.floats(0.5, 2)},
        optional={"decline_age": st.floats(5, 8), "retention_age": st.floats(0, 3)},
    )


@st.composite
def elaborate(draw):
    seasons, part = draw(st.sampled_from([1, 2, 4])), draw(st.sampled_from(["share", "relative_f"]))
    curve = draw(st.sampled_from(["beverton_holt", "ricker", "flat_top", "hockey_stick"]))
    shape = {"steepness": None, "breakpoint": 0.1} if curve == "hockey_stick" else {}
    return shape | {
        "recruitment": curve,
        "seasons": seasons,
        "recruits_by_season": [1 / seasons] * seasons,
        "sexes": draw(st.sampled_from([1, 2])),
        "first_age": draw(st.integers(0, 2)),
        "fishing": draw(st.sampled_from(["baranov", "pope", "pulse"])),
        "spawning_time": draw(st.sampled_from([0.0, 0.6])),
        "survival": draw(st.sampled_from([1.0, 0.95])),
        "fleets": {"a": draw(_fleet(part)), "b": draw(_fleet(part))},
    }


@settings(max_examples=20, phases=[Phase.generate])  # shrinking would take minutes
@given(elaborate())
def test_fishing_at_a_steady_rate_settles_at_the_equilibrium(keys):
    stock = history(keys, base=GROWING).realisation.stocks["stock"]
    settled = stock.reference_dynamics[-1].equilibrium(
        stock.reference_dynamics[-1].apical_rate_at_msy / 2
    )
    state, t = stock.start(), len(stock.dynamics) - 1
    for _ in range(150):
        catch = (
            stock.dynamics[t].measure(state, "exploitable") * settled.catch / settled.exploitable
        )
        year = stock.advance(t, state, Removals.of(catch))
        state = year.end
    assert_allclose([year.biomass, year.fished.catch], [settled.biomass, settled.catch], rtol=1e-5)


@settings(max_examples=6, phases=[Phase.generate])
@given(elaborate(), simulations.noise, simulations.changes)
def test_a_replicate_does_not_depend_on_its_batch(keys, noise, change):
    stocks = {"one": {"dispersal": {"two": 0.1}, "areas": {"north": 1, "south": 2}}, "two": {}}
    uncertain = {"process_sd": 0.4, "M": {"dist": "uniform", "lower": 0.2, "upper": 0.3}}
    survey = {"type": "at_age", "fleet": "a", "stocks": ["one"], "sd": 0.2, "timing": 0.4}
    study = table(
        keys | uncertain | {"stocks": stocks},
        PERFECT | {"lag": 1},
        GROWING,
        years=2,
        environment={"noise": noise, "change": change},
        observation={"indices": {"survey": survey}},
        implementation={"sd": 0.2},
    )
    job = Job.prepare(Study.open(study))
    together, alone = (dict(job.simulate("base", np.array(r), ["p"])) for r in ([0, 1, 2], [2]))
    for name, arrays in (together[None] | together["p"]).items():
        for label, array in arrays.items():
            assert_array_equal(array[2:], (alone[None] | alone["p"])[name][label], err_msg=name)
    found = together["p"]
    by_fleet = sum(
        found[name][f"one_{fleet}"] for name in ("landings", "discards") for fleet in "ab"
    )
    assert_allclose(by_fleet, found["catch"]["one"], rtol=1e-8)


@pytest.mark.parametrize("keys", [{}, {"sexes": 2, "recruitment": "ricker"}, {"fishing": "pulse"}])
def test_the_general_equations_agree_with_those_of_a_simple_stock(keys):
    keys = keys | {"process_sd": 0.5, "depensation": 0.02}
    simple = run(keys, PERFECT, GROWING, replicates=2)
    general = run(keys | {"M": None, "M_at_age": [0.25] * 9}, PERFECT, GROWING, replicates=2)
    for name in ("biomass", "catch", "mean_f", "recruitment", "msy", "bmsy"):
        assert_allclose(general[name]["stock"], simple[name]["stock"], rtol=1e-6)


def test_seasons_that_are_alike_change_nothing():
    annual, quarterly = run(), run({"seasons": 4})
    assert_allclose(quarterly["biomass"]["stock"], annual["biomass"]["stock"], rtol=1e-9)


def test_a_fleet_of_the_second_half_year_leaves_that_years_spawners_alone():
    late = {"seasons": [0, 1]}
    found = run({"seasons": 2, "fleets": {"trawl": late, "line": late}})["biomass"]["stock"][0]
    assert found[0] == pytest.approx(1000)
    assert found[1] < 990


def test_popes_catch_is_taken_in_the_middle_of_the_year():
    fleets = {"replace": True, "line": {"selectivity_at_age": LINE}}
    found = run({"fishing": "pope", "fleets": fleets})
    numbers = R0 * per_recruit(NO_F)
    rate = 60 / (numbers * np.exp(-M / 2) @ (LINE * WEIGHT))
    assert found["mean_f"]["stock"][0, 0] == pytest.approx(-np.log(1 - rate * LINE)[1:4].mean())


def test_a_fleet_at_its_highest_f_leaves_its_share_uncaught():
    found = run({"fleets": {"line": {"max_f": 0.01}}})
    trawl = found["landings"]["trawl"] + found["discards"]["trawl"]
    assert_allclose(trawl[0, 10:], 42)
    assert (found["landings"]["line"] < 15).all()
    assert_allclose(found["catch"]["stock"], trawl + found["landings"]["line"])
    assert_allclose(found["reported_catch"]["all"], found["catch"]["stock"])
    job = prepared(Study.open(table({"fleets": {"line": {"max_f": 0.01}}}, replicates=1)))
    assert "cannot supply its historical catches" in " ".join(job.warnings)


def test_a_dome_is_the_product_of_two_ogives():
    dome = {"selectivity_age": 2, "selectivity_spread": 1, "decline_age": 5, "decline_spread": 2}
    ages = np.arange(9)
    curve = 1 / (1 + 19.0 ** (2 - ages)) / (1 + 19.0 ** ((ages - 5) / 2))
    listed = {"selectivity_at_age": curve / curve.max()}
    one, other = (run({"fleets": {"net": keys}}, base=GROWING) for keys in (dome, listed))
    assert_allclose(one["biomass"]["stock"], other["biomass"]["stock"])


def test_a_hockey_stick_is_flat_above_its_breakpoint_and_in_proportion_below():
    found = run({"recruitment": "hockey_stick", "steepness": None, "breakpoint": 0.7})
    biomass = found["biomass"]["stock"][0, :-1]
    assert biomass.min() < 700 < biomass.max()
    assert_allclose(found["recruitment"]["stock"][0, 1:], R0 * np.minimum(biomass / 700, 1))


def test_starting_numbers_are_used_as_given():
    found = run({"numbers_at_age": [900, 300, 200, 100, 50], "spawning_time": 0})
    assert found["biomass"]["stock"][0, 0] == pytest.approx(
        WEIGHT * MATURE @ [900, 300, 200, 100, 50]
    )
    assert_allclose(found["recruitment"]["stock"][0, 0], 900)


def test_resampled_residuals_have_mean_one():
    residuals = np.array([-0.9, 0.1, 0.5])
    found = run({"residuals": residuals}, replicates=20)
    ratios = found["recruitment"]["stock"][:, 1:] / beverton_holt(found["biomass"]["stock"][:, :-1])
    values, counts = np.unique(ratios[:, 1:].round(7), return_counts=True)
    assert_allclose(values, np.exp(residuals) / np.exp(residuals).mean(), rtol=1e-6)
    assert_allclose(counts / counts.sum(), 1 / 3, atol=0.08)  # three standard errors


def test_clipped_deviations_keep_a_mean_of_one():
    population = AgeStructured.model_validate(simulations.AGES | {"process_clip": 1.5})
    noise = np.linspace(-8, 8, 20001)
    factors = np.exp(population.deviation(noise, {"process_sd": np.array(0.8)}))
    assert np.average(factors, weights=np.exp(-(noise**2) / 2)) == pytest.approx(1, abs=1e-6)
    assert np.log(factors.max() / factors.min()) == pytest.approx(2.4)


YEARLY = {year: WEIGHT * (1 + (year - 2001) / 20) for year in range(2001, 2011)}


def _plus_group_weights(keys, replicates=1):
    stock = history({"weight_at_age": YEARLY} | keys, replicates=replicates).realisation.stocks[
        "stock"
    ]
    return np.array(
        [
            [each.year.weight[-1] for each in years]
            for years in (stock.dynamics, stock.reference_dynamics)
        ]
    )


def test_future_biology_is_a_recent_mean_or_resampled_years():
    past = np.array([row[-1] for row in YEARLY.values()])
    assert_allclose(_plus_group_weights({})[0, :, 0], [*past, *[past[-3:].mean()] * 9])
    actual, lasting = _plus_group_weights({"biology": "resampled", "biology_years": 4}, 10)
    assert_allclose(np.unique(actual[10:]), past[-4:])
    assert_allclose(lasting[10:], past[-4:].mean())


def test_a_file_gives_the_same_as_lists(tmp_path):
    lines = [",".join(map(str, [year, *row])) for year, row in YEARLY.items()]
    (file := tmp_path / "weights.csv").write_text("\n".join(["Year,1,2,3,4,5+", *lines]))
    read, listed = (run({"weight_at_age": each}) for each in ({"file": str(file)}, YEARLY))
    assert_array_equal(read["biomass"]["stock"], listed["biomass"]["stock"])
    file.write_text("\n".join(["Year,0,1,2,3,4", *lines]))
    with pytest.raises(InputError, match="starts at age 0, but first_age is 1"):
        run({"weight_at_age": {"file": str(file)}})


@pytest.mark.parametrize(
    ("driver", "same"),
    [
        ({"affects": ["mortality"]}, {"M_scale": {2010: 1, 2011: 1.3}}),
        ({"affects": ["growth"]}, {"weight_scale": {2010: 1, 2011: 1.3}}),
        (
            {"affects": ["share"], "only": ["line"]},
            {"fleets": {"line": {"share": {2010: 3, 2011: 3.9}}}},
        ),
    ],
)
def test_drivers_act_on_tables_and_fleets(driver, same):
    driven = run(environment={"shift": {"type": "step", "value": 1.3, **driver}})
    assert_allclose(driven["biomass"]["stock"], run(same)["biomass"]["stock"], rtol=1e-9)
    assert not np.allclose(driven["biomass"]["stock"], run()["biomass"]["stock"], rtol=1e-4)


def test_surveys_and_samples_see_the_fish_that_they_select():
    own = {"selectivity_at_age": [1, 0.8, 0.5, 0.2, 0], "timing": 0.5, "sd": 0, "q": 0.1}
    indices = {
        "mass": own,
        "count": own | {"measure": "numbers"},
        "aged": own | {"type": "at_age"},
        "cpue": {"fleet": "line", "sd": 0},
    }
    book = history(
        observation={"indices": indices, "catch_at_age": {"sample_size": 2000}}
    ).observed_data
    numbers = R0 * per_recruit(NO_F)
    f = fsolve(lambda f: caught(numbers, f) - SHARES * 60, [0.1, 0.1], xtol=1e-12)
    z = M + f @ KILLING
    seen = 0.1 * numbers * np.exp(-z / 2) * own["selectivity_at_age"]
    expected = [seen @ WEIGHT, seen.sum(), seen @ WEIGHT, numbers @ (LINE * WEIGHT)]
    assert_allclose([book["indices"][name].values[0, 0] for name in indices], expected)
    assert_allclose(book["indices"]["aged"].at_age[0, 0], [np.nan, *seen[:4], np.nan])
    catch_at_age = numbers * TRAWL * (1 - np.exp(-z)) / z
    counts = book["catch_at_age"]["stock"]["trawl"][0, 0]
    assert_allclose(
        counts / 2000, [0, *catch_at_age / catch_at_age.sum()], atol=0.035
    )  # three standard errors


@pytest.mark.parametrize(
    ("stock", "changes", "message"),
    [
        ({"M_at_age": [0.2] * 4}, {}, "M_at_age: needs 5 values, for ages 1 to 5"),
        ({"M": 0.2}, {}, "M sets the same thing"),
        ({"M_at_age": None}, {}, "M: this key is required"),
        ({"maturity_at_age": [0, 0, 1, 1, 100]}, {}, "must be at most 1"),
        ({"selectivity_age": 2}, {}, "has no effect beside fleets"),
        ({"biology": "resampled"}, {}, "has no effect without a table"),
        ({"weight_at_age": {2005: WEIGHT, 2006: WEIGHT}}, {}, "but the history is 2001-2010"),
        ({"M_at_age": {"female": M, "male": M}}, {}, "needs sexes = 2"),
        ({"fleets": {"net": {"selectivity_age": 2}}}, {}, "net.share: this key is required"),
        ({"fleets": {"line": {"discard_mortality": 0.5}}}, {}, "has no effect without retention"),
        ({"mean_f_ages": [0, 3]}, {}, "must be in order, from 1 to 5"),
        ({"start_sd": 0.2}, {}, "applies only to a stock conditioned on an assessment"),
        ({"residuals": [0, 1], "process_sd": 0.3}, {}, "has no effect where residuals"),
        ({}, {"implementation": {"fleets": {"all": {}}}}, "which its own fleets do"),
        ({}, {"observation": {"indices": {"i": {"sd": 0, "fleet": "lines"}}}}, "mean 'line'"),
        ({}, {"observation": {"indices": {"i": {"sd": 0, "type": "at_age"}}}}, "needs selectivity"),
    ],
)
def test_keys_that_cannot_take_effect_are_refused(stock, changes, message):
    with pytest.raises(InputError, match=message):
        Study.open(table(stock, **changes))
