"""A Kalman filter stops at the present, so it cannot see a survey taken later in that year."""

import numpy as np
import pandas as pd
import pytest

import mse
from operating_models.common.spec import merge
from tests.helpers import RAMP, SCHAEFER, START, records

TIMED = merge(
    SCHAEFER,
    {"priors": {"process_sd": 0.1}, "indices": {"cpue": {"q": 0.01, "sd": 0.1, "timing": 0.25}}},
)


def test_a_timed_survey_of_the_quota_year_is_not_dropped():
    """The filter is checked in 2016, which has no survey, and is not due a check in 2017."""
    survey = {"lag": 0, "sd": 0.1, "interval": 2}
    found = records(
        RAMP | {"assessment": TIMED | {"filter": "kalman"}},
        1,
        years=2,
        observation={"indices": {"cpue": survey}},
    )
    t = START + 1
    catch, index = found["catch"]["stock"][0], found["abundance_index"]["cpue"][0]
    table = pd.DataFrame({"year": range(2001, 2018), "catch": [*catch[:t], np.nan], "cpue": index})
    fit = mse.assess({"assessment": TIMED | {"particles": 1024}}, data=table)
    known = fit.summary["biomass"]
    expected = [known[level] for level in ("q05", "median", "q95")]
    assert found["estimate"]["all"][0, t] == pytest.approx(expected, abs=0.4 * known["sd"])
    assert found["fit_status"]["all"][0, START:].tolist() == [0, 1]
