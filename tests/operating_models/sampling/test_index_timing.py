"""An index of a stock with ages sees the fish that are alive at its time of year."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from assessment.models import MODELS
from tests.helpers import HISTORY
from tests.simulations import AGES
from validation.families import lognormal
from validation.simulated import histories

SELECTION = {"selectivity_age": 2, "selectivity_spread": 3}
AGE = np.arange(9)
WEIGHT = (100 * -np.expm1(-0.3 * AGE)) ** 3
SELECTED = 1 / (1 + 19.0 ** ((2 - AGE) / 3))


def observed(stock, **indices):
    exact = {name: keys | {"sd": 0} for name, keys in indices.items()}
    tables = {"operating_model": stock | {"history": HISTORY}, "observation": {"indices": exact}}
    return histories(tables, 1)


@pytest.mark.parametrize("keys", [{}, {"seasons": 3, "first_age": 1}, {"fishing": "pope"}])
def test_naming_the_only_fleet_changes_nothing(keys):
    stock = AGES | keys | {"process_sd": 0.5, "fleets": {"trawl": SELECTION}}
    _, data = observed(stock, plain={"timing": 0.6}, named={"timing": 0.6, "fleet": "trawl"})
    assert_allclose(data.indices["plain"].values, data.indices["named"].values, rtol=1e-12)


@pytest.mark.parametrize(
    ("measure", "counted"),
    [("exploitable", SELECTED * WEIGHT), ("numbers", AGE > 0), ("biomass", (AGE >= 3) * WEIGHT)],
)
def test_the_first_index_is_the_unfished_stock_less_its_deaths(measure, counted):
    truth, data = observed(AGES | SELECTION, survey={"timing": 0.4, "measure": measure})
    numbers = np.exp(-0.25 * AGE) / np.where(AGE == 8, -np.expm1(-0.25), 1)
    numbers *= 1000 / (numbers * WEIGHT)[3:].sum()
    f = truth.records["mean_f"]["stock"][0, 0] * SELECTED / SELECTED.mean()
    expected = (numbers * np.exp(-0.4 * (0.25 + f)) * counted).sum()
    assert data.indices["survey"].values[0, 0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("fishing", ["baranov", "pulse"])
@pytest.mark.parametrize("measure", ["exploitable", "numbers", "biomass"])
def test_a_fit_with_the_true_parameters_expects_the_true_index(measure, fishing):
    keys = {"timing": 0.7, "measure": measure}
    structure = {"model": "age_structured", "max_age": 8, "sexes": 2, "fishing": fishing}
    stock = AGES | SELECTION | structure | {"male_M": 0.4}
    _, data = observed(stock, survey=keys)
    priors = {name: stock[name] for name in stock.keys() - structure.keys()}
    priors["B0"] = lognormal(1000, 0.5)
    table = structure | {"priors": priors, "every_index": keys | {"q": 1, "sd": 0.1}}
    target = MODELS.parse(table).target(data, 0, None)
    fitted = target.reconstruct(np.zeros((1, 1)), data, np.random.default_rng(0))
    expected = np.exp(fitted.indices["survey"].expected[:, 0])
    assert_allclose(expected, data.indices["survey"].values[0], rtol=1e-8)
