"""Every array has a row for each replicate, and each row must be treated on its own."""

import numpy as np

import mse


def cautious(situation: mse.Situation, risk: float = 0.2) -> np.ndarray:
    """Fish at FMSY, but halve the quota whenever the stock may well be below 30% of K."""
    stock = situation.estimate
    quota = stock.quantile(stock.catch_at_fmsy(), 0.5)
    worried = stock.mean(stock.depletion < 0.3) > risk
    return np.where(worried, quota / 2, quota)


class Smoothed:
    """A rule with a memory is a class. Each replicate gets its own instance."""

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.biomass: np.ndarray | None = None

    def __call__(self, situation: mse.Situation) -> np.ndarray:
        latest = situation.estimate.mean(situation.estimate.biomass)
        self.biomass = latest if self.biomass is None else (self.biomass + latest) / 2
        return self.rate * self.biomass


def swept_area(data: mse.Observations, q: float) -> dict[str, np.ndarray]:
    """An assessment: the mean of the last three surveys, over an assumed catchability."""
    return {"biomass": data.indices["survey"].values[:, -3:].mean(axis=1) / q}


def worst_catch(run: mse.Trajectories) -> np.ndarray:
    """A statistic: the catch of the leanest year."""
    return run["catch"].min(axis=1)
