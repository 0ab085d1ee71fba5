"""State-space fits of made-up stocks with hard histories, against independent chains."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import assert_agree
from validation import state_space_check
from validation.state_space_check import Comparison, state_space_stocks, summarise

pytestmark = pytest.mark.slow

FIT = """
data.file = "{name}.csv"
[assessment]
model = "schaefer"
priors.K = {{ dist = "lognormal", median = 2000, sd = 1.0 }}
priors.r = {{ dist = "lognormal", median = 0.3, sd = 0.5 }}
priors.initial_depletion = {{ dist = "lognormal", median = 0.8, sd = 0.25 }}
"""
#: The harvest rate in years 0, 15, 30 and 44, and the SDs of the process and of the index.
STOCKS = {
    "collapsed": ([0.05, 0.35, 0.45, 0.35], 0.1, 0.1),
    "recovered": ([0.1, 0.55, 0.05, 0.1], 0.1, 0.15),
    "smooth": ([0.05, 0.3, 0.3, 0.15], 0.02, 0.01),
}


def write(folder, name):
    rates, process_sd, index_sd = STOCKS[name]
    rng, biomass, rows = np.random.default_rng(0), 900.0, []
    for t, rate in enumerate(np.interp(range(45), [0, 15, 30, 44], rates)):
        rows.append((1970 + t, rate * biomass, biomass * rng.lognormal(0, index_sd)))
        biomass *= (1 + 0.35 * (1 - biomass / 1000) - rate) * rng.lognormal(0, process_sd)
    pd.DataFrame(rows, columns=["year", "catch", "cpue"]).to_csv(
        folder / f"{name}.csv", index=False
    )
    (folder / f"{name}.toml").write_text(FIT.format(name=name))


def test_collapsed_and_recovered_stocks_get_the_right_posterior(tmp_path):
    for name in STOCKS:
        write(tmp_path, name)
    assert_agree(state_space_stocks(tmp_path))


@pytest.mark.parametrize("error", [2 * state_space_check.WRONG, np.nan])
def test_a_wrong_fit_is_counted(error):
    right = {"depletion": np.zeros(3), "msy": np.zeros(3)}
    results = [
        Comparison(True, True, right),
        Comparison(True, True, right | {"msy": np.array([0, 0, -error])}),
        Comparison(False, False, {}),
    ]
    figures = {figure.name: figure for figure in summarise(results)}
    assert figures["wrong while passing as converged"].obtained == 1
    assert not figures["share that converge"].agrees


def test_a_fit_that_the_chains_cannot_copy_is_refused(tmp_path):
    write(tmp_path, "collapsed")
    (tmp_path / "collapsed.toml").write_text(FIT.format(name="collapsed") + "every_index.sd = 0.1")
    with pytest.raises(ValueError, match="no index with options"):
        state_space_stocks(tmp_path)
