"""How a fit changes under other priors, or with less data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from assessment.inference.hypotheses import Assessment
from assessment.inference.posterior import Posterior, Summary, fit, summarise
from assessment.samplers.weights import NoSupportError, Weights
from operating_models.common.activity import doing
from operating_models.common.arrays import Floats
from operating_models.common.distributions import SCORES, Distribution
from operating_models.common.errors import RunError
from operating_models.observation.data import Observations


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
    changes = []
    doubts = []
    for component in posterior.components.values():
        free = component.target.priors.free
        values = component.stock.projection.values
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
            change. Below 1 the model has skill. Not every model can predict one.
    """

    biomass: list[Floats]
    mohns_rho: float
    mase: dict[str, float]


def median_biomass(posterior: Posterior) -> Floats:
    return np.median(posterior.biomass, 1)


def has_depletion_prior(posterior: Posterior) -> bool:
    return any(
        "depletion" in each.stock.projection.values for each in posterior.components.values()
    )


def _first_removed(data: Observations, name: str, peel: int) -> int:
    """The position from which a peel lacks an index. One that is ahead of the catches stays so."""
    years = data.catch.shape[1]
    return max(years, int(data.indices[name].latest()[0]) + 1) - peel


def _peeled(data: Observations, peel: int, *, keeps_catches: bool) -> Observations:
    """The data without the last `peel` years of each series."""
    end = data.catch.shape[1] - peel
    years = data.catch.shape[1] if keeps_catches else end
    removed = {name: _first_removed(data, name, peel) for name in data.indices}
    width = max([years, *removed.values()])
    indices = {
        name: replace(
            index,
            values=_hidden_from(index.values, removed[name]),
            at_age=None if index.at_age is None else _hidden_from(index.at_age, removed[name]),
        ).map(lambda array: array[:, :width].copy())
        for name, index in data.indices.items()
    }
    ages = None if data.ages is None else _hidden_from(data.ages[:, :years], end, blank=0.0)
    return replace(data.before(data.first_year + years), indices=indices, ages=ages)


def retrospective(assessment: Assessment, posterior: Posterior, peels: int) -> Retrospective:
    """A prior on depletion is about the end of the catches, so under one the peels keep them."""
    data = posterior.data
    full = median_biomass(posterior)
    trajectories = []
    errors = {name: np.zeros(2) for name in data.indices}
    for peel in range(1, peels + 1):
        earlier = _peeled(data, peel, keeps_catches=has_depletion_prior(posterior))
        with doing(f"retrospective {peel} of {peels}"):
            peeled = fit(assessment, earlier, posterior.seed)
        if peeled.failures:
            raise RunError(f"retrospective to {data.next_year - 1 - peel}: {peeled.failures[0]}")
        trajectories.append(median_biomass(peeled)[: full.size - peel])
        for name, index in data.indices.items():
            t = _first_removed(data, name, peel)
            each = (c.stock.predicted(name, t, data.catch[0]) for c in peeled.components.values())
            draws = [own for own in each if own is not None]
            if len(draws) == len(peeled.components) and index.values[0, t] > 0:
                unchanged = index.values[0, earlier.indices[name].latest()[0]]
                predicted = np.array([np.nanmedian(peeled.pool(draws)), unchanged])
                errors[name] += np.abs(np.log(predicted / index.values[0, t]))
    rho = np.mean([peel[-1] / full[peel.size - 1] - 1 for peel in trajectories])
    mase = {name: float(model / naive) for name, (model, naive) in errors.items() if naive}
    return Retrospective(trajectories, float(rho), mase)


def _hidden_from(array: Floats, position: int, blank: float = np.nan) -> Floats:
    """A copy in which every year from this position on is blank."""
    hidden = array.copy()
    hidden[:, max(position, 0) :] = blank
    return hidden
