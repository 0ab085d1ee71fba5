"""How a fit changes under other priors, or with less data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from assessment.inference.hypotheses import Assessment
from assessment.inference.posterior import Component, Posterior, Summary, fit, summarise
from assessment.samplers.weights import NoSupportError, Weights
from operating_models.common.arrays import Floats, power
from operating_models.common.distributions import SCORES, Distribution
from operating_models.common.errors import RunError


def log_density(distribution: Distribution, values: Floats) -> Floats:
    """A distribution's log density, from the slope of its map from normal scores."""
    knots, kept = np.unique(distribution.from_normal(SCORES), return_index=True)
    scores = SCORES[kept]
    at_knots = np.log(np.gradient(scores, knots)) - scores**2 / 2 - np.log(2 * np.pi) / 2
    return np.interp(values, knots, at_knots, left=-np.inf, right=-np.inf)


def reweight(
    posterior: Posterior, priors: Mapping[str, Distribution], rng: np.random.Generator
) -> tuple[Summary, list[str]]:
    """The summary under other priors, found without refitting, and any doubts about it."""
    changes, doubts = [], []
    for component in posterior.components.values():
        free, values = component.model.parameters.free, component.stock.projection.values
        change = np.zeros(component.sample.z.shape[1])
        for name in priors.keys() & free.keys():
            change += log_density(priors[name], values[name]) - log_density(
                free[name], values[name]
            )
            lower, upper = priors[name].from_normal(np.array([-2.5, 2.5]))
            if lower < free[name].support[0] or upper > free[name].support[1]:
                doubts.append(f"the new prior on {name} goes beyond the bounds of the old one")
        changes.append(change)
    try:
        weights = Weights(posterior.pool(changes))
    except NoSupportError:
        return {}, ["the new priors exclude every draw; refit with them instead"]
    size = weights.shares.size
    ess = weights.ess / size * min(row["ess"] for row in posterior.summary.values())
    if ess < 200:
        doubts.append(f"only {ess:.0f} draws are effective; refit with the new priors instead")
    chosen = weights.resample(size, rng)
    draws = {name: values[chosen] for name, values in posterior.draws.items()}
    return summarise(draws, ess), list(dict.fromkeys(doubts))


@dataclass(frozen=True)
class Retrospective:
    """Refits with the last years removed.

    Attributes:
        biomass: The median trajectory of each refit, from the longest to the shortest.
        mohns_rho: The mean relative difference of a refit's last biomass from the full fit's.
        mase: For each index, the error of predicting it a year ahead, over that of assuming no
            change. Below 1 the model has skill.
    """

    biomass: list[Floats]
    mohns_rho: float
    mase: dict[str, float]


def median_biomass(posterior: Posterior) -> Floats:
    return np.median(posterior.pool([c.stock.biomass for c in posterior.components.values()]), 1)


def _next_index(component: Component, name: str, catch: float) -> Floats:
    """The index expected in the year after the data, at its usual catchability."""
    projection, option = component.stock.projection, component.model.options[name]
    link, dynamics = component.stock.indices[name].link, projection.dynamics
    taken = projection.catchable(projection.state, catch)
    later = dynamics.step(projection.state, taken, np.zeros_like(taken))
    state = projection.state + option.timing * (later - projection.state)
    return link.q * power(dynamics.measure(state, option.measure), link.power)


def retrospective(assessment: Assessment, posterior: Posterior, peels: int) -> Retrospective:
    data, full = posterior.data, median_biomass(posterior)
    trajectories, errors = [], {name: np.zeros(2) for name in data.indices}
    for t in range(data.catch.size - 1, data.catch.size - 1 - peels, -1):
        earlier = data.before(data.first_year + t)
        peeled = fit(assessment, earlier, posterior.seed)
        if peeled.failures:
            raise RunError(f"retrospective to {earlier.next_year - 1}: {peeled.failures[0]}")
        trajectories.append(median_biomass(peeled))
        components = peeled.components.values()
        for name, index in data.indices.items():
            if index.values[0, t] > 0 and all(name in c.stock.indices for c in components):
                draws = [_next_index(c, name, data.catch[0, t]) for c in components]
                unchanged = index.values[0, earlier.indices[name].latest()[0]]
                predicted = np.array([np.nanmedian(peeled.pool(draws)), unchanged])
                errors[name] += np.abs(np.log(predicted / index.values[0, t]))
    rho = np.mean([peel[-1] / full[peel.size - 1] - 1 for peel in trajectories])
    mase = {name: float(model / naive) for name, (model, naive) in errors.items() if naive}
    return Retrospective(trajectories, float(rho), mase)
