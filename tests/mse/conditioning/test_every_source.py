"""What must hold of a conditioned stock, whatever its source and whether or not that has draws."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from assessment.readers.stock_synthesis import StockSynthesis
from mse.conditioning import beside
from mse.simulation.job import Job
from mse.study.study import Study
from operating_models.common.errors import InputError
from operating_models.populations.age_structured import AgeStructured
from operating_models.populations.ages.gears import GearKeys
from operating_models.populations.ages.record import YearAtAge
from operating_models.sampling.surveys import SURVEYS
from operating_models.stocks.keys import StockSpec
from tests.mse import sources
from tests.mse.conditioning.test_imported import STOCK
from tests.mse.sources import (
    CLOSED,
    IMPORTS,
    SOURCES,
    assert_alike,
    conditioned,
    history,
    outcome,
    outcomes,
)
from validation.look_alikes import ices

pytestmark = pytest.mark.slow

QUIET = {"process_sd": 0}


@pytest.fixture(scope="module")
def conditions(tmp_path_factory):
    return sources.write_all(tmp_path_factory.mktemp("sources"))


def plan(table):
    return Study.open(table).scenarios["base"].stocks["stock"]


def neutral_keys(source, table):
    """Changes to the operating model that should change nothing."""
    neutral = [{"survival": 1}, {"process_sd": {"2000": 0, "2001": 0}}]
    if source == "biomass fit":
        return neutral
    neutral += [{"M_scale": 1}, {"weight_scale": 1}, {"fecundity_scale": 1}]
    neutral += [{"recruitment_scale": 1}, {"survival_sd": 0}, {"spr": 0.4}]
    if source == "age fit":
        return neutral
    own = plan(table)
    stock, curve = own.imported.assessed, own.recruitment.best.curve
    neutral += [{"start_sd": 0}, {"start_sd_at_age": 0}, {"depensation": 0}, {"biology": "mean"}]
    neutral += [{"recruitment": curve.kind}, {"recruitment_years": list(own.recruitment.years)}]
    neutral += [{"fleets": {name: {"relative_f": 1, "max_f": 5}}} for name in stock.fleets]
    if stock.mean_f_ages:
        neutral += [{"mean_f_ages": list(stock.mean_f_ages)}, {"biology_years": 3}]
        neutral += [{"fleets": {"fishery": {"discard_mortality": 1}}}]
    elif not stock.draws:
        neutral += [{"steepness": curve.shape}, {"B0": curve.b0}]
    return neutral


@pytest.mark.parametrize("source", SOURCES)
def test_a_neutral_key_changes_nothing(conditions, source):
    table = conditioned(conditions[source], QUIET)
    changes = [{"operating_model": keys} for keys in neutral_keys(source, table)]
    same = {"bias": 1, "creep": 0, "power": 1, "sd": {"times": 1}, "q": {"times": 1}}
    same |= {"disturbance": 0, "autocorrelation": {"plus": 0} if source in IMPORTS else 0}
    changes += [{"observation": {"every_index": {key: value}}} for key, value in same.items()]
    found = outcomes(table, {"base": {}} | {f"s{i}": each for i, each in enumerate(changes)})
    for i, change in enumerate(changes):
        assert_alike(found[f"s{i}"], found["base"], 1e-6, str(change))


@pytest.mark.parametrize("source", [*IMPORTS, "age fit"])
@settings(max_examples=2)
@given(factor=st.floats(0.8, 0.95) | st.floats(1.05, 1.25))
def test_a_key_and_the_driver_that_does_the_same_agree(conditions, source, factor):
    roles = {"M_scale": "mortality", "recruitment_scale": "productivity"}
    roles |= {"weight_scale": "growth"} if source in IMPORTS else {}
    first = Study.open(conditioned(conditions[source])).timeline.first_managed
    scenarios = {"base": {}}
    for key, role in roles.items():
        driver = {"type": "step", "affects": [role], "value": factor}
        scenarios[key] = {"operating_model": {key: {str(first - 1): 1, str(first): factor}}}
        scenarios[role] = {"environment": {"change": driver}}
    found = outcomes(conditioned(conditions[source]), scenarios)
    for key, role in roles.items():
        for name in ("biomass", "catch", "msy", "depletion"):
            assert_allclose(found[key][name], found[role][name], rtol=1e-6, err_msg=key)
        assert not np.allclose(found[key]["msy"], found["base"]["msy"], rtol=1e-3)


@pytest.mark.parametrize(
    "source", ["synthesis", "synthesis with MCMC", "TAF", "FLR with iterations"]
)
@settings(max_examples=4)
@given(kept=st.floats(0.05, 1), dying=st.floats(0.1, 1))
def test_dead_fish_and_their_weight_are_conserved(conditions, source, kept, dying):
    """At the same effort, a fish that is caught weighs the same whether it is landed or not."""
    stock = plan(conditioned(conditions[source])).imported.assessed
    ages, fleet = stock.max_age - stock.first_age + 1, next(iter(stock.fleets))

    def year(effort=1.0, **keys):
        simulation = history(conditioned(conditions[source], {"fleets": {fleet: keys}}))
        dynamics = simulation.realisation.stocks["stock"].dynamics[simulation.t]
        state = simulation.years["stock"].state
        efforts = np.ones_like(dynamics.year.mix)
        efforts[0] = effort
        return YearAtAge(dynamics.year, state, efforts)

    usual = year(discard_mortality=1)
    changed = year(discard_mortality=1, retention_at_age=[kept] * ages)
    assert_allclose(changed.survivors(), usual.survivors())
    assert_allclose(changed.catch, usual.catch)

    # To spare some of the discards is, for the stock, to fish less hard.
    spared = year(discard_mortality=dying, retention_at_age=[kept] * ages)
    gentler = year(discard_mortality=1, effort=kept + dying * (1 - kept))
    assert_allclose(spared.survivors(), gentler.survivors())


@pytest.mark.parametrize("source", SOURCES)
def test_a_quiet_stock_settles_unfished_at_one_and_at_fmsy_at_its_msy(conditions, source):
    keys = QUIET | ({"recruitment": "beverton_holt"} if source in IMPORTS[-3:] else {})
    table = conditioned(conditions[source], keys, years=200)
    table["procedures"]["closed"] = CLOSED
    job = Job.prepare(Study.open(table))
    found = dict(job.simulate("base", np.arange(2), ["p", "closed"]))
    assert_allclose(found["closed"]["depletion"]["stock"][:, -1], 1, rtol=1e-3)
    arrays = found[None] | found["p"]
    for actual, point in (("catch", "msy"), ("biomass", "bmsy")):
        assert_allclose(arrays[actual]["stock"][:, -1], arrays[point]["stock"][:, -1], rtol=2e-3)


@pytest.mark.parametrize("source", IMPORTS)
def test_a_replicate_does_not_depend_on_its_batch(conditions, source):
    keys = {"survival_sd": 0.1, "residuals": "resampled", "biology": "resampled"}
    keys |= {"depensation": {"dist": "uniform", "lower": 0, "upper": 0.02}}
    job = Job.prepare(Study.open(conditioned(conditions[source], keys)))
    together, alone = (dict(job.simulate("base", r, ["p"])) for r in (np.arange(5), np.array([3])))
    for name, arrays in (together[None] | together["p"]).items():
        for label, array in arrays.items():
            np.testing.assert_array_equal(
                array[3], (alone[None] | alone["p"])[name][label][0], name
            )


def test_the_order_of_iterations_does_not_matter(tmp_path):
    """Each replicate is one whole iteration, so its past and future are those of that one alone."""
    stocks, keys = sources.iterations(), {}
    means = []
    for name, order in {"one": stocks, "other": stocks[::-1]}.items():
        ices.write_flr(order[0], tmp_path / name, order[1:])
        condition = {"ices": str(tmp_path / name), "fbar": ices.FBAR}
        found = outcome(conditioned(condition, keys, years=12), 150)
        catch = found["catch"]
        for stock in stocks:
            own = np.isclose(catch[:, :20], stock.summary["Catch"], rtol=1e-4).all(axis=1)
            assert own.sum() > 30
            fbar = stock.tables["f"][:, 2:5].mean(axis=1)
            assert_allclose(found["mean_f"][own, :20], np.tile(fbar, (own.sum(), 1)), rtol=1e-4)
            means.append((catch[own, -1].mean(), catch[own, -1].var(ddof=1) / own.sum()))
    (one, variance), (other, more) = np.array(means).reshape(2, 3, 2).transpose(0, 2, 1)
    assert np.all(np.abs(one - other) < 3.5 * np.sqrt(variance + more))
    assert one[2] > 1.3 * one[0]  # so they do not all follow one iteration's curve


def test_the_order_of_fleets_and_indices_does_not_matter(monkeypatch):
    def found(stock):
        monkeypatch.setattr(StockSynthesis, "estimates", lambda *_: stock)
        return outcome(conditioned({"stock_synthesis": "run"}))

    backwards = {
        name: dict(reversed(getattr(STOCK, name).items())) for name in ("fleets", "indices")
    }
    assert_alike(found(replace(STOCK, **backwards)), found(STOCK), 1e-7)


def test_the_reference_says_what_every_key_does(conditions):
    def listed(table):
        return {name for names in table for name in names}

    assert listed(beside.OF_FLEET) == GearKeys.model_fields.keys()
    assert listed(beside.OF_INDEX) == {name for kind in SURVEYS.kinds for name in kind.model_fields}
    keys = {*AgeStructured.model_fields, *StockSpec.model_fields}
    assert listed(beside.OF_STOCK) <= keys
    for name in keys - listed(beside.OF_STOCK):
        with pytest.raises(InputError, match=f"{name}: is set by the assessment"):
            Study.open(conditioned(conditions["TAF"], {name: 1}))
