"""Lei, Zhou & Ye's experiment: a stock fished close to collapse, and a wrong prior on its K.

K is the only unknown parameter, so the posterior can also be had by brute force.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import norm

import mse
from assessment.inference.hypotheses import Assessment
from assessment.inference.yearly.posteriors import posteriors_for
from assessment.models.indices import Layout
from operating_models.observation.data import Observations
from validation.comparison import Figure
from validation.families import lognormal
from validation.simulated import frame, histories, multi_pass_truth

#: The log SD of each prior on K. Both have a median of 3,800, and the truth is 2,000.
PRIORS = {"weak": 0.833, "tight": 0.1}
_CAPACITIES = np.geomspace(1500, 5000, 60)


def _data(index_sd: float, number: int) -> Observations:
    return histories(multi_pass_truth(index_sd, number), 1, seed=number)[1]


def _assessment(index_sd: float, prior: str, **keys: Any) -> dict[str, Any]:
    known = {"r": 0.4, "initial_depletion": 0.8, "process_sd": 0.05}
    return {
        "model": "schaefer",
        "particles": 1024,
        "indices": {"cpue": {"q": 0.004, "sd": float(np.hypot(index_sd, 0.1))}},
        "priors": known | {"K": lognormal(3800, PRIORS[prior])},
        **keys,
    }


def experiment(data_sets: int, index_sds: tuple[float, ...]) -> list[Figure]:
    """The median error of K, and the coverage of its 90% interval."""
    figures = []
    for index_sd in index_sds:
        for prior in PRIORS:
            file, fits = {"assessment": _assessment(index_sd, prior, passes=25)}, []
            for number in range(data_sets):
                with suppress(mse.RunError):
                    fits.append(mse.assess(file, data=frame(_data(index_sd, number))).passes)
            for passes in (1, 25):
                k = [fit[passes]["K"] for fit in fits]
                name = f"index SD {index_sd}, {prior} prior ({len(fits)} converged), J = {passes}"
                error = np.median([abs(each["median"] / 2000 - 1) for each in k])
                covered = np.mean([each["q05"] <= 2000 <= each["q95"] for each in k])
                figures += [
                    Figure(f"{name}: error, %", round(100 * error, 1)),
                    Figure(f"{name}: coverage", round(covered, 2)),
                ]
    return figures


def _likelihood(capacity: float, table: pd.DataFrame, index_sd: float) -> float:
    """By summing over a grid of log(B/K) in each year, with none of the product's code."""
    x, step = np.linspace(-4.5, 0.6, 300, retstep=True)
    p = np.exp(x)
    mass = step * norm.pdf(x, np.log(0.8) - 0.05**2 / 2, 0.05)
    for catch, index in zip(table["catch"], table["cpue"], strict=True):
        mass *= norm.pdf(np.log(index), np.log(0.004 * capacity) + x, np.hypot(index_sd, 0.1))
        left = p + 0.4 * p * (1 - p) - catch / capacity
        moves = norm.pdf(x[:, None], np.log(left[left > 0]) - 0.05**2 / 2, 0.05)
        mass = step * moves @ mass[left > 0]
    return mass.sum()


def _moments(values: NDArray[np.float64], weights: NDArray[np.float64]) -> tuple[float, float]:
    return np.average(values, weights=weights), np.sqrt(np.cov(values, aweights=weights, ddof=0))


def _tracked(assessment: dict[str, Any], data: Observations) -> tuple[float, float]:
    """The posterior mean and SD of K, as the loop would find them."""
    (assessor,) = Assessment.parse(assessment).build(Layout.of(data)).values()
    posteriors, row = posteriors_for(assessor, [np.random.default_rng(0)]), np.array([0])
    with np.errstate(all="ignore"):
        posteriors.update(row, data)
    return _moments(posteriors.projection(0).values["K"], posteriors.quantity(row, "weights")[0])


def near_collapse(data_sets: int, index_sds: tuple[float, ...]) -> list[Figure]:
    """Root mean square errors of the posterior of K, in its SDs, over both priors."""
    figures = []
    for index_sd in index_sds:
        errors = []
        for data in (_data(index_sd, number) for number in range(data_sets)):
            likelihood = np.array([_likelihood(k, frame(data), index_sd) for k in _CAPACITIES])
            for prior, spread in PRIORS.items():
                weights = likelihood * norm.pdf(np.log(_CAPACITIES / 3800), scale=spread)
                mean, sd = _moments(_CAPACITIES, weights)
                exact = _tracked(_assessment(index_sd, prior), data)
                kalman = _tracked(_assessment(index_sd, prior, filter="kalman"), data)
                errors.append((np.array([*exact, *kalman]) - [mean, sd, mean, sd]) / sd)
        names = ("mean", "SD", 'mean, with filter = "kalman"', 'SD, with filter = "kalman"')
        found = np.sqrt(np.mean(np.square(errors), axis=0)).round(3)
        figures += [
            Figure(f"index SD {index_sd}: {name}", error, 0.0, 0.1)
            for name, error in zip(names, found, strict=True)
        ]
    return figures
