"""Multi-pass estimation (Lei, Zhou & Ye): each posterior, moment-matched, is the next prior."""

import numpy as np

from assessment.models.posterior_target import PosteriorTarget
from operating_models.common.arrays import Floats
from operating_models.common.compiled import dot
from operating_models.common.distributions import Distribution, Lognormal, Normal


def matched(prior: Distribution, draws: Floats, shares: Floats) -> Distribution:
    """A lognormal with the draws' mean and variance (their equation 10), within the prior's bounds.

    It is a normal if the prior allows negative values.
    """
    draws = np.where(shares > 0, draws, 0.0)
    mean = dot(draws, shares)
    variance = max(dot((draws - mean) ** 2, shares), (1e-9 * mean) ** 2)
    lower, upper = (float(bound) if np.isfinite(bound) else None for bound in prior.support)
    if prior.support[0] < 0:
        return Normal(mean=mean, sd=float(np.sqrt(variance)), lower=lower, upper=upper)
    spread = np.log1p(variance / mean**2)
    median = float(mean * np.exp(-spread / 2))
    return Lognormal(median=median, sd=float(np.sqrt(spread)), lower=lower, upper=upper)


def next_pass(target: PosteriorTarget, z: Floats, shares: Floats) -> PosteriorTarget:
    """The target whose priors are matched to these posterior draws."""
    rows = zip(target.priors.free.items(), target.priors.from_normal(z), strict=True)
    priors = {name: matched(prior, row, shares) for (name, prior), row in rows}
    return target.under(target.model.with_priors(priors))
