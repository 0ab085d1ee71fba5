"""A batch's production posteriors, updated together."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from assessment.inference.diagnostics import ESS, STATUS, FitStatus
from assessment.inference.yearly.batched import BatchedSmc
from assessment.inference.yearly.posteriors import posteriors_for
from assessment.models import MODELS
from assessment.models.indices import Layout
from assessment.models.posterior_target import SeriesAssessor
from operating_models.observation.data import Index, Observations
from tests.helpers import EXAMPLES, ROOT
from validation.edge_integral import integrate
from validation.families import lognormal

PRIORS = {"K": lognormal(12_000, 1.0), "r": lognormal(0.5, 0.5)}
COLLAPSED = pd.read_csv(ROOT / "tests/fixtures/collapsed_stock.csv")
ALBACORE = pd.read_csv(EXAMPLES / "albacore/albacore.csv")
YEARS = len(COLLAPSED)


def stocks():
    """Four that are lightly fished, around one whose posterior is a thin sheet."""
    rng, catch = np.random.default_rng(0), np.tile(np.linspace(100, 900, YEARS), (5, 1))
    index = np.linspace(1, 0.6, YEARS) * rng.lognormal(0, 0.15, (5, YEARS))
    catch[2], index[2] = COLLAPSED["catch"], COLLAPSED["cpue"]
    return Observations(0, catch, {"cpue": Index(index)})


def start(data, replicates, **keys):
    model = MODELS.parse({"model": "schaefer", "priors": PRIORS} | keys).build(Layout.of(data))
    trackers = posteriors_for(
        SeriesAssessor(model), [np.random.default_rng(each) for each in replicates]
    )
    assert isinstance(trackers, BatchedSmc)
    return trackers


def update(trackers, data):
    with np.errstate(all="ignore"):
        return trackers.update(np.arange(len(data.catch)), data)


def test_a_posterior_does_not_depend_on_its_batch():
    def followed(replicates):
        data = stocks().take(np.array(replicates))
        priors = PRIORS | {"initial_depletion": lognormal(0.5, 0.4)}
        trackers, rows = start(data, replicates, priors=priors), np.arange(len(replicates))
        for year in range(YEARS - 10, YEARS + 1):
            found = update(trackers, data.before(year))
        names = ("weights", "biomass", "unfished", "msy")
        return trackers, np.hstack([found, *(trackers.quantity(rows, name) for name in names)])

    trackers, whole = followed([0, 1, 2, 3, 4])
    assert list(trackers.apart) == [2]
    assert (whole[:, ESS] >= 256).all()
    for part in ([2], [4, 1]):
        np.testing.assert_array_equal(followed(part)[1], whole[part])


def test_the_yearly_posterior_and_evidence_match_direct_integration():
    catch, index = ALBACORE["catch"].to_numpy(float), ALBACORE.iloc[:, 2].to_numpy(float)
    data = Observations(0, np.tile(catch, (8, 1)), {"cpue": Index(np.tile(index, (8, 1)))})
    keys = {"model": "schaefer", "priors": {"K": lognormal(250, 0.7), "r": lognormal(0.3, 0.5)}}
    trackers, rows = start(data, range(8), **keys), np.arange(8)
    for year in range(12, catch.size + 1):
        found = update(trackers, data.before(year))
    assert not trackers.apart
    assert (found[:, STATUS] == FitStatus.GOOD).all()
    known = integrate(catch, index[:, None], keys)
    truth = known.values["depletion"]
    mean = np.average(truth, weights=known.weights)
    sd = np.sqrt(np.average((truth - mean) ** 2, weights=known.weights))
    shares = trackers.quantity(rows, "weights")
    depletion = trackers.quantity(rows, "biomass") / trackers.quantity(rows, "unfished")
    np.testing.assert_allclose((shares * depletion).sum(axis=1), mean, atol=0.1 * sd)
    np.testing.assert_allclose(trackers.evidence, known.log_evidence, atol=0.05)


@pytest.mark.parametrize("awkward", ["late index", "revised catch", "index ahead", "skipped years"])
def test_carried_likelihoods_are_those_of_the_latest_data(awkward):
    whole = stocks().take(np.array([0, 1]))
    trackers = start(whole, [0, 1], every_index={"timing": 0.5})
    for year in range(YEARS - 7, YEARS, 3 if awkward == "skipped years" else 1):
        data = whole.before(year)
        catch, index = data.catch.copy(), data.indices["cpue"].values.copy()
        if awkward == "late index":
            index[0, -2:] = np.nan
        elif awkward == "revised catch":
            catch[1, -1] *= 1.1
        elif awkward == "index ahead":
            index = whole.indices["cpue"].values[:, : year + 1].copy()
            index[year % 2, -1] = np.nan
        data = replace(data, catch=catch, indices={"cpue": Index(index)})
        update(trackers, data)
        for row, target in enumerate(SeriesAssessor(trackers.model).targets(data)):
            for points in (trackers.draws, trackers.search):
                expected, state = target.evaluate(points.z[row])
                np.testing.assert_array_equal(points.log_likelihood[row], expected)
                np.testing.assert_array_equal(points.state[row, 0], state[0])


def test_impossible_catches_fail_one_replicate_and_leave_the_other():
    data = stocks().take(np.array([0, 1]))
    bounded = {"dist": "uniform", "lower": 5000, "upper": 40_000}
    trackers = start(data, [0, 1], priors=PRIORS | {"K": bounded})
    update(trackers, data.before(YEARS - 1))
    data.catch[0, -1] = 1e6
    found = update(trackers, data)
    assert found[0, STATUS] == FitStatus.FAILED
    assert found[1, STATUS] < FitStatus.FAILED
    assert np.isfinite(found[1, -1])
