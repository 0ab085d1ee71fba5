"""A user's rule and assessment that keep a state, with no thought for which row is which."""

import numpy as np


class Steps:
    """Opens at 40, and adds 5 at each later decision."""

    def __init__(self):
        self.decisions = 0

    def __call__(self, situation):
        self.decisions += 1
        return 35.0 + 5 * self.decisions


class Smooth:
    """A tenth of a running mean of the estimates."""

    def __init__(self):
        self.biomass = None

    def __call__(self, situation):
        latest = situation.estimate.mean(situation.estimate.biomass)
        self.biomass = latest if self.biomass is None else (self.biomass + latest) / 2
        return self.biomass / 10


class Fickle:
    """Ten times the last catch, and 20 more at each call. It fails about one time in three."""

    def __init__(self):
        self.calls = 0

    def __call__(self, data):
        self.calls += 1
        fails = np.floor(1000 * data.catch.sum(axis=1)) % 3 == 0
        return {"biomass": np.where(fails, np.nan, 10 * data.catch[:, -1] + 20 * self.calls)}


def last_survey(data):
    """It fails whenever the survey is low."""
    survey = data.indices["cpue"].values[:, -1]
    return {"biomass": np.where(survey < 3.5, np.nan, 100 * survey)}


def follow(situation):
    return situation.data.indices["cpue"].values[:, -1]
